"""Figures of an incidence fit."""

import numpy as np
import xarray as xr

from epidraws.core.bands import names_age
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    legend,
    log_scale,
    panels,
    plain,
    rate_axis_label,
    title,
)
from epidraws.core.summaries import stratum_name

_QUANTILES = [0.025, 0.5, 0.975]


def rate_plot(rate: xr.DataArray, crude: xr.DataArray, unit: str) -> Plot:
    """Age, or else the last grouping column, runs along the axis; the others are series."""
    if rate.ndim == 1:
        rate, crude = rate.expand_dims(group=["all"]), crude.expand_dims(group=["all"])
    dims = [dim for dim in rate.dims if dim != "draw"]
    along = next((dim for dim in dims if names_age(dim)), dims[-1])
    others = [dim for dim in dims if dim != along]
    rate, crude = rate.transpose(*others, along, "draw"), crude.transpose(*others, along)
    series = list(np.ndindex(rate.shape[:-2]))
    figure, (axis,) = panels(size=(7.5, 4.2))
    for place, at in enumerate(series):
        lower, median, upper = np.quantile(rate.values[at], _QUANTILES, axis=1)
        x = np.arange(len(median)) + 0.5 * ((place + 0.5) / len(series) - 0.5)
        colour = COLOURS[place % len(COLOURS)]
        name = stratum_name(rate[dim].values[own] for dim, own in zip(others, at, strict=True))
        axis.vlines(x, lower, upper, color=colour)
        label = plain(f"{name}: median, 95% interval".removeprefix(": "))
        axis.plot(x, median, MARKERS[place % len(MARKERS)], color=colour, markersize=4, label=label)
        seen = np.where(crude.values[at] > 0, crude.values[at], np.nan)
        axis.plot(x, seen, "_", color="black", markersize=9, label="" if place else "crude rate")
    labels = [plain(label) for label in rate[along].values]
    step = 1 + len(labels) // 40
    tilt = (
        {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
        if len("".join(labels)) > 50
        else {}
    )
    axis.set_xticks(range(0, len(labels), step), labels[::step], **tilt)
    axis.set(xlabel=plain(along), ylabel=rate_axis_label(unit))
    log_scale(axis, "y")
    if (crude == 0).any() and (crude > 0).any():
        # The lower limit of a group with no events lies many orders below the rest.
        axis.set_ylim(
            float(crude.where(crude > 0).min()) / 50,
            2 * np.nanmax(np.quantile(rate, 0.975, axis=-1)),
        )
    legend(figure, axis, columns=3)
    return figure


def predictive_plot(observed: xr.DataArray, checks: xr.Dataset) -> Plot:
    by_row = "observed_pearson" in checks
    figure, axes = panels(1 + by_row, size=(4.6, 4))
    lower, median, upper = np.quantile(checks["events"], _QUANTILES, axis=0)
    axes[0].vlines(observed, lower, upper, color=COLOURS[0])
    axes[0].plot(observed, median, "o", color=COLOURS[0], markersize=4)
    ends = [min(lower.min(), observed.min()), max(upper.max(), observed.max())]
    axes[0].plot(ends, ends, color=GREY, linestyle="--", linewidth=1)
    axes[0].set(xlabel="Observed events", ylabel="Replicated events (median, 95% interval)")
    title(axes[0], "Events in each group")
    if by_row:
        seen, made = checks["observed_pearson"].values, checks["replicated_pearson"].values
        axes[1].plot(seen, made, ".", color=COLOURS[0], markersize=3, alpha=0.5)
        axes[1].axline((1, 1), slope=1, color=GREY, linestyle="--", linewidth=1)
        axes[1].set(xlabel="Observed rows", ylabel="Replicated rows")
        title(
            axes[1],
            f"Mean squared Pearson residual\nShare above the line: {np.mean(made >= seen):.3f}",
        )
    return figure
