"""The outcomes and strategies of a simulation: their checks, and their amounts as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from epidraws.core.draws import align_labels, as_draws
from epidraws.core.draws.dimensions import label_keys, labels_of
from epidraws.core.draws.point_of_use import warn_of_impossible_utility
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.labels import name_key
from epidraws.project.outcomes import Outcome, why_a_utility

MAX_STRATEGIES = 200
# The outcomes that a model has of itself.
COST = "cost"
LIFE_YEARS = "life_years"
QALYS = "qalys"
# The states and events that a model has beside its diseases.
ALIVE = "alive"
DEAD = "dead"
DEATH = "death"
# `Outcome.start` is the amount for entering the simulation, which is an event with no name.
ENTRY = ""


@dataclass(frozen=True)
class AmountKey:
    """Names one amount of an outcome: that for a year in a state, or that for an event."""

    outcome: str
    part: Literal["states", "events"]
    name: str

    def __str__(self) -> str:
        return input_label(self.outcome, self.part, self.name)


def input_label(*words: str) -> str:
    """What messages and descriptions call an input, such as "cost events stroke"."""
    return " ".join(filter(None, words))


def require_strategies(strategies: Mapping[str, object] | None, strategy_class: type) -> None:
    """Refuse anything but a dictionary of this class, or one that is too long."""
    strategies = strategies or {}
    if not isinstance(strategies, Mapping) or not all(
        isinstance(strategy, strategy_class) for strategy in strategies.values()
    ):
        raise InputError(
            f"strategies must be a dictionary of simulate.{strategy_class.__name__}, by name."
        )
    if len(strategies) > MAX_STRATEGIES:
        raise InputError(
            f"There are {len(strategies):,} strategies; the limit is {MAX_STRATEGIES}."
        )


def merged_outcomes(
    built_in: Mapping[str, Outcome], stated: Mapping[str, Outcome] | None, reserved: Sequence[str]
) -> dict[str, Outcome]:
    """The model's built-in outcomes, with the user's amounts and discount rates laid over them.

    `reserved` are the names of the result's other quantities, which no outcome may take.
    """
    merged = dict(built_in)
    for name, outcome in (stated or {}).items():
        if not isinstance(outcome, Outcome) or name in reserved or name.startswith("incremental_"):
            raise InputError(
                f"The outcome {name!r} must be an epidraws.Outcome, and not be named "
                f"{quoted_list(reserved)}."
            )
        if len(outcome.transitions):
            raise InputError(f"{name}: a simulation of people has events, and no transitions.")
        if outcome.itemised_by is not None:
            raise InputError(
                f"{name}: itemised_by is for a Markov model. Give each kind an outcome."
            )
        if name not in built_in and name != COST:
            _refuse_misspelling(name, built_in)
            outcome._require_amounts(name)
        built_in_states = merged.get(name, Outcome()).states
        merged[name] = replace(outcome, states={**built_in_states, **outcome.states})
    return merged


def _refuse_misspelling(name: str, built_in: Mapping[str, Outcome]) -> None:
    """A name such as "QALY" would make a new outcome, and leave "qalys" as it was."""
    for known in built_in.keys() - {COST}:
        if name_key(name).removesuffix("s") == known.removesuffix("s"):
            raise InputError(f"The model's own outcome is spelt {known!r}, not {name!r}.")


def warn_of_other_costs(stated: Mapping[str, Outcome] | None) -> None:
    """Warn if the user has an outcome such as "costs", which the model's costs will not join."""
    if not stated or COST in stated:
        return
    lookalikes = [name for name in stated if COST in name.casefold()]
    if lookalikes:
        warn(
            f"The model's own costs go into the outcome {COST!r}, and not into "
            f"{quoted_list(lookalikes)}."
        )


def outcome_inputs(
    outcomes: Mapping[str, Outcome], states: Sequence[str], events: Sequence[str]
) -> dict[AmountKey, xr.DataArray]:
    """Every amount of these outcomes, as draws. Each must be for a known state or event."""
    stated = {}
    for name, outcome in outcomes.items():
        for state, amount in outcome.states.items():
            require_choice(f"name in the states of {name}", state, states)
            stated[AmountKey(name, "states", state)] = amount
        for event, amount in outcome.events.items():
            require_choice(f"name in the events of {name}", event, events)
            stated[AmountKey(name, "events", event)] = amount
        if outcome.start is not None:
            stated[AmountKey(name, "events", ENTRY)] = outcome.start
    arrays: dict[AmountKey, xr.DataArray] = {
        key: as_draws(amount, str(key)) for key, amount in stated.items()
    }
    for name, outcome in outcomes.items():
        by_state = {state: arrays[AmountKey(name, "states", state)] for state in outcome.states}
        if why_a_utility(name, outcome.measure, by_state.values()):
            _question_utilities(name, by_state)
    return arrays


def _question_utilities(outcome: str, by_state: Mapping[str, xr.DataArray]) -> None:
    """A condition's amount is added to the utility of being alive, so it must be a decrement."""
    for state, amount in by_state.items():
        warn_of_impossible_utility(amount, f"The {outcome} of {state!r}")
        if ALIVE in by_state and state not in (ALIVE, DEAD):
            without_condition = by_state[ALIVE].values.mean()
            with_condition = without_condition + amount.values.mean()
            if without_condition <= 1 < with_condition <= 2:
                warn(
                    f"The {outcome} of {state!r} is added to that of being alive, which makes a "
                    "utility over 1. Give what the condition takes away, as a negative amount."
                )


def in_order_of_strategies(
    array: xr.DataArray, name: str, strategies: Sequence[str]
) -> xr.DataArray:
    """The array in the order of the strategies that are run, with a warning of any other label."""
    if "strategy" not in array.dims:
        return array
    labels = labels_of(array, "strategy")
    known_keys = set(label_keys(strategies, "strategy"))
    aligned = align_labels(array, "strategy", strategies, name)
    keys = label_keys(labels, "strategy")
    unused = [label for label, key in zip(labels, keys, strict=True) if key not in known_keys]
    if unused:
        warn(
            f"{name} has a value for {quoted_list(unused)}, which is not a strategy, so it is not "
            f"used. The strategies are {quoted_list(strategies)}."
        )
    return aligned


def by_draw_and_strategy(array: xr.DataArray, name: str, strategies: Sequence[str]) -> np.ndarray:
    """The values as (draw, strategy). An axis along which they do not vary has length one."""
    if extra := set(array.dims) - {"draw", "strategy"}:
        raise InputError(f"{name} may vary by draw and strategy, not by {quoted_list(extra)}.")
    if not np.isfinite(array.values).all():
        raise ValueFault(f"{name} has a value that is missing.")
    array = in_order_of_strategies(array, name, strategies)
    absent = [dim for dim in ("draw", "strategy") if dim not in array.dims]
    return array.expand_dims(absent).transpose("draw", "strategy").values


def midyear_discounts(outcomes: Mapping[str, Outcome], years: int) -> np.ndarray:
    """The discount factors (1 + rate)^-(year + 1/2), as (outcome, year), with years from 0."""
    rates = np.array([outcome.discount for outcome in outcomes.values()])
    factors: np.ndarray = (1.0 + rates[:, None]) ** -(np.arange(years) + 0.5)
    return factors


def describe_discounts(outcomes: Mapping[str, Outcome]) -> list[str]:
    """A sentence for each outcome that is discounted."""
    return [
        f"{name} is discounted at {outcome.discount:.1%} a year."
        for name, outcome in outcomes.items()
        if outcome.discount
    ]
