"""The sheet Amounts, and each strategy's trace, with its cycle correction and discounting."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.contents import AS_CYCLE_OPENS, YEARLY
from epidraws.export.workbook.description import LiveCohort, Lookup
from epidraws.export.workbook.lookups import DistinctRows, at_start
from epidraws.export.workbook.settings import Settings
from epidraws.export.workbook.sheets import Column, Sheet, span, sum_of_products
from epidraws.export.workbook.terms import ONE, ZERO, Cell, Term, formula, total
from epidraws.export.workbook.transitions import Transitions

# The position of an outcome, one of its parts, and a state.
AmountKey = tuple[int, str, int]

_LONGEST_SHEET_NAME = 31
_GROUP_OF_PART = {YEARLY: "{} for a year in", AS_CYCLE_OPENS: "A first year's extra {}, in"}
_NOTES = [
    "A row has the people at the end of its cycle: the row above, times the transition matrix.",
    "An outcome's yearly amounts are charged on the people as the cycle opens and as it closes. "
    "Each of the two gets its weight, which is the cycle correction, and its own discount factor.",
]


def amount_lookups(model: LiveCohort) -> dict[AmountKey, Lookup]:
    return {
        (number, part, state): by_state[state]
        for number, outcome in enumerate(model.outcomes)
        for part, by_state in (
            (YEARLY, outcome.yearly),
            (AS_CYCLE_OPENS, outcome.first_year_extras),
        )
        for state in sorted(by_state)
    }


@dataclass(frozen=True)
class Amounts:
    """The sheet, the row that serves each (strategy, group, cycle), and each amount's column."""

    sheet: Sheet
    row_of: np.ndarray
    columns: dict[AmountKey, Column]

    @classmethod
    def of(cls, model: LiveCohort, rows: DistinctRows[AmountKey]) -> "Amounts":
        notes = [
            "A row is one set of amounts, for one person and undiscounted. Each cycle of a trace "
            "names the row that it uses."
        ]
        sheet = Sheet("Amounts", "Costs and utilities by state", notes, frozen_columns=2)
        table = sheet.add_table(len(rows))
        rows.add_labels(table)
        columns = {}
        for (number, part, state), terms in rows.terms.items():
            group = _GROUP_OF_PART[part].format(model.outcomes[number].name)
            columns[number, part, state] = table.linked(model.model.states[state], terms, group)
        return cls(sheet, rows.row_of, columns)

    def by_state(self, outcome: int, part: str) -> dict[int, Column]:
        return {
            key[2]: column for key, column in self.columns.items() if key[:2] == (outcome, part)
        }


def sheet_names(strategies: Sequence[object]) -> list[str]:
    """Each has its strategy's name where Excel allows that, and otherwise its number."""
    if len(strategies) == 1:
        return ["Trace"]
    names = [f"Trace {strategy}" for strategy in strategies]
    are_distinct = len({name.casefold() for name in names}) == len(names)
    are_plain = all(re.fullmatch(r"[\w .,+%()-]*[\w+%)]", name) for name in names)
    if are_distinct and are_plain and max(map(len, names)) <= _LONGEST_SHEET_NAME:
        return names
    return [f"Trace {number}" for number in range(1, len(names) + 1)]


