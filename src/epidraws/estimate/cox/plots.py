"""The calibration plot of risk scores."""

import numpy as np
import pandas as pd

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    new_panels,
    set_title,
)

# Turns a standard error into half a 95% interval, in percentage points.
_MARGIN_IN_PERCENT = 196


def calibration_plot(calibration: pd.DataFrame, years: float) -> Plot:
    """Observed against predicted risk by decile, with a panel a group and a series a score."""
    by_group = calibration.groupby("group", sort=False)
    size = (3.5, 3.6) if len(by_group) > 1 else (5, 4.6)
    figure, axes = new_panels(len(by_group), 3, size, sharey=True)
    # The line of perfect calibration runs a little beyond the highest risk, in percent.
    line_end = 108 * np.nanmax(calibration[["predicted", "observed"]].to_numpy(dtype=float))
    for axis, (group, group_rows) in zip(axes, by_group, strict=True):
        axis.plot([0, line_end], [0, line_end], color=GREY, linewidth=0.8)
        for series, (score, deciles) in enumerate(group_rows.groupby("score", sort=False)):
            axis.errorbar(
                100 * deciles["predicted"],
                100 * deciles["observed"],
                _MARGIN_IN_PERCENT * deciles["observed_se"],
                fmt=MARKERS[series % len(MARKERS)],
                color=COLOURS[series % len(COLOURS)],
                markersize=4,
                linewidth=0.7,
                label=escape_text(score),
            )
        set_title(axis, group)
        axis.set_xlabel(f"Predicted {years:g}-year risk (%), by decile")
    figure.supylabel("Kaplan-Meier risk (%, 95% interval)", fontsize=10)
    add_legend(figure, *axes)
    return figure
