"""What a model's prior and its posterior predict for the data, as every fit keeps it."""

import numpy as np
import xarray as xr

# The group of a fit that holds it.
PREDICTIVE = "predictive"
# A replicate of the data is one draw's. There are as many as keep to this many values, in limits.
_REPLICATED_VALUES = 10_000_000
_FEWEST_REPLICATES = 50
_MOST_REPLICATES = 1000
_QUANTILES = [0.025, 0.5, 0.975]


def replicate_count(values_a_replicate: int, draws: int) -> int:
    """How many replicates of the data to make, from a posterior with this many draws."""
    affordable = _REPLICATED_VALUES / values_a_replicate
    return min(draws, int(np.clip(affordable, _FEWEST_REPLICATES, _MOST_REPLICATES)))


def predictive_group(
    what: str, observed: np.ndarray, prior: np.ndarray, posterior: np.ndarray
) -> dict[str, xr.Dataset]:
    """The group that a fit keeps: the observations, and the quantiles of their replicates.

    Args:
        what: What the observations are, such as "events in each group". None is one person's.
        observed: As (observation,).
        prior, posterior: The replicates under each, as (replicate, observation).
    """
    dims = ("quantile", "observation")
    variables = {
        "observed": ("observation", np.asarray(observed, dtype=float)),
        "prior": (dims, np.quantile(prior, _QUANTILES, axis=0)),
        "posterior": (dims, np.quantile(posterior, _QUANTILES, axis=0)),
    }
    return {PREDICTIVE: xr.Dataset(variables, {"quantile": _QUANTILES, "what": [what]})}
