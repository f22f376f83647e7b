"""Figures of a survival analysis: the curves over the data, their extrapolations and hazards."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    add_legend,
    escape_text,
    new_panels,
    set_log_scale,
    set_title,
)
from epidraws.core.summaries import INTERVAL_QUANTILES, stratum_name
from epidraws.estimate.survival.distributions import DISTRIBUTIONS
from epidraws.estimate.survival.profile import AVERAGE

_MOST_GROUPS = 12
_POINTS = 100
# The extrapolation runs to this many times the follow-up.
_REACH = 5
_DASHES = ("-", "--")
_BAND_COLOUR = "#DDDDDD"


class Shown(NamedTuple):
    """What the figures show.

    Attributes:
        observed, weights: The fit's summaries of its data, and its table of weights.
        draws_of: From an endpoint, a distribution, a quantity and times, to (draw, group, time).
        unit: What the axis of time is called.
        held_at: A sentence that gives the covariates' values, if there are any.
    """

    observed: xr.Dataset
    weights: pd.DataFrame
    draws_of: Callable[[str, str, str, np.ndarray], np.ndarray]
    unit: str
    held_at: str

    @property
    def longest_follow_up(self) -> float:
        return float(self.observed["longest_follow_up"].max())


def survival_plot(shown: Shown) -> Plot:
    """Each curve over the Kaplan-Meier estimate, with the numbers at risk along the foot."""
    figure, panels = _curves(shown, "survival", np.linspace(0, shown.longest_follow_up, _POINTS))
    for axis, observed in panels:
        _draw_kaplan_meier(axis, observed)
        for point in observed.isel(time=slice(0, -1, 40))["at_risk"]:
            axis.text(point["time"], -0.07, f"{point.item():,}", size=7, color=GREY, ha="center")
        axis.set_ylim(-0.1, 1.02)
        axis.set_xlabel(escape_text(f"{shown.unit} (above, the number at risk)"))
    add_legend(figure, *figure.axes, columns=_legend_columns(figure))
    return figure


def extrapolation_plot(shown: Shown) -> Plot:
    """The same, far past the follow-up, where curves that fit alike may part."""
    times = np.linspace(0, _REACH * shown.longest_follow_up, _POINTS)
    figure, panels = _curves(shown, "survival", times)
    for axis, observed in panels:
        _draw_kaplan_meier(axis, observed)
        axis.axvline(
            observed["longest_follow_up"], color=GREY, linestyle=":", label="end of follow-up"
        )
        axis.set_ylim(0, 1.02)
    add_legend(figure, *figure.axes, columns=_legend_columns(figure))
    return figure


def hazard_plot(shown: Shown) -> Plot:
    """Each curve's hazard, beside the events over the time at risk in each of a few intervals."""
    times = np.linspace(0, _REACH * shown.longest_follow_up / 2, 2 * _POINTS)[1:]
    figure, panels = _curves(shown, "hazard", times)
    crude = shown.observed["events"] / shown.observed["exposure"]
    crude = crude.where(crude > 0)
    for axis, observed in panels:
        edges = observed["interval_edges"].values
        heights = crude.sel(endpoint=observed["endpoint"], group=observed["group"])
        axis.hlines(heights, edges[:-1], edges[1:], color="black", linewidth=2.5, label="observed")
        axis.axvline(
            observed["longest_follow_up"], color=GREY, linestyle=":", label="end of follow-up"
        )
        axis.set_ylim(float(crude.min()) / 5, float(crude.max()) * 5)
        set_log_scale(axis, "y")
    add_legend(figure, *figure.axes, columns=_legend_columns(figure))
    return figure


def _legend_columns(figure: Plot) -> int:
    return int(min(figure.get_figwidth() // 2, 6))


def _curves(
    shown: Shown, quantity: str, times: np.ndarray
) -> tuple[Plot, list[tuple[Axes, xr.Dataset]]]:
    """A panel for each endpoint and group, with each distribution's median over a 95% band."""
    endpoints = shown.observed["endpoint"].values.tolist()
    groups = shown.observed["group"].values.tolist()[:_MOST_GROUPS]
    count = len(endpoints) * len(groups)
    columns = min(len(groups), 3) if len(groups) > 1 else min(count, 2)
    figure, axes = new_panels(
        count, columns, size=(6.5, 4.6) if count == 1 else (4.2, 3.8), sharey=True
    )
    panels = []
    for number, endpoint in enumerate(endpoints):
        of_endpoint = axes[number * len(groups) : (number + 1) * len(groups)]
        for draws, style in _each_curve(shown, endpoint, quantity, times):
            median, lower, upper = np.quantile(draws, [0.5, *INTERVAL_QUANTILES], axis=0)
            for group, axis in enumerate(of_endpoint):
                if style is None:
                    label = "95% interval" + " of the average" * (
                        len(shown.weights) > len(endpoints)
                    )
                    axis.fill_between(
                        times, lower[group], upper[group], color=_BAND_COLOUR, label=label
                    )
                else:
                    axis.plot(times, median[group], linewidth=1.3, **style)
        for group, axis in zip(groups, of_endpoint, strict=True):
            set_title(
                axis, f"{stratum_name(filter(None, [endpoint, group]))} {shown.held_at}".strip()
            )
            axis.set_xlabel(escape_text(shown.unit))
            panels.append((axis, shown.observed.sel(endpoint=endpoint, group=group)))
    for axis in axes[::columns]:
        axis.set_ylabel("Survival" if quantity == "survival" else "Hazard (log scale)")
    return figure, panels


def _each_curve(
    shown: Shown, endpoint: str, quantity: str, times: np.ndarray
) -> Iterator[tuple[np.ndarray, dict[str, str] | None]]:
    """The average's draws, with no style; and then each distribution's, which keeps its own."""
    yield shown.draws_of(endpoint, AVERAGE, quantity, times), None
    has_one_endpoint = shown.weights["endpoint"].nunique() == 1
    for curve in shown.weights[shown.weights["endpoint"] == endpoint].itertuples():
        family = DISTRIBUTIONS[curve.distribution]
        has_weight = has_one_endpoint and len(shown.weights) > 1
        style = {
            "label": family.title + (f" ({curve.weight:.0%})" if has_weight else ""),
            "color": COLOURS[family.code % 6],
            "linestyle": _DASHES[family.code // 6],
        }
        yield shown.draws_of(endpoint, curve.distribution, quantity, times), style


def _draw_kaplan_meier(axis: Axes, observed: xr.Dataset) -> None:
    times, survival = observed["time"], observed["kaplan_meier"]
    axis.step(times, survival, where="post", color="black", linewidth=1.6, label="Kaplan-Meier")
