"""What both kinds of Excel file share: their cell formats, and text that stays text."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook

HEADING = {
    "bold": True,
    "font_color": "#FFFFFF",
    "bg_color": "#1F3864",
    "text_wrap": True,
    "valign": "vcenter",
}
_LONGEST_TEXT = 32_000
_SIGNIFICANT_DIGITS = 5


def new_workbook(path: Path, *, row_by_row: bool = False) -> Any:
    """With `row_by_row`, each sheet must be written from the top, and little is kept in memory."""
    return Workbook(path, {"constant_memory": row_by_row})


def as_text(label: object) -> str:
    """For `write_string`, which never makes a formula, but takes <r>...</r> for its own markup."""
    text = str(label)[:_LONGEST_TEXT]
    return f"{text} " if text.endswith("</r>") else text


def number_format(values: Iterable[object]) -> str:
    """Excel's code for about five significant digits of the largest, with thousands marked."""
    numbers = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(numbers, default=0.0)
    if largest < 1e-4 or (largest < 1000 and all(number % 1 == 0 for number in numbers)):
        return "General"
    decimals = max(0, _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest)))
    return "#,##0." + "0" * decimals if decimals else "#,##0"


class Formats:
    """A workbook's cell formats, each of which is made once."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._made: dict[tuple[tuple[str, Any], ...], Any] = {}

    def of(self, **properties: Any) -> Any:
        key = tuple(properties.items())
        if key not in self._made:
            self._made[key] = self._book.add_format(properties)
        return self._made[key]
