"""The user's follow-up, sorted into groups and summed into the cells that are sampled.

A row is a row of the user's table. A piece is a whole row, or the part of it in one band of age
and calendar time. A group has one rate, or one curve. A cell is a sum of pieces that the model
gives the same rate.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from epidraws.core.errors import InputError
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp
from epidraws.data.groups import Groups, distinct_rows
from epidraws.estimate.incidence.smooth_columns import SmoothData

# Of all the groups' curves together; and of the splines' values in all the cells.
MAX_SPLINES = 1000
MAX_SPLINE_VALUES = 50_000_000


def group_pieces(rows: FollowUp, by: list[str]) -> tuple[Groups, np.ndarray]:
    """The groups, and each piece's group. Follow-up in bands is grouped by those too."""
    columns = [*by, *(name for name in rows.bands if name not in by)]
    return Groups.of([rows.factor(column) for column in columns], len(rows.piece_row))


class GroupTotals(NamedTuple):
    """Each group's events and follow-up; and its expected events, if there are reference rates."""

    events: EventCounts
    time: np.ndarray
    expected: np.ndarray | None

    @property
    def exposure(self) -> np.ndarray:
        """What the model's rate is multiplied by."""
        return self.time if self.expected is None else self.expected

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
        if self.expected is not None:
            totals["expected"] = self.expected
        if events.is_suppressed.any():
            totals |= {"fewest_events": events.fewest, "most_events": events.most}
        return xr.Dataset({name: ("group", totals[name]) for name in totals}, {"group": labels})


class Splines(NamedTuple):
    """The smooth terms where there are data.

    Attributes:
        points: Each combination of the smooth columns' values, as (point, column).
        basis: The splines there, as (point, spline).
        part_of: For each spline, the position of its part. The first part is the straight lines.
        part_names: Those of the parts.
    """

    points: np.ndarray
    basis: np.ndarray
    part_of: np.ndarray
    part_names: list[str]


class Predictors(NamedTuple):
    """All that decides the rate, in each piece or in each cell.

    Attributes:
        group_of: The position of its group.
        covariates: As (cell, covariate). There may be no columns.
        point_of: The position of its point among those of the splines, or 0 if there are none.
        effect_of: The position of its effect under each random term, as (cell, term).
    """

    group_of: np.ndarray
    covariates: np.ndarray
    point_of: np.ndarray
    effect_of: np.ndarray

    def take(self, positions: np.ndarray) -> "Predictors":
        return Predictors(*(array[positions] for array in self))


@dataclass(frozen=True)
class Cells:
    """The observations that the sampler sees.

    Attributes:
        predictors: Each cell's.
        splines: None if there is no smooth term.
        events, time: Each cell's sums. With reference rates, `time` is its expected events.
        cell_of: For each piece, the position of its cell.
    """

    predictors: Predictors
    splines: Splines | None
    events: EventCounts
    time: np.ndarray
    cell_of: np.ndarray

    @property
    def group_of(self) -> np.ndarray:
        return self.predictors.group_of

    @property
    def has_spreads(self) -> bool:
        """Whether there are smooth or random terms, whose sds are estimated."""
        return self.splines is not None or self.predictors.effect_of.size > 0

    @cached_property
    def design(self) -> sparse.csr_array:
        """The matrix that gives the cells' log rates, as (cell, coefficient).

        The coefficients are, in order: the groups' log rates; the covariates'; the splines', group
        by group; and the random effects.
        """
        group_of, covariates, point_of, effect_of = self.predictors
        blocks = [_rows_with(group_of[:, None]), sparse.csr_array(covariates)]
        if self.splines is not None:
            spline_count = self.splines.basis.shape[1]
            own_splines = group_of[:, None] * spline_count + np.arange(spline_count)
            blocks.append(_rows_with(own_splines, self.splines.basis[point_of]))
        if effect_of.size:
            blocks.append(_rows_with(effect_of))
        return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def _rows_with(columns: np.ndarray, values: np.ndarray | None = None) -> sparse.csr_array:
    """A matrix whose rows have these values, or else ones, in these columns."""
    entries = np.ones(columns.size) if values is None else values.ravel()
    row_starts = np.arange(0, columns.size + 1, columns.shape[1])
    return sparse.csr_array((entries, columns.ravel(), row_starts))


def spline_points(smooth: SmoothData, group_count: int) -> tuple[Splines, np.ndarray]:
    """The splines at each point that has data, and the point of each piece."""
    by_piece = np.column_stack(list(smooth.values.values()))
    point_of, piece_of_point = distinct_rows(*by_piece.T)
    points = by_piece[piece_of_point]
    columns = smooth.smooths.columns
    spline_count = smooth.smooths.basis(dict(zip(columns, points[:1].T, strict=True))).shape[1]
    if group_count * spline_count > MAX_SPLINES:
        raise InputError(
            f"Each of the {group_count:,} groups has a curve of its own, which makes "
            f"{group_count * spline_count:,} splines; the limit is {MAX_SPLINES:,}. For one curve "
            "that they share, move a column from by to covariates or to random."
        )
    _require_few_spline_values(len(points) * spline_count)
    parts = smooth.smooths.parts(dict(zip(columns, points.T, strict=True)))
    part_of = np.repeat(np.arange(len(parts)), [part.splines.shape[1] for part in parts])
    basis = np.hstack([part.splines for part in parts])
    return Splines(points, basis, part_of, [part.name for part in parts]), point_of


def _require_few_spline_values(count: int) -> None:
    if count > MAX_SPLINE_VALUES:
        raise InputError(
            f"The smooth terms need {count:,} values; the limit is {MAX_SPLINE_VALUES:,}. Round "
            "the numeric columns, so that more rows are alike and can be summed."
        )


def sum_into_cells(
    rows: FollowUp, by_piece: Predictors, splines: Splines | None, likelihood: str
) -> Cells:
    """The cells, given each piece's predictors.

    Summing Poisson counts with one rate leaves the posterior as it is. That is not so for the
    negative binomial, under which each piece stays a cell, nor for a suppressed count.
    """
    pieces = np.arange(len(rows.piece_row))
    is_suppressed = rows.piece_events.is_suppressed
    if likelihood != "poisson":
        cell_of = piece_of_cell = pieces
    else:
        group_of, covariates, point_of, effect_of = by_piece
        kept_apart = np.where(is_suppressed, pieces, -1)
        cell_of, piece_of_cell = distinct_rows(
            group_of, *covariates.T, point_of, *effect_of.T, kept_apart
        )
    if splines is not None:
        _require_few_spline_values(len(piece_of_cell) * splines.basis.shape[1])
    return Cells(
        predictors=by_piece.take(piece_of_cell),
        splines=splines,
        events=rows.piece_events.summed(cell_of),
        time=np.bincount(cell_of, rows.piece_time),
        cell_of=cell_of,
    )
