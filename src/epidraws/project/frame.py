"""The axes of a projection, and inputs laid out along them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from epidraws.data.bands import Band, locate, names_age, parse_band, parse_bands
from epidraws.data.labels import name_key
from epidraws.draws import align_labels, is_time
from epidraws.errors import InputError, warn
from epidraws.summaries import stratum_name

CLOCKS = ("year", "time", "cycle")
_BANDED = ("age", *CLOCKS, "time_in_state")
_TAKEN = ("state", "from", "to", "probability", "outcome")


def with_standard_dims(value: xr.DataArray, name: str) -> xr.DataArray:
    """`age_group` and its kin become `age`; `Sex` becomes `sex`."""
    renamed = {dim: "age" if names_age(dim) else name_key(dim) for dim in value.dims}
    renamed = {old: "sex" if new == "gender" else new for old, new in renamed.items()}
    known = (*_BANDED, "sex", "strategy")
    renamed = {old: new for old, new in renamed.items() if new in known and new != old}
    dims = [renamed.get(dim, dim) for dim in value.dims]
    if len(set(dims)) < len(dims):
        raise InputError(
            f"{name} has two dimensions for the same thing: {value.dims}. Give its parts one name "
            "for it, and combine them with epidraws.inputs.product."
        )
    if taken := [dim for dim in dims if dim in _TAKEN]:
        raise InputError(
            f"{name} has a dimension named {taken[0]!r}, which results use. Rename it."
        )
    return value.rename(renamed) if renamed else value


def find_strata(
    inputs: Mapping[str, xr.DataArray], population: Iterable[xr.DataArray]
) -> dict[str, list[Any]]:
    """Every dimension that is neither time nor draws. The population's labels come first."""
    strata: dict[str, list[Any]] = {}
    for value in population:
        for dim in map(str, value.dims):
            if dim != "draw" and not is_time(dim):
                strata.setdefault(dim, value[dim].values.tolist())
    settled = set(strata) - {"strategy"}
    for name, value in inputs.items():
        for dim in map(str, value.dims):
            if dim == "draw" or is_time(dim) or dim in settled:
                continue
            labels = value[dim].values.tolist()
            timely = re.search(r"(?i)(?<![a-z])(age|year|period|month|time)s?(?![a-z])", dim)
            if all(parse_band(label) and (timely or not str(label).isdigit()) for label in labels):
                raise InputError(
                    f"{name} varies by {dim!r}, whose labels look like bands. If people move "
                    "through them, rename it to age or year. If not, give the start by it too."
                )
            if len(labels) > len(strata.get(dim, ())):
                strata[dim] = labels
    for first, second in combinations(strata, 2):
        if len(strata[first]) > 1 and set(strata[first]) == set(strata[second]):
            warn(
                f"The strata {first!r} and {second!r} have the same labels, and are crossed. If "
                "they are one thing, give them one name."
            )
    return strata


@dataclass(frozen=True)
class Frame:
    """Who is followed and when.

    Attributes:
        cohort_ages: Each cohort's age at time 0, or NaN if the projection has no ages.
        entry_cycles: The cycle in which each cohort first has members; these never fall.
        draws: The number of each draw, from 1.
    """

    cycles: int
    cycle_length: float
    first_year: float | None
    strata: Mapping[str, list[Any]]
    cohort_ages: np.ndarray
    entry_cycles: np.ndarray
    draws: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.strata.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def clock(self, name: str) -> np.ndarray:
        """The year, time or cycle number at the start of each cycle."""
        cycles = np.arange(self.cycles)
        if name == "cycle":
            return cycles
        return cycles * self.cycle_length + ((self.first_year or 0) if name == "year" else 0)

    def ages(self, cycle: int) -> np.ndarray:
        """The ages of the cohorts that have entered by this cycle."""
        present = np.searchsorted(self.entry_cycles, cycle, side="right")
        return self.cohort_ages[:present] + cycle * self.cycle_length

    @cached_property
    def stratum_labels(self) -> list[tuple[Any, ...]]:
        return [
            tuple(own[at] for own, at in zip(self.strata.values(), cell, strict=True))
            for cell in np.ndindex(self.shape)
        ]

    def place(self, age: float, cycle: int, stratum: int, draw: int) -> str:
        """Where a fault lies, in words. `age` may be one that is reached after `cycle`."""
        reached = (later for later in range(cycle, self.cycles) if age in self.ages(later))
        cycle = next(reached, cycle)
        parts = [stratum_name(self.stratum_labels[stratum])] if self.strata else []
        parts += [] if np.isnan(age) else [f"age {age:g}"]
        parts += [] if self.first_year is None else [f"year {self.clock('year')[cycle]:g}"]
        return ", ".join([*parts, f"cycle {cycle}", f"draw {self.draws[draw]}"])


