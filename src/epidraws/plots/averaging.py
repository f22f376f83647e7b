"""The answer across a set of models."""

import numpy as np
import xarray as xr

from epidraws.plots.style import (
    COLOURS,
    MARKERS,
    Plot,
    interval,
    label_rows,
    legend,
    panels,
    plain,
    rows_height,
    title,
)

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
