"""An input at the place where it is used: converted to what is needed there, or warned of.

Throughout, `name` is what messages call the input.
"""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import TypeVar

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, is_age_name, parse_band
from epidraws.core.draws.array import Draws, with_measure
from epidraws.core.draws.building import matched_inputs
from epidraws.core.draws.dimensions import broadcast_values
from epidraws.core.draws.double_counting import check_people_were_not_copied
from epidraws.core.draws.effect_scales import question_effect
from epidraws.core.draws.measures import (
    PEOPLE,
    PROBABILITY,
    RATE,
    SOURCE_INTERVAL,
    SURVIVAL,
    Measure,
    measure_of,
)
from epidraws.core.durations import describe_duration, suggests_other_unit
from epidraws.core.errors import ValueFault, warn
from epidraws.core.origins import caveat_mark, origins_of

Move = TypeVar("Move")

# Past both of these, nearly everyone moves in the first cycle, whatever the cycle's length.
_FASTEST_YEARLY_RATE = 5
_FASTEST_RATE_A_CYCLE = 3
# Generous ceilings on yearly rates of death. The first weeks of life and the last ages have rates
# well above 1.
_DEATH_RATE_CEILING = 1.0
_DEATH_RATE_CEILING_FROM_1_TO_60 = 0.25
_DEATH_RATE_CEILING_AT_ENDS_OF_LIFE = 10.0
# Each is 1, with room for rounding.
_HIGHEST_PROBABILITY = 1 + 1e-12
_HIGHEST_UTILITY = 1 + 1e-9

_PER_REMEDY = (
    "If it is per 1,000 or per 100,000, say so: epidraws.inputs.measured(..., 'rate', per=1000), "
    "or measure = 'rate' and per = 1000 in a study file. With no `per`, that confirms it as it is."
)


def as_yearly_rate(
    draws: Draws, name: str, cycle_length: float | None = 1.0, *, of_death: bool = False
) -> Draws:
    """The input as a yearly rate, with a warning if it does not seem to be one.

    A probability p over a stated interval t becomes the constant rate that gives it,
    -log(1 - p) / t. Anything else keeps its values.

    Args:
        draws: The input.
        name: What messages call it.
        cycle_length: In years. A short cycle makes a fast rate plausible. With None, the caller
            judges the size of the rate.
        of_death: It is mortality from all causes, whose plausible size at each age is known.
    """
    measure = measure_of(draws)
    if measure.interval is not None:
        _require_probability(draws, name)
        draws = checked_for_kind(draws, name, [PROBABILITY], "a probability")
        with np.errstate(divide="ignore"):  # A certainty has an infinite rate.
            rate = -np.log1p(-draws.values) / measure.interval
        return _with_converted_values(draws, rate, Measure(RATE, stated=True))
    _warn_of_lost_interval(draws, name, "a yearly rate", None)
    draws = checked_for_kind(draws, name, [RATE], "a yearly rate")
    _warn_of_doubtful_time_unit(draws, measure)
    if measure.curve and cycle_length is not None:
        _warn_of_coarse_curve(draws, name, cycle_length)
    # A rate that was stated, or fitted to years of follow-up, is as high as it is.
    is_known_to_be_yearly = measure.kind == RATE and not measure.column
    if not is_known_to_be_yearly:
        if of_death:
            warn_of_high_death_rates(draws, name, lowest_ceiling=_DEATH_RATE_CEILING)
        elif cycle_length is not None:
            _warn_of_fast_rate(draws, name, cycle_length)
    if not measure.column:
        return draws
    assumption = f"Follow-up in {measure.column!r} is taken to be in years."
    return draws.assign_attrs(caveat_mark(assumption))


def _warn_of_coarse_curve(rate: Draws, name: str, cycle_length: float) -> None:
    """A curve's rates give it back only at the ends of their bands, unless they are constant."""
    for clock in {"time", "time_in_state"} & set(rate.dims):
        first_band, values = parse_band(rate[clock].values[0]), rate.variable
        is_coarse = first_band is not None and first_band.high > cycle_length + 1e-9
        if is_coarse and not np.allclose(values.min(clock), values.max(clock)):
            warn(
                f"{name} is a curve's rates for longer cycles than the projection's, which then "
                "follows it only roughly. Ask the fit for rates with the same cycle_length."
            )


def _warn_of_fast_rate(rate: Draws, name: str, cycle_length: float) -> None:
    limit = max(_FASTEST_YEARLY_RATE, _FASTEST_RATE_A_CYCLE / cycle_length)
    highest = _highest_median_over(rate, limit)
    if highest:
        warn(f"{name} is {highest:.4g}, which is too high for a yearly rate. {_PER_REMEDY}")


