"""A normal approximation at a posterior mode. It shapes the samplers and is never a result."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

Target = Callable[[np.ndarray], tuple[float, np.ndarray]]

_NEWTON_STEPS = 30


def approximate(target: Target, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a matrix whose product with its transpose is the covariance there."""

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(point)
        if not np.isfinite(value + gradient.sum()):
            return 1e300, np.zeros_like(point)
        return -value, -gradient

    mode = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200}).x
    # Newton's method finishes what L-BFGS leaves when scales differ by many orders.
    for _ in range(_NEWTON_STEPS):
        scale = _scale_at(target, mode)
        value, gradient = loss(mode)
        slope = scale.T @ gradient
        if slope @ slope < 1e-3:
            break
        steps = (mode - 0.5**halvings * (scale @ slope) for halvings in range(30))
        mode = next((step for step in steps if loss(step)[0] < value), mode)
    return mode, scale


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
