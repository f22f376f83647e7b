"""Columns of a table as labelled arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidraws.data.bands import Band, parse_bands
from epidraws.data.limits import MAX_CELLS
from epidraws.data.reader import TableLike, read_table
from epidraws.errors import InputError


def names(columns: str | Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns or ())


def table_array(
    table: TableLike,
    value: str,
    by: str | Sequence[str] = (),
    *,
    where: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """One column of a table as an input, with a dimension for each column in `by`.

    Each combination of labels must have exactly one row; `where` chooses rows by label.

    Example:
        table_array("population.csv", "people", by=["sex", "age"], where={"year": 2014})
    """
    rows = read_table(table).where(where or {})
    factors = [rows.factor(column) for column in names(by)]
    shape = tuple(len(factor.levels) for factor in factors)
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"{rows.name}: the columns {names(by)} have too many combinations.")
    cell = np.zeros(len(rows), dtype=int)
    for factor in factors:
        cell = cell * len(factor.levels) + factor.codes
    first = np.zeros(len(rows), dtype=bool)
    first[np.unique(cell, return_index=True)[1]] = True
    rows.require(
        first,
        value,
        f"is a second value for the same {' and '.join(names(by)) or 'input'}. Add a column to "
        "`by`, or choose rows with `where`",
    )
    values = np.full(shape, np.nan)
    values.flat[cell] = rows.numbers(value)
    if np.isnan(values).any():
        gap = np.argwhere(np.isnan(values))[0]
        labels = ", ".join(f"{f.name} {f.levels[i]}" for f, i in zip(factors, gap, strict=True))
        raise InputError(f"{rows.name} has no row for {labels}.")
    return xr.DataArray(values, coords=[(f.name, f.levels) for f in factors], name=value)


def life_table(
    table: TableLike,
    *,
    rate: str | None = None,
    probability: str | None = None,
    age: str = "age",
    by: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Yearly death rates by age, from a life table's rates (mx) or probabilities (qx).

    A probability covers its whole age band, as in an abridged table, and becomes the constant
    rate -log(1 - qx) / width. Multiply the result by a hazard ratio for a state's mortality.
    """
    column = rate or probability
    if column is None or (rate and probability):
        raise InputError("Name one column of the life table: rate (mx) or probability (qx).")
    rows = read_table(table).where(where or {})
    given = rows.amounts(column)
    if probability:
        rows.require(
            given < 1, column, "is not a probability below 1. For a closing band, use its rate (mx)"
        )
    else:
        rows.require(given < 10, column, "is too high for a yearly rate. Is it per 1,000?")
    values = table_array(rows, column, [*names(by), age]).rename({age: "age"})
    bands: list[Band] = parse_bands(values["age"].values, f"{rows.name}, column {age!r}")
    if probability:
        widths = [band.high - band.low if band.high < np.inf else 1 for band in bands]
        values = values.copy(data=-np.log1p(-values.values) / widths)
    return values.rename("mortality")
