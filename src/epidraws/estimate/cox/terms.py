"""The terms of a user's Cox model, and the columns that the score made from it will ask for."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.covariates import MAX_TERMS
from epidraws.data.patients import Column
from epidraws.data.table import Table
from epidraws.data.terms import parse_term

# Nothing is known of a user's measurement, so no value of it is refused as implausible.
_ANY_NUMBER = (-1e300, 1e300)


def read_terms(table: Table, covariates: Sequence[str]) -> tuple[list[str], dict[str, Column]]:
    """The terms, and the columns that they use. A covariate is a column or a term, like age^2."""
    terms = []
    columns = {}
    for covariate in covariates:
        if covariate in table:
            columns[covariate] = _declare(table, covariate)
            # A column of labels has a term for each label but its first.
            indicators = [f"{covariate}={level}" for level in columns[covariate].levels[1:]]
            terms += indicators or [covariate]
        else:
            for piece in parse_term(covariate):
                if piece.level is not None:
                    table.factor(piece.name).position(piece.level)  # Refuses an unknown level.
                columns[piece.name] = _declare(table, piece.name)
            terms.append(covariate)
    if not 0 < len(terms) <= MAX_TERMS:
        raise InputError(f"A Cox model takes 1 to {MAX_TERMS} terms, not {len(terms):,}.")
    return terms, columns


def _declare(table: Table, column: str) -> Column:
    """A column as labels, as yes or no, or as a measurement with the range that was studied."""
    if not table.is_numeric(column):
        return declare_labels(table, column)
    numbers = table.numbers(column)
    if np.isin(numbers, (0, 1)).all():
        return Column()
    return Column(plausible=_ANY_NUMBER, studied=(numbers.min(), numbers.max()))


def declare_labels(table: Table, column: str) -> Column:
    """A column as labels, even if they are numbers."""
    return Column(levels=[str(level) for level in table.factor(column).levels])
