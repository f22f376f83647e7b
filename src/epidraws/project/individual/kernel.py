"""Patients' lifetimes under a system of risk equations, year by year.

Each equation's linear predictor is kept up to date as its terms change. An event happens if its
log hazard, or log odds, passes a random threshold, which a table settles nearly every time.
"""

from typing import Any, NamedTuple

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
from epidraws.project.individual.streams import branch, draw_key, jit, uniform

WEIBULL, GOMPERTZ, LOGISTIC = range(3)
AGE, DURATION, YEAR = range(3)
NEVER = 1_000_000
NUMBERS_A_YEAR = 128
_BITS = 10
with np.errstate(divide="ignore"):
    _FLOOR = np.arange(2**_BITS) / 2**_BITS
    # The lowest threshold, as a log hazard, of the numbers that start with these bits. A log odds
    # is never lower.
    _LOWEST = np.log(-np.log1p(-_FLOOR))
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


@jit
def _log_baselines(layout: Layout, coefficients: np.ndarray, baselines: np.ndarray) -> None:
    """The log of each year's rise in the cumulative baseline hazard; 0 for a logistic equation."""
    for event in range(layout.events):
        shape = coefficients[layout.shape[event]]
        for time in range(len(baselines)):
            if layout.form[event] == WEIBULL:
                baselines[time, event] = np.log((time + 1.0) ** shape - (time + 0.0) ** shape)
            elif layout.form[event] == GOMPERTZ and shape != 0:
                baselines[time, event] = shape * time + np.log(np.expm1(shape) / shape)
            else:
                baselines[time, event] = 0.0


