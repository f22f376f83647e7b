"""Whatever a user gives as an input, as `Draws`."""

from collections.abc import Hashable
from numbers import Real
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.array import Draws, new_draws_like, noise_of, with_noise
from epidraws.core.draws.chains import end_to_end, stacked_chains_dim
from epidraws.core.draws.measures import MEASURE
from epidraws.core.draws.numbering import DRAW_NUMBER, draw_numbers_of, with_draw_numbers
from epidraws.core.errors import InputError
from epidraws.core.origins import origin_marks
from epidraws.core.settings import InStudy

# A number, or a labelled array that may hold draws.
Input: TypeAlias = Annotated[Any, InStudy("value")]

# NumPy's codes for kinds of dtype: text, integers and floats; and those with unsigned integers,
# booleans and objects.
_PLAIN_LABEL_KINDS = "Uif"
_KINDS_THAT_MAY_BE_NUMBERS = "UifubO"


def as_draws(value: object, name: str) -> Draws:
    """A number, a series or an array as `Draws`. `name` is what messages call it.

    The result holds floats, has plain labels on every dimension but `draw`, and has any chains laid
    end to end along `draw`.
    """
    if isinstance(value, pd.Series) and None not in value.index.names:
        value = _series_as_array(value, name)
    if not isinstance(value, xr.DataArray):
        return _number_as_draws(value, name)
    _require_not_empty(value, name)
    array = _with_one_draw_dim(value, name)
    if _is_in_standard_form(array):
        draws = new_draws_like(array)
        draws.name = None
        draws.encoding = {}
    else:
        stacked_dim = _first_stacked_dim(array, name)
        if stacked_dim is not None:
            return as_draws(array.unstack([stacked_dim]), name)
        draws = _in_standard_form(array, name)
    if not isinstance(value, Draws):
        draws.attrs.pop(MEASURE, None)  # xarray may have copied it through any calculation.
    return with_noise(draws, noise_of(array))


def _number_as_draws(number: object, name: str) -> Draws:
    if isinstance(number, bool) or not isinstance(number, Real):
        raise InputError(
            f"{name} must be a number or an xarray.DataArray, not {type(number).__name__}. "
            "Draw a distribution with epidraws.inputs.sample, label an array of draws with "
            "xarray.DataArray(values, dims='draw'), and state what varies with "
            "epidraws.inputs.by."
        )
    return Draws(float(number))


def _series_as_array(series: pd.Series, name: str) -> xr.DataArray:
    """An array with a dimension for each named level of the series' index."""
    if not series.index.is_unique:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"{name} has two values for {repeated!r}.")
    array: xr.DataArray = series.to_xarray()
    return array


def _require_not_empty(array: xr.DataArray, name: str) -> None:
    for dim, size in array.sizes.items():
        if size == 0:
            missing = "draws" if dim == "draw" else f"{dim} labels"
            raise InputError(f"{name} has no {missing} left. Did a selection match none of them?")


def _with_one_draw_dim(array: xr.DataArray, name: str) -> xr.DataArray:
    """The array with any chains laid end to end."""
    if "chain" not in array.dims:
        return end_to_end(array) if stacked_chains_dim(array) else array
    if "draw" not in array.dims:
        raise InputError(f"{name} has chains and no draws. Was it averaged over its draws?")
    if origin_marks([array]):
        # Our draws have no chains, so xarray must have repeated them in each.
        raise InputError(
            f"{name} combines a posterior by chain with draws that were repeated in every "
            "chain. Put the posterior through epidraws.inputs.sample before any arithmetic."
        )
    return end_to_end(array)


def _is_in_standard_form(array: xr.DataArray) -> bool:
    """Most inputs are floats with plain labels on every dimension but `draw`, and no others."""
    coords = array.coords.variables
    return (
        isinstance(array.data, np.ndarray)
        and array.dtype == float
        and coords.keys() == set(array.dims) - {"draw"}
        and len(array.xindexes) == len(coords)
        and all(labels.dtype.kind in _PLAIN_LABEL_KINDS for labels in coords.values())
    )


def _first_stacked_dim(array: xr.DataArray, name: str) -> Hashable | None:
    """The first dimension whose labels have several levels. One with no labels is refused."""
    for dim in array.dims:
        if dim == "draw":
            continue
        if dim not in array.coords:
            raise InputError(f"{name} has a dimension {dim!r} with no labels. Add coordinates.")
        if isinstance(array.indexes.get(dim), pd.MultiIndex):
            if not array.indexes[dim].is_unique:
                raise InputError(f"{name} has two values for the same labels of {dim!r}.")
            return dim
    return None


def _in_standard_form(array: xr.DataArray, name: str) -> Draws:
    """The array built afresh. Of its other coordinates, only the numbers of its draws are kept."""
    labels = {dim: _plain_labels(array, str(dim)) for dim in array.dims if dim != "draw"}
    draws = Draws(_as_floats(array.values, name), labels, array.dims, attrs=dict(array.attrs))
    if "draw" in array.coords or DRAW_NUMBER in array.coords:
        return with_draw_numbers(draws, draw_numbers_of(array))
    return draws


def _plain_labels(array: xr.DataArray, dim: str) -> np.ndarray | list[str]:
    """The labels of a dimension, with intervals such as `pandas.cut` makes as text."""
    labels: np.ndarray = array.coords[dim].values
    if labels.dtype == object and any(isinstance(label, pd.Interval) for label in labels):
        return list(map(str, labels))
    return labels


def _as_floats(values: np.ndarray, name: str) -> np.ndarray:
    if values.dtype.kind in _KINDS_THAT_MAY_BE_NUMBERS:
        try:
            return values.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
    raise InputError(f"{name} must hold real numbers, not values of the type {values.dtype}.")
