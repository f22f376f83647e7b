"""The part of a projection that is exported, and its matrices, a few draws at a time."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.draws.dimensions import align_labels, labels_of
from epidraws.core.errors import (
    InputError,
    require_choice,
    require_whole_number,
    unknown_name_error,
    warn,
)
from epidraws.core.labels import Label, label_key
from epidraws.core.time_grid import TimeGrid
from epidraws.export.contents import TransitionMatrices
from epidraws.export.note import announce_size

MAX_EXPORTED_VALUES = 2_000_000_000
_MOST_VALUES_A_DRAW = 20_000_000
_VALUES_A_CHUNK = 1_000_000


class AgesInCycle(NamedTuple):
    """The ages at which one cycle's matrices are taken."""

    cycle: int
    ages: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The ages and cycles that each have a matrix of their own.

    Attributes:
        table: A row for each cell, with those of `cycle`, `year` and `age` that matter.
        by_cycle: The same cells, in the same order, as `Selection.chunks` takes them.
    """

    table: pd.DataFrame
    by_cycle: list[AgesInCycle]


class Chunk(NamedTuple):
    """Some draws' numbers, with their matrices as (draw, stratum, cell, from, to)."""

    draw_numbers: np.ndarray
    matrices: np.ndarray


class Selection:
    """The draws, ages, years and strata that the user asked for, checked against the projection.

    Attributes:
        draws: Positions among the projection's draws. `settle_size` may thin them.
        strata: A row of labels for each chosen stratum. Its index is the stratum's position.
        ages, years: The bands that were asked for, or None for all.
    """

    def __init__(
        self,
        transitions: TransitionMatrices,
        /,
        draws: int | str | None = None,
        ages: str | int | None = None,
        years: str | int | None = None,
        **strata: Label | Sequence[Label],
    ) -> None:
        self.transitions = transitions
        self.grid = transitions.grid
        self.states = transitions.states
        self.ages, self.years = ages, years
        self._draws_were_stated = draws is not None
        self.draws = np.arange(len(self.grid.draws))
        if draws is not None and draws != "all":
            require_whole_number("draws", draws, 1, len(self.draws))
            self.draws = evenly_spaced_positions(len(self.draws), int(draws))
        if ages is not None and np.isnan(self.grid.cohort_ages).any():
            raise InputError("The projection has no ages to select from.")
        if years is not None and self.grid.first_year is None:
            raise InputError(
                "The projection has no calendar years to select from. For a shorter horizon, "
                "project again with fewer years."
            )
        chosen = _chosen_strata(self.grid, strata)
        self.strata = chosen.drop(index=transitions.missing_strata, errors="ignore")
        if not len(self.strata):
            raise InputError("None of those strata was estimated.")

    @property
    def draw_numbers(self) -> np.ndarray:
        """The numbers, from 1, that the chosen draws have in their fits."""
        return self.grid.draws[self.draws]

    @property
    def cycles(self) -> np.ndarray:
        """The cycles that start in the chosen years."""
        return np.flatnonzero(in_band(self.years, self.grid.clock("year"), "years"))

    def distinct_cells(self) -> Cells:
        """The ages and cycles that the projection meets, as far as the matrices vary by them."""
        by_age, by_time = self.transitions.varies_by_age, self.transitions.varies_by_time
        met = self._ages_met()
        if not by_time:  # Any cycle stands for all of them.
            met = [AgesInCycle(met[0].cycle, np.concatenate([ages for _, ages in met]))]
        by_cycle = [
            AgesInCycle(cycle, np.unique(ages) if by_age else ages[:1]) for cycle, ages in met
        ]
        cycle_of_cell = np.concatenate([[cycle] * len(ages) for cycle, ages in by_cycle])
        columns = {}
        if by_time:
            columns["cycle"] = cycle_of_cell
        if by_time and self.grid.first_year is not None:
            columns["year"] = whole_if_possible(self.grid.clock("year")[cycle_of_cell])
        if by_age:
            columns["age"] = whole_if_possible(np.concatenate([ages for _, ages in by_cycle]))
        return Cells(pd.DataFrame(columns, index=range(len(cycle_of_cell))), by_cycle)

    def _ages_met(self) -> list[AgesInCycle]:
        """The chosen ages that some cohort has in each chosen cycle."""
        met = []
        for cycle in self.cycles.tolist():
            ages = self.transitions.standing_ages(self.grid.ages(cycle))
            ages = ages[in_band(self.ages, ages, "ages")]
            if ages.size:
                met.append(AgesInCycle(cycle, ages))
        if not met:
            raise InputError("The projection never reaches those ages in those years.")
        return met

    def entries_a_draw(self, cells: Cells) -> int:
        """How many probabilities one draw has."""
        return len(self.strata) * len(cells.table) * len(self.states) ** 2

    def entry_labels(self, cells: Cells) -> pd.DataFrame:
        """A row for each of one draw's probabilities, in the order of `chunks`."""
        labels = self.strata.merge(cells.table, how="cross")
        for end in ("from", "to"):
            labels = labels.merge(pd.DataFrame({end: self.states}), how="cross")
        return labels

    def stated_amounts(self) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """A row of labels for each value of each amount; and each amount, as (draw, value)."""
        tables, values = [], []
        for outcome, charged_for, source, target, amount in self.transitions.stated_amounts:
            for dim in self.strata.columns.intersection(amount.dims):
                amount = align_labels(amount, dim, self.strata[dim].unique().tolist(), outcome)
            dims = [dim for dim in amount.dims if dim != "draw"]
            table = pd.DataFrame(
                [(outcome, charged_for, source, target)],
                columns=["outcome", "charged_for", "state", "to"],
            )
            for dim in dims:
                labels = pd.DataFrame({dim: list(map(str, labels_of(amount, dim)))})
                table = table.merge(labels, how="cross")
            tables.append(table)
            by_draw = amount.transpose("draw", *dims, missing_dims="ignore").values
            values.append(by_draw.reshape(-1, len(table)))
        return pd.concat(tables, ignore_index=True).fillna(""), values

    def settle_size(
        self, values_a_draw: int, unit: str, usual: int, limit: int = MAX_EXPORTED_VALUES
    ) -> str:
        """Thin the draws or refuse the export if it is too large, and announce its size.

        Args:
            values_a_draw: How many rows, cells or probabilities each draw takes.
            unit: The word for them.
            usual: How many the target tool opens with ease. Unless the user stated a number of
                draws, the draws are thinned to stay within it.
            limit: The most that is written even if the user asks for it.

        Returns:
            The sentence that was announced.
        """
        available, usual_draws = len(self.grid.draws), usual // values_a_draw
        if not self._draws_were_stated:
            limit = usual
            if 0 < usual_draws < available:
                self.draws = evenly_spaced_positions(available, usual_draws)
                warn(
                    f"All {available:,} draws would make {available * values_a_draw:,} {unit}, so "
                    f"{usual_draws:,} evenly spaced draws are exported. Select ages, years or "
                    "strata, or set draws."
                )
        total = len(self.draws) * values_a_draw
        if total > limit or values_a_draw > _MOST_VALUES_A_DRAW:
            raise InputError(
                f"{len(self.draws):,} draws of {values_a_draw:,} {unit} each are too many: this "
                f"export takes {limit:,} in all, and {_MOST_VALUES_A_DRAW:,} a draw. Select fewer "
                "draws, ages, years or strata."
            )
        size = f"{len(self.draws):,} of {available:,} draws, {total:,} {unit}."
        announce_size(self.transitions.provenance, size)
        return size

    def chunks(self, cells: Sequence[AgesInCycle]) -> Iterator[Chunk]:
        """The matrices of these cells, for as many draws at a time as fit in a little memory."""
        return self.chunks_of(self.transitions.matrices, len(self.states), cells)

    def chunks_of(
        self,
        by_state: Callable[[np.ndarray, int, np.ndarray], np.ndarray],
        columns: int,
        cells: Sequence[AgesInCycle],
    ) -> Iterator[Chunk]:
        """The same for any function that, like the matrices, has some columns for each state."""
        shape_of_age = (self.grid.stratum_count, len(self.states), columns)
        values_a_draw = sum(len(ages) for _, ages in cells) * math.prod(shape_of_age)
        # Each call for matrices has a fixed cost, so a large model may take a larger chunk.
        draws_a_chunk = max(
            1, _VALUES_A_CHUNK // values_a_draw, min(16, 4 * _VALUES_A_CHUNK // values_a_draw)
        )
        chosen_strata = self.strata.index.to_numpy()
        for first in range(0, len(self.draws), draws_a_chunk):
            draws = self.draws[first : first + draws_a_chunk]
            by_cycle = []
            for cycle, ages in cells:
                shape = (len(ages), *shape_of_age, len(draws))
                with warnings.catch_warnings(action="ignore"):  # The projection raised each.
                    matrices = np.broadcast_to(by_state(ages, cycle, draws), shape)
                by_cycle.append(matrices[:, chosen_strata])
            # From (cell, stratum, from, to, draw) to (draw, stratum, cell, from, to).
            yield Chunk(self.grid.draws[draws], np.concatenate(by_cycle).transpose(4, 1, 0, 2, 3))

    def facts(self) -> list[str]:
        """What a reader must know to use the matrices, for the export's note."""
        conversion = self.transitions.conversion
        lines = [
            f"States, in order: {', '.join(map(repr, self.states))}.",
            f"Cycle length: {self.grid.cycle_length:.17g} years. Conversion: {conversion}.",
            "Each matrix governs the cycle that starts at its age and time. Cycles count from 0.",
            "Draws are joint: one draw number is one sample of every input. Keep them together.",
        ]
        if self.transitions.has_tunnel_states:
            lines.append("A state marked '(cycle k)' holds those who have been in it for k cycles.")
        return lines


