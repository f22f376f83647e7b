"""Death rates of those with a disease, from the statistics that are published."""

from typing import NamedTuple

import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import Input, by, matched_inputs
from epidraws.core.draws.array import derived_from
from epidraws.core.draws.measures import RATE, Measure
from epidraws.core.draws.point_of_use import require_everywhere
from epidraws.core.errors import InputError


class _SurvivalInterval(NamedTuple):
    """The time from one published survival figure to the next.

    Attributes:
        figure: The name of the figure at its end.
        years: Its length.
        label: Its band of `time_in_state`, if a later interval follows.
        label_if_last: The open band, if its rate holds from then on.
    """

    figure: str
    years: int
    label: str
    label_if_last: str


_SURVIVAL_INTERVALS = (
    _SurvivalInterval("One-year survival", years=1, label="0", label_if_last="0+"),
    _SurvivalInterval("Five-year survival", years=4, label="1-4", label_if_last="1+"),
    _SurvivalInterval("Ten-year survival", years=5, label="5-9", label_if_last="5+"),
)


@explains_bad_arguments
def case_fatality(prevalence: Input, mortality: Input) -> xr.DataArray:
    """The yearly rate at which cases die of their disease, from its prevalence and mortality.

    Of the cases, the share mortality / prevalence die of it in a year. The constant rate that
    gives that share is -log(1 - mortality / prevalence). It is 0 where there are no cases.

    Args:
        prevalence: The share of the population that has the disease: a number, or a labelled array
            with or without draws.
        mortality: The share of the whole population that dies of it in a year, in the same forms.

    Returns:
        The rate for each case and year, with the dimensions of both arguments.

    Example:
        >>> from epidraws.inputs import case_fatality
        >>> round(float(case_fatality(prevalence=0.04, mortality=0.001)), 4)
        0.0253
    """
    inputs = matched_inputs([prevalence, mortality], "Prevalence and mortality")
    cases, deaths = xr.broadcast(*inputs)
    is_not_a_share = (cases < 0) | (cases > 1) | (deaths < 0)
    require_everywhere(~is_not_a_share, "Prevalence or mortality is not a share")
    every_case_dies = (deaths >= cases) & (deaths > 0)
    require_everywhere(~every_case_dies, "Mortality is not below prevalence")
    # Where there are no cases there are no deaths, and any divisor gives a rate of 0.
    rate = -xr.ufuncs.log1p(-deaths / cases.where(cases != 0, 1))
    return derived_from(rate, inputs, Measure(RATE, stated=True))


@explains_bad_arguments
def survival_rates(one: Input, five: Input = None, ten: Input = None) -> xr.DataArray:
    """Yearly death rates by time since diagnosis, from survival to one, five and ten years.

    The hazard is piecewise constant: between years s and t it is (log S(s) - log S(t)) / (t - s),
    and the last rate holds from then on. With one figure the rate is constant (survival model 0).
    With two it changes after the first year (model 1), and with three after the fifth too
    (model 2). Give net or relative survival, which leaves out deaths from other causes.

    Args:
        one: The share that survive one year: a number, or a labelled array with or without draws.
        five: The share that survive five years, in the same forms.
        ten: The share that survive ten years. It needs `five`.

    Returns:
        The rates, with the dimension `time_in_state` and those of the arguments. A Markov model
        takes them as the rate of a move out of the disease's state.

    Example:
        >>> from epidraws.inputs import survival_rates
        >>> rates = survival_rates(one=0.8, five=0.55, ten=0.45)
        >>> rates["time_in_state"].values.tolist()
        ['0', '1-4', '5+']
        >>> rates.values.round(3).tolist()
        [0.223, 0.094, 0.04]
    """
    if one is None:
        raise InputError("One-year survival is needed.")
    if five is None and ten is not None:
        raise InputError("Ten-year survival needs five-year survival too.")
    stated = [figure for figure in (one, five, ten) if figure is not None]
    survivals = matched_inputs(stated, "The survival figures")
    intervals = _SURVIVAL_INTERVALS[: len(survivals)]

    rates = {}
    log_survival_before = xr.DataArray(0.0)
    for interval, survival in zip(intervals, survivals, strict=True):
        is_not_a_share = (survival <= 0) | (survival > 1)
        require_everywhere(~is_not_a_share, f"{interval.figure} is not a share above 0")
        log_survival = xr.ufuncs.log(survival)
        has_risen = log_survival > log_survival_before
        require_everywhere(~has_risen, f"{interval.figure} is above that of an earlier year")
        label = interval.label_if_last if interval is intervals[-1] else interval.label
        rates[label] = (log_survival_before - log_survival) / interval.years
        log_survival_before = log_survival
    return derived_from(by(time_in_state=rates), survivals, Measure(RATE, stated=True))
