"""Inputs of a simulation that vary by draw and strategy alone, laid out as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.draws import align_labels, as_draws
from epidraws.core.draws.matching import label_keys, labels_of
from epidraws.core.draws.uses import question_utility
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.labels import name_key
from epidraws.project.outcomes import Outcome, why_a_utility

MAX_STRATEGIES = 200
COST, LIFE_YEARS, QALYS = "cost", "life_years", "qalys"


def merged_outcomes(
    own: Mapping[str, Outcome], given: Mapping[str, Outcome] | None, reserved: Sequence[str]
) -> dict[str, Outcome]:
    """The model's own outcomes, with the user's amounts and discount rates laid over them."""
    merged = dict(own)
    for name, outcome in (given or {}).items():
        if not isinstance(outcome, Outcome) or name in reserved or name.startswith("incremental_"):
            raise InputError(
                f"The outcome {name!r} must be an epidraws.Outcome, and not be named "
                f"{quoted_list(reserved)}."
            )
        if len(outcome.transitions):
            raise InputError(f"{name}: a simulation of people has events, and no transitions.")
        if name not in own and name != COST:
            for known in own.keys() - {COST}:
                if name_key(name).removesuffix("s") == known.removesuffix("s"):
                    raise InputError(f"The model's own outcome is spelt {known!r}, not {name!r}.")
            outcome._require_amounts(name)
        usual = merged.get(name, Outcome())
        merged[name] = replace(outcome, states={**usual.states, **outcome.states})
    return merged


def require_strategies(strategies: Any, kind: type) -> None:
    named = isinstance(strategies or {}, Mapping)
    if not named or not all(isinstance(own, kind) for own in (strategies or {}).values()):
        raise InputError(f"strategies must be a dictionary of simulate.{kind.__name__}, by name.")
    if len(strategies or {}) > MAX_STRATEGIES:
        raise InputError(
            f"There are {len(strategies):,} strategies; the limit is {MAX_STRATEGIES}."
        )


def warn_of_other_costs(given: Mapping[str, Outcome] | None) -> None:
    if COST not in (given or {}) and (
        alike := [own for own in given or () if COST in own.casefold()]
    ):
        warn(
            f"The model's own costs go into the outcome {COST!r}, and not into {quoted_list(alike)}."
        )


def outcome_inputs(
    outcomes: Mapping[str, Outcome], states: Sequence[str], events: Sequence[str]
) -> dict[tuple[str, ...], xr.DataArray]:
    """By (outcome, "states" or "events", name). The amount at the start is the event ""."""
    inputs: dict[tuple[str, ...], Any] = {}
    for name, outcome in outcomes.items():
        for part, known in (("states", states), ("events", events)):
            for key, value in getattr(outcome, part).items():
                require_choice(f"name in the {part} of {name}", key, known)
                inputs[name, part, key] = value
        if outcome.start is not None:
            inputs[name, "events", ""] = outcome.start
    arrays = {key: as_draws(value, described(key)) for key, value in inputs.items()}
    for name, outcome in outcomes.items():
        yearly = {key[2]: array for key, array in arrays.items() if key[:2] == (name, "states")}
        if why_a_utility(name, outcome.measure, yearly.values()):
            _question_utilities(name, yearly)
    return dict(arrays)


def _question_utilities(outcome: str, yearly: Mapping[str, xr.DataArray]) -> None:
    """A history's amount is added to that of being alive, so it must be a loss."""
    alive = yearly.get("alive")
    for state, amount in yearly.items():
        question_utility(amount, f"The {outcome} of {state!r}")
        if alive is not None and state not in ("alive", "dead"):
            usual = alive.values.mean()
            if usual <= 1 < usual + amount.values.mean() <= 2:
                warn(
                    f"The {outcome} of {state!r} is added to that of being alive, which makes a "
                    "utility over 1. Give what the condition takes away, as a negative amount."
                )


def on_strategies(value: xr.DataArray, name: str, strategies: Sequence[str]) -> xr.DataArray:
    """In the order of the strategies that are run. A label that is none of them is named."""
    if "strategy" not in value.dims:
        return value
    labels, known = labels_of(value, "strategy"), set(label_keys(strategies, "strategy"))
    aligned = align_labels(value, "strategy", strategies, name)
    keys = label_keys(labels, "strategy")
    if others := [label for label, key in zip(labels, keys, strict=True) if key not in known]:
        warn(
            f"{name} has a value for {quoted_list(others)}, which is not a strategy, so it is not "
            f"used. The strategies are {quoted_list(strategies)}."
        )
    return aligned


def described(key: Sequence[str]) -> str:
    return " ".join(filter(None, key))


def by_draw_and_strategy(value: xr.DataArray, name: str, strategies: Sequence[str]) -> np.ndarray:
    """As (draw, strategy); an axis that does not vary has length one."""
    if extra := set(value.dims) - {"draw", "strategy"}:
        raise InputError(f"{name} may vary by draw and strategy, not by {quoted_list(extra)}.")
    if not np.isfinite(value.values).all():
        raise ValueFault(f"{name} has a value that is missing.")
    value = on_strategies(value, name, strategies)
    absent = [dim for dim in ("draw", "strategy") if dim not in value.dims]
    return value.expand_dims(absent).transpose("draw", "strategy").values


def midyear_discounts(outcomes: Mapping[str, Outcome], years: int) -> np.ndarray:
    rates = np.array([own.discount for own in outcomes.values()])
    return (1.0 + rates[:, None]) ** -(np.arange(years) + 0.5)
