"""What an array measures, and what the sum, product or ratio of two such arrays measures.

An operand here is a labelled array, a NumPy array or a plain number.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from epidraws.core.bands import is_age_name
from epidraws.core.durations import YEARS_IN, describe_duration
from epidraws.core.errors import InputError, warn

# The attribute that holds an array's `Measure`, as JSON.
MEASURE = "epidraws_measure"
# The attribute that holds the interval, in years, of a probability that went into the array.
# Unlike the measure, it outlasts any calculation.
SOURCE_INTERVAL = "epidraws_made_over"

RATE = "rate"
PROBABILITY = "probability"
RATIO = "ratio"
PEOPLE = "people"
UTILITY = "utility"
COST = "cost"
KINDS = (RATE, PROBABILITY, RATIO, PEOPLE, UTILITY, COST)
# The share who have had no event by some time. Only a fit gives it, and it may be a probability.
SURVIVAL = "survival"
# Only a fit gives these too. The second marks which model of a mixture each draw takes.
MOMENTARY_HAZARD = "hazard at single moments"
CHOICE = "choice of model"
_NOT_STATED = ""

# What a treatment's effect is a ratio of. A ratio of rates is one of hazards.
ODDS = "odds"
HAZARD = "hazard"
RISK = "risk"
MIXED = "mixed"
EFFECT_NAMES = {
    ODDS: "an odds ratio",
    HAZARD: "a hazard ratio",
    RISK: "a risk ratio",
    MIXED: "a mixture of ratios on different scales",
}
# The kinds of ratio that a user can state, such as "odds_ratio", with the scale of each.
EFFECT_KINDS = {f"{scale}_ratio": scale for scale in (ODDS, HAZARD, RISK)}

# 52 and 365 are near enough to the weeks and days in a year to show what the user meant.
_CONVERSION_TOLERANCE = 0.02
# A rate times this much or more is per 100 or per 1,000 people, or is a number of events.
_SMALLEST_CHANGE_OF_SCALE = 100
# The kinds of two factors whose product is of no kind that we know. A set of one is a square.
_PRODUCTS_OF_NO_KIND = ({PEOPLE}, {RATE}, {COST}, {PEOPLE, COST}, {RATE, UTILITY})
# In order of precedence: people times a rate are still people, and a cost times a rate is a cost.
_KINDS_THAT_A_PRODUCT_KEEPS = (PEOPLE, COST, RATE)


@dataclass(frozen=True)
class Measure:
    """What an array's numbers are. The names of the fields are keys in users' saved files.

    Attributes:
        kind: One of `KINDS`, or "" if nobody has said.
        interval: For a probability, the years over which it applies. None for a share.
        stated: The user gave the unit, and it has been converted to years and to one person.
        column: For a fitted rate whose unit is taken on trust, the column of follow-up.
        doubt: Why that column does not seem to be in years, if it does not.
        scaled_by_age: It was multiplied by unstated numbers by age, which may have been people.
        effect_scale: That of the treatment effect which it is, or which has gone into it.
        effect_form: How it holds that effect, if not as a factor. See `effect_scales.py`.
        curve: For a survival curve's rates by band of time, the random stream of its fit.
    """

    kind: str = _NOT_STATED
    interval: float | None = None
    stated: bool = False
    column: str = ""
    doubt: str = ""
    scaled_by_age: bool = False
    effect_scale: str = ""
    effect_form: str = ""
    curve: str = ""

    def as_attribute(self) -> dict[str, str]:
        """The attribute by which an array remembers this measure, if anything is known."""
        fields = dict(vars(self))
        # Fields that do not apply are left out, so that other arrays keep the text that they had.
        if not self.effect_scale:
            del fields["effect_scale"], fields["effect_form"]
        if not self.curve:
            del fields["curve"]
        return {MEASURE: json.dumps(fields)} if self.kind or self.effect_scale else {}

    def __str__(self) -> str:
        if self.kind == RATE:
            return f"a rate per unit of {self.column!r}" if self.column else "a yearly rate"
        if self.interval is not None:
            return f"a probability over {describe_duration(self.interval)}"
        if self.kind == PEOPLE:
            return "a number of people"
        if self.kind == SURVIVAL:
            return "a share who survive"
        if self.kind == RATIO and self.effect_scale:
            return EFFECT_NAMES[self.effect_scale]
        return f"a {self.kind}" if self.kind else "not stated"


UNKNOWN_MEASURE = Measure()


def measure_of(operand: Any) -> Measure:
    """What `Draws` measure.

    Anything else has no measure, even a plain DataArray with the attribute: xarray copies
    attributes through any calculation, a logarithm too.
    """
    if getattr(type(operand), "keeps_measure", False) and MEASURE in operand.attrs:
        return _parse_measure(operand.attrs[MEASURE])
    return UNKNOWN_MEASURE


@lru_cache(maxsize=256)
def _parse_measure(text: str) -> Measure:
    return Measure(**json.loads(text))


def measure_of_product(left: Any, right: Any) -> Measure:
    """What `left * right` measures."""
    left_measure = measure_of(left)
    right_measure = measure_of(right)
    # Each side's measure, with the factor that multiplies it.
    sides = ((left_measure, right), (right_measure, left))
    for measure, factor in sides:
        if measure.column and _is_periods_in_a_year(factor):
            return Measure(RATE, stated=True)
    for measure, factor in sides:
        if measure.kind == RATE and not np.ndim(factor) and factor >= _SMALLEST_CHANGE_OF_SCALE:
            return UNKNOWN_MEASURE

    kinds = {left_measure.kind, right_measure.kind}
    if kinds in _PRODUCTS_OF_NO_KIND:
        return UNKNOWN_MEASURE
    has_unstated_side = _NOT_STATED in kinds
    for kind in _KINDS_THAT_A_PRODUCT_KEEPS:
        for measure, factor in sides:
            if measure.kind == kind:
                may_be_people = has_unstated_side and _varies_by_age(factor)
                return replace(measure, scaled_by_age=may_be_people or measure.scaled_by_age)
    if UTILITY in kinds:
        # A utility times an unknown number may be money, as when QALYs are valued.
        return UNKNOWN_MEASURE if has_unstated_side else Measure(UTILITY)

    intervals = {left_measure.interval, right_measure.interval} - {None}
    if intervals:
        return Measure(PROBABILITY, intervals.pop()) if len(intervals) == 1 else UNKNOWN_MEASURE
    return left_measure if left_measure.kind == right_measure.kind else UNKNOWN_MEASURE


def measure_of_quotient(numerator: Any, denominator: Any) -> Measure:
    """What `numerator / denominator` measures."""
    above = measure_of(numerator)
    below = measure_of(denominator)
    if above.kind == below.kind:
        return Measure(RATIO) if above.kind in (RATE, RATIO) else UNKNOWN_MEASURE
    if not below.kind and not np.ndim(denominator):
        # To divide by one plain number is to multiply by its reciprocal.
        return (
            measure_of_product(numerator, 1 / float(denominator))
            if denominator
            else UNKNOWN_MEASURE
        )
    is_rate_or_risk = above.kind == RATE or bool(above.interval)
    if below.kind == RATIO or (is_rate_or_risk and not below.kind):
        return above
    return UNKNOWN_MEASURE


def common_measure(parts: Sequence[Any], name: str) -> Measure:
    """What parts measure that are added, or set side by side.

    A part that says nothing is taken to be like the others. `name` is what messages call them.
    """
    known = [measure for measure in map(measure_of, parts) if measure.kind]
    if not known:
        return UNKNOWN_MEASURE
    described = " and ".join(dict.fromkeys(map(str, known)))
    kinds = {measure.kind for measure in known}
    if len(kinds) > 1:
        if RATIO not in kinds:
            warn(f"{name} measure different things: {described}.")
        return UNKNOWN_MEASURE
    if len({measure.interval for measure in known}) > 1:
        raise InputError(f"{name} are {described}. Bring them to one interval first.")
    if known[0].interval is not None:
        # 0 and 1 are the same probability over every interval, and no other number is.
        unstated = [part for part in parts if not measure_of(part).kind]
        if not all(np.isin(part, (0, 1)).all() for part in unstated):
            raise InputError(
                f"{name} are {described} and a number whose interval is not stated. State it "
                "too, with epidraws.inputs.measured."
            )
    # A unit that is doubted is less sure than one that is taken on trust, and that than any other.
    least_sure = max(known, key=lambda measure: (bool(measure.doubt), bool(measure.column)))
    return replace(least_sure, stated=all(measure.stated for measure in known))


def _varies_by_age(operand: object) -> bool:
    return any(map(is_age_name, getattr(operand, "dims", ())))


def _is_periods_in_a_year(factor: Any) -> bool:
    """Whether this is the number of months, weeks, days or hours in a year."""
    if np.ndim(factor):
        return False
    return any(
        math.isclose(float(factor) * period, 1, rel_tol=_CONVERSION_TOLERANCE)
        for period in YEARS_IN.values()
        if period < 1
    )
