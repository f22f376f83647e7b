"""The log posterior of `model.py` and its gradient, in coordinates that are nearly standard normal.

Each study is its baseline and some orthonormal contrasts of its arms, whose random deviations are
independent, with the variance between_study_sd ** 2 / 2. `approximation.py` finds a normal
approximation to each contrast's likelihood. Under it, each variable in turn is normal given those
before it, and is written here as its mean plus its sd times a coordinate:

    between-study sd  ->  coefficients  ->  contrasts  ->  baselines

So the sampler meets no funnel, whether the trials agree or not. The Jacobian keeps the posterior
exact, however poor the approximation. A name that starts `by_` holds the derivative of the log
posterior by that thing, and constants are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from epidraws.core.machine_code import kernel
from epidraws.estimate.network.arms import CLOGLOG, LOGIT, POISSON
from epidraws.inference.kernel_data import matrix, vector

# The priors of the between-study sd, in the order of their codes.
FAMILIES = ("none", "half_normal", "uniform", "log_normal")
_NONE, _HALF_NORMAL, _UNIFORM, _LOG_NORMAL = range(4)
_FAST = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


class Spread(NamedTuple):
    """The between-study sd: its prior, and the `stretched` map to its logarithm or its logit."""

    family: float
    scale: float
    log_sd: float
    centre: float
    slope: float
    stretch: float


class Terms(NamedTuple):
    """The coefficients, which are `mode + directions @ shifts`.

    Attributes:
        mode, prior_precision: By coefficient.
        directions: As (coefficient, shift). Along these, the shifts are nearly independent.
        design: What each shift adds to each contrast, as (shift, contrast).
        precision_from_prior, pull_from_prior: By shift, the prior's bend and slope at the mode.
    """

    mode: np.ndarray
    prior_precision: np.ndarray
    directions: np.ndarray
    design: np.ndarray
    precision_from_prior: np.ndarray
    pull_from_prior: np.ndarray


class Contrasts(NamedTuple):
    """Each one's precision; and its estimate and its mode, less its fit at the terms' mode."""

    precision: np.ndarray
    residual: np.ndarray
    mode: np.ndarray


class Baselines(NamedTuple):
    """By study: its arms, its prior, and the `stretched` map to its distance from its mode.

    `side` is 1 if its events are rare, -1 if their absence is, and otherwise 0.
    """

    arm_count: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    side: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    stretch: np.ndarray


class Evidence(NamedTuple):
    """By arm: four arrays of `Arms`; its mode; and its share of its study's information.

    `loadings` gives it from the study's contrasts, as (arm, contrast of the study).
    """

    likelihood: np.ndarray
    outcome: np.ndarray
    size: np.ndarray
    offset: np.ndarray
    mode: np.ndarray
    share: np.ndarray
    loadings: np.ndarray


@kernel(**_FAST, inline="always")
def _unpack(
    data: np.ndarray, index: np.ndarray
) -> tuple[Spread, Terms, Contrasts, Baselines, Evidence]:
    """The spread's numbers are one array, and each field of the others is one, in this order."""
    family, scale, log_sd, centre, slope, stretch = vector(data, index, 0)
    spread = Spread(family, scale, log_sd, centre, slope, stretch)
    terms = Terms(
        vector(data, index, 1),
        vector(data, index, 2),
        matrix(data, index, 3),
        matrix(data, index, 4),
        vector(data, index, 5),
        vector(data, index, 6),
    )
    contrasts = Contrasts(vector(data, index, 7), vector(data, index, 8), vector(data, index, 9))
    baselines = Baselines(
        vector(index, index, 10),
        vector(data, index, 11),
        vector(data, index, 12),
        vector(data, index, 13),
        vector(data, index, 14),
        vector(data, index, 15),
        vector(data, index, 16),
    )
    evidence = Evidence(
        vector(index, index, 17),
        vector(data, index, 18),
        vector(data, index, 19),
        vector(data, index, 20),
        vector(data, index, 21),
        vector(data, index, 22),
        matrix(data, index, 23),
    )
    return spread, terms, contrasts, baselines, evidence


