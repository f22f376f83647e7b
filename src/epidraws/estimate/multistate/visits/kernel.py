"""The likelihood of people's paths between visits, and its gradient, in compiled loops.

A path starts in a known state, and takes one step or more. A step lasts a time t under one matrix
of rates Q, and ends in what was seen. A row vector of the states' probabilities moves on by
uniformisation (Jensen 1953), in which no term is negative, so that nothing cancels:

    vector . exp(Q t) = the sum over n of Poisson(n; fastest * t) * vector . R^n

Here `fastest` is the highest rate of leaving any state, and R = I + Q / fastest is the matrix of
one jump. Paths are taken in batches, with the batch as every array's last axis, so that the
processor works on several at once.
"""

import math

import numpy as np

from epidraws.core.machine_code import kernel

_BATCH = 64
# The series ends at a Poisson probability below this.
_NEGLIGIBLE = 1e-10
# A path is impossible if a step of it is expected to hold more jumps than this.
_MOST_JUMPS = 10_000
# Past this many expected jumps, the chance of none would underflow.
_MANY_JUMPS = 500
_FAST = {"fastmath": {"reassoc", "contract", "arcp"}, "error_model": "numpy"}


@kernel(**_FAST)
def _jump_matrix(
    rates: np.ndarray, moves: np.ndarray, state_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From rates as (move, path): `fastest`; and the chance that a jump is each move, or stays."""
    batch = rates.shape[1]
    leaving = np.zeros((state_count, batch))
    for move in range(len(moves)):
        for path in range(batch):
            leaving[moves[move, 0], path] += rates[move, path]
    fastest = np.full(batch, 1e-300)
    for state in range(state_count):
        for path in range(batch):
            fastest[path] = max(fastest[path], leaving[state, path])
    moving, staying = np.empty_like(rates), leaving
    for move in range(len(moves)):
        for path in range(batch):
            moving[move, path] = rates[move, path] / fastest[path]
    for state in range(state_count):
        for path in range(batch):
            staying[state, path] = max(1 - leaving[state, path] / fastest[path], 0.0)
    return fastest, moving, staying


@kernel(**_FAST)
def _poisson_weights(expected: np.ndarray, state_count: int) -> np.ndarray:
    """The chance of each number of jumps, as (jumps, path). It is NaN if they are too many."""
    batch, most = len(expected), 0.0
    for path in range(batch):
        if not expected[path] <= _MOST_JUMPS:
            return np.full((1, batch), np.nan)
        most = max(most, expected[path])
    terms = int(most) + 1
    log_last = terms * math.log(most + 1e-300) - most - math.lgamma(terms + 1)
    last = math.exp(log_last)
    while last > _NEGLIGIBLE:
        terms += 1
        last *= most / terms
    # A state that is several moves away has a small chance, which must be as precise as the rest.
    weights = np.empty((terms + state_count - 2, batch))
    for path in range(batch):
        weights[0, path] = math.exp(-expected[path])
    for jumps in range(1, len(weights)):
        if most > _MANY_JUMPS:
            log_factorial = math.lgamma(jumps + 1)
            for path in range(batch):
                log_power = jumps * math.log(expected[path] + 1e-300)
                weights[jumps, path] = math.exp(log_power - expected[path] - log_factorial)
        else:
            for path in range(batch):
                weights[jumps, path] = weights[jumps - 1, path] * expected[path] / jumps
    return weights


@kernel(**_FAST)
def _move_on(
    opening: np.ndarray,
    moving: np.ndarray,
    staying: np.ndarray,
    weights: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The vectors after each number of jumps, as (jumps, state, path); and their weighted sum."""
    state_count, batch = opening.shape
    series = np.empty((len(weights), state_count, batch))
    closing = np.zeros((state_count, batch))
    for jumps in range(len(weights)):
        for state in range(state_count):
            if jumps == 0:
                for path in range(batch):
                    series[0, state, path] = opening[state, path]
            else:
                for path in range(batch):
                    series[jumps, state, path] = (
                        series[jumps - 1, state, path] * staying[state, path]
                    )
        for move in range(len(moves) if jumps else 0):
            source, target = series[jumps - 1, moves[move, 0]], series[jumps, moves[move, 1]]
            for path in range(batch):
                target[path] += source[path] * moving[move, path]
        for state in range(state_count):
            for path in range(batch):
                closing[state, path] += weights[jumps, path] * series[jumps, state, path]
    return series, closing


@kernel(**_FAST)
def _move_back(
    by_closing: np.ndarray,
    series: np.ndarray,
    moving: np.ndarray,
    weights: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """From the derivative by `_move_on`'s sum, those by its opening vector and by `moving`."""
    state_count, batch = by_closing.shape
    by_moving = np.zeros_like(moving)
    by_later, by_vector = np.zeros((state_count, batch)), np.empty((state_count, batch))
    for jumps in range(len(weights) - 1, -1, -1):
        for state in range(state_count):
            for path in range(batch):
                by_vector[state, path] = weights[jumps, path] * by_closing[state, path]
        for move in range(len(moves)):
            source, target = moves[move, 0], moves[move, 1]
            later_source, later_target = by_later[source], by_later[target]
            by_source, in_source = by_vector[source], series[jumps, source]
            for path in range(batch):
                # A move takes from the chance of staying what it adds to that of its target.
                gain = later_target[path] - later_source[path]
                by_source[path] += moving[move, path] * gain
                by_moving[move, path] += in_source[path] * gain
        for state in range(state_count):
            for path in range(batch):
                by_later[state, path] += by_vector[state, path]
    return by_later, by_moving


@kernel(**_FAST)
def _observe(
    closing: np.ndarray,
    rates: np.ndarray,
    seen: np.ndarray,
    moves: np.ndarray,
    members: np.ndarray,
    is_exact: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    """The likelihood of what each path saw. Its states' probabilities given that go into `after`.

    A death at an exact time is being alive until then, times the rate of dying.
    """
    state_count, batch = closing.shape
    likelihood = np.zeros(batch)
    for path in range(batch):
        if is_exact[seen[path]] > 0.5:
            after[:, path] = 0
            for move in range(len(moves)):
                source, target = moves[move, 0], moves[move, 1]
                flow = closing[source, path] * rates[move, path]
                after[target, path] += flow * members[seen[path], target]
        else:
            for state in range(state_count):
                after[state, path] = closing[state, path] * members[seen[path], state]
        for state in range(state_count):
            likelihood[path] += after[state, path]
        for state in range(state_count):
            after[state, path] /= likelihood[path]
    return likelihood


@kernel(**_FAST)
def _observe_back(
    by_after: np.ndarray,
    likelihood: np.ndarray,
    closing: np.ndarray,
    rates: np.ndarray,
    seen: np.ndarray,
    moves: np.ndarray,
    members: np.ndarray,
    is_exact: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """From the derivative by `_observe`'s `after`, those by its closing vector and its rates."""
    state_count, batch = closing.shape
    by_closing, by_rates = np.zeros_like(closing), np.zeros_like(rates)
    for path in range(batch):
        if is_exact[seen[path]] > 0.5:
            for move in range(len(moves)):
                source, target = moves[move, 0], moves[move, 1]
                by_flow = by_after[target, path] * members[seen[path], target] / likelihood[path]
                by_closing[source, path] += by_flow * rates[move, path]
                by_rates[move, path] = by_flow * closing[source, path]
        else:
            for state in range(state_count):
                by_seen = by_after[state, path] * members[seen[path], state]
                by_closing[state, path] = by_seen / likelihood[path]
    return by_closing, by_rates


@kernel(**_FAST)
def path_log_likelihoods(
    rates: np.ndarray,
    weight: np.ndarray,
    start_state: np.ndarray,
    step_count: np.ndarray,
    profile_of: np.ndarray,
    duration: np.ndarray,
    seen: np.ndarray,
    moves: np.ndarray,
    members: np.ndarray,
    is_exact: np.ndarray,
    with_gradient: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's log likelihood; and the gradient by `rates` of their sum, each times `weight`.

    `rates` is (profile, move). The other arrays are those of `Paths`.
    """
    move_count, state_count = len(moves), members.shape[1]
    log_likelihood, gradient = np.zeros(len(weight)), np.zeros_like(rates)
    first_path = first_step = 0
    while first_path < len(weight):
        # 1. A batch of paths with as many steps as each other.
        steps, batch = step_count[first_path], 1
        while batch < min(_BATCH, len(weight) - first_path):
            if step_count[first_path + batch] != steps:
                break
            batch += 1
        opening = np.zeros((steps + 1, state_count, batch))
        by_after = np.empty((state_count, batch))
        for path in range(batch):
            opening[0, start_state[first_path + path], path] = 1
            by_after[:, path] = weight[first_path + path]

        # 2. Forward through the steps, and then back. The last step serves both ways, and the
        # others are worked out again, which spares the memory of their series.
        for turn in range(2 * steps - 1 if with_gradient else steps):
            step = turn if turn < steps else 2 * steps - 2 - turn
            places = first_step + step + steps * np.arange(batch)
            step_rates, step_seen = np.empty((move_count, batch)), seen[places]
            for path in range(batch):
                for move in range(move_count):
                    step_rates[move, path] = rates[profile_of[places[path]], move]
            fastest, moving, staying = _jump_matrix(step_rates, moves, state_count)
            weights = _poisson_weights(fastest * duration[places], state_count)
            series, closing = _move_on(opening[step], moving, staying, weights, moves)
            likelihood = _observe(
                closing, step_rates, step_seen, moves, members, is_exact, opening[step + 1]
            )
            if turn < steps:
                for path in range(batch):
                    log_likelihood[first_path + path] += math.log(likelihood[path])
            if with_gradient and turn >= steps - 1:
                by_closing, by_rates = _observe_back(
                    by_after, likelihood, closing, step_rates, step_seen, moves, members, is_exact
                )
                by_after, by_moving = _move_back(by_closing, series, moving, weights, moves)
                # The sum is the same whatever `fastest` is, so that counts as a constant.
                for path in range(batch):
                    for move in range(move_count):
                        slope = by_rates[move, path] + by_moving[move, path] / fastest[path]
                        gradient[profile_of[places[path]], move] += slope
        first_path += batch
        first_step += batch * steps
    return log_likelihood, gradient
