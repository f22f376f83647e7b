"""The figures of a fitted multi-state model."""

import numpy as np
import xarray as xr

from epidraws.core.plots.style import (
    COLOURS,
    Plot,
    add_legend,
    escape_text,
    new_panels,
    rate_axis_label,
    set_title,
)
from epidraws.inference.plots.priors import prior_plot


def rate_prior_plot(rate: xr.DataArray, log_priors: list[list[float]], unit: str) -> Plot:
    """Each rate's posterior beside its log-normal prior.

    `rate` is (draw, parameter), and `log_priors` has the mean and sd of each parameter's log.
    """
    posterior = rate.rename(parameter="group")
    log_mean, log_sd = np.array(log_priors).T
    # Only each prior's own quantiles are drawn, so one column of normal draws serves them all.
    normal = np.random.default_rng(0).normal(size=(len(posterior), 1))
    prior = posterior.copy(data=np.exp(log_mean + log_sd * normal))
    return prior_plot(prior, posterior, rate_axis_label(unit))


def prevalence_plot(prevalence: xr.Dataset, unit: str) -> Plot:
    """A panel for each state, with its observed and expected share since the first visit."""
    states = prevalence["state"].values
    columns = 2 if len(states) in (2, 4) else 3
    figure, axes = new_panels(len(states), columns, size=(3.9, 2.9), sharex=True)
    time = prevalence["time"].values
    for axis, state in zip(axes, states, strict=True):
        percent = 100 * prevalence.sel(state=state)
        colour = COLOURS[0]
        axis.fill_between(time, percent["lower"], percent["upper"], color=colour, alpha=0.2, lw=0)
        label = "expected, with its 95% interval"
        axis.plot(time, percent["expected"], "_-", color=colour, label=label)
        axis.plot(time, percent["observed"], "o", color="black", markersize=4, label="observed")
        axis.set(xlabel=escape_text(f"{unit} since the first visit"), ylabel="Per cent of people")
        axis.set_xlim(left=0)
        axis.set_ylim(bottom=0)
        set_title(axis, f"State {state}" if str(state).isdigit() else state)
    add_legend(figure, axes[0])
    return figure
