"""A projection's strata: which dimensions they are, and how the people are divided among them."""

import re
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from typing import TypeVar

import xarray as xr

from epidraws.core.bands import looks_like_band, parse_band
from epidraws.core.draws import Draws, Input, as_draws
from epidraws.core.draws.dimensions import is_time, label_keys, labels_of, standard_dim
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import Label, is_sex_name, sex_of, words_of
from epidraws.project.cohort.slots import Slot

Array = TypeVar("Array", bound=xr.DataArray)

# Dimensions whose labels are alternatives for the same people, and not parts of a population.
ALTERNATIVES = ("strategy", "scenario")
_DIMS_OF_RESULTS = ("state", "from", "to", "probability", "outcome")
_CLOCK_WORDS = {"age", "year", "period", "month", "time"}
_TIME_WORDS = _CLOCK_WORDS | {
    "week",
    "day",
    "yr",
    "quarter",
    "cycle",
    "duration",
    "date",
    "since",
    "t",
}
_BANDS_REMEDY = (
    "If people move through them, rename it to age, year, time or time_in_state, with labels such "
    "as '40-49' or '[0,0.5)'. If not, give the start by it too, or list it in `alternatives`."
)
_COPIES_REMEDY = (
    "Give it by {dim} too; or, if those are alternatives, list {dim!r} in `alternatives`."
)


def read_input(number_or_array: Input, name: str) -> Draws:
    """One of the user's inputs as draws, with the standard names for its dimensions."""
    return with_standard_dims(as_draws(number_or_array, name), name)


def with_standard_dims(array: Array, name: str) -> Array:
    """The array with `age_group` and its kin renamed to `age`, and `Sex` or `gender` to `sex`."""
    dims = [standard_dim(dim) for dim in array.dims]
    if len(set(dims)) < len(dims):
        raise InputError(
            f"{name} has two dimensions for the same thing: {array.dims}. Give its parts one name "
            "for it, and combine them with epidraws.inputs.product."
        )
    for dim in dims:
        if dim in _DIMS_OF_RESULTS:
            raise InputError(f"{name} has a dimension named {dim!r}, which results use. Rename it.")
    new_names = {old: new for old, new in zip(array.dims, dims, strict=True) if old != new}
    return array.rename(new_names) if new_names else array


def stratum_dims(array: xr.DataArray) -> list[str]:
    """The dimensions that are neither the draws nor an age or a time."""
    return [str(dim) for dim in array.dims if dim != "draw" and not is_time(dim)]


def find_strata(
    inputs: Mapping[Slot, xr.DataArray],
    people: Iterable[xr.DataArray],
    alternatives: Collection[str],
) -> dict[str, list[Label]]:
    """The labels of every dimension of strata among the inputs.

    A dimension that divides the `people` has their labels. Any other, and `strategy` always, has
    those of the first input that has the most.
    """
    strata: dict[str, list[Label]] = {}
    for counts in people:
        for dim in stratum_dims(counts):
            strata.setdefault(dim, labels_of(counts, dim))
    settled_by_people = set(strata) - {"strategy"}
    for slot, array in inputs.items():
        for dim in stratum_dims(array):
            if dim in settled_by_people or array.sizes[dim] <= len(strata.get(dim, ())):
                continue
            labels = labels_of(array, dim)
            if dim not in strata and dim not in alternatives:
                _check_not_age_or_time(str(slot), dim, labels)
            strata[dim] = labels
    _check_distinct(strata)
    return strata


def _check_distinct(strata: Mapping[str, list[Label]]) -> None:
    """Refuse a label that comes twice, and warn of two dimensions that look like one."""
    for dim, labels in strata.items():
        if len(set(map(str, labels))) < len(labels):
            raise InputError(f"The stratum {dim!r} has one label twice: {quoted_list(labels)}.")
    for first, second in combinations(strata, 2):
        # Both are read as sexes would be, so that "F" and "M" match "female" and "male".
        first_keys = set(label_keys(strata[first], "sex"))
        second_keys = set(label_keys(strata[second], "sex"))
        if len(strata[first]) > 1 and first_keys == second_keys:
            warn(
                f"The strata {first!r} and {second!r} have the same labels, and are crossed. If "
                "they are one thing, give them one name."
            )


