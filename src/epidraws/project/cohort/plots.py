"""The figure of a projection."""

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError
from epidraws.core.plots.style import (
    Plot,
    add_legend,
    draw_ribbon,
    new_panels,
    separate_thousands,
    set_title,
)
from epidraws.core.summaries import stratum_name

MOST_PANELS = 24
_TITLE_WIDTH = 34  # In characters.
# A trace that never sums to more than this is of one person, and so is shown as shares.
_ONE_PERSON = 1.0001


def trace_plot(trace: xr.DataArray, first_year: float | None, first_age: float | None) -> Plot:
    """A panel for each stratum, with each state's mean and 95% interval over time."""
    stratum_dims = [dim for dim in trace.dims if dim not in ("draw", "time", "state")]
    trace = trace.transpose(*stratum_dims, "state", "draw", "time")
    strata = list(np.ndindex(trace.shape[: len(stratum_dims)]))
    if len(strata) > MOST_PANELS:
        raise InputError(
            f"{len(strata)} strata are too many to plot. Choose some: plot(sex='male')."
        )
    columns = 2 if len(strata) == 4 else 3
    figure, axes = new_panels(len(strata), columns, _panel_size(len(strata)), sharey=True)
    time_origin, time_label = _time_axis(first_year, first_age)
    times = time_origin + trace["time"].values
    is_share = float(trace.sum("state").max()) < _ONE_PERSON
    people_label = "Share of the cohort" if is_share else "People"

    for axis, stratum in zip(axes, strata, strict=True):
        for position, state in enumerate(trace["state"].values):
            draw_ribbon(axis, times, trace.values[stratum][position], position, state)
        labels = [
            trace[dim].values[index] for dim, index in zip(stratum_dims, stratum, strict=True)
        ]
        set_title(axis, stratum_name(labels), _TITLE_WIDTH)
        axis.set_xlabel(time_label)
        separate_thousands(axis, "y")
        if axis.get_subplotspec().is_first_col():
            axis.set_ylabel(f"{people_label}\n(mean, 95% interval)")
    add_legend(figure, axes[0], columns=5)
    return figure


def _panel_size(panel_count: int) -> tuple[float, float]:
    """Width and height in inches, for one panel alone, for two in a row, or for three."""
    if panel_count == 1:
        return 7, 4
    if panel_count in (2, 4):
        return 4.4, 3.2
    return 3.4, 2.9


def _time_axis(first_year: float | None, first_age: float | None) -> tuple[float, str]:
    """What the horizontal axis reads at time 0, and its label."""
    if first_age is not None:
        return first_age, "Age (years)"
    if first_year is not None:
        return first_year, "Year"
    return 0.0, "Years since the start"
