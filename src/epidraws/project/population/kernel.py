"""The compiled loop over people's years, one person at a time.

A person has one random number for death and one for each disease, and meets that event when their
chance of having escaped it so far falls below the number. That is the inverse transform method, and
since scenarios share the numbers, their differences have little noise.
"""

import numpy as np

from epidraws.core.machine_code import Integer
from epidraws.project.population.calibration import Risks
from epidraws.project.population.cells import Cell, fill_least_escaped, settle
from epidraws.project.population.country import (
    FIRST_YEAR,
    LAST_YEAR,
    LOWEST_LEVEL,
    ON_DEATH,
    ON_ENROLMENT,
    ON_ENTRY,
    QALY_OUTCOME,
    REGAIN,
    SHIFT,
    UPTAKE,
    WHILE_ALIVE,
    WHILE_DEAD,
    WHILE_TREATED,
    YEARS_TREATED,
    Country,
    PopulationTallies,
)
from epidraws.project.simulation.streams import child_key, jit, uniform, unsigned

# What each of a person's random numbers is for. From _FOR_DISEASES on, each disease has two: one
# for its onset, and one for having it on entry.
_FOR_CELL, _FOR_PERCENTILE, _FOR_UPTAKE, _FOR_DEATH, _FOR_CAUSE, _FOR_DISEASES = range(6)
# In place of the year of an enrolment yet to come.
_NONE = -1


