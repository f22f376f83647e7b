"""People's years, one person at a time.

A person has one random number for death and one for each disease, and meets that event when their
chance of having escaped it so far falls below the number. Scenarios share those numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from epidraws.project.population.calibration import Calibrated
from epidraws.project.simulation.streams import branch, jit, uniform

SHIFT, UPTAKE, REGAIN, ABOVE, FIRST, LAST, TREATED = range(7)
CELL, PERCENTILE, TAKES_UP, DEATH, CAUSE, _FIXED = range(6)
_u = np.uint64


class Country(NamedTuple):
    """One draw's inputs. Amounts are integers, for half a year or for an event.

    Attributes:
        cells: The cumulative shares of people, by (year of entry, sex, age).
        below: The share below each category's limit, as (year, sex, age, limit).
        youngest: The youngest age that has a risk factor.
        scenarios: A row for each, with the columns SHIFT to TREATED.
        eligible: As (scenario, sex, age).
        yearly: As (scenario, sex, age, state, outcome): each disease, alive, dead, treated.
        once: The same: each onset, a death from each, any death, entry, enrolment.
        utility: Multiplies the amount for being alive in outcome 1, as (sex, age, disease).
    """

    cells: np.ndarray
    below: np.ndarray
    limits: np.ndarray
    levels: np.ndarray
    youngest: int
    scenarios: np.ndarray
    eligible: np.ndarray
    yearly: np.ndarray
    once: np.ndarray
    utility: np.ndarray


@jit
def simulate(
    country: Country, risks: Calibrated, key: Any, first: int, last: int, size: int, tallies: Any
) -> None:
    """People `first` to `last` of a batch of `size`, who are spread evenly over the cells.

    Each tally is (scenario, year, ...): the people in each bin, and last those too young; the sum
    of the chances of onset; prevalent cases; deaths by disease, and last other; and the amounts.
    """
    people, expected, cases, deaths, amounts = tallies
    cells, below, limits, levels, youngest, scenarios, eligible, yearly, once, utility = country
    prevalent, stages, onset, other_survival, survival, _ = risks
    years, ages, diseases, outcomes = len(below), onset.shape[1], onset.shape[3], amounts.shape[2]
    values, thresholds = np.empty(years), np.empty(diseases)
    at_risk, escaped = np.empty(diseases), np.empty(diseases)
    at_entry, held, stage = (
        np.empty(diseases, np.int64),
        np.empty(diseases, np.uint64),
        np.empty(diseases, np.uint64),
    )

    def add(table: Any, scenario: int, year: int, sex: int, age: int, row: int, times: int) -> None:
        for outcome in range(outcomes):
            amounts[scenario, _u(year), outcome] += (
                times * table[scenario, _u(sex), _u(age), _u(row), outcome]
            )

    for person in range(first, last):
        own = branch(key, person)
        cell = np.searchsorted(cells, (person + uniform(own, CELL)) / size * cells[-1])
        entry, sex, first_age = cell // (2 * ages), cell // ages % 2, cell % ages
        percentile, category = uniform(own, PERCENTILE), 0
        for year in range(entry, years):
            at = (_u(year), _u(sex), _u(min(first_age + year - entry, ages - 1)))
            while below[at + (category,)] > percentile:  # noqa: RUF005
                category -= 1
            while below[at + (category + 1,)] <= percentile:  # noqa: RUF005
                category += 1
            low, high = below[at + (category,)], below[at + (category + 1,)]  # noqa: RUF005
            width = limits[category + 1] - limits[category]
            values[year] = limits[category] + width * (percentile - low) / (high - low)
        first_bin = np.searchsorted(levels, values[entry], side="right")
        for disease in range(diseases):
            thresholds[disease], at_entry[disease] = uniform(own, _FIXED + 2 * disease), -1
            chance, share = (
                uniform(own, _FIXED + 2 * disease + 1),
                prevalent[sex, first_age, first_bin, disease],
            )
            if chance < share:
                at_entry[disease] = np.searchsorted(
                    stages[sex, first_age, disease, :-1], chance / share
                )

        for scenario in range(len(scenarios)):
            count, alive, enrolled, level = 0, 1.0, -1, first_bin
            for disease in range(diseases):
                at_risk[disease], escaped[disease] = at_entry[disease] < 0, 1.0
                if at_entry[disease] >= 0:
                    held[count], stage[count] = disease, at_entry[disease]
                    count += 1
            willing, fatal = (
                uniform(own, TAKES_UP) < scenarios[scenario, UPTAKE],
                uniform(own, DEATH),
            )
            add(once, scenario, entry, sex, first_age, 2 * diseases + 1, 1)
            for year in range(entry, years):
                age, value = min(first_age + year - entry, ages - 1), values[year]
                s, a, y = _u(sex), _u(age), _u(year)
                if (
                    willing
                    and enrolled < 0
                    and eligible[scenario, s, a]
                    and value >= scenarios[scenario, ABOVE]
                    and scenarios[scenario, FIRST] <= year <= scenarios[scenario, LAST]
                ):
                    enrolled = year
                    add(once, scenario, year, sex, age, 2 * diseases + 2, 1)
                treated = enrolled >= 0 and year - enrolled < scenarios[scenario, TREATED]
                if enrolled >= 0:
                    regained = scenarios[scenario, REGAIN] * max(year - enrolled, 0)
                    value += scenarios[scenario, SHIFT] * max(1 - regained, 0.0)
                while level < len(levels) and levels[_u(level)] <= value:
                    level += 1
                while level > 0 and levels[_u(level - 1)] > value:
                    level -= 1
                people[scenario, y, _u(level if age >= youngest else len(levels) + 1)] += 1

                chance, quality = other_survival[s, a], 1.0
                for place in range(count):
                    chance *= survival[s, a, held[place], stage[place]]
                    quality *= utility[s, a, held[place]]
                    cases[scenario, y, held[place]] += 1
                alive *= chance
                halves = 1 if alive < fatal else 2
                for place in range(count):
                    add(yearly, scenario, year, sex, age, held[place], halves)
                add(yearly, scenario, year, sex, age, diseases, halves)
                amounts[scenario, y, 1] += np.int64(
                    (quality - 1) * halves * yearly[scenario, s, a, diseases, 1]
                )
                if treated:
                    add(yearly, scenario, year, sex, age, diseases + 2, halves)
                if halves == 1:
                    # The cause is drawn in proportion to the hazards.
                    cause, left = diseases, chance ** uniform(own, CAUSE)
                    for place in range(count):
                        left /= survival[s, a, held[place], stage[place]]
                        if left > 1:
                            cause = np.int64(held[place])
                            add(once, scenario, year, sex, age, diseases + cause, 1)
                            break
                    deaths[scenario, year, cause] += 1
                    add(once, scenario, year, sex, age, 2 * diseases, 1)
                    for later in range(year, years):
                        then = min(age + later - year, ages - 1)
                        add(yearly, scenario, later, sex, then, diseases + 1, 1 + (later > year))
                    break

                for place in range(count):
                    stage[place] = min(stage[place] + _u(1), _u(survival.shape[3] - 1))
                any_new = False
                for disease in range(diseases):
                    chance = onset[s, a, _u(level), disease] * at_risk[disease]
                    expected[scenario, y, disease] += chance
                    escaped[disease] *= 1 - chance
                    any_new |= escaped[disease] < thresholds[disease]
                if any_new:
                    for disease in range(diseases):
                        if escaped[disease] < thresholds[disease]:
                            at_risk[disease], escaped[disease] = 0.0, 1.0
                            held[count], stage[count] = disease, 0
                            count += 1
                            add(once, scenario, year, sex, age, disease, 1)
