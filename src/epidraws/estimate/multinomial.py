"""The multinomial distribution of counts that need not be whole, as effective counts are not."""

from typing import Any

import numpy as np
from scipy import special


def log_likelihood(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Summed over the categories, which lie along the last axis."""
    ways = special.gammaln(counts.sum(axis=-1) + 1) - special.gammaln(counts + 1).sum(axis=-1)
    return ways + special.xlogy(counts, shares).sum(axis=-1)


def observe(name: str, shares: Any, size: Any, counts: Any, dims: tuple[str, str]) -> None:
    """Declare the observed variable. A replicate is of the nearest whole size, scaled to `size`."""
    import pymc as pm
    import pytensor.tensor as pt

    def log_density(counts: Any, shares: Any, total: Any) -> Any:
        ways = pt.gammaln(counts.sum(axis=-1) + 1) - pt.gammaln(counts + 1).sum(axis=-1)
        return ways + (counts * pt.log(pt.switch(counts > 0, shares, 1))).sum(axis=-1)

    def replicate(shares: Any, total: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        people = np.maximum(np.round(total), 1).astype(int)
        drawn = rng.multinomial(people, shares / shares.sum(axis=-1, keepdims=True), size)
        return drawn * (total / people)[..., None]

    pm.CustomDist(
        name,
        shares,
        size,
        logp=log_density,
        random=replicate,
        signature="(k),()->(k)",
        observed=counts,
        dims=dims,
    )
