"""Covariates as the columns of a design matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.labels import label_key
from epidraws.core.records import Record
from epidraws.data.factors import Factor
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table

MAX_TERMS = 200
# A term is collinear if the part of it that nothing else explains is under this share of its norm.
_COLLINEARITY_TOLERANCE = 1e-9

# For some covariates, the number or the label at which a model's rates are reported.
ReferenceValues = Mapping[str, float | str]


@dataclass(frozen=True, kw_only=True)
class Contrast(Record):
    """How the values of one covariate give its terms. A fit records this, to report at others.

    Attributes:
        column: The covariate.
        centre: For a number, its reference value, from which its one term is the distance.
        levels: For labels, the reference level, and then the level of each term.
    """

    column: str
    centre: float | None = None
    levels: list[str] = field(default_factory=list)

    @property
    def terms(self) -> list[str]:
        if self.centre is not None:
            return [self.column]
        return [f"{self.column}={level}" for level in self.levels[1:]]

    def design(self, values: Sequence[object]) -> np.ndarray:
        """Its terms at these values, as (value, term)."""
        if self.centre is not None:
            if not all(isinstance(value, Real) and np.isfinite(float(value)) for value in values):
                raise InputError(f"{self.column!r} was fitted as a number, so it takes numbers.")
            return np.asarray(np.array(values, dtype=float)[:, None] - self.centre)
        level_keys = [label_key(level, self.column) for level in self.levels]
        for value in values:
            if label_key(value, self.column) not in level_keys:
                raise unknown_name_error(f"level of {self.column!r}", value, self.levels)
        positions = [level_keys.index(label_key(value, self.column)) for value in values]
        return np.eye(len(self.levels))[positions, 1:]


class _Coding(NamedTuple):
    """One covariate's contrast, the values of its terms by row, and its reference as text."""

    contrast: Contrast
    design_columns: list[np.ndarray]
    reference: str


@dataclass(frozen=True)
class Covariates:
    """A design matrix, with no intercept.

    Attributes:
        terms: The name of each column of the matrix, such as "bmi" or "smoking=never".
        matrix: The values as (row, term). They are zero at the reference values.
        reference: The value of each covariate at which a model's rates are reported, as text.
        contrasts: How each covariate gives its terms.
    """

    terms: list[str]
    matrix: np.ndarray
    reference: dict[str, str]
    contrasts: list[Contrast] = field(default_factory=list)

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
        contrasts = []
        for column in columns:
            if table.is_numeric(column) and not isinstance(reference.get(column), str):
                coding = _centred(table, column, reference, weights)
            else:
                coding = _indicators(table, column, reference, earlier_terms=len(terms))
            terms += coding.contrast.terms
            contrasts.append(coding.contrast)
            design_columns += coding.design_columns
            reference_used[column] = coding.reference
        matrix = np.array(design_columns, dtype=float).reshape(len(terms), len(table)).T
        return cls(terms, matrix, reference_used, contrasts)

    def require_identified(self, matrix: np.ndarray, group: np.ndarray) -> None:
        """Refuse a term that the groups and the earlier terms already determine.

        Args:
            matrix: The values of the terms as (row, term).
            group: The group of each row. Each group has an intercept.
        """
        is_collinear = are_determined(matrix, group)
        if is_collinear.any():
            raise InputError(
                f"The covariate {self.terms[is_collinear.argmax()]!r} cannot be told apart from "
                "the groups and the other covariates. Leave it out."
            )

    @property
    def units(self) -> np.ndarray:
        """The change that each coefficient's prior is for: 1 for an indicator, or else one sd."""
        return np.array(
            [1.0 if np.isin(term, (0, 1)).all() else term.std() or 1.0 for term in self.matrix.T]
        )

    @property
    def reference_sentence(self) -> str:
        return describe_held_at(self.reference)


def describe_held_at(held_at: Mapping[str, str]) -> str:
    """A sentence such as "At bmi = 25.", or nothing if there are no covariates."""
    settings = ", ".join(f"{column} = {text}" for column, text in held_at.items())
    return f"At {settings}." if settings else ""


def are_determined(matrix: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each term of (row, term), whether the groups' intercepts and earlier terms give it."""
    term_count = matrix.shape[1]
    if not term_count:
        return np.zeros(0, dtype=bool)
    group_sizes = np.maximum(np.bincount(group), 1)
    # Taking off each group's mean leaves what the intercepts cannot explain.
    within_groups = np.array(
        [term - (np.bincount(group, term) / group_sizes)[group] for term in matrix.T]
    ).T
    # In a QR decomposition, |R[j, j]| is the norm of the part of term j that the earlier terms
    # cannot explain. With fewer rows than terms, nothing is left of the last terms.
    unexplained = np.zeros(term_count)
    diagonal = np.abs(np.diag(np.linalg.qr(within_groups, mode="r")))
    unexplained[: len(diagonal)] = diagonal
    return np.asarray(unexplained <= _COLLINEARITY_TOLERANCE * np.linalg.norm(matrix, axis=0))


def _centred(table: Table, column: str, reference: ReferenceValues, weights: np.ndarray) -> _Coding:
    """One term: the covariate's distance from its reference."""
    numbers = table.numbers(column)
    is_binary = np.isin(numbers, (0, 1)).all()
    default_centre = 0.0 if is_binary else np.average(numbers, weights=weights)
    centre = float(reference.get(column, default_centre))
    return _Coding(Contrast(column=column, centre=centre), [numbers - centre], f"{centre:.6g}")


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
    levels = [str(factor.levels[code]) for code in (reference_code, *other_codes)]
    return _Coding(
        contrast=Contrast(column=column, levels=levels),
        design_columns=[factor.codes == code for code in other_codes],
        reference=str(factor.levels[reference_code]),
    )


def _default_reference(table: Table, factor: Factor, present_codes: np.ndarray) -> int:
    """The first level. Labels with no natural order go by the alphabet, and not by the rows."""
    is_categorical = isinstance(table.column(factor.name).dtype, pd.CategoricalDtype)
    if is_categorical or all(parse_band(level) for level in factor.levels):
        return int(present_codes[0])
    return int(min(present_codes, key=lambda code: label_key(factor.levels[code], factor.name)))
