"""The arguments of `Incidence` that say how long each row was followed, and when."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from epidraws.core.bands import bands_from_edges, is_age_name, read_bands
from epidraws.core.errors import InputError
from epidraws.core.labels import is_year_name, name_key
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import (
    LONGEST_LIFE_YEARS,
    FollowUp,
    FollowUpUnit,
    Placement,
    unsplit_follow_up,
)
from epidraws.data.lexis import Lexis
from epidraws.data.standard_populations import StandardPopulation
from epidraws.data.table import Table
from epidraws.data.timelines import FIRST_YEAR, LAST_YEAR, TimeColumns, Timeline, read_timeline
from epidraws.estimate.incidence.reference_rates import ReferenceRates
from epidraws.estimate.incidence.time_scales import (
    AGE,
    YEAR,
    LeftOut,
    TimeScale,
    placed_by_column,
    within_window,
)

BandsLike = Sequence[float] | Sequence[str] | None
# A standard's bands past this age have few people, and are fitted as one.
_OLDEST_STANDARD_BAND = 90


class FollowUpArguments(NamedTuple):
    """As the user gave them."""

    time: str | None
    time_unit: str | None
    entry: str | None
    exit: str | None
    birth: str | None
    age: str | None
    year: str | None
    age_bands: BandsLike
    year_bands: BandsLike


class TimeNeeds(NamedTuple):
    """What else in the model may need to know the age or the year of follow-up.

    Attributes:
        smooth: The columns of the smooth terms.
        standard: A standard population whose bands are to be the groups, if any.
    """

    smooth: Sequence[str]
    reference_rates: ReferenceRates | None
    standard: StandardPopulation | None


class ReadFollowUp(NamedTuple):
    """The rows within the window, and what is known of them.

    Attributes:
        remarks: What a fit prints about how they were read.
        attained: For a smooth term in attained age or calendar time, where the pieces lie.
    """

    rows: FollowUp
    unit: FollowUpUnit
    remarks: tuple[str, ...]
    left_out: LeftOut | None
    attained: dict[str, Placement]


def read_follow_up(
    table: Table,
    events: EventCounts,
    events_column: str,
    given: FollowUpArguments,
    needs: TimeNeeds,
) -> ReadFollowUp:
    """The rows' follow-up: from a column of it, or from entry and exit, split as is needed."""
    if given.time and not (given.entry or given.exit or given.birth):
        return _from_column(table, events, given.time, given, needs)
    if not given.entry or bool(given.exit) == bool(given.time):
        raise InputError(
            "Give either time, or entry and exit. To split follow-up by age_bands or year_bands, "
            "give entry with one of exit and time."
        )
    if given.age or given.year:
        raise InputError("With entry, ages and years follow from it. Leave out age and year.")
    columns = TimeColumns(given.entry, given.exit, given.time, given.birth)
    return _from_timeline(table, events, events_column, columns, given, needs)


def _time_scales(
    given: FollowUpArguments, needs: TimeNeeds, is_smooth_in_age: bool, is_smooth_in_year: bool
) -> tuple[TimeScale, TimeScale]:
    """Age and calendar time. Where the rate is smooth in one, its bands give only the window."""
    further_ages: list[float] = [*range(LONGEST_LIFE_YEARS + 1)] if is_smooth_in_age else []
    further_years: list[float] = [*range(FIRST_YEAR, LAST_YEAR + 1)] if is_smooth_in_year else []
    if reference := needs.reference_rates:
        further_ages += reference.cuts(reference.age_dim)
        further_years += reference.cuts(reference.year_dim)
    if needs.standard:
        further_ages += _edges_of(needs.standard)
    ages = [] if given.age_bands is None else read_bands(given.age_bands, "age_bands")
    years = [] if given.year_bands is None else read_bands(given.year_bands, "year_bands")
    return (
        TimeScale(ages, not is_smooth_in_age, further_ages),
        TimeScale(years, not is_smooth_in_year, further_years),
    )


def _edges_of(standard: StandardPopulation) -> list[float]:
    starts = [band.low for band in standard.bands if band.low <= _OLDEST_STANDARD_BAND]
    return [*starts, standard.bands[-1].high]


def _in_standard_bands(ages: TimeScale, standard: StandardPopulation, rows: FollowUp) -> TimeScale:
    """With the standard's bands as the groups: those of the rows' ages, and joined to fit them."""
    assert rows.ages is not None
    occupied = rows.ages.occupied().bands
    youngest, oldest = min(occupied).low, max(band.high for band in occupied)
    if any(band.low == band.high for band in occupied):  # Exact ages stand for no range.
        youngest, oldest = math.floor(youngest), math.floor(oldest) + 1
    youngest, oldest = max(youngest, standard.bands[0].low), min(oldest, standard.bands[-1].high)
    if youngest >= oldest:
        raise InputError(f"The ages in {rows.table.name} are all outside those of the standard.")
    inner_edges = [
        edge
        for edge in _edges_of(standard)
        if youngest < edge < oldest and not any(low < edge < high for low, high in occupied)
    ]
    return ages._replace(bands=bands_from_edges([youngest, *inner_edges, oldest]))


