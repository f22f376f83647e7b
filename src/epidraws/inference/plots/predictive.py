"""The figures of predictive checks: the data beside their replicates."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.style import COLOURS, GREY, Plot, new_panels, set_title

# Observations that span more than this ratio are shown on a logarithmic scale.
_WIDE_RANGE = 100
_CROWDED = 300


def predictive_plot(predictive: xr.Dataset, under: str) -> Plot:
    """From a fit's group "predictive". `under` is "prior" or "posterior"."""
    figure, (axis,) = new_panels(size=(5.4, 4.6))
    draw_replicates(axis, predictive, under)
    return figure


def draw_replicates(axis: Axes, predictive: xr.Dataset, under: str) -> None:
    """Each observation against its replicates. An interval that misses it has another colour."""
    observed, what = predictive["observed"].values, predictive["what"].item()
    if not observed.size:
        set_title(axis, f"None of the {what} is known exactly")
        return
    lower, median, upper = predictive[under].values
    is_inside = (lower <= observed) & (observed <= upper)
    colours = np.where(is_inside, COLOURS[0], COLOURS[1])
    is_crowded = len(observed) > _CROWDED
    axis.vlines(observed, lower, upper, colors=colours, linewidth=0.4 if is_crowded else 1.2)
    axis.scatter(observed, median, c=colours, s=3 if is_crowded else 14)
    ends = np.array([observed.min(), observed.max()])
    diagonal = np.unique(np.r_[observed, np.linspace(ends[0], ends[1], 100)])
    axis.plot(diagonal, diagonal, color=GREY, linestyle="--", linewidth=1)
    axis.plot(ends[:1], ends[:1], "+", color=GREY)  # One observation alone makes no line.

    # A count of zero has no logarithm, so the scales are linear below the least that was seen.
    least = observed[observed > 0].min() if (observed > 0).any() else 1
    highest = max(upper.max(), observed.max())
    if highest > _WIDE_RANGE * least and min(lower.min(), observed.min()) >= 0:
        linear_below = 10 ** np.floor(np.log10(least))
        axis.set_xscale("symlog", linthresh=linear_below)
        axis.set_yscale("symlog", linthresh=linear_below)
        axis.set_xlim(observed.min() / 2 or -linear_below / 10, 2 * max(observed.max(), least))
        axis.set_ylim(min(lower.min(), observed.min()) / 2 or -linear_below / 10, 2 * highest)
    axis.set(xlabel="Observed", ylabel="Replicated (median, 95% interval)")
    inside = f"{is_inside.sum():,} of {len(observed):,} are inside their intervals"
    set_title(axis, f"{under.capitalize()} predictions of {what}\n{inside}", width=52)
