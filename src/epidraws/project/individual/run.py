"""What the kernel is given, beside the equations, and what it gives back."""

from typing import NamedTuple

import numpy as np

# The year of an event that has not happened. It is later than any other.
NEVER = 1_000_000
# The last axis of a table of amounts has a column for each history, and then two more, at these
# offsets: in `yearly_amounts`, being alive and being treated; in `event_amounts`, death and entry.
WHILE_ALIVE, WHILE_TREATED = range(2)
ON_DEATH, ON_ENTRY = range(2)
# The axis `power` has an outcome itself and its square, from which its variance follows.
PLAIN_SUM, SUM_OF_SQUARES = range(2)


class Run(NamedTuple):
    """What is simulated. An array that starts with the draws may have one row for all of them.

    Attributes:
        seed: The root of every random number.
        batch_edges: The number of each batch's first replicate, and then the number of replicates.
        start: Each patient's variables, as (patient, variable).
        onset: The year of each earlier event, which is negative, or NEVER, as (patient, history).
        group: By patient, the number of their group.
        horizon: By patient, the most years for which they are followed.
        coefficients: As (draw, coefficient).
        shifts: What treatment adds to each risk factor, as (draw, strategy, path).
        years_treated: By strategy, how long its shifts and its cost last.
        yearly_amounts: For a year, as (draw, strategy, outcome, history + 2).
        event_amounts: For an event, as (draw, strategy, outcome, history + 2).
        discounts: The factor for the middle of each year, as (outcome, year).
        death_year_credit: The share of the year of death that is lived.
        scales: What an outcome is multiplied by to be tallied as an integer, as (power, outcome).
    """

    seed: int
    batch_edges: np.ndarray
    start: np.ndarray
    onset: np.ndarray
    group: np.ndarray
    horizon: np.ndarray
    coefficients: np.ndarray
    shifts: np.ndarray
    years_treated: np.ndarray
    yearly_amounts: np.ndarray
    event_amounts: np.ndarray
    discounts: np.ndarray
    death_year_credit: float
    scales: np.ndarray


class PatientTallies(NamedTuple):
    """Integer sums over lifetimes. The axis `event` has each history, and last any death.

    Attributes:
        group_outcomes: As (unit, group, strategy, outcome), times `Run.scales`.
        group_events: New events, as (unit, group, strategy, event, year).
        patient_outcomes: As (patient, strategy, power, outcome), times `Run.scales`.
        patient_events: As (patient, strategy, event, year), with all years or one for their sum.
    """

    group_outcomes: np.ndarray
    group_events: np.ndarray
    patient_outcomes: np.ndarray
    patient_events: np.ndarray
