"""A paper's paragraph of methods, written from what was run."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from epidraws.core.durations import describe_duration
from epidraws.core.versions import package_versions
from epidraws.inference.diagnostics import LEAST_EFFECTIVE_DRAWS, RHAT_LIMIT
from epidraws.inference.fit import Fit
from epidraws.project.cohort.projection import Projection
from epidraws.project.simulation.record import SimulationRecord
from epidraws.project.time_frame import TimeFrame
from epidraws.report.contents import Contents
from epidraws.report.methods_of_fits import describe_model, describe_sampler
from epidraws.report.references import Citations
from epidraws.report.wording import Wording, capitalised, counted, listed

_CONVERSIONS = {
    "exponential": "Rates were converted to transition probabilities by the matrix exponential, "
    "which allows for competing risks.",
    "separate": "Each rate was converted to a transition probability on its own.",
    "death_first": "Each rate was converted to a transition probability on its own, with death "
    "applied first.",
    "probabilities": "",
}
_CORRECTIONS = {
    "trapezoid": "A half-cycle correction was applied.",
    "start": "No half-cycle correction was applied; states were counted at each cycle's start.",
    "end": "No half-cycle correction was applied; states were counted at each cycle's end.",
    "simpson": "Simpson's rule was the within-cycle correction.",
}
# The work that each bundled system of risk equations comes from, by its title.
_PUBLISHED_EQUATIONS = {"UKPDS Outcomes Model 1": "ukpds"}
# In the order in which a paper would give them.
_DETERMINISTIC_ANALYSES = {
    "one_way": "one-way sensitivity analysis",
    "two_way": "two-way sensitivity analysis",
    "scenarios": "scenario analysis",
    "thresholds": "threshold analysis",
}


def methods_of(contents: Contents, cite: Citations) -> list[str]:
    """A paragraph on each of the fits, the projections and the decision, and one on software."""
    paragraphs = [
        _on_fits(contents, cite),
        _on_projections(contents, cite),
        [*_on_decision(contents, cite), *on_analyses(contents, cite)],
        [
            "Estimates are means of the draws, with equal-tailed 95% intervals.",
            f"The analysis used epidraws {package_versions()['epidraws']}, which is built on PyMC "
            f"{cite('pymc')}.",
        ],
    ]
    return [" ".join(filter(None, sentences)) for sentences in paragraphs if sentences]


def _alike(
    parts: Mapping[str, Any], describe: Callable[[Any], str], wording: Wording
) -> dict[str, list[str]]:
    """The parts' names by their description, so that it is given once for those that share it."""
    names = defaultdict(list)
    for name, part in parts.items():
        if description := describe(part):
            names[description].append(f"“{wording.words(name)}”")
    return names


def _on_fits(contents: Contents, cite: Citations) -> list[str]:
    wording, sentences = contents.wording, []
    models = _alike(contents.fits, lambda fit: describe_model(fit, wording, cite), wording)
    for model, names in models.items():
        subject = f"{listed(names, len(names))} {'was' if len(names) == 1 else 'were each'}"
        sentences.append(f"The {'fit' if len(names) == 1 else 'fits'} {subject} made by {model}.")
    sampled = {name: fit for name, fit in contents.fits.items() if isinstance(fit, Fit)}
    samplers = _alike(sampled, lambda fit: describe_sampler(fit, cite), wording)
    for sampler, names in samplers.items():
        whose = f" for {listed(names, len(names))}" if len(names) < len(contents.fits) else ""
        sentences.append(f"Posterior draws{whose} came from {sampler}.")
    if true_chains := contents.diagnostics._of_true_chains().chains.values():
        criteria = [
            f"every rank-normalised R-hat {cite('rhat')} was at most {RHAT_LIMIT}",
            f"every effective sample size was at least {LEAST_EFFECTIVE_DRAWS}",
        ]
        if any(chains.divergences is not None for chains in true_chains):
            criteria.append("no transition diverged")
        sentences.append(
            f"Chains were taken to have converged if {listed(criteria)}. The Gelman-Rubin "
            f"statistic {cite('gelman_rubin')} was computed too."
        )
    if not contents.diagnostics.converged:
        sentences.append("Some fits did not converge.")
    return sentences


def _on_projections(contents: Contents, cite: Citations) -> list[str]:
    wording = contents.wording
    kinds = _alike(
        contents.projections, lambda part: _describe_projection(part, wording, cite), wording
    )
    return [
        f"The {'projection' if len(names) == 1 else 'projections'} {listed(names, len(names))} "
        f"used {description}"
        for description, names in kinds.items()
    ]


def _describe_projection(projection: Any, wording: Wording, cite: Citations) -> str:
    """The end of a sentence that starts "The projection used", and any further sentences."""
    if isinstance(projection, Projection):
        return _describe_cohort(projection, wording)
    record = projection._record
    if projection.kind == "burden":
        return f"a probability tree, evaluated for {counted(record.draws, 'draw')} of its inputs."
    return _describe_simulation(record, wording, cite)


