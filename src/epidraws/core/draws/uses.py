"""An input at the place where it is used: converted to what is needed there, or questioned."""

import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import TypeVar

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, names_age, parse_band
from epidraws.core.draws.array import Draws, with_measure
from epidraws.core.draws.building import operands
from epidraws.core.draws.measures import MADE_OVER, PEOPLE, PROBABILITY, RATE, Measure, measure_of
from epidraws.core.draws.miscounts import question_as_people
from epidraws.core.durations import describe_duration, names_other_unit
from epidraws.core.errors import ValueFault, warn
from epidraws.core.origins import caveat_mark, origins_of

Key = TypeVar("Key")

# Past both of these, nearly everyone moves in the first cycle, whatever the cycle's length.
_FASTEST_YEARLY_RATE, _FASTEST_RATE_A_CYCLE = 5, 3
_PER_REMEDY = (
    "If it is per 1,000 or per 100,000, say so: epidraws.inputs.measured(..., 'rate', per=1000), "
    "or measure = 'rate' and per = 1000 in a study file. With no `per`, that confirms it as it is."
)


def as_yearly_rate(
    value: Draws, name: str, cycle_length: float | None = 1.0, *, of_death: bool = False
) -> Draws:
    """A probability with a stated interval becomes the constant rate that gives it.

    `of_death` is for mortality from all causes, whose plausible size at each age is known. With no
    `cycle_length`, the caller judges the size of the rate.
    """
    measure = measure_of(value)
    if measure.interval is not None:
        _require_probability(value, name)
        with np.errstate(divide="ignore"):
            rate = -np.log1p(-value.values) / measure.interval
        return _converted(value, rate, Measure(RATE, stated=True))
    _question_lost_interval(value, name, "a yearly rate", None)
    question_kind(value, name, [RATE], "a yearly rate")
    _question_unit_of_time(value, measure)
    # A rate that was stated, or fitted to years of follow-up, is as high as it is.
    is_known = measure.kind == RATE and not measure.column
    if of_death and not is_known:
        question_death_rates(value, name, lowest_ceiling=1.0)
    elif cycle_length is not None and not is_known:
        limit = max(_FASTEST_YEARLY_RATE, _FASTEST_RATE_A_CYCLE / cycle_length)
        if highest := _highest_median_over(value, limit):
            warn(f"{name} is {highest:.4g}, which is too high for a yearly rate. {_PER_REMEDY}")
    if not measure.column:
        return value
    assumed = f"Follow-up in {measure.column!r} is taken to be in years."
    return value.assign_attrs(caveat_mark(assumed))


def _question_unit_of_time(value: Draws, measure: Measure) -> None:
    doubts = {measure.column: measure.doubt} if measure.doubt else {}
    if not measure.kind:
        # The measure was lost on the way, but the fit's own record still names its column.
        units = (origin.unit or "" for origin in origins_of([value]))
        doubts = {
            unit: "its name suggests another unit" for unit in units if names_other_unit(unit)
        }
    for column, doubt in doubts.items():
        warn(
            f"A projection takes yearly rates, and these are per unit of {column!r}: {doubt}. "
            "Fit them with time_unit, such as time_unit='months', which converts them."
        )


def question_death_rates(
    value: xr.DataArray, name: str, lowest_ceiling: float = 0.0, remedy: str = _PER_REMEDY
) -> None:
    """Warn of the first death rate that no population has at that age."""
    dim = next((dim for dim in value.dims if names_age(dim)), None)
    for place, label in enumerate([None] if dim is None else value[dim].values):
        ceiling = max(_highest_death_rate(parse_band(label) if dim else None), lowest_ceiling)
        if highest := _highest_median_over(value.variable[{dim: place} if dim else {}], ceiling):
            where = f" at age {label}" if dim else ""
            warn(
                f"{name} is {highest:.4g}{where}, which is too high for a yearly rate of death. "
                f"{remedy}"
            )
            return


def _highest_death_rate(ages: Band | None) -> float:
    """Generous limits: the first weeks of life and the last ages have rates well above 1."""
    if ages is None:
        return 1.0
    if ages.high < 1 or ages.high > 95:
        return 10.0 if ages.high < 1 or ages.low >= 80 else 1.0
    return 0.25 if ages.low >= 1 and ages.high <= 60 else 1.0