class Gridded:
    """One input, looked up by age, cycle and time in state. `counts` of people may skip ages."""

    def __init__(self, value: xr.DataArray, name: str, frame: Frame, counts: bool = False) -> None:
        self.name, self._frame = name, frame
        own = [dim for dim in frame.strata if dim in value.dims]
        for dim in own:
            value = align_labels(value, dim, frame.strata[dim], name)
        self.bands: dict[str, list[Band]] = {
            dim: parse_bands(value[dim].values, f"{name}, {dim}", gaps=counts and dim == "age")
            for dim in _BANDED
            if dim in value.dims
        }
        for dim in {"time", "time_in_state"} & set(self.bands):
            _require_whole_cycles(value[dim].values, self.bands[dim], f"{name}, {dim}", frame)
        if "age" in self.bands and np.isnan(frame.cohort_ages).any():
            raise InputError(f"{name} varies by age. Give the cohort's age, or a start by age.")
        if "year" in self.bands and frame.first_year is None:
            raise InputError(
                f"{name} varies by year. Give the year in which the projection starts."
            )
        order = [value.get_axis_num(dim) for dim in (*_BANDED, *own, "draw") if dim in value.dims]
        shape = [value.sizes.get(dim, 1) for dim in _BANDED]
        self._values = value.values.transpose(order).reshape(*shape, -1, value.sizes.get("draw", 1))
        sizes = [len(labels) if dim in own else 1 for dim, labels in frame.strata.items()]
        self._stratum = np.broadcast_to(
            np.arange(math.prod(sizes)).reshape(sizes), frame.shape
        ).ravel()
        self.clock_positions = np.array([self._locate(dim, frame.clock(dim)) for dim in CLOCKS])

    def at(self, ages: np.ndarray, cycle: int, time_in_state: float, draws: Any) -> np.ndarray:
        """Values as (age, stratum, draw); an axis that does not vary may have length one."""
        stay = self._locate("time_in_state", np.array([time_in_state]))[0]
        values = self._values[(slice(None), *self.clock_positions[:, cycle], stay)]
        if values.shape[-1] > 1:
            values = values[..., draws]
        if "age" in self.bands:
            values = values[self._locate("age", ages)]
        return values[:, self._stratum] if values.shape[1] > 1 else values

    def checked(
        self,
        ages: np.ndarray,
        cycle: int,
        time_in_state: float,
        draws: Any,
        lowest: float = -np.inf,
    ) -> np.ndarray:
        values = self.at(ages, cycle, time_in_state, draws)
        if not (values.min() >= lowest and np.isfinite(values.sum())):
            bad = tuple(np.argwhere(~(np.isfinite(values) & (values >= lowest)))[0])
            draw = np.arange(len(self._frame.draws))[draws][bad[2]]
            fault = (
                "is missing or was not estimated"
                if np.isnan(values[bad])
                else f"is {values[bad]:g}"
            )
            place = self._frame.place(ages[bad[0]], cycle, bad[1], draw)
            raise InputError(f"{self.name} {fault} at {place}.")
        return values

    def _locate(self, dim: str, points: np.ndarray) -> np.ndarray:
        if dim not in self.bands:
            return np.zeros(len(points), dtype=int)
        bands = self.bands[dim]
        found = locate(bands, points)
        if (found < 0).any():
            point = points[found < 0][0]
            hint = (
                f" State what holds beyond, with extend(..., {dim}='last') or a number."
                if point >= max(bands).low
                else ""
            )
            raise InputError(
                f"{self.name} covers {dim} {Band(min(bands).low, max(bands).high)}, but the "
                f"projection reaches {point:g}.{hint}"
            )
        return found


def _require_whole_cycles(labels: Any, bands: Sequence[Band], where: str, frame: Frame) -> None:
    """A cycle takes one value throughout, so a shorter band would be stretched to fill it."""
    if any(re.match(r"\s*(<=|≤|>(?!=)|over|above)", str(label)) for label in labels):
        raise InputError(f"{where}: '<=' and '>' are unclear for a time. Write '<2' and '2+'.")
    for band in bands:
        cycles = band.low / frame.cycle_length
        if cycles < frame.cycles and abs(cycles - round(cycles)) > 0.05 * cycles:
            raise InputError(
                f"{where}: the value changes at {band.low:g} years, inside a cycle. Shorten "
                "cycle_length, or give the mean value over the cycle."
            )


@dataclass(frozen=True)
class Period:
    """Cycles over which a set of inputs changes only with age.

    Attributes:
        ages: One age for each distinct value that the cohorts meet.
        rows: For each cycle, the position in `ages` of each cohort that is present.
    """

    ages: np.ndarray
    rows: dict[int, np.ndarray]


def periods(inputs: Sequence[Gridded], frame: Frame) -> dict[int, Period]:
    """The periods of a projection, by their first cycle, so that nothing is computed twice."""
    positions = np.vstack([np.zeros(frame.cycles), *(own.clock_positions for own in inputs)])
    firsts = [0, *(1 + np.flatnonzero(np.diff(positions).any(axis=0))).tolist()]
    edges = np.unique(
        [edge for own in inputs for band in own.bands.get("age", ()) for edge in band]
    )
    found = {}
    for first, last in zip(firsts, [*firsts[1:], frame.cycles], strict=True):
        ages = [frame.ages(cycle) for cycle in range(first, last)]
        every = np.concatenate(ages)
        segment = np.searchsorted(edges, every + 1e-9, side="right")
        _, example, row = np.unique(segment, return_index=True, return_inverse=True)
        rows = np.split(row, np.cumsum([len(own) for own in ages])[:-1])
        found[first] = Period(every[example], dict(zip(range(first, last), rows, strict=True)))
    return found
