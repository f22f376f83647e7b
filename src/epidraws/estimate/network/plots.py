"""Figures of a network meta-analysis: its effects, its shape, its ranks and its checks."""

import textwrap
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from epidraws.core.distributions import Z95
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    new_panels,
    rows_height,
    set_log_scale,
    set_title,
)
from epidraws.estimate.network.arms import Arms
from epidraws.estimate.network.tables import rank_probabilities

_QUANTILES = (0.5, 0.025, 0.975)
_MOST_TRIAL_ROWS = 250
_MOST_NUMBERED_EDGES = 30
_MOST_NUMBERED_RANKS = 12
# An arm is named in the plot of deviances if its two differ by more than this.
_NOTABLE_DEVIANCE = 1.0
_MOST_NAMED_ARMS = 6


class Shown(NamedTuple):
    """What the figures show.

    Attributes:
        arms: The evidence.
        effects, new_study: As (draw, treatment), on the model's scale. The second may be None.
        name: Such as "odds_ratio" or "mean_difference".
        better: "lower", "higher" or "".
        held_at: A sentence that gives the covariates' values, if there are any.
    """

    arms: Arms
    effects: np.ndarray
    new_study: np.ndarray | None
    name: str
    better: str
    held_at: str

    @property
    def is_ratio(self) -> bool:
        return self.name.endswith("_ratio")

    def network_estimate(self, treatment: int, comparator: int = 0) -> np.ndarray:
        """The median and the 95% limits, on the model's scale."""
        return np.quantile(self.effects[:, treatment] - self.effects[:, comparator], _QUANTILES)


class _Rows:
    """A forest plot as it is drawn, from the top down, with each estimate written on its right."""

    def __init__(self, shown: Shown, count: int) -> None:
        self.shown = shown
        self.figure, (self.axis,) = new_panels(size=(8, rows_height(count) + 0.5))
        self.labels: list[str] = []
        self.texts: list[str] = []

    def add(
        self, label: str, estimate: np.ndarray | None = None, kind: int = 0, key: str = ""
    ) -> None:
        """A row with a point and its limits, on the model's scale; or a heading, with none."""
        row, text = len(self.labels), ""
        if estimate is not None:
            point, lower, upper = self.as_shown(estimate)
            colour, marker = (COLOURS[1], "black", COLOURS[0])[kind], "Dso"[kind]
            self.axis.plot([lower, upper], [row, row], color=colour, linewidth=1.3)
            self.axis.plot(point, row, marker, color=colour, markersize=4.5, label=key)
            text = f"{point:.3g} ({lower:.3g} to {upper:.3g})"
        self.labels.append(label)
        self.texts.append(text)

    def as_shown(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(values, -200, 200)) if self.shown.is_ratio else values

    def finished(self, against: str = "") -> Plot:
        axis, shown = self.axis, self.shown
        axis.axvline(1 if shown.is_ratio else 0, color=GREY, linewidth=1)
        if shown.is_ratio:
            axis.set_xscale("log")  # First, so that the range is known when the ticks are chosen.
            set_log_scale(axis, "x")
        label_rows(axis, self.labels)
        axis.grid(axis="y", visible=False)
        axis.tick_params(axis="y", length=0)
        for row, (label, text) in enumerate(zip(axis.get_yticklabels(), self.texts, strict=True)):
            label.set_fontweight("normal" if text else "bold")
            axis.text(1.02, row, text, transform=axis.get_yaxis_transform(), va="center", size=8)
        words = shown.name.replace("_", " ").capitalize() + against
        words += " (log scale)" if shown.is_ratio else ""
        words += f". {shown.better.capitalize()} is better." if shown.better else ""
        axis.set_xlabel(escape_text(textwrap.fill(f"{words} {shown.held_at}", 75)))
        add_legend(self.figure, axis)
        return self.figure


