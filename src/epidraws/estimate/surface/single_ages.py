"""Rates and people by single age and year, which are what a projection runs on."""

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError
from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.trajectories import FittedSurfaces

MAX_GRID_VALUES = 500_000_000


def quantities_by_single_age(fitted: FittedSurfaces) -> list[str]:
    """Their names. With no life table, the death rates from all causes are not known."""
    death_rate = ["death_rate"] if fitted.has_life_table else []
    migration_rate = ["migration_rate"] if fitted.disease.has_migration else []
    return ["transition_rate", *death_rate, "people", *migration_rate]


def by_single_age_and_year(
    fitted: FittedSurfaces,
    group_labels: list[str],
    draws: int,
    year_range: tuple[int, int] | None,
) -> dict[str, xr.DataArray]:
    """Each of `quantities_by_single_age`, for this many evenly spaced draws.

    Each is (draw, year, transition or state, age, group).
    """
    first, last = year_range or fitted.years[[0, -1]]
    earliest, latest = fitted.years[0], fitted.years[-1]
    if not earliest <= first <= last <= latest:
        raise InputError(f"The fit covers {earliest}-{latest}. For later years, set forecast_to.")
    kept_years = slice(first - earliest, last - earliest + 1)

    states, transitions = fitted.disease.states, list(fitted.disease.transitions)
    by_transition = (draws, last - first + 1, len(transitions), len(fitted.ages), len(group_labels))
    by_state = (draws, last - first + 1, len(states), len(fitted.ages), len(group_labels))
    if np.prod(by_transition, dtype=float) + 2 * np.prod(by_state, dtype=float) > MAX_GRID_VALUES:
        raise InputError(
            f"That is over the limit of {MAX_GRID_VALUES:,} values. Ask for fewer draws or years."
        )

    transition_rate = np.empty(by_transition)
    death_rate = np.empty(by_state)
    people = np.empty(by_state)
    migration_rate = np.empty(by_state) if fitted.disease.has_migration else None
    for group in range(fitted.group_count):
        mortality = fitted.constants["mortality"].values[group, kept_years, None]
        population = fitted.constants["people"].values[group, kept_years, None]
        for chunk in fitted.trajectories(group, evenly_spaced_positions(fitted.draw_count, draws)):
            rate, ratio = chunk.rate[:, kept_years], chunk.ratio[:, kept_years]
            shares, cells = chunk.opening[:, kept_years], (chunk.positions, Ellipsis, group)
            transition_rate[cells] = rate[:, :, : len(transitions)]
            death_rate[cells] = _death_rates(fitted.disease, rate, ratio, shares, mortality)
            people[cells] = shares * population
            if migration_rate is not None:
                migration_rate[cells] = -rate[:, :, len(transitions) :]

    def labelled(grid: np.ndarray, dim: str, labels: list[str]) -> xr.DataArray:
        years = fitted.years[kept_years]
        coords = {"year": years, dim: labels, "age": fitted.ages, "group": group_labels}
        return xr.DataArray(grid, coords, ("draw", *coords))

    grids = {
        "transition_rate": labelled(transition_rate, "transition", transitions),
        "death_rate": labelled(death_rate, "state", states),
        "people": labelled(people, "state", states),
    }
    if migration_rate is not None:
        grids["migration_rate"] = labelled(migration_rate, "state", states)
    return {name: grids[name] for name in quantities_by_single_age(fitted)}


def _death_rates(
    disease: Disease, rate: np.ndarray, ratio: np.ndarray, shares: np.ndarray, mortality: np.ndarray
) -> np.ndarray:
    """Each state's death rate from all causes, as (draw, year, state, age)."""
    case_fatality = np.zeros_like(shares)
    for move, source in disease.fatal.items():
        case_fatality[:, :, source] = rate[:, :, move]
    other_causes = np.maximum(mortality - (case_fatality * shares).sum(axis=2, keepdims=True), 0)
    mean_ratio = (ratio * shares).sum(axis=2, keepdims=True)
    all_causes: np.ndarray = case_fatality + ratio * other_causes / mean_ratio
    return all_causes
