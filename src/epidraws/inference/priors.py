"""Each estimator's priors, stated as they are found in a paper.

These classes only hold and check settings. Each estimator turns its own into PyMC terms.
"""

import math
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from epidraws.core.distributions import Z95
from epidraws.core.errors import InputError, warn
from epidraws.core.settings import Settings

PriorType = TypeVar("PriorType", bound=Settings)

# An interval is lopsided if its estimate is off centre by this share of its half-width.
_LOPSIDED = 0.25
_LARGEST_LOG = 700  # exp() of much more overflows.


class LogNormal(Settings):
    """The prior of a rate or a ratio, which may also be given as (estimate, lower, upper)."""

    log_mean: float
    log_variance: PositiveFloat

    @model_validator(mode="before")
    @classmethod
    def _from_interval(cls, given: object) -> object:
        """The estimate is the median, and the sd is what gives a 95% interval of that width."""
        if isinstance(given, int | float):
            raise ValueError("give the estimate with its 95% interval: (estimate, lower, upper)")
        if not isinstance(given, tuple | list):
            return given
        are_numbers = all(isinstance(number, int | float) for number in given)
        if len(given) != 3 or not are_numbers or not 0 < given[1] < given[0] < given[2]:
            raise ValueError(
                f"{given} is not (estimate, lower, upper) with 0 < lower < estimate < upper"
            )
        log_estimate, log_lower, log_upper = map(math.log, given)
        log_sd = (log_upper - log_lower) / (2 * Z95)
        off_centre = abs(log_estimate - (log_lower + log_upper) / 2)
        if off_centre > _LOPSIDED * (log_upper - log_lower) / 2:
            warn(
                f"The interval {tuple(given)} is lopsided on the log scale. The prior keeps its "
                f"estimate and its width: {describe_log_normal(log_estimate, log_sd)}."
            )
        return {"log_mean": log_estimate, "log_variance": log_sd**2}

    @property
    def sd(self) -> float:
        """Of the logarithm."""
        return math.sqrt(self.log_variance)


class Normal(Settings):
    """A normal prior, by its variance, as BUGS models are printed."""

    mean: float
    variance: PositiveFloat


def describe_log_normal(log_mean: float, log_sd: float) -> str:
    """Its median and 95% interval, on the natural scale."""
    median, lower, upper = (
        math.exp(min(log_mean + z * log_sd, _LARGEST_LOG)) for z in (0, -Z95, Z95)
    )
    return f"{median:.3g} (95%: {lower:.3g} to {upper:.3g})"


def as_prior_list(prior: object, kind: type[PriorType]) -> list[PriorType]:
    """The argument `prior` of an estimator that averages over several. None is the default one."""
    stated = list(prior) if isinstance(prior, list | tuple) else [prior or kind()]
    priors = [candidate for candidate in stated if isinstance(candidate, kind)]
    if len(priors) < len(stated):
        raise InputError(f"prior must be a priors.{kind.__name__}, or a list of them.")
    return priors


def _group_name(label: object) -> str:
    """A group of several columns may be written ("female", "40-44") or "female; 40-44"."""
    return "; ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _as_list(given: object) -> object:
    """One value stands for a list of one."""
    if hasattr(given, "tolist") and hasattr(given, "ndim") and given.ndim > 0:
        return given.tolist()
    return given if isinstance(given, list | tuple) else [given]


GroupName = Annotated[str, BeforeValidator(_group_name)]
_ONE_OR_MORE = BeforeValidator(_as_list)
_NOT_EMPTY = Field(min_length=1)


# The priors of `Incidence`.


class _Spreads(Settings):
    """What every prior of an `Incidence` says of its random effects and its smooth terms."""

    random_sd: PositiveFloat = 1
    smooth_sd: PositiveFloat = 3


