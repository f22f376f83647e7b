"""Each study's likelihood with its effect integrated out, by adaptive Gauss-Hermite quadrature.

    the integral over effect of likelihood(effect) * Normal(effect; mean, sd)

Adaptive means that the nodes are centred on the integrand's mode, and scaled by its curvature.
"""

import numpy as np
from scipy import special

from epidraws.estimate.meta_analysis.accuracy import ByStudy
from epidraws.estimate.meta_analysis.studies import Studies

# For integrals against exp(-x^2 / 2).
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_MOST_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-3
# In sds, for the trapezium rule.
_GRID = np.linspace(-7, 7, 57)


def marginal_log_likelihood(studies: Studies, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The log of the integral, as (..., study), given the `mean` and `sd` of each effect."""
    mode, width = _mode_and_width(studies, mean, sd)
    log_sum = np.full(mode.shape, -np.inf)
    for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        effect = mode + node * width
        # The effect's normal density, over the exp(-node^2 / 2) that the weights already hold.
        log_density_ratio = (node**2 - ((effect - mean) / sd) ** 2) / 2
        log_integrand = studies.log_likelihood(effect) + log_density_ratio
        log_sum = np.logaddexp(log_sum, log_integrand + np.log(weight))
    # The change of variable gives the width, and the normal density its constant.
    log_integral: np.ndarray = log_sum + np.log(width / sd) - np.log(2 * np.pi) / 2
    return log_integral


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


def _mode_and_width(
    studies: Studies, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The integrand's mode, by Newton's method, and the sd of a normal curve that matches there."""
    estimate, precision = studies.normal_approximation()
    mode = mean + (estimate - mean) * precision / (precision + sd**-2)
    for _ in range(_MOST_NEWTON_STEPS):
        score, information = studies.score_and_information(mode)
        step = (score - (mode - mean) / sd**2) / (information + sd**-2)
        mode = mode + np.clip(step, -1, 1)  # A full step can overshoot where the curve is flat.
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return mode, (information + sd**-2) ** -0.5
