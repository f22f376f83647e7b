"""The command that estimates treatments' effects from a table of trials."""

from typing import Annotated

import typer
from typer import Option

from epidraws.cli.fitting import fit_and_report
from epidraws.cli.options import (
    READING_OPTIONS,
    SAMPLING_OPTIONS,
    At,
    Covariate,
    File,
    Out,
    SharedOption,
    options_with_values,
    read_file,
    with_options,
)

# Each is the argument of `Network` that has its name.
_EVIDENCE_OPTIONS = (
    SharedOption("events", str, "The column of people with an event."),
    SharedOption("total", str, "The column of all people in the arm."),
    SharedOption("time", str, "For hazard ratios: follow-up; or with no --total, time at risk."),
    SharedOption("mean", str, "In place of --events: the column of each arm's mean."),
    SharedOption("sd", str, "With --mean and --total: the column of the people's sd."),
    SharedOption("se", str, "The column of standard errors; for a ratio, of its logarithm."),
    SharedOption("estimate", str, "The column of published contrasts, such as hazard ratios."),
    SharedOption("lower", str, "The column of their lower 95% limits."),
    SharedOption("upper", str, "That of their upper limits."),
    SharedOption(
        "measure", str, "What they are, as hazard_ratio, log_odds_ratio or mean_difference."
    ),
    SharedOption("comparator", str, "The column of what each contrast is against."),
    SharedOption("comparator_se", str, "That of the standard error of the comparator's own arm."),
)
_MODEL_OPTIONS = (
    SharedOption("reference", str, "The treatment that effects are against."),
    SharedOption("better", str, "lower or higher: which outcome is better, for the ranks."),
    SharedOption("effects", list[str], "random, the default, or fixed. Give both to average them."),
    SharedOption("interactions", str, "A covariate's slope is shared, the default, or separate."),
    SharedOption("weights", str, "For an average: pD, the default, or pV."),
)
# Each is the argument of `priors.Effects` that has its name.
_PRIOR_OPTIONS = (
    SharedOption(
        "heterogeneity", list[str], "The between-study sd's prior: half_normal or uniform."
    ),
    SharedOption("scale", list[float], "The scale of that prior."),
    SharedOption("effect_sd", float, "The sd of the effects' prior; by default 10."),
    SharedOption("baseline_sd", float, "That of the trials' baselines; by default 10."),
)


@with_options(_EVIDENCE_OPTIONS, _MODEL_OPTIONS, _PRIOR_OPTIONS, SAMPLING_OPTIONS, READING_OPTIONS)
def network(
    context: typer.Context,
    file: File,
    study: Annotated[str, Option(help="The column of the trials' names.")],
    treatment: Annotated[str, Option(help="The column of each arm's treatment.")],
    out: Out,
    covariate: Covariate = None,
    at: At = None,
    inconsistency: Annotated[
        bool, Option("--inconsistency", help="Also fit unrelated means, and split each node.")
    ] = False,
    **_: object,
) -> None:
    """Estimate treatments' effects from trials, by pairwise or network meta-analysis.

    Repeat --effects, --heterogeneity or --scale to average over models.
    """
    from epidraws.estimate.network.estimator import Network
    from epidraws.inference.priors import Effects

    arguments, prior = (
        options_with_values(context, [option.name for option in options])
        for options in (_EVIDENCE_OPTIONS + _MODEL_OPTIONS, _PRIOR_OPTIONS)
    )
    estimator = Network(
        read_file(context, file, apart=[treatment, arguments.get("comparator", treatment)]),
        study=study,
        treatment=treatment,
        covariates=covariate or (),
        prior=Effects(**prior),
        inconsistency=inconsistency,
        **arguments,
    )
    fit_and_report(estimator, context, "Treatment effects from trials", file, out)
