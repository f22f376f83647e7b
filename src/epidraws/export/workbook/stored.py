"""Transition probabilities that are stored for each draw, where their exponential is too large."""

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.contents import FROM_MOVES, TransitionMatrices
from epidraws.export.workbook.arrays import checked_draws
from epidraws.export.workbook.description import LiveCohort, Pair
from epidraws.export.workbook.exponential import possible_moves
from epidraws.export.workbook.sheets import Sheet, Table
from epidraws.export.workbook.terms import ONE, Term, constant, formula

_DRAWS_A_CALL = 16


class StoredMatrices:
    """The sheet Stored. It has all the rows of Transitions for the base case, and then each draw's.

    Args:
        first_uses: For each row of Transitions, the flat position in (strategy, group, cycle) of
            one that it serves.
        run_row: The place of the chosen draw among the stored ones, where the base case is 1.
    """

    note = (
        "That would be too large to work out here, so it is stored for each draw. The rates, and "
        "any amounts on moves, are shown and have NO EFFECT."
    )

    def __init__(
        self, model: LiveCohort, cohorts: Cohorts, first_uses: np.ndarray, run_row: Term
    ) -> None:
        self._model, self._cohorts, self._run_row = model, cohorts, run_row
        shape = (len(cohorts.strategies), len(cohorts.groups), cohorts.cycles)
        strategy, group, self._cycles = np.unravel_index(first_uses, shape)
        stratum, cohort = np.divmod(group, len(cohorts.cohorts))
        self._strata = cohorts.strata[strategy, stratum]
        self._starting_cohorts = cohorts.cohorts[cohort]
        self._pairs = possible_moves(model)
        self._with_moves = [
            number for number, outcome in enumerate(model.outcomes) if outcome.on_moves
        ]
        notes = ["These are the values of epidraws. Draw 0 is the base case."]
        self.sheet = Sheet("Stored", "Transition probabilities by draw", notes, frozen_columns=2)

    @property
    def values_a_draw(self) -> int:
        amounts = len(self._with_moves) * len(self._model.model.states)
        return len(self._cycles) * (2 + len(self._pairs) + amounts)

    def terms(self, transitions: Table) -> tuple[dict[Pair, Term], dict[int, dict[int, Term]]]:
        """Fill the sheet; and give each row of Transitions its probabilities and amounts."""
        model, selection = self._model, self._cohorts.selection
        row_count, states = transitions.row_count, model.model.states
        base = self._values(model.base_case, np.array([0]))
        stored = np.concatenate([base, self._values(model.model, selection.draws)])
        checked = self._values(model.model, checked_draws(len(selection.grid.draws)))
        runs = np.concatenate([base, checked])

        table = self.sheet.add_table(len(stored) * row_count)
        table.numbers("draw", np.repeat([0, *selection.draw_numbers], row_count))
        table.numbers("row of Transitions", np.tile(1 + np.arange(row_count), len(stored)))
        headings = [("", f"{states[source]} → {states[target]}") for source, target in self._pairs]
        headings += [
            (f"Expected {model.outcomes[number].name} from moves", state)
            for number in self._with_moves
            for state in states
        ]
        rows_before = (self._run_row - ONE) * constant(row_count, "rows of Transitions")
        row = rows_before + transitions.columns[0]
        terms = []
        for position, (group, heading) in enumerate(headings):
            column = table.numbers(heading, stored[..., position].ravel(), "stored", group)
            terms.append(formula("INDEX({0},{1})", runs[..., position].T, column.cells(), row))
        remaining = iter(terms)
        matrix = {pair: next(remaining) for pair in self._pairs}
        from_moves = {
            number: {state: next(remaining) for state in range(len(states))}
            for number in self._with_moves
        }
        return matrix, from_moves

    def _values(self, engine: TransitionMatrices, draws: np.ndarray) -> np.ndarray:
        """As (draw, row of Transitions, column)."""
        assert engine.outcomes is not None
        parts = [
            column for column, (_, part) in enumerate(engine.outcomes.parts) if part == FROM_MOVES
        ]
        sources, targets = np.array(self._pairs).T
        size, grid = len(engine.states), engine.grid
        values = np.empty((len(draws), len(self._cycles), len(sources) + len(parts) * size))
        for row, (cycle, cohort, stratum) in enumerate(
            zip(self._cycles.tolist(), self._starting_cohorts, self._strata, strict=True)
        ):
            ages = grid.ages(cycle)[[cohort]]
            for first in range(0, len(draws), _DRAWS_A_CALL):
                some = slice(first, first + _DRAWS_A_CALL)
                matrices = engine.matrices(ages, cycle, draws[some])[0]
                values[some, row, : len(sources)] = matrices[
                    stratum % len(matrices), sources, targets
                ].T
                if parts:
                    amounts = engine.outcomes.amounts(ages, cycle, draws[some])[0, stratum][
                        :, parts
                    ]
                    values[some, row, len(sources) :] = amounts.T.reshape(-1, len(parts) * size)
        return values
