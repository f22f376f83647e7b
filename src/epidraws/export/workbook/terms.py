"""Formulas that know their values.

The last axis of a value is the run: the base case, and then any draws by which the workbook is
checked. A term for a whole column has an axis of rows before that.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from string import Formatter
from typing import Any

import numpy as np

# How tightly a term binds. One that binds less than its operator gets brackets.
_SUM, _PRODUCT, _POWER, _WHOLE = range(4)


class Term:
    """A formula, or a part of one. `+`, `-`, `*`, `/` and `**` make further terms.

    Attributes:
        value: As (..., run).
        parts: Its text, with other terms where they stand. The text of a column has "{row}",
            "{above}" or "{below}" in the place of a row's number.
    """

    __slots__ = ("binding", "parts", "value")

    def __init__(self, value: Any, *parts: "str | Term", binding: int = _WHOLE) -> None:
        self.value = np.asarray(value)
        self.parts = parts
        self.binding = binding

    def text(self, address_of: Mapping["Cell", str]) -> str:
        return "".join(
            part if isinstance(part, str) else part.text(address_of) for part in self.parts
        )

    def _operation(self, value: np.ndarray, sign: str, other: "Term", binding: int) -> "Term":
        left = _bracketed(self, _WHOLE if binding == _POWER else binding)
        return Term(value, *left, sign, *_bracketed(other, binding + 1), binding=binding)

    def __add__(self, other: "Term") -> "Term":
        return total([self, other])

    def __sub__(self, other: "Term") -> "Term":
        return self._operation(self.value - other.value, "-", other, _SUM)

    def __mul__(self, other: "Term") -> "Term":
        if ONE in (self, other):
            return other if self is ONE else self
        return self._operation(self.value * other.value, "*", other, _PRODUCT)

    def __truediv__(self, other: "Term") -> "Term":
        return self._operation(self.value / other.value, "/", other, _PRODUCT)

    def __pow__(self, other: "Term") -> "Term":
        return self._operation(self.value**other.value, "^", other, _POWER)

    def __neg__(self) -> "Term":
        # Excel reads -a^b as (-a)^b, so all but a single term gets brackets.
        return Term(-self.value, "-", *_bracketed(self, _WHOLE), binding=_PRODUCT)


# The only numbers that ever stand inside a formula.
ZERO = Term([0.0], "0")
ONE = Term([1.0], "1")


@dataclass(frozen=True)
class About:
    """What the sheet of inputs says of one. The sheet is in the order of `rank`."""

    distribution: str = ""
    status: str = ""
    source: str = ""
    note: str = ""
    rank: float = np.inf


class Cell(Term):
    """A term that has a cell of its own, to which every formula that uses it refers.

    Attributes:
        name, stratum: What it is, and which of the input's values: "onset" and "female; 40-44".
        is_named: Formulas call it by a defined name. Of an input with many values, none has one.
    """

    __slots__ = ("is_named", "name", "stratum")

    def __init__(self, value: Any, name: str, stratum: str = "", is_named: bool = True) -> None:
        super().__init__(value)
        self.name = name
        self.stratum = stratum
        self.is_named = is_named

    def text(self, address_of: Mapping["Cell", str]) -> str:
        return address_of[self]


class Stated(Cell):
    """An input that a reviewer may change.

    Attributes:
        draws: One for each of the projection's; or None, if it is fixed.
        interval: The limits of its 95% interval, if it is uncertain.
        position: Its place among the input's values.
    """

    __slots__ = ("about", "draws", "interval", "position")

    def __init__(
        self, value: Any, name: str, about: About, stratum: str = "", is_named: bool = True
    ) -> None:
        super().__init__(np.atleast_1d(value), name, stratum, is_named)
        self.about = about
        self.position = 0
        self.draws: np.ndarray | None = None
        self.interval: tuple[float, float] | None = None


class Calculated(Cell):
    """Arithmetic on inputs."""

    __slots__ = ("formula",)

    def __init__(self, formula: Term, name: str, stratum: str = "", is_named: bool = True) -> None:
        super().__init__(formula.value, name, stratum, is_named)
        self.formula = formula


class Constant(Cell):
    """A number that follows from the model's structure or its units, and is not to be changed."""

    __slots__ = ()


class Total(Cell):
    """One of the totals on the sheet Results, from which a decision is worked out."""

    __slots__ = ()


@lru_cache(maxsize=10_000)
def constant(value: float, name: str) -> Term:
    """The same cell for every use of this number under this name. 1 needs no cell."""
    return ONE if value == 1 else Constant([float(value)], name)


def _bracketed(term: Term, least_binding: int) -> tuple[str | Term, ...]:
    return (term,) if term.binding >= least_binding else ("(", term, ")")


def formula(template: str, value: Any, *terms: Term) -> Term:
    """A call such as "MAX({0},{1})", with its value. Operators in it are given single terms."""
    parts: list[str | Term] = []
    for text, field, _, _ in Formatter().parse(template):
        parts += [text, terms[int(field)]] if field else [text]
    return Term(value, *parts)


def total(terms: Iterable[Term]) -> Term:
    """Their sum, written out with plus signs."""
    kept = [term for term in terms if term is not ZERO]
    if len(kept) <= 1:
        return kept[0] if kept else ZERO
    parts = [part for term in kept for part in ("+", term)]
    return Term(sum(term.value for term in kept), *parts[1:], binding=_SUM)


def exp(term: Term) -> Term:
    return formula("EXP({0})", np.exp(term.value), term)


def log(term: Term) -> Term:
    return formula("LN({0})", np.log(term.value), term)


def larger(first: Term, second: Term) -> Term:
    return formula("MAX({0},{1})", np.maximum(first.value, second.value), first, second)


def smaller(first: Term, second: Term) -> Term:
    return formula("MIN({0},{1})", np.minimum(first.value, second.value), first, second)


def positive_part(term: Term) -> Term:
    return formula("MAX({0},0)", np.maximum(term.value, 0), term)


def share(part: Term, whole: Term) -> Term:
    """part / whole, or 0 where the whole is 0."""
    ratio = part / whole
    return formula("IF({0}>0,{1},0)", np.where(whole.value > 0, ratio.value, 0), whole, ratio)


def cells_behind(terms: Sequence[Term]) -> list[Cell]:
    """Every cell that these terms rest on, with each after all those that it uses."""
    # It has a stack of its own, since a curve's cells form a chain as long as the projection.
    seen: set[Term] = set()
    cells = []
    waiting = [(term, False) for term in reversed(terms)]
    while waiting:
        term, has_its_parts = waiting.pop()
        if has_its_parts:
            cells += [term] if isinstance(term, Cell) else []
        elif term not in seen:
            seen.add(term)
            parts = (term.formula,) if isinstance(term, Calculated) else term.parts
            waiting.append((term, True))
            waiting += [(part, False) for part in reversed(parts) if isinstance(part, Term)]
    return cells
