"""Each study's crude figure, beside those of new studies like it under the prior and posterior."""

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.studies import Studies
from epidraws.inference.predictive import predictive_group

_REPLICATES = 500
# NumPy refuses a Poisson mean much above this.
_LARGEST_MEAN = 1e18

Draws = dict[str, np.ndarray]


def predicted_studies(
    studies: Studies, prior: SinglePrior, posterior: Draws, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The group "predictive" of a fit, from its `flat_draws`.

    Each replicate of a study has an effect of its own. With the study's fitted effect, it could
    hardly miss.
    """
    available = len(posterior["centre"])
    kept = evenly_spaced_positions(available, min(available, _REPLICATES))

    def replicated(draws: Draws) -> np.ndarray:
        sd = draws["between_study_sd"][:, studies.group_of]
        effect = rng.normal(studies.mean_effect(draws), sd)
        expected = studies.inverse_link(studies.apparent_effect(draws | {"effect": effect}))
        if studies.is_binomial:
            return np.asarray(rng.binomial(studies.size.astype(int), expected) / studies.size)
        cases = rng.poisson(np.minimum(expected * studies.size, _LARGEST_MEAN))
        return np.asarray(cases / studies.size)

    return predictive_group(
        f"each study's crude {studies.measure}",
        observed=studies.cases / studies.size,
        prior=replicated(_prior_draws(studies, prior, len(kept), rng)),
        posterior=replicated({name: draws[kept] for name, draws in posterior.items()}),
    )


def _prior_draws(
    studies: Studies, prior: SinglePrior, count: int, rng: np.random.Generator
) -> Draws:
    """Of the model's variables but the effects, as `model.py` states them."""
    shape = (count, len(studies.group_labels))
    sd = uniform = rng.uniform(0, prior.scale, shape)
    if prior.heterogeneity == "half_normal":
        sd = np.abs(rng.normal(0, prior.scale, shape))
    elif prior.heterogeneity != "uniform":
        cauchy_scale = uniform if prior.heterogeneity == "half_cauchy" else 1 / uniform
        sd = np.abs(rng.standard_cauchy(shape)) * cauchy_scale
    centre_sd = sd if prior.centre_is_tied else float(prior.centre_sd)
    draws = {
        "between_study_sd": sd,
        "centre": rng.normal(studies.link(prior.centre), centre_sd, shape),
        "coefficient": rng.normal(
            0, prior.covariate_sd / studies.term_units, (count, len(studies.terms))
        ),
    }
    if studies.accuracy:
        alpha, beta = studies.accuracy.shapes.T
        draws["accuracy"] = rng.beta(alpha, beta, (count, len(alpha)))
    return draws
