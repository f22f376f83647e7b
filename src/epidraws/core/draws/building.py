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
from epidraws.core.draws.array import Draws, carrying_noise, derived_from, with_measure
from epidraws.core.draws.conversion import Input, as_draws
from epidraws.core.draws.dimensions import CLOCKS, broadcast_values, labels_of, standard_dim
from epidraws.core.draws.double_counting import Copied, copied_in
from epidraws.core.draws.effect_scales import question_effect, with_effect_of
from epidraws.core.draws.matching import match_labels
from epidraws.core.draws.measures import (
    COST,
    EFFECT_KINDS,
    KINDS,
    PEOPLE,
    PROBABILITY,
    RATE,
    RATIO,
    SOURCE_INTERVAL,
    UTILITY,
    Measure,
    common_measure,
    measure_of,
)
from epidraws.core.draws.pairing import pair_draws
from epidraws.core.durations import parse_duration
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice
from epidraws.core.labels import label_key
from epidraws.core.origins import Origin, origins_of

MAX_VALUES = 500_000_000
# The lowest and highest value of each kind. A cost may be a saving, and a utility below death.
RANGES = {
    RATE: (0, math.inf),
    PROBABILITY: (0, 1),
    RATIO: (0, math.inf),
    PEOPLE: (0, math.inf),
    UTILITY: (-math.inf, 1),
    COST: (-math.inf, math.inf),
    **dict.fromkeys(EFFECT_KINDS, (0, math.inf)),
}


@explains_bad_arguments
def measured(
    value: Input,
    kind: str,
    *,
    per: float = 1,
    time_unit: str | None = None,
    interval: str | None = None,
    to_interval: str | None = None,
) -> xr.DataArray:
    """State what an input measures. It is converted once, and arithmetic keeps its meaning.

    The result is value / (per * the years in `time_unit`). A model that needs another kind of
    input, such as a rate where this is a probability, then converts it or gives a warning.

    Args:
        value: A number or a labelled array.
        kind: "rate", "probability", "ratio", "people", "utility" or "cost"; or, for `treated`,
            "odds_ratio", "hazard_ratio" or "risk_ratio". The age bands of people are split evenly
            where they meet finer ones; any other kind's are copied.
        per: The value is per this many: 100_000 for a rate per 100,000, or 100 for a percentage.
        time_unit: For a rate or a running cost, its unit of time, such as "month" or "28 days".
            By default it is a year.
        interval: For a probability, the time over which it applies, such as "5 years". A Markov
            model converts it to its cycle, or to a rate, as a constant hazard would.
        to_interval: Convert the probability p to this interval at once, as a tree needs it:
            1 - (1 - p) ** (to_interval / interval). That is right for one event. Leave competing
            events to a Markov model, which converts them together.

    Returns:
        The input for one person, and for a year if it has a unit of time.

    Example:
        >>> from epidraws.inputs import by, measured
        >>> measured(250, "rate", per=100_000).item()
        0.0025
        >>> round(measured(10, "cost", time_unit="month").item())
        120
        >>> round(measured(0.19, "probability", interval="2 years", to_interval="1 year").item(), 3)
        0.1
        >>> people = measured(by(age={"40-49": 1000}), "people")
        >>> (people * by(age={"40-44": 0.1, "45-49": 0.2})).values.tolist()
        [50.0, 100.0]
    """
    _require_units_suit_kind(kind, per, time_unit, interval)
    draws = as_draws(value, f"The {kind}")
    years_in_unit = 1 if time_unit is None else parse_duration(time_unit, "time_unit")
    divisor = per * years_in_unit
    earlier = measure_of(draws)
    if divisor != 1 and earlier.stated and earlier.kind == kind:
        raise InputError(
            f"This is {earlier} already, since its unit has been stated. To state it again would "
            "convert it twice."
        )
    if kind in (RATE, PROBABILITY):
        draws = draws.assign_attrs(question_effect(draws, "The value", [kind], f"a {kind}"))
    converted = draws / divisor
    _require_within_range(converted.values, kind)

    interval_in_years = None
    if kind == PROBABILITY:
        interval_in_years = (
            earlier.interval if interval is None else parse_duration(interval, "interval")
        )
    if to_interval is not None:
        if interval_in_years is None:
            raise InputError("to_interval is for a probability whose interval is stated.")
        new_interval = parse_duration(to_interval, "to_interval")
        no_event = (1 - converted.values) ** (new_interval / interval_in_years)
        converted, interval_in_years = converted.copy(data=1 - no_event), new_interval
    converted.attrs.pop(SOURCE_INTERVAL, None)
    if interval_in_years is not None:
        converted.attrs[SOURCE_INTERVAL] = interval_in_years
    if kind in EFFECT_KINDS:
        return with_measure(converted, Measure(RATIO, stated=True, effect_scale=EFFECT_KINDS[kind]))
    return with_measure(converted, Measure(kind, interval_in_years, stated=True))


