"""Taking the noise of simulated people out of the spread of draws.

A draw's mean over its simulated people is the mean that its parameters give, plus noise. The two
are independent, so their covariances add. Rescaling the draws about their mean, until their
covariance is the total less the noise's, leaves the spread that the parameters give. That serves
intervals and the EVPI. A regression on the inputs needs the draws as they were simulated.
"""

import numpy as np


def kept_spread(noise_share: np.ndarray, draws: int) -> np.ndarray:
    """The factor on a standard deviation, given the share of the variance that is noise."""
    # A variance below its own standard error cannot be seen, and is not therefore zero.
    least = min(np.sqrt(2 / (draws - 1)), 1)
    return np.sqrt(np.maximum(1 - noise_share, least))


def each_without_noise(values: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Each quantity by itself, with draws along the first axis."""
    mean = values.mean(axis=0)
    return mean + (values - mean) * kept_spread(share_of_noise(values, noise_variance), len(values))


def share_of_noise(values: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    total = np.asarray(values.var(axis=0, ddof=1))
    share = np.divide(noise_variance, total, out=np.zeros_like(total), where=total > 0)
    return np.minimum(share, 1)


def jointly_without_noise(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """All columns of (draw, quantity) together, so that every weighted sum loses its own noise."""
    mean, sd = values.mean(axis=0), values.std(axis=0)
    varies = sd > 1e-12 * np.abs(mean)
    if not varies.any():
        return values
    centred, noise = (values - mean)[:, varies] / sd[varies], noise[:, varies] / sd[varies]
    # In whitened coordinates the total covariance is the identity, and so the eigenvalues of the
    # noise's covariance are the shares of noise along its axes.
    white, spread, axes = np.linalg.svd(centred, full_matrices=False)
    kept = spread > 1e-8 * spread.max()
    white, spread, axes = white[:, kept], spread[kept], axes[kept]
    white_noise = noise @ axes.T / spread
    shares, turn = np.linalg.eigh(white_noise.T @ white_noise * (1 - 1 / len(values)))
    shrunk = white @ (turn * kept_spread(shares, len(values))) @ turn.T
    result = values.copy()
    result[:, varies] = mean[varies] + (shrunk * spread) @ axes * sd[varies]
    return result
