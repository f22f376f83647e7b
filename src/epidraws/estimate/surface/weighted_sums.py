"""What the model predicts for each row of evidence, as weighted sums over ages and years.

A row's weights are the population at the ages and years of its bands, scaled to add up to one.

    prevalence = sum of weight x share in the row's states
    rate       = (sum of weight x share in the source state x rate) / (sum of weight x that share)

The first sums are the rows' prevalences or flows, in order. After those comes each rate's
denominator, the share at risk. Deaths from the disease are the flows of all the transitions to
"dead", and everyone is at risk of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.evidence import in_band, states_in

# The columns of `terms`: the number of the sum that a term belongs to; its position in the shares,
# flattened from (middle or opening, area, year, state, age); and that in the rates, flattened from
# (area, year, move, age).
SUM, SHARE, RATE = 0, 1, 2
# In the column `RATE`, for a term that is not multiplied by a rate.
_NO_RATE = -1


class Part(NamedTuple):
    """The share in one state, times the rate of a move if it has one."""

    state: int
    move: int | None = None


def measured_parts(measure: str, is_rate: bool, disease: Disease) -> tuple[list[Part], list[Part]]:
    """What a measure adds up above the line, and below it. A prevalence has nothing below."""
    if not is_rate:
        return [Part(state) for state in states_in(measure, disease.states)], []
    if measure in disease.transitions:
        source = disease.transitions[measure].source
        return [Part(source, list(disease.transitions).index(measure))], [Part(source)]
    deaths = [Part(source, move) for move, source in disease.fatal.items()]
    return deaths, [Part(state) for state in range(len(disease.states))]


def weighted_terms(
    evidence: pd.DataFrame,
    disease: Disease,
    ages: np.ndarray,
    years: np.ndarray,
    people: np.ndarray,
    counted_at: str,
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of all the sums, as (term, column), and their weights.

    `people` is (area, year, age), and the evidence's column `area` says which is each row's.
    """
    share_shape = (2, len(people), len(years), len(disease.states), len(ages))
    rate_shape = (len(people), len(years), len(disease.moves), len(ages))
    terms, weights = [], []
    for number, (row, parts) in enumerate(_sums(evidence, disease)):
        in_bands = np.outer(in_band(row["period"], years), in_band(row["age_group"], ages))
        people_in_bands = np.where(in_bands, people[row["area"]], 0.0)
        year, age = np.nonzero(people_in_bands)
        is_opening = int(counted_at == "start" and not row["is_rate"])
        for state, move in parts:
            term = np.full((len(age), 3), _NO_RATE)
            term[:, SUM] = number
            share_cell = (is_opening, row["area"], year, state, age)
            term[:, SHARE] = np.ravel_multi_index(share_cell, share_shape)
            if move is not None:
                term[:, RATE] = np.ravel_multi_index((row["area"], year, move, age), rate_shape)
            terms.append(term)
            weights.append(people_in_bands[year, age] / people_in_bands.sum())
    return np.concatenate(terms), np.concatenate(weights)


def as_stepped(array: np.ndarray, is_steady: bool) -> np.ndarray:
    """From (run, year, ..., age) to the recurrence's layout, or back.

    A steady state has one year, and its one cohort steps through the ages as if they were years.
    """
    return np.ascontiguousarray(array.swapaxes(1, -1) if is_steady else array)


def stepped_terms(terms: np.ndarray, disease: Disease, ages: int) -> np.ndarray:
    """A steady state's terms, for shares and rates that `as_stepped` has laid out."""
    stepped = terms.copy()
    for column, rows in ((SHARE, len(disease.states)), (RATE, len(disease.moves))):
        is_used = terms[:, column] != _NO_RATE
        run, cell = np.divmod(terms[is_used, column], rows * ages)
        row, age = np.divmod(cell, ages)
        stepped[is_used, column] = (run * ages + age) * rows + row
    return stepped


def _sums(evidence: pd.DataFrame, disease: Disease) -> Iterator[tuple[pd.Series, list[Part]]]:
    """Each row with its numerator's parts, and then each rate's row with its denominator's."""
    denominators = []
    for _, row in evidence.iterrows():
        numerator, denominator = measured_parts(row["measure"], row["is_rate"], disease)
        yield row, numerator
        if denominator:
            denominators.append((row, denominator))
    yield from denominators


def at_risk_positions(evidence: pd.DataFrame) -> np.ndarray:
    """Where each row's denominator is among the sums.

    A prevalence has none, and gets -1, which points to a 1 that is put after the last sum.
    """
    is_rate = evidence["is_rate"].to_numpy()
    return np.where(is_rate, len(is_rate) + np.cumsum(is_rate) - 1, -1)
