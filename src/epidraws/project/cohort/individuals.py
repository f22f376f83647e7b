"""A Markov projection, run as individuals: a microsimulation of the same model.

The kernel tallies who is where. The cohort engine then values those tallies in place of its
expected numbers, so that the two cannot differ in their corrections, discounting or amounts.

Each draw's people are split into batches, whose spread gives the Monte Carlo error. An "arrival"
is a way into the projection: arrival 0 is the start, and arrival k + 1 is cycle k's entrants.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import InputError, require_whole_number
from epidraws.project.cohort.engine import Engine, Plan, Totals, chunks_of_draws
from epidraws.project.cohort.planning import plan_of
from epidraws.project.cohort.setup import Setup
from epidraws.project.simulation.streams import child_key, draw_key, jit, uniform
from epidraws.project.simulation.workers import Tallies, Workers, batch_edges, tally_array

# Tallies are (kind, time, cohort, stratum, tunnel), and are of these kinds.
_ARRIVED = 0  # Those who come in. Their axis of time is the arrival.
_CLOSING = 1  # Those who end each cycle in a tunnel state.
_STAYED = 2  # Those who start each cycle in a tunnel state, and go on to its next.
_KINDS = 3

_MAX_PEOPLE = 10**10
_MAX_VALUES_A_DRAW = 50_000_000
_VALUES_A_CHUNK = 8_000_000


class Batches(NamedTuple):
    """Each batch's estimate of the projection's totals, and its number of people in a stratum."""

    totals: list[Totals]
    sizes: np.ndarray


def simulate_batches(
    setup: Setup,
    size: int,
    seed: int,
    *,
    workers: int | None,
    chunk: int | None,
    dask: Any,
    progress: bool,
) -> Batches:
    """Follow `size` people in each stratum and draw. The keywords say how the work is shared."""
    require_whole_number("size", size, 2, _MAX_PEOPLE)
    plan = plan_of(setup)
    grid = plan.grid
    expected_engine = Engine(plan)
    tallied_engine = _TalliedEngine(plan)
    edges = batch_edges(len(grid.draws), size)
    sizes = np.diff(edges)
    draws_a_chunk = _VALUES_A_CHUNK // _checked_values_a_draw(plan, len(sizes))
    totals = [tallied_engine.empty_totals() for _ in sizes]

    lifetimes = len(grid.draws) * size * grid.stratum_count
    # The pool counts the largest batch's people in every batch, so each stands for a little less.
    lifetimes_a_person = grid.stratum_count * sizes.mean() / sizes.max()
    with Workers(lifetimes, workers=workers, dask=dask, chunk=chunk, progress=progress) as pool:
        for draws in chunks_of_draws(len(grid.draws), draws_a_chunk):
            job = _Job(
                seed=seed,
                first_draw=draws.start,
                batch_edges=edges,
                cumulative_arrivals=_cumulative_arrivals(expected_engine, draws),
                cumulative_matrices=_cumulative_matrices(expected_engine, draws),
                onward_rows=np.array(plan.tunnels.onward_row),
            )
            tallies = job.empty_tallies(units=(draws.stop - draws.start) * len(sizes))
            pool.add(job, {"flows": tallies}, len(tallies), int(sizes.max()), lifetimes_a_person)

            # Each batch stands for all who ever arrive, who are (stratum, 1, draw).
            everyone = job.cumulative_arrivals[..., -1].T[:, None]
            for batch, batch_size in enumerate(sizes):
                batch_tallies = np.moveaxis(tallies[batch :: len(sizes)], 0, -1)
                tallied_engine.people = batch_tallies * (everyone / batch_size)
                tallied_engine.run_chunk(draws, totals[batch].of_draws(draws))
    return Batches(totals, sizes)


def _checked_values_a_draw(plan: Plan, batch_count: int) -> int:
    """The size of one draw's matrices or of its tallies, whichever is larger."""
    grid = plan.grid
    rows = grid.cycles * len(grid.cohort_ages) * grid.stratum_count * len(plan.tunnels)
    values = rows * max(len(plan.tunnels), _KINDS * batch_count)
    if values > _MAX_VALUES_A_DRAW:
        raise InputError(f"A draw needs {values:,} values; the limit is {_MAX_VALUES_A_DRAW:,}.")
    return values


def _cumulative_arrivals(engine: Engine, draws: slice) -> np.ndarray:
    """Running sums of all who come in, as (draw, stratum, arrival x cohort x tunnel)."""
    grid = engine.grid
    start = engine.starting(draws)
    arrivals = np.zeros((grid.cycles + 1, len(grid.cohort_ages), *start.shape[1:]))
    arrivals[0, : len(start)] = start
    for cycle in range(grid.cycles):
        entrants = engine.joining(cycle, draws)
        if entrants is not None:
            arrivals[cycle + 1, : len(entrants)] = entrants
    # From (arrival, cohort, stratum, tunnel, draw) to (draw, stratum, arrival, cohort, tunnel).
    by_stratum = arrivals.transpose(4, 2, 0, 1, 3)
    return by_stratum.reshape(*by_stratum.shape[:2], -1).cumsum(axis=-1)