def _chosen_strata(grid: TimeGrid, wanted: Mapping[str, Label | Sequence[Label]]) -> pd.DataFrame:
    """The strata that have one of the wanted labels in every dimension that is named."""
    strata = pd.DataFrame(grid.stratum_labels, columns=list(grid.strata), dtype=object)
    for dim, given in wanted.items():
        require_choice("selection", dim, [*grid.strata, "draws", "ages", "years"])
        label_by_key = {label_key(label, dim): label for label in grid.strata[dim]}
        labels = given if isinstance(given, list | tuple) else [given]
        for label in labels:
            if label_key(label, dim) not in label_by_key:
                raise unknown_name_error(dim, label, label_by_key.values())
        strata = strata[strata[dim].isin([label_by_key[label_key(label, dim)] for label in labels])]
    return strata


def in_band(band: str | int | None, points: np.ndarray, what: str) -> np.ndarray:
    """Whether each age or year lies in a band such as "40-64". With no band, all do."""
    if band is None:
        return np.ones(len(points), dtype=bool)
    is_inside: np.ndarray = find_bands(parse_bands([band], what), points) == 0
    return is_inside


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """Ages or years as integers if all are whole, and otherwise without rounding's last digits."""
    return values.astype(int) if (values % 1 == 0).all() else np.round(values, 9)
