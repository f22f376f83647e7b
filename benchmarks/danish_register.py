"""The Danish diabetes register as grids, its balance of people, and its model as a `Surface`."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import epidraws as ed

YEARS = np.arange(1996, 2017)
MODELLED_AGES = np.arange(30, 90)
# The cells in which estimates are set against the register, by their first age and first year.
DECADES, PERIODS = (40, 50, 60, 70), (1996, 2001, 2006, 2011)
_STEPS_A_YEAR = 24


class Register(NamedTuple):
    """One sex's counts and person-years, without and with diabetes. Each is (year, age from 0)."""

    onsets: np.ndarray
    deaths_without: np.ndarray
    years_without: np.ndarray
    deaths_with: np.ndarray
    years_with: np.ndarray

    @classmethod
    def read(cls, file: Path | str, sex: str) -> "Register":
        rows = pd.read_csv(file).loc[lambda table: table["sex"] == sex]
        return cls(*(rows.pivot(index="year", columns="age")[name].values for name in cls._fields))

    @property
    def years(self) -> np.ndarray:
        return self.years_without + self.years_with


def by_cell(grid: np.ndarray) -> np.ndarray:
    """Sums from (year, age from 0) to (decade of age, period)."""
    return np.array(
        [[grid[year - YEARS[0] :][:5, age : age + 10].sum() for year in PERIODS] for age in DECADES]
    )


def _gain(grid: np.ndarray) -> np.ndarray:
    """The change from each year and age to the same cohort's next."""
    return grid[1:, 1:] - grid[:-1, :-1]


def _during(grid: np.ndarray) -> np.ndarray:
    """The mean of each year and age and the same cohort's next."""
    return (grid[1:, 1:] + grid[:-1, :-1]) / 2


def unrecorded(register: Register) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each state's net arrivals that no onset or death explains, and its person-years."""
    onsets, deaths_without, years_without, deaths_with, years_with = register
    return {
        "well": (_gain(years_without) + _during(onsets + deaths_without), _during(years_without)),
        "diabetes": (_gain(years_with) - _during(onsets - deaths_with), _during(years_with)),
    }


def implied_over_registered(register: Register) -> np.ndarray:
    """The onsets that prevalence and mortality imply if no one migrates, with no smoothing.

    In a closed cohort of N with prevalence p, they are N dp/dt plus the deaths that lower p.
    """
    prevalence = register.years_with / register.years
    lowering = register.deaths_with * (1 - prevalence) - register.deaths_without * prevalence
    implied = _during(register.years) * _gain(prevalence) + _during(lowering)
    return by_cell(implied) / by_cell(_during(register.onsets))


def closed(register: Register) -> Register:
    """The expected register of a simulated population with the same rates, and no migration."""
    onset = register.onsets / register.years_without
    death_without = register.deaths_without / register.years_without
    death_with = register.deaths_with / np.maximum(register.years_with, 1)
    # People by age, in slices of one step.
    well = np.repeat(register.years_without[0], _STEPS_A_YEAR) / _STEPS_A_YEAR
    ill = np.repeat(register.years_with[0], _STEPS_A_YEAR) / _STEPS_A_YEAR
    totals = np.zeros((len(register), *onset.shape))
    for year in range(len(YEARS)):
        falling_ill, dying_well, dying_ill = (
            np.repeat(rate[year], _STEPS_A_YEAR) / _STEPS_A_YEAR
            for rate in (onset, death_without, death_with)
        )
        for _ in range(_STEPS_A_YEAR):
            # The mean numbers during the step, by the trapezium rule.
            mean_well = well / (1 + (falling_ill + dying_well) / 2)
            mean_ill = (ill + falling_ill * mean_well / 2) / (1 + dying_ill / 2)
            step = Register(
                falling_ill * mean_well,
                dying_well * mean_well,
                mean_well / _STEPS_A_YEAR,
                dying_ill * mean_ill,
                mean_ill / _STEPS_A_YEAR,
            )
            totals[:, year] += np.reshape(step, (len(step), -1, _STEPS_A_YEAR)).sum(axis=2)
            births = register.years[year, 0] / _STEPS_A_YEAR
            well = np.r_[births, (2 * mean_well - well)[:-1]]
            ill = np.r_[0, (2 * mean_ill - ill)[:-1]]
    return Register(*totals)


def measured_migration(register: Register) -> dict[str, xr.DataArray]:
    """Each state's unrecorded net arrivals a person-year, by decade of age and five-year period."""
    ages = range(MODELLED_AGES[0], MODELLED_AGES[-1], 10)
    coords = {
        "age": [f"{age}-{age + 9}" for age in ages],
        "year": [*(f"{year}-{year + 4}" for year in PERIODS[:-1]), f"{PERIODS[-1]}+"],
    }

    def summed(grid: np.ndarray) -> np.ndarray:
        return grid[:, MODELLED_AGES].reshape(len(PERIODS), 5, len(ages), 10).sum(axis=(1, 3)).T

    return {
        state: xr.DataArray(summed(arrivals) / summed(years), coords)
        for state, (arrivals, years) in unrecorded(register).items()
    }


def surface(register: Register, **settings: Any) -> ed.Surface:
    """The model of its prevalence and mortality. It is given none of the onsets."""
    cells = pd.MultiIndex.from_product([YEARS, MODELLED_AGES], names=["year", "age"])
    counts = {name: grid[:, MODELLED_AGES].ravel() for name, grid in register._asdict().items()}
    rows = pd.DataFrame(counts, cells).reset_index()
    rows["years"] = rows["years_without"] + rows["years_with"]
    rows["rate"] = (rows["deaths_without"] + rows["deaths_with"]) / rows["years"]
    narrow, broad = _in_bands(rows, 5, 1), _in_bands(rows, 10, 5)
    return ed.Surface(
        narrow[["age_group", "period"]].assign(
            measure="diabetes", cases=narrow["years_with"].round(), total=narrow["years"].round()
        ),
        states=["well", "diabetes"],
        age_range=(30, 89),
        year_range=(1996, 2016),
        mortality=ed.inputs.table_array(rows, "rate", ["year", "age"]),
        people=ed.inputs.table_array(rows, "years", ["year", "age"]),
        risk_ratios=broad[["age_group", "period"]].assign(
            state="diabetes",
            ratio=broad.eval("(deaths_with / years_with) / (deaths_without / years_without)"),
            log_sd=np.sqrt(1 / broad["deaths_with"] + 1 / broad["deaths_without"]),
        ),
        **settings,
    )


def _in_bands(rows: pd.DataFrame, age_width: int, year_width: int) -> pd.DataFrame:
    first_ages = rows["age"] // age_width * age_width
    first_years = (rows["year"] - YEARS[0]) // year_width * year_width + YEARS[0]
    banded = rows.assign(
        age_group=[f"{first}-{first + age_width - 1}" for first in first_ages],
        period=[f"{first}-{first + year_width - 1}" for first in first_years],
    )
    return banded.groupby(["age_group", "period"]).sum().reset_index()


def estimated_over_registered(rate: xr.DataArray, register: Register) -> np.ndarray:
    """From a fit's `rate`, the draws of each cell's ratio, as (draw, decade of age, period)."""
    by_year = rate.squeeze("transition").sel(age_group=[f"{age}-{age + 9}" for age in DECADES])
    at_risk = np.array([register.years_without[:, age : age + 10].sum(axis=1) for age in DECADES])
    onsets = (by_year.values * at_risk)[..., : 5 * len(PERIODS)]
    return onsets.reshape(-1, len(DECADES), len(PERIODS), 5).sum(axis=3) / by_cell(register.onsets)
