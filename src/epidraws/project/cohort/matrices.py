"""Transition matrices, built and checked for every age, stratum and draw.

Every matrix here is (age, stratum, from, to, draw), between tunnel states. An axis of strata or of
draws along which no input varies has length one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.exponential import exponentiate, move_people
from epidraws.project.cohort.gridded import DrawPositions, GriddedInput, describe_cell
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.slots import Move
from epidraws.project.cohort.tunnels import Tunnels

# How far from 1 a sum of probabilities may be.
PROBABILITY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class CycleMatrices:
    """What happens in one cycle to a person who starts it in each tunnel state.

    In continuous time, someone who starts in k is expected to make `exposure[k, i] *
    intensity[i, j]` moves from i to j. Those two are None unless moves are counted in that way.

    Attributes:
        probabilities: The probability of ending the cycle in each tunnel state.
        exposure: The expected share of the cycle that is spent in each tunnel state.
        intensity: The rate of each move, for a cycle.
    """

    probabilities: np.ndarray
    exposure: np.ndarray | None = None
    intensity: np.ndarray | None = None


class _Cell(NamedTuple):
    """One input in one row of the matrix. Its `values` broadcast to (age, stratum, draw)."""

    row: int
    column: int
    values: np.ndarray


class MatrixBuilder:
    """Gives any cycle's matrices, from the model's inputs.

    Args:
        entries: The yearly rates, or the probabilities for a cycle, as the rules say.
        death_rates: Yearly rates that act before the entries, or in continuous time beside them.
    """

    def __init__(
        self,
        rules: Rules,
        entries: Mapping[Move, GriddedInput],
        death_rates: Mapping[Move, GriddedInput],
        tunnels: Tunnels,
        grid: TimeGrid,
    ) -> None:
        self._rules = rules
        self._entries = entries
        self._death_rates = death_rates
        self._tunnels = tunnels
        self._grid = grid

    @property
    def inputs(self) -> list[GriddedInput]:
        """Every input that the matrices depend on."""
        return [*self._entries.values(), *self._death_rates.values()]

    def in_cycle(
        self,
        ages: np.ndarray,
        cycle: int,
        draws: DrawPositions,
        count_moves: bool = False,
        is_large: bool = False,
    ) -> CycleMatrices:
        """The matrices for those who start this cycle at these ages.

        `is_large` says that there are so many in all that it pays to compile their exponential.
        """
        entries = self._cells(self._entries, ages, cycle, draws)
        deaths = self._cells(self._death_rates, ages, cycle, draws)
        shapes = [cell.values.shape for cell in entries + deaths]
        age_count, stratum_count, draw_count = np.broadcast_shapes((len(ages), 1, 1), *shapes)

        if self._rules.is_continuous:
            rates = self._rates(entries + deaths, age_count, stratum_count, draw_count)
            return self._in_continuous_time(entries + deaths, rates, count_moves, is_large)

        size = len(self._tunnels)
        matrix = np.zeros((age_count, stratum_count, size, size, draw_count))
        for row, column, values in entries:
            if self._rules.has_rates:
                values = _probability_of_event(values, self._rules.cycle_length)
            matrix[:, :, row, column] += values
        self._complete_rows(matrix, ages, cycle, draws)
        if deaths:
            _put_deaths_first(matrix, deaths, self._rules.cycle_length)
        _cap_at_one(matrix)
        return CycleMatrices(matrix)

    @property
    def can_move_people(self) -> bool:
        """Whether `move_people` suits the model. It does not if all the draws share a matrix."""
        is_by_draw = any(gridded.draw_count == len(self._grid.draws) for gridded in self.inputs)
        return is_by_draw and self._rules.is_continuous and not self._tunnels.splits_a_state

    def move_people(
        self, people: np.ndarray, cycle: int, draws: DrawPositions, is_large: bool
    ) -> np.ndarray:
        """Where people end a cycle, as (cohort, stratum, state, draw), with no matrix formed.

        That is the quicker way where each matrix would be used only once or twice.
        """
        ages = self._grid.ages(cycle)
        cells = self._cells(self._entries, ages, cycle, draws)
        cells += self._cells(self._death_rates, ages, cycle, draws)
        cohorts, strata, size, draw_count = people.shape
        rates = self._rates(cells, cohorts, strata, draw_count)
        by_group = (
            people.reshape(-1, size, draw_count),
            rates.reshape(cohorts * strata, -1, draw_count),
        )
        moved = move_people(*by_group, *_sources_and_targets(cells), is_large)
        if moved is None:
            matrix = self._in_continuous_time(cells, rates, False, is_large).probabilities
            return np.asarray(np.einsum("cgid,cgijd->cgjd", people, matrix))
        return moved.reshape(people.shape)

    def _rates(self, cells: Sequence[_Cell], ages: int, strata: int, draws: int) -> np.ndarray:
        """Each cell's rate for a cycle, as (age, stratum, cell, draw)."""
        rates = np.empty((ages, strata, len(cells), draws))
        for position, cell in enumerate(cells):
            np.multiply(cell.values, self._rules.cycle_length, out=rates[:, :, position])
        return rates

    def _cells(
        self,
        inputs: Mapping[Move, GriddedInput],
        ages: np.ndarray,
        cycle: int,
        draws: DrawPositions,
    ) -> list[_Cell]:
        """Each input's values in this cycle, for each tunnel state of the state that it leaves."""
        cycle_length = self._rules.cycle_length
        cells = []
        for (source, target), gridded in inputs.items():
            for row, tunnel in self._tunnels.rows_of(source):
                values = gridded.in_cycle(ages, cycle, tunnel.stay * cycle_length, draws, lowest=0)
                if tunnel.came_midway and self._rules.is_continuous:
                    # Their cycle covers half of this cycle of the stay, and half of the next.
                    next_stay = (tunnel.stay + 1) * cycle_length
                    next_values = gridded.in_cycle(ages, cycle, next_stay, draws, lowest=0)
                    values = (values + next_values) / 2
                cells.append(
                    _Cell(row, column_of_move(self._tunnels, self._rules, row, target), values)
                )
        return cells

    def _complete_rows(
        self, matrix: np.ndarray, ages: np.ndarray, cycle: int, draws: DrawPositions
    ) -> None:
        """Give each row's rest to the state that takes it. Refuse a row that cannot sum to 1."""
        sums = matrix.sum(axis=3)
        for row, tunnel in enumerate(self._tunnels.tunnel_states):
            row_sums = sums[:, :, row]  # (age, stratum, draw)
            takes_rest = self._rules.rest.get(tunnel.state)
            is_bad = (
                row_sums > 1 + PROBABILITY_TOLERANCE
                if takes_rest
                else np.abs(row_sums - 1) > PROBABILITY_TOLERANCE
            )
            if is_bad.any():
                age, stratum, draw = np.argwhere(is_bad)[0]
                where = describe_cell(self._grid, ages[age], cycle, stratum, draws, draw)
                message = (
                    f"The probabilities out of {self._tunnels.labels[row]!r} sum to "
                    f"{row_sums[age, stratum, draw]:.10g}, {'over' if takes_rest else 'not'} 1, "
                    f"at {where}."
                )
                if self._rules.has_rates:
                    message += (
                        " Rates converted one by one can pass 1; conversion='exponential' cannot."
                    )
                raise ValueFault(message)
            if takes_rest:
                matrix[:, :, row, column_of_move(self._tunnels, self._rules, row, takes_rest)] += (
                    np.maximum(1 - row_sums, 0)
                )

    def _in_continuous_time(
        self, cells: Sequence[_Cell], rates: np.ndarray, count_moves: bool, is_large: bool
    ) -> CycleMatrices:
        """The matrix exponential, from each cell's rate for a cycle: (age, stratum, cell, draw)."""
        size = len(self._tunnels)
        age_count, stratum_count, cell_count, draw_count = rates.shape
        sources, targets = _sources_and_targets(cells)
        by_group = rates.reshape(age_count * stratum_count, cell_count, draw_count)
        exponential = exponentiate(by_group, sources, targets, size, count_moves, is_large)
        exponential = exponential.reshape(age_count, stratum_count, size, -1, draw_count)

        matrix = exponential[:, :, :, :size]
        self._advance_tunnels(matrix, rates, sources)
        sums = matrix.sum(axis=3)
        if not 1 - PROBABILITY_TOLERANCE <= sums.min() <= sums.max() <= 1 + PROBABILITY_TOLERANCE:
            raise ValueFault(f"A rate of {rates.max():g} a cycle is too large to exponentiate.")
        for row in set(range(size)) - set(sources.tolist()):
            # The series leaves rounding error even in a state that nobody leaves.
            matrix[:, :, row] = 0
            matrix[:, :, row, self._tunnels.onward_row[row]] = 1
        if self._tunnels.splits_a_state:  # Otherwise nothing was added to the capped exponential.
            _cap_at_one(matrix)
        if not count_moves:
            return CycleMatrices(matrix)

        intensity = np.zeros_like(matrix)
        for position, cell in enumerate(cells):
            intensity[:, :, cell.row, cell.column] += rates[:, :, position]
        return CycleMatrices(matrix, exposure=exponential[:, :, :, size:], intensity=intensity)

    def _advance_tunnels(self, matrix: np.ndarray, rates: np.ndarray, sources: np.ndarray) -> None:
        """Move people on through their tunnels as the cycle ends, as the exponential does not."""
        for row, onward_row in enumerate(self._tunnels.onward_row):
            if onward_row != row:
                # Only those who never left go on. To leave and come back is to start a new stay.
                never_left = np.exp(-rates[:, :, sources == row].sum(axis=2))
                matrix[:, :, row, onward_row] += never_left
                matrix[:, :, row, row] = np.maximum(matrix[:, :, row, row] - never_left, 0)
        # Whoever is still in a state's first row came during this cycle.
        for state, landing_row in self._tunnels.landing_row.items():
            start_row = self._tunnels.start_row[state]
            if landing_row != start_row:
                matrix[:, :, :, landing_row] += matrix[:, :, :, start_row]
                matrix[:, :, :, start_row] = 0


