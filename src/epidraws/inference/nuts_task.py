"""What a route to the No-U-Turn sampler (NUTS) is asked to do, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.inference.density import Density
from epidraws.inference.laplace import Laplace

# ArviZ's names for the statistics of each step.
STATISTICS = ("energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate", "diverging")


@dataclass(frozen=True)
class NutsTask:
    """Chains to run on a compiled log density.

    Attributes:
        recorded_size: The length of the values that are recorded at each step.
        whitening: If there is one, the sampler moves a position, whose point in the model is
            mode + scale @ position. Otherwise the position is the point.
        steps: Those of each chain after its warm-up.
    """

    density: Density
    recorded_size: int
    whitening: Laplace | None
    chains: int
    warmup: int
    steps: int
    target_accept: float
    seed: int
    progress: bool

    def start(self, seed: int) -> np.ndarray:
        """A chain's first position. Gelman-Rubin needs starts more spread than the posterior."""
        jitter = np.random.default_rng(seed).uniform(-2, 2, self.density.size)
        return self.density.start + jitter if self.whitening is None else jitter


class Steps(NamedTuple):
    """Every step after the warm-up.

    Attributes:
        recorded: As (chain, step, value).
        statistics: Each of `STATISTICS`, as (chain, step).
    """

    recorded: np.ndarray
    statistics: dict[str, np.ndarray]
