"""How one number moves an input, a part of an input, or a setting.

One-way, two-way and threshold analyses all turn such a "dial". Its number is the value itself
wherever one value moves. Where many move as one, it is their common percentile or multiple.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

from epidraws.analyses.named_inputs import UNBOUNDED, NamedInput
from epidraws.analyses.parts import Part, default_parts, find_part
from epidraws.core.draws.measures import CHOICE, measure_of
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.summaries import INTERVAL_QUANTILES, format_number

# A stated range: its ends as numbers, or as changes such as "-20%"; or "20%" for both ways.
Range: TypeAlias = str | Sequence[float | str]

_PERCENTAGE = re.compile(r"\s*([-+−±]?)\s*(\d+\.?\d*|\.\d+)\s*%\s*")


@dataclass(frozen=True)
class Dial:
    """Something to vary.

    Attributes:
        name: What the results call it.
        target: The name of the input or the setting that it moves.
        value_at: What the target becomes at a number: values like its base case, or a setting.
        base: Its number in the base case, or NaN where that is no one percentile.
        support: The lowest and the highest number that it can have.
        numbers: The ends of its range, and any values that were stated between them. It has none
            if it is fixed and no range was stated.
        meaning: What its number is, and what else moves with it, where that needs saying.
        scale: Whether its number is a value, or the percentile or the multiple of many.
        is_signed: Its distribution lets it be negative.
        is_whole: It is a setting whose default is a whole number, as a horizon is.
        moved: For a part of an input that leaves the rest as it is, which values it moves.
    """

    name: str
    target: str
    value_at: Callable[[float], Any]
    base: float
    support: tuple[float, float]
    numbers: tuple[float, ...] = ()
    meaning: str = ""
    scale: Literal["value", "percentile", "multiple"] = "value"
    is_signed: bool = False
    is_whole: bool = False
    moved: np.ndarray | None = None

    def require_range(self) -> None:
        if not self.numbers:
            raise InputError(
                f"{self.name!r} is fixed, so it has no interval. State a range for it, such as "
                "(low, high) or '20%'."
            )


class Dials:
    """Finds a model's dials by name. `refuse` raises the error for a name that it does not have."""

    def __init__(
        self,
        inputs: Mapping[str, NamedInput],
        settings: Mapping[str, Any],
        refuse: Callable[[str, Sequence[str]], None],
    ) -> None:
        self._inputs = inputs
        self._settings = settings
        self._refuse = refuse

    def chosen(self, names: Sequence[str] | None, ranges: Mapping[str, Range]) -> list[Dial]:
        """The dials with these names; or by default every uncertain one, and those with ranges."""
        stated = {name: self.named(name, stated_range) for name, stated_range in ranges.items()}
        if names is None:
            # A choice of model only labels the draws, so moving it would change nothing.
            names = [
                name
                for name, named in self._inputs.items()
                if named.is_uncertain and measure_of(named.draws).kind != CHOICE
            ]
        by_name = {
            dial.name: dial
            for name in names
            for dial in ([] if name in stated else self.named(name))
        }
        by_name |= {dial.name: dial for dials in stated.values() for dial in dials}
        return list(by_name.values())

    def each_alone(
        self, names: Sequence[str], ranges: Mapping[str, Range], *, by_multiple: bool = False
    ) -> list[Dial]:
        """The one dial that each of these names stands for."""
        if not names:
            raise InputError("Name one input or more.")
        dials = []
        for name in names:
            found = self.named(name, ranges.get(name), by_multiple=by_multiple)
            if len(found) != 1:
                parts = quoted_list(dial.name for dial in found)
                raise InputError(f"The parts of {name!r} move apart. Name one of {parts}.")
            dials += found
        for name in ranges:
            require_choice("input in ranges", name, names)
        return dials

    def named(
        self, name: str, stated: Range | None = None, *, by_multiple: bool = False
    ) -> list[Dial]:
        """The dial of a setting or of a part such as "rate[male]"; or an input's, part by part.

        With `by_multiple`, many values that move as one are multiplied, even with no range.
        """
        is_relative = stated is not None and _is_relative(stated)
        if name in self._settings:
            dials = [_setting_dial(name, self._settings[name])]
        else:
            parts = self._parts_named(name)
            dials = [_input_dial(part, by_multiple or is_relative) for part in parts]
            is_all_values = all(part.is_one_value for part in parts) and len(parts) == 1
            if stated is not None and not is_relative and not is_all_values:
                raise InputError(
                    f"{name!r} has several values, so one range cannot suit them all. Give a "
                    f"change, such as '20%'; or name one value, as in {parts[0].example_name!r}."
                )
        return dials if stated is None else [_with_range(dial, stated) for dial in dials]

    def _parts_named(self, name: str) -> list[Part]:
        if name in self._inputs:
            return default_parts(name, self._inputs[name])
        input_name, bracket, labels = str(name).removesuffix("]").partition("[")
        if not bracket or input_name not in self._inputs:
            self._refuse(input_name, [*self._inputs, *self._settings])
        return [find_part(input_name, self._inputs[input_name], labels)]


