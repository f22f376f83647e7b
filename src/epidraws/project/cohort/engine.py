"""The cohort engine: in each cycle, `advance` moves the people and `accrue` charges the outcomes.

People are arrays of (cohort, stratum, tunnel, draw), which is "cgid" to `np.einsum`. The draws are
run in chunks, on a few threads or on a cluster, so that few matrices are in memory at once.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band, find_bands
from epidraws.core.cluster import connected, require_dask_choice, results_in_order, usable_cores
from epidraws.core.errors import InputError
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.arrivals import Arrivals
from epidraws.project.cohort.corrections import CycleWeights
from epidraws.project.cohort.matrices import MatrixBuilder
from epidraws.project.cohort.periods import Period, find_periods, for_cohorts
from epidraws.project.cohort.tunnels import Tunnels
from epidraws.project.cohort.valuation import GriddedOutcome, StateAmounts

MAX_RESULT_VALUES = 500_000_000
MAX_MATRIX_ENTRIES = 10**12
MAX_MATRIX_ENTRIES_A_DRAW = 200_000_000
_VALUES_A_CHUNK = 2_000_000
# Each thread holds a chunk in memory, and they take turns at Python's own work.
_MOST_THREADS = 4
# Matrix exponentials are compiled once they have this many entries in all, or a second's work.
_MANY_ENTRIES = 20_000_000
# A cohort with a matrix of this many entries is moved on its own, so that its matrix is not copied.
_LARGE_MATRIX = 10_000


@dataclass(frozen=True)
class Plan:
    """All that a run needs, checked and on the grid."""

    grid: TimeGrid
    tunnels: Tunnels
    matrices: MatrixBuilder
    start: Arrivals
    entrants: Arrivals | None
    outcomes: Sequence[GriddedOutcome]
    correction: CycleWeights
    correct_one_offs: bool
    age_groups: Sequence[Band]


@dataclass(frozen=True)
class Totals:
    """What a run gives, summed over the cohorts. Its times run from 0 to the horizon.

    Attributes:
        trace: The people at each time, with those who join then: (time, stratum, state, draw).
        entered: Those who join, in the same shape. It has no times if there are no entrants.
        trace_by_age: The trace as (time, age group, stratum, state, draw).
        by_cycle: The discounted amounts, as (outcome, cycle, stratum, draw).
    """

    trace: np.ndarray
    entered: np.ndarray
    trace_by_age: np.ndarray
    by_cycle: np.ndarray

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.trace, self.entered, self.trace_by_age, self.by_cycle]

    def of_draws(self, draws: slice) -> "Totals":
        """A view of these draws' part."""
        return Totals(*(array[..., draws] for array in self.arrays))


class Flows(NamedTuple):
    """The people of one cycle, each as (cohort, stratum, tunnel, draw).

    Attributes:
        arrived: Those of `opening` who are new to the projection. None if nobody can be.
        opening, closing: The occupancy as the cycle starts, and as it ends.
        stayed: Those of `opening` who go on in their tunnel. None if no outcome needs them.
    """

    arrived: np.ndarray | None
    opening: np.ndarray
    closing: np.ndarray
    stayed: np.ndarray | None


class _Transitions(NamedTuple):
    """What the moves do in one period, for each of its ages.

    Attributes:
        probabilities: As (age, stratum, from, to, draw); or None, if forming them would not pay.
        from_moves: For each outcome, what a cycle's moves bring: (age, stratum, tunnel, draw).
    """

    period: Period
    probabilities: np.ndarray | None
    from_moves: list[np.ndarray | None]


class _Valuation(NamedTuple):
    """Each outcome's amounts in one period, for each of its ages."""

    period: Period
    amounts: list[StateAmounts]


class _DiscountedWeights(NamedTuple):
    """One outcome's discount factors, times the weights of the cycle correction.

    Attributes:
        opening, closing: For an ongoing amount at each end of a cycle, as (cycle,).
        one_off: For a one-off amount at each time, as (time,).
    """

    opening: np.ndarray
    closing: np.ndarray
    one_off: np.ndarray