def _warn_of_doubtful_time_unit(rate: Draws, measure: Measure) -> None:
    """Warn of a rate that was fitted to follow-up which does not seem to be in years."""
    doubt_by_column = {}
    if not measure.kind:
        # The measure was lost on the way, but the fit's record still names its column.
        for origin in origins_of([rate]):
            if origin.unit and suggests_other_unit(origin.unit):
                doubt_by_column[origin.unit] = "its name suggests another unit"
    elif measure.doubt:
        doubt_by_column[measure.column] = measure.doubt
    for column, doubt in doubt_by_column.items():
        warn(
            f"A projection takes yearly rates, and these are per unit of {column!r}: {doubt}. "
            "Fit them with time_unit, such as time_unit='months', which converts them."
        )


def warn_of_high_death_rates(
    rates: xr.DataArray, name: str, lowest_ceiling: float = 0.0, remedy: str = _PER_REMEDY
) -> None:
    """Warn of the first death rate that no population has at that age.

    A rate of `lowest_ceiling` or less passes at any age. `remedy` ends the warning.
    """
    for age_label, rates_at_age in _at_each_age(rates):
        ages = None if age_label is None else parse_band(age_label)
        ceiling = max(_death_rate_ceiling(ages), lowest_ceiling)
        highest = _highest_median_over(rates_at_age, ceiling)
        if highest:
            where = "" if age_label is None else f" at age {age_label}"
            warn(
                f"{name} is {highest:.4g}{where}, which is too high for a yearly rate of death. "
                f"{remedy}"
            )
            return


def _at_each_age(rates: xr.DataArray) -> Iterator[tuple[str | None, xr.Variable]]:
    """Each age's label and rates. Rates that have no ages come whole, with the label None."""
    age_dim = next((dim for dim in rates.dims if is_age_name(dim)), None)
    if age_dim is None:
        yield None, rates.variable
        return
    for position, label in enumerate(rates[age_dim].values):
        yield f"{label}", rates.variable[{age_dim: position}]


def _death_rate_ceiling(ages: Band | None) -> float:
    """A yearly rate of death that no population passes at these ages."""
    if ages is None:
        return _DEATH_RATE_CEILING
    is_newborn = ages.high < 1
    is_oldest_old = ages.low >= 80 and ages.high > 95
    if is_newborn or is_oldest_old:
        return _DEATH_RATE_CEILING_AT_ENDS_OF_LIFE
    if ages.low >= 1 and ages.high <= 60:
        return _DEATH_RATE_CEILING_FROM_1_TO_60
    return _DEATH_RATE_CEILING


def _highest_median_over(array: xr.DataArray | xr.Variable, limit: float) -> float | None:
    """The largest median over the draws, if it passes the limit. A stray draw does not count."""
    values = array.values
    if not (values > limit).any():
        return None
    if "draw" in array.dims:
        values = np.median(values, axis=array.get_axis_num("draw"))
    medians = np.atleast_1d(values)
    too_high = medians[medians > limit]
    if too_high.size == 0 or not np.isfinite(too_high.max()):
        return None
    return float(too_high.max())


def as_probability(draws: Draws, name: str, cycle_length: float, of_staying: bool) -> Draws:
    """The input as a probability for one cycle, with a warning if it does not seem to be one.

    A probability over a stated interval t is converted by a constant hazard: the chance of no event
    in a cycle is that over the interval, to the power cycle_length / t. With `of_staying`, the
    input and the result are chances of no event; otherwise they are chances of an event.
    """
    interval = measure_of(draws).interval
    draws = checked_for_kind(draws, name, [PROBABILITY], "a probability for one cycle")
    if interval is None:
        _warn_of_lost_interval(draws, name, "a probability for one cycle", cycle_length)
        return draws
    if np.isclose(interval, cycle_length):
        return draws
    _require_probability(draws, name)
    survival_over_interval = draws.values if of_staying else 1 - draws.values
    survival_over_cycle = survival_over_interval ** (cycle_length / interval)
    per_cycle = survival_over_cycle if of_staying else 1 - survival_over_cycle
    return _with_converted_values(draws, per_cycle, Measure(PROBABILITY, cycle_length, stated=True))


def _with_converted_values(probability: Draws, values: np.ndarray, measure: Measure) -> Draws:
    """A copy with new values and a new measure, which has no more to do with the old interval."""
    converted = probability.copy(data=values)
    converted.attrs.pop(SOURCE_INTERVAL, None)
    return with_measure(converted, measure)