class Trace:
    """One strategy's sheet. Each group has a row for time 0, and then one for each cycle.

    Attributes:
        discounted: Each outcome's column of discounted amounts.
        check: The column that says whether a row sums to its cohort.
    """

    def __init__(
        self,
        name: str,
        strategy: int,
        model: LiveCohort,
        cohorts: Cohorts,
        transitions: Transitions,
        amounts: Amounts,
        settings: Settings,
    ) -> None:
        self._strategy, self._model, self._cohorts = strategy, model, cohorts
        self._transitions, self._amounts, self._settings = transitions, amounts, settings
        self._rows_a_group = cohorts.cycles + 1
        self.sheet = Sheet(name, f"The trace of {cohorts.strategies[strategy]}", _NOTES)
        self._table = self.sheet.add_table(len(cohorts.groups) * self._rows_a_group)
        self._cycles = np.tile(np.arange(self._rows_a_group), len(cohorts.groups))
        self._is_cycle = self._cycles > 0
        self._add_clocks()
        self._add_people()
        self._add_weights()
        self.discounted = [self._add_outcome(number) for number in range(len(model.outcomes))]

    def total(self, outcome: int, stratum: int) -> Term:
        """Over all the starting ages of one of the chosen strata."""
        rows = len(self._cohorts.cohorts) * self._rows_a_group
        cells = self.discounted[outcome].cells(stratum * rows, (stratum + 1) * rows - 1)
        return formula("SUM({0})", cells.value.sum(axis=0), cells)

    def _at_time_0(self, lookup: Lookup) -> dict[int, Term]:
        terms = at_start(lookup, self._cohorts)[self._strategy]
        return {group * self._rows_a_group: term for group, term in enumerate(terms)}

    def _in_cycles(self, heading: str, term: Term, group: str) -> Column:
        return self._table.calculated(heading, term, group, self._is_cycle)

    def _add_clocks(self) -> None:
        table = self._table
        by_dim = {
            str(dim): table.labels(
                str(dim).replace("starting_age", "starting age"),
                np.repeat(labels.to_numpy(object), self._rows_a_group).tolist(),
            )
            for dim, labels in self._cohorts.groups.items()
        }
        self._cycle = table.numbers("cycle", self._cycles)
        self.sheet.frozen_columns = len(table.columns)
        self._years = table.calculated("years", self._cycle * self._settings.cycle_length)
        if "starting_age" in by_dim:
            ages = by_dim["starting_age"]
            starting_age = Term(np.array(ages.constants, dtype=float)[:, None], ages)
            table.calculated("age", starting_age + self._years)

        def by_row(row_of: np.ndarray) -> np.ndarray:
            return np.pad(row_of[self._strategy], ((0, 0), (1, 0))).ravel()

        self._matrix_rows = table.rows_of(
            "row of Transitions", by_row(self._transitions.row_of), self._is_cycle
        )
        self._amount_rows = table.rows_of(
            "row of Amounts", by_row(self._amounts.row_of), self._is_cycle
        )

    def _add_people(self) -> None:
        table, states = self._table, self._model.model.states
        starts = {state: self._at_time_0(lookup) for state, lookup in self._model.start.items()}
        values = self._occupancy(starts)
        self._people = [
            Column(table, name, "People in each state", values[:, state], "formula")
            for state, name in enumerate(states)
        ]
        nobody = dict.fromkeys(np.flatnonzero(~self._is_cycle).tolist(), ZERO)
        into: dict[int, dict[int, Column]] = {state: {} for state in range(len(states))}
        for (source, target), probability in self._transitions.probabilities.items():
            into[target][source] = probability
        for state, column in enumerate(self._people):
            column.link(starts.get(state, nobody))
            arriving = sum_of_products(self._people, "above", into[state], self._matrix_rows)
            column.fill(arriving, self._is_cycle)

        every = span(self._people)
        everyone = formula("SUM({0})", every.value.sum(axis=1), every)
        at_time_0 = np.repeat(everyone.value[:: self._rows_a_group], self._rows_a_group, axis=0)
        self._cohort = cohort = Column(table, "cohort", "Check", at_time_0, "formula")
        cohort.fill(everyone, ~self._is_cycle)
        cohort.fill(cohort.above, self._is_cycle)
        gap, allowed = everyone - cohort, self._settings.tolerance * cohort
        holds = formula("ABS({0})<={1}", np.abs(gap.value) <= allowed.value, gap, allowed)
        self.check = table.calculated("the row sums to it", holds, "Check")

    def _occupancy(self, starts: Mapping[int, Mapping[int, Term]]) -> np.ndarray:
        """The values of the people, as (row, state, run). Each row needs the one above."""
        probabilities = self._transitions.probabilities
        matrices = span(list(probabilities.values())).value  # (row of Transitions, move, run)
        sources, targets = np.array(list(probabilities)).T
        runs = max(
            matrices.shape[-1],
            *(term.value.size for by_row in starts.values() for term in by_row.values()),
        )
        people = np.zeros((self._table.row_count, len(self._model.model.states), runs))
        for state, by_row in starts.items():
            for row, term in by_row.items():
                people[row, state] = term.value
        by_group = people.reshape(-1, self._rows_a_group, *people.shape[1:])
        for cycle, rows in enumerate(self._transitions.row_of[self._strategy].T):
            moving = by_group[:, cycle, sources] * matrices[rows]
            np.add.at(by_group[:, cycle + 1].swapaxes(0, 1), targets, moving.swapaxes(0, 1))
        return people

    def _add_weights(self) -> None:
        settings, group = self._settings, "Cycle correction"
        self._counts: Term = ONE
        if settings.horizon is not None:
            is_within = (self._cycle.value <= settings.horizon.value).astype(float)
            within = formula("IF({0}<={1},1,0)", is_within, self._cycle, settings.horizon)
            self._counts = self._in_cycles("within the horizon", within, group)

        def weight(cells: Sequence[Cell]) -> Term:
            if len(cells) == 1:
                return cells[0] * self._counts
            by_row = np.array([[0.0], *(cell.value for cell in cells)])[self._cycles]
            return formula("INDEX({0}:{1},{2})", by_row, cells[0], cells[-1], self._cycle)

        self._opening = self._in_cycles("opening weight", weight(settings.opening_weights), group)
        self._closing = self._in_cycles("closing weight", weight(settings.closing_weights), group)
        self._one_off: Column | None = None
        if self._model.corrects_one_offs:
            # A time closes its own cycle, and opens the next.
            at_time = self._closing + self._opening.below
            self._one_off = self._table.calculated("weight of a one-off", at_time, group)

    def _add_outcome(self, number: int) -> Column:
        """Its amounts at each end of the cycle, and their discounted sum."""
        outcome, cycle_length = self._model.outcomes[number], self._settings.cycle_length
        group = outcome.name
        factor = self._table.calculated(
            "discount factor", ONE / (ONE + outcome.discount) ** self._years, group
        )
        parts = []
        if yearly := self._amounts.by_state(number, YEARLY):
            at_opening = sum_of_products(self._people, "above", yearly, self._amount_rows)
            at_close = sum_of_products(self._people, "row", yearly, self._amount_rows)
            at_close += total(
                self._for_stayers(state, yearly) for state in outcome.adjusted_stayers
            )
            opening = self._in_cycles("a year's, as it opens", at_opening, group)
            closing = self._in_cycles("a year's, as it closes", at_close, group)
            weighted = self._opening * opening * factor.above + self._closing * closing * factor
            parts.append(cycle_length * weighted)

        as_it_opens: list[Term] = []
        if extras := self._amounts.by_state(number, AS_CYCLE_OPENS):
            extra = cycle_length * sum_of_products(self._people, "above", extras, self._amount_rows)
            as_it_opens.append(self._in_cycles("first year's extra", extra, group))
        if outcome.on_starting is not None:
            each = self._table.linked(
                "on starting, each", self._at_time_0(outcome.on_starting), group
            )
            as_it_opens.append(each.above * self._cohort)
        opening_weight = self._counts * (ONE if self._one_off is None else self._one_off.above)
        if as_it_opens:
            parts.append(opening_weight * total(as_it_opens) * factor.above)
        if from_moves := self._transitions.from_moves.get(number):
            expected = sum_of_products(self._people, "above", from_moves, self._matrix_rows)
            closing_weight = self._counts * (ONE if self._one_off is None else self._one_off)
            parts.append(closing_weight * self._in_cycles("from moves", expected, group) * factor)
        discounted = self._in_cycles("discounted", total(parts), group)
        discounted.style = "result"
        return discounted

    def _for_stayers(self, state: int, yearly: Mapping[int, Column]) -> Term:
        """Those who go on through a tunnel that they started in keep its amount to the close."""
        onward = self._model.matrix.onward[state]
        staying = self._transitions.probabilities.get((state, onward))
        if staying is None:
            return ZERO
        difference = yearly[state].at(self._amount_rows) - yearly[onward].at(self._amount_rows)
        return self._people[state].above * staying.at(self._matrix_rows) * difference
