"""The survival distributions: their names, their parameters and their means.

They are parameterised as in R's flexsurv (Jackson 2016, J Stat Softw 70:8). Each has a location,
on which groups and covariates act, and up to two shapes; a spline has more.
"""

import re
from dataclasses import dataclass

import numpy as np
from scipy import special

from epidraws.core.errors import unknown_name_error

EXPONENTIAL, WEIBULL, GOMPERTZ, LOGNORMAL, LOGLOGISTIC, GAMMA, GENGAMMA, SPLINE = range(8)


@dataclass(frozen=True)
class Distribution:
    """One family of curves.

    Attributes:
        name, title: What tables call it, and what sentences do.
        code: Its number in the kernel.
        location, shapes: Its parameters as they are sampled. One that must be positive is a "log_".
        formula: Its survival at time t.
    """

    name: str
    title: str
    code: int
    location: str
    shapes: tuple[str, ...]
    formula: str

    @property
    def acts_on_time(self) -> bool:
        """Whether a higher location means a longer life, and not a higher hazard."""
        return self.code in (WEIBULL, LOGNORMAL, LOGLOGISTIC, GENGAMMA)


DISTRIBUTIONS = {
    distribution.name: distribution
    for distribution in (
        Distribution("exponential", "exponential", EXPONENTIAL, "log_rate", (), "exp(-rate t)"),
        Distribution(
            "weibull", "Weibull", WEIBULL, "log_scale", ("log_shape",), "exp(-(t / scale)^shape)"
        ),
        Distribution(
            "gompertz",
            "Gompertz",
            GOMPERTZ,
            "log_rate",
            ("shape",),
            "exp(-rate (exp(shape t) - 1) / shape)",
        ),
        Distribution(
            "lognormal",
            "log-normal",
            LOGNORMAL,
            "meanlog",
            ("log_sdlog",),
            "Phi((meanlog - log t) / sdlog)",
        ),
        Distribution(
            "loglogistic",
            "log-logistic",
            LOGLOGISTIC,
            "log_scale",
            ("log_shape",),
            "1 / (1 + (t / scale)^shape)",
        ),
        Distribution(
            "gamma", "gamma", GAMMA, "log_rate", ("log_shape",), "1 - GammaCDF(t; shape, rate)"
        ),
        Distribution(
            "gengamma",
            "generalised gamma",
            GENGAMMA,
            "mu",
            ("log_sigma", "Q"),
            "1 - GenGammaCDF(t; mu, sigma, Q)",
        ),
        Distribution(
            "spline",
            "Royston-Parmar spline",
            SPLINE,
            "log_cumulative_hazard",
            ("log_slope",),
            "exp(-exp(a natural cubic spline in log t))",
        ),
    )
}
_OTHER_NAMES = {
    "exp": "exponential",
    "lnorm": "lognormal",
    "llogis": "loglogistic",
    "generalisedgamma": "gengamma",
    "generalizedgamma": "gengamma",
    "roystonparmar": "spline",
}


def distribution_named(name: object) -> Distribution:
    """By our name or flexsurv's, with any case, hyphens or spaces."""
    key = re.sub(r"[\s_-]", "", str(name).casefold())
    if (key := _OTHER_NAMES.get(key, key)) not in DISTRIBUTIONS:
        raise unknown_name_error("distribution", name, DISTRIBUTIONS)
    return DISTRIBUTIONS[key]


def closed_form_mean(code: int, location: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The mean survival time, which is infinite if the tail is too long. A spline has no formula.

    `location` is (curve,), and `shapes` is (curve, shape), as they are sampled.
    """
    if code == EXPONENTIAL:
        return np.asarray(np.exp(-location))
    first = np.exp(shapes[:, 0])
    with np.errstate(all="ignore"):  # Each formula is also worked out where it does not apply.
        if code == WEIBULL:
            log_mean = location + special.gammaln(1 + 1 / first)
        elif code == GOMPERTZ:  # With a falling hazard, some never have the event.
            shape = shapes[:, 0]
            ratio = np.exp(location) / shape
            scaled = np.where(ratio < 500, np.exp(ratio) * special.exp1(ratio), 1 / (ratio + 1))
            log_mean = np.where(shape > 0, np.log(scaled / shape), np.inf)
        elif code == LOGNORMAL:
            log_mean = location + first**2 / 2
        elif code == LOGLOGISTIC:
            log_mean = np.where(first > 1, location - np.log(np.sinc(1 / first)), np.inf)
        elif code == GAMMA:
            log_mean = shapes[:, 0] - location
        else:
            log_mean = location + _log_mean_of_standard_gengamma(first, shapes[:, 1])
        return np.asarray(np.exp(log_mean))


def _log_mean_of_standard_gengamma(sigma: np.ndarray, q: np.ndarray) -> np.ndarray:
    power, shape = sigma / q, q**-2
    exact = special.gammaln(shape + power) - special.gammaln(shape) - power * np.log(shape)
    near_lognormal = sigma**2 / 2 - q * (sigma / 2 + sigma**3 / 6)
    return np.asarray(
        np.select([np.abs(q) < 1e-4, sigma * q > -1], [near_lognormal, exact], np.inf)
    )
