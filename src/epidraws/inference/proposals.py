"""Metropolis proposals that take their shape from a cloud of points, as (point, parameter)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

# The components are Student's t, whose tails reach further than any posterior's here.
_DEGREES_OF_FREEDOM = 10
_LEAST_POINTS_A_PARAMETER = 6
_CLUSTERING_ROUNDS = 4


@dataclass(frozen=True)
class Mixture:
    """A mixture of multivariate t distributions. Several components can follow a curved ridge.

    Attributes:
        weights: As (component,).
        centres: As (component, parameter).
        roots: The Cholesky factors of their scale matrices: (component, parameter, parameter).
    """

    MOST_COMPONENTS: ClassVar[int] = 16

    weights: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def fitted_to(cls, points: np.ndarray, components: int, rng: np.random.Generator) -> "Mixture":
        """One component for the whole cloud, and with more, one for each cluster of it."""
        size = points.shape[1]
        least_points = _LEAST_POINTS_A_PARAMETER * (size + 1)
        cluster_count = min(components, len(points) // (2 * least_points))
        clusters, weights = [points], [0.1 * len(points)]
        if cluster_count > 1:
            cluster_of = _k_means(points, cluster_count, rng)
            for cluster in np.flatnonzero(np.bincount(cluster_of) >= least_points):
                clusters.append(points[cluster_of == cluster])
                weights.append(len(clusters[-1]))
        # Resampling repeats points, so a cluster may have no width in some direction.
        floor = (1e-8 * points.var(axis=0) + 1e-14) * np.eye(size)
        scales = [np.atleast_2d(np.cov(cluster.T)) + floor for cluster in clusters]
        centres = np.array([cluster.mean(axis=0) for cluster in clusters])
        return cls(np.array(weights) / sum(weights), centres, np.linalg.cholesky(scales))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        standard = rng.standard_normal((count, self.centres.shape[1])) * stretch
        offsets = np.einsum("pij,pj->pi", self.roots[chosen], standard)
        return np.asarray(self.centres[chosen] + offsets)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At each point, up to a constant."""
        offsets = points.T - self.centres[:, :, None]  # (component, parameter, point)
        squared_distance = ((np.linalg.inv(self.roots) @ offsets) ** 2).sum(axis=1)
        log_volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        exponent = (_DEGREES_OF_FREEDOM + points.shape[1]) / 2
        by_component = (np.log(self.weights) - log_volume)[:, None] - exponent * np.log1p(
            squared_distance / _DEGREES_OF_FREEDOM
        )
        if len(by_component) == 1:
            return np.asarray(by_component[0])
        return np.asarray(special.logsumexp(by_component, axis=0))


def _k_means(points: np.ndarray, cluster_count: int, rng: np.random.Generator) -> np.ndarray:
    """The cluster of each point, after a few rounds. Rough clusters serve as well as the best."""
    from scipy.cluster.vq import vq

    centres = rng.choice(points, cluster_count, replace=False)
    for _ in range(_CLUSTERING_ROUNDS):
        cluster_of: np.ndarray = vq(points, centres, check_finite=False)[0]
        centres = np.array(
            [points[cluster_of == cluster].mean(axis=0) for cluster in np.unique(cluster_of)]
        )
    return cluster_of


def differential_evolution(
    points: np.ndarray, others: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each point, plus a multiple of the difference between two others. That is symmetric.

    ter Braak (2006), Statistics and Computing 16:239. The multiple is his, or down to a twentieth.
    """
    count, size = points.shape
    first, second = others[rng.integers(len(others), size=(2, count))]
    multiple = 2.38 / np.sqrt(2 * size) * np.exp(-3 * rng.random((count, 1)) ** 2)
    return np.asarray(points + multiple * (first - second))
