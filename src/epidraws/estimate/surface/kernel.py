"""The log density of `model.define_model`, and its gradient, written out for numba.

One compilation serves every form of surface. The tests hold it to the PyMC model. It goes from the
standard normals to the parameters, to the rates and boundary shares, through the recurrence and to
the evidence; and then back through each of those steps. `d_x` is the derivative of the log density
with respect to `x`.
"""

from typing import NamedTuple

import numpy as np

from epidraws.estimate.surface.gradient import pull_back_cohorts, pull_back_terms
from epidraws.estimate.surface.products import in_rows, times, times_transposed
from epidraws.estimate.surface.recurrence import (
    add_up_terms,
    advance_each,
    compiled,
    inner,
    ratio_by_cell,
)
from epidraws.inference.kernel_data import matrix, vector

# The arrays, by their names in the spec, and their positions. Each of the "splines" is the
# transpose of a basis. `variable_edges` is where each standard normal starts in a point.
ARRAYS = (
    *("log_typical", "trend_root", "wiggle_root", "roughness", "roughness_sd"),
    *("start_centre", "start_root", "drift_sd", "ratio_log_mean", "ratio_log_sd"),
    *("median_of_sd", "area_sd_log_sd", "information"),
    *("area_coefficient_root", "area_start_log_odds_root"),
    *("year_basis_values", "year_splines", "age_splines", "start_splines"),
    *("mortality", "known_rate", "weights", "cases", "size", "is_rate"),
    *("variable_edges", "grid_shape", "sd_of_departure", "ratio_of", "moves", "terms", "at_risk"),
)
# They are NumPy's integers, since numba compiles a function again for each plain constant.
(
    (_LOG_TYPICAL, _TREND_ROOT, _WIGGLE_ROOT, _ROUGHNESS, _ROUGHNESS_SD),
    (_START_CENTRE, _START_ROOT, _DRIFT_SD, _RATIO_LOG_MEAN, _RATIO_LOG_SD),
    (_MEDIAN_OF_SD, _AREA_SD_LOG_SD, _INFORMATION, _AREA_COEFFICIENT_ROOT, _AREA_START_ROOT),
    (_YEAR_BASIS, _YEAR_SPLINES, _AGE_SPLINES, _START_SPLINES),
    (_MORTALITY, _KNOWN_RATE, _WEIGHTS, _CASES, _SIZE, _IS_RATE),
    (_VARIABLE_EDGES, _GRID_SHAPE, _SD_OF_DEPARTURE, _RATIO_OF, _MOVES, _TERMS, _AT_RISK),
) = np.split(np.arange(len(ARRAYS)), [5, 10, 15, 19, 25])
INTEGER_ARRAYS = ARRAYS[_VARIABLE_EDGES:]

_HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2


class _Normals(NamedTuple):
    """Views of a point, or of a gradient, named as the model's variables are without `z_`."""

    penalty: np.ndarray
    trend: np.ndarray
    wiggle: np.ndarray
    start: np.ndarray
    drift: np.ndarray
    ratio: np.ndarray
    area_sd: np.ndarray
    area: np.ndarray


class _Parameters(NamedTuple):
    """What follows from the standard normals.

    Attributes:
        roughness: By transition, the sd of the coefficients' differences over time.
        wiggle: Those differences' part of the coefficients at an sd of 1, as (transition, basis).
        coefficient, start_log_odds: Each area's, flattened, as (area, value).
        ratios: The first state's risk ratio, which is 1, and then those that are estimated.
        departure, shrinkage: As (area, departure). The second is the scale of `partly_centre`.
    """

    roughness: np.ndarray
    wiggle: np.ndarray
    coefficient: np.ndarray
    start_log_odds: np.ndarray
    entry_drift: np.ndarray
    ratios: np.ndarray
    area_sd: np.ndarray
    departure: np.ndarray
    shrinkage: np.ndarray


