"""One-way sensitivity analysis: each input at its low and its high end, with the others at base."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.deterministic.base_case import describe_base_case
from epidraws.analyses.dials import Dial
from epidraws.analyses.runner import Outcomes, Run, Runner
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.result import PlotMakers
from epidraws.core.summaries import format_number

ENDS = ("low", "high")
_MOST_NAMED = 20


class _End(NamedTuple):
    """One dial at one end of its range."""

    dial: Dial
    end: str
    number: float


def one_way_analysis(
    runner: Runner, dials: Sequence[Dial], strategy: str | None, comparator: str | None
) -> Analysis:
    """See `Model.one_way`."""
    if not dials:
        raise InputError("No input is uncertain, so none has an interval. State their ranges.")
    for dial in dials:
        dial.require_range()
    base = runner.base
    strategy, comparator = _compared_pair(base, strategy, comparator)
    ends = [
        _End(dial, end, number)
        for dial in dials
        for end, number in zip(ENDS, (dial.numbers[0], dial.numbers[-1]), strict=True)
    ]
    outcomes = runner.outcomes([Run.at((end.dial, end.number)) for end in ends])
    tornado = _tornado_table(ends, outcomes, base, strategy, comparator)

    increment = base.increment(strategy, comparator)
    comparison = f"is {increment.verdict}"
    if np.isfinite(increment.icer):
        comparison = f"{increment.verdict}, with an ICER of {format_number(increment.icer)}"
    findings = [*describe_base_case(runner), f"Against {comparator!r}, {strategy!r} {comparison}."]
    findings += _describe_changes(tornado, runner, dials, outcomes)

    from epidraws.analyses.deterministic.plots import Tornado

    by_name = {dial.name: dial for dial in dials}
    diagram = Tornado(tornado, by_name, increment, base.threshold, base.best, strategy, comparator)
    plots: PlotMakers = {"net_benefit": diagram.of_net_benefit}
    if np.isfinite(increment.icer):
        plots = {"icer": diagram.of_icer} | plots
    tables = {"tornado": tornado, "one_way": _every_strategy_table(ends, outcomes)}
    return Analysis(findings, tables, plots, runner.caveat)


def _compared_pair(base: Outcomes, strategy: str | None, comparator: str | None) -> tuple[str, str]:
    """By default the best strategy and its nearest rival, between which the decision lies."""
    for name in (strategy, comparator):
        require_choice("strategy", name, [*base.strategies, *([None] if name is None else [])])
    if strategy is not None and strategy == comparator:
        raise InputError(f"{strategy!r} cannot be its own comparator.")
    from_best = [base.strategies[row] for row in np.argsort(-base.net_benefit, kind="stable")]
    rivals = [name for name in from_best if name not in (strategy, comparator)]
    if strategy is not None:
        is_reference = strategy == base.reference
        return strategy, comparator or (rivals[0] if is_reference else base.reference)
    if comparator is not None:
        return rivals[0], comparator
    pair = sorted(rivals[:2], key=lambda name: base.effects[base.strategies.index(name)])
    comparator = base.reference if base.reference in pair else pair[0]
    pair.remove(comparator)
    return pair[0], comparator


def _every_strategy_table(ends: Sequence[_End], outcomes: Sequence[Outcomes]) -> pd.DataFrame:
    """The columns of one_way.csv."""
    rows = [
        (end.dial.name, end.end, end.number, *of_strategy, end.dial.meaning)
        for end, run in zip(ends, outcomes, strict=True)
        for of_strategy in zip(run.strategies, run.costs, run.effects, run.net_benefit, strict=True)
    ]
    columns = ["input", "end", "value", "strategy", "cost", "effect", "net_benefit", "note"]
    return pd.DataFrame(rows, columns=columns)


def _tornado_table(
    ends: Sequence[_End],
    outcomes: Sequence[Outcomes],
    base: Outcomes,
    strategy: str,
    comparator: str,
) -> pd.DataFrame:
    """A row for each dial, from the widest swing in the strategy's incremental net benefit."""
    rows: dict[str, dict[str, object]] = {}
    # A bar starts at the base case, which need not lie between its two ends.
    at_base = base.increment(strategy, comparator).net_benefit(base.threshold)
    best_at_base = base.best
    net_benefits = {end.dial.name: [at_base] for end in ends}
    for (dial, end, number), run in zip(ends, outcomes, strict=True):
        increment, best = run.increment(strategy, comparator), run.best
        row = rows.setdefault(
            dial.name,
            {
                "input": dial.name,
                "base": dial.base,
                "changes_decision": False,
                "note": dial.meaning,
            },
        )
        net_benefit = increment.net_benefit(run.threshold)
        net_benefits[dial.name].append(net_benefit)
        row |= {
            end: number,
            f"icer_at_{end}": increment.icer,
            f"verdict_at_{end}": increment.verdict,
            f"net_benefit_at_{end}": net_benefit,
            f"best_at_{end}": best,
            "changes_decision": row["changes_decision"] or best != best_at_base,
        }
    from_widest = sorted(rows, key=lambda name: min(net_benefits[name]) - max(net_benefits[name]))
    by_end = [
        f"{figure}_at_{end}"
        for figure in ("icer", "net_benefit", "verdict", "best")
        for end in ENDS
    ]
    columns = ["input", "base", *ENDS, *by_end, "changes_decision", "note"]
    return pd.DataFrame([rows[name] for name in from_widest], columns=columns)


def _describe_changes(
    tornado: pd.DataFrame, runner: Runner, dials: Sequence[Dial], outcomes: Sequence[Outcomes]
) -> list[str]:
    """Which inputs change the decision, which change nothing, and which were not varied."""
    deciding = tornado.loc[tornado["changes_decision"], "input"]
    sentences = ["No input changes the decision at either end of its range."]
    if len(deciding):
        sentences = [
            f"The decision changes within the range of {quoted_list(deciding, _MOST_NAMED)}."
        ]
    idle = [
        dial.name
        for dial, low, high in zip(dials, outcomes[::2], outcomes[1::2], strict=True)
        if np.array_equal(low.costs, high.costs)
        and np.array_equal(low.effects, high.effects)
        and low.threshold == high.threshold
    ]
    if idle:
        sentences.append(f"No cost or effect depends on {quoted_list(idle, _MOST_NAMED)}.")
    varied = {dial.target for dial in dials}
    fixed = [
        name
        for name, named in runner.inputs.items()
        if not named.is_uncertain and name not in varied
    ]
    if fixed:
        sentences.append(f"These are fixed, and have no range: {quoted_list(fixed, _MOST_NAMED)}.")
    return sentences
