"""The method of batch means: a draw's estimate, and its Monte Carlo noise, from its batches."""

from typing import NamedTuple

import numpy as np
import xarray as xr


class PooledBatches(NamedTuple):
    """One quantity, over all the lifetimes of each draw.

    Attributes:
        mean: As (draw, ...), or with no such dimension if there is only one draw.
        noise_variance: The Monte Carlo variance of one draw's mean, averaged over the draws.
        noise_sample: As (draw, ...), values with the distribution of the noise in `mean`. They are
            joint across quantities. With only one draw it is None.
    """

    mean: xr.DataArray
    noise_variance: xr.DataArray
    noise_sample: xr.DataArray | None


def pool_batches(estimates: xr.DataArray, batch_sizes: np.ndarray) -> PooledBatches:
    """Pool estimates by (draw, batch, ...), weighting each batch by its share of the lifetimes."""
    weights = batch_sizes / batch_sizes.sum()
    by_batch = estimates.transpose("draw", ..., "batch")
    mean = by_batch.isel(batch=0, drop=True).copy(data=by_batch.values @ weights)
    # The variance of a weighted mean of B batches is sum(weight * deviation^2) / (B - 1).
    squared_deviations = (by_batch.values - mean.values[..., None]) ** 2
    variance_by_draw = squared_deviations @ weights / (len(batch_sizes) - 1)
    first_draw = mean.isel(draw=0, drop=True)
    noise_variance = first_draw.copy(data=variance_by_draw.mean(axis=0))
    if len(mean) == 1:
        return PooledBatches(first_draw, noise_variance, noise_sample=None)
    noise_sample = mean.copy(data=by_batch.values @ _split_half_contrast(weights))
    return PooledBatches(mean, noise_variance, noise_sample)


def _split_half_contrast(weights: np.ndarray) -> np.ndarray:
    """Weights on the batches that give a fresh sample of the noise in their weighted mean.

    The means of two halves differ by noise alone. With shares a and 1 - a of the people, that
    difference times sqrt(a (1 - a)) has the variance of the noise in the whole.
    """
    in_first_half = np.arange(len(weights)) < len(weights) // 2
    first_share = weights[in_first_half].sum()
    difference_of_means = weights / np.where(in_first_half, first_share, first_share - 1)
    contrast: np.ndarray = difference_of_means * np.sqrt(first_share * (1 - first_share))
    return contrast


def increments(estimates: xr.DataArray) -> xr.DataArray:
    """Each later strategy's difference from the first, which is the comparator."""
    return estimates.isel(strategy=slice(1, None)) - estimates.isel(strategy=0, drop=True)
