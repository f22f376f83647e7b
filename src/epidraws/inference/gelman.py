"""The Gelman-Rubin statistic, as R's coda::gelman.diag(autoburnin=FALSE) computes it.

Gelman and Rubin (1992), Statistical Science 7:457, with the correction for degrees of freedom and
the multivariate form of Brooks and Gelman (1998), J Comput Graph Stat 7:434.
"""

import numpy as np
from scipy import special


def gelman_rubin(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its upper 97.5% limit, from an array of (chain, draw, parameter)."""
    m, n, size = chains.shape
    if m < 2:
        return np.full(size, np.nan), np.full(size, np.nan)
    means, variances = chains.mean(axis=1), chains.var(axis=1, ddof=1)
    within, between = variances.mean(axis=0), n * means.var(axis=0, ddof=1)
    squared_offsets = (means - means.mean(axis=0)) ** 2
    var_within = variances.var(axis=0, ddof=1) / m
    var_between = 2 * between**2 / (m - 1)
    covariance = n / m * ((variances - within) * squared_offsets).sum(axis=0) / (m - 1)
    pooled = (n - 1) / n * within + (1 + 1 / m) * between / n
    var_pooled = (
        (n - 1) ** 2 * var_within
        + (1 + 1 / m) ** 2 * var_between
        + 2 * (n - 1) * (1 + 1 / m) * covariance
    ) / n**2
    with np.errstate(divide="ignore", invalid="ignore"):
        correction = 1 + 2 / (2 * pooled**2 / var_pooled + 1)
        excess = (1 + 1 / m) * between / (n * within)
        quantile = special.fdtri(m - 1, np.minimum(2 * within**2 / var_within, 1e12), 0.975)
        fixed = (n - 1) / n
        return np.sqrt(correction * (fixed + excess)), np.sqrt(
            correction * (fixed + quantile * excess)
        )


def multivariate_gelman_rubin(chains: np.ndarray) -> float:
    """NaN where coda gives none. Parameters that are exact sums of others are no obstacle."""
    m, n, size = chains.shape
    if m < 2 or size < 2 or size >= m * (n - 1):
        return np.nan
    means = chains.mean(axis=1)
    centred = (chains - means[:, None]).reshape(m * n, size)
    spread = centred.std(axis=0)
    if not (spread > 0).all():
        return np.nan
    centred /= spread
    values, vectors = np.linalg.eigh(centred.T @ centred / (m * (n - 1)))
    kept = values > 1e-12 * values.max()
    whitened = (means - means.mean(axis=0)) / spread @ (vectors[:, kept] / np.sqrt(values[kept]))
    largest = np.linalg.norm(whitened, 2) ** 2 / (m - 1)
    return float(np.sqrt(1 - 1 / n + (1 + 1 / size) * largest))
