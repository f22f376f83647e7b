"""What the publishers of counts with their populations have in common."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from epidraws.core.bands import is_age_name
from epidraws.core.errors import InputError
from epidraws.core.labels import is_sex_name, is_year_name
from epidraws.data.cells import cell_number, cell_text
from epidraws.data.numbers import proven_decimal_marks
from epidraws.data.table import Table

USUAL_PER = 100_000.0


def first_column(table: Table, *names: str) -> str:
    """The heading of the first of these columns that the table has, or ""."""
    return next((table.heading(name) for name in names if name in table), "")


def plain_names(strata: Iterable[str]) -> dict[str, str]:
    """The columns that "age", "sex" and "year" are to find."""
    meanings = {"age": is_age_name, "sex": is_sex_name, "year": is_year_name}
    return {name: column for column in strata for name in meanings if meanings[name](column)}


def numbers_where_any(table: Table, column: str) -> np.ndarray:
    """A column's numbers, with NaN for a word such as "Not Applicable"."""
    with suppress(InputError):
        return table.numbers(column, missing=True)
    codes, cells = pd.factorize(table.column(column), use_na_sentinel=False)
    texts = [cell_text(cell) for cell in cells]
    # The numbers are only compared, so custom will do where the cells leave the mark open.
    marks = proven_decimal_marks(texts)
    customary = "," if table.delimiter == ";" else "."
    decimal = table.decimal or (marks.pop() if len(marks) == 1 else customary)
    numbers = np.array([cell_number(cell, decimal) for cell in cells], dtype=float)
    return np.asarray(np.where(np.isinf(numbers), np.nan, numbers)[codes])


def rates_per(table: Table, rate: str, count: str, population: str) -> float:
    """The power of ten that the rates are per, from their counts and populations, or as usual."""
    if not population:
        return USUAL_PER
    rates, events, people = (numbers_where_any(table, name) for name in (rate, count, population))
    is_telling = (rates > 0) & (events > 0) & (people > 0)
    if not is_telling.any():
        return USUAL_PER
    scales = (
        np.log10(rates[is_telling]) + np.log10(people[is_telling]) - np.log10(events[is_telling])
    )
    return float(10.0 ** np.clip(np.round(np.median(scales)), 0, 9))


def without_unpopulated(table: Table) -> Table:
    """The table with its rows that have no population set aside, unless none has any."""
    layout = table.layout
    if not layout.population:
        return table
    has_people = numbers_where_any(table, layout.population) > 0
    if not has_people.any():
        return table
    is_counted = ~has_people
    if layout.blank_means_all:  # The totals of such rows have no population either.
        for column in layout.strata:
            is_counted &= (table.column(column).map(cell_text) != "").to_numpy()
    events = np.nansum(numbers_where_any(table, layout.count)[is_counted])
    reason = f"no population, and so no rate ({layout.count} {events:,.0f})"
    return table.without(~has_people, reason)
