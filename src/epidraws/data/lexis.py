"""Follow-up split by attained age and by calendar period: a Lexis expansion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import as_coordinates
from epidraws.data.events import EventCounts
from epidraws.data.factors import Factor
from epidraws.data.follow_up import FollowUp, followed_rows
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table
from epidraws.data.timelines import TimeColumns, Timeline

# The grouping columns that the bands become.
AGE_GROUP = "age_group"
YEAR = "year"


class _Pieces(NamedTuple):
    """The parts of some intervals, in the order of the intervals and then of time.

    Attributes:
        source, band: The position of each piece's interval, and of its band.
    """

    source: np.ndarray
    band: np.ndarray
    start: np.ndarray
    stop: np.ndarray


@dataclass(frozen=True)
class Lexis:
    """The bands of age and of calendar year that follow-up is split into. Either may be empty."""

    ages: Sequence[Band]
    years: Sequence[Band]

    def split(
        self, table: Table, events: EventCounts, timeline: Timeline, columns: TimeColumns
    ) -> FollowUp:
        """Each row's follow-up in pieces. Its event, if any, counts in the piece that ends it."""
        is_followed = followed_rows(table, events, timeline.exit - timeline.entry, columns.end)
        if not is_followed.all():
            table, events = table.take(is_followed), events.take(is_followed)
            timeline = timeline.take(is_followed)

        row, start, stop = np.arange(len(table)), timeline.entry, timeline.exit
        factors = []
        if self.years:
            edges = np.array([timeline.start_of_year(edge) for edge in _edges(self.years)])
            _require_within(table, columns, start, stop, edges, self.years, "year")
            row, band, start, stop = _cut(start, stop, edges)
            factors.append(_as_factor(table, YEAR, self.years, band))
        if self.ages:
            edges = np.array(_edges(self.ages))
            entry_age, exit_age = timeline.age_at(timeline.entry), timeline.age_at(timeline.exit)
            _require_within(table, columns, entry_age, exit_age, edges, self.ages, "age")
            pieces = _cut(timeline.age_at(start, row), timeline.age_at(stop, row), edges)
            row, piece_time = row[pieces.source], pieces.stop - pieces.start
            factors = [
                _as_factor(table, AGE_GROUP, self.ages, pieces.band),
                *(factor._replace(codes=factor.codes[pieces.source]) for factor in factors),
            ]
        else:
            piece_time = (stop - start) / timeline.year_length

        is_last_of_row = np.diff(row, append=len(table)) > 0
        return FollowUp(
            table,
            events=events,
            time=(timeline.exit - timeline.entry) / timeline.year_length,
            piece_row=row,
            piece_events=EventCounts(
                *(np.where(is_last_of_row, limit[row], 0) for limit in events)
            ),
            piece_time=piece_time,
            bands={factor.name: factor for factor in factors},
        )


def _edges(bands: Sequence[Band]) -> list[float]:
    return [band.low for band in bands] + [bands[-1].high]


def _require_within(
    table: Table,
    columns: TimeColumns,
    entry: np.ndarray,
    exit_: np.ndarray,
    edges: np.ndarray,
    bands: Sequence[Band],
    clock: str,
) -> None:
    """Refuse follow-up outside the bands, which would otherwise be lost."""
    span = f"the {clock} bands, which run from {bands[0].low:g} to {bands[-1].high:g}"
    table.require(entry >= edges[0], columns.entry, f"is below {span}")
    table.require(exit_ <= edges[-1], columns.end, f"is above {span}")


def _cut(start: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> _Pieces:
    """Each interval, cut at the edges within it. One that stops on an edge does not pass it."""
    last_band = np.maximum(np.searchsorted(edges, stop, side="left") - 1, 0)
    first_band = np.minimum(np.searchsorted(edges, start, side="right") - 1, last_band)
    piece_counts = last_band - first_band + 1
    if piece_counts.sum() > MAX_CELLS:
        raise InputError(
            f"The bands cut follow-up into {piece_counts.sum():,} pieces; the limit is "
            f"{MAX_CELLS:,}. Use wider bands."
        )
    source = np.repeat(np.arange(len(start)), piece_counts)
    first_piece = np.cumsum(piece_counts) - piece_counts
    band = np.arange(len(source)) + np.repeat(first_band - first_piece, piece_counts)
    # Each piece fills its band, except at the two ends of its interval.
    pieces = _Pieces(source, band, start=edges[:-1][band], stop=edges[1:][band])
    pieces.start[first_piece] = start
    pieces.stop[first_piece + piece_counts - 1] = stop
    return pieces


def _as_factor(table: Table, name: str, bands: Sequence[Band], band_of_piece: np.ndarray) -> Factor:
    """The pieces' bands as a grouping column, with a warning of any that nobody is in."""
    pieces_in_band = np.bincount(band_of_piece, minlength=len(bands))
    for band, pieces in zip(bands, pieces_in_band, strict=True):
        # An open last band is there only to catch whoever passes the others.
        if not pieces and not math.isinf(band.high):
            when = f"at ages {band}" if name == AGE_GROUP else f"in {band}"
            warn(f"{table.name}: nobody is followed {when}, so that band has no rate.")
    labels = [str(band) for band in bands]
    return Factor(name, as_coordinates(labels, name) if name == YEAR else [*labels], band_of_piece)
