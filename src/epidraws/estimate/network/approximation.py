"""A normal approximation to a network's posterior, which sets the coordinates of `kernel.py`.

It is penalised quasi-likelihood: each arm's likelihood is replaced by a normal one at the present
estimate, the resulting meta-regression is solved, and that is repeated. No result comes from it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from epidraws.estimate.network.arms import NORMAL, POISSON, Arms
from epidraws.estimate.network.design import Regression, orthonormal_contrasts
from epidraws.estimate.network.kernel import (
    FAMILIES,
    Baselines,
    Contrasts,
    Evidence,
    Spread,
    Terms,
    spread_prior,
    stretched,
)
from epidraws.estimate.network.prior_grid import SinglePrior

_ROUNDS = 4
_LARGEST_STEP = 2.0
# The between-study sd is sought over this range of log(sd / scale), and then where it was found.
_SEARCH = np.linspace(-16, 6, 23)
_NEGLIGIBLE_LOG_DENSITY = 8
_NORMAL_TAIL = 0.02275  # The chance below -2.
# A study's events, or their absence, are rare if its typical risk is further than this from 1/2.
_FAR_FROM_EVEN = 0.15
# With no events, a baseline has a wall about this wide, and most of its prior on the other side.
_WALL_WIDTH = 0.7
_SHARE_OF_PRIOR_SD = 0.7


class _Linearised(NamedTuple):
    """The arms' likelihoods as normal ones, and as independent contrasts within each study.

    Attributes:
        working, information: By arm, the estimate of its linear predictor, and its precision.
        loadings: As (arm, contrast of the study). They are orthonormal within a study.
        estimate, precision: By contrast.
        design: The regression's matrix, as (contrast, coefficient).
    """

    working: np.ndarray
    information: np.ndarray
    loadings: np.ndarray
    estimate: np.ndarray
    precision: np.ndarray
    design: np.ndarray


class _LeastSquares(NamedTuple):
    """The coefficients' mean and precision, each contrast's weight, and the log evidence."""

    mean: np.ndarray
    precision: np.ndarray
    weight: np.ndarray
    log_evidence: float


def kernel_arrays(arms: Arms, regression: Regression, prior: SinglePrior) -> list[np.ndarray]:
    """All that the kernel takes, in its order."""
    prior_precision = regression.prior_sd**-2
    linear = arms.crude()
    typical_sd = 0.0
    spread = Spread(FAMILIES.index(prior.heterogeneity), prior.scale, prior.log_sd, 0.0, 1.0, 0.0)
    for round_number in range(_ROUNDS):
        normal = _linearised(arms, regression.matrix, linear)
        if prior.is_random and round_number in (0, _ROUNDS - 1):
            spread, typical_sd = _fitted_spread(spread, normal, prior_precision)
        solved = _least_squares(normal, prior_precision, typical_sd)
        linear = _next_linear(arms, normal, solved, typical_sd, linear)

    fitted = normal.design @ solved.mean
    contrasts = Contrasts(
        normal.precision,
        residual=normal.estimate - fitted,
        mode=_as_contrasts(arms, normal.loadings, linear) - fitted,
    )
    share = normal.information / arms.study_sums(normal.information)[arms.study_of]
    evidence = Evidence(
        arms.likelihood, arms.outcome, arms.size, arms.offset, linear, share, normal.loadings
    )
    return [
        np.array(spread, dtype=float),
        *_terms(normal, solved, prior_precision),
        *contrasts,
        *_baselines(arms, prior, linear),
        *evidence,
    ]


def _linearised(arms: Arms, matrix: np.ndarray, linear: np.ndarray) -> _Linearised:
    score, information = arms.score_and_information(linear)
    working = linear + score / information
    loadings = np.zeros((len(arms), arms.arm_counts.max() - 1))
    precision = np.empty(len(arms) - len(arms.studies))
    for count in np.unique(arms.arm_counts):  # The studies with this many arms, all at once.
        studies = np.flatnonzero(arms.arm_counts == count)
        positions = arms.starts[studies, None] + np.arange(count)  # (study, arm)
        weights = information[positions][:, :, None]
        # The arms' precision when the baseline is unknown, and the contrasts that it leaves apart.
        lost = weights * weights.swapaxes(1, 2) / weights.sum(axis=1, keepdims=True)
        helmert = orthonormal_contrasts(count)
        values, vectors = np.linalg.eigh(helmert.T @ (weights * np.eye(count) - lost) @ helmert)
        loadings[positions, : count - 1] = helmert @ vectors
        precision[positions[:, :-1] - studies[:, None]] = values.clip(1e-100)
    estimate, design = (_as_contrasts(arms, loadings, part) for part in (working, matrix.T))
    return _Linearised(working, information, loadings, estimate, precision, design.T)


def _as_contrasts(arms: Arms, loadings: np.ndarray, by_arm: np.ndarray) -> np.ndarray:
    """From (..., arm) to (..., contrast), with each study's contrasts together."""
    by_study = np.stack([arms.study_sums(by_arm * column) for column in loadings.T], axis=-1)
    return by_study[..., np.arange(loadings.shape[1]) < arms.arm_counts[:, None] - 1]


