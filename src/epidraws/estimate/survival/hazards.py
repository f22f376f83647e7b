"""Each distribution's cumulative hazard and log hazard, with their derivatives, as numba kernels.

The likelihood and every prediction come from `at_time`. Its `first` and `second` are the shapes on
their natural scale. For a spline, they are its value at that time and its slope in log time.
"""

import math
from typing import NamedTuple

import numpy as np

from epidraws.core.machine_code import kernel
from epidraws.estimate.survival.distributions import (
    EXPONENTIAL,
    GAMMA,
    GENGAMMA,
    GOMPERTZ,
    LOGLOGISTIC,
    LOGNORMAL,
    SPLINE,
    WEIBULL,
)
from epidraws.estimate.survival.generalised_gamma import log_survival_and_hazard

# The incomplete gamma function has no simple derivative in its shape, so that one is a difference.
# The sampler's posterior rests on the density alone, and so stays exact.
_STEP = 1e-6
_LARGEST_EXPONENT = 500.0


class Sloped(NamedTuple):
    """A value, with its derivatives by the location and by the two shapes."""

    value: float
    by_location: float
    by_first: float
    by_second: float


@kernel(error_model="numpy", forceinline=True)
def _exp(exponent: float) -> float:
    return math.exp(min(exponent, _LARGEST_EXPONENT))


@kernel(error_model="numpy")
def _gompertz(time: float, location: float, shape: float) -> tuple[Sloped, Sloped]:
    growth, rate_by_time = shape * time, _exp(location) * time
    if abs(growth) < 1e-4:  # The mean of exp(shape * t) up to this time, and its slope in growth.
        mean, slope = 1 + growth / 2 + growth**2 / 6, 1 / 2 + growth / 3
    else:
        mean = math.expm1(min(growth, _LARGEST_EXPONENT / 4)) / growth
        slope = mean + (1 - mean) / growth
    cumulative = Sloped(rate_by_time * mean, rate_by_time * mean, rate_by_time * slope * time, 0.0)
    return cumulative, Sloped(location + growth, 1.0, time, 0.0)


@kernel(error_model="numpy")
def _generalised_gamma(
    log_time: float, mu: float, sigma: float, q: float, needs_slope_in_q: bool
) -> tuple[Sloped, Sloped]:
    w = (log_time - mu) / sigma
    log_survival, log_hazard_of_w = log_survival_and_hazard(w, q)
    hazard_of_w = _exp(log_hazard_of_w)
    by_w = hazard_of_w - (math.expm1(min(q * w, _LARGEST_EXPONENT)) / q if q else w)
    cumulative_by_q = log_hazard_by_q = 0.0
    if needs_slope_in_q:
        stepped_survival, stepped_hazard = log_survival_and_hazard(w, q + _STEP)
        cumulative_by_q = (log_survival - stepped_survival) / _STEP
        log_hazard_by_q = (stepped_hazard - log_hazard_of_w) / _STEP
    log_hazard = log_hazard_of_w - math.log(sigma) - log_time
    return (
        Sloped(-log_survival, -hazard_of_w / sigma, -hazard_of_w * w / sigma, cumulative_by_q),
        Sloped(log_hazard, -by_w / sigma, -(by_w * w + 1) / sigma, log_hazard_by_q),
    )


@kernel(error_model="numpy")
def _as_gamma(of_gengamma: Sloped, shape: float) -> Sloped:
    """A gamma has mu = log(shape) - log(rate), and sigma = Q = 1 / sqrt(shape)."""
    value, by_mu, by_sigma, by_q = of_gengamma
    return Sloped(value, -by_mu, by_mu / shape - (by_sigma + by_q) / (2 * shape**1.5), 0.0)


