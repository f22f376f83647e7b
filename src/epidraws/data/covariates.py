"""Covariates as columns of a design matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.errors import InputError
from epidraws.core.labels import label_key
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Factor, Table

MAX_TERMS = 200


@dataclass(frozen=True)
class Covariates:
    """`matrix` is zero at the `reference` values, which is where a model's rates are reported."""

    terms: list[str]
    matrix: np.ndarray
    reference: dict[str, str]

    @classmethod
    def of(
        cls, table: Table, columns: Sequence[str], reference: Mapping[str, Any], weights: np.ndarray
    ) -> "Covariates":
        """A number is centred at its reference: by default its mean, or 0 if it is 0 or 1.

        Labels, and numbers whose reference is given as text, get a term for each other level.
        """
        terms, values, used = [], [], {}
        for column in columns:
            if table.is_numeric(column) and not isinstance(reference.get(column), str):
                numbers = table.numbers(column)
                usual = (
                    0.0 if np.isin(numbers, (0, 1)).all() else np.average(numbers, weights=weights)
                )
                centre = float(reference.get(column, usual))
                terms.append(column)
                values.append(numbers - centre)
                used[column] = f"{centre:.6g}"
                continue
            factor = table.factor(column)
            present = np.unique(factor.codes)
            if len(terms) + len(present) > min(MAX_TERMS, MAX_CELLS / len(table)):
                raise InputError(f"The covariate {column!r} has too many levels: {len(present):,}.")
            stated = column in reference
            base = factor.position(reference[column]) if stated else _first(table, factor, present)
            terms += [f"{column}={factor.levels[code]}" for code in present if code != base]
            values += [factor.codes == code for code in present if code != base]
            used[column] = str(factor.levels[base])
        matrix = np.array(values, dtype=float).reshape(len(terms), len(table)).T
        return cls(terms, matrix, used)

    def require_identified(self, matrix: np.ndarray, group: np.ndarray) -> None:
        """Refuse a term that the groups and earlier terms already determine."""
        counts = np.bincount(group)
        within = np.array([own - (np.bincount(group, own) / counts)[group] for own in matrix.T]).T
        if not self.terms:
            return
        left = np.zeros(len(self.terms))
        diagonal = np.abs(np.diag(np.linalg.qr(within, mode="r")))
        left[: len(diagonal)] = diagonal
        if (lost := left <= 1e-9 * np.linalg.norm(matrix, axis=0)).any():
            raise InputError(
                f"The covariate {self.terms[lost.argmax()]!r} cannot be told apart from the groups "
                "and the other covariates. Leave it out."
            )

    @property
    def held_at(self) -> str:
        values = ", ".join(f"{column} = {value}" for column, value in self.reference.items())
        return f"At {values}." if values else ""


def _first(table: Table, factor: Factor, present: np.ndarray) -> int:
    """Labels with no order of their own go by the alphabet, whatever the order of the rows."""
    ordered = isinstance(table.column(factor.name).dtype, pd.CategoricalDtype)
    if ordered or all(parse_band(level) for level in factor.levels):
        return present[0]
    return min(present, key=lambda code: label_key(factor.levels[code], factor.name))
