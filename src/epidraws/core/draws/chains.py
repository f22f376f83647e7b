"""Posteriors as other tools give them, by chain or stacked, and as we keep them: end to end."""

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.numbering import encode_draw_numbers, with_draw_numbers


def is_end_to_end(array: xr.DataArray) -> bool:
    """Whether all its draws lie along the one dimension `draw`."""
    return "draw" in array.dims and "chain" not in array.dims


def stacked_chains_dim(array: xr.DataArray) -> str | None:
    """The dimension, such as `arviz.extract` makes, in which chain and draw are stacked."""
    if "draw" in array.dims or "draw" not in array.xindexes:
        return None
    dim = str(array.coords["draw"].dims[0])
    index = array.indexes[dim]
    is_stack_of_chains = isinstance(index, pd.MultiIndex) and set(index.names) == {"chain", "draw"}
    return dim if is_stack_of_chains else None


def count_draws_in_chains(array: xr.DataArray) -> int | None:
    """The number of draws in all its chains, or None if it has no chains."""
    if {"chain", "draw"} <= set(array.dims):
        return array.sizes["chain"] * array.sizes["draw"]
    stacked_dim = stacked_chains_dim(array)
    return None if stacked_dim is None else array.sizes[stacked_dim]


def end_to_end(posterior: xr.DataArray) -> xr.DataArray:
    """Draws by chain, or stacked, along the one dimension `draw`. They keep their numbers."""
    stacked_dim = stacked_chains_dim(posterior)
    numbers: np.ndarray | None
    if stacked_dim:
        numbers = encode_draw_numbers(posterior["draw"].values, posterior["chain"].values)
        dims = ["draw" if dim == stacked_dim else dim for dim in posterior.dims]
        values = posterior.values
    else:
        # (chain, draw, ...) becomes (draw, ...), with the whole of the first chain first.
        posterior = posterior.transpose("chain", "draw", ...)
        numbers = _numbers_chain_by_chain(posterior)
        dims = list(posterior.dims[1:])
        values = posterior.values.reshape(-1, *posterior.shape[2:])
    draw_dims = {"chain", "draw", stacked_dim}
    coords = posterior.coords.to_dataset().drop_dims(draw_dims, errors="ignore").coords
    flattened = type(posterior)(values, coords, dims, name=posterior.name, attrs=posterior.attrs)
    return with_draw_numbers(flattened, numbers)


def _numbers_chain_by_chain(posterior: xr.DataArray) -> np.ndarray | None:
    """The number of each draw of each chain in turn, or None if they have no labels."""
    if not {"chain", "draw"} <= set(posterior.coords):
        return None
    chains = posterior["chain"].values
    draws = posterior["draw"].values
    return encode_draw_numbers(np.tile(draws, len(chains)), np.repeat(chains, len(draws)))
