"""A table from another tool, with a row for each draw, as an array of draws."""

from typing import NamedTuple

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.draws.array import NOISE_SHARE
from epidraws.core.draws.numbering import encode_draw_numbers, with_draw_numbers
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import name_key
from epidraws.data.frames import as_pandas
from epidraws.data.numbers import is_number
from epidraws.data.reader import TableLike, read_table

MAX_STRATEGIES = 200
_MOST_NUMBERING_COLUMNS = 3
# A column that counts up from 0 or 1 for this many rows numbers them, whatever its name.
_LEAST_ROWS_TO_COUNT_UP = 10
# What R, pandas and spreadsheets call a column that numbers the rows, as `name_key` spells it.
_NUMBERING_NAMES = {
    *("", "unnamed:_0", "x", "index", "id", "draw", ".draw"),
    *("sample", "sim", "simulation", "iteration", "iter", "run"),
}


class NamedDraws(NamedTuple):
    """Draws as (draw, strategy), with what messages call them: a file's name or an argument's."""

    name: str
    draws: Draws


def draws_by_column(source: TableLike, argument: str, most_columns: int) -> NamedDraws:
    """Each column is a label of `strategy`. The draws keep any numbers that the rows carry."""
    frame = as_pandas(source)
    if frame is not None:
        _require_few_columns(argument, frame.shape[1], most_columns)
        if frame.index.name == "draw":
            frame = frame.rename_axis(None)  # As our own `to_pandas` names it; it is no strategy.
    table = read_table(source if frame is None else frame)
    name = argument if table.name == "the table" else table.name
    _require_few_columns(name, len(table.columns), most_columns)
    if any(is_number(column) and not column.isdigit() for column in table.columns):
        raise InputError(f"{name} has numbers in its first row. Add a row of names above them.")

    row_numbers = None
    if frame is not None and frame.index.nlevels == 1 and len(frame) == len(table):
        row_numbers = frame.index.to_numpy()
    columns = {column: table.numbers(column) for column in table.columns}
    for column in [column for column in columns if _numbers_the_rows(column, columns[column])]:
        row_numbers = columns.pop(column)
        warn(f"{name}: the column {column!r} numbers the draws, and is not analysed.")

    values = np.array(list(columns.values())).reshape(len(columns), len(table)).T
    # Our own CSV files put an apostrophe before a name that a spreadsheet would run.
    labels = [column.removeprefix("'") for column in columns]
    draws = Draws(values, {"strategy": labels}, ("draw", "strategy"))
    if frame is not None and NOISE_SHARE in frame.attrs:
        draws.attrs[NOISE_SHARE] = frame.attrs[NOISE_SHARE]
    return NamedDraws(
        name,
        with_draw_numbers(draws, None if row_numbers is None else encode_draw_numbers(row_numbers)),
    )


def wrong_number_of_strategies(name: str, count: int) -> InputError:
    return InputError(
        f"{name} has {count:,} strategies; a decision needs 2 to {MAX_STRATEGIES}, the limit. Give "
        "a column to each, and a row to each draw."
    )


def _require_few_columns(name: str, count: int, most_columns: int) -> None:
    if count > most_columns + _MOST_NUMBERING_COLUMNS:
        raise wrong_number_of_strategies(name, count)


def _numbers_the_rows(column: str, values: np.ndarray) -> bool:
    """Whether it holds distinct whole numbers, and either counts up or is named as an index."""
    if (values % 1).any() or not len(set(values)) == len(values) > 1:
        return False
    is_a_run = values.min() <= 1 and np.ptp(values) == len(values) - 1
    counts_up = len(values) >= _LEAST_ROWS_TO_COUNT_UP and is_a_run
    return bool(counts_up) or name_key(column) in _NUMBERING_NAMES
