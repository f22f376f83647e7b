"""A curve's parameters as variables of the posterior, and as the table that a paper prints."""

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.summaries import INTERVAL_QUANTILES
from epidraws.estimate.survival.spec import Curve
from epidraws.estimate.survival.splines import as_gammas

_BY_DRAW = ("chain", "draw")


def _prefix(curve: Curve) -> str:
    return "_".join(filter(None, [curve.endpoint, curve.distribution]))


def _shape_names(curve: Curve) -> list[str]:
    if curve.knots:
        return [f"log_slope_{number + 1}" for number in range(curve.shape_count)]
    return list(curve.family.shapes)


def as_variables(curve: Curve, parameters: np.ndarray) -> dict[str, xr.Variable]:
    """From (chain, draw, parameter) to variables such as "weibull_log_scale"."""
    location, coefficient, shapes = curve.split(parameters)
    variables = {curve.family.location: xr.Variable((*_BY_DRAW, "group"), location)}
    if curve.terms:
        variables["coefficient"] = xr.Variable((*_BY_DRAW, "covariate"), coefficient)
    for position, name in enumerate(_shape_names(curve)):
        by_set = xr.Variable((*_BY_DRAW, "group"), shapes[..., position])
        variables[name] = by_set if curve.sets > 1 else by_set.isel(group=0)
    return {f"{_prefix(curve)}_{name}": variable for name, variable in variables.items()}


def from_variables(curve: Curve, posterior: xr.Dataset) -> np.ndarray:
    """Back to (draw, parameter), with the chains end to end."""
    draw_count = posterior.sizes["chain"] * posterior.sizes["draw"]

    def flat(name: str) -> np.ndarray:
        return np.asarray(posterior[f"{_prefix(curve)}_{name}"].values.reshape(draw_count, -1))

    parts = [flat(curve.family.location), *([flat("coefficient")] if curve.terms else [])]
    if curve.shape_count:
        parts.append(
            np.dstack([flat(name) for name in _shape_names(curve)]).reshape(draw_count, -1)
        )
    return np.hstack(parts)


def parameter_table(
    curve: Curve, parameters: np.ndarray, groups: list[str], terms: list[str]
) -> pd.DataFrame:
    """As flexsurv prints them: the first group's own, and each other's difference in location."""
    location, coefficient, shapes = curve.split(parameters)
    rows: list[tuple[str, str, np.ndarray]] = []
    for position in range(curve.sets):
        if curve.knots:
            gammas = as_gammas(location[:, position], np.exp(shapes[:, position]), curve.knots)
            named = {f"gamma{number}": draws for number, draws in enumerate(gammas.T)}
        else:
            names = (curve.family.location, *curve.family.shapes)
            named = dict(zip(names, [location[:, position], *shapes[:, position].T], strict=True))
        for name, draws in named.items():
            natural = name.removeprefix("log_")
            is_of_group = curve.sets > 1 or name in (curve.family.location, "gamma0")
            rows.append(
                (
                    natural,
                    groups[position] * is_of_group,
                    draws if natural == name else np.exp(draws),
                )
            )
    effect = "log_time_ratio" if curve.family.acts_on_time else "log_hazard_ratio"
    effect = "log_rate_ratio" if curve.distribution == "gamma" else effect
    for position in range(1, curve.groups if curve.sets == 1 else 0):
        rows.append((effect, groups[position], location[:, position] - location[:, 0]))
    rows += [(effect, term, draws) for term, draws in zip(terms, coefficient.T, strict=True)]
    return pd.DataFrame(
        [
            (
                curve.endpoint,
                curve.distribution,
                name,
                label,
                np.median(draws),
                draws.std(ddof=1),
                *np.quantile(draws, INTERVAL_QUANTILES),
            )
            for name, label, draws in rows
        ],
        columns=["endpoint", "distribution", "parameter", "for", "median", "sd", "lower", "upper"],
    )
