"""The PyMC model of `Trend`. For each group, and each category k after the first:

    log(share[k] / share[first]) = level[k] + slope[k] * decades from the middle year
    counts ~ Multinomial(size, share)

`data` holds symbols for the arrays in `Trend._spec`, so one compiled model serves any table. PyMC
is imported inside each function, since a model that was compiled before is sampled without it.
"""

from epidraws.estimate import multinomial
from epidraws.inference.spec import Symbols, Tensor


def define(data: Symbols) -> None:
    """The model as users get it from `Trend.pymc`, with an observation for each survey."""
    import pytensor.tensor as pt

    log_odds = _log_odds(data)
    first_category = 0 * log_odds[:, :1]  # Its log odds against itself.
    shares = pt.special.softmax(pt.concatenate([first_category, log_odds], axis=1), axis=1)
    multinomial.observe("observed", shares, data["size"], data["counts"], ("survey", "category"))


def _log_odds(data: Symbols) -> Tensor:
    """Declare the priors, and give the log odds against the first category.

    They are (survey, later category).
    """
    import pymc as pm

    level = pm.Normal("level", 0, data["level_sd"], dims=("group", "later_category"))
    slope = pm.Normal("slope", 0, data["trend_sd"], dims=("group", "later_category"))
    group = data["group_of"]
    return level[group] + slope[group] * data["decades"][:, None]


def define_for_sampling(data: Symbols) -> None:
    """The same posterior, with the multinomial's constant left out. For each survey:

        log likelihood = sum(counts * log odds) - size * log(1 + sum(odds))

    The sums are over the later categories, and `counts` is (survey, later category).
    """
    import pymc as pm
    import pytensor.tensor as pt

    def log_density(counts: Tensor, log_odds: Tensor, size: Tensor) -> Tensor:
        return counts * log_odds - size * pt.log1p(pt.exp(log_odds).sum(axis=1))[:, None]

    # PyMC sums the density over the columns. The size is in the first alone, so it counts once.
    size = data["size"][:, None] * data["first"][None, :]
    pm.CustomDist("observed", _log_odds(data), size, logp=log_density, observed=data["counts"])