def _require_units_suit_kind(
    kind: str, per: float, time_unit: str | None, interval: str | None
) -> None:
    require_choice("kind of measure", kind, [*KINDS, *EFFECT_KINDS])
    is_number = isinstance(per, Real) and not isinstance(per, bool)
    if not is_number or not 0 < per < math.inf:
        raise InputError(f"per must be a positive number, such as 100_000, not {per!r}.")
    if time_unit is not None and kind not in (RATE, COST):
        raise InputError(f"time_unit is for a rate or a cost. A {PROBABILITY} has an interval.")
    if interval is not None and kind != PROBABILITY:
        raise InputError(f"interval is for a probability. A {RATE} or a {COST} has a time_unit.")


def _require_within_range(values: np.ndarray, kind: str) -> None:
    lowest, highest = RANGES[kind]
    is_outside = (values < lowest) | (values > highest)
    if is_outside.any():
        what = Measure(RATIO if kind in EFFECT_KINDS else kind)
        raise ValueFault(
            f"{values[is_outside][0]:g} cannot be {what}, which lies from "
            f"{lowest:g} to {highest:g}. If it is a percentage or per 1,000, give `per`."
        )


@explains_bad_arguments
def by(
    dim: str | None = None, values: Mapping[Any, Input] | None = None, /, **named: Input
) -> xr.DataArray:
    """Make an input that varies along one dimension, such as strategy, sex or age.

    The labels of `age`, `year`, `time`, `cycle` and `time_in_state` are bands, such as "40-44" or
    "65+", which include both their ends. Those of any other dimension are matched by name.

    Args:
        dim: The name of the dimension, for one that is held in a variable or is no keyword.
        values: With `dim`, the value for each label.
        named: The usual way: one keyword, which names the dimension, with the value for each
            label. A value is a number, an array of draws, or another `by`.

    Returns:
        A labelled array with the new dimension first, and then those of its values.

    Example:
        >>> from epidraws.inputs import by
        >>> onset = by(sex={"female": 0.1, "male": by(age={"0-59": 0.1, "60+": 0.3})})
        >>> onset.sel(sex="male", age="60+").item()
        0.3
        >>> by("time_in_state", {"0": 9000, "1+": 1200}).values.tolist()
        [9000.0, 1200.0]
    """
    values_by_dim = {dim: values, **named} if dim else named
    if len(values_by_dim) != 1:
        raise _one_dimension_error()
    ((new_dim, value_by_label),) = values_by_dim.items()
    if not isinstance(value_by_label, Mapping) or not value_by_label:
        raise _one_dimension_error()

    labels = list(value_by_label)
    if not all(isinstance(label, int) for label in labels):
        labels = list(map(str, labels))
    if len(set(labels)) < len(labels):
        raise InputError(
            f"The values by {new_dim} have one label twice: {quoted_list(value_by_label)}."
        )
    # Plain numbers, which are the most common case, need no pairing or matching.
    if all(type(value) in (int, float) for value in value_by_label.values()):
        numbers = np.array(list(value_by_label.values()), dtype=float)
        return Draws(numbers, {new_dim: labels}, (new_dim,))
    arrays = [_value_for(new_dim, label, value) for label, value in value_by_label.items()]
    return carrying_noise(lambda *parts: _side_by_side(parts, new_dim, labels), arrays)


