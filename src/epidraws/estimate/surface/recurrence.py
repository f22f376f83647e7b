"""The shares of the living in each state, carried along birth cohorts a year at a time.

A year's step multiplies a cohort's shares by exp(Q), and scales them to add up to one again. Q has
the rates of the moves, and the rates of death from other causes. Those are what the disease's own
deaths leave of the life table's rate, split between the states by their risk ratios so that the
population's rate at the start of the year is kept.

A single year stands for a steady state: one cohort passes through all its ages. That is the same
recurrence with years and ages swapped, as `as_stepped` does. So a single age is taken for a cohort.

The inner loops run along age, which is the last axis of these arrays:

    rate       (year, move, age)         Yearly rates. That of net emigration may be negative.
    ratio      (year, state, age)        Risk ratios of death.
    mortality  (year, age)               The whole population's death rates.
    opening    (year, state, age)        The shares at the start of each year.
    middle     (year, state, age)        The mean of a cohort's shares at the year's two ends.
    start      (state, age)              The first year's opening shares.

`entry` is the youngest age's opening shares, as (state, year). `moves` has a row for each
move, of its source and target states. A target that equals the number of states is death from the
disease, and any higher one is emigration.
"""

import numpy as np

from epidraws.core.machine_code import inner_kernel, kernel
from epidraws.estimate.surface.weighted_sums import RATE, SHARE, SUM

# The Taylor series of exp(Q) stops when its next term is below the tolerance.
MOST_TERMS = 80
_TOLERANCE = 1e-11

# The rows of `work`, which has a column for each age.
WORK_ROWS = 3
MEAN_RATIO = 0  # The risk ratio, averaged over the opening shares.
BASE_DEATH_RATE = 1  # The first state's rate of death from other causes.
_TOTAL_RATE = 2  # The size of Q, until the series is summed; and after that,
CLOSING_TOTAL = 2  # the sum of the closing shares before they are scaled.

# An unsigned index spares numba its check for negative ones, which keeps loops from vectorising.
unsigned = np.uint64
_REARRANGING = {"contract", "reassoc", "arcp"}
compiled = kernel(nogil=True, fastmath=_REARRANGING, error_model="numpy")
inner = inner_kernel(fastmath=_REARRANGING)


@inner
def step_one_year(
    year: int,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
    work: np.ndarray,
    diagonal: np.ndarray,
    series: np.ndarray,
) -> int:
    """Apply exp(Q) to a year's opening shares at every age, and give the number of terms used.

    It fills the last three arguments, which the gradient reads too. `diagonal` is that of Q, as
    (state, age). `series` has the stages of Horner's rule, as (term, state, age), of which
    `series[0]` is the result.
    """
    _, states, ages = opening.shape

    # 1. The first state's death rate is the life table's, less the deaths from the disease, over
    # the mean risk ratio. With no life table it is zero.
    for age in range(ages):
        work[MEAN_RATIO, age] = work[BASE_DEATH_RATE, age] = work[_TOTAL_RATE, age] = 0.0
    for state in range(states):
        for age in range(ages):
            work[MEAN_RATIO, age] += ratio[year, state, age] * opening[year, state, age]
    for move in range(len(moves)):
        if moves[move, 1] == states:
            source = unsigned(moves[move, 0])
            for age in range(ages):
                work[BASE_DEATH_RATE, age] -= rate[year, move, age] * opening[year, source, age]
    for age in range(ages):
        other_causes = max(mortality[year, age] + work[BASE_DEATH_RATE, age], 0.0)
        work[BASE_DEATH_RATE, age] = other_causes / work[MEAN_RATIO, age]

    # 2. The diagonal of Q is minus each state's rate of leaving. The life table's rate is added to
    # it: a rate common to all states leaves the shares as they are, and the series shorter.
    for state in range(states):
        for age in range(ages):
            death_rate = ratio[year, state, age] * work[BASE_DEATH_RATE, age]
            diagonal[state, age] = mortality[year, age] - death_rate
    for move in range(len(moves)):
        source = unsigned(moves[move, 0])
        for age in range(ages):
            diagonal[source, age] -= rate[year, move, age]
            work[_TOTAL_RATE, age] += abs(rate[year, move, age])

    # 3. Choose the number of terms from the size of Q. If the most are too few, the result is NaN.
    for state in range(states):
        for age in range(ages):
            work[_TOTAL_RATE, age] = max(work[_TOTAL_RATE, age], abs(diagonal[state, age]))
    norm = 0.0
    for age in range(ages):
        norm = max(norm, work[_TOTAL_RATE, age])
    terms = 1
    error_bound = norm * norm / 2
    while error_bound > _TOLERANCE and terms < MOST_TERMS:
        terms += 1
        error_bound *= norm / terms
    nan_if_too_fast = 0.0 if error_bound <= _TOLERANCE else np.nan

    # 4. Horner's rule, from the last term: series[n - 1] = opening + series[n] Q / n.
    for state in range(states):
        for age in range(ages):
            series[unsigned(terms), state, age] = opening[year, state, age] + nan_if_too_fast
    for term in range(terms, 0, -1):
        known, new = unsigned(term), unsigned(term - 1)
        scale = 1.0 / term
        for state in range(states):
            for age in range(ages):
                change = diagonal[state, age] * series[known, state, age]
                series[new, state, age] = opening[year, state, age] + scale * change
        for move in range(len(moves)):
            if moves[move, 1] >= states:  # It leads to no living state.
                continue
            source, target = unsigned(moves[move, 0]), unsigned(moves[move, 1])
            for age in range(ages):
                flow = rate[year, move, age] * series[known, source, age]
                series[new, target, age] += scale * flow

    # 5. The total by which the caller makes the result shares of the living again.
    for age in range(ages):
        work[CLOSING_TOTAL, age] = series[0, 0, age]
    for state in range(1, states):
        for age in range(ages):
            work[CLOSING_TOTAL, age] += series[0, state, age]
    return terms


