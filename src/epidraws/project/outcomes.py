"""Costs, utilities and any other amount that a projection adds up, as the user states them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from epidraws.core.draws import Input
from epidraws.core.draws.measures import COST, UTILITY, measure_of
from epidraws.core.errors import InputError, require_choice
from epidraws.core.labels import words_of
from epidraws.core.settings import InStudy

# Values by move: a dictionary by (from, to), a dictionary of rows, a labelled matrix or a table.
Moves: TypeAlias = Annotated[Any, InStudy(Mapping[str, Mapping[str, Input]])]

_NAMES_COST = re.compile(
    r"(?i)cost|spend|bills?\b|qaly.?value|price|budget|money|monet|net.?benefit|[$£€]"
)
_NAMES_UTILITY = re.compile(r"(?i)qal[ye]|utilit|eq.?5d|qol|life.?years?|quality.?adjusted")
_EFFECT_WORDS = {"effect", "effects", "effectiveness", "benefit", "benefits", "health", "u", "q"}
BY_SIZE = "since its amounts are fractions of 1"
_UTILITY_WORDS = {"daly", "dalys", "yld", "ylds", "ly", "lys", "util", "utils"}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An amount to add up over a projection. Each value is a number or draws, and may vary.

    Args:
        states: The amount for each year spent in a state. States not named have none. In a
            simulation of people, "alive" applies to all, and each history or disease adds its own.
        transitions: The amount for each move, by (from, to), in a Markov model.
        events: The amount for each event, once, in a simulation of people; "death" is one.
        start: The amount for each person, once, on entering the projection.
        discount: The yearly discount rate: 0.035 for 3.5%.
        measure: "utility", or "cost" for any other amount. A utility is never over 1, and no part
            of it is charged as a one-off. If this is not given, it follows from what the amounts
            are stated to measure, or else from the outcome's name, or else from their size.

    Example:
        Outcome(states={"sick": 4000}, transitions={("well", "sick"): 1000}, discount=0.03)
    """

    states: Mapping[str, Input] = field(default_factory=dict)
    transitions: Moves = field(default_factory=dict)
    events: Mapping[str, Input] = field(default_factory=dict)
    start: Input = None
    discount: float = 0.0
    measure: Literal["cost", "utility"] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.discount, Real) or not 0 <= self.discount < 1:
            raise InputError(f"discount is a share, such as 0.035 for 3.5%, not {self.discount!r}.")
        if self.measure is not None:
            require_choice("measure of an outcome", self.measure, (COST, UTILITY))
        for part in ("states", "events"):
            if not isinstance(getattr(self, part), Mapping):
                raise InputError(f"An outcome's {part} must be a dictionary of amounts, by name.")
        if not hasattr(self.transitions, "__len__") or getattr(self.transitions, "ndim", 1) == 0:
            raise InputError("An outcome's transitions must be a dictionary, by (from, to).")

    def _require_amounts(self, name: str) -> None:
        if self.start is None and not any(map(len, (self.states, self.transitions, self.events))):
            raise InputError(f"The outcome {name!r} has no amounts, so it would always be zero.")


def why_a_utility(name: str, stated: str | None, amounts: Collection[xr.DataArray]) -> str:
    """Why an outcome's yearly amounts are taken to be utilities, or "" if they are not."""
    kinds = {stated} if stated else {measure_of(amount).kind for amount in amounts}
    if kinds & {COST, UTILITY}:
        return "" if COST in kinds else "as stated"
    if _NAMES_COST.search(name):
        return ""
    if _NAMES_UTILITY.search(name) or set(words_of(name)) & _UTILITY_WORDS:
        return "by its name"
    are_small = all((np.abs(amount.values) <= 1).all() for amount in amounts)
    has_fraction = any((amount.values % 1 > 0).any() for amount in amounts)
    if are_small and set(words_of(name)) & _EFFECT_WORDS:
        return "by its name and size"
    return BY_SIZE if are_small and has_fraction else ""