class Vague(_Spreads):
    """The default prior of an `Incidence`, which leaves the rates to the data.

        the reference group's log rate, and each log rate ratio ~ Normal(0, sd)

    Args:
        sd: The sd of each of those logarithms.
        random_sd, smooth_sd: The scales of the half-normal priors of the quantities so named.

    Example:
        With `invented` from the example of `Fit`:

        >>> prior = ed.priors.Vague(sd=5)
        >>> ed.Incidence(invented, events="cases", time="years", prior=prior).describe()[-1]
        '  rate: 1 (95%: 5.55e-05 to 1.8e+04)'
    """

    kind: Literal["vague"] = "vague"
    sd: PositiveFloat = 10


class _RatePrior(_Spreads):
    """The arguments that the next three share."""

    ratios: dict[GroupName, LogNormal] = {}
    covariates: dict[str, LogNormal] = {}
    per: PositiveFloat = 1
    vague_sd: PositiveFloat = 10


class Informative(_RatePrior):
    """Published rates and rate ratios, as the prior of an `Incidence`.

    Give each as `(estimate, lower, upper)` with its 95% interval, or as
    `{"log_mean": m, "log_variance": v}`. Its prior is log-normal. What is not stated stays vague.

    Args:
        rate: The reference group's rate.
        ratios: Other groups' rates as ratios to it, by group.
        rates: Other groups' own rates, in place of ratios.
        covariates: Rate ratios, by the name that the model prints for each term.
        per: Rates are per this many units of follow-up, such as 1,000 person-years.
        vague_sd: The sd of the logarithm of each rate or ratio that is not stated.
        random_sd, smooth_sd: The scales of the half-normal priors of the quantities so named.

    Example:
        With `invented` from the example of `Fit`:

        >>> prior = ed.priors.Informative(rate=(30, 20, 45), per=1000, ratios={"male": (2, 1, 4)})
        >>> model = ed.Incidence(
        ...     invented, events="cases", time="years", by="sex", reference="female", prior=prior
        ... )
        >>> model.describe()[-2:]
        ['  rate female: 0.03 (95%: 0.02 to 0.045)', '  ratio male: 2 (95%: 1 to 4)']
    """

    kind: Literal["informative"] = "informative"
    rate: LogNormal | None = None
    rates: dict[GroupName, LogNormal] = {}


class PopulationRisk(_RatePrior):
    """The prior of an `Incidence` in people whose risk is known relative to a population's.

        the reference group's rate = population_rate * relative_risk

    Give each rate or ratio as `(estimate, lower, upper)` with its 95% interval, or as
    `{"log_mean": m, "log_variance": v}`.

    Args:
        population_rate: The rate in the general population of the reference group.
        relative_risk: The cohort's rate as a ratio to it.
        ratios: Other groups' rates as ratios to the reference group's, by group.
        covariates: Rate ratios, by the name that the model prints for each term.
        per: Rates are per this many units of follow-up, such as 1,000 person-years.
        vague_sd: The sd of the logarithm of each ratio that is not stated.
        random_sd, smooth_sd: The scales of the half-normal priors of the quantities so named.

    Example:
        With `invented` from the example of `Fit`:

        >>> prior = ed.priors.PopulationRisk(
        ...     population_rate=(12, 9, 16), per=1000, relative_risk=(3, 2, 4.5)
        ... )
        >>> ed.Incidence(invented, events="cases", time="years", prior=prior).describe()[-2:]
        ['  population rate: 0.012 (95%: 0.009 to 0.016)', '  relative risk: 3 (95%: 2 to 4.5)']
    """

    kind: Literal["population_risk"] = "population_risk"
    population_rate: LogNormal
    relative_risk: LogNormal