def _value_for(new_dim: str, label: object, value: Input) -> Draws:
    """A value that is labelled already, as a life table for one sex is, must have that label."""
    draws = as_draws(value, f"{new_dim} {label!r}")
    for dim in draws.dims:
        if standard_dim(dim) == standard_dim(new_dim) and draws.sizes[dim] == 1:
            (its_label,) = labels_of(draws, dim)
            if label_key(its_label, new_dim) != label_key(label, new_dim):
                raise InputError(f"The value for {new_dim} {label!r} is one for {its_label!r}.")
            return draws.isel({dim: 0}, drop=True)
    return draws


def _one_dimension_error() -> InputError:
    return InputError("by() takes one dimension and its values, as in by(sex={'male': 1, ...}).")


def _side_by_side(arrays: Sequence[Draws], new_dim: str, labels: list[Any]) -> Draws:
    """The arrays stacked along a new first dimension, each spread over all the others'."""
    name = f"The values by {new_dim}"
    parts = _paired_and_matched(arrays, name, alike=True)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items()}
    if standard_dim(new_dim) in map(standard_dim, sizes):
        raise InputError(f"{name} already vary by {new_dim}.")
    _require_within_limit([len(parts), *sizes.values()], name)
    stacked = np.stack([broadcast_values(part, sizes) for part in parts])
    coords = {dim: part[dim].values for part in parts for dim in part.dims if dim != "draw"}

    # A part that lacks an age or a stratum which another has is copied into each of them.
    dims_that_divide_people = set(coords) - {"strategy", *CLOCKS}
    copied = max(map(copied_in, parts))
    if any(dims_that_divide_people - set(part.dims) and part.values.any() for part in parts):
        copied = max(copied, Copied.PROPORTIONS)
    result = Draws(stacked, {new_dim: labels, **coords}, (new_dim, *sizes))
    return derived_from(result, parts, with_effect_of(common_measure(parts, name), parts), copied)


@explains_bad_arguments
def extend(value: xr.DataArray, **beyond: float | str) -> xr.DataArray:
    """State what an input is past its last age, year or time, so that a projection can go on.

    Args:
        value: A labelled array, such as a fit's rates by age group.
        beyond: For each dimension to extend, "last", which carries its last value on, or a number.
            `age` serves for any name of age, such as `age_group`. People can be extended along
            their ages only by 0.

    Returns:
        The input with one more band, which has no end. If its last band has none, it is as it was.

    Example:
        >>> from epidraws.inputs import by, extend
        >>> rate = extend(by(age={"40-59": 0.01, "60-79": 0.03}), age="last")
        >>> rate["age"].values.tolist(), rate.values.tolist()
        (['40-59', '60-79', '80+'], [0.01, 0.03, 0.03])
    """
    draws = as_draws(value, "The input to extend")
    for keyword, rule in beyond.items():
        # An error speaks of `age`, whatever the input calls its ages.
        dim = next((str(dim) for dim in draws.dims if standard_dim(dim) == keyword), keyword)
        require_choice("dimension", dim, [name for name in draws.dims if name != "draw"])
        draws = _with_open_last_band(draws, dim, rule, getattr(value, "name", None))
    return draws


