"""The families of distribution for one number: beta, gamma, log-normal, normal and uniform."""

import math
from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

from epidraws.core.distributions.scalar import (
    Z95,
    ScalarDistribution,
    ScipyDistribution,
    scipy_distribution,
)


class Beta(ScalarDistribution):
    """A beta distribution, for a probability or a utility. `sample` draws it.

    Give `alpha` and `beta`; or `mean` and `se`; or `mean`, `lower` and `upper`. By the method of
    moments, alpha = mean * n and beta = (1 - mean) * n, where n = mean * (1 - mean) / se^2 - 1.

    Args:
        mean: The mean, between 0 and 1. It is kept exactly.
        se: The standard error of the estimate, which is the distribution's standard deviation.
        lower, upper: The 95% interval. The spread is the one whose limits lie nearest to these,
            and a poor match gets a warning.
        alpha, beta: The two shapes, such as the numbers of people with and without an event.

    Example:
        >>> from epidraws.inputs import Beta
        >>> [round(shape) for shape in Beta(mean=0.2, se=0.04).frozen().args]
        [20, 79]
    """

    kind: Literal["beta"] = "beta"
    alpha: PositiveFloat | None = None
    beta: PositiveFloat | None = None
    parameter_sets = (("alpha", "beta"),)
    support = (0, 1)

    def _from_parameters(self) -> ScipyDistribution:
        stated = self._stated
        return scipy_distribution("beta", stated["alpha"], stated["beta"])

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        sample_size = mean * (1 - mean) / se**2 - 1
        return scipy_distribution("beta", mean * sample_size, (1 - mean) * sample_size)


class Gamma(ScalarDistribution):
    """A gamma distribution, for a cost or a rate. `sample` draws it.

    Give `shape` with `rate` or `scale`; or `mean` and `se`; or `mean`, `lower` and `upper`. By the
    method of moments, shape = (mean / se)^2 and scale = se^2 / mean.

    Args:
        mean: The mean, which is positive. It is kept exactly.
        se: The standard error of the estimate, which is the distribution's standard deviation.
        lower, upper: The 95% interval. The spread is the one whose limits lie nearest to these,
            and a poor match gets a warning.
        shape: The shape, such as a number of events.
        rate: The rate, such as the person-years in which they happened. The mean is shape / rate.
        scale: 1 / rate.

    Example:
        >>> from epidraws.inputs import Gamma
        >>> [round(limit) for limit in Gamma(mean=4000, se=300).frozen().interval(0.95)]
        [3434, 4609]
    """

    kind: Literal["gamma"] = "gamma"
    shape: PositiveFloat | None = None
    rate: PositiveFloat | None = None
    scale: PositiveFloat | None = None
    parameter_sets = (("shape", "rate"), ("shape", "scale"))
    support = (0, math.inf)

    def _from_parameters(self) -> ScipyDistribution:
        stated = self._stated
        scale = self.scale or 1 / stated["rate"]
        return scipy_distribution("gamma", stated["shape"], scale=scale)

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        return scipy_distribution("gamma", (mean / se) ** 2, scale=se**2 / mean)


class LogNormal(ScalarDistribution):
    """A log-normal distribution, for a hazard ratio or any other ratio. `sample` draws it.

    A published hazard ratio is the `median`: give it with `lower` and `upper`, and then
    log_sd = log(upper / lower) / (2 * 1.96). Or give `log_sd` with `median` or `log_mean`; or
    `mean` and `se`; or `mean`, `lower` and `upper`.

    Args:
        mean: The mean of the ratio itself, which is above its median. It is kept exactly.
        se: The standard deviation of the ratio itself, and not of its logarithm.
        lower, upper: The 95% interval. With `mean`, the spread is the one whose limits lie nearest
            to these, and a poor match gets a warning.
        median: The median, which is exp(log_mean).
        log_mean, log_sd: The mean and the standard deviation of the ratio's natural logarithm.

    Example:
        >>> from epidraws.inputs import LogNormal
        >>> hazard_ratio = LogNormal(median=0.7, lower=0.5, upper=0.98).frozen()
        >>> hazard_ratio.ppf([0.025, 0.5, 0.975]).round(2).tolist()
        [0.5, 0.7, 0.98]
    """

    kind: Literal["lognormal"] = "lognormal"
    median: PositiveFloat | None = None
    log_mean: float | None = None
    log_sd: PositiveFloat | None = None
    parameter_sets = (("median", "lower", "upper"), ("median", "log_sd"), ("log_mean", "log_sd"))
    # From the smallest positive number, since a lower limit of 0 has no logarithm.
    support = (math.ulp(0), math.inf)

    def _from_parameters(self) -> ScipyDistribution:
        stated = self._stated
        log_sd = self.log_sd or math.log(stated["upper"] / stated["lower"]) / (2 * Z95)
        median = self.median or math.exp(stated["log_mean"])
        return scipy_distribution("lognorm", log_sd, scale=median)

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        log_variance = math.log1p((se / mean) ** 2)
        median = mean * math.exp(-log_variance / 2)
        return scipy_distribution("lognorm", math.sqrt(log_variance), scale=median)


class Normal(ScalarDistribution):
    """A normal distribution, for a difference or a coefficient. `sample` draws it.

    Give `mean` with `se`, or with `lower` and `upper`.

    Args:
        mean: The mean.
        se: The standard error of the estimate, which is the distribution's standard deviation.
        lower, upper: The 95% interval, which gives se = (upper - lower) / (2 * 1.96). Limits that
            are far from symmetric about the mean get a warning.

    Example:
        >>> from epidraws.inputs import Normal
        >>> print(Normal(mean=-5, lower=-8.92, upper=-1.08).frozen().std().round(2))
        2.0
    """

    kind: Literal["normal"] = "normal"

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        return scipy_distribution("norm", mean, se)


class Uniform(ScalarDistribution):
    """A uniform distribution, for a number of which only the range is known. `sample` draws it.

    Give `minimum` and `maximum`; or `mean` and `se`; or `mean`, `lower` and `upper`. By the method
    of moments, the range reaches sqrt(3) * se to either side of the mean.

    Args:
        mean: The middle of the range.
        se: The distribution's standard deviation.
        lower, upper: The 95% interval, which lies just inside the range. Limits that are far from
            symmetric about the mean get a warning.
        minimum, maximum: The ends of the range.

    Example:
        >>> from epidraws.inputs import Uniform
        >>> Uniform(minimum=100, maximum=300).frozen().ppf([0.025, 0.975]).round().tolist()
        [105.0, 295.0]
    """

    kind: Literal["uniform"] = "uniform"
    minimum: float | None = None
    maximum: float | None = None
    parameter_sets = (("minimum", "maximum"),)

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise ValueError("minimum must be below maximum")
        return self

    # SciPy takes the lower end and the width.

    def _from_parameters(self) -> ScipyDistribution:
        stated = self._stated
        width = stated["maximum"] - stated["minimum"]
        return scipy_distribution("uniform", stated["minimum"], width)

    def _from_moments(self, mean: float, se: float) -> ScipyDistribution:
        return scipy_distribution("uniform", mean - math.sqrt(3) * se, math.sqrt(12) * se)
