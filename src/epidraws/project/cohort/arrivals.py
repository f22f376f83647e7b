"""The people at the start of a projection, and those who join, as birth cohorts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, parse_band, parse_bands
from epidraws.core.draws import Draws
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.draws.matching_bands import split_people
from epidraws.core.draws.measures import PEOPLE, measure_of
from epidraws.core.errors import InputError
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import AGE_DECIMALS, DrawPositions, GriddedInput
from epidraws.project.cohort.tunnels import Tunnels

# In years. It ends the loop over an open band, which `split_people` then refuses.
_WIDEST_BAND = 200


def by_single_age(people: Draws, name: str) -> Draws:
    """Counts that are stated to be people, spread evenly over the years of each age band."""
    if "age" not in people.dims or measure_of(people).kind != PEOPLE:
        return people
    bands = parse_bands(labels_of(people, "age"), f"{name}, age", gaps=True)
    if all(_is_single_age(band) for band in bands):
        return people
    years_and_bands = []
    band_positions = []
    for position, band in enumerate(bands):
        for age in np.arange(band.low, min(band.high, band.low + _WIDEST_BAND)).tolist():
            year_of_age = Band(age, min(age + 1, band.high))
            years_and_bands.append((year_of_age, band))
            band_positions.append(position)
    labels = [str(year_of_age) for year_of_age, _ in years_and_bands]
    repeated = people.isel(age=band_positions).assign_coords(age=labels)
    return split_people(repeated, "age", years_and_bands, name)


def _is_single_age(band: Band) -> bool:
    return band.high <= band.low + 1


def exact_ages(
    people_by_state: Iterable[xr.DataArray], cohort_age: float | None, what: str
) -> np.ndarray:
    """The ages in a start or in its entrants, in rising order, which every state must share.

    People who are not given by age have `cohort_age`, or NaN if there is none.
    """
    ages_by_state = []
    for people in people_by_state:
        if "age" in people.dims:
            ages_by_state.append(sorted(_exact_age(label, what) for label in people["age"].values))
        elif people.ndim > 0 or people.item() != 0:  # A plain zero is nobody, of any age.
            ages_by_state.append([np.nan if cohort_age is None else float(cohort_age)])
    if not ages_by_state:
        return np.array([])
    if any(not np.array_equal(ages, ages_by_state[0], equal_nan=True) for ages in ages_by_state):
        raise InputError(f"Every state of {what} must be given for the same ages.")
    return np.array(ages_by_state[0])


def _exact_age(label: object, what: str) -> float:
    """The age of people who are given by a single year of age, which is that year's start."""
    band = parse_band(label)
    if band is None or not _is_single_age(band):
        raise InputError(
            f"{what} needs single years of age, not {str(label)!r}. To spread each band's people "
            "evenly over its years, give it as epidraws.inputs.measured(..., 'people')."
        )
    return band.low


class BirthCohorts(NamedTuple):
    """Each cohort's age at time 0, and the cycle in which it first has members, in that order."""

    ages: np.ndarray
    entry_cycles: np.ndarray


def birth_cohorts(
    start_ages: np.ndarray, entrant_ages: np.ndarray, cycles: int, cycle_length: float
) -> BirthCohorts:
    """The cohorts that the start and the entrants make. Without ages, everyone is in one."""
    all_ages = np.r_[start_ages, entrant_ages]
    if not all_ages.size:
        raise InputError("The projection has nobody in it: start is zero in every state.")
    if np.isnan(all_ages).all():
        return BirthCohorts(ages=np.array([np.nan]), entry_cycles=np.array([0]))
    if np.isnan(all_ages).any():
        raise InputError("Give the start and the entrants both by age, or both without.")
    entry_cycle_by_age = dict.fromkeys(start_ages.tolist(), 0)
    if entrant_ages.size:
        for cycle in range(cycles):
            # Entrants join the cohort that has reached their age, if there is one.
            ages_at_time_0 = np.round(entrant_ages - cycle * cycle_length, AGE_DECIMALS)
            for age in ages_at_time_0.tolist():
                entry_cycle_by_age.setdefault(age, cycle)
    return BirthCohorts(
        ages=np.array(list(entry_cycle_by_age)),
        entry_cycles=np.array(list(entry_cycle_by_age.values())),
    )


@dataclass(frozen=True)
class Arrivals:
    """People who come into the projection: its start, or its entrants.

    Attributes:
        people: The numbers that were stated, by state.
        ages: The exact ages at which they come.
        multiple: What turns a stated number into those who come at once. It is 1 for the start,
            and the length of a cycle for entrants, who are stated by the year.
    """

    people: Mapping[str, GriddedInput]
    ages: np.ndarray
    multiple: float
    tunnels: Tunnels
    grid: TimeGrid

    def in_cycle(self, cycle: int, draws: DrawPositions) -> np.ndarray:
        """Those who come as it starts: (cohort, stratum, tunnel, draw), for the cohorts present."""
        cohort_ages = self.grid.ages(cycle)
        draw_count = len(self.grid.draws[draws])
        arriving = np.zeros(
            (len(cohort_ages), self.grid.stratum_count, len(self.tunnels), draw_count)
        )
        if self.ages.size:
            # Each age of arrival joins the nearest cohort. With no ages, that is the only one.
            age_gaps = np.abs(np.nan_to_num(cohort_ages - self.ages[:, None]))
            cohorts = age_gaps.argmin(axis=1)
            for state, people in self.people.items():
                counts = people.in_cycle(self.ages, cycle, 0, draws, lowest=0)
                arriving[cohorts, :, self.tunnels.start_row[state]] = counts * self.multiple
        return arriving