def forest_plot(shown: Shown) -> Plot:
    """Each treatment against the reference, from the lowest, over its interval in a new trial."""
    treatments = shown.arms.treatments
    rows = _Rows(shown, len(treatments))
    for row, treatment in enumerate(1 + np.argsort(np.median(shown.effects[:, 1:], axis=0))):
        if shown.new_study is not None:
            limits = rows.as_shown(np.quantile(shown.new_study[:, treatment], _QUANTILES[1:]))
            style = {"color": COLOURS[4], "linewidth": 7, "alpha": 0.35, "solid_capstyle": "butt"}
            rows.axis.plot(limits, [row, row], label="a new trial, 95% interval", **style)
        rows.add(
            treatments[treatment], shown.network_estimate(treatment), key="median, 95% interval"
        )
    return rows.finished(f" against {treatments[0]}")


def trials_plot(shown: Shown) -> Plot:
    """For each pair that was compared, each trial's own estimate, and then the network's."""
    arms = shown.arms
    crude = arms.crude()
    variance = 1 / arms.score_and_information(crude)[1]
    pairs_of_arms: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for start, count in zip(arms.starts, arms.arm_counts, strict=True):
        in_order = sorted(range(start, start + count), key=arms.treatment_of.__getitem__)
        for earlier, later in combinations(in_order, 2):
            comparator, treatment = arms.treatment_of[[earlier, later]]
            if comparator != treatment:
                pairs_of_arms.setdefault((comparator, treatment), []).append((earlier, later))

    row_count = sum(len(trials) + 2 for trials in pairs_of_arms.values())
    rows = _Rows(shown, min(row_count, _MOST_TRIAL_ROWS))
    key = "one trial, with half an event added" if (crude != arms.outcome).any() else "one trial"
    for number, ((comparator, treatment), trials) in enumerate(sorted(pairs_of_arms.items())):
        if rows.labels and len(rows.labels) + len(trials) > _MOST_TRIAL_ROWS:
            rows.add(f"{len(pairs_of_arms) - number} more comparisons are not shown")
            break
        rows.add(f"{arms.treatments[treatment]} against {arms.treatments[comparator]}")
        for earlier, later in trials[:_MOST_TRIAL_ROWS]:
            half_width = Z95 * np.sqrt(variance[earlier] + variance[later])
            estimate = crude[later] - crude[earlier] + half_width * np.array([0, -1, 1])
            rows.add(arms.studies[arms.study_of[later]], estimate, kind=1, key=key)
        rows.add("whole network", shown.network_estimate(treatment, comparator), key="the network")
    return rows.finished()


def split_plot(shown: Shown, splits: xr.Dataset) -> Plot:
    """Each split pair's direct and indirect estimates, and the network's."""
    by_pair = splits.to_dataframe().groupby(["strategy", "comparator"], sort=False)
    rows = _Rows(shown, 2 * splits.sizes["pair"] + 2 * len(by_pair))
    for pair, of_pair in by_pair:
        rows.add(" against ".join(pair))
        for split in of_pair.to_dict("records"):
            way = f"{split['arm_split_off']} split off, " if len(of_pair) > 1 else ""
            labels = {"direct": f"{way}p = {split['p']:.2g}: direct", "indirect": "indirect"}
            for kind, (source, label) in enumerate(labels.items(), start=1):
                estimate = [split[f"{source}{part}"] for part in ("", "_lower", "_upper")]
                rows.add(label, np.array(estimate), kind, source)
        positions = map(shown.arms.treatments.index, pair)
        rows.add("network", shown.network_estimate(*positions), key="network")
    return rows.finished()


