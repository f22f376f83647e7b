"""Labelled arrays of draws: building inputs, pairing them and combining them."""

import json
import operator
import secrets
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.data.bands import Band, bands_from_edges, locate, names_age, parse_bands
from epidraws.data.labels import label_key
from epidraws.errors import InputError, listing, require_choice, require_whole
from epidraws.origins import mark, origin_marks, origins_of
from epidraws.settings import InStudy

MAX_DRAWS = 1_000_000

# A number, or a labelled array that may hold draws.
Input: TypeAlias = Annotated[Any, InStudy("value")]


def as_draws(value: Any, name: str) -> xr.DataArray:
    """A number or an array as floats, with any chains laid end to end along `draw`."""
    if not isinstance(value, xr.DataArray):
        if isinstance(value, pd.Series) and None not in value.index.names:
            return as_draws(value.to_xarray(), name)
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            raise InputError(
                f"{name} must be a number or an xarray.DataArray, not {type(value).__name__}. "
                "Draw a distribution with epidraws.inputs.sample, label an array of draws with "
                "xarray.DataArray(values, dims='draw'), and state what varies with "
                "epidraws.inputs.by."
            )
        return xr.DataArray(float(value))
    if isinstance(value.indexes.get("sample"), pd.MultiIndex):  # As arviz.extract gives.
        value = value.drop_vars(["sample", "chain", "draw"]).rename(sample="draw")
    for dim in value.dims:
        if dim not in ("chain", "draw") and dim not in value.coords:
            raise InputError(f"{name} has a dimension {dim!r} with no labels. Add coordinates.")
    labels = {dim: value[dim].values for dim in value.dims if dim not in ("chain", "draw")}
    if "chain" in value.dims:
        if origin_marks([value]):
            # Our draws have no chains, so xarray must have repeated them in each.
            raise InputError(
                f"{name} combines a posterior by chain with draws that were repeated in every "
                "chain. Put the posterior through epidraws.inputs.sample before any arithmetic."
            )
        value = value.transpose("chain", "draw", ...)
        data, dims = value.values.reshape(-1, *value.shape[2:]), value.dims[1:]
    else:
        data, dims = value.values, value.dims
    # Draws carry no labels: xarray would otherwise drop the unmatched ones in silence.
    return xr.DataArray(data.astype(float, copy=False), labels, dims, attrs=value.attrs)


def chosen_seed(seed: int | None) -> int:
    """The seed that was given, or a new one, to be recorded."""
    if seed is None:
        return secrets.randbits(31)
    require_whole("seed", seed, 0, 2**63 - 1)
    return int(seed)


def spread_evenly(available: int, wanted: int) -> np.ndarray:
    """The positions kept when fewer draws are wanted; evenly spaced, so every chain counts."""
    return np.arange(wanted) * available // wanted


def pair(
    inputs: Mapping[Any, xr.DataArray], draws: int | None, *, where: str = ""
) -> tuple[dict[Any, xr.DataArray], np.ndarray]:
    """Inputs with a common number of draws, and the numbers of those draws, from 1.

    Draw k goes with draw k. Inputs of unequal length need `draws`, and nothing is recycled.
    """
    sizes = {name: value.sizes["draw"] for name, value in inputs.items() if "draw" in value.dims}
    distinct = set(sizes.values())
    if not sizes:
        return dict(inputs), np.array([1])
    fewest, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    if draws is None and len(distinct) > 1:
        raise InputError(
            f"The inputs differ in their number of draws: {fewest} has {sizes[fewest]:,} and "
            f"{most} has {sizes[most]:,}. Pass draws={sizes[fewest]}{where} to take that many from "
            "each."
        )
    count = sizes[fewest] if draws is None else draws
    require_whole("draws", count, 1, MAX_DRAWS)
    if count > sizes[fewest]:
        raise InputError(
            f"{count:,} draws were asked for, but {fewest} has {sizes[fewest]:,}, and draws are "
            "never recycled."
        )
    _require_still_joint(inputs, sizes, count)
    paired = {
        name: value.isel(draw=spread_evenly(sizes[name], count))
        if sizes.get(name, count) != count
        else value
        for name, value in inputs.items()
    }
    # Draws keep the numbers that they have in their fits, where those agree.
    totals = {own["draws"] for own in origins_of(inputs.values()) if "draws" in own} or distinct
    whole = totals.pop() if len(totals) == 1 else count
    return paired, 1 + spread_evenly(max(whole, count), count)


def _require_still_joint(
    inputs: Mapping[Any, xr.DataArray], sizes: Mapping[Any, int], count: int
) -> None:
    """Thinning twice keeps other draws than thinning once, which would part one fit's draws."""
    if len(set(sizes.values())) == 1:
        return
    lengths: dict[str, set[int]] = {}
    for name, size in sizes.items():
        for origin in origins_of([inputs[name]]):
            if "fit" in origin:
                lengths.setdefault(json.dumps(origin), set()).add(size)
    for own in lengths.values():
        if len(own) > 1 and min(own) % count:
            raise InputError(
                f"One fit's draws come both as {max(own):,} and as {min(own):,}. To keep them "
                f"joint, ask for {min(own):,} draws or a number that divides it."
            )


