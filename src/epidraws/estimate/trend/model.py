"""The PyMC model of `Trend`."""

from typing import Any

from epidraws.estimate import multinomial
from epidraws.inference.density import Symbols


def _log_odds(data: Symbols) -> Any:
    """Of each later category against the first, as (survey, later category)."""
    import pymc as pm

    dims = ("group", "later_category")
    level = pm.Normal("level", 0, data["level_sd"], dims=dims)
    slope = pm.Normal("slope", 0, data["trend_sd"], dims=dims)
    return level[data["group_of"]] + slope[data["group_of"]] * data["decades"][:, None]


def define_by_survey(data: Symbols) -> None:
    import pytensor.tensor as pt

    log_odds = _log_odds(data)
    shares = pt.special.softmax(pt.concatenate([0 * log_odds[:, :1], log_odds], axis=1), axis=1)
    multinomial.observe("observed", shares, data["size"], data["counts"], ("survey", "category"))


def define(data: Symbols) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    pm.CustomDist(
        "observed",
        _log_odds(data),
        data["size"][:, None] * data["first"][None, :],
        # The multinomial without its constant, since effective counts need not be whole.
        logp=lambda counts, odds, size: (
            counts * odds - size * pt.log1p(pt.exp(odds).sum(axis=1))[:, None]
        ),
        observed=data["counts"],
    )
