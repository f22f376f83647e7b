"""The PyMC model of a surface. For each transition of one group:

    log rate(year, age) = sum over j, k of coefficient[j, k] B_j(year) B_k(age)
    coefficient         = log typical rate + polynomial trend + wiggle / sqrt(penalty)
    shares(year + 1, age + 1) is proportional to shares(year, age) exp(Q)
    cases ~ Binomial(size, prevalence), or Poisson(size x rate) for evidence on a rate

The B are B-splines. Q holds the transition rates, and death rates in the states' risk ratios.

Every free variable is standard normal before the data, which IMIS relies on. A correlated prior is
such a variable times a "root" of its covariance. `spec.py` builds the roots and the rest of `data`.
"""

from functools import partial
from types import ModuleType
from typing import NamedTuple

from epidraws.estimate.surface.likelihood import (
    ArrayOrTensor,
    full_log_likelihood,
    log_likelihood,
    replicate_cases,
)
from epidraws.inference.spec import Symbols, Tensor


def _group_variables(
    data: Symbols, penalty_estimated: bool, has_rates: bool, suffix: str = ""
) -> "GroupVariables":
    """Declare one group's priors, and give its parameters and what they predict."""
    import pytensor.tensor as pt

    normal = partial(_standard_normal, suffix=suffix)

    # The sd of the coefficients' differences over time is 1 / sqrt(penalty).
    roughness, penalty = data["roughness"], None
    if penalty_estimated:
        roughness = roughness * pt.exp(data["roughness_sd"] * normal("z_penalty", "transition"))
        penalty = roughness**-2

    # The coefficients of each log rate, as (transition, basis).
    trend = pt.dot(normal("z_trend", "transition", "trend_term"), data["trend_root"].T)
    wiggle = pt.dot(normal("z_wiggle", "transition", "wiggle_term"), data["wiggle_root"].T)
    coefficient = data["log_typical"][:, None] + trend + roughness[:, None] * wiggle

    # Each later state's log odds: a spline in age in the first year, and a line in time for the
    # cohorts that enter at the youngest age.
    start_walk = pt.dot(normal("z_start", "later_state", "age_basis"), data["start_root"].T)
    start_log_odds = data["start_centre"] + start_walk
    entry_drift = data["drift_sd"] * normal("z_drift", "later_state")

    # Log-normal ratios of each later state's death rate to the first state's.
    risk_ratio = pt.exp(data["ratio_log_mean"] + data["ratio_log_sd"] * normal("z_ratio", "ratio"))

    # Each row's prevalence, or its flow, which becomes a rate among those at risk.
    sums = _weighted_sums(data, coefficient, start_log_odds, entry_drift, risk_ratio)
    predicted = sums[: data["cases"].shape[0]]
    if has_rates:
        predicted = predicted / pt.concatenate([sums, pt.ones(1)])[data["at_risk"]]
    return GroupVariables(penalty, coefficient, start_log_odds, entry_drift, risk_ratio, predicted)


def define_model(data: Symbols, penalty_estimated: bool, has_rates: bool) -> None:
    """Declare the model that is sampled: one group, with a likelihood that omits constants."""
    import pymc as pm
    import pytensor.tensor as pt

    variables = _group_variables(data, penalty_estimated, has_rates)
    for name, variable in variables.by_name().items():
        pm.Deterministic(name, variable, dims=DIMS[name])
    pm.CustomDist(
        "observed",
        variables.predicted,
        data["size"],
        data["is_rate"],
        logp=partial(log_likelihood, xp=pt),
        observed=data["cases"],
    )


class Form(NamedTuple):
    """What decides the model's graph. Each form is compiled once, for any data."""

    penalty_estimated: bool
    has_rates: bool


class GroupVariables(NamedTuple):
    """What is recorded of one group at each draw. `penalty` is None unless it is estimated."""

    penalty: "Tensor | None"
    coefficient: Tensor
    start_log_odds: Tensor
    entry_drift: Tensor
    risk_ratio: Tensor
    predicted: Tensor

    def by_name(self) -> dict[str, Tensor]:
        return {name: tensor for name, tensor in self._asdict().items() if tensor is not None}


# The dimensions of each recorded variable.
DIMS = {
    "penalty": ("transition",),
    "coefficient": ("transition", "basis"),
    "start_log_odds": ("later_state", "age_basis"),
    "entry_drift": ("later_state",),
    "risk_ratio": ("ratio",),
    "predicted": ("evidence",),
}
# Groups differ in their numbers of these, so they are laid end to end, with no dimension `group`.
END_TO_END = ("risk_ratio", "predicted")


