"""B-spline bases, and the priors on their coefficients as linear maps of standard normals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.errors import InputError

MAX_COEFFICIENTS = 400


@dataclass(frozen=True)
class Spline:
    """`basis` is at the middle of each year; `centres` are where each coefficient acts most."""

    basis: np.ndarray
    centres: np.ndarray
    knots: list[float]

    @classmethod
    def over(
        cls, points: np.ndarray, knots: int | Sequence[float], degree: int, what: str
    ) -> "Spline":
        """`knots` are the inner ones, or how many to space evenly."""
        from scipy.interpolate import BSpline

        if len(points) == 1:
            return cls(np.ones((1, 1)), np.zeros(1), [])
        low, high = float(points[0]), float(points[-1] + 1)
        inner = (
            np.linspace(low, high, max(knots, 0) + 2)[1:-1]
            if isinstance(knots, int)
            else np.array(knots, dtype=float)
        )
        if not (np.diff(np.r_[low, inner, high]) > 0).all():
            raise InputError(f"{what} must rise, and lie strictly between {low:g} and {high:g}.")
        every = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
        centres = np.convolve(every[1:-1], np.ones(degree) / degree, mode="valid")
        return cls(
            BSpline.design_matrix(points + 0.5, every, degree).toarray(), centres, inner.tolist()
        )

    def walk(self, level_sd: float, sd_a_decade: float) -> np.ndarray:
        """The root of a covariance: a common level, plus a random walk about it."""
        steps = np.tril(np.ones((len(self.centres), len(self.centres) - 1)), -1)
        steps = steps * sd_a_decade * np.sqrt(np.diff(self.centres) / 10)
        return np.column_stack([np.full(len(steps), level_sd), steps - steps.mean(axis=0)])

    def polynomials(self, order: int) -> np.ndarray:
        """What a penalty of this order leaves free: a constant, a line in decades, and so on."""
        decades = (self.centres - self.centres.mean()) / 10
        return decades[:, None] ** np.arange(min(order, len(decades)))

    def wiggles(self, order: int) -> np.ndarray:
        """Coefficients from their differences of this order, with no polynomial part.

        Differences are divided by the spacing, in units of its mean, so that uneven knots still
        leave a straight line unpenalised.
        """
        differences, centres = np.eye(len(self.centres)), self.centres
        for _ in range(order):
            gaps = np.diff(centres)
            differences = (
                np.diff(differences, axis=0) / (gaps / gaps.mean())[:, None]
                if gaps.size
                else differences[:0]
            )
            centres = centres[:-1] + gaps / 2
        return np.linalg.pinv(differences)
