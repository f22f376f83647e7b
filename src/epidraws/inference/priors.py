"""Priors for `Incidence`, stated as they are found in a paper.

Wherever a rate or a ratio is asked for, give `(estimate, lower, upper)` with its 95% interval, or
`{"log_mean": m, "log_variance": v}` for a normal distribution of its logarithm.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from epidraws.core.distributions import Z95
from epidraws.core.errors import warn
from epidraws.core.settings import Settings

_LOPSIDED = 0.25


class LogNormal(Settings):
    log_mean: float
    log_variance: PositiveFloat

    @model_validator(mode="before")
    @classmethod
    def _from_interval(cls, given: Any) -> Any:
        if isinstance(given, int | float):
            raise ValueError("give the estimate with its 95% interval: (estimate, lower, upper)")
        if not isinstance(given, tuple | list):
            return given
        numeric = all(isinstance(number, int | float) for number in given)
        if len(given) != 3 or not numeric or not 0 < given[1] < given[0] < given[2]:
            raise ValueError(
                f"{given} is not (estimate, lower, upper) with 0 < lower < estimate < upper"
            )
        centre, lower, upper = map(math.log, given)
        prior = {"log_mean": centre, "log_variance": ((upper - lower) / (2 * Z95)) ** 2}
        if abs(centre - (lower + upper) / 2) > _LOPSIDED * (upper - lower) / 2:
            warn(
                f"The interval {tuple(given)} is lopsided on the log scale. The prior keeps its "
                "estimate and its width: "
                f"{describe_log_normal(centre, (upper - lower) / (2 * Z95))}."
            )
        return prior

    @property
    def sd(self) -> float:
        return math.sqrt(self.log_variance)


def describe_log_normal(mean: float, sd: float) -> str:
    centre, lower, upper = (math.exp(min(mean + z * sd, 700)) for z in (0, -Z95, Z95))
    return f"{centre:.3g} (95%: {lower:.3g} to {upper:.3g})"


def _group_name(label: Any) -> str:
    return "; ".join(map(str, label)) if isinstance(label, tuple) else str(label)


GroupName = Annotated[str, BeforeValidator(_group_name)]


class _RatePrior(Settings):
    ratios: dict[GroupName, LogNormal] = {}
    covariates: dict[str, LogNormal] = {}
    per: PositiveFloat = 1
    vague_sd: PositiveFloat = 10


class Vague(Settings):
    """Normal(0, sd) for the reference group's log rate and for every log ratio."""

    kind: Literal["vague"] = "vague"
    sd: PositiveFloat = 10


class Informative(_RatePrior):
    """Published rates and ratios. Whatever is not stated stays vague.

    Args:
        rate: The reference group's rate.
        ratios: Other groups' rates as ratios to it.
        rates: Other groups' own rates, in place of ratios.
        covariates: Rate ratios, by the name that the model prints for each term.
        per: Rates are per this many units of follow-up, such as 1,000 person-years.

    Example:
        Informative(rate=(5.7, 4.7, 6.9), per=1000, ratios={"15-19": (0.09, 0.06, 0.13)})
    """

    kind: Literal["informative"] = "informative"
    rate: LogNormal | None = None
    rates: dict[GroupName, LogNormal] = {}


class PopulationRisk(_RatePrior):
    """The reference group's rate is a population's rate times a relative risk."""

    kind: Literal["population_risk"] = "population_risk"
    population_rate: LogNormal
    relative_risk: LogNormal


class Normal(Settings):
    mean: float
    variance: PositiveFloat


class LogProduct(Settings):
    """A population rate with a relative risk, as Ding et al. (2018) print it.

    The reference group's log rate is `log_population_rate` times `risk_multiplier`, and each
    group's log ratio is that times its entry in `ratio_multipliers`. The meaning of a multiplier
    depends on the unit of time; prefer `PopulationRisk` for new work.
    """

    kind: Literal["log_product"] = "log_product"
    log_population_rate: Normal
    risk_multiplier: Normal
    ratio_multipliers: dict[GroupName, Normal]
    covariates: dict[str, LogNormal] = {}
    vague_sd: PositiveFloat = 10