def _sources_and_targets(cells: Sequence[_Cell]) -> tuple[np.ndarray, np.ndarray]:
    sources = np.array([cell.row for cell in cells], dtype=np.int64)
    return sources, np.array([cell.column for cell in cells], dtype=np.int64)


def column_of_move(tunnels: Tunnels, rules: Rules, row: int, target: str) -> int:
    """The tunnel state that a move from this row to the state `target` leads to."""
    if tunnels.tunnel_states[row].state == target:
        return tunnels.onward_row[row]
    if rules.is_continuous:
        # They spend the rest of this cycle at a stay of zero, and land when it ends.
        return tunnels.start_row[target]
    return tunnels.landing_row[target]


def _probability_of_event(rate: np.ndarray, years: float) -> np.ndarray:
    """1 - exp(-rate * years), which is the risk under a constant hazard."""
    probability: np.ndarray = -np.expm1(-rate * years)
    return probability


def _put_deaths_first(matrix: np.ndarray, deaths: Sequence[_Cell], cycle_length: float) -> None:
    """Add the deaths, and keep every other move, staying included, for those who survive."""
    hazard = np.zeros(matrix.shape[:3] + matrix.shape[4:])  # (age, stratum, from, draw)
    for row, _, rate in deaths:
        hazard[:, :, row] += rate
    dying = _probability_of_event(hazard, cycle_length)
    matrix *= (1 - dying)[:, :, :, None]
    # The causes of death are competing risks, which share the deaths in the ratio of their rates.
    dying_per_rate = np.divide(dying, hazard, out=np.zeros_like(hazard), where=hazard > 0)
    for row, column, rate in deaths:
        matrix[:, :, row, column] += dying_per_rate[:, :, row] * rate


def _cap_at_one(matrix: np.ndarray) -> None:
    """Rows are checked to within a tolerance, and other tools refuse 1.0000000000000002."""
    np.minimum(matrix, 1, out=matrix)
