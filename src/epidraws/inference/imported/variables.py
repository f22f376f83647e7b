"""Parameters such as theta.1 and rate[female,2], put back together as labelled arrays."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import Label, as_coordinates
from epidraws.data.limits import MAX_CELLS
from epidraws.inference.diagnostics import Chains

# For one variable: the name of each index; or, by that name, the labels of its positions.
Dimensions: TypeAlias = str | Sequence[str] | Mapping[str, Sequence[Label]]

_IN_BRACKETS = re.compile(r"([^\[]+)\[(.*)\]")
_AFTER_DOTS = re.compile(r"(\w+?)((?:\.\d+)+)\.?")  # R ends a name with a further dot.


def as_variables(chains: Chains, dims: Mapping[str, Dimensions]) -> xr.Dataset:
    """A variable for each name, by chain, draw and each of its indices."""
    elements: dict[str, dict[int, str]] = {}
    for position, parameter in enumerate(chains.parameters):
        name, subscript = parameter, ""
        if match := _IN_BRACKETS.fullmatch(parameter):
            name, subscript = match.groups()
        elif match := _AFTER_DOTS.fullmatch(parameter):
            name, subscript = match[1], match[2][1:].replace(".", ",")
        elements.setdefault(name.replace("/", "_"), {})[position] = subscript
    for name in dims:
        require_choice("variable in dims", name, elements)
    arrays = {name: _variable(chains, name, elements[name], dims.get(name)) for name in elements}
    _require_one_set_of_labels(arrays)
    chain_count, draw_count = chains.values.shape[:2]
    return xr.Dataset(arrays, {"chain": np.arange(chain_count), "draw": np.arange(draw_count)})


def _variable(
    chains: Chains, name: str, subscripts: dict[int, str], dims: Dimensions | None
) -> xr.DataArray:
    """`subscripts` are by the position of each of the variable's elements among the parameters."""
    dim_names = [dims] if isinstance(dims, str) else None if dims is None else list(dims)
    indices = _split(name, list(subscripts.values()), dim_names)
    dim_names = dim_names or [f"{name}_dim_{number}" for number in range(len(indices[0]))]
    if {"chain", "draw", "group"} & set(dim_names) or len(set(dim_names)) < len(dim_names):
        raise InputError(f"dims: {name!r} needs distinct names, other than chain, draw and group.")
    levels = [_in_order(column) for column in zip(*indices, strict=True)]
    shape = (*chains.values.shape[:2], *map(len, levels))
    if math.prod(shape) > MAX_CELLS:
        raise InputError(f"{name!r} would have over {MAX_CELLS:,} values as an array.")
    values = np.full(shape, np.nan)
    by_element = np.moveaxis(values, (0, 1), (-2, -1))  # A view, with chain and draw last.
    places = [{level: place for place, level in enumerate(of_dim)} for of_dim in levels]
    for position, index in zip(subscripts, indices, strict=True):
        place = [of_dim[level] for of_dim, level in zip(places, index, strict=True)]
        by_element[tuple(place)] = chains.values[..., position]
    coords = {
        dim: _labels(name, dim, of_dim, dims[dim] if isinstance(dims, Mapping) else None)
        for dim, of_dim in zip(dim_names, levels, strict=True)
    }
    return xr.DataArray(values, coords, ("chain", "draw", *dim_names))


def _split(name: str, subscripts: list[str], dim_names: list[str] | None) -> list[list[str]]:
    """Each subscript's indices. Labels that hold commas, such as [0,1), are left whole."""
    ways = [
        [
            [part.strip() for part in re.split(separator, text)] if text else []
            for text in subscripts
        ]
        for separator in (r"[;,](?![\d.]*\))", ";", "(?!)")
    ]
    are_positions = all(re.fullmatch(r"[\d, ]*", text) for text in subscripts)
    for indices in ways[:1] if are_positions else ways:
        counts = {len(index) for index in indices}
        is_distinct = len(set(map(tuple, indices))) == len(indices)
        if is_distinct and len(counts) == 1 and (dim_names is None or counts == {len(dim_names)}):
            return indices
    if dim_names is None:
        raise InputError(f"{name!r} is both a parameter and the name of an array. Rename one.")
    raise InputError(
        f"dims gives {len(dim_names)} names for {name!r}, which has {len(ways[0][0])} indices."
    )


def _in_order(indices: Sequence[str]) -> list[str]:
    """The distinct indices. Numbers are sorted, so that 10 follows 9 and not 1."""
    distinct = list(dict.fromkeys(indices))
    return sorted(distinct, key=int) if all(map(str.isdecimal, distinct)) else distinct


def _labels(name: str, dim: str, indices: list[str], given: Sequence[Label] | None) -> list[Label]:
    """The user's labels for the positions 1, 2, 3 and so on; or else the file's own."""
    are_numbers = all(map(str.isdecimal, indices))
    if given is None:
        return [*map(int, indices)] if are_numbers else as_coordinates(indices, dim)
    if not are_numbers:
        raise InputError(
            f"{name!r} has labels already: {quoted_list(indices, 4)}. In dims, give only the name "
            f"{dim!r}."
        )
    if len(set(given)) != len(given) or len(given) != len(indices):
        raise InputError(f"dims: {dim!r} of {name!r} needs {len(indices)} distinct labels.")
    return list(given)


def _require_one_set_of_labels(arrays: Mapping[str, xr.DataArray]) -> None:
    """In one dataset, variables that share a dimension would be padded to share its labels."""
    labels_of_dim: dict[object, list[object]] = {}
    for name, array in arrays.items():
        for dim in array.dims[2:]:
            labels = array[dim].values.tolist()
            if labels_of_dim.setdefault(dim, labels) != labels or dim in arrays:
                raise InputError(
                    f"dims: {dim!r} of {name!r} is also a variable, or has other labels elsewhere. "
                    "Give it another name."
                )
        if name in ("chain", "draw"):
            raise InputError(f"A variable is named {name!r}. Rename it.")
