"""The PyMC model of `Incidence`, and the log likelihood of the user's own rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from epidraws.estimate.incidence.prior_terms import log_rates
from epidraws.inference.density import Symbols

# Keeps the negative binomial's size below 1e8, where its log density loses precision.
LEAST_VARIANCE = 1e-8


def _log_rate_by_row(data: Symbols, construction: str, adjusted: bool) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    beta = pm.Normal("beta", data["prior_mean"], data["prior_sd"], dims="term")
    log_rate = log_rates(beta, data, construction, pt)
    pm.Deterministic("rate", pt.exp(log_rate), dims="group")
    predictor = log_rate[data["group_of"]]
    if adjusted:
        predictor += pt.dot(data["covariates"], beta[-data["covariates"].shape[1] :])
    return predictor


def define(
    data: Symbols, construction: str, likelihood: str, adjusted: bool, dims: str | None = None
) -> None:
    """For the user's rows, or for cells that sum the rows with one rate."""
    import pymc as pm

    expected = pm.math.exp(_log_rate_by_row(data, construction, adjusted)) * data["time"]
    if likelihood == "poisson":
        pm.Poisson("count", expected, observed=data["events"], dims=dims)
    else:
        size = 1 / (pm.HalfNormal("overdispersion", 1) ** 2 + LEAST_VARIANCE)
        pm.NegativeBinomial("count", mu=expected, alpha=size, observed=data["events"], dims=dims)


def define_split_rows(data: Symbols, construction: str, adjusted: bool) -> None:
    """For people whose follow-up is cut into a piece for each age band.

    A person's likelihood is the product of their pieces' Poisson terms. Its constant is that of
    the whole row, so it can be compared with a model that does not split them.
    """
    import pymc as pm
    import pytensor.tensor as pt

    log_rate = _log_rate_by_row(data, construction, adjusted)
    expected = pt.zeros_like(data["row_time"])[data["row_of"]].inc(pt.exp(log_rate) * data["time"])
    pm.CustomDist(
        "count",
        expected,
        log_rate[data["last_piece"]] + pt.log(data["row_time"]),
        dist=lambda expected, _, size: pm.Poisson.dist(expected, size=size),
        logp=lambda events, expected, log_at_exit: events * log_at_exit - expected,
        observed=data["events"],
        dims="row",
    )


def log_likelihood_by_row(
    data: Mapping[str, np.ndarray], draws: Mapping[str, np.ndarray]
) -> np.ndarray:
    """What the two models above give each of the user's rows, as (draw, row)."""
    log_rate = np.log(draws["rate"])[:, data["group_of"]]
    if "covariates" in data:
        log_rate += draws["beta"][:, -data["covariates"].shape[1] :] @ data["covariates"].T
    events, expected = data["events"], np.exp(log_rate) * data["time"]
    if "row_of" in data:
        by_row = np.array([np.bincount(data["row_of"], pieces) for pieces in expected])
        return events * (log_rate[:, data["last_piece"]] + np.log(data["row_time"])) - by_row
    if "overdispersion" not in draws:
        return special.xlogy(events, expected) - expected - special.gammaln(events + 1)
    from scipy import stats

    size = 1 / (draws["overdispersion"][:, None] ** 2 + LEAST_VARIANCE)
    return stats.nbinom.logpmf(events, size, size / (size + expected))
