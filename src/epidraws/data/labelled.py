"""Columns of a table as labelled arrays."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.bands import Band, parse_bands
from epidraws.core.draws.array import Draws, with_measure
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.uses import question_death_rates
from epidraws.core.errors import InputError
from epidraws.data.limits import MAX_CELLS
from epidraws.data.reader import TableLike, read_table

_PER_REMEDY = "If it is per 1,000, give per=1000. To confirm it as it is, give per=1."


@explains_bad_arguments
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
    factors = [rows.factor(column) for column in as_name_list(by)]
    shape = tuple(len(factor.levels) for factor in factors)
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"{rows.name}: the columns {as_name_list(by)} have too many combinations.")
    cell = np.zeros(len(rows), dtype=int)
    for factor in factors:
        cell = cell * len(factor.levels) + factor.codes
    first = np.zeros(len(rows), dtype=bool)
    first[np.unique(cell, return_index=True)[1]] = True
    rows.require(
        first,
        value,
        f"is a second value for the same {' and '.join(as_name_list(by)) or 'input'}. Add a column to "
        "`by`, or choose rows with `where`",
    )
    values = np.full(shape, np.nan)
    values.flat[cell] = rows.numbers(value)
    if np.isnan(values).any():
        gap = np.argwhere(np.isnan(values))[0]
        labels = ", ".join(f"{f.name} {f.levels[i]}" for f, i in zip(factors, gap, strict=True))
        raise InputError(f"{rows.name} has no row for {labels}.")
    return Draws(values, coords=[(f.name, f.levels) for f in factors], name=value)


@explains_bad_arguments
def life_table(
    table: TableLike,
    *,
    rate: str | None = None,
    probability: str | None = None,
    per: float | None = None,
    age: str = "age",
    by: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Yearly death rates by age, from a life table's rates (mx) or probabilities (qx).

    A probability covers its whole age band, as in an abridged table, and becomes the constant
    rate -log(1 - qx) / width. Multiply the result by a hazard ratio for a state's mortality.

    Args:
        table: A path or a data frame.
        rate, probability: The column of one or the other.
        per: The column is per this many people, such as 1000. If it is not given, the column is
            taken to be for one person, and a rate that is too high for its age is questioned.
        age: The column of ages or bands.
        by: Further columns, such as "sex", that the rates vary by.
        where: The rows to read, by their labels.
    """
    column = rate or probability
    if column is None or (rate and probability):
        raise InputError("Name one column of the life table: rate (mx) or probability (qx).")
    if per is not None and not (isinstance(per, Real) and 0 < per < np.inf):
        raise InputError(f"per must be a positive number, such as 1000, not {per!r}.")
    rows = read_table(table).where(where or {})
    given = rows.amounts(column) / (per or 1)
    if probability:
        rows.require(
            given < 1,
            column,
            "is not a probability below 1. For a closing band, use its rate (mx); for a table per "
            "1,000, give per=1000",
        )
    else:
        rows.require(
            given < 10, column, "is too high for a yearly rate. Is it per 1,000? Then give per=1000"
        )
    values = table_array(rows, column, [*as_name_list(by), age]).rename({age: "age"}) / (per or 1)
    bands: list[Band] = parse_bands(values["age"].values, f"{rows.name}, column {age!r}")
    if probability:
        widths = [band.high - band.low if band.high < np.inf else 1 for band in bands]
        values = values.copy(data=-np.log1p(-values.values) / widths)
    if per is None:
        question_death_rates(values, f"{rows.name}, column {column!r},", remedy=_PER_REMEDY)
    return with_measure(values.rename("mortality"), Measure(RATE, stated=True))
