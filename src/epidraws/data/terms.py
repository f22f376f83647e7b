"""The terms of a risk equation, as papers write them: `(sbp-135)/10`, `log(age)*sex=female`."""

import re
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.table import Table

YES_OR_NO = {"0": 0, "no": 0, "1": 1, "yes": 1}
_NAME, _NUMBER = r"(?P<name>[^()=/^]+?)", r"\d+(?:\.\d+)?"
_SCALE = rf"(?: ?/ ?(?P<scale>{_NUMBER}))?"
_FORMS = (
    rf"{_NAME} ?= ?(?P<level>.+)",
    rf"(?P<log>log|ln)\({_NAME}{_SCALE}\)",
    rf"\({_NAME} ?(?P<shift>[-+] ?{_NUMBER})\){_SCALE}",
    rf"{_NAME}{_SCALE}",
)


class Piece(NamedTuple):
    """One factor of a term: (x - centre) / scale, perhaps its log; or whether x is `level`."""

    name: str
    centre: float = 0.0
    scale: float = 1.0
    log: bool = False
    level: str | None = None


def parse_term(term: str) -> list[Piece]:
    pieces = []
    for text in term.split("*"):
        base, _, power = text.strip().partition("^")
        found = next(filter(None, (re.fullmatch(form, base.strip()) for form in _FORMS)), None)
        parts = found.groupdict() if found else {}
        if not found or power not in ("", "2", "3") or not float(parts.get("scale") or 1):
            raise InputError(
                f"Cannot read the term {term!r}. Join with * any of: x, x/10, (x-50), (x-50)/10, "
                "log(x), log(x/5), x^2 and x=label."
            )
        centre = -float(parts.get("shift", "0").replace(" ", ""))
        scale = float(parts.get("scale") or 1)
        piece = Piece(parts["name"], centre, scale, "log" in parts, parts.get("level"))
        pieces += [piece] * int(power or 1)
    return pieces


def term_values(table: Table, term: str) -> np.ndarray:
    """A column's own name always stands for that column, whatever signs it holds."""
    if term in table:
        return table.numbers(term)
    values = np.ones(len(table))
    for piece in parse_term(term):
        answer = YES_OR_NO.get((piece.level or "").casefold())
        if answer is not None and table.is_numeric(piece.name):
            # A share, such as a population's mean, counts as that much of a yes.
            own = table.numbers(piece.name)
            is_share = ((own >= 0) & (own <= 1)).all()
            values *= (own if answer else 1 - own) if is_share else own == answer
            continue
        if piece.level is not None:
            factor = table.factor(piece.name)
            values *= factor.is_level(piece.level)[factor.codes]
            continue
        own = (table.numbers(piece.name) - piece.centre) / piece.scale
        if piece.log:
            table.require(own > 0, piece.name, "is not positive, so it has no logarithm")
        values *= np.log(own) if piece.log else own
    return values