def _least_squares(normal: _Linearised, prior_precision: np.ndarray, sd: float) -> _LeastSquares:
    """The meta-regression at one between-study sd."""
    weight = 1 / (1 / normal.precision + sd**2 / 2)
    weighted = normal.design.T * weight
    precision = weighted @ normal.design + np.diag(prior_precision)
    mean = np.linalg.solve(precision, weighted @ normal.estimate)
    misfit = weight @ (normal.estimate - normal.design @ mean) ** 2 + prior_precision @ mean**2
    log_evidence = (np.log(weight).sum() - np.linalg.slogdet(precision)[1] - misfit) / 2
    return _LeastSquares(mean, precision, weight, float(log_evidence))


def _next_linear(
    arms: Arms, normal: _Linearised, solved: _LeastSquares, sd: float, linear: np.ndarray
) -> np.ndarray:
    """The arms' shrunken estimates. A long step is cut short, as Newton's method can overshoot."""
    fitted = normal.design @ solved.mean
    shrunken = fitted + sd**2 / 2 * solved.weight * (normal.estimate - fitted)
    first_contrast = (arms.starts - np.arange(len(arms.studies)))[arms.study_of]
    positions = first_contrast[:, None] + np.arange(normal.loadings.shape[1])
    shift = (normal.loadings * shrunken.take(positions, mode="clip")).sum(axis=1)
    weighted_sums = arms.study_sums(normal.information * (normal.working - shift))
    baseline = weighted_sums / arms.study_sums(normal.information)
    step = baseline[arms.study_of] + shift - linear
    largest = np.where(arms.likelihood == NORMAL, np.inf, _LARGEST_STEP)
    return np.asarray(linear + step.clip(-largest, largest))


def _fitted_spread(
    spread: Spread, normal: _Linearised, prior_precision: np.ndarray
) -> tuple[Spread, float]:
    """The map that takes -2, 0 and 2 to those quantiles of the between-study sd; and its median."""

    def log_density(unbounded: float) -> float:
        sd, _, log_prior, _ = spread_prior(unbounded, *map(float, spread[:3]))
        return log_prior + _least_squares(normal, prior_precision, sd).log_evidence

    coarse = np.array([log_density(point) for point in _SEARCH])
    likely = _SEARCH[coarse > coarse.max() - _NEGLIGIBLE_LOG_DENSITY]
    edges = np.linspace(likely[0] - 1, likely[-1] + 1, 25)
    fine = np.array([log_density(point) for point in (edges[1:] + edges[:-1]) / 2])
    below = np.cumsum([0, *np.exp(fine - fine.max())])
    low, median, high = np.interp([_NORMAL_TAIL, 0.5, 1 - _NORMAL_TAIL], below / below[-1], edges)

    # The curve is linear in its slope and its stretch. It must rise on both sides.
    at_low, at_median, at_high = (stretched(point, 0.0, 1.0)[0] for point in (-2.0, 0.0, 2.0))
    rises = [[2, at_median - at_low], [2, at_high - at_median]]
    slope, stretch = np.linalg.solve(rises, [median - low, high - median])
    least_slope = min(median - low, high - median) / 6
    left_slope, slope = max(slope + stretch, least_slope), max(slope, least_slope)
    stretch = left_slope - slope
    fitted = spread._replace(centre=median - stretch * at_median, slope=slope, stretch=stretch)
    return fitted, spread_prior(float(median), *map(float, spread[:3]))[0]


def _terms(normal: _Linearised, solved: _LeastSquares, prior_precision: np.ndarray) -> Terms:
    """The directions are independent both at the typical between-study sd and at none."""
    with_fixed_effect = _least_squares(normal, prior_precision, 0.0)
    _, directions = linalg.eigh(with_fixed_effect.precision, solved.precision)
    return Terms(
        solved.mean,
        prior_precision,
        directions,
        design=(normal.design @ directions).T,
        precision_from_prior=prior_precision @ directions**2,
        pull_from_prior=-(prior_precision * solved.mean) @ directions,
    )


def _baselines(arms: Arms, prior: SinglePrior, linear: np.ndarray) -> Baselines:
    _, information = arms.score_and_information(linear)
    total = arms.study_sums(information)
    risk = np.select(
        [arms.likelihood == NORMAL, arms.likelihood == POISSON],
        [0.5, 0.0],
        arms.expected(linear) / arms.size,
    )
    from_even = 0.5 - arms.study_sums(information * risk) / total
    side = np.sign(from_even) * (np.abs(from_even) > _FAR_FROM_EVEN)

    bounding = np.where(side[arms.study_of] > 0, arms.outcome, arms.size - arms.outcome)
    is_open = (side != 0) & (arms.study_sums(bounding) == 0)
    prior_sd = prior.baseline_sds(arms)
    # There the information is the expected count, and the wall is where that reaches 1.
    to_wall = -side * np.log(total)
    return Baselines(
        arms.arm_counts,
        prior_mean=np.full(len(total), prior.baseline_mean),
        prior_precision=prior_sd**-2,
        side=side.astype(float),
        centre=np.where(is_open, to_wall, 0.0),
        slope=np.where(is_open, _WALL_WIDTH, (total + prior_sd**-2) ** -0.5),
        stretch=is_open * _SHARE_OF_PRIOR_SD * prior_sd,
    )
