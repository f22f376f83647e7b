"""The PyMC model of a surface. For each fitted transition of one group:

    log rate(year, age) = sum over j, k of coefficient[j, k] B_j(year) B_k(age)
    coefficient         = log typical rate + polynomial trend + wiggle / sqrt(penalty)
                          + area sd x the area's own departure, if areas are pooled
    shares(year + 1, age + 1) is proportional to shares(year, age) exp(Q)
    cases ~ Binomial(size, prevalence), or Poisson(size x rate) for evidence on a rate

The B are B-splines. Q holds the fitted and the known rates, any known migration, and the rates of
death from other causes, which are in the states' risk ratios.

Every free variable is standard normal before the data, which IMIS relies on. A correlated prior is
such a variable times a "root" of its covariance. `spec.py` builds the roots and the rest of `data`.
The sampler takes the same density from `kernel.py`.
"""

from collections.abc import Callable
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


class Form(NamedTuple):
    """What decides the model's graph."""

    penalty_estimated: bool
    has_rates: bool
    is_pooled: bool


# The dimensions of each recorded variable.
DIMS = {
    "penalty": ("transition",),
    "area_sd": ("pooled_term", "aspect"),
    "coefficient": ("transition", "basis"),
    "start_log_odds": ("later_state", "age_basis"),
    "entry_drift": ("later_state",),
    "risk_ratio": ("ratio",),
    "predicted": ("evidence",),
}
# Where areas are pooled, these have a first dimension, `pooled_area`.
BY_AREA = ("coefficient", "start_log_odds")
# Groups differ in their numbers of these, so they are laid end to end, with no dimension `group`.
END_TO_END = ("risk_ratio", "predicted")
# The dimensions whose lengths may differ from one block to the next.
BLOCK_DIMS = ("ratio", "pooled_area")


def _block_variables(data: Symbols, form: Form, suffix: str = "") -> dict[str, Tensor]:
    """Declare the priors of one group, or one pool of areas, and give what is recorded of it."""
    import pytensor.tensor as pt

    normal = partial(_standard_normal, suffix=suffix)
    recorded = {}

    # The sd of the coefficients' differences over time is 1 / sqrt(penalty).
    roughness = data["roughness"]
    if form.penalty_estimated:
        roughness = roughness * pt.exp(data["roughness_sd"] * normal("z_penalty", "transition"))
        recorded["penalty"] = roughness**-2

    # The coefficients of each log rate, as (transition, basis).
    trend = pt.dot(normal("z_trend", "transition", "trend_term"), data["trend_root"].T)
    wiggle = pt.dot(normal("z_wiggle", "transition", "wiggle_term"), data["wiggle_root"].T)
    recorded["coefficient"] = data["log_typical"][:, None] + trend + roughness[:, None] * wiggle

    # Each later state's log odds: a spline in age in the first year, and a line in time for the
    # cohorts that enter at the youngest age.
    start_walk = pt.dot(normal("z_start", "later_state", "age_basis"), data["start_root"].T)
    recorded["start_log_odds"] = data["start_centre"] + start_walk
    recorded["entry_drift"] = data["drift_sd"] * normal("z_drift", "later_state")

    # Log-normal ratios of each later state's death rate to the first state's.
    log_ratio = data["ratio_log_mean"] + data["ratio_log_sd"] * normal("z_ratio", "ratio")
    recorded["risk_ratio"] = pt.exp(log_ratio)

    if form.is_pooled:
        recorded |= _pooled_areas(data, recorded, normal)

    # Each row's prevalence, or its flow, which becomes a rate among those at risk.
    sums = _weighted_sums(data, recorded)
    recorded["predicted"] = sums[: data["cases"].shape[0]]
    if form.has_rates:
        recorded["predicted"] /= pt.concatenate([sums, pt.ones(1)])[data["at_risk"]]
    return recorded


def _pooled_areas(
    data: Symbols, common: Symbols, normal: Callable[..., Tensor]
) -> dict[str, Tensor]:
    """Each area's log rates and starting log odds: the common ones, plus its own departures.

    A departure has a level, a walk over age and a course over time. For each of those aspects, the
    sd between areas is estimated, so the data decide how much a small area borrows.
    """
    area_sd = _area_sd(data, normal("z_area_sd", "pooled_term", "aspect"))
    departures = area_sd.ravel()[data["sd_of_departure"]] * normal(
        "z_area", "pooled_area", "departure"
    )
    by_area = {"area_sd": area_sd}
    for name in BY_AREA:
        changes = departures.dot(data[f"area_{name}_root"].T)
        by_area[name] = common[name] + changes.reshape((departures.shape[0], *common[name].shape))
    return by_area


def _area_sd(data: Symbols, z_area_sd: Tensor) -> Tensor:
    """The log-normal sds between areas, as (transition and then later state, aspect)."""
    import pytensor.tensor as pt

    return data["area_sd_median"] * pt.exp(data["area_sd_log_sd"] * z_area_sd)


def partly_centre(data: Symbols, free: Symbols, *_: object) -> tuple[dict[str, Tensor], Tensor]:
    """The sampler's coordinates for the areas' departures, and their log Jacobian.

    Given its sd, a standardised departure has a posterior variance near 1 / (1 + information x
    sd^2). Dividing that out centres a large area's departures and leaves a small one's non-centred,
    so neither makes a funnel. The posterior is the same whatever the `information`.
    """
    import pytensor.tensor as pt

    sd = _area_sd(data, free["z_area_sd"]).ravel()[data["sd_of_departure"]]
    log_scale = -pt.log1p(data["information"] * sd**2) / 2
    return {"z_area": free["z_area"] * pt.exp(log_scale)}, log_scale.sum()


