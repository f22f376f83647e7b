"""The compiled steps that decide which events happen in a year.

An event's "log risk" is its linear predictor plus its log baseline. For a Weibull or Gompertz
equation that is the log of the year's cumulative hazard H, and the event has probability
1 - exp(-H). For a logistic one it is the log odds. With u uniform, the event happens if

    log risk > log(-log(1 - u))     for a hazard,
    log risk > log(u / (1 - u))     for odds.

Both thresholds are over log(u). Most events are rare, so a cheap bound on log(u) rules out nearly
all of them with no logarithm taken.
"""

import numpy as np

from epidraws.core.machine_code import Integer
from epidraws.project.individual.equations import (
    AGE,
    AGE_AT_EVENT,
    EVER,
    THIS_YEAR,
    VARIABLES_A_HISTORY,
)
from epidraws.project.individual.layout import AFTER_EVENT, GOMPERTZ, LOGISTIC, WEIBULL, Layout
from epidraws.project.individual.lifetimes import (
    DEATH_YEAR,
    HAD_EVENT,
    WHOLE_DURATION,
    LifetimeBlock,
)
from epidraws.project.individual.predictors import RANDOM_NUMBERS_A_YEAR, update_predictors
from epidraws.project.individual.run import NEVER
from epidraws.project.simulation.streams import jit, jit_no_allocation, uniform, unsigned

_LOG_2 = np.log(2)
# The bias of a 64-bit float's exponent, which is 1023, with a margin for rounding.
_BIAS_AND_MARGIN = 1023.001


@jit
def fill_log_baselines(layout: Layout, coefficients: np.ndarray, log_baselines: np.ndarray) -> None:
    """Fill (event, time) with the log of the rise in the cumulative baseline hazard in that year.

    That hazard is t^shape for a Weibull, and (exp(shape t) - 1) / shape for a Gompertz, which is t
    if the shape is 0. A logistic equation has no baseline, and gets 0.
    """
    for event in range(layout.event_count):
        shape = coefficients[layout.shape[event]]
        for time in range(log_baselines.shape[1]):
            if layout.form[event] == WEIBULL:
                log_baselines[event, time] = np.log((time + 1.0) ** shape - (time + 0.0) ** shape)
            elif layout.form[event] == GOMPERTZ and shape != 0:
                log_baselines[event, time] = shape * time + np.log(np.expm1(shape) / shape)
            else:
                log_baselines[event, time] = 0.0


@jit_no_allocation
def _lower_bound_of_log(number: float) -> float:
    """A little under log(number), from the bits of the float.

    For (1 + m) 2^e, the bits as an integer are 2^52 (1023 + e + m), and m <= log2(1 + m).
    """
    bits = np.float64(number).view(np.int64)
    bound: float = _LOG_2 * (bits * 2.0**-52 - _BIAS_AND_MARGIN)
    return bound


@jit_no_allocation
def _screen_events(
    layout: Layout, log_baselines: np.ndarray, block: LifetimeBlock, year: Integer, alive: int
) -> None:
    """Set a bit of `possible_events` for each event that the bound does not rule out."""
    log_baseline = block.scratch[:alive]
    possible_events = block.possible_events
    duration = block.status[WHOLE_DURATION]
    keys = block.keys
    possible_events[:alive] = 0
    for event in range(layout.event_count):
        by_time = log_baselines[event]
        predictor = block.predictors[event]
        since = layout.since[event]
        # The look-ups have loops to themselves, so that the one after them vectorises.
        if since < 0:
            for life in range(len(log_baseline)):
                log_baseline[life] = by_time[unsigned(duration[life])]
        else:
            for life in range(len(log_baseline)):
                log_baseline[life] = by_time[unsigned(max(year - block.onset[since, life], 0))]
        number = year * RANDOM_NUMBERS_A_YEAR + event
        for life in range(len(log_baseline)):
            bound = _lower_bound_of_log(uniform(keys[life], number))
            is_possible = predictor[life] + log_baseline[life] > bound
            possible_events[life] |= np.int64(is_possible) << event


@jit_no_allocation
def try_events(
    layout: Layout,
    weights: np.ndarray,
    log_baselines: np.ndarray,
    block: LifetimeBlock,
    year: Integer,
    alive: int,
) -> None:
    """Try each event for each lifetime, and record those that happen. A death ends the year."""
    variables = block.variables
    status = block.status
    onset = block.onset
    keys = block.keys
    predictors = block.predictors

    # numba writes these two into the loops that call them.
    def log_risk(event: int, life: int) -> float:
        since = layout.since[event]
        time = status[WHOLE_DURATION, life] if since < 0 else max(year - onset[since, life], 0)
        total: float = predictors[event, life] + log_baselines[event, unsigned(time)]
        return total

    def happens(event: int, life: int) -> bool:
        for column in range(layout.conditions.shape[1]):
            condition = layout.conditions[event, column]
            must_be_yes = condition > 0
            is_yes = variables[abs(condition) - 1, life] != 0
            if must_be_yes != is_yes:
                return False
        random = uniform(keys[life], year * RANDOM_NUMBERS_A_YEAR + event)
        if log_risk(event, life) <= _lower_bound_of_log(random):
            return False
        is_logistic = layout.form[event] == LOGISTIC
        threshold = random / (1 - random) if is_logistic else -np.log1p(-random)
        passes: bool = log_risk(event, life) > np.log(threshold)
        return passes

    # 1. The bound leaves most lifetimes with nothing to try.
    _screen_events(layout, log_baselines, block, year, alive)
    order = block.event_order
    for life in range(alive):
        possible_events = block.possible_events[life]
        if not possible_events:
            continue

        # 2. The exact test, with a bit for each event that would happen in the year's opening
        # state. If none would, no order of the equations can change that.
        due_events = 0
        for event in range(layout.event_count):
            if (possible_events >> event) & 1 and happens(event, life):
                due_events |= 1 << event
        if not due_events:
            continue

        # 3. A Fisher-Yates shuffle of the first events. The rest keep their order.
        for turn in range(layout.event_count):
            order[turn] = turn
            if turn < layout.shuffled_count:
                number = (year + 1) * RANDOM_NUMBERS_A_YEAR - 1 - turn
                other = int(uniform(keys[life], number) * (turn + 1))
                order[turn], order[other] = order[other], turn

        # 4. The events in that order. After the first, risks have changed, so each is tested again.
        for turn in range(layout.event_count):
            event = order[turn]
            if status[HAD_EVENT, life]:
                is_due = happens(event, life)
            else:
                is_due = (due_events >> event) & 1 == 1
            if is_due:
                status[HAD_EVENT, life] = 1
                # It can happen only once, so the screen need never let it through again.
                predictors[event, life] = -np.inf
                for history in range(layout.history_count):
                    if layout.starts_history[event, history] and onset[history, life] == NEVER:
                        onset[history, life] = year
                        row = layout.first_history_variable + VARIABLES_A_HISTORY * history
                        variables[row + EVER, life] = 1.0
                        variables[row + THIS_YEAR, life] = 1.0
                        variables[row + AGE_AT_EVENT, life] = variables[AGE, life]
                        if not layout.fatal[event]:
                            moment = AFTER_EVENT + history
                            update_predictors(layout, weights, block, moment, life, life + 1)
                if layout.fatal[event]:
                    status[DEATH_YEAR, life] = year
                    break
