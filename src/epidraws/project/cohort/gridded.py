"""Inputs laid out along a projection's axes, and their means over each cycle.

During a cycle, age, the year, the time and the time in a state all advance together. An input is
a step function of them, so its mean over the cycle weights each step by its share of the cycle.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, locate, parse_bands
from epidraws.core.draws.matching import align_labels, labels_of
from epidraws.core.errors import InputError, ValueFault, warn
from epidraws.core.time_grid import TimeGrid

CLOCKS = ("year", "time", "cycle")
_BANDED = ("age", *CLOCKS, "time_in_state")
ADVANCING = ("age", "year", "time", "time_in_state")
# Times reached by adding cycles are not exact. An edge this near to a cycle's end is at its end.
_ROUNDING = 1e-9


class Gridded:
    """One input, looked up by age, cycle and time in state.

    Args:
        advancing: The dimensions that it is averaged over in each cycle. Along any other it takes
            the value at the cycle's start, as suits something that happens at that moment.
        counts: It is a number of people, and so may skip ages.
    """

    def __init__(
        self,
        value: xr.DataArray,
        name: str,
        frame: TimeGrid,
        advancing: Collection[str] = ADVANCING,
        counts: bool = False,
    ) -> None:
        self.name, self._frame = name, frame
        strata = [dim for dim in frame.strata if dim in value.dims]
        for dim in strata:
            value = align_labels(value, dim, frame.strata[dim], name)
        self.bands: dict[str, list[Band]] = {
            dim: parse_bands(labels_of(value, dim), f"{name}, {dim}", gaps=counts and dim == "age")
            for dim in _BANDED
            if dim in value.dims
        }
        self._require_readable_times(value)
        self._edges = {dim: np.unique(self.bands[dim]) for dim in advancing if dim in self.bands}
        self._has_warned_of_end = False

        # `_values` is (age, year, time, cycle, time in state, own stratum, draw), and `_stratum`
        # gives the own stratum that serves each of the projection's.
        order = [value.dims.index(dim) for dim in (*_BANDED, *strata, "draw") if dim in value.dims]
        sizes = value.sizes
        shape = [sizes.get(dim, 1) for dim in _BANDED]
        self._values = value.values.transpose(order).reshape(*shape, -1, sizes.get("draw", 1))
        lengths = [len(labels) if dim in strata else 1 for dim, labels in frame.strata.items()]
        self._stratum = np.broadcast_to(
            np.arange(math.prod(lengths)).reshape(lengths), frame.strata_shape
        ).ravel()

        # For each cycle: the band of each clock as it starts, and whether one ends inside it.
        self.clock_positions = np.zeros((len(CLOCKS), frame.cycles), dtype=int)
        self.clock_changes_within = np.zeros(frame.cycles, dtype=bool)
        for row, dim in enumerate(CLOCKS):
            if dim in self.bands:
                self.clock_positions[row] = self._locate(dim, frame.clock(dim))
                self.clock_changes_within |= self.changes_within(dim, frame.clock(dim))

    def _require_readable_times(self, value: xr.DataArray) -> None:
        for dim in {"time", "time_in_state"} & set(self.bands):
            labels = map(str, labels_of(value, dim))
            if any(re.match(r"\s*(<=|≤|>(?!=)|over|above)", label) for label in labels):
                raise InputError(
                    f"{self.name}, {dim}: '<=' and '>' are unclear for a time. Write '<2' and '2+'."
                )
        if "age" in self.bands and np.isnan(self._frame.cohort_ages).any():
            raise InputError(
                f"{self.name} varies by age. Give the cohort's age, or a start by age."
            )
        if "year" in self.bands and self._frame.first_year is None:
            raise InputError(
                f"{self.name} varies by year. Give the year in which the projection starts."
            )

    def changes_within(self, dim: str, starts: np.ndarray) -> np.ndarray:
        """Whether a band of `dim` ends inside the cycle that begins at each of these points."""
        if dim not in self._edges:
            return np.zeros(len(starts), dtype=bool)
        first, last = self._edges_within(dim, starts)
        return last > first

    def _edges_within(self, dim: str, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = starts + self._frame.cycle_length
        edges = self._edges[dim]
        return edges.searchsorted(starts + _ROUNDING, "right"), edges.searchsorted(ends - _ROUNDING)

    def at(self, ages: np.ndarray, cycle: int, time_in_state: float, draws: Any) -> np.ndarray:
        """The cycle's values as (age, stratum, draw). An axis that does not vary may be of one."""
        stay = np.array([time_in_state])
        if self._edges and (
            self.clock_changes_within[cycle]
            or self.changes_within("time_in_state", stay).any()
            or self.changes_within("age", ages).any()
        ):
            values = self._mean_over_cycle(ages, cycle, time_in_state, draws)
        else:
            place = self._locate("time_in_state", stay)[0]
            values = self._values[(slice(None), *self.clock_positions[:, cycle], place)]
            if values.shape[-1] > 1:
                values = values[..., draws]
            if "age" in self.bands:
                values = values[self._locate("age", ages)]
        return values[:, self._stratum] if values.shape[1] > 1 else values

    def _mean_over_cycle(
        self, ages: np.ndarray, cycle: int, time_in_state: float, draws: Any
    ) -> np.ndarray:
        """Each age's cycle is cut wherever a band ends, and the pieces are weighted by length."""
        length, rows = self._frame.cycle_length, len(ages) if "age" in self.bands else 1
        starts = {dim: np.full(rows, self._frame.clock(dim)[cycle]) for dim in CLOCKS}
        starts |= {"age": ages[:rows], "time_in_state": np.full(rows, time_in_state)}
        # `cuts` is (age, cut), in years into the cycle. A row with fewer cuts repeats the end.
        columns = [np.zeros(rows), np.full(rows, length)]
        for dim, edges in self._edges.items():
            first, last = self._edges_within(dim, starts[dim])
            for later in range((last - first).max()):
                edge = edges[np.minimum(first + later, len(edges) - 1)]
                columns.append(np.where(first + later < last, edge - starts[dim], length))
        cuts = np.sort(np.column_stack(columns), axis=1)

        values = self._values[..., draws] if self._values.shape[-1] > 1 else self._values
        mean = np.zeros((rows, *values.shape[-2:]))
        for opening, share in zip(cuts.T, np.diff(cuts).T / length, strict=False):
            elapsed = np.where(share > 0, opening, 0)
            places = [self._locate_after(dim, starts[dim], elapsed) for dim in _BANDED]
            mean += share[:, None, None] * values[tuple(places)]
        return mean

    def _locate_after(self, dim: str, starts: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        at_start = self._locate(dim, starts)
        if dim not in self._edges:
            return at_start
        bands = self.bands[dim]
        found = locate(bands, starts + elapsed)
        if (found < 0).any() and not self._has_warned_of_end:
            self._has_warned_of_end = True
            warn(
                f"{self.name} stops at {dim} {max(bands).high:g}, inside a cycle, and its last "
                f"value is held to that cycle's end. State what holds, with extend(..., {dim}=)."
            )
        return np.where(found < 0, bands.index(max(bands)), found)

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
            usable = np.isfinite(values) & (values >= lowest)
            bad = np.unravel_index(np.argmin(usable), values.shape)
            draw = np.arange(len(self._frame.draws))[draws][bad[2]]
            fault = (
                "is missing or was not estimated"
                if np.isnan(values[bad])
                else f"is {values[bad]:g}"
            )
            place = self._frame.describe_place(ages[bad[0]], cycle, int(bad[1]), draw)
            raise ValueFault(f"{self.name} {fault} at {place}.")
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


@dataclass(frozen=True)
class Period:
    """Cycles over which a set of inputs changes only with age.

    Attributes:
        ages: One age for each distinct value that the cohorts meet.
        rows: For each cycle, the position in `ages` of each cohort that is present.
    """

    ages: np.ndarray
    rows: dict[int, np.ndarray]


def periods(inputs: Sequence[Gridded], frame: TimeGrid) -> dict[int, Period]:
    """The periods of a projection, by their first cycle, so that nothing is computed twice."""
    starts_period = np.arange(frame.cycles) == 0
    for value in inputs:
        if value.bands.keys() & set(CLOCKS):
            within = value.clock_changes_within
            # A cycle in which a clock's band ends has a mean of its own.
            starts_period[1:] |= (
                np.diff(value.clock_positions).any(axis=0) | within[1:] | within[:-1]
            )
    firsts = np.flatnonzero(starts_period).tolist()
    by_age = [value for value in inputs if "age" in value.bands]
    edges = np.unique([edge for value in by_age for band in value.bands["age"] for edge in band])
    found = {}
    for first, last in zip(firsts, [*firsts[1:], frame.cycles], strict=True):
        ages = [frame.ages(cycle) for cycle in range(first, last)]
        every = np.concatenate(ages)
        # Ages between the same two edges share a value, unless the cycle passes the next edge.
        kind = edges.searchsorted(every + _ROUNDING, "right").astype(float)
        for value in by_age:
            kind = np.where(value.changes_within("age", every), -1 - every.round(9), kind)
        _, example, row = np.unique(kind, return_index=True, return_inverse=True)
        ends = np.cumsum([len(present) for present in ages]).tolist()
        rows = [row[start:end] for start, end in zip([0, *ends], ends, strict=False)]
        found[first] = Period(every[example], dict(zip(range(first, last), rows, strict=True)))
    return found
