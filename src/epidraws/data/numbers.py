"""Numbers as people type them: decimal commas, thousands separators, percent signs."""

import re
from collections.abc import Iterable

YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "-", "–", "—"}

_CURRENCY_SIGN = re.compile(r"[$£€¥]")
# A space or an apostrophe that separates thousands, as in "1 234" and "1'234".
_GAP_IN_DIGITS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
# Such as "1,234", which is either a little over one or over a thousand.
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """What a number looks like with this decimal mark and this thousands separator."""
    # A group before the last may have two digits, as in India's 12,34,567.
    grouped_digits = rf"[1-9]\d{{0,2}}(?:\{thousands}\d{{2,3}})*\{thousands}\d{{3}}"
    with_whole_part = rf"(?:\d+|{grouped_digits})(?:\{decimal}\d*)?"
    fraction_alone = rf"\{decimal}\d+"
    exponent = r"(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{with_whole_part}|{fraction_alone}){exponent}", re.ASCII)


_NUMBER_WITH_DECIMAL_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _undecorated(cell: str) -> tuple[str, bool]:
    """The sign, digits and marks of a cell, and whether it is a percentage."""
    text = _GAP_IN_DIGITS.sub("", _CURRENCY_SIGN.sub("", cell)).replace("−", "-").strip()
    text = text.removeprefix("'")  # A spreadsheet's mark of a cell that is kept as text.
    text = re.sub(r"^\((.*)\)$", r"-\1", text)  # Accountants bracket a negative amount.
    is_percentage = text.endswith("%")
    text = re.sub(r"^-\s+", "-", text.removesuffix("%").strip())
    return text, is_percentage


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell whose decimal mark is "." or ",", or None if it holds no number."""
    text, is_percentage = _undecorated(cell)
    if not _NUMBER_WITH_DECIMAL_MARK[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    plain = text.replace(thousands, "").replace(",", ".")
    if not is_percentage:
        return float(plain)
    if "e" in plain.lower():
        return float(plain) / 100
    return float(plain + "e-2")  # Exact where dividing by 100 is not.


def is_number(cell: str) -> bool:
    """Whether a cell holds a number with either decimal mark."""
    return any(parse_number(cell, decimal) is not None for decimal in ".,")


def reads_either_way(cell: str) -> bool:
    """Whether a cell's one mark could be a decimal mark or a thousands separator."""
    text, _ = _undecorated(cell)
    return bool(_AMBIGUOUS_NUMBER.fullmatch(text))


def proven_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: "12,5" and "1.234.567" both prove a comma."""
    proven = set()
    for cell in cells:
        possible = [decimal for decimal in ".," if parse_number(cell, decimal) is not None]
        if len(possible) == 1:
            proven.add(possible[0])
    return proven
