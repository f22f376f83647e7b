"""The matrix exponential in formulas: a short series for a small step, which is then doubled.

With A = Q * cycle length / 2^s for the matrix of rates Q, Horner's rule gives E = exp(A) - I as

    T = A / 8,   then   T = (A + A T) / k   for k = 7, 6, ... 1

and each doubling of the step is E = E + E + E E. Leaving out the identity keeps small probabilities
precise. An outcome with amounts on moves adds a column to Q, which holds the rate at which they
accrue in each state. That column of E is then what the cycle's moves are expected to bring.

Van Loan (1978), IEEE Transactions on Automatic Control 23:395.
"""

import math
from collections.abc import Mapping

import numpy as np

from epidraws.export.workbook.description import LiveCohort, Pair
from epidraws.export.workbook.settings import Settings
from epidraws.export.workbook.sheets import ArrayFormula, Column, Sheet, Table, span
from epidraws.export.workbook.terms import ONE, ZERO, Term, constant, exp, formula, total

_ORDER = 8
# The series is good to about 1e-11 while no state is left at more than this rate a step. The
# step is such that every rate can be raised this many times, in any draw, before that is passed.
_FASTEST_RATE_A_STEP = 1 / 8
_HEADROOM = 4
_LEAST_DOUBLINGS = 4


def doublings_for(model: LiveCohort) -> int:
    steps = (
        _HEADROOM * model.matrix.fastest_rate * model.model.grid.cycle_length / _FASTEST_RATE_A_STEP
    )
    return math.ceil(math.log2(max(steps, 2**_LEAST_DOUBLINGS)))


def cells_a_matrix(model: LiveCohort) -> int:
    size = len(model.model.states)
    columns = size + sum(bool(outcome.on_moves) for outcome in model.outcomes)
    return size * columns * (_ORDER + doublings_for(model))


def reachable(model: LiveCohort) -> np.ndarray:
    """As (from, to): whether one move or more leads there."""
    size = len(model.model.states)
    leads_to = np.zeros((size, size), dtype=bool)
    for pair in [*model.matrix.entries, *model.matrix.death_rates]:
        leads_to[pair] = True
    for middle in range(size):
        leads_to |= leads_to[:, [middle]] & leads_to[middle]
    return leads_to


