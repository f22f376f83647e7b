"""The arguments of `Incidence` that say how long each row was followed, and when."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from epidraws.core.bands import bands_from_edges, is_age_name, read_bands
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import is_year_name, name_key
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import (
    LONGEST_LIFE_YEARS,
    FollowUp,
    FollowUpUnit,
    Placement,
    unsplit_follow_up,
)
from epidraws.data.lexis import AGE_GROUP, Lexis
from epidraws.data.standard_populations import StandardPopulation
from epidraws.data.table import Table
from epidraws.data.timelines import FIRST_YEAR, LAST_YEAR, TimeColumns, Timeline, read_timeline
from epidraws.estimate.incidence.reference_rates import ReferenceRates
from epidraws.estimate.incidence.time_scales import (
    AGE,
    YEAR,
    LeftOut,
    TimeScale,
    are_first_ages,
    first_ages_question,
    in_bands_that_they_begin,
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
        age_column: A column that the model takes for attained age, to smooth or to standardise by.
    """

    smooth: Sequence[str]
    reference_rates: ReferenceRates | None
    standard: StandardPopulation | None
    age_column: str | None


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
    has_one_event_each = events.most.max() <= 1 and len(table) > 1
    # If each row is one person, a follow-up of over a lifetime shows that it is not in years.
    unit = FollowUpUnit.of(table, time, given.time_unit, is_one_life=has_one_event_each)

    # A person's age is most likely that at entry, so it is used only if the user names it.
    are_sums = not has_one_event_each and (rows.time.max() > LONGEST_LIFE_YEARS or len(table) == 1)
    age = given.age or (_only_column(table, is_age_name) if are_sums else None)
    year = given.year or (_only_column(table, is_year_name) if are_sums else None)
    if not are_sums and not given.age and needs.age_column:
        _warn_of_fixed_age(table, needs.age_column, " If it is meant so, name it in age.")
    smooth = [name_key(column) for column in needs.smooth]
    ages, years = _time_scales(given, needs, name_key(age) in smooth, name_key(year) in smooth)
    reference = needs.reference_rates
    is_placed = ages.bands or needs.standard or (reference and reference.age_dim)
    if is_placed:
        age = _required(age, "age")
        ages = ages._replace(column=age, further_cuts=())
        placement = placed_by_column(rows.table, age)
        if are_sums and are_first_ages(placement.bands):
            placement = in_bands_that_they_begin(rows.table, age, placement, ages.bands)
        rows = replace(rows, ages=placement)
    elif are_sums and needs.age_column and not given.age:
        _question_first_ages(rows.table, needs.age_column)
    if years.bands or (reference and reference.year_dim):
        year = _required(year, "year")
        years = years._replace(column=year, further_cuts=())
        rows = replace(rows, years=placed_by_column(rows.table, year))
    if needs.standard:
        ages = _in_standard_bands(ages, needs.standard, rows)
    rows, left_out = within_window(rows, ages, years)
    smooth_age = [name for name in needs.smooth if name_key(name) == name_key(age)]
    attained = dict.fromkeys(smooth_age, rows.ages) if rows.ages else {}
    return ReadFollowUp(rows, unit, (), left_out, attained)


def _question_first_ages(table: Table, column: str) -> None:
    if table.is_numeric(column) and are_first_ages(placed_by_column(table, column).bands):
        warn(f"{first_ages_question(table, column)} If they are single ages, name it in age.")


def _warn_of_fixed_age(table: Table, column: str, other_remedy: str = "") -> None:
    warn(
        f"{table.name}: each row keeps its {column!r} for all of its follow-up. If that is a "
        "person's age at entry, the rates are not those at each age, which a projection or a "
        f"standard needs. For attained age, give it as entry, or give birth.{other_remedy}"
    )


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
    knows_age = columns.birth or given.age_bands is not None or name_key(columns.entry) == AGE
    smooth_age = _attained(table, AGE, needs.smooth, is_known=bool(knows_age))
    smooth_year = _attained(table, YEAR, needs.smooth, is_known=timeline.is_calendar)
    is_of_bands = given.age_bands is not None and needs.age_column == AGE_GROUP
    is_attained = is_of_bands or needs.age_column == smooth_age
    if needs.age_column and needs.age_column in table and not is_attained:
        _warn_of_fixed_age(table, needs.age_column, " Then write 'age' in smooth, or age_bands.")
    ages, years = _time_scales(given, needs, bool(smooth_age), bool(smooth_year))
    remarks = timeline.remarks + tuple(
        f"The smooth term {name!r} changes over follow-up, by single years."
        for name in filter(None, [smooth_age, smooth_year])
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


def _attained(table: Table, scale: str, smooth: Sequence[str], is_known: bool) -> str | None:
    """The smooth term, if any, that means attained age or calendar time.

    A column of that name is used in its place only if the times of follow-up cannot give it.
    """
    names = [name for name in smooth if name_key(name) == scale]
    return names[0] if names and (is_known or names[0] not in table) else None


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
