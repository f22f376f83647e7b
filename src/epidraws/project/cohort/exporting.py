"""A projection's matrices and start, described for the exports, which know no engine."""

from collections.abc import Sequence

import numpy as np

from epidraws.export.contents import Provenance, TransitionMatrices
from epidraws.project.cohort.gridded import Gridded
from epidraws.project.cohort.setup import Setup


def transition_matrices(setup: Setup, provenance: Provenance) -> TransitionMatrices:
    """The matrices are built again from the inputs when they are asked for."""
    matrices, grid = setup.matrices(), setup.frame
    tunnels = matrices.tunnels
    banded_dims = {dim for move in matrices.inputs for dim in move.bands}
    entrants = [people for slot, people in setup.inputs.items() if slot.role == "entrants"]
    return TransitionMatrices(
        provenance=provenance,
        grid=grid,
        states=tunnels.labels,
        has_tunnel_states=len(tunnels) > len(setup.rules.states),
        conversion=setup.rules.conversion,
        varies_by_age="age" in banded_dims,
        varies_by_time=not banded_dims.isdisjoint({"year", "time", "cycle"}),
        starting_cohorts=len(setup.start.ages),
        has_entrants=any(people.values.any() for people in entrants),
        matrices=lambda ages, cycle, draws: matrices.step(ages, cycle, draws).matrix,
        start=lambda draws: setup.start.at(0, draws, len(draws), tunnels, grid),
        standing_ages=lambda ages: _standing_ages(ages, matrices.inputs),
    )


def _standing_ages(ages: np.ndarray, moves: Sequence[Gridded]) -> np.ndarray:
    """Each age's last birthday if that has the same matrix, and otherwise the exact age."""
    edges = [edge for move in moves for band in move.bands.get("age", ()) for edge in band]
    if not all(edge == np.inf or edge % 1 == 0 for edge in edges):
        return np.round(ages, 9)
    birthdays = np.floor(ages + 1e-9)
    # A cycle that passes from one band into another has a matrix that no whole age stands for.
    crosses_band = np.zeros(len(ages), dtype=bool)
    for move in moves:
        crosses_band |= move.changes_within("age", ages) | move.changes_within("age", birthdays)
    return np.where(crosses_band, np.round(ages, 9), birthdays)