def _require_probability(draws: Draws, name: str) -> None:
    is_outside = (draws.values < 0) | (draws.values > _HIGHEST_PROBABILITY)
    if is_outside.any():
        raise ValueFault(
            f"{name} is {measure_of(draws)}, and reaches {draws.values[is_outside][0]:g}."
        )


def _warn_of_lost_interval(
    draws: Draws, name: str, needed: str, cycle_length: float | None
) -> None:
    """Warn of an input that came from a probability over some other time than one cycle."""
    interval = draws.attrs.get(SOURCE_INTERVAL)
    if interval is None or (cycle_length and np.isclose(interval, cycle_length)):
        return
    warn(
        f"{name} was calculated from a probability over {describe_duration(interval)}, and is "
        f"used as it stands, as {needed}. State what it now measures, with "
        "epidraws.inputs.measured, and it is converted."
    )


def convert_competing_risks(
    exits: Mapping[Move, Draws], convert: Callable[[Draws, Move], Draws]
) -> dict[Move, Draws]:
    """Convert the moves out of one state. Probabilities over one interval are converted together.

    Args:
        exits: The input for each move out of the state.
        convert: Turns one input into a rate, or into a probability for one cycle.
    """
    moves_by_interval: dict[float | None, list[Move]] = {}
    for move, draws in exits.items():
        moves_by_interval.setdefault(measure_of(draws).interval, []).append(move)
    converted: dict[Move, Draws] = {}
    for interval, moves in moves_by_interval.items():
        if interval is None or len(moves) == 1:
            converted |= {move: convert(exits[move], move) for move in moves}
        else:
            converted |= _converted_together({move: exits[move] for move in moves}, convert)
    return {move: converted[move] for move in exits}


def _converted_together(
    risks: Mapping[Move, Draws], convert: Callable[[Draws, Move], Draws]
) -> dict[Move, Draws]:
    """Convert the probability of leaving, which is the risks' sum, and share it out between them.

    With constant hazards, each cause's share of those who leave is the same over any interval.
    """
    matched_risks = matched_inputs(
        list(risks.values()), "The probabilities out of one state", alike=True
    )
    leaving: Draws = reduce(operator.add, matched_risks)
    converted_leaving = convert(leaving, next(iter(risks)))
    # Where nobody leaves, every cause has a share of 0.
    divisor = np.where(leaving == 0, 1, leaving)
    converted = {}
    for move, risk in zip(risks, matched_risks, strict=True):
        share = broadcast_values(risk, leaving.sizes) / divisor
        converted[move] = converted_leaving.copy(data=converted_leaving.values * share)
    return converted


def as_people(draws: Draws, name: str) -> Draws:
    """The input as it is, once it is checked that it can be a number of people."""
    # New cases a year may well be a rate times a number that was not stated to be people.
    draws = checked_for_kind(draws, name, [PEOPLE, PROBABILITY, RATE], "a number of people")
    check_people_were_not_copied(draws, name)
    return draws


def checked_for_kind(draws: Draws, name: str, kinds: Collection[str], needed: str) -> Draws:
    """The input, after a warning if it is of none of these kinds. `needed` puts them in words."""
    if caveat := question_effect(draws, name, kinds, needed):
        return draws.assign_attrs(caveat)
    measure = measure_of(draws)
    kind = PROBABILITY if measure.kind == SURVIVAL else measure.kind
    if kind and kind not in kinds:
        warn(
            f"{name} is {measure}, and is used as it stands where {needed} is needed. If that is "
            "meant, state what it measures with epidraws.inputs.measured."
        )
    return draws


def warn_of_impossible_utility(utility: xr.DataArray, name: str) -> None:
    """Warn of a utility, or a loss of utility, that is over 1 in size."""
    highest = _highest_median_over(abs(utility.variable), _HIGHEST_UTILITY)
    if highest:
        warn(
            f"{name} reaches {highest:.4g} in size, and a utility is never over 1. If it is a "
            "percentage, divide it by 100. If the outcome is not in QALYs, give it measure='cost'."
        )


def require_everywhere(valid: xr.DataArray, fault: str) -> None:
    """Refuse the first element that is not valid, and name it by its labels."""
    if valid.values.all():
        return
    first_invalid = valid[tuple(np.argwhere(~valid.values)[0])] if valid.ndim else valid
    labels = ", ".join(f"{dim} {label.item()}" for dim, label in first_invalid.coords.items())
    raise ValueFault(f"{fault} at {labels}." if labels else f"{fault}.")
