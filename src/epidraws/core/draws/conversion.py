"""Whatever a user gives as an input, as `Draws`."""

from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.array import (
    Draws,
    end_to_end,
    noise_of,
    rewrapped,
    stacked_chains,
    with_noise,
)
from epidraws.core.draws.measures import MEASURE
from epidraws.core.draws.numbering import NUMBER, numbers_of, with_numbers
from epidraws.core.errors import InputError
from epidraws.core.origins import origin_marks
from epidraws.core.settings import InStudy

# A number, or a labelled array that may hold draws.
Input: TypeAlias = Annotated[Any, InStudy("value")]


def as_draws(value: Any, name: str) -> Draws:
    """A number or an array as floats, with any chains laid end to end along `draw`."""
    if isinstance(value, pd.Series) and None not in value.index.names:
        value = _from_series(value, name)
    if not isinstance(value, xr.DataArray):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(
                f"{name} must be a number or an xarray.DataArray, not {type(value).__name__}. "
                "Draw a distribution with epidraws.inputs.sample, label an array of draws with "
                "xarray.DataArray(values, dims='draw'), and state what varies with "
                "epidraws.inputs.by."
            )
        return Draws(float(value))
    for dim, size in value.sizes.items():
        if not size:
            what = "draws" if dim == "draw" else f"{dim} labels"
            raise InputError(f"{name} has no {what} left. Did a selection match none of them?")
    array = _with_one_draw_dimension(value, name)
    if _is_ready(array):
        ready = rewrapped(array)
        ready.name, ready.encoding = None, {}
        if not isinstance(value, Draws):
            ready.attrs.pop(MEASURE, None)
        return with_noise(ready, noise_of(array))
    for dim in array.dims:
        if dim != "draw" and dim not in array.coords:
            raise InputError(f"{name} has a dimension {dim!r} with no labels. Add coordinates.")
        if dim != "draw" and isinstance(array.indexes.get(dim), pd.MultiIndex):
            if not array.indexes[dim].is_unique:
                raise InputError(f"{name} has two values for the same labels of {dim!r}.")
            return as_draws(array.unstack([dim]), name)
    labels = {dim: _plain_labels(array, str(dim)) for dim in array.dims if dim != "draw"}
    attributes = dict(array.attrs)
    if not isinstance(value, Draws):
        attributes.pop(MEASURE, None)
    converted = Draws(_floats(array.values, name), labels, array.dims, attrs=attributes)
    if "draw" in array.coords or NUMBER in array.coords:
        converted = with_numbers(converted, numbers_of(array))
    return with_noise(converted, noise_of(array))


def _is_ready(array: xr.DataArray) -> bool:
    """Most inputs are floats with plain labels on every dimension but `draw`, and no others."""
    labels = array.coords.variables
    return (
        isinstance(array.data, np.ndarray)
        and array.dtype == float
        and labels.keys() == set(array.dims) - {"draw"}
        and len(array.xindexes) == len(labels)
        and all(variable.dtype.kind in "Uif" for variable in labels.values())
    )


def _from_series(series: pd.Series, name: str) -> xr.DataArray:
    if not series.index.is_unique:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"{name} has two values for {repeated!r}.")
    return series.to_xarray()


def _with_one_draw_dimension(array: xr.DataArray, name: str) -> xr.DataArray:
    if "chain" in array.dims:
        if "draw" not in array.dims:
            raise InputError(f"{name} has chains and no draws. Was it averaged over its draws?")
        if origin_marks([array]):
            # Our draws have no chains, so xarray must have repeated them in each.
            raise InputError(
                f"{name} combines a posterior by chain with draws that were repeated in every "
                "chain. Put the posterior through epidraws.inputs.sample before any arithmetic."
            )
    return end_to_end(array) if "chain" in array.dims or stacked_chains(array) else array


def _plain_labels(array: xr.DataArray, dim: str) -> Any:
    labels = array.coords[dim].values
    if labels.dtype == object and any(isinstance(label, pd.Interval) for label in labels):
        return list(map(str, labels))
    return labels


def _floats(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind in "fiubOU":
        try:
            return values.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{name} must hold real numbers, not values of the type {values.dtype}.")
