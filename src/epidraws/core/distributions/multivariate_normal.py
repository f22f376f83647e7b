"""The distribution of estimates that are correlated, such as a regression's coefficients."""

from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from epidraws.core.distributions.scalar import ScipyDistribution, scipy_distribution
from epidraws.core.draws import Draws
from epidraws.core.settings import Settings

# How far a matrix of correlations may be from symmetric, or an eigenvalue below 0, by rounding.
_ROUNDING = 1e-8
_MOST_TERMS = 500


class MultivariateNormal(Settings):
    """Correlated normal estimates, such as published regression coefficients. `sample` draws them.

    Give `means` with `covariance` or `cholesky`. A draw is means + L z, where z is standard normal
    and L L' is the covariance. For coefficients on the log scale, take `numpy.exp` of the draws.

    Args:
        means: The estimate of each term, by name.
        covariance: Their covariance matrix, as rows in the order of `means`; or only its lower
            triangle, with rows of length 1, 2, 3 and so on. A data frame is read by its labels.
        cholesky: In its place, the Cholesky factor: lower triangular, as spreadsheets have it, or
            upper triangular, as R's `chol` gives it.
        dim: The name of the dimension along which the terms lie.

    Example:
        >>> import numpy as np
        >>> from epidraws.inputs import MultivariateNormal, sample
        >>> published = MultivariateNormal(
        ...     means={"intercept": -5.0, "age": 0.04}, covariance=[[0.25], [-0.004, 0.0001]]
        ... )
        >>> terms = sample({"terms": published}, seed=1, draws=100_000)["terms"]
        >>> log_rate_at_60 = terms.sel(term="intercept") + 60 * terms.sel(term="age")
        >>> round(float(log_rate_at_60.std()), 2)
        0.36
    """

    # The names and order of the fields go into the seed of an input's draws, so they never change.
    kind: Literal["multivariate_normal"] = "multivariate_normal"
    means: dict[str, float] = Field(min_length=1, max_length=_MOST_TERMS)
    covariance: list[list[float]] | None = None
    cholesky: list[list[float]] | None = None
    dim: str = "term"

    @model_validator(mode="before")
    @classmethod
    def _from_arrays(cls, written: object) -> object:
        """Take NumPy's, pandas's and xarray's forms of the means and of the matrix."""
        if not isinstance(written, dict):
            return written
        plain = dict(written)
        for key, stated in written.items():
            if isinstance(stated, xr.DataArray) and stated.ndim <= 2:
                plain[key] = stated.to_pandas() if stated.indexes else stated.values
        if isinstance(plain.get("means"), pd.Series):
            plain["means"] = plain["means"].rename(str).to_dict()
        for key in ("covariance", "cholesky"):
            matrix = plain.get(key)
            if isinstance(matrix, pd.DataFrame) and isinstance(plain.get("means"), dict):
                plain[key] = _rows_by_label(matrix, list(plain["means"]), key)
            elif isinstance(matrix, np.ndarray):
                plain[key] = matrix.tolist()
        return plain

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse a matrix that is no covariance, or no factor of one."""
        if (self.covariance is None) == (self.cholesky is None):
            raise ValueError("give either covariance or cholesky")
        self._root()
        return self

    def _root(self) -> np.ndarray:
        """A matrix L, as (term, term), for which L L' is the covariance."""
        if self.covariance is not None:
            return _root_of_covariance(self.covariance, len(self.means))
        factor = _as_square(self.cholesky or [], len(self.means))
        if not np.triu(factor, 1).any():
            return factor
        if not np.tril(factor, -1).any():
            return factor.T
        raise ValueError(
            "a Cholesky factor is triangular. If this is the covariance, give it as that"
        )

    def _marginals(self) -> ScipyDistribution:
        """The normal distribution of each term."""
        errors = np.linalg.norm(self._root(), axis=1)
        return scipy_distribution("norm", list(self.means.values()), errors)

    def draw(self, count: int, rng: np.random.Generator) -> xr.DataArray:
        """Independent draws, as (draw, term)."""
        return self._from_normal_scores(rng.standard_normal((count, len(self.means))))

    def _from_normal_scores(self, scores: np.ndarray) -> Draws:
        """The draws that these standard normals, as (draw, term), stand for."""
        values = np.array(list(self.means.values())) + scores @ self._root().T
        return Draws(values, {self.dim: list(self.means)}, ("draw", self.dim))

    def __str__(self) -> str:
        errors = self._marginals().std()
        terms = [
            f"{term}={mean:g} (se {error:.3g})"
            for (term, mean), error in zip(self.means.items(), errors, strict=True)
        ]
        return f"MultivariateNormal({', '.join(terms)})"


def _rows_by_label(frame: pd.DataFrame, terms: list[str], key: str) -> list[list[float]]:
    """A data frame's rows in the order of the terms. Columns that are only numbered are in it."""
    columns = [str(column) for column in frame.columns]
    if isinstance(frame.columns, pd.RangeIndex):
        columns = terms
    rows = columns if isinstance(frame.index, pd.RangeIndex) else list(map(str, frame.index))
    if frame.shape != (len(terms), len(terms)) or not set(rows) == set(columns) == set(terms):
        raise ValueError(f"the rows and columns of {key} must be the terms of means")
    if key == "cholesky" and not rows == columns == terms:
        raise ValueError("a Cholesky factor holds for one order of its terms. Give means in it")
    labelled = frame.set_axis(rows).set_axis(columns, axis=1)
    in_order: list[list[float]] = labelled.loc[terms, terms].to_numpy().tolist()
    return in_order


def _as_square(rows: list[list[float]], size: int) -> np.ndarray:
    """Whole rows, or those of a lower triangle with zeros added."""
    if [len(row) for row in rows] not in ([size] * size, list(range(1, size + 1))):
        raise ValueError(
            f"the matrix needs {size} rows of {size} numbers, or its lower triangle alone"
        )
    return np.array([row + [0.0] * (size - len(row)) for row in rows])


def _root_of_covariance(rows: list[list[float]], size: int) -> np.ndarray:
    covariance = _as_square(rows, size)
    if len(rows[0]) < size:
        covariance += np.tril(covariance, -1).T
    if (np.diag(covariance) <= 0).any():
        raise ValueError("the variances, on the diagonal, must be positive")
    # Terms can differ in size by millions, so the checks are made on their correlations.
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise ValueError(
            "the covariance is not symmetric. Give a Cholesky factor as cholesky, and half a "
            "covariance as rows of length 1, 2, 3 and so on"
        )
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    if eigenvalues.min() < -_ROUNDING:
        raise ValueError(
            "no estimates can have this covariance, since it is not positive definite. Check its "
            "numbers, and use more digits if it was rounded"
        )
    # The symmetric root exists for a singular matrix too, and has no arbitrary signs.
    root = eigenvectors * np.sqrt(eigenvalues.clip(0)) @ eigenvectors.T
    scaled: np.ndarray = errors[:, None] * root
    return scaled
