"""What the model predicts for each row of evidence, as weighted sums over ages and years.

A row's weights are the population at the ages and years of its bands, scaled to add up to one.

    prevalence = sum of weight x share in the row's states
    rate       = (sum of weight x share in the source state x rate) / (sum of weight x that share)

The first sums are the rows' prevalences or flows, in order. After those comes each rate's
denominator, the share at risk.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.evidence import cells_covered, states_in

# The columns of `terms`: the number of the sum that a term belongs to; its position in the shares,
# flattened from (year, state, age); and that in the rates, flattened from (year, transition, age).
SUM, SHARE, RATE = 0, 1, 2
# In the column `RATE`, for a term that is not multiplied by a rate.
_NO_RATE = -1


class _Sum(NamedTuple):
    """Of the shares in `states`, times any transition's rate. `weight` is (year, age)."""

    weight: np.ndarray
    states: list[int]
    transition: int | None = None


def weighted_terms(
    evidence: pd.DataFrame,
    disease: Disease,
    ages: np.ndarray,
    years: np.ndarray,
    people: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of all the sums, as (term, column), and their weights. `people` is (year, age)."""
    sums = _sums(evidence, disease, cells_covered(evidence, ages, years), people)
    terms, weights = [], []
    for number, total in enumerate(sums):
        year, age = np.nonzero(total.weight)
        if total.transition is None:
            rate_position = np.full(len(age), _NO_RATE)
        else:
            rate_position = (year * len(disease.transitions) + total.transition) * len(ages) + age
        for state in total.states:
            share_position = (year * len(disease.states) + state) * len(ages) + age
            terms.append(
                np.column_stack([np.full(len(age), number), share_position, rate_position])
            )
            weights.append(total.weight[year, age])
    return np.concatenate(terms), np.concatenate(weights)


def _sums(
    evidence: pd.DataFrame, disease: Disease, covered: np.ndarray, people: np.ndarray
) -> list[_Sum]:
    """Each row's numerator, and then each rate's denominator. `covered` is (row, year, age)."""
    numerators, denominators = [], []
    for row, in_bands in zip(evidence.itertuples(), covered, strict=True):
        people_in_bands = np.where(in_bands, people, 0.0)
        weight = people_in_bands / people_in_bands.sum()
        if row.is_rate:
            at_risk = [disease.transitions[row.measure].source]
            numerators.append(_Sum(weight, at_risk, list(disease.transitions).index(row.measure)))
            denominators.append(_Sum(weight, at_risk))
        else:
            numerators.append(_Sum(weight, states_in(row.measure, disease.states)))
    return [*numerators, *denominators]


def at_risk_positions(evidence: pd.DataFrame) -> np.ndarray:
    """Where each row's denominator is among the sums.

    A prevalence has none, and gets -1, which points to a 1 that is put after the last sum.
    """
    is_rate = evidence["is_rate"].to_numpy()
    return np.where(is_rate, len(is_rate) + np.cumsum(is_rate) - 1, -1)
