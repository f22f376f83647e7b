"""Figures of convergence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    interval,
    label_rows,
    legend,
    log_scale,
    panels,
    plain,
    rate_axis_label,
    rows_height,
    title,
)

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


_MOST_GROUPS = 12
_RULES = {"pD": "DIC weight (pD)", "pV": "DIC weight (pV)", "loo": "leave-one-out weight"}


def grid_plot(answers: xr.Dataset, weights: xr.Dataset, mixture: xr.DataArray) -> Plot:
    """For each group, every model's estimate beside its weights. The band is the average."""
    models, groups = list(answers["model"].values), list(answers["group"].values)[:_MOST_GROUPS]
    rows, across = np.arange(len(models)), 2 * min(2, len(groups))
    size = (2.9 if across == 4 else 4.6, rows_height(len(models)) * 0.85 + 0.3)
    figure, axes = panels(
        2 * len(groups), across, size, sharey=True, width_ratios=[3, 2] * (across // 2)
    )
    for place, group in enumerate(groups):
        left, right, own = axes[2 * place], axes[2 * place + 1], answers.isel(group=place)
        mean, lower, upper = interval(mixture.values[:, place])
        left.axvspan(lower, upper, color="#DDDDDD", label="average, 95% interval")
        left.axvline(mean, color="black", linewidth=1)
        left.hlines(rows, own["lower"], own["upper"], color="black", linewidth=1)
        left.plot(
            own["mean"], rows, "o", color="black", markersize=3, label="one model, 95% interval"
        )
        left.set_xlabel(plain(mixture.name).replace("_", " ").capitalize())
        title(left, group, 30)
        block = weights.isel(subgroup=place if weights.sizes["subgroup"] > 1 else 0)
        for number, (rule, label) in enumerate(_RULES.items()):
            if f"weight_{rule}" in block:
                style = {
                    "color": COLOURS[number],
                    "markersize": 4,
                    "fillstyle": "none" if number else "full",
                }
                right.plot(block[f"weight_{rule}"], rows, MARKERS[number], label=label, **style)
        right.set_xlabel("Weight")
    label_rows(axes[0], models)
    for axis in axes:
        axis.tick_params(axis="y", labelsize=7)
    legend(figure, *axes[:2], columns=5 if across == 4 else 3)
    return figure


def prior_plot(prior: xr.DataArray, posterior: xr.DataArray, unit: str) -> Plot:
    labels = list(posterior["group"].values)
    figure, (axis,) = panels(size=(7, rows_height(len(labels)) * 1.15 + 0.3))
    for place, (name, draws) in enumerate({"posterior": posterior, "prior": prior}.items()):
        lower, median, upper = np.quantile(
            draws.transpose("draw", "group"), [0.025, 0.5, 0.975], axis=0
        )
        y = np.arange(len(labels)) + (0.17 if place == 0 else -0.17)
        axis.hlines(y, lower, upper, color=COLOURS[place])
        label = f"{name}: median, 95% interval"
        axis.plot(median, y, MARKERS[place], color=COLOURS[place], markersize=4, label=label)
    label_rows(axis, labels)
    axis.set_xlabel(rate_axis_label(unit))
    log_scale(axis, "x")
    # A vague prior spans twenty orders of magnitude, and may run off the sides.
    low, high = np.quantile(posterior, [0.025, 0.975], axis=posterior.get_axis_num("draw"))
    shown = np.r_[low / 30, high * 30, prior.median("draw") / 2, prior.median("draw") * 2]
    left, right = axis.get_xlim()
    axis.set_xlim(max(left, shown.min()), min(right, shown.max()))
    legend(figure, axis)
    return figure
