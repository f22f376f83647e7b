"""Units of time: as users state them, and as the name of a column hints at them."""

import math
import re
from datetime import timedelta

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError

DAYS_A_YEAR = 365.25
# The length of each unit in years, from the longest to the shortest.
YEARS_IN = {
    "year": 1.0,
    "month": 1 / 12,
    "week": 7 / DAYS_A_YEAR,
    "day": 1 / DAYS_A_YEAR,
    "hour": 1 / (24 * DAYS_A_YEAR),
}
# "month", "28 days" or "1,000 person-years". A comma only parts thousands, so "1,5" is refused.
_DURATION_IN_WORDS = re.compile(
    r"(?P<count>(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d+)?)? ?(?:(?:person|patient)[- ])?"
    rf"(?P<unit>{'|'.join(YEARS_IN)})s?"
)
# "366 days" or "366 days 12:00:00".
_TIMEDELTA_AS_TEXT = re.compile(r"-?\d{1,5}(\.\d+)? days?( \+?\d\d:\d\d:\d\d(\.\d+)?)?")
# One part of "2 years 3 months", "1.5 yrs" or "P1Y6M". The groups are named as in `YEARS_IN`.
_PART_OF_DURATION = re.compile(
    r"(?P<count>\d+(?:\.\d+)?|\d+,\d\d?) ?(?:(?P<year>y(?:ea)?rs?|y)"
    r"|(?P<month>months?|mths?|mos?|m)|(?P<week>w(?:ee)?ks?|w)|(?P<day>days?|d)"
    r"|(?P<hour>h(?:ou)?rs?|h))(?![a-z])\.?,? ?(?:and )?"
)
# A shorter unit, in full or cut short; or a multiple, such as 1,000 person-years.
_HINT_OF_OTHER_UNIT = re.compile(
    r"(?i)month|week|day|hour|(?<![a-z])p?(mos?|mths?|wks?|hrs?)(?![a-z])"
    r"|thousand|million|(?<!\d)10{1,2}[,_]?000|(?<!\d)1[,_]?000|100k"
)
_UNIT_IN_NAME = re.compile(
    r"(?<![a-z])(?:p|person|patient)?"
    r"(?:(?P<year>years|yrs)|(?P<month>months|mths|mos)|(?P<week>weeks|wks)|(?P<day>days))(?![a-z])"
)
# Years, or a short form of person-years.
_HINT_OF_YEARS = re.compile(r"(?i)year|yrs|(?<![a-z])(p?yr|pys?|pyar|pyo)(?![a-z])")


def parse_duration(duration: str, what: str) -> float:
    """The years in a duration such as "month", "28 days" or "1000 person-years".

    A bare number is refused: 12 could mean twelve years, or twelve to a year. `what` names the
    argument in the message.
    """
    match = _DURATION_IN_WORDS.fullmatch(str(duration).strip().casefold())
    if match:
        count = float((match["count"] or "1").replace(",", ""))
        if count > 0:
            return count * YEARS_IN[match["unit"]]
    raise InputError(
        f"{what} must be a duration in words, such as 'months', 'days', '28 days' or "
        f"'5 years', not {duration!r}."
    )


def describe_duration(years: float) -> str:
    """A duration in the longest unit of which it is a whole number: "1 year", "3 months"."""
    for unit, unit_in_years in YEARS_IN.items():
        count = round(years / unit_in_years)
        if count and math.isclose(years, count * unit_in_years, rel_tol=1e-9):
            return f"{count} {unit}" if count == 1 else f"{count} {unit}s"
    return f"{years:.4g} years"


def suggests_other_unit(column: str) -> bool:
    """Whether a name, such as "pmonths" or "py_1000", suggests any unit but the year."""
    return bool(_HINT_OF_OTHER_UNIT.search(column))


def contradicted_unit(column: str, years_in_unit: float) -> str | None:
    """The one unit that a name such as "os_months" gives, if a stated unit cannot be that one.

    A stated unit may be a power of ten of it, as 1,000 person-years are; or close, as 4 weeks are.
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold()
    named = {match.lastgroup for match in _UNIT_IN_NAME.finditer(words)}
    if len(named) != 1:
        return None
    unit = str(named.pop())
    powers_of_ten = math.log10(years_in_unit / YEARS_IN[unit])
    is_multiple = powers_of_ten > 1.5 and math.isclose(powers_of_ten, round(powers_of_ten))
    return None if is_multiple or abs(powers_of_ten) < math.log10(1.1) else unit


def suggests_years(column: str) -> bool:
    """Whether a name, such as "pyrs" or "person_years", suggests years and no other unit."""
    return bool(_HINT_OF_YEARS.search(column)) and not suggests_other_unit(column)


def timedelta_in_years(cell: object) -> float | None:
    """The years in a timedelta, or in one as pandas and R write it to a file. Otherwise None."""
    if not isinstance(cell, str | timedelta | np.timedelta64):
        return None
    if isinstance(cell, str) and not _TIMEDELTA_AS_TEXT.fullmatch(cell.strip()):
        return None
    years: float = pd.Timedelta(cell) / pd.Timedelta(days=DAYS_A_YEAR)
    return years


def duration_in_years(cell: object) -> float | None:
    """The years in a timedelta, or in text such as "2 years 3 months" or "P18M". Otherwise None."""
    years = timedelta_in_years(cell)
    if years is not None or not isinstance(cell, str):
        return years
    text = " ".join(cell.casefold().split())
    text = re.sub(r"^([1-9]\d?),(\d{3}) ?(?=d)", r"\1\2", text)  # As in "1,096 days".
    if re.fullmatch(r"[\d.,]+ ?m|.*h.*\d ?m", text):  # These could be minutes.
        return None
    text = text.removeprefix("p")
    if not text or _PART_OF_DURATION.sub("", text):
        return None
    return sum(
        float(part["count"].replace(",", ".")) * YEARS_IN[str(part.lastgroup)]
        for part in _PART_OF_DURATION.finditer(text)
    )
