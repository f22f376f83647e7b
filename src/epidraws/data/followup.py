"""Events and follow-up, checked, and split across age bands where asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from epidraws.core.bands import read_bands
from epidraws.core.durations import names_other_unit, names_years
from epidraws.core.errors import InputError, unknown_name_error, warn
from epidraws.core.labels import words_of
from epidraws.data.numbers import MISSING, parse_number
from epidraws.data.table import Factor, Table

AGE_GROUP = "age_group"
_LONGEST_LIFE = 125
_STATUS_WORDS = {"status", "outcome", "state", "cause", "code", "type"}


@dataclass(frozen=True)
class FollowUpUnit:
    """What is known of the unit of a column of follow-up.

    Attributes:
        stated: The user gave it, or the cells are durations, and it was converted to years.
        doubt: Why it does not seem to be years, if it was not stated and does not.
    """

    column: str
    stated: bool = False
    doubt: str = ""

    @classmethod
    def by_name(cls, column: str) -> "FollowUpUnit":
        return cls(
            column, doubt="its name suggests another unit" if names_other_unit(column) else ""
        )

    @classmethod
    def of(
        cls, table: Table, column: str, time_unit: str | None, is_one_life: bool = False
    ) -> "FollowUpUnit":
        """`is_one_life`: no row holds more than a lifetime, as a sum of person-years may."""
        if time_unit is not None or table.holds_durations(column):
            return cls(column, stated=True)
        if is_one_life and not names_years(column):
            longest = table.amounts(column).max()
            if longest > _LONGEST_LIFE:
                return cls(
                    column,
                    doubt=f"it reaches {longest:,.0f} in one row, which is too long for years",
                )
        return cls.by_name(column)

    @property
    def is_years(self) -> bool:
        return self.stated or (names_years(self.column) and not self.doubt)

    @property
    def name(self) -> str:
        """What the rates are per."""
        return "years" if self.stated else self.column

    @property
    def sentence(self) -> str:
        if self.stated:
            return f"Rates are per person-year: {self.column!r} was converted to years."
        if self.is_years:
            return f"Rates are per unit of {self.column!r}, which is taken to be years."
        return (
            f"Rates are per unit of {self.column!r}. A projection takes that to be years, unless "
            "you state time_unit."
        )


def read_events(table: Table, column: str, event_value: Any) -> np.ndarray:
    """Counts; or, where the column is a status, whether each row has `event_value`."""
    if event_value is not None:
        return _has_status(table, column, event_value).astype(float)
    counts = table.amounts(column, whole=True)
    values, words = set(np.unique(counts).tolist()), set(words_of(column))
    remedy = "Each value is counted as that many events. If it is a status, give event_value"
    if values == {1, 2} and len(counts) > 2:
        warn(f"{table.name}: the column {column!r} holds only 1 and 2, as a status does. {remedy}.")
    elif 1 < max(values) < 10 and words & _STATUS_WORDS:
        warn(f"{table.name}: the column {column!r} is named as a status is. {remedy}.")
    elif values == {0, 1} and words & {"censored", "censor", "cnsr", "alive", "survived"}:
        warn(
            f"{table.name}: 1 in the column {column!r} is counted as an event, though its name "
            "suggests the opposite. Give event_value, as 0 or as 1."
        )
    return counts


def _has_status(table: Table, column: str, event_value: Any) -> np.ndarray:
    """A status that is missing or mistyped is refused, and is not taken for no event."""
    if table.is_numeric(column):
        codes = table.numbers(column)
        wanted = (
            float(event_value)
            if isinstance(event_value, Real)
            else parse_number(str(event_value), ".")
        )
        if wanted not in codes:
            raise unknown_name_error(
                f"level of {column!r}", event_value, (f"{code:g}" for code in np.unique(codes))
            )
        return codes == wanted
    status = table.factor(column)
    texts = [str(level).casefold() for level in status.levels]
    # "None" may well mean no event. A spreadsheet's errors start with #.
    is_missing = np.array([text in MISSING - {"none"} or text.startswith("#") for text in texts])
    table.require(~is_missing[status.codes], column, "is not a status")
    return status.codes == status.position(event_value)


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


def whole_rows(table: Table, counts: np.ndarray, time: str, time_unit: str | None) -> FollowUp:
    exposure = table.follow_up(time, time_unit)
    table.require((exposure > 0) | (counts == 0), time, "is no follow-up, but the row has an event")
    keep = _followed(table, exposure)
    counts, exposure = counts[keep], exposure[keep]
    return FollowUp(table.take(keep), counts, exposure, np.arange(len(counts)), counts, exposure)


def split_by_age(
    table: Table,
    events: str,
    counts: np.ndarray,
    ages: tuple[str, str],
    bands: Sequence[float] | Sequence[str],
    time_unit: str | None,
) -> FollowUp:
    """Each person's time in each band. An event counts in the band where follow-up ends."""
    entry, exit = ages
    first, last = table.follow_up(entry, time_unit), table.follow_up(exit, time_unit)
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
