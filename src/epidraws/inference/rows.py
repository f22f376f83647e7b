"""The user's rows as ArviZ wants them: what was observed, and a log likelihood made on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidraws.core.errors import InputError

MAX_LOG_LIKELIHOODS = 500_000_000
_VALUES_A_CHUNK = 2_000_000

# From the positions of some draws, with the chains laid end to end, to (draw, row).
RowLogLikelihood = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ScoredRows:
    """The observations of a fit.

    Attributes:
        observed: Named as in the PyMC model. Its first dimension runs over the user's rows.
        log_likelihood: Gives each row's log likelihood, with its constants, in the chosen draws.
    """

    observed: xr.DataArray
    log_likelihood: RowLogLikelihood

    def at_draws(self, positions: np.ndarray, rows: slice | int = slice(None)) -> np.ndarray:
        """The log likelihood of some rows, as (draw, ...), worked out a few draws at a time."""
        row_count = self.observed.shape[0]
        shape = (len(positions), *np.arange(row_count)[rows].shape)
        if (size := math.prod(shape)) > MAX_LOG_LIKELIHOODS:
            raise InputError(
                f"The log likelihood has {size:,} values; the limit is {MAX_LOG_LIKELIHOODS:,}. "
                "Thin the draws first, as in fit.arviz.sel(draw=slice(None, None, 10))."
            )
        values = np.empty(shape)
        draws_a_chunk = max(1, _VALUES_A_CHUNK // row_count)
        for first in range(0, len(positions), draws_a_chunk):
            chunk = slice(first, first + draws_a_chunk)
            values[chunk] = self.log_likelihood(positions[chunk])[:, rows]
        return values

    def lazy_log_likelihood(self, posterior: xr.Dataset) -> xr.Dataset:
        """As (chain, draw, row). Nothing is computed until some of its values are asked for."""
        row_dim = self.observed.dims[0]
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], self.observed.sizes[row_dim])
        lazy = indexing.LazilyIndexedArray(_OnDemand(self, shape))
        variable = xr.Variable(("chain", "draw", row_dim), indexing.MemoryCachedArray(lazy))
        coords = {
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            row_dim: self.observed[row_dim].values,
        }
        return xr.Dataset({self.observed.name: variable}, coords)


class _OnDemand(BackendArray):
    """xarray's way to stand for values that are read only when they are used."""

    def __init__(self, rows: ScoredRows, shape: tuple[int, int, int]) -> None:
        self._rows = rows
        self.shape = shape
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> object:
        # xarray turns any selection into slices and integers for `_compute`.
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._compute
        )

    def _compute(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """The values for one index or slice along each of chain, draw and row."""
        chain_count, draw_count, _ = self.shape
        chain_key, draw_key, row_key = key
        draws = np.arange(chain_count * draw_count).reshape(chain_count, -1)[chain_key, draw_key]
        values = self._rows.at_draws(np.ravel(draws), row_key)
        return values.reshape((*draws.shape, *values.shape[1:]))

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        """Pickled, it is its values, since the function that makes them may not travel."""
        return indexing.NumpyIndexingAdapter, (self._compute((slice(None),) * 3),)

    def __deepcopy__(self, memo: object) -> "_OnDemand":
        """It never changes, and a copy by way of `__reduce__` would compute every value."""
        return self
