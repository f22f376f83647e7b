"""The figure of an average: each model's answer beside its weight."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.style import (
    COLOURS,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    mean_and_interval,
    new_panels,
    rows_height,
    set_title,
)

_MOST_GROUPS = 12
_LABEL_BY_RULE = {"pD": "DIC weight (pD)", "pV": "DIC weight (pV)", "loo": "leave-one-out weight"}


def grid_plot(answers: xr.Dataset, weights: xr.Dataset, mixture: xr.DataArray) -> Plot:
    """A pair of panels for each group, with a row for each model.

    Args:
        answers: Each model's `mean`, `lower` and `upper`, as (model, group).
        weights: The table of weights, as (model, subgroup). One subgroup may stand for all.
        mixture: The average's draws, as (draw, group).
    """
    models = list(answers["model"].values)
    groups = list(answers["group"].values)[:_MOST_GROUPS]
    pairs_across = min(2, len(groups))
    panel_inches = (2.9 if pairs_across == 2 else 4.6, rows_height(len(models)) * 0.85 + 0.3)
    figure, axes = new_panels(
        2 * len(groups),
        2 * pairs_across,
        panel_inches,
        sharey=True,
        width_ratios=[3, 2] * pairs_across,
    )
    for position, group in enumerate(groups):
        left, right = axes[2 * position], axes[2 * position + 1]
        _draw_answers(left, answers.isel(group=position), mixture.values[:, position])
        left.set_xlabel(escape_text(mixture.name).replace("_", " ").capitalize())
        set_title(left, group, 30)
        _draw_weights(
            right, weights.isel(subgroup=position if weights.sizes["subgroup"] > 1 else 0)
        )
    label_rows(axes[0], models)
    for axis in axes:
        axis.tick_params(axis="y", labelsize=7)
    add_legend(figure, *axes[:2], columns=5 if pairs_across == 2 else 3)
    return figure


def _draw_answers(axis: Axes, answers: xr.Dataset, mixture: np.ndarray) -> None:
    """Each model's interval, over a band that is the average's."""
    rows = np.arange(answers.sizes["model"])
    mean, lower, upper = mean_and_interval(mixture)
    axis.axvspan(lower, upper, color="#DDDDDD", label="average, 95% interval")
    axis.axvline(mean, color="black", linewidth=1)
    axis.hlines(rows, answers["lower"], answers["upper"], color="black", linewidth=1)
    label = "one model, 95% interval"
    axis.plot(answers["mean"], rows, "o", color="black", markersize=3, label=label)


def _draw_weights(axis: Axes, weights: xr.Dataset) -> None:
    """Each model's weight under each rule. All but the first rule's markers are hollow."""
    rows = np.arange(weights.sizes["model"])
    for position, (rule, label) in enumerate(_LABEL_BY_RULE.items()):
        if f"weight_{rule}" in weights:
            axis.plot(
                weights[f"weight_{rule}"],
                rows,
                MARKERS[position],
                label=label,
                color=COLOURS[position],
                markersize=4,
                fillstyle="full" if position == 0 else "none",
            )
    axis.set_xlabel("Weight")
