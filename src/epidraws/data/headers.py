"""Finding the table on a page, beneath any titles and among any empty rows and columns."""

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, warn
from epidraws.core.labels import clean_text
from epidraws.data.cells import cell_text
from epidraws.data.files.contents import Page
from epidraws.data.layout import Layout
from epidraws.data.numbers import is_number
from epidraws.data.table import Table

# These stand where a number would, so they too mark a row as data.
_MISSING_NUMBERS = ("NA", "N/A", "NaN", "#N/A")
_HEADER_SEARCH_ROWS = 50


def table_on_page(page: Page, name: str, header_row: int | None) -> Table:
    """The cells under the header, named by it.

    Args:
        page: A text file or a worksheet.
        name: What messages call the file.
        header_row: The header's row, from 1. If it is None, the header is looked for.
    """
    grid = page.grid
    is_filled = np.zeros(grid.shape, dtype=bool, order="F")
    for position, column in enumerate(grid):
        is_filled[:, position] = (grid[column].astype(str).str.strip() != "").to_numpy()
    filled_rows = np.flatnonzero(is_filled.any(axis=1))
    if not filled_rows.size:
        raise InputError(f"{name} is empty.")

    if header_row is None:
        header = _find_header(grid, is_filled, filled_rows)
        _warn_of_numbers_above(header, grid, filled_rows, name)
    elif header_row - 1 in filled_rows:
        header = header_row - 1
    else:
        raise InputError(f"{name} has nothing in row {header_row}, which header_row names.")

    data_rows = filled_rows[filled_rows > header]
    columns = np.flatnonzero(is_filled[header:].any(axis=0))
    column_names = [clean_text(cell) for cell in grid.iloc[header, columns]]
    if not column_names[-1]:
        _refuse_spilled_cells(data_rows[is_filled[data_rows, columns[-1]]], name)
    body = grid.iloc[header + 1 :, columns]
    if len(data_rows) < len(body):
        body = body.iloc[data_rows - header - 1]
    cells = body.set_axis(column_names, axis=1).reset_index(drop=True)
    layout = Layout(
        sheets=(page.sheet,) if page.sheet else (),
        header_row=header + 1,
        titles=lines_of_text(grid.iloc[: min(header, _HEADER_SEARCH_ROWS)]),
    )
    return Table(name, cells, data_rows + 1, layout=layout)


def lines_of_text(grid: pd.DataFrame) -> tuple[str, ...]:
    """Each row that has any text, with its cells joined."""
    lines = (", ".join(filter(None, map(cell_text, row))) for row in grid.to_numpy())
    return tuple(filter(None, lines))


def _find_header(grid: pd.DataFrame, is_filled: np.ndarray, filled_rows: np.ndarray) -> int:
    """The widest row of text before the first row of data. A row's width is its filled cells."""
    top_rows = filled_rows[:_HEADER_SEARCH_ROWS]
    widths = is_filled[top_rows].sum(axis=1)
    usual_width = np.median(widths)
    # A title or a note has one cell, or far fewer than the table has.
    least_width = max(min(2, widths.max()), usual_width / 2)
    wide_rows = top_rows[widths >= least_width]
    holds_data = np.array([_holds_data(grid.iloc[row]) for row in wide_rows])

    if not holds_data.any():
        return int(wide_rows[0])
    text_rows = wide_rows[: holds_data.argmax()]
    if text_rows.size:
        # R and pandas leave the first name blank, so the first column is not counted.
        return int(text_rows[np.argmax(is_filled[text_rows, 1:].sum(axis=1))])

    # The first wide row has a number: it is a title such as "Year, 2016", or the header itself.
    is_full = is_filled[wide_rows].sum(axis=1) >= usual_width
    full_text_rows = wide_rows[is_full & ~holds_data]
    if not is_full[0] and full_text_rows.size:
        return int(full_text_rows[0])
    return int(wide_rows[0])


def _holds_data(row: pd.Series) -> bool:
    return any(is_number(str(cell)) or cell in _MISSING_NUMBERS for cell in row)


def _warn_of_numbers_above(
    header: int, grid: pd.DataFrame, filled_rows: np.ndarray, name: str
) -> None:
    """Numbers above the header may be data, in which case the wrong row was taken for it."""
    for row in filled_rows[filled_rows < header]:
        if any(is_number(str(cell)) for cell in grid.iloc[row]):
            warn(
                f"{name}: row {row + 1} holds numbers but lies above the header, row "
                f"{header + 1}, and is not read. If that is wrong, set the option header_row."
            )


def _refuse_spilled_cells(overlong_rows: np.ndarray, name: str) -> None:
    """An unquoted comma shifts every later cell of its row into the wrong column."""
    if overlong_rows.size:
        raise InputError(
            f"{name}, row {overlong_rows[0] + 1} has more cells than the header has "
            "names. Put quotes round a value that holds the delimiter, or name the last column."
        )
