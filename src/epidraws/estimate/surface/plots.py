"""Figures of rates over age and year."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from epidraws.core.bands import parse_band
from epidraws.core.plots.style import (
    GREY,
    MARKERS,
    Plot,
    legend,
    look,
    panels,
    plain,
    ribbon,
    title,
)
from epidraws.core.summaries import stratum_name

_MOST_AGE_GROUPS = 5


def trend_plot(
    by_group: Mapping[str, xr.DataArray], evidence: pd.DataFrame, last_fitted: int
) -> Plot:
    """A row for each state or transition, a column for each age group, and the data on top."""
    example = next(iter(by_group.values()))
    dim, years = example.dims[1], example["year"].values
    scale, unit = (100, "Prevalence (%)") if dim == "state" else (1000, "Per 1,000 person-years")
    labels = list(example["age_group"].values)
    bands = [label for label in labels if parse_band(label)]
    shown = [*bands[:: 1 + (len(bands) - 1) // _MOST_AGE_GROUPS], labels[-1]]
    figure, axes = panels(
        example.sizes[dim] * len(shown), len(shown), (2.3, 2.4), sharex=True, sharey="row"
    )
    for axis, (measure, ages) in zip(
        axes, [(a, b) for a in example[dim].values for b in shown], strict=True
    ):
        for place, (group, value) in enumerate(by_group.items()):
            ribbon(
                axis,
                years,
                scale * value.sel({dim: measure, "age_group": ages}).values,
                place,
                f"{group}: mean, 95% interval".removeprefix(": "),
            )
            same_ages = evidence["age_group"].map(parse_band) == parse_band(ages)
            rows = evidence[
                (evidence["group"] == group) & (evidence["measure"] == measure) & same_ages
            ]
            if len(rows):
                middles = [
                    min(sum(parse_band(own) or ()) / 2, last_fitted + 1) - 0.5 + 0.3 * place
                    for own in rows["period"]
                ]
                variance = (
                    rows["estimate"]
                    * (1 - rows["estimate"] * (dim == "state"))
                    / rows["effective_size"]
                )
                style = {
                    "color": look(place)["color"],
                    "markersize": 2.5,
                    "elinewidth": 0.6,
                    "label": plain(f"{group} data".strip()),
                }
                axis.errorbar(
                    middles,
                    scale * rows["estimate"],
                    scale * 1.96 * np.sqrt(variance),
                    fmt=MARKERS[place % len(MARKERS)],
                    **style,
                )
        if years[-1] > last_fitted:
            axis.axvspan(last_fitted + 0.5, years[-1], color="#F0F0F0", zorder=0, label="forecast")
        title(axis, f"{measure}, {ages}", 28)
        axis.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    for axis in axes[:: len(shown)]:
        axis.set(ylabel=unit, ylim=(0, None))
    for axis in axes[-len(shown) :]:
        axis.set_xlabel("Year")
    legend(figure, *axes, columns=5)
    return figure


def heat_maps(by_group: Mapping[str, xr.DataArray], observed: np.ndarray) -> Plot:
    """Each surface beside its uncertainty. Hatching marks what no evidence covers."""
    example = next(iter(by_group.values()))
    years, ages, transitions = (
        example["year"].values,
        example["age"].values,
        example["transition"].values,
    )
    figure, axes = panels(
        2 * len(by_group) * len(transitions), 4 if len(by_group) > 1 else 2, (3.2, 3)
    )
    pages = iter(axes)
    for transition in transitions:
        limits = [
            np.quantile(
                own.sel(transition=transition).transpose("draw", "age", "year"),
                [0.025, 0.5, 0.975],
                axis=0,
            )
            for own in by_group.values()
        ]
        medians, widths = [1000 * own[1] for own in limits], [own[2] / own[0] for own in limits]
        for place, group in enumerate(by_group):
            for values, colours, label in (
                (medians, "viridis", "Median, per 1,000 person-years"),
                (widths, "cividis", "Upper / lower 95% limit"),
            ):
                axis, norm = next(pages), LogNorm(np.min(values), np.max(values))
                bar = figure.colorbar(
                    axis.pcolormesh(years, ages, values[place], cmap=colours, norm=norm),
                    ax=axis,
                    label=label,
                )
                bar.ax.yaxis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if norm.vmax > 5 * norm.vmin else "all")
                )
                bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                bar.ax.yaxis.set_minor_formatter(NullFormatter())
                unseen = ~observed[place, : len(years)].T
                if unseen.any():
                    axis.contourf(years, ages, unseen, [0.5, 1.5], colors="none", hatches=["//"])
                axis.set(xlabel="Year (hatched: no data)" if unseen.any() else "Year", ylabel="Age")
                axis.xaxis.set_major_locator(MaxNLocator(3, integer=True))
                title(axis, f"{transition}, {group}".removesuffix(", "), 28)
    return figure


def coverage_plot(evidence: pd.DataFrame) -> Plot:
    """The share of the evidence inside predictive intervals of each width."""
    groups, widths = list(evidence.groupby("group", sort=False)), np.arange(0, 101, 5)
    figure, axes = panels(len(groups), size=(4, 3.6), sharey=True)
    for axis, (group, rows) in zip(axes, groups, strict=True):
        axis.plot([0, 100], [0, 100], color=GREY, linewidth=1)
        for place, (measure, own) in enumerate(rows.groupby("measure")):
            inside = np.abs(own["percentile"].to_numpy()[:, None] - 50) <= widths / 2
            axis.plot(
                widths,
                100 * inside.mean(axis=0),
                marker=MARKERS[place % len(MARKERS)],
                markersize=3,
                label=plain(measure),
                **look(place),
            )
        axis.set(xlabel="Predictive interval (%)", ylabel="Evidence inside it (%)")
        title(axis, group)
    legend(figure, *axes)
    return figure


def age_plot(people: xr.DataArray, evidence: pd.DataFrame, groups: list[dict[str, Any]]) -> Plot:
    """Each later state's prevalence by age, with the evidence on it across its bands."""
    figure, axes = panels(len(groups), 3, (4.4, 3.4), sharey=True)
    ages = people["age"].values
    for axis, group in zip(axes, groups, strict=True):
        shares = 100 * (own := people.sel(group)) / own.sum("state")
        rows = evidence[evidence["group"] == stratum_name(group.values())]
        for place, state in enumerate(shares["state"].values[1:]):
            ribbon(
                axis, ages, shares.sel(state=state).transpose("draw", "age").values, place, state
            )
            for row in rows[rows["measure"] == state].itertuples():
                ends = np.clip(parse_band(row.age_group) or ages[[0, -1]], ages[0], ages[-1])
                axis.plot(ends, [100 * row.estimate] * 2, color="black", linewidth=1, label="data")
        title(axis, stratum_name(group.values()))
        axis.set_xlabel("Age (years)")
    figure.supylabel("Prevalence (%; mean, 95% interval)", fontsize=10)
    legend(figure, *axes)
    return figure
