"""Figures of a decision."""

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    line_style,
    new_panels,
    rows_height,
    separate_thousands,
)

_MOST_POINTS = 1000
_MOST_BARS = 25


def plane_plot(
    costs: xr.DataArray,
    effects: xr.DataArray,
    reference: str,
    efficient: list[int],
    threshold: float,
) -> Plot:
    """The cost-effectiveness plane: a cloud and a mean for each strategy, and the frontier."""
    figure, (axis,) = new_panels(size=(7, 4.6))
    # Both as (draw, strategy).
    extra_cost = (costs - costs.sel(strategy=reference)).values
    extra_effect = (effects - effects.sel(strategy=reference)).values
    shown = evenly_spaced_positions(len(costs), min(len(costs), _MOST_POINTS))
    for position, strategy in enumerate(costs["strategy"].values):
        effect, cost = extra_effect[:, position], extra_cost[:, position]
        marker = MARKERS[position % len(MARKERS)]
        style = {"marker": marker, "color": line_style(position)["color"], "linestyle": ""}
        axis.plot(effect[shown], cost[shown], markersize=2, alpha=0.25, **style)
        mean_style = {"markersize": 8, "markeredgecolor": "black", "zorder": 4, **style}
        axis.plot(effect.mean(), cost.mean(), label=escape_text(strategy), **mean_style)
    mean_effect, mean_cost = extra_effect.mean(axis=0), extra_cost.mean(axis=0)
    axis.plot(
        mean_effect[efficient], mean_cost[efficient], color="black", zorder=3, label="frontier"
    )
    label = f"threshold of {threshold:,.10g}"
    axis.axline((0, 0), slope=threshold, color=GREY, linestyle="--", linewidth=1, label=label)
    axis.set_xlabel(escape_text(f"Effect, less that of {reference}"))
    axis.set_ylabel(escape_text(f"Cost, less that of {reference}"))
    if abs(extra_effect).max() >= 1000:  # It is a whole population's.
        separate_thousands(axis, "x")
    separate_thousands(axis, "y")
    add_legend(figure, axis)
    return figure


def acceptability_plot(curves: pd.DataFrame, threshold: float) -> Plot:
    """The cost-effectiveness acceptability curves (CEAC), with their frontier."""
    return _curves_plot(
        curves,
        threshold,
        column="probability",
        axis_label="Probability of being best",
        optimal_label="frontier: highest expected net benefit",
    )


def loss_plot(curves: pd.DataFrame, threshold: float) -> Plot:
    """The expected loss curves, whose lower edge is the EVPI."""
    return _curves_plot(
        curves,
        threshold,
        column="expected_loss",
        axis_label="Expected loss (cost units)",
        optimal_label="EVPI",
    )


def _curves_plot(
    curves: pd.DataFrame, threshold: float, column: str, axis_label: str, optimal_label: str
) -> Plot:
    """A line for each strategy over the thresholds, with rings on the optimal one at each."""
    figure, (axis,) = new_panels()
    for position, (strategy, rows) in enumerate(curves.groupby("strategy", sort=False)):
        axis.plot(
            rows["threshold"], rows[column], label=escape_text(strategy), **line_style(position)
        )
    optimal = curves[curves["optimal"]]
    rings = {"color": "black", "markersize": 3, "fillstyle": "none"}
    axis.plot(optimal["threshold"], optimal[column], "o", label=optimal_label, **rings)
    axis.axvline(threshold, color=GREY, linewidth=0.8)
    axis.set(xlabel="Threshold (cost for a unit of effect)", ylabel=axis_label)
    separate_thousands(axis, "x")
    separate_thousands(axis, "y")
    add_legend(figure, axis)
    return figure


def evppi_plot(information: pd.DataFrame, evpi: float) -> Plot:
    """A bar for each input's EVPPI, against the EVPI, which none can exceed."""
    shown = information.head(_MOST_BARS)
    figure, (axis,) = new_panels(size=(7, rows_height(len(shown)) + 0.3))
    axis.barh(
        range(len(shown)),
        shown["evppi"],
        xerr=1.96 * shown["mcse"],
        color=COLOURS[5],
        label="EVPPI, with 95% Monte Carlo limits",
    )
    axis.axvline(evpi, color=COLOURS[1], linestyle="--", label="EVPI")
    label_rows(axis, list(shown["input"]))
    axis.set(xlabel="Value of perfect information (cost units)", xlim=(0, None))
    separate_thousands(axis, "x")
    add_legend(figure, axis)
    return figure


def tornado_plot(
    information: pd.DataFrame, mean_gain: float, comparator: str, reference: str
) -> Plot:
    """The comparator's expected net benefit, with each input at its low and its high end."""
    widths = (information["benefit_at_high"] - information["benefit_at_low"]).abs()
    shown = information.iloc[np.argsort(-widths)[:_MOST_BARS]]
    figure, (axis,) = new_panels(size=(7, rows_height(len(shown)) + 0.5))
    for position, row in enumerate(shown.itertuples()):
        if row.single:
            low_style = {"color": COLOURS[0], "label": "input at 2.5%"}
            high_style = {"color": COLOURS[4], "label": "input at 97.5%"}
        else:
            low_style = high_style = {"color": "#AAAAAA", "label": "several values: 95% range"}
        axis.barh(position, row.benefit_at_low - mean_gain, left=mean_gain, **low_style)
        axis.barh(position, row.benefit_at_high - mean_gain, left=mean_gain, **high_style)
    axis.axvline(mean_gain, color="black", linewidth=1)
    axis.use_sticky_edges = False
    label_rows(axis, list(shown["input"]))
    axis.set_xlabel(
        escape_text(f"Expected net benefit of {comparator} over {reference} (cost units)")
    )
    separate_thousands(axis, "x")
    add_legend(figure, axis)
    return figure