def _highest_median_over(value: xr.DataArray | xr.Variable, limit: float) -> float | None:
    """The largest median over the draws, if it passes the limit. A stray draw does not count."""
    values = value.values
    if not (values > limit).any():
        return None
    if "draw" in value.dims:
        values = np.median(values, axis=value.get_axis_num("draw"))
    over = np.atleast_1d(values)[np.atleast_1d(values > limit)]
    return float(over.max()) if over.size and np.isfinite(over.max()) else None


def as_probability(value: Draws, name: str, cycle_length: float, of_staying: bool) -> Draws:
    """A probability with a stated interval is converted to one cycle, by a constant hazard."""
    interval = measure_of(value).interval
    question_kind(value, name, [PROBABILITY], "a probability for one cycle")
    if interval is None:
        _question_lost_interval(value, name, "a probability for one cycle", cycle_length)
    if interval is None or np.isclose(interval, cycle_length):
        return value
    _require_probability(value, name)
    spared = value.values if of_staying else 1 - value.values
    spared = spared ** (cycle_length / interval)
    per_cycle = Measure(PROBABILITY, cycle_length, stated=True)
    return _converted(value, spared if of_staying else 1 - spared, per_cycle)


def _converted(value: Draws, values: np.ndarray, measure: Measure) -> Draws:
    converted = value.copy(data=values)
    converted.attrs.pop(MADE_OVER, None)
    return with_measure(converted, measure)


def _require_probability(value: Draws, name: str) -> None:
    if (outside := (value.values < 0) | (value.values > 1 + 1e-12)).any():
        raise ValueFault(
            f"{name} is {measure_of(value)}, and reaches {value.values[outside][0]:g}."
        )


def _question_lost_interval(
    value: Draws, name: str, needed: str, cycle_length: float | None
) -> None:
    interval = value.attrs.get(MADE_OVER)
    if interval is not None and not (cycle_length and np.isclose(interval, cycle_length)):
        warn(
            f"{name} was calculated from a probability over {describe_duration(interval)}, and is "
            f"used as it stands, as {needed}. State what it now measures, with "
            "epidraws.inputs.measured, and it is converted."
        )


def with_competing_risks(
    given: Mapping[Key, Draws], convert: Callable[[Draws, Key], Draws]
) -> dict[Key, Draws]:
    """Convert the moves out of one state. Probabilities over one interval are converted together.

    Their sum is the probability of leaving, whose hazard is shared out in their proportions.
    """
    by_interval: dict[float | None, list[Key]] = {}
    for key, value in given.items():
        by_interval.setdefault(measure_of(value).interval, []).append(key)
    converted: dict[Key, Draws] = {}
    for interval, keys in by_interval.items():
        if interval is None or len(keys) == 1:
            converted |= {key: convert(given[key], key) for key in keys}
            continue
        parts = operands([given[key] for key in keys], "The probabilities out of one state", True)
        leaving = reduce(operator.add, parts)
        whole = convert(leaving, keys[0])
        for key, part in zip(keys, parts, strict=True):
            share = part.variable.set_dims(leaving.sizes).values / np.where(
                leaving == 0, 1, leaving
            )
            converted[key] = whole.copy(data=whole.values * share)
    return {key: converted[key] for key in given}


def as_people(value: Draws, name: str) -> Draws:
    # New cases a year may well be a rate times a number that was not stated to be people.
    question_kind(value, name, [PEOPLE, PROBABILITY, RATE], "a number of people")
    question_as_people(value, name)
    return value


def question_kind(value: Draws, name: str, kinds: Collection[str], needed: str) -> None:
    measure = measure_of(value)
    if measure.kind and measure.kind not in kinds:
        warn(
            f"{name} is {measure}, and is used as it stands where {needed} is needed. If that is "
            "meant, state what it measures with epidraws.inputs.measured."
        )


def question_utility(value: xr.DataArray, name: str) -> None:
    if highest := _highest_median_over(abs(value.variable), 1 + 1e-9):
        warn(
            f"{name} reaches {highest:.4g} in size, and a utility is never over 1. If it is a "
            "percentage, divide it by 100. If the outcome is not in QALYs, give it measure='cost'."
        )
