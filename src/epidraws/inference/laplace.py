"""A normal approximation at a posterior mode. It shapes the samplers and is never a result."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize
from threadpoolctl import ThreadpoolController

Target = Callable[[np.ndarray], tuple[float, np.ndarray]]

_ROUNDS = 10
_threads = cache(ThreadpoolController)


def approximate(target: Target, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a matrix whose product with its transpose is the covariance there."""
    mode, scale = start, np.eye(len(start))
    # Each round's curvature rescales the next, which finishes where scales differ by many orders.
    for _ in range(_ROUNDS):
        mode = climb(target, mode, scale)
        scale = _scale_at(target, mode)
        if np.linalg.norm(scale.T @ target(mode)[1]) < 0.03:
            break
    return mode, scale


def climb(target: Target, centre: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Towards the mode, in coordinates that `scale` makes roughly round."""
    ceiling = 1e6 + 10 * abs(target(centre)[0])

    def loss(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(centre + scale @ white)
        if not np.isfinite(value + gradient.sum()):
            return ceiling, np.zeros_like(white)
        return -value, -scale.T @ gradient

    # On vectors this small, BLAS's threads cost many times what they save.
    with _threads().limit(limits=1):
        options = {"maxiter": 100, "gtol": 1e-3, "ftol": 0}
        best = optimize.minimize(
            loss, np.zeros(len(centre)), jac=True, method="L-BFGS-B", options=options
        )
    return centre + scale @ best.x


def _scale_at(target: Target, point: np.ndarray) -> np.ndarray:
    step = 1e-5
    moves = step * np.eye(len(point))
    precision = np.array([target(point - move)[1] - target(point + move)[1] for move in moves])
    precision = np.nan_to_num(precision + precision.T) / (4 * step)
    unit = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), 1e-12))
    values, vectors = np.linalg.eigh(precision * np.outer(unit, unit))
    # The symmetric root keeps each coordinate close to one parameter.
    root = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-10))) @ vectors.T
    return np.ascontiguousarray(unit[:, None] * root)