@jit
def simulate(
    country: Country,
    risks: Risks,
    batch_key: np.uint64,
    first_person: int,
    end_person: int,
    batch_size: int,
    tallies: PopulationTallies,
) -> None:
    """Add the people of one batch, from `first_person` up to `end_person`, to its tallies.

    It is one function, and takes each array out of its tuple once, because numba would otherwise
    count references to the arrays in the inner loops. A name that starts `u_` is an unsigned index.
    """
    people, expected_cases, prevalent_cases, deaths, amounts = tallies
    prevalence, cumulative_stages, onset, other_survival, case_survival, _ = risks
    cumulative_entrants = country.cumulative_entrants
    share_below = country.share_below
    limits = country.limits
    levels = country.levels
    youngest = country.youngest
    scenarios = country.scenarios
    eligible = country.eligible
    half_yearly = country.half_year_amounts
    one_off = country.event_amounts
    utility = country.utility
    years = len(share_below)
    ages = onset.shape[1]
    diseases = onset.shape[3]
    outcomes = amounts.shape[2]

    # What the people of a cell have in common, and the counts that `settle` takes.
    cell_number, cell = 0, Cell(years, 0, 0)  # Nobody enters in that year.
    least_escaped = np.empty(diseases)
    half_years_in = np.zeros((len(scenarios), years, half_yearly.shape[3]), np.int64)
    survivors = np.zeros((len(scenarios), years, onset.shape[2]), np.int64)
    # What a person has in every scenario: by year, their untreated risk factor. Then lists of the
    # diseases that they have on entry, with stages; and of those that they could get, with the
    # random number for each one's onset.
    untreated = np.empty(years)
    held_on_entry, stage_on_entry = np.empty(diseases, np.uint64), np.empty(diseases, np.uint64)
    possible, onset_threshold = np.empty(diseases, np.uint64), np.empty(diseases)
    # What they have in one scenario: the first list as it grows, and their chance of having escaped
    # each disease of the second. Once they have it, that is NaN, which passes no threshold.
    held, stage = np.empty(diseases, np.uint64), np.empty(diseases, np.uint64)
    escaped = np.empty(diseases)

    def charge(scenario: int, year: int, sex: int, age: int, event: Integer) -> None:
        """Add an event's amounts to every outcome. numba writes this in line."""
        for outcome in range(outcomes):
            amounts[scenario, year, outcome] += one_off[scenario, sex, age, event, outcome]

    for person in range(first_person, end_person):
        # 1. Their year of entry, sex and age, by stratified sampling: the batch's nth person comes
        # from the nth of equal slices of the country.
        key = child_key(batch_key, person)
        rank = (person + uniform(key, _FOR_CELL)) / batch_size * cumulative_entrants[-1]
        if person == first_person or cumulative_entrants[cell_number] < rank:
            settle(cell, half_years_in, survivors, half_yearly, onset, tallies)
            while cumulative_entrants[cell_number] < rank:
                cell_number += 1
            cell = Cell(cell_number // (2 * ages), cell_number // ages % 2, cell_number % ages)
            fill_least_escaped(onset, cell, years, least_escaped)
        entry_year, sex, entry_age = cell
        u_sex = unsigned(sex)

        # 2. Their risk factor in each year. They keep their percentile, which is interpolated
        # within the category that it falls in. That is sought from the last year's.
        percentile = uniform(key, _FOR_PERCENTILE)
        category = 0
        for year in range(entry_year, years):
            u_year = unsigned(year)
            u_age = unsigned(min(entry_age + year - entry_year, ages - 1))
            while share_below[u_year, u_sex, u_age, category] > percentile:
                category -= 1
            while share_below[u_year, u_sex, u_age, category + 1] <= percentile:
                category += 1
            low = share_below[u_year, u_sex, u_age, category]
            high = share_below[u_year, u_sex, u_age, category + 1]
            width = limits[category + 1] - limits[category]
            untreated[year] = limits[category] + width * (percentile - low) / (high - low)

        # 3. The diseases that they have on entry. Given that a random number is below the
        # prevalence, their ratio is uniform too, and it chooses the stage.
        entry_bin = 0
        for level in levels:
            entry_bin += level <= untreated[entry_year]
        held_count_on_entry = possible_count = 0
        for disease in range(diseases):
            random = uniform(key, _FOR_DISEASES + 2 * disease + 1)
            prevalent_share = prevalence[sex, entry_age, entry_bin, disease]
            if random < prevalent_share:
                stages_passed = 0
                for share in cumulative_stages[sex, entry_age, disease, :-1]:
                    stages_passed += share < random / prevalent_share
                held_on_entry[held_count_on_entry] = disease
                stage_on_entry[held_count_on_entry] = stages_passed
                held_count_on_entry += 1
                continue
            # Most diseases are so rare that the number for their onset rules them out for good.
            threshold = uniform(key, _FOR_DISEASES + 2 * disease)
            if threshold > least_escaped[disease]:
                possible[possible_count], onset_threshold[possible_count] = disease, threshold
                possible_count += 1

        for scenario in range(len(scenarios)):
            # 4. Each scenario starts from that same person.
            held_count = held_count_on_entry
            survival_so_far = 1.0
            enrolment_year = _NONE
            risk_bin = entry_bin
            for case in range(held_count):
                held[case], stage[case] = held_on_entry[case], stage_on_entry[case]
            for candidate in range(possible_count):
                escaped[candidate] = 1.0
            is_willing = uniform(key, _FOR_UPTAKE) < scenarios[scenario, UPTAKE]
            death_threshold = uniform(key, _FOR_DEATH)
            charge(scenario, entry_year, sex, entry_age, 2 * diseases + ON_ENTRY)

            for year in range(entry_year, years):
                age = min(entry_age + year - entry_year, ages - 1)
                risk_factor = untreated[year]
                u_age = unsigned(age)
                u_year = unsigned(year)

                # 5. They enrol in the first year in which they may. The shift then wears off.
                if (
                    is_willing
                    and enrolment_year < 0
                    and eligible[scenario, u_sex, u_age]
                    and risk_factor >= scenarios[scenario, LOWEST_LEVEL]
                    and scenarios[scenario, FIRST_YEAR] <= year <= scenarios[scenario, LAST_YEAR]
                ):
                    enrolment_year = year
                    charge(scenario, year, sex, age, 2 * diseases + ON_ENROLMENT)
                is_treated = (
                    enrolment_year >= 0
                    and year - enrolment_year < scenarios[scenario, YEARS_TREATED]
                )
                if enrolment_year >= 0:
                    regained = scenarios[scenario, REGAIN] * max(year - enrolment_year, 0)
                    risk_factor += scenarios[scenario, SHIFT] * max(1 - regained, 0.0)

                # 6. They are counted in their bin, which is sought from the last year's.
                while risk_bin < len(levels) and levels[unsigned(risk_bin)] <= risk_factor:
                    risk_bin += 1
                while risk_bin > 0 and levels[unsigned(risk_bin - 1)] > risk_factor:
                    risk_bin -= 1
                counted_in = risk_bin if age >= youngest else len(levels) + 1
                people[scenario, u_year, unsigned(counted_in)] += 1

                # 7. Their diseases multiply their chance of surviving the year, and their utility.
                year_survival = other_survival[u_sex, u_age]
                utility_factor = 1.0
                for case in range(held_count):
                    year_survival *= case_survival[u_sex, u_age, held[case], stage[case]]
                    utility_factor *= utility[u_sex, u_age, held[case]]
                    prevalent_cases[scenario, u_year, held[case]] += 1
                survival_so_far *= year_survival

                # 8. The year's amounts, with a half-cycle correction for one who dies in it. Being
                # alive is charged in full, and the QALYs that the diseases take are then removed.
                half_years = 1 if survival_so_far < death_threshold else 2
                for case in range(held_count):
                    half_years_in[scenario, u_year, held[case]] += half_years
                half_years_in[scenario, u_year, unsigned(diseases + WHILE_ALIVE)] += half_years
                healthy = half_yearly[scenario, u_sex, u_age, diseases + WHILE_ALIVE, QALY_OUTCOME]
                qaly_change = (utility_factor - 1) * half_years * healthy
                amounts[scenario, u_year, QALY_OUTCOME] += np.int64(qaly_change)
                if is_treated:
                    half_years_in[scenario, u_year, unsigned(diseases + WHILE_TREATED)] += (
                        half_years
                    )

                if half_years == 1:
                    # 9. The cause of death is drawn in proportion to the hazards. `remainder` is
                    # exp(-u * total hazard), and passes 1 once the diseases' hazards pass that.
                    cause = diseases
                    remainder = year_survival ** uniform(key, _FOR_CAUSE)
                    for case in range(held_count):
                        remainder /= case_survival[u_sex, u_age, held[case], stage[case]]
                        if remainder > 1:
                            cause = np.int64(held[case])
                            charge(scenario, year, sex, age, diseases + cause)
                            break
                    deaths[scenario, year, cause] += 1
                    charge(scenario, year, sex, age, 2 * diseases + ON_DEATH)
                    # They are dead for the other half of this year, and for all the later ones.
                    for later in range(year, years):
                        halves_dead = 2 if later > year else 1
                        half_years_in[scenario, later, diseases + WHILE_DEAD] += halves_dead
                    break

                # 10. A survivor's diseases move on a stage, and they may get others, which count
                # from next year. `settle` takes each survivor to be at risk of every disease.
                u_bin = unsigned(risk_bin)
                survivors[scenario, u_year, u_bin] += 1
                for case in range(held_count):
                    last_stage = unsigned(case_survival.shape[3] - 1)
                    stage[case] = min(stage[case] + unsigned(1), last_stage)
                    chance = onset[u_sex, u_age, u_bin, held[case]]
                    expected_cases[scenario, u_year, held[case]] -= chance
                for candidate in range(possible_count):
                    escaped[candidate] *= 1 - onset[u_sex, u_age, u_bin, possible[candidate]]
                    if escaped[candidate] < onset_threshold[candidate]:
                        escaped[candidate] = np.nan
                        held[held_count], stage[held_count] = possible[candidate], 0
                        held_count += 1
                        charge(scenario, year, sex, age, np.int64(possible[candidate]))
    settle(cell, half_years_in, survivors, half_yearly, onset, tallies)
