"""The user's `smooth` argument, and the value of each of its columns in each piece of follow-up."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band, is_age_name
from epidraws.core.errors import InputError, quoted_list
from epidraws.data.follow_up import FollowUp, Placement
from epidraws.data.table import Table
from epidraws.estimate.incidence.smooths import Margin, Smooths, middle_of
from epidraws.estimate.incidence.time_scales import placed_by_column

# By the number of columns in the term: the B-splines along each, and the most values that it keeps.
# A column with more is rounded to as many even steps, so that the splines are worked out for few.
_SPLINES = {1: 20, 2: 10}
_MOST_VALUES = {1: 1000, 2: 150}
_FEWEST_VALUES = 3
# Rates are reported at every whole number if there are no more than this, or else at round steps.
_MOST_WHOLE_NUMBERS = 130
_ROUND_STEPS = 20


class SmoothData(NamedTuple):
    """The terms; each column's value by piece; and what a fit says of how they were read."""

    smooths: Smooths
    values: dict[str, np.ndarray]
    remarks: list[str]


class _Column(NamedTuple):
    """A column's value by piece, the range that those cover, and any remark on it."""

    values: np.ndarray
    low: float
    high: float
    remark: str = ""


def smooth_terms(table: Table, stated: Sequence[str]) -> list[list[str]]:
    """The one or two columns of each term, from names such as "age" and "age:year"."""
    terms = [
        [name] if name in table else [column.strip() for column in name.split(":")]
        for name in stated
    ]
    columns = [column for term in terms for column in term]
    if any(len(term) > 2 for term in terms):
        raise InputError("A smooth term has one column, or two for a surface, as in 'age:year'.")
    if repeated := {column for column in columns if columns.count(column) > 1}:
        raise InputError(
            f"smooth names {quoted_list(repeated)} twice. A surface has both its columns' own "
            "curves in it already."
        )
    return terms


def read_smooths(
    rows: FollowUp,
    terms: Sequence[Sequence[str]],
    attained: Mapping[str, Placement],
    reference: Mapping[str, float | str],
) -> SmoothData:
    """The terms over the range of their columns.

    Args:
        rows: The follow-up.
        terms: The columns of each term.
        attained: For a name that means attained age or calendar time, where the pieces lie.
        reference: Any reference values that the user gave. By default, the mean over follow-up.
    """
    margins: list[Margin] = []
    remarks: list[str] = []
    positions, values = [], {}
    for term in terms:
        positions.append(list(range(len(margins), len(margins) + len(term))))
        for name in term:
            column = _from_bands(name, attained[name]) if name in attained else _read(rows, name)
            distinct = len(np.unique(column.values))
            if distinct < _FEWEST_VALUES:
                raise InputError(
                    f"The smooth term {name!r} has only {distinct} different values, which cannot "
                    "show a curve. Put it in by or in covariates."
                )
            is_crowded = distinct > _MOST_VALUES[len(term)]
            values[name] = (
                _rounded(column, _MOST_VALUES[len(term)]) if is_crowded else column.values
            )
            centre = reference.get(name, np.average(column.values, weights=rows.piece_time))
            if not isinstance(centre, Real) or not column.low <= float(centre) <= column.high:
                raise InputError(
                    f"The reference of {name!r} must be a number within its range, "
                    f"{column.low:g} to {column.high:g}."
                )
            margins.append(
                Margin(
                    column=name,
                    low=column.low,
                    high=column.high,
                    splines=_SPLINES[len(term)],
                    reference=float(centre),
                    reported_at=_reported_values(name, column),
                )
            )
            remarks += filter(None, [column.remark])
    return SmoothData(Smooths(margins=margins, terms=positions), values, remarks)


def _read(rows: FollowUp, name: str) -> _Column:
    """From a column of the table, which holds numbers or bands."""
    table = rows.table
    try:
        numbers = table.numbers(name)
    except InputError as not_numbers:
        try:
            placement = placed_by_column(table, name)
        except InputError:
            if table.is_numeric(name):
                raise not_numbers from None
            raise
        return _from_bands(name, placement.take(rows.piece_row))
    return _Column(numbers[rows.piece_row], float(numbers.min()), float(numbers.max()))


def _from_bands(name: str, placement: Placement) -> _Column:
    """Each band is at its middle. An open one is taken to be as wide as the widest other."""
    widest = max((high - low for low, high in placement.bands if high < math.inf), default=1)
    closed = [Band(low, min(high, low + widest)) for low, high in placement.bands]
    middles = np.array([middle_of(band) if band.high > band.low else band.low for band in closed])
    remark = ""
    if widest > 1:
        remark = f"Each band of {name!r} is placed at its middle."
    if math.isinf(max(placement.bands).high):
        remark += f" '{max(placement.bands)}' is placed at {middles.max():g}."
    low = min(min(closed).low, middles.min())
    high = max(max(closed).high - 1, middles.max())
    return _Column(middles[placement.band_of], float(low), float(high), remark.strip())


def _rounded(column: _Column, value_count: int) -> np.ndarray:
    step = (column.high - column.low) / (value_count - 1)
    return np.asarray(column.low + step * np.round((column.values - column.low) / step))


def _reported_values(name: str, column: _Column) -> list[float]:
    """Every whole number in the range, as for ages and years; or else round steps within it."""
    first, last = math.ceil(column.low), math.floor(column.high)
    counts_in_ones = is_age_name(name) or not (column.values % 1).any() or last - first >= 10
    if counts_in_ones and 0 < last - first < _MOST_WHOLE_NUMBERS:
        return list(range(first, last + 1))
    rough_step = (column.high - column.low) / _ROUND_STEPS
    power_of_ten = 10.0 ** math.floor(math.log10(rough_step))
    step = power_of_ten * next(size for size in (1, 2, 5, 10) if size * power_of_ten >= rough_step)
    multiples = range(math.ceil(column.low / step), math.floor(column.high / step) + 1)
    return [float(f"{multiple * step:.12g}") for multiple in multiples]
