"""Costs, effects and parameters from any tool, as arrays by draw and strategy."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.data.labels import name_key
from epidraws.data.numbers import is_number
from epidraws.data.reader import read_table
from epidraws.draws import as_draws
from epidraws.errors import InputError, listing, warn
from epidraws.origins import origins_of

MAX_STRATEGIES = 200
_NAMES_HARM = re.compile(
    r"(?i)(?<![a-z])(lost|loss|dalys?|deaths)(?![a-z])(?!.*(avert|avoid|prevent))"
)
_INDEX_NAMES = {
    "",
    "unnamed:_0",
    "x",
    "draw",
    ".draw",
    "sample",
    "sim",
    "simulation",
    "iteration",
    "iter",
    "run",
    "index",
    "id",
}


def _by_column(source: Any, what: str) -> tuple[str, xr.DataArray, np.ndarray | None]:
    """The table's name, its draws by column, and the order of its draws if they are numbered."""
    table = read_table(source)
    name = what if table.name == "the table" else table.name
    if any(is_number(column) and not column.isdigit() for column in table.columns):
        raise InputError(f"{name} has numbers in its first row. Add a row of names above them.")
    columns = {column: table.numbers(column) for column in table.columns}
    index = source.index.to_numpy() if isinstance(source, pd.DataFrame) else None
    if index is not None and source.index.is_monotonic_increasing:
        index = np.arange(len(index))
    for column, values in list(columns.items()):
        distinct = not (values % 1).any() and len(set(values)) == len(values) > 1
        counts_up = len(values) >= 10 and values.min() <= 1 and np.ptp(values) == len(values) - 1
        if distinct and (counts_up or name_key(column) in _INDEX_NAMES):
            index = np.argsort(np.argsort(columns.pop(column)))
            warn(f"{name}: the column {column!r} numbers the draws, and is not analysed.")
    values = np.array(list(columns.values())).reshape(len(columns), len(table)).T
    return (
        name,
        xr.DataArray(
            values, {"strategy": [own.removeprefix("'") for own in columns]}, ("draw", "strategy")
        ),
        index,
    )


def _by_strategy(source: Any, what: str) -> tuple[str, xr.DataArray, np.ndarray | None]:
    if not isinstance(source, xr.DataArray):
        return _by_column(source, what)
    value = as_draws(source, what)
    if set(value.dims) - {"draw"} != {"strategy"}:
        raise InputError(
            f"{what} must vary by strategy and draw alone, not by {listing(value.dims)}. Select "
            "from any other dimension, or sum over it if its strata started with their own numbers."
        )
    if not np.isfinite(value.values).all():
        raise InputError(f"{what} has values that are missing or infinite.")
    value = value if "draw" in value.dims else value.expand_dims("draw")
    return (
        what,
        value.transpose("draw", "strategy").assign_coords(
            strategy=list(map(str, value["strategy"].values))
        ),
        None,
    )


def costs_and_effects(
    costs: Any, effects: Any
) -> tuple[xr.DataArray, xr.DataArray, np.ndarray | None]:
    """Matched by the strategies' names, never by position."""
    (first, cost, index), (second, effect, other_index) = (
        _by_strategy(costs, "costs"),
        _by_strategy(effects, "effects"),
    )
    names, others = cost["strategy"].values.tolist(), effect["strategy"].values.tolist()
    if set(map(name_key, names)) != set(map(name_key, others)) and len(names) == len(others):
        shorter = _without_affixes(names), _without_affixes(others)
        names, others = (
            shorter
            if set(map(name_key, shorter[0])) == set(map(name_key, shorter[1]))
            else (names, others)
        )
    keys, other_keys = list(map(name_key, names)), list(map(name_key, others))
    if sorted(keys) != sorted(other_keys) or len(set(keys)) < len(keys):
        raise InputError(
            f"{first} has {len(names)} strategies ({listing(names)}) and {second} has "
            f"{len(others)} ({listing(others)}). They need the same names, once each."
        )
    if not 2 <= len(names) <= MAX_STRATEGIES:
        raise InputError(
            f"{first} has {len(names)} strategies; a decision needs 2 to {MAX_STRATEGIES}. Give a "
            "column to each, and a row to each draw."
        )
    fixed = [isinstance(own, xr.DataArray) and "draw" not in own.dims for own in (costs, effects)]
    if len(cost) != len(effect) and not any(fixed):
        raise InputError(f"{first} has {len(cost):,} draws and {second} has {len(effect):,}.")
    if index is not None and other_index is not None and not np.array_equal(index, other_index):
        raise InputError(f"{first} and {second} number their draws differently. Sort both alike.")
    cost, effect = (
        cost.assign_coords(strategy=names),
        effect[:, [other_keys.index(key) for key in keys]].assign_coords(strategy=names),
    )
    if _NAMES_HARM.search(label := str(getattr(effects, "name", ""))) and effect.mean() > 0:
        warn(f"More effect counts as better. If {label!r} is a harm, change its sign.")
    count = max(len(cost), len(effect))
    return cost[np.arange(count) % len(cost)], effect[np.arange(count) % len(effect)], index


def _without_affixes(names: list[str]) -> list[str]:
    """Names such as cost_usual and cost_new become usual and new."""
    for _ in range(2):
        shared = os.path.commonprefix(names)  # noqa: RUF071
        cut = max(shared.rfind(mark) for mark in "_. ") + 1
        names = [name[cut:][::-1] for name in names]
    return names


def warn_of_other_draws(
    parameters: Mapping[str, xr.DataArray], results: list[xr.DataArray]
) -> None:
    """Draws made again, with another seed or number, have nothing to do with the results."""

    def source(origin: Mapping[str, Any]) -> str | None:
        return origin.get("fit") or origin.get("sample")

    used = origins_of(results)
    sources = set(map(source, used)) - {None}
    if strangers := [
        name
        for name, draws in parameters.items()
        if any(source(own) in sources and own not in used for own in origins_of([draws]))
    ]:
        warn(
            f"The draws of {listing(strangers)} are not those that made the costs and effects, so "
            "their EVPPI will be near zero. Give the very draws that were projected."
        )


def parameter_draws(
    parameters: Any, count: int, index: np.ndarray | None
) -> dict[str, xr.DataArray]:
    """The inputs that are uncertain, whose draws must be those of the costs."""
    if parameters is None:
        return {}
    if isinstance(parameters, Mapping):
        arrays = {str(name): as_draws(value, str(name)) for name, value in parameters.items()}
        uncertain = {name: own for name, own in arrays.items() if "draw" in own.dims}
        for name, own in uncertain.items():
            if own.sizes["draw"] != count:
                raise InputError(
                    f"The parameter {name!r} has {own.sizes['draw']:,} draws and the costs have "
                    f"{count:,}. Give the very draws that were projected: for a projection with "
                    f"draws={count}, put the parameters' draws, and not their distributions, "
                    f"through epidraws.inputs.sample with draws={count}."
                )
        return uncertain
    name, table, own_index = _by_column(parameters, "parameters")
    if len(table) != count or not (
        index is None or own_index is None or np.array_equal(index, own_index)
    ):
        raise InputError(
            f"{name} must have a row for each of the costs' {count:,} draws, in their order."
        )
    return {
        str(column): table.sel(strategy=column, drop=True) for column in table["strategy"].values
    }