class SharedRate(_RatePrior):
    """The prior of an `Incidence` where a rate is published only for all the groups together.

        sum(weights[group] * rate[group]) = overall_rate

    Give each rate or ratio as `(estimate, lower, upper)` with its 95% interval, or as
    `{"log_mean": m, "log_variance": v}`.

    Args:
        overall_rate: The groups' weighted mean rate.
        weights: The groups' shares of follow-up ("time"), their shares of the rows in a table of
            people ("people"), or shares by group that sum to 1.
        ratios: Other groups' rates as ratios to the reference group's, by group.
        covariates: Rate ratios, by the name that the model prints for each term.
        per: Rates are per this many units of follow-up, such as 1,000 person-years.
        vague_sd: The sd of the logarithm of each ratio that is not stated.
        random_sd, smooth_sd: The scales of the half-normal priors of the quantities so named.

    Example:
        With `invented` from the example of `Fit`:

        >>> prior = ed.priors.SharedRate(overall_rate=(50, 25, 100), per=1000)
        >>> model = ed.Incidence(
        ...     invented, events="cases", time="years", by="sex", reference="female", prior=prior
        ... )
        >>> model.describe()[-1]
        '  weights of the groups: 0.52, 0.48'
    """

    kind: Literal["shared_rate"] = "shared_rate"
    overall_rate: LogNormal
    weights: Literal["time", "people"] | dict[GroupName, NonNegativeFloat] = "time"


class LogProduct(_Spreads):
    """A population rate with a relative risk, as Ding et al. (2018) print it, for an `Incidence`.

        the reference group's log rate = log_population_rate * risk_multiplier
        another group's log ratio = that log rate * ratio_multipliers[group]

    The meaning of a multiplier depends on the unit of time, so prefer `PopulationRisk` for new
    work. Give each of the first three arguments' normal priors as `{"mean": m, "variance": v}`.

    Args:
        log_population_rate: The log rate in the general population of the reference group.
        risk_multiplier: What that log rate is multiplied by in the cohort.
        ratio_multipliers: One for every group but the reference, by group.
        covariates: Rate ratios as `(estimate, lower, upper)`, by the name of each term.
        vague_sd: The sd of the log ratio of each covariate that is not stated.
        random_sd, smooth_sd: The scales of the half-normal priors of the quantities so named.

    Example:
        With `invented` from the example of `Fit`:

        >>> prior = ed.priors.LogProduct(
        ...     log_population_rate={"mean": -4.4, "variance": 0.01},
        ...     risk_multiplier={"mean": 0.75, "variance": 0.01},
        ...     ratio_multipliers={"male": {"mean": -0.2, "variance": 0.04}},
        ... )
        >>> model = ed.Incidence(
        ...     invented, events="cases", time="years", by="sex", reference="female", prior=prior
        ... )
        >>> model.describe()[-1]
        '  multiplier male: Normal(-0.2, sd 0.2)'
    """

    kind: Literal["log_product"] = "log_product"
    log_population_rate: Normal
    risk_multiplier: Normal
    ratio_multipliers: dict[GroupName, Normal]
    covariates: dict[str, LogNormal] = {}
    vague_sd: PositiveFloat = 10


RatePrior = Annotated[
    Vague | Informative | PopulationRisk | LogProduct | SharedRate, Field(discriminator="kind")
]
RATE_PRIORS = (Vague, Informative, PopulationRisk, LogProduct, SharedRate)