def _setting_dial(name: str, default: object) -> Dial:
    if not isinstance(default, Real) or isinstance(default, bool):
        raise InputError(f"The setting {name!r} is not a number. Change it in a scenario.")

    def value_at(number: float) -> float:
        """A whole number stays whole, as a horizon in cycles must."""
        return int(number) if isinstance(default, int) and number % 1 == 0 else float(number)

    return Dial(name, name, value_at, float(default), UNBOUNDED, is_whole=isinstance(default, int))


def _input_dial(part: Part, by_multiple: bool) -> Dial:
    named = part.named
    moved = named.base.values[part.is_moved]
    dial = Dial(
        part.name,
        part.input_name,
        part.set_to,
        base=float(moved[0]),
        support=named.support,
        is_signed=named.distribution is not None and named.support[0] < 0,
        moved=None if part.effect_on_others else part.is_moved,
    )
    if part.is_one_value:
        limits = [limit[part.is_moved][0] for limit in named.interval] if part.varies else []
        return replace(dial, numbers=tuple(map(float, limits)), meaning=part.effect_on_others)
    all_numbers = f"all {moved.size} numbers. {part.effect_on_others}"
    if by_multiple or not part.varies:
        return replace(
            dial,
            value_at=lambda multiple: part.set_to(multiple * named.base.values),
            base=1.0,
            support=(0.0, _largest_multiple(moved, named.support)),
            meaning=f"The value multiplies {all_numbers}".strip(),
            scale="multiple",
        )
    return replace(
        dial,
        value_at=lambda percentile: part.set_to(named.quantiles([percentile / 100])[0]),
        base=np.nan,
        support=(0.0, 100.0),
        numbers=tuple(100 * share for share in INTERVAL_QUANTILES),
        meaning=f"The value is the percentile of {all_numbers}".strip(),
        scale="percentile",
    )


def _largest_multiple(values: np.ndarray, support: tuple[float, float]) -> float:
    largest = np.nanmax(values)
    return float(support[1] / largest) if largest > 0 else np.inf


def _is_relative(stated: Range) -> bool:
    ends = list(stated) if isinstance(stated, list | tuple) else [stated]
    return all(isinstance(end, str) for end in ends)


def is_percentage(change: object) -> bool:
    return isinstance(change, str) and bool(_PERCENTAGE.fullmatch(change))


def multiple_of(change: str, name: str) -> float:
    """The multiple that a change such as "-20%" or "+50%" stands for."""
    match = _PERCENTAGE.fullmatch(change)
    if not match or match[1] in ("", "±"):
        raise InputError(f"A change of {name!r} needs a sign, as '-20%' has, and not {change!r}.")
    if match[1] != "+" and float(match[2]) > 100:
        raise InputError(f"{change!r} would change the sign of {name!r}. State its new value.")
    return 1 + float(match[2]) / 100 * (1 if match[1] == "+" else -1)


def _with_range(dial: Dial, stated: Range) -> Dial:
    """The dial with the user's range, which must lie in its support."""
    numbers = _numbers_of_range(dial, stated)
    shown = f"{numbers[0]:g} to {numbers[-1]:g}"
    lowest, highest = dial.support
    if numbers[0] < lowest or numbers[-1] > highest:
        # The largest multiple depends on the values, which are stand-ins in a study's outline.
        raise (ValueFault if dial.scale == "multiple" else InputError)(
            f"The range of {dial.name!r}, {shown}, goes outside the values that it can have, which "
            f"are from {lowest:g} to {highest:g}. {dial.meaning}".strip()
        )
    if not numbers[0] <= dial.base <= numbers[-1]:
        warn(
            f"The range of {dial.name!r}, {shown}, does not hold its base case, "
            f"{format_number(dial.base)}. Is it in the same units?"
        )
    return replace(dial, numbers=tuple(numbers))


def _numbers_of_range(dial: Dial, stated: Range) -> list[float]:
    ends: list[Any] = list(stated) if np.ndim(stated) == 1 else []
    if isinstance(stated, str) and (match := _PERCENTAGE.fullmatch(stated)):
        ends = [f"-{match[2]}%", f"+{match[2]}%"] if match[1] in ("", "±") else []
    if len(ends) >= 2 and _is_relative(ends):
        if dial.base == 0:
            raise InputError(f"{dial.name!r} is 0, which no percentage changes. State two numbers.")
        return sorted(dial.base * multiple_of(end, dial.name) for end in ends)
    are_numbers = all(isinstance(end, Real) and np.isfinite(float(end)) for end in ends)
    if len(ends) < 2 or not are_numbers or (np.diff(ends) <= 0).any():
        raise InputError(
            f"The range of {dial.name!r} must be rising numbers, such as (0.2, 0.3); or changes, "
            f"such as ('-10%', '+50%') or '20%'; and not {stated!r}."
        )
    return [float(end) for end in ends]
