"""Inputs laid out by sex and single year of age."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, find_bands, mean_over_each_year, parse_bands
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.array import derived_from
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.labels import label_key
from epidraws.project.cohort.strata import with_standard_dims

SEXES = ["female", "male"]
FEMALE = SEXES.index("female")
# Anyone older than the last of these counts as being of that age.
AGES = np.arange(111)
# The band that holds every age, or every year.
OPEN_BAND = "0+"


def by_sex_and_age(
    stated: Input, name: str, further_dims: Sequence[str] = (), may_be_closed: bool = False
) -> xr.DataArray:
    """An input as (..., sex, age), with NaN for a sex that it lacks and ages outside its bands.

    Args:
        stated: A number or an array, which may vary by draw, sex and bands of age.
        name: What messages call it.
        further_dims: Others by which it may vary.
        may_be_closed: Whether its oldest band may have an end.
    """
    array = with_standard_dims(as_draws(stated, name), name)
    allowed_dims = ["draw", "sex", "age", *further_dims]
    if extra := set(array.dims) - set(allowed_dims):
        raise InputError(
            f"{name} may vary by {quoted_list(allowed_dims)}, not by {quoted_list(extra)}."
        )
    if not np.isfinite(array.values).all():
        raise ValueFault(f"{name} has a value that is missing.")
    everyone = {"sex": SEXES, "age": [OPEN_BAND]}
    array = array.expand_dims({dim: everyone[dim] for dim in everyone if dim not in array.dims})
    sex_rows = _row_of_each_sex(array["sex"].values, name)
    array = array.transpose(..., "sex", "age")
    by_age = mean_at_each_age(array.values, array["age"].values, f"{name}, age", may_be_closed)
    values = np.where(sex_rows[:, None] < 0, np.nan, by_age[..., sex_rows, :])
    coords = {dim: array[dim].values for dim in array.dims if dim != "draw"}
    on_grid = xr.DataArray(values, coords | {"sex": SEXES, "age": AGES}, array.dims)
    return derived_from(on_grid, [array], measure_of(array))


def _row_of_each_sex(labels: np.ndarray, name: str) -> np.ndarray:
    """The position of each of SEXES among these labels, or -1 if it is not there."""
    sexes = [label_key(label, "sex") for label in labels]
    for sex in sexes:
        require_choice(f"sex in {name}", sex, SEXES)
    if len(set(sexes)) < len(sexes):
        raise InputError(f"{name} has two values for one sex: {quoted_list(labels)}.")
    return np.array([sexes.index(sex) if sex in sexes else -1 for sex in SEXES])


def mean_at_each_age(
    values: np.ndarray, labels: Iterable[object], where: str, may_be_closed: bool = False
) -> np.ndarray:
    """From bands, along the last axis, to single years. It is NaN outside the bands."""
    by_age: np.ndarray = mean_over_each_year(values, _age_bands(labels, where, may_be_closed), AGES)
    return by_age


def band_of_each_age(labels: Iterable[object], where: str) -> np.ndarray:
    """The position of each age's band, or -1 below them all, for what cannot be averaged."""
    bands = _age_bands(labels, where, may_be_closed=False)
    if fractional := [band for band in bands if band.low % 1]:
        warn(
            f"{where}: the band '{fractional[0]}' starts inside a year of age. A population has "
            "whole years, and each takes the band that it starts in."
        )
    return find_bands(bands, AGES)


def _age_bands(labels: Iterable[object], where: str, may_be_closed: bool) -> list[Band]:
    bands = parse_bands(labels, where)
    oldest = max(bands)
    if not may_be_closed and oldest.high <= AGES[-1]:
        raise InputError(
            f"{where}: the ages stop at '{oldest}'. Leave the last band open, as in "
            f"'{oldest.low:g}+', or use extend(..., age='last')."
        )
    return bands


def values_in_draw(array: xr.DataArray, draw: int) -> np.ndarray:
    """One draw's values. An array with no draws has the same values in each."""
    if "draw" not in array.dims:
        return array.values
    values: np.ndarray = array.values.take(draw, array.get_axis_num("draw"))
    return values
