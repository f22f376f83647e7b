"""Discounted years of life from a given age, exactly, for rates that are constant within bands.

Death and discounting act alike, so they are added into one force: the death rate plus
log(1 + discount rate). Within a band, the years lived are then a continuous annuity.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.bands import find_bands, is_age_name, looks_like_band, parse_bands
from epidraws.core.draws import Input
from epidraws.core.errors import InputError
from epidraws.project.tree.subgroups import ATTAINED_AGE, Subgroups, as_input

_MAX_VALUES = 50_000_000
# A yearly death rate above these was surely given per 1,000 people.
_OLD_AGE = 80
_HIGHEST_RATE_BEFORE_OLD_AGE = 0.9
_HIGHEST_RATE_IN_OLD_AGE = 5
# In place of a force of zero, this gives an annuity its limit, which is the years themselves.
_LEAST_FORCE = 1e-200


def by_attained_age(stated: Input, name: str) -> xr.DataArray:
    """A life table or a background utility, by bands of attained age of which the last is open."""
    array: xr.DataArray = as_input(stated, name)
    age_dims = [dim for dim in array.dims if is_age_name(dim)]
    if age_dims:
        array = array.rename({age_dims[0]: ATTAINED_AGE})
    else:
        for dim in set(array.dims) - {"draw"}:
            if any(map(looks_like_band, array[dim].values)):
                raise InputError(f"{name} varies by {dim!r}, which looks like age. Name it 'age'.")
        array = array.expand_dims({ATTAINED_AGE: ["0+"]})
    last_band = max(parse_bands(array[ATTAINED_AGE].values, f"{name}, age"))
    if last_band.high < np.inf:
        raise InputError(
            f"{name} stops at age '{last_band}'. State what holds beyond, with "
            "extend(..., age='last')."
        )
    return array


class _AgeReached(NamedTuple):
    """An attained age, as the position of its band and the years since that band began."""

    band: np.ndarray
    years_into_band: np.ndarray

    def look_up(self, by_band: np.ndarray) -> np.ndarray:
        """The value in this band, from an array of (*subgroups, draw, band)."""
        if by_band.size == by_band.shape[-1]:  # It is the same for everyone, which is quicker.
            shared: np.ndarray = by_band.ravel()[self.band]
            return shared
        return np.take_along_axis(by_band, self.band[..., None], axis=-1)[..., 0]


class Lifetime:
    """The future of one person without the disease, who is alive at the start of the tree.

    Times are years since that start. They and all results are (*subgroups, draw).

    Attributes:
        is_finite: Whether everyone dies in the end, so that a spell can last for life.
    """

    def __init__(
        self,
        age: np.ndarray,
        mortality: xr.DataArray,
        background: xr.DataArray,
        discount: float,
        subgroups: Subgroups,
    ) -> None:
        # Both inputs go onto common bands, with an edge wherever either has one.
        mortality_bands = parse_bands(mortality[ATTAINED_AGE].values, "mortality")
        background_bands = parse_bands(background[ATTAINED_AGE].values, "background")
        youngest = max(min(mortality_bands).low, min(background_bands).low)
        too_young = f"The age {{}} is below {youngest:g}, where mortality and background start"
        subgroups.require(age >= youngest, age, too_young)
        edges = np.unique([max(band.low, youngest) for band in mortality_bands + background_bands])
        death_rate = subgroups.array(mortality, "mortality")[
            ..., find_bands(mortality_bands, edges)
        ]
        utility = subgroups.array(background, "background")[
            ..., find_bands(background_bands, edges)
        ]
        _check_life_table(death_rate, utility, edges, subgroups)

        self.is_finite = bool((death_rate[..., -1] > 0).all())
        self._age = age
        self._edges = edges

        # The rest are (*subgroups, draw, band), for a person who is alive at the youngest edge.
        self._utility = utility
        self._force = death_rate + np.log1p(discount)
        closed_force, widths = self._force[..., :-1], np.diff(edges)  # The last band is open.
        self._survival_to_band = np.exp(-_totals_before(closed_force * widths))
        years_in_band = self._survival_to_band[..., :-1] * _annuity(closed_force, widths)
        self._years_before_band = _totals_before(years_in_band)
        self._qalys_before_band = _totals_before(years_in_band * utility[..., :-1])

        # Dividing by this makes a figure conditional on the age at the start.
        self._survival_to_start = self._survival_from_youngest(np.zeros(1))

    def discounted_survival(self, time: np.ndarray) -> np.ndarray:
        """The chance of being alive at this time, times the discount factor."""
        survival: np.ndarray = self._survival_from_youngest(time) / self._survival_to_start
        return survival

    def life_years_to(self, time: np.ndarray) -> np.ndarray:
        """The discounted years lived up to this time. Only differences have a meaning."""
        reached = self._age_reached(time)
        years = reached.look_up(self._years_before_band) + self._years_in_band_so_far(reached)
        life_years: np.ndarray = years / self._survival_to_start
        return life_years

    def qalys_to(self, time: np.ndarray) -> np.ndarray:
        """The discounted QALYs lived up to this time. Only differences have a meaning."""
        reached = self._age_reached(time)
        in_band = self._years_in_band_so_far(reached) * reached.look_up(self._utility)
        before_band = reached.look_up(self._qalys_before_band)
        qalys: np.ndarray = (before_band + in_band) / self._survival_to_start
        return qalys

    def _age_reached(self, time: np.ndarray) -> _AgeReached:
        age = self._age + time
        band = np.searchsorted(self._edges, age, side="right") - 1
        return _AgeReached(band, age - self._edges[band])

    def _survival_from_youngest(self, time: np.ndarray) -> np.ndarray:
        reached = self._age_reached(time)
        within_band = np.exp(-reached.look_up(self._force) * reached.years_into_band)
        survival: np.ndarray = reached.look_up(self._survival_to_band) * within_band
        return survival

    def _years_in_band_so_far(self, reached: _AgeReached) -> np.ndarray:
        annuity = _annuity(reached.look_up(self._force), reached.years_into_band)
        years: np.ndarray = reached.look_up(self._survival_to_band) * annuity
        return years


def _check_life_table(
    death_rate: np.ndarray, utility: np.ndarray, edges: np.ndarray, subgroups: Subgroups
) -> None:
    subgroups.require(death_rate >= 0, death_rate, "mortality is {}")
    highest = np.where(edges < _OLD_AGE, _HIGHEST_RATE_BEFORE_OLD_AGE, _HIGHEST_RATE_IN_OLD_AGE)
    subgroups.require(
        death_rate <= highest,
        death_rate,
        "mortality is a rate for one person, not per 1,000, and is {}",
    )
    subgroups.require(np.abs(utility) <= 1, utility, "The background utility is {}")
    if np.broadcast(death_rate, utility).size > _MAX_VALUES:
        raise InputError("mortality and background have too many ages and draws. Use fewer draws.")


def _totals_before(by_closed_band: np.ndarray) -> np.ndarray:
    """For every band, the sum over the bands before it, along the last axis."""
    before_first = np.zeros((*by_closed_band.shape[:-1], 1))
    return np.concatenate([before_first, by_closed_band.cumsum(axis=-1)], axis=-1)


def _annuity(force: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The integral of exp(-force t) over these years, which is (1 - exp(-force years)) / force."""
    force = np.maximum(force, _LEAST_FORCE)
    annuity: np.ndarray = -np.expm1(-force * years) / force
    return annuity
