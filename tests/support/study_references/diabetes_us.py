"""diabetes-us: the standardised figures of 2016, and the projection of screening."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from support.study_references.common import DATA, band_limits, discounted_trapezoid


def yearly_matrices(moves: Mapping[tuple[int, int], np.ndarray], deaths: np.ndarray) -> np.ndarray:
    """Chances among the living states as (..., from, to). `deaths` is rates as (..., state)."""
    generator = -deaths[..., None] * np.eye(deaths.shape[-1])
    for (source, target), rate in moves.items():
        generator[..., source, target] += rate
        generator[..., source, source] -= rate
    return linalg.expm(generator)


def us_figures_of_2016(grid: Mapping[str, xr.DataArray]) -> tuple[np.ndarray, np.ndarray]:
    """Standardised prevalence (undiagnosed, diagnosed) and rates (incidence, diagnosis).

    Each cohort is carried by one draw's rates from 1990, or from age 20, to the end of 2016.
    """
    rates = grid["transition_rate"].transpose("year", "transition", "sex", "age")
    deaths, people = (
        grid[name].transpose("year", "sex", "age", "state") for name in ("death_rate", "people")
    )
    shares = people / people.sum("state")
    opening = shares.sel(year=1990).values
    for year in range(1990, 2017):
        incidence, diagnosis = rates.sel(year=year).values
        moves = {(0, 1): incidence, (1, 2): diagnosis}
        matrices = yearly_matrices(moves, deaths.sel(year=year).values)
        closing = np.einsum("sai,saij->saj", opening, matrices)
        closing /= closing.sum(axis=-1, keepdims=True)
        midyear = (opening + closing) / 2
        turning_20 = shares.sel(year=year + 1, age=[20]).values
        opening = np.concatenate([turning_20, closing[:, :-1]], axis=1)
    counts = midyear * people.sel(year=2016).values.sum(axis=-1, keepdims=True)
    flows = counts[..., :2] * np.stack([incidence, diagnosis], axis=-1)
    standard = pd.read_csv(DATA / "us/standard.csv", index_col="age_group")["population"]
    prevalence, rate = 0.0, 0.0
    for band, weight in (standard / standard.sum()).items():
        youngest, oldest = band_limits(band)
        ages = slice(youngest - 20, oldest - 19)
        by_state = counts[:, ages].sum(axis=(0, 1))
        prevalence += weight * by_state[1:] / by_state.sum()
        rate += weight * flows[:, ages].sum(axis=(0, 1)) / by_state[:2]
    return prevalence, rate


def us_screening(inputs: Mapping[str, xr.DataArray], screened: bool) -> tuple[float, float]:
    """The discounted cost and QALYs for each adult of 2016, from one draw of the inputs."""
    number = {name: array.item() for name, array in inputs.items() if not array.ndim}
    people = inputs["people"].transpose("sex", "age", "state").values
    # The states are well, undiagnosed, found early and diagnosed.
    opening = np.insert(people, 2, 0, axis=-1) / people.sum()
    utilities = [0.87, 0.87, 0.87, number["diagnosed_utility"]]
    cost = qalys = 0.0
    for year in range(25):
        ages = np.minimum(np.arange(20, 100) + year, 99)
        now = {"year": year, "age": ages - 20}
        incidence, diagnosis = inputs["rates"].isel(now).transpose(..., "sex", "age").values
        deaths = inputs["deaths"].isel(now).transpose("sex", "age", "state").values
        deaths = np.insert(deaths, 2, deaths[..., 1] * number["treatment_hazard_ratio"], axis=-1)
        is_invited = screened & (ages >= 40) & (ages < 70)
        tests = np.where(is_invited, number["tests_a_year"], 0.0)
        moves = {
            (0, 1): incidence,
            (1, 2): tests * number["sensitivity"],
            (1, 3): diagnosis,
            (2, 3): diagnosis,
        }
        closing = np.einsum("sai,saij->saj", opening, yearly_matrices(moves, deaths))
        years_lived = discounted_trapezoid(opening, closing, year, 0.03).sum(axis=0)
        cost += number["test_cost"] * tests @ years_lived[:, :2].sum(axis=1)
        cost += number["early_treatment_cost"] * years_lived[:, 2].sum()
        cost += number["diagnosed_cost"] * years_lived[:, 3].sum()
        qalys += years_lived.sum(axis=0) @ utilities
        opening = closing
    return cost, qalys
