"""Given rates and the population by single year and age, and a standard population."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, find_bands, is_age_name, mean_over_each_year, parse_bands
from epidraws.core.draws import Input, align_labels, as_draws
from epidraws.core.draws.dimensions import standard_dim
from epidraws.core.draws.point_of_use import as_people
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import Label
from epidraws.estimate.surface.design import Design

# Past the model's oldest age, death rates are taken to rise by a tenth a year, for this long.
_MORTALITY_GROWTH = 1.1
_YEARS_PAST_OLDEST = 80


class _Gridded(NamedTuple):
    """An input as (year, age), with its age bands and the position of each age's band."""

    values: np.ndarray
    age_bands: list[Band]
    band_of_age: np.ndarray


def read_rate(
    rate: Input, name: str, group: Mapping[str, Label], design: Design, is_net: bool = False
) -> np.ndarray:
    """One group's yearly rates, as (year, age). Only a net rate may be negative."""
    return _on_grid(rate, name, group, design, is_net).values


def read_population(
    people: Input, group: Mapping[str, Label], design: Design, mortality: np.ndarray
) -> np.ndarray:
    """One group's people, as (year, age). With none given, they are the life table's survivors."""
    counts = _on_grid(1.0 if people is None else people, "people", group, design)
    has_open_band = any(band.high == np.inf for band in counts.age_bands)
    if has_open_band and len(counts.age_bands) > 1 and not mortality.any():
        raise InputError(
            "With no mortality, people cannot be spread over an open band of age. Close it, as in "
            "'85-99', or give mortality."
        )
    return by_single_age(counts.values, counts.age_bands, counts.band_of_age, mortality)


def _on_grid(
    banded: Input, name: str, group: Mapping[str, Label], design: Design, is_net: bool = False
) -> _Gridded:
    """One group's part of an input, with each band's value at every single year and age in it.

    It must cover the years that are fitted. In a forecast, its last year is held.
    """
    ages, years = design.ages, design.years.with_forecast
    array = _by_year_and_age(banded, name, group, design.is_steady)
    year_bands, band_of_year = _locate_bands(array, name, "year", years, len(design.years.fitted))
    age_bands, band_of_age = _locate_bands(array, name, "age", ages, len(ages))
    values = array.values[np.ix_(band_of_year, band_of_age)]
    if any(band.low % 1 for band in (*year_bands, *age_bands)):
        if name == "people":
            raise InputError("people needs bands of whole years, both of age and of time.")
        # A band that ends inside a year counts for its share of that year.
        by_age = mean_over_each_year(array.values, age_bands, ages)  # (year band, age)
        by_year_and_age = mean_over_each_year(by_age.T, year_bands, years).T
        values = np.where(np.isnan(by_year_and_age), by_age[band_of_year], by_year_and_age)
    if not (np.isfinite(values) & (is_net | (values >= 0))).all():
        raise InputError(f"{name} has a value that is missing or negative.")
    return _Gridded(values, age_bands, band_of_age)


def _by_year_and_age(
    banded: Input, name: str, group: Mapping[str, Label], is_steady: bool
) -> xr.DataArray:
    """One group's part of an input, as (year band, age band). An absent dimension is one band."""
    array: xr.DataArray = as_draws(banded, name)
    array = array.rename({dim: standard_dim(dim) for dim in array.dims})
    for column, label in group.items():
        dim = str(standard_dim(column))
        if dim in array.dims:
            array = align_labels(array, dim, [label], name).squeeze(dim, drop=True)
    if "draw" in array.dims:
        raise InputError(
            f"{name} is taken as known, so it cannot have draws. Give its mean. For a transition "
            "whose rate is uncertain, fit it, with its estimate and se as a row of evidence."
        )
    if other_dims := set(array.dims) - {"age", "year"}:
        raise InputError(
            f"{name} may vary by age, year and the fit's groups, not by {quoted_list(other_dims)}."
        )
    if "year" in array.dims and is_steady:
        raise InputError(f"{name} varies by year, and the model does not. Choose one year.")
    array = array.expand_dims({dim: ["0+"] for dim in ("year", "age") if dim not in array.dims})
    return array.transpose("year", "age")


