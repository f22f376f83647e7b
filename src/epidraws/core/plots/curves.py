"""Figures that suit any array of draws: curves in panels, and intervals in rows."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.style import (
    COLOURS,
    Plot,
    add_legend,
    draw_ribbon,
    escape_text,
    label_rows,
    mean_and_interval,
    new_panels,
    rows_height,
    separate_thousands,
    set_title,
)
from epidraws.core.summaries import stratum_name

MOST_PANELS = 24
_MOST_LINES = 14
_MOST_ROWS = 100
_LABEL_CHARACTERS_AN_INCH = 11


class _Stratum(NamedTuple):
    """One combination of labels, and the part of an array that has them."""

    name: str
    draws: xr.DataArray


def curve_plot(quantity: xr.DataArray, along: str, lines: list[str], x: str, y: str) -> Plot:
    """Draw the mean and the 95% interval of a quantity as curves.

    Args:
        quantity: Its draws. Each stratum of the dimensions that are not named below has a panel.
        along: The dimension that runs across a panel.
        lines: The dimensions whose strata are the lines in a panel, if the quantity has them.
        x, y: The labels of the two scales.
    """
    draws = _with_draws_first(quantity)
    line_dims = [dim for dim in lines if dim in draws.dims]
    panel_dims = [str(dim) for dim in draws.dims[1:] if dim not in (along, *line_dims)]
    strata = _estimated_strata(draws, panel_dims)
    shown_strata = strata[:MOST_PANELS]
    is_any_left_out = len(strata) > MOST_PANELS
    figure, axes = _grid_for_curves(len(shown_strata))
    for axis, stratum in zip(axes, shown_strata, strict=True):
        curves = _estimated_strata(stratum.draws, line_dims)
        if len(curves) > _MOST_LINES:
            is_any_left_out = True
        for line_number, curve in enumerate(curves[:_MOST_LINES]):
            draw_ribbon(
                axis, curve.draws[along].values, curve.draws.values, line_number, curve.name
            )
        set_title(axis, stratum.name.replace("_", " "), width=34)
        axis.set_xlabel(x, fontsize=9)
        axis.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        separate_thousands(axis, "y")
    is_uncertain = draws.sizes["draw"] > 1
    label = f"{y} (mean, 95% interval)" if is_uncertain else y
    label = textwrap.fill(label, int(figure.get_figheight() * _LABEL_CHARACTERS_AN_INCH))
    figure.supylabel(escape_text(label), fontsize=10)
    if is_any_left_out:
        figure.suptitle("Only the first strata are drawn.", fontsize=9, x=0.01, ha="left")
    if line_dims:
        add_legend(figure, *axes, columns=5)
    return figure


def _grid_for_curves(count: int) -> tuple[Plot, list[Axes]]:
    """A figure whose panels are the smaller, the more of them there are."""
    if count == 1:
        return new_panels(count, columns=1, size=(7, 4))
    if count in (2, 4):
        return new_panels(count, columns=2, size=(4.4, 3.2))
    return new_panels(count, columns=3 if count < 10 else 4, size=(3.1, 2.4))


def interval_plot(quantities: dict[str, xr.DataArray]) -> Plot:
    """Draw a panel for each quantity, with a row for each stratum's mean and 95% interval.

    The keys are the labels of the panels' scales.
    """
    strata_by_quantity = {}
    for label, quantity in quantities.items():
        draws = _with_draws_first(quantity)
        strata = _estimated_strata(draws, [str(dim) for dim in draws.dims[1:]])
        strata_by_quantity[label] = strata[:_MOST_ROWS]
    width = 5.4 if len(quantities) > 1 else 7
    height = rows_height(max(map(len, strata_by_quantity.values())))
    figure, axes = new_panels(len(quantities), columns=2, size=(width, height))
    for axis, (label, strata) in zip(axes, strata_by_quantity.items(), strict=True):
        values = np.array([stratum.draws.values for stratum in strata]).T  # (draw, stratum)
        mean, lower, upper = mean_and_interval(values)
        rows = range(len(strata))
        axis.hlines(rows, lower, upper, color=COLOURS[0])
        axis.plot(mean, rows, "o", color=COLOURS[0], markersize=4)
        label_rows(axis, [stratum.name for stratum in strata])
        axis.set_xlabel(escape_text(f"{label}\n(mean, 95% interval)"))
        axis.xaxis.get_major_locator().set_params(nbins=5)
        separate_thousands(axis, "x")
    return figure


def _with_draws_first(quantity: xr.DataArray) -> xr.DataArray:
    """The array as (draw, ...). A fixed number has one draw."""
    if "draw" not in quantity.dims:
        quantity = quantity.expand_dims("draw")
    return quantity.transpose("draw", ...)


def _estimated_strata(draws: xr.DataArray, dims: Sequence[str]) -> list[_Stratum]:
    """Each combination of labels along these dimensions whose draws are not all NaN."""
    strata = []
    for positions in np.ndindex(*(draws.sizes[dim] for dim in dims)):
        selected = draws.isel(dict(zip(dims, positions, strict=True)))
        if selected.notnull().any():
            strata.append(_Stratum(stratum_name(selected[dim].item() for dim in dims), selected))
    return strata
