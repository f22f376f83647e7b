"""Figures of a decision."""

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import spread_evenly
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    label_rows,
    legend,
    look,
    panels,
    plain,
    rows_height,
    thousands,
)

_MOST_POINTS = 1000
_MOST_BARS = 25


def plane(
    costs: xr.DataArray,
    effects: xr.DataArray,
    reference: str,
    frontier: list[int],
    threshold: float,
) -> Plot:
    figure, (axis,) = panels(size=(7, 4.6))
    cost, effect = ((own - own.sel(strategy=reference)).values for own in (costs, effects))
    shown = spread_evenly(len(cost), min(len(cost), _MOST_POINTS))
    for place, name in enumerate(costs["strategy"].values):
        style = {
            "marker": MARKERS[place % len(MARKERS)],
            "color": look(place)["color"],
            "linestyle": "",
        }
        axis.plot(effect[shown, place], cost[shown, place], markersize=2, alpha=0.25, **style)
        axis.plot(
            effect[:, place].mean(),
            cost[:, place].mean(),
            markersize=8,
            markeredgecolor="black",
            zorder=4,
            label=plain(name),
            **style,
        )
    axis.plot(
        effect.mean(axis=0)[frontier],
        cost.mean(axis=0)[frontier],
        color="black",
        zorder=3,
        label="frontier",
    )
    axis.axline(
        (0, 0),
        slope=threshold,
        color=GREY,
        linestyle="--",
        linewidth=1,
        label=f"threshold of {threshold:,.10g}",
    )
    axis.set(
        xlabel=plain(f"Effect, less that of {reference}"),
        ylabel=plain(f"Cost, less that of {reference}"),
    )
    thousands(axis, "y")
    legend(figure, axis)
    return figure


def curves(table: pd.DataFrame, kind: str, threshold: float) -> Plot:
    """Acceptability with its frontier, or expected loss, whose lower edge is the EVPI."""
    column, label, edge = {
        "acceptability": (
            "probability",
            "Probability of being best",
            "frontier: highest expected net benefit",
        ),
        "loss": ("expected_loss", "Expected loss (cost units)", "EVPI"),
    }[kind]
    figure, (axis,) = panels()
    for place, (name, rows) in enumerate(table.groupby("strategy", sort=False)):
        axis.plot(rows["threshold"], rows[column], label=plain(name), **look(place))
    best = table[table["optimal"]]
    axis.plot(
        best["threshold"],
        best[column],
        "o",
        color="black",
        markersize=3,
        fillstyle="none",
        label=edge,
    )
    axis.axvline(threshold, color=GREY, linewidth=0.8)
    axis.set(xlabel="Threshold (cost for a unit of effect)", ylabel=label)
    thousands(axis, "x")
    thousands(axis, "y")
    legend(figure, axis)
    return figure


def information(table: pd.DataFrame, evpi: float) -> Plot:
    shown = table.head(_MOST_BARS)
    figure, (axis,) = panels(size=(7, rows_height(len(shown)) + 0.3))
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
    thousands(axis, "x")
    legend(figure, axis)
    return figure


def tornado(table: pd.DataFrame, mean: float, rival: str, reference: str) -> Plot:
    """Expected net benefit with each input at its 2.5th and 97.5th percentile."""
    shown = table.iloc[
        np.argsort(-(table["benefit_at_high"] - table["benefit_at_low"]).abs())[:_MOST_BARS]
    ]
    figure, (axis,) = panels(size=(7, rows_height(len(shown)) + 0.5))
    for row, own in enumerate(shown.itertuples()):
        for end, colour, label in (
            (own.benefit_at_low, COLOURS[0], "input at 2.5%"),
            (own.benefit_at_high, COLOURS[4], "input at 97.5%"),
        ):
            axis.barh(
                row,
                end - mean,
                left=mean,
                color=colour if own.single else "#AAAAAA",
                label=label if own.single else "several values: 95% range",
            )
    axis.axvline(mean, color="black", linewidth=1)
    axis.use_sticky_edges = False
    label_rows(axis, list(shown["input"]))
    axis.set_xlabel(plain(f"Expected net benefit of {rival} over {reference} (cost units)"))
    thousands(axis, "x")
    legend(figure, axis)
    return figure
