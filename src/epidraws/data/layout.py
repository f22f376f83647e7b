"""Finding the table on a page: its header, its empty rows and columns, a row of totals."""

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, warn
from epidraws.core.labels import tidy
from epidraws.data.numbers import is_number, parse_number
from epidraws.data.table import Table

_TOTAL = r"(?i)\s*(?:(?:grand |sub-?)?totals?\b.*|sum|summe|gesamt|totaal|totale)\s*:?\s*"
_MAYBE_TOTAL = r"(?i)\s*(?:|(?:all|overall|total|combined|pooled|both|mean|average)\b.*)"
_NO_VALUE = ("NA", "N/A", "NaN", "#N/A")
_HEADER_SEARCH_ROWS = 50
_MOST_SUBTOTALS = 100
_LONGEST_SUMMED_TABLE = 100_000


def body_of(
    grid: pd.DataFrame, name: str, header_row: int | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells under the header, named by it, and their row numbers in the file."""
    filled = np.zeros(grid.shape, dtype=bool)
    for place, column in enumerate(grid):
        filled[:, place] = (grid[column].astype(str).str.strip() != "").to_numpy()
    rows = np.flatnonzero(filled.any(axis=1))
    if not rows.size:
        raise InputError(f"{name} is empty.")
    if header_row is None:
        header = _find_header(grid, filled, rows)
        for row in rows[rows < header]:
            if any(is_number(str(cell)) for cell in grid.iloc[row]):
                warn(
                    f"{name}: row {row + 1} holds numbers but lies above the header, row "
                    f"{header + 1}, and is not read. If that is wrong, set the option header_row."
                )
    elif header_row - 1 in rows:
        header = header_row - 1
    else:
        raise InputError(f"{name} has nothing in row {header_row}, which header_row names.")
    rows = rows[rows > header]
    columns = np.flatnonzero(filled[header:].any(axis=0))
    names = [tidy(cell) for cell in grid.iloc[header, columns]]
    _refuse_spilled_cells(filled[rows], rows, columns[-1], names[-1], name)
    cells = grid.iloc[rows, columns].set_axis(names, axis=1).reset_index(drop=True)
    return cells, rows + 1


def _find_header(grid: pd.DataFrame, filled: np.ndarray, rows: np.ndarray) -> int:
    """The last row of text, as wide as any, before the first row of data."""
    top = rows[:_HEADER_SEARCH_ROWS]
    counts = filled[top].sum(axis=1)
    wide = top[counts >= max(min(2, counts.max()), np.median(counts) / 2)]
    numeric = [
        any(is_number(str(cell)) or cell in _NO_VALUE for cell in grid.iloc[row]) for row in wide
    ]
    text_rows = wide[: numeric.index(True)] if any(numeric) else wide[:1]
    if not text_rows.size:
        # Either a title such as "Year, 2016" comes first, or the header itself holds numbers.
        full = filled[wide].sum(axis=1) >= np.median(counts)
        text_rows = wide[full & ~np.array(numeric)][:1] if not full[0] else wide[:1]
    if not text_rows.size:
        return int(wide[0])
    # R and pandas leave the first name blank.
    widths = filled[text_rows, 1:].sum(axis=1)
    return int(text_rows[np.argmax(widths)])


def _refuse_spilled_cells(
    filled: np.ndarray, rows: np.ndarray, last: int, last_name: str, name: str
) -> None:
    # An unquoted comma shifts every later cell of its row into the wrong column.
    if not last_name and filled[:, last].any():
        raise InputError(
            f"{name}, row {rows[filled[:, last].argmax()] + 1} has more cells than the header has "
            "names. Put quotes round a value that holds the delimiter, or name the last column."
        )


def without_totals(table: Table, drop: bool) -> Table:
    """Refuse a row of totals, which would count everyone twice, or drop it on request."""
    found, suspect = np.zeros((2, len(table)), dtype=bool)
    for place in range(table.cells.shape[1]):
        column = table.cells.iloc[:, place]
        if not pd.api.types.is_numeric_dtype(column):
            named = column.astype(str).str.fullmatch(_TOTAL).to_numpy(dtype=bool, na_value=False)
            if not named.all():
                found |= named
            hinted = (
                column.astype(str).str.fullmatch(_MAYBE_TOTAL).to_numpy(dtype=bool, na_value=False)
            )
            if hinted.mean() <= 0.5:
                suspect |= hinted
    if 2 < len(table) <= _LONGEST_SUMMED_TABLE:
        # A label that is no hint needs more rows to agree, since 10, 20, 30 is common enough.
        for row in (0, -1):
            found[row] |= _sums_the_others(table.cells, row, suspect[row])
        ends = np.flatnonzero(suspect)[:_MOST_SUBTOTALS] + 1
        for first, end in zip([0, *ends], ends, strict=False):
            found[end - 1] |= _sums_the_others(table.cells.iloc[first:end], -1, True)
    if found.any() and not drop:
        raise InputError(
            f"{table.name}, row {table.rows[found.argmax()]} looks like a total of other rows. "
            "Set the option totals to 'drop' to leave it out, or 'keep' if it is data."
        )
    return table.take(~found) if found.any() else table


def _read(cells: pd.Series, mark: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float, na_value=0.0)
    return np.array([parse_number(str(cell), mark) or 0.0 for cell in cells])


def _sums_the_others(block: pd.DataFrame, row: int, hinted: bool) -> bool:
    """Whether the first or last row of a block is the sum of the rest."""
    numeric = np.array([is_number(str(cell)) for cell in block.iloc[row]])
    if numeric.all():
        return False
    matches = 0
    for place in np.flatnonzero(numeric):
        cells = block.iloc[:, place]
        for mark in ".,":
            # A few rows nearly always pass the supposed total, which spares reading them all.
            total = _read(cells.iloc[[row]], mark)[0]
            if not total or _read(cells.iloc[1:-1].head(100), mark).sum() > 1.01 * abs(total):
                continue
            values = _read(cells, mark)
            enough = np.count_nonzero(values) > (2 if hinted else 3)
            if enough and np.isclose(2 * total, values.sum(), 1e-3 if hinted else 1e-9):
                matches += 1
                break
    return bool(matches >= (min(2, numeric.sum()) if hinted else 2) > 0)
