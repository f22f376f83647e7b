"""The figure of a projection."""

import numpy as np
import xarray as xr

from epidraws.core.errors import InputError
from epidraws.core.plots.style import Plot, legend, panels, ribbon, thousands, title
from epidraws.core.summaries import stratum_name

MOST_PANELS = 24


def occupancy_plot(trace: xr.DataArray, first_year: float | None, first_age: float | None) -> Plot:
    """A panel for each stratum, with each state's mean and 95% interval."""
    strata = [dim for dim in trace.dims if dim not in ("draw", "time", "state")]
    trace = trace.transpose(*strata, "state", "draw", "time")
    cells = list(np.ndindex(trace.shape[: len(strata)]))
    if len(cells) > MOST_PANELS:
        raise InputError(
            f"{len(cells)} strata are too many to plot. Choose some: plot(sex='male')."
        )
    size = (7, 4) if len(cells) == 1 else (4.4, 3.2) if len(cells) in (2, 4) else (3.4, 2.9)
    figure, axes = panels(len(cells), 2 if len(cells) == 4 else 3, size, sharey=True)
    origin, label = 0.0, "Years since the start"
    if first_age is not None:
        origin, label = first_age, "Age (years)"
    elif first_year is not None:
        origin, label = first_year, "Year"
    is_share = float(trace.sum("state").max()) < 1.0001
    for axis, cell in zip(axes, cells, strict=True):
        for place, state in enumerate(trace["state"].values):
            ribbon(axis, origin + trace["time"].values, trace.values[cell][place], place, state)
        title(
            axis,
            stratum_name(trace[dim].values[at] for dim, at in zip(strata, cell, strict=True)),
            34,
        )
        axis.set_xlabel(label)
        thousands(axis, "y")
        if axis.get_subplotspec().is_first_col():
            axis.set_ylabel(
                f"{'Share of the cohort' if is_share else 'People'} (mean, 95% interval)"
            )
    legend(figure, axes[0], columns=5)
    return figure
