"""An input on a projection's axes, and its mean over each cycle.

During a cycle, age, the year, the time and the time in a state all advance together. An input is
a step function of them, so its mean over the cycle weights each step by its share of the cycle.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, find_bands, parse_bands
from epidraws.core.draws.dimensions import align_labels, labels_of
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, ValueFault, warn
from epidraws.core.time_grid import TimeGrid

# Some of a grid's draws, by their positions in `grid.draws`.
DrawPositions: TypeAlias = slice | np.ndarray

# The dimensions that read the same for everyone in a cycle.
CLOCKS = ("year", "time", "cycle")
# The dimensions whose labels are bands, and those of them that run on during a cycle.
_BANDED_DIMS = ("age", *CLOCKS, "time_in_state")
ADVANCING_DIMS = ("age", "year", "time", "time_in_state")

# Times reached by adding cycles are not exact. An edge this near to a cycle's end is at its end,
# and ages that agree to these decimals are one age.
ROUNDING = 1e-9
AGE_DECIMALS = 9
_MOST_VALUES_COPIED = 1_000_000

# ">2" is read as 3 or more, which suits an age in whole years and not a time.
_UNCLEAR_FOR_A_TIME = re.compile(r"\s*(<=|≤|>(?!=)|over|above)")


class GriddedInput:
    """One input, looked up by age, cycle and time in state.

    Args:
        array: The input, whose strata are matched to the grid's by name.
        name: What messages call it.
        grid: The projection's axes.
        averaged_dims: The dimensions that it is averaged over in each cycle. Along any other it
            takes the value at the cycle's start, as suits something that happens at that moment.
        may_skip_ages: Its age bands may leave gaps, as those of a number of people may.

    Attributes:
        bands: The bands of each dimension of age or time that it varies by.
        draw_count: The grid's, or 1 if it is the same in every draw.
        clock_bands: The position of each clock's band as each cycle starts, as (clock, cycle).
        clock_changes_within: Whether some clock's band ends inside each cycle, as (cycle,).
    """

    def __init__(
        self,
        array: xr.DataArray,
        name: str,
        grid: TimeGrid,
        averaged_dims: Collection[str] = ADVANCING_DIMS,
        may_skip_ages: bool = False,
    ) -> None:
        self.name = name
        self.averaged_dims = averaged_dims
        self._grid = grid
        self._is_curve = bool(measure_of(array).curve)
        stratum_dims = [dim for dim in grid.strata if dim in array.dims]
        for dim in stratum_dims:
            array = align_labels(array, dim, grid.strata[dim], name)
        self.bands: dict[str, list[Band]] = {}
        for dim in _BANDED_DIMS:
            if dim in array.dims:
                may_have_gaps = may_skip_ages and dim == "age"
                self.bands[dim] = parse_bands(
                    labels_of(array, dim), f"{name}, {dim}", may_have_gaps
                )
        self._require_readable_times(array)

        self._values = _on_standard_axes(array, stratum_dims)
        self.draw_count = self._values.shape[-1]
        self._serving_strata = _serving_strata(grid, stratum_dims)
        # The edges of the bands, in rising order, of each dimension that is averaged over.
        self._edges = {
            dim: np.unique(self.bands[dim]) for dim in averaged_dims if dim in self.bands
        }
        self._has_warned_of_end = False

        self.clock_bands = np.zeros((len(CLOCKS), grid.cycles), dtype=int)
        self.clock_changes_within = np.zeros(grid.cycles, dtype=bool)
        for row, clock in enumerate(CLOCKS):
            if clock in self.bands:
                self.clock_bands[row] = self._bands_holding(clock, grid.clock(clock))
                self.clock_changes_within |= self.changes_within(clock, grid.clock(clock))

    def _require_readable_times(self, array: xr.DataArray) -> None:
        """Refuse unclear labels of time, and an age or a year that the projection lacks."""
        for dim in ("time", "time_in_state"):
            labels = labels_of(array, dim) if dim in self.bands else []
            if any(_UNCLEAR_FOR_A_TIME.match(str(label)) for label in labels):
                raise InputError(
                    f"{self.name}, {dim}: '<=' and '>' are unclear for a time. Write '<2' and '2+'."
                )
        if "age" in self.bands and np.isnan(self._grid.cohort_ages).any():
            raise InputError(
                f"{self.name} varies by age. Give the cohort's age, or a start by age."
            )
        if "year" in self.bands and self._grid.first_year is None:
            raise InputError(
                f"{self.name} varies by year. Give the year in which the projection starts."
            )

    def in_cycle(
        self,
        ages: np.ndarray,
        cycle: int,
        time_in_state: float,
        draws: DrawPositions,
        lowest: float = -np.inf,
    ) -> np.ndarray:
        """Its values over a cycle that starts at these ages and this time in state.

        They come as (age, stratum, draw), and an axis along which they do not vary may have length
        one. A value that is not finite, or is under `lowest`, is refused.
        """
        stay = np.array([time_in_state])
        if self._edges and (
            self.clock_changes_within[cycle]
            or self.changes_within("time_in_state", stay).any()
            or self.changes_within("age", ages).any()
        ):
            values = self._mean_over_cycle(ages, cycle, time_in_state, draws)
        else:
            values = self._at_start_of_cycle(ages, cycle, stay, draws)
        if 1 < values.shape[1] < len(self._serving_strata):
            values = values[:, self._serving_strata]
        # Any NaN or infinity shows in the sum, so no array of flags is made unless one is there.
        if not (values.min() >= lowest and np.isfinite(values.sum())):
            raise self._unusable_value_error(values, ages, cycle, draws, lowest)
        return values

    def changes_within(self, dim: str, starts: np.ndarray) -> np.ndarray:
        """Whether a band of `dim` ends inside the cycle that begins at each of these points."""
        if dim not in self._edges:
            return np.zeros(len(starts), dtype=bool)
        first, stop = self._edges_within(dim, starts)
        return stop > first

    def _edges_within(self, dim: str, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each start, the range of positions of the edges that lie inside its cycle."""
        edges = self._edges[dim]
        ends = starts + self._grid.cycle_length
        return edges.searchsorted(starts + ROUNDING, "right"), edges.searchsorted(ends - ROUNDING)

    def _at_start_of_cycle(
        self, ages: np.ndarray, cycle: int, stay: np.ndarray, draws: DrawPositions
    ) -> np.ndarray:
        """The values as the cycle starts, as (age, stratum of the input, draw)."""
        year_band, time_band, cycle_band = self.clock_bands[:, cycle]
        stay_band = self._bands_holding("time_in_state", stay)[0]
        values = self._values[:, year_band, time_band, cycle_band, stay_band]
        if values.shape[-1] > 1:
            values = values[..., draws]
        if "age" in self.bands:
            values = values[self._bands_holding("age", ages)]
        return values

    def _mean_over_cycle(
        self, ages: np.ndarray, cycle: int, time_in_state: float, draws: DrawPositions
    ) -> np.ndarray:
        """The mean over the cycle, as (age, stratum of the input, draw)."""
        pieces = self._pieces(ages, cycle, time_in_state, draws)
        return np.asarray(sum(share[:, None, None] * values for share, values in pieces))

    def pieces(
        self, ages: np.ndarray, cycle: int, time_in_state: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What `in_cycle` is the mean of: shares as (age,), with values as (age, stratum, draw)."""
        for share, values in self._pieces(ages, cycle, time_in_state, slice(None)):
            yield share, values[:, self._serving_strata]

    def _pieces(
        self, ages: np.ndarray, cycle: int, time_in_state: float, draws: DrawPositions
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each age's cycle is cut wherever a band ends. A piece has its share and its values."""
        age_count = len(ages) if "age" in self.bands else 1
        starts = {clock: np.full(age_count, self._grid.clock(clock)[cycle]) for clock in CLOCKS}
        starts["age"] = ages[:age_count]
        starts["time_in_state"] = np.full(age_count, time_in_state)
        cuts = self._cuts(starts)
        # Both are (piece, age).
        piece_starts = cuts[:, :-1].T
        piece_shares = np.diff(cuts).T / self._grid.cycle_length

        values = self._values[..., draws] if self._values.shape[-1] > 1 else self._values
        for piece_start, share in zip(piece_starts, piece_shares, strict=True):
            # An empty piece lies at the cycle's end, which may be past the last band.
            elapsed = np.where(share > 0, piece_start, 0)
            bands = tuple(self._bands_reached(dim, starts[dim], elapsed) for dim in _BANDED_DIMS)
            yield share, values[bands]

    def _cuts(self, starts: Mapping[str, np.ndarray]) -> np.ndarray:
        """The cycle's two ends and the edges between, in years into it, as (age, cut), rising.

        `starts` has each dimension's reading as the cycle starts, as (age,). An age that meets
        fewer edges than another repeats the cycle's end.
        """
        cycle_length = self._grid.cycle_length
        age_count = len(starts["age"])
        cuts = [np.zeros(age_count), np.full(age_count, cycle_length)]
        for dim, edges in self._edges.items():
            first, stop = self._edges_within(dim, starts[dim])
            for edges_passed in range((stop - first).max()):
                position = first + edges_passed
                edge = edges[np.minimum(position, len(edges) - 1)]
                cuts.append(np.where(position < stop, edge - starts[dim], cycle_length))
        return np.sort(np.column_stack(cuts), axis=1)

    def _bands_holding(self, dim: str, points: np.ndarray) -> np.ndarray:
        """The position of the band that holds each point. One outside them all is refused."""
        if dim not in self.bands:
            return np.zeros(len(points), dtype=int)
        bands = self.bands[dim]
        positions = find_bands(bands, points)
        is_outside = positions < 0
        if is_outside.any():
            point = points[is_outside][0]
            covered = Band(min(bands).low, max(bands).high)
            message = f"{self.name} covers {dim} {covered}, but the projection reaches {point:g}."
            if point >= max(bands).low and self._is_curve:
                message += " Ask the fit for rates over more years."
            elif point >= max(bands).low:
                message += f" State what holds beyond, with extend(..., {dim}='last') or a number."
            raise InputError(message)
        return positions

    def _bands_reached(self, dim: str, starts: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The position of the band that is reached, `elapsed` years after each start.

        The cycle must start within the bands. The last band is held to the cycle's end.
        """
        starting_bands = self._bands_holding(dim, starts)
        if dim not in self._edges:
            return starting_bands
        bands = self.bands[dim]
        last_band = max(bands)
        positions = find_bands(bands, starts + elapsed)
        is_past_end = positions < 0
        if is_past_end.any() and not self._has_warned_of_end:
            self._has_warned_of_end = True
            warn(
                f"{self.name} stops at {dim} {last_band.high:g}, inside a cycle, and its last "
                f"value is held to that cycle's end. State what holds, with extend(..., {dim}=)."
            )
        return np.where(is_past_end, bands.index(last_band), positions)

    def _unusable_value_error(
        self, values: np.ndarray, ages: np.ndarray, cycle: int, draws: DrawPositions, lowest: float
    ) -> ValueFault:
        """The error that names the first value that is not finite, or is under `lowest`."""
        is_usable = np.isfinite(values) & (values >= lowest)
        age, stratum, draw = map(int, np.unravel_index(np.argmin(is_usable), values.shape))
        unusable = values[age, stratum, draw]
        fault = "is missing or was not estimated" if np.isnan(unusable) else f"is {unusable:g}"
        where = describe_cell(self._grid, ages[age], cycle, stratum, draws, draw)
        return ValueFault(f"{self.name} {fault} at {where}.")


def describe_cell(
    grid: TimeGrid, age: float, cycle: int, stratum: int, draws: DrawPositions, draw: int
) -> str:
    """Where a fault lies, in words. `draw` is a position among `draws`."""
    position_in_grid = np.arange(len(grid.draws))[draws][draw]
    return grid.describe_place(age, cycle, stratum, position_in_grid)


def _on_standard_axes(array: xr.DataArray, stratum_dims: list[str]) -> np.ndarray:
    """The values as (age, year, time, cycle, time in state, stratum of the input, draw).

    An axis that the input lacks has length one.
    """
    dims = (*_BANDED_DIMS, *stratum_dims, "draw")
    axis_order = [array.dims.index(dim) for dim in dims if dim in array.dims]
    sizes = array.sizes
    band_counts = [sizes.get(dim, 1) for dim in _BANDED_DIMS]
    values = array.values.transpose(axis_order).reshape(*band_counts, -1, sizes.get("draw", 1))
    # Each cycle reads along the draws, which is several times as quick if they lie side by side.
    return np.ascontiguousarray(values) if values.size <= _MOST_VALUES_COPIED else values


def _serving_strata(grid: TimeGrid, stratum_dims: list[str]) -> np.ndarray:
    """For each of the grid's strata, the stratum that serves it in an input with these dims."""
    lengths = [len(labels) if dim in stratum_dims else 1 for dim, labels in grid.strata.items()]
    input_strata = np.arange(math.prod(lengths)).reshape(lengths)
    return np.broadcast_to(input_strata, grid.strata_shape).ravel()
