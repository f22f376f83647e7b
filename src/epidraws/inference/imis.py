"""Incremental mixture importance sampling, for a model whose prior is standard normal.

Raftery and Bao (2010), Biometrics 66:1162, with their optimisation stage.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epidraws.inference.laplace import Target, approximate

_OPTIMISATIONS = 6
_MOST_STAGES = 30
_ENOUGH_DISTINCT = 1 - np.exp(-1)


@dataclass(frozen=True)
class Resample:
    """`distinct` is the expected share of the points that are not repeats."""

    points: np.ndarray
    effective: float
    distinct: float

    @property
    def collapsed(self) -> bool:
        return self.distinct < _ENOUGH_DISTINCT


def _normal_density(points: np.ndarray, mean: np.ndarray, root: np.ndarray) -> np.ndarray:
    white = np.linalg.solve(root, (points - mean).T)
    return -(white**2).sum(axis=0) / 2 - np.linalg.slogdet(root)[1]


def imis(target: Target, size: int, draws: int, rng: np.random.Generator) -> Resample:
    """`target` gives the log posterior density, up to a constant, and its gradient."""
    batch, initial = min(max(100 * size, 400), 2000), min(max(1000 * size, 4000), 10_000)
    components = [(np.zeros(size), np.eye(size), initial)]
    points = rng.normal(size=(initial, size))

    def evaluate(new: np.ndarray) -> np.ndarray:
        return np.nan_to_num([target(point)[0] for point in new], nan=-np.inf, neginf=-np.inf)

    log_target = evaluate(points)
    log_mixture = np.log(initial) + _normal_density(points, *components[0][:2])
    waiting = _modes(target, points, log_target - log_mixture)
    for stage in range(_MOST_STAGES + 1):
        weights = special.softmax(log_target - log_mixture)
        distinct = float(np.sum(1 - (1 - weights) ** draws)) / draws
        if stage == _MOST_STAGES or (not waiting and distinct >= _ENOUGH_DISTINCT):
            break
        mean, root = waiting.pop() if waiting else _around_the_heaviest(points, weights, batch)
        components.append((mean, root, batch))
        new = mean + rng.normal(size=(batch, size)) @ root.T
        log_mixture = np.r_[
            np.logaddexp(log_mixture, np.log(batch) + _normal_density(points, mean, root)),
            special.logsumexp(
                [np.log(n) + _normal_density(new, m, r) for m, r, n in components], axis=0
            ),
        ]
        points, log_target = np.vstack([points, new]), np.r_[log_target, evaluate(new)]
    return Resample(rng.choice(points, draws, p=weights), float(1 / (weights @ weights)), distinct)


def _modes(
    target: Target, points: np.ndarray, log_weights: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Climb from the heaviest point, set aside those near the mode found, and repeat."""
    left, modes = np.arange(len(points)), []
    for _ in range(_OPTIMISATIONS):
        start = left[log_weights[left].argmax()]
        modes.append(approximate(target, points[start]))
        left = left[left != start]
        nearest = np.argsort(np.linalg.norm(points[left] - modes[-1][0], axis=1))
        left = left[nearest[len(points) // _OPTIMISATIONS :]]
    return modes


def _around_the_heaviest(
    points: np.ndarray, weights: np.ndarray, batch: int
) -> tuple[np.ndarray, np.ndarray]:
    centre = points[weights.argmax()]
    near = np.argsort(np.linalg.norm(points - centre, axis=1))[:batch]
    offsets, share = points[near] - centre, weights[near] + 1 / len(points)
    return centre, np.linalg.cholesky(
        offsets.T * share / share.sum() @ offsets + 1e-12 * np.eye(len(centre))
    )
