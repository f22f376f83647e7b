"""A prior on rates as independent normal terms, and how the groups' log rates follow from them.

Each term of `beta` loads on some of the groups. With `linear` as the sum of a group's terms, the
three constructions of its log rate are:

    "linear"       linear
    "log_product"  beta[0] * beta[1] * (1 + linear)
    "shared_rate"  beta[0] + linear - log(the groups' weighted mean of exp(linear))
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from types import ModuleType
from typing import NamedTuple, TypeVar

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.covariates import Covariates
from epidraws.data.groups import Groups
from epidraws.inference import priors
from epidraws.inference.priors import LogNormal, describe_log_normal
from epidraws.inference.spec import Tensor

# A longer run of terms with the same prior is described in one line.
_MOST_LISTED_ALIKE = 6
# Weights that were printed with two decimals may miss 1 by this much.
_WEIGHTS_ROUNDING = 0.02

_Prior = TypeVar("_Prior")
_RatioPrior = priors.Informative | priors.PopulationRisk | priors.SharedRate


def group_log_rates(
    beta: "np.ndarray | Tensor",
    data: Mapping[str, "np.ndarray | Tensor"],
    construction: str,
    array_library: ModuleType,
) -> "np.ndarray | Tensor":
    """The log rates as (..., group), from `beta` as (..., term) and `RateTerms.data`.

    `array_library` is NumPy for forward draws, and `pytensor.tensor` inside the model.
    """
    linear = array_library.dot(beta, data["loadings"].T)
    if construction == "log_product":
        reference_log_rate = beta[..., 0] * beta[..., 1]
        return reference_log_rate[..., None] * (1 + linear)
    if construction == "shared_rate":
        mean_ratio = array_library.dot(array_library.exp(linear), data["weights"])
        reference_log_rate = beta[..., 0] - array_library.log(mean_ratio)
        return reference_log_rate[..., None] + linear
    return linear


@dataclass(frozen=True)
class Term:
    """One element of `beta`, with its normal prior.

    Attributes:
        name: What it stands for, such as "ratio 15-19".
        groups: The positions of the groups that it loads on.
        is_log: Whether it is the logarithm of what its name says.
    """

    name: str
    mean: float
    sd: float
    groups: Sequence[int] = ()
    is_log: bool = True

    @property
    def label(self) -> str:
        return f"log {self.name}" if self.is_log else self.name

    def describe_prior(self) -> str:
        """Its prior, on the natural scale."""
        if self.is_log:
            return describe_log_normal(self.mean, self.sd)
        return f"Normal({self.mean:g}, sd {self.sd:.3g})"


class Spreads(NamedTuple):
    """The sd of a smooth term's slope over its range, and the scales of the half-normal sds."""

    line_sd: float = math.nan
    smooth_scale: float = math.nan
    random_scale: float = math.nan


@dataclass(frozen=True)
class RateTerms:
    """All the terms of `beta`, in order, and how they make up the groups' log rates.

    Attributes:
        construction: "linear", "log_product" or "shared_rate".
        weights: For "shared_rate", each group's weight in the overall rate.
        spreads: The priors of any smooth and random terms, which are not in `beta`.
    """

    terms: list[Term]
    group_count: int
    construction: str = "linear"
    weights: np.ndarray | None = None
    spreads: Spreads = field(default_factory=Spreads)

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def data(self) -> dict[str, np.ndarray]:
        """The arrays that the model reads, by its names for them."""
        loadings = np.zeros((len(self.terms), self.group_count))
        for loading, term in zip(loadings, self.terms, strict=True):
            loading[list(term.groups)] = 1
        data = {
            "prior_mean": np.array([term.mean for term in self.terms], dtype=float),
            "prior_sd": np.array([term.sd for term in self.terms], dtype=float),
            "loadings": loadings.T,  # (group, term)
        }
        if self.weights is not None:
            data["weights"] = self.weights
        return data

    def describe(self) -> list[str]:
        """One line for each term. A long run of the same prior gets one line in all."""
        lines = []
        for prior, run in groupby(self.terms, key=Term.describe_prior):
            names = [term.name for term in run]
            if len(names) > _MOST_LISTED_ALIKE:
                names = [f"each of {names[0]} ... {names[-1]} ({len(names)} terms)"]
            lines += [f"{name}: {prior}" for name in names]
        if self.weights is not None:
            weights = ", ".join(f"{weight:.3g}" for weight in self.weights)
            lines.append(f"weights of the groups: {weights}")
        return lines


class GroupSizes(NamedTuple):
    """Each group's follow-up; and its people at entry, or None if the rows are not people."""

    time: np.ndarray
    people: np.ndarray | None


def rate_terms(
    prior: priors.RatePrior,
    groups: Groups,
    reference: int,
    covariates: Covariates,
    sizes: GroupSizes,
) -> RateTerms:
    """The terms for the groups, then one for each covariate. `reference` is a group's position."""
    smooth_scale, random_scale = float(prior.smooth_sd), float(prior.random_sd)
    if isinstance(prior, priors.Vague):
        prior = priors.Informative(vague_sd=prior.sd)
    if isinstance(prior, priors.LogProduct):
        for_groups = _log_product_terms(prior, groups, reference)
    else:
        for_groups = _rate_and_ratio_terms(prior, groups, reference, sizes)
    return replace(
        for_groups,
        terms=[*for_groups.terms, *_covariate_terms(prior, covariates)],
        spreads=Spreads(float(prior.vague_sd), smooth_scale, random_scale),
    )


