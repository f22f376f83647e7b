"""The figure of rates' priors against their posteriors."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.style import (
    COLOURS,
    MARKERS,
    Plot,
    add_legend,
    label_rows,
    new_panels,
    rows_height,
    set_log_scale,
)

# How far, in rows, each of the two intervals lies from its label.
_ROW_OFFSET = 0.17


def prior_plot(prior: xr.DataArray, posterior: xr.DataArray, label: str) -> Plot:
    """A row for each group, from rates by draw and group. `label` is that of their scale."""
    groups = list(posterior["group"].values)
    rows = np.arange(len(groups))
    figure, (axis,) = new_panels(size=(7, rows_height(len(groups)) * 1.15 + 0.3))
    _draw_intervals(axis, posterior, rows + _ROW_OFFSET, "posterior", style=0)
    _draw_intervals(axis, prior, rows - _ROW_OFFSET, "prior", style=1)
    label_rows(axis, groups)
    axis.set_xlabel(label)
    set_log_scale(axis, "x")
    # A vague prior spans twenty orders of magnitude, so all but its median may run off the sides.
    lower, upper = np.quantile(posterior, [0.025, 0.975], axis=posterior.get_axis_num("draw"))
    prior_median = prior.median("draw")
    kept_in_view = np.r_[lower / 30, upper * 30, prior_median / 2, prior_median * 2]
    left, right = axis.get_xlim()
    axis.set_xlim(max(left, kept_in_view.min()), min(right, kept_in_view.max()))
    add_legend(figure, axis)
    return figure


def _draw_intervals(
    axis: Axes, rates: xr.DataArray, rows: np.ndarray, name: str, style: int
) -> None:
    by_group = rates.transpose("draw", "group")
    lower, median, upper = np.quantile(by_group, [0.025, 0.5, 0.975], axis=0)
    axis.hlines(rows, lower, upper, color=COLOURS[style])
    label = f"{name}: median, 95% interval"
    axis.plot(median, rows, MARKERS[style], color=COLOURS[style], markersize=4, label=label)
