"""Numbers as people type them: decimal commas, thousands separators, percent signs."""

import re
from collections.abc import Iterable

YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "..", "-", "–", "—"}

_CURRENCY = re.compile(r"[$£€¥]")
_GAP_IN_DIGITS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GRAMMAR = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{other}\d{{2,3}})*\{other}\d{{3}})(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def _bare(cell: str) -> tuple[str, bool]:
    """The digits and marks of a cell, and whether it is a percentage."""
    text = _GAP_IN_DIGITS.sub("", _CURRENCY.sub("", cell)).replace("−", "-").strip()
    text = re.sub(r"^\((.*)\)$", r"-\1", text.removeprefix("'"))
    return re.sub(r"^-\s+", "-", text.removesuffix("%").strip()), text.endswith("%")


def parse_number(cell: str, decimal: str) -> float | None:
    text, percent = _bare(cell)
    if not _GRAMMAR[decimal].fullmatch(text):
        return None
    plain = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    if percent and "e" not in plain.lower():
        return float(plain + "e-2")  # Exact where dividing by 100 is not.
    return float(plain) / (100 if percent else 1)


def is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def reads_either_way(cell: str) -> bool:
    return bool(_EITHER_WAY.fullmatch(_bare(cell)[0]))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: "12,5" and "1.234.567" both prove a comma."""
    marks = set()
    for cell in cells:
        fits = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(fits) == 1:
            marks.add(fits[0])
    return marks
