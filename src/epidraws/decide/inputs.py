"""Costs, effects and parameters from any tool, as arrays by draw and strategy."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.draws import Draws, as_draws
from epidraws.core.draws.array import NOISE_SHARE
from epidraws.core.draws.numbering import encode, numbers_of, paired_by_number, with_numbers
from epidraws.core.errors import InputError, ValueFault, quoted_list, warn
from epidraws.core.labels import name_key
from epidraws.core.origins import Origin, origins_of
from epidraws.data.frames import as_pandas
from epidraws.data.limits import MAX_COLUMNS
from epidraws.data.numbers import is_number
from epidraws.data.reader import read_table

MAX_STRATEGIES = 200
_MOST_NUMBERING_COLUMNS = 3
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


def _by_column(source: Any, what: str, most_columns: int) -> tuple[str, Draws]:
    """The table's name, and its draws by column, with any numbers that its rows carry."""
    frame = as_pandas(source)
    if frame is not None and frame.shape[1] > most_columns + _MOST_NUMBERING_COLUMNS:
        raise _wrong_number_of_strategies(what, frame.shape[1])
    if frame is not None and frame.index.name == "draw":
        frame = frame.rename_axis(None)  # As our own `to_pandas` names it; it is no strategy.
    table = read_table(source if frame is None else frame)
    name = what if table.name == "the table" else table.name
    if len(table.columns) > most_columns + _MOST_NUMBERING_COLUMNS:
        raise _wrong_number_of_strategies(name, len(table.columns))
    if any(is_number(column) and not column.isdigit() for column in table.columns):
        raise InputError(f"{name} has numbers in its first row. Add a row of names above them.")
    columns = {column: table.numbers(column) for column in table.columns}
    has_index = frame is not None and frame.index.nlevels == 1 and len(frame) == len(table)
    numbers = frame.index.to_numpy() if frame is not None and has_index else None
    for column, values in list(columns.items()):
        distinct = not (values % 1).any() and len(set(values)) == len(values) > 1
        counts_up = len(values) >= 10 and values.min() <= 1 and np.ptp(values) == len(values) - 1
        if distinct and (counts_up or name_key(column) in _INDEX_NAMES):
            numbers = columns.pop(column)
            warn(f"{name}: the column {column!r} numbers the draws, and is not analysed.")
    values = np.array(list(columns.values())).reshape(len(columns), len(table)).T
    labels = {"strategy": [column.removeprefix("'") for column in columns]}
    draws = Draws(values, labels, ("draw", "strategy"))
    if frame is not None and NOISE_SHARE in frame.attrs:
        draws.attrs[NOISE_SHARE] = frame.attrs[NOISE_SHARE]
    return name, with_numbers(draws, None if numbers is None else encode(numbers))


def _wrong_number_of_strategies(name: str, count: int) -> InputError:
    return InputError(
        f"{name} has {count:,} strategies; a decision needs 2 to {MAX_STRATEGIES}, the limit. Give "
        "a column to each, and a row to each draw."
    )


def _by_strategy(source: Any, what: str) -> tuple[str, Draws]:
    if not isinstance(source, xr.DataArray):
        return _by_column(source, what, MAX_STRATEGIES)
    value = as_draws(source, what)
    if set(value.dims) - {"draw"} != {"strategy"}:
        raise InputError(
            f"{what} must vary by strategy and draw alone, not by {quoted_list(value.dims)}. Select "
            "from any other dimension, or sum over it if its strata started with their own numbers."
        )
    if value.sizes["strategy"] > MAX_STRATEGIES:
        raise _wrong_number_of_strategies(what, value.sizes["strategy"])
    if not np.isfinite(value.values).all():
        raise ValueFault(f"{what} has values that are missing or infinite.")
    value = value if "draw" in value.dims else value.expand_dims("draw")
    labels = list(map(str, value["strategy"].values))
    return what, value.transpose("draw", "strategy").assign_coords(strategy=labels)


