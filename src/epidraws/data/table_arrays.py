"""A column of a table as a labelled array."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.distributions.sampling import DEFAULT_DRAWS
from epidraws.core.draws import MAX_DRAWS, chosen_seed
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.measures import PROBABILITY, RATE, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import InputError, require_choice, require_whole_number, warn
from epidraws.data.events import is_suppression
from epidraws.data.factors import Factor
from epidraws.data.grids import Grid
from epidraws.data.intervals import FAMILIES, DrawingPlan, draw_rows
from epidraws.data.layout import EstimateColumns
from epidraws.data.publishers import gbd
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table

Family: TypeAlias = Literal["gamma", "beta", "lognormal", "normal"]


@explains_bad_arguments
def table_array(
    table: TableLike,
    value: str | None = None,
    by: str | Sequence[str] = (),
    *,
    where: Mapping[str, Any] | None = None,
    distribution: Family | None = None,
    lower: str | None = None,
    upper: str | None = None,
    se: str | None = None,
    correlation: float | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int | None = None,
) -> xr.DataArray:
    """One column of a table as an input, with a dimension for each column in `by`.

    Each combination of labels must have exactly one row. With `distribution`, each row's estimate
    and its uncertainty become draws, whose mean is the estimate.

    Args:
        table: A path or a data frame.
        value: The column of numbers, which are taken as they stand. For GBD, CDC WONDER, SEER*Stat
            and the WHO, leave it out: the publisher's estimate and interval are then found, and a
            rate per 100,000 becomes a rate for one person.
        by: The column or columns of labels that the numbers vary by.
        where: The rows to read: for each column, a label or a list of labels.
        distribution: "gamma" for rates and costs, "beta" for proportions, "lognormal" or "normal".
        lower, upper: The columns of the 95% interval.
        se: In their place, the column of standard errors.
        correlation: Between the rows' errors, from 0 to 1. By default it is 0, as for counts of
            different people; but 1 for GBD, whose estimates all come from one model, and whose
            errors would otherwise cancel in any sum over ages.
        draws: How many to give.
        seed: The same seed gives the same draws.

    Returns:
        A labelled array, which any model takes as an input. It has the dimension `draw` if a
        distribution is named.

    Example:
        >>> import pandas as pd
        >>> from epidraws.inputs import table_array
        >>> invented = pd.DataFrame(
        ...     {
        ...         "year": [2014, 2014, 2015, 2015],
        ...         "sex": ["F", "M", "F", "M"],
        ...         "cost": [5100, 4900, 5150, 4980],
        ...         "error": [200, 200, 250, 250],
        ...     }
        ... )
        >>> cost = table_array(invented, "cost", by="sex", where={"year": 2014})
        >>> cost.to_series().to_dict()
        {'female': 5100.0, 'male': 4900.0}
        >>> table_array(invented, "cost", ["year", "sex"], distribution="gamma", se="error").dims
        ('draw', 'year', 'sex')
    """
    require_choice("distribution", distribution, [*FAMILIES, None])
    if distribution is None and (lower or upper or se or correlation is not None):
        raise InputError("To draw from an interval, name a distribution, such as 'gamma'.")
    rows = read_table(table, where=where)
    columns, measure = _columns_and_measure(rows, value)
    grid = Grid.of(rows, [_factor(rows, column) for column in as_name_list(by)], columns.value)
    if rows.layout.suppressed:
        is_shown = [not is_suppression(cell) for cell in rows.column(columns.value)]
        fault = "is withheld. Choose other rows with where, or fit the counts with Incidence"
        rows.require(is_shown, columns.value, fault)
    estimates = rows.numbers(columns.value) / (columns.per or 1)
    grid.require_full(rows)
    if distribution is None:
        return with_measure(grid.labelled(grid.filled(estimates)).rename(columns.value), measure)

    if lower or upper or se:
        columns = columns._replace(lower=lower or "", upper=upper or "", se=se or "")
    has_one_limit = bool(columns.lower) != bool(columns.upper)
    if has_one_limit or not (columns.lower or columns.se) or (se and lower):
        raise InputError(f"{rows.name}: name the columns lower and upper, or else se.")
    plan = _plan(rows, distribution, correlation, draws, seed)
    drawn, marks = draw_rows(rows, columns, _order_by_label(grid), plan)
    array = grid.labelled(grid.filled(drawn)).rename(columns.value)
    return with_measure(array.assign_attrs(marks), measure)


def _factor(table: Table, column: str) -> Factor:
    """A column's labels. A publisher's age such as "Late Neonatal" is written as a band."""
    factor = table.factor(column)
    bands = table.layout.age_bands
    if not any(str(level).casefold() in bands for level in factor.levels):
        return factor
    labels = [str(bands.get(str(level).casefold(), level)) for level in factor.levels]
    return Factor.of(column, labels, factor.codes)


def _columns_and_measure(table: Table, value: str | None) -> tuple[EstimateColumns, Measure]:
    """The columns to read, with what they are to be divided by, and what they then measure."""
    published = table.layout.estimate
    if value is None and published is None:
        raise InputError(f"{table.name} is in no publisher's layout. Name its column in value.")
    if published is None or (value and table.heading(value) != published.value):
        return EstimateColumns(value or ""), UNKNOWN_MEASURE
    measure = Measure(RATE, stated=True) if published.per else UNKNOWN_MEASURE
    if table.layout.publisher == gbd.PUBLISHER and published.per:
        is_rate = table.factor("metric").is_level("Rate")
        metrics = table.factor("metric").levels
        if value is None and (
            unknown := [name for name in metrics if str(name).casefold() not in gbd.METRICS]
        ):
            raise InputError(
                f"{table.name}: the unit of the metric {unknown[0]!r} is not known. Download the "
                "results in English; or give value='val' for the numbers as they stand."
            )
        is_prevalence = table.factor("measure").is_level("Prevalence")
        if value is None and is_rate.any() and not is_rate.all():
            raise InputError(f"{table.name} has rates among other metrics. Choose one with where.")
        if not is_rate.any():
            published, measure = published._replace(per=None), UNKNOWN_MEASURE
        elif is_prevalence.any():
            measure = Measure(PROBABILITY) if is_prevalence.all() else UNKNOWN_MEASURE
    if value is None:
        return published, measure
    if published.per:
        warn(
            f"{table.name}: {value!r} is a rate per {published.per:,.0f}, and is taken as it "
            "stands. Leave out value to have it for one person."
        )
    return published._replace(value=value, per=None), UNKNOWN_MEASURE


def _plan(
    table: Table, distribution: str, correlation: float | None, draws: int, seed: int | None
) -> DrawingPlan:
    if correlation is None:
        correlation = 1.0 if table.layout.publisher == gbd.PUBLISHER else 0.0
    if not (isinstance(correlation, Real) and 0 <= correlation <= 1):
        raise InputError(f"correlation must be from 0 to 1, not {correlation!r}.")
    require_whole_number("draws", draws, 1, MAX_DRAWS)
    return DrawingPlan(distribution, correlation, int(chosen_seed(seed)), int(draws))


def _order_by_label(grid: Grid) -> np.ndarray:
    """The rows' positions, sorted by their labels."""
    labels = [np.char.lower(factor.by_row().astype(str)) for factor in grid.factors]
    return np.lexsort(labels) if labels else np.zeros(1, dtype=int)
