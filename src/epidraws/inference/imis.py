"""Incremental mixture importance sampling (IMIS), for a model whose prior is standard normal.

Points are drawn from the prior, and then from normal distributions that are added one at a time
where the importance weights are highest. The posterior is a resample of them all.

Raftery and Bao (2010), Biometrics 66:1162, with their optimisation stage.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epidraws.inference.laplace import Laplace, LogDensity, approximate

_OPTIMISATIONS = 6
_MOST_STAGES = 30
# The paper's rule to stop: as many distinct points as equal weights would give.
_ENOUGH_DISTINCT = 1 - np.exp(-1)


@dataclass(frozen=True)
class Resample:
    """Draws from the posterior.

    Attributes:
        points: As (draw, parameter).
        effective: The effective sample size of the weights, 1 / sum(weight ** 2).
        distinct: The expected share of the points that are not repeats.
    """

    points: np.ndarray
    effective: float
    distinct: float

    @property
    def collapsed(self) -> bool:
        """Whether a few points took nearly all the weight, to the end."""
        return bool(self.distinct < _ENOUGH_DISTINCT)


@dataclass(frozen=True)
class _Component:
    """One normal of the mixture, with covariance `scale @ scale.T`, and how many points it gave."""

    mean: np.ndarray
    scale: np.ndarray
    point_count: int

    def log_weighted_density(self, points: np.ndarray) -> np.ndarray:
        """Its term of the mixture's density at (point, parameter), up to a shared constant."""
        whitened = np.linalg.solve(self.scale, (points - self.mean).T)
        log_density = -(whitened**2).sum(axis=0) / 2 - np.linalg.slogdet(self.scale).logabsdet
        term: np.ndarray = np.log(self.point_count) + log_density
        return term


def imis(log_density: LogDensity, size: int, draws: int, rng: np.random.Generator) -> Resample:
    """Resample this many draws from a posterior with `size` parameters."""
    # The paper takes 1,000 and 100 points for each parameter. The bounds keep that affordable.
    initial_count = min(max(1000 * size, 4000), 10_000)
    batch_size = min(max(100 * size, 400), 2000)

    def log_posterior_at(points: np.ndarray) -> np.ndarray:
        heights = [log_density(point)[0] for point in points]
        return np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)

    prior = _Component(np.zeros(size), np.eye(size), initial_count)
    components = [prior]
    points = rng.normal(size=(initial_count, size))
    log_posterior = log_posterior_at(points)
    log_mixture = prior.log_weighted_density(points)
    modes = _find_modes(log_density, points, log_posterior - log_mixture)

    for stage in range(_MOST_STAGES + 1):
        weights = special.softmax(log_posterior - log_mixture)
        # A point is resampled at least once with probability 1 - (1 - weight) ** draws.
        distinct = float(np.sum(1 - (1 - weights) ** draws)) / draws
        if stage == _MOST_STAGES or (not modes and distinct >= _ENOUGH_DISTINCT):
            break
        mean, scale = modes.pop() if modes else _around_the_heaviest(points, weights, batch_size)
        added = _Component(mean, scale, batch_size)
        components.append(added)
        new_points = mean + rng.normal(size=(batch_size, size)) @ scale.T
        # The old points gain one term of the mixture, and the new ones need every term.
        at_old = np.logaddexp(log_mixture, added.log_weighted_density(points))
        terms = [component.log_weighted_density(new_points) for component in components]
        log_mixture = np.r_[at_old, special.logsumexp(terms, axis=0)]
        log_posterior = np.r_[log_posterior, log_posterior_at(new_points)]
        points = np.vstack([points, new_points])
    return Resample(rng.choice(points, draws, p=weights), float(1 / (weights @ weights)), distinct)


def _find_modes(
    log_density: LogDensity, points: np.ndarray, log_weights: np.ndarray
) -> list[Laplace]:
    """Climb from the heaviest point, set aside those near the mode found, and repeat."""
    remaining = np.arange(len(points))
    modes = []
    for _ in range(_OPTIMISATIONS):
        heaviest = remaining[log_weights[remaining].argmax()]
        modes.append(approximate(log_density, points[heaviest]))
        remaining = remaining[remaining != heaviest]
        by_distance = np.argsort(np.linalg.norm(points[remaining] - modes[-1].mode, axis=1))
        remaining = remaining[by_distance[len(points) // _OPTIMISATIONS :]]
    return modes


def _around_the_heaviest(points: np.ndarray, weights: np.ndarray, neighbours: int) -> Laplace:
    """A normal at the heaviest point, with the weighted covariance of its nearest neighbours."""
    centre = points[weights.argmax()]
    nearest = np.argsort(np.linalg.norm(points - centre, axis=1))[:neighbours]
    offsets = points[nearest] - centre
    # Equal weights are added in, or the heaviest point alone would leave no spread.
    shares = weights[nearest] + 1 / len(points)
    covariance = offsets.T * shares / shares.sum() @ offsets + 1e-12 * np.eye(len(centre))
    return Laplace(centre, np.linalg.cholesky(covariance))
