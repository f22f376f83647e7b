"""The compiled loop over patients' lifetimes under a system of risk equations, year by year.

A few hundred lifetimes are simulated side by side, as `lifetimes.py` describes. The steps of a year
are in `predictors.py` and `events.py`.
"""

import numpy as np

from epidraws.project.individual.equations import YEAR
from epidraws.project.individual.events import fill_log_baselines, try_events
from epidraws.project.individual.layout import AFTER_PATHS, AT_START, Layout
from epidraws.project.individual.lifetimes import (
    BLOCK_SIZE,
    end_lifetimes,
    new_block,
    start_lifetimes,
)
from epidraws.project.individual.predictors import ZERO, follow_paths, grow_older, update_predictors
from epidraws.project.individual.run import PatientTallies, Run
from epidraws.project.simulation.streams import jit


@jit
def simulate(
    layout: Layout,
    run: Run,
    first_unit: int,
    first_patient: int,
    group_outcomes: np.ndarray,
    group_events: np.ndarray,
    patient_outcomes: np.ndarray,
    patient_events: np.ndarray,
) -> None:
    """Add a chunk's lifetimes to the four arrays of `PatientTallies`.

    Their first axes give the numbers of units and of patients in the chunk.
    """
    block = new_block(layout, run.start.shape[1])
    end_patient = first_patient + len(patient_outcomes)
    # As (outcome, t), the discounted length of the first t years.
    discounted_years = np.zeros((len(run.discounts), run.discounts.shape[1] + 1))
    for outcome in range(len(discounted_years)):
        for years in range(run.discounts.shape[1]):
            so_far = discounted_years[outcome, years]
            discounted_years[outcome, years + 1] = so_far + run.discounts[outcome, years]
    # No hazard's time starts beyond the patient's age or duration, the two variables before YEAR.
    latest_start = 0
    for patient in range(first_patient, end_patient):
        for clock in range(YEAR):
            latest_start = max(latest_start, int(run.start[patient, clock]) + 1)
    weights = np.empty(len(layout.use_coefficient))
    log_baselines = np.empty((layout.event_count, latest_start + discounted_years.shape[1]))

    for unit in range(len(group_outcomes)):
        # 1. The parameters of this unit's draw.
        draw, batch = divmod(first_unit + unit, len(run.batch_edges) - 1)
        coefficients = run.coefficients[min(draw, len(run.coefficients) - 1)]
        for use in range(len(weights)):
            weights[use] = coefficients[layout.use_coefficient[use]]
        tallies = PatientTallies(
            group_outcomes[unit], group_events[unit], patient_outcomes, patient_events
        )
        fill_log_baselines(layout, coefficients, log_baselines)

        # 2. Its lifetimes, a block at a time.
        replicates = run.batch_edges[batch + 1] - run.batch_edges[batch]
        lifetimes_a_patient = replicates * len(run.years_treated)
        end_lifetime = end_patient * lifetimes_a_patient
        for first_lifetime in range(first_patient * lifetimes_a_patient, end_lifetime, BLOCK_SIZE):
            alive = min(BLOCK_SIZE, end_lifetime - first_lifetime)
            start_lifetimes(layout, run, block, first_unit + unit, first_lifetime, alive)
            update_predictors(layout, weights, block, AT_START, ZERO, alive)

            # 3. The block's years, until every lifetime in it has ended.
            year = ZERO
            while alive:
                if year != 0:
                    grow_older(layout, weights, block, alive)
                follow_paths(layout, run, block, draw, year, alive)
                update_predictors(layout, weights, block, AFTER_PATHS, ZERO, alive)
                try_events(layout, weights, log_baselines, block, year, alive)
                alive = end_lifetimes(
                    run, block, draw, year, alive, discounted_years, tallies, first_patient
                )
                year += 1
