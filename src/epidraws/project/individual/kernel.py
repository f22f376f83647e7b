"""Patients' lifetimes under a system of risk equations, year by year.

A few hundred lifetimes run side by side in lanes, so that the inner loops vectorise. Each linear
predictor is kept up to date as its terms change. An event happens if its log hazard, or its log
odds, passes a random threshold, which a cheap bound settles nearly every time.
"""

from typing import Any

import numpy as np

from epidraws.project.individual.equations import (
    AFTER_EVENTS,
    AFTER_PATHS,
    AT_START,
    EACH_YEAR,
    EQUALS,
    LOG,
    Layout,
)
from epidraws.project.individual.lanes import (
    AGE,
    CLOCK,
    DIED,
    DURATION,
    EVENTFUL,
    LANES,
    NEVER,
    STRATEGY,
    YEAR,
    Lanes,
    Run,
    enter,
    leave,
    new_lanes,
)
from epidraws.project.simulation.streams import jit, lean, uniform

WEIBULL, GOMPERTZ, LOGISTIC = range(3)
NUMBERS_A_YEAR = 128
_LOG_2 = np.log(2)
# numba compiles a function again for each plain constant that it is given.
_ZERO = np.int64(0)
_u = np.uint64


@jit
def _log_baselines(layout: Layout, coefficients: np.ndarray, baselines: np.ndarray) -> None:
    """The log of each year's rise in the cumulative baseline hazard; 0 for a logistic equation."""
    for event in range(layout.events):
        shape = coefficients[layout.shape[event]]
        for time in range(baselines.shape[1]):
            if layout.form[event] == WEIBULL:
                baselines[event, time] = np.log((time + 1.0) ** shape - (time + 0.0) ** shape)
            elif layout.form[event] == GOMPERTZ and shape != 0:
                baselines[event, time] = shape * time + np.log(np.expm1(shape) / shape)
            else:
                baselines[event, time] = 0.0


@lean
def _refresh(
    layout: Layout, weights: Any, lanes: Lanes, moment: int, first: int, last: int
) -> None:
    """Work out the terms that have gone stale, and add their changes to the predictors."""
    state, terms, predictor, new = lanes.state, lanes.terms, lanes.predictor, lanes.scratch
    low, high = _u(first), _u(last)
    for place in range(layout.stale_from[moment], layout.stale_from[moment + 1]):
        term = layout.stale_term[place]
        for lane in range(low, high):
            new[lane] = 1.0
        for piece in range(layout.piece_from[term], layout.piece_from[term + _u(1)]):
            slot, centre, factor = (
                layout.piece_slot[piece],
                layout.piece_centre[piece],
                layout.piece_factor[piece],
            )
            if layout.piece_kind[piece] == LOG:
                # The age at an event that has not happened is 0, and its term is then unused.
                own, logged = 0.0, 0.0
                for lane in range(low, high):
                    if state[slot, lane] != own:
                        own = state[slot, lane]
                        logged = np.log(own * factor) if own > 0 else 0.0
                    new[lane] *= logged
            elif layout.piece_kind[piece] == EQUALS:
                for lane in range(low, high):
                    new[lane] *= state[slot, lane] == centre
            else:
                for lane in range(low, high):
                    new[lane] *= (state[slot, lane] - centre) * factor
        for lane in range(low, high):
            terms[term, lane], new[lane] = new[lane], new[lane] - terms[term, lane]
        for use in range(layout.use_from[term], layout.use_from[term + _u(1)]):
            equation, weight = layout.use_equation[use], weights[use]
            for lane in range(low, high):
                predictor[equation, lane] += weight * new[lane]