def _require_one_order(first: Draws, second: Draws, fault: str) -> None:
    """A table's row numbers may be left over from sorting, so it is not put in order by them."""
    numbers = [numbers_of(table) for table in (first, second)]
    orders = [np.argsort(found, kind="stable") for found in numbers if found is not None]
    if len(orders) == 2 and not np.array_equal(orders[0], orders[1]):
        raise InputError(fault)


def costs_and_effects(costs: Any, effects: Any) -> tuple[Draws, Draws]:
    """Matched by the strategies' names and by any numbers of the draws."""
    (first, cost), (second, effect) = _by_strategy(costs, "costs"), _by_strategy(effects, "effects")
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
            f"{first} has {len(names)} strategies ({quoted_list(names)}) and {second} has "
            f"{len(others)} ({quoted_list(others)}). They need the same names, once each."
        )
    if not 2 <= len(names) <= MAX_STRATEGIES:
        raise _wrong_number_of_strategies(first, len(names))
    fixed = [isinstance(own, xr.DataArray) and "draw" not in own.dims for own in (costs, effects)]
    if len(cost) != len(effect) and not any(fixed):
        raise ValueFault(f"{first} has {len(cost):,} draws and {second} has {len(effect):,}.")
    if not any(isinstance(given, xr.DataArray) for given in (costs, effects)):
        fault = f"{first} and {second} number their draws differently. Sort both alike."
        _require_one_order(cost, effect, fault)
    if not any(fixed):
        cost, effect = paired_by_number({"the costs": cost, "the effects": effect}).values()
    cost, effect = (
        cost.assign_coords(strategy=names),
        effect[:, [other_keys.index(key) for key in keys]].assign_coords(strategy=names),
    )
    if _NAMES_HARM.search(label := str(getattr(effects, "name", ""))) and effect.mean() > 0:
        warn(f"More effect counts as better. If {label!r} is a harm, change its sign.")
    count = max(len(cost), len(effect))
    return cost[np.arange(count) % len(cost)], effect[np.arange(count) % len(effect)]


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

    def source(origin: Origin) -> str | None:
        return origin.fit or origin.sample

    used = origins_of(results)
    sources = set(map(source, used)) - {None}
    if strangers := [
        name
        for name, draws in parameters.items()
        if any(source(own) in sources and own not in used for own in origins_of([draws]))
    ]:
        warn(
            f"The draws of {quoted_list(strangers)} are not those that made the costs and effects, so "
            "their EVPPI will be near zero. Give the very draws that were projected."
        )


def parameter_draws(parameters: Any, costs: Draws) -> dict[str, Draws]:
    """The inputs that are uncertain, with their draws in the order of the costs'."""
    count = len(costs)
    if parameters is None:
        return {}
    if isinstance(parameters, Mapping):
        arrays = {str(name): as_draws(value, str(name)) for name, value in parameters.items()}
        uncertain = {name: array for name, array in arrays.items() if "draw" in array.dims}
        for name, array in uncertain.items():
            if array.sizes["draw"] != count:
                raise ValueFault(
                    f"The parameter {name!r} has {array.sizes['draw']:,} draws and the costs have "
                    f"{count:,}. Give the very draws that were projected: for a projection with "
                    f"draws={count}, put the parameters' draws, and not their distributions, "
                    f"through epidraws.inputs.sample with draws={count}."
                )
            if np.isinf(array.values).any():
                raise ValueFault(f"The parameter {name!r} has a draw that is infinite.")
        return {name: _in_order_of(costs, array, name) for name, array in uncertain.items()}
    name, table = _by_column(parameters, "parameters", MAX_COLUMNS)
    fault = f"{name} must have a row for each of the costs' {count:,} draws, in their order."
    if len(table) != count:
        raise InputError(fault)
    _require_one_order(costs, table, fault)
    table = _in_order_of(costs, table, name)
    return {
        str(column): table.sel(strategy=column, drop=True) for column in table["strategy"].values
    }


def _in_order_of(costs: Draws, parameter: Draws, name: str) -> Draws:
    return paired_by_number({"the costs": costs, repr(name): parameter}, first_leads=True)[
        repr(name)
    ]
