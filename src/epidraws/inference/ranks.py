"""Rank-normalised R-hat, and the bulk and tail effective sample sizes.

Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16:667. The numbers are
ArviZ's, and the tests hold them to that. Importing ArviZ takes longer than a small fit does.

Inside this module, draws are (parameter, chain, draw).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_VALUES_AT_ONCE = 500_000
_TAILS = (0.05, 0.95)


class RankDiagnostics(NamedTuple):
    """For each parameter: rank-normalised R-hat, and the bulk and tail effective sample sizes."""

    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


def rank_diagnostics(chains: np.ndarray) -> RankDiagnostics:
    """From finite draws as (chain, draw, parameter). R-hat needs two chains."""
    chain_count, draw_count, parameter_count = chains.shape
    at_once = max(1, _VALUES_AT_ONCE // (chain_count * draw_count))
    results = np.empty((3, parameter_count))
    with np.errstate(divide="ignore", invalid="ignore"):  # A constant has no variance.
        for first in range(0, parameter_count, at_once):
            some = slice(first, first + at_once)
            draws = np.ascontiguousarray(np.moveaxis(chains[..., some], 2, 0), dtype=float)
            results[:, some] = _diagnose(draws)
    if chain_count < 2:
        results[0] = np.nan
    return RankDiagnostics(*results)


def _diagnose(draws: np.ndarray) -> RankDiagnostics:
    # Each chain is split in two, so that one which drifts disagrees with itself.
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    scores = _normal_scores(halves)
    # Folded about the median, chains differ if their spreads do.
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    rhat = np.fmax(_rhat(scores), _rhat(_normal_scores(folded)))
    quantiles = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    lower, upper = (_effective_size((halves <= quantile).astype(float)) for quantile in quantiles)
    return RankDiagnostics(rhat, _effective_size(scores), np.minimum(lower, upper))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's normal quantile of each draw's rank among all the chains'. Ties share their mean."""
    pooled = draws.reshape(len(draws), -1)
    count = pooled.shape[1]
    order = pooled.argsort(axis=1)
    ascending = np.take_along_axis(pooled, order, axis=1)
    # The first and the last place, from 0, of each run of equal values.
    places = np.arange(count)
    starts_run = np.diff(ascending, axis=1, prepend=-np.inf) > 0
    ends_run = np.roll(starts_run, -1, axis=1)
    first = np.maximum.accumulate(np.where(starts_run, places, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends_run, places, count)[:, ::-1], axis=1)[:, ::-1]

    possible_ranks = 1 + np.arange(2 * count - 1) / 2
    possible_scores = special.ndtri((possible_ranks - 3 / 8) / (count + 1 / 4))
    scores = np.empty_like(pooled)
    np.put_along_axis(scores, order, possible_scores[first + last], axis=1)
    return scores.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the posterior's that pools the chains."""
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: np.ndarray) -> np.ndarray:
    within, pooled = _variances(draws)
    rhat: np.ndarray = np.sqrt(pooled / within)
    return rhat


def _effective_size(draws: np.ndarray) -> np.ndarray:
    """The draws over their autocorrelation time, by Geyer's initial monotone sequence."""
    parameter_count, chain_count, length = draws.shape
    total = chain_count * length
    # Autocovariances by the Fourier transform, which is padded so that they do not wrap round.
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), n=2 * length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = np.fft.irfft(power)[:, :length] / length
    within, pooled = _variances(draws)
    correlation = 1 - (within[:, None] - autocovariance) / pooled[:, None]
    correlation[:, 0] = 1

    # Lags are summed in pairs, up to the first pair that is not positive, and no pair may rise.
    pair_count = max((length - 1) // 2, 1)
    even_lags = correlation[:, 0 : 2 * pair_count : 2]
    pairs = even_lags + correlation[:, 1 : 2 * pair_count : 2]
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1)
    is_summed[:, -1] = False
    summed = np.where(is_summed, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    # The next even lag counts once, which steadies the estimate for antithetic chains.
    following = np.arange(parameter_count), is_summed.sum(axis=1)
    next_lag = np.where(pairs[following] >= 0, even_lags[following], even_lags[following].clip(0))
    autocorrelation_time = np.maximum(2 * summed - 1 + next_lag, 1 / np.log10(total))
    return np.asarray(np.where(pooled > 0, total / autocorrelation_time, total))
