"""Bringing arrays to common labels: strata by name, and ages and times by the bands they cover."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.core.draws.dimensions import (
    Array,
    align_labels,
    is_time,
    label_keys,
    labels_of,
    no_common_label_error,
    standard_dim,
    warn_of_dropped_labels,
)
from epidraws.core.draws.matching_bands import on_common_times
from epidraws.core.draws.measures import PEOPLE, measure_of
from epidraws.core.errors import InputError
from epidraws.core.labels import name_key


def match_labels(
    arrays: Sequence[Array], name: str, *, strict: bool, alike: bool, by_any_name: bool = True
) -> list[Array]:
    """Arrays with the same labels along every dimension that they share.

    Args:
        arrays: Their draws are paired already.
        name: What messages call them.
        strict: A stratum that one array lacks is refused. Otherwise it is left out with a
            warning, as xarray's operators leave it out.
        alike: They are added or set side by side, so if one counts people then all do.
        by_any_name: Dimensions such as `age` and `age_group` are one, and are not crossed.
    """
    matched = _with_common_dim_names(arrays) if by_any_name else list(arrays)
    counts_people = [measure_of(array).kind == PEOPLE for array in arrays]
    if alike and any(counts_people):
        counts_people = [True] * len(arrays)
    for dim in _all_dims(matched):
        # The positions of the arrays that have labels along this dimension.
        positions = [position for position, array in enumerate(matched) if dim in array.xindexes]
        sharing = [matched[position] for position in positions]
        if not _need_matching(sharing, dim):
            continue
        relabelled = None
        if is_time(dim):
            are_people = [counts_people[position] for position in positions]
            relabelled = on_common_times(sharing, are_people, str(dim), name, strict)
        if relabelled is None:
            relabelled = _on_common_strata(sharing, str(dim), name, strict)
        for position, array in zip(positions, relabelled, strict=True):
            matched[position] = array
    _require_same_unlabelled_lengths(matched, name)
    return matched


def _all_dims(arrays: Sequence[xr.DataArray]) -> list[Hashable]:
    """Each dimension of any of the arrays, in the order in which they are first met."""
    return list(dict.fromkeys(dim for array in arrays for dim in array.dims))


def _need_matching(arrays: Sequence[xr.DataArray], dim: Hashable) -> bool:
    """Whether their labels along `dim` differ. A stacked dimension is left to xarray."""
    if len(arrays) < 2:
        return False
    indexes = [array.indexes[dim] for array in arrays]
    if all(index.equals(indexes[0]) for index in indexes[1:]):
        return False
    return not any(isinstance(index, pd.MultiIndex) for index in indexes)


def _require_same_unlabelled_lengths(arrays: Sequence[xr.DataArray], name: str) -> None:
    """A dimension with no labels goes by position, so it must be as long in each array."""
    unlabelled = {dim for array in arrays for dim in array.dims if dim not in array.xindexes}
    for dim in unlabelled:
        lengths = {array.sizes[dim] for array in arrays if dim in array.dims}
        if len(lengths) > 1:
            raise InputError(
                f"{name} have {' and '.join(map(str, sorted(lengths)))} values along {dim}, and no "
                "labels to match them by."
            )


def _with_common_dim_names(arrays: Sequence[Array]) -> list[Array]:
    """The arrays with one name for each dimension.

    Two names for one dimension would be crossed, as if each man were of each gender.
    """
    renamed = list(arrays)
    for synonyms in _dims_by_meaning(arrays):
        if len(synonyms) == 1:
            continue
        # An array that has two of the names holds them apart on purpose.
        if any(len(set(synonyms) & set(array.dims)) > 1 for array in arrays):
            continue
        common_name = standard_dim(synonyms[0])
        for position, array in enumerate(renamed):
            other_names = (set(synonyms) & set(array.dims)) - {common_name}
            if other_names:
                without_clash = array.drop_vars([common_name], errors="ignore")
                renamed[position] = without_clash.rename({other_names.pop(): common_name})
    return renamed


def _dims_by_meaning(arrays: Sequence[xr.DataArray]) -> list[list[Hashable]]:
    """The arrays' dimensions, in groups of names that mean the same."""
    synonyms: dict[str, list[Hashable]] = {}
    for dim in _all_dims(arrays):
        # `age2` is a second age, such as that of a contact, and is rightly crossed with `age`.
        is_numbered = any(map(str.isdigit, str(dim)))
        meaning = name_key(dim if is_numbered else standard_dim(dim))
        synonyms.setdefault(meaning, []).append(dim)
    return list(synonyms.values())


def _on_common_strata(arrays: list[Array], dim: str, name: str, strict: bool) -> list[Array]:
    """The arrays with the same strata along `dim`, matched by name.

    If `strict`, those are the strata of the array that has the most. Otherwise they are the strata
    that all have, in the order and spelling of the first array.
    """
    labels_by_array = [labels_of(array, dim) for array in arrays]
    if strict:
        fullest = max(labels_by_array, key=len)
        return [align_labels(array, dim, fullest, name) for array in arrays]

    keys_by_array = _distinct_keys(labels_by_array, dim, name)
    common_keys = set(keys_by_array[0]).intersection(*keys_by_array[1:])
    if not common_keys:
        raise no_common_label_error(name, dim, labels_by_array)
    dropped = []
    for labels, keys in zip(labels_by_array, keys_by_array, strict=True):
        dropped += [
            label for label, key in zip(labels, keys, strict=True) if key not in common_keys
        ]
    warn_of_dropped_labels(name, dim, dropped)

    kept_keys = pd.Index([key for key in keys_by_array[0] if key in common_keys])
    selected = [
        array.isel({dim: pd.Index(keys).get_indexer(kept_keys)})
        for array, keys in zip(arrays, keys_by_array, strict=True)
    ]
    return [array.assign_coords({dim: selected[0][dim].values}) for array in selected]


def _distinct_keys(labels_by_array: list[list[Any]], dim: str, name: str) -> list[list[Any]]:
    """For each array, the keys by which its labels are matched, with no key twice."""
    keys_by_array = [label_keys(labels, dim) for labels in labels_by_array]
    if not any(map(_has_duplicates, keys_by_array)):
        return keys_by_array
    # Labels such as "A" and "a" are different things here, so only exact spellings match.
    if any(map(_has_duplicates, labels_by_array)):
        raise InputError(f"{name} cannot be matched: a label of {dim} is there twice.")
    return labels_by_array


def _has_duplicates(labels: Sequence[Hashable]) -> bool:
    return len(set(labels)) < len(labels)
