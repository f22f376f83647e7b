"""The terms of a risk equation, as papers write them: `(sbp-135)/10`, `log(age)*sex=female`."""

import re
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.table import Table

YES_OR_NO = {"0": 0, "no": 0, "1": 1, "yes": 1}

_NAME = r"(?P<name>[^()=/^]+?)"
_NUMBER = r"\d+(?:\.\d+)?"
_SCALE = rf"(?: ?/ ?(?P<scale>{_NUMBER}))?"
_PIECE_FORMS = (
    rf"{_NAME} ?= ?(?P<level>.+)",  # sex=female
    rf"(?P<log>log|ln)\({_NAME}{_SCALE}\)",  # log(age/5)
    rf"\({_NAME} ?(?P<shift>[-+] ?{_NUMBER})\){_SCALE}",  # (sbp-135)/10
    rf"{_NAME}{_SCALE}",  # sbp/10
)
# What may follow ^, and the power that it is.
_POWERS = {"": 1, "2": 2, "3": 3}


class TermFactor(NamedTuple):
    """One factor of a term: (x - centre) / scale, perhaps its log; or whether x is `level`."""

    name: str
    centre: float = 0.0
    scale: float = 1.0
    log: bool = False
    level: str | None = None


def parse_term(term: str) -> list[TermFactor]:
    """The pieces whose product a term is. A square is the same piece twice."""
    pieces = []
    for text in term.split("*"):
        base, _, power = text.strip().partition("^")
        piece = _parse_piece(base.strip())
        if piece is None or power not in _POWERS or piece.scale == 0:
            raise InputError(
                f"Cannot read the term {term!r}. Join with * any of: x, x/10, (x-50), (x-50)/10, "
                "log(x), log(x/5), x^2 and x=label."
            )
        pieces += [piece] * _POWERS[power]
    return pieces


def _parse_piece(text: str) -> TermFactor | None:
    """The piece in the first form that the text has, or None if it has none."""
    for form in _PIECE_FORMS:
        if match := re.fullmatch(form, text):
            parts = match.groupdict()
            return TermFactor(
                name=parts["name"],
                centre=-float(parts.get("shift", "0").replace(" ", "")),
                scale=float(parts.get("scale") or 1),
                log="log" in parts,
                level=parts.get("level"),
            )
    return None


def term_values(table: Table, term: str) -> np.ndarray:
    """A term's value in each row. A column's name stands for that column, whatever signs it has."""
    if term in table:
        return table.numbers(term)
    product = np.ones(len(table))
    for piece in parse_term(term):
        if piece.level is None:
            product *= _measurement(table, piece)
        else:
            product *= _indicator(table, piece.name, piece.level)
    return product


def _measurement(table: Table, piece: TermFactor) -> np.ndarray:
    """Each row's (x - centre) / scale, or its logarithm."""
    scaled: np.ndarray = (table.numbers(piece.name) - piece.centre) / piece.scale
    if not piece.log:
        return scaled
    table.require(scaled > 0, piece.name, "is not positive, so it has no logarithm")
    logarithm: np.ndarray = np.log(scaled)
    return logarithm


def _indicator(table: Table, column: str, level: str) -> np.ndarray:
    """1 for each row that has this level, and otherwise 0."""
    answer = YES_OR_NO.get(level.casefold())
    if answer is None or not table.is_numeric(column):
        factor = table.factor(column)
        return np.where(factor.is_level(level)[factor.codes], 1.0, 0.0)
    numbers = table.numbers(column)
    if ((numbers >= 0) & (numbers <= 1)).all():
        # A share, such as a population's mean, counts as that much of a yes.
        return numbers if answer == 1 else 1 - numbers
    return np.where(numbers == answer, 1.0, 0.0)
