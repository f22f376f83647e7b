"""A table of patients, read against the columns that a model declares."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import label_key, name_key
from epidraws.core.settings import Settings
from epidraws.data.table import Table

Units = str | Mapping[str, str] | None


class Column(Settings):
    """A measurement if it has `plausible`, labels if it has `levels`, and otherwise yes or no.

    Attributes:
        plausible: Values outside these limits are refused.
        studied: Values outside these are counted in a warning.
        unit: The unit that the equations use.
        units: Other units, each with the (factor, offset) that turns it into `unit`.
        default: A number or a label, where the column is absent; or another column, which also
            fills blank cells. With no default, the column is required.
        ratio_of: Two columns whose ratio serves, where this one is absent.
        hints: Words that suggest that some column of the table was meant as this one.
    """

    plausible: tuple[float, float] | None = None
    studied: tuple[float, float] | None = None
    unit: str = ""
    units: dict[str, tuple[float, float]] = {}
    levels: list[str] = []
    default: float | str | None = None
    ratio_of: tuple[str, str] | None = None
    hints: list[str] = []


class Patients(NamedTuple):
    """`values` are in the model's units; a label is its position among the levels."""

    values: dict[str, np.ndarray]
    absent: list[str]
    named: dict[str, str]


def read_patients(
    table: Table,
    declared: Mapping[str, Column],
    columns: Mapping[str, str] | None,
    units: Units,
    ignored: Collection[str] = (),
) -> Patients:
    """`columns` gives the user's names; `ignored` are columns that have some other use."""
    parts = [name for own in declared.values() for name in own.ratio_of or ()]
    for key, name in (columns or {}).items():
        require_choice("key in columns", key, [*declared, *parts])
        table.column(name)
    named = {key: key for key in (*declared, *parts)} | dict(columns or {})
    chosen = chosen_units(declared, units)
    values: dict[str, np.ndarray] = {}
    absent = []
    for key, column in declared.items():
        fallback: Any = column.default
        if isinstance(fallback, str):
            require_choice(f"default of {key!r}", fallback, [*column.levels, *values])
            fallback = (
                column.levels.index(fallback) if fallback in column.levels else values[fallback]
            )
        if named[key] in table:
            values[key] = _read(table, named[key], column, chosen.get(key), fallback)
        elif column.ratio_of and all(named[own] in table for own in column.ratio_of):
            top, bottom = (named[own] for own in column.ratio_of)
            table.require(table.amounts(bottom) > 0, bottom, "is zero")
            values[key] = table.amounts(top) / table.amounts(bottom)
            _require_plausible(table, top, values[key], column, f"over {bottom!r} ")
        elif fallback is not None:
            values[key] = np.broadcast_to(fallback, len(table)).astype(float)
            absent.append(key)
        else:
            either = f", nor both of {quoted_list(column.ratio_of)}" if column.ratio_of else ""
            raise InputError(
                f"{table.name} has no column {key!r}{either}. If it has another name, give "
                f"columns={{{key!r}: NAME}}. Its columns: {quoted_list(table.columns, 30)}."
            )
    _warn_of_lookalikes(table, {key: declared[key] for key in absent}, [*named.values(), *ignored])
    return Patients(values, absent, named)


def chosen_units(declared: Mapping[str, Column], given: Units) -> dict[str, str]:
    """The unit of each column that is not in the model's own."""
    offered = {
        key: {unit.casefold(): unit for unit in (own.unit, *own.units)}
        for key, own in declared.items()
        if own.units
    }
    if isinstance(given, str):
        every = {unit: None for own in offered.values() for unit in own}
        require_choice("unit", given.casefold(), every)
        given = {key: given for key, own in offered.items() if given.casefold() in own}
    chosen = {}
    for key, unit in (given or {}).items():
        require_choice("column with units", key, offered)
        require_choice(f"unit of {key}", unit.casefold(), offered[key])
        chosen[key] = offered[key][unit.casefold()]
    for key, own in declared.items():
        if isinstance(own.default, str) and own.default in chosen:
            chosen.setdefault(key, chosen[own.default])
    return {key: unit for key, unit in chosen.items() if unit in declared[key].units}


def _read(table: Table, name: str, column: Column, unit: str | None, fallback: Any) -> np.ndarray:
    if column.levels:
        _, levels, codes = table.factor(name)
        # The column may go by any name, so spellings of sex are recognised by the levels.
        kind = "sex" if set(column.levels) == {"male", "female"} else name
        keys = {label_key(level, kind): place for place, level in enumerate(column.levels)}
        places = np.array([keys.get(label_key(level, kind), -1) for level in levels])[codes]
        table.require(places >= 0, name, f"is not one of {quoted_list(column.levels)}")
        return places.astype(float)
    values = table.numbers(name, missing=isinstance(fallback, np.ndarray))
    if unit:
        values = values * column.units[unit][0] + column.units[unit][1]
    if isinstance(fallback, np.ndarray):
        values = np.where(np.isnan(values), fallback, values)
    if column.plausible is None:
        table.require(np.isin(values, (0, 1)), name, "is not yes or no")
    else:
        _require_plausible(table, name, values, column, f"in {unit} " if unit else "")
    return values


def _require_plausible(table: Table, name: str, values: Any, column: Column, how: str) -> None:
    low, high = column.plausible or (-np.inf, np.inf)
    others = f". The option units takes {quoted_list([column.unit, *column.units])}" * bool(
        column.units
    )
    limits = f"{low:g} to {high:g} {column.unit}".strip()
    table.require(
        (values >= low) & (values <= high),
        name,
        f"{how}is not plausible: the limits are {limits}{others}",
    )


def _warn_of_lookalikes(table: Table, absent: Mapping[str, Column], used: Collection[str]) -> None:
    taken = set(map(name_key, used))
    for name in table.columns:
        words = f"_{name_key(name)}_"
        for key, column in absent.items():
            alike = f"_{key}_" in words or any(hint in words for hint in column.hints)
            if alike and name_key(name) not in taken:
                warn(
                    f"The column {name!r} is not used, and the table has no {key!r}. If they are "
                    f"the same, give columns={{{key!r}: {name!r}}}."
                )
                break


def outside_range(values: Mapping[str, np.ndarray], declared: Mapping[str, Column]) -> str:
    """A sentence that counts the patients beyond what was studied, or nothing."""
    outside = {
        f"{key} outside {own.studied[0]:g} to {own.studied[1]:g}": (values[key] < own.studied[0])
        | (values[key] > own.studied[1])
        for key, own in declared.items()
        if own.studied
    }
    counts = [f"{own.sum():,} with {text}" for text, own in outside.items() if own.any()]
    if not counts:
        return ""
    anyone = np.any(list(outside.values()), axis=0)
    return (
        f"{anyone.sum():,} of {len(anyone):,} patients are outside the range that the equations "
        f"were fitted to: {'; '.join(counts)}."
    )
