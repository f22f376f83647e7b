"""Figures of rates and prevalence over age and year.

`evidence` is the table that `SurfaceFit.predict` gives.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from epidraws.core.bands import parse_band
from epidraws.core.labels import Label
from epidraws.core.plots.style import (
    GREY,
    MARKERS,
    Plot,
    add_legend,
    draw_ribbon,
    escape_text,
    line_style,
    new_panels,
    set_title,
)
from epidraws.core.summaries import stratum_name
from epidraws.estimate.surface.age_groups import DEAD_OF_DISEASE
from epidraws.estimate.surface.evidence import DEATHS

_MOST_AGE_GROUPS = 5
_MOST_GROUPS = 12
_MOST_GROUPS_WITH_LONG_LABELS = 2
_TITLE_WIDTH = 28
_GROUP_OFFSET = 0.3  # In years, so that the groups' error bars do not hide each other.
_PERCENT = 100
_PER_1000 = 1000


def trend_plot(
    by_group: Mapping[str, xr.DataArray], evidence: pd.DataFrame, last_fitted: int
) -> Plot:
    """A row for each state or transition, a column for each age group, and the data on top.

    Each group's draws are (draw, state or transition, age group, year).
    """
    first_group = next(iter(by_group.values()))
    dim = first_group.dims[1]
    years = first_group["year"].values
    is_prevalence = first_group.name == "prevalence"
    scale = _PERCENT if is_prevalence else _PER_1000
    age_groups = _age_groups_to_show(list(first_group["age_group"].values))
    cells = list(product(first_group[dim].values, age_groups))
    figure, axes = new_panels(len(cells), len(age_groups), (2.3, 2.4), sharex=True, sharey="row")
    shown = list(by_group)[:_MOST_GROUPS]
    # Many groups leave room in the legend for their names alone.
    is_crowded = len(shown) > _MOST_GROUPS_WITH_LONG_LABELS
    if is_crowded:
        figure.supxlabel("Means and 95% intervals; any points are the data.", fontsize=9)

    for axis, (measure, age_group) in zip(axes, cells, strict=True):
        same_ages = evidence["age_group"].map(parse_band) == parse_band(age_group)
        measured_as = DEATHS if measure == DEAD_OF_DISEASE else measure
        panel_rows = evidence[(evidence["measure"] == measured_as) & same_ages]
        for position, group in enumerate(shown):
            curves = scale * by_group[group].sel({dim: measure, "age_group": age_group}).values
            label = group if is_crowded else f"{group}: mean, 95% interval".removeprefix(": ")
            draw_ribbon(axis, years, curves, position, label)
            rows = panel_rows[panel_rows["group"] == group]
            if len(rows):
                label = "" if is_crowded else f"{group} data".strip()
                offset = _GROUP_OFFSET * position / max(len(shown) - 1, 1)
                _draw_estimates(axis, rows, position, label, offset, is_prevalence, last_fitted)
        if years[-1] > last_fitted:
            axis.axvspan(last_fitted + 0.5, years[-1], color="#F0F0F0", zorder=0, label="forecast")
        set_title(axis, f"{measure}, {age_group}", _TITLE_WIDTH)
        axis.xaxis.set_major_locator(MaxNLocator(3, integer=True))

    unit = "Prevalence (%)" if is_prevalence else "Per 1,000 person-years"
    for left_axis in axes[:: len(age_groups)]:
        left_axis.set(ylabel=unit, ylim=(0, None))
    for bottom_axis in axes[-len(age_groups) :]:
        bottom_axis.set_xlabel("Year")
    add_legend(figure, *axes, columns=5)
    _say_if_cut(figure, len(by_group))
    return figure


def _say_if_cut(figure: Plot, groups: int) -> None:
    if groups > _MOST_GROUPS:
        note = f"Only the first {_MOST_GROUPS} of {groups} groups are drawn."
        figure.supxlabel(f"{figure.get_supxlabel()} {note}".strip(), fontsize=9)


def _age_groups_to_show(labels: list[str]) -> list[str]:
    """A few evenly spaced bands, and the last label, which is "standardised" or else "crude"."""
    bands = [label for label in labels if parse_band(label)]
    stride = math.ceil(len(bands) / _MOST_AGE_GROUPS)
    return [*bands[::stride], labels[-1]]


def _draw_estimates(
    axis: Axes,
    rows: pd.DataFrame,
    position: int,
    label: str,
    offset: float,
    is_prevalence: bool,
    last_fitted: int,
) -> None:
    """One group's estimates at the middles of their periods, with Wald 95% intervals."""
    middles = []
    for period in rows["period"]:
        middle = min(sum(parse_band(period) or ()) / 2, last_fitted + 1)  # A period may be open.
        # A whole year is drawn at its number, which is half a year before its middle.
        middles.append(middle - 0.5 + offset)
    estimate = rows["estimate"]
    if is_prevalence:
        scale = _PERCENT
        variance = estimate * (1 - estimate) / rows["effective_size"]
    else:
        scale = _PER_1000
        variance = estimate / rows["effective_size"]
    axis.errorbar(
        middles,
        scale * estimate,
        scale * 1.96 * np.sqrt(variance),
        fmt=MARKERS[position % len(MARKERS)],
        color=line_style(position)["color"],
        markersize=2.5,
        elinewidth=0.6,
        label=escape_text(label),
    )


