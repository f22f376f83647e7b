"""Draws from a column of estimates with their 95% intervals or standard errors."""

import hashlib
import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from epidraws.core.distributions.families import Beta, Gamma, LogNormal, Normal
from epidraws.core.distributions.scalar import ScalarDistribution, ScipyDistribution
from epidraws.core.draws.streams import stream_mark
from epidraws.core.errors import EpidrawsWarning, InputError, warn
from epidraws.core.origins import Origin
from epidraws.data.layout import EstimateColumns, describe_rows
from epidraws.data.limits import MAX_CELLS
from epidraws.data.table import Table

FAMILIES: dict[str, type[ScalarDistribution]] = {
    "gamma": Gamma,
    "beta": Beta,
    "lognormal": LogNormal,
    "normal": Normal,
}
# Each row's distribution is fitted to its interval by a search.
MAX_ROWS_DRAWN = 20_000


class DrawingPlan(NamedTuple):
    """The arguments of `table_array` that say how its rows are drawn."""

    distribution: str
    correlation: float
    seed: int
    draws: int


def draw_rows(
    table: Table, columns: EstimateColumns, order: np.ndarray, plan: DrawingPlan
) -> tuple[np.ndarray, dict[str, str]]:
    """Each row's draws, as (draw, row), and the attributes that say where they came from.

    The rows are joined by a Gaussian copula. They take their random numbers in `order`, so that
    sorting the file changes nothing.
    """
    if len(table) > MAX_ROWS_DRAWN or len(table) * plan.draws > MAX_CELLS:
        raise InputError(
            f"{table.name}: {plan.draws:,} draws of {len(table):,} rows are too many. The limits "
            f"are {MAX_ROWS_DRAWN:,} rows, and {MAX_CELLS:,} values."
        )
    named = {"mean": columns.value, "lower": columns.lower, "upper": columns.upper}
    if not columns.lower:
        named = {"mean": columns.value, "se": columns.se}
    stated = {key: table.numbers(name) / (columns.per or 1) for key, name in named.items()}

    # Other numbers have another stream, so that two inputs with one seed are independent.
    numbers = np.array(list(stated.values()))[:, order].astype(np.float32)
    digest = hashlib.sha256(numbers.tobytes()).digest()
    rng = np.random.default_rng([plan.seed, *digest])
    shared = rng.standard_normal((plan.draws, 1))
    separate = rng.standard_normal((plan.draws, len(table)))
    scores = np.sqrt(plan.correlation) * shared + np.sqrt(1 - plan.correlation) * separate

    drawn = np.tile(stated["mean"], (plan.draws, 1))
    fitted = _fit_rows(table, stated, plan.distribution)
    for row, score in zip(order, scores.T, strict=True):
        if fitted[row] is not None:
            drawn[:, row] = fitted[row].ppf(special.ndtr(score))
    origin = Origin(sample="distributions", seed=plan.seed, size=plan.draws)
    stream = stream_mark(f"{plan.seed} ".encode() + digest, "the column", columns.value)
    return drawn, origin.as_mark() | stream


def _fit_rows(table: Table, stated: dict[str, np.ndarray], family: str) -> list[ScipyDistribution]:
    """Each row's distribution, or None where the file gives it no uncertainty."""
    fitted: list[ScipyDistribution] = []
    is_poor_fit = np.zeros(len(table), dtype=bool)
    is_zero = (stated["mean"] == 0) & (family != "normal")
    if is_zero.any():
        warn(
            f"{table.name}, {describe_rows(table.rows[is_zero])}: the estimate is 0, and so is "
            "every draw with that mean. To have its uncertainty, fit the counts with Incidence."
        )
    for row in range(len(table)):
        arguments = {key: float(values[row]) for key, values in stated.items()}
        has_no_width = arguments.get("lower") == arguments["mean"] == arguments.get("upper")
        if is_zero[row] or has_no_width or arguments.get("se") == 0:
            fitted.append(None)
            continue
        with warnings.catch_warnings(record=True) as misses:  # They are reported together below.
            warnings.simplefilter("always", EpidrawsWarning)
            try:
                fitted.append(FAMILIES[family](**arguments).frozen())
            except InputError as error:
                raise InputError(f"{table.name}, row {table.rows[row]}: {error}") from None
        is_poor_fit[row] = any(miss.category is EpidrawsWarning for miss in misses)
    if is_poor_fit.any():
        warn(
            f"{table.name}, {describe_rows(table.rows[is_poor_fit])}: a {family} distribution with "
            "that mean cannot have those limits, and has the nearest. Another may fit better."
        )
    return fitted