class SharedRate(_RatePrior):
    """An overall rate, shared out so that the groups' weighted mean rate equals it.

    `weights` are the groups' shares of follow-up ("time"), of rows ("people"), or given.
    """

    kind: Literal["shared_rate"] = "shared_rate"
    overall_rate: LogNormal
    weights: Literal["time", "people"] | dict[GroupName, NonNegativeFloat] = "time"


RatePrior = Annotated[
    Vague | Informative | PopulationRisk | LogProduct | SharedRate, Field(discriminator="kind")
]
RATE_PRIORS = (Vague, Informative, PopulationRisk, LogProduct, SharedRate)


def _as_list(given: Any) -> Any:
    return (
        given.tolist()
        if hasattr(given, "tolist") and given.ndim
        else given
        if isinstance(given, list | tuple)
        else [given]
    )


Heterogeneity = Literal["half_normal", "uniform", "half_cauchy", "half_cauchy_inverse"]


class Pooled(Settings):
    """The prior of a `MetaAnalysis`. Lists make a grid of every combination, which is averaged.

    Args:
        centre: The prior median of the pooled prevalence, or rate. By default 0.5, or 1.
        centre_sd: Its sd on the logit or log scale; by default 5, or 10. "between" makes it the
            between-study sd itself, as Ding et al. (2017) print it.
        heterogeneity: The between-study sd is "half_normal" with this `scale`; "uniform" from 0 to
            `scale`; "half_cauchy" with scale B, where B is uniform from 0 to `scale`; or
            "half_cauchy_inverse", with scale 1 / B.
        scale: By default 1, or 0.5 for a half-Cauchy.
        covariate_sd: The sd of each coefficient, for a change of one sd in a numeric covariate.

    Example:
        Pooled(centre=[0.03, 0.06, 0.12], centre_sd=1, heterogeneity="uniform", scale=[1, 2])
    """

    centre: Annotated[
        list[PositiveFloat | None], BeforeValidator(_as_list), Field(min_length=1)
    ] = [None]
    centre_sd: Annotated[
        list[PositiveFloat | Literal["between"] | None],
        BeforeValidator(_as_list),
        Field(min_length=1),
    ] = [None]
    heterogeneity: Annotated[
        list[Heterogeneity], BeforeValidator(_as_list), Field(min_length=1)
    ] = ["half_normal"]
    scale: Annotated[list[PositiveFloat | None], BeforeValidator(_as_list), Field(min_length=1)] = [
        None
    ]
    covariate_sd: PositiveFloat = 5


class Smooth(Settings):
    """The prior of a `Surface`. Every sd is on the log scale.

    Args:
        rates: A typical yearly rate, by transition. By default 0.005 out of the first state, and
            0.1 out of later ones.
        level_sd: Of a surface's overall level about that rate, and of the starting log odds.
        age_sd: Of their change over a decade of age.
        trend_sd: Of a surface's change over a decade of time, and of the youngest age's log odds.
        start_odds: The typical odds, in the first year, of a later state against the first.
        penalty, penalty_sd: The median and sd of an estimated penalty.
    """

    rates: dict[str, PositiveFloat] = {}
    level_sd: PositiveFloat = 1.5
    age_sd: PositiveFloat = 0.7
    trend_sd: PositiveFloat = 0.3
    start_odds: PositiveFloat = 0.03
    penalty: PositiveFloat = 25
    penalty_sd: PositiveFloat = 1.5


class Drift(Settings):
    """The prior of a `Trend`: the sds of a category's log odds, and of their change in a decade."""

    level_sd: PositiveFloat = 3
    trend_sd: PositiveFloat = 1


class Rates(Settings):
    """The prior of a `MultiState`. Each rate is log-normal.

    Args:
        informative: By a rate's name, or as "clearance; treated" for one of its levels.
        typical, sd: The median and the log sd of every other rate.
    """

    informative: dict[GroupName, LogNormal] = {}
    typical: PositiveFloat = 0.1
    sd: PositiveFloat = 2