def align_labels(value: xr.DataArray, dim: str, labels: Sequence[Any], name: str) -> xr.DataArray:
    """`value` in the order of `labels`, matched by name and never by position."""
    own = value[dim].values.tolist()
    if own == list(labels):
        return value
    keys = [label_key(label, dim) for label in own]
    wanted = [label_key(label, dim) for label in labels]
    if len(set(keys)) < len(keys) or not set(wanted) <= set(keys):
        raise InputError(
            f"{name} has {dim} {listing(own)}, where {listing(labels)} are needed, once each."
        )
    return value.isel({dim: [keys.index(key) for key in wanted]}).assign_coords({dim: list(labels)})


def by(dim: str | None = None, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Any:
    """An input that varies along one dimension. Each value is a number, draws, or another `by`.

    Example:
        by(strategy={"usual care": 0.105, "treated": 0.105 * hazard_ratio})
        by(time_in_state={"0": 9000, "1+": 1200})
    """
    given = {**({dim: values} if dim else {}), **named}
    if len(given) != 1 or not isinstance(parts := next(iter(given.values())), Mapping) or not parts:
        raise InputError("by() takes one dimension and its values, as in by(sex={'male': 1, ...}).")
    along = next(iter(given))
    arrays = [as_draws(value, f"{along} {label!r}") for label, value in parts.items()]
    labels = list(parts) if all(isinstance(key, int) for key in parts) else list(map(str, parts))
    pieces = xr.broadcast(*common_labels(arrays, f"The values by {along}"))
    if along in pieces[0].dims:
        raise InputError(f"The values by {along} already vary by {along}.")
    stacked = np.stack([piece.transpose(*pieces[0].dims).values for piece in pieces])
    coords = {along: labels, **pieces[0].coords}
    return xr.DataArray(stacked, coords, (along, *pieces[0].dims), attrs=origin_marks(arrays))


def extend(value: xr.DataArray, **beyond: float | str) -> xr.DataArray:
    """State what an input is past its last age, year or time: "last" carries it on, or a number.

    Example:
        extend(fit["rate"], age_group="last")
    """
    value = as_draws(value, "The input to extend")
    for dim, rule in beyond.items():
        require_choice("dimension", dim, value.dims)
        bands = parse_bands(value[dim].values, dim)
        last = max(bands)
        if last.high == np.inf:
            continue
        tail = value.isel({dim: [bands.index(last)]})
        if not isinstance(rule, str | int | float):
            raise InputError(f"The rule for {dim} must be 'last' or one number.")
        if isinstance(rule, str):
            require_choice("rule", rule, ["last"])
        else:
            tail = xr.full_like(tail, rule)
        labels = [str(band) for band in [*bands, Band(last.high, np.inf)]]
        joined = np.concatenate([value.values, tail.values], axis=value.get_axis_num(dim))
        value = xr.DataArray(joined, {**value.coords, dim: labels}, value.dims, attrs=value.attrs)
    return value


def product(*factors: Any) -> xr.DataArray:
    """Multiply inputs, also where their bands differ, such as single ages by five-year bands.

    xarray's own `*` keeps only the labels that both sides share, and gives no warning.
    """
    return reduce(operator.mul, operands(factors, "The factors"))


def total(*terms: Any) -> xr.DataArray:
    return reduce(operator.add, operands(terms, "The terms"))


def operands(values: Sequence[Any], name: str) -> list[xr.DataArray]:
    return common_labels([as_draws(value, name) for value in values], name)


def common_labels(arrays: Sequence[xr.DataArray], name: str) -> list[xr.DataArray]:
    """Arrays ready for arithmetic, which in xarray would drop unmatched labels in silence."""
    parts = {f"part {place + 1}": array for place, array in enumerate(arrays)}
    paired, _ = pair(parts, None, where=" to epidraws.inputs.sample first,")
    result = list(paired.values())
    if len({dim for array in result for dim in array.dims if names_age(dim)}) > 1:
        result = [own.rename({dim: "age" for dim in own.dims if names_age(dim)}) for own in result]
    for dim in dict.fromkeys(str(dim) for array in result for dim in array.dims if dim != "draw"):
        holders = [place for place, array in enumerate(result) if dim in array.dims]
        labels = [result[place][dim].values.tolist() for place in holders]
        if all(own == labels[0] for own in labels):
            continue
        if is_time(dim):
            refined = _on_common_bands([result[place] for place in holders], dim, name)
        else:
            longest = max(labels, key=len)
            refined = [align_labels(result[place], dim, longest, name) for place in holders]
        for place, array in zip(holders, refined, strict=True):
            result[place] = array
    return result


def is_time(dim: object) -> bool:
    return names_age(dim) or dim in ("year", "time", "cycle", "time_in_state")


def _on_common_bands(arrays: list[xr.DataArray], dim: str, name: str) -> list[xr.DataArray]:
    """Step functions on different bands, cut at every edge, over the range that all cover."""
    banded = [parse_bands(array[dim].values, f"{name}, {dim}") for array in arrays]
    low, high = max(min(own).low for own in banded), min(max(own).high for own in banded)
    edges = sorted({edge for own in banded for band in own for edge in band if low <= edge <= high})
    if len(edges) < 2:
        raise InputError(f"{name} have no {dim} in common.")
    labels = [str(band) for band in bands_from_edges(edges)]
    refined = []
    for array, own in zip(arrays, banded, strict=True):
        places = locate(own, np.array(edges[:-1]))
        # Repeating or dropping a band suits a rate or a share, but not a number of people.
        miscounted = names_age(dim) and sorted(places) != list(range(len(own))) and array.max() > 1
        marks = mark({"miscounted": True}) if miscounted else {}
        refined.append(array.isel({dim: places}).assign_coords({dim: labels}).assign_attrs(marks))
    return refined
