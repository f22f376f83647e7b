"""Figures of a meta-analysis: the forest, funnel and influence plots.

An estimate here is an array of three: the value, then its lower and upper 95% limits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy import special, stats

from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    mean_and_interval,
    new_panels,
    rows_height,
    set_log_scale,
    set_title,
)

_MOST_FUNNELS = 24
_LIGHT_GREY = "#E5E5E5"
# In a forest plot: the rows that a subgroup's heading takes, and the longest name that fits.
_HEADING_ROWS = 1.5
_LONGEST_NAME = 31

# One row of the table of studies, by column.
_Study = Mapping[str, Any]


class _Subgroup(NamedTuple):
    """One subgroup's rows of the table of studies, and its draws. A lone one's label is ""."""

    label: str
    studies: pd.DataFrame
    pooled: np.ndarray
    new_study: np.ndarray
    between_study_sd: np.ndarray

    def name_of(self, study: _Study) -> str:
        """The study's label, without the subgroup that was added to make it distinct."""
        return str(study["study"]).removesuffix(f" ({self.label})")


@dataclass(frozen=True)
class Pools:
    """What the figures show.

    Attributes:
        studies: The fit's table "studies".
        pooled, new_study, between_study_sd: As (draw, group).
        unit: The unit of follow-up for rates, and "" for proportions.
        is_corrected: Whether the model allows for imperfect tests, which crude figures do not.
    """

    studies: pd.DataFrame
    pooled: xr.DataArray
    new_study: xr.DataArray
    between_study_sd: xr.DataArray
    unit: str
    is_corrected: bool

    @property
    def size_column(self) -> str:
        return "time" if self.unit else "total"

    @cached_property
    def per(self) -> float:
        """What values are shown per: 100, or the power of ten that lifts the crude rate to 1."""
        if not self.unit:
            return 100
        crude_rate = max(self.studies["cases"].sum(), 1) / self.studies["time"].sum()
        return float(10 ** max(0, -np.floor(np.log10(crude_rate))))

    @property
    def axis_label(self) -> str:
        return (
            escape_text(f"Events per {self.per:,.0f} {self.unit}")
            if self.unit
            else "Prevalence (%)"
        )

    def subgroups(self) -> list[_Subgroup]:
        return [
            _Subgroup(
                label,
                self.studies[self.studies["subgroup"] == label],
                self.pooled.values[:, group],
                self.new_study.values[:, group],
                self.between_study_sd.values[:, group],
            )
            for group, label in enumerate(self.pooled["group"].values)
        ]

    def estimate_from_draws(self, draws: np.ndarray) -> np.ndarray:
        return self._as_shown(*mean_and_interval(draws))

    def estimate_from_table(self, study: _Study, column: str) -> np.ndarray:
        return self._as_shown(study[column], study[f"{column}_lower"], study[f"{column}_upper"])

    def crude_estimate(self, study: _Study) -> np.ndarray:
        """Cases over size, with exact Poisson or Clopper-Pearson limits."""
        cases, size = study["cases"], study[self.size_column]
        if self.unit:
            lower = special.gammaincinv(cases, 0.025) / size if cases else 0
            upper = special.gammaincinv(cases + 1, 0.975) / size
        else:
            lower = special.betaincinv(cases, size - cases + 1, 0.025) if cases else 0
            upper = special.betaincinv(cases + 1, size - cases, 0.975) if cases < size else 1
        return self._as_shown(cases / size, lower, upper)

    def _as_shown(self, *point_and_limits: float | np.ndarray) -> np.ndarray:
        estimate: np.ndarray = self.per * np.array(point_and_limits)
        return estimate