def _rate_and_ratio_terms(
    prior: _RatioPrior, groups: Groups, reference: int, sizes: GroupSizes
) -> RateTerms:
    """The terms of the reference group's rate, then a ratio or a rate for each other group."""
    labels = groups.labels
    ratios = _by_group_position(prior.ratios, groups, reference)
    rates = _stated_rates(prior, groups, reference, ratios)
    reference_rate = rates.pop(reference, None)
    # The reference group's terms load on every group whose rate is a ratio to it.
    relative = [group for group in range(len(groups)) if group not in rates]
    if isinstance(prior, priors.Informative):
        terms = [_rate_term(f"rate {labels[reference]}".strip(), reference_rate, prior, relative)]
    elif isinstance(prior, priors.PopulationRisk):
        risk = prior.relative_risk
        terms = [
            _rate_term("population rate", prior.population_rate, prior, relative),
            Term("relative risk", risk.log_mean, risk.sd, relative),
        ]
    else:
        terms = [_rate_term("overall rate", prior.overall_rate, prior, groups=())]

    for group, label in enumerate(labels):
        if group in rates:
            terms.append(_rate_term(f"rate {label}", rates[group], prior, [group]))
        elif group in ratios:
            terms.append(Term(f"ratio {label}", ratios[group].log_mean, ratios[group].sd, [group]))
        elif group != reference:
            terms.append(Term(f"ratio {label}", 0, prior.vague_sd, [group]))
    if isinstance(prior, priors.SharedRate):
        return RateTerms(terms, len(groups), "shared_rate", _group_weights(prior, groups, sizes))
    return RateTerms(terms, len(groups))


def _rate_term(
    name: str, stated: LogNormal | None, prior: _RatioPrior, groups: Sequence[int]
) -> Term:
    """The term of a log rate per single unit of follow-up, which is vague if none is stated."""
    if stated is None:
        return Term(name, 0, prior.vague_sd, groups)
    return Term(name, stated.log_mean - math.log(prior.per), stated.sd, groups)


def _stated_rates(
    prior: _RatioPrior, groups: Groups, reference: int, ratios: Mapping[int, LogNormal]
) -> dict[int, LogNormal]:
    """The rates that the prior states for single groups, by position. None may be stated twice."""
    if not isinstance(prior, priors.Informative):
        return {}
    rates = {groups.position(label): rate for label, rate in prior.rates.items()}
    stated_twice = {*ratios} & {*rates}
    if prior.rate:
        if reference in rates:
            stated_twice.add(reference)
        rates[reference] = prior.rate
    if stated_twice:
        labels = quoted_list(groups.labels[group] for group in stated_twice)
        raise InputError(f"The prior states {labels} twice.")
    return rates


def _group_weights(prior: priors.SharedRate, groups: Groups, sizes: GroupSizes) -> np.ndarray:
    """Each group's weight in the overall rate. They sum to 1."""
    if isinstance(prior.weights, str):
        size = sizes.time if prior.weights == "time" else sizes.people
        if size is None:
            raise InputError(
                "weights='people' needs a row for each person. Give the shares by group."
            )
        shares: np.ndarray = size / size.sum()
        return shares
    weights = {groups.position(label): weight for label, weight in prior.weights.items()}
    total = sum(weights.values())
    if len(weights) < len(groups) or abs(total - 1) > _WEIGHTS_ROUNDING:
        raise InputError(f"The weights must cover {quoted_list(groups.labels)} and sum to 1.")
    return np.array([weights[group] / total for group in range(len(groups))])


def _log_product_terms(prior: priors.LogProduct, groups: Groups, reference: int) -> RateTerms:
    """The two factors of the reference group's log rate, then each other group's multiplier."""
    multipliers = _by_group_position(prior.ratio_multipliers, groups, reference)
    if len(multipliers) < len(groups) - 1:
        raise InputError("ratio_multipliers needs every group but the reference.")
    log_rate, risk = prior.log_population_rate, prior.risk_multiplier
    terms = [
        Term("population rate", log_rate.mean, math.sqrt(log_rate.variance)),
        Term("risk multiplier", risk.mean, math.sqrt(risk.variance), is_log=False),
    ]
    for group, multiplier in sorted(multipliers.items()):
        name = f"multiplier {groups.labels[group]}"
        sd = math.sqrt(multiplier.variance)
        terms.append(Term(name, multiplier.mean, sd, [group], is_log=False))
    return RateTerms(terms, len(groups), "log_product")


def _covariate_terms(prior: _RatioPrior | priors.LogProduct, covariates: Covariates) -> list[Term]:
    """The log rate ratio of each covariate. These load on no group."""
    for covariate in prior.covariates:
        require_choice("covariate in the prior", covariate, covariates.terms)
    terms = []
    for covariate, values in zip(covariates.terms, covariates.matrix.T, strict=True):
        name = f"ratio for {covariate}"
        if stated := prior.covariates.get(covariate):
            terms.append(Term(name, stated.log_mean, stated.sd))
        else:
            # A covariate in tiny units needs a wide prior for each unit to stay vague.
            value_range = np.ptp(values) or 1.0
            terms.append(Term(name, 0, prior.vague_sd / min(1.0, value_range)))
    return terms


def _by_group_position(
    by_label: Mapping[str, _Prior], groups: Groups, reference: int
) -> dict[int, _Prior]:
    """The priors of groups other than the reference, by position in place of label."""
    by_position = {groups.position(label): prior for label, prior in by_label.items()}
    if reference in by_position:
        raise InputError(
            f"The prior lists {groups.labels[reference]!r}, the reference group, among the others. "
            "Leave it out there, or choose another reference."
        )
    return by_position
