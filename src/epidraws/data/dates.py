"""A column of dates, in the spellings that people use, as days since 1 January 1970."""

import datetime
import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, warn
from epidraws.data.cells import cell_text, is_missing
from epidraws.data.table import Table

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_SECONDS_A_DAY = 86_400
_ORDER_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# How each month's name starts in English, and in the other main languages of western Europe.
_MONTH_NAMES = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa",
    "apr|avr|abr",
    "may|mai|maj|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic|des",
)
_ISO_START = r"\d{4}-\d\d-\d\d"
# SAS joins the time to the date with a colon, as in 13MAR2009:10:30:00.
_TIME_OF_DAY = re.compile(
    r"(?:,? |t|(?<=\d{4}):|(?<=[a-z]{3}\d\d):)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)(?= )")
_COMPACT = re.compile(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)")  # 20090313
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/. ]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_GAP = r"[-/., ]*"
_WITH_MONTH_NAME = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?P<day>\d\d?){_GAP}(?P<month>[a-z]{{3,}}){_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"(?P<month>[a-z]{{3,}}){_GAP}(?P<day>\d\d?)[-/., ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>[a-z]{{3,}}){_GAP}(?P<day>\d\d?)",
    )
)


class Dates(NamedTuple):
    """A column that has been read as dates.

    Attributes:
        days: For each row, the days since 1 January 1970.
        order: "day first" or the like, if any cell depends on that, and otherwise "".
        lacks_century: For each row, whether its year has two digits.
    """

    days: np.ndarray
    order: str
    lacks_century: np.ndarray


class _Readings(NamedTuple):
    """One cell's days since 1970 under each order of its parts, or NaN where it is no date."""

    dmy: float
    mdy: float
    ymd: float
    lacks_century: bool = False


_NO_DATE = _Readings(np.nan, np.nan, np.nan)


def holds_dates(table: Table, column: str) -> bool:
    """Whether most of a column's values are dates."""
    series = table.column(column)
    if series.dtype.kind == "M":  # A datetime.
        return True
    return table.mostly(column, lambda cell: not all(map(math.isnan, _readings(cell)[:3])))


def read_dates(table: Table, column: str) -> Dates:
    """A column's dates. Whether the day or the month comes first is settled by the whole column."""
    codes, distinct = pd.factorize(table.column(column), use_na_sentinel=False)
    cells = pd.Series(distinct)
    iso_days = _iso_days(cells)
    # As (distinct cell, field of `_Readings`).
    readings = np.column_stack([iso_days, iso_days, iso_days, np.zeros(len(cells))])
    others = np.flatnonzero(np.isnan(iso_days))
    if others.size:
        readings[others] = [_readings(cell) for cell in cells.iloc[others]]
    days_by_order = dict(zip(_ORDER_IN_WORDS, readings[:, :3].T, strict=True))

    is_absent = np.zeros(len(cells), dtype=bool)
    is_absent[others] = [is_missing(cell) for cell in cells.iloc[others]]
    fault = "has no date. Fill it in, or leave the row out with the option skip_rows"
    table.require(~is_absent[codes], column, fault)
    is_date = ~np.isnan(readings[:, :3]).all(axis=1)
    table.require(is_date[codes], column, "is not a date with a day, a month and a year")

    order = table.date_order or _order_of_column(table, column, days_by_order, codes)
    days = days_by_order[order]
    table.require(~np.isnan(days[codes]), column, f"is not a date, read {_ORDER_IN_WORDS[order]}")
    depends_on_order = (readings[:, :3] != days[:, None]).any(axis=1)
    _refuse_half_converted(table, column, cells, days, depends_on_order)
    lacks_century = readings[:, 3].astype(bool)
    if lacks_century.any():
        first = lacks_century.argmax()
        warn(
            f"{table.name}: the years in column {column!r} have two digits, so their century is "
            f"assumed. {cell_text(cells.iloc[first])!r} is read as {as_date(days[first]):%d %B %Y}."
        )
    stated_order = _ORDER_IN_WORDS[order] if depends_on_order.any() else ""
    return Dates(days[codes], stated_order, lacks_century[codes])


def as_date(days: float) -> datetime.date:
    """The date that is this many days after 1 January 1970."""
    return (_EPOCH + days * _DAY).date()


def days_to_new_year(year: int) -> float:
    """The days from 1 January 1970 to 1 January of a year."""
    return (datetime.datetime(year, 1, 1) - _EPOCH) / _DAY


