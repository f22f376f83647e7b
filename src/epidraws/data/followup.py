"""Events and follow-up, checked, and split across age bands where asked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.data.bands import read_bands
from epidraws.data.table import Factor, Table
from epidraws.errors import InputError, warn

AGE_GROUP = "age_group"


@dataclass(frozen=True)
class FollowUp:
    """The user's rows that have follow-up, and the pieces that they are cut into.

    Attributes:
        events, time: For each row of `table`.
        row, piece_events, piece_time: For each piece.
        age_group: The band of each piece, if the rows were split.
    """

    table: Table
    events: np.ndarray
    time: np.ndarray
    row: np.ndarray
    piece_events: np.ndarray
    piece_time: np.ndarray
    age_group: Factor | None = None


def whole_rows(table: Table, events: str, time: str) -> FollowUp:
    counts, exposure = table.amounts(events, whole=True), table.amounts(time)
    table.require((exposure > 0) | (counts == 0), time, "is no follow-up, but the row has an event")
    keep = _followed(table, exposure)
    counts, exposure = counts[keep], exposure[keep]
    return FollowUp(table.take(keep), counts, exposure, np.arange(len(counts)), counts, exposure)


def split_by_age(
    table: Table, events: str, entry: str, exit: str, bands: Sequence[float] | Sequence[str]
) -> FollowUp:
    """Each person's time in each band. An event counts in the band where follow-up ends."""
    counts, first, last = (
        table.amounts(events, whole=True),
        table.amounts(entry),
        table.amounts(exit),
    )
    table.require(counts <= 1, events, "is more than one event, so its age band is unknown")
    table.require(last >= first, exit, f"is below {entry!r}, which makes follow-up negative")
    table.require((last > first) | (counts == 0), exit, "is no follow-up, but the row has an event")
    parsed = read_bands(bands, "age_bands")
    span = f"the age bands, which run from {parsed[0].low:g} to {parsed[-1].high:g}"
    table.require((first >= parsed[0].low) | (last == first), entry, f"is below {span}")
    table.require((last <= parsed[-1].high) | (last == first), exit, f"is above {span}")
    keep = _followed(table, last - first)
    counts, first, last = counts[keep], first[keep], last[keep]
    pieces = []
    for code, band in enumerate(parsed):
        rows = np.flatnonzero((first < band.high) & (last > band.low))
        if not rows.size:
            warn(f"{table.name}: nobody is followed at ages {band}, so that band has no rate.")
        time = np.minimum(last[rows], band.high) - np.maximum(first[rows], band.low)
        pieces.append(
            (rows, counts[rows] * (last[rows] <= band.high), time, np.full(rows.size, code))
        )
    row, piece_events, piece_time, codes = map(np.concatenate, zip(*pieces, strict=True))
    age_group = Factor(AGE_GROUP, [str(band) for band in parsed], codes)
    return FollowUp(
        table.take(keep), counts, last - first, row, piece_events, piece_time, age_group
    )


def _followed(table: Table, time: np.ndarray) -> np.ndarray:
    if not (time > 0).any():
        raise InputError(f"{table.name} has no follow-up.")
    return time > 0
