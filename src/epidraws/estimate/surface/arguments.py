"""Checks of a surface's arguments."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epidraws.core.arguments import as_name_list
from epidraws.core.bands import bands_from_edges, parse_bands
from epidraws.core.errors import InputError, require_choice, require_whole
from epidraws.estimate.surface.evidence import ANY, holds

PENALTIES = (1.0, 5.0, 25.0, 125.0, 625.0)


def read_penalties(penalty: float | str | Sequence[float]) -> list[float]:
    """None if it is estimated, one if it is fixed, and more if they are to be compared."""
    if isinstance(penalty, str):
        require_choice("penalty", penalty, ("estimate", "cv"))
        return list(PENALTIES) if penalty == "cv" else []
    values = np.array(penalty, dtype=float).ravel()
    if not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"A penalty must be a positive number, not {penalty!r}.")
    return values.tolist()


def read_disease(
    given: Sequence[str], transitions: Mapping[str, tuple[str, str]] | None
) -> tuple[list[str], dict[str, tuple[int, int]]]:
    states = [str(state) for state in as_name_list(given)]
    transitions = transitions or {f"{a} to {b}": (a, b) for a, b in pairwise(states)}
    keys = [name.casefold() for name in (*states, *transitions, ANY, "dead")]
    if not 2 <= len(states) <= 10 or len(set(keys)) < len(keys) or "+" in "".join(states):
        raise InputError(
            "Give 2 to 10 living states. States and transitions need distinct names, other than "
            f"'dead' and {ANY!r}, and a state's name cannot hold '+'."
        )
    moves: dict[str, tuple[int, int]] = {}
    for name, (source, target) in transitions.items():
        for state in (source, target):
            require_choice("state", state, states)
        move = (states.index(source), states.index(target))
        if move[0] >= move[1] or move in moves.values():
            raise InputError(
                f"The transition {name!r} must lead to a later state, and be given once."
            )
        moves[name] = move
    return states, moves


def read_span(what: str, ends: tuple[int, int], lowest: int, highest: int) -> np.ndarray:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(
            f"{what} takes the first and the last, such as (2000, 2016), not {ends!r}."
        )
    require_whole(f"The first of {what}", ends[0], lowest, highest - 1)
    require_whole(f"The last of {what}", ends[1], ends[0] + 1, min(highest, ends[0] + 200))
    return np.arange(ends[0], ends[1] + 1)


def read_years(years: Any, trend_years: Any, forecast_to: int | None) -> list[np.ndarray]:
    """Those that are fitted; those with the forecast; and those of the trend."""
    if years is None:
        if trend_years or forecast_to:
            raise InputError("trend_years and forecast_to need year_range.")
        return [np.zeros(1, dtype=int)] * 3
    fitted = read_span("year_range", years, 0, 3000)
    every = read_span("forecast_to", (years[0], forecast_to or years[1]), 0, 3000)
    if len(every) < len(fitted):
        raise InputError("forecast_to is before the last of the years.")
    return [fitted, every, read_span("trend_years", trend_years or years, *years)]


def read_age_groups(given: Sequence[str], ages: np.ndarray) -> list[str]:
    edges = sorted({ages[0], *ages[ages % 10 == 0], ages[-1] + 1})
    labels = [
        str(band)
        for band in (sorted(parse_bands(given, "age_groups")) if given else bands_from_edges(edges))
    ]
    inside = np.array([holds(label, ages) for label in labels])
    if not (inside.any(axis=0).all() and inside.any(axis=1).all()):
        raise InputError(
            f"age_groups must divide the model's ages, {ages[0]}-{ages[-1]}, between them."
        )
    return labels