def _standard_normal(name: str, *dims: str, suffix: str) -> Tensor:
    """A free variable. `suffix` tells one group's from another's, and so too its risk ratios."""
    import pymc as pm

    group_dims = [f"ratio{suffix}" if dim == "ratio" else dim for dim in dims]
    return pm.Normal(name + suffix, 0, 1, dims=group_dims)


def _weighted_sums(
    data: Symbols,
    coefficient: Tensor,
    start_log_odds: Tensor,
    entry_drift: Tensor,
    risk_ratio: Tensor,
) -> Tensor:
    """Run the cohorts through the years, and give the sums that `weighted_sums.py` describes."""
    import pytensor.tensor as pt

    from epidraws.estimate.surface.op import Predict

    age_basis, year_basis = data["age_basis_values"], data["year_basis_values"]
    transitions, years, ages = coefficient.shape[0], year_basis.shape[0], age_basis.shape[0]

    # The tensor product, as two products of matrices: first along age, and then along time.
    along_age = pt.dot(coefficient.reshape((-1, age_basis.shape[1])), age_basis.T)
    along_age = along_age.reshape((transitions, -1, ages))  # (transition, year basis, age)
    along_age = along_age.transpose(1, 0, 2).reshape((year_basis.shape[1], -1))
    log_rate = pt.dot(year_basis, along_age).reshape((years, transitions, ages))

    ratios = pt.concatenate([pt.ones(1), risk_ratio])  # The first state's ratio is 1.
    start, entry = boundary_shares(start_log_odds, entry_drift, age_basis, pt.arange(years), pt)
    constants = (data[name] for name in ("mortality", "ratio_of", "moves", "terms", "weights"))
    return Predict()(log_rate, ratios, start, entry, *constants)[0]


def boundary_shares(
    start_log_odds: ArrayOrTensor,
    entry_drift: ArrayOrTensor,
    age_basis: ArrayOrTensor,
    years_elapsed: ArrayOrTensor,
    xp: ModuleType,
) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """The shares of the living in each state, where cohorts come into the model.

    Args:
        start_log_odds: The spline coefficients of each later state's log odds against the first
            state, as (..., later state, age basis).
        entry_drift: The yearly change in those log odds at the youngest age, as (..., later state).
        age_basis: As (age, age basis).
        years_elapsed: For each year, how many years of drift there have been.
        xp: `numpy` or `pytensor.tensor`, whichever the arrays belong to.

    Returns:
        The first year's shares, as (..., state, age), and the youngest age's, as
        (..., state, year).
    """

    def softmax(log_odds: ArrayOrTensor) -> ArrayOrTensor:
        odds = xp.exp(log_odds)
        odds = xp.concatenate([xp.ones_like(odds[..., :1, :]), odds], axis=-2)
        return odds / odds.sum(axis=-2, keepdims=True)

    first_year = xp.dot(start_log_odds, age_basis.T)
    start = softmax(first_year)
    youngest_age = first_year[..., 0, None] + entry_drift[..., None] * years_elapsed
    return start, softmax(youngest_age)


def define_model_by_row(data: Symbols, *forms: Form) -> None:
    """Declare the model that users get: every group, with an observation for each of their rows."""
    import pymc as pm
    import pytensor.tensor as pt

    groups = []
    for group, form in enumerate(forms):
        suffix = group_suffix(group, len(forms))
        group_data = {
            name.removesuffix(suffix): data[name] for name in data if name.endswith(suffix)
        }
        groups.append(_group_variables(group_data, *form, suffix).by_name())

    recorded = {}
    for name in groups[0]:
        by_group = [variables[name] for variables in groups]
        if name in END_TO_END:
            recorded[name] = pm.Deterministic(name, pt.concatenate(by_group), dims=DIMS[name])
        else:
            recorded[name] = pm.Deterministic(name, pt.stack(by_group), dims=("group", *DIMS[name]))
    pm.CustomDist(
        "observed",
        recorded["predicted"][data["evidence_of_row"]],
        data["row_size"],
        data["row_is_rate"],
        logp=partial(full_log_likelihood, xp=pt, gammaln=pt.gammaln),
        random=replicate_cases,
        observed=data["row_cases"],
        dims="row",
    )


def group_suffix(group: int, group_count: int) -> str:
    """What ends the names of a group's free variables and data, in a model of all the groups."""
    return f"_{group}" if group_count > 1 else ""