def heat_maps(by_group: Mapping[str, xr.DataArray], has_data: np.ndarray) -> Plot:
    """Each transition's surface beside its uncertainty. Hatching marks what no evidence covers.

    Args:
        by_group: Each group's rates, by draw, year, transition and age.
        has_data: Whether any evidence covers each cell, as (group, year, age).
    """
    first_group = next(iter(by_group.values()))
    years, ages = first_group["year"].values, first_group["age"].values
    transitions = first_group["transition"].values
    columns = 4 if len(by_group) > 1 else 2
    shown = list(by_group)[:_MOST_GROUPS]
    figure, axes = new_panels(2 * len(shown) * len(transitions), columns, (3.2, 3))
    _say_if_cut(figure, len(by_group))
    unused_axes = iter(axes)
    for transition in transitions:
        medians, spreads = [], []
        for group in shown:
            draws = by_group[group].sel(transition=transition).transpose("draw", "age", "year")
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
            medians.append(_PER_1000 * median)
            spreads.append(upper / lower)
        for position, group in enumerate(shown):
            for maps, colours, label in (
                (medians, "viridis", "Median, per 1,000 person-years"),
                (spreads, "cividis", "Upper / lower 95% limit"),
            ):
                axis = next(unused_axes)
                norm = LogNorm(np.min(maps), np.max(maps))  # The groups share one scale.
                mesh = axis.pcolormesh(years, ages, maps[position], cmap=colours, norm=norm)
                _label_log_scale(figure.colorbar(mesh, ax=axis, label=label).ax, norm)
                _hatch_and_label(axis, years, ages, ~has_data[position, : len(years)].T)
                set_title(axis, f"{transition}, {group}".removesuffix(", "), _TITLE_WIDTH)
    return figure


def _label_log_scale(colour_bar: Axes, norm: LogNorm) -> None:
    """Plain numbers as ticks, with more of them on a narrow scale."""
    is_wide = norm.vmax > 5 * norm.vmin
    colour_bar.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_wide else "all"))
    colour_bar.yaxis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
    colour_bar.yaxis.set_minor_formatter(NullFormatter())


def _hatch_and_label(axis: Axes, years: np.ndarray, ages: np.ndarray, no_data: np.ndarray) -> None:
    """Hatch the cells of `no_data`, which is (age, year), and label the axes."""
    if no_data.any():
        axis.contourf(years, ages, no_data, [0.5, 1.5], colors="none", hatches=["//"])
    axis.set(xlabel="Year (hatched: no data)" if no_data.any() else "Year", ylabel="Age")
    axis.xaxis.set_major_locator(MaxNLocator(3, integer=True))


