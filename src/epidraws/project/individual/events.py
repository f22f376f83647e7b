"""The compiled steps that decide which events happen in a year.

An event's "log risk" is its linear predictor plus its log baseline. For a Weibull or Gompertz
equation that is the log of the year's cumulative hazard H, and the event has probability
1 - exp(-H). For a logistic one it is the log odds. With u uniform, the event happens if

    log risk > log(-log(1 - u))     for a hazard,
    log risk > log(u / (1 - u))     for odds.

Both thresholds are over log(u). Most events are rare, so a cheap bound on log(u) rules out nearly
all of them with no logarithm taken. That bound needs only the leading bits of u, so one hash gives
those of several events. The rest of u is made only for an event that the bound lets through.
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
    EVENTS_A_HASH,
    HAD_EVENT,
    WHOLE_DURATION,
    LifetimeBlock,
)
from epidraws.project.individual.predictors import (
    RANDOM_NUMBERS_A_YEAR,
    changes_terms,
    update_predictors,
)
from epidraws.project.individual.run import NEVER
from epidraws.project.simulation.streams import (
    child_key,
    inner,
    inner_no_allocation,
    uniform,
    unsigned,
)

_LOG_2 = np.log(2)
# The bias of a 32-bit float's exponent, which is 127, with a margin for rounding.
_BIAS_AND_MARGIN = 127.001
_LEADING_BITS = 64 // EVENTS_A_HASH


@inner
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


@inner_no_allocation
def _shared_hash(key: np.uint64, year: Integer, event: int) -> np.uint64:
    """The bits from which this event and its neighbours take the leading bits of their u."""
    # The key's complement has other children than the key, which gives the rest of each u.
    bits: np.uint64 = child_key(~key, year * RANDOM_NUMBERS_A_YEAR + event // EVENTS_A_HASH)
    return bits


@inner_no_allocation
def _leading_bits(shared_hash: np.uint64, event: int) -> np.int32:
    """The event's u lies between this and one more, over 2^_LEADING_BITS."""
    shifted = shared_hash >> unsigned(_LEADING_BITS * (event % EVENTS_A_HASH))
    return np.int32(shifted & unsigned(2**_LEADING_BITS - 1))


@inner_no_allocation
def _lower_bound_of_log(leading_bits: np.int32) -> float:
    """A little under log(u), from the bits of a float. For 0 it is under any u's, at -96.

    For (1 + m) 2^e, the bits as an integer are 2^23 (127 + e + m), and m <= log2(1 + m).
    """
    bits = np.float32(leading_bits).view(np.int32)
    bound: float = bits * (_LOG_2 * 2.0**-23) - _LOG_2 * (_BIAS_AND_MARGIN + _LEADING_BITS)
    return bound


@inner_no_allocation
def _screen_events(
    layout: Layout, log_baselines: np.ndarray, block: LifetimeBlock, year: Integer, alive: int
) -> None:
    """Set a bit of `possible_events` for each event that the bound does not rule out.

    Each look-up and condition has a loop to itself, so that the others vectorise.
    """
    log_risk, possible_events = block.scratch, block.possible_events
    duration, variables, lives = block.status[WHOLE_DURATION], block.variables, unsigned(alive)
    durations_differ = False
    for life in range(lives):
        possible_events[life] = 0
        durations_differ |= duration[life] != duration[0]
    for event in range(layout.event_count):
        hashes = block.hashes[event // EVENTS_A_HASH]
        if event % EVENTS_A_HASH == 0:
            for life in range(lives):
                hashes[life] = _shared_hash(block.keys[life], year, event)

        by_time, predictor, since = (
            log_baselines[event],
            block.predictors[event],
            layout.since[event],
        )
        if since >= 0:
            for life in range(lives):
                time = unsigned(max(year - block.onset[since, life], 0))
                log_risk[life] = predictor[life] + by_time[time]
        elif durations_differ:
            for life in range(lives):
                log_risk[life] = predictor[life] + by_time[unsigned(duration[life])]
        else:
            log_baseline = by_time[duration[0]]
            for life in range(lives):
                log_risk[life] = predictor[life] + log_baseline

        # An event that must follow another often has a high risk, and few who can have it.
        for condition in layout.conditions[event]:
            if condition > 0:
                for life in range(lives):
                    is_met = variables[unsigned(condition - 1), life] != 0
                    log_risk[life] = log_risk[life] if is_met else -np.inf

        for life in range(lives):
            is_possible = log_risk[life] > _lower_bound_of_log(_leading_bits(hashes[life], event))
            possible_events[life] |= np.int64(is_possible) << event


@inner_no_allocation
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
    hashes = block.hashes
    predictors = block.predictors

    # numba writes these two into the loops that call them.
    def log_risk(event: int, life: int) -> float:
        since = layout.since[event]
        time = status[WHOLE_DURATION, life] if since < 0 else max(year - onset[since, life], 0)
        total: float = predictors[event, life] + log_baselines[event, unsigned(time)]
        return total

    def happens(event: int, life: int) -> bool:
        leading_bits = _leading_bits(hashes[unsigned(event // EVENTS_A_HASH), life], event)
        if log_risk(event, life) <= _lower_bound_of_log(leading_bits):
            return False
        for column in range(layout.conditions.shape[1]):
            condition = layout.conditions[event, column]
            must_be_yes = condition > 0
            is_yes = variables[unsigned(abs(condition) - 1), life] != 0
            if must_be_yes != is_yes:
                return False
        rest = uniform(keys[life], year * RANDOM_NUMBERS_A_YEAR + event)
        random = (leading_bits + rest) * 2.0**-_LEADING_BITS
        is_logistic = layout.form[event] == LOGISTIC
        threshold = random / (1 - random) if is_logistic else -np.log1p(-random)
        passes: bool = log_risk(event, life) > np.log(threshold)
        return passes

    # 1. The bound leaves most lifetimes with nothing to try.
    _screen_events(layout, log_baselines, block, year, alive)
    order = block.event_order
    candidates, candidate_count = block.candidates, 0
    # They are listed with no branch, which would be hard to predict.
    for life in range(unsigned(alive)):
        candidates[unsigned(candidate_count)] = life
        candidate_count += block.possible_events[life] != 0
    for life in candidates[:candidate_count]:
        possible_events = block.possible_events[life]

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
                        moment = AFTER_EVENT + history
                        if not layout.fatal[event] and changes_terms(layout.stale_starts, moment):
                            update_predictors(
                                layout, weights, block, moment, np.int64(life), np.int64(life) + 1
                            )
                if layout.fatal[event]:
                    status[DEATH_YEAR, life] = year
                    break