@lean
def _grow_older(layout: Layout, weights: Any, lanes: Lanes, count: int) -> None:
    state = lanes.state
    for lane in range(_u(count)):
        state[AGE, lane] += 1
        state[DURATION, lane] += 1
        state[YEAR, lane] += 1
        lanes.who[CLOCK, lane] += 1
    for path in range(len(layout.path_every)):
        slot = layout.path_slot + 3 * path
        for lane in range(_u(count)):
            state[slot + 1, lane] = lanes.untreated[path, lane]
            state[slot + 2, lane] = (state[slot, lane] + lanes.year_before[path, lane]) / 2
            lanes.year_before[path, lane] = state[slot, lane]
    for lane in range(count):
        if lanes.who[EVENTFUL, lane]:
            lanes.who[EVENTFUL, lane] = 0
            for history in range(layout.histories):
                slot = layout.history_slot + 4 * history
                if state[slot + 1, lane]:
                    state[slot + 1, lane], state[slot + 2, lane] = 0.0, 1.0
                    _refresh(layout, weights, lanes, AFTER_EVENTS + history, lane, lane + 1)
    _refresh(layout, weights, lanes, EACH_YEAR, _ZERO, count)


@lean
def _follow_paths(layout: Layout, run: Run, lanes: Lanes, draw: int, year: int, count: int) -> None:
    """A treatment shifts what the event equations see, and leaves the path beneath as it was."""
    draw, who, untreated = min(draw, len(run.shifts) - 1), lanes.who, lanes.untreated
    for path in range(len(layout.path_every)):
        equation, slot, every = (
            layout.events + path,
            layout.path_slot + 3 * path,
            layout.path_every[path],
        )
        centre, scale, low, high = layout.path_rule[path]
        own, predictor, seen = untreated[path, :count], lanes.predictor[equation], lanes.state[slot]
        is_logistic = layout.form[equation] == LOGISTIC
        if year and every == 1 and not is_logistic:
            for lane in range(len(own)):
                own[lane] = min(max(centre + scale * predictor[lane], low), high)
        elif year:
            for lane in range(len(own)):
                if np.uint32(who[CLOCK, lane]) % np.uint32(every):
                    continue
                if is_logistic:
                    chance = uniform(lanes.key[lane], year * NUMBERS_A_YEAR + equation)
                    own[lane] = chance * (1 + np.exp(-predictor[lane])) < 1
                else:
                    own[lane] = min(max(centre + scale * predictor[lane], low), high)
        for lane in range(len(own)):
            seen[lane] = own[lane]
        for strategy in range(len(run.treated)):
            shift = run.shifts[draw, strategy, path]
            if shift != 0 and year < run.treated[strategy]:
                for lane in range(len(own)):
                    if who[STRATEGY, lane] == strategy:
                        seen[lane] = min(max(own[lane] + shift, low), high)


@lean
def _below_log(chance: float) -> float:
    """Just under log(chance), from its bits, and so under its threshold as a hazard or as odds."""
    return _LOG_2 * (np.float64(chance).view(np.int64) * 2.0**-52 - 1023.001)


@lean
def _screen(layout: Layout, baselines: Any, lanes: Lanes, year: int, count: int) -> None:
    """Sets a bit of `possible` for each event that could happen in the year's opening state."""
    baseline, possible, clock, keys = (
        lanes.scratch[:count],
        lanes.possible,
        lanes.who[CLOCK],
        lanes.key,
    )
    possible[:count] = 0
    for event in range(layout.events):
        by_time, predictor, since = baselines[event], lanes.predictor[event], layout.since[event]
        if since < 0:
            for lane in range(len(baseline)):
                baseline[lane] = by_time[_u(clock[lane])]
        else:
            for lane in range(len(baseline)):
                baseline[lane] = by_time[_u(max(year - lanes.onset[since, lane], 0))]
        number = year * NUMBERS_A_YEAR + event
        for lane in range(len(baseline)):
            floor = _below_log(uniform(keys[lane], number))
            possible[lane] |= np.int64(predictor[lane] + baseline[lane] > floor) << event


