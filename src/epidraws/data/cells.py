"""Single cells as text or as numbers. A cell may be anything that a file or a frame can hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.labels import clean_text
from epidraws.data.numbers import MISSING, YES_NO, parse_number, reads_either_way

# The apostrophe that keeps a label from running as a formula is not part of the label.
_ESCAPED_FORMULA_STARTS = ("'=", "'+", "'-", "'@")
_MOST_DECIMALS = 15


def cell_text(cell: object) -> str:
    """A cell as the user would have typed it, or "" if it has no value."""
    if not isinstance(cell, str) and pd.isna(cell):
        return ""
    if isinstance(cell, pd.Interval) and cell.closed == "left":
        return f"[{cell.left:g},{cell.right:g})"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = clean_text(cell)
    return text[1:] if text.startswith(_ESCAPED_FORMULA_STARTS) else text


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or says that it has no value, as "NA" does."""
    return cell_text(cell).casefold() in MISSING


def cell_number(cell: object, decimal: str) -> float | None:
    """A cell's number: NaN if it is missing, 1 or 0 for yes or no, and None if it is other text."""
    if isinstance(cell, int | float | np.number | np.bool_):
        return float(cell)
    text = cell_text(cell)
    if text.casefold() in MISSING:
        return np.nan
    return YES_NO.get(text.casefold(), parse_number(text, decimal))


def plain_numbers(cells: Sequence[Any]) -> np.ndarray | None:
    """The quick route, for numbers as Python writes them. None if any cell is something else."""
    try:
        numbers = np.array(
            [float(cell or "nan") if isinstance(cell, str) else float(cell) for cell in cells]
        )
    except (TypeError, ValueError):
        return None
    # Python reads "15_19" as 1519, which no user means.
    has_underscore = any(isinstance(cell, str) and "_" in cell for cell in cells)
    return None if has_underscore else numbers


def decimal_places(numbers: np.ndarray) -> np.ndarray:
    """How many decimals each number needs, up to 15."""
    places = np.full(np.shape(numbers), _MOST_DECIMALS)
    for count in reversed(range(_MOST_DECIMALS)):
        places[np.isclose(np.round(numbers, count), numbers, rtol=1e-12, atol=0)] = count
    return places


def allows_points_between_thousands(cell: object) -> bool:
    """Whether a cell is text in which any point could separate thousands, as in "1.234"."""
    return isinstance(cell, str) and ("." not in cell or reads_either_way(cell))
