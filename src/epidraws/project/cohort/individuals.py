"""A Markov projection, run as individuals.

The kernel tallies who is where. The cohort engine then values those tallies in place of its own
expected numbers, so that the two cannot differ in their corrections, discounting or amounts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epidraws.core.errors import InputError, require_whole
from epidraws.project.cohort.engine import Engine, Plan, Totals
from epidraws.project.cohort.setup import Setup
from epidraws.project.simulation.streams import branch, draw_key, jit, uniform
from epidraws.project.simulation.workers import Tallies, Workers, batch_edges, tally_array

ARRIVED, AFTER, STAYED = range(3)
_VALUES_A_STEP = 8_000_000
_MAX_VALUES_A_DRAW = 50_000_000


@jit
def _walk(
    seed: int,
    draw: int,
    first: int,
    last: int,
    arrivals: np.ndarray,
    matrices: np.ndarray,
    onward: np.ndarray,
    tally: np.ndarray,
) -> None:
    """`arrivals` and `matrices` are cumulative. Arrival 0 is the start, and k + 1 is cycle k."""
    cycles, cohorts, strata, states, _ = matrices.shape
    for person in range(first, last):
        key = branch(draw_key(seed, draw), person)
        for stratum in range(strata):
            everyone = arrivals[stratum, -1]
            if everyone == 0:
                continue
            cell = np.searchsorted(arrivals[stratum], uniform(key, cycles) * everyone)
            arrival, cohort, state = (
                cell // (cohorts * states),
                cell // states % cohorts,
                cell % states,
            )
            tally[ARRIVED, arrival, cohort, stratum, state] += 1
            for cycle in range(max(arrival - 1, 0), cycles):
                chance = uniform(key, cycle) * matrices[cycle, cohort, stratum, state, states - 1]
                target = 0
                while matrices[cycle, cohort, stratum, state, target] < chance:
                    target += 1
                tally[AFTER, cycle, cohort, stratum, target] += 1
                tally[STAYED, cycle, cohort, stratum, state] += target == onward[state]
                state = target


@dataclass(frozen=True)
class _Job:
    seed: int
    first_draw: int
    edges: np.ndarray
    arrivals: np.ndarray
    matrices: np.ndarray
    onward: np.ndarray

    def empty(self, units: int) -> np.ndarray:
        cycles, *cell = self.matrices.shape[1:-1]
        return tally_array(units, 3, cycles + 1, *cell)

    def __call__(self, units: range, people: range) -> Tallies:
        tally = self.empty(len(units))
        for place, unit in enumerate(units):
            draw, batch = divmod(unit, len(self.edges) - 1)
            first, end = self.edges[batch : batch + 2]
            chosen = (first + people.start, min(first + people.stop, end))
            own = (self.arrivals[draw], self.matrices[draw], self.onward, tally[place])
            _walk(self.seed, self.first_draw + draw, *chosen, *own)
        return {"flows": (slice(units.start, units.stop), tally)}


class _Tallied(Engine):
    """`flows` are (kind, time, cohort, stratum, state, draw), in people."""

    flows: np.ndarray

    def _starting(self, draws: slice) -> np.ndarray:
        return self.flows[ARRIVED, 0, : len(self.frame.ages(0))]

    def _joining(self, cycle: int, draws: slice) -> np.ndarray:
        return self.flows[ARRIVED, cycle + 1, : len(self.frame.ages(cycle))]

    def _moved(self, people: np.ndarray, matrix: np.ndarray, cycle: int) -> np.ndarray:
        return self.flows[AFTER, cycle, : len(people)]

    def _stayed(self, people: np.ndarray, staying: np.ndarray, cycle: int) -> np.ndarray:
        return self.flows[STAYED, cycle, : len(people)]


def _laid_out(plan: Plan, draws: slice) -> tuple[np.ndarray, np.ndarray]:
    engine = Engine(plan)
    frame, states, width = engine.frame, len(engine.tunnels), draws.stop - draws.start
    cell = (len(frame.cohort_ages), frame.stratum_count, states)
    arrivals = np.zeros((frame.cycles + 1, *cell, width))
    matrices = np.zeros((frame.cycles, *cell, states, width))
    arrivals[0, : len(frame.ages(0))] = engine._starting(draws)
    for cycle in range(frame.cycles):
        if cycle in engine.matrix_periods:
            period = engine.matrix_periods[cycle]
            matrix = plan.matrices.step(period.ages, cycle, draws).matrix
        rows = period.rows[cycle]
        matrices[cycle, : len(rows)] = matrix[rows]
        if plan.entrants:
            arrivals[cycle + 1, : len(rows)] = engine._joining(cycle, draws)
    by_stratum = arrivals.transpose(4, 2, 0, 1, 3).reshape(width, frame.stratum_count, -1)
    return by_stratum.cumsum(axis=-1), np.ascontiguousarray(np.moveaxis(matrices, -1, 0)).cumsum(
        axis=-1
    )


def totals_by_batch(
    setup: Setup, people: int, seed: int, **sharing: Any
) -> tuple[list[Totals], np.ndarray]:
    require_whole("size", people, 2, 10**10)
    plan = setup.plan()
    engine, frame = _Tallied(plan), setup.frame
    draws, edges = len(frame.draws), batch_edges(len(frame.draws), people)
    sizes, states = np.diff(edges), len(engine.tunnels)
    a_draw = (
        frame.cycles
        * len(frame.cohort_ages)
        * frame.stratum_count
        * states
        * max(states, 3 * len(sizes))
    )
    if a_draw > _MAX_VALUES_A_DRAW:
        raise InputError(f"A draw needs {a_draw:,} values; the limit is {_MAX_VALUES_A_DRAW:,}.")
    totals: list[Totals] = [engine.empty_totals() for _ in sizes]
    with Workers(draws * people * frame.stratum_count, **sharing) as pool:
        for first in range(0, draws, width := max(1, _VALUES_A_STEP // a_draw)):
            own = slice(first, min(first + width, draws))
            job = _Job(seed, first, edges, *_laid_out(plan, own), np.array(engine.tunnels.onward))
            flows = job.empty(len(job.matrices) * len(sizes))
            each = frame.stratum_count * sizes.mean() / sizes.max()
            pool.add(job, {"flows": flows}, len(flows), int(sizes.max()), each)
            everyone = job.arrivals[..., -1].T[:, None]
            for batch, size in enumerate(sizes):
                engine.flows = np.moveaxis(flows[batch :: len(sizes)], 0, -1) * (everyone / size)
                engine.run_draws(own, totals[batch])
    return totals, sizes
