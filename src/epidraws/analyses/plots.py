"""Figures of the value of a new study, and of what priors do."""

import pandas as pd
from matplotlib.axes import Axes

from epidraws.analyses.prior_findings import NOTABLE_SHIFT
from epidraws.core.distributions import Z95
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    label_rows,
    new_panels,
    rows_height,
    separate_thousands,
    set_log_scale,
)


def evsi_plot(table: pd.DataFrame, limit: float) -> Plot:
    """The EVSI over the study's size, below what a study of unlimited size would be worth."""
    figure, (axis,) = new_panels()
    _curve(axis, table["size"], table["evsi"], table["mcse"], "EVSI")
    axis.axhline(limit, color=COLOURS[1], linestyle="--", label="a study of unlimited size")
    axis.set(ylabel="Value for one person (cost units)", ylim=(0, None))
    add_legend(figure, axis)
    return figure


def net_gain_plot(table: pd.DataFrame) -> Plot:
    """The population's EVSI less the study's cost, over its size."""
    figure, (axis,) = new_panels()
    _curve(axis, table["size"], table["net_gain"], table["net_gain_mcse"], "net gain")
    axis.axhline(0, color=GREY, linewidth=0.8)
    axis.set_ylabel("Population's EVSI, less the study's cost")
    add_legend(figure, axis)
    return figure


def _curve(axis: Axes, sizes: pd.Series, values: pd.Series, errors: pd.Series, name: str) -> None:
    label = f"{name}, with 95% Monte Carlo limits"
    axis.errorbar(
        sizes, values, Z95 * errors, fmt="o-", color=COLOURS[0], markersize=4, label=label
    )
    axis.set_xlabel("Size of the study, n")
    if sizes.max() > 20 * sizes.min():
        set_log_scale(axis, "x")
        axis.set_xlabel("Size of the study, n (log scale)")
    separate_thousands(axis, "x")
    separate_thousands(axis, "y")


def prior_plot(influence: pd.DataFrame) -> Plot:
    """For each fit and each change of its prior, the shift of the result that moves most."""
    fits, changes = list(influence["fit"].unique()), list(influence["prior"].unique())
    figure, (axis,) = new_panels(size=(7.5, rows_height(2 * len(fits)) + 0.6))
    for number, change in enumerate(changes):
        rows = influence[influence["prior"] == change]
        heights = rows["fit"].map(fits.index) + 0.6 * ((number + 0.5) / len(changes) - 0.5)
        style = {"marker": MARKERS[number % len(MARKERS)], "color": COLOURS[number % len(COLOURS)]}
        shifts, is_trusted = rows["shift_in_sds"], rows["trusted"]
        axis.plot(shifts[is_trusted], heights[is_trusted], linestyle="", label=change, **style)
        axis.plot(
            shifts[~is_trusted], heights[~is_trusted], linestyle="", fillstyle="none", **style
        )
    if not influence["trusted"].all():
        axis.plot([], [], "o", color=GREY, fillstyle="none", label="hollow: not to be trusted")
    axis.axvspan(-NOTABLE_SHIFT, NOTABLE_SHIFT, color="#EEEEEE", zorder=0)
    axis.axvline(0, color=GREY, linewidth=0.8)
    label_rows(axis, fits)
    axis.set_xlabel("Change in the mean of the result that moves most, in its sds")
    add_legend(figure, axis, columns=3)
    return figure
