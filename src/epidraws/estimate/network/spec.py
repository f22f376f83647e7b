"""The numbers that go into the network's PyMC model, and into the kernel that is sampled."""

import math
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import xarray as xr

from epidraws.estimate.network.arms import NORMAL, POISSON, Arms
from epidraws.estimate.network.design import Design, Regression
from epidraws.estimate.network.model import define
from epidraws.estimate.network.prior_grid import SinglePrior
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import KernelSpec, ModelSpec, StandIn

# An arm with fewer events than this, or fewer people without one, has a lopsided likelihood.
_FEW_EVENTS = 2
_SHARE_OF_SPARSE_ARMS = 0.1
# With fewer contrasts to spare than this, the between-study sd has a long tail.
_FEW_SPARE_CONTRASTS = 8


def model_spec(design: Design, prior: SinglePrior, terms: list[str]) -> ModelSpec:
    """The model under one prior, as users get it."""
    arms = design.arms
    data = {
        "study_of": arms.study_of,
        "treatment_of": arms.treatment_of,
        "arm_counts": arms.arm_counts,
        "effect_sd": np.array(prior.effect_sd),
        "baseline_mean": np.array(prior.baseline_mean),
        "baseline_sd": prior.baseline_sds(arms),
        "scale": np.array(prior.scale),
        "log_sd": np.array(prior.log_sd),
    }
    labels = np.array(arms.labels)
    coords = {"group": arms.treatments, "study": arms.studies, "arm": arms.labels}
    if terms:
        data |= {
            "covariates": design.covariates,
            "slope_sd": prior.covariate_sd / design.term_units,
        }
        coords["covariate"] = terms
    likelihood = None
    if len(with_results := np.flatnonzero(~arms.is_contrast)):
        likelihood = int(arms.likelihood[with_results[0]])
        data |= {
            "with_results": with_results,
            "results": arms.outcome[with_results].astype(float if likelihood == NORMAL else int),
            "size": arms.size[with_results].astype(float if likelihood >= POISSON else int),
            "offset": arms.offset[with_results],
        }
        coords["result"] = labels[with_results].tolist()
    if len(from_contrasts := np.flatnonzero(arms.is_contrast)):
        data |= {
            "from_contrasts": from_contrasts,
            "contrast_arms": arms.outcome[from_contrasts],
            "contrast_se": arms.size[from_contrasts] ** -0.5,
        }
        coords["contrast_arm"] = labels[from_contrasts].tolist()
    return ModelSpec(define, (likelihood, prior.heterogeneity, design.interactions), data, coords)


def with_pymc_variables(
    groups: Mapping[str, xr.Dataset], arms: Arms, effect_name: str, interactions: str
) -> xr.Dataset:
    """A fit's posterior, with the variables of that model too.

    Many of their values give the same arms, and each is at the mean of those.
    """
    posterior = groups["posterior"]
    linear, effect = posterior["linear_predictor"], posterior[effect_name]
    shift = effect.values[..., arms.treatment_of]
    variables = {
        "effect": effect - effect.mean("group"),
        "baseline": (("chain", "draw", "study"), arms.study_means(linear.values)),
    }
    if (slopes := posterior.get("covariate_effect")) is not None:
        covariates = groups["observed_data"]["covariates"].sel(covariate=slopes["covariate"])
        for term, values in enumerate(covariates.values.T):
            shift = shift + values * slopes.values[:, :, arms.treatment_of, term]
        is_shared = interactions == "shared"
        variables["slope"] = (
            slopes.isel(group=1, drop=True) if is_shared else slopes - slopes.mean("group")
        )
    deviation_sd = posterior["between_study_sd"].values[..., None] / math.sqrt(2)
    if deviation_sd.any():
        divisor = np.where(deviation_sd, deviation_sd, np.inf)  # It is 0 under a fixed effect.
        variables["deviation"] = (linear.dims, arms.centred(linear.values - shift) / divisor)
    return posterior.assign(variables).assign_coords(study=arms.studies)


def kernel_spec(arms: Arms, regression: Regression, prior: SinglePrior) -> KernelSpec:
    """The posterior of any of `Design`'s regressions, as it is sampled."""
    from epidraws.estimate.network.approximation import kernel_arrays
    from epidraws.estimate.network.kernel import log_posterior

    coefficient_count = regression.matrix.shape[1]
    random_count = len(arms) - len(arms.studies) + 1 if prior.is_random else 0
    # In single precision, so that rounding in the last digit does not change the seed.
    numbers = (arms.outcome, arms.size, arms.offset, *regression, np.array(astuple(prior)[1:]))
    return KernelSpec(
        log_posterior,
        size=coefficient_count + len(arms.studies) + random_count,
        data=kernel_arrays(arms, regression, prior),
        recorded={
            "between_study_sd": (),
            "coefficients": ("coefficient",),
            "linear_predictor": ("arm",),
        },
        identity=stable_hash(prior.heterogeneity, *(part.astype("f4") for part in numbers)),
        coords={"coefficient": range(coefficient_count), "arm": arms.labels},
        target_accept=_target_accept(arms, prior, coefficient_count),
        outline={
            "between_study_sd": StandIn((), 0.1 * prior.scale * prior.is_random),
            "coefficients": StandIn(("coefficient",), 1e-3 * regression.prior_sd),
            "linear_predictor": StandIn(("arm",), arms.crude()),
        },
    )


def _target_accept(arms: Arms, prior: SinglePrior, coefficient_count: int) -> float:
    """The sampler's acceptance rate. It is higher where the normal approximation is poor."""
    fewer = np.where(
        arms.is_binomial, np.minimum(arms.outcome, arms.size - arms.outcome), arms.outcome
    )
    is_sparse = (arms.likelihood != NORMAL) & (fewer < _FEW_EVENTS)
    spare_contrasts = len(arms) - len(arms.studies) - coefficient_count
    has_long_tail = prior.is_random and spare_contrasts < _FEW_SPARE_CONTRASTS
    is_often_sparse = is_sparse.mean() > _SHARE_OF_SPARSE_ARMS
    if has_long_tail and is_sparse.any():
        return 0.99
    return 0.95 if has_long_tail or is_often_sparse else 0.8
