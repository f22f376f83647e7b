"""Random effects, such as those of areas or centres: their levels, and which lie within which."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.core.labels import Label
from epidraws.core.records import Record
from epidraws.data.covariates import Covariates, are_determined
from epidraws.data.factors import Factor
from epidraws.data.follow_up import FollowUp
from epidraws.data.groups import Groups, dimension_names

MAX_LEVELS = 20_000
# Of all the terms but the largest, together. The sampler's set-up inverts a matrix of this size.
MAX_OUTER_LEVELS = 1000


@dataclass(frozen=True, kw_only=True)
class RandomTerm(Record):
    """The effects of one column's levels, which share an sd.

    Attributes:
        column, levels: Its name, and their labels.
        first: Where its effects begin among those of all the terms.
        within: For each other term that encloses it, by column, the level that holds each of its.
        fixed_groups: For each grouping column that is the same throughout every level, as an
            area's region is, the position of each level's label in it.
        fixed_covariates: For each covariate's term that is so, its value in each level.
    """

    column: str
    levels: list[Label]
    first: int
    within: dict[str, list[int]] = field(default_factory=dict)
    fixed_groups: dict[str, list[int]] = field(default_factory=dict)
    fixed_covariates: dict[str, list[float]] = field(default_factory=dict)

    @property
    def places(self) -> slice:
        """Those of its effects among all."""
        return slice(self.first, self.first + len(self.levels))


class RandomData(NamedTuple):
    """The terms, from the fewest levels to the most; and the effects of each piece, by position.

    `effect_of` is (piece, term).
    """

    terms: list[RandomTerm]
    effect_of: np.ndarray

    @property
    def labels(self) -> list[str]:
        """Of all the effects."""
        return [f"{term.column}={level}" for term in self.terms for level in term.levels]


def read_random(
    rows: FollowUp,
    stated: Sequence[str],
    groups: Groups,
    group_of: np.ndarray,
    covariates: Covariates,
) -> RandomData:
    """The terms that names such as "area" and "region/area" stand for. `group_of` is by piece."""
    factors = [factor for name in stated for factor in _factors(rows, name)]
    columns = dimension_names([factor.name for factor in factors])
    factors = [factor._replace(name=name) for factor, name in zip(factors, columns, strict=True)]
    factors.sort(key=lambda factor: len(factor.levels))
    if not factors:
        return RandomData([], np.zeros((len(group_of), 0), dtype=int))
    covariates_by_piece = covariates.matrix[rows.piece_row]
    _require_estimable(factors, group_of, covariates_by_piece)

    labels_by_column = dict(zip(groups.levels, np.array(groups.members)[group_of].T, strict=True))
    values_by_term = dict(zip(covariates.terms, covariates_by_piece.T, strict=True))
    terms, effects, first = [], [], 0
    for number, factor in enumerate(factors):
        coarser = {other.name: other.codes for other in factors[:number]}
        terms.append(
            RandomTerm(
                column=factor.name,
                levels=factor.levels,
                first=first,
                within=_fixed_within_levels(factor, coarser),
                fixed_groups=_fixed_within_levels(factor, labels_by_column),
                fixed_covariates=_fixed_within_levels(factor, values_by_term),
            )
        )
        effects.append(first + factor.codes)
        first += len(factor.levels)
    return RandomData(terms, np.column_stack(effects))


def _factors(rows: FollowUp, name: str) -> list[Factor]:
    """One for each column in the name, with only the levels that occur.

    In "region/area", two regions' areas are different areas even if they have the same label.
    """
    columns = [name] if name in rows.table else [part.strip() for part in name.split("/")]
    factors: list[Factor] = []
    for column in columns:
        factor = rows.factor(column)
        level_count = len(factor.levels)
        outer_codes = factors[-1].codes if factors else 0
        codes, pairs = pd.factorize(outer_codes * level_count + factor.codes, sort=True)
        levels = [factor.levels[pair % level_count] for pair in pairs]
        if max(Counter(levels).values()) > 1:
            outer_levels = [factors[-1].levels[pair // level_count] for pair in pairs]
            levels = [f"{outer}/{inner}" for outer, inner in zip(outer_levels, levels, strict=True)]
        factors.append(Factor(column, levels, codes))
    return factors


def _fixed_within_levels(factor: Factor, by_piece: dict[str, np.ndarray]) -> dict[str, list[Any]]:
    """Those of these arrays that have one value throughout each level, with that of each level."""
    _, first_piece = np.unique(factor.codes, return_index=True)
    return {
        name: values[first_piece].tolist()
        for name, values in by_piece.items()
        if np.array_equal(values[first_piece][factor.codes], values)
    }


def _require_estimable(factors: list[Factor], group_of: np.ndarray, covariates: np.ndarray) -> None:
    """Refuse too many levels, and a term whose spread the data can say nothing of."""
    level_counts = [len(factor.levels) for factor in factors]
    if level_counts[-1] > MAX_LEVELS or sum(level_counts[:-1]) > MAX_OUTER_LEVELS:
        raise InputError(
            f"The random terms have {', '.join(f'{count:,}' for count in level_counts)} levels. "
            f"The limits are {MAX_LEVELS:,} for the largest, and {MAX_OUTER_LEVELS:,} for the rest."
        )
    for number, factor in enumerate(factors):
        if len(factor.levels) < 2:
            raise InputError(f"The random term {factor.name!r} has only one level. Leave it out.")
        # If the other terms can give one arbitrary set of its effects, they can give any.
        arbitrary = np.random.default_rng(0).normal(size=len(factor.levels))[factor.codes]
        if are_determined(np.column_stack([covariates, arbitrary]), group_of)[-1]:
            raise InputError(
                f"The random term {factor.name!r} cannot be told apart from the groups and the "
                "covariates, which give each of its levels a rate already. Name it in one place."
            )
        for other in factors[:number]:
            has_as_many = len(other.levels) == len(factor.levels)
            if has_as_many and _fixed_within_levels(factor, {other.name: other.codes}):
                raise InputError(
                    f"The random terms {other.name!r} and {factor.name!r} divide the rows in the "
                    "same way, so they cannot be told apart. Leave one out."
                )
