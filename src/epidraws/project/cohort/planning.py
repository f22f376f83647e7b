"""From a setup to what the engine runs: tunnel states, matrices, arrivals and amounts."""

from collections.abc import Collection

import numpy as np

from epidraws.core.bands import parse_bands
from epidraws.core.errors import InputError
from epidraws.project.cohort.arrivals import Arrivals
from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.engine import Plan
from epidraws.project.cohort.gridded import GriddedInput
from epidraws.project.cohort.matrices import MatrixBuilder
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import (
    DEATH,
    ENTRANTS,
    ENTRY,
    ON_ENTRY,
    ON_MOVE,
    ON_STATE,
    PEOPLE_ROLES,
    START,
    TRANSITION_ROLES,
    Move,
    Slot,
)
from epidraws.project.cohort.tunnels import Tunnels
from epidraws.project.cohort.valuation import GriddedOutcome, first_year_extra


def plan_of(setup: Setup, start_may_change: bool = False) -> Plan:
    """All that the engine needs to run this setup. See `tunnels_of` for `start_may_change`."""
    entrants_by_state = _by_state(setup, ENTRANTS)
    outcomes = [_gridded_outcome(setup, name) for name in setup.discounts]
    if setup.age_groups and np.isnan(setup.grid.cohort_ages).any():
        raise InputError("age_groups needs the cohort's age, or a start by age.")
    tunnels = tunnels_of(setup, (*TRANSITION_ROLES, ON_STATE, ON_MOVE), start_may_change)
    entrants = None
    if entrants_by_state:
        entrants = Arrivals(
            entrants_by_state, setup.entrant_ages, setup.rules.cycle_length, tunnels, setup.grid
        )
    return Plan(
        grid=setup.grid,
        tunnels=tunnels,
        matrices=matrix_builder_of(setup, tunnels),
        start=start_of(setup, tunnels),
        entrants=entrants,
        outcomes=outcomes,
        correction=cycle_weights(setup.correction, setup.cycles),
        correct_one_offs=setup.correct_one_offs,
        age_groups=parse_bands(setup.age_groups, "age_groups", gaps=True),
    )


def tunnels_of(setup: Setup, roles: Collection[str], start_may_change: bool = False) -> Tunnels:
    """The tunnel states that the inputs in these roles need.

    With `start_may_change`, as in a workbook, a state with a start of 0 is ready for people.
    """
    bands_of_stay = {
        slot: gridded.bands["time_in_state"]
        for slot, gridded in setup.gridded.items()
        if slot.role in roles and "time_in_state" in gridded.bands
    }
    moves = [slot.move for slot in setup.inputs if slot.role in TRANSITION_ROLES]
    moves += setup.rules.rest.items()
    moved_into = {target for source, target in moves if target != source}
    started_in = {
        slot.source
        for slot, counts in setup.inputs.items()
        if slot.role in PEOPLE_ROLES and (start_may_change or counts.values.any())
    }

    # Those who came by a move have a stay that is half a cycle longer than a starter's. That
    # changes a yearly amount where there are starters too, and any rate in continuous time.
    half_cycle_matters = set()
    for slot in bands_of_stay:
        changes_amount = slot.role == ON_STATE and slot.source in started_in
        changes_rate = slot.role in TRANSITION_ROLES and setup.rules.is_continuous
        if changes_amount or changes_rate:
            half_cycle_matters.add(slot.source)
    return Tunnels(
        setup.rules.states,
        last_bands=[(slot.source, max(bands)) for slot, bands in bands_of_stay.items()],
        entered_midway=half_cycle_matters & moved_into,
        started_in=started_in,
        grid=setup.grid,
    )


def matrix_builder_of(setup: Setup, tunnels: Tunnels) -> MatrixBuilder:
    """What builds the transition matrices between these tunnel states."""
    return MatrixBuilder(
        setup.rules, _by_move(setup, ENTRY), _by_move(setup, DEATH), tunnels, setup.grid
    )


def start_of(setup: Setup, tunnels: Tunnels) -> Arrivals:
    """Those who are there at time 0."""
    return Arrivals(_by_state(setup, START), setup.start_ages, 1.0, tunnels, setup.grid)


def _gridded_outcome(setup: Setup, name: str) -> GriddedOutcome:
    """One outcome, with any first year's extra cost split from its ongoing cost."""
    ongoing = _by_state(setup, ON_STATE, name)
    extras = {}
    if name not in setup.utilities:
        for state in ongoing:
            slot = Slot(ON_STATE, state, outcome=name)
            cost = setup.inputs[slot]
            extra = first_year_extra(cost, str(slot))
            if extra is not None:
                without_extra = cost.copy(data=cost.values - extra.values)
                ongoing[state] = GriddedInput(without_extra, str(slot), setup.grid)
                extras[state] = GriddedInput(extra, str(slot), setup.grid)
    return GriddedOutcome(
        ongoing=ongoing,
        first_year_extras=extras,
        on_moves=_by_move(setup, ON_MOVE, name),
        on_entry=setup.gridded.get(Slot(ON_ENTRY, outcome=name)),
        discount=setup.discounts[name],
    )


def _by_state(setup: Setup, role: str, outcome: str = "") -> dict[str, GriddedInput]:
    return {
        slot.source: gridded
        for slot, gridded in setup.gridded.items()
        if slot.role == role and slot.outcome == outcome
    }


def _by_move(setup: Setup, role: str, outcome: str = "") -> dict[Move, GriddedInput]:
    return {
        slot.move: gridded
        for slot, gridded in setup.gridded.items()
        if slot.role == role and slot.outcome == outcome
    }
