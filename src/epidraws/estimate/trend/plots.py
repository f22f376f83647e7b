"""Forecasts of shares, as fans."""

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.plots.curves import MOST_PANELS
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    legend,
    look,
    panels,
    plain,
    title,
)

_BANDS = (0.025, 0.1, 0.25)


def fan_plot(share: xr.DataArray, surveys: pd.DataFrame) -> Plot:
    groups, years = share["group"].values[:MOST_PANELS], share["year"].values
    size = (7, 4) if len(groups) == 1 else (4.4, 3.2) if len(groups) < 3 else (2.9, 2.4)
    figure, axes = panels(len(groups), 4, size, sharey=True)
    for axis, group in zip(axes, groups, strict=True):
        for place, category in enumerate(share["category"].values):
            draws = 100 * share.sel(group=group, category=category).transpose("draw", "year").values
            colour = COLOURS[place % len(COLOURS)]
            for tail in _BANDS:
                limits = np.quantile(draws, [tail, 1 - tail], axis=0)
                axis.fill_between(years, *limits, color=colour, alpha=0.18, linewidth=0)
            axis.plot(years, draws.mean(axis=0), linewidth=1, label=plain(category), **look(place))
            seen = surveys[(surveys["group"] == group) & (surveys["category"] == category)]
            marker = MARKERS[place % len(MARKERS)]
            axis.plot(seen["year"], 100 * seen["estimate"], marker, color=colour, markersize=2)
        axis.axvline(surveys["year"].max() + 0.5, color=GREY, linewidth=0.6)
        axis.set_xlabel("Year", fontsize=9)
        axis.xaxis.get_major_locator().set_params(integer=True, nbins=4)
        title(axis, group, 30)
    figure.supylabel("Share (%): surveys; 50, 80 and 95% intervals", fontsize=10)
    legend(figure, axes[0], columns=5)
    return figure
