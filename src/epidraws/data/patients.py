"""A table of patients, read against the columns that a model declares."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import label_key, name_key
from epidraws.core.settings import Settings
from epidraws.data.table import Table

# The user's units: one for every column that can be in it, or one for each column by its key.
Units = str | Mapping[str, str] | None
# What stands in for a column: one number, or another column's values, or nothing.
_Default = float | np.ndarray | None

_MOST_LISTED_COLUMNS = 30


class Column(Settings):
    """A measurement if it has `plausible`, labels if it has `levels`, and otherwise yes or no.

    Attributes:
        plausible: Values outside these limits are refused.
        studied: Values outside these are counted in a warning.
        unit: The unit that the equations use.
        units: Other units, each with the (factor, offset) that turns it into `unit`.
        levels: The labels that it may hold.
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
    """The declared columns of a table of patients. A key is the model's name for a column.

    Attributes:
        values: For each key, a number for each patient in the model's units. A label is given as
            its position among the levels.
        absent: The keys that the table has no column for, and that are at their defaults.
        named: For each key, the name that its column has or would have in the table.
    """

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
    """Read each declared column: from the table, or else as a ratio, or else from its default.

    Args:
        table: A row for each patient.
        declared: The model's columns, by key.
        columns: The user's names for the columns that are not named by their keys.
        units: The user's units, where they are not the model's.
        ignored: Columns that have some other use, and so are not taken for misnamed ones.
    """
    name_of = _column_names(table, declared, columns or {})
    unit_of = chosen_units(declared, units)
    values: dict[str, np.ndarray] = {}
    absent = []
    for key, column in declared.items():
        default = _default_of(key, column, values)
        ratio_columns = [name_of[part] for part in column.ratio_of or ()]
        if name_of[key] in table and column.levels:
            values[key] = _read_labels(table, name_of[key], column)
        elif name_of[key] in table:
            values[key] = _read_numbers(table, name_of[key], column, unit_of.get(key), default)
        elif ratio_columns and all(name in table for name in ratio_columns):
            values[key] = _read_ratio(table, column, *ratio_columns)
        elif default is not None:
            values[key] = np.broadcast_to(default, len(table)).astype(float)
            absent.append(key)
        else:
            raise _no_such_column(table, key, column)
    absent_columns = {key: declared[key] for key in absent}
    _warn_of_lookalikes(table, absent_columns, used=[*name_of.values(), *ignored])
    return Patients(values, absent, name_of)


def _column_names(
    table: Table, declared: Mapping[str, Column], renamed: Mapping[str, str]
) -> dict[str, str]:
    """The table's name for each declared column, and for each part of a ratio."""
    keys = list(declared)
    for column in declared.values():
        keys += column.ratio_of or ()
    for key, name in renamed.items():
        require_choice("key in columns", key, keys)
        table.column(name)  # Refuses a name that the table lacks.
    return {key: renamed.get(key, key) for key in keys}


def _default_of(key: str, column: Column, earlier: Mapping[str, np.ndarray]) -> _Default:
    """A column's default in numbers. As text it names a level, or one of the `earlier` columns."""
    if not isinstance(column.default, str):
        return column.default
    require_choice(f"default of {key!r}", column.default, [*column.levels, *earlier])
    if column.default in column.levels:
        return column.levels.index(column.default)
    return earlier[column.default]


def _no_such_column(table: Table, key: str, column: Column) -> InputError:
    nor_ratio = f", nor both of {quoted_list(column.ratio_of)}" if column.ratio_of else ""
    listed = quoted_list(table.columns, _MOST_LISTED_COLUMNS)
    return InputError(
        f"{table.name} has no column {key!r}{nor_ratio}. If it has another name, give "
        f"columns={{{key!r}: NAME}}. Its columns: {listed}."
    )


