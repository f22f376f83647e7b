"""Risk ratios of death between states, by Cox regression on linked mortality data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError
from epidraws.core.labels import Label
from epidraws.data.covariates import Covariates
from epidraws.data.factors import Factor
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.statuses import EventValue, read_yes_or_no
from epidraws.data.table import Table
from epidraws.estimate.cox.model import maximise_partial_likelihood
from epidraws.estimate.cox.survival import SurvivalTimes


class _StateRatio(NamedTuple):
    """A row of the result, without its grouping columns."""

    state: Label
    ratio: float
    log_sd: float
    deaths: int


@explains_bad_arguments
def risk_ratios(
    data: TableLike,
    *,
    state: str,
    reference: str,
    events: str,
    event_value: EventValue = None,
    time: str,
    by: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Estimate the hazard ratio of death in each state against a reference state.

    Each group has an unweighted Cox model to itself, with Efron's rule for ties:

        hazard = baseline(time) * ratio[state] * exp(covariates . b)

    Args:
        data: A table, as a path or a DataFrame, with a row for each person.
        state: The column of states at the start of follow-up.
        reference: The state that the ratios are to.
        events, time: The columns of death, as yes or no, and of follow-up.
        event_value: If `events` is a status, the value that counts as an event, such as "Dead".
        by: Grouping columns, such as "sex", "age_group" and "period". Each group needs a death in
            every state.
        covariates: Columns to adjust for, such as exact age.

    Returns:
        A row for each group and each state but the reference, as `Surface` reads them. It has the
        `by` columns, then `state`, `ratio`, the standard error of its log as `log_sd`, and the
        state's `deaths`.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {
        ...         "status": ["well"] * 5 + ["diabetes"] * 5,
        ...         "years": [3, 7, 10, 10, 10, 1, 4, 6, 9, 10],
        ...         "died": [1, 1, 0, 0, 0, 1, 1, 1, 1, 0],
        ...     }
        ... )
        >>> ratios = ed.survey.risk_ratios(
        ...     invented, state="status", reference="well", events="died", time="years"
        ... )
        >>> ratios.round(1)
              state  ratio  log_sd  deaths
        0  diabetes    2.6     0.9       4
    """
    table = read_table(data)
    times = SurvivalTimes(table.amounts(time), read_yes_or_no(table, events, event_value))
    states = table.factor(state)
    reference_code = states.position(reference)
    groups, group_of = Groups.of([table.factor(column) for column in as_name_list(by)], len(table))

    rows = []
    for group, (label, levels) in enumerate(zip(groups.labels, groups.as_dicts(), strict=True)):
        people = group_of == group
        ratios = _ratios_in_group(
            label,
            table.take(people),
            times.take(people),
            states._replace(codes=states.codes[people]),
            reference_code,
            covariates,
        )
        rows += [{**levels, **ratio._asdict()} for ratio in ratios]
    return pd.DataFrame(rows)


def _ratios_in_group(
    label: str,
    table: Table,
    times: SurvivalTimes,
    states: Factor,
    reference_code: int,
    covariates: str | Sequence[str],
) -> list[_StateRatio]:
    """The ratio of each state but the reference, from the people of the group with this label."""
    deaths = np.bincount(states.codes[times.event], minlength=len(states.levels))
    if not deaths.all():
        raise InputError(
            f"Nobody died in the state {states.levels[deaths.argmin()]!r} of the group "
            f"{label!r}, so it has no ratio. Use wider groups."
        )
    adjustment = Covariates.of(table, as_name_list(covariates), {}, np.ones(len(table)))
    adjustment.require_identified(adjustment.matrix, states.codes)

    # The design is (person, term): an indicator of each compared state, and then the covariates.
    compared = [code for code in range(len(states.levels)) if code != reference_code]
    design = np.column_stack([states.codes[:, None] == compared, adjustment.matrix])
    result = maximise_partial_likelihood(times, design)
    return [
        _StateRatio(
            state=states.levels[code],
            ratio=np.exp(result.params[term]),
            log_sd=result.bse[term],
            deaths=int(deaths[code]),
        )
        for term, code in enumerate(compared)
    ]
