"""Covariates as the columns of a design matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.errors import InputError
from epidraws.core.labels import label_key
from epidraws.data.factors import Factor
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table

MAX_TERMS = 200
# A term is collinear if the part of it that nothing else explains is under this share of its norm.
_COLLINEARITY_TOLERANCE = 1e-9

# For some covariates, the number or the label at which a model's rates are reported.
ReferenceValues = Mapping[str, float | str]


class _Coding(NamedTuple):
    """The terms of one covariate, the values of each by row, and its reference value as text."""

    terms: list[str]
    design_columns: list[np.ndarray]
    reference: str


@dataclass(frozen=True)
class Covariates:
    """A design matrix, with no intercept.

    Attributes:
        terms: The name of each column of the matrix, such as "bmi" or "smoking=never".
        matrix: The values as (row, term). They are zero at the reference values.
        reference: The value of each covariate at which a model's rates are reported, as text.
    """

    terms: list[str]
    matrix: np.ndarray
    reference: dict[str, str]

    @classmethod
    def of(
        cls, table: Table, columns: Sequence[str], reference: ReferenceValues, weights: np.ndarray
    ) -> "Covariates":
        """The design of these columns of a table.

        A number is centred at its reference: by default its mean, with the rows weighted by
        `weights`, or 0 if it is always 0 or 1. Labels, and numbers whose reference is given as
        text, get an indicator for each level but the reference (treatment contrasts).
        """
        terms: list[str] = []
        design_columns: list[np.ndarray] = []
        reference_used = {}
        for column in columns:
            if table.is_numeric(column) and not isinstance(reference.get(column), str):
                coding = _centred(table, column, reference, weights)
            else:
                coding = _indicators(table, column, reference, earlier_terms=len(terms))
            terms += coding.terms
            design_columns += coding.design_columns
            reference_used[column] = coding.reference
        matrix = np.array(design_columns, dtype=float).reshape(len(terms), len(table)).T
        return cls(terms, matrix, reference_used)

    def require_identified(self, matrix: np.ndarray, group: np.ndarray) -> None:
        """Refuse a term that the groups and the earlier terms already determine.

        Args:
            matrix: The values of the terms as (row, term).
            group: The group of each row. Each group has an intercept.
        """
        group_sizes = np.bincount(group)
        # Taking off each group's mean leaves what the intercepts cannot explain.
        within_groups = np.array(
            [term - (np.bincount(group, term) / group_sizes)[group] for term in matrix.T]
        ).T
        if not self.terms:
            return
        # In a QR decomposition, |R[j, j]| is the norm of the part of term j that the earlier terms
        # cannot explain. With fewer rows than terms, nothing is left of the last terms.
        unexplained = np.zeros(len(self.terms))
        diagonal = np.abs(np.diag(np.linalg.qr(within_groups, mode="r")))
        unexplained[: len(diagonal)] = diagonal
        is_collinear = unexplained <= _COLLINEARITY_TOLERANCE * np.linalg.norm(matrix, axis=0)
        if is_collinear.any():
            raise InputError(
                f"The covariate {self.terms[is_collinear.argmax()]!r} cannot be told apart from "
                "the groups and the other covariates. Leave it out."
            )

    @property
    def reference_sentence(self) -> str:
        """A sentence such as "At bmi = 25.", or nothing if there are no covariates."""
        settings = ", ".join(f"{column} = {text}" for column, text in self.reference.items())
        return f"At {settings}." if settings else ""


def _centred(table: Table, column: str, reference: ReferenceValues, weights: np.ndarray) -> _Coding:
    """One term: the covariate's distance from its reference."""
    numbers = table.numbers(column)
    is_binary = np.isin(numbers, (0, 1)).all()
    default_centre = 0.0 if is_binary else np.average(numbers, weights=weights)
    centre = float(reference.get(column, default_centre))
    return _Coding([column], [numbers - centre], f"{centre:.6g}")


def _indicators(
    table: Table, column: str, reference: ReferenceValues, earlier_terms: int
) -> _Coding:
    """A term for each level that occurs, but for the reference level."""
    factor = table.factor(column)
    present_codes = np.unique(factor.codes)
    if earlier_terms + len(present_codes) > min(MAX_TERMS, MAX_CELLS / len(table)):
        raise InputError(f"The covariate {column!r} has too many levels: {len(present_codes):,}.")
    if column in reference:
        reference_code = factor.position(reference[column])
    else:
        reference_code = _default_reference(table, factor, present_codes)
    other_codes = [code for code in present_codes if code != reference_code]
    return _Coding(
        terms=[f"{column}={factor.levels[code]}" for code in other_codes],
        design_columns=[factor.codes == code for code in other_codes],
        reference=str(factor.levels[reference_code]),
    )


def _default_reference(table: Table, factor: Factor, present_codes: np.ndarray) -> int:
    """The first level. Labels with no natural order go by the alphabet, and not by the rows."""
    is_categorical = isinstance(table.column(factor.name).dtype, pd.CategoricalDtype)
    if is_categorical or all(parse_band(level) for level in factor.levels):
        return int(present_codes[0])
    return int(min(present_codes, key=lambda code: label_key(factor.levels[code], factor.name)))