def chosen_units(declared: Mapping[str, Column], units: Units) -> dict[str, str]:
    """The unit of each column that is not in the model's unit, spelt as the model spells it."""
    # For each column that has a choice of units: their spellings, by their lower case.
    offered = {
        key: {unit.casefold(): unit for unit in (column.unit, *column.units)}
        for key, column in declared.items()
        if column.units
    }
    if isinstance(units, str):
        every_unit = [unit for spellings in offered.values() for unit in spellings]
        require_choice("unit", units.casefold(), every_unit)
        units = {key: units for key, spellings in offered.items() if units.casefold() in spellings}
    chosen = {}
    for key, unit in (units or {}).items():
        require_choice("column with units", key, offered)
        require_choice(f"unit of {key}", unit.casefold(), offered[key])
        chosen[key] = offered[key][unit.casefold()]
    # A column that defaults to another is taken to be in that one's unit.
    for key, column in declared.items():
        if isinstance(column.default, str) and column.default in chosen:
            chosen.setdefault(key, chosen[column.default])
    return {key: unit for key, unit in chosen.items() if unit in declared[key].units}


def _read_labels(table: Table, name: str, column: Column) -> np.ndarray:
    """The position of each patient's label among the declared levels."""
    factor = table.factor(name)
    # The column may go by any name, so spellings of sex are recognised by the levels.
    spelt_as = "sex" if set(column.levels) == {"male", "female"} else name
    position_of_key = {
        label_key(level, spelt_as): position for position, level in enumerate(column.levels)
    }
    level_positions = [
        position_of_key.get(label_key(level, spelt_as), -1) for level in factor.levels
    ]
    positions: np.ndarray = np.array(level_positions)[factor.codes]
    table.require(positions >= 0, name, f"is not one of {quoted_list(column.levels)}")
    return positions.astype(float)


def _read_numbers(
    table: Table, name: str, column: Column, unit: str | None, default: _Default
) -> np.ndarray:
    """A measurement in the model's unit, or 1 and 0 for yes and no."""
    fills_blanks = isinstance(default, np.ndarray)
    numbers = table.numbers(name, missing=fills_blanks)
    if unit:
        factor, offset = column.units[unit]
        numbers = numbers * factor + offset
    if isinstance(default, np.ndarray):
        numbers = np.where(np.isnan(numbers), default, numbers)
    if column.plausible is None:
        table.require(np.isin(numbers, (0, 1)), name, "is not yes or no")
    else:
        _require_plausible(table, name, numbers, column, f"in {unit} " if unit else "")
    return numbers


def _read_ratio(table: Table, column: Column, numerator: str, denominator: str) -> np.ndarray:
    table.require(table.amounts(denominator) > 0, denominator, "is zero")
    ratio: np.ndarray = table.amounts(numerator) / table.amounts(denominator)
    _require_plausible(table, numerator, ratio, column, f"over {denominator!r} ")
    return ratio


def _require_plausible(
    table: Table, name: str, numbers: np.ndarray, column: Column, how_read: str
) -> None:
    """`how_read` follows the cell in the message, as "in mg/dL " does."""
    low, high = column.plausible or (-np.inf, np.inf)
    limits = f"{low:g} to {high:g} {column.unit}".strip()
    fault = f"{how_read}is not plausible: the limits are {limits}"
    if column.units:
        fault += f". The option units takes {quoted_list([column.unit, *column.units])}"
    table.require((numbers >= low) & (numbers <= high), name, fault)


def _warn_of_lookalikes(table: Table, absent: Mapping[str, Column], used: Collection[str]) -> None:
    """Question each unused column whose name suggests that it is one of the absent ones."""
    used_keys = set(map(name_key, used))
    for name in table.columns:
        if name_key(name) in used_keys:
            continue
        words = f"_{name_key(name)}_"
        for key, column in absent.items():
            if f"_{key}_" in words or any(hint in words for hint in column.hints):
                warn(
                    f"The column {name!r} is not used, and the table has no {key!r}. If they are "
                    f"the same, give columns={{{key!r}: {name!r}}}."
                )
                break


def describe_out_of_range(values: Mapping[str, np.ndarray], declared: Mapping[str, Column]) -> str:
    """A sentence that counts the patients beyond what was studied, or nothing if none is."""
    masks, counts = [], []
    for key, column in declared.items():
        if column.studied is None:
            continue
        low, high = column.studied
        is_outside = (values[key] < low) | (values[key] > high)
        masks.append(is_outside)
        if is_outside.any():
            counts.append(f"{is_outside.sum():,} with {key} outside {low:g} to {high:g}")
    if not counts:
        return ""
    is_outside_any = np.any(masks, axis=0)
    return (
        f"{is_outside_any.sum():,} of {len(is_outside_any):,} patients are outside the range that "
        f"the equations were fitted to: {'; '.join(counts)}."
    )
