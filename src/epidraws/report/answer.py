"""The sentences with which a report opens: what was found, and how far to trust it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from epidraws.core.origins import sentences_of, unconverged_fits
from epidraws.core.summaries import summarise
from epidraws.decide.decision import Decision
from epidraws.decide.frontier import RELATIVE_TIE
from epidraws.decide.increments import DOMINANT, LESS_FOR_LESS, MORE_FOR_MORE, Increment
from epidraws.inference.diagnostics import GELMAN_RUBIN_LIMIT, Diagnostics
from epidraws.report.contents import Contents
from epidraws.report.estimates import Estimate
from epidraws.report.methods import describe_horizon
from epidraws.report.units import Unit, chance
from epidraws.report.wording import Wording, counted, listed

_MOST_ESTIMATES = 3
_MOST_NAMED_INPUTS = 4


def answer_of(contents: Contents) -> list[str]:
    """A short paragraph on each of the results, the convergence and the standing of the inputs."""
    paragraphs = [estimate.overall().sentence() for estimate in _main_estimates(contents)]
    if contents.decision is not None:
        paragraphs.append(describe_decision(contents.decision, contents.wording))
    if paragraphs and len(contents.projections) == len(contents.time_frames) == 1:
        (frame,) = contents.time_frames.values()
        paragraphs[-1] += f" The projection has {describe_horizon(frame)}."
    paragraphs += [_describe_fits(contents), _describe_inputs(contents)]
    return list(filter(None, paragraphs))


def _main_estimates(contents: Contents) -> list[Estimate]:
    """The study's own results; or, with none and no decision, the first of each part."""
    if contents.headline:
        first, *others = contents.headline
        if not first.overall().is_brief:
            return [first]
        # A result with a caveat of its own is there for comparison, and is not the answer.
        known = set(sentences_of([first.caveat, contents.caveat]))
        brief = [
            estimate
            for estimate in others
            if estimate.overall().is_brief and known.issuperset(sentences_of([estimate.caveat]))
        ]
        return [first, *brief][:_MOST_ESTIMATES]
    if contents.decision is not None:
        return []
    parts = list((contents.projections or contents.fits).items())[:_MOST_ESTIMATES]
    estimates = [_main_estimate_of(part, contents) for _, part in parts]
    if len(parts) == 1:
        return estimates
    return [
        replace(estimate, label=f"{estimate.label} ({contents.wording.words(name)})")
        for (name, _), estimate in zip(parts, estimates, strict=True)
    ]


def _main_estimate_of(part: object, contents: Contents) -> Estimate:
    estimates = contents.estimates[id(part)]
    name = next(iter(estimates))
    if getattr(part, "kind", "") != "network":
        return estimates[name]
    # A ratio reads better than its logarithm. The reference's own is the one with no spread.
    estimate = estimates.get(name.removeprefix("log_"), estimates[name])
    is_reference = estimate.summary["sd"] == 0
    reference = listed(dict.fromkeys(estimate.summary["strategy"][is_reference]))
    label = f"{estimate.label} against {reference}"
    return replace(estimate, label=label, summary=estimate.summary[~is_reference])


def describe_decision(decision: Decision, wording: Wording) -> str:
    """The preferred strategy, how sure that is, and what it costs and gives."""
    choice, money = decision._choice_at(), wording.money
    best, draw_count = choice.optimal, len(choice.credit)
    threshold = f"{money.before}{decision.threshold:,.10g} {wording.per_effect}"
    net_benefit = decision._net_benefit().mean(axis=0)
    from_best: list[int] = np.argsort(-net_benefit, kind="stable").tolist()
    rival = next(strategy for strategy in from_best if strategy != best)
    if np.isclose(net_benefit[rival], net_benefit[best], rtol=RELATIVE_TIE, atol=0):
        tied = " and ".join(f"“{decision.strategies[strategy]}”" for strategy in (best, rival))
        return f"At a threshold of {threshold}, {tied} tie for the highest expected net benefit."

    sentences = [
        f"At a threshold of {threshold}, the preferred strategy is “{decision.strategies[best]}”."
    ]
    if draw_count > 1:
        sentences.append(
            "It has the highest expected net benefit, and it is the best in "
            f"{chance(choice.credit[:, best].mean())} of {draw_count:,} draws."
        )
    else:
        sentences.append("No input is uncertain, so this does not say how sure that is.")
    # The steps along the frontier that lead to it and from it. If it is alone there, it dominates.
    steps = [step for step in pairwise(decision._frontier.efficient) if best in step]
    for comparator, strategy in steps or [(rival, best)]:
        sentences.append(_describe_increment(decision, strategy, comparator, wording))
    if draw_count > 1 and choice.evpi > 0:
        sentences.append(
            f"The expected value of perfect information (EVPI) is {money.amount(choice.evpi)}."
        )
    return " ".join(sentences)