@compiled
def log_posterior(point: np.ndarray, data: np.ndarray, index: np.ndarray) -> tuple[np.ndarray]:
    """[log density, gradient, recorded values], as a `KernelSpec` has them."""
    grid = vector(index, index, _GRID_SHAPE)
    areas, years, states, ages = grid[0], grid[1], grid[2], grid[3]
    mortality = vector(data, index, _MORTALITY).reshape((areas, years, ages))
    ratio_of = vector(index, index, _RATIO_OF).reshape((areas, years, states, ages))
    moves, terms = matrix(index, index, _MOVES), matrix(index, index, _TERMS)
    weights = vector(data, index, _WEIGHTS)

    # 1. Forward, to the likelihood.
    normals = _split(point, data, index)
    parameters = _parameters(normals, data, index)
    rate = _rates(parameters.coefficient, len(moves), data, index)
    start, entry = _boundary_shares(parameters, years, data, index)
    ratio = ratio_by_cell(parameters.ratios, ratio_of)
    opening, middle = advance_each(rate, ratio, mortality, start, entry, moves)
    sums = add_up_terms(rate, opening, middle, terms, weights)
    log_likelihood, predicted, d_sums = _likelihood(sums, data, index)

    # 2. Back through the recurrence, to the parameters.
    d_shares, d_rate = pull_back_terms(d_sums, rate, middle, terms, weights)
    d_ratios = np.zeros(len(parameters.ratios))
    d_start, d_entry = np.zeros(start.shape), np.zeros(entry.shape)
    for area in range(areas):
        pull_back_cohorts(
            d_shares[0, area], d_shares[1, area], opening[area], rate[area], ratio[area],
            ratio_of[area], mortality[area], moves,
            d_rate[area], d_ratios, d_start[area], d_entry[area],
        )  # fmt: skip
    d_coefficient = _pull_back_rates(d_rate, rate, data, index)
    d_log_odds, d_drift = _pull_back_boundary(d_start, d_entry, start, entry, data, index)

    # 3. Back to the standard normals, whose prior is added.
    gradient = np.zeros(len(point))
    d_normals = _split(gradient, data, index)
    _pull_back_common(
        parameters, d_coefficient, d_log_odds, d_drift, d_ratios, d_normals, data, index
    )
    log_density = log_likelihood + _pull_back_areas(
        normals, parameters, d_coefficient, d_log_odds, d_normals, data, index
    )
    standard = point.copy()
    first_departure = len(point) - normals.area.size
    for position in range(len(point)):
        if position < first_departure:
            log_density -= point[position] ** 2 / 2 + _HALF_LOG_TWO_PI
            gradient[position] -= point[position]
        else:
            standard[position] *= parameters.shrinkage.ravel()[position - first_departure]

    penalty = np.empty(len(normals.penalty))
    for transition in range(len(penalty)):
        penalty[transition] = 1 / parameters.roughness[transition] ** 2
    parts = (
        *(np.full(1, log_density), gradient, standard, penalty, parameters.coefficient.ravel()),
        *(parameters.start_log_odds.ravel(), parameters.entry_drift, parameters.ratios[1:]),
        *(parameters.area_sd, predicted, np.full(1, -2 * log_likelihood)),
    )
    return (_end_to_end(parts),)


