"""Inputs laid out by sex and single year of age."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, locate, mean_over_each_year, parse_bands
from epidraws.core.draws import as_draws
from epidraws.core.draws.array import combined
from epidraws.core.draws.measures import measure_of
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.labels import label_key
from epidraws.project.cohort.strata import with_standard_dims

SEXES = ["female", "male"]
AGES = np.arange(111)


def _bands(labels: Any, where: str, closed: bool) -> list[Band]:
    """Unless it may be `closed`, the oldest band must have no end."""
    bands = parse_bands(labels, where)
    if not closed and max(bands).high <= AGES[-1]:
        raise InputError(
            f"{where}: the ages stop at '{max(bands)}'. Leave the last band open, as in "
            f"'{max(bands).low:g}+', or use extend(..., age='last')."
        )
    return bands


def band_of_each_age(labels: Any, where: str, closed: bool = False) -> np.ndarray:
    """For what cannot be averaged over a year of age. -1 below the youngest band."""
    bands = _bands(labels, where, closed)
    if fractional := [band for band in bands if band.low % 1]:
        warn(
            f"{where}: the band '{fractional[0]}' starts inside a year of age. A population has "
            "whole years, and each takes the band that it starts in."
        )
    return locate(bands, AGES)


def mean_at_each_age(values: np.ndarray, labels: Any, where: str, closed: bool = False) -> Any:
    """From bands, along the last axis, to single years. NaN outside the bands."""
    return mean_over_each_year(values, _bands(labels, where, closed), AGES)


def by_sex_and_age(
    value: Any, name: str, further: Sequence[str] = (), closed: bool = False
) -> xr.DataArray:
    """As (..., sex, age); NaN for a sex that is not given, and for ages outside the bands."""
    array = with_standard_dims(as_draws(value, name), name)
    if extra := set(array.dims) - {"draw", "sex", "age", *further}:
        raise InputError(
            f"{name} may vary by {quoted_list(['draw', 'sex', 'age', *further])}, not by "
            f"{quoted_list(extra)}."
        )
    if not np.isfinite(array.values).all():
        raise ValueFault(f"{name} has a value that is missing.")
    array = array.expand_dims(
        {dim: own for dim, own in (("sex", SEXES), ("age", ["0+"])) if dim not in array.dims}
    )
    sexes = [label_key(own, "sex") for own in array["sex"].values]
    for sex in sexes:
        require_choice(f"sex in {name}", sex, SEXES)
    if len(set(sexes)) < len(sexes):
        raise InputError(f"{name} has two values for one sex: {quoted_list(array['sex'].values)}.")
    rows = np.array([sexes.index(sex) if sex in sexes else -1 for sex in SEXES])[:, None]
    array = array.transpose(..., "sex", "age")
    by_age = mean_at_each_age(array.values, array["age"].values, f"{name}, age", closed)
    values = np.where(rows < 0, np.nan, by_age[..., rows[:, 0], :])
    coords = {dim: array[dim].values for dim in array.dims if dim != "draw"}
    laid_out = xr.DataArray(values, coords | {"sex": SEXES, "age": AGES}, array.dims)
    return combined(laid_out, [array], measure_of(array))


def at_draw(value: xr.DataArray, draw: int) -> np.ndarray:
    return (
        value.values.take(draw, value.get_axis_num("draw"))
        if "draw" in value.dims
        else value.values
    )
