"""The Gelman-Rubin statistic, as R's coda::gelman.diag(autoburnin=FALSE) computes it.

Gelman and Rubin (1992), Statistical Science 7:457, with the correction for degrees of freedom and
the multivariate form of Brooks and Gelman (1998), J Comput Graph Stat 7:434. As in those papers,
there are `m` chains of `n` draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import special


class GelmanRubin(NamedTuple):
    """The potential scale reduction factor of each parameter, and its upper 97.5% limit."""

    estimate: np.ndarray
    upper: np.ndarray


def gelman_rubin(chains: np.ndarray) -> GelmanRubin:
    """From draws as (chain, draw, parameter). With one chain it is NaN."""
    m, n, parameter_count = chains.shape
    if m < 2:
        return GelmanRubin(np.full(parameter_count, np.nan), np.full(parameter_count, np.nan))
    # Each as (chain, parameter).
    means, variances = chains.mean(axis=1), chains.var(axis=1, ddof=1)
    # The papers' W, B and V: the variance within chains, that between them, and the two pooled.
    within = variances.mean(axis=0)
    between = n * means.var(axis=0, ddof=1)
    pooled = (n - 1) / n * within + (1 + 1 / m) * between / n

    # The sampling variance of V, from those of W and B and from their covariance.
    variance_of_within = variances.var(axis=0, ddof=1) / m
    variance_of_between = 2 * between**2 / (m - 1)
    squared_offsets = (means - means.mean(axis=0)) ** 2
    covariance = n / m * ((variances - within) * squared_offsets).sum(axis=0) / (m - 1)
    variance_of_pooled = (
        (n - 1) ** 2 * variance_of_within
        + (1 + 1 / m) ** 2 * variance_of_between
        + 2 * (n - 1) * (1 + 1 / m) * covariance
    ) / n**2

    with np.errstate(divide="ignore", invalid="ignore"):  # A constant parameter gives NaN.
        # Degrees of freedom by the method of moments. The correction is (d + 3) / (d + 1).
        freedom_of_pooled = 2 * pooled**2 / variance_of_pooled
        correction = 1 + 2 / (freedom_of_pooled + 1)
        # V / W has a fixed part, and a part in B / W, which has an F distribution.
        fixed_part = (n - 1) / n
        random_part = (1 + 1 / m) * between / (n * within)
        freedom_of_within = np.minimum(2 * within**2 / variance_of_within, 1e12)
        f_quantile = special.fdtri(m - 1, freedom_of_within, 0.975)
        return GelmanRubin(
            estimate=np.sqrt(correction * (fixed_part + random_part)),
            upper=np.sqrt(correction * (fixed_part + f_quantile * random_part)),
        )


def multivariate_gelman_rubin(chains: np.ndarray) -> float:
    """The factor of the worst linear combination of parameters, from (chain, draw, parameter).

    It is NaN where coda gives none. Parameters that are exact sums of others are no obstacle.
    """
    m, n, parameter_count = chains.shape
    if m < 2 or parameter_count < 2 or parameter_count >= m * (n - 1):
        return np.nan
    means = chains.mean(axis=1)
    centred = (chains - means[:, None]).reshape(m * n, parameter_count)
    sds = centred.std(axis=0)
    if not (sds > 0).all():
        return np.nan
    centred /= sds
    # The factor needs the largest eigenvalue of inverse(W) @ B / n. So the chains' means are
    # whitened by W, leaving out any direction in which nothing varies.
    eigenvalues, eigenvectors = np.linalg.eigh(centred.T @ centred / (m * (n - 1)))
    varies = eigenvalues > 1e-12 * eigenvalues.max()
    whitening = eigenvectors[:, varies] / np.sqrt(eigenvalues[varies])
    whitened_means = (means - means.mean(axis=0)) / sds @ whitening
    largest_eigenvalue = np.linalg.norm(whitened_means, 2) ** 2 / (m - 1)
    # coda has 1 + 1 / parameters here, where the paper has 1 + 1 / m.
    return float(np.sqrt(1 - 1 / n + (1 + 1 / parameter_count) * largest_eigenvalue))
