"""Who is simulated: the people at the start, and those who are born later."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from epidraws.core.bands import parse_bands, shares_in_bands
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.point_of_use import as_people, require_everywhere
from epidraws.core.errors import InputError
from epidraws.project.cohort.strata import with_standard_dims
from epidraws.project.population.grids import AGES, FEMALE, SEXES, by_sex_and_age

# Stands for a survival of 0, so that a band which nobody reaches still has weights.
_TINY = 1e-300


@dataclass(frozen=True)
class Demography:
    """A country's people, deaths and births. None of them has draws.

    Attributes:
        people: The numbers at the start, as (sex, age).
        death_rates: From all causes, as (sex, age): the mean of any draws, or 0 if not given.
        fertility: By age, births a year for each woman.
        boys: Their share of the births.
        sexes: Those of which there is, or will be, anyone.
    """

    people: np.ndarray
    death_rates: np.ndarray
    fertility: np.ndarray
    boys: float
    sexes: list[str]

    @classmethod
    def of(cls, people: Input, mortality: xr.DataArray, fertility: Input, boys: float) -> Self:
        """From the arguments of `Population`, with `mortality` already by sex and age."""
        mean_mortality = mortality.mean("draw") if "draw" in mortality.dims else mortality
        death_rates = np.nan_to_num(mean_mortality.values)
        births = by_sex_and_age(fertility, "fertility", may_be_closed=True).fillna(0)
        if "draw" in births.dims or not 0 <= births.min() <= births.max() < 1 or not 0 <= boys <= 1:
            raise InputError(
                "fertility is births for each woman, not per 1,000, with no draws; boys is a share."
            )
        counts = _people_by_age(people, death_rates)
        # Someone reaches every age from the youngest at the start; with births, every age at all.
        is_reached = xr.DataArray(counts.cumsum(axis=1) > 0, dims=("sex", "age")) | births.any()
        require_everywhere((mortality >= 0) | ~is_reached, "mortality is missing or negative")
        sexes = mortality["sex"].values[is_reached.any("age")].tolist()
        return cls(counts, death_rates, births.values[FEMALE], boys, sexes)

    def entrants(self, years: int) -> np.ndarray:
        """The people who enter each year, as (year, sex, age).

        In the first year that is everyone. Later it is the expected births of the year before, who
        are aged 0, from women who are carried forward by the life table.
        """
        entrants = np.zeros((years, len(SEXES), len(AGES)))
        entrants[0] = self.people
        sex_shares = np.array([1 - self.boys, self.boys])
        women = self.people[FEMALE]
        for year in range(1, years):
            births = women @ self.fertility
            entrants[year, :, 0] = births * sex_shares
            survivors = women * np.exp(-self.death_rates[FEMALE])
            women = np.r_[entrants[year, FEMALE, 0], survivors[:-1]]
        return entrants


def _people_by_age(people: Input, death_rates: np.ndarray) -> np.ndarray:
    """As (sex, age). A band's people are spread over its ages as the life table's survivors are."""
    array = with_standard_dims(as_people(as_draws(people, "people"), "people"), "people")
    if set(array.dims) != {"sex", "age"} or array.min() < 0 or not array.sum("sex").values.any():
        raise InputError("people must be numbers by sex and age, and by nothing else.")
    bands = parse_bands(array["age"].values, "people, age")
    # As (age, band), the share of each year of age that is in each band. A band that is wholly
    # past the oldest age of the model is counted at that age.
    overlap = shares_in_bands(bands, AGES)
    overlap[-1, ~overlap.any(axis=0)] = 1
    # As (sex, age), the chance of surviving from birth to the middle of that year of age.
    survival = np.maximum(np.exp(death_rates / 2 - death_rates.cumsum(axis=1)), _TINY)
    weights = survival[:, :, None] * overlap
    shares_of_band = weights / weights.sum(axis=1, keepdims=True)  # As (sex, age, band).
    counts = [  # As (band, sex).
        by_sex_and_age(array.isel(age=band, drop=True), "people").fillna(0).values[:, 0]
        for band in range(len(bands))
    ]
    by_age: np.ndarray = np.einsum("bs,sab->sa", counts, shares_of_band)
    return by_age
