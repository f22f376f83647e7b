"""The dimensions of an array: their standard names, and their labels under any spelling."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.bands import is_age_name
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import is_sex_name, label_key, name_key

# A function that takes this gives `Draws` for `Draws`, and a plain array for a plain array.
Array = TypeVar("Array", bound=xr.DataArray)

# The dimensions, other than age, along which time passes.
CLOCKS = ("year", "time", "cycle", "time_in_state")


def is_time(dim: object) -> bool:
    """Whether a dimension is age or another clock, whose labels are bands."""
    return is_age_name(dim) or dim in CLOCKS


def standard_dim(dim: Hashable) -> Hashable:
    """`age_group` and its kin are `age`; `Sex` and `gender` are `sex`. Others keep their names."""
    if is_age_name(dim):
        return "age"
    key = name_key(dim)
    if is_sex_name(dim):
        return "sex"
    return key if key in (*CLOCKS, "strategy") else dim


def labels_of(array: xr.DataArray, dim: Hashable) -> list[Any]:
    """The labels along a dimension, as plain Python values."""
    labels: list[Any] = array.indexes[dim].tolist()
    return labels


def label_keys(labels: Sequence[object], dim: Hashable) -> list[str]:
    """What the spellings of each label have in common. 1.0 is the label 1."""
    texts = (f"{label:.12g}" if isinstance(label, float) else label for label in labels)
    return [label_key(text, dim) for text in texts]


def align_labels(array: Array, dim: str, labels: Sequence[object], name: str) -> Array:
    """The array in the order and spelling of `labels`, matched by name and never by position."""
    present_labels = labels_of(array, dim)
    if present_labels == list(labels):
        return array
    position_of = {key: position for position, key in enumerate(label_keys(present_labels, dim))}
    wanted_keys = label_keys(labels, dim)
    has_duplicates = len(position_of) < len(present_labels)
    if has_duplicates or not set(wanted_keys) <= set(position_of):
        raise InputError(
            f"{name} has {dim} {quoted_list(present_labels)}, where {quoted_list(labels)} are "
            "needed, once each."
        )
    positions = [position_of[key] for key in wanted_keys]
    return array.isel({dim: positions}).assign_coords({dim: list(labels)})


def broadcast_values(array: xr.DataArray, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """The array's values with these dimensions, in this order, repeated along any that it lacks."""
    values: np.ndarray = array.variable.set_dims(sizes).values
    return values


def no_common_label_error(
    name: str, dim: str, labels_by_array: Sequence[Sequence[object]]
) -> InputError:
    """The error for arrays that share a dimension and none of its labels."""
    listed = " against ".join(map(quoted_list, labels_by_array))
    return InputError(f"{name} have no {dim} in common: {listed}.")


def warn_of_dropped_labels(name: str, dim: str, dropped: Sequence[object]) -> None:
    """Name the labels that are left out because only some of the arrays have them."""
    if dropped:
        warn(
            f"{name} do not match in {dim}, so the result leaves out {quoted_list(dropped)}. "
            "Mend the labels, or select the ones that you want from each."
        )
