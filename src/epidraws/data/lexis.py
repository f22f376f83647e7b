"""Follow-up split by attained age and by calendar period: a Lexis expansion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.errors import InputError
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp, Placement, followed_rows
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table
from epidraws.data.timelines import TimeColumns, Timeline

# The grouping column that bands of attained age become.
AGE_GROUP = "age_group"


class Pieces(NamedTuple):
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
    """The ages and the calendar years at which follow-up is cut. Either may be empty."""

    age_cuts: Sequence[float]
    year_cuts: Sequence[float]

    def split(
        self, table: Table, events: EventCounts, timeline: Timeline, columns: TimeColumns
    ) -> FollowUp:
        """Each row's follow-up in pieces. Its event, if any, counts in the piece that ends it.

        Nothing is lost: below the first cut and above the last there is a band without an end.
        """
        is_followed = followed_rows(table, events, timeline.exit - timeline.entry, columns.end)
        if not is_followed.all():
            table, events = table.take(is_followed), events.take(is_followed)
            timeline = timeline.take(is_followed)

        row, start, stop = np.arange(len(table)), timeline.entry, timeline.exit
        ages = years = None
        if self.year_cuts:
            edges = _with_open_ends(self.year_cuts)
            on_timeline = np.array([timeline.start_of_year(edge) for edge in edges])
            row, band, start, stop = cut_at_edges(start, stop, on_timeline)
            years = Placement(_bands_between(edges), band)
        if self.age_cuts:
            edges = _with_open_ends(self.age_cuts)
            ages_at_ends = timeline.age_at(start, row), timeline.age_at(stop, row)
            pieces = cut_at_edges(*ages_at_ends, np.array(edges))
            row, piece_time = row[pieces.source], pieces.stop - pieces.start
            ages = Placement(_bands_between(edges), pieces.band)
            years = years and years.take(pieces.source)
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
            is_split=True,
            ages=ages,
            years=years,
        )


def _with_open_ends(cuts: Sequence[float]) -> list[float]:
    return sorted({-math.inf, *cuts, math.inf})


def _bands_between(edges: Sequence[float]) -> list[Band]:
    return [Band(low, high) for low, high in pairwise(edges)]


def cut_at_edges(start: np.ndarray, stop: np.ndarray, edges: np.ndarray) -> Pieces:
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
    pieces = Pieces(source, band, start=edges[:-1][band], stop=edges[1:][band])
    pieces.start[first_piece] = start
    pieces.stop[first_piece + piece_counts - 1] = stop
    return pieces
