"""Lifetimes that run side by side: how they enter their lanes, and are tallied as they leave."""

from typing import Any, NamedTuple

import numpy as np

from epidraws.project.individual.equations import (
    Layout,
)
from epidraws.project.simulation.streams import branch, draw_key, jit, lean

AGE, DURATION, YEAR = range(3)
PATIENT, STRATEGY, END, DIED, EVENTFUL, CLOCK = range(6)
LANES = 504  # Rows a power of two apart would all fall in the same cache sets.
NEVER = 1_000_000
_u = np.uint64


class Run(NamedTuple):
    """What is simulated. Arrays that start with draws may have one row for all.

    Attributes:
        start: Each patient's variables, as (patient, slot).
        onset: The year of each earlier event, negative, or NEVER, as (patient, history).
        shifts: As (draw, strategy, path). `treated` gives each strategy's years of treatment.
        yearly: Amounts a year, as (draw, strategy, outcome, history); then alive, and treated.
        once: Amounts for each event, as (draw, strategy, outcome, history); then death, and start.
        discounts: As (outcome, year), for the middle of the year.
        scales: What makes an outcome, and its square, an integer.
    """

    seed: int
    batch_edges: np.ndarray
    start: np.ndarray
    onset: np.ndarray
    group: np.ndarray
    horizon: np.ndarray
    coefficients: np.ndarray
    shifts: np.ndarray
    treated: np.ndarray
    yearly: np.ndarray
    once: np.ndarray
    discounts: np.ndarray
    death_year_credit: float
    scales: np.ndarray


class Lanes(NamedTuple):
    """The lifetimes under way, along the last axis. The rest are rows of `reals` or `integers`."""

    reals: np.ndarray
    integers: np.ndarray
    state: np.ndarray
    terms: np.ndarray
    predictor: np.ndarray
    untreated: np.ndarray
    year_before: np.ndarray
    who: np.ndarray
    onset: np.ndarray
    key: np.ndarray
    scratch: np.ndarray
    possible: np.ndarray
    order: np.ndarray


@jit
def new_lanes(layout: Layout, slots: int) -> Lanes:
    paths = len(layout.path_every)
    ends = np.cumsum(np.array([slots, len(layout.piece_from) - 1, len(layout.form), paths, paths]))
    reals, integers = (
        np.zeros((ends[-1], LANES)),
        np.zeros((CLOCK + 1 + layout.histories, LANES), np.int64),
    )
    return Lanes(
        reals,
        integers,
        reals[: ends[0]],
        reals[ends[0] : ends[1]],
        reals[ends[1] : ends[2]],
        reals[ends[2] : ends[3]],
        reals[ends[3] :],
        integers[: CLOCK + 1],
        integers[CLOCK + 1 :],
        np.zeros(LANES, np.uint64),
        np.zeros(LANES),
        np.zeros(LANES, np.int64),
        np.zeros(layout.events, np.int64),
    )


@lean
def enter(layout: Layout, run: Run, lanes: Lanes, unit: int, first: int, count: int) -> None:
    """Fill the lanes with a unit's lifetimes, numbered by patient, replicate and strategy."""
    draw, batch = divmod(unit, len(run.batch_edges) - 1)
    replicates, who = run.batch_edges[batch + 1] - run.batch_edges[batch], lanes.who
    for lane in range(count):
        pair, strategy = divmod(first + lane, len(run.treated))
        patient, replicate = divmod(pair, replicates)
        patient_key = branch(draw_key(run.seed, draw), patient)
        lanes.key[lane] = branch(patient_key, run.batch_edges[batch] + replicate)
        who[PATIENT, lane], who[STRATEGY, lane], who[END, lane] = (
            patient,
            strategy,
            run.horizon[patient],
        )
        who[DIED, lane], who[EVENTFUL, lane] = NEVER, 0
    for slot in range(len(lanes.state)):
        for lane in range(count):
            lanes.state[slot, lane] = run.start[_u(who[PATIENT, lane]), slot]
    for history in range(layout.histories):
        for lane in range(count):
            lanes.onset[history, lane] = run.onset[_u(who[PATIENT, lane]), history]
    lanes.terms[:, :count] = 0.0
    for equation in range(len(layout.form)):
        row = min(draw, len(run.coefficients) - 1)
        lanes.predictor[equation, :count] = run.coefficients[row, layout.intercept[equation]]
    for lane in range(count):
        who[CLOCK, lane] = lanes.state[DURATION, lane]
        for path in range(len(layout.path_every)):
            own = lanes.state[layout.path_slot + 3 * path, lane]
            lanes.untreated[path, lane] = lanes.year_before[path, lane] = own


@lean
def leave(
    run: Run,
    lanes: Lanes,
    draw: int,
    year: int,
    count: int,
    so_far: Any,
    tallies: Any,
    first_patient: int,
) -> int:
    """Tally the lifetimes that end this year, and close up the lanes. Gives the number left.

    A history counts from the start of the year of its event.
    """
    totals, counts, own_totals, own_counts = tallies
    who, onset, yearly, once, discounts = (
        lanes.who,
        lanes.onset,
        run.yearly,
        run.once,
        run.discounts,
    )
    histories, draw = len(onset), min(draw, len(yearly) - 1)
    for lane in range(count - 1, -1, -1):
        died = who[DIED, lane] == year
        if not died and who[END, lane] > year + 1:
            continue
        strategy, group, row = (
            who[STRATEGY, lane],
            run.group[who[PATIENT, lane]],
            who[PATIENT, lane] - first_patient,
        )
        for outcome in range(len(discounts)):
            lived = (
                so_far[outcome, year]
                + (run.death_year_credit if died else 1) * discounts[outcome, year]
            )
            treated = min(lived, so_far[outcome, min(run.treated[strategy], year + 1)])
            total = (
                yearly[draw, strategy, outcome, histories] * lived
                + yearly[draw, strategy, outcome, histories + 1] * treated
                + once[draw, strategy, outcome, histories] * discounts[outcome, year] * died
                + once[draw, strategy, outcome, histories + 1]
            )
            for history in range(histories):
                began = onset[history, lane]
                if began != NEVER:
                    total += yearly[draw, strategy, outcome, history] * (
                        lived - so_far[outcome, max(began, 0)]
                    )
                    if began >= 0:
                        total += once[draw, strategy, outcome, history] * discounts[outcome, began]
            totals[group, strategy, outcome] += round(total * run.scales[0, outcome])
            own_totals[row, strategy, 0, outcome] += round(total * run.scales[0, outcome])
            own_totals[row, strategy, 1, outcome] += round(total**2 * run.scales[1, outcome])
        for history in range(histories + 1):
            began = onset[history, lane] if history < histories else who[DIED, lane]
            if 0 <= began <= year:
                counts[group, strategy, history, began] += 1
                own_counts[row, strategy, history, min(began, own_counts.shape[3] - 1)] += 1
        count -= 1
        lanes.key[lane] = lanes.key[count]
        for place in range(_u(len(lanes.reals))):
            lanes.reals[place, _u(lane)] = lanes.reals[place, _u(count)]
        for place in range(_u(len(lanes.integers))):
            lanes.integers[place, _u(lane)] = lanes.integers[place, _u(count)]
    return count
