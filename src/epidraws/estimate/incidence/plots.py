"""Figures of an incidence fit: its rates, curves and random effects, and its predictive checks."""

from collections.abc import Mapping, Sequence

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
    label_rows,
    line_style,
    new_panels,
    rate_axis_label,
    rows_height,
    set_log_scale,
    set_title,
)
from epidraws.core.summaries import stratum_name
from epidraws.estimate.incidence.record import IncidenceRecord
from epidraws.estimate.incidence.reported import Reported
from epidraws.estimate.incidence.smooths import Margin
from epidraws.inference.plots.predictive import draw_replicates
from epidraws.inference.predictive import PREDICTIVE, predictive_group

_QUANTILES = [0.025, 0.5, 0.975]
_MOST_TICKS = 40
# Tick labels with more characters than this in all are tilted, so that they do not overlap.
_MOST_LEVEL_CHARACTERS = 50
_CURVE_POINTS = 100
# A surface is shown by its curves at this many values of its other column.
_SLICES = 4
_MOST_NAMED_LEVELS = 60


def measure_label(record: IncidenceRecord) -> str:
    """That of a logarithmic scale of the fit's rates, or of its SMRs."""
    if record.measure == "rate":
        return rate_axis_label(record.unit)
    return "Observed over expected events (log scale)"


def rate_plot(rate: xr.DataArray, crude: xr.DataArray, label: str) -> Plot:
    """Each group's median rate and 95% interval, beside its crude rate.

    Age, or else the last grouping column, runs along the axis. The other columns make the series.
    """
    if rate.ndim == 1:
        rate = rate.expand_dims(group=["all"])
    crude = crude.broadcast_like(xr.DataArray(rate.isel(draw=0, drop=True)))
    columns = [dim for dim in rate.dims if dim != "draw"]
    axis_column = next((column for column in columns if is_age_name(column)), columns[-1])
    series_columns = [column for column in columns if column != axis_column]
    rate = rate.transpose(*series_columns, axis_column, "draw")
    crude = crude.transpose(*series_columns, axis_column)

    figure, (axis,) = new_panels(size=(7.5, 4.2))
    _draw_series(axis, rate, crude)
    _label_ticks(axis, [escape_text(label) for label in rate[axis_column].values])
    axis.set(xlabel=escape_text(axis_column), ylabel=label)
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


def curve_plot(reported: Reported, crude: xr.Dataset | None) -> Plot:
    """A panel for each smooth column, with the median rate and its 95% interval along it.

    Other smooth columns are at their reference values, unless there is room to show a surface.
    """
    record = reported.record
    smooths = record.smooths
    assert smooths is not None and record.grouping is not None
    single_values = {name: at for name, at in reported.at.items() if not isinstance(at, list)}
    references = {margin.column: margin.reference for margin in smooths.margins}
    base = Reported(reported.posterior, record, references | single_values)
    figure, axes = new_panels(len(smooths.margins), size=(5.6, 4.2), sharey=True)
    for position, (axis, margin) in enumerate(zip(axes, smooths.margins, strict=True)):
        along = np.linspace(margin.low, margin.high, _CURVE_POINTS).tolist()
        values = {margin.column: along}
        (term,) = (term for term in smooths.terms if position in term)
        if len(term) == 2 and len(record.grouping) == 1:
            partner = smooths.margins[sum(term) - position]
            values[partner.column] = _slices(partner)
        _draw_curves(axis, base.with_values(values).rate(), margin.column)
        held = [f"{name} = {at:.4g}" for name, at in references.items() if name not in values]
        if held and not single_values.keys() & references.keys():
            set_title(axis, f"At {', '.join(held)}")
        axis.set_xlabel(escape_text(margin.column))
        axis.legend(frameon=False, fontsize=8)
    if crude is not None:
        colours = [COLOURS[group % len(COLOURS)] for group in crude["group_of"].values]
        crude_rate = crude["rate"].where(crude["rate"] > 0)
        axes[0].scatter(crude["value"], crude_rate, c=colours, s=9, label="crude rate")
        axes[0].legend(frameon=False, fontsize=8)
    axes[0].set_ylabel(measure_label(record))
    set_log_scale(axes[0], "y")
    return figure


