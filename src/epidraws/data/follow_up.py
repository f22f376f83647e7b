"""Events and follow-up, checked, and split across age bands where asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band, read_bands
from epidraws.core.durations import suggests_other_unit, suggests_years
from epidraws.core.errors import InputError, unknown_name_error, warn
from epidraws.core.labels import words_of
from epidraws.data.factors import Factor
from epidraws.data.numbers import MISSING, parse_number
from epidraws.data.table import Table

AGE_GROUP = "age_group"
_LONGEST_LIFE_YEARS = 125
# Words in a column's name which suggest that it holds codes, and not counts of events.
_STATUS_WORDS = {"status", "outcome", "state", "cause", "code", "type"}
_HIGHEST_STATUS_CODE = 9
# Words which suggest that 1 stands for no event.
_CENSORING_WORDS = {"censored", "censor", "cnsr", "alive", "survived"}
# As a status, "None" may well mean that there was no event.
_MISSING_STATUSES = MISSING - {"none"}
_EVENT_WITHOUT_FOLLOW_UP = "is no follow-up, but the row has an event"


@dataclass(frozen=True)
class FollowUpUnit:
    """What is known of the unit of a column of follow-up. Fits are saved with these fields.

    Attributes:
        column: The name of the column.
        stated: The user gave the unit, or the cells are durations, and it was converted to years.
        doubt: Why it does not seem to be years, if it was not stated and does not.
    """

    column: str
    stated: bool = False
    doubt: str = ""

    @classmethod
    def by_name(cls, column: str) -> "FollowUpUnit":
        """What the column's name alone says of its unit."""
        if suggests_other_unit(column):
            return cls(column, doubt="its name suggests another unit")
        return cls(column)

    @classmethod
    def of(
        cls, table: Table, column: str, time_unit: str | None, is_one_life: bool = False
    ) -> "FollowUpUnit":
        """What the user, the cells and the name say of a column's unit.

        `is_one_life` says that each row is one person's follow-up, and not a sum of person-years.
        """
        if time_unit is not None or table.holds_durations(column):
            return cls(column, stated=True)
        if is_one_life and not suggests_years(column):
            longest = table.amounts(column).max()
            if longest > _LONGEST_LIFE_YEARS:
                doubt = f"it reaches {longest:,.0f} in one row, which is too long for years"
                return cls(column, doubt=doubt)
        return cls.by_name(column)

    @property
    def is_years(self) -> bool:
        return self.stated or (suggests_years(self.column) and not self.doubt)

    @property
    def name(self) -> str:
        """What the rates are per."""
        return "years" if self.stated else self.column

    @property
    def sentence(self) -> str:
        """What a fit prints about the unit of its rates."""
        if self.stated:
            return f"Rates are per person-year: {self.column!r} was converted to years."
        if self.is_years:
            return f"Rates are per unit of {self.column!r}, which is taken to be years."
        return (
            f"Rates are per unit of {self.column!r}. A projection takes that to be years, unless "
            "you state time_unit."
        )


def read_events(table: Table, column: str, event_value: object) -> np.ndarray:
    """Each row's count of events. If the column is a status, `event_value` counts as one."""
    if event_value is not None:
        return _has_status(table, column, event_value).astype(float)
    counts = table.amounts(column, whole=True)
    _warn_if_status(table, column, counts)
    return counts


def _warn_if_status(table: Table, column: str, counts: np.ndarray) -> None:
    """Question a column of counts whose values or name are those of a status."""
    distinct_counts = set(np.unique(counts).tolist())
    words = set(words_of(column))
    remedy = "Each value is counted as that many events. If it is a status, give event_value"
    if distinct_counts == {1, 2} and len(counts) > 2:
        warn(f"{table.name}: the column {column!r} holds only 1 and 2, as a status does. {remedy}.")
    elif 1 < max(distinct_counts) <= _HIGHEST_STATUS_CODE and words & _STATUS_WORDS:
        warn(f"{table.name}: the column {column!r} is named as a status is. {remedy}.")
    elif distinct_counts == {0, 1} and words & _CENSORING_WORDS:
        warn(
            f"{table.name}: 1 in the column {column!r} is counted as an event, though its name "
            "suggests the opposite. Give event_value, as 0 or as 1."
        )


def _has_status(table: Table, column: str, event_value: object) -> np.ndarray:
    """Whether each row has this status. A missing one is refused, and not taken for no event."""
    if table.is_numeric(column):
        return _has_numeric_status(table, column, event_value)
    status = table.factor(column)
    levels = [str(level).casefold() for level in status.levels]
    # A spreadsheet's errors start with #.
    is_missing = np.array([level in _MISSING_STATUSES or level.startswith("#") for level in levels])
    table.require(~is_missing[status.codes], column, "is not a status")
    is_event: np.ndarray = status.codes == status.position(event_value)
    return is_event


def _has_numeric_status(table: Table, column: str, event_value: object) -> np.ndarray:
    codes = table.numbers(column)
    if isinstance(event_value, Real):
        event_code: float | None = float(event_value)
    else:
        event_code = parse_number(str(event_value), ".")
    if event_code not in codes:
        known_codes = (f"{code:g}" for code in np.unique(codes))
        raise unknown_name_error(f"level of {column!r}", event_value, known_codes)
    is_event: np.ndarray = codes == event_code
    return is_event