@compiled
def advance_each(
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The opening and the middle shares of several draws or areas, which are the first axis.

    Only `moves` is common to them. `mortality` may have one row for them all.
    """
    runs, years, states, ages = ratio.shape
    openings, middles = np.empty(ratio.shape), np.empty(ratio.shape)
    diagonal = np.empty((states, ages))
    series = np.empty((MOST_TERMS + 1, states, ages))
    work = np.empty((WORK_ROWS, ages))
    for run in range(runs):
        opening, middle, its_rate, its_ratio = openings[run], middles[run], rate[run], ratio[run]
        its_mortality = mortality[min(run, len(mortality) - 1)]
        for state in range(states):
            for age in range(ages):
                opening[0, state, age] = start[run, state, age]
        for year in range(years):
            step_one_year(
                year, opening, its_rate, its_ratio, its_mortality, moves, work, diagonal, series
            )
            for state in range(states):
                # Scaled to add up to one, series[0] is the closing shares.
                for age in range(ages):
                    series[0, state, age] /= work[CLOSING_TOTAL, age]
                    middle[year, state, age] = (
                        opening[year, state, age] + series[0, state, age]
                    ) / 2
                if year + 1 < years and ages == 1:
                    opening[year + 1, state, 0] = series[0, state, 0]
                elif year + 1 < years:
                    # A new cohort enters, and each of the others is a year older.
                    opening[year + 1, state, 0] = entry[run, state, year + 1]
                    for age in range(ages - 1):
                        opening[year + 1, state, age + 1] = series[0, state, age]
    return openings, middles


@inner
def ratio_by_cell(ratios: np.ndarray, ratio_of: np.ndarray) -> np.ndarray:
    """`ratios[ratio_of]`: the risk ratio that applies, as (area, year, state, age)."""
    ratio = np.empty(ratio_of.shape)
    flat_ratio, numbers = ratio.ravel(), ratio_of.ravel()
    for cell in range(len(numbers)):
        flat_ratio[cell] = ratios[unsigned(numbers[cell])]
    return ratio


@inner
def add_up_terms(
    rate: np.ndarray,
    opening: np.ndarray,
    middle: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The weighted sums of the shares, or of their flows, that the evidence measures.

    `terms` and `weights` are those of `weighted_terms`, in which each sum's terms stand together.
    """
    sums = np.empty(terms[-1, SUM] + 1)
    middles, openings, rates = middle.ravel(), opening.ravel(), rate.ravel()
    term = 0
    for number in range(len(sums)):
        total = 0.0
        while term < len(terms) and terms[term, SUM] == number:
            share_cell, rate_cell = terms[term, SHARE], terms[term, RATE]
            past_middles = share_cell - len(middles)
            share = middles[share_cell] if past_middles < 0 else openings[past_middles]
            total += weights[term] * share * (rates[rate_cell] if rate_cell >= 0 else 1.0)
            term += 1
        sums[number] = total
    return sums
