"""Royston and Parmar's spline (2002, Statistics in Medicine 21:2175), kept rising.

The log cumulative hazard is a natural cubic spline in log time. Its slope is then a quadratic
spline that is flat beyond the outer knots. Here that slope is a sum of B-splines with positive
coefficients, so that no draw has a negative hazard, within the follow-up or after it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MAX_KNOTS = 6


class Basis(NamedTuple):
    """What each coefficient adds to the spline and to its slope, as (time, coefficient)."""

    value: np.ndarray
    slope: np.ndarray


def knots_among(event_times: np.ndarray, interior: int) -> list[float]:
    """The extremes of the log event times, and evenly spaced quantiles between. They may tie."""
    knots: list[float] = np.quantile(np.log(event_times), np.linspace(0, 1, interior + 2)).tolist()
    return knots


def basis_at(times: np.ndarray, knots: Sequence[float]) -> Basis:
    """The spline is 0 at the median of the knots. With no knots, it has no coefficients."""
    if not len(knots):
        return Basis(np.zeros((len(times), 0)), np.zeros((len(times), 0)))
    from scipy.interpolate import BSpline

    # The first two B-splines share a coefficient, as do the last two, which makes the ends flat.
    count = len(knots) - 1
    shared = np.eye(count)[[0, *range(count), count - 1]]
    slope = BSpline(np.pad(knots, 2, mode="edge"), shared, 2)
    value = slope.antiderivative()
    log_times = np.log(times)
    inside = log_times.clip(knots[0], knots[-1])
    beyond = slope(inside) * (log_times - inside)[:, None]
    return Basis(value(inside) + beyond - value(np.median(knots)), slope(inside))


def as_gammas(location: np.ndarray, slopes: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """Its coefficients in the truncated power basis of papers and flexsurv, as (..., gamma)."""
    log_times = np.linspace(knots[0], knots[-1], 50)
    cubes = np.maximum(log_times[:, None] - knots, 0) ** 3
    share = (knots[-1] - np.array(knots[1:-1])) / (knots[-1] - knots[0])
    bends = cubes[:, 1:-1] - share * cubes[:, :1] - (1 - share) * cubes[:, -1:]
    theirs = np.column_stack([np.ones(50), log_times, bends])
    ours = np.column_stack([np.ones(50), basis_at(np.exp(log_times), knots).value])
    coefficients = np.concatenate([location[..., None], slopes], axis=-1)
    return np.asarray(coefficients @ np.linalg.lstsq(theirs, ours)[0].T)