@dataclass(frozen=True)
class FollowUp:
    """The user's rows that have follow-up, and the pieces that they are cut into.

    A piece is one row's follow-up within one age band. A row that is not split is one piece.

    Attributes:
        table: The rows.
        events, time: The events and the follow-up of each row.
        piece_row: The row that each piece was cut from.
        piece_events, piece_time: The events and the follow-up of each piece.
        age_group: The band of each piece, if the rows were split.
    """

    table: Table
    events: np.ndarray
    time: np.ndarray
    piece_row: np.ndarray
    piece_events: np.ndarray
    piece_time: np.ndarray
    age_group: Factor | None = None


class _PiecesInBand(NamedTuple):
    """The rows that are followed within one age band, and their events and person-time there."""

    rows: np.ndarray
    events: np.ndarray
    time: np.ndarray


def unsplit_follow_up(
    table: Table, counts: np.ndarray, time: str, time_unit: str | None
) -> FollowUp:
    """The follow-up in the column `time`, with no row split. `counts` are each row's events."""
    person_time = table.follow_up(time, time_unit)
    table.require((person_time > 0) | (counts == 0), time, _EVENT_WITHOUT_FOLLOW_UP)
    is_followed = _followed_rows(table, person_time)
    counts = counts[is_followed]
    person_time = person_time[is_followed]
    return FollowUp(
        table.take(is_followed),
        events=counts,
        time=person_time,
        piece_row=np.arange(len(counts)),
        piece_events=counts,
        piece_time=person_time,
    )


def split_by_age(
    table: Table,
    events: str,
    counts: np.ndarray,
    ages: tuple[str, str],
    bands: Sequence[float] | Sequence[str],
    time_unit: str | None,
) -> FollowUp:
    """Each person's follow-up, split by attained age (a Lexis expansion).

    Args:
        table: A row for each person.
        events: The name of the column of events, for messages.
        counts: Each row's events: 0 or 1.
        ages: The columns of the ages at entry and at exit.
        bands: The age bands, as their edges or their labels.
        time_unit: The unit of the ages, if it is not years.
    """
    entry_column, exit_column = ages
    entry_age = table.follow_up(entry_column, time_unit)
    exit_age = table.follow_up(exit_column, time_unit)
    table.require(counts <= 1, events, "is more than one event, so its age band is unknown")
    negative = f"is below {entry_column!r}, which makes follow-up negative"
    table.require(exit_age >= entry_age, exit_column, negative)
    table.require((exit_age > entry_age) | (counts == 0), exit_column, _EVENT_WITHOUT_FOLLOW_UP)

    age_bands = read_bands(bands, "age_bands")
    youngest, oldest = age_bands[0].low, age_bands[-1].high
    span = f"the age bands, which run from {youngest:g} to {oldest:g}"
    is_unfollowed = exit_age == entry_age
    table.require((entry_age >= youngest) | is_unfollowed, entry_column, f"is below {span}")
    table.require((exit_age <= oldest) | is_unfollowed, exit_column, f"is above {span}")

    is_followed = _followed_rows(table, exit_age - entry_age)
    counts, entry_age, exit_age = counts[is_followed], entry_age[is_followed], exit_age[is_followed]
    by_band = [_pieces_in_band(band, entry_age, exit_age, counts) for band in age_bands]
    for band, pieces in zip(age_bands, by_band, strict=True):
        if not pieces.rows.size:
            warn(f"{table.name}: nobody is followed at ages {band}, so that band has no rate.")
    band_of_piece = np.repeat(np.arange(len(age_bands)), [pieces.rows.size for pieces in by_band])
    return FollowUp(
        table.take(is_followed),
        events=counts,
        time=exit_age - entry_age,
        piece_row=np.concatenate([pieces.rows for pieces in by_band]),
        piece_events=np.concatenate([pieces.events for pieces in by_band]),
        piece_time=np.concatenate([pieces.time for pieces in by_band]),
        age_group=Factor(AGE_GROUP, [str(band) for band in age_bands], band_of_piece),
    )


def _pieces_in_band(
    band: Band, entry_age: np.ndarray, exit_age: np.ndarray, counts: np.ndarray
) -> _PiecesInBand:
    """The overlap of each row's follow-up with a band. An event counts where follow-up ends."""
    rows = np.flatnonzero((entry_age < band.high) & (exit_age > band.low))
    person_time = np.minimum(exit_age[rows], band.high) - np.maximum(entry_age[rows], band.low)
    ends_in_band = exit_age[rows] <= band.high
    return _PiecesInBand(rows, np.where(ends_in_band, counts[rows], 0), person_time)


def _followed_rows(table: Table, person_time: np.ndarray) -> np.ndarray:
    """Whether each row has any follow-up. At least one must."""
    is_followed = person_time > 0
    if not is_followed.any():
        raise InputError(f"{table.name} has no follow-up.")
    return is_followed
