"""Writing tables as CSV that is safe to open in a spreadsheet."""

from typing import TypeVar

import pandas as pd

from epidraws.core.paths import AnyPath
from epidraws.core.safe_writes import replacing_file

Cell = TypeVar("Cell")

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def escape_formula(cell: Cell) -> Cell | str:
    """The cell, with an apostrophe in front if a spreadsheet would run it as a formula."""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return "'" + cell
    return cell


def write_csv(table: pd.DataFrame, path: AnyPath) -> None:
    """Write a table without its index, and with no cell or heading that reads as a formula."""
    escaped = table.copy()
    # Columns are taken by position, since two may have one name.
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            escaped.isetitem(position, table.iloc[:, position].astype(object).map(escape_formula))
    with replacing_file(path) as scratch:  # A failure leaves any earlier file whole.
        escaped.rename(columns=escape_formula).to_csv(scratch, index=False, lineterminator="\n")
