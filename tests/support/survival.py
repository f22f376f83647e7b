"""Simulated patients, and each survival distribution from SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

import epidraws as ed
from epidraws.inputs import by, measured

COLUMNS = {"events": "event", "time": "years"}
QUIET = {"seed": 1, "progress": False}
LIFE_TABLE = measured(
    by(sex={"F": by(age={"0-69": 0.02, "70+": 0.3}), "M": by(age={"0-69": 0.04, "70+": 0.5})}),
    "rate",
)
BOTH = {"time": {"pfs": "years", "os": "later_years"}, "events": {"pfs": "event", "os": "died"}}


def patients(count=200, seed=1):
    """Weibull times by arm and age, censored at 3 to 6 years; and a second, later endpoint."""
    rng = np.random.default_rng(seed)
    arm, age = np.arange(count) % 2, rng.integers(50, 80, count)
    first = 3 * np.exp(0.4 * arm - 0.02 * (age - 65)) * rng.weibull(1.3, count)
    second, closure = first + rng.exponential(1, count), rng.uniform(3, 6, count)
    return pd.DataFrame(
        {
            "arm": np.array(["usual", "drug"])[arm],
            "age": age,
            "sex": rng.choice(["female", "male"], count),
            "years": np.minimum(first, closure),
            "event": first < closure,
            "later_years": np.minimum(second, closure),
            "died": second < closure,
        }
    )


def fitted(table, distributions="weibull", **arguments):
    return ed.Survival(table, **COLUMNS | arguments, distributions=distributions).fit(**QUIET)


def from_scipy(name, location, first=0.0, second=0.0):
    """The frozen distribution with these parameters, as they are sampled."""
    scale, shape = np.exp(location), np.exp(first)
    if name == "gengamma":
        return stats.gengamma(
            second**-2, second / shape, scale=scale * (second**2) ** (shape / second)
        )
    return {
        "exponential": lambda: stats.expon(scale=1 / scale),
        "weibull": lambda: stats.weibull_min(shape, scale=scale),
        "gompertz": lambda: stats.gompertz(scale / first, scale=1 / first),
        "lognormal": lambda: stats.lognorm(shape, scale=scale),
        "loglogistic": lambda: stats.fisk(shape, scale=scale),
        "gamma": lambda: stats.gamma(shape, scale=1 / scale),
    }[name]()