@kernel(**_FAST)
def _softplus_and_expit(x: float) -> tuple[float, float]:
    """log(1 + exp(x)) and its slope, with no overflow."""
    small = math.exp(-abs(x))
    return max(x, 0.0) + math.log(1 + small), (1.0 if x > 0 else small) / (1 + small)


@kernel(**_FAST)
def stretched(coordinate: float, slope: float, stretch: float) -> tuple[float, float, float]:
    """A curve whose slope goes from `slope + stretch` on the left to `slope` on the right.

    It gives a coordinate one long tail. Returns its value, its slope, and its log slope's slope.
    """
    softplus, expit = _softplus_and_expit(-coordinate)
    slope_here = slope + stretch * expit
    bend = -stretch * expit * (1 - expit)
    return slope * coordinate - stretch * softplus, slope_here, bend / slope_here


@kernel(**_FAST)
def spread_prior(
    unbounded: float, family: float, scale: float, log_sd: float
) -> tuple[float, float, float, float]:
    """From the log of sd / scale, or its logit under a uniform prior.

    Returns the between-study sd and its slope, and the log prior on that scale and its slope.
    """
    if family == _UNIFORM:
        softplus, share = _softplus_and_expit(unbounded)
        return scale * share, scale * share * (1 - share), unbounded - 2 * softplus, 1 - 2 * share
    multiple = math.exp(unbounded)
    sd = scale * multiple
    if family == _HALF_NORMAL:
        return sd, sd, unbounded - multiple**2 / 2, 1 - multiple**2
    return sd, sd, -((unbounded / log_sd) ** 2) / 2, -unbounded / log_sd**2


@kernel(**_FAST)
def _arm_log_likelihood(
    likelihood: int, outcome: float, size: float, linear: float
) -> tuple[float, float]:
    """With its slope. `linear` includes the offset."""
    if likelihood == LOGIT:
        softplus, risk = _softplus_and_expit(linear)
        return outcome * linear - size * softplus, outcome - size * risk
    if likelihood == CLOGLOG:
        hazard = math.exp(min(max(linear, -700.0), 600.0))
        risk = -math.expm1(-hazard)
        survivors = (size - outcome) * hazard
        return outcome * math.log(risk) - survivors, outcome * hazard * (
            1 - risk
        ) / risk - survivors
    if likelihood == POISSON:
        expected = size * math.exp(linear)
        return outcome * linear - expected, outcome - expected
    return -size * (outcome - linear) ** 2 / 2, size * (outcome - linear)


