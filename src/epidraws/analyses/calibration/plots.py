"""Figures of a calibration."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.distributions import Z95
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    new_panels,
    rows_height,
    set_title,
)
from epidraws.core.summaries import as_columns

_MOST_PANELS = 12
_MOST_ROWS = 60
_MOST_JOINT_INPUTS = 6
_MOST_POINTS = 1000


def targets_plot(table: pd.DataFrame, results: Sequence[str]) -> Plot:
    """A panel for each of the model's results, with its targets beside the model's values."""
    by_result = list(table.groupby(np.array(results), sort=False))[:_MOST_PANELS]
    most_rows = min(max(len(rows) for _, rows in by_result), _MOST_ROWS)
    width = 7 if len(by_result) == 1 else 4.4
    figure, axes = new_panels(len(by_result), 2, (width, 1.3 * rows_height(most_rows)))
    for axis, (result, rows) in zip(axes, by_result, strict=True):
        shown = rows.iloc[evenly_spaced_positions(len(rows), min(len(rows), _MOST_ROWS))]
        heights = np.arange(len(shown))
        observed = {"fmt": "o", "color": "black", "markersize": 4, "linewidth": 1}
        errors = Z95 * shown["se"]
        axis.errorbar(
            shown["observed"],
            heights - 0.15,
            xerr=errors,
            label="target, with its 95% interval",
            **observed,
        )
        axis.hlines(heights + 0.15, shown["lower"], shown["upper"], color=COLOURS[0], linewidth=2)
        label = "the model, with its 95% interval"
        axis.plot(
            shown["predicted"], heights + 0.15, "s", color=COLOURS[0], markersize=4, label=label
        )
        label_rows(axis, [name.removeprefix(str(result)).lstrip("; ") for name in shown["target"]])
        of_all = f" ({len(shown)} of {len(rows)})" if len(shown) < len(rows) else ""
        set_title(axis, f"{result}{of_all}")
    add_legend(figure, *axes)
    return figure


def joint_plot(posterior: Mapping[str, xr.DataArray], prior: Mapping[str, xr.DataArray]) -> Plot:
    """Each input's posterior beside its prior, and below those, the draws of each pair."""
    draws, prior_draws = as_columns(posterior), as_columns(prior)
    # Of many inputs, those that the targets have narrowed most.
    narrowing = (draws.std() / prior_draws.std())[prior_draws.std() > 0]
    names = [name for name in draws if name in narrowing.nsmallest(_MOST_JOINT_INPUTS)]
    count = len(names)
    side = max(7 / count, 1.6) if count > 1 else 4.5
    figure, axes = new_panels(count**2, count, (side, 0.8 * side), sharex="col")
    points = draws.iloc[evenly_spaced_positions(len(draws), min(len(draws), _MOST_POINTS))]
    for number, axis in enumerate(axes):
        row, column = divmod(number, count)
        across, up = names[column], names[row]
        if column > row:
            axis.set_visible(False)
        elif column == row:
            low, high = draws[across].quantile([0.001, 0.999])
            edges = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, 51)
            for label, values, colour in (
                ("prior", prior_draws, GREY),
                ("posterior", draws, COLOURS[0]),
            ):
                shares = np.histogram(values[across], edges)[0] / len(values)
                axis.stairs(shares, edges, color=colour, label=label)
            axis.set_yticks([])
        else:
            axis.plot(points[across], points[up], ".", color=COLOURS[0], markersize=2, alpha=0.4)
            if column == 0:
                axis.set_ylabel(escape_text(up), fontsize=9)
        if row == count - 1:
            axis.set_xlabel(escape_text(across), fontsize=9)
    add_legend(figure, axes[0])
    return figure
