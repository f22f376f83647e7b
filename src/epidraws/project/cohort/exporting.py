"""A projection's matrices and start, described for the exports, which know no engine."""

from collections.abc import Sequence

import numpy as np

from epidraws.export.contents import Provenance, TransitionMatrices
from epidraws.project.cohort.gridded import AGE_DECIMALS, CLOCKS, ROUNDING, GriddedInput
from epidraws.project.cohort.planning import matrix_builder_of, start_of, tunnels_of
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import ENTRANTS, TRANSITION_ROLES


def transition_matrices(setup: Setup, provenance: Provenance) -> TransitionMatrices:
    """The description of a setup's matrices, which are built again when they are asked for."""
    # An export has no outcomes, and so no tunnel states that only they need.
    tunnels = tunnels_of(setup, TRANSITION_ROLES)
    builder = matrix_builder_of(setup, tunnels)
    start = start_of(setup, tunnels)
    banded_dims = {dim for transition in builder.inputs for dim in transition.bands}
    return TransitionMatrices(
        provenance=provenance,
        grid=setup.grid,
        states=tunnels.labels,
        has_tunnel_states=tunnels.splits_a_state,
        conversion=setup.rules.conversion,
        varies_by_age="age" in banded_dims,
        varies_by_time=not banded_dims.isdisjoint(CLOCKS),
        starting_cohorts=len(start.ages),
        has_entrants=any(people.values.any() for people in setup.with_role(ENTRANTS).values()),
        matrices=lambda ages, cycle, draws: builder.in_cycle(ages, cycle, draws).probabilities,
        start=lambda draws: start.in_cycle(0, draws),
        standing_ages=lambda ages: _standing_ages(ages, builder.inputs),
    )


def _standing_ages(ages: np.ndarray, transitions: Sequence[GriddedInput]) -> np.ndarray:
    """Each age's last birthday if that has the same matrix, and otherwise the exact age."""
    exact_ages = np.round(ages, AGE_DECIMALS)
    age_bands = [band for transition in transitions for band in transition.bands.get("age", ())]
    edges_are_birthdays = all(
        edge == np.inf or edge % 1 == 0 for band in age_bands for edge in band
    )
    if not edges_are_birthdays:
        return exact_ages
    birthdays = np.floor(ages + ROUNDING)
    # A cycle that passes from one band into another has a matrix that no whole age stands for.
    crosses_band = np.zeros(len(ages), dtype=bool)
    for transition in transitions:
        crosses_band |= transition.changes_within("age", ages)
        crosses_band |= transition.changes_within("age", birthdays)
    return np.where(crosses_band, exact_ages, birthdays)
