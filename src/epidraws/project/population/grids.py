"""Inputs laid out by sex and single year of age."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidraws.data.bands import locate, parse_bands
from epidraws.data.labels import label_key
from epidraws.draws import as_draws
from epidraws.errors import InputError, listing, require_choice
from epidraws.project.frame import with_standard_dims

SEXES = ["female", "male"]
AGES = np.arange(111)


def band_of_each_age(labels: Any, where: str, closed: bool = False) -> np.ndarray:
    """-1 below the youngest band. Unless it may be `closed`, the oldest must have no end."""
    bands = parse_bands(labels, where)
    if not closed and max(bands).high <= AGES[-1]:
        raise InputError(
            f"{where}: the ages stop at '{max(bands)}'. Leave the last band open, as in "
            f"'{max(bands).low:g}+', or use extend(..., age='last')."
        )
    return locate(bands, AGES)


def by_sex_and_age(
    value: Any, name: str, further: Sequence[str] = (), closed: bool = False
) -> xr.DataArray:
    """As (..., sex, age); NaN for a sex that is not given, and for ages outside the bands."""
    array = with_standard_dims(as_draws(value, name), name)
    if extra := set(array.dims) - {"draw", "sex", "age", *further}:
        raise InputError(
            f"{name} may vary by {listing(['draw', 'sex', 'age', *further])}, not by "
            f"{listing(extra)}."
        )
    if not np.isfinite(array.values).all():
        raise InputError(f"{name} has a value that is missing.")
    array = array.expand_dims(
        {dim: own for dim, own in (("sex", SEXES), ("age", ["0+"])) if dim not in array.dims}
    )
    sexes = [label_key(own, "sex") for own in array["sex"].values]
    for sex in sexes:
        require_choice(f"sex in {name}", sex, SEXES)
    if len(set(sexes)) < len(sexes):
        raise InputError(f"{name} has two values for one sex: {listing(array['sex'].values)}.")
    rows = np.array([sexes.index(sex) if sex in sexes else -1 for sex in SEXES])[:, None]
    columns = band_of_each_age(array["age"].values, f"{name}, age", closed)
    array = array.transpose(..., "sex", "age")
    values = np.where((rows < 0) | (columns < 0), np.nan, array.values[..., rows, columns])
    return xr.DataArray(
        values, {**array.coords, "sex": SEXES, "age": AGES}, array.dims, attrs=array.attrs
    )


def at_draw(value: xr.DataArray, draw: int) -> np.ndarray:
    return (
        value.values.take(draw, value.get_axis_num("draw"))
        if "draw" in value.dims
        else value.values
    )
