"""A projection's strata: which dimensions they are, and how the people are divided among them."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.bands import looks_like_band, parse_band
from epidraws.core.draws.matching import is_time, label_keys, labels_of, standard_dim
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import words_of

Array = TypeVar("Array", bound=xr.DataArray)
Key = TypeVar("Key")

# Dimensions whose labels are alternatives for the same people, and not parts of a population.
ALTERNATIVES = ("strategy", "scenario")
_TAKEN = ("state", "from", "to", "probability", "outcome")
_CLOCK_WORDS = {"age", "year", "period", "month", "time"}
_OTHER_TIME_WORDS = {"week", "day", "yr", "quarter", "cycle", "duration", "date", "since", "t"}
_BANDS_REMEDY = (
    "If people move through them, rename it to age, year, time or time_in_state, with labels such "
    "as '40-49' or '[0,0.5)'. If not, give the start by it too, or list it in `alternatives`."
)


def with_standard_dims(value: Array, name: str) -> Array:
    """`age_group` and its kin become `age`; `Sex` becomes `sex`."""
    dims = [standard_dim(dim) for dim in value.dims]
    if len(set(dims)) < len(dims):
        raise InputError(
            f"{name} has two dimensions for the same thing: {value.dims}. Give its parts one name "
            "for it, and combine them with epidraws.inputs.product."
        )
    if taken := [dim for dim in dims if dim in _TAKEN]:
        raise InputError(
            f"{name} has a dimension named {taken[0]!r}, which results use. Rename it."
        )
    renamed = {old: new for old, new in zip(value.dims, dims, strict=True) if old != new}
    return value.rename(renamed) if renamed else value


def strata_of(value: xr.DataArray) -> list[str]:
    return [str(dim) for dim in value.dims if dim != "draw" and not is_time(dim)]


def find_strata(
    inputs: Mapping[str, xr.DataArray],
    population: Iterable[xr.DataArray],
    alternatives: Collection[str],
) -> dict[str, list[Any]]:
    """Every dimension that is neither time nor draws. The population's labels come first."""
    strata: dict[str, list[Any]] = {}
    for value in population:
        for dim in strata_of(value):
            strata.setdefault(dim, labels_of(value, dim))
    settled = set(strata) - {"strategy"}
    for name, value in inputs.items():
        for dim in strata_of(value):
            if dim not in settled and value.sizes[dim] > len(strata.get(dim, ())):
                if dim not in strata and dim not in alternatives:
                    _question_moving_bands(name, dim, labels_of(value, dim))
                strata[dim] = labels_of(value, dim)
    for dim, labels in strata.items():
        if len(set(map(str, labels))) < len(labels):
            raise InputError(f"The stratum {dim!r} has one label twice: {quoted_list(labels)}.")
    for first, second in combinations(strata, 2):
        keys = [set(label_keys(strata[dim], "sex")) for dim in (first, second)]
        if len(strata[first]) > 1 and keys[0] == keys[1]:
            warn(
                f"The strata {first!r} and {second!r} have the same labels, and are crossed. If "
                "they are one thing, give them one name."
            )
    return strata


def _question_moving_bands(name: str, dim: str, labels: list[Any]) -> None:
    """A stratum is for life, so ages or times under another name would never be reached."""
    words = {word.removesuffix("s") for word in words_of(dim)}
    are_numbers = [bool(re.fullmatch(r"\d+(\.\d+)?", str(label))) for label in labels]
    are_bands = [looks_like_band(label) for label in labels]
    if all(are_bands) or (words & _CLOCK_WORDS and all(np.logical_or(are_numbers, are_bands))):
        raise InputError(
            f"{name} varies by {dim!r}, whose labels look like bands of age or time. "
            f"{_BANDS_REMEDY}"
        )
    has_digits = all(re.search(r"\d", str(label)) for label in labels)
    is_mostly_bands = any(are_bands) and all(map(parse_band, labels))
    if len(labels) > 1 and (
        "age" in words
        or is_mostly_bands
        or (words & (_CLOCK_WORDS | _OTHER_TIME_WORDS) and has_digits)
    ):
        warn(
            f"{name} varies by {dim!r}, which looks like age or time, and is taken as fixed strata "
            f"that nobody moves between. {_BANDS_REMEDY}"
        )


def with_every_stratum(people: Mapping[Key, Array]) -> dict[Key, Array]:
    """The start and the entrants on the same labels. Where one lacks a label, it has nobody."""
    every: dict[str, dict[str, Any]] = {}
    for value in people.values():
        for dim in set(strata_of(value)) - {"strategy"}:
            labels = labels_of(value, dim)
            for key, label in zip(label_keys(labels, dim), labels, strict=True):
                every.setdefault(dim, {}).setdefault(key, label)
    completed = dict(people)
    for name, value in people.items():
        for dim in every.keys() & set(value.dims):
            given = labels_of(value, dim)
            present = set(label_keys(given, dim))
            if absent := [label for key, label in every[dim].items() if key not in present]:
                warn(f"{name} has no {dim} {quoted_list(absent)}, so it is taken to be zero there.")
                value = value.isel({dim: [*range(len(given)), *[0] * len(absent)]})
                value = completed[name] = value.assign_coords({dim: [*given, *absent]})
                value[{dim: slice(len(given), None)}] = 0
    return completed


def question_copies(
    start: Mapping[str, xr.DataArray],
    entrants: Mapping[str, xr.DataArray],
    alternatives: Collection[str],
) -> None:
    """People who are not given by a stratum count in each of its labels. The keys name them."""
    of_start, of_entrants = (
        {dim for value in people.values() for dim in strata_of(value)} - set(alternatives)
        for people in (start, entrants)
    )
    remedy = "Give it by {0} too; or, if those are alternatives, list {0!r} in `alternatives`."
    for name, value in {**start, **entrants}.items():
        if not value.values.any():
            continue
        for dim in sorted(of_start - set(value.dims)):
            raise InputError(
                f"{name} is not given by {dim}, as the rest of the start is, so it would count in "
                f"each. {remedy.format(dim)}"
            )
        for dim in sorted(of_entrants - set(value.dims)):
            warn(
                f"{name} is not given by {dim}, as the entrants are, so it counts in full in "
                f"each. {remedy.format(dim)}"
            )
