"""Mortality, its risk ratios, and the population, on the model's years and ages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import locate, mean_over_each_year, names_age, parse_band, parse_bands
from epidraws.core.distributions import Z95
from epidraws.core.draws import align_labels, as_draws
from epidraws.core.draws.matching import standard_dim
from epidraws.core.draws.uses import as_people
from epidraws.core.errors import InputError, quoted_list
from epidraws.data.table import Table
from epidraws.estimate.surface.evidence import spans


def on_grid(
    value: Any,
    name: str,
    group: Mapping[str, Any],
    ages: np.ndarray,
    years: np.ndarray,
    fitted: int,
) -> tuple[np.ndarray, list[Any], np.ndarray]:
    """Values as (year, age), the age bands, and each age's band.

    Past the first `fitted` years, the table's last year is held.
    """
    array = as_draws(value, name)
    array = array.rename({dim: standard_dim(dim) for dim in array.dims})
    for column, label in group.items():
        if (dim := str(standard_dim(column))) in array.dims:
            array = align_labels(array, dim, [label], name).squeeze(dim, drop=True)
    if extra := set(array.dims) - {"age", "year"}:
        raise InputError(
            f"{name} may vary by age, year and the fit's groups, not by {quoted_list(extra)}."
        )
    if "year" in array.dims and len(years) == 1:
        raise InputError(f"{name} varies by year, and the model does not. Choose one year.")
    array = array.expand_dims({dim: ["0+"] for dim in ("year", "age") if dim not in array.dims})
    bands, places = {}, {}
    for dim, points, needed in (("year", years, fitted), ("age", ages, len(ages))):
        bands[dim] = parse_bands(array[dim].values, f"{name}, {dim}")
        found = locate(bands[dim], points)
        if (found[:needed] < 0).any():
            raise InputError(f"{name} has no value for {dim} {points[found < 0][0]}.")
        places[dim] = np.where(found < 0, bands[dim].index(max(bands[dim])), found)
    values = array.transpose("year", "age").values[np.ix_(places["year"], places["age"])]
    if any(band.low % 1 for dim in bands for band in bands[dim]):
        if name == "people":
            raise InputError("people needs bands of whole years, both of age and of time.")
        # A band that ends inside a year counts for its share of that year.
        by_age = mean_over_each_year(array.transpose("year", "age").values, bands["age"], ages)
        means = mean_over_each_year(by_age.T, bands["year"], years).T
        values = np.where(np.isnan(means), by_age[places["year"]], means)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} has a value that is missing or negative.")
    return values, bands["age"], places["age"]


def by_single_age(
    counts: np.ndarray, bands: Sequence[Any], band_of: np.ndarray, mortality: np.ndarray
) -> np.ndarray:
    """Each band's people, spread over its ages as the life table's survivors are."""
    surviving = np.exp(mortality / 2 - np.cumsum(mortality, axis=1))
    people = np.empty_like(surviving)
    for place in np.unique(band_of):
        inside, band = band_of == place, bands[place]
        own, share = surviving[:, inside], inside.sum() / (band.high - band.low)
        if band.high == np.inf:
            # Those older than the model, if death rates go on rising by a tenth a year.
            later = mortality[:, -1:] * 1.1 ** np.arange(1, 81)
            beyond = surviving[:, -1:] * np.exp(
                (later - mortality[:, -1:]) / 2 - np.cumsum(later, axis=1)
            )
            share = 1 / (1 + beyond.sum(axis=1, keepdims=True) / own.sum(axis=1, keepdims=True))
        people[:, inside] = counts[:, inside] * share * own / own.sum(axis=1, keepdims=True)
    if not (people > 0).all():
        raise InputError("The population must be positive at every age of the model.")
    return people


@dataclass(frozen=True)
class RiskRatios:
    """Log-normal ratios to the first state's death rate.

    `ratio_of` is (year, state, age): 0 for the first state, and otherwise a row's number from 1.
    """

    labels: list[str]
    log_mean: np.ndarray
    log_sd: np.ndarray
    ratio_of: np.ndarray


def read_risk_ratios(
    table: Table, states: Sequence[str], ages: np.ndarray, years: np.ndarray
) -> RiskRatios:
    """A year that no period holds takes the nearest period's ratio."""
    factor, ratio = table.factor("state"), table.amounts("ratio")
    keys = [state.casefold() for state in states]
    names = np.array([str(level).casefold() for level in factor.levels])[factor.codes]
    table.require(np.isin(names, keys[1:]), "state", f"is not one of {quoted_list(states[1:])}")
    table.require(ratio > 0, "ratio", "is not positive")
    if "log_sd" in table:
        log_sd = table.amounts("log_sd")
    else:
        lower, upper = table.amounts("lower"), table.amounts("upper")
        table.require(
            (lower > 0) & (lower <= ratio) & (ratio <= upper), "ratio", "lies outside its interval"
        )
        log_sd = np.log(upper / lower) / (2 * Z95)
    parts, in_age, distance = (
        [names],
        np.ones((len(table), len(ages)), bool),
        np.zeros((len(table), len(years))),
    )
    if "age_group" in table:
        labels, in_age = spans(table, "age_group", ages, "ages")
        parts.append(np.array(labels))
    if "period" in table:
        labels, _ = spans(table, "period", years, "years")
        lows, highs = np.array([parse_band(label) for label in labels]).T
        distance = np.maximum(0, np.maximum(lows[:, None] - years, years + 1 - highs[:, None]))
        parts.append(np.array(labels))
    ratio_of = np.zeros((len(years), len(states), len(ages)), dtype=int)
    for state, key in enumerate(keys[1:], 1):
        applies = (names == key)[:, None] & in_age
        if not applies.any(axis=0).all():
            raise InputError(
                f"{table.name} has no risk ratio for {states[state]!r} at age "
                f"{ages[~applies.any(axis=0)][0]}."
            )
        gaps = np.where(applies[:, None], distance[:, :, None], np.inf)
        repeated = ((gaps == 0) & (np.cumsum(gaps == 0, axis=0) > 1)).any(axis=(1, 2))
        table.require(~repeated, "ratio", "covers ages and years that an earlier row covers")
        ratio_of[:, state] = 1 + gaps.argmin(axis=0)
    return RiskRatios(
        [", ".join(own) for own in zip(*parts, strict=True)], np.log(ratio), log_sd, ratio_of
    )


def standard_weights(standard: xr.DataArray, age_groups: Sequence[str], oldest: int) -> np.ndarray:
    array = as_people(as_draws(standard, "standard"), "standard")
    if array.ndim != 1 or not names_age(array.dims[0]) or not (array.values >= 0).all():
        raise InputError("standard must be numbers of people by age alone.")
    lows, highs = np.array(parse_bands(array[array.dims[0]].values, "standard")).T
    weights = []
    for group in parse_bands(age_groups, "age_groups"):
        inside = (lows >= group.low) & (lows < group.high)
        if (
            group.low not in lows
            or not min(group.high, oldest + 1) <= highs[inside].max() <= group.high
        ):
            raise InputError(
                f"The bands of the standard population do not fit the age group {group}."
            )
        weights.append(array.values[inside].sum())
    return np.array(weights) / sum(weights)
