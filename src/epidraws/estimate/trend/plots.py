"""The fan chart of a fitted trend."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.curves import MOST_PANELS
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    line_style,
    new_panels,
    set_title,
)

# What the 95, 80 and 50% intervals leave out on each side.
_TAILS = (0.025, 0.1, 0.25)


def fan_plot(share: xr.DataArray, surveys: pd.DataFrame) -> Plot:
    """A panel for each group, with each category's surveys and the intervals of its share.

    `share` is (draw, group, year, category), and `surveys` is from `TrendFit.predict`.
    """
    groups = share["group"].values[:MOST_PANELS]
    figure, axes = new_panels(len(groups), 4, _panel_size(len(groups)), sharey=True)
    forecast_start = surveys["year"].max() + 0.5
    for axis, group in zip(axes, groups, strict=True):
        for series, category in enumerate(share["category"].values):
            observed = surveys[(surveys["group"] == group) & (surveys["category"] == category)]
            _draw_fan(axis, share.sel(group=group, category=category), observed, category, series)
        axis.axvline(forecast_start, color=GREY, linewidth=0.6)
        axis.set_xlabel("Year", fontsize=9)
        axis.xaxis.get_major_locator().set_params(integer=True, nbins=4)
        set_title(axis, group, 30)
    figure.supylabel("Share (%): surveys; 50, 80 and 95% intervals", fontsize=10)
    add_legend(figure, axes[0], columns=5)
    return figure


def _panel_size(groups: int) -> tuple[float, float]:
    """The width and height of one panel, in inches."""
    if groups == 1:
        return 7, 4
    if groups == 2:
        return 4.4, 3.2
    return 2.9, 2.4


def _draw_fan(
    axis: Axes, share: xr.DataArray, observed: pd.DataFrame, category: str, series: int
) -> None:
    """Draw one category's intervals, mean and surveys. `series` chooses the colour and marker."""
    years = share["year"].values
    percent = 100 * share.transpose("draw", "year").values
    colour = COLOURS[series % len(COLOURS)]
    for tail in _TAILS:
        lower, upper = np.quantile(percent, [tail, 1 - tail], axis=0)
        axis.fill_between(years, lower, upper, color=colour, alpha=0.18, linewidth=0)
    axis.plot(
        years, percent.mean(axis=0), linewidth=1, label=escape_text(category), **line_style(series)
    )
    marker = MARKERS[series % len(MARKERS)]
    axis.plot(observed["year"], 100 * observed["estimate"], marker, color=colour, markersize=2)
