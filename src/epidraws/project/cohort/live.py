"""A projection as a workbook needs it: each input's formulas, put on the projection's grid."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.errors import InputError
from epidraws.core.summaries import stratum_name
from epidraws.export.contents import DecisionDraws, Provenance, TransitionMatrices
from epidraws.export.workbook.arrays import Formulas, checked_draws, shaped
from epidraws.export.workbook.book import without_decision
from epidraws.export.workbook.decisions import NotOfThisProjection, recognised_decision
from epidraws.export.workbook.description import LiveCohort, LiveMatrix, LiveOutcome, Lookup, Pair
from epidraws.export.workbook.settings import SETTING_RANK
from epidraws.export.workbook.terms import ONE, About, Stated, Term, Total, constant, total
from epidraws.project.cohort.exporting import whole_model, with_life_years
from epidraws.project.cohort.gridded import ADVANCING_DIMS, GriddedInput
from epidraws.project.cohort.matrices import column_of_move
from epidraws.project.cohort.periods import find_periods
from epidraws.project.cohort.planning import tunnels_of
from epidraws.project.cohort.setup import Setup
from epidraws.project.cohort.slots import (
    DEATH,
    ENTRY,
    ON_ENTRY,
    ON_MOVE,
    ON_STATE,
    START,
    TRANSITION_ROLES,
    Slot,
)
from epidraws.project.cohort.stated_formulas import (
    arrays_as_inputs,
    in_slots,
    name_of,
    split_first_year,
)

# A cycle in which bands end is a mean of several terms: each one's share, and the term.
_Mean = tuple[tuple[float, Term], ...]


def live_projection(
    setup: Setup, provenance: Provenance, decision: DecisionDraws | None, may_omit_decision: bool
) -> LiveCohort:
    """A projection from Python, whose inputs are its arrays, with any decision that rests on it."""
    model = live_cohort(setup, arrays_as_inputs(setup), provenance)
    if decision is None:
        return model
    try:
        with warnings.catch_warnings(action="ignore"):
            return replace(model, decision=recognised_decision(decision, model))
    except NotOfThisProjection as reason:
        if may_omit_decision:
            return without_decision(model, str(reason))
        raise InputError(
            f"A workbook cannot express this decision, since {reason}. Export the projection "
            "without it; or write a study file, whose arithmetic is kept as formulas."
        ) from None


def live_cohort(
    setup: Setup, stated: Mapping[Slot, Formulas], provenance: Provenance
) -> LiveCohort:
    """The description of a projection whose inputs, as they were stated, are these."""
    # Each warning was raised when the projection was made. An input may lack values that no
    # cohort reaches, which leads to no formula.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        slots = in_slots(stated, setup.rules, setup.cycles)
        at_base = {
            slot: slots[slot].array.transpose(*(dim for dim in array.dims if dim != "draw"))
            if slot in slots
            else array.isel(draw=0, drop=True, missing_dims="ignore")  # The entrants.
            for slot, array in setup.inputs.items()
        }
        base_case = whole_model(
            replace(setup, inputs=at_base, draws=[1]), provenance, start_may_change=True
        )
        model = whole_model(setup, provenance, start_may_change=True)
        on_grid = _OnGrid(with_life_years(setup), slots, model.starting_cohorts)
        return LiveCohort(
            model=model,
            base_case=base_case,
            matrix=on_grid.matrix(),
            start=on_grid.start(),
            outcomes=on_grid.outcomes(),
            corrects_one_offs=setup.correct_one_offs,
            totals=_totals(model, base_case),
        )


def _totals(model: TransitionMatrices, base_case: TransitionMatrices) -> dict[str, Formulas]:
    assert model.outcomes is not None
    assert base_case.outcomes is not None
    grid, cohorts = model.grid, np.arange(model.starting_cohorts)
    by_run = [
        base_case.outcomes.totals(cohorts, grid.cycles, np.array([0])),
        model.outcomes.totals(cohorts, grid.cycles, checked_draws(len(grid.draws))),
    ]
    like = Draws(np.zeros(grid.strata_shape), dict(grid.strata), list(grid.strata))
    totals = {}
    for name, by_stratum in zip(
        model.outcomes.discounts, np.concatenate(by_run, axis=-1), strict=True
    ):
        cells = [
            Total(runs, name, stratum_name(labels), is_named=False)
            for runs, labels in zip(by_stratum, grid.stratum_labels, strict=True)
        ]
        totals[name] = Formulas.of(like, shaped(cells, grid.strata_shape))
    return totals


class _OnGrid:
    """Looks each slot's terms up, for each tunnel state, as the engine looks up its draws."""

    def __init__(self, setup: Setup, slots: Mapping[Slot, Formulas], starting_cohorts: int) -> None:
        self._setup, self._rules, self._grid = setup, setup.rules, setup.grid
        self._slots = slots
        self._starting_cohorts = starting_cohorts
        self._tunnels = tunnels_of(
            setup, (*TRANSITION_ROLES, ON_STATE, ON_MOVE), start_may_change=True
        )

    def matrix(self) -> LiveMatrix:
        tunnels, rules = self._tunnels, self._rules
        fastest = dict.fromkeys(rules.states, 0.0)
        for slot, rate in self._setup.inputs.items():
            if slot.role in TRANSITION_ROLES:
                fastest[slot.source] += np.max(
                    rate.values, initial=0, where=np.isfinite(rate.values)
                )
        return LiveMatrix(
            entries=self._by_move(ENTRY),
            death_rates=self._by_move(DEATH),
            takes_rest={
                row: column_of_move(tunnels, rules, row, taker)
                for state, taker in rules.rest.items()
                for row, _ in tunnels.rows_of(state)
            },
            onward=tunnels.onward_row,
            landings={tunnels.start_row[state]: row for state, row in tunnels.landing_row.items()},
            fastest_rate=max(fastest.values()),
        )

    def start(self) -> dict[int, Lookup]:
        return {
            self._tunnels.start_row[slot.source]: self._at_time_0(slot)
            for slot in self._setup.with_role(START)
        }

    def outcomes(self) -> list[LiveOutcome]:
        return [self._outcome(name, rate) for name, rate in self._setup.discounts.items()]

    def _outcome(self, name: str, discount: float) -> LiveOutcome:
        tunnels = self._tunnels
        yearly: dict[int, Lookup] = {}
        extras: dict[int, Lookup] = {}
        adjusted_stayers = []
        for slot in self._setup.with_role(ON_STATE):
            if slot.outcome != name:
                continue
            # The life-years are no input: a year in a living state counts as one.
            amount = self._slots.get(slot) or Formulas.of(Draws(1.0), ONE)
            parts = (
                None
                if name in self._setup.utilities
                else split_first_year(amount, name_of(slot, self._rules))
            )
            if parts is not None:
                amount = parts[0]
                extras |= self._by_tunnel(parts[1], slot.source)
            yearly |= self._by_tunnel(amount, slot.source)
            if slot.source in tunnels.started_in and "time_in_state" in amount.array.dims:
                adjusted_stayers += [
                    row
                    for row, tunnel in tunnels.rows_of(slot.source)
                    if not tunnel.came_midway and tunnels.onward_row[row] != row
                ]
        on_entry = Slot(ON_ENTRY, outcome=name)
        about = About(note="Yearly.", rank=SETTING_RANK)
        return LiveOutcome(
            name=name,
            discount=Stated(discount, f"discount {name}", about),
            yearly=yearly,
            first_year_extras=extras,
            on_moves=self._by_move(ON_MOVE, name),
            on_starting=self._at_time_0(on_entry) if on_entry in self._slots else None,
            adjusted_stayers=adjusted_stayers,
        )

    def _by_move(self, role: str, outcome: str = "") -> dict[Pair, Lookup]:
        is_rate_in_continuous_time = role in TRANSITION_ROLES and self._rules.is_continuous
        by_pair = {}
        for slot in self._setup.with_role(role):
            if slot.outcome == outcome:
                averaged_dims = self._setup.gridded[slot].averaged_dims
                by_row = self._by_tunnel(
                    self._slots[slot], slot.source, averaged_dims, is_rate_in_continuous_time
                )
                for row, lookup in by_row.items():
                    by_pair[row, column_of_move(self._tunnels, self._rules, row, slot.target)] = (
                        lookup
                    )
        return by_pair

    def _by_tunnel(
        self,
        formulas: Formulas,
        state: str,
        averaged_dims: Collection[str] = ADVANCING_DIMS,
        halves_midway: bool = False,
    ) -> dict[int, Lookup]:
        """With `halves_midway`, those who came by a move have half of two cycles of a stay."""
        gridded = GriddedInput(formulas.positions, state, self._grid, averaged_dims)
        lookups: dict[tuple[int, ...], Lookup] = {}
        by_row = {}
        for row, tunnel in self._tunnels.rows_of(state):
            stays: tuple[int, ...] = (
                (tunnel.stay, tunnel.stay + 1)
                if tunnel.came_midway and halves_midway
                else (tunnel.stay,)
            )
            if "time_in_state" not in gridded.bands:
                stays = (0,)
            if stays not in lookups:
                lookups[stays] = self._in_every_cycle(gridded, formulas, stays)
            by_row[row] = lookups[stays]
        return by_row

    def _at_time_0(self, slot: Slot) -> Lookup:
        formulas = self._slots[slot]
        gridded = GriddedInput(formulas.positions, str(slot), self._grid, (), may_skip_ages=True)
        positions = gridded.in_cycle(self._setup.start_ages, 0, 0, slice(None))[..., 0]
        return Lookup(formulas.terms.ravel().tolist(), positions[None].astype(int))

    def _in_every_cycle(
        self, gridded: GriddedInput, formulas: Formulas, stays: tuple[int, ...]
    ) -> Lookup:
        grid, terms = self._grid, formulas.terms.ravel()
        number_of: dict[_Mean, int] = {}
        varies = bool(gridded.bands.keys() - {"time_in_state"})
        index = np.zeros(
            (grid.cycles if varies else 1, self._starting_cohorts, grid.stratum_count), dtype=int
        )
        for first_cycle, period in find_periods([gridded], grid).items():
            by_age = np.zeros((len(period.ages), grid.stratum_count), dtype=int)
            pieces = [
                (
                    np.broadcast_to(shares, len(by_age)) / len(stays),
                    np.broadcast_to(positions[..., 0], by_age.shape),
                )
                for stay in stays
                for shares, positions in gridded.pieces(
                    period.ages, first_cycle, stay * grid.cycle_length
                )
            ]
            for age, stratum in np.ndindex(by_age.shape):
                share_of: dict[Term, float] = {}
                for shares, positions in pieces:
                    term = terms[int(positions[age, stratum])]
                    share_of[term] = share_of.get(term, 0.0) + shares[age]
                mean = tuple(
                    (round(share, 13), term) for term, share in share_of.items() if share > 0
                )
                by_age[age, stratum] = number_of.setdefault(mean, len(number_of))
            for cycle, age_rows in period.age_rows.items():
                if cycle < len(index):
                    index[cycle] = by_age[age_rows[: self._starting_cohorts]]
        means = [
            total(constant(share, "share of a cycle") * term for share, term in mean)
            for mean in number_of
        ]
        return Lookup(means, index)
