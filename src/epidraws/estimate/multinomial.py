"""The multinomial distribution, for counts that need not be whole, such as effective counts.

    log likelihood = log(size! / product(counts!)) + sum(counts * log(shares))

The gamma function stands in for the factorials. The categories lie along the last axis.
"""

import numpy as np
from scipy import special

from epidraws.inference.spec import Tensor


def log_likelihood(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each row's. `counts` is (row, category), and `shares` is (draw, row, category)."""
    size = counts.sum(axis=-1)
    log_coefficient = special.gammaln(size + 1) - special.gammaln(counts + 1).sum(axis=-1)
    by_row: np.ndarray = log_coefficient + special.xlogy(counts, shares).sum(axis=-1)
    return by_row


def observe(name: str, shares: Tensor, size: Tensor, counts: Tensor, dims: tuple[str, str]) -> None:
    """Declare counts ~ Multinomial(size, shares) in the PyMC model that is open.

    `shares` and `counts` are (row, category), which `dims` names, and `size` is (row,).
    """
    import pymc as pm

    pm.CustomDist(
        name,
        shares,
        size,
        logp=_log_density,
        random=_replicate,
        signature="(k),()->(k)",
        observed=counts,
        dims=dims,
    )


def _log_density(counts: Tensor, shares: Tensor, total: Tensor) -> Tensor:
    """`log_likelihood`, for PyTensor's symbols."""
    import pytensor.tensor as pt

    log_coefficient = pt.gammaln(counts.sum(axis=-1) + 1) - pt.gammaln(counts + 1).sum(axis=-1)
    # An empty category adds nothing, even where its share is zero.
    log_shares = pt.log(pt.switch(counts > 0, shares, 1))
    return log_coefficient + (counts * log_shares).sum(axis=-1)


def _replicate(
    shares: np.ndarray,
    total: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...] | None = None,
) -> np.ndarray:
    """Random counts of the nearest whole number of people, scaled so that they sum to `total`.

    PyMC passes `rng` and `size` by name. Its `size` is the shape of the batch of replicates.
    """
    people = np.maximum(np.round(total), 1).astype(int)
    whole_counts = rng.multinomial(people, shares / shares.sum(axis=-1, keepdims=True), size)
    counts: np.ndarray = whole_counts * (total / people)[..., None]
    return counts
