"""The user's rows as ArviZ wants them: what was observed, and a log likelihood made on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidraws.core.errors import InputError

MAX_LOG_LIKELIHOODS = 500_000_000
_VALUES_A_CHUNK = 2_000_000


@dataclass(frozen=True)
class ScoredRows:
    """The observations of a fit.

    Attributes:
        observed: Named as in the PyMC model. Its first dimension runs over the user's rows.
        log_likelihood: From the positions of some draws, with the chains laid end to end, to each
            row's log likelihood with its constants, as (draw, row).
    """

    observed: xr.DataArray
    log_likelihood: Callable[[np.ndarray], np.ndarray]

    def lazy_log_likelihood(self, posterior: xr.Dataset) -> xr.Dataset:
        """As (chain, draw, row). Nothing is computed until some of its values are asked for."""
        dim = self.observed.dims[0]
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], self.observed.sizes[dim])
        lazy = indexing.LazilyIndexedArray(_OnDemand(self.log_likelihood, shape))
        variable = xr.Variable(("chain", "draw", dim), indexing.MemoryCachedArray(lazy))
        coords = {
            "chain": posterior["chain"],
            "draw": posterior["draw"],
            dim: self.observed[dim].values,
        }
        return xr.Dataset({self.observed.name: variable}, coords)


class _OnDemand(BackendArray):
    """xarray's way to stand for values that are read only when they are used."""

    def __init__(self, compute: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]) -> None:
        self._compute, self.shape, self.dtype = compute, shape, np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._values
        )

    def _values(self, key: tuple[Any, ...]) -> np.ndarray:
        chains, draws, rows = self.shape
        positions = np.arange(chains * draws).reshape(chains, draws)[key[:2]]
        kept = np.arange(rows)[key[2]]
        if (size := positions.size * kept.size) > MAX_LOG_LIKELIHOODS:
            raise InputError(
                f"The log likelihood has {size:,} values; the limit is {MAX_LOG_LIKELIHOODS:,}. "
                "Thin the draws first, as in fit.arviz.sel(draw=slice(None, None, 10))."
            )
        flat, step = np.ravel(positions), max(1, _VALUES_A_CHUNK // rows)
        values = np.empty((len(flat), *kept.shape))
        for first in range(0, len(flat), step):
            values[first : first + step] = self._compute(flat[first : first + step])[:, key[2]]
        return values.reshape((*positions.shape, *kept.shape))

    def __reduce__(self) -> Any:
        """Pickled, it is its values, since the function that makes them may not travel."""
        return indexing.NumpyIndexingAdapter, (self._values((slice(None),) * 3),)

    def __deepcopy__(self, memo: Any) -> "_OnDemand":
        return self
