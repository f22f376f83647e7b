"""The user's follow-up, sorted into groups and summed into the cells that are sampled.

A row is a row of the user's table. A piece is a whole row, or the part of it in one age band. A
group has one rate. A cell is a sum of pieces with the same group and covariates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.data.follow_up import AGE_GROUP, FollowUp
from epidraws.data.groups import Groups


def group_pieces(rows: FollowUp, by: list[str]) -> tuple[Groups, np.ndarray]:
    """The groups, and each piece's group. Follow-up that was split by age is grouped by age too."""
    if rows.age_group and AGE_GROUP not in by:
        by = [*by, AGE_GROUP]
    factors = []
    for column in by:
        if rows.age_group and column == AGE_GROUP:
            factors.append(rows.age_group)
        else:
            by_row = rows.table.factor(column)
            factors.append(by_row._replace(codes=by_row.codes[rows.piece_row]))
    return Groups.of(factors, len(rows.piece_row))


class GroupTotals(NamedTuple):
    """Each group's events and follow-up."""

    events: np.ndarray
    time: np.ndarray


@dataclass(frozen=True)
class Cells:
    """The observations that the sampler sees.

    Attributes:
        group_of: The position of each cell's group.
        covariates: As (cell, covariate). There may be no columns.
        events, time: Each cell's sums.
        cell_of: For each piece, the position of its cell.
    """

    group_of: np.ndarray
    covariates: np.ndarray
    events: np.ndarray
    time: np.ndarray
    cell_of: np.ndarray

    def coefficients_in(self, beta: np.ndarray) -> np.ndarray:
        """The covariates' part of `beta`, which is the end of its last axis."""
        return beta[..., beta.shape[-1] - self.covariates.shape[1] :]

    def rates(self, group_rate: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Each cell's rate, rate[g] * exp(x . b), for one draw."""
        ratio = np.exp(self.covariates @ self.coefficients_in(beta))
        rates: np.ndarray = group_rate[self.group_of] * ratio
        return rates


def sum_into_cells(
    rows: FollowUp, group_of: np.ndarray, covariates: np.ndarray, likelihood: str
) -> Cells:
    """The cells, given each piece's group, and the covariates as (row, covariate).

    Summing Poisson counts with one rate leaves the posterior as it is. That is not so for the
    negative binomial, under which each piece stays a cell.
    """
    by_piece = covariates[rows.piece_row]
    if likelihood == "poisson":
        predictors = pd.DataFrame(np.column_stack([group_of, by_piece]))
        cell_of = predictors.groupby(list(predictors)).ngroup().to_numpy()
    else:
        cell_of = np.arange(len(rows.piece_row))
    _, first_piece = np.unique(cell_of, return_index=True)
    return Cells(
        group_of=group_of[first_piece],
        covariates=by_piece[first_piece],
        events=np.bincount(cell_of, rows.piece_events).astype(int),
        time=np.bincount(cell_of, rows.piece_time),
        cell_of=cell_of,
    )
