"""Figures that suit any array of draws: curves in panels, and intervals in rows."""

import numpy as np
import xarray as xr

from epidraws.core.plots.style import (
    COLOURS,
    Plot,
    interval,
    label_rows,
    legend,
    panels,
    plain,
    ribbon,
    rows_height,
    thousands,
    title,
)
from epidraws.core.summaries import stratum_name

MOST_PANELS, MOST_LINES = 24, 14


def _cells(value: xr.DataArray, dims: list[str]) -> list[tuple[str, xr.DataArray]]:
    """Each combination of labels that was estimated, with its name."""
    cells = (
        value.isel(dict(zip(dims, at, strict=True)))
        for at in np.ndindex(*(value.sizes[dim] for dim in dims))
    )
    return [
        (stratum_name(own[dim].item() for dim in dims), own) for own in cells if own.notnull().any()
    ]


def _with_draws(value: xr.DataArray) -> xr.DataArray:
    return (value if "draw" in value.dims else value.expand_dims("draw")).transpose("draw", ...)


def curve_plot(value: xr.DataArray, along: str, lines: list[str], x: str, y: str) -> Plot:
    """A line for each label of `lines`, and a panel for each label of the other dimensions."""
    value = _with_draws(value)
    lines = [dim for dim in lines if dim in value.dims]
    every = _cells(value, [str(dim) for dim in value.dims[1:] if dim not in (along, *lines)])
    cells = every[:MOST_PANELS]
    size = (7, 4) if len(cells) == 1 else (4.4, 3.2) if len(cells) in (2, 4) else (3.1, 2.4)
    figure, axes = panels(len(cells), 2 if len(cells) == 4 else 3 if len(cells) < 10 else 4, size)
    left_out = len(every) > len(cells)
    for axis, (name, cell) in zip(axes, cells, strict=True):
        curves = _cells(cell, lines)
        left_out |= len(curves) > MOST_LINES
        for place, (label, own) in enumerate(curves[:MOST_LINES]):
            ribbon(axis, own[along].values, own.values, place, label)
        title(axis, name.replace("_", " "), 34)
        axis.set_xlabel(x, fontsize=9)
        axis.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        thousands(axis, "y")
    figure.supylabel(plain(f"{y} (mean, 95% interval)" if len(value) > 1 else y), fontsize=10)
    if left_out:
        figure.suptitle("Only the first strata are drawn.", fontsize=9, x=0.01, ha="left")
    if lines:
        legend(figure, *axes, columns=5)
    return figure


def interval_plot(values: dict[str, xr.DataArray]) -> Plot:
    """A panel for each array, named by its axis label, with a row for each stratum."""
    rows = {
        label: _cells(own := _with_draws(value), list(map(str, own.dims[1:])))[:100]
        for label, value in values.items()
    }
    height = rows_height(max(map(len, rows.values())))
    figure, axes = panels(len(rows), 2, (5.4 if len(rows) > 1 else 7, height))
    for axis, (label, cells) in zip(axes, rows.items(), strict=True):
        mean, lower, upper = interval(np.array([own.values for _, own in cells]).T)
        axis.hlines(range(len(cells)), lower, upper, color=COLOURS[0])
        axis.plot(mean, range(len(cells)), "o", color=COLOURS[0], markersize=4)
        label_rows(axis, [name for name, _ in cells])
        axis.set_xlabel(plain(f"{label}\n(mean, 95% interval)"))
        axis.xaxis.get_major_locator().set_params(nbins=5)
        thousands(axis, "x")
    return figure
