"""Transition matrices, built and checked for every age, stratum and draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import Gridded
from epidraws.project.cohort.transitions import Move
from epidraws.project.cohort.tunnels import Tunnels

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Rules:
    """How a model's entries become probabilities.

    Attributes:
        conversion: "exponential", "separate" or "death_first" for rates; or "probabilities".
        rest: For each state whose row is completed, the state that takes what is left.
    """

    states: list[str]
    dead: list[str]
    conversion: str
    cycle_length: float
    rest: dict[str, str]


@dataclass(frozen=True)
class Step:
    """One cycle's matrices, as (age, stratum, from, to, draw).

    The expected number of moves from i to j, for each person who starts in k, is
    `exposure[k, i] * intensity[i, j]` in continuous time. Otherwise both are None, and it is the
    matrix entry itself.
    """

    matrix: np.ndarray
    exposure: np.ndarray | None = None
    intensity: np.ndarray | None = None


class Matrices:
    """`deaths` are rates that are resolved before the `entries`, except in continuous time."""

    def __init__(
        self,
        rules: Rules,
        entries: Mapping[Move, Gridded],
        deaths: Mapping[Move, Gridded],
        tunnels: Tunnels,
        frame: TimeGrid,
    ) -> None:
        self.rules, self.tunnels, self.frame = rules, tunnels, frame
        self._entries, self._deaths = entries, deaths
        self._is_continuous = rules.conversion == "exponential"

    @property
    def inputs(self) -> list[Gridded]:
        return [*self._entries.values(), *self._deaths.values()]

    def step(self, ages: np.ndarray, cycle: int, draws: Any, count_moves: bool = False) -> Step:
        rules = self.rules
        entries = self._lay_out(self._entries, ages, cycle, draws)
        deaths = self._lay_out(self._deaths, ages, cycle, draws)
        shape = np.broadcast_shapes((len(ages), 1, 1), *(own.shape for *_, own in entries + deaths))
        if self._is_continuous:
            return self._exponential(entries + deaths, shape, count_moves)
        matrix = np.zeros((*shape[:2], len(self.tunnels), len(self.tunnels), shape[2]))
        for row, column, values in entries:
            is_rate = rules.conversion != "probabilities"
            matrix[:, :, row, column] += (
                -np.expm1(-values * rules.cycle_length) if is_rate else values
            )
        self._complete_rows(matrix, ages, cycle, draws)
        if deaths:
            self._resolve_deaths(matrix, deaths)
        return Step(_at_most_one(matrix))

    def _lay_out(
        self, entries: Mapping[Move, Gridded], ages: np.ndarray, cycle: int, draws: Any
    ) -> list[tuple[int, int, np.ndarray]]:
        laid, length = [], self.rules.cycle_length
        for (source, target), value in entries.items():
            for row, member in self.tunnels.of(source):
                values = value.checked(ages, cycle, member.stay * length, draws, lowest=0)
                if member.midway and self._is_continuous:
                    values = (
                        values
                        + value.checked(ages, cycle, (member.stay + 1) * length, draws, lowest=0)
                    ) / 2
                laid.append((row, self._column(row, target), values))
        return laid

    def _column(self, row: int, target: str) -> int:
        staying = self.tunnels.members[row].state == target
        if staying:
            return self.tunnels.onward[row]
        # In continuous time, those who have just come are moved on when the cycle ends.
        return (self.tunnels.first if self._is_continuous else self.tunnels.landing)[target]

    def _complete_rows(self, matrix: np.ndarray, ages: np.ndarray, cycle: int, draws: Any) -> None:
        sums = matrix.sum(axis=3)
        for row, member in enumerate(self.tunnels.members):
            total, rest = sums[:, :, row], self.rules.rest.get(member.state)
            bad = total > 1 + TOLERANCE if rest else np.abs(total - 1) > TOLERANCE
            if bad.any():
                age, stratum, draw = at = np.argwhere(bad)[0]
                place = self.frame.describe_place(
                    ages[age], cycle, stratum, np.arange(len(self.frame.draws))[draws][draw]
                )
                remedy = (
                    " Rates converted one by one can pass 1; conversion='exponential' cannot."
                    if self.rules.conversion != "probabilities"
                    else ""
                )
                raise ValueFault(
                    f"The probabilities out of {self.tunnels.labels[row]!r} sum to "
                    f"{total[tuple(at)]:.10g}, {'over' if rest else 'not'} 1, at {place}.{remedy}"
                )
            if rest:
                matrix[:, :, row, self._column(row, rest)] += np.maximum(1 - total, 0)

    def _resolve_deaths(
        self, matrix: np.ndarray, deaths: list[tuple[int, int, np.ndarray]]
    ) -> None:
        """Every other move, staying included, is for those who survive the cycle."""
        hazard = np.zeros(matrix.shape[:3] + matrix.shape[4:])
        for row, _, rate in deaths:
            hazard[:, :, row] += rate
        dying = -np.expm1(-hazard * self.rules.cycle_length)
        matrix *= (1 - dying)[:, :, :, None]
        per_rate = np.divide(dying, hazard, out=np.zeros_like(hazard), where=hazard > 0)
        for row, column, rate in deaths:
            matrix[:, :, row, column] += per_rate[:, :, row] * rate

    def _exponential(
        self, entries: list[tuple[int, int, np.ndarray]], shape: tuple[int, ...], count_moves: bool
    ) -> Step:
        from epidraws.project.cohort.exponential import exponentiate

        size = len(self.tunnels)
        rates = np.empty((*shape[:2], len(entries), shape[2]))
        for place, (*_, values) in enumerate(entries):
            rates[:, :, place] = values * self.rules.cycle_length
        sources, targets = (
            np.array([own[:2] for own in entries], dtype=np.int64).reshape(-1, 2).T.copy()
        )
        flat = rates.reshape(shape[0] * shape[1], len(entries), shape[2])
        both = exponentiate(flat, sources, targets, size, count_moves).reshape(
            *shape[:2], size, -1, shape[2]
        )
        matrix = both[:, :, :, :size]
        for row, onward in enumerate(self.tunnels.onward):
            if onward != row:
                # Someone who leaves and comes back within the cycle starts a new stay.
                never_left = np.exp(-rates[:, :, sources == row].sum(axis=2))
                matrix[:, :, row, onward] += never_left
                matrix[:, :, row, row] = np.maximum(matrix[:, :, row, row] - never_left, 0)
        for state, landing in self.tunnels.landing.items():
            if landing != (opening := self.tunnels.first[state]):
                matrix[:, :, :, landing] += matrix[:, :, :, opening]
                matrix[:, :, :, opening] = 0
        sums = matrix.sum(axis=3)
        if not 1 - TOLERANCE <= sums.min() <= sums.max() <= 1 + TOLERANCE:
            raise ValueFault(f"A rate of {rates.max():g} a cycle is too large to exponentiate.")
        for row in set(range(size)) - set(sources.tolist()):
            # The series leaves rounding error even in a state that nobody leaves.
            matrix[:, :, row] = 0
            matrix[:, :, row, self.tunnels.onward[row]] = 1
        if size > len(self.rules.states):  # Tunnel states have had probabilities added.
            _at_most_one(matrix)
        if not count_moves:
            return Step(matrix)
        intensity = np.zeros_like(matrix)
        for place, (row, column, _) in enumerate(entries):
            intensity[:, :, row, column] += rates[:, :, place]
        return Step(matrix, both[:, :, :, size:], intensity)


def _at_most_one(matrix: np.ndarray) -> np.ndarray:
    """Rows are checked to within a tolerance, and other tools refuse 1.0000000000000002."""
    return np.minimum(matrix, 1, out=matrix)
