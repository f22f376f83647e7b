"""Checks of the arguments of `Incidence` against its table: the population, and the reference."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, require_choice, warn
from epidraws.core.labels import is_year_name
from epidraws.data.events import EventCounts
from epidraws.data.groups import Groups
from epidraws.data.table import Table
from epidraws.data.totals.labels import label_columns
from epidraws.inference import priors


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
    reference: object, groups: Groups, events: np.ndarray, stated: Sequence[priors.RatePrior]
) -> int:
    """The position of the group that was asked for; by default the first that has `events`."""
    if isinstance(reference, Mapping):
        if any(column in groups.levels for column in reference):
            # A grouping column that is not named takes its first level.
            group = [reference.get(column, levels[0]) for column, levels in groups.levels.items()]
            return groups.position(group)
    elif reference is not None:
        return groups.position(reference)
    if len(groups) > 1 and any(map(_is_stated_against_a_reference, stated)):
        raise InputError("This prior is stated against a reference group. Name it in reference.")
    return int(np.argmax(events > 0))


def _is_stated_against_a_reference(prior: priors.RatePrior) -> bool:
    """Whether it gives the reference group's rate, or ratios to it, and so needs to know which."""
    if isinstance(prior, priors.Informative):
        return bool(prior.rate or prior.ratios)
    return not isinstance(prior, priors.Vague)
