"""Death rates of those with a disease, from the statistics that are published."""

from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import by, operands
from epidraws.core.draws.array import combined
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.errors import InputError, ValueFault


def require_all(valid: xr.DataArray, fault: str) -> None:
    """Refuse the first element that is not valid, by its labels."""
    if not valid.values.all():
        cell = valid[tuple(np.argwhere(~valid.values)[0])] if valid.ndim else valid
        place = ", ".join(f"{dim} {own.item()}" for dim, own in cell.coords.items())
        raise ValueFault(f"{fault}{f' at {place}' if place else ''}.")


@explains_bad_arguments
def case_fatality(prevalence: Any, mortality: Any) -> xr.DataArray:
    """The yearly rate at which cases die of their disease: -log(1 - mortality / prevalence).

    Args:
        prevalence: The share of the population that has the disease.
        mortality: The share of the whole population that dies of it in a year.
    """
    cases, deaths = xr.broadcast(
        *(parts := operands([prevalence, mortality], "Prevalence and mortality"))
    )
    require_all(
        ~((cases < 0) | (cases > 1) | (deaths < 0)), "Prevalence or mortality is not a share"
    )
    require_all(~((deaths >= cases) & (deaths > 0)), "Mortality is not below prevalence")
    rate = -xr.ufuncs.log1p(-deaths / cases.where(cases != 0, 1))
    return combined(rate, parts, Measure(RATE, stated=True))


@explains_bad_arguments
def survival_rates(one: Any, five: Any = None, ten: Any = None) -> xr.DataArray:
    """Yearly death rates by `time_in_state`, from survival to one, five and ten years.

    With one figure the rate is constant (survival model 0). With two it changes after the first
    year (model 1), and with three after the fifth too (model 2). Give net or relative survival.
    """
    if one is None:
        raise InputError("One-year survival is needed.")
    if five is None and ten is not None:
        raise InputError("Ten-year survival needs five-year survival too.")
    given = operands([own for own in (one, five, ten) if own is not None], "The survival figures")
    words, spans, logs = ("One", "Five", "Ten"), (1, 4, 5), [xr.DataArray(0.0)]
    for word, own in zip(words, given, strict=False):
        require_all(~((own <= 0) | (own > 1)), f"{word}-year survival is not a share above 0")
        logs.append(xr.ufuncs.log(own))
        require_all(
            ~(logs[-1] > logs[-2]), f"{word}-year survival is above that of an earlier year"
        )
    rates = [(logs[k] - logs[k + 1]) / spans[k] for k in range(len(given))]
    labels = (["0+"], ["0", "1+"], ["0", "1-4", "5+"])[len(given) - 1]
    by_stay = by(time_in_state=dict(zip(labels, rates, strict=True)))
    return combined(by_stay, given, Measure(RATE, stated=True))
