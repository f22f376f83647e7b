"""The user's follow-up, sorted into groups and summed into the cells that are sampled.

A row is a row of the user's table. A piece is a whole row, or the part of it in one band of age
and calendar time. A group has one rate. A cell is a sum of pieces with the same group and
covariates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp
from epidraws.data.groups import Groups


def group_pieces(rows: FollowUp, by: list[str]) -> tuple[Groups, np.ndarray]:
    """The groups, and each piece's group. Follow-up that was split is grouped by its bands too."""
    factors = []
    for column in [*by, *(name for name in rows.bands if name not in by)]:
        if column in rows.bands:
            factors.append(rows.bands[column])
        else:
            by_row = rows.table.factor(column)
            factors.append(by_row._replace(codes=by_row.codes[rows.piece_row]))
    return Groups.of(factors, len(rows.piece_row))


class GroupTotals(NamedTuple):
    """Each group's events and follow-up."""

    events: EventCounts
    time: np.ndarray

    @property
    def rough_events(self) -> np.ndarray:
        """The events, with any suppressed count at the middle of its range."""
        return np.asarray((self.events.fewest + self.events.most) / 2)

    def as_dataset(self, labels: list[str]) -> xr.Dataset:
        """As a fit keeps them. A group with a suppressed count has limits, and no `events`."""
        events = self.events
        totals = {
            "events": np.where(events.is_suppressed, np.nan, events.fewest),
            "time": self.time,
        }
        if events.is_suppressed.any():
            totals |= {"fewest_events": events.fewest, "most_events": events.most}
        return xr.Dataset({name: ("group", totals[name]) for name in totals}, {"group": labels})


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
    events: EventCounts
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
    negative binomial, under which each piece stays a cell, nor for a suppressed count.
    """
    pieces = np.arange(len(rows.piece_row))
    is_suppressed = rows.piece_events.is_suppressed
    if likelihood != "poisson":
        cell_of = pieces
    elif not covariates.shape[1] and not is_suppressed.any():
        cell_of = group_of
    else:
        kept_apart = np.where(is_suppressed, pieces, -1)
        predictors = pd.DataFrame(
            np.column_stack([group_of, covariates[rows.piece_row], kept_apart])
        )
        cell_of = predictors.groupby(list(predictors)).ngroup().to_numpy()
    piece_of_cell = np.empty(cell_of.max() + 1, dtype=int)  # Any one of its pieces will do.
    piece_of_cell[cell_of] = pieces
    return Cells(
        group_of=group_of[piece_of_cell],
        covariates=covariates[rows.piece_row[piece_of_cell]],
        events=rows.piece_events.summed(cell_of),
        time=np.bincount(cell_of, rows.piece_time),
        cell_of=cell_of,
    )