@kernel(**_FAST, inline="always")
def _studies(
    baselines: Baselines,
    evidence: Evidence,
    moved: np.ndarray,
    coordinates: np.ndarray,
    linear: np.ndarray,
    by_moved: np.ndarray,
    by_coordinate: np.ndarray,
) -> tuple[float, float]:
    """The log likelihood; and the baselines' log prior, with their log Jacobian.

    `moved` is each contrast's distance from its mode. The last three arguments are filled in.
    """
    log_likelihood = log_prior = 0.0
    score, weight = np.empty((2, len(linear)))
    last_arm = 0
    for study in range(len(coordinates)):
        first_arm, last_arm = last_arm, last_arm + baselines.arm_count[study]
        first_contrast, contrast_count = first_arm - study, last_arm - first_arm - 1
        side = baselines.side[study]

        # The baseline moves against the contrasts, so that the study's expected events stay as they
        # were: by a weighted mean of the arms' shifts; or for rare events, of their exponentials.
        level = 0.0
        for arm in range(first_arm, last_arm):
            shift = 0.0
            for column in range(contrast_count):
                shift += evidence.loadings[arm, column] * moved[first_contrast + column]
            linear[arm] = evidence.mode[arm] + shift
            weight[arm] = evidence.share[arm] * (math.exp(side * shift) if side else 1.0)
            level += weight[arm] if side else weight[arm] * shift
        weight_sum = level if side else 1.0
        level = side * math.log(level) if side else level

        slope = baselines.slope[study]
        distance, by_coordinate[study] = slope * coordinates[study], 0.0
        if baselines.stretch[study]:  # With no events, the baseline has no lower bound.
            distance, slope, bend = stretched(
                side * coordinates[study], slope, baselines.stretch[study]
            )
            distance, by_coordinate[study] = side * distance, side * bend
            log_prior += math.log(slope)

        baseline = by_baseline = 0.0
        for arm in range(first_arm, last_arm):
            linear[arm] += baselines.centre[study] + distance - level
            baseline += linear[arm] / baselines.arm_count[study]
            of_arm, score[arm] = _arm_log_likelihood(
                evidence.likelihood[arm],
                evidence.outcome[arm],
                evidence.size[arm],
                linear[arm] + evidence.offset[arm],
            )
            log_likelihood += of_arm
            by_baseline += score[arm]
        from_prior_mean = baseline - baselines.prior_mean[study]
        log_prior -= baselines.prior_precision[study] * from_prior_mean**2 / 2
        by_baseline -= baselines.prior_precision[study] * from_prior_mean

        by_coordinate[study] += by_baseline * slope
        for arm in range(first_arm, last_arm):
            by_shift = score[arm] - by_baseline * weight[arm] / weight_sum
            for column in range(contrast_count):
                by_moved[first_contrast + column] += evidence.loadings[arm, column] * by_shift
    return log_likelihood, log_prior


