"""Figures of an incidence fit: its rates, and its posterior predictive checks."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.bands import is_age_name
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    new_panels,
    rate_axis_label,
    set_log_scale,
    set_title,
)
from epidraws.core.summaries import stratum_name

_QUANTILES = [0.025, 0.5, 0.975]
_MOST_TICKS = 40
# Tick labels with more characters than this in all are tilted, so that they do not overlap.
_MOST_LEVEL_CHARACTERS = 50


def rate_plot(rate: xr.DataArray, crude: xr.DataArray, unit: str) -> Plot:
    """Each group's median rate and 95% interval, beside its crude rate.

    Age, or else the last grouping column, runs along the axis. The other columns make the series.
    """
    if rate.ndim == 1:
        rate = rate.expand_dims(group=["all"])
        crude = crude.expand_dims(group=["all"])
    columns = [dim for dim in rate.dims if dim != "draw"]
    axis_column = next((column for column in columns if is_age_name(column)), columns[-1])
    series_columns = [column for column in columns if column != axis_column]
    rate = rate.transpose(*series_columns, axis_column, "draw")
    crude = crude.transpose(*series_columns, axis_column)

    figure, (axis,) = new_panels(size=(7.5, 4.2))
    _draw_series(axis, rate, crude)
    _label_ticks(axis, [escape_text(label) for label in rate[axis_column].values])
    axis.set(xlabel=escape_text(axis_column), ylabel=rate_axis_label(unit))
    set_log_scale(axis, "y")
    if (crude == 0).any() and (crude > 0).any():
        # The lower limit of a group with no events lies many orders below the rest.
        lowest_crude = float(crude.where(crude > 0).min())
        highest_limit = np.nanmax(np.quantile(rate, 0.975, axis=-1))
        axis.set_ylim(lowest_crude / 50, 2 * highest_limit)
    add_legend(figure, axis, columns=3)
    return figure


def _draw_series(axis: Axes, rate: xr.DataArray, crude: xr.DataArray) -> None:
    """Draw `rate`, as (..., tick, draw), and `crude`, as (..., tick). The rest make the series."""
    series_columns = rate.dims[:-2]
    all_series = list(np.ndindex(rate.shape[:-2]))
    for series, index in enumerate(all_series):
        lower, median, upper = np.quantile(rate.values[index], _QUANTILES, axis=1)
        # The series stand side by side, over half the distance between two ticks.
        x = np.arange(len(median)) + 0.5 * ((series + 0.5) / len(all_series) - 0.5)
        name = stratum_name(
            rate[column].values[level] for column, level in zip(series_columns, index, strict=True)
        )
        label = escape_text(f"{name}: median, 95% interval".removeprefix(": "))
        colour = COLOURS[series % len(COLOURS)]
        marker = MARKERS[series % len(MARKERS)]
        axis.vlines(x, lower, upper, color=colour)
        axis.plot(x, median, marker, color=colour, markersize=4, label=label)
        # A crude rate of zero has no place on a log scale.
        crude_rate = np.where(crude.values[index] > 0, crude.values[index], np.nan)
        crude_label = "crude rate" if series == 0 else ""
        axis.plot(x, crude_rate, "_", color="black", markersize=9, label=crude_label)


def _label_ticks(axis: Axes, labels: list[str]) -> None:
    step = 1 + len(labels) // _MOST_TICKS
    ticks = range(0, len(labels), step)
    if len("".join(labels)) > _MOST_LEVEL_CHARACTERS:
        axis.set_xticks(ticks, labels[::step], rotation=60, ha="right", rotation_mode="anchor")
    else:
        axis.set_xticks(ticks, labels[::step])


def predictive_plot(events: xr.DataArray, checks: xr.Dataset) -> Plot:
    """Replicated against observed: each group's events, and the rows' dispersion if it is known."""
    shows_dispersion = "observed_pearson" in checks
    figure, axes = new_panels(2 if shows_dispersion else 1, size=(4.6, 4))
    _draw_group_events(axes[0], events, checks["events"])
    if shows_dispersion:
        _draw_dispersion(
            axes[1], checks["observed_pearson"].values, checks["replicated_pearson"].values
        )
    return figure


def _draw_group_events(axis: Axes, observed: xr.DataArray, replicated: xr.DataArray) -> None:
    lower, median, upper = np.quantile(replicated, _QUANTILES, axis=0)
    axis.vlines(observed, lower, upper, color=COLOURS[0])
    axis.plot(observed, median, "o", color=COLOURS[0], markersize=4)
    diagonal = [min(lower.min(), observed.min()), max(upper.max(), observed.max())]
    axis.plot(diagonal, diagonal, color=GREY, linestyle="--", linewidth=1)
    axis.set(xlabel="Observed events", ylabel="Replicated events (median, 95% interval)")
    set_title(axis, "Events in each group")


def _draw_dispersion(axis: Axes, observed: np.ndarray, replicated: np.ndarray) -> None:
    axis.plot(observed, replicated, ".", color=COLOURS[0], markersize=3, alpha=0.5)
    axis.axline((1, 1), slope=1, color=GREY, linestyle="--", linewidth=1)
    axis.set(xlabel="Observed rows", ylabel="Replicated rows")
    p_value = np.mean(replicated >= observed)
    set_title(axis, f"Mean squared Pearson residual\nShare above the line: {p_value:.3f}")