def network_plot(arms: Arms) -> Plot:
    """The treatments on a circle. A line's width, and a node's area, grow with its trials."""
    count, trials = len(arms.treatments), arms.direct_trials
    side = min(5 + count / 8, 12)
    figure, (axis,) = new_panels(size=(side + 1.5, side))
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    nodes = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = [pair for pair in combinations(range(count), 2) if trials[pair]]
    most_trials = max(trials[pair] for pair in edges)
    for pair in edges:
        ends = nodes[list(pair)]
        width = 0.6 + 5 * trials[pair] / max(most_trials, 5)
        axis.plot(*ends.T, color=GREY, linewidth=width, alpha=0.6, zorder=1)
        if len(edges) <= _MOST_NUMBERED_EDGES:  # Off the middle, where lines may cross.
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            axis.text(
                *([0.62, 0.38] @ ends), trials[pair], ha="center", va="center", size=9, bbox=box
            )
    largest_area = min(900, 12_000 / count)
    areas = 20 + largest_area * trials.diagonal() / trials.diagonal().max()
    axis.scatter(*nodes.T, s=areas, color=[COLOURS[1], *[COLOURS[0]] * (count - 1)], zorder=2)
    for name, (x, y), area in zip(arms.treatments, nodes, areas, strict=True):
        away = 5 + np.sqrt(area) / 2
        axis.annotate(
            escape_text(textwrap.fill(name, 20, max_lines=3)),
            (x, y),
            (away * x, away * y),
            textcoords="offset points",
            ha="center" if abs(x) < 0.05 else "left" if x > 0 else "right",
            va="center" if abs(y) < 0.5 else "bottom" if y > 0 else "top",
            size=10 if count <= _MOST_NUMBERED_RANKS else 8,
        )
    axis.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3), aspect="equal")
    axis.axis("off")
    set_title(axis, f"{len(arms.studies):,} trials. Lines and nodes grow with their number.", 70)
    return figure


def rank_plot(shown: Shown) -> Plot:
    """The probability of each rank, with a row for each treatment, in the order of mean rank."""
    probabilities = rank_probabilities(shown.effects, shown.better)
    count = len(probabilities)
    order = np.argsort(probabilities @ np.arange(count))
    figure, (axis,) = new_panels(size=(7.5, rows_height(count) + 0.1 * min(count, 12) + 0.3))
    edges = np.arange(count + 1)
    mesh = axis.pcolormesh(
        edges + 0.5, edges - 0.5, probabilities[order], cmap="Blues", vmin=0, vmax=1
    )
    if count <= _MOST_NUMBERED_RANKS:
        for (row, rank), chance in np.ndenumerate(probabilities[order]):
            colour = "white" if chance > 0.6 else "black"
            axis.text(
                rank + 1, row, f"{chance:.0%}", ha="center", va="center", size=8, color=colour
            )
    figure.colorbar(mesh, label="Probability", format=FuncFormatter(lambda tick, _: f"{tick:.0%}"))
    label_rows(axis, [shown.arms.treatments[treatment] for treatment in order])
    axis.grid(visible=False)
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    first = "the best" if shown.better else f"the lowest {shown.name.replace('_', ' ')}"
    axis.set_xlabel(escape_text(f"Rank: 1 is {first}. {shown.held_at}".strip()))
    return figure


def deviance_plot(arm_table: pd.DataFrame) -> Plot:
    """Each arm's residual deviance with and without consistency. Those far below may be at odds."""
    figure, (axis,) = new_panels(size=(5.6, 5))
    consistent, unrelated = arm_table["residual_deviance"], arm_table["unrelated_deviance"]
    highest = 1.05 * max(consistent.max(), unrelated.max())
    axis.plot([0, highest], [0, highest], color=GREY, linestyle="--", linewidth=1)
    axis.plot(consistent, unrelated, "o", color=COLOURS[0], markersize=4)
    _name_arms(axis, arm_table[consistent - unrelated > _NOTABLE_DEVIANCE])
    axis.set(xlabel="Under consistency", ylabel="Under unrelated means")
    set_title(axis, "Each arm's residual deviance. Arms far below the line fit better apart.", 50)
    return figure


def _name_arms(axis: Axes, notable: pd.DataFrame) -> None:
    for arm in notable.nlargest(_MOST_NAMED_ARMS, "residual_deviance").itertuples():
        place = arm.residual_deviance, arm.unrelated_deviance
        name = escape_text(f"{arm.study}; {arm.strategy}")
        axis.annotate(name, place, (0, 5), textcoords="offset points", ha="right", size=8)
