"""When each person was born, entered and left: from columns of dates, ages or calendar years."""

import datetime
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.durations import DAYS_A_YEAR, parse_duration, suggests_other_unit, suggests_years
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import words_of
from epidraws.data.dates import Dates, as_date, days_to_new_year, holds_dates, read_dates
from epidraws.data.follow_up import LONGEST_LIFE_YEARS
from epidraws.data.layout import describe_rows
from epidraws.data.table import Table

# Numbers between these are calendar years.
FIRST_YEAR, LAST_YEAR = 1700, 2200
_DAYS_A_CENTURY = 36_525
_SAME_DAY_FOLLOW_UP = 0.5


class TimeColumns(NamedTuple):
    """The columns that place each row in time. Follow-up ends at `exit`, or else after `time`."""

    entry: str
    exit: str | None
    time: str | None
    birth: str | None

    @property
    def end(self) -> str:
        return self.exit or self.time or ""


@dataclass(frozen=True)
class Timeline:
    """Each row's times, on one scale: days since 1970 if they are dates, and otherwise years.

    Attributes:
        birth: None if it was not given. Entry and exit that are not dates may then be ages.
        remarks: What a fit prints about how the columns were read.
    """

    entry: np.ndarray
    exit: np.ndarray
    birth: np.ndarray | None
    is_dated: bool
    remarks: tuple[str, ...] = ()

    @property
    def year_length(self) -> float:
        return DAYS_A_YEAR if self.is_dated else 1.0

    @property
    def is_calendar(self) -> bool:
        """Whether the times are dates, or calendar years such as 2009.2."""
        return self.is_dated or bool(
            self.entry.min() >= FIRST_YEAR and self.entry.max() <= LAST_YEAR
        )

    def start_of_year(self, year: float) -> float:
        """Where a calendar year, such as 2010 or 2010.5, begins on this scale."""
        if not self.is_dated or math.isinf(year):
            return year
        whole = math.floor(min(max(year, FIRST_YEAR), LAST_YEAR))
        start, end = days_to_new_year(whole), days_to_new_year(whole + 1)
        return start + (year - whole) * (end - start)

    def age_at(self, times: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The age in years at each time, of the person in the matching one of `rows`."""
        if self.birth is None:
            return times
        return np.asarray((times - self.birth[rows]) / self.year_length)

    def take(self, rows: np.ndarray) -> "Timeline":
        birth = None if self.birth is None else self.birth[rows]
        return replace(self, entry=self.entry[rows], exit=self.exit[rows], birth=birth)


def read_timeline(
    table: Table, columns: TimeColumns, time_unit: str | None, has_event: np.ndarray
) -> Timeline:
    """The rows' times, checked to be in order. `time_unit` is that of any columns of numbers."""
    is_number_of_time = table.is_numeric(columns.entry) or table.states_units(columns.entry)
    if holds_dates(table, columns.entry) or not is_number_of_time:
        timeline = _from_dates(table, columns, time_unit)
    else:
        timeline = _from_numbers(table, columns, time_unit)
    negative = f"is {'before' if timeline.is_dated else 'below'} {columns.entry!r}"
    table.require(
        timeline.exit >= timeline.entry, columns.end, f"{negative}, which makes follow-up negative"
    )
    if timeline.birth is not None:
        assert columns.birth is not None
        table.require(
            timeline.birth <= timeline.entry, columns.birth, f"is after {columns.entry!r}"
        )
    if timeline.birth is not None or timeline.is_dated:
        _refuse_more_than_a_life(table, columns, timeline)
    if timeline.is_dated:
        _warn_of_stand_ins(table, columns.entry, timeline.entry)
        if columns.exit:
            _warn_of_stand_ins(table, columns.exit, timeline.exit)
        if columns.birth and timeline.birth is not None:
            _warn_of_stand_ins(table, columns.birth, timeline.birth)
        return _with_same_day_events(table, timeline, has_event)
    return timeline


def _from_numbers(table: Table, columns: TimeColumns, time_unit: str | None) -> Timeline:
    for column in (columns.exit, columns.birth):
        if column and holds_dates(table, column):
            raise InputError(
                f"{table.name}: {column!r} holds dates, and {columns.entry!r} does not. Give "
                "entry, exit and birth all as dates, or all as numbers on one scale."
            )
    entry = table.follow_up(columns.entry, _unit_of_entry(table, columns, time_unit))
    end = table.follow_up(columns.end, time_unit)
    timeline = Timeline(entry, end if columns.exit else entry + end, None, is_dated=False)
    if not columns.birth:
        return timeline
    birth = table.follow_up(columns.birth, None if timeline.is_calendar else time_unit)
    # If entry is only a year too, the two are equally far into their years, on average.
    if timeline.is_calendar and not (birth % 1).any() and (entry % 1).any():
        warn_of_years_alone(table, columns.birth)
        birth = at_mid_year(birth, entry, year_length=1.0)
    return replace(timeline, birth=birth)


def _unit_of_entry(table: Table, columns: TimeColumns, time_unit: str | None) -> str | None:
    """That of follow-up; unless entry is an age or a calendar year, to which follow-up is added."""
    name = columns.entry
    if time_unit is None or columns.exit or table.states_units(name) or suggests_other_unit(name):
        return time_unit
    entry = table.amounts(name)
    is_age = "age" in words_of(name) and entry.max() <= LONGEST_LIFE_YEARS
    is_year = entry.min() >= FIRST_YEAR and entry.max() <= LAST_YEAR
    if not (is_age or is_year or suggests_years(name)):
        return time_unit
    if is_age and not suggests_years(name) and parse_duration(time_unit, "time_unit") != 1:
        warn(
            f"{table.name}: {name!r} is taken to be in years, and only {columns.time!r} in "
            f"{time_unit}. To settle it, put the unit in its name, as in age_years or age_months."
        )
    return None


def warn_of_years_alone(table: Table, column: str) -> None:
    warn(f"{table.name}: {column!r} holds years alone, so each birth is put at mid-year.")


def at_mid_year(start: np.ndarray, entry: np.ndarray, year_length: float) -> np.ndarray:
    """Somebody who entered in the first half of their year of birth was born before that."""
    mid_year = start + year_length / 2
    birth: np.ndarray = np.where(mid_year > entry, np.maximum(start, (start + entry) / 2), mid_year)
    return birth


def _from_dates(table: Table, columns: TimeColumns, time_unit: str | None) -> Timeline:
    dates = {columns.entry: read_dates(table, columns.entry)}
    entry = dates[columns.entry].days
    if columns.exit:
        dates[columns.exit] = read_dates(table, columns.exit)
        exit_ = dates[columns.exit].days
    else:
        exit_ = entry + DAYS_A_YEAR * table.follow_up(columns.end, time_unit)
    birth = None
    if columns.birth:
        dates[columns.birth] = dates_of_birth(table, columns.birth, entry)
        birth = dates[columns.birth].days
    remarks = [f"Follow-up is from dates, with {DAYS_A_YEAR} days to a year."]
    remarks += [f"{name!r} is read {read.order}." for name, read in dates.items() if read.order]
    return Timeline(entry, exit_, birth, is_dated=True, remarks=(" ".join(remarks),))


def _warn_of_stand_ins(table: Table, column: str, days: np.ndarray) -> None:
    """A database fills an unknown date with its day zero, or with one that is far ahead."""
    last_day_of_next_year = days_to_new_year(datetime.date.today().year + 2)
    is_day_zero = (days >= days_to_new_year(1900) - 2) & (days <= days_to_new_year(1900))
    is_doubtful = is_day_zero | (days >= last_day_of_next_year)
    if is_doubtful.any():
        warn(
            f"{table.name}, {describe_rows(table.rows[is_doubtful])}: {column!r} is "
            f"{as_date(days[is_doubtful][0])} or the like, which may stand for an unknown date. It "
            "is taken as it is."
        )


def dates_of_birth(table: Table, column: str, entry: np.ndarray) -> Dates:
    """From a column of dates, or of years alone, as a register gives to protect its patients."""
    if holds_dates(table, column) or not table.is_numeric(column):
        birth = read_dates(table, column)
        is_century_late = birth.lacks_century & (birth.days > entry)
        return birth._replace(days=birth.days - np.where(is_century_late, _DAYS_A_CENTURY, 0))
    years = table.numbers(column)
    is_year = (years >= FIRST_YEAR) & (years <= LAST_YEAR) & (years % 1 == 0)
    table.require(is_year, column, "is neither a date nor a year of birth")
    warn_of_years_alone(table, column)
    codes, distinct = pd.factorize(years.astype(int))
    start = np.array([days_to_new_year(year) for year in distinct])[codes]
    days = at_mid_year(start, entry, DAYS_A_YEAR)
    return Dates(days, order="", lacks_century=np.zeros(len(days), dtype=bool))


def _refuse_more_than_a_life(table: Table, columns: TimeColumns, timeline: Timeline) -> None:
    """Such a span comes from a stand-in such as 9999-12-31, or from days taken for years."""
    start = timeline.entry if timeline.birth is None else timeline.birth
    cause = (
        "One of them may stand for an unknown date"
        if timeline.is_dated
        else "If the numbers count days, as a spreadsheet's dates do, give time_unit='days'"
    )
    table.require(
        (timeline.exit - start) / timeline.year_length <= LONGEST_LIFE_YEARS,
        columns.end,
        f"is over {LONGEST_LIFE_YEARS} years after {columns.birth or columns.entry!r}. {cause}",
    )


def _with_same_day_events(table: Table, timeline: Timeline, has_event: np.ndarray) -> Timeline:
    """An event on the day of entry came after some follow-up, which dates cannot show."""
    is_same_day = has_event & (timeline.exit == timeline.entry)
    if not is_same_day.any():
        return timeline
    warn(
        f"{table.name}, {describe_rows(table.rows[is_same_day])}: the event is on the day of "
        "entry, and is counted after half a day of follow-up. If it was present at entry, leave "
        "the row out with the option skip_rows."
    )
    return replace(timeline, exit=timeline.exit + np.where(is_same_day, _SAME_DAY_FOLLOW_UP, 0))
