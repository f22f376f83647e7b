"""Observed against predicted risk."""

import numpy as np
import pandas as pd

from epidraws.core.plots.style import COLOURS, GREY, MARKERS, Plot, legend, panels, plain, title


def calibration_plot(deciles: pd.DataFrame, years: float) -> Plot:
    groups = deciles.groupby("group", sort=False)
    figure, axes = panels(len(groups), 3, (3.5, 3.6) if len(groups) > 1 else (5, 4.6), sharey=True)
    top = 108 * np.nanmax(deciles[["predicted", "observed"]].to_numpy(dtype=float))
    for axis, (group, rows) in zip(axes, groups, strict=True):
        axis.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        for place, (score, own) in enumerate(rows.groupby("score", sort=False)):
            axis.errorbar(
                100 * own["predicted"],
                100 * own["observed"],
                196 * own["observed_se"],
                fmt=MARKERS[place % len(MARKERS)],
                color=COLOURS[place % len(COLOURS)],
                markersize=4,
                linewidth=0.7,
                label=plain(score),
            )
        title(axis, group)
        axis.set_xlabel(f"Predicted {years:g}-year risk (%), by decile")
    figure.supylabel("Kaplan-Meier risk (%, 95% interval)", fontsize=10)
    legend(figure, *axes)
    return figure
