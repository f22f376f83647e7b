"""Figures of the deterministic analyses."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from epidraws.analyses.dials import Dial
from epidraws.core.plots.style import (
    COLOURS,
    GREY,
    MARKERS,
    Plot,
    add_legend,
    escape_text,
    label_rows,
    new_panels,
    rows_height,
    separate_thousands,
)
from epidraws.core.summaries import format_number
from epidraws.decide.increments import DOMINANT, LESS_FOR_LESS, Increment

_MOST_BARS = 30
_END_COLOURS = {"low": COLOURS[0], "high": COLOURS[4]}
# An ICER has no bound as the gain nears zero. A bar is cut at this many times the larger of the
# base case's ICER and the threshold.
_LONGEST_ICER = 5
_AXIS_LABEL_CHARACTERS = 75


@dataclass(frozen=True)
class Tornado:
    """A one-way analysis of a strategy against its comparator.

    Attributes:
        table: The analysis's table "tornado".
        dials: What each of its rows varies, by name.
        base: The increment in the base case.
        best: The best of all the strategies in the base case.
    """

    table: pd.DataFrame
    dials: Mapping[str, Dial]
    base: Increment
    threshold: float
    best: str
    strategy: str
    comparator: str

    def of_net_benefit(self) -> Plot:
        ends = self.table[["net_benefit_at_low", "net_benefit_at_high"]].to_numpy()
        figure, axis = self._bars(
            ends, np.full(ends.shape, ""), self.base.net_benefit(self.threshold)
        )
        axis.axvline(0, color=COLOURS[1], linestyle="--", label="equal net benefit")
        return self._finished(figure, axis, "Incremental net benefit")

    def of_icer(self) -> Plot:
        """An end that has no ICER of the base case's kind runs to the edge, and is named there."""
        icers = self.table[["icer_at_low", "icer_at_high"]].to_numpy()
        verdicts = self.table[["verdict_at_low", "verdict_at_high"]].to_numpy()
        longest = _LONGEST_ICER * max(self.base.icer, self.threshold)
        is_shown = (verdicts == self.base.verdict) & (icers <= longest)
        edge = 1.15 * max(self.base.icer, self.threshold, *icers[is_shown])
        # A lower ICER favours a strategy that gives more, and a higher one a strategy that saves.
        is_saving = self.base.verdict == LESS_FOR_LESS
        is_towards_zero = (verdicts == DOMINANT) != is_saving
        is_other_way = np.isfinite(icers) & (verdicts != self.base.verdict)

        ends = np.where(is_shown, icers, np.where(is_towards_zero & ~np.isfinite(icers), 0, edge))
        ends = np.where(is_other_way | (verdicts == "equal"), self.base.icer, ends)
        words = np.where(is_shown, "", verdicts).astype(object)
        for row, end in np.argwhere(~is_shown & (verdicts == self.base.verdict)):
            words[row, end] = f"ICER {format_number(icers[row, end])}"
        figure, axis = self._bars(ends, words, self.base.icer)
        label = f"threshold of {self.threshold:,.10g}"
        axis.axvline(self.threshold, color=COLOURS[1], linestyle="--", label=label)
        axis.set_xticks([tick for tick in axis.get_xticks() if 0 <= tick <= axis.get_xlim()[1]])
        what = "Saving for each unit of effect lost (ICER)" if is_saving else "ICER"
        return self._finished(figure, axis, what)

    def _bars(self, ends: np.ndarray, words: np.ndarray, base: float) -> tuple[Plot, Axes]:
        """From the widest bar. `ends` and the `words` beside them are (input, low and high)."""
        widths = np.ptp(np.column_stack([ends, np.full(len(ends), base)]), axis=1)
        widths = np.where((words != "").any(axis=1), widths + widths.max(), widths)
        shown = np.argsort(-widths, kind="stable")[:_MOST_BARS]
        figure, (axis,) = new_panels(size=(8.5, rows_height(len(shown)) * 1.15 + 0.4))
        for row, position in enumerate(shown):
            # Both ends may lie on one side, so the shorter is drawn over the longer.
            for end in np.argsort(-np.abs(ends[position] - base), kind="stable"):
                name, colour = list(_END_COLOURS.items())[end]
                reach = ends[position, end]
                axis.barh(row, reach - base, left=base, color=colour, label=f"{name} value")
                self._mark_end(
                    axis,
                    (reach, row),
                    base,
                    words[position, end],
                    self.table[f"best_at_{name}"][position],
                )
        axis.axvline(base, color="black", linewidth=1, label="base case")
        axis.use_sticky_edges = False
        axis.margins(x=0.2)
        label_rows(axis, [_row_label(self.dials[name]) for name in self.table["input"][shown]])
        return figure, axis

    def _mark_end(
        self, axis: Axes, point: tuple[float, int], base: float, words: str, best: str
    ) -> None:
        """Write any words beyond a bar's end, and mark it if another strategy is best there."""
        if best != self.best:
            axis.plot(*point, "D", color="black", markersize=4, label="the decision changes")
            words = "; ".join(filter(None, [words, textwrap.shorten(f"{best} is best", 30)]))
        is_to_the_left = point[0] < base
        axis.annotate(
            escape_text(words),
            point,
            xytext=(-6 if is_to_the_left else 6, 0),
            textcoords="offset points",
            ha="right" if is_to_the_left else "left",
            va="center",
            fontsize=7,
        )

    def _finished(self, figure: Plot, axis: Axes, what: str) -> Plot:
        label = f"{what} of {self.strategy} against {self.comparator}"
        if len(self.table) > _MOST_BARS:
            label += f" (the widest {_MOST_BARS} of {len(self.table)})"
        axis.set_xlabel(escape_text(textwrap.fill(label, _AXIS_LABEL_CHARACTERS)))
        separate_thousands(axis, "x")
        axis.locator_params(axis="x", nbins=6)
        add_legend(figure, axis, columns=5)
        return figure