@kernel(error_model="numpy", forceinline=True)
def at_time(
    code: int,
    time: float,
    log_time: float,
    location: float,
    first: float,
    second: float,
    log_first: float,
    needs_slopes: bool,
) -> tuple[Sloped, Sloped]:
    """The cumulative hazard and the log hazard. Without `needs_slopes`, some are left at 0."""
    if code == WEIBULL:
        scaled = log_time - location
        total = _exp(first * scaled)
        log_hazard = log_first + first * scaled - log_time
        cumulative = Sloped(total, -first * total, scaled * total, 0.0)
        return cumulative, Sloped(log_hazard, -first, 1 / first + scaled, 0.0)
    if code == EXPONENTIAL:
        total = _exp(location) * time
        return Sloped(total, total, 0.0, 0.0), Sloped(location, 1.0, 0.0, 0.0)
    if code == GOMPERTZ:
        return _gompertz(time, location, first)
    if code == LOGLOGISTIC:
        scaled = log_time - location
        log_odds = first * scaled
        total = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
        survival = math.exp(-total)
        cumulative = Sloped(total, -first * (1 - survival), scaled * (1 - survival), 0.0)
        log_hazard = log_first + log_odds - total - log_time
        return cumulative, Sloped(log_hazard, -first * survival, 1 / first + scaled * survival, 0.0)
    if code == SPLINE:
        total = _exp(location + first)
        log_hazard = location + first + math.log(second) - log_time
        return Sloped(total, total, total, 0.0), Sloped(log_hazard, 1.0, 1.0, 1 / second)
    if code == GAMMA:
        sigma = 1 / math.sqrt(first)
        both = _generalised_gamma(log_time, log_first - location, sigma, sigma, needs_slopes)
        return _as_gamma(both[0], first), _as_gamma(both[1], first)
    q = 0.0 if code == LOGNORMAL else second
    return _generalised_gamma(log_time, location, first, q, needs_slopes and code == GENGAMMA)


@kernel(error_model="numpy", forceinline=True)
def is_logarithm(code: int, shape: int) -> bool:
    """Whether the shape at this position is sampled as its logarithm."""
    return code == SPLINE or (shape == 0 and code != GOMPERTZ)


@kernel(error_model="numpy")
def natural_shapes(code: int, shapes: np.ndarray) -> np.ndarray:
    """From (curve, shape) as they are sampled. There are at least two columns."""
    natural = np.zeros((len(shapes), max(shapes.shape[1], 2)))
    for curve in range(len(shapes)):
        for shape in range(shapes.shape[1]):
            value = shapes[curve, shape]
            natural[curve, shape] = _exp(value) if is_logarithm(code, shape) else value
    return natural


@kernel(error_model="numpy", forceinline=True)
def weighted_sum(weights: np.ndarray, first_row: int, basis: np.ndarray, second_row: int) -> float:
    """The dot product of a row of each matrix, over the columns of the second."""
    total = 0.0
    for column in range(basis.shape[1]):
        total += weights[first_row, column] * basis[second_row, column]
    return total


@kernel(error_model="numpy")
def over_times(
    code: int,
    location: np.ndarray,
    shapes: np.ndarray,
    times: np.ndarray,
    basis: np.ndarray,
    basis_slope: np.ndarray,
    gives_hazard: bool,
) -> np.ndarray:
    """The cumulative hazard, or the hazard, of many curves at positive times, as (curve, time).

    `location` is (curve,), `shapes` is (curve, shape), and a spline's two bases are (time, shape).
    """
    natural, log_times = natural_shapes(code, shapes), np.log(times)
    values = np.empty((len(location), len(times)))
    for curve in range(len(location)):
        first, second = natural[curve, 0], natural[curve, 1]
        log_first = shapes[curve, 0] if shapes.shape[1] else 0.0
        for time in range(len(times)):
            if code == SPLINE:
                first = weighted_sum(natural, curve, basis, time)
                second = weighted_sum(natural, curve, basis_slope, time)
            cumulative, log_hazard = at_time(
                code, times[time], log_times[time], location[curve], first, second, log_first, False
            )
            values[curve, time] = _exp(log_hazard.value) if gives_hazard else cumulative.value
    return values
