"""What the people of one cell share: a year of entry, a sex, and so an age in every year.

The kernel meets a cell's people one after another. It only counts their years, and their amounts
and their expected cases are worked out here, once for them all.
"""

from typing import NamedTuple

import numpy as np

from epidraws.project.population.country import PopulationTallies
from epidraws.project.simulation.streams import inner


class Cell(NamedTuple):
    entry_year: int
    sex: int
    entry_age: int


@inner
def fill_least_escaped(
    onset: np.ndarray, cell: Cell, years: int, least_escaped: np.ndarray
) -> None:
    """By disease, the chance of escaping it to the horizon in the worst bin of every year."""
    _, ages, bins, diseases = onset.shape
    for disease in range(diseases):
        least_escaped[disease] = 1.0
        for year in range(cell.entry_year, years):
            age = min(cell.entry_age + year - cell.entry_year, ages - 1)
            highest = 0.0
            for risk_bin in range(bins):
                highest = max(highest, onset[cell.sex, age, risk_bin, disease])
            least_escaped[disease] *= 1 - highest


@inner
def settle(
    cell: Cell,
    half_years_in: np.ndarray,
    survivors: np.ndarray,
    half_year_amounts: np.ndarray,
    onset: np.ndarray,
    tallies: PopulationTallies,
) -> None:
    """Add what the counts stand for to the tallies, and set the counts back to zero.

    `half_years_in` is (scenario, year, state), and `survivors` is (scenario, year, bin).
    """
    scenarios, years, states = half_years_in.shape
    _, ages, bins, diseases = onset.shape
    amounts, expected_cases = tallies.amounts, tallies.expected_cases
    for scenario in range(scenarios):
        for year in range(cell.entry_year, years):
            age = min(cell.entry_age + year - cell.entry_year, ages - 1)
            for state in range(states):
                count, half_years_in[scenario, year, state] = (
                    half_years_in[scenario, year, state],
                    0,
                )
                for outcome in range(amounts.shape[2] if count else 0):
                    amount = half_year_amounts[scenario, cell.sex, age, state, outcome]
                    amounts[scenario, year, outcome] += count * amount
            for risk_bin in range(bins):
                count, survivors[scenario, year, risk_bin] = survivors[scenario, year, risk_bin], 0
                for disease in range(diseases if count else 0):
                    chance = onset[cell.sex, age, risk_bin, disease]
                    expected_cases[scenario, year, disease] += count * chance
