"""Each study's likelihood with its effect integrated out, by adaptive Gauss-Hermite quadrature.

    the integral over effect of likelihood(effect) * Normal(effect; mean, sd)

Adaptive means that the nodes are centred on the integrand's mode, and scaled by its curvature.
"""

import numpy as np
from scipy import special

from epidraws.estimate.meta_analysis.accuracy import ByStudy
from epidraws.estimate.meta_analysis.studies import Counts, Studies
from epidraws.estimate.meta_analysis.study_effects import mode_and_width

# The nodes and weights for integrals against exp(-x^2 / 2). The finer rule checks the usual one.
_USUAL_RULE = np.polynomial.hermite_e.hermegauss(21)
_FINE_RULE = np.polynomial.hermite_e.hermegauss(44)
# Arrays of this many values stay in the processor's cache.
_VALUES_AT_ONCE = 50_000
# Beyond this sd, a study with no cases is integrated by parts, unless the mode expects this many.
_WIDE_SD, _MOST_MISSING_CASES = 1.5, 3
# In sds, for the trapezium rule.
_GRID = np.linspace(-7, 7, 57)


def marginal_log_likelihood(
    studies: Studies, mean: np.ndarray, sd: np.ndarray, is_fine: bool = False
) -> np.ndarray:
    """The log of the integral, as (..., study), given the `mean` and `sd` of each effect."""
    nodes, weights = (values[:, None, None] for values in (_FINE_RULE if is_fine else _USUAL_RULE))
    # The weights hold exp(-node^2 / 2), which the integrand does not.
    log_weights = np.log(weights) + nodes**2 / 2
    shape = np.broadcast_shapes(mean.shape, sd.shape, (len(studies),))
    means, sds = (np.broadcast_to(array, shape).reshape(-1, len(studies)) for array in (mean, sd))
    modes, widths = mode_and_width(studies, means, sds)

    log_sums = np.empty(means.shape)
    rows_at_once = max(1, _VALUES_AT_ONCE // (len(nodes) * len(studies)))
    for first in range(0, len(means), rows_at_once):
        rows = slice(first, first + rows_at_once)
        effect = modes[rows] + nodes * widths[rows]  # (node, row, study)
        log_terms = studies.counts.log_kernel(effect) + log_weights
        log_terms -= ((effect - means[rows]) / sds[rows]) ** 2 / 2
        largest = log_terms.max(axis=0)
        log_sums[rows] = largest + np.log(np.exp(log_terms - largest).sum(axis=0))
    # The change of variable gives the width, and the normal density its constant.
    log_sums += np.log(widths / sds) - np.log(2 * np.pi) / 2 + studies.counts.log_constant

    # A study with no cases, or only cases, cuts a wide normal off sharply, which that rule misses.
    has_wall = (studies.cases == 0) | (studies.is_binomial & (studies.cases == studies.size))
    if has_wall.any():
        score, _ = studies.score_and_information(modes)
        is_cut_off = has_wall & (sds > _WIDE_SD) & (np.abs(score) < _MOST_MISSING_CASES)
        _, study = np.nonzero(is_cut_off)
        counts = Counts(studies.is_binomial, studies.cases[study], studies.size[study])
        log_sums[is_cut_off] = _by_parts(counts, means[is_cut_off], sds[is_cut_off], is_fine)
    return log_sums.reshape(shape)


def _by_parts(counts: Counts, mean: np.ndarray, sd: np.ndarray, is_fine: bool) -> np.ndarray:
    """The log of the integral for studies with no cases, or only cases. All the arrays are flat.

    There are no cases if the effect is under a random threshold, at which the expected number of
    cases is a standard exponential variable. So the integral is the mean, over that threshold, of
    the normal distribution function. The trapezium rule takes the mean, along the variable's log.
    """
    log_exponential = np.linspace(-21, 4, 96) if is_fine else np.linspace(-14, 3.5, 32)
    exponential = np.exp(log_exponential)
    weights = special.softmax(log_exponential - exponential)
    hazard = exponential[:, None] / counts.size  # (node, study)
    threshold = np.log(np.expm1(hazard) if counts.is_binomial else hazard)
    mirrored_mean = np.where(counts.cases == 0, mean, -mean)
    return np.asarray(
        np.log((weights[:, None] * special.ndtr((threshold - mirrored_mean) / sd)).sum(axis=0))
    )


def marginal_log_likelihood_of_tests(
    studies: Studies, mean: np.ndarray, sd: np.ndarray, accuracy: ByStudy
) -> np.ndarray:
    """The same where the tests are imperfect. All the arrays are (draw, study).

    False positives keep the likelihood up however low the prevalence is, so the integrand can have
    two humps. This is the trapezium rule over two grids at once: one across the effect's normal
    distribution, and one across the likelihood's peak.
    """
    apparent, precision = studies.normal_approximation()
    log_integrals = []
    for study in range(len(studies)):
        test = ByStudy(*(values[:, study, None] for values in accuracy))
        centre, spread = mean[:, study, None], sd[:, study, None]
        positive = special.expit(apparent[study] + _GRID / np.sqrt(precision[study]))
        prevalence = (positive + test.specificity - 1) / (test.sensitivity + test.specificity - 1)
        across_peak = special.logit(prevalence.clip(1e-9, 1 - 1e-9))
        # Far from the centre the grid would be too coarse, and the integrand is nothing.
        across_peak = across_peak.clip(centre - 30 * spread, centre + 30 * spread)
        effect = np.sort(np.hstack([centre + spread * _GRID, across_peak]), axis=1)

        log_likelihood = studies.take(np.array([study])).log_likelihood(test.apparent_logit(effect))
        log_integrand = log_likelihood - ((effect - centre) / spread) ** 2 / 2 - np.log(spread)
        gaps = np.pad(np.diff(effect, axis=1), [(0, 0), (1, 1)])
        widths = (gaps[:, 1:] + gaps[:, :-1]) / 2
        log_integrals.append(special.logsumexp(log_integrand, b=widths, axis=1))
    return np.asarray(np.column_stack(log_integrals) - np.log(2 * np.pi) / 2)
