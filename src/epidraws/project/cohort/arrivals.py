"""The people at the start of a projection, and those who join, as birth cohorts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, parse_band, parse_bands
from epidraws.core.draws import Draws
from epidraws.core.draws.matching import labels_of, split_people
from epidraws.core.draws.measures import PEOPLE, measure_of
from epidraws.core.errors import InputError
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import Gridded
from epidraws.project.cohort.tunnels import Tunnels

_WIDEST_BAND = 200


def by_single_age(people: Draws, name: str) -> Draws:
    """Those who are stated to be people are spread evenly over the years of each band."""
    if "age" not in people.dims or measure_of(people).kind != PEOPLE:
        return people
    bands = parse_bands(labels_of(people, "age"), f"{name}, age", gaps=True)
    if all(band.high <= band.low + 1 for band in bands):
        return people
    cuts, places = [], []
    for place, band in enumerate(bands):
        for age in np.arange(band.low, min(band.high, band.low + _WIDEST_BAND)).tolist():
            cuts.append((Band(age, min(age + 1, band.high)), band))
            places.append(place)
    single = people.isel(age=places).assign_coords(age=[str(piece) for piece, _ in cuts])
    return split_people(single, "age", cuts, name)


def exact_ages(people: Mapping[str, xr.DataArray], age: float | None, what: str) -> np.ndarray:
    """The ages in a start or in its entrants, which every state must share."""
    found = {
        state: sorted(_single_age(label, what) for label in value["age"].values)
        if "age" in value.dims
        else [np.nan if age is None else float(age)]
        for state, value in people.items()
        if value.ndim or value.item() != 0
    }
    ages = next(iter(found.values()), [])
    if any(not np.array_equal(own, ages, equal_nan=True) for own in found.values()):
        raise InputError(f"Every state of {what} must be given for the same ages.")
    return np.array(ages)


def _single_age(label: object, what: str) -> float:
    band = parse_band(label)
    if band is None or band.high > band.low + 1:
        raise InputError(
            f"{what} needs single years of age, not {str(label)!r}. To spread each band's people "
            "evenly over its years, give it as epidraws.inputs.measured(..., 'people')."
        )
    return band.low


def cohorts(
    start_ages: np.ndarray, entry_ages: np.ndarray, cycles: int, cycle_length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each cohort's age at time 0 and its first cycle, in order of entry."""
    every = np.r_[start_ages, entry_ages]
    if not every.size:
        raise InputError("The projection has nobody in it: start is zero in every state.")
    if np.isnan(every).all():
        return np.array([np.nan]), np.array([0])
    if np.isnan(every).any():
        raise InputError("Give the start and the entrants both by age, or both without.")
    first = dict.fromkeys(start_ages.tolist(), 0)
    for cycle in range(cycles if entry_ages.size else 0):
        for age in np.round(entry_ages - cycle * cycle_length, 9).tolist():
            first.setdefault(age, cycle)
    return np.array(list(first)), np.array(list(first.values()))


@dataclass(frozen=True)
class Arrivals:
    """People by state. `scale` turns a number a year into a number a cycle."""

    people: Mapping[str, Gridded]
    ages: np.ndarray
    scale: float

    def at(
        self, cycle: int, draws: Any, width: int, tunnels: Tunnels, frame: TimeGrid
    ) -> np.ndarray:
        """As (cohort, stratum, state, draw), for the cohorts present in this cycle."""
        present = frame.ages(cycle)
        arriving = np.zeros((len(present), frame.stratum_count, len(tunnels), width))
        if self.ages.size:
            rows = np.abs(np.nan_to_num(present - self.ages[:, None])).argmin(axis=1)
            for state, value in self.people.items():
                count = value.checked(self.ages, cycle, 0, draws, lowest=0)
                arriving[rows, :, tunnels.first[state]] = count * self.scale
        return arriving