def _describe_increment(
    decision: Decision, strategy: int, comparator: int, wording: Wording
) -> str:
    """One strategy's extra cost and effect over another's, and its ICER if it has one."""
    name, other = (f"“{decision.strategies[position]}”" for position in (strategy, comparator))
    costs, effects = decision._costs, decision._effects
    increment = Increment.between(
        costs.values.mean(axis=0), effects.values.mean(axis=0), strategy, comparator
    )
    amounts: list[str] = []
    for draws, unit, difference in (
        (costs, wording.money, increment.cost),
        (effects, Unit(words=wording.effects), increment.effect),
    ):
        # The words give the direction, so the numbers are of its size.
        gain = draws.isel(strategy=strategy, drop=True) - draws.isel(strategy=comparator, drop=True)
        sizes = summarise({"size": -gain if difference < 0 else gain}).iloc[0]
        lead = "" if amounts else "95% interval "
        amounts.append(unit.estimate(sizes["mean"], sizes["lower"], sizes["upper"], lead))
    on_cost = f"saves {amounts[0]}" if increment.cost < 0 else f"costs a further {amounts[0]}"
    on_effect = f"{'loses' if increment.effect < 0 else 'gains'} {amounts[1]}"
    verdict = ", so it is dominant" if increment.verdict == DOMINANT else ""
    if increment.verdict in (MORE_FOR_MORE, LESS_FOR_LESS):
        icer = f"{wording.money.number(increment.icer)} {wording.per_effect}"
        verdict = f", an incremental cost-effectiveness ratio (ICER) of {icer}"
    return f"Against {other}, {name} {on_cost} and {on_effect}{verdict}."


def _describe_fits(contents: Contents) -> str:
    """Draws may come from a fit that is not among the results, whose verdict they carry."""
    origins = contents.origins
    has_chains = bool(contents.diagnostics.chains)
    if contents.diagnostics.converged and (failed := dict.fromkeys(unconverged_fits(origins))):
        names = listed(map(contents.wording.words, failed))
        return f"These results rest on {names}, which did not converge. Do not rely on them."
    if has_chains:
        return describe_convergence(contents.diagnostics, contents.wording)
    if any(origin.is_fit for origin in origins):
        return "The fits behind these results converged. They are not part of this report."
    return (
        "No model was fitted here by Markov chain Monte Carlo, so there is no convergence to check."
    )


def describe_convergence(diagnostics: Diagnostics, wording: Wording) -> str:
    """The verdict. Gelman-Rubin is quoted only for true chains, where it is evidence."""
    overview = diagnostics.overview
    if not diagnostics.converged:
        failed = listed(map(wording.words, overview["fit"][~overview["converged"]]), most=4)
        return f"Not converged: {failed}."
    chains = overview[~overview["independent"]]
    independent = len(overview) - len(chains)
    sentences = []
    if len(chains):
        subject = "The fit" if len(overview) == 1 else f"All {len(chains):,} fits"
        if independent:
            subject = "Every fit by Markov chain Monte Carlo"
        largest = chains["max_gelman_rubin"].max()
        sentences.append(
            f"{subject} converged. The largest Gelman-Rubin statistic is {largest:.3f}, against a "
            f"usual limit of {GELMAN_RUBIN_LIMIT}."
        )
        if largest > GELMAN_RUBIN_LIMIT:
            sentences.append("A long tail can raise it, and the stricter rank R-hat is in bounds.")
    if independent:
        sentences.append(
            f"The {'other ' if len(chains) else ''}draws are independent by construction, so "
            "they have no chains that could fail to converge."
        )
    return " ".join(sentences)


def _describe_inputs(contents: Contents) -> str:
    """What is simulated or assumed, by name where a study says, and every other caveat."""
    sources = contents.sources
    sentences = [] if sources is None else _marked_inputs(sources, contents.wording)
    if not sentences:
        unmarked = "The author has marked no input as simulated or assumed."
        sentences.append(contents.every_caveat or unmarked)
    if contents.extensions:
        sentences.append("Some inputs were extended past the last age or year that they cover.")
    if contents.assumptions:
        count = counted(len(contents.assumptions), "assumption")
        sentences.append(f"The study states {count}, under The model and its inputs.")
    return " ".join(sentences)


def _marked_inputs(sources: pd.DataFrame, wording: Wording) -> list[str]:
    sentences = []
    for status in ("simulated", "assumed"):
        marked = sources[sources["status"] == status]
        is_table = marked["value"].str.contains(r"\.[A-Za-z]\w*$")  # Its value is a file's name.
        tables = [f"“{wording.words(name)}”" for name in marked["input"][is_table]]
        if tables:
            these = f"table {tables[0]} is" if len(tables) == 1 else f"tables {listed(tables)} are"
            sentences.append(f"The {these} {status}.")
        if inputs := [wording.words(name) for name in marked["input"][~is_table]]:
            these = "One input is" if len(inputs) == 1 else f"{len(inputs):,} inputs are"
            sentences.append(f"{these} {status}: {listed(inputs, _MOST_NAMED_INPUTS)}.")
    return sentences
