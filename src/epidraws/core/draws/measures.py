"""What an array measures, and what the sum, product or ratio of two such arrays measures."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from epidraws.core.bands import names_age
from epidraws.core.durations import YEARS_IN, describe_duration
from epidraws.core.errors import InputError, warn

MEASURE = "epidraws_measure"
# Unlike the measure, this outlasts any calculation: the interval of a probability that went in.
MADE_OVER = "epidraws_made_over"
RATE, PROBABILITY, RATIO = "rate", "probability", "ratio"
PEOPLE, UTILITY, COST = "people", "utility", "cost"
KINDS = (RATE, PROBABILITY, RATIO, PEOPLE, UTILITY, COST)
# 52 and 365 are near enough to the weeks and days in a year to show what the user meant.
_CONVERSION_TOLERANCE = 0.02
_LEAST_PER = 100


@dataclass(frozen=True)
class Measure:
    """What an array's numbers are.

    Attributes:
        kind: One of `KINDS`, or "" if nobody has said.
        interval: For a probability, the years over which it applies. None for a share.
        stated: The user gave the unit, and it has been converted to years and to one person.
        column: For a fitted rate whose unit is taken on trust, the column of follow-up.
        doubt: Why that column does not seem to be in years, if it does not.
        scaled_by_age: It was multiplied by unstated numbers by age, which may have been people.
    """

    kind: str = ""
    interval: float | None = None
    stated: bool = False
    column: str = ""
    doubt: str = ""
    scaled_by_age: bool = False

    def as_attribute(self) -> dict[str, str]:
        return {MEASURE: json.dumps(vars(self))} if self.kind else {}

    def __str__(self) -> str:
        if self.kind == RATE:
            return f"a rate per unit of {self.column!r}" if self.column else "a yearly rate"
        if self.interval is not None:
            return f"a probability over {describe_duration(self.interval)}"
        if self.kind == PEOPLE:
            return "a number of people"
        return f"a {self.kind}" if self.kind else "not stated"


UNKNOWN = Measure()


@lru_cache(maxsize=256)
def _parsed(text: str) -> Measure:
    return Measure(**json.loads(text))


def measure_of(value: Any) -> Measure:
    """A plain DataArray has none: xarray copies attributes even through a logarithm."""
    if getattr(type(value), "keeps_measure", False) and MEASURE in value.attrs:
        return _parsed(value.attrs[MEASURE])
    return UNKNOWN


def measure_of_product(left: Any, right: Any) -> Measure:
    first, second = measure_of(left), measure_of(right)
    if first.column and _converts_to_years(right):
        return Measure(RATE, stated=True)
    if second.column and _converts_to_years(left):
        return Measure(RATE, stated=True)
    for measure, factor in ((first, right), (second, left)):
        if measure.kind == RATE and not np.ndim(factor) and factor >= _LEAST_PER:
            return UNKNOWN  # It is now per 100 or per 1,000, or a number of events.
    kinds = {first.kind, second.kind}
    if kinds in ({PEOPLE}, {RATE}, {COST}, {PEOPLE, COST}, {RATE, UTILITY}):
        return UNKNOWN
    # In order of precedence: people times a rate are still people, and a cost times a rate a cost.
    for kind in (PEOPLE, COST, RATE):
        for measure, factor in ((first, right), (second, left)):
            if measure.kind == kind:
                by_age = "" in kinds and any(map(names_age, getattr(factor, "dims", ())))
                return replace(measure, scaled_by_age=by_age or measure.scaled_by_age)
    if UTILITY in kinds:
        # A utility times an unknown number may be money, as when QALYs are valued.
        return UNKNOWN if "" in kinds else Measure(UTILITY)
    if intervals := {first.interval, second.interval} - {None}:
        return Measure(PROBABILITY, intervals.pop()) if len(intervals) == 1 else UNKNOWN
    return first if first.kind == second.kind else UNKNOWN


def measure_of_quotient(top: Any, bottom: Any) -> Measure:
    first, second = measure_of(top), measure_of(bottom)
    if first.kind == second.kind:
        return Measure(RATIO) if first.kind in (RATE, RATIO) else UNKNOWN
    if not second.kind and not np.ndim(bottom):
        return measure_of_product(top, 1 / float(bottom)) if bottom else UNKNOWN
    if second.kind == RATIO or ((first.kind == RATE or first.interval) and not second.kind):
        return first
    return UNKNOWN


def common_measure(parts: Sequence[Any], name: str) -> Measure:
    """Of parts that are added, or set side by side. One that says nothing is taken to be alike."""
    known = [measure for measure in map(measure_of, parts) if measure.kind]
    if not known:
        return UNKNOWN
    described = " and ".join(dict.fromkeys(map(str, known)))
    if len({measure.kind for measure in known}) > 1:
        if RATIO not in (measure.kind for measure in known):
            warn(f"{name} measure different things: {described}.")
        return UNKNOWN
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
    least_sure = max(known, key=lambda measure: (bool(measure.doubt), bool(measure.column)))
    return replace(least_sure, stated=all(measure.stated for measure in known))


def _converts_to_years(factor: Any) -> bool:
    """Whether this is the number of months, weeks, days or hours in a year."""
    if np.ndim(factor):
        return False
    return any(
        math.isclose(float(factor) * years, 1, rel_tol=_CONVERSION_TOLERANCE)
        for years in YEARS_IN.values()
        if years < 1
    )
