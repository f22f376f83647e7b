"""Figures of convergence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    add_legend,
    label_rows,
    new_panels,
    rows_height,
    set_title,
)
from epidraws.inference.gelman import gelman_rubin

_MOST_NAMED_PARAMETERS = 40
_PANEL_INCHES = (3.1, 2.1)
_TITLE_WIDTH = 34
_AXIS_LABEL = "Gelman-Rubin statistic"
_ESTIMATE = {"marker": "o", "color": COLOURS[0], "label": "estimate", "markersize": 4}
_UPPER_LIMIT = {"color": GREY, "label": "upper 97.5% limit"}


def gelman_rubin_plot(table: pd.DataFrame, limit: float) -> Plot:
    """Every parameter against the limit: a row for each, or by number if there are many."""
    estimate, upper = table["gelman_rubin"].to_numpy(), table["gelman_rubin_upper"].to_numpy()
    positions = np.arange(len(table))
    if len(table) <= _MOST_NAMED_PARAMETERS:
        figure, (axis,) = new_panels(size=(7, rows_height(len(table)) + 0.3))
        axis.plot(upper, positions, linestyle="", marker="|", **_UPPER_LIMIT)
        axis.plot(estimate, positions, linestyle="", **_ESTIMATE)
        axis.axvline(limit, **_limit_style(limit))
        has_several_fits = table["fit"].nunique() > 1
        names = table["fit"] + ": " + table["parameter"] if has_several_fits else table["parameter"]
        label_rows(axis, list(names))
        axis.set_xlabel(_AXIS_LABEL)
    else:
        figure, (axis,) = new_panels(size=(7, 3.2))
        axis.plot(positions + 1, upper, linestyle="", marker="_", **_UPPER_LIMIT)
        axis.plot(positions + 1, estimate, linestyle="", **_ESTIMATE)
        axis.axhline(limit, **_limit_style(limit))
        axis.set(xlabel="Parameter, in the order of the diagnostics table", ylabel=_AXIS_LABEL)
    add_legend(figure, axis)
    return figure


def shrink_plot(draws_by_title: Mapping[str, np.ndarray], limit: float) -> Plot:
    """Gelman-Rubin of ever longer starts of the chains, from draws as (chain, draw)."""
    figure, axes = new_panels(len(draws_by_title), size=_PANEL_INCHES)
    for axis, (name, chains) in zip(axes, draws_by_title.items(), strict=True):
        draw_count = chains.shape[1]
        lengths = np.unique(np.linspace(min(50, draw_count // 2), draw_count, 40).astype(int))
        factors = [gelman_rubin(chains[:, :length, None]) for length in lengths]
        estimates = [factor.estimate.item() for factor in factors]
        upper_limits = [factor.upper.item() for factor in factors]
        axis.plot(lengths, estimates, color=COLOURS[0], label="estimate")
        axis.plot(lengths, upper_limits, linestyle=":", **_UPPER_LIMIT)
        axis.axhline(limit, **_limit_style(limit))
        axis.set(xlabel="Draws in each chain", ylabel="Shrink factor")
        set_title(axis, name, _TITLE_WIDTH)
    add_legend(figure, axes[0])
    return figure


def trace_plot(draws_by_title: Mapping[str, np.ndarray]) -> Plot:
    """A panel for each parameter and a line for each chain, from draws as (chain, draw)."""
    figure, axes = new_panels(len(draws_by_title), size=_PANEL_INCHES)
    for axis, (name, chains) in zip(axes, draws_by_title.items(), strict=True):
        for position, chain in enumerate(chains):
            colour = COLOURS[position % len(COLOURS)]
            axis.plot(chain, color=colour, linewidth=0.5, alpha=0.7, label=f"chain {position + 1}")
        axis.set_xlabel("Draw")
        set_title(axis, name, _TITLE_WIDTH)
    add_legend(figure, axes[0])
    return figure


def _limit_style(limit: float) -> dict[str, str]:
    return {"color": COLOURS[1], "linestyle": "--", "label": f"limit of {limit}"}
