"""A normal approximation at a posterior mode. It shapes the samplers and is never a result."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epidraws.core.blas import one_blas_thread

# From a point to the log posterior density, up to a constant, and its gradient.
LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MOST_ROUNDS = 10
# The search ends once the mode is about this many posterior sds away.
_NEAR_ENOUGH = 0.03
_DIFFERENCE_STEP = 1e-5
_MOST_NEWTON_STEPS = 20
_MOST_HALVINGS = 30


class Laplace(NamedTuple):
    """A normal distribution with mean `mode` and covariance `scale @ scale.T`."""

    mode: np.ndarray
    scale: np.ndarray


def approximate(
    log_density: LogDensity,
    start: np.ndarray,
    climber: Callable[[LogDensity, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Laplace:
    """Laplace's approximation: the mode, and the inverse of the curvature there.

    The search is by `climb`, unless another `climber` is given.
    """
    mode, scale = start, np.eye(len(start))
    # Each round's curvature rescales the next, which finishes where scales differ by many orders.
    for _ in range(_MOST_ROUNDS):
        mode = (climber or climb)(log_density, mode, scale)
        scale = _scale_at(log_density, mode)
        _, gradient = log_density(mode)
        if np.linalg.norm(scale.T @ gradient) < _NEAR_ENOUGH:
            break
    return Laplace(mode, scale)


def climb(log_density: LogDensity, start: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A point nearer to the mode, by L-BFGS in coordinates that `scale` makes roughly round."""
    from scipy import optimize

    at_start, _ = log_density(start)
    # Where the density is not finite, a loss this high sends the optimiser back.
    prohibitive_loss = 1e6 + 10 * abs(at_start)

    def loss_and_gradient(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = log_density(start + scale @ whitened)
        if not np.isfinite(height + gradient.sum()):
            return prohibitive_loss, np.zeros_like(whitened)
        return -height, -scale.T @ gradient

    with one_blas_thread():
        options = {"maxiter": 100, "gtol": 1e-3, "ftol": 0}
        found = optimize.minimize(
            loss_and_gradient, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options
        )
    nearer: np.ndarray = start + scale @ found.x
    return nearer


def newton_climb(log_density: LogDensity, start: np.ndarray, _: np.ndarray) -> np.ndarray:
    """The same by Newton's method, which suits a log density that is nearly quadratic."""
    point = start
    for _step in range(_MOST_NEWTON_STEPS):
        height, gradient = log_density(point)
        scale = _scale_at(log_density, point)
        whitened_step = scale.T @ gradient
        if not np.linalg.norm(whitened_step) > _NEAR_ENOUGH:
            break
        # The step is halved until it leads uphill.
        ends = (point + scale @ whitened_step / 2**halvings for halvings in range(_MOST_HALVINGS))
        point = next((end for end in ends if log_density(end)[0] > height), point)
    return point


def _scale_at(log_density: LogDensity, point: np.ndarray) -> np.ndarray:
    """A square root of the inverse of the negative Hessian, as (parameter, parameter)."""
    # Central differences of the gradient give the Hessian, which is then made symmetric.
    steps = _DIFFERENCE_STEP * np.eye(len(point))
    differences = np.array(
        [log_density(point - step)[1] - log_density(point + step)[1] for step in steps]
    )
    precision = np.nan_to_num(differences + differences.T) / (4 * _DIFFERENCE_STEP)
    # It is scaled to a unit diagonal first, since parameters may differ in size by many orders.
    conditional_sd = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), 1e-12))
    eigenvalues, eigenvectors = np.linalg.eigh(precision * np.outer(conditional_sd, conditional_sd))
    # Away from the mode an eigenvalue may be negative; its size still serves as a scale.
    # The symmetric root keeps each coordinate close to one parameter.
    root = (eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-10))) @ eigenvectors.T
    return np.ascontiguousarray(conditional_sd[:, None] * root)
