"""What the kernel is given for one draw, beside the risks, and what it gives back."""

from typing import NamedTuple

import numpy as np

# The columns of `Country.scenarios`. The first three may vary by draw, and the rest are the fields
# of `Enrolment`.
SHIFT, UPTAKE, REGAIN, LOWEST_LEVEL, FIRST_YEAR, LAST_YEAR, YEARS_TREATED = range(7)
# The axis `state` has each disease, and then these, counted from the number of diseases.
WHILE_ALIVE, WHILE_DEAD, WHILE_TREATED = range(3)
# The axis `event` has the onset of each disease, a death from each, and then these.
ON_DEATH, ON_ENTRY, ON_ENROLMENT = range(3)
# The position of "qalys" among the outcomes.
QALY_OUTCOME = 1


class Country(NamedTuple):
    """One draw's inputs. Amounts are scaled to integers, so that their sums are exact.

    Attributes:
        cumulative_entrants: The running total of people, over (year of entry, sex, age), flattened.
        share_below: The risk factor's distribution function, as (year, sex, age, limit).
        limits: Those of the risk factor's categories.
        levels: The values of the risk factor that divide it into bins.
        youngest: The youngest age that has the risk factor.
        scenarios: As (scenario, column), with the columns SHIFT to YEARS_TREATED.
        eligible: As (scenario, sex, age), who may enrol.
        half_year_amounts: For half a year in a state, as (scenario, sex, age, state, outcome).
        event_amounts: For an event, as (scenario, sex, age, event, outcome).
        utility: What a disease multiplies the QALYs of being alive by, as (sex, age, disease).
    """

    cumulative_entrants: np.ndarray
    share_below: np.ndarray
    limits: np.ndarray
    levels: np.ndarray
    youngest: int
    scenarios: np.ndarray
    eligible: np.ndarray
    half_year_amounts: np.ndarray
    event_amounts: np.ndarray
    utility: np.ndarray


class PopulationTallies(NamedTuple):
    """Sums over people, each as (unit, scenario, year, ...). The kernel is given those of one unit.

    Attributes:
        people: Those alive as the year opens, by bin; and last, those too young to have one.
        expected_cases: By disease, the sum of the chances of onset. The kernel's are floats, and
            those of a job are whole numbers of `CHANCE_STEP`.
        prevalent_cases: By disease, as the year opens.
        deaths: By disease, and last from other causes.
        amounts: By outcome, scaled to integers and not discounted.
    """

    people: np.ndarray
    expected_cases: np.ndarray
    prevalent_cases: np.ndarray
    deaths: np.ndarray
    amounts: np.ndarray