def _check_not_age_or_time(name: str, dim: str, labels: list[Label]) -> None:
    """Refuse a stratum that is plainly age or time, and warn of one that may be.

    A stratum is for life, so nobody would reach the later bands.
    """
    words = {word.removesuffix("s") for word in words_of(dim)}
    are_bands = [looks_like_band(label) for label in labels]
    are_numbers_or_bands = all(
        is_band or re.fullmatch(r"\d+(\.\d+)?", str(label))
        for label, is_band in zip(labels, are_bands, strict=True)
    )
    if all(are_bands) or (words & _CLOCK_WORDS and are_numbers_or_bands):
        raise InputError(
            f"{name} varies by {dim!r}, whose labels look like bands of age or time. "
            f"{_BANDS_REMEDY}"
        )
    all_have_digits = all(re.search(r"\d", str(label)) for label in labels)
    are_mostly_bands = any(are_bands) and all(map(parse_band, labels))
    may_be_time = "age" in words or are_mostly_bands or (words & _TIME_WORDS and all_have_digits)
    if len(labels) > 1 and may_be_time:
        warn(
            f"{name} varies by {dim!r}, which looks like age or time, and is taken as fixed strata "
            f"that nobody moves between. {_BANDS_REMEDY}"
        )


def with_every_stratum(people: Mapping[Slot, Array]) -> dict[Slot, Array]:
    """The start and the entrants on the same labels. Where one lacks a label, it has nobody."""
    labels_by_dim = _labels_among(people.values())
    completed = {}
    for slot, counts in people.items():
        for dim, label_by_key in labels_by_dim.items():
            if dim not in counts.dims:
                continue
            present_keys = set(label_keys(labels_of(counts, dim), dim))
            absent = [label for key, label in label_by_key.items() if key not in present_keys]
            if absent:
                warn(f"{slot} has no {dim} {quoted_list(absent)}, so it is taken to be zero there.")
                counts = _with_nobody_in(counts, dim, absent)
        completed[slot] = counts
    return completed


def _labels_among(people: Iterable[xr.DataArray]) -> dict[str, dict[str, Label]]:
    """For each dimension but `strategy`, every label in its first spelling, by its key."""
    labels_by_dim: dict[str, dict[str, Label]] = {}
    for counts in people:
        for dim in stratum_dims(counts):
            if dim == "strategy":
                continue
            labels = labels_of(counts, dim)
            for key, label in zip(label_keys(labels, dim), labels, strict=True):
                labels_by_dim.setdefault(dim, {}).setdefault(key, label)
    return labels_by_dim


def _with_nobody_in(counts: Array, dim: str, new_labels: list[Label]) -> Array:
    """The counts with further labels, which hold zeros."""
    labels = labels_of(counts, dim)
    # Copies of the first label make the room, since `isel` keeps all that the draws know.
    positions = [*range(len(labels)), *(0 for _ in new_labels)]
    longer = counts.isel({dim: positions}).assign_coords({dim: [*labels, *new_labels]})
    longer[{dim: slice(len(labels), None)}] = 0
    return longer


def check_people_count_once(
    start: Mapping[Slot, xr.DataArray],
    entrants: Mapping[Slot, xr.DataArray],
    alternatives: Collection[str],
) -> None:
    """People who are not given by a stratum count in each of its labels.

    That is refused if some of the start is given by it, and warned of if some entrants are.
    """

    def dims_dividing(people: Mapping[Slot, xr.DataArray]) -> set[str]:
        dims = {dim for counts in people.values() for dim in stratum_dims(counts)}
        return dims - set(alternatives)

    start_dims = dims_dividing(start)
    entrant_dims = dims_dividing(entrants)
    for slot, counts in {**start, **entrants}.items():
        if not counts.values.any():
            continue
        missing = start_dims - set(counts.dims)
        if missing:
            dim = min(missing)
            raise InputError(
                f"{slot} is not given by {dim}, as the rest of the start is, so it would count in "
                f"each. {_COPIES_REMEDY.format(dim=dim)}"
            )
        for dim in sorted(entrant_dims - set(counts.dims)):
            warn(
                f"{slot} is not given by {dim}, as the entrants are, so it counts in full in "
                f"each. {_COPIES_REMEDY.format(dim=dim)}"
            )


def warn_of_mixed_sexes(inputs: Iterable[object]) -> None:
    """Warn if one input is for women alone and another for men alone, as after `.sel(sex=...)`."""
    sexes = {
        sex_of(labels.item())
        for array in inputs
        if isinstance(array, xr.DataArray)
        for name, labels in array.coords.items()
        if is_sex_name(name) and labels.size == 1
    }
    if sexes >= {"female", "male"}:
        warn(
            "One input is for females alone, and another for males alone. If that is meant, select "
            "them with drop=True."
        )
