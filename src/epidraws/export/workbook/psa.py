"""The sheets of the probabilistic sensitivity analysis (PSA), and the checks against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.core.summaries import stratum_name
from epidraws.export.cohorts import Cohorts
from epidraws.export.workbook.description import LiveDecision
from epidraws.export.workbook.settings import Settings
from epidraws.export.workbook.sheets import Column, Sheet, Table, all_true, span
from epidraws.export.workbook.terms import Term, constant, formula

_CURVE_POINTS = 41
_MOST_PLOTTED_DRAWS = 5000
_STORED = (
    "The grey numbers are the values of epidraws, for the inputs as they were exported. They do "
    "not change with this workbook's inputs."
)
MATCHES_EPIDRAWS = "The totals are those of epidraws for this draw"


class Series(NamedTuple):
    """A set of points or a line, by the addresses of its name and its coordinates."""

    name: str
    x: str
    y: str
    is_line: bool
    strategy: str | None = None


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    is_probability: bool = False


def _row_names(cohorts: Cohorts) -> list[str]:
    strata = cohorts.selection.strata.loc[cohorts.strata.ravel()]
    dims = sorted(strata, key=lambda dim: dim != "strategy")
    return [stratum_name(labels) for labels in strata[dims].to_numpy()] if dims else ["the model"]


def psa_sheet(cohorts: Cohorts, base_totals: np.ndarray) -> tuple[Sheet, list[Column]]:
    """Our totals for the base case and each draw; and their columns, by row of Results and outcome.

    `base_totals` is (strategy, stratum, outcome).
    """
    sheet = Sheet("PSA", "The totals of each draw", [_STORED, "Draw 0 is the base case."])
    totals = np.concatenate([base_totals[None], cohorts.totals()])
    table = sheet.add_table(len(totals))
    table.numbers("draw", [0, *cohorts.selection.draw_numbers])
    by_column = iter(totals.reshape(len(totals), -1).T)
    return sheet, [
        table.numbers(outcome, next(by_column), "stored", row_name)
        for row_name in _row_names(cohorts)
        for outcome in cohorts.outcomes.discounts
    ]


def checks_sheet(
    cohorts: Cohorts,
    live: Sequence[Column],
    stored: Sequence[Column],
    run_row: Term,
    settings: Settings,
    others: Mapping[str, Sequence[Column]],
) -> tuple[Sheet, Column]:
    """The sheet, and its column of verdicts. The last is whether the totals are ours."""
    notes = ["Each should be TRUE, though the last is not once an input has been changed."]
    sheet = Sheet("Checks", "Checks", notes, frozen_columns=None)
    holds = {name: all_true(columns) for name, columns in others.items()}
    if settings.horizon is not None:
        cycles = constant(cohorts.cycles, "cycles in the trace")
        within = formula("AND({0}<={1},{0}=INT({0}))", [True], settings.horizon, cycles)
        holds["The horizon is a whole number of the trace's cycles"] = within
    verdicts, table = sheet.add_table(len(holds) + 1), sheet.add_table(len(stored))
    tolerance = settings.tolerance
    row_names = _row_names(cohorts)
    table.labels("total", [f"{name}: {column.heading}" for name in row_names for column in live])
    here = table.linked(
        "here", [column.cell(row) for row in range(len(row_names)) for column in live]
    )
    ours = table.linked(
        "in the PSA",
        [formula("INDEX({0},{1})", column.value[0], column.cells(), run_row) for column in stored],
    )
    here.is_mixed = ours.is_mixed = True
    # A total that should be 0 may be left with rounding error, hence the square of the tolerance.
    is_same = np.abs(here.value - ours.value) <= tolerance.value * (
        np.abs(ours.value) + tolerance.value
    )
    same = formula("ABS({0}-{1})<={2}*(ABS({1})+{2})", is_same, here, ours, tolerance)
    holds[MATCHES_EPIDRAWS] = all_true([table.calculated("the same", same)])
    verdicts.labels("check", list(holds))
    return sheet, verdicts.linked("holds", list(holds.values()))


def decision_sheets(
    decision: LiveDecision, cohorts: Cohorts, threshold: Term
) -> tuple[list[Sheet], list[Chart]]:
    """The sheets Charts, CEAC and Net benefit, and the two charts for the first."""
    draws, strategies = decision.draws, decision.draws.strategies
    costs, effects = (
        outcome.values[cohorts.selection.draws] for outcome in (draws.costs, draws.effects)
    )
    notes = [_STORED, "Net benefit follows the threshold on Inputs."]
    by_draw = Sheet("Net benefit", "The decision in each draw", notes)
    table = by_draw.add_table(len(costs))
    table.numbers("draw", cohorts.selection.draw_numbers)

    def stored(values: np.ndarray, group: str, names: Sequence[str]) -> dict[str, Column]:
        return {
            name: table.numbers(name, values[:, strategies.index(name)], "stored", group)
            for name in names
        }

    cost, effect = stored(costs, "Cost", strategies), stored(effects, "Effect", strategies)
    others = [name for name in strategies if name != draws.reference]
    reference = [strategies.index(draws.reference)]
    extra_cost = stored(costs - costs[:, reference], "Incremental cost", others)
    gain = stored(effects - effects[:, reference], "Incremental effect", others)

    notes = [
        "These rest on the stored draws, and so follow the threshold and no other input.",
        f"The plane sets each strategy against {draws.reference}.",
    ]
    charts = Sheet(
        "Charts", "The probabilistic sensitivity analysis (PSA)", notes, frozen_columns=None
    )
    _add_summary(charts.add_table(len(strategies)), table, cost, effect, threshold)
    curves = Sheet("CEAC", "Cost-effectiveness acceptability curves (CEAC)", [_STORED])
    acceptability = _add_curves(curves, strategies, costs, effects, draws.threshold)

    last = min(len(costs), _MOST_PLOTTED_DRAWS) - 1
    clouds = [
        Series(
            _heading(gain[name]),
            gain[name].cells(0, last).text({}),
            extra_cost[name].cells(0, last).text({}),
            False,
            name,
        )
        for name in others
    ]
    line = curves.add_table(2)
    gains = effects - effects[:, reference]
    ends = line.numbers("incremental effect", [gains.min(), gains.max()], "stored", "For the plane")
    heights = line.calculated("threshold", threshold * ends, "For the plane")
    clouds.append(Series(_heading(heights), ends.cells().text({}), heights.cells().text({}), True))
    plane = Chart("Cost-effectiveness plane", "Incremental effect", "Incremental cost", clouds)
    return [charts, curves, by_draw], [plane, acceptability]


def _heading(column: Column) -> str:
    """The address of its heading. A chart takes a label from a cell, so that it stays text."""
    return column.table.address(column, column, -1, -1)


def _add_summary(
    summary: Table,
    table: Table,
    cost: Mapping[str, Column],
    effect: Mapping[str, Column],
    threshold: Term,
) -> None:
    """Each draw's net benefits, in `table`; and their means and probabilities of being best."""
    net_benefit = {
        name: table.calculated(name, threshold * effect[name] - cost[name], "Net benefit")
        for name in cost
    }
    every = span(list(net_benefit.values()))
    highest = table.calculated(
        "net benefit", formula("MAX({0})", every.value.max(axis=1), every), "Highest"
    )
    tie_counts = (every.value == highest.value[:, None]).sum(axis=1).astype(float)
    ties = table.calculated(
        "strategies", formula("SUMPRODUCT(--({0}={1}))", tie_counts, every, highest), "Highest"
    )

    def mean(column: Column) -> Term:
        return formula("AVERAGE({0})", column.value.mean(axis=0), column.cells())

    def probability_best(column: Column) -> Term:
        credit = ((column.value == highest.value) / ties.value).mean(axis=0)
        cells = (column.cells(), highest.cells(), ties.cells())
        return formula("SUMPRODUCT(({0}={1})/{2})/ROWS({0})", credit, *cells)

    summary.labels("option", list(cost))
    for heading, columns in {"cost": cost, "effect": effect, "net benefit": net_benefit}.items():
        means = summary.linked(heading, [mean(column) for column in columns.values()], "Mean")
    best = summary.linked("probability best", list(map(probability_best, net_benefit.values())))
    best.number_format = "0.0%"
    best_mean = formula("MAX({0})", means.value.max(axis=0), means.cells())
    summary.linked("EVPI, a person", {0: mean(highest) - best_mean})


def _add_curves(
    sheet: Sheet,
    strategies: Sequence[str],
    costs: np.ndarray,
    effects: np.ndarray,
    threshold: float,
) -> Chart:
    """Up to twice the threshold. In a draw, strategies that tie share the credit."""
    thresholds = np.linspace(0, 2 * threshold or 1, _CURVE_POINTS)
    probabilities = []
    for willingness_to_pay in thresholds:
        net_benefit = willingness_to_pay * effects - costs
        is_best = net_benefit == net_benefit.max(axis=1, keepdims=True)
        probabilities.append((is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0))
    table = sheet.add_table(len(thresholds))
    along = table.numbers("threshold", thresholds, "stored").cells().text({})
    series = []
    for name, curve in zip(strategies, np.transpose(probabilities), strict=True):
        column = table.numbers(name, curve, "stored", "Probability of being best")
        column.number_format = "0.0%"
        series.append(Series(_heading(column), along, column.cells().text({}), True, name))
    return Chart("Acceptability curves", "Threshold", "Probability of being best", series, True)
