"""Units of time: as users state them, and as the name of a column hints at them."""

import math
import re
from datetime import timedelta

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError

DAYS_A_YEAR = 365.25
YEARS_IN = {
    "year": 1.0,
    "month": 1 / 12,
    "week": 7 / DAYS_A_YEAR,
    "day": 1 / DAYS_A_YEAR,
    "hour": 1 / (24 * DAYS_A_YEAR),
}
_DURATION = re.compile(
    r"(?P<count>(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d+)?)? ?(?:(?:person|patient)[- ])?"
    rf"(?P<unit>{'|'.join(YEARS_IN)})s?"
)
_NAMES_OTHER_UNIT = re.compile(
    r"(?i)month|week|day|hour|(?<![a-z])p?(mos?|mths?|wks?|hrs?)(?![a-z])"
    r"|thousand|million|(?<!\d)10{1,2}[,_]?000|(?<!\d)1[,_]?000|100k"
)
_WRITTEN_DURATION = re.compile(r"-?\d{1,5}(\.\d+)? days?( \+?\d\d:\d\d:\d\d(\.\d+)?)?")
_NAMES_YEARS = re.compile(r"(?i)year|yrs|(?<![a-z])(p?yr|pys?|pyar|pyo)(?![a-z])")


def in_years(duration: str, what: str) -> float:
    """A duration such as "month", "28 days" or "1000 person-years".

    A bare number is refused: 12 could mean twelve years, or twelve to a year.
    """
    found = _DURATION.fullmatch(str(duration).strip().casefold())
    count = float((found["count"] or "1").replace(",", "")) if found else 0
    if not found or not count:
        raise InputError(
            f"{what} must be a duration in words, such as 'months', 'days', '28 days' or "
            f"'5 years', not {duration!r}."
        )
    return count * YEARS_IN[found["unit"]]


def describe_duration(years: float) -> str:
    """In the longest unit of which it is a whole number: "1 year", "3 months", "4 weeks"."""
    for unit, length in YEARS_IN.items():
        count = round(years / length)
        if count and math.isclose(years, count * length, rel_tol=1e-9):
            return f"{count} {unit}" if count == 1 else f"{count} {unit}s"
    return f"{years:.4g} years"


def names_other_unit(column: str) -> bool:
    """Whether a name, such as "pmonths" or "py_1000", suggests any unit but the year."""
    return bool(_NAMES_OTHER_UNIT.search(column))


def names_years(column: str) -> bool:
    return bool(_NAMES_YEARS.search(column)) and not names_other_unit(column)


def duration_in_years(cell: object) -> float | None:
    """A timedelta, or one as pandas and R write it to a file: "366 days". Otherwise None."""
    if isinstance(cell, str) and not _WRITTEN_DURATION.fullmatch(cell.strip()):
        return None
    if not isinstance(cell, str | timedelta | np.timedelta64):
        return None
    return pd.Timedelta(cell) / pd.Timedelta(days=DAYS_A_YEAR)