def _row_label(dial: Dial) -> str:
    low, high = format_number(dial.numbers[0]), format_number(dial.numbers[-1])
    prefix = {"value": "", "percentile": "percentiles ", "multiple": "times "}[dial.scale]
    return f"{dial.name} ({prefix}{low} to {high})"


def two_way_plot(table: pd.DataFrame, first: Dial, second: Dial) -> Plot:
    """The region in which each strategy is best. Its edge is interpolated between the points."""
    figure, (axis,) = new_panels(size=(7, 4.8))
    net_benefit = table.pivot(
        index=["second_value", "first_value"], columns="strategy", values="net_benefit"
    )
    across, up = np.unique(table["first_value"]), np.unique(table["second_value"])
    for position, strategy in enumerate(table["strategy"].unique()):
        wins = table[table["best"] & (table["strategy"] == strategy)]
        if wins.empty:
            continue
        colour, marker = COLOURS[position % len(COLOURS)], MARKERS[position % len(MARKERS)]
        lead = net_benefit[strategy] - net_benefit.drop(columns=strategy).max(axis=1)
        if lead.max() > 0:
            grid = lead.to_numpy().reshape(len(up), len(across))
            axis.contourf(across, up, grid, [0, lead.max() * 2], colors=[colour], alpha=0.25)
        style = {"color": colour, "markersize": 3, "clip_on": False}
        label = escape_text(f"{strategy} is best")
        axis.plot(wins["first_value"], wins["second_value"], marker, label=label, **style)
    if np.isfinite([first.base, second.base]).all():
        axis.plot(first.base, second.base, "*", color="black", markersize=12, label="base case")
    axis.set(xlabel=_axis_label(first), ylabel=_axis_label(second))
    separate_thousands(axis, "x")
    separate_thousands(axis, "y")
    add_legend(figure, axis)
    return figure


def _axis_label(dial: Dial) -> str:
    return escape_text(dial.name if dial.scale == "value" else f"{dial.name} ({dial.scale})")


def scenario_plot(table: pd.DataFrame) -> Plot:
    """How far each strategy's net benefit falls short of the best, in each scenario."""
    scenarios = list(table["scenario"].unique())
    figure, (axis,) = new_panels(size=(7, rows_height(len(scenarios)) * 1.2))
    shortfall = table.groupby("scenario")["net_benefit"].transform("max") - table["net_benefit"]
    for position, (strategy, rows) in enumerate(table.groupby("strategy", sort=False)):
        axis.plot(
            shortfall[rows.index],
            [scenarios.index(name) for name in rows["scenario"]],
            MARKERS[position % len(MARKERS)],
            color=COLOURS[position % len(COLOURS)],
            label=escape_text(strategy),
        )
    axis.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    label_rows(axis, scenarios)
    axis.set_xlabel("Net benefit short of the best strategy's (cost units)")
    separate_thousands(axis, "x")
    add_legend(figure, axis)
    return figure