def forest_plot(pools: Pools) -> Plot:
    """Each study's crude and shrunken estimates, then its subgroup's pool and a new study."""
    subgroups = pools.subgroups()
    headings = [subgroup for subgroup in subgroups if subgroup.label]
    rows = 1 + len(pools.studies) + 2 * len(subgroups) + _HEADING_ROWS * len(headings)
    size = (3.3, rows_height(int(rows)) + 0.3)
    figure, (left, middle, right) = new_panels(
        3, size=size, sharey=True, width_ratios=[4, 4.2, 3.6]
    )

    forest = _Forest(pools, left, middle, right)
    counts_heading = f"Cases / {pools.unit or 'total'}"
    crude, model = ("Tested", "True") if pools.is_corrected else ("Crude", "Model")
    forest.write("Study", counts_heading, f"{crude} (95% CI)", f"{model} (95% CrI)", weight="bold")
    for subgroup in subgroups:
        if subgroup.label:
            forest.add_heading(subgroup.label)
        for study in subgroup.studies.to_dict("records"):
            forest.add_study(study, subgroup.name_of(study))
        forest.add_pool(subgroup)
        forest.add_new_study(subgroup)

    middle.set(
        xlabel=pools.axis_label,
        xlim=(0, forest.largest_shown * 1.03),
        ylim=(forest.row + 0.7, -0.7),
        yticks=[],
    )
    middle.spines["left"].set_visible(False)
    left.axis("off")
    right.axis("off")
    add_legend(figure, middle)
    return figure


@dataclass
class _Forest:
    """A forest plot as it is drawn, from the top down, with text on each side of the intervals.

    Attributes:
        row: The height of the last row, counted downwards.
        largest_shown: The largest value that the axis must reach so far.
    """

    pools: Pools
    left: Axes
    middle: Axes
    right: Axes
    row: float = 0.0
    largest_shown: float = 0.0

    def write(
        self, name: str, counts: str = "", crude: str = "", model: str = "", **font: str
    ) -> None:
        """Write the four columns of text in the present row."""
        style = {"va": "center", "fontsize": 8.5, **font}
        self.left.text(0, self.row, escape_text(name), ha="left", **style)
        self.left.text(1, self.row, escape_text(counts), ha="right", **style)
        self.right.text(0.48, self.row, escape_text(crude), ha="right", **style)
        self.right.text(1, self.row, escape_text(model), ha="right", **style)

    def add_heading(self, label: str) -> None:
        self.row += _HEADING_ROWS
        self.write(label, weight="bold")

    def add_study(self, study: _Study, name: str) -> None:
        self.row += 1
        crude = self.pools.crude_estimate(study)
        shrunken = self.pools.estimate_from_table(study, "shrunken")
        _draw_whisker(self.middle, crude, self.row - 0.15, "black", "s", "crude, exact interval")
        _draw_whisker(self.middle, shrunken, self.row + 0.15, COLOURS[0], "o", "shrunken")
        if len(name) > _LONGEST_NAME:
            name = name[: _LONGEST_NAME - 1] + "…"
        counts = _format_counts(study["cases"], study[self.pools.size_column])
        self.write(name, counts, _format_estimate(crude), _format_estimate(shrunken))
        self.largest_shown = max(self.largest_shown, crude[2])

    def add_pool(self, subgroup: _Subgroup) -> None:
        """Add the pooled estimate, as a diamond."""
        self.row += 1
        pooled = self.pools.estimate_from_draws(subgroup.pooled)
        mean, lower, upper = pooled
        heights = self.row + np.array([0, 0.35, 0, -0.35])
        self.middle.fill([lower, mean, upper, mean], heights, color=COLOURS[1], label="pooled")
        studies = subgroup.studies
        counts = _format_counts(studies["cases"].sum(), studies[self.pools.size_column].sum())
        self.write("Pooled", counts, model=_format_estimate(pooled), weight="bold")

    def add_new_study(self, subgroup: _Subgroup) -> None:
        """Add the prediction interval, as a bar."""
        self.row += 1
        _, lower, upper = self.pools.estimate_from_draws(subgroup.new_study)
        self.middle.plot(
            [lower, upper], [self.row, self.row], color=COLOURS[1], linewidth=2.5, label="new study"
        )
        self.write(
            f"New study (median sd {np.median(subgroup.between_study_sd):.2f})",
            model=f"({_format_value(lower)} to {_format_value(upper)})",
            style="italic",
        )
        # A very wide prediction interval is cut off, so that it does not squeeze the studies.
        _, _, pooled_upper = self.pools.estimate_from_draws(subgroup.pooled)
        cut_off = 1.5 * max(self.largest_shown, pooled_upper)
        self.largest_shown = max(self.largest_shown, min(upper, cut_off))


