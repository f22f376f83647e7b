"""The gradient of the recurrence, by reverse-mode differentiation of each of its steps.

`d_x` is the derivative of the log density with respect to `x`, and has the shape of `x`. The arrays
are those that `recurrence.py` describes.
"""

from typing import NamedTuple

import numpy as np

from epidraws.estimate.surface.recurrence import (
    BASE_DEATH_RATE,
    CLOSING_TOTAL,
    MEAN_RATIO,
    MOST_TERMS,
    WORK_ROWS,
    add_into,
    compiled,
    ratio_by_cell,
    step_one_year,
    swap_years_and_ages,
    unsigned,
)
from epidraws.estimate.surface.weighted_sums import RATE, SHARE, SUM


class _Derivatives(NamedTuple):
    """The derivatives with respect to each input of the recurrence."""

    rate: np.ndarray
    ratio: np.ndarray
    start: np.ndarray
    entry: np.ndarray


@compiled
def _pull_back_cohorts(
    d_middle: np.ndarray,
    d_counted: np.ndarray,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
) -> _Derivatives:
    """Carry the derivatives by the shares back, from the last year to the first.

    `d_counted` is by the opening shares, where evidence counts those directly.
    """
    years, states, ages = ratio.shape
    d_rate = np.zeros(rate.shape)
    d_ratio = np.empty(ratio.shape)
    d_entry = np.zeros((states, years))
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
        over_states[:] = 0.0
        d_diagonal[:] = 0.0
        for state in range(states):
            for age in range(ages):
                d_closing = d_middle[year, state, age] / 2 + d_opening[state, age + ageing]
                d_series[state, age] = d_closing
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
                    d_opening[state, age] += d_series[state, age]
            for move in range(len(moves)):
                if moves[move, 1] >= states:
                    continue
                source, target = unsigned(moves[move, 0]), unsigned(moves[move, 1])
                for age in range(ages):
                    d_flow = d_earlier_term[target, age]
                    d_rate[year, move, age] += d_flow * series[known, source, age]
                    d_series[source, age] += d_flow * rate[year, move, age]
                    d_opening[source, age] += d_flow * rate[year, move, age]

        # 4. Back through the death rates on the diagonal, ratio x (mortality - deaths from the
        # disease) / mean ratio. Those deaths and that mean both depend on the opening shares.
        over_states[:] = 0.0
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
                through_mean = over_states[age] * opening[year, state, age]
                d_ratio[year, state, age] = work[BASE_DEATH_RATE, age] * (
                    through_mean - d_diagonal[state, age]
                )
                d_opening[state, age] += (
                    work[BASE_DEATH_RATE, age] * over_states[age] * ratio[year, state, age]
                )
            # In the first year, the youngest age's shares are part of `start`.
            d_entry[state, year] = d_opening[state, 0] if year and ages > 1 else 0.0

        # 5. Back through the moves' rates on the diagonal.
        for move in range(len(moves)):
            source = unsigned(moves[move, 0])
            for age in range(ages):
                d_rate[year, move, age] -= d_diagonal[source, age]
    return _Derivatives(d_rate, d_ratio, d_opening[:, :ages].copy(), d_entry)


@compiled
def _pull_back(
    d_middle: np.ndarray,
    d_counted: np.ndarray,
    opening: np.ndarray,
    rate: np.ndarray,
    ratio: np.ndarray,
    mortality: np.ndarray,
    moves: np.ndarray,
) -> _Derivatives:
    """The derivatives by the recurrence's inputs, over several years or in a steady state."""
    if len(rate) > 1:
        over_years: _Derivatives = _pull_back_cohorts(
            d_middle, d_counted, opening, rate, ratio, mortality, moves
        )
        return over_years
    swapped = _pull_back_cohorts(
        swap_years_and_ages(d_middle),
        swap_years_and_ages(d_counted),
        swap_years_and_ages(opening),
        swap_years_and_ages(rate),
        swap_years_and_ages(ratio),
        swap_years_and_ages(mortality),
        moves,
    )
    # The one cohort started from `entry`, so that changes places with `start` too.
    return _Derivatives(
        rate=swap_years_and_ages(swapped.rate),
        ratio=swap_years_and_ages(swapped.ratio),
        start=swapped.entry,
        entry=swapped.start,
    )


@compiled
def predict_gradient(
    d_sums: np.ndarray,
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
    """From the derivatives by the sums of `predict`, to those by its first four arguments.

    Returns:
        The outputs of the operation `PredictGradient`: the derivatives by `rate`, `ratios`,
        `start` and `entry`.
    """
    # A rate acts on a sum through the shares, and also directly if the sum is of flows.
    shares, rates = middle.ravel(), rate.ravel()
    d_shares = np.zeros(2 * shares.size)  # By the middle shares, and then by the opening ones.
    d_rates_in_flows = np.zeros(rates.size)
    for term in range(len(terms)):
        total, share_cell, rate_cell = terms[term, SUM], terms[term, SHARE], terms[term, RATE]
        d_term = d_sums[total] * weights[term]
        d_shares[share_cell] += d_term * (rates[rate_cell] if rate_cell >= 0 else 1.0)
        if rate_cell >= 0:  # A flow is always of a middle share.
            d_rates_in_flows[rate_cell] += d_term * shares[share_cell]

    ratio = ratio_by_cell(ratios, ratio_of)
    areas, years, states, ages = ratio.shape
    d_middle = d_shares[: ratio.size].reshape(ratio.shape)
    d_counted = d_shares[ratio.size :].reshape(ratio.shape)
    d_rate, d_ratios = d_rates_in_flows.reshape(rate.shape), np.zeros(len(ratios))
    d_start, d_entry = np.zeros((areas, states, ages)), np.zeros((areas, states, years))
    for area in range(areas):
        pulled = _pull_back(
            d_middle[area],
            d_counted[area],
            opening[area],
            rate[area],
            ratio[area],
            mortality[area],
            moves,
        )
        add_into(d_rate[area], pulled.rate)
        add_into(d_start[area], pulled.start)
        add_into(d_entry[area], pulled.entry)
        # Each distinct ratio gathers the derivatives of all the cells where it applies.
        d_ratio_by_cell = pulled.ratio.ravel()
        for cell, number in enumerate(ratio_of[area].ravel()):
            d_ratios[number] += d_ratio_by_cell[cell]
    return d_rate, d_ratios, d_start, d_entry
