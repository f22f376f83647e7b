"""Whom each row is for, in the tables of diseases and of relative risks."""

import re
from collections.abc import Iterator

import numpy as np

from epidraws.core.labels import label_key
from epidraws.data.table import Table
from epidraws.project.population.grids import OPEN_BAND, SEXES

# The labels of a row that is for both sexes, or for all ages.
_EVERYONE = ("", "all", "both")
_NAMES_SEX = re.compile("(?i)sex|gender")


def row_labels(table: Table, column: str, default: str | None = None) -> np.ndarray:
    """Each row's label, as text. A `default` stands for blank cells, and for an absent column."""
    if default is not None and column not in table:
        return np.full(len(table), default)
    factor = table.factor(column, missing=default)
    labels: np.ndarray = np.array([str(level) for level in factor.levels])[factor.codes]
    return labels


def row_age_bands(table: Table) -> np.ndarray:
    """Each row's band of ages, which is every age where it gives none."""
    column = "age" if "age" in table else "age_group"
    # A table with no such column is refused, since it may have one by another name.
    table.column(column)
    bands = row_labels(table, column, default="")
    return np.where(np.isin(np.char.lower(bands), _EVERYONE), OPEN_BAND, bands)


def rows_by_sex(table: Table, is_wanted: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The position of each sex that has any of the wanted rows, with a mask of those rows."""
    column = next(filter(_NAMES_SEX.search, table.columns), "sex")
    sexes = np.array([label_key(label, "sex") for label in row_labels(table, column, default="")])
    if column in table:
        table.require(np.isin(sexes, [*SEXES, *_EVERYONE]), column, "is not female, male or all")
    for position, sex in enumerate(SEXES):
        rows = is_wanted & np.isin(sexes, [sex, *_EVERYONE])
        if rows.any():
            yield position, rows
