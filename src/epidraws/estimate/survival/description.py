"""A survival model in words, as it prints and as reports show it."""

from collections.abc import Sequence

from epidraws.core.errors import quoted_list
from epidraws.data.covariates import Covariates
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.groups import Groups
from epidraws.estimate.survival.curves import EXCESS, FLOOR
from epidraws.estimate.survival.spec import CurveModel

WEAK_EVIDENCE = "Fit to the follow-up is weak evidence about the tail."
_BACKGROUND_IN_WORDS = {
    EXCESS: "The curves are of the hazard above the life table's, which is added back.",
    FLOOR: "In no month is the hazard lower than the life table's.",
}

# The curves' models, by endpoint and then by distribution.
Models = Sequence[Sequence[CurveModel]]


def describe_unit(unit: FollowUpUnit) -> str:
    return "Times are in years." if unit.is_years else f"Times are in units of {unit.column!r}."


def describe_curves(models: Models, unit: FollowUpUnit) -> list[str]:
    """Each endpoint's data, and then the distributions."""
    lines = [describe_unit(unit)]
    for of_endpoint in models:
        endpoint, patients = of_endpoint[0].curve.endpoint, of_endpoint[0].evidence.patients
        counts = f"{len(patients):,} patients and {patients.has_event.sum():,} events"
        line = f"{counts}, followed for up to {patients.time.max():.3g}."
        for knots in filter(None, (model.curve.knots for model in of_endpoint)):
            line += f" The knots in log time are {', '.join(f'{knot:.5g}' for knot in knots)}."
        lines.append(f"{endpoint}: {line}" if endpoint else line)
    families = [model.curve.family for model in models[0]]
    return [*lines, *(f"  {family.name}: survival = {family.formula}" for family in families)]


def describe_terms(
    models: Models, groups: Groups, covariates: Covariates, background: str, rule: str
) -> list[str]:
    """What acts on the curves, and how they are combined."""
    lines = []
    if acting := [*groups.levels, *covariates.terms]:
        lines += [f"The location depends on {quoted_list(acting)}.", covariates.reference_sentence]
    if models[0][0].curve.sets > 1:
        lines.append("Each group has its own shapes.")
    lines.append(_BACKGROUND_IN_WORDS.get(background, ""))
    if len(models[0]) > 1:
        lines.append(f"The curves are averaged with {rule} weights. {WEAK_EVIDENCE}")
    if len(models) > 1:
        lines.append("Each draw resamples the patients for all the endpoints at once.")
    return list(filter(None, lines))


def describe_prior(models: Models) -> list[str]:
    prior, has_terms = models[0][0].prior, models[0][0].curve.terms
    times = [prior.typical_time or first.evidence.patients.typical_time for first, *_ in models]
    typical = ", ".join(f"{time:.3g}" for time in times)
    lines = [
        "Priors:",
        f"  each location ~ Normal(that of a mean of about {typical}, {prior.location_sd:g})",
        f"  each log shape ~ Normal(0, {prior.shape_sd:g}); Q ~ Normal(0, {prior.q_sd:g})",
        f"  a Gompertz's shape times the longest follow-up ~ Normal(0, {prior.gompertz_sd:g})",
    ]
    if has_terms:
        lines.append(f"  coefficient ~ Normal(0, {prior.covariate_sd:g}), for one sd of a number")
    for evidence in prior.survival:
        of_whom = "".join(f" of {name}" for name in (evidence.endpoint, evidence.group) if name)
        start = f" from {evidence.given:g}" if evidence.given else ""
        estimate = "{:g} (95%: {:g} to {:g})".format(*evidence.estimate)
        lines.append(f"  survival{of_whom}{start} to {evidence.time:g}: {estimate}")
    return lines
