"""Bringing arrays to common labels: strata by name, and ages and times by the bands they cover."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.bands import Band, locate, names_age, parse_bands
from epidraws.core.draws.measures import PEOPLE, measure_of
from epidraws.core.draws.miscounts import COPIED, Copied, copied_in, looks_like
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import label_key, name_key

Array = TypeVar("Array", bound=xr.DataArray)

_CLOCKS = ("year", "time", "cycle", "time_in_state")


def is_time(dim: object) -> bool:
    return names_age(dim) or dim in _CLOCKS


def standard_dim(dim: Hashable) -> Hashable:
    """`age_group` and its kin are `age`; `Sex` and `gender` are `sex`. Others keep their names."""
    if names_age(dim):
        return "age"
    key = {"gender": "sex"}.get(name_key(dim), name_key(dim))
    return key if key in (*_CLOCKS, "sex", "strategy") else dim


def labels_of(array: xr.DataArray, dim: Hashable) -> list[Any]:
    return array.indexes[dim].tolist()


def label_keys(labels: Sequence[Any], dim: Hashable) -> list[str]:
    """What the spellings of each label have in common. 1.0 is the label 1."""
    texts = (f"{label:.12g}" if isinstance(label, float) else label for label in labels)
    return [label_key(text, dim) for text in texts]


def align_labels(value: Array, dim: str, labels: Sequence[Any], name: str) -> Array:
    """`value` in the order of `labels`, matched by name and never by position."""
    given = labels_of(value, dim)
    if given == list(labels):
        return value
    position = {key: place for place, key in enumerate(label_keys(given, dim))}
    wanted = label_keys(labels, dim)
    if len(position) < len(given) or not set(wanted) <= set(position):
        raise InputError(
            f"{name} has {dim} {quoted_list(given)}, where {quoted_list(labels)} are needed, once each."
        )
    return value.isel({dim: [position[key] for key in wanted]}).assign_coords({dim: list(labels)})


def matched(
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
    result = _with_common_names(arrays) if by_any_name else list(arrays)
    counts_people = [measure_of(array).kind == PEOPLE for array in arrays]
    if alike and any(counts_people):
        counts_people = [True] * len(arrays)
    for dim in dict.fromkeys(dim for array in result for dim in array.dims):
        holders = [place for place, array in enumerate(result) if dim in array.xindexes]
        indexes = [result[place].indexes[dim] for place in holders] if len(holders) > 1 else []
        if all(index.equals(indexes[0]) for index in indexes[1:]):
            continue
        if any(isinstance(index, pd.MultiIndex) for index in indexes):
            continue
        parts, people = [result[k] for k in holders], [counts_people[k] for k in holders]
        refined = _on_common_times(parts, people, str(dim), name, strict) if is_time(dim) else None
        if refined is None:
            refined = _on_common_strata(parts, str(dim), name, strict)
        for place, array in zip(holders, refined, strict=True):
            result[place] = array
    _require_same_lengths(result, name)
    return result


def _require_same_lengths(arrays: Sequence[xr.DataArray], name: str) -> None:
    """A dimension with no labels goes by position."""
    for dim in {dim for array in arrays for dim in array.dims if dim not in array.xindexes}:
        if len(sizes := {array.sizes[dim] for array in arrays if dim in array.dims}) > 1:
            raise InputError(
                f"{name} have {' and '.join(map(str, sorted(sizes)))} values along {dim}, and no "
                "labels to match them by."
            )


def _with_common_names(arrays: Sequence[Array]) -> list[Array]:
    """Two names for one dimension would be crossed, as if each man were of each gender."""
    spellings: dict[Hashable, dict[Hashable, None]] = {}
    for dim in dict.fromkeys(dim for array in arrays for dim in array.dims):
        # `age2` is a second age, such as that of a contact, and is rightly crossed with `age`.
        standard = dim if any(map(str.isdigit, str(dim))) else standard_dim(dim)
        spellings.setdefault(name_key(standard), {})[dim] = None
    result = list(arrays)
    for dims in spellings.values():
        if len(dims) > 1 and all(len(dims.keys() & set(array.dims)) < 2 for array in arrays):
            common = standard_dim(next(iter(dims)))
            for place, array in enumerate(result):
                if renamed := dims.keys() & set(array.dims) - {common}:
                    array = array.drop_vars([common], errors="ignore")
                    result[place] = array.rename({renamed.pop(): common})
    return result


def _on_common_strata(arrays: list[Array], dim: str, name: str, strict: bool) -> list[Array]:
    labels = [labels_of(array, dim) for array in arrays]
    if strict:
        return [align_labels(array, dim, max(labels, key=len), name) for array in arrays]
    keys: list[list[Any]] = [label_keys(given, dim) for given in labels]
    if any(len(set(given)) < len(given) for given in keys):
        keys = labels  # Labels such as "A" and "a" are different things here.
    if any(len(set(given)) < len(given) for given in keys):
        raise InputError(f"{name} cannot be matched: a label of {dim} is there twice.")
    common = set(keys[0]).intersection(*keys[1:])
    if not common:
        raise _nothing_in_common(name, dim, labels)
    dropped = [
        label
        for given, its_keys in zip(labels, keys, strict=True)
        for label, key in zip(given, its_keys, strict=True)
        if key not in common
    ]
    _warn_of_dropped(name, dim, dropped)
    order = [key for key in keys[0] if key in common]
    kept = [
        array.isel({dim: pd.Index(its_keys).get_indexer(pd.Index(order))})
        for array, its_keys in zip(arrays, keys, strict=True)
    ]
    return [array.assign_coords({dim: kept[0][dim].values}) for array in kept]


def _nothing_in_common(name: str, dim: str, labels: Sequence[Sequence[Any]]) -> InputError:
    return InputError(
        f"{name} have no {dim} in common: {' against '.join(map(quoted_list, labels))}."
    )


def _warn_of_dropped(name: str, dim: str, dropped: Sequence[Any]) -> None:
    if dropped:
        warn(
            f"{name} do not match in {dim}, so the result leaves out {quoted_list(dropped)}. Mend the "
            "labels, or select the ones that you want from each."
        )


def _on_common_times(
    arrays: list[Array], counts_people: list[bool], dim: str, name: str, strict: bool
) -> list[Array] | None:
    """Step functions cut at every edge, over the range that all cover. None if not all bands."""
    labels = [labels_of(array, dim) for array in arrays]
    are_instants = [_are_instants(array, dim) for array in arrays]
    if all(are_instants) and not strict:
        return None
    try:
        if are_instants.count(True) == 1:
            return _at_instants(arrays, are_instants.index(True), dim, name)
        banded = [parse_bands(given, f"{name}, {dim}", gaps=not strict) for given in labels]
    except InputError:
        if strict:
            raise
        return None
    edges = sorted({edge for bands in banded for band in bands for edge in band})
    pieces = [Band(low, high) for low, high in pairwise(edges)]
    # For each array and piece, the band that holds it, or -1.
    places = np.array([locate(bands, np.array(edges[:-1])) for bands in banded])
    covered = (places >= 0).all(axis=0)
    if not covered.any():
        raise _nothing_in_common(name, dim, labels)
    kept = np.flatnonzero(covered)
    new_labels: list[Any] = [str(pieces[piece]) for piece in kept]
    if not strict:
        # Where one side has these very bands, its labels and their order stay, as in xarray.
        for given, bands, found in zip(labels, banded, places, strict=True):
            if all(bands[found[piece]] == pieces[piece] for piece in kept):
                kept = kept[np.argsort(found[kept])]
                new_labels = [given[found[piece]] for piece in kept]
                break
    # `product` is for taking a rate over the ages that another has, so it names only lost people.
    watched = [is_people or not strict for is_people in counts_people]
    lost = (places[watched] >= 0).any(axis=0) & ~covered
    _warn_of_dropped(name, dim, [pieces[piece] for piece in np.flatnonzero(lost)])
    refined = []
    for array, is_people, bands, found in zip(arrays, counts_people, banded, places, strict=True):
        taken = array.isel({dim: found[kept]}).assign_coords({dim: new_labels})
        cuts = [(pieces[piece], bands[found[piece]]) for piece in kept]
        if names_age(dim) and is_people:
            taken = split_people(taken, dim, cuts, name)
        elif names_age(dim) and (not measure_of(array).kind or measure_of(array).scaled_by_age):
            is_split = any(piece != band for piece, band in cuts)
            is_cut_off = strict and bool((found[~covered] >= 0).any())
            copied = looks_like(array, dim) if is_split or is_cut_off else Copied.NOTHING
            if is_split or copied > Copied.PROPORTIONS:
                taken = taken.assign_attrs({COPIED: int(max(copied, copied_in(array)))})
        refined.append(taken)
    return refined


def split_people(people: Array, dim: str, cuts: Sequence[tuple[Band, Band]], name: str) -> Array:
    """Each (piece, band) gets the share of the band's people that its width gives it."""
    shares = np.ones(len(cuts))
    for place, (piece, band) in enumerate(cuts):
        if piece != band:
            if band.high == np.inf:
                raise InputError(
                    f"{name}: the people aged '{band}' cannot be split, since that band has no "
                    "end. Give it one, or give the other parts the same last band."
                )
            shares[place] = (piece.high - piece.low) / (band.high - band.low)
    along_ages = [-1 if other == dim else 1 for other in people.dims]
    return people.copy(data=people.values * shares.reshape(along_ages))


def _are_instants(array: xr.DataArray, dim: str) -> bool:
    """The times of a trace are moments, and not bands."""
    values = array[dim].values
    return values.dtype.kind == "f" and (dim == "time" or bool((values % 1).any()))


def _at_instants(arrays: list[Array], instants_at: int, dim: str, name: str) -> list[Array]:
    instants = arrays[instants_at][dim].values
    places = np.array(
        [
            np.arange(len(instants))
            if place == instants_at
            else locate(parse_bands(labels_of(array, dim), f"{name}, {dim}", gaps=True), instants)
            for place, array in enumerate(arrays)
        ]
    )
    covered = (places >= 0).all(axis=0)
    if not covered.any():
        raise _nothing_in_common(name, dim, [labels_of(array, dim) for array in arrays])
    _warn_of_dropped(name, dim, [f"{instant:g}" for instant in instants[~covered]])
    return [
        array.isel({dim: found[covered]}).assign_coords({dim: instants[covered]})
        for array, found in zip(arrays, places, strict=True)
    ]
