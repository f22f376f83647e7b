"""The WHO's Global Health Observatory: a row for each value, or a column for each year and sex."""

import html
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from epidraws.core.labels import name_key, sex_of
from epidraws.data.cells import cell_text, decimal_places
from epidraws.data.files.contents import Page
from epidraws.data.layout import EstimateColumns, Layout
from epidraws.data.publishers.counts import first_column, numbers_where_any, plain_names
from epidraws.data.table import Table

PUBLISHER = "the WHO Global Health Observatory"
# The column that is added, with the fuller of the two that hold each value.
ESTIMATE = "estimate"
_HEADER_SEARCH_ROWS = 10
_NAME_OF_DIMENSION = {"sex": "sex", "age_group": "age"}


def recognise(table: Table) -> Table | None:
    """The table with the Observatory's layout, or None if it does not have its columns."""
    if "FactValueNumeric" in table and "Indicator" in table:
        aliases, numeric, shown = _dimensions_of_portal(table), "FactValueNumeric", "Value"
        limits = first_column(table, f"{numeric}Low"), first_column(table, f"{numeric}High")
    elif "GHO (DISPLAY)" in table and "Numeric" in table:
        # The Humanitarian Data Exchange's copies have a row of tags such as #date+year.
        is_tags = table.column("Numeric").astype(str).str.startswith("#", na=False).to_numpy(bool)
        table = table.without(is_tags, "tags for the columns", is_expected=True)
        aliases, numeric = _dimensions_of_export(table), "Numeric"
        shown = first_column(table, "Display Value", "Value")
        limits = first_column(table, "Low"), first_column(table, "High")
    else:
        return None
    if "age" in aliases:
        table = table.with_column(aliases["age"], _unescaped(table.column(aliases["age"])))
    layout = replace(
        table.layout,
        publisher=PUBLISHER,
        aliases=aliases,
        strata=tuple(aliases),
        estimate=EstimateColumns(ESTIMATE, *limits),
    )
    return replace(table.with_column(ESTIMATE, _fuller_of(table, numeric, shown)), layout=layout)


def _dimensions_of_portal(table: Table) -> dict[str, str]:
    """The column of each dimension. That of "Dim1" is named in the column "Dim1 type"."""
    names = {"indicator": "Indicator", "location": "Location", "year": "Period"}
    columns = {name: table.heading(column) for name, column in names.items() if column in table}
    for dimension in ("Dim1", "Dim2", "Dim3"):
        if dimension in table and f"{dimension} type" in table:
            kinds = {
                name_key(cell_text(cell)) for cell in table.column(f"{dimension} type").unique()
            }
            kinds.discard("")
            if kinds:
                name = (
                    _NAME_OF_DIMENSION.get(kinds.pop(), dimension) if len(kinds) == 1 else dimension
                )
                columns[name] = table.heading(dimension)
    return columns


def _dimensions_of_export(table: Table) -> dict[str, str]:
    """The column of each dimension, from names such as "SEX (DISPLAY)"."""
    plain = {"gho": "indicator", "agegroup": "age", "country": "location"}
    columns = {}
    for column in table.columns:
        if dimension := re.fullmatch(r"(\w+) \(display\)", column.casefold()):
            columns[plain.get(dimension[1], dimension[1])] = column
    return columns


def _unescaped(labels: pd.Series) -> pd.Series:
    """The Observatory writes "<1 year" as "&lt;1 year"."""
    return labels.map({cell: html.unescape(cell_text(cell)) for cell in labels.unique()})


def _fuller_of(table: Table, numeric: str, shown: str) -> np.ndarray:
    """Each value to the most digits. Some downloads round one column, and some the other."""
    values = table.numbers(numeric, missing=True)
    if shown not in table:
        return values
    as_shown = numbers_where_any(table, shown)
    places = decimal_places(values)
    agrees = np.abs(as_shown - values) <= 10.0**-places
    return np.where(agrees & (decimal_places(as_shown) > places), as_shown, values)


def years_side_by_side(page: Page, name: str) -> Table | None:
    """A table with years over a header of sexes, with its years stacked; or None."""
    top = page.grid.iloc[:_HEADER_SEARCH_ROWS].map(cell_text)
    filled_rows = np.flatnonzero((top != "").any(axis=1))
    for above, header in pairwise(filled_rows):
        names, years = top.iloc[header].to_numpy(), top.iloc[above].to_numpy()
        is_sex = np.array([bool(sex_of(text)) or name_key(text) == "both_sexes" for text in names])
        is_year = np.array([bool(re.fullmatch(r"\d{4}", text)) for text in years])
        if "indicator" in map(name_key, names) and is_sex.any() and (is_sex == is_year).all():
            return _stacked_by_year(page, name, int(header), names, np.where(is_year, years, ""))
    return None


def _stacked_by_year(
    page: Page, name: str, header: int, names: np.ndarray, years: np.ndarray
) -> Table | None:
    """`names` and `years` are by column, and a column of labels has no year."""
    if pd.MultiIndex.from_arrays([names, years])[names != ""].has_duplicates:
        return None
    body = page.grid.iloc[header + 1 :].set_axis(names, axis=1)
    body = body[(body != "").any(axis=1)]
    labels = body.loc[:, (years == "") & (names != "")].apply(_unescaped)
    distinct_years = pd.unique(years[years != ""])
    cells = pd.concat(
        pd.concat([labels.assign(year=year), body.loc[:, years == year]], axis=1)
        for year in distinct_years
    )
    strata = (*labels.columns, "year")
    aliases = plain_names(labels.columns)
    layout = Layout(header_row=header + 1, publisher=PUBLISHER, aliases=aliases, strata=strata)
    return Table(name, cells.reset_index(drop=True), cells.index.to_numpy() + 1, layout=layout)