def _locate_bands(
    array: xr.DataArray, name: str, dim: str, points: np.ndarray, required: int
) -> tuple[list[Band], np.ndarray]:
    """A dimension's bands, and the position of the one that holds each point.

    The first `required` points must each lie in a band. Any later one takes the last band.
    """
    bands = parse_bands(array[dim].values, f"{name}, {dim}")
    positions = find_bands(bands, points)
    is_outside = positions < 0
    if is_outside[:required].any():
        raise InputError(f"{name} has no value for {dim} {points[is_outside][0]}.")
    return bands, np.where(is_outside, bands.index(max(bands)), positions)


def by_single_age(
    band_counts: np.ndarray, bands: Sequence[Band], band_of_age: np.ndarray, mortality: np.ndarray
) -> np.ndarray:
    """Each band's people, spread over its ages as the life table's survivors are.

    Args:
        band_counts: The people in the whole band that holds each age, as (year, age).
        bands: The age bands.
        band_of_age: The position of each age's band.
        mortality: Death rates, as (year, age).
    """
    survivors = np.exp(mortality / 2 - np.cumsum(mortality, axis=1))  # At the middle of each age.
    people: np.ndarray = np.empty_like(survivors)
    for position in np.unique(band_of_age):
        band = bands[position]
        inside = band_of_age == position
        band_survivors = survivors[:, inside]
        band_total = band_survivors.sum(axis=1, keepdims=True)
        # A band may reach past the model's ages, and those people are left out.
        if band.high == np.inf:
            share_in_model = 1 / (1 + _survivors_past_oldest(survivors, mortality) / band_total)
        else:
            share_in_model = inside.sum() / (band.high - band.low)
        people[:, inside] = band_counts[:, inside] * share_in_model * band_survivors / band_total
    if not (people > 0).all():
        raise InputError("The population must be positive at every age of the model.")
    return people


def _survivors_past_oldest(survivors: np.ndarray, mortality: np.ndarray) -> np.ndarray:
    """The life table's survivors summed over all ages older than the model's, as (year, 1)."""
    last_rate = mortality[:, -1:]
    later_rates = last_rate * _MORTALITY_GROWTH ** np.arange(1, _YEARS_PAST_OLDEST + 1)
    # From the middle of the oldest age to the middle of each later one.
    survival = np.exp((later_rates - last_rate) / 2 - np.cumsum(later_rates, axis=1))
    total: np.ndarray = (survivors[:, -1:] * survival).sum(axis=1, keepdims=True)
    return total


def standard_weights(standard: Input, age_groups: Sequence[str], oldest: int) -> np.ndarray | None:
    """Each age group's share of a standard population, for direct standardisation, if one is given.

    The standard's bands must nest in the age groups, as far as the model's `oldest` age.
    """
    if standard is None:
        return None
    people = as_people(as_draws(standard, "standard"), "standard")
    if people.ndim != 1 or not is_age_name(people.dims[0]) or not (people.values >= 0).all():
        raise InputError("standard must be numbers of people by age alone.")
    lows, highs = np.array(parse_bands(people[people.dims[0]].values, "standard")).T
    totals = []
    for age_group in parse_bands(age_groups, "age_groups"):
        inside = (lows >= age_group.low) & (lows < age_group.high)
        must_reach = min(age_group.high, oldest + 1)
        if age_group.low not in lows or not must_reach <= highs[inside].max() <= age_group.high:
            raise InputError(
                f"The bands of the standard population do not fit the age group {age_group}."
            )
        totals.append(people.values[inside].sum())
    weights: np.ndarray = np.array(totals) / sum(totals)
    return weights