def _with_open_last_band(draws: Draws, dim: str, rule: float | str, name: object) -> Draws:
    """The draws with a band from their last edge onwards, which holds what the rule says."""
    bands = parse_bands(labels_of(draws, dim), dim)
    last_band = max(bands)
    if last_band.high == np.inf:
        return draws
    _require_valid_rule(rule, dim)
    if measure_of(draws).kind == PEOPLE and standard_dim(dim) == "age" and rule != 0:
        raise InputError("People cannot be carried on past their last age. Extend them by 0.")
    labels = [str(band) for band in [*bands, Band(last_band.high, np.inf)]]
    with_last_repeated = [*range(len(bands)), bands.index(last_band)]
    extended = draws.isel({dim: with_last_repeated}).assign_coords({dim: labels})
    if not isinstance(rule, str):
        extended[{dim: -1}] = rule
    whose = f"the input {name}" if name else "an input"
    if fits := dict.fromkeys(origin.fit for origin in origins_of([draws]) if origin.is_fit):
        whose += f" from {quoted_list(fits)}"
    value = "to keep its last value" if isinstance(rule, str) else f"to be {rule:g}"
    sentence = f"Past {standard_dim(dim)} {last_band}, {whose} is assumed {value}."
    return extended.assign_attrs(Origin(extension=sentence).as_mark())


def _require_valid_rule(rule: object, dim: str) -> None:
    if isinstance(rule, str):
        require_choice("rule", rule, ["last"])
    elif not isinstance(rule, Real):
        raise InputError(f"The rule for {dim} must be 'last' or one number.")


@explains_bad_arguments
def product(*factors: Input) -> xr.DataArray:
    """Multiply inputs, also where their bands differ, such as single ages by five-year bands.

    It is `*`, for any arrays and not only ours, with two differences. A stratum that one factor
    lacks is refused. And the result covers the ages and times that all cover, with no warning
    unless people are left out.

    Args:
        factors: Numbers and labelled arrays. Those with draws must have equally many.

    Returns:
        A labelled array with the dimensions of all the factors, and bands cut at all their edges.

    Example:
        >>> from epidraws.inputs import by, product
        >>> mortality = by(age={"40-59": 0.004, "60+": 0.03})
        >>> raised = product(mortality, by(age={"50-69": 2, "70+": 1.5}))
        >>> raised["age"].values.tolist(), raised.values.round(3).tolist()
        (['50-59', '60-69', '70+'], [0.008, 0.06, 0.045])
    """
    if not factors:
        raise InputError("product needs one factor or more.")
    return carrying_noise(_multiply_in_turn, factors)


def _multiply_in_turn(first: object, *others: object) -> Draws:
    """In turn, so that people times shares by band are people when they meet finer bands."""
    result = as_draws(first, "The factors")
    for factor in others:
        left, right = matched_inputs([result, factor], "The factors")
        result = left * right
    return result


def sum_inputs(*terms: object) -> Draws:
    """The sum of inputs, whose labels are matched as `product` matches them."""

    def add(*parts: object) -> Draws:
        summed: Draws = reduce(operator.add, matched_inputs(parts, "The terms", alike=True))
        return summed

    return carrying_noise(add, terms)


def matched_inputs(values: Sequence[object], name: str, alike: bool = False) -> list[Draws]:
    """Inputs that are ready for arithmetic: as `Draws`, paired, and with the same labels.

    Args:
        values: Numbers and labelled arrays. A stratum that one of the arrays lacks is refused.
        name: What messages call them.
        alike: They are to be added or set side by side, so if one counts people then all do.
    """
    if not values:
        raise InputError(f"{name} are missing: give one input or more.")
    return _paired_and_matched([as_draws(value, name) for value in values], name, alike)


def _paired_and_matched(arrays: Sequence[Draws], name: str, alike: bool) -> list[Draws]:
    parts = {f"part {number}": array for number, array in enumerate(arrays, start=1)}
    paired, _ = pair_draws(parts, None, where=" to epidraws.inputs.sample first,")
    matched = match_labels(list(paired.values()), name, strict=True, alike=alike)
    sizes = {dim: size for array in matched for dim, size in array.sizes.items()}
    _require_within_limit(list(sizes.values()), name)
    return matched


def _require_within_limit(shape: Sequence[int], name: str) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{name} make {math.prod(shape):,} values; the limit is {MAX_VALUES:,}. Use fewer "
            "draws or strata."
        )
