"""Finding rows of totals, which would count everyone twice.

A row is a total if its label says so, or if its numbers are the sums of the other rows'. A label
that only hints at a total, such as "All" or a blank, lets less evidence of the second kind suffice.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.data.numbers import is_number, parse_number
from epidraws.data.table import Table

_TOTAL_LABEL = r"(?i)\s*(?:(?:grand |sub-?)?totals?\b.*|sum|summe|gesamt|totaal|totale)\s*:?\s*"
_HINTING_LABEL = r"(?i)\s*(?:|(?:all|overall|total|combined|pooled|both|mean|average)\b.*)"
# A label in more than this share of the rows is an ordinary level of its column.
_MOST_HINTED_SHARE = 0.5
_MOST_SUBTOTALS = 100
_LONGEST_SUMMED_TABLE = 100_000
# These first rows nearly always pass a supposed total by this factor, which spares reading all.
_SCREENING_ROWS = 100
_SCREENING_MARGIN = 1.01


class _SumTest(NamedTuple):
    """What it takes for a row to count as the sum of the others. Two columns must show it.

    Attributes:
        least_addends: How many of the other rows must be non-zero in such a column.
        tolerance: The relative difference that is allowed, for rounding.
        lone_column_suffices: Whether one column will do, if the row has only one number.
    """

    least_addends: int
    tolerance: float
    lone_column_suffices: bool


_WITH_HINT = _SumTest(least_addends=2, tolerance=1e-3, lone_column_suffices=True)
# With no hint, more rows must agree, since 10, 20, 30 is common enough.
_WITHOUT_HINT = _SumTest(least_addends=3, tolerance=1e-9, lone_column_suffices=False)


def without_totals(table: Table, drop: bool) -> Table:
    """The table without its rows of totals if `drop` is true. Otherwise such a row is refused."""
    is_total, is_hinted = _labelled_as_totals(table.cells)
    if 2 < len(table) <= _LONGEST_SUMMED_TABLE:
        is_total |= _summing_rows(table.cells, is_hinted)
    if not is_total.any():
        return table
    if not drop:
        raise InputError(
            f"{table.name}, row {table.rows[is_total.argmax()]} looks like a total of other rows. "
            "Set the option totals to 'drop' to leave it out, or 'keep' if it is data."
        )
    return table.take(~is_total)


def _labelled_as_totals(cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether a label says that it is a total, and whether one hints at it."""
    is_total = np.zeros(len(cells), dtype=bool)
    is_hinted = np.zeros(len(cells), dtype=bool)
    for position in range(cells.shape[1]):
        column = cells.iloc[:, position]
        if pd.api.types.is_numeric_dtype(column):
            continue
        says_total = _matches(column, _TOTAL_LABEL)
        if not says_total.all():
            is_total |= says_total
        hints_at_total = _matches(column, _HINTING_LABEL)
        if hints_at_total.mean() <= _MOST_HINTED_SHARE:
            is_hinted |= hints_at_total
    return is_total, is_hinted


def _matches(column: pd.Series, pattern: str) -> np.ndarray:
    return np.asarray(column.astype(str).str.fullmatch(pattern).to_numpy(bool, na_value=False))


def _summing_rows(cells: pd.DataFrame, is_hinted: np.ndarray) -> np.ndarray:
    """For each row, whether it sums the whole table, or the rows since the last hinted one."""
    is_sum = np.zeros(len(cells), dtype=bool)
    for row in (0, -1):
        is_sum[row] |= _sums_the_others(cells, row, _WITH_HINT if is_hinted[row] else _WITHOUT_HINT)
    block_start = 0
    for row in np.flatnonzero(is_hinted)[:_MOST_SUBTOTALS]:
        is_sum[row] |= _sums_the_others(cells.iloc[block_start : row + 1], -1, _WITH_HINT)
        block_start = row + 1
    return is_sum


def _sums_the_others(block: pd.DataFrame, row: int, test: _SumTest) -> bool:
    """Whether the first row of a block (0) or its last (-1) is the sum of the rest."""
    is_numeric = np.array([is_number(str(cell)) for cell in block.iloc[row]])
    if is_numeric.all():  # A row of totals has a label, or a blank in place of one.
        return False
    numeric_columns = np.flatnonzero(is_numeric)
    agreeing_columns = 0
    for position in numeric_columns:
        column = block.iloc[:, position]
        if any(_cell_sums_column(column, row, decimal, test) for decimal in ".,"):
            agreeing_columns += 1
    has_lone_column = len(numeric_columns) == 1 and test.lone_column_suffices
    return agreeing_columns >= (1 if has_lone_column else 2)


def _cell_sums_column(column: pd.Series, row: int, decimal: str, test: _SumTest) -> bool:
    """Whether one cell is the sum of the rest of its column, read with this decimal mark."""
    total = _numbers_or_zeros(column.iloc[[row]], decimal)[0]
    if not total:
        return False
    first_addends = _numbers_or_zeros(column.iloc[1:-1].head(_SCREENING_ROWS), decimal)
    if first_addends.sum() > _SCREENING_MARGIN * abs(total):
        return False
    # These include the total itself, so they should sum to twice it.
    numbers = _numbers_or_zeros(column, decimal)
    addends = np.count_nonzero(numbers) - 1
    return bool(
        addends >= test.least_addends and np.isclose(2 * total, numbers.sum(), rtol=test.tolerance)
    )


def _numbers_or_zeros(column: pd.Series, decimal: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return np.asarray(column.to_numpy(dtype=float, na_value=0.0))
    return np.array([parse_number(str(cell), decimal) or 0.0 for cell in column])