def _from_column(
    table: Table, events: EventCounts, time: str, given: FollowUpArguments, needs: TimeNeeds
) -> ReadFollowUp:
    """Rows that are not split. Each lies at the one age and year that its columns give."""
    rows = unsplit_follow_up(table, events, table.follow_up(time, given.time_unit), time)
    are_people = events.most.max() <= 1 and len(table) > 1
    # If each row is one person, a follow-up of over a lifetime shows that it is not in years.
    unit = FollowUpUnit.of(table, time, given.time_unit, is_one_life=are_people)

    # A person's age is most likely that at entry, so it is used only if the user names it.
    age = given.age or (None if are_people else _only_column(table, is_age_name))
    year = given.year or (None if are_people else _only_column(table, is_year_name))
    smooth = [name_key(column) for column in needs.smooth]
    ages, years = _time_scales(given, needs, name_key(age) in smooth, name_key(year) in smooth)
    reference = needs.reference_rates
    if ages.bands or needs.standard or (reference and reference.age_dim):
        age = _required(age, "age")
        ages = ages._replace(column=age, further_cuts=())
        rows = replace(rows, ages=placed_by_column(rows.table, age))
    if years.bands or (reference and reference.year_dim):
        year = _required(year, "year")
        years = years._replace(column=year, further_cuts=())
        rows = replace(rows, years=placed_by_column(rows.table, year))
    if needs.standard:
        ages = _in_standard_bands(ages, needs.standard, rows)
    rows, left_out = within_window(rows, ages, years)
    return ReadFollowUp(rows, unit, (), left_out, attained={})


def _only_column(table: Table, is_wanted: Callable[[object], bool]) -> str | None:
    names = list(filter(is_wanted, table.columns))
    return names[0] if len(names) == 1 else None


def _required(column: str | None, argument: str) -> str:
    if column is None:
        raise InputError(
            f"This model needs the {argument} of the follow-up. If a row is a person, give entry "
            f"with one of exit and time. If all of a row's follow-up lies at one {argument}, or "
            f"in one band, name that column in {argument}."
        )
    return column


def _from_timeline(
    table: Table,
    events: EventCounts,
    events_column: str,
    columns: TimeColumns,
    given: FollowUpArguments,
    needs: TimeNeeds,
) -> ReadFollowUp:
    """People who enter and leave, and whose follow-up is cut wherever the model needs it."""
    timeline = read_timeline(table, columns, given.time_unit, has_event=events.most > 0)
    unit = _unit_of(table, timeline, columns, given.time_unit)
    if unit.doubt:
        raise InputError(
            f"{table.name}: {given.exit!r} holds numbers that cannot be taken for years, as "
            f"{unit.doubt}. If they count days or months, give time_unit. If they are dates, "
            "write them as in 2009-03-13."
        )
    smooth_age = _attained(table, columns, AGE, needs.smooth, given.age_bands)
    smooth_year = _attained(table, columns, YEAR, needs.smooth, given.year_bands)
    ages, years = _time_scales(given, needs, bool(smooth_age), bool(smooth_year))
    remarks = timeline.remarks + tuple(
        f"{name!r} is the table's column, and stays as it is over follow-up. For the attained "
        f"{name_key(name)}, give {name_key(name)}_bands."
        for name in needs.smooth
        if name_key(name) in (AGE, YEAR) and name not in (smooth_age, smooth_year)
    )
    if not ages.cuts and not years.cuts:
        person_time = (timeline.exit - timeline.entry) / timeline.year_length
        rows = unsplit_follow_up(table, events, person_time, columns.end)
        return ReadFollowUp(rows, unit, remarks, None, attained={})

    table.require(events.most <= 1, events_column, "is more than one event, so its band is unknown")
    _require_scales(table, timeline, columns, ages, years)
    rows = Lexis(ages.cuts, years.cuts).split(table, events, timeline, columns)
    if needs.standard:
        ages = _in_standard_bands(ages, needs.standard, rows)
    rows, left_out = within_window(rows, ages, years)
    placements = ((smooth_age, rows.ages), (smooth_year, rows.years))
    attained = {name: placement for name, placement in placements if name and placement}
    return ReadFollowUp(rows, unit, remarks, left_out, attained)


def _attained(
    table: Table, columns: TimeColumns, scale: str, smooth: Sequence[str], bands: BandsLike
) -> str | None:
    """The smooth term, if any, that means attained age or calendar time, and not a column."""
    for name in smooth:
        if name_key(name) == scale:
            is_entry = name_key(columns.entry) == scale
            return name if name not in table or is_entry or bands is not None else None
    return None


def _require_scales(
    table: Table, timeline: Timeline, columns: TimeColumns, ages: TimeScale, years: TimeScale
) -> None:
    """Refuse columns that cannot place follow-up where it is to be cut."""
    if ages.cuts and timeline.is_calendar and timeline.birth is None:
        subject = "age_bands" if ages.bands else "attained age"
        raise InputError(
            f"{table.name}: {columns.entry!r} holds dates and not ages, so {subject} needs birth, "
            "the column of dates of birth."
        )
    if years.cuts and not timeline.is_calendar:
        subject = "year_bands" if years.bands else "a rate by calendar year"
        raise InputError(
            f"{table.name}: {subject} needs dates, or calendar years such as 2009.2, and "
            f"{columns.entry!r} holds neither."
        )


def _unit_of(
    table: Table, timeline: Timeline, columns: TimeColumns, time_unit: str | None
) -> FollowUpUnit:
    """The unit of follow-up that was found from entry and exit."""
    if timeline.is_calendar and columns.exit:
        return FollowUpUnit(columns.exit, stated=True)
    unit = FollowUpUnit.of(table, columns.end, time_unit, is_one_life=True)
    if unit.doubt and columns.time:
        raise InputError(
            f"{table.name}: {columns.time!r} is added to {columns.entry!r} as years, but "
            f"{unit.doubt}. Give time_unit, which applies to both unless entry is an age, "
            "a year or a date."
        )
    if unit.stated or unit.doubt:
        return unit
    # The user named no unit, and nothing suggests another, so ages are in years. Results then
    # speak of follow-up as if it were a column called "years", and not by the exit's name.
    return FollowUpUnit(column="years")
