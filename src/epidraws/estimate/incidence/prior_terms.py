"""A prior on rates as independent normal terms, and how the groups' log rates follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.covariates import Covariates
from epidraws.data.groups import Groups
from epidraws.inference import priors
from epidraws.inference.priors import LogNormal, describe_log_normal


def log_rates(beta: Any, data: Mapping[str, Any], construction: str, xp: Any) -> Any:
    """`xp` is NumPy for forward draws, and PyTensor inside the model."""
    linear = xp.dot(beta, data["loadings"].T)
    if construction == "log_product":
        return (beta[..., 0] * beta[..., 1])[..., None] * (1 + linear)
    if construction == "shared_rate":
        mean_ratio = xp.dot(xp.exp(linear), data["weights"])
        return (beta[..., 0] - xp.log(mean_ratio))[..., None] + linear
    return linear


@dataclass
class RateTerms:
    """`loadings` has a row for each group and a column for each term."""

    groups: int
    construction: str = "linear"
    labels: list[str] = field(default_factory=list)
    means: list[float] = field(default_factory=list)
    sds: list[float] = field(default_factory=list)
    loadings: list[np.ndarray] = field(default_factory=list)
    descriptions: list[tuple[str, str]] = field(default_factory=list)
    weights: np.ndarray | None = None

    def add(self, label: str, mean: float, sd: float, groups: Any = (), log: bool = True) -> None:
        self.labels.append(f"log {label}" if log else label)
        self.means.append(mean)
        self.sds.append(sd)
        self.loadings.append(np.isin(np.arange(self.groups), groups).astype(float))
        shown = describe_log_normal(mean, sd) if log else f"Normal({mean:g}, sd {sd:.3g})"
        self.descriptions.append((label, shown))

    def describe(self) -> list[str]:
        """One line for each term; a long run of the same prior gets one line in all."""
        lines = []
        for shown, run in groupby(self.descriptions, key=lambda own: own[1]):
            labels = [label for label, _ in run]
            if len(labels) > 6:
                labels = [f"each of {labels[0]} ... {labels[-1]} ({len(labels)} terms)"]
            lines += [f"{label}: {shown}" for label in labels]
        if self.weights is not None:
            lines.append(
                f"weights of the groups: {', '.join(f'{own:.3g}' for own in self.weights)}"
            )
        return lines

    @property
    def data(self) -> dict[str, np.ndarray]:
        return {
            "prior_mean": np.array(self.means, dtype=float),
            "prior_sd": np.array(self.sds, dtype=float),
            "loadings": np.array(self.loadings).T,
            **({} if self.weights is None else {"weights": self.weights}),
        }


def rate_terms(
    prior: priors.RatePrior,
    groups: Groups,
    reference: int,
    covariates: Covariates,
    shares: Mapping[str, np.ndarray],
) -> RateTerms:
    """The terms for the groups, then one for each covariate."""
    if isinstance(prior, priors.Vague):
        prior = priors.Informative(vague_sd=prior.sd)
    terms = RateTerms(len(groups))
    if isinstance(prior, priors.LogProduct):
        _add_log_product(terms, prior, groups, reference)
    else:
        _add_rates_and_ratios(terms, prior, groups, reference, shares)
    for term in prior.covariates:
        require_choice("covariate in the prior", term, covariates.terms)
    for term, values in zip(covariates.terms, covariates.matrix.T, strict=True):
        stated = prior.covariates.get(term)
        # A covariate in tiny units needs a wide prior for each unit to stay vague.
        vague = prior.vague_sd / min(1.0, np.ptp(values) or 1.0)
        terms.add(f"ratio for {term}", *((stated.log_mean, stated.sd) if stated else (0, vague)))
    return terms


def _by_position(stated: Mapping[str, Any], groups: Groups, reference: int) -> dict[int, Any]:
    found = {groups.position(label): value for label, value in stated.items()}
    if reference in found:
        raise InputError(
            f"The prior lists {groups.labels[reference]!r}, the reference group, among the others. "
            "Leave it out there, or choose another reference."
        )
    return found


def _add_rates_and_ratios(
    terms: RateTerms,
    prior: priors.Informative | priors.PopulationRisk | priors.SharedRate,
    groups: Groups,
    reference: int,
    shares: Mapping[str, np.ndarray],
) -> None:
    def rate(stated: LogNormal | None) -> tuple[float, float]:
        return (stated.log_mean - math.log(prior.per), stated.sd) if stated else (0, prior.vague_sd)

    labels = groups.labels
    ratios = _by_position(prior.ratios, groups, reference)
    own_rates = {groups.position(key): own for key, own in getattr(prior, "rates", {}).items()}
    baseline = own_rates.pop(reference, None)
    twice = {*ratios} & {*own_rates} | (
        {reference} if baseline and getattr(prior, "rate", None) else set()
    )
    if twice:
        raise InputError(f"The prior states {quoted_list(labels[place] for place in twice)} twice.")
    relative = [place for place in range(len(groups)) if place not in own_rates]
    if isinstance(prior, priors.Informative):
        terms.add(f"rate {labels[reference]}".strip(), *rate(prior.rate or baseline), relative)
    elif isinstance(prior, priors.PopulationRisk):
        terms.add("population rate", *rate(prior.population_rate), relative)
        terms.add("relative risk", prior.relative_risk.log_mean, prior.relative_risk.sd, relative)
    else:
        terms.construction, terms.weights = "shared_rate", _weights(prior, groups, shares)
        terms.add("overall rate", *rate(prior.overall_rate))
    for place, label in enumerate(labels):
        if place in own_rates:
            terms.add(f"rate {label}", *rate(own_rates[place]), [place])
        elif place in ratios:
            terms.add(f"ratio {label}", ratios[place].log_mean, ratios[place].sd, [place])
        elif place != reference:
            terms.add(f"ratio {label}", 0, prior.vague_sd, [place])


def _weights(
    prior: priors.SharedRate, groups: Groups, shares: Mapping[str, np.ndarray]
) -> np.ndarray:
    if isinstance(prior.weights, str):
        if prior.weights not in shares:
            raise InputError(
                "weights='people' needs a row for each person. Give the shares by group."
            )
        return shares[prior.weights] / shares[prior.weights].sum()
    given = {groups.position(label): weight for label, weight in prior.weights.items()}
    if len(given) < len(groups) or abs(sum(given.values()) - 1) > 0.02:
        raise InputError(f"The weights must cover {quoted_list(groups.labels)} and sum to 1.")
    return np.array([given[place] for place in range(len(groups))]) / sum(given.values())


def _add_log_product(
    terms: RateTerms, prior: priors.LogProduct, groups: Groups, reference: int
) -> None:
    multipliers = _by_position(prior.ratio_multipliers, groups, reference)
    if len(multipliers) < len(groups) - 1:
        raise InputError("ratio_multipliers needs every group but the reference.")
    terms.construction = "log_product"
    rate, risk = prior.log_population_rate, prior.risk_multiplier
    terms.add("population rate", rate.mean, math.sqrt(rate.variance))
    terms.add("risk multiplier", risk.mean, math.sqrt(risk.variance), log=False)
    for place, own in sorted(multipliers.items()):
        label = f"multiplier {groups.labels[place]}"
        terms.add(label, own.mean, math.sqrt(own.variance), [place], log=False)
