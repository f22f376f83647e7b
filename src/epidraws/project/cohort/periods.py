"""Runs of cycles over which inputs change only with age, so that nothing is computed twice.

A matrix or an amount is computed once in each period, for each distinct age. Every cohort in every
cycle of the period then looks up its row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import AGE_DECIMALS, CLOCKS, ROUNDING, GriddedInput


@dataclass(frozen=True)
class Period:
    """Cycles over which a set of inputs changes only with age.

    Attributes:
        ages: One age for each distinct value that the cohorts meet.
        age_rows: For each cycle, the position in `ages` of each cohort that is present.
    """

    ages: np.ndarray
    age_rows: dict[int, np.ndarray]


def find_periods(inputs: Sequence[GriddedInput], grid: TimeGrid) -> dict[int, Period]:
    """The periods of these inputs, by their first cycles."""
    inputs_by_age = [gridded for gridded in inputs if "age" in gridded.bands]
    age_bands = [band for gridded in inputs_by_age for band in gridded.bands["age"]]
    age_edges = np.unique([edge for band in age_bands for edge in band])
    periods = {}
    for first, stop in pairwise([*_first_cycles(inputs, grid.cycles), grid.cycles]):
        ages_by_cycle = {cycle: grid.ages(cycle) for cycle in range(first, stop)}
        ages_met = np.concatenate(list(ages_by_cycle.values()))
        keys = _keys_of_equal_values(ages_met, age_edges, inputs_by_age)
        _, first_with_key, rows = np.unique(keys, return_index=True, return_inverse=True)
        age_rows = {}
        offset = 0
        for cycle, ages in ages_by_cycle.items():
            age_rows[cycle] = rows[offset : offset + len(ages)]
            offset += len(ages)
        periods[first] = Period(ages_met[first_with_key], age_rows)
    return periods


def _first_cycles(inputs: Sequence[GriddedInput], cycles: int) -> list[int]:
    """Cycle 0, and each cycle in which a clock gives some input a new value."""
    starts_period = np.arange(cycles) == 0
    for gridded in inputs:
        if not gridded.bands.keys().isdisjoint(CLOCKS):
            starts_in_new_band = np.diff(gridded.clock_bands).any(axis=0)
            # A cycle inside which a band ends has a mean like no other, so it is a whole period.
            is_split = gridded.clock_changes_within
            starts_period[1:] |= starts_in_new_band | is_split[1:] | is_split[:-1]
    first_cycles: list[int] = np.flatnonzero(starts_period).tolist()
    return first_cycles


def _keys_of_equal_values(
    ages: np.ndarray, age_edges: np.ndarray, inputs_by_age: Sequence[GriddedInput]
) -> np.ndarray:
    """A number for each age, which two ages share only if every input is the same for both."""
    # Ages between the same two edges have the same values, and so take the number of their band.
    keys: np.ndarray = age_edges.searchsorted(ages + ROUNDING, "right").astype(float)
    for gridded in inputs_by_age:
        # If the cycle passes an edge, its mean depends on the exact age. A negative key that is
        # made from that age meets no band's number.
        passes_edge = gridded.changes_within("age", ages)
        keys = np.where(passes_edge, -1 - ages.round(AGE_DECIMALS), keys)
    return keys


def for_cohorts(by_age: np.ndarray, age_rows: np.ndarray) -> np.ndarray:
    """An array by a period's ages as one by cohort, along the first axis.

    Nothing is copied if there is one age, which broadcasts, or one cohort.
    """
    if len(by_age) == 1:
        return by_age
    if len(age_rows) == 1:
        return by_age[age_rows[0] : age_rows[0] + 1]
    by_cohort: np.ndarray = by_age[age_rows]
    return by_cohort
