"""A fit under a weaker or a stronger prior, by reweighting the draws that it has.

The posterior under prior ** power is that of the draws with weights prior ** (power - 1). Only the
top-level priors are scaled, since the distribution of a random effect is part of the model. Each is
scaled where its parameter is unbounded, as on the log scale, so it keeps its family and its centre:
a normal prior's sd is divided by sqrt(power).

Kallioinen, Paananen, Bürkner and Vehtari (2024), Statistics and Computing 34:57.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from epidraws.inference.compat import pareto_smoothed

# The group of a fit that holds it, and the variable in that group.
LOG_PRIOR = "log_prior"
_TOP_LEVEL = "top_level"
# In an average, the coordinate that says which model each draw of each block came from.
_MODEL = "model"

# A uniform prior has no power. Its fit is made again, with its upper bound multiplied by these.
BOUND_MULTIPLES = {"uniform bounds halved": 0.5, "uniform bounds doubled": 2.0}

_LEAST_EFFECTIVE_DRAWS = 100
# Weights that leave this share of the draws effective are too alike for their tail to matter.
_NEARLY_EQUAL = 0.9


def normal_log_prior(draws: xr.DataArray, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0) -> np.ndarray:
    """A normal or half-normal log density without its constant, as (chain, draw, element)."""
    kernel = -(((draws.values - np.asarray(mean)) / np.asarray(sd)) ** 2) / 2
    return np.asarray(kernel.reshape(*kernel.shape[:2], -1))


def log_prior_group(*terms: np.ndarray, are_blocks: bool = False) -> dict[str, xr.Dataset]:
    """The group that a fit keeps, from terms as (chain, draw, element).

    With `are_blocks`, each term has an element for each subgroup, and the subgroups share nothing.
    """
    total = sum(term if are_blocks else term.sum(axis=2, keepdims=True) for term in terms)
    return {LOG_PRIOR: xr.Dataset({_TOP_LEVEL: (("chain", "draw", "block"), total)})}


def by_block(groups: Mapping[str, xr.Dataset]) -> np.ndarray:
    """A fit's log prior, as (draw, block)."""
    log_prior = groups[LOG_PRIOR][_TOP_LEVEL].values
    return log_prior.reshape(-1, log_prior.shape[2])


def mixed_log_prior_group(
    log_priors: np.ndarray, model_by_draw: np.ndarray, chain_shape: tuple[int, ...]
) -> dict[str, xr.Dataset]:
    """The group of an average, from (model, draw, block) and each draw's model in each block."""
    mixed = np.take_along_axis(log_priors, model_by_draw[None], axis=0)[0]
    group = log_prior_group(mixed.reshape(*chain_shape, -1), are_blocks=True)[LOG_PRIOR]
    models = group[_TOP_LEVEL].dims, model_by_draw.reshape(*chain_shape, -1)
    return {LOG_PRIOR: group.assign_coords({_MODEL: models})}


class Reweighting(NamedTuple):
    """Weights that sum to 1, with the shape of their tail and their effective sample size."""

    weights: np.ndarray
    pareto_k: float
    effective_draws: float

    @property
    def is_trusted(self) -> bool:
        """The limit of k is that of Vehtari and others (2024), J Mach Learn Res 25(72):1."""
        draw_count = len(self.weights)
        if self.effective_draws >= _NEARLY_EQUAL * draw_count:
            return True
        highest_k = min(0.7, 1 - 1 / np.log10(draw_count))
        return bool(self.pareto_k <= highest_k and self.effective_draws >= _LEAST_EFFECTIVE_DRAWS)


def reweight(groups: Mapping[str, xr.Dataset], power: float, positions: np.ndarray) -> Reweighting:
    """The weights of the fit's draws at these positions, with its prior raised to this power."""
    log_weights = (power - 1) * by_block(groups)[positions]
    if _MODEL in groups[LOG_PRIOR].coords:
        # Each model of an average is reweighted within itself, and so keeps its share.
        models = groups[LOG_PRIOR][_MODEL].values.reshape(-1, log_weights.shape[1])[positions]
        for block, model_of_draw in enumerate(models.T):
            for model in np.unique(model_of_draw):
                of_model = log_weights[model_of_draw == model, block]
                log_mean = special.logsumexp(of_model) - np.log(len(of_model))
                log_weights[model_of_draw == model, block] -= log_mean
    smoothed, pareto_k = pareto_smoothed(log_weights.sum(axis=1))
    weights = special.softmax(smoothed)
    return Reweighting(weights, pareto_k, float(1 / (weights @ weights)))
