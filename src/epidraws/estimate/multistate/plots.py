"""The figure of a fitted multi-state model."""

import numpy as np
import xarray as xr

from epidraws.core.plots.style import Plot, rate_axis_label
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