def define_model(data: Symbols, penalty_estimated: bool, has_rates: bool, is_pooled: bool) -> None:
    """Declare the model of `kernel.py`: one block, with a likelihood that omits constants."""
    import pymc as pm
    import pytensor.tensor as pt

    recorded = _block_variables(data, Form(penalty_estimated, has_rates, is_pooled))
    for name, variable in recorded.items():
        pm.Deterministic(name, variable, dims=block_dims(name, is_pooled))
    pm.CustomDist(
        "observed",
        recorded["predicted"],
        data["size"],
        data["is_rate"],
        logp=partial(log_likelihood, xp=pt),
        observed=data["cases"],
    )


def block_dims(name: str, is_pooled: bool) -> tuple[str, ...]:
    """The dimensions of a recorded variable in the model of one block."""
    return ("pooled_area", *DIMS[name]) if is_pooled and name in BY_AREA else DIMS[name]


def _standard_normal(name: str, *dims: str, suffix: str) -> Tensor:
    """A free variable. `suffix` tells one block's from another's, and so too its own dimensions."""
    import pymc as pm

    own_dims = [dim + suffix if dim in BLOCK_DIMS else dim for dim in dims]
    return pm.Normal(name + suffix, 0, 1, dims=own_dims)


def _log_rates(data: Symbols, coefficient: Tensor) -> Tensor:
    """The tensor product, from ([area,] transition, basis) to (area, year, transition, age)."""
    import pytensor.tensor as pt

    age_basis, year_basis = data["age_basis_values"], data["year_basis_values"]
    moves, years, ages = coefficient.shape[-2], year_basis.shape[0], age_basis.shape[0]
    # Two products of matrices: first along age, and then along time.
    along_age = pt.dot(coefficient.reshape((-1, age_basis.shape[1])), age_basis.T)
    along_age = along_age.reshape((-1, year_basis.shape[1], ages))
    along_age = along_age.transpose(1, 0, 2).reshape((year_basis.shape[1], -1))
    return pt.dot(year_basis, along_age).reshape((years, -1, moves, ages)).transpose(1, 0, 2, 3)


def _weighted_sums(data: Symbols, recorded: Symbols) -> Tensor:
    """Run the cohorts through the years, and give the sums that `weighted_sums.py` describes."""
    import pytensor.tensor as pt

    from epidraws.estimate.surface.op import Predict

    # The rate of every move, as (area, year, move, age).
    fitted_rate = pt.exp(_log_rates(data, recorded["coefficient"]))
    rate = pt.concatenate([fitted_rate, data["known_rate"]], axis=2)

    ratios = pt.concatenate([pt.ones(1), recorded["risk_ratio"]])  # The first state's ratio is 1.
    log_odds, age_basis = recorded["start_log_odds"], data["start_basis_values"]
    first_year = pt.dot(log_odds.reshape((-1, age_basis.shape[1])), age_basis.T)
    first_year = first_year.reshape((-1, log_odds.shape[-2], age_basis.shape[0]))
    years = pt.arange(data["year_basis_values"].shape[0])
    start, entry = boundary_shares(first_year, recorded["entry_drift"], years, pt)
    constants = (data[name] for name in ("mortality", "ratio_of", "moves", "terms", "weights"))
    return Predict()(rate, ratios, start, entry, *constants)[0]


def boundary_shares(
    first_year: ArrayOrTensor,
    entry_drift: ArrayOrTensor,
    years_elapsed: ArrayOrTensor,
    xp: ModuleType,
) -> tuple[ArrayOrTensor, ArrayOrTensor]:
    """The shares of the living in each state, where cohorts come into the model.

    Args:
        first_year: Each later state's log odds against the first state, as (..., later state, age).
        entry_drift: The yearly change in those log odds at the youngest age, as (..., later state).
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

    start = softmax(first_year)
    youngest_age = first_year[..., 0, None] + entry_drift[..., None] * years_elapsed
    return start, softmax(youngest_age)


def define_model_by_row(data: Symbols, *forms: Form) -> None:
    """Declare the model that users get: every block, with an observation for each of their rows."""
    import pymc as pm
    import pytensor.tensor as pt

    blocks = []
    for block, form in enumerate(forms):
        suffix = block_suffix(block, len(forms))
        block_data = {
            name.removesuffix(suffix): data[name] for name in data if name.endswith(suffix)
        }
        blocks.append(_block_variables(block_data, form, suffix))

    recorded = {}
    for name in blocks[0]:
        by_block = [variables[name] for variables in blocks]
        dims = joint_dims(name, forms[0].is_pooled)
        adds_dim = len(dims) > by_block[0].ndim
        joined = pt.stack(by_block) if adds_dim else pt.concatenate(by_block)
        recorded[name] = pm.Deterministic(name, joined, dims=dims)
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


def joint_dims(name: str, is_pooled: bool) -> tuple[str, ...]:
    """The dimensions of a recorded variable in a fit. What a pool's areas share is by `pool`."""
    if name in END_TO_END:
        return DIMS[name]
    return ("pool" if is_pooled and name not in BY_AREA else "group", *DIMS[name])


def block_suffix(block: int, block_count: int) -> str:
    """What ends the names of a block's free variables and data, in a model of all the blocks."""
    return f"_{block}" if block_count > 1 else ""
