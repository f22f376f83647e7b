"""The deterministic base case beside the probabilistic analysis, and named scenarios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.outputs import require_decision
from epidraws.analyses.runner import Outcomes, Runner
from epidraws.core.errors import quoted_list, warn
from epidraws.core.origins import sentences_of
from epidraws.core.result import PlotMakers
from epidraws.decide.decision import Decision
from epidraws.decide.increments import fully_incremental_table

BASE_CASE = "base case"


def describe_base_case(runner: Runner) -> list[str]:
    """The sentences with which every deterministic analysis opens."""
    base = runner.base
    sentences = [
        f"In the base case, {base.best!r} has the highest net benefit at a threshold of "
        f"{base.threshold:,.10g}."
    ]
    if correlated := runner.correlated_inputs:
        sentences.append(
            f"The draws of {quoted_list(correlated)} are strongly correlated. Their means "
            "together, or one moved alone, may be far from every draw, so rely on the "
            "probabilistic analysis."
        )
    if runner.unnamed_draws:
        sentences.append(
            f"Each run is a mean over {runner.unnamed_draws:,} draws of something that is not "
            "among the model's inputs. Name it as an input to have it at its mean, and to vary it."
        )
    elif runner.is_simulated:
        sentences.append(
            "People are simulated, so each figure has Monte Carlo error. Every run has the same "
            "random numbers."
        )
    return sentences


def base_case_analysis(runner: Runner) -> Analysis:
    """See `Model.base_case`."""
    findings = describe_base_case(runner)
    tables = {"deterministic": _deterministic_table(runner.base)}
    if any(named.is_uncertain for named in runner.inputs.values()):
        decision = require_decision(runner.probabilistic_output)
        tables["probabilistic"] = _probabilistic_table(decision)
        best = tables["probabilistic"].query("best").iloc[0]
        verdict = "agrees" if best["strategy"] == runner.base.best else "differs"
        findings.append(
            f"The probabilistic analysis {verdict}: {best['strategy']!r} has the highest expected "
            f"net benefit, and is best in {best['probability_best']:.1%} of the draws."
        )
        if verdict == "differs":
            findings.append("Where they differ, the expected net benefit is the one to decide by.")
    return Analysis(findings, {"base_case": _stacked(tables, "analysis")}, caveat=runner.caveat)


def scenario_analysis(runners: Mapping[str, Runner], probabilistic: bool) -> Analysis:
    """See `Model.scenarios`. The first of `runners` is the base case."""
    tables, caveats = {}, {}
    for name, runner in runners.items():
        if probabilistic:
            decision = require_decision(runner.probabilistic_output)
            table = _probabilistic_table(decision).assign(evpi=decision.evpi())
        else:
            decision = require_decision(runner.base_output)
            table = _deterministic_table(runner.base)
        tables[name] = table.assign(threshold=decision.threshold)
        caveats[name] = decision.caveat
    base_table = tables[BASE_CASE]
    unchanged = [name for name in tables if name != BASE_CASE and tables[name].equals(base_table)]
    if unchanged:
        warn(f"The scenarios {quoted_list(unchanged)} change no cost and no effect.")

    best = {name: table.query("best")["strategy"].item() for name, table in tables.items()}
    if probabilistic:
        findings = [
            f"Each scenario is probabilistic. In the base case, {best[BASE_CASE]!r} is best."
        ]
    else:
        findings = describe_base_case(runners[BASE_CASE])
    changes = [
        f"In the scenario {name!r}, {strategy!r} is best."
        for name, strategy in best.items()
        if strategy != best[BASE_CASE]
    ]
    findings += changes or ["No scenario changes that."]
    table = _stacked(tables, "scenario")
    return Analysis(findings, {"scenarios": table}, _plots(table), _caveat_of_scenarios(caveats))


def _caveat_of_scenarios(caveats: Mapping[str, str]) -> str:
    """Each sentence once. One that does not hold for every scenario names those that it is for."""
    sentences = []
    for sentence in sentences_of(caveats.values()):
        names = [name for name in caveats if sentence in sentences_of([caveats[name]])]
        is_for_all = len(names) == len(caveats)
        sentences.append(sentence if is_for_all else f"Only in {quoted_list(names)}: {sentence}")
    return " ".join(sentences)


def _plots(table: pd.DataFrame) -> PlotMakers:
    from epidraws.analyses.deterministic.plots import scenario_plot

    return {"net_benefit": lambda: scenario_plot(table)}


def _deterministic_table(outcomes: Outcomes) -> pd.DataFrame:
    return fully_incremental_table(
        outcomes.costs, outcomes.effects, outcomes.strategies, outcomes.threshold
    )


def _probabilistic_table(decision: Decision) -> pd.DataFrame:
    means = [np.mean(draws.values, axis=0) for draws in (decision._costs, decision._effects)]
    table = fully_incremental_table(means[0], means[1], decision.strategies, decision.threshold)
    probability = dict(
        zip(decision.strategies, decision._choice_at().credit.mean(axis=0), strict=True)
    )
    return table.assign(probability_best=table["strategy"].map(probability))


def _stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """The tables one below another, with their names in a first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)