def coverage_plot(evidence: pd.DataFrame) -> Plot:
    """The share of the evidence inside central predictive intervals of each width."""
    groups = list(evidence.groupby("group", sort=False))
    widths = np.arange(0, 101, 5)
    figure, axes = new_panels(len(groups), size=(4, 3.6), sharey=True)
    for axis, (group, group_rows) in zip(axes, groups, strict=True):
        axis.plot([0, 100], [0, 100], color=GREY, linewidth=1)
        for position, (measure, rows) in enumerate(group_rows.groupby("measure")):
            from_median = np.abs(rows["percentile"].to_numpy() - 50)
            inside = from_median[:, None] <= widths / 2  # (row, width)
            axis.plot(
                widths,
                _PERCENT * inside.mean(axis=0),
                marker=MARKERS[position % len(MARKERS)],
                markersize=3,
                label=escape_text(measure),
                **line_style(position),
            )
        axis.set(xlabel="Predictive interval (%)", ylabel="Evidence inside it (%)")
        set_title(axis, group)
    add_legend(figure, *axes)
    return figure


def age_plot(
    people: xr.DataArray,
    evidence: pd.DataFrame,
    groups: Sequence[Mapping[str, Label]],
    counted_at: str,
) -> Plot:
    """Each later state's prevalence by age, with the evidence on it drawn across its bands."""
    figure, axes = new_panels(len(groups), 3, (4.4, 3.4), sharey=True)
    ages = people["age"].values
    shift = -0.5 if counted_at == "start" else 0  # A count at an exact age is centred on that age.
    for axis, levels in zip(axes, groups, strict=True):
        group = stratum_name(levels.values())
        group_people = people.sel(levels)
        prevalence = _PERCENT * group_people / group_people.sum("state")
        rows = evidence[evidence["group"] == group]
        for position, state in enumerate(prevalence["state"].values[1:]):
            curves = prevalence.sel(state=state).transpose("draw", "age").values
            draw_ribbon(axis, ages, curves, position, state)
            _draw_across_bands(axis, rows[rows["measure"] == state], ages, _PERCENT, shift)
        set_title(axis, group)
        axis.set_xlabel("Age (years)")
    figure.supylabel("Prevalence (%; mean, 95% interval)", fontsize=10)
    add_legend(figure, *axes)
    return figure


def deaths_by_age_plot(
    death_rate: xr.DataArray, evidence: pd.DataFrame, groups: Sequence[Mapping[str, Label]]
) -> Plot:
    """Everyone's rate of death from the disease by age, with the evidence across its bands."""
    figure, axes = new_panels(len(groups), 3, (4.4, 3.4), sharey=True)
    ages = death_rate["age"].values
    for axis, levels in zip(axes, groups, strict=True):
        group = stratum_name(levels.values())
        curves = _PER_1000 * death_rate.sel(levels).transpose("draw", "age").values
        draw_ribbon(axis, ages + 0.5, curves, 0, DEAD_OF_DISEASE)  # A rate is over a year of age.
        rows = evidence[(evidence["group"] == group) & (evidence["measure"] == DEATHS)]
        _draw_across_bands(axis, rows, ages, _PER_1000)
        set_title(axis, group)
        axis.set_xlabel("Age (years)")
    figure.supylabel("Per 1,000 person-years\n(mean, 95% interval)", fontsize=10, ma="center")
    add_legend(figure, *axes)
    return figure


def _draw_across_bands(
    axis: Axes, rows: pd.DataFrame, ages: np.ndarray, scale: float, shift: float = 0
) -> None:
    """Each row's estimate, as a line across the model's part of its age group."""
    for row in rows.itertuples():
        ends = np.clip(parse_band(row.age_group) or ages[[0, -1]], ages[0], ages[-1] + 1)
        axis.plot(
            ends + shift, [scale * row.estimate] * 2, color="black", linewidth=1, label="data"
        )
