"""Discounted years of life from a given age, exactly, for rates that are constant within bands."""

from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import locate, looks_like_band, names_age, parse_bands
from epidraws.core.errors import InputError
from epidraws.project.tree.subgroups import ATTAINED, Subgroups, as_input

_MAX_VALUES = 50_000_000


def by_attained_age(value: Any, name: str) -> xr.DataArray:
    """Its ages are those that people reach, and not a subgroup."""
    array = as_input(value, name)
    ages = [dim for dim in array.dims if names_age(dim)]
    for dim in set(array.dims) - {"draw"} if not ages else ():
        if any(map(looks_like_band, array[dim].values)):
            raise InputError(f"{name} varies by {dim!r}, which looks like age. Name it 'age'.")
    array = array.rename({ages[0]: ATTAINED}) if ages else array.expand_dims({ATTAINED: ["0+"]})
    if (last := max(parse_bands(array[ATTAINED].values, f"{name}, age"))).high < np.inf:
        raise InputError(
            f"{name} stops at age '{last}'. State what holds beyond, with extend(..., age='last')."
        )
    return array


class Lifetime:
    """Times are years since the start. All is for one person who is alive then."""

    def __init__(
        self,
        age: np.ndarray,
        mortality: xr.DataArray,
        background: xr.DataArray,
        discount: float,
        subgroups: Subgroups,
    ) -> None:
        given = {"mortality": mortality, "background": background}
        bands = {name: parse_bands(own[ATTAINED].values, name) for name, own in given.items()}
        youngest = max(min(own).low for own in bands.values())
        subgroups.require(
            age >= youngest,
            age,
            f"The age {{}} is below {youngest:g}, where mortality and background start",
        )
        self._edges = np.unique([max(band.low, youngest) for own in bands.values() for band in own])
        rate, self._utility = (
            subgroups.array(own, name)[..., locate(bands[name], self._edges)]
            for name, own in given.items()
        )
        subgroups.require(rate >= 0, rate, "mortality is {}")
        subgroups.require(
            rate <= np.where(self._edges < 80, 0.9, 5),
            rate,
            "mortality is a rate for one person, not per 1,000, and is {}",
        )
        subgroups.require(np.abs(self._utility) <= 1, self._utility, "The background utility is {}")
        if np.broadcast(rate, self._utility).size > _MAX_VALUES:
            raise InputError(
                "mortality and background have too many ages and draws. Use fewer draws."
            )
        self.ends = bool((rate[..., -1] > 0).all())
        self._age, self._force = age, rate + np.log1p(discount)
        widths = np.diff(self._edges)
        self._opening = np.exp(-_from_zero(self._force[..., :-1] * widths))
        years = self._opening[..., :-1] * _annuity(self._force[..., :-1], widths)
        self._before = {False: _from_zero(years), True: _from_zero(years * self._utility[..., :-1])}
        self._at_start = 1.0
        self._at_start = self.weight(np.zeros(1))

    def _in_band(self, time: np.ndarray) -> tuple[Any, np.ndarray]:
        reached = self._age + time
        band = np.searchsorted(self._edges, reached, side="right") - 1

        def of(table: np.ndarray) -> np.ndarray:
            if table.size == table.shape[-1]:
                return table.ravel()[band]
            return np.take_along_axis(table, band[..., None], axis=-1)[..., 0]

        return of, reached - self._edges[band]

    def weight(self, time: np.ndarray) -> Any:
        """The chance of being alive at this time, discounted."""
        of, elapsed = self._in_band(time)
        return of(self._opening) * np.exp(-of(self._force) * elapsed) / self._at_start

    def until(self, time: np.ndarray, quality: bool) -> np.ndarray:
        """Discounted years, or QALYs, up to this time. Only differences have a meaning."""
        of, elapsed = self._in_band(time)
        within = (
            of(self._opening)
            * _annuity(of(self._force), elapsed)
            * (of(self._utility) if quality else 1)
        )
        return (of(self._before[quality]) + within) / self._at_start


def _from_zero(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)


def _annuity(force: np.ndarray, years: np.ndarray) -> np.ndarray:
    force = np.maximum(force, 1e-200)
    return -np.expm1(-force * years) / force
