"""The arguments of `Incidence` that can be given in several ways: follow-up and the reference."""

from collections.abc import Mapping, Sequence

import numpy as np

from epidraws.core.errors import InputError, require_choice
from epidraws.data.follow_up import FollowUp, FollowUpUnit, split_by_age, unsplit_follow_up
from epidraws.data.groups import Groups
from epidraws.data.table import Table
from epidraws.inference import priors


def follow_up_from_time(
    table: Table, counts: np.ndarray, time: str, time_unit: str | None
) -> tuple[FollowUp, FollowUpUnit]:
    """The rows and their unit, from a column of follow-up."""
    rows = unsplit_follow_up(table, counts, time, time_unit)
    # If each row is one person, a follow-up of over a lifetime shows that the unit is not years.
    rows_are_people = counts.max() <= 1 and len(counts) > 1
    return rows, FollowUpUnit.of(table, time, time_unit, is_one_life=rows_are_people)


def follow_up_from_ages(
    table: Table,
    events: str,
    counts: np.ndarray,
    ages: tuple[str, str],
    age_bands: Sequence[float] | Sequence[str],
    time_unit: str | None,
) -> tuple[FollowUp, FollowUpUnit]:
    """The rows, split across the bands, and their unit, from the columns of entry and exit age."""
    rows = split_by_age(table, events, counts, ages, age_bands, time_unit)
    _, exit_column = ages
    unit = FollowUpUnit.of(table, exit_column, time_unit, is_one_life=True)
    if not unit.stated and not unit.doubt:
        # The user named no unit, and nothing suggests another, so ages are in years. Results then
        # speak of follow-up as if it were a column called "years", and not by the exit's name.
        unit = FollowUpUnit(column="years")
    return rows, unit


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
