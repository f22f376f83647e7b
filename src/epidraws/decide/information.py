"""What each input matters to the decision: its EVPPI, and its bar in the tornado diagram."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.errors import InputError, ValueFault, require_choice
from epidraws.core.summaries import as_columns
from epidraws.decide.regression import Regression, regress

LEAST_DRAWS_TO_REGRESS = 100
_TORNADO_QUANTILES = np.array([0.025, 0.975])


def regress_on(
    names: Sequence[str], parameters: Mapping[str, xr.DataArray], net_benefit: np.ndarray
) -> Regression:
    """Regress net benefit, as (draw, strategy), on the parameters with these names."""
    if not names:
        raise InputError("Name one input or more.")
    for name in names:
        require_choice("parameter", name, parameters)
    if len(net_benefit) < LEAST_DRAWS_TO_REGRESS:
        raise ValueFault(
            f"A regression on the inputs needs {LEAST_DRAWS_TO_REGRESS} draws or more."
        )
    inputs = [as_columns({name: parameters[name]}).to_numpy() for name in names]
    # Only differences between strategies matter, and they have far less noise than the totals.
    optimal = net_benefit.mean(axis=0).argmax()
    return regress(inputs, net_benefit - net_benefit[:, [optimal]])


def information_table(
    parameters: Mapping[str, xr.DataArray],
    groups: Mapping[str, Sequence[str]],
    net_benefit: np.ndarray,
    comparator: int,
    reference: int,
) -> pd.DataFrame:
    """A row for each parameter and each group of them, from the highest EVPPI.

    `benefit_at_low` and `benefit_at_high` are the comparator's expected net benefit over the
    reference. For a `single` number, they are taken at its 2.5th and 97.5th percentiles. Several
    numbers have no such order, so there they are those percentiles of the expected benefit itself.
    """
    rows = []
    for label, names in {**{name: [name] for name in parameters}, **groups}.items():
        regression = regress_on(names, parameters, net_benefit)
        gain = regression.fitted[:, comparator] - regression.fitted[:, reference]
        is_single = len(names) == 1 and parameters[names[0]].ndim == 1
        if is_single:
            from_lowest = np.argsort(parameters[names[0]].values)
            at_low, at_high = gain[from_lowest[(_TORNADO_QUANTILES * len(gain)).astype(int)]]
        else:
            at_low, at_high = np.quantile(gain, _TORNADO_QUANTILES)
        evppi = regression.evppi()
        rows.append(
            {
                "input": label,
                "evppi": evppi.value,
                "mcse": evppi.mcse,
                "benefit_at_low": at_low,
                "benefit_at_high": at_high,
                "single": is_single,
            }
        )
    return pd.DataFrame(rows).sort_values("evppi", ascending=False, ignore_index=True)
