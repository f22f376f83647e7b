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


def _form_of_row(written: object) -> Any:
    """A study file's row of moves is one value, if it is an input's name or a Dirichlet."""
    is_dirichlet = isinstance(written, dict) and written.get("distribution") == "dirichlet"
    return Input if isinstance(written, str) or is_dirichlet else Mapping[str, Input]


_Row: TypeAlias = Annotated[Any, InStudy(_form_of_row)]
# Values by move: a dictionary by (from, to), a dictionary of rows, a labelled matrix or a table.
Moves: TypeAlias = Annotated[Any, InStudy(Mapping[str, _Row])]

# What an outcome's name may say of it. The short words count only where they are whole words.
_NAMES_COST = re.compile(
    r"(?i)cost|spend|bills?\b|qaly.?value|price|budget|money|monet|net.?benefit|[$£€]"
)
_NAMES_UTILITY = re.compile(r"(?i)qal[ye]|utilit|eq.?5d|qol|life.?years?|quality.?adjusted")
_UTILITY_WORDS = {"daly", "dalys", "yld", "ylds", "ly", "lys", "util", "utils"}
_EFFECT_WORDS = {"effect", "effects", "effectiveness", "benefit", "benefits", "health", "u", "q"}

# The weakest of the reasons that `why_a_utility` gives, which is warned of where it matters.
BY_SIZE = "since its amounts are fractions of 1"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An amount to add up over a projection or a simulation, such as a cost or QALYs.

    Each value is a number or draws, and may vary as the model's other inputs do. An amount that
    falls t years after the start is divided by (1 + discount)^t.

    In a Markov model, the amounts of states take the cycle correction. A move is charged at the end
    of its cycle, and `start` on entry. Where a cost varies by `time_in_state`, its excess in the
    first year over its value just after that year is a one-off, which is charged in full.

    Args:
        states: The amount for each year spent in a state. States not named have none. In a
            simulation of people, "alive" applies to all, and each history or disease adds to that.
        transitions: The amount for each move, by (from, to), in a Markov model.
        events: The amount for each event, once, in a simulation of people; "death" is one.
        start: The amount for each person, once, on entering the projection.
        discount: The yearly discount rate: 0.035 for 3.5%.
        measure: "utility", or "cost" for any other amount. A utility is never over 1, and no part
            of it is charged as a one-off. If this is not given, it follows from what the amounts
            are stated to measure, or else from the outcome's name, or else from their size.
        itemised_by: In a Markov model, a dimension of the amounts whose labels are kinds of cost,
            such as "kind" in `by(kind={"care": 4000, "drug": 1200})`. The kinds are added up, and
            `Projection.breakdown` shows each.

    Example:
        A tenth fall ill during the year. Each costs 1,000 at onset, and half a year's 4,000.

        >>> import epidraws as ed
        >>> cost = ed.Outcome(states={"ill": 4000}, transitions={("well", "ill"): 1000})
        >>> model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): 0.1})
        >>> round(model.project("well", years=1, outcomes={"cost": cost})["cost"].item())
        300
    """

    states: Mapping[str, Input] = field(default_factory=dict)
    transitions: Moves = field(default_factory=dict)
    events: Mapping[str, Input] = field(default_factory=dict)
    start: Input = None
    discount: float = 0.0
    measure: Literal["cost", "utility"] | None = None
    itemised_by: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.discount, Real) or not 0 <= self.discount < 1:
            raise InputError(f"discount is a share, such as 0.035 for 3.5%, not {self.discount!r}.")
        if self.measure is not None:
            require_choice("measure of an outcome", self.measure, (COST, UTILITY))
        for part in ("states", "events"):
            if not isinstance(getattr(self, part), Mapping):
                raise InputError(f"An outcome's {part} must be a dictionary of amounts, by name.")
        # An array of no dimensions has `__len__`, though it is one number.
        is_one_number = getattr(self.transitions, "ndim", None) == 0
        if is_one_number or not hasattr(self.transitions, "__len__"):
            raise InputError("An outcome's transitions must be a dictionary, by (from, to).")

    def _require_amounts(self, name: str) -> None:
        """Refuse an outcome that has nothing to add up."""
        parts = (self.states, self.transitions, self.events)
        if self.start is None and all(len(part) == 0 for part in parts):
            raise InputError(f"The outcome {name!r} has no amounts, so it would always be zero.")


def why_a_utility(name: str, measure: str | None, amounts: Collection[xr.DataArray]) -> str:
    """Why an outcome's yearly amounts are taken to be utilities, or "" if they are not.

    The first of these that speaks decides: the outcome's `measure`, what its amounts are stated to
    measure, its name, and the size of its amounts.
    """
    stated_kinds = {measure} if measure else {measure_of(amount).kind for amount in amounts}
    if COST in stated_kinds:
        return ""
    if UTILITY in stated_kinds:
        return "as stated"

    words = set(words_of(name))
    if _NAMES_COST.search(name):
        return ""
    if _NAMES_UTILITY.search(name) or words & _UTILITY_WORDS:
        return "by its name"

    are_within_one = all((np.abs(amount.values) <= 1).all() for amount in amounts)
    if are_within_one and words & _EFFECT_WORDS:
        return "by its name and size"
    # Amounts that are all 0 or 1 count years or people, and say nothing of their quality.
    has_fraction = any((amount.values % 1 > 0).any() for amount in amounts)
    return BY_SIZE if are_within_one and has_fraction else ""