@kernel(**_FAST, inline="always")
def _shifts(
    terms: Terms, residual: np.ndarray, weight: np.ndarray, coordinates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """Each shift lies about its estimate by weighted least squares, with these weights.

    Returns the shifts, their sds and their slopes in the deviations' variance; and the log
    Jacobian, with its slope in that variance. A weight's own slope in it is -weight ** 2.
    """
    shifts, sds, slopes = np.empty((3, len(coordinates)))
    log_jacobian = by_variance = 0.0
    for term in range(len(coordinates)):
        precision, pull = terms.precision_from_prior[term], terms.pull_from_prior[term]
        precision_slope = pull_slope = 0.0
        for contrast in range(len(weight)):
            loading = terms.design[term, contrast]
            weighted = loading * weight[contrast]
            precision += weighted * loading
            pull += weighted * residual[contrast]
            precision_slope -= weighted**2
            pull_slope -= weighted * weight[contrast] * residual[contrast]
        sds[term] = 1 / math.sqrt(precision)
        mean, from_mean = pull / precision, sds[term] * coordinates[term]
        shifts[term] = mean + from_mean
        slopes[term] = (pull_slope - (mean + from_mean / 2) * precision_slope) / precision
        log_jacobian += math.log(sds[term])
        by_variance -= precision_slope / precision / 2
    return shifts, sds, slopes, log_jacobian, by_variance


@kernel(**_FAST)
def log_posterior(point: np.ndarray, data: np.ndarray, index: np.ndarray) -> tuple[np.ndarray]:
    """The function of a `KernelSpec`.

    `point` has the coordinates of the coefficients and the baselines; and then, with random
    effects, of the contrasts and the between-study sd. It records that sd, the coefficients, each
    arm's linear predictor, and the deviance without its constants.
    """
    spread, terms, contrasts, baselines, evidence = _unpack(data, index)
    term_count, contrast_count = terms.design.shape
    after_baselines = term_count + len(baselines.side)
    is_random = spread.family != _NONE
    output = np.zeros(len(point) + term_count + len(evidence.mode) + 3)
    gradient, recorded = output[1 : 1 + len(point)], output[1 + len(point) :]
    coefficients, linear = recorded[1 : 1 + term_count], recorded[1 + term_count : -1]

    # The between-study sd, and the random-effects weight that it gives each contrast.
    log_density = sd = sd_slope = by_unbounded = map_slope = 0.0
    if is_random:
        unbounded, map_slope, gradient[-1] = stretched(point[-1], spread.slope, spread.stretch)
        sd, sd_slope, log_prior, by_unbounded = spread_prior(
            spread.centre + unbounded, spread.family, spread.scale, spread.log_sd
        )
        log_density += log_prior + math.log(map_slope)
    deviation_sd = sd / math.sqrt(2)
    weight, sd_left, fitted, deviation, moved, by_moved = np.zeros((6, contrast_count))
    for contrast in range(contrast_count):
        shrinkage = 1 / (1 + contrasts.precision[contrast] * deviation_sd**2)
        weight[contrast] = contrasts.precision[contrast] * shrinkage
        sd_left[contrast] = math.sqrt(shrinkage)

    # The coefficients, and what they give each contrast.
    shifts, shift_sds, shift_slopes, log_jacobian, by_variance = _shifts(
        terms, contrasts.residual, weight, point[:term_count]
    )
    log_density += log_jacobian
    by_shift = np.zeros(term_count)
    for term in range(term_count):
        coefficients[term] = terms.mode[term]
        for shift in range(term_count):
            coefficients[term] += terms.directions[term, shift] * shifts[shift]
        by_coefficient = -terms.prior_precision[term] * coefficients[term]
        log_density += by_coefficient * coefficients[term] / 2
        for shift in range(term_count):
            by_shift[shift] += terms.directions[term, shift] * by_coefficient
        for contrast in range(contrast_count):
            fitted[contrast] += terms.design[term, contrast] * shifts[term]

    # Each contrast's deviation from that, in units of its sd, is shrunk towards its estimate.
    for contrast in range(contrast_count):
        if is_random:
            gap = contrasts.residual[contrast] - fitted[contrast]
            from_mean = sd_left[contrast] * point[after_baselines + contrast]
            deviation[contrast] = deviation_sd * weight[contrast] * gap + from_mean
            log_density += math.log(sd_left[contrast]) - deviation[contrast] ** 2 / 2
        moved[contrast] = (
            fitted[contrast] + deviation_sd * deviation[contrast] - contrasts.mode[contrast]
        )

    of_baselines = slice(term_count, after_baselines)
    log_likelihood, log_prior = _studies(
        baselines, evidence, moved, point[of_baselines], linear, by_moved, gradient[of_baselines]
    )

    # The chain rule, back through the same steps. `by_moved` becomes the derivative by `fitted`.
    by_deviation_sd = 0.0
    for contrast in range(contrast_count if is_random else 0):
        gap = contrasts.residual[contrast] - fitted[contrast]
        from_mean = sd_left[contrast] * point[after_baselines + contrast]
        by_deviation = deviation_sd * by_moved[contrast] - deviation[contrast]
        gradient[after_baselines + contrast] = by_deviation * sd_left[contrast]
        by_deviation_sd += by_moved[contrast] * deviation[contrast]
        by_deviation_sd += by_deviation * weight[contrast] * gap
        mean = deviation[contrast] - from_mean
        by_variance -= weight[contrast] * (by_deviation * (mean + from_mean / 2) + 0.5)
        by_moved[contrast] -= by_deviation * deviation_sd * weight[contrast]
    for term in range(term_count):
        by_this_shift = by_shift[term]
        for contrast in range(contrast_count):
            by_this_shift += terms.design[term, contrast] * by_moved[contrast]
        gradient[term] = by_this_shift * shift_sds[term]
        by_variance += by_this_shift * shift_slopes[term]
    if is_random:
        by_sd = (by_deviation_sd + 2 * deviation_sd * by_variance) / math.sqrt(2)
        gradient[-1] += (by_unbounded + by_sd * sd_slope) * map_slope

    output[0] = log_density + log_prior + log_likelihood
    recorded[0], recorded[-1] = sd, -2 * log_likelihood
    return (output,)
