"""The shares of the living in each state, carried along birth cohorts, and their gradient.

Arrays end in (year, age). A year's step is the matrix exponential applied to the shares, by
Horner's rule, with the inner loops along age. Death rates are the life table's, split between the
states by their risk ratios so that the population's rate at the start of the year is kept.

A single year stands for a steady state: one cohort passes through all its ages. That is the same
recurrence with years and ages swapped, so the inner functions take a single age for a cohort.
"""

import numpy as np

from epidraws.core.machine_code import kernel

_MOST_TERMS = 80
_TOLERANCE = 1e-11
# An unsigned index spares numba its check for negative ones, which keeps loops from vectorising.
_index = np.uint64
_jit = kernel(nogil=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")


@_jit
def _step(
    year: int,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
    work: np.ndarray,
    diagonal: np.ndarray,
    partial: np.ndarray,
) -> int:
    """Leaves the unscaled result in partial[0], and returns the number of terms used.

    `work` is left holding the mean risk ratio, the first state's death rate, and the result's sum.
    """
    _, states, ages = opening.shape
    work[:] = 0.0
    for state in range(states):
        for age in range(ages):
            work[0, age] += ratio[year, state, age] * opening[year, state, age]
    for age in range(ages):
        work[1, age] = mortality[year, age] / work[0, age]
    # A rate common to all states leaves the shares as they are, and the series shorter.
    for state in range(states):
        for age in range(ages):
            diagonal[state, age] = mortality[year, age] - ratio[year, state, age] * work[1, age]
    for move in range(len(moves)):
        source = _index(moves[move, 0])
        for age in range(ages):
            diagonal[source, age] -= rate[year, move, age]
            work[2, age] += rate[year, move, age]
    norm = 0.0
    for state in range(states):
        for age in range(ages):
            norm = max(norm, abs(diagonal[state, age]), work[2, age])
    terms, bound = 1, norm * norm / 2
    while bound > _TOLERANCE and terms < _MOST_TERMS:
        terms += 1
        bound *= norm / terms
    unusable = 0.0 if bound <= _TOLERANCE else np.nan
    for state in range(states):
        for age in range(ages):
            partial[_index(terms), state, age] = opening[year, state, age] + unusable
    for term in range(terms, 0, -1):
        known, new, scale = _index(term), _index(term - 1), 1.0 / term
        for state in range(states):
            for age in range(ages):
                change = diagonal[state, age] * partial[known, state, age]
                partial[new, state, age] = opening[year, state, age] + scale * change
        for move in range(len(moves)):
            source, target = _index(moves[move, 0]), _index(moves[move, 1])
            for age in range(ages):
                flow = rate[year, move, age] * partial[known, source, age]
                partial[new, target, age] += scale * flow
    work[2] = 0.0
    for state in range(states):
        for age in range(ages):
            work[2, age] += partial[0, state, age]
    return terms


@_jit
def _advance(
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The shares at the start of each year, and the mean of those and the year's closing shares.

    Args:
        rate: As (year, move, age).
        ratio: Risk ratios of death, as (year, state, age).
        mortality: As (year, age).
        start: The first year's shares, as (state, age).
        entry: The shares at the youngest age, as (state, year).
        moves: Each move's source and target.
    """
    years, states, ages = ratio.shape
    opening, middle = np.empty((years, states, ages)), np.empty((years, states, ages))
    diagonal, partial = np.empty((states, ages)), np.empty((_MOST_TERMS + 1, states, ages))
    work = np.empty((3, ages))
    opening[0] = start
    for year in range(years):
        _step(year, opening, rate, ratio, mortality, moves, work, diagonal, partial)
        for state in range(states):
            for age in range(ages):
                partial[0, state, age] /= work[2, age]
                middle[year, state, age] = (opening[year, state, age] + partial[0, state, age]) / 2
            if year + 1 < years and ages == 1:
                opening[year + 1, state, 0] = partial[0, state, 0]
            elif year + 1 < years:
                opening[year + 1, state, 0] = entry[state, year + 1]
                for age in range(ages - 1):
                    opening[year + 1, state, age + 1] = partial[0, state, age]
    return opening, middle


@_jit
def _swapped(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values.T)


@_jit
def advance(
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    if len(rate) > 1:
        return _advance(rate, ratio, mortality, start, entry, moves)
    opening, middle = _advance(
        _swapped(rate), _swapped(ratio), _swapped(mortality), entry, entry, moves
    )
    return _swapped(opening), _swapped(middle)


@_jit
def advance_draws(
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`advance`, with draws along the first axis of all but `mortality` and `moves`."""
    opening, middle = np.empty(ratio.shape), np.empty(ratio.shape)
    for draw in range(len(rate)):
        opening[draw], middle[draw] = advance(
            rate[draw], ratio[draw], mortality, start[draw], entry[draw], moves
        )
    return opening, middle


@_jit
def _pull_back(
    by_middle: np.ndarray,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From a gradient by `advance`'s middle shares to those by rate, ratio, start and entry."""
    years, states, ages = ratio.shape
    by_rate, by_ratio = np.zeros(rate.shape), np.empty(ratio.shape)
    by_entry, by_opening = np.zeros((states, years)), np.zeros((states, ages + 1))
    diagonal, partial = np.empty((states, ages)), np.empty((_MOST_TERMS + 1, states, ages))
    slope, by_diagonal = np.empty((states, ages)), np.empty((states, ages))
    work, pull = np.empty((3, ages)), np.empty(ages)
    for year in range(years - 1, -1, -1):
        terms = _step(year, opening, rate, ratio, mortality, moves, work, diagonal, partial)
        pull[:], by_diagonal[:] = 0.0, 0.0
        for state in range(states):
            for age in range(ages):
                slope[state, age] = (
                    by_middle[year, state, age] / 2 + by_opening[state, age + (ages > 1)]
                )
                pull[age] += slope[state, age] * partial[0, state, age]
        for state in range(states):
            for age in range(ages):
                slope[state, age] = (slope[state, age] - pull[age] / work[2, age]) / work[2, age]
                by_opening[state, age] = by_middle[year, state, age] / 2 + slope[state, age]
        for term in range(1, terms + 1):
            known, scale = _index(term), 1.0 / term
            # Moves lead to later states, whose slopes are still those of the last term.
            for state in range(states):
                for age in range(ages):
                    by_diagonal[state, age] += (
                        scale * slope[state, age] * partial[known, state, age]
                    )
                    slope[state, age] *= scale * diagonal[state, age]
                    by_opening[state, age] += slope[state, age]
                for move in range(len(moves)):
                    if moves[move, 0] == state:
                        target = _index(moves[move, 1])
                        for age in range(ages):
                            onward = scale * slope[target, age]
                            by_rate[year, move, age] += onward * partial[known, state, age]
                            slope[state, age] += onward * rate[year, move, age]
                            by_opening[state, age] += onward * rate[year, move, age]
        pull[:] = 0.0
        for state in range(states):
            for age in range(ages):
                pull[age] += ratio[year, state, age] * by_diagonal[state, age] / work[0, age]
        for state in range(states):
            for age in range(ages):
                by_mean = pull[age] * opening[year, state, age]
                by_ratio[year, state, age] = work[1, age] * (by_mean - by_diagonal[state, age])
                by_opening[state, age] += work[1, age] * pull[age] * ratio[year, state, age]
            by_entry[state, year] = by_opening[state, 0] if year and ages > 1 else 0.0
        for move in range(len(moves)):
            source = _index(moves[move, 0])
            for age in range(ages):
                by_rate[year, move, age] -= by_diagonal[source, age]
    return by_rate, by_ratio, by_opening[:, :ages].copy(), by_entry


@_jit
def pull_back(
    by_middle: np.ndarray,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    if len(rate) > 1:
        return _pull_back(by_middle, opening, rate, ratio, mortality, moves)
    by_rate, by_ratio, by_entry, unused = _pull_back(
        _swapped(by_middle),
        _swapped(opening),
        _swapped(rate),
        _swapped(ratio),
        _swapped(mortality),
        moves,
    )
    return _swapped(by_rate), _swapped(by_ratio), unused, by_entry


@_jit
def _spread(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    spread = np.empty(index.size)
    for place, at in enumerate(index.ravel()):
        spread[place] = values[at]
    return spread.reshape(index.shape)


@_jit
def predict(
    log_rate: np.ndarray,
    ratios: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    mortality: np.ndarray,
    ratio_of: np.ndarray,
    moves: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Weighted sums of the middle shares, or of their flows; then what the gradient reuses.

    Each row of `terms` is a sum's number, a position in the shares, and one in the rates or -1.
    """
    rate = np.exp(log_rate)
    opening, middle = advance(rate, _spread(ratios, ratio_of), mortality, start, entry, moves)
    sums, shares, rates = np.zeros(terms[-1, 0] + 1), middle.ravel(), rate.ravel()
    for term in range(len(terms)):
        total, share, flow = terms[term, 0], terms[term, 1], terms[term, 2]
        sums[total] += weights[term] * shares[share] * (rates[flow] if flow >= 0 else 1.0)
    return sums, rate, opening, middle


@_jit
def predict_gradient(
    by_sums: np.ndarray,
    rate: np.ndarray,
    opening: np.ndarray,
    middle: np.ndarray,
    ratios: np.ndarray,
    mortality: np.ndarray,
    ratio_of: np.ndarray,
    moves: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From a gradient by `predict`'s sums to those by its first four arguments."""
    shares, rates = middle.ravel(), rate.ravel()
    by_shares, by_flow = np.zeros(shares.size), np.zeros(rates.size)
    for term in range(len(terms)):
        total, share, flow = terms[term, 0], terms[term, 1], terms[term, 2]
        slope = by_sums[total] * weights[term]
        by_shares[share] += slope * (rates[flow] if flow >= 0 else 1.0)
        if flow >= 0:
            by_flow[flow] += slope * shares[share]
    ratio = _spread(ratios, ratio_of)
    by_rate, by_ratio, by_start, by_entry = pull_back(
        by_shares.reshape(middle.shape), opening, rate, ratio, mortality, moves
    )
    by_ratios, flat = np.zeros(len(ratios)), by_ratio.ravel()
    for place, at in enumerate(ratio_of.ravel()):
        by_ratios[at] += flat[place]
    return (by_rate + by_flow.reshape(rate.shape)) * rate, by_ratios, by_start, by_entry
