"""The arguments of `Incidence` that can be given in several ways: follow-up and the reference."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import read_bands
from epidraws.core.errors import InputError, require_choice, warn
from epidraws.core.labels import is_year_name
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp, FollowUpUnit, unsplit_follow_up
from epidraws.data.groups import Groups
from epidraws.data.lexis import Lexis
from epidraws.data.table import Table
from epidraws.data.timelines import TimeColumns, Timeline, read_timeline
from epidraws.data.totals.labels import label_columns
from epidraws.inference import priors

BandsLike = Sequence[float] | Sequence[str] | None


class FollowUpArguments(NamedTuple):
    """The arguments of `Incidence` that say how long each row was followed, and when."""

    time: str | None
    time_unit: str | None
    entry: str | None
    exit: str | None
    birth: str | None
    age_bands: BandsLike
    year_bands: BandsLike


class ReadFollowUp(NamedTuple):
    """The rows, their unit of time, and what a fit prints about how they were read."""

    rows: FollowUp
    unit: FollowUpUnit
    remarks: tuple[str, ...] = ()


def read_follow_up(
    table: Table, events: EventCounts, events_column: str, given: FollowUpArguments
) -> ReadFollowUp:
    """The rows' follow-up: from a column of it, or from entry and exit, split as asked."""
    is_split = given.age_bands is not None or given.year_bands is not None
    if given.time and not (given.entry or given.exit or given.birth or is_split):
        person_time = table.follow_up(given.time, given.time_unit)
        rows = unsplit_follow_up(table, events, person_time, given.time)
        # If each row is one person, a follow-up of over a lifetime shows that it is not in years.
        are_people = events.most.max() <= 1 and len(table) > 1
        unit = FollowUpUnit.of(table, given.time, given.time_unit, is_one_life=are_people)
        return ReadFollowUp(rows, unit)
    if not given.entry or bool(given.exit) == bool(given.time):
        raise InputError(
            "Give either time, or entry and exit. To split follow-up by age_bands or year_bands, "
            "give entry with one of exit and time."
        )

    columns = TimeColumns(given.entry, given.exit, given.time, given.birth)
    timeline = read_timeline(table, columns, given.time_unit, has_event=events.most > 0)
    unit = _unit_of(table, timeline, columns, given.time_unit)
    if unit.doubt and not is_split:
        raise InputError(
            f"{table.name}: {given.exit!r} holds numbers that cannot be taken for years, as "
            f"{unit.doubt}. If they count days or months, give time_unit. If they are dates, "
            "write them as in 2009-03-13."
        )
    if is_split:
        fault = "is more than one event, so its band is unknown"
        table.require(events.most <= 1, events_column, fault)
        rows = _lexis(table, timeline, given).split(table, events, timeline, columns)
    else:
        person_time = (timeline.exit - timeline.entry) / timeline.year_length
        rows = unsplit_follow_up(table, events, person_time, columns.end)
    return ReadFollowUp(rows, unit, timeline.remarks)


def _lexis(table: Table, timeline: Timeline, given: FollowUpArguments) -> Lexis:
    """The bands, if the columns can place follow-up in them."""
    ages = [] if given.age_bands is None else read_bands(given.age_bands, "age_bands")
    years = [] if given.year_bands is None else read_bands(given.year_bands, "year_bands")
    if ages and timeline.is_calendar and timeline.birth is None:
        raise InputError(
            f"{table.name}: {given.entry!r} holds dates and not ages, so age_bands needs birth, "
            "the column of dates of birth."
        )
    if years and not timeline.is_calendar:
        raise InputError(
            f"{table.name}: year_bands needs dates, or calendar years such as 2009.2, and "
            f"{given.entry!r} holds neither."
        )
    return Lexis(ages, years)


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


def check_shared_population(
    table: Table, events: EventCounts, time: str | None, modelled: Sequence[str]
) -> None:
    """Question counts that share one population, as those of several causes do.

    Summing them would count the same person-years once for each. That is certain in a publisher's
    table, and is refused. `modelled` are the groups and covariates, whose rows are not summed.
    """
    if not time or events.most.max() <= 1:
        return
    population = pd.Series(pd.factorize(table.column(time))[0])
    is_published = table.heading(time) == table.layout.population
    if not is_published and population.nunique() == 1:
        return  # It is a design, with the same follow-up for all.
    columns = label_columns(table)
    kept_apart = {table.heading(name) for name in modelled if name in table}
    for column in columns:
        if column.name in kept_apart or is_year_name(column.name):
            continue
        others = [other for other in columns if other is not column]
        if is_published:  # A chapter goes with its causes, and does not hold them apart.
            others = [
                other
                for other in others
                if other.name in kept_apart
                or is_year_name(other.name)
                or pd.Series(other.codes).groupby(column.codes).nunique().max() > 1
            ]
        keys = [other.codes for other in others] or [np.zeros(len(table))]
        alike = population.groupby(keys)
        if is_published:
            # One cause may have a population of its own, as a cancer of one sex has.
            is_summed = alike.transform("size") > 1
            is_repeated = population.groupby([*keys, population]).transform("size") > 1
            is_shared = is_repeated.sum() > is_summed.sum() / 2
        else:
            is_shared = alike.size().median() > 1 and alike.nunique().max() == 1
        if len(column.labels) > 1 and is_shared:
            shared = f"{table.name}: each {column.name!r} has the same {time!r}"
            harm = (
                "summing its rows counts those people several times. Add it to by, or choose one "
                "with where."
            )
            if is_published:
                raise InputError(f"{shared}, so {harm}")
            warn(f"{shared}. If that is one population, {harm}")


def reference_by_column(
    reference: object, groups: Groups, covariates: Sequence[str]
) -> dict[str, float | str]:
    """The reference values, if they were given by column; and otherwise none."""
    by_column = dict(reference) if isinstance(reference, Mapping) else {}
    for column in by_column:
        require_choice("column in reference", column, [*groups.levels, *covariates])
    return by_column


def reference_group(
    reference: object, groups: Groups, events: np.ndarray, prior: priors.RatePrior
) -> int:
    """The position of the group that was asked for; by default the first that has `events`."""
    if isinstance(reference, Mapping):
        if any(column in groups.levels for column in reference):
            # A grouping column that is not named takes its first level.
            group = [reference.get(column, levels[0]) for column, levels in groups.levels.items()]
            return groups.position(group)
    elif reference is not None:
        return groups.position(reference)
    if len(groups) > 1 and _is_stated_against_a_reference(prior):
        raise InputError("This prior is stated against a reference group. Name it in reference.")
    return int(np.argmax(events > 0))


def _is_stated_against_a_reference(prior: priors.RatePrior) -> bool:
    """Whether it gives the reference group's rate, or ratios to it, and so needs to know which."""
    if isinstance(prior, priors.Informative):
        return bool(prior.rate or prior.ratios)
    return not isinstance(prior, priors.Vague)
