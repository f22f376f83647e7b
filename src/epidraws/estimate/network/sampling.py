"""One model's draws, with its deviances, its log prior and its predictions of the data."""

import math

import numpy as np
import xarray as xr

from epidraws.estimate.network.arms import NORMAL, Arms
from epidraws.estimate.network.design import Design, Regression
from epidraws.estimate.network.prior_grid import SinglePrior
from epidraws.estimate.network.spec import kernel_spec
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.predictive import predictive_group, replicate_count
from epidraws.inference.sampler import Sampled, Sampling, sample
from epidraws.inference.seeds import seed_for_model

_BY_DRAW = ("chain", "draw")


def sample_regression(
    arms: Arms, regression: Regression, prior: SinglePrior, settings: Sampling
) -> tuple[Sampled, np.random.Generator]:
    """The kernel's draws with what DIC needs, and a generator for anything drawn from them.

    The plug-in deviance is the deviance's tangent at the mean of each arm's linear predictor. Its
    mean is the plug-in of pD, and its spread gives that one's Monte Carlo error.
    """
    spec = kernel_spec(arms, regression, prior)
    posterior, statistics = sample(spec, settings)
    linear = posterior["linear_predictor"].values
    if arms.is_contrast.any():
        linear[:] = arms.with_contrasts_levelled(linear)
    at_mean = linear.mean(axis=(0, 1))
    score, _ = arms.score_and_information(at_mean)
    tangent = arms.log_likelihood(at_mean).sum() + (linear - at_mean) @ score
    log_likelihood = np.array([arms.log_likelihood(chain).sum(axis=1) for chain in linear])
    statistics = statistics.assign(
        deviance=(_BY_DRAW, -2 * log_likelihood), plug_in_deviance=(_BY_DRAW, -2 * tangent)
    )
    return Sampled(posterior, statistics), np.random.default_rng(
        seed_for_model(spec, settings.seed)
    )


def sample_network(
    design: Design, prior: SinglePrior, settings: Sampling, effect_name: str, terms: list[str]
) -> dict[str, xr.Dataset]:
    """The groups of the fit of the consistency model."""
    arms, regression = design.arms, design.consistent(prior)
    (sampled, statistics), rng = sample_regression(arms, regression, prior, settings)
    coefficients, sd = sampled["coefficients"].values, sampled["between_study_sd"].values

    # A new study's arms deviate as the others' do, so its effects are correlated too.
    deviations = rng.standard_normal(coefficients.shape) * sd[..., None] / math.sqrt(2)
    by_group = (*_BY_DRAW, "group")
    variables = {
        effect_name: (by_group, design.effects(coefficients)),
        "between_study_sd": sampled["between_study_sd"],
        f"new_study_{effect_name}": (by_group, design.effects(coefficients + deviations)),
        "linear_predictor": sampled["linear_predictor"],
    }
    observed, coords = arms.as_dataset(), {"group": arms.treatments}
    if terms:
        variables["covariate_effect"] = ((*by_group, "covariate"), design.slopes(coefficients))
        coords["covariate"] = terms
        labels = {"arm": arms.labels, "covariate": terms}
        observed["covariates"] = xr.DataArray(design.covariates, labels, list(labels))
    return {
        "posterior": xr.Dataset(variables, coords),
        "sample_stats": statistics,
        "observed_data": observed,
        **_log_prior(arms, sampled, regression, prior),
        **_predictions(arms, sampled["linear_predictor"].values, regression, prior, rng),
    }


def _log_prior(
    arms: Arms, sampled: xr.Dataset, regression: Regression, prior: SinglePrior
) -> dict[str, xr.Dataset]:
    """The priors that a sensitivity analysis scales. A uniform one is changed by fitting again."""
    baselines = xr.DataArray(arms.study_means(sampled["linear_predictor"].values))
    terms = [
        normal_log_prior(sampled["coefficients"], sd=regression.prior_sd),
        normal_log_prior(baselines, prior.baseline_mean, prior.baseline_sds(arms)),
    ]
    sd = sampled["between_study_sd"]
    if prior.heterogeneity == "half_normal":
        terms.append(normal_log_prior(sd, sd=prior.scale))
    elif prior.heterogeneity == "log_normal":
        terms.append(
            normal_log_prior(sd.copy(data=np.log(sd.values)), math.log(prior.scale), prior.log_sd)
        )
    return log_prior_group(*terms)


def _predictions(
    arms: Arms,
    linear: np.ndarray,
    regression: Regression,
    prior: SinglePrior,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Replicates of the arms' results; or of their contrasts, if some studies gave only those."""
    linear = linear.reshape(-1, len(arms))
    count = replicate_count(len(arms), len(linear))
    under_posterior = arms.replicate(linear[rng.choice(len(linear), count, replace=False)], rng)

    coefficients = rng.normal(0, regression.prior_sd, (count, len(regression.prior_sd)))
    deviation_sd = prior.draw_sds(count, rng)[:, None] / math.sqrt(2)
    shifts = coefficients @ regression.matrix.T + deviation_sd * rng.standard_normal(
        (count, len(arms))
    )
    baselines = rng.normal(prior.baseline_mean, prior.baseline_sd, (count, len(arms.studies)))
    under_prior = arms.replicate(baselines[:, arms.study_of] + arms.centred(shifts), rng)

    outcomes = [arms.outcome, under_prior, under_posterior]
    if not arms.is_contrast.any():
        what = "each arm's mean" if arms.likelihood[0] == NORMAL else "events in each arm"
        return predictive_group(what, *outcomes)
    crude = [arms.crude(outcome) for outcome in outcomes]
    contrasts = [(values - values[..., arms.first_arm])[..., ~arms.is_first] for values in crude]
    return predictive_group("each trial's contrasts", *contrasts)
