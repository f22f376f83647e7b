"""A projection's matrices, start and outcomes, described for the exports, which know no engine."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.draws.dimensions import align_labels, broadcast_values
from epidraws.export.contents import (
    AS_CYCLE_OPENS,
    FROM_MOVES,
    OF_STAYERS,
    ON_STARTING,
    YEARLY,
    CohortOutcomes,
    Provenance,
    StatedAmount,
    TransitionMatrices,
)
from epidraws.project.cohort.engine import Engine, Plan, chunks_of_draws
from epidraws.project.cohort.gridded import AGE_DECIMALS, CLOCKS, ROUNDING, GriddedInput
from epidraws.project.cohort.planning import matrix_builder_of, plan_of, start_of, tunnels_of
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import (
    ENTRANTS,
    ON_ENTRY,
    ON_MOVE,
    ON_STATE,
    TRANSITION_ROLES,
    Slot,
)
from epidraws.project.cohort.tunnels import Tunnels
from epidraws.project.simulation.amounts import LIFE_YEARS

_CHARGED_FOR = {ON_STATE: "a year in the state", ON_MOVE: "a move", ON_ENTRY: "starting"}
_VALUES_A_RUN = 20_000_000


def transition_matrices(setup: Setup, provenance: Provenance) -> TransitionMatrices:
    """The matrices and the start, with no tunnel states that only the outcomes need."""
    return _described(setup, tunnels_of(setup, TRANSITION_ROLES), provenance)


def whole_model(
    setup: Setup, provenance: Provenance, start_may_change: bool = False
) -> TransitionMatrices:
    """The matrices, the start and the outcomes, for a tool that runs the model itself."""
    setup = with_life_years(setup)
    with warnings.catch_warnings(action="ignore"):  # Each was raised when the projection was made.
        plan = plan_of(setup, start_may_change)
    return replace(_described(setup, plan.tunnels, provenance), outcomes=_outcomes(setup, plan))


def with_life_years(setup: Setup) -> Setup:
    """The setup with its life-years as a last outcome, unless one has that name already.

    With no state of death they would count everyone. They are then added only if there is nothing
    else to add up, and are called person-years.
    """
    if LIFE_YEARS in setup.discounts or (setup.discounts and not setup.rules.dead):
        return setup
    name = LIFE_YEARS if setup.rules.dead else "person_years"
    years = {Slot(ON_STATE, state, outcome=name): Draws(1.0) for state in setup.rules.living}
    return replace(
        setup, inputs={**setup.inputs, **years}, discounts={**setup.discounts, name: 0.0}
    )


def _described(setup: Setup, tunnels: Tunnels, provenance: Provenance) -> TransitionMatrices:
    """The matrices are built again when they are asked for."""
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
        has_entrants=_has_entrants(setup),
        matrices=lambda ages, cycle, draws: builder.in_cycle(ages, cycle, draws).probabilities,
        start=lambda draws: start.in_cycle(0, draws),
        standing_ages=lambda ages: _standing_ages(ages, builder.inputs),
        stated_amounts=[
            StatedAmount(slot.outcome, _CHARGED_FOR[slot.role], slot.source, slot.target, amount)
            for slot, amount in setup.inputs.items()
            if slot.outcome
        ],
    )


def _has_entrants(setup: Setup) -> np.ndarray:
    """As (stratum,)."""
    strata = setup.grid.strata
    has_entrants = np.zeros(setup.grid.strata_shape, dtype=bool)
    for slot, people in setup.with_role(ENTRANTS).items():
        most = people.max([dim for dim in people.dims if dim not in strata])
        for dim in map(str, most.dims):
            most = align_labels(most, dim, strata[dim], str(slot))
        has_entrants |= broadcast_values(most, {dim: len(strata[dim]) for dim in strata}) > 0
    return has_entrants.ravel()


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


def _outcomes(setup: Setup, plan: Plan) -> CohortOutcomes:
    parts = []
    sources = []  # The inputs whose changes with age or time would change an amount.
    for name, outcome in zip(setup.discounts, plan.outcomes, strict=True):
        has_part = {
            YEARLY: bool(outcome.ongoing),
            AS_CYCLE_OPENS: bool(outcome.first_year_extras),
            ON_STARTING: outcome.on_entry is not None,
            FROM_MOVES: bool(outcome.on_moves),
            OF_STAYERS: bool(outcome.states_with_adjusted_stayers(plan.tunnels)),
        }
        parts += [(name, part) for part in has_part if has_part[part]]
        sources += outcome.inputs
        if has_part[FROM_MOVES] or has_part[OF_STAYERS]:
            sources += plan.matrices.inputs
    correction = plan.correction
    return CohortOutcomes(
        discounts=setup.discounts,
        utilities=list(setup.utilities),
        opening_weights=correction.opening,
        closing_weights=correction.closing,
        one_off_weights=correction.by_time()
        if plan.correct_one_offs
        else np.ones(setup.cycles + 1),
        parts=parts,
        vary_by_cycle=any(source.bands.keys() - {"time_in_state"} for source in sources),
        amounts=lambda ages, cycle, draws: _amounts(setup, plan, parts, ages, cycle, draws),
        totals=lambda cohorts, cycles, draws: _totals(setup, cohorts, cycles, draws),
    )


def _amounts(
    setup: Setup,
    plan: Plan,
    parts: Sequence[tuple[str, str]],
    ages: np.ndarray,
    cycle: int,
    draws: np.ndarray,
) -> np.ndarray:
    """See `CohortOutcomes.amounts`."""
    tunnels, cycle_length = plan.tunnels, plan.grid.cycle_length
    if any(part in (FROM_MOVES, OF_STAYERS) for _, part in parts):
        matrices = plan.matrices.in_cycle(ages, cycle, draws, count_moves=True)
    amounts = np.zeros((len(ages), plan.grid.stratum_count, len(tunnels), len(parts), len(draws)))
    outcomes = dict(zip(setup.discounts, plan.outcomes, strict=True))
    state_amounts = {
        name: outcome.state_amounts(tunnels, cycle_length, ages, cycle, draws)
        for name, outcome in outcomes.items()
    }
    for column, (name, part) in enumerate(parts):
        outcome, in_states = outcomes[name], state_amounts[name]
        amounts[:, :, :, column] = (
            outcome.expected_from_moves(matrices, tunnels, cycle_length, ages, cycle, draws)
            if part == FROM_MOVES
            else {
                YEARLY: in_states.ongoing,
                AS_CYCLE_OPENS: in_states.first_year_extra,
                ON_STARTING: in_states.on_entry,
                OF_STAYERS: in_states.stayers_adjustment,
            }[part]
        )
        if part == YEARLY:
            amounts[:, :, :, column] /= cycle_length
        elif part == OF_STAYERS:
            staying = matrices.probabilities[:, :, range(len(tunnels)), tunnels.onward_row]
            amounts[:, :, :, column] *= staying
    return amounts


class _ClosedCohorts(Engine):
    """Runs some of the starting cohorts, and nobody who joins later."""

    def __init__(self, plan: Plan, cohorts: np.ndarray) -> None:
        super().__init__(plan)
        self._cohorts = cohorts

    def starting(self, draws: slice) -> np.ndarray:
        people = super().starting(draws)
        people[~np.isin(np.arange(len(people)), self._cohorts)] = 0
        return people

    def joining(self, cycle: int, draws: slice) -> np.ndarray | None:
        entrants = super().joining(cycle, draws)
        return None if entrants is None else np.zeros_like(entrants)


def _totals(setup: Setup, cohorts: np.ndarray, cycles: int, draws: np.ndarray) -> np.ndarray:
    """See `CohortOutcomes.totals`. An export may hold a part of the projection, so it is run."""
    series = len(setup.rules.states) + len(setup.discounts)
    values_a_draw = 2 * series * setup.cycles * setup.grid.stratum_count
    totals = []
    for chunk in chunks_of_draws(len(draws), _VALUES_A_RUN // values_a_draw):
        with warnings.catch_warnings(action="ignore"):
            plan = plan_of(replace(setup.at_draws(draws[chunk]), age_groups=[]))
            totals.append(_ClosedCohorts(plan, cohorts).run().by_cycle[:, :cycles].sum(axis=1))
    return np.concatenate(totals, axis=-1)
