"""The cohort engine: the recurrence over cycles, with draws along the last axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.bands import Band, locate
from epidraws.core.errors import InputError
from epidraws.project.cohort.arrivals import Arrivals
from epidraws.project.cohort.gridded import periods
from epidraws.project.cohort.matrices import Matrices
from epidraws.project.cohort.valuation import GriddedOutcome, expected_from_moves

MAX_RESULT_VALUES = 500_000_000
MAX_WORK = 10**12
MAX_VALUES_A_DRAW = 200_000_000
_VALUES_A_CHUNK = 8_000_000


@dataclass(frozen=True)
class Plan:
    """All that a run needs, checked and laid out."""

    matrices: Matrices
    start: Arrivals
    entrants: Arrivals | None
    outcomes: Mapping[str, GriddedOutcome]
    weights: tuple[np.ndarray, np.ndarray]
    correct_one_offs: bool
    age_groups: Sequence[Band]


@dataclass(frozen=True)
class Totals:
    """Each has (stratum, ..., draw) as its last axes."""

    trace: np.ndarray
    entered: np.ndarray
    trace_by_age: np.ndarray
    by_cycle: np.ndarray


class Engine:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.frame, self.tunnels = plan, plan.matrices.frame, plan.matrices.tunnels
        frame, size = self.frame, len(self.tunnels)
        states, draws = len(self.tunnels.first), len(frame.draws)
        a_draw = len(frame.cohort_ages) * frame.stratum_count * size * size
        kept = (1 + bool(plan.entrants) + len(plan.age_groups)) * states + len(plan.outcomes)
        for what, needed, limit in (
            ("results", kept * (frame.cycles + 1) * frame.stratum_count * draws, MAX_RESULT_VALUES),
            ("matrix entries in all", a_draw * frame.cycles * draws, MAX_WORK),
            ("matrix entries a draw", a_draw, MAX_VALUES_A_DRAW),
        ):
            if needed > limit:
                raise InputError(
                    f"The projection needs {needed:,} {what}; the limit is {limit:,}. Use fewer "
                    "draws, strata or cycles."
                )
        # Amounts on moves multiply the matrices, so the two must share their periods.
        on_moves = [value for own in plan.outcomes.values() for value in own.transitions.values()]
        self.count_moves = bool(on_moves)
        self.matrix_periods = periods([*plan.matrices.inputs, *on_moves], frame)
        self.amount_periods = periods(
            [v for own in plan.outcomes.values() for v in own.inputs], frame
        )
        ages = max(len(frame.cohort_ages), *(len(own.ages) for own in self.matrix_periods.values()))
        self.chunk = max(1, _VALUES_A_CHUNK // (ages * frame.stratum_count * size * size))

    def empty_totals(self) -> Totals:
        frame, plan = self.frame, self.plan
        times, draws = frame.cycles + 1, len(frame.draws)
        cell = (frame.stratum_count, len(self.tunnels.first), draws)
        return Totals(
            np.empty((times, *cell)),
            np.zeros((times if plan.entrants else 0, *cell)),
            np.zeros((times, len(plan.age_groups), *cell)),
            np.zeros((len(plan.outcomes), frame.cycles, frame.stratum_count, draws)),
        )

    def run(self) -> Totals:
        totals, draws = self.empty_totals(), len(self.frame.draws)
        for first in range(0, draws, self.chunk):
            self.run_draws(slice(first, min(first + self.chunk, draws)), totals)
        return totals

    def run_draws(self, draws: slice, totals: Totals) -> None:
        plan, frame, tunnels = self.plan, self.frame, self.tunnels
        length = frame.cycle_length
        outcomes = list(plan.outcomes.values())
        opening, closing = plan.weights
        one_off = (
            np.r_[opening, 0] + np.r_[0, closing]
            if plan.correct_one_offs
            else np.ones(frame.cycles + 1)
        )
        discounts = [
            (1 + own.discount) ** (-length * np.arange(frame.cycles + 1)) for own in outcomes
        ]
        people = self._starting(draws)
        for cycle in range(frame.cycles):
            arrived = people if cycle == 0 else None
            if plan.entrants:
                joining = self._joining(cycle, draws)
                totals.entered[cycle, ..., draws] = tunnels.collapse(joining.sum(axis=0))
                earlier, people = people, joining.copy()
                people[: len(earlier)] += earlier
                arrived = people if cycle == 0 else joining
            self._record(people, cycle, draws, totals)
            if cycle in self.matrix_periods:
                moving = self.matrix_periods[cycle]
                step = plan.matrices.step(moving.ages, cycle, draws, self.count_moves)
                from_moves = [
                    expected_from_moves(
                        step, own.on_moves(tunnels, length, moving.ages, cycle, draws)
                    )
                    if own.transitions
                    else None
                    for own in outcomes
                ]
            if cycle in self.amount_periods:
                valuing = self.amount_periods[cycle]
                amounts = [
                    own.amounts(tunnels, length, valuing.ages, cycle, draws) for own in outcomes
                ]
            after = self._moved(people, _for_cohorts(step.matrix, moving.rows[cycle]), cycle)
            rows, stayers = valuing.rows[cycle], None
            if any(own.same_cycle is not None for own in amounts):
                staying = step.matrix[:, :, range(len(tunnels)), tunnels.onward]
                stayers = self._stayed(people, _for_cohorts(staying, moving.rows[cycle]), cycle)
            for place, (amount, discount) in enumerate(zip(amounts, discounts, strict=True)):
                now, then = discount[cycle], discount[cycle + 1]
                for who, values, ages, weight in (
                    (people, amount.ongoing, rows, opening[cycle] * now),
                    (after, amount.ongoing, rows, closing[cycle] * then),
                    (people, amount.extra, rows, one_off[cycle] * now),
                    (stayers, amount.same_cycle, rows, closing[cycle] * then),
                    (arrived, amount.on_entry, rows, one_off[cycle] * now),
                    (people, from_moves[place], moving.rows[cycle], one_off[cycle + 1] * then),
                ):
                    if who is not None and values is not None and weight:
                        total = np.einsum("cgid,cgid->gd", who, _for_cohorts(values, ages))
                        totals.by_cycle[place, cycle, :, draws] += weight * total
            people = after
        self._record(people, frame.cycles, draws, totals)

    def _starting(self, draws: slice) -> np.ndarray:
        return self.plan.start.at(0, draws, draws.stop - draws.start, self.tunnels, self.frame)

    def _joining(self, cycle: int, draws: slice) -> np.ndarray:
        assert self.plan.entrants
        return self.plan.entrants.at(
            cycle, draws, draws.stop - draws.start, self.tunnels, self.frame
        )

    def _moved(self, people: np.ndarray, matrix: np.ndarray, cycle: int) -> np.ndarray:
        return np.einsum("cgid,cgijd->cgjd", people, matrix)

    def _stayed(self, people: np.ndarray, staying: np.ndarray, cycle: int) -> np.ndarray:
        return people * staying

    def _record(self, people: np.ndarray, time: int, draws: slice, totals: Totals) -> None:
        by_state = self.tunnels.collapse(people)
        by_state.sum(axis=0, out=totals.trace[time, ..., draws])
        if self.plan.age_groups:
            group = locate(self.plan.age_groups, self.frame.ages(time))
            for place in np.unique(group[group >= 0]):
                totals.trace_by_age[time, place, ..., draws] = by_state[group == place].sum(axis=0)


def _for_cohorts(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(table) == 1:
        return table
    return table[rows[0] : rows[0] + 1] if len(rows) == 1 else table[rows]
