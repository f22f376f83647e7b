"""Each person's age at each visit, for rates that change with it."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.bands import Band, is_age_name
from epidraws.core.durations import DAYS_A_YEAR
from epidraws.core.errors import InputError
from epidraws.data.dates import holds_dates
from epidraws.data.timelines import FIRST_YEAR, at_mid_year, dates_of_birth, warn_of_years_alone
from epidraws.estimate.multistate.visits.reading import Visits

# In years. Ages in completed years, at times that are rounded too, may be out by this much.
_ROUNDING = 1.1


def read_ages(
    visits: Visits, age: str | None, birth: str | None, bands: Sequence[Band]
) -> tuple[np.ndarray, str]:
    """The age at each visit, which must lie in the bands; and what a fit says of it."""
    table, time_column = visits.table, visits.columns.time
    if age is None and birth is None and is_age_name(time_column):
        age = time_column
    if (age is None) == (birth is None):
        raise InputError("age_bands needs one of age, the column of ages in years, and birth.")
    if visits.unit.doubt:
        raise InputError(
            f"{table.name}: people age by {time_column!r}, which must then be in years, but "
            f"{visits.unit.doubt}. Give time_unit."
        )
    first_rows = table.take(visits.is_first)
    person = np.cumsum(visits.is_first) - 1
    if birth is not None:
        ages, remark = visits.time - _births(visits, birth)[person], ""
    elif age is not None and table.heading(age) == table.heading(time_column):
        ages, remark = visits.time, ""
    else:
        assert age is not None
        at_first = first_rows.amounts(age)
        remark = f"Age is {age!r} at the first visit, plus the time since."
        if not (at_first % 1).any():
            at_first = at_first + 0.5
            remark += " Those are completed years, so half a year is added."
        ages = at_first[person] + visits.time - visits.time[visits.first_visit]
        _require_ageing_with_time(visits, age, ages)
    window = Band(bands[0].low, bands[-1].high)
    visits.refuse(
        (ages < window.low) | (ages > window.high),
        f"is {{this}}, at an age outside the bands, which are for {window}. Widen them.",
    )
    return ages, remark


def _births(visits: Visits, birth: str) -> np.ndarray:
    """Each person's, on the scale of the visits' times."""
    first_rows = visits.table.take(visits.is_first)
    if holds_dates(visits.table, visits.columns.time):
        entry = visits.time[visits.is_first] * DAYS_A_YEAR
        return np.asarray(dates_of_birth(first_rows, birth, entry).days / DAYS_A_YEAR)
    if holds_dates(first_rows, birth):
        raise InputError(
            f"{visits.table.name}: {birth!r} holds dates, and {visits.columns.time!r} does not. "
            "Give both as dates, or give age."
        )
    births, first_times = first_rows.numbers(birth), visits.time[visits.is_first]
    if births.min() >= FIRST_YEAR and not (births % 1).any() and (first_times % 1).any():
        warn_of_years_alone(first_rows, birth)
        return at_mid_year(births, first_times, year_length=1.0)
    return births


def _require_ageing_with_time(visits: Visits, age: str, ages: np.ndarray) -> None:
    """The column is the age at each visit, or that at the first throughout, or is blank later."""
    stated = visits.table.amounts(age, missing=True)
    has_changed = np.abs(stated - stated[visits.first_visit]) > 0
    if has_changed.any():
        visits.refuse(
            np.abs(stated - ages) > _ROUNDING,
            f"is {{this}}, where {age!r} has not grown by the time since their first visit. "
            "Correct the row; or, if the time is not in years, give time_unit.",
        )
