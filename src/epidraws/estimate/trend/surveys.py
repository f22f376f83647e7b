"""Surveys as shares with an effective size, whether a table gives counts, sizes or standard errors.

The effective size is that of a simple random sample which would be as precise as the survey.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError, warn
from epidraws.data.table import Table

# Printed shares are rounded, so their sum may miss its total by one percentage point.
_ROUNDING = 0.0101
# Counts that all sum to within this of 100 are taken to be percentages.
_NEAR_100 = 3
_IMPLAUSIBLE_SIZE = 1_000_000


@dataclass(frozen=True)
class SurveyColumns:
    """Where a table holds its surveys. A fit records this, to read new surveys the same way.

    Attributes:
        categories: The column of each category, by the name that results show.
        year: The column of years.
        total: The column of sample sizes, if there is one.
        se: The column of each category's standard errors, if there are any.
        design_effect: What the sizes are divided by.
    """

    categories: dict[str, str]
    year: str
    total: str | None
    se: list[str]
    design_effect: float


@dataclass(frozen=True)
class Surveys:
    """The surveys of a table, one for each row.

    Attributes:
        group_of: The position of each survey's group.
        year: Each survey's year.
        size: Each survey's effective size.
        share: The shares, as (survey, category). Each row sums to 1.
    """

    group_of: np.ndarray
    year: np.ndarray
    size: np.ndarray
    share: np.ndarray

    def __len__(self) -> int:
        return len(self.size)

    @property
    def counts(self) -> np.ndarray:
        """The effective counts, as (survey, category). They need not be whole."""
        counts: np.ndarray = self.share * self.size[:, None]
        return counts

    def as_dataset(self) -> xr.Dataset:
        """The surveys as a fit keeps them, in its group `observed_data`."""
        return xr.Dataset(
            {
                "group_of": ("survey", self.group_of),
                "year": ("survey", self.year),
                "size": ("survey", self.size),
                "share": (("survey", "category"), self.share),
            }
        )

    @classmethod
    def from_dataset(cls, observed: xr.Dataset) -> Self:
        """The surveys that `as_dataset` was given."""
        return cls(
            group_of=observed["group_of"].values,
            year=observed["year"].values,
            size=observed["size"].values,
            share=observed["share"].values,
        )


def read_shares(table: Table, columns: SurveyColumns) -> tuple[np.ndarray, np.ndarray]:
    """The shares, as (survey, category), and each survey's effective size."""
    categories = list(columns.categories.values())
    holds_counts = not (columns.total or columns.se)
    amounts = np.column_stack([table.amounts(column, whole=holds_counts) for column in categories])
    row_sums = amounts.sum(axis=1)
    if holds_counts:
        _require_counts(table, row_sums, categories[0])
        return amounts / row_sums[:, None], row_sums / columns.design_effect

    full_share = _full_share(table, row_sums, categories[0])
    shares = amounts / row_sums[:, None]
    if columns.total:
        size = table.amounts(columns.total)
        table.require(size > 0, columns.total, "is zero")
    else:
        size = _size_from_standard_errors(table, columns.se, shares, full_share)
    return shares, size / columns.design_effect


def _require_counts(table: Table, row_sums: np.ndarray, first_column: str) -> None:
    """Refuse an empty survey, and whole percentages, which would pass for surveys of 100."""
    table.require(row_sums > 0, first_column, "is in a row with nobody in it")
    if (np.abs(row_sums - 100) <= _NEAR_100).all():
        raise InputError(
            f"{table.name} seems to hold percentages. Give total or se with them; or, if they "
            "are counts, their sum as total."
        )


def _full_share(table: Table, row_sums: np.ndarray, first_column: str) -> int:
    """100 if the table holds percentages, and otherwise 1. A row with another sum is refused."""
    full_share = 100 if np.median(row_sums) > 10 else 1
    is_wrong = np.abs(row_sums / full_share - 1) > _ROUNDING
    if is_wrong.any():
        fault = f"is in a row whose shares sum to {row_sums[is_wrong][0]:.4g}, not {full_share}"
        table.require(~is_wrong, first_column, fault)
    return full_share


def _size_from_standard_errors(
    table: Table, se_columns: list[str], shares: np.ndarray, full_share: int
) -> np.ndarray:
    """Each survey's sum(p (1 - p)) / sum(se^2), since a share's variance is p (1 - p) / size."""
    variance = sum((table.amounts(column) / full_share) ** 2 for column in se_columns)
    has_spread = (variance > 0) & (shares.max(axis=1) < 1)
    table.require(has_spread, se_columns[0], "is in a row with no spread")
    size: np.ndarray = (shares * (1 - shares)).sum(axis=1) / variance
    table.require(size >= 1, se_columns[0], "is too large. Is it in the same unit as the shares?")
    if full_share == 100 and size.min() > _IMPLAUSIBLE_SIZE:
        warn(
            f"{table.name}: the errors imply surveys of {size.min():,.0f} or more. Are they "
            "percentages, as the shares are?"
        )
    return size
