"""The priors of a meta-analysis as a sensitivity analysis changes them."""

from dataclasses import replace

import xarray as xr
from scipy import special

from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.spec import ModelSpec


def has_uniform_prior(prior: SinglePrior) -> bool:
    """Whether the between-study sd, or the scale of its half-Cauchy, is uniform up to `scale`."""
    return prior.heterogeneity != "half_normal"


def with_bound_multiplied(prior: SinglePrior, multiple: float) -> SinglePrior:
    return replace(prior, scale=multiple * prior.scale) if has_uniform_prior(prior) else prior


def top_level_log_prior(
    posterior: xr.Dataset, spec: ModelSpec, prior: SinglePrior
) -> dict[str, xr.Dataset]:
    """The priors of the centre, a half-normal between-study sd, and any coefficients and tests.

    A centre whose sd is the between-study sd counts as one study. Scaled, it counts as `power`
    studies, and the prior of that sd is left as it is.
    """
    between_study_sd = posterior["between_study_sd"]
    centre_sd = between_study_sd.values if prior.centre_is_tied else spec.data["centre_sd"]
    terms = [normal_log_prior(posterior["centre"], spec.data["prior_centre"], centre_sd)]
    if not has_uniform_prior(prior):
        terms.append(normal_log_prior(between_study_sd, sd=prior.scale))
    if "coefficient" in posterior:
        terms.append(normal_log_prior(posterior["coefficient"], sd=spec.data["coefficient_sd"]))
    if "accuracy" in posterior:  # A beta density, on the logit scale.
        accuracy, (alpha, beta) = posterior["accuracy"].values, spec.data["accuracy_shapes"].T
        terms.append(special.xlogy(alpha, accuracy) + special.xlog1py(beta, -accuracy))
    are_blocks = "coefficient" not in posterior and "test_of" not in spec.data
    return log_prior_group(*terms, are_blocks=are_blocks)
