"""Rates and people by single age and year, which are what a projection runs on."""

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import InputError
from epidraws.estimate.surface.trajectories import FittedSurfaces

MAX_GRID_VALUES = 500_000_000


def by_single_age_and_year(
    fitted: FittedSurfaces,
    group_labels: list[str],
    draws: int,
    year_range: tuple[int, int] | None,
) -> dict[str, xr.DataArray]:
    """`transition_rate`, `death_rate` and `people`, for this many evenly spaced draws.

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
    for group in range(fitted.group_count):
        mortality = fitted.constants["mortality"].values[group, kept_years, None]
        population = fitted.constants["people"].values[group, kept_years, None]
        for chunk in fitted.trajectories(group, evenly_spaced_positions(fitted.draw_count, draws)):
            ratio, shares = chunk.ratio[:, kept_years], chunk.opening[:, kept_years]
            mean_ratio = (ratio * shares).sum(axis=2, keepdims=True)
            transition_rate[chunk.positions, ..., group] = chunk.rate[:, kept_years]
            death_rate[chunk.positions, ..., group] = ratio * mortality / mean_ratio
            people[chunk.positions, ..., group] = shares * population

    def labelled(grid: np.ndarray, dim: str, labels: list[str]) -> xr.DataArray:
        years = fitted.years[kept_years]
        coords = {"year": years, dim: labels, "age": fitted.ages, "group": group_labels}
        return xr.DataArray(grid, coords, ("draw", *coords))

    return {
        "transition_rate": labelled(transition_rate, "transition", transitions),
        "death_rate": labelled(death_rate, "state", states),
        "people": labelled(people, "state", states),
    }