class Engine:
    """Runs a plan on the expected numbers of people.

    A subclass may count the people otherwise, by replacing `starting`, `joining`, `moved` and
    `stayed`. It must then set `_always_forms_matrices`.
    """

    _always_forms_matrices = False

    def __init__(self, plan: Plan) -> None:
        _require_within_limits(plan)
        self.plan = plan
        self.grid = plan.grid
        self.tunnels = plan.tunnels
        # Amounts on moves multiply the matrices, so the two must share their periods.
        on_moves = [amount for outcome in plan.outcomes for amount in outcome.on_moves.values()]
        self.matrix_periods = find_periods([*plan.matrices.inputs, *on_moves], self.grid)
        amounts = [amount for outcome in plan.outcomes for amount in outcome.inputs]
        self._amount_periods = find_periods(amounts, self.grid)
        self._counts_moves = bool(on_moves)
        self._counts_stayers = any(
            outcome.states_with_adjusted_stayers(self.tunnels) for outcome in plan.outcomes
        )
        self._weights = [_discounted_weights(plan, outcome.discount) for outcome in plan.outcomes]
        matrices = sum(len(period.ages) for period in self.matrix_periods.values())
        matrices *= self.grid.stratum_count * len(self.grid.draws)
        self._is_large = matrices * len(self.tunnels) ** 2 > _MANY_ENTRIES

    def run(self, dask: object = False) -> Totals:
        """The totals of every draw. The chunks are the same on any machine, and on `dask`."""
        most_ages = max(len(period.ages) for period in self.matrix_periods.values())
        matrices_a_draw = max(most_ages, len(self.grid.cohort_ages)) * self.grid.stratum_count
        values_a_draw = matrices_a_draw * len(self.tunnels) ** 2
        totals = self.empty_totals()
        chunks = chunks_of_draws(len(self.grid.draws), _VALUES_A_CHUNK // values_a_draw)
        parts = [totals.of_draws(draws) for draws in chunks]
        require_dask_choice(dask)
        if len(chunks) == 1:
            self.run_chunk(chunks[0], totals)
        elif dask:
            with connected(dask) as cluster:
                results = results_in_order(partial(_totals_of_chunk, self), chunks, cluster)
                for part, result in zip(parts, results, strict=True):
                    for place, values in zip(part.arrays, result.arrays, strict=True):
                        place[:] = values
        else:
            with ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as threads:
                list(threads.map(self.run_chunk, chunks, parts))
        return totals

    def empty_totals(self, draws: slice = slice(None)) -> Totals:
        """Arrays for `run_chunk` to fill, for these draws."""
        grid, plan, draw_count = self.grid, self.plan, len(self.grid.draws[draws])
        times = grid.cycles + 1
        people_shape = (grid.stratum_count, self.tunnels.state_count, draw_count)
        return Totals(
            trace=np.empty((times, *people_shape)),
            entered=np.zeros((times if plan.entrants else 0, *people_shape)),
            trace_by_age=np.zeros((times, len(plan.age_groups), *people_shape)),
            by_cycle=np.zeros((len(plan.outcomes), grid.cycles, grid.stratum_count, draw_count)),
        )

    def run_chunk(self, draws: slice, totals: Totals) -> None:
        """Run these draws to the horizon, and fill in `totals`, which are theirs alone."""
        people = self.starting(draws)
        for cycle in range(self.grid.cycles):
            entrants = self.joining(cycle, draws)
            if entrants is not None:
                totals.entered[cycle] = self.tunnels.sum_by_state(entrants.sum(axis=0))
                people = _with_entrants(people, entrants)
            arrived = people if cycle == 0 else entrants
            self._record_trace(people, cycle, totals)

            # Cycle 0 starts a period of each kind, and what is computed holds until the next.
            if cycle in self.matrix_periods:
                transitions = self._transitions_from(cycle, draws)
            if cycle in self._amount_periods:
                valuation = self._valuation_from(cycle, draws)

            flows = self.advance(people, arrived, transitions, cycle, draws)
            self.accrue(flows, transitions, valuation, cycle, totals.by_cycle[:, cycle])
            people = flows.closing
        self._record_trace(people, self.grid.cycles, totals)

    def advance(
        self,
        people: np.ndarray,
        arrived: np.ndarray | None,
        transitions: _Transitions,
        cycle: int,
        draws: slice,
    ) -> Flows:
        """Move the people through one cycle: closing[j] is the sum over i of opening[i] P[i, j].

        `people` are (cohort, stratum, tunnel, draw), and P is (cohort, stratum, from, to, draw).
        Entrants join as a cycle starts, so they are among `people` and are at risk all through it.
        Each cohort takes the matrix for its age at that moment.
        """
        age_rows = transitions.period.age_rows[cycle]
        probabilities = transitions.probabilities
        if probabilities is None:
            closing = self.plan.matrices.move_people(people, cycle, draws, self._is_large)
            return Flows(arrived, people, closing, stayed=None)
        closing = self.moved(people, probabilities, age_rows, cycle)
        stayed = None
        if self._counts_stayers:
            staying = probabilities[:, :, range(len(self.tunnels)), self.tunnels.onward_row]
            stayed = self.stayed(people, for_cohorts(staying, age_rows), cycle)
        return Flows(arrived, people, closing, stayed)

    def accrue(
        self,
        flows: Flows,
        transitions: _Transitions,
        valuation: _Valuation,
        cycle: int,
        totals: np.ndarray,
    ) -> None:
        """Add one cycle's discounted amounts to `totals`, which is (outcome, stratum, draw).

        People and their amounts are (cohort, stratum, tunnel, draw). An ongoing amount belongs to
        the cycle, and is charged on both its opening and its closing occupancy, with the weights of
        the cycle correction. Each end is discounted to its time. One-off amounts are charged in
        full, unless the plan corrects them: a move's as the cycle ends, and others as it starts.
        """
        age_rows = valuation.period.age_rows[cycle]
        for outcome, amounts in enumerate(valuation.amounts):
            total = totals[outcome]
            weights = self._weights[outcome]
            if amounts.ongoing is not None:
                ongoing = for_cohorts(amounts.ongoing, age_rows)
                _charge(total, flows.opening, ongoing, weights.opening[cycle])
                _charge(total, flows.closing, ongoing, weights.closing[cycle])
            if amounts.first_year_extra is not None:
                extra = for_cohorts(amounts.first_year_extra, age_rows)
                _charge(total, flows.opening, extra, weights.one_off[cycle])
            if amounts.stayers_adjustment is not None and flows.stayed is not None:
                adjustment = for_cohorts(amounts.stayers_adjustment, age_rows)
                _charge(total, flows.stayed, adjustment, weights.closing[cycle])
            if amounts.on_entry is not None and flows.arrived is not None:
                on_entry = for_cohorts(amounts.on_entry, age_rows)
                _charge(total, flows.arrived, on_entry, weights.one_off[cycle])
            from_moves = transitions.from_moves[outcome]
            if from_moves is not None:
                from_moves = for_cohorts(from_moves, transitions.period.age_rows[cycle])
                _charge(total, flows.opening, from_moves, weights.one_off[cycle + 1])

    def starting(self, draws: slice) -> np.ndarray:
        """The people at time 0, before any entrants."""
        return self.plan.start.in_cycle(0, draws)

    def joining(self, cycle: int, draws: slice) -> np.ndarray | None:
        """This cycle's entrants, or None if the projection has none."""
        return self.plan.entrants.in_cycle(cycle, draws) if self.plan.entrants else None

    def moved(
        self, people: np.ndarray, by_age: np.ndarray, age_rows: np.ndarray, cycle: int
    ) -> np.ndarray:
        """Where the people are as the cycle ends, from the matrices of each cohort's age."""
        if by_age[0].size < _LARGE_MATRIX:
            return np.asarray(np.einsum("cgid,cgijd->cgjd", people, for_cohorts(by_age, age_rows)))
        closing = np.empty(people.shape)
        for cohort, row in enumerate(age_rows):
            np.einsum("gid,gijd->gjd", people[cohort], by_age[row], out=closing[cohort])
        return closing

    def stayed(self, people: np.ndarray, staying: np.ndarray, cycle: int) -> np.ndarray:
        """Those in each tunnel state who go on to its next, from their probability of `staying`."""
        stayed: np.ndarray = people * staying
        return stayed

    def _transitions_from(self, first_cycle: int, draws: slice) -> _Transitions:
        period = self.matrix_periods[first_cycle]
        if not self._needs_matrices(period):
            return _Transitions(period, None, [None] * len(self.plan.outcomes))
        matrices = self.plan.matrices.in_cycle(
            period.ages, first_cycle, draws, self._counts_moves, self._is_large
        )
        from_moves = [
            outcome.expected_from_moves(
                matrices, self.tunnels, self.grid.cycle_length, period.ages, first_cycle, draws
            )
            for outcome in self.plan.outcomes
        ]
        return _Transitions(period, matrices.probabilities, from_moves)

    def _needs_matrices(self, period: Period) -> bool:
        """An outcome may. Otherwise a matrix costs as much as moving a cohort for each row."""
        if self._always_forms_matrices or self._counts_moves or self._counts_stayers:
            return True
        uses = sum(map(len, period.age_rows.values()))
        is_cheaper = len(period.ages) * len(self.tunnels) <= 2 * uses
        return is_cheaper or not self.plan.matrices.can_move_people

    def _valuation_from(self, first_cycle: int, draws: slice) -> _Valuation:
        period = self._amount_periods[first_cycle]
        cycle_length = self.grid.cycle_length
        amounts = [
            outcome.state_amounts(self.tunnels, cycle_length, period.ages, first_cycle, draws)
            for outcome in self.plan.outcomes
        ]
        return _Valuation(period, amounts)

    def _record_trace(self, people: np.ndarray, time: int, totals: Totals) -> None:
        """Sum the people over their tunnels and cohorts, and over each age group's cohorts."""
        by_state = self.tunnels.sum_by_state(people)
        by_state.sum(axis=0, out=totals.trace[time])
        if self.plan.age_groups:
            cohort_groups = find_bands(self.plan.age_groups, self.grid.ages(time))
            for group in np.unique(cohort_groups[cohort_groups >= 0]):
                in_group = by_state[cohort_groups == group]
                totals.trace_by_age[time, group] = in_group.sum(axis=0)


def _totals_of_chunk(engine: Engine, draws: slice) -> Totals:
    totals = engine.empty_totals(draws)
    engine.run_chunk(draws, totals)
    return totals


def chunks_of_draws(draw_count: int, chunk_size: int) -> list[slice]:
    """Consecutive draws, `chunk_size` at a time, and always at least one."""
    chunk_size = max(1, chunk_size)
    firsts = range(0, draw_count, chunk_size)
    return [slice(first, min(first + chunk_size, draw_count)) for first in firsts]


def _with_entrants(people: np.ndarray, entrants: np.ndarray) -> np.ndarray:
    """Their sum. The entrants may bring new cohorts, which come last."""
    everyone = entrants.copy()
    everyone[: len(people)] += people
    return everyone


def _charge(total: np.ndarray, people: np.ndarray, amounts: np.ndarray, weight: float) -> None:
    """Add `weight` times the people's amounts, over all cohorts and tunnels, to (stratum, draw)."""
    if weight:
        total += weight * np.einsum("cgid,cgid->gd", people, amounts)


def _discounted_weights(plan: Plan, discount: float) -> _DiscountedWeights:
    """An amount at t years is divided by (1 + discount)^t."""
    factors = (1 + discount) ** (-plan.grid.cycle_length * np.arange(plan.grid.cycles + 1))
    return _DiscountedWeights(
        opening=plan.correction.opening * factors[:-1],
        closing=plan.correction.closing * factors[1:],
        one_off=plan.correction.by_time() * factors if plan.correct_one_offs else factors,
    )


def _require_within_limits(plan: Plan) -> None:
    """Refuse a projection whose results, work or matrices would be too large."""

    def require(needed: int, what: str, limit: int) -> None:
        if needed > limit:
            raise InputError(
                f"The projection needs {needed:,} {what}; the limit is {limit:,}. Use fewer "
                "draws, strata or cycles."
            )

    grid = plan.grid
    traces = 1 + len(plan.age_groups)
    if plan.entrants:
        traces += 1
    series = traces * plan.tunnels.state_count + len(plan.outcomes)
    result_values = series * (grid.cycles + 1) * grid.stratum_count * len(grid.draws)
    entries_a_draw = len(grid.cohort_ages) * grid.stratum_count * len(plan.tunnels) ** 2
    entries = entries_a_draw * grid.cycles * len(grid.draws)
    require(result_values, "results", MAX_RESULT_VALUES)
    require(entries, "matrix entries in all", MAX_MATRIX_ENTRIES)
    require(entries_a_draw, "matrix entries a draw", MAX_MATRIX_ENTRIES_A_DRAW)
