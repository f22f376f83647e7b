"""The cells of one column as numbers. Each distinct cell is parsed once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.labels import clean_text
from epidraws.data.cells import (
    allows_points_between_thousands,
    cell_number,
    is_missing,
    plain_numbers,
)
from epidraws.data.decimal_marks import find_decimal_mark
from epidraws.data.numbers import is_number, reads_either_way


class DistinctCells(NamedTuple):
    """A column's distinct cells.

    Attributes:
        require: Given whether each of these cells is valid, and the fault of one that is not, it
            refuses the first row that has such a cell.
    """

    cells: list[object]
    require: Callable[[np.ndarray, str], None]


class DecimalEvidence(NamedTuple):
    """What shows a column's decimal mark: the user's word, the delimiter and the other columns."""

    stated: str | None
    delimiter: str
    top_of_table: pd.DataFrame


def parse_durations(
    distinct: DistinctCells, in_years: Callable[[object], float | None]
) -> np.ndarray:
    """Each cell's years, as `in_years` reads them, or NaN where it is missing."""
    years = [np.nan if is_missing(cell) else in_years(cell) for cell in distinct.cells]
    is_duration = np.array([length is not None for length in years])
    distinct.require(is_duration, "is not a duration, as other cells are")
    return np.array(years, dtype=float)


def parse_numbers(distinct: DistinctCells, evidence: DecimalEvidence, whole: bool) -> np.ndarray:
    """Each cell's number, or NaN where it is missing. `whole` says that they should be whole."""
    plain = _parse_plain(distinct.cells, evidence)
    return _parse_formatted(distinct, evidence, whole) if plain is None else plain


def _parse_plain(cells: Sequence[object], evidence: DecimalEvidence) -> np.ndarray | None:
    """The cells as Python reads them, or None if it cannot, or if it might misread a point."""
    if evidence.stated == "," or evidence.delimiter == ";":
        return None
    if evidence.stated is None and all(map(allows_points_between_thousands, cells)):
        return None
    return plain_numbers(cells)


def _parse_formatted(distinct: DistinctCells, evidence: DecimalEvidence, whole: bool) -> np.ndarray:
    """Cells that may have decimal commas, thousands separators, percent signs, yes or no."""
    texts = [clean_text(cell) if isinstance(cell, str) else "" for cell in distinct.cells]
    decimal = evidence.stated or find_decimal_mark(
        texts, evidence.top_of_table, evidence.delimiter, whole
    )
    if decimal is None:
        distinct.require(
            np.array([not reads_either_way(text) for text in texts]),
            "could hold a decimal mark or a thousands separator. Set the option decimal to '.' "
            "or ','",
        )
    assert decimal is not None, "The mark is open only if some cell reads either way."
    parsed = [cell_number(cell, decimal) for cell in distinct.cells]
    is_read = np.array([number is not None for number in parsed])
    if not is_read.all():
        distinct.require(is_read | np.array([*map(is_number, texts)]), "is not a number")
        distinct.require(is_read, f"is not a number (with {decimal!r} as the decimal mark)")
    numbers = np.array(parsed, dtype=float)
    is_percentage = np.array([text.endswith("%") for text in texts])
    if is_percentage.any():
        # Zero and a missing value need no sign, and nor does a cell that is not text.
        needs_sign = (np.abs(numbers) > 0) & (np.array(texts) != "")
        distinct.require(
            is_percentage | ~needs_sign,
            "has no percent sign, while other cells of the column have one",
        )
    return numbers