def _describe_simulation(record: SimulationRecord, wording: Wording, cite: Citations) -> str:
    settings = record.sampling
    assert settings is not None
    model = "a microsimulation"
    if record.equations:
        model += f" of the risk equations “{record.equations}”"
    if record.equations in _PUBLISHED_EQUATIONS:
        model += f" {cite(_PUBLISHED_EQUATIONS[record.equations])}"
    if settings.replicates:
        size = f"each patient simulated {counted(settings.replicates, 'time')}"
    else:
        size = f"{settings.size:,} people simulated"
    if (settings.draws or 1) == 1:
        sentences = [f"{model}, with fixed parameters and {size} (seed {settings.seed})."]
    else:
        sentences = [
            f"{model}, with {size} in each of {settings.draws:,} draws of the parameters (seed "
            f"{settings.seed}). The intervals exclude the simulation's own noise."
        ]
    if frame := record.time_frame:
        sentences += [f"It had {describe_horizon(frame)}.", describe_discounting(frame, wording)]
    return " ".join(filter(None, sentences))


def _describe_cohort(projection: Projection, wording: Wording) -> str:
    setup = projection.setup
    rules = setup.rules
    kind = "a partitioned survival model" if rules.is_partitioned else "a Markov cohort model"
    if isinstance(setup.correction, str):
        correction = _CORRECTIONS[setup.correction]
    else:
        correction = "The within-cycle correction used stated weights."
    sentences = [
        f"{kind} with {len(rules.states):,} states ({listed(rules.states)}), a cycle of "
        f"{describe_duration(rules.cycle_length)} and {describe_horizon(projection._time_frame)}.",
        _CONVERSIONS[rules.conversion],
        correction if setup.discounts else "",
        describe_discounting(projection._time_frame, wording),
    ]
    if len(setup.draws) > 1:
        sentences.append(f"The model was run for {len(setup.draws):,} joint draws of its inputs.")
    return " ".join(filter(None, sentences))


def describe_horizon(frame: TimeFrame) -> str:
    """Such as "a time horizon of 75 years from age 25"."""
    if frame.years is None:
        return "a lifetime horizon"
    starts = [] if frame.age is None else [f"age {frame.age:g}"]
    starts += [] if frame.year is None else [f"{frame.year:g}"]
    horizon = f"a time horizon of {describe_duration(frame.years)}"
    return f"{horizon} from {' in '.join(starts)}" if starts else horizon


def describe_discounting(frame: TimeFrame, wording: Wording) -> str:
    """A sentence with each outcome's discount rate, or "" if there are no outcomes."""
    by_rate: dict[float, list[str]] = defaultdict(list)
    for name, rate in frame.discounts.items():
        by_rate[rate].append(wording.words(name))
    if not any(by_rate):
        return "Nothing was discounted." if by_rate else ""
    rates = [
        f"{100 * rate:.4g}% for {listed(names, len(names))}" for rate, names in by_rate.items()
    ]
    return f"The yearly discount rate was {', and '.join(rates)}."


def _on_decision(contents: Contents, cite: Citations) -> list[str]:
    decision, wording = contents.decision, contents.wording
    if decision is None:
        return []
    threshold = f"{wording.money.before}{decision.threshold:,.10g} {wording.per_effect}"
    sentences = [
        f"The strategies ({listed(decision.strategies)}) were compared by a fully incremental "
        f"analysis, and by net monetary benefit at a threshold of {threshold}."
    ]
    if decision._subgroups is not None:
        sentences.append("Costs and effects were averaged over subgroups with stated weights.")
    return [*sentences, *on_uncertainty(contents, cite)]


def on_uncertainty(contents: Contents, cite: Citations) -> list[str]:
    """The probabilistic sensitivity analysis of a decision, and its value of information."""
    decision = contents.decision
    if decision is None or len(decision._costs) == 1:
        return []
    sentences = [
        f"A probabilistic sensitivity analysis of {len(decision._costs):,} draws gave "
        f"cost-effectiveness acceptability curves {cite('ceac')} and the expected value of perfect "
        "information."
    ]
    if decision._can_regress:
        sentences.append(
            "The expected value of partial perfect information was estimated by regression on "
            f"the draws {cite('evppi')}."
        )
    return sentences


def on_analyses(contents: Contents, cite: Citations) -> list[str]:
    """The analyses that ran the model again, or reweighted its draws."""
    kinds: Iterable[str] = {name.partition(".")[0] for name in contents.analyses}
    sentences = []
    if further := [words for kind, words in _DETERMINISTIC_ANALYSES.items() if kind in kinds]:
        sentences.append(f"{capitalised(listed(further))} tested the robustness of the decision.")
    if "evsi" in kinds:
        sentences.append(
            f"The expected value of sample information was estimated by regression {cite('evsi')}."
        )
    if "prior_sensitivity" in kinds:
        sentences.append(
            f"Sensitivity to the priors was assessed by power-scaling {cite('power_scaling')}."
        )
    return sentences
