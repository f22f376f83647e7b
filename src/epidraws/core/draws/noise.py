"""Taking the noise of simulated people out of the spread of draws.

A draw's mean over its simulated people is the mean that its parameters give, plus noise. The two
are independent, so their covariances add. Rescaling the draws about their mean, until their
covariance is the total less the noise's, leaves the spread that the parameters give. That serves
intervals and the EVPI. A regression on the inputs needs the draws as they were simulated.
"""

import numpy as np

# A quantity whose sd is under this share of its mean varies only by rounding.
_SMALLEST_RELATIVE_SD = 1e-12
# A direction whose spread is under this share of the largest comes from collinear quantities.
_SMALLEST_RELATIVE_SINGULAR_VALUE = 1e-8


def shrinkage_factor(noise_share: np.ndarray, draws: int) -> np.ndarray:
    """The factor on a standard deviation, sqrt(1 - share), given the noise's share of variance."""
    # A variance below its standard error cannot be seen, and is not therefore zero. For normal
    # draws, that error is sqrt(2 / (draws - 1)) of the variance.
    least_kept_share = min(np.sqrt(2 / (draws - 1)), 1)
    factor: np.ndarray = np.sqrt(np.maximum(1 - noise_share, least_kept_share))
    return factor


def share_of_noise(values: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """The share of each quantity's variance that is noise, from 0 to 1.

    `values` is (draw, ...), and `noise_variance` and the result have its other axes.
    """
    variance = np.asarray(values.var(axis=0, ddof=1))
    share = np.divide(noise_variance, variance, out=np.zeros_like(variance), where=variance > 0)
    capped_share: np.ndarray = np.minimum(share, 1)
    return capped_share


def each_without_noise(values: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """Shrink each quantity of (draw, ...) towards its mean, without regard to the others."""
    mean = values.mean(axis=0)
    factor = shrinkage_factor(share_of_noise(values, noise_variance), len(values))
    shrunk: np.ndarray = mean + (values - mean) * factor
    return shrunk


def jointly_without_noise(values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Shrink all quantities together, so that every weighted sum of them loses its noise.

    Args:
        values: (draw, quantity).
        noise: (draw, quantity): an independent sample of the noise in each value.
    """
    draw_count = len(values)
    mean = values.mean(axis=0)
    sd = values.std(axis=0)
    varies = sd > _SMALLEST_RELATIVE_SD * np.abs(mean)
    if not varies.any():
        return values
    standardised = (values - mean)[:, varies] / sd[varies]
    standardised_noise = noise[:, varies] / sd[varies]

    # Whiten, by the singular value decomposition: (draw, component), (component,) and
    # (component, quantity).
    whitened, singular_values, loadings = np.linalg.svd(standardised, full_matrices=False)
    is_kept = singular_values > _SMALLEST_RELATIVE_SINGULAR_VALUE * singular_values.max()
    whitened = whitened[:, is_kept]
    singular_values = singular_values[is_kept]
    loadings = loadings[is_kept]
    whitened_noise = standardised_noise @ loadings.T / singular_values

    # The total covariance is now the identity, so the eigenvalues of the noise's covariance are the
    # shares of noise along its eigenvectors. The draws lost a degree of freedom when they were
    # centred, and the noise did not.
    noise_covariance = whitened_noise.T @ whitened_noise * (1 - 1 / draw_count)
    noise_shares, directions = np.linalg.eigh(noise_covariance)
    shrunk = whitened @ (directions * shrinkage_factor(noise_shares, draw_count)) @ directions.T

    # Undo the whitening and the standardising.
    result = values.copy()
    result[:, varies] = mean[varies] + (shrunk * singular_values) @ loadings * sd[varies]
    return result
