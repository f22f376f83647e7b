"""What a model and a projection print: all that was assumed or taken from a name, in sentences."""

from collections.abc import Mapping

import xarray as xr

from epidraws.core.draws.measures import PROBABILITY, RATE, measure_of
from epidraws.core.errors import quoted_list
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import DEATH, Slot

_MOST_STATES_SHOWN = 50
_CONVERSION_IN_WORDS = {
    "exponential": "Rates are yearly, and become probabilities by the matrix exponential.",
    "separate": "Rates are yearly, and each becomes a probability alone, as 1 - exp(-rate).",
    "death_first": "Rates are yearly. Death comes first, then each other move alone.",
    "probabilities": "Probabilities are for one cycle. Any mortality is yearly, and comes first.",
}
_CORRECTION_IN_WORDS = {
    "trapezoid": "half-cycle (trapezoid)",
    "start": "none, by the occupancy at each cycle's start",
    "end": "none, by the occupancy at each cycle's end",
    "simpson": "Simpson's rule",
}


def describe_model(rules: Rules, transitions: Mapping[Slot, xr.DataArray]) -> str:
    """A model's states and conventions, and then a line for each transition."""
    lines = [
        f"Markov model: {rules.cycle_length:.4g}-year cycles, {rules.conversion}",
        f"Living states: {quoted_list(rules.living, _MOST_STATES_SHOWN)}. "
        f"States of death: {quoted_list(rules.dead, _MOST_STATES_SHOWN)}.",
        _CONVERSION_IN_WORDS[rules.conversion],
        "Ages and times are in years. A band that ends inside a cycle counts for its share.",
    ]
    for slot, array in transitions.items():
        shown = f"by {', '.join(map(str, array.dims))}" if array.ndim else f"{array.item():g}"
        meaning = _meaning(array, is_rate=slot.role == DEATH or rules.has_rates)
        lines.append(f"  {slot.source} -> {slot.target}: {shown} ({meaning})")
    for source, target in rules.rest.items():
        if source != target:
            lines.append(f"  {source} -> {target}: the rest")
    return "\n".join(lines)


def _meaning(transition: xr.DataArray, is_rate: bool) -> str:
    """What a transition's numbers are used as, and whether that is known or taken on trust."""
    used_as = "a yearly rate" if is_rate else "a probability for one cycle"
    needed_kind = RATE if is_rate else PROBABILITY
    measure = measure_of(transition)
    if measure.kind == needed_kind and not measure.column:
        return used_as
    if measure.kind:
        return f"{measure}, taken as {used_as}"
    return f"taken as {used_as}"


def describe_conventions(setup: Setup) -> list[str]:
    """Two lines on a projection: the model's conventions, and then those of its outcomes."""
    rules = setup.rules
    if rules.has_rates:
        units = f"Rates are yearly (conversion: {rules.conversion.replace('_', ' ')})"
    elif rules.is_partitioned:
        units = "The states are read off two survival curves"
    else:
        units = "Probabilities are for one cycle"
    if isinstance(setup.correction, str):
        correction = _CORRECTION_IN_WORDS[setup.correction]
    else:
        correction = "your own weights"
    on_model = (
        f"States of death: {quoted_list(rules.dead)}. {units}, and the amounts of states "
        f"are for a year. Cycle correction: {correction}."
    )
    if rules.is_partitioned:
        on_model += (
            f" {setup.crossing} Moves between the states are counted and exported as if everyone "
            "alive had the same risk of death."
        )

    on_outcomes = [_describe_outcome(name, setup) for name in setup.discounts]
    copied = [dim for dim in setup.copied_strata if dim not in setup.alternatives]
    if copied:
        on_outcomes.append(
            f"Each label of {quoted_list(copied)} has the whole start, so do not add them."
        )
    return [on_model, " ".join(on_outcomes)]


def _describe_outcome(name: str, setup: Setup) -> str:
    discount = setup.discounts[name]
    discounted = f"discounted at {discount:.1%} a year" if discount else "not discounted"
    if name in setup.utilities:
        return f"{name} is a utility ({setup.utilities[name]}), and is {discounted}."
    return f"{name} is {discounted}."
