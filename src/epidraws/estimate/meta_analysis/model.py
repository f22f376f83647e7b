"""Counts with normal study effects: the PyMC model, and its marginal likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from epidraws.core.errors import InputError
from epidraws.inference.density import ModelSpec, Symbols
from epidraws.inference.priors import Pooled

MAX_PRIORS = 1000
# The size of a study that is left out: it adds nothing, and the model keeps its shape.
NOBODY = 1e-30
_SURPRISING_Z = special.ndtri(0.995)
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


@dataclass(frozen=True)
class Prior:
    """One point of a grid, with its defaults filled in."""

    centre: float
    centre_sd: float | str
    heterogeneity: str
    scale: float
    covariate_sd: float

    def __str__(self) -> str:
        spread = "sd" if self.centre_sd == "between" else f"{self.centre_sd:g}"
        between = {
            "half_normal": "HalfNormal({:g})",
            "uniform": "U(0, {:g})",
            "half_cauchy": "HalfCauchy(U(0, {:g}))",
            "half_cauchy_inverse": "HalfCauchy(1 / U(0, {:g}))",
        }[self.heterogeneity].format(self.scale)
        return f"centre {self.centre:g} (spread {spread}), sd ~ {between}"


def expand(priors: Sequence[Pooled], binomial: bool) -> list[Prior]:
    if any("between" in prior.centre_sd and None in prior.centre for prior in priors):
        raise InputError(
            "centre_sd='between' makes the centre count as a study, so state the centre."
        )
    count = sum(
        len(prior.heterogeneity) * len(prior.scale) * len(prior.centre_sd) * len(prior.centre)
        for prior in priors
    )
    if not 0 < count <= MAX_PRIORS:
        raise InputError(f"The grid has {count:,} priors; it needs 1 to {MAX_PRIORS:,}, the limit.")
    grid = [
        Prior(
            centre or (0.5 if binomial else 1.0),
            centre_sd or (5.0 if binomial else 10.0),
            kind,
            scale or (0.5 if "cauchy" in kind else 1.0),
            prior.covariate_sd,
        )
        for prior in priors
        for kind, scale, centre_sd, centre in product(
            prior.heterogeneity, prior.scale, prior.centre_sd, prior.centre
        )
    ]
    if binomial and any(prior.centre >= 1 for prior in grid):
        raise InputError("The prior's centre is a proportion below 1, such as 0.05 for 5%.")
    return list(dict.fromkeys(grid))


@dataclass(frozen=True)
class Studies:
    """`size` is people for a proportion, and follow-up for a rate."""

    binomial: bool
    cases: np.ndarray
    size: np.ndarray
    group: np.ndarray
    covariates: np.ndarray
    labels: list[str]
    groups: list[str]
    terms: list[str]
    term_units: np.ndarray

    def link(self, value: Any) -> Any:
        return special.logit(value) if self.binomial else np.log(value)

    def inverse_link(self, effect: Any) -> Any:
        return special.expit(effect) if self.binomial else np.exp(np.minimum(effect, 300))

    def take(self, keep: np.ndarray) -> "Studies":
        rows = {
            name: getattr(self, name)[keep] for name in ("cases", "size", "group", "covariates")
        }
        return replace(self, **rows, labels=np.array(self.labels)[keep].tolist())

    def expected(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The mean of each study's effect, by draw, given the centres and coefficients."""
        mean = draws["centre"][:, self.group]
        return mean + draws["coefficient"] @ self.covariates.T if self.terms else mean

    def log_likelihood(self, effect: np.ndarray) -> np.ndarray:
        """With its constants, for each study along the last axis."""
        cases, size = self.cases, self.size
        if not self.binomial:
            expected = size * self.inverse_link(effect)
            return cases * (effect + np.log(size)) - expected - special.gammaln(cases + 1)
        ways = -np.log1p(size) - special.betaln(cases + 1, size - cases + 1)
        return ways + cases * effect - size * np.logaddexp(0, effect)

    def slope_and_curvature(self, effect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = self.inverse_link(effect)
        expected = self.size * value
        return self.cases - expected, expected * (1 - value) if self.binomial else expected

    def as_normal(self) -> tuple[np.ndarray, np.ndarray]:
        """Each likelihood as a rough estimate and precision. This only guides the arithmetic."""
        count = len(self.groups)
        overall = (np.bincount(self.group, self.cases, count) + 0.5) / (
            np.bincount(self.group, self.size, count) + self.binomial + 1e-300
        )
        overall = overall[self.group]
        borrowed = 1 / (overall * (1 - overall * self.binomial))
        near = self.link((self.cases + borrowed * overall) / (self.size + borrowed))
        slope, curvature = self.slope_and_curvature(near)
        return near + slope / curvature, curvature * (self.size > NOBODY)

    def marginal_log_likelihood(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Each study's, with its effect integrated out by adaptive Gauss-Hermite quadrature."""
        estimate, precision = self.as_normal()
        mode = mean + (estimate - mean) * precision / (precision + sd**-2)
        for _ in range(100):
            slope, curvature = self.slope_and_curvature(mode)
            step = (slope - (mode - mean) / sd**2) / (curvature + sd**-2)
            mode = mode + np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-3:
                break
        width = (curvature + sd**-2) ** -0.5
        total = np.full(mode.shape, -np.inf)
        for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
            effect = mode + node * width
            term = self.log_likelihood(effect) + (node**2 - ((effect - mean) / sd) ** 2) / 2
            total = np.logaddexp(total, term + np.log(weight))
        return total + np.log(width / sd) - np.log(2 * np.pi) / 2


def prior_conflicts(studies: Studies, prior: Prior, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each group, whether the prior's centre makes its studies a 1 in 100 surprise.

    A conflict either drags the centre from its prior, or leaves the effects to one side of the
    centre. For large studies and a known sd, the two scores make up the prior predictive z.
    """
    centre, sd = draws["centre"], draws["between_study_sd"]
    spread = sd if prior.centre_sd == "between" else float(prior.centre_sd)
    dragged = (centre - studies.link(prior.centre)) / spread
    member = np.eye(len(studies.groups))[studies.group]
    one_sided = (draws["effect"] - studies.expected(draws)) @ member / sd / member.sum(0) ** 0.5
    return np.hypot(dragged.mean(axis=0), one_sided.mean(axis=0)) > _SURPRISING_Z


def _define(data: Symbols, binomial: bool, heterogeneity: str, tied: bool, adjusted: bool) -> None:
    import pymc as pm

    if heterogeneity == "uniform":
        sd = pm.Uniform("between_study_sd", 0, data["scale"], dims="group")
    elif heterogeneity == "half_normal":
        sd = pm.HalfNormal("between_study_sd", data["scale"], dims="group")
    else:
        hyper = pm.Uniform("cauchy_b", 0, data["scale"], dims="group")
        scale = hyper if heterogeneity == "half_cauchy" else 1 / hyper
        sd = pm.HalfCauchy("between_study_sd", scale, dims="group")
    centre = pm.Normal(
        "centre", data["prior_centre"], sd if tied else data["centre_sd"], dims="group"
    )
    mean = centre[data["group_of"]]
    if adjusted:
        coefficient = pm.Normal("coefficient", 0, data["coefficient_sd"], dims="covariate")
        mean += (data["covariates"] * coefficient).sum(axis=1)
    effect = pm.Normal("effect", mean, sd[data["group_of"]], dims="study")
    if binomial:
        pm.Binomial("count", data["size"], logit_p=effect, observed=data["cases"], dims="study")
    else:
        pm.Poisson(
            "count", data["size"] * pm.math.exp(effect), observed=data["cases"], dims="study"
        )


def _standardise(
    data: Symbols, raw: Symbols, binomial: bool, heterogeneity: str, tied: bool, adjusted: bool
) -> tuple[dict[str, Any], Any]:
    """Given the sd, scale everything else by its posterior in a model with normal likelihoods.

    Centred effects make a funnel when studies agree, and non-centred ones when studies are huge.
    This moves smoothly between the two, study by study, and the Jacobian keeps it exact.
    """
    import pytensor.tensor as pt

    free, group = raw["between_study_sd"], data["group_of"]
    sd = data["scale"] * pt.sigmoid(free) if heterogeneity == "uniform" else pt.exp(free)
    variance = sd[group] ** 2
    shrinkage = 1 / (1 + data["precision"] * variance)
    weight = data["precision"] * shrinkage
    prior = sd**-2 if tied else pt.ones_like(sd) / data["centre_sd"] ** 2
    if adjusted:
        design = pt.concatenate(
            [pt.eq(group[:, None], pt.arange(sd.size)), data["covariates"]], axis=1
        )
        precision = (design.T * weight) @ design + pt.diag(
            pt.concatenate([prior, data["coefficient_sd"] ** -2])
        )
        pull = (
            (design.T * weight * data["estimate"])
            .sum(axis=1)[: sd.size]
            .inc(prior * data["prior_centre"])
        )
        root = pt.linalg.cholesky(precision)
        white = pt.linalg.solve_triangular(root, pull, lower=True) + pt.concatenate(
            [raw["centre"], raw["coefficient"]]
        )
        both = pt.linalg.solve_triangular(root.T, white, lower=False)
        moved = {"centre": both[: sd.size], "coefficient": both[sd.size :]}
        mean, log_jacobian = (design * both).sum(axis=1), -pt.log(pt.diagonal(root)).sum()
    else:
        precision = prior[group].inc(weight)
        pull = (prior * data["prior_centre"])[group].inc(weight * data["estimate"])
        moved = {"centre": pull / precision + raw["centre"] / pt.sqrt(precision)}
        mean, log_jacobian = moved["centre"][group], -pt.log(precision).sum() / 2
    spread = pt.sqrt(variance * shrinkage)
    # A study with no cases, or only cases, bounds its effect on one side. The other side is as
    # wide as the prior.
    side, white = data["open_side"], raw["effect"]
    stretch = side * (sd[group] - spread)
    near = mean + weight * variance * (data["estimate"] - mean)
    moved["effect"] = near + spread * white + stretch * pt.softplus(side * white)
    return moved, log_jacobian + pt.log(spread + side * stretch * pt.sigmoid(side * white)).sum()


def model_spec(studies: Studies, prior: Prior) -> ModelSpec:
    tied, adjusted = prior.centre_sd == "between", bool(studies.terms)
    estimate, precision = studies.as_normal()
    data = {
        "cases": studies.cases.astype(int),
        "size": studies.size.astype(int if studies.binomial else float),
        "group_of": studies.group,
        "prior_centre": np.array(studies.link(prior.centre)),
        "centre_sd": np.array(0.0 if tied else float(prior.centre_sd)),
        "scale": np.array(float(prior.scale)),
        "estimate": estimate,
        "precision": precision,
        "open_side": 1.0 * (studies.binomial & (studies.cases == studies.size))
        - (studies.cases == 0),
    }
    coords = {"group": studies.groups, "study": studies.labels}
    if adjusted:
        data |= {
            "covariates": studies.covariates,
            "coefficient_sd": prior.covariate_sd / studies.term_units,
        }
        coords["covariate"] = studies.terms
    # Few informative studies leave long tails, which need smaller steps.
    informative = np.bincount(studies.group, precision > 2, len(studies.groups)).min()
    informative -= len(studies.terms)
    smallest = np.bincount(studies.group).min() - len(studies.terms)
    return ModelSpec(
        _define,
        (studies.binomial, prior.heterogeneity, tied, adjusted),
        data,
        coords,
        reshape=_standardise,
        start={
            "between_study_sd": np.log(
                min(prior.scale, 1) if prior.heterogeneity == "half_normal" else 1
            )
            - 1
        },
        target_accept=0.99 if informative < 5 else 0.95 if smallest < 15 else 0.8,
        counts=("cases", "size"),
        outline=_outline(studies, prior, estimate),
    )


def _outline(studies: Studies, prior: Prior, estimate: np.ndarray) -> dict[str, Any]:
    centre = np.bincount(studies.group, estimate) / np.bincount(studies.group)
    return {
        **({"cauchy_b": (("group",), prior.scale / 2)} if "cauchy" in prior.heterogeneity else {}),
        "between_study_sd": (("group",), 0.1),
        "centre": (("group",), centre),
        **({"coefficient": (("covariate",), 1e-6)} if studies.terms else {}),
        "effect": (("study",), estimate),
    }