def funnel_plot(pools: Pools) -> Plot:
    """Each study's crude estimate against its size, with a panel for each subgroup.

    It is not against the standard error, since a proportion's depends on the proportion.
    """
    subgroups = pools.subgroups()[:_MOST_FUNNELS]
    figure, axes = new_panels(len(subgroups), size=(6, 4) if len(subgroups) == 1 else (3.3, 2.7))
    for axis, subgroup in zip(axes, subgroups, strict=True):
        _draw_funnel(axis, pools, subgroup)
    add_legend(figure, axes[0])
    return figure


def _draw_funnel(axis: Axes, pools: Pools, subgroup: _Subgroup) -> None:
    study_size = subgroup.studies[pools.size_column]
    pooled = np.median(subgroup.pooled)

    # The funnel is the range of the counts at each size, were every study's true value the pool's.
    sizes = np.geomspace(study_size.min() / 1.5, study_size.max() * 1.5, 200)
    if pools.unit:
        counts = stats.poisson(pooled * sizes)
    else:
        sizes = np.ceil(sizes)
        counts = stats.binom(sizes, pooled)
    lower = pools.per * counts.ppf(0.025) / sizes
    upper = pools.per * counts.ppf(0.975) / sizes
    label = "95% of studies, were there no heterogeneity"
    axis.fill_betweenx(sizes, lower, upper, color=_LIGHT_GREY, label=label)

    axis.axvline(pools.per * pooled, color=COLOURS[1], linestyle="--", label="pooled")
    crude = pools.per * subgroup.studies["cases"] / study_size
    axis.plot(crude, study_size, "o", color=COLOURS[0], markersize=4, label="study")
    axis.set(xlabel=pools.axis_label, ylabel=escape_text(pools.unit or "People") + " (log scale)")
    set_log_scale(axis, "y")
    set_title(axis, subgroup.label, 32)


def influence_plot(pools: Pools) -> Plot:
    """The pool without each study in turn, over a band for the pool of them all."""
    figure, (axis,) = new_panels(size=(7.5, rows_height(len(pools.studies)) + 0.3))
    row_labels: list[str] = []
    for subgroup in pools.subgroups():
        if len(subgroup.studies) < 2:
            continue
        top = len(row_labels) - 0.45
        bottom = len(row_labels) + len(subgroup.studies) - 0.55
        mean, lower, upper = pools.estimate_from_draws(subgroup.pooled)
        label = "all studies, 95% interval"
        axis.fill_betweenx((top, bottom), lower, upper, color=_LIGHT_GREY, label=label)
        axis.vlines(mean, top, bottom, color=GREY, linewidth=1)
        for study in subgroup.studies.to_dict("records"):
            without = pools.estimate_from_table(study, "without")
            _draw_whisker(axis, without, len(row_labels), COLOURS[0], "o", "without the study")
            name = subgroup.name_of(study)
            row_labels.append(f"{subgroup.label}: {name}" if subgroup.label else name)
    label_rows(axis, row_labels or ["No pool has two studies"])
    axis.set_xlabel(f"Pooled: {pools.axis_label}")
    add_legend(figure, axis)
    return figure


def _draw_whisker(
    axis: Axes, estimate: np.ndarray, row: float, colour: str, marker: str, label: str
) -> None:
    point, lower, upper = estimate
    axis.plot([lower, upper], [row, row], color=colour, linewidth=1)
    axis.plot(point, row, marker, color=colour, markersize=3.5, label=label, clip_on=False)


def _format_counts(cases: float, size: float) -> str:
    return f"{cases:,.0f} / {size:,.7g}"


def _format_value(number: float) -> str:
    """With one decimal; or with two significant digits, if it is under 1 or huge."""
    return f"{number:.1f}" if 0.95 <= number < 1e5 or number == 0 else f"{number:.2g}"


def _format_estimate(estimate: np.ndarray) -> str:
    point, lower, upper = map(_format_value, estimate)
    return f"{point} ({lower} to {upper})"