def _slices(margin: Margin) -> list[float]:
    positions = np.linspace(0.1, 0.9, _SLICES) * (len(margin.reported_at) - 1)
    return sorted({margin.reported_at[round(position)] for position in positions})


def _draw_curves(axis: Axes, rate: xr.DataArray, column: str) -> None:
    """From rates by chain, draw and `column`. Their other dimensions make the curves."""
    quantiles = rate.quantile(_QUANTILES, ("chain", "draw")).transpose(..., "quantile", column)
    for number, index in enumerate(np.ndindex(quantiles.shape[:-2])):
        curve = quantiles[index]
        names = [
            str(curve[dim].item()) if dim == "group" else f"{dim} = {curve[dim].item()}"
            for dim in quantiles.dims[:-2]
        ]
        lower, median, upper = curve.values
        style = line_style(number)
        axis.fill_between(curve[column], lower, upper, color=style["color"], alpha=0.2, linewidth=0)
        label = stratum_name(filter(None, names)) or "median, 95% interval"
        axis.plot(curve[column], median, label=escape_text(label), **style)


def effect_plot(ratios: Sequence[xr.DataArray]) -> Plot:
    """A caterpillar plot of each random term, from its ratios as (draw, level)."""
    most_named = max(min(ratio.shape[1], _MOST_NAMED_LEVELS) for ratio in ratios)
    figure, axes = new_panels(len(ratios), size=(5.6, min(rows_height(most_named), 9)))
    for axis, ratio in zip(axes, ratios, strict=True):
        column = ratio.dims[1]
        quantiles = np.quantile(ratio.values, _QUANTILES, axis=0)
        falling = np.argsort(-quantiles[1])
        lower, median, upper = quantiles[:, falling]
        rows = np.arange(len(falling))
        is_crowded = len(rows) > _MOST_NAMED_LEVELS
        axis.hlines(rows, lower, upper, color=COLOURS[0], linewidth=0.5 if is_crowded else 1.5)
        axis.plot(median, rows, "o", color="black", markersize=1 if is_crowded else 4)
        axis.axvline(1, color=GREY, linestyle="--", linewidth=1)
        if is_crowded:
            axis.set(ylabel="Rank", ylim=(len(rows), -1))
        else:
            label_rows(axis, ratio[column].values[falling].tolist())
        axis.set_xlabel("Ratio (median, 95% interval; log scale)")
        set_log_scale(axis, "x")
        set_title(axis, f"The effect of each {column}")
    return figure


def predictive_plot(groups: Mapping[str, xr.Dataset]) -> Plot:
    """Replicated against observed: totals of events, and the rows' dispersion if it is known."""
    checks = groups["checks"]
    if PREDICTIVE not in groups:  # The first release kept only these replicates.
        observed, replicated = groups["observed_data"]["events"].values, checks["events"].values
        groups = predictive_group("events in each group", observed, replicated, replicated)
    shows_dispersion = "observed_pearson" in checks
    figure, axes = new_panels(2 if shows_dispersion else 1, size=(4.8, 4.2))
    draw_replicates(axes[0], groups[PREDICTIVE], "posterior")
    if shows_dispersion:
        _draw_dispersion(
            axes[1], checks["observed_pearson"].values, checks["replicated_pearson"].values
        )
    return figure


def _draw_dispersion(axis: Axes, observed: np.ndarray, replicated: np.ndarray) -> None:
    axis.plot(observed, replicated, ".", color=COLOURS[0], markersize=3, alpha=0.5)
    axis.axline((1, 1), slope=1, color=GREY, linestyle="--", linewidth=1)
    axis.set(xlabel="Observed rows", ylabel="Replicated rows")
    p_value = np.mean(replicated >= observed)
    set_title(axis, f"Mean squared Pearson residual\nShare above the line: {p_value:.3f}")
