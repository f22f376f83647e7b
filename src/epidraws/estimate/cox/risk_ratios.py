"""Risk ratios of death between states, by Cox regression on linked mortality data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError
from epidraws.data.covariates import Covariates
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table


@explains_bad_arguments
def risk_ratios(
    data: TableLike,
    *,
    state: str,
    reference: str,
    events: str,
    time: str,
    by: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
) -> pd.DataFrame:
    """One unweighted Cox model for each group, with Efron's rule for ties.

    Args:
        data: A row for each person, with their state at the start of follow-up.
        state, reference: The column of states, and the state that the ratios are to.
        events, time: The columns of death, as yes or no, and of follow-up.
        by: Grouping columns, such as "sex", "age_group" and "period".
        covariates: Columns to adjust for, such as exact age.

    Returns:
        The `by` columns, then `state`, `ratio`, `log_sd` and `deaths`, as `Surface` reads them.
    """
    from statsmodels.duration.hazard_regression import PHReg

    table = read_table(data)
    died, followed, states = (
        table.amounts(events, whole=True),
        table.amounts(time),
        table.factor(state),
    )
    table.require(died <= 1, events, "is not yes or no")
    others = [code for code in range(len(states.levels)) if code != states.position(reference)]
    groups, group = Groups.of([table.factor(column) for column in as_name_list(by)], len(table))
    rows = []
    for place, labels in enumerate(groups.as_dicts()):
        own = group == place
        deaths = np.bincount(states.codes[own], died[own], len(states.levels))
        if not deaths.all():
            raise InputError(
                f"Nobody died in the state {states.levels[deaths.argmin()]!r} of the group "
                f"{groups.labels[place]!r}, so it has no ratio. Use wider groups."
            )
        adjusting = Covariates.of(table.take(own), as_name_list(covariates), {}, np.ones(own.sum()))
        adjusting.require_identified(
            adjusting.matrix, np.unique(states.codes[own], return_inverse=True)[1]
        )
        design = np.column_stack([states.codes[own, None] == others, adjusting.matrix])
        result = PHReg(followed[own], design, status=died[own], ties="efron").fit()
        rows += [
            {
                **labels,
                "state": states.levels[code],
                "ratio": np.exp(log),
                "log_sd": error,
                "deaths": int(deaths[code]),
            }
            for code, log, error in zip(others, result.params, result.bse, strict=False)
        ]
    return pd.DataFrame(rows)