def _cumulative_matrices(engine: Engine, draws: slice) -> np.ndarray:
    """Running sums along each row of probabilities, as (draw, cycle, cohort, stratum, from, to)."""
    grid = engine.grid
    size = len(engine.tunnels)
    draw_count = draws.stop - draws.start
    matrices = np.zeros(
        (grid.cycles, len(grid.cohort_ages), grid.stratum_count, size, size, draw_count)
    )
    for first_cycle, period in engine.matrix_periods.items():
        by_age = engine.plan.matrices.in_cycle(period.ages, first_cycle, draws).probabilities
        for cycle, age_rows in period.age_rows.items():
            matrices[cycle, : len(age_rows)] = by_age[age_rows]
    return np.ascontiguousarray(np.moveaxis(matrices, -1, 0)).cumsum(axis=-1)


@dataclass(frozen=True)
class _Job:
    """A chunk of draws, as a worker gets it. A unit of work is one batch of one draw."""

    seed: int
    first_draw: int
    batch_edges: np.ndarray
    cumulative_arrivals: np.ndarray
    cumulative_matrices: np.ndarray
    onward_rows: np.ndarray

    def empty_tallies(self, units: int) -> np.ndarray:
        """Zeros, as (unit, kind, time, cohort, stratum, tunnel)."""
        _, cycles, cohorts, strata, tunnels, _ = self.cumulative_matrices.shape
        return tally_array(units, _KINDS, cycles + 1, cohorts, strata, tunnels)

    def __call__(self, units: range, people: range) -> Tallies:
        """The tallies of these people, who are numbered within their batch, in each unit."""
        tallies = self.empty_tallies(len(units))
        for unit, unit_tallies in zip(units, tallies, strict=True):
            draw, batch = divmod(unit, len(self.batch_edges) - 1)
            batch_start, batch_stop = self.batch_edges[batch : batch + 2]
            _follow_people(
                self.seed,
                self.first_draw + draw,
                batch_start + people.start,
                min(batch_start + people.stop, batch_stop),
                self.cumulative_arrivals[draw],
                self.cumulative_matrices[draw],
                self.onward_rows,
                unit_tallies,
            )
        return {"flows": (slice(units.start, units.stop), tallies)}


@jit
def _follow_people(
    seed: int,
    draw: int,
    first_person: int,
    stop_person: int,
    cumulative_arrivals: np.ndarray,
    cumulative_matrices: np.ndarray,
    onward_rows: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Tally these people's lives in one draw. Every choice is by inversion of a cumulative sum.

    A person has one uniform number for each cycle, and a last one for their arrival. They use the
    same ones in every stratum, so strategies are compared on common random numbers.
    """
    cycles, cohorts, strata, tunnels, _ = cumulative_matrices.shape
    for person in range(first_person, stop_person):
        key = child_key(draw_key(seed, draw), person)
        for stratum in range(strata):
            everyone = cumulative_arrivals[stratum, -1]
            if everyone == 0:
                continue

            # 1. Choose when, in which cohort and in which tunnel state they come in.
            way_in = np.searchsorted(cumulative_arrivals[stratum], uniform(key, cycles) * everyone)
            arrival = way_in // (cohorts * tunnels)
            cohort = way_in // tunnels % cohorts
            row = way_in % tunnels
            tallies[_ARRIVED, arrival, cohort, stratum, row] += 1

            # 2. Choose where they end each cycle. A row's sum is 1 only to within rounding.
            for cycle in range(max(arrival - 1, 0), cycles):
                row_sum = cumulative_matrices[cycle, cohort, stratum, row, tunnels - 1]
                threshold = uniform(key, cycle) * row_sum
                column = 0
                while cumulative_matrices[cycle, cohort, stratum, row, column] < threshold:
                    column += 1
                tallies[_CLOSING, cycle, cohort, stratum, column] += 1
                if column == onward_rows[row]:
                    tallies[_STAYED, cycle, cohort, stratum, row] += 1
                row = column


class _TalliedEngine(Engine):
    """The engine, with one batch's tallies in place of its expected numbers.

    Attributes:
        people: The tallies scaled to the start, as (kind, time, cohort, stratum, tunnel, draw).
    """

    people: np.ndarray
    _always_forms_matrices = True

    def starting(self, draws: slice) -> np.ndarray:
        return self.people[_ARRIVED, 0, : len(self.grid.ages(0))]

    def joining(self, cycle: int, draws: slice) -> np.ndarray | None:
        if not self.plan.entrants:
            return None
        return self.people[_ARRIVED, cycle + 1, : len(self.grid.ages(cycle))]

    def moved(
        self, people: np.ndarray, by_age: np.ndarray, age_rows: np.ndarray, cycle: int
    ) -> np.ndarray:
        return self.people[_CLOSING, cycle, : len(people)]

    def stayed(self, people: np.ndarray, staying: np.ndarray, cycle: int) -> np.ndarray:
        return self.people[_STAYED, cycle, : len(people)]
