"""The numbers in each state at the start and the end of each cohort's follow-up."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from epidraws.data.table import Table

# Anything less, in a matrix exponential, is the rounding error of a zero.
_ROUNDING_ERROR = 1e-13


@dataclass(frozen=True)
class Cohorts:
    """The cohorts, and the counts that were made of them at the end, in one list.

    Cohorts may count different states. Each has a count for each state that it counted and could
    reach, and one more, "the others", for all that it could reach and did not count.

    Attributes:
        row_numbers: Each cohort's row, as the user sees it.
        people: Each cohort's size.
        start_shares: Where its people began, as (cohort, state). Each row sums to 1.
        cohort_of: For each count, the position of its cohort.
        state: For each count, the name of its state, or "the others".
        members: 1 for each state that a count covers, and otherwise 0, as (count, state).
        seen: The counts.
    """

    row_numbers: np.ndarray
    people: np.ndarray
    start_shares: np.ndarray
    cohort_of: np.ndarray
    state: np.ndarray
    members: np.ndarray
    seen: np.ndarray

    def as_dataset(self) -> xr.Dataset:
        """The counts as a fit keeps them, in its group `observed_data`."""
        return xr.Dataset(
            {
                "row": ("count", self.row_numbers[self.cohort_of]),
                "state": ("count", self.state),
                "people": ("count", self.people[self.cohort_of]),
                "seen": ("count", self.seen),
            }
        )


class _Count(NamedTuple):
    """One count, with the fields that `Cohorts` describes."""

    cohort: int
    state: str
    members: np.ndarray
    seen: float


def read_cohorts(
    table: Table,
    start: Mapping[str, str],
    end: Mapping[str, str],
    states: list[str],
    generator: np.ndarray,
) -> Cohorts:
    """The table's cohorts, whose counts at the end must be possible given those at the start.

    `start` and `end` give a column by state. `generator`, as (from, to), is non-zero for each move.
    """
    at_start = np.zeros((len(table), len(states)))
    for state, column in start.items():
        at_start[:, states.index(state)] = table.amounts(column, whole=True)
    # The exponential of the matrix of moves is positive wherever a path of any length leads.
    reachable = at_start @ linalg.expm(np.abs(np.sign(generator))) > _ROUNDING_ERROR
    at_end = _read_end_counts(table, end, states, reachable)

    people = at_start.sum(axis=1)
    table.require(people > 0, next(iter(start.values())), "is in a row with nobody at the start")
    others = people - np.nansum(at_end, axis=1)
    has_uncounted_state = (np.isnan(at_end) & reachable).any(axis=1)
    table.require(
        (others == 0) | ((others > 0) & has_uncounted_state),
        next(iter(end.values())),
        "is in a row whose counts at the end do not fit the number at the start",
    )
    counts = list(_list_counts(at_end, others, reachable, states))
    return Cohorts(
        row_numbers=table.rows,
        people=people,
        start_shares=at_start / people[:, None],
        cohort_of=np.array([count.cohort for count in counts]),
        state=np.array([count.state for count in counts]),
        members=np.array([count.members for count in counts]),
        seen=np.array([count.seen for count in counts]),
    )


def _read_end_counts(
    table: Table, end: Mapping[str, str], states: list[str], reachable: np.ndarray
) -> np.ndarray:
    """The numbers at the end, as (cohort, state), with NaN where a state was not counted."""
    at_end = np.full((len(table), len(states)), np.nan)
    for state, column in end.items():
        position = states.index(state)
        at_end[:, position] = table.amounts(column, whole=True, missing=True)
        is_impossible = (at_end[:, position] > 0) & ~reachable[:, position]
        table.require(~is_impossible, column, "counts a state that nobody can reach")
    return at_end


def _list_counts(
    at_end: np.ndarray, others: np.ndarray, reachable: np.ndarray, states: list[str]
) -> Iterator[_Count]:
    """Cohort by cohort, the count of each state that was counted, and then that of the others."""
    counted = reachable & ~np.isnan(at_end)
    uncounted = reachable & np.isnan(at_end)
    one_state = np.eye(len(states))
    for cohort in range(len(at_end)):
        for state in np.flatnonzero(counted[cohort]).tolist():
            yield _Count(cohort, states[state], one_state[state], at_end[cohort, state])
        if uncounted[cohort].any():
            yield _Count(cohort, "the others", uncounted[cohort].astype(float), others[cohort])


def counts_by_cohort(observed: xr.Dataset) -> tuple[xr.DataArray, np.ndarray]:
    """The counts of `Cohorts.as_dataset` as (cohort, end state), and each one's place in the list.

    A cell for which the list has no count holds 0, and its place is -1.
    """
    seen = observed["seen"].values
    cohort_of, cohorts = pd.factorize(observed["row"].values)
    state_of, end_states = pd.factorize(observed["state"].values)
    count_of = np.full((len(cohorts), len(end_states)), -1)
    count_of[cohort_of, state_of] = np.arange(len(seen))
    labels = {"cohort": cohorts, "end_state": list(map(str, end_states))}
    return xr.DataArray(np.append(seen, 0.0)[count_of], labels, name="observed"), count_of
