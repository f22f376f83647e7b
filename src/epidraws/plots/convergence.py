"""Figures of convergence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epidraws.plots.style import COLOURS, GREY, Plot, label_rows, legend, panels, rows_height, title

_MOST_NAMED = 40


def gelman_rubin_plot(table: pd.DataFrame, limit: float) -> Plot:
    """Every parameter against the limit. Many parameters are shown by number, not by name."""
    estimate, upper = table["gelman_rubin"].to_numpy(), table["gelman_rubin_upper"].to_numpy()
    places, named = np.arange(len(table)), len(table) <= _MOST_NAMED
    figure, (axis,) = panels(size=(7, rows_height(len(table)) + 0.3 if named else 3.2))
    statistic = "Gelman-Rubin statistic"
    for values, style in (
        (upper, {"marker": "|" if named else "_", "color": GREY, "label": "upper 97.5% limit"}),
        (estimate, {"marker": "o", "color": COLOURS[0], "label": "estimate", "markersize": 4}),
    ):
        axis.plot(*((values, places) if named else (places + 1, values)), linestyle="", **style)
    line = axis.axvline if named else axis.axhline
    line(limit, color=COLOURS[1], linestyle="--", label=f"limit of {limit}")
    if named:
        several = table["fit"].nunique() > 1
        label_rows(
            axis, list(table["fit"] + ": " + table["parameter"] if several else table["parameter"])
        )
        axis.set_xlabel(statistic)
    else:
        axis.set(xlabel="Parameter, in the order of the diagnostics table", ylabel=statistic)
    legend(figure, axis)
    return figure


def shrink_plot(curves: Mapping[str, np.ndarray], limit: float) -> Plot:
    figure, axes = panels(len(curves), size=(3.1, 2.1))
    for axis, (name, curve) in zip(axes, curves.items(), strict=True):
        axis.plot(curve[:, 0], curve[:, 1], color=COLOURS[0], label="estimate")
        axis.plot(curve[:, 0], curve[:, 2], color=GREY, linestyle=":", label="upper 97.5% limit")
        axis.axhline(limit, color=COLOURS[1], linestyle="--", label=f"limit of {limit}")
        axis.set(xlabel="Draws in each chain", ylabel="Shrink factor")
        title(axis, name, 34)
    legend(figure, axes[0])
    return figure


def trace_plot(series: Mapping[str, np.ndarray]) -> Plot:
    figure, axes = panels(len(series), size=(3.1, 2.1))
    for axis, (name, chains) in zip(axes, series.items(), strict=True):
        for place, chain in enumerate(chains):
            colour = COLOURS[place % len(COLOURS)]
            axis.plot(chain, color=colour, linewidth=0.5, alpha=0.7, label=f"chain {place + 1}")
        axis.set_xlabel("Draw")
        title(axis, name, 34)
    legend(figure, axes[0])
    return figure
