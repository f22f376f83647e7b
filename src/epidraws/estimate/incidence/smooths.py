"""Smooth terms: penalised cubic splines, written as a mixed model.

Along one column, a curve is a straight line plus "wiggles". The wiggles' coefficients are the
second differences of a B-spline's, and are independent normals with one sd, which is estimated.
That is the P-spline of Eilers and Marx (1996), Statistical Science 11:89. A surface is made of all
products of two columns' constants, lines and wiggles, with an sd for each product that has wiggles
in it: Wood, Scheipl and Faraway (2013), Statistics and Computing 23:341.

Every spline is zero at the reference values, so a prior on a rate or a ratio keeps its meaning.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band, parse_band
from epidraws.core.errors import InputError
from epidraws.core.records import Record

_DEGREE = 3
# The wiggles are scaled by their size at this many even steps.
_STEPS_FOR_SCALE = 200


@dataclass(frozen=True, kw_only=True)
class Margin(Record):
    """One column of a smooth term.

    Attributes:
        column: Its name.
        low, high: The range of the data. Beyond it, the splines go on as straight lines.
        splines: The number of B-splines, whose knots are evenly spaced over that range.
        reference: The value at which the term is zero.
        reported_at: The values at which rates are given, unless the user asks for others.
    """

    column: str
    low: float
    high: float
    splines: int
    reference: float
    reported_at: list[float]

    @property
    def beyond(self) -> str:
        """What a user is told of rates outside the range."""
        return (
            f"Beyond {self.low:g} to {self.high:g}, the log rate goes on as a straight line, and "
            "its interval does not allow for any further bend."
        )

    def line(self, values: np.ndarray) -> np.ndarray:
        """A line that rises by 1 over the range, as (value, 1)."""
        return np.asarray((values[:, None] - self.low) / (self.high - self.low) - 0.5)

    def wiggles(self, values: np.ndarray) -> np.ndarray:
        """As (value, wiggle). With coefficients of sd 1, their sum has a root mean square of 1."""
        from scipy.interpolate import BSpline

        spacing = (self.high - self.low) / (self.splines - _DEGREE)
        knots = self.low + spacing * np.arange(-_DEGREE, self.splines + 1)
        second_differences = np.diff(np.eye(self.splines), n=2, axis=0)
        curves = BSpline(knots, np.linalg.pinv(second_differences), _DEGREE)

        over_range = curves(np.linspace(self.low, self.high, _STEPS_FOR_SCALE))
        size = math.sqrt((over_range**2).sum(axis=1).mean())
        inside = values.clip(self.low, self.high)
        wiggles: np.ndarray = curves(inside) + curves(inside, nu=1) * (values - inside)[:, None]
        return np.asarray(wiggles / size)

    def as_numbers(self, values: Sequence[object]) -> np.ndarray:
        """The numbers that a user's values stand for. A closed band stands for its middle."""
        numbers = []
        for value in values:
            band = parse_band(value) if isinstance(value, str) else None
            number = middle_of(band) if band else value
            if not isinstance(number, Real) or not math.isfinite(number):
                raise InputError(f"{self.column!r} is smooth, so it takes numbers, not {value!r}.")
            numbers.append(float(number))
        return np.array(numbers)


def middle_of(band: Band) -> float:
    """In completed years, as ages are labelled: the middle of "40-44" is 42, and of "40" is 40."""
    return (band.low + band.high - 1) / 2


class Part(NamedTuple):
    """Splines whose coefficients share one sd, with their values as (point, spline)."""

    name: str
    splines: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Smooths(Record):
    """All the smooth terms of a model. Each group has coefficients of its own for them.

    Attributes:
        margins: Their columns.
        terms: For each term, the position of its one margin, or of its two.
    """

    margins: list[Margin]
    terms: list[list[int]]

    @property
    def columns(self) -> list[str]:
        return [margin.column for margin in self.margins]

    @property
    def names(self) -> list[str]:
        """Such as "age", or "age:year" for a surface."""
        return [":".join(self.columns[margin] for margin in term) for term in self.terms]

    def parts(self, points: Mapping[str, np.ndarray]) -> list[Part]:
        """The splines at points that are given by column: all the lines, and then the others."""
        # The reference goes last, and is then taken off.
        values = [np.append(points[margin.column], margin.reference) for margin in self.margins]
        lines = [margin.line(at) for margin, at in zip(self.margins, values, strict=True)]
        wiggles = [margin.wiggles(at) for margin, at in zip(self.margins, values, strict=True)]
        parts = [Part(*named) for named in zip(self.columns, wiggles, strict=True)]
        for term in self.terms:
            if len(term) == 2:
                first, second = term
                one, other = self.columns[first], self.columns[second]
                lines.append(lines[first] * lines[second])
                parts += [
                    Part(f"{one} by a line in {other}", wiggles[first] * lines[second]),
                    Part(f"{other} by a line in {one}", wiggles[second] * lines[first]),
                    Part(f"{one} by {other}", _all_products(wiggles[first], wiggles[second])),
                ]
        return [
            Part(name, splines[:-1] - splines[-1])
            for name, splines in [Part("lines", np.hstack(lines)), *parts]
        ]

    def basis(self, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """All the parts side by side, as (point, spline)."""
        return np.hstack([part.splines for part in self.parts(points)])


def _all_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.reshape(first[:, :, None] * second[:, None, :], (len(first), -1))