@inner
def _end_to_end(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    """`np.concatenate`, which is slow to compile."""
    length = 0
    for part in parts:
        length += len(part)
    joined, position = np.empty(length), 0
    for part in parts:
        for value in part:
            joined[position] = value
            position += 1
    return joined


@inner
def _split(point: np.ndarray, data: np.ndarray, index: np.ndarray) -> _Normals:
    edges, grid = vector(index, index, _VARIABLE_EDGES), vector(index, index, _GRID_SHAPE)
    transitions, areas, later_states = len(vector(data, index, _LOG_TYPICAL)), grid[0], grid[2] - 1
    return _Normals(
        penalty=point[edges[0] : edges[1]],
        trend=in_rows(point[edges[1] : edges[2]], transitions),
        wiggle=in_rows(point[edges[2] : edges[3]], transitions),
        start=in_rows(point[edges[3] : edges[4]], later_states),
        drift=point[edges[4] : edges[5]],
        ratio=point[edges[5] : edges[6]],
        area_sd=point[edges[6] : edges[7]],
        area=in_rows(point[edges[7] : edges[8]], areas),
    )


@inner
def _parameters(z: _Normals, data: np.ndarray, index: np.ndarray) -> _Parameters:
    """As `model._block_variables` has them, after `model.partly_centre`."""
    roughness = vector(data, index, _ROUGHNESS).copy()
    for transition in range(len(z.penalty)):
        roughness[transition] *= np.exp(
            vector(data, index, _ROUGHNESS_SD)[0] * z.penalty[transition]
        )
    entry_drift = np.empty(len(z.drift))
    for state in range(len(z.drift)):
        entry_drift[state] = vector(data, index, _DRIFT_SD)[0] * z.drift[state]
    log_mean, log_sd = vector(data, index, _RATIO_LOG_MEAN), vector(data, index, _RATIO_LOG_SD)
    ratios = np.full(1 + len(z.ratio), 1.0)
    for number in range(len(z.ratio)):
        ratios[1 + number] = np.exp(log_mean[number] + log_sd[number] * z.ratio[number])

    # Each area's departures.
    area_sd = vector(data, index, _MEDIAN_OF_SD).copy()
    for number in range(len(area_sd)):
        area_sd[number] *= np.exp(vector(data, index, _AREA_SD_LOG_SD)[0] * z.area_sd[number])
    sd_of, information = vector(index, index, _SD_OF_DEPARTURE), matrix(data, index, _INFORMATION)
    departure, shrinkage = np.empty(z.area.shape), np.empty(z.area.shape)
    for area in range(len(departure)):
        for number in range(len(sd_of)):
            sd = area_sd[sd_of[number]]
            shrinkage[area, number] = 1 / np.sqrt(1 + information[area, number] * sd * sd)
            departure[area, number] = sd * shrinkage[area, number] * z.area[area, number]

    # The common surface and starting odds, on top of those.
    coefficient = times_transposed(departure, matrix(data, index, _AREA_COEFFICIENT_ROOT))
    log_odds = times_transposed(departure, matrix(data, index, _AREA_START_ROOT))
    trend = times_transposed(z.trend, matrix(data, index, _TREND_ROOT))
    wiggle = times_transposed(z.wiggle, matrix(data, index, _WIGGLE_ROOT))
    walk = times_transposed(z.start, matrix(data, index, _START_ROOT)).ravel()
    log_typical, start_centre = (
        vector(data, index, _LOG_TYPICAL),
        vector(data, index, _START_CENTRE),
    )
    transitions, bases = trend.shape
    for area in range(len(departure)):
        for move in range(transitions):
            for basis in range(bases):
                common = (
                    log_typical[move] + trend[move, basis] + roughness[move] * wiggle[move, basis]
                )
                coefficient[area, move * bases + basis] += common
        for number in range(len(walk)):
            log_odds[area, number] += start_centre[0] + walk[number]
    return _Parameters(
        roughness, wiggle, coefficient, log_odds, entry_drift, ratios, area_sd, departure, shrinkage
    )


@inner
def _pull_back_common(
    parameters: _Parameters,
    d_coefficient: np.ndarray,
    d_log_odds: np.ndarray,
    d_drift: np.ndarray,
    d_ratios: np.ndarray,
    d_z: _Normals,
    data: np.ndarray,
    index: np.ndarray,
) -> None:
    """Fill in the likelihood's derivatives by the standard normals that all areas share."""
    over_areas = np.full(len(d_coefficient), 1.0).reshape((1, len(d_coefficient)))
    d_common = in_rows(times(over_areas, d_coefficient).ravel(), len(d_z.trend))
    d_walk = in_rows(times(over_areas, d_log_odds).ravel(), len(d_z.start))
    d_trend = times(d_common, matrix(data, index, _TREND_ROOT))
    d_wiggle = times(d_common, matrix(data, index, _WIGGLE_ROOT))
    d_start = times(d_walk, matrix(data, index, _START_ROOT))
    d_roughness = times_transposed(d_common, parameters.wiggle)  # Its diagonal.
    for move in range(len(d_trend)):
        roughness = parameters.roughness[move]
        for term in range(d_trend.shape[1]):
            d_z.trend[move, term] = d_trend[move, term]
        for term in range(d_wiggle.shape[1]):
            d_z.wiggle[move, term] = roughness * d_wiggle[move, term]
        if len(d_z.penalty):
            log_sd = vector(data, index, _ROUGHNESS_SD)[0]
            d_z.penalty[move] = log_sd * roughness * d_roughness[move, move]
    for state in range(len(d_start)):
        d_z.drift[state] = vector(data, index, _DRIFT_SD)[0] * d_drift[state]
        for term in range(d_start.shape[1]):
            d_z.start[state, term] = d_start[state, term]
    ratio_log_sd = vector(data, index, _RATIO_LOG_SD)
    for number in range(len(d_z.ratio)):
        d_z.ratio[number] = (
            ratio_log_sd[number] * parameters.ratios[1 + number] * d_ratios[1 + number]
        )


@inner
def _pull_back_areas(
    z: _Normals,
    parameters: _Parameters,
    d_coefficient: np.ndarray,
    d_log_odds: np.ndarray,
    d_z: _Normals,
    data: np.ndarray,
    index: np.ndarray,
) -> float:
    """The departures' log prior and Jacobian. It fills in the derivatives by them and their sds."""
    by_rates = times(d_coefficient, matrix(data, index, _AREA_COEFFICIENT_ROOT))
    by_start = times(d_log_odds, matrix(data, index, _AREA_START_ROOT))
    sd_of, log_sd = vector(index, index, _SD_OF_DEPARTURE), vector(data, index, _AREA_SD_LOG_SD)[0]
    log_density = 0.0
    for area in range(len(by_rates)):
        for number in range(len(sd_of)):
            shrinkage, sd = parameters.shrinkage[area, number], parameters.area_sd[sd_of[number]]
            standard = shrinkage * z.area[area, number]
            log_density += np.log(shrinkage) - standard**2 / 2 - _HALF_LOG_TWO_PI
            d_departure = by_rates[area, number] + by_start[area, number]
            d_standard = sd * d_departure - standard
            d_z.area[area, number] = shrinkage * d_standard
            # The log shrinkage has the slope shrinkage^2 - 1 in the log sd.
            through_shrinkage = (shrinkage**2 - 1) * (d_standard * standard + 1)
            d_log_sd = d_departure * parameters.departure[area, number] + through_shrinkage
            d_z.area_sd[sd_of[number]] += log_sd * d_log_sd
    return log_density


@inner
def _rates(coefficient: np.ndarray, moves: int, data: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The fitted rates and then the known ones, as (area, year, move, age)."""
    year_basis, age_splines = matrix(data, index, _YEAR_BASIS), matrix(data, index, _AGE_SPLINES)
    areas, years, ages = len(coefficient), len(year_basis), age_splines.shape[1]
    fitted = len(vector(data, index, _LOG_TYPICAL))
    known = vector(data, index, _KNOWN_RATE).reshape((areas, years, moves - fitted, ages))
    rate = np.empty((areas, years, moves, ages))
    for area in range(areas):
        for move in range(fitted):
            by_spline = in_rows(in_rows(coefficient[area], fitted)[move], year_basis.shape[1])
            log_rate = times(year_basis, times(by_spline, age_splines))
            for year in range(years):
                for age in range(ages):
                    rate[area, year, move, age] = np.exp(log_rate[year, age])
        for move in range(moves - fitted):
            for year in range(years):
                for age in range(ages):
                    rate[area, year, fitted + move, age] = known[area, year, move, age]
    return rate


@inner
def _pull_back_rates(
    d_rate: np.ndarray, rate: np.ndarray, data: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """The derivatives by the coefficients, as (area, value)."""
    year_splines, age_splines = (
        matrix(data, index, _YEAR_SPLINES),
        matrix(data, index, _AGE_SPLINES),
    )
    areas, years, _, ages = rate.shape
    fitted, bases = len(vector(data, index, _LOG_TYPICAL)), len(year_splines) * len(age_splines)
    d_coefficient, d_log_rate = np.empty((areas, fitted * bases)), np.empty((years, ages))
    for area in range(areas):
        for move in range(fitted):
            for year in range(years):
                for age in range(ages):
                    d_log_rate[year, age] = (
                        d_rate[area, year, move, age] * rate[area, year, move, age]
                    )
            by_spline = times_transposed(times(year_splines, d_log_rate), age_splines).ravel()
            for basis in range(bases):
                d_coefficient[area, move * bases + basis] = by_spline[basis]
    return d_coefficient


@inner
def _boundary_shares(
    parameters: _Parameters, years: int, data: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `model.boundary_shares`: (area, state, age) at the start, and (area, state, year)."""
    start_splines, later_states = matrix(data, index, _START_SPLINES), len(parameters.entry_drift)
    areas = len(parameters.start_log_odds)
    start = np.empty((areas, 1 + later_states, start_splines.shape[1]))
    entry = np.empty((areas, 1 + later_states, years))
    youngest_age = np.empty((later_states, years))
    for area in range(areas):
        first_year = times(in_rows(parameters.start_log_odds[area], later_states), start_splines)
        for state in range(later_states):
            for year in range(years):
                youngest_age[state, year] = (
                    first_year[state, 0] + parameters.entry_drift[state] * year
                )
        _softmax(first_year, start[area])
        _softmax(youngest_age, entry[area])
    return start, entry


@inner
def _pull_back_boundary(
    d_start: np.ndarray,
    d_entry: np.ndarray,
    start: np.ndarray,
    entry: np.ndarray,
    data: np.ndarray,
    index: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives by `start_log_odds`, as (area, value), and by `entry_drift`."""
    start_splines = matrix(data, index, _START_SPLINES)
    areas, states, years = entry.shape
    d_log_odds = np.empty((areas, (states - 1) * len(start_splines)))
    d_drift = np.zeros(states - 1)
    for area in range(areas):
        d_first_year = _pull_back_softmax(d_start[area], start[area])
        d_youngest_age = _pull_back_softmax(d_entry[area], entry[area])
        for state in range(states - 1):
            for year in range(years):
                d_first_year[state, 0] += d_youngest_age[state, year]
                d_drift[state] += d_youngest_age[state, year] * year
        by_spline = times_transposed(d_first_year, start_splines).ravel()
        for number in range(len(by_spline)):
            d_log_odds[area, number] = by_spline[number]
    return d_log_odds, d_drift


@inner
def _softmax(log_odds: np.ndarray, shares: np.ndarray) -> None:
    """Fill (state, column) from the later states' log odds against the first."""
    for column in range(shares.shape[1]):
        shares[0, column] = total = 1.0
        for state in range(len(log_odds)):
            shares[1 + state, column] = np.exp(log_odds[state, column])
            total += shares[1 + state, column]
        for state in range(len(shares)):
            shares[state, column] /= total


@inner
def _pull_back_softmax(d_shares: np.ndarray, shares: np.ndarray) -> np.ndarray:
    d_log_odds = np.empty((len(shares) - 1, shares.shape[1]))
    for column in range(shares.shape[1]):
        mean = 0.0
        for state in range(len(shares)):
            mean += shares[state, column] * d_shares[state, column]
        for state in range(1, len(shares)):
            d_log_odds[state - 1, column] = shares[state, column] * (d_shares[state, column] - mean)
    return d_log_odds


@inner
def _likelihood(
    sums: np.ndarray, data: np.ndarray, index: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """That of `likelihood.log_likelihood`; each row's prevalence or rate; and `d_sums`."""
    cases, size = vector(data, index, _CASES), vector(data, index, _SIZE)
    is_rate, at_risk = vector(data, index, _IS_RATE), vector(index, index, _AT_RISK)
    log_likelihood, predicted, d_sums = 0.0, np.empty(len(cases)), np.zeros(len(sums))
    for row in range(len(cases)):
        if is_rate[row]:
            share_at_risk = sums[at_risk[row]]
            predicted[row] = rate = sums[row] / share_at_risk
            log_likelihood += cases[row] * np.log(rate) - size[row] * rate
            d_sums[row] = (cases[row] / rate - size[row]) / share_at_risk
            d_sums[at_risk[row]] = -d_sums[row] * rate
        else:
            predicted[row] = prevalence = sums[row]
            others = size[row] - cases[row]
            log_likelihood += cases[row] * np.log(prevalence) + others * np.log1p(-prevalence)
            d_sums[row] = cases[row] / prevalence - others / (1 - prevalence)
    return log_likelihood, predicted, d_sums
