"""Building inputs from parts, and stating what they measure."""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.bands import Band, parse_bands
from epidraws.core.draws.array import Draws, carrying_noise, combined, with_measure
from epidraws.core.draws.conversion import as_draws
from epidraws.core.draws.matching import labels_of, matched, standard_dim
from epidraws.core.draws.measures import (
    COST,
    KINDS,
    MADE_OVER,
    PEOPLE,
    PROBABILITY,
    RATE,
    RATIO,
    UTILITY,
    Measure,
    common_measure,
    measure_of,
)
from epidraws.core.draws.miscounts import Copied, copied_in
from epidraws.core.draws.pairing import pair
from epidraws.core.durations import in_years
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice

MAX_VALUES = 500_000_000
# The lowest and highest value of each kind. A cost may be a saving, and a utility below death.
_RANGES = {
    RATE: (0, math.inf),
    PROBABILITY: (0, 1),
    RATIO: (0, math.inf),
    PEOPLE: (0, math.inf),
    UTILITY: (-math.inf, 1),
    COST: (-math.inf, math.inf),
}


@explains_bad_arguments
def measured(
    value: Any,
    kind: str,
    *,
    per: float = 1,
    time_unit: str | None = None,
    interval: str | None = None,
) -> xr.DataArray:
    """State what an input measures. It is converted once, and arithmetic keeps its meaning.

    Args:
        value: A number or a labelled array.
        kind: "rate", "probability", "ratio", "people", "utility" or "cost". The age bands of
            people are split evenly where they meet finer ones; any other kind's are copied.
        per: The value is per this many: 100_000 for a rate per 100,000, or 100 for a percentage.
        time_unit: For a rate or a running cost, its unit of time, such as "month" or "28 days".
            By default it is a year.
        interval: For a probability, the time over which it applies, such as "5 years". A Markov
            model converts it to its own cycle, or to a rate, as a constant hazard would.

    Returns:
        The input for one person, and for a year if it has a unit of time.

    Example:
        measured(250, "rate", per=100_000)
        measured(by(age={"40-44": 1000, "45-49": 2000}), "people")
    """
    require_choice("kind of measure", kind, KINDS)
    if isinstance(per, bool) or not isinstance(per, Real) or not 0 < per < math.inf:
        raise InputError(f"per must be a positive number, such as 100_000, not {per!r}.")
    if time_unit is not None and kind not in (RATE, COST):
        raise InputError(f"time_unit is for a rate or a cost. A {PROBABILITY} has an interval.")
    if interval is not None and kind != PROBABILITY:
        raise InputError(f"interval is for a probability. A {RATE} or a {COST} has a time_unit.")
    array = as_draws(value, f"The {kind}")
    divisor = per * (1 if time_unit is None else in_years(time_unit, "time_unit"))
    known = measure_of(array)
    if divisor != 1 and known.stated and known.kind == kind:
        raise InputError(
            f"This is {known} already, since its unit has been stated. To state it again would "
            "convert it twice."
        )
    converted = array / divisor
    lowest, highest = _RANGES[kind]
    if (outside := (converted.values < lowest) | (converted.values > highest)).any():
        raise ValueFault(
            f"{converted.values[outside][0]:g} cannot be {Measure(kind)}, which lies from "
            f"{lowest:g} to {highest:g}. If it is a percentage or per 1,000, give `per`."
        )
    years = known.interval if interval is None else in_years(interval, "interval")
    converted.attrs.pop(MADE_OVER, None)
    if kind == PROBABILITY and years is not None:
        converted.attrs[MADE_OVER] = years
    return with_measure(converted, Measure(kind, years if kind == PROBABILITY else None, True))


@explains_bad_arguments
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
    are_numbers = all(isinstance(key, int) for key in parts)
    labels = list(parts) if are_numbers else list(map(str, parts))
    if len(set(labels)) < len(labels):
        raise InputError(f"The values by {along} have one label twice: {quoted_list(parts)}.")
    if all(type(value) in (int, float) for value in parts.values()):
        return Draws(np.array(list(parts.values()), dtype=float), {along: labels}, (along,))
    arrays = [as_draws(value, f"{along} {label!r}") for label, value in parts.items()]
    return carrying_noise(lambda *pieces: _side_by_side(pieces, along, labels), arrays)