# The priors of the other estimators.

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
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame({"cases": [12, 30, 9], "n": [200, 410, 180]})
        >>> grid = ed.priors.Pooled(centre=[0.03, 0.06], centre_sd=1, heterogeneity="uniform")
        >>> ed.MetaAnalysis(invented, cases="cases", total="n", prior=grid).describe()[-2:]
        ['  centre 0.03 (spread 1), sd ~ U(0, 1)', '  centre 0.06 (spread 1), sd ~ U(0, 1)']
    """

    centre: Annotated[list[PositiveFloat | None], _ONE_OR_MORE, _NOT_EMPTY] = [None]
    centre_sd: Annotated[
        list[PositiveFloat | Literal["between"] | None], _ONE_OR_MORE, _NOT_EMPTY
    ] = [None]
    heterogeneity: Annotated[list[Heterogeneity], _ONE_OR_MORE, _NOT_EMPTY] = ["half_normal"]
    scale: Annotated[list[PositiveFloat | None], _ONE_OR_MORE, _NOT_EMPTY] = [None]
    covariate_sd: PositiveFloat = 5


class Effects(Settings):
    """The prior of a `Network`. Lists make a grid of every combination, which is averaged.

    Each sd is on the log scale of the ratios. For differences in means it is in their own units,
    and each default is multiplied by the largest difference or standard error in any trial.

    Args:
        heterogeneity: The between-study sd is "half_normal" with this `scale`, or "uniform" from 0
            to `scale`. By default it is half-normal, unless `between_study_variance` is given.
        scale: By default 1, or 5 for a uniform prior.
        between_study_variance: A log-normal prior of the square of that sd, as predictive
            distributions of heterogeneity are published: `(median, lower, upper)`, or
            `{"log_mean": m, "log_variance": v}`. It is one more prior of the grid.
        effect_sd: Each treatment's effect against any other is Normal(0, this sd); by default 10.
        baseline_sd: The same for each trial's baseline, which is the mean of its arms.
        covariate_sd: The same for the change in an effect over one sd of a covariate; by default 5.

    Example:
        With `trials` from the example of `Network`:

        >>> prior = ed.priors.Effects(scale=[0.5, 1], between_study_variance=(0.04, 0.002, 0.8))
        >>> columns = {"study": "trial", "treatment": "drug", "events": "deaths", "total": "n"}
        >>> ed.Network(trials, **columns, prior=prior).describe()[-3:]
        ['  sd ~ HalfNormal(0.5)', '  sd ~ HalfNormal(1)', '  sd ~ LogNormal(-1.61, 0.764)']
    """

    heterogeneity: Annotated[list[Literal["half_normal", "uniform"]], _ONE_OR_MORE] = []
    scale: Annotated[list[PositiveFloat], _ONE_OR_MORE] = []
    between_study_variance: LogNormal | None = None
    effect_sd: PositiveFloat | None = None
    baseline_sd: PositiveFloat | None = None
    covariate_sd: PositiveFloat | None = None


class OutsideSurvival(Settings):
    """The share who survive to `time`, among those who survive to `given`, from another source."""

    time: PositiveFloat
    estimate: tuple[float, float, float]
    given: NonNegativeFloat = 0
    group: GroupName | None = None
    endpoint: str | None = None

    @model_validator(mode="after")
    def _is_a_share_with_its_interval(self) -> Self:
        share, lower, upper = self.estimate
        if not 0 < lower < share < upper < 1:
            raise ValueError(
                "estimate is (share, lower, upper), with 0 < lower < share < upper < 1"
            )
        if self.given >= self.time:
            raise ValueError("given must be before time")
        return self


class Curves(Settings):
    """The prior of a `Survival`, with any outside evidence on long-term survival.

    Each parameter is normal, on the log scale if it must be positive. The defaults are weak, and
    do not depend on the unit of time.

    Args:
        survival: Outside evidence, as a list of dictionaries. Each has a `time`, and the `estimate`
            of survival to it as `(share, lower, upper)` with its 95% interval. With `given`, that
            is among those who survive to this earlier time. Each names its `group` and its
            `endpoint`, if there are several. For an excess hazard, it is of relative survival.
        typical_time: Each location is centred on a curve with about this mean. By default it is the
            data's follow-up for each event.
        location_sd: The sd of each group's location, which is a log time or a log rate.
        shape_sd: The sd of the logarithm of a shape, a sigma or a spline's slope, about 0.
        q_sd: The sd of the generalised gamma's Q, about 0, which is the log-normal.
        gompertz_sd: The sd of the change in a Gompertz's log hazard over the longest follow-up.
        covariate_sd: The sd of each coefficient, for a change of one sd in a numeric covariate.

    Example:
        With `patients` from the example of `Survival`:

        >>> prior = ed.priors.Curves(survival=[{"time": 15, "estimate": (0.1, 0.05, 0.2)}])
        >>> ed.Survival(patients, events="died", time="years", prior=prior).describe()[-1]
        '  survival to 15: 0.1 (95%: 0.05 to 0.2)'
    """

    survival: list[OutsideSurvival] = []
    typical_time: PositiveFloat | None = None
    location_sd: PositiveFloat = 5
    shape_sd: PositiveFloat = 1.5
    q_sd: PositiveFloat = 2
    gompertz_sd: PositiveFloat = 5
    covariate_sd: PositiveFloat = 2.5


class Smooth(Settings):
    """The prior of a `Surface`. Every sd is on the log scale.

    Args:
        rates: A typical yearly rate, by transition. By default 0.005 out of the first state, and
            0.1 out of later ones, which includes case fatality and remission.
        level_sd: Of a surface's overall level about that rate, and of the starting log odds.
        age_sd: Of their change over a decade of age.
        trend_sd: Of a surface's change over a decade of time, and of the youngest age's log odds.
        start_odds: The typical odds, in the first year, of a later state against the first.
        penalty, penalty_sd: The median and sd of the penalty on roughness, where it is estimated.
        area_level_sd, area_shape_sd: Where areas are pooled, the sds between them are estimated,
            and these are their prior medians: for an area's level, and for its change over a decade
            of age or of time. Each is within a factor of 7 of its median, with probability 0.95.

    Example:
        >>> import epidraws as ed
        >>> prior = ed.priors.Smooth(rates={"incidence": 0.01}, trend_sd=0.1)
        >>> prior.trend_sd, prior.age_sd
        (0.1, 0.7)
    """

    rates: dict[str, PositiveFloat] = {}
    level_sd: PositiveFloat = 1.5
    age_sd: PositiveFloat = 0.7
    trend_sd: PositiveFloat = 0.3
    start_odds: PositiveFloat = 0.03
    penalty: PositiveFloat = 25
    penalty_sd: PositiveFloat = 1.5
    area_level_sd: PositiveFloat = 0.2
    area_shape_sd: PositiveFloat = 0.1


class Drift(Settings):
    """The prior of a `Trend`, on each later category's log odds against the first.

        level ~ Normal(0, level_sd);  slope ~ Normal(0, trend_sd)

    Args:
        level_sd: The sd of the log odds in the middle year.
        trend_sd: The sd of their change in a decade.

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame({"year": [2005, 2015], "lean": [700, 640], "obese": [300, 360]})
        >>> prior = ed.priors.Drift(trend_sd=0.2)
        >>> ed.Trend(invented, categories=["lean", "obese"], prior=prior).describe()[-1]
        '  their ratio over a decade: 1 (95%: 0.676 to 1.48)'
    """

    level_sd: PositiveFloat = 3
    trend_sd: PositiveFloat = 1


class Rates(Settings):
    """The prior of a `MultiState`. Each rate is log-normal.

    Args:
        informative: Published rates as `(estimate, lower, upper)` with a 95% interval. Each goes by
            a rate's name, or by "clearance; treated" for one of its levels.
        typical: The median of every other rate. For visits, it is by default their crude rate of
            change of state, to one significant figure.
        sd: The sd of the logarithm of every other rate.
        covariates: Published hazard ratios, by the name that the model prints, as "onset; bmi".
        covariate_sd: The sd of every other log ratio, between two levels or for one sd of a number.

    Example:
        >>> import epidraws as ed
        >>> prior = ed.priors.Rates(informative={"clearance": (0.8, 0.4, 1.6)})
        >>> round(prior.informative["clearance"].sd, 2)
        0.35
    """

    informative: dict[GroupName, LogNormal] = {}
    typical: PositiveFloat = 0.1
    sd: PositiveFloat = 2
    covariates: dict[GroupName, LogNormal] = {}
    covariate_sd: PositiveFloat = 2.5