@jit
def _value(
    run: Run, draw: int, strategy: int, onset: Any, died: int, end: int, so_far: Any, out: Any
) -> None:
    """A lifetime's outcomes. A history counts from the start of the year of its event."""
    whole, histories = min(died, end), len(onset)
    draw = min(draw, len(run.yearly) - 1)
    for outcome in range(len(out)):
        total = run.once[draw, strategy, outcome, histories + 1]
        lived = so_far[outcome, whole]
        if died < end:
            lived += run.death_year_credit * run.discounts[outcome, died]
            total += run.once[draw, strategy, outcome, histories] * run.discounts[outcome, died]
        total += run.yearly[draw, strategy, outcome, histories] * lived
        treated = min(lived, so_far[outcome, min(run.treated[strategy], end)])
        total += run.yearly[draw, strategy, outcome, histories + 1] * treated
        for history in range(histories):
            year = onset[history]
            if year != NEVER:
                since = lived - so_far[outcome, max(year, 0)]
                total += run.yearly[draw, strategy, outcome, history] * since
                if year >= 0:
                    total += (
                        run.once[draw, strategy, outcome, history] * run.discounts[outcome, year]
                    )
        out[outcome] = total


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
    (piece_from, piece_slot, piece_kind, piece_centre, piece_factor) = layout[:5]
    (use_from, use_equation, use_coefficient, stale_from, stale_term) = layout[5:10]
    form, since, needs, member_of = layout.form, layout.since, layout.needs, layout.member_of
    rule, every, shifts = layout.path_rule, layout.path_every, run.shifts
    events, histories, paths = layout.events, layout.histories, len(every)
    state, values = np.empty(run.start.shape[1]), np.empty(len(piece_from) - 1)
    predictor, weights = np.empty(len(form)), np.empty(len(use_equation))
    untreated, year_before = np.empty(paths), np.empty(paths)
    onset, order = np.empty(histories, np.int64), np.empty(events, np.int64)
    outcomes = np.empty(len(run.discounts))
    so_far = np.zeros((len(outcomes), run.discounts.shape[1] + 1))
    for outcome in range(len(outcomes)):
        so_far[outcome, 1:] = np.cumsum(run.discounts[outcome])
    longest = max(
        run.start[first_patient : first_patient + len(own_totals), DURATION].max(),
        -run.onset[first_patient : first_patient + len(own_totals)].min(),
    )
    baselines = np.empty((int(longest) + so_far.shape[1], events))

    def refresh(moment: int) -> None:
        for place in range(stale_from[moment], stale_from[moment + 1]):
            term, value = stale_term[place], 1.0
            for piece in range(piece_from[term], piece_from[term + _u(1)]):
                own = (state[piece_slot[piece]] - piece_centre[piece]) * piece_factor[piece]
                if piece_kind[piece] == LOG:
                    # An age at an event that has not happened is 0, and the term is then unused.
                    own = np.log(own) if own > 0 else 0.0
                elif piece_kind[piece] == EQUALS:
                    own = 1.0 * (own == 0)
                value *= own
            change = value - values[term]
            if change != 0:
                values[term] = value
                for use in range(use_from[term], use_from[term + _u(1)]):
                    predictor[use_equation[use]] += weights[use] * change

    def happens(event: int, key: Any, year: int, clock: int) -> bool:
        time = clock if since[_u(event)] < 0 else max(year - onset[_u(since[_u(event)])], 0)
        risk = predictor[_u(event)] + baselines[_u(time), _u(event)]
        number = year * NUMBERS_A_YEAR + event
        if risk <= _LOWEST[branch(key, number) >> _u(64 - _BITS)]:
            return False
        for slot in range(len(state)):
            if needs[event, slot] != 0 and (needs[event, slot] > 0) != (state[slot] != 0):
                return False
        chance = uniform(key, number)
        odds = chance / (1 - chance) if form[event] == LOGISTIC else -np.log1p(-chance)
        return risk > np.log(odds)

    batches = len(run.batch_edges) - 1
    for unit in range(len(totals)):
        draw, batch = divmod(first_unit + unit, batches)
        coefficients = run.coefficients[min(draw, len(run.coefficients) - 1)]
        shift_row = min(draw, len(shifts) - 1)
        weights[:] = coefficients[use_coefficient]
        intercepts = coefficients[layout.intercept]
        _log_baselines(layout, coefficients, baselines)
        replicates = run.batch_edges[batch + 1] - run.batch_edges[batch]
        for row in range(len(own_totals)):
            patient = first_patient + row
            patient_key, end = branch(draw_key(run.seed, draw), patient), run.horizon[patient]
            for lifetime in range(replicates * len(run.treated)):
                replicate, strategy = divmod(lifetime, len(run.treated))
                key = branch(patient_key, run.batch_edges[batch] + replicate)
                for slot in range(len(state)):
                    state[slot] = run.start[patient, slot]
                for history in range(histories):
                    onset[history] = run.onset[patient, history]
                for equation in range(len(predictor)):
                    predictor[equation] = intercepts[equation]
                for path in range(paths):
                    untreated[path] = year_before[path] = state[layout.path_slot + 3 * path]
                values[:] = 0.0
                refresh(AT_START)
                died, eventful, treated = NEVER, False, run.treated[strategy]
                for year in range(end):
                    if year:
                        state[AGE] += 1
                        state[DURATION] += 1
                        state[YEAR] += 1
                        for path in range(paths):
                            slot = layout.path_slot + 3 * path
                            state[_u(slot + 1)] = untreated[path]
                            state[_u(slot + 2)] = (state[_u(slot)] + year_before[path]) / 2
                            year_before[path] = state[_u(slot)]
                        if eventful:
                            for slot in range(layout.history_slot, len(state), 4):
                                state[slot + 1], state[slot + 2] = 0.0, state[slot]
                            refresh(AFTER_EVENTS)
                        refresh(EACH_YEAR)
                    clock = int(state[DURATION])
                    for path in range(paths):
                        if year and (every[path] == 1 or clock % every[path] == 0):
                            own = predictor[_u(events + path)]
                            if form[_u(events + path)] == LOGISTIC:
                                chance = uniform(key, year * NUMBERS_A_YEAR + events + path)
                                untreated[path] = 1.0 * (chance * (1 + np.exp(-own)) < 1)
                            else:
                                own = rule[path, 0] + rule[path, 1] * own
                                untreated[path] = min(max(own, rule[path, 2]), rule[path, 3])
                        own = untreated[path]
                        if year < treated:
                            own += shifts[shift_row, strategy, path]
                            own = min(max(own, rule[path, 2]), rule[path, 3])
                        state[_u(layout.path_slot + 3 * path)] = own
                    refresh(AFTER_PATHS)

                    # If nothing happens in the year's opening state, no order can change that.
                    eventful = False
                    for event in range(events):
                        if happens(event, key, year, clock):
                            eventful = True
                            break
                    if not eventful:
                        continue
                    for place in range(events):
                        order[place] = place
                        if place < layout.shuffled:
                            chance = uniform(key, (year + 1) * NUMBERS_A_YEAR - 1 - place)
                            other = int(chance * (place + 1))
                            order[place], order[other] = order[other], place
                    for place in range(events):
                        event = order[place]
                        if happens(event, key, year, clock):
                            for history in range(histories):
                                if member_of[event, history] and onset[history] == NEVER:
                                    onset[history], slot = year, layout.history_slot + 4 * history
                                    state[slot] = state[slot + 1] = 1.0
                                    state[slot + 3] = state[AGE]
                            if layout.fatal[event]:
                                died = year
                                break
                            refresh(AFTER_EVENTS)
                    if died != NEVER:
                        break

                _value(run, draw, strategy, onset, died, end, so_far, outcomes)
                group = run.group[patient]
                for outcome, amount in enumerate(outcomes):
                    whole = round(amount * run.scales[0, outcome])
                    totals[unit, group, strategy, outcome] += whole
                    own_totals[row, strategy, 0, outcome] += whole
                    own_totals[row, strategy, 1, outcome] += round(
                        amount**2 * run.scales[1, outcome]
                    )
                for history in range(histories + 1):
                    year = onset[history] if history < histories else died
                    if 0 <= year < end:
                        counts[unit, group, strategy, history, year] += 1
                        own_counts[row, strategy, history, min(year, own_counts.shape[3] - 1)] += 1