def _side_by_side(arrays: Sequence[Draws], along: str, labels: list[Any]) -> Draws:
    name = f"The values by {along}"
    pieces = _with_common_labels(arrays, name, alike=True)
    sizes = {dim: size for piece in pieces for dim, size in piece.sizes.items()}
    if standard_dim(along) in map(standard_dim, sizes):
        raise InputError(f"{name} already vary by {along}.")
    _require_within_limit([len(pieces), *sizes.values()], name)
    stacked = np.stack([piece.variable.set_dims(sizes).values for piece in pieces])
    coords = {dim: piece[dim].values for piece in pieces for dim in piece.dims if dim != "draw"}
    # A value that lacks an age or a stratum which another has is copied into each of them.
    divisions = set(coords) - {"strategy", "year", "time", "cycle", "time_in_state"}
    is_repeated = any(divisions - set(piece.dims) and piece.values.any() for piece in pieces)
    copied = max(*map(copied_in, pieces), Copied.PROPORTIONS if is_repeated else Copied.NOTHING)
    result = Draws(stacked, {along: labels, **coords}, (along, *sizes))
    return combined(result, pieces, common_measure(pieces, name), copied)


@explains_bad_arguments
def extend(value: xr.DataArray, **beyond: float | str) -> xr.DataArray:
    """State what an input is past its last age, year or time: "last" carries it on, or a number.

    Example:
        extend(fit["rate"], age_group="last")
    """
    array = as_draws(value, "The input to extend")
    for given, rule in beyond.items():
        # An error speaks of `age`, whatever the input calls its ages.
        dim = next((str(dim) for dim in array.dims if standard_dim(dim) == given), given)
        require_choice("dimension", dim, [name for name in array.dims if name != "draw"])
        bands = parse_bands(labels_of(array, dim), dim)
        last = max(bands)
        if last.high == np.inf:
            continue
        if isinstance(rule, str):
            require_choice("rule", rule, ["last"])
        elif not isinstance(rule, Real):
            raise InputError(f"The rule for {dim} must be 'last' or one number.")
        if measure_of(array).kind == PEOPLE and standard_dim(dim) == "age" and rule != 0:
            raise InputError("People cannot be carried on past their last age. Extend them by 0.")
        labels = [str(band) for band in [*bands, Band(last.high, np.inf)]]
        array = array.isel({dim: [*range(len(bands)), bands.index(last)]})
        array = array.assign_coords({dim: labels})
        if not isinstance(rule, str):
            array[{dim: -1}] = rule
    return array


@explains_bad_arguments
def product(*factors: Any) -> xr.DataArray:
    """Multiply inputs, also where their bands differ, such as single ages by five-year bands.

    It is `*`, for any arrays and not only ours, with two differences. A stratum that one factor
    lacks is refused. And the result covers the ages and times that all cover, with no warning
    unless people are left out.
    """

    def multiplied(first: Any, *others: Any) -> Draws:
        # In turn, so that people times shares by band are people when they meet finer bands.
        result = as_draws(first, "The factors")
        for factor in others:
            result = operator.mul(*operands([result, factor], "The factors"))
        return result

    if not factors:
        raise InputError("product needs one factor or more.")
    return carrying_noise(multiplied, factors)


def total(*terms: Any) -> xr.DataArray:
    return carrying_noise(
        lambda *parts: reduce(operator.add, operands(parts, "The terms", alike=True)), terms
    )


def operands(values: Sequence[Any], name: str, alike: bool = False) -> list[Draws]:
    """Inputs that are ready for arithmetic: paired, and with the same labels."""
    if not values:
        raise InputError(f"{name} are missing: give one input or more.")
    return _with_common_labels([as_draws(value, name) for value in values], name, alike)


def _with_common_labels(arrays: Sequence[Draws], name: str, alike: bool) -> list[Draws]:
    parts = {f"part {place + 1}": array for place, array in enumerate(arrays)}
    paired, _ = pair(parts, None, where=" to epidraws.inputs.sample first,")
    result = matched(list(paired.values()), name, strict=True, alike=alike)
    sizes = {dim: size for array in result for dim, size in array.sizes.items()}
    _require_within_limit(list(sizes.values()), name)
    return result


def _require_within_limit(shape: Sequence[int], name: str) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{name} make {math.prod(shape):,} values; the limit is {MAX_VALUES:,}. Use fewer "
            "draws or strata."
        )