@lean
def _run_events(
    layout: Layout, weights: Any, baselines: Any, lanes: Lanes, year: int, count: int
) -> None:
    state, who, onset, keys, predictor = (
        lanes.state,
        lanes.who,
        lanes.onset,
        lanes.key,
        lanes.predictor,
    )

    def risk_of(event: int, lane: int) -> float:
        since = layout.since[event]
        time = who[CLOCK, lane] if since < 0 else max(year - onset[since, lane], 0)
        return predictor[event, lane] + baselines[event, _u(time)]

    def happens(event: int, lane: Any) -> bool:
        for place in range(layout.needs.shape[1]):
            need = layout.needs[event, place]
            if (need > 0) != (state[abs(need) - 1, lane] != 0):
                return False
        chance = uniform(keys[lane], year * NUMBERS_A_YEAR + event)
        if risk_of(event, lane) <= _below_log(chance):
            return False
        odds = chance / (1 - chance) if layout.form[event] == LOGISTIC else -np.log1p(-chance)
        return risk_of(event, lane) > np.log(odds)

    _screen(layout, baselines, lanes, year, count)
    order = lanes.order
    for lane in range(count):
        possible = lanes.possible[lane]
        if not possible:
            continue
        # If nothing happens in the year's opening state, no order of the equations can change that.
        due = 0
        for event in range(layout.events):
            if possible >> event & 1 and happens(event, lane):
                due |= 1 << event
        if not due:
            continue
        for place in range(layout.events):
            order[place] = place
            if place < layout.shuffled:
                other = int(
                    uniform(keys[lane], (year + 1) * NUMBERS_A_YEAR - 1 - place) * (place + 1)
                )
                order[place], order[other] = order[other], place
        for place in range(layout.events):
            event = order[place]
            if happens(event, lane) if who[EVENTFUL, lane] else due >> event & 1:
                who[EVENTFUL, lane] = 1
                predictor[event, lane] = -np.inf
                for history in range(layout.histories):
                    if layout.member_of[event, history] and onset[history, lane] == NEVER:
                        onset[history, lane], slot = year, layout.history_slot + 4 * history
                        state[slot, lane] = state[slot + 1, lane] = 1.0
                        state[slot + 3, lane] = state[AGE, lane]
                        if not layout.fatal[event]:
                            _refresh(layout, weights, lanes, AFTER_EVENTS + history, lane, lane + 1)
                if layout.fatal[event]:
                    who[DIED, lane] = year
                    break


@jit
def simulate(
    layout: Layout,
    run: Run,
    first_unit: int,
    first_patient: int,
    totals: np.ndarray,
    counts: np.ndarray,
    own_totals: np.ndarray,
    own_counts: np.ndarray,
) -> None:
    """Adds to four tallies, whose first axes give the numbers of units and of patients.

    Args:
        totals: As (unit, group, strategy, outcome).
        counts: New events, and last of all deaths, as (unit, group, strategy, history, year).
        own_totals: Outcomes and their squares, as (patient, strategy, power, outcome).
        own_counts: As (patient, strategy, history, year), with all years or one for their sum.
    """
    lanes, last_patient = new_lanes(layout, run.start.shape[1]), first_patient + len(own_totals)
    so_far = np.zeros((len(run.discounts), run.discounts.shape[1] + 1))
    for outcome in range(len(so_far)):
        so_far[outcome, 1:] = np.cumsum(run.discounts[outcome])
    # No clock is ahead of the patient's age, or of their duration.
    longest = int(run.start[first_patient:last_patient, :YEAR].max()) + 1
    baselines = np.empty((layout.events, longest + so_far.shape[1]))
    for unit in range(len(totals)):
        draw, batch = divmod(first_unit + unit, len(run.batch_edges) - 1)
        coefficients = run.coefficients[min(draw, len(run.coefficients) - 1)]
        weights, tallies = (
            coefficients[layout.use_coefficient],
            (totals[unit], counts[unit], own_totals, own_counts),
        )
        _log_baselines(layout, coefficients, baselines)
        each = (run.batch_edges[batch + 1] - run.batch_edges[batch]) * len(run.treated)
        for first in range(first_patient * each, last_patient * each, LANES):
            count, year = min(LANES, last_patient * each - first), _ZERO
            enter(layout, run, lanes, first_unit + unit, first, count)
            _refresh(layout, weights, lanes, AT_START, _ZERO, count)
            while count:
                if year:
                    _grow_older(layout, weights, lanes, count)
                _follow_paths(layout, run, lanes, draw, year, count)
                _refresh(layout, weights, lanes, AFTER_PATHS, _ZERO, count)
                _run_events(layout, weights, baselines, lanes, year, count)
                count = leave(run, lanes, draw, year, count, so_far, tallies, first_patient)
                year += 1
