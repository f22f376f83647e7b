"""What a study that has not been done might find, given each draw of the parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

# NumPy draws no Poisson count with a mean past about 1e18. No such count needs telling apart.
_LARGEST_MEAN = 1e15


@dataclass(frozen=True)
class FutureData:
    """The likelihood of a new study, whose size is shared out among its cells.

    Attributes:
        description: The study in words, with "n" for its size.
        likelihood: That of each cell's total.
        means: What one unit of size is expected to give, as (draw, cell): a rate, a probability or
            a mean. For "multinomial", it is (draw, cell, category).
        shares: Each cell's share of the size.
        sd: For "normal", the standard deviation of one unit's result.
        gamma_shapes: For overdispersed "poisson" counts, as (draw, cell): the shape, for one unit
            of size, of the gamma distribution that multiplies the cell's rate.
        summaries: As (cell, statistic), the sums of cells that hold all that the study says. By
            default every cell is kept.
    """

    description: str
    likelihood: Literal["poisson", "binomial", "multinomial", "normal"]
    means: np.ndarray
    shares: np.ndarray
    sd: float = 0.0
    gamma_shapes: np.ndarray | None = None
    summaries: np.ndarray | None = None

    @property
    def without_error(self) -> np.ndarray:
        """What a study of unlimited size would find, as (draw, statistic)."""
        return self._summarised(self.means * self.shares.reshape(-1, *[1] * (self.means.ndim - 2)))

    def simulate(self, sizes: Sequence[float], rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each of these rising sizes, one study for each draw, as (draw, statistic).

        Each study is the one before it with more data, which keeps a curve over the sizes smooth.
        """
        totals = np.zeros(self.means.shape)
        observed = np.zeros(len(self.shares))
        for size in sizes:
            by_cell = size * self.shares
            if self.likelihood in ("binomial", "multinomial"):
                by_cell = by_cell.round()
            totals = totals + self._new_totals(by_cell - observed, rng)
            observed = by_cell
            yield self._summarised(totals)

    def _new_totals(self, by_cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.likelihood == "binomial":
            return rng.binomial(by_cell.astype(int), self.means.clip(0, 1))
        if self.likelihood == "multinomial":
            shares = self.means.clip(0)
            return rng.multinomial(by_cell.astype(int), shares / shares.sum(axis=2, keepdims=True))
        if self.likelihood == "normal":
            return np.asarray(rng.normal(by_cell * self.means, self.sd * np.sqrt(by_cell)))
        expected = by_cell * self.means
        if self.gamma_shapes is not None:
            shapes = by_cell * self.gamma_shapes
            expected = expected * rng.gamma(shapes, 1 / shapes)
        return np.asarray(rng.poisson(np.minimum(expected, _LARGEST_MEAN)))

    def _summarised(self, totals: np.ndarray) -> np.ndarray:
        if self.likelihood == "multinomial":  # The first category is the rest.
            return totals[:, :, 1:].reshape(len(totals), -1)
        return totals if self.summaries is None else np.asarray(totals @ self.summaries)
