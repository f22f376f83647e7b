"""The gradient of the recurrence, by reverse-mode differentiation of each of its steps.

`d_x` is the derivative of the log density with respect to `x`, and has the shape of `x`. The arrays
are those that `recurrence.py` describes.
"""

import numpy as np

from epidraws.estimate.surface.recurrence import (
    BASE_DEATH_RATE,
    CLOSING_TOTAL,
    MEAN_RATIO,
    MOST_TERMS,
    WORK_ROWS,
    inner,
    step_one_year,
    unsigned,
)
from epidraws.estimate.surface.weighted_sums import RATE, SHARE, SUM


@inner
def pull_back_cohorts(
    d_middle: np.ndarray,
    d_counted: np.ndarray,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    ratio_of: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
    d_rate: np.ndarray,
    d_ratios: np.ndarray,
    d_start: np.ndarray,
    d_entry: np.ndarray,
) -> None:
    """Carry one area's derivatives by the shares back, from the last year to the first.

    `d_counted` is by the opening shares, where evidence counts those directly. The results are
    added to the last four arguments. `d_ratios` is by the distinct risk ratios, among which
    `ratio_of` chooses.
    """
    years, states, ages = ratio.shape
    # The extra age stays zero. It is for the oldest cohort, which leaves the model.
    d_opening = np.zeros((states, ages + 1))
    diagonal = np.empty((states, ages))
    series = np.empty((MOST_TERMS + 1, states, ages))
    d_series = np.empty((states, ages))
    d_earlier_term = np.empty((states, ages))
    d_diagonal = np.empty((states, ages))
    work = np.empty((WORK_ROWS, ages))
    over_states = np.empty(ages)
    ageing = 1 if ages > 1 else 0  # A single cohort stays where it is.
    for year in range(years - 1, -1, -1):
        # 1. Take the year's step again, since its stages were not kept.
        terms = step_one_year(year, opening, rate, ratio, mortality, moves, work, diagonal, series)

        # 2. The closing shares are half of this year's middle shares, and next year's opening
        # ones. They are series[0] over its total, which is undone by the quotient rule.
        for age in range(ages):
            over_states[age] = 0.0
        for state in range(states):
            for age in range(ages):
                d_closing = d_middle[year, state, age] / 2 + d_opening[state, age + ageing]
                d_series[state, age] = d_closing
                d_diagonal[state, age] = 0.0
                over_states[age] += d_series[state, age] * series[0, state, age]
        for state in range(states):
            for age in range(ages):
                total = work[CLOSING_TOTAL, age]
                d_series[state, age] = (d_series[state, age] - over_states[age] / total) / total
                d_opening[state, age] = d_middle[year, state, age] / 2 + d_series[state, age]
                d_opening[state, age] += d_counted[year, state, age]

        # 3. Back through Horner's rule, series[n - 1] = opening + series[n] Q / n. A move may lead
        # to any state, so the derivatives by series[n - 1] are kept while those by series[n] form.
        for term in range(1, terms + 1):
            known = unsigned(term)
            scale = 1.0 / term
            for state in range(states):
                for age in range(ages):
                    d_earlier_term[state, age] = scale * d_series[state, age]
                    d_diagonal[state, age] += d_earlier_term[state, age] * series[known, state, age]
                    d_series[state, age] *= scale * diagonal[state, age]
            for move in range(len(moves)):
                if moves[move, 1] >= states:
                    continue
                source, target = unsigned(moves[move, 0]), unsigned(moves[move, 1])
                for age in range(ages):
                    d_flow = d_earlier_term[target, age]
                    d_rate[year, move, age] += d_flow * series[known, source, age]
                    d_series[source, age] += d_flow * rate[year, move, age]
            for state in range(states):
                for age in range(ages):
                    d_opening[state, age] += d_series[state, age]

        # 4. Back through the death rates on the diagonal, ratio x (mortality - deaths from the
        # disease) / mean ratio. Those deaths and that mean both depend on the opening shares.
        for age in range(ages):
            over_states[age] = 0.0
        for state in range(states):
            for age in range(ages):
                over_states[age] += (
                    ratio[year, state, age] * d_diagonal[state, age] / work[MEAN_RATIO, age]
                )
        for move in range(len(moves)):
            if moves[move, 1] == states:
                source = unsigned(moves[move, 0])
                for age in range(ages):
                    # Where nothing is left for other causes, more deaths take nothing from them.
                    d_deaths = over_states[age] if work[BASE_DEATH_RATE, age] > 0 else 0.0
                    d_rate[year, move, age] += d_deaths * opening[year, source, age]
                    d_opening[source, age] += d_deaths * rate[year, move, age]
        for state in range(states):
            for age in range(ages):
                d_opening[state, age] += (
                    work[BASE_DEATH_RATE, age] * over_states[age] * ratio[year, state, age]
                )
            for age in range(ages if state else 0):  # The first state's ratio is fixed.
                through_mean = over_states[age] * opening[year, state, age]
                d_ratio = work[BASE_DEATH_RATE, age] * (through_mean - d_diagonal[state, age])
                d_ratios[unsigned(ratio_of[year, state, age])] += d_ratio
            # In the first year, the youngest age's shares are part of `start`.
            if year and ages > 1:
                d_entry[state, year] += d_opening[state, 0]

        # 5. Back through the moves' rates on the diagonal.
        for move in range(len(moves)):
            source = unsigned(moves[move, 0])
            for age in range(ages):
                d_rate[year, move, age] -= d_diagonal[source, age]
    for state in range(states):
        for age in range(ages):
            d_start[state, age] += d_opening[state, age]


@inner
def pull_back_terms(
    d_sums: np.ndarray, rate: np.ndarray, middle: np.ndarray, terms: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the derivatives by the sums of `add_up_terms`, to those by the shares and the rates.

    The first are (middle or opening, area, year, state, age). The second count only a rate's direct
    part in a sum of flows.
    """
    areas, years, states, ages = middle.shape
    d_shares, d_rate = np.zeros((2, areas, years, states, ages)), np.zeros(rate.shape)
    flat_d_shares, flat_d_rate = d_shares.ravel(), d_rate.ravel()
    shares, rates = middle.ravel(), rate.ravel()
    for term in range(len(terms)):
        share_cell, rate_cell = unsigned(terms[term, SHARE]), terms[term, RATE]
        d_term = d_sums[unsigned(terms[term, SUM])] * weights[term]
        if rate_cell >= 0:  # A flow is always of a middle share.
            flat_d_rate[rate_cell] += d_term * shares[share_cell]
            d_term *= rates[rate_cell]
        flat_d_shares[share_cell] += d_term
    return d_shares, d_rate
