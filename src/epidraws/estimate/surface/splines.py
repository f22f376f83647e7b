"""B-spline bases, and the priors on their coefficients as linear maps of standard normals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.errors import InputError

_DECADE = 10


@dataclass(frozen=True)
class Spline:
    """A B-spline basis over whole ages or whole years.

    Attributes:
        basis: Each spline's value at the middle of each year, as (age or year, spline).
        centres: Where each coefficient acts most. These are the Greville abscissae.
        knots: The inner knots.
        degree: That of the polynomial pieces.
    """

    basis: np.ndarray
    centres: np.ndarray
    knots: list[float]
    degree: int

    @classmethod
    def over(
        cls, points: np.ndarray, knots: int | Sequence[float], degree: int, argument: str
    ) -> "Spline":
        """The basis from the start of the first point to the end of the last.

        Args:
            points: Consecutive ages or years. A single one gets a constant.
            knots: The inner knots, or how many to space evenly.
            degree: That of the polynomial pieces.
            argument: What a message calls the knots.
        """
        from scipy.interpolate import BSpline

        if len(points) == 1:
            return cls(basis=np.ones((1, 1)), centres=np.zeros(1), knots=[], degree=0)
        low, high = float(points[0]), float(points[-1] + 1)
        if isinstance(knots, int):
            inner_knots = np.linspace(low, high, max(knots, 0) + 2)[1:-1]
        else:
            inner_knots = np.array(knots, dtype=float)
        if not (np.diff(np.r_[low, inner_knots, high]) > 0).all():
            raise InputError(
                f"{argument} must rise, and lie strictly between {low:g} and {high:g}."
            )
        all_knots = np.r_[[low] * (degree + 1), inner_knots, [high] * (degree + 1)]
        centres = np.convolve(all_knots[1:-1], np.ones(degree) / degree, mode="valid")
        basis = BSpline.design_matrix(points + 0.5, all_knots, degree).toarray()
        return cls(basis, centres, inner_knots.tolist(), degree)

    @property
    def size(self) -> int:
        """The number of splines, and so of coefficients."""
        return len(self.centres)

    def random_walk_root(self, level_sd: float, sd_a_decade: float) -> np.ndarray:
        """A root of the covariance of a common level plus a random walk about it.

        It is (coefficient, term). The first term is the level, and the others are the steps from
        each centre to the next, whose variance grows with the distance.
        """
        steps_taken = np.tril(np.ones((self.size, self.size - 1)), -1)
        walk = steps_taken * sd_a_decade * np.sqrt(np.diff(self.centres) / _DECADE)
        return np.column_stack([np.full(self.size, level_sd), walk - walk.mean(axis=0)])

    def polynomials(self, order: int) -> np.ndarray:
        """What a penalty of this order leaves free, as (coefficient, power).

        The columns are a constant, a line in decades from the middle, and so on.
        """
        decades = (self.centres - self.centres.mean()) / _DECADE
        powers: np.ndarray = decades[:, None] ** np.arange(min(order, self.size))
        return powers

    def wiggles(self, order: int) -> np.ndarray:
        """Coefficients from their differences of this order, as (coefficient, difference).

        It is the pseudo-inverse of the matrix of differences, so it has no polynomial part.
        Differences are divided by the spacing, in units of its mean, so that uneven knots still
        leave a straight line unpenalised.
        """
        differences = np.eye(self.size)
        centres = self.centres
        for _ in range(order):
            gaps = np.diff(centres)
            if gaps.size:
                differences = np.diff(differences, axis=0) / (gaps / gaps.mean())[:, None]
            else:
                differences = differences[:0]
            centres = centres[:-1] + gaps / 2
        return np.linalg.pinv(differences)
