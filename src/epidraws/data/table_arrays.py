"""A column of a table as a labelled array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws.array import Draws
from epidraws.core.errors import InputError
from epidraws.data.factors import Factor
from epidraws.data.limits import MAX_CELLS
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table


@explains_bad_arguments
def table_array(
    table: TableLike,
    value: str,
    by: str | Sequence[str] = (),
    *,
    where: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """One column of a table as an input, with a dimension for each column in `by`.

    Each combination of labels must have exactly one row.

    Args:
        table: A path or a data frame.
        value: The column of numbers.
        by: The column or columns of labels that the numbers vary by.
        where: The rows to read: for each column, a label or a list of labels.

    Returns:
        A labelled array with no draws, which any model takes as an input.

    Example:
        >>> import pandas as pd
        >>> from epidraws.inputs import table_array
        >>> invented = pd.DataFrame(
        ...     {
        ...         "year": [2014, 2014, 2015, 2015],
        ...         "sex": ["F", "M", "F", "M"],
        ...         "people": [5100, 4900, 5150, 4980],
        ...     }
        ... )
        >>> people = table_array(invented, "people", by="sex", where={"year": 2014})
        >>> people.to_series().to_dict()
        {'female': 5100.0, 'male': 4900.0}
    """
    rows = read_table(table, where=where)
    columns = as_name_list(by)
    factors = [rows.factor(column) for column in columns]
    shape = tuple(len(factor.levels) for factor in factors)
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"{rows.name}: the columns {columns} have too many combinations.")

    # Where each row goes in the flattened array, whose last dimension varies fastest.
    cell_of_row = np.zeros(len(rows), dtype=int)
    for factor in factors:
        cell_of_row = cell_of_row * len(factor.levels) + factor.codes
    _refuse_repeated_cells(rows, cell_of_row, value, columns)
    grid = np.full(shape, np.nan)
    grid.flat[cell_of_row] = rows.numbers(value)
    _refuse_empty_cells(rows, grid, factors)
    return Draws(grid, coords=[(factor.name, factor.levels) for factor in factors], name=value)


def _refuse_repeated_cells(
    rows: Table, cell_of_row: np.ndarray, value_column: str, label_columns: list[str]
) -> None:
    _, first_rows = np.unique(cell_of_row, return_index=True)
    is_first_in_cell = np.zeros(len(rows), dtype=bool)
    is_first_in_cell[first_rows] = True
    rows.require(
        is_first_in_cell,
        value_column,
        f"is a second value for the same {' and '.join(label_columns) or 'input'}. Add a column to "
        "`by`, or choose rows with `where`",
    )


def _refuse_empty_cells(rows: Table, grid: np.ndarray, factors: Sequence[Factor]) -> None:
    if np.isnan(grid).any():
        first_empty = np.argwhere(np.isnan(grid))[0]
        labels = ", ".join(
            f"{factor.name} {factor.levels[code]}"
            for factor, code in zip(factors, first_empty, strict=True)
        )
        raise InputError(f"{rows.name} has no row for {labels}.")
