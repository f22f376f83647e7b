"""The sheet Results: the choice of draw, the totals, and the incremental analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.spreadsheets import number_format
from epidraws.export.workbook.description import LiveCohort, LiveDecision
from epidraws.export.workbook.sheets import Column, Sheet, Table, span
from epidraws.export.workbook.terms import Term, formula
from epidraws.export.workbook.trace import Trace

_DOMINATES = "dominates"
_TOTALS = "Totals, each at its discount rate on Inputs"


def add_totals(
    sheet: Sheet, model: LiveCohort, cohorts: Cohorts, traces: Sequence[Trace]
) -> list[Column]:
    """A row for each strategy and stratum. The result is each outcome's column."""
    strata = cohorts.selection.strata.loc[cohorts.strata.ravel()]
    table = sheet.add_table(len(strata))
    strategies = np.repeat(np.array(cohorts.strategies, dtype=object), cohorts.strata.shape[1])
    table.labels("strategy", strategies.tolist(), _TOTALS)
    for dim in strata.columns.drop("strategy", errors="ignore"):
        table.labels(dim, strata[dim].tolist(), _TOTALS)
    columns = []
    for number, outcome in enumerate(model.outcomes):
        totals = [
            traces[strategy].total(number, stratum)
            for strategy, stratum in np.ndindex(cohorts.strata.shape)
        ]
        columns.append(table.linked(outcome.name, totals, _TOTALS))
        columns[-1].style = "result"
    return columns


def add_decision(sheet: Sheet, decision: LiveDecision, threshold: Term) -> None:
    """The fully incremental analysis, and beneath it the comparisons that it is read from."""
    strategies = decision.draws.strategies
    table, pairs = sheet.add_table(len(strategies)), sheet.add_table(len(strategies))
    group = "Cost-effectiveness"
    table.labels("option", strategies, group)
    cost = table.linked("cost", decision.costs, group)
    effect = table.linked("effect", decision.effects, group)
    comparisons = _add_comparisons(pairs, strategies, cost, effect)

    statuses, icers = zip(
        *(_place_on_frontier(pairs, comparisons, row) for row in range(len(strategies))),
        strict=True,
    )
    table.linked("status", statuses, group).least_width = len("extendedly dominated")
    icer = table.linked("ICER", icers, group)
    icer.style = "result"
    # A change of an input may give an ICER to a cell that has none now.
    ratios = [value for column in comparisons for value in column.value[:, 0]]
    for column in [icer, *comparisons]:
        column.number_format = number_format([*ratios, decision.draws.threshold])
    net_benefit = table.calculated("net benefit", threshold * effect - cost, group)
    is_best = net_benefit.value == net_benefit.value.max(axis=0)
    best = formula(
        'IF({0}=MAX({1}),"best","")',
        np.where(is_best, "best", ""),
        net_benefit,
        net_benefit.cells(),
    )
    table.calculated("at the threshold", best, group)
    reference = strategies.index(decision.draws.reference)
    for heading, column in {"cost": cost, "effect": effect, "net benefit": net_benefit}.items():
        against = f"Less that of {decision.draws.reference}"
        table.calculated(f"incremental {heading}", column - column.cell(reference), against)


def _add_comparisons(
    pairs: Table, strategies: Sequence[str], cost: Column, effect: Column
) -> list[Column]:
    """Each row's ICER against each column that it gives more than; or that it dominates it."""
    pairs.labels("option", strategies, "Pair by pair")
    template = (
        f'IF(AND({{0}}<={{1}},{{2}}>={{3}},OR({{0}}<{{1}},{{2}}>{{3}})),"{_DOMINATES}",'
        'IF({2}>{3},({0}-{1})/({2}-{3}),""))'
    )

    def comparison(row: int, other: int) -> Term:
        extra_cost, gain = (
            column.value[row, 0] - column.value[other, 0] for column in (cost, effect)
        )
        value: Any = extra_cost / gain if gain > 0 else ""
        if extra_cost <= 0 <= gain and (extra_cost, gain) != (0, 0):
            value = _DOMINATES
        cells = [column.cell(position) for column in (cost, effect) for position in (row, other)]
        return formula(template, np.array([value], dtype=object), *cells)

    return [
        pairs.linked(
            name, [comparison(row, other) for row in range(len(strategies))], "ICER against"
        )
        for other, name in enumerate(strategies)
    ]


def _place_on_frontier(pairs: Table, comparisons: Sequence[Column], row: int) -> tuple[Term, Term]:
    """One strategy's status, and its ICER against the one before it on the frontier.

    That ICER is the highest of its own against any strategy that gives less. It is extendedly
    dominated if one that gives more has a lower ICER against it.
    """
    of_it = Term(
        span(comparisons).value[row], pairs.address(comparisons[0], comparisons[-1], row, row)
    )
    against_it = comparisons[row].cells()
    its_icers, icers_against_it = (
        [value for value in cells.value[:, 0] if not isinstance(value, str)]
        for cells in (of_it, against_it)
    )
    status = "frontier"
    if _DOMINATES in against_it.value[:, 0]:
        status = "dominated"
    elif its_icers and icers_against_it and max(its_icers) > min(icers_against_it):
        status = "extendedly dominated"
    elif list(of_it.value[:, 0]).count(_DOMINATES) == len(comparisons) - 1:
        status = "dominant"
    status_term = formula(
        f'IF(COUNTIF({{1}},"{_DOMINATES}")>0,"dominated",'
        'IF(AND(COUNT({0})>0,COUNT({1})>0,MAX({0})>MIN({1})),"extendedly dominated",'
        f'IF(COUNTIF({{0}},"{_DOMINATES}")=COLUMNS({{0}})-1,"dominant","frontier")))',
        [status],
        of_it,
        against_it,
    )
    icer = max(its_icers) if its_icers and status == "frontier" else ""
    icer_term = formula(
        'IF(AND({0}="frontier",COUNT({1})>0),MAX({1}),"")',
        np.array([icer], dtype=object),
        Term([status], "D{row}"),  # The status follows the name, the cost and the effect.
        of_it,
    )
    return status_term, icer_term


def fill_switch(table: Table, draw: Term, run_row: Term, verdicts: Column) -> None:
    """The cell that picks the draw, beside what is shown and what the checks say."""
    table.numbers("draw", [0], "input")
    shown = 'IF(ISNA({1}),"NO SUCH DRAW",IF({0}=0,"base case","one draw"))'
    table.calculated("showing", formula(shown, ["base case"], draw, run_row))
    last = verdicts.table.row_count - 1
    is_sound = all(verdicts.value[:last, 0])
    sound = formula(
        'IF(AND({0}),"pass","FAIL: see Checks")',
        ["pass" if is_sound else "FAIL: see Checks"],
        verdicts.cells(0, last - 1),
    )
    table.calculated("checks", sound)
    same = formula('IF({0},"yes","no: inputs changed")', ["yes"], verdicts.cell(last))
    table.calculated("same as epidraws", same)
    for column in table.columns:
        column.least_width = len("no: inputs changed")
