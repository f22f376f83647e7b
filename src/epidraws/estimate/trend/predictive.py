"""The shares that a trend predicts, and replicates of the surveys that measured them."""

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.draws import evenly_spaced_positions
from epidraws.estimate.trend.surveys import Surveys
from epidraws.inference.predictive import predictive_group, replicate_count
from epidraws.inference.priors import Drift


def shares_at(level: np.ndarray, slope: np.ndarray, decades: np.ndarray) -> np.ndarray:
    """As (..., category), from the lines as (..., later category) and decades from the middle."""
    log_odds = level + slope * decades[..., None]
    # The first category's log odds against itself are 0.
    return np.asarray(special.softmax(np.insert(log_odds, 0, 0, axis=-1), axis=-1))


def replicate_surveys(surveys: Surveys, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of each survey for each draw of its shares, with the nearest whole number of people."""
    people = np.maximum(surveys.size.round(), 1).astype(int)
    return np.asarray(rng.multinomial(people, shares) / people[:, None])


def predicted_shares(
    surveys: Surveys,
    middle_year: float,
    prior: Drift,
    posterior: xr.Dataset,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The group "predictive" of a fit."""
    level, slope = (np.concatenate(posterior[name].values) for name in ("level", "slope"))
    kept = evenly_spaced_positions(len(level), replicate_count(surveys.share.size, len(level)))
    level, slope = level[kept], slope[kept]

    def replicated(level: np.ndarray, slope: np.ndarray) -> np.ndarray:
        decades = (surveys.year - middle_year) / 10
        shares = shares_at(level[:, surveys.group_of], slope[:, surveys.group_of], decades)
        return replicate_surveys(surveys, shares, rng).reshape(len(kept), -1)

    from_prior = (rng.normal(0, sd, level.shape) for sd in (prior.level_sd, prior.trend_sd))
    observed = surveys.share.ravel()
    return predictive_group(
        "each survey's shares", observed, replicated(*from_prior), replicated(level, slope)
    )
