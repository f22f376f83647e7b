"""Life tables, as yearly death rates by age."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.bands import Band, parse_bands
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.point_of_use import warn_of_high_death_rates
from epidraws.core.errors import InputError
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table_arrays import table_array

# No age has this many deaths a person-year, so the table must be per some number of people.
_IMPOSSIBLE_DEATH_RATE = 10
_PER_REMEDY = "If it is per 1,000, give per=1000. To confirm it as it is, give per=1."
_NOT_A_RATE = "is too high for a yearly rate. Is it per 1,000? Then give per=1000"
_NOT_A_PROBABILITY = (
    "is not a probability below 1. For a closing band, use its rate (mx); for a table per 1,000, "
    "give per=1000"
)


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
    rate -log(1 - qx) / width. That of an open band, such as "85+", is taken to be for one year.
    Multiply the result by a hazard ratio for a state's mortality.

    Args:
        table: A path or a data frame.
        rate, probability: The column of one or the other.
        per: The column is per this many people, such as 1000. If it is not given, the column is
            taken to be for one person, and a rate that is too high for its age is questioned.
        age: The column of ages or bands.
        by: Further columns, such as "sex", that the rates vary by.
        where: The rows to read: for each column, a label or a list of labels.

    Returns:
        Deaths a person-year, with a dimension for each column in `by` and then `age`. A Markov
        model takes it as its `mortality`.

    Example:
        >>> import pandas as pd
        >>> from epidraws.inputs import life_table
        >>> invented = pd.DataFrame({"age": ["60-64", "65-69"], "qx": [0.05, 0.08]})
        >>> mortality = life_table(invented, probability="qx")
        >>> mortality.to_series().round(4).to_dict()
        {'60-64': 0.0103, '65-69': 0.0167}
    """
    column = rate or probability
    if column is None or (rate and probability):
        raise InputError("Name one column of the life table: rate (mx) or probability (qx).")
    if per is not None and not (isinstance(per, Real) and 0 < per < np.inf):
        raise InputError(f"per must be a positive number, such as 1000, not {per!r}.")
    people = per or 1
    rows = read_table(table, where=where)
    per_person = rows.amounts(column) / people
    if probability:
        rows.require(per_person < 1, column, _NOT_A_PROBABILITY)
    else:
        rows.require(per_person < _IMPOSSIBLE_DEATH_RATE, column, _NOT_A_RATE)

    by_age = table_array(rows, column, [*as_name_list(by), age]).rename({age: "age"}) / people
    bands = parse_bands(by_age["age"].values, f"{rows.name}, column {age!r}")
    death_rates = _rates_from_probabilities(by_age, bands) if probability else by_age
    if per is None:
        warn_of_high_death_rates(
            death_rates, f"{rows.name}, column {column!r},", remedy=_PER_REMEDY
        )
    return with_measure(death_rates.rename("mortality"), Measure(RATE, stated=True))


def _rates_from_probabilities(qx: xr.DataArray, bands: Sequence[Band]) -> xr.DataArray:
    """The constant rates that give these chances of dying within each band, as (..., age)."""
    years_in_band = [band.high - band.low if band.high < np.inf else 1 for band in bands]
    return qx.copy(data=-np.log1p(-qx.values) / years_in_band)
