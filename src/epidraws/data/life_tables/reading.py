"""`life_table`, which reads the columns that the user names, or else recognises the layout."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.point_of_use import warn_of_high_death_rates
from epidraws.core.errors import InputError
from epidraws.data.grids import Grid
from epidraws.data.life_tables.ages import read_ages, split_choice, with_ages_as_bands
from epidraws.data.life_tables.rates import rates_from_probabilities
from epidraws.data.life_tables.recognised import IMPOSSIBLE_DEATH_RATE, NOT_A_RATE, recognised_rates
from epidraws.data.reader import TableLike, open_table, settled
from epidraws.data.table import Table

_PER_REMEDY = "If it is per 1,000, give per=1000. To confirm it as it is, give per=1."
_NOT_A_PROBABILITY = (
    "is not a probability below 1. For a closing band, use its rate (mx), or name no column; for a "
    "table per 1,000, give per=1000"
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

    Files of the Human Mortality Database, the ONS, the NCHS, the WHO and GBD need no further
    argument, and nor does any table with columns of ages and of mx or qx. Rates are then by sex
    and year too, where the file has them, and "Both sexes" is set aside beside each sex.

    A probability covers its whole age band, as in an abridged table, and becomes the constant
    rate -log(1 - qx) / width. In an open band such as "85+", a qx of 1 gives way to dx / Lx or
    1 / ex, and a lower one is taken to be for one year. Multiply the result by a hazard ratio for
    a state's mortality.

    Args:
        table: A path or a data frame.
        rate, probability: The column of one or the other, if the layout is not recognised. Only
            that column, `age` and `by` are then read.
        per: The column is per this many people, such as 1000. If it is not given, the column is
            taken to be for one person, and a rate that is too high for its age is questioned.
        age: The column of ages or bands.
        by: Further columns, such as "region", that the rates vary by.
        where: The rows to read: for each column, a label or a list of labels.

    Returns:
        Deaths a person-year, with a dimension for each column in `by` and then `age`. A Markov
        model takes it as its `mortality`.

        If no column was named, `attrs["recognised"]` says how the file was read. As a check, the
        coordinate `life_expectancy` has the years that these rates leave at each age, and
        `published_life_expectancy` has the file's own. A rate that the file lacks is NaN.

    Example:
        >>> import pandas as pd
        >>> from epidraws.inputs import life_table
        >>> invented = pd.DataFrame({"age": ["60-64", "65-69"], "qx": [0.05, 0.08]})
        >>> mortality = life_table(invented)
        >>> mortality.to_series().round(4).to_dict()
        {'60-64': 0.0103, '65-69': 0.0167}
        >>> print(mortality.attrs["recognised"])
        Rates are from qx, as -log(1 - qx) / width.
    """
    if rate and probability:
        raise InputError("Name one column of the life table: rate (mx) or probability (qx).")
    if per is not None and not (isinstance(per, Real) and 0 < per < np.inf):
        raise InputError(f"per must be a positive number, such as 1000, not {per!r}.")
    if column := rate or probability:
        of_others, of_ages = split_choice(where or {}, age)
        rows = with_ages_as_bands(open_table(table, where=of_others), age, bool(probability))
        rows = settled(rows.where(of_ages))
        death_rates = _named_rates(rows, column, bool(probability), per or 1, age, as_name_list(by))
        subject = f"{rows.name}, column {column!r},"
    else:
        rows = open_table(table)
        death_rates = recognised_rates(rows, per or 1, age, as_name_list(by), where or {})
        subject = f"The rate in {rows.name}"
    if per is None and (column or not rows.layout.publisher):
        warn_of_high_death_rates(death_rates, subject, remedy=_PER_REMEDY)
    return with_measure(death_rates.rename("mortality"), Measure(RATE, stated=True))


def _named_rates(
    table: Table, column: str, is_probability: bool, per: float, age: str, by: Sequence[str]
) -> xr.DataArray:
    """The rates from the column that the user named, as (by..., age)."""
    per_person = table.amounts(column) / per
    if is_probability:
        table.require(per_person < 1, column, _NOT_A_PROBABILITY)
    else:
        table.require(per_person < IMPOSSIBLE_DEATH_RATE, column, NOT_A_RATE)
    ages, bands = read_ages(table, age)
    grid = Grid.of(table, [*map(table.factor, by), ages], column)
    grid.require_full(table)
    by_age = grid.filled(per_person)
    return grid.labelled(rates_from_probabilities(by_age, bands) if is_probability else by_age)