def _iso_days(cells: pd.Series) -> np.ndarray:
    """The quick route, for datetimes and text such as 2009-03-13. Any other cell is NaN."""
    if cells.dtype.kind != "M":
        text = cells.astype(str)
        # The time on the clock is kept, and its zone dropped, so that no date changes.
        text = text.str.replace(r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|[-+]\d\d:?\d\d)$", r"\1", regex=True)
        text = text.where(text.str.match(_ISO_START, na=False))
        cells = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    seconds = cells.dt.tz_localize(None).to_numpy().astype("datetime64[s]")
    return np.asarray((seconds - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def _order_of_column(
    table: Table, column: str, days_by_order: dict[str, np.ndarray], codes: np.ndarray
) -> str:
    """The one order under which every cell is a date. The days are by distinct cell."""
    day_first, month_first = days_by_order["dmy"], days_by_order["mdy"]
    fits = {order: not np.isnan(days).any() for order, days in days_by_order.items()}
    if fits["dmy"] and fits["mdy"]:
        table.require(
            (day_first == month_first)[codes],
            column,
            "could be day first or month first, and no other date in the column settles it. Set "
            "the option date_order to 'dmy' or 'mdy'",
        )
    # A two-digit year seldom comes first, so that order is taken only if no other fits.
    if any(fits.values()):
        return next(order for order in fits if fits[order])
    only_day_first = (np.isnan(month_first) & ~np.isnan(day_first))[codes]
    only_month_first = (np.isnan(day_first) & ~np.isnan(month_first))[codes]
    if only_day_first.any() and only_month_first.any():
        raise InputError(
            f"{table.name}, column {column!r} has the day first in row "
            f"{table.rows[only_day_first.argmax()]}, and the month first in row "
            f"{table.rows[only_month_first.argmax()]}. Write all its dates in one way."
        )
    return "mdy" if only_month_first.any() else "dmy"


def _refuse_half_converted(
    table: Table, column: str, cells: pd.Series, days: np.ndarray, depends_on_order: np.ndarray
) -> None:
    """A spreadsheet that expects the other order swaps what dates it can, and leaves the rest.

    Its own dates then all fall by the 12th of the month, and those left as text all after it.
    """
    if depends_on_order.all() or not depends_on_order.any():
        return
    dates = [as_date(day) for day in days]
    could_swap = np.array([date.day <= 12 for date in dates])
    differs_if_swapped = could_swap & np.array([date.day != date.month for date in dates])
    is_converted = np.array([isinstance(cell, datetime.date) for cell in cells])
    is_converted |= cells.astype(str).str.match(_ISO_START).to_numpy(bool)
    if (is_converted == could_swap).all() and differs_if_swapped.any():
        raise InputError(
            f"{table.name}, column {column!r}: only the dates up to the 12th of a month are stored "
            "as dates, and the rest as text. A spreadsheet has probably swapped their days and "
            "months. Import the original file again, stating the order of its dates."
        )


def _readings(cell: object) -> _Readings:
    """What a cell of any kind could mean."""
    if is_missing(cell):
        return _NO_DATE
    text = cell_text(cell).casefold()
    fraction_of_day = 0.0
    if time := _TIME_OF_DAY.search(text):
        hours = int(time[1])
        if time[4]:
            hours = hours % 12 + (12 if time[4] == "pm" else 0)
        seconds = 3600 * hours + 60 * int(time[2]) + float(time[3] or 0)
        fraction_of_day = seconds / _SECONDS_A_DAY if seconds <= _SECONDS_A_DAY else np.nan
        text = text[: time.start()]
    elif re.match(rf"{_ISO_START}[t ]\d\d:", text):  # It has a time zone.
        text = text[:10]
    dmy, mdy, ymd, lacks_century = _readings_of_date(text)
    return _Readings(
        dmy + fraction_of_day, mdy + fraction_of_day, ymd + fraction_of_day, lacks_century
    )


@lru_cache(maxsize=2**16)
def _readings_of_date(text: str) -> _Readings:
    """What a date in lower case, with no time of day, could mean."""
    if match := _COMPACT.fullmatch(text):
        return _in_any_order(*match.groups())
    if match := _THREE_NUMBERS.fullmatch(text):
        first, second, third = match[1], match[3], match[4]
        if len(first) == 4:
            return _in_any_order(first, second, third)
        return _Readings(
            dmy=_days(third, second, first),
            mdy=_days(third, first, second),
            ymd=_days(first, second, third),
            lacks_century=len(third) <= 2,
        )
    unaccented = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    bare = _FILLER.sub("", _WEEKDAY.sub("", unaccented))
    for pattern in _WITH_MONTH_NAME:
        if match := pattern.fullmatch(bare):
            for month, names in enumerate(_MONTH_NAMES, 1):
                if re.match(names, match["month"]):
                    return _in_any_order(match["year"], str(month), match["day"])
    return _NO_DATE


def _in_any_order(year: str, month: str, day: str) -> _Readings:
    days = _days(year, month, day)
    return _Readings(days, days, days, lacks_century=len(year) == 2)


def _days(year: str, month: str, day: str) -> float:
    """The days since 1970, or NaN. A two-digit year is the latest that is not in the future."""
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return np.nan
    full_year = int(year)
    if len(year) == 2:
        this_year = datetime.date.today().year
        full_year = this_year - (this_year - full_year) % 100
    try:
        return (datetime.datetime(full_year, int(month), int(day)) - _EPOCH) / _DAY
    except ValueError:
        return np.nan