class Exponential:
    """The sheet Exponential, with a band of rows for each row of the table of transitions.

    Attributes:
        leaving: By state, the column of Transitions with the yearly rate of leaving it.
        check: The column of Transitions that says whether the series is still precise.
        from_moves: By the position of an outcome, what a cycle's moves bring by opening state.
    """

    def __init__(
        self,
        model: LiveCohort,
        transitions: Table,
        rates: Mapping[Pair, Term],
        on_moves: Mapping[int, Mapping[Pair, Column]],
        settings: Settings,
    ) -> None:
        self._states = states = model.model.states
        self._size = size = len(states)
        self._matrix_count = transitions.row_count
        self.cycle_length = settings.cycle_length
        doublings = doublings_for(model)
        self._step = settings.cycle_length / constant(2**doublings, "steps in a cycle")
        generator = self._add_generator(model, transitions, rates, on_moves)

        notes = [
            "Each band of rows is one matrix of Transitions. A is its rates for a small step, and "
            "each later block is one formula of the block before.",
            "The series for exp(A) - I is summed by Horner's rule, and the step is then doubled "
            "until it is a cycle. The last block, with 1 added to its diagonal, is the matrix.",
        ]
        self.sheet = Sheet("Exponential", "The matrix exponential", notes, frozen_columns=2)
        self._table = table = self.sheet.add_table(self._matrix_count * size)
        table.numbers("row of Transitions", 1 + np.arange(table.row_count) // size)
        table.labels("from", states * self._matrix_count)
        self._headings = [*states, *(model.outcomes[number].name for number in on_moves)]
        self._last_block = self._add_blocks(self._add_scaled(generator), doublings)

        is_used = np.ones(self._matrix_count, dtype=bool)
        self._bands = transitions.rows_of(
            "first row on Exponential", size * np.arange(self._matrix_count), is_used
        )
        may_pass = reachable(model) | np.eye(size, dtype=bool)
        self.from_moves = {
            number: {
                state: self.at(state, column)
                for state in range(size)
                if any(may_pass[state, source] for source, _ in amounts)
            }
            for column, (number, amounts) in enumerate(on_moves.items(), start=size)
        }

    def at(self, row: int, column: int) -> Term:
        """An entry of exp(Q) - I, for each row of Transitions."""
        return self._last_block[column].at(self._bands, further_down=row)

    def _add_generator(
        self,
        model: LiveCohort,
        transitions: Table,
        rates: Mapping[Pair, Term],
        on_moves: Mapping[int, Mapping[Pair, Column]],
    ) -> dict[Pair, Column]:
        """The columns of Transitions that hold Q, with its diagonal still positive."""
        states = self._states
        generator = {
            pair: rate
            if isinstance(rate, Column)
            else transitions.calculated(f"{states[pair[0]]} → {states[pair[1]]}", rate, "In all")
            for pair, rate in rates.items()
        }
        by_source: dict[int, list[Column]] = {}
        for (source, _), rate in generator.items():
            by_source.setdefault(source, []).append(rate)
        self.leaving = {
            state: transitions.calculated(states[state], total(exits), "Rate of leaving")
            for state, exits in by_source.items()
        }
        every = span(list(self.leaving.values()))
        limit = constant(_FASTEST_RATE_A_STEP, "fastest rate for a step")
        fastest = formula("MAX({0})", every.value.max(axis=1), every) * self._step
        is_precise = formula("{0}<={1}", fastest.value <= limit.value, fastest, limit)
        self.check = transitions.calculated("the series is precise", is_precise, "Check")

        for column, (number, amounts) in enumerate(on_moves.items(), start=self._size):
            group = f"{model.outcomes[number].name} from moves, for a year in"
            for state in dict.fromkeys(source for source, _ in amounts):
                accrual = total(
                    generator[pair] * amounts[pair] for pair in amounts if pair[0] == state
                )
                generator[state, column] = transitions.calculated(states[state], accrual, group)
        return generator | {(state, state): rate for state, rate in self.leaving.items()}

    def _add_scaled(self, generator: Mapping[Pair, Column]) -> list[Column]:
        def entry(matrix: int, row: int, column: int) -> Term:
            if (row, column) not in generator:
                return ZERO
            rate = generator[row, column].cell(matrix)
            return (-rate if row == column else rate) * self._step

        return [
            self._table.linked(
                heading,
                [
                    entry(matrix, row, column)
                    for matrix, row in np.ndindex(self._matrix_count, self._size)
                ],
                "A: the rates for a step",
            )
            for column, heading in enumerate(self._headings)
        ]

    def _add_blocks(self, scaled: list[Column], doublings: int) -> list[Column]:
        block = scaled
        for order in range(_ORDER - 1, 0, -1):
            product = self._product(scaled, block)
            if block is scaled:
                product = product / constant(_ORDER, f"order {_ORDER}")
            series = self._band(scaled) + product
            if order > 1:
                series = series / constant(order, f"order {order}")
            block = self._add_block(series, f"The series, from order {order}")
        for doubling in range(1, doublings + 1):
            doubled = self._band(block) + self._band(block) + self._product(block, block)
            block = self._add_block(doubled, f"After {2**doubling} steps")
        return block

    def _band(self, block: list[Column]) -> Term:
        """One matrix of a block, from its "{row}" to its "{below}": (matrix, from, column, run)."""
        values = span(block).value
        return Term(
            values.reshape(self._matrix_count, self._size, *values.shape[1:]),
            f"{block[0].letters}{{row}}:{block[-1].letters}{{below}}",
        )

    def _product(self, left: list[Column], right: list[Column]) -> Term:
        square, other = self._band(left[: self._size]), self._band(right)
        value = np.einsum("mik...,mkj...->mij...", square.value, other.value)
        return formula("MMULT({0},{1})", value, square, other)

    def _add_block(self, term: Term, group: str) -> list[Column]:
        table = self._table
        values = term.value.reshape(table.row_count, len(self._headings), -1)
        block = [
            Column(table, heading, group, values[:, position], "formula")
            for position, heading in enumerate(self._headings)
        ]
        table.array_formulas += [
            ArrayFormula(first, block[0].position, self._size, len(block), term)
            for first in range(0, table.row_count, self._size)
        ]
        return block


def possible_moves(model: LiveCohort) -> list[Pair]:
    """The entries that `ends_of_a_cycle` gives, which are all that can be over 0."""
    matrix, leads_to = model.matrix, reachable(model)
    pairs = [(int(source), int(target)) for source, target in np.argwhere(leads_to)]
    pairs += enumerate(matrix.onward)
    return sorted({(source, matrix.landings.get(target, target)) for source, target in pairs})


def ends_of_a_cycle(model: LiveCohort, exponential: Exponential) -> dict[Pair, Term]:
    """The transition matrix, with people moved on through their tunnels as the cycle ends."""
    leads_to, onward = reachable(model), model.matrix.onward
    matrix: dict[Pair, Term] = {
        (source, target): exponential.at(source, target)
        for source, target in np.argwhere(leads_to).tolist()
    }
    for state, next_state in enumerate(onward):
        if state not in exponential.leaving:
            matrix[state, next_state] = ONE
        elif next_state == state:
            matrix[state, state] = ONE + exponential.at(state, state)
        else:
            # Only those who never left go on. To leave and come back is to start a new stay.
            never_left = exp(-exponential.leaving[state] * exponential.cycle_length)
            matrix[state, next_state] = matrix.get((state, next_state), ZERO) + never_left
            if leads_to[state, state]:
                matrix[state, state] = ONE + matrix[state, state] - never_left
    landed: dict[Pair, Term] = {}
    for (source, target), probability in matrix.items():
        pair = source, model.matrix.landings.get(target, target)
        landed[pair] = landed.get(pair, ZERO) + probability
    return landed
