"""Sheets, tables and columns, before they are written.

A column is a term too: in a formula of its own table, it stands for its cell in the same row. So a
column is filled with one formula, from top to bottom.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, NamedTuple

import numpy as np
from xlsxwriter.utility import xl_col_to_name

from epidraws.core.errors import InputError
from epidraws.export.workbook.terms import Term, formula, total

# Excel's limit.
MAX_COLUMNS = 16_384
# The rows of a sheet's title and notes, and an empty one.
TOP_ROWS = 4

# What a cell holds, which decides its colours.
Style = Literal["label", "input", "formula", "stored", "result", "prose", "legend"]


class ArrayFormula(NamedTuple):
    """One formula for a block of cells, by the positions of its first row and column in a table."""

    row: int
    column: int
    rows: int
    columns: int
    term: Term


class Column(Term):
    """One column of a table.

    Attributes:
        heading, group: Its heading, and the one above that it shares with its neighbours.
        constants: Its text or numbers, if it has no formulas. None is an empty cell.
        formulas: Each with the positions of the rows that it fills.
        number_format: Excel's code for it, or "" to have one that suits its values.
        is_mixed: Its rows are different things, so each has a number format of its own.
        least_width: In characters, for text that a formula may come to show.
    """

    def __init__(self, table: "Table", heading: str, group: str, value: Any, style: Style) -> None:
        self.table = table
        self.position = len(table.columns)
        if self.position >= MAX_COLUMNS:
            raise InputError(
                f"The sheet {table.sheet_name} needs over Excel's {MAX_COLUMNS:,} columns. Select "
                "fewer ages, years or strata."
            )
        self.letters = xl_col_to_name(self.position)
        runs = np.shape(value)[-1]
        super().__init__(np.broadcast_to(value, (table.row_count, runs)), f"{self.letters}{{row}}")
        self.heading, self.group, self.style = heading, group, style
        self.constants: Sequence[Any] | None = None
        self.formulas: list[tuple[Term, Sequence[int]]] = []
        self.number_format = ""
        self.is_mixed = False
        self.least_width = 0
        table.columns.append(self)

    def fill(self, term: Term, is_filled: np.ndarray | None = None) -> None:
        """Put one formula into every row, or into the rows that are marked."""
        rows = (
            range(self.table.row_count) if is_filled is None else np.flatnonzero(is_filled).tolist()
        )
        self.formulas.append((term, rows))

    def link(self, term_by_row: Mapping[int, Term]) -> None:
        """Give each of these rows a formula of its own."""
        self.formulas += [(term, [row]) for row, term in term_by_row.items()]

    @property
    def above(self) -> Term:
        return Term(np.roll(self.value, 1, axis=0), f"{self.letters}{{above}}")

    @property
    def below(self) -> Term:
        return Term(np.roll(self.value, -1, axis=0), f"{self.letters}{{below}}")

    def cell(self, row: int) -> Term:
        """One of its cells, from any sheet."""
        return Term(self.value[row], self.table.address(self, self, row, row))

    def cells(self, first: int = 0, last: int | None = None) -> Term:
        """A range of its cells, from any sheet. Its value has the axis of rows."""
        last = self.table.row_count - 1 if last is None else last
        return Term(self.value[first : last + 1], self.table.address(self, self, first, last))

    def at(self, rows: "Rows", further_down: int = 0) -> Term:
        """For each row of another table, the cell in the row that it names."""
        if rows.numbers is None:
            return self.cell(int(rows.positions[0]) + further_down)
        value = self.value[rows.positions + further_down]
        return formula("INDEX({0},{1})", value, self.cells(further_down), rows.numbers)


class Rows(NamedTuple):
    """For each row of one table, the row of another that it uses.

    Attributes:
        positions: From 0.
        numbers: The column that holds them, from 1; or None if they are all the same.
    """

    positions: np.ndarray
    numbers: Term | None


@dataclass(eq=False)
class Table:
    """Columns of one length, under a row of groups and a row of headings.

    Attributes:
        top: The position on the sheet of the row of groups.
    """

    sheet_name: str
    row_count: int
    top: int = TOP_ROWS
    columns: list[Column] = field(default_factory=list)
    array_formulas: list[ArrayFormula] = field(default_factory=list)

    @property
    def first_row(self) -> int:
        """The position on the sheet of the row beneath the headings."""
        return self.top + 2

    def address(self, left: Column, right: Column, first: int, last: int) -> str:
        sheet = self.sheet_name if self.sheet_name.isalpha() else f"'{self.sheet_name}'"
        corners = [
            f"${column.letters}${self.first_row + row + 1}"
            for column, row in ((left, first), (right, last))
        ]
        return f"{sheet}!{':'.join(dict.fromkeys(corners))}"

    def labels(self, heading: str, labels: Sequence[Any], group: str = "") -> Column:
        column = Column(self, heading, group, [0.0], "label")
        column.constants = list(labels)
        return column

    def numbers(
        self, heading: str, numbers: Any, style: Style = "label", group: str = ""
    ) -> Column:
        """Numbers that are no formulas. NaN is an empty cell."""
        values = np.asarray(numbers, dtype=float)
        column = Column(self, heading, group, np.nan_to_num(values)[:, None], style)
        column.constants = np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
        return column

    def calculated(
        self, heading: str, term: Term, group: str = "", is_filled: np.ndarray | None = None
    ) -> Column:
        """One formula, in every row or in those that are marked. An empty cell counts as 0."""
        value = term.value
        if is_filled is not None:
            value = np.where(is_filled[:, None], value, 0)
        column = Column(self, heading, group, value, "formula")
        column.fill(term, is_filled)
        return column

    def linked(
        self, heading: str, terms: Sequence[Term] | Mapping[int, Term], group: str = ""
    ) -> Column:
        """A formula of its own for each row, or for the rows that have one."""
        term_by_row = terms if isinstance(terms, Mapping) else dict(enumerate(terms))
        runs = max(term.value.shape[-1] for term in term_by_row.values())
        is_numeric = all(term.value.dtype.kind == "f" for term in term_by_row.values())
        value = np.zeros((self.row_count, runs), dtype=float if is_numeric else object)
        for row, term in term_by_row.items():
            value[row] = term.value
        column = Column(self, heading, group, value, "formula")
        column.link(term_by_row)
        return column

    def rows_of(self, heading: str, positions: np.ndarray, is_used: np.ndarray) -> Rows:
        """Add the numbers of the rows of another table that this one's rows use, if they differ."""
        used = positions[is_used]
        if (used == used[0]).all():
            return Rows(used, None)
        return Rows(positions, self.numbers(heading, np.where(is_used, positions + 1, np.nan)))


@dataclass(eq=False)
class Sheet:
    """A title and two lines of notes, above some tables.

    Attributes:
        frozen_columns: How many stay in view with the first table's headings. None freezes nothing.
    """

    name: str
    title: str
    notes: Sequence[str]
    frozen_columns: int | None = 1
    tables: list[Table] = field(default_factory=list)

    def add_table(self, row_count: int) -> Table:
        """A table beneath any that it has."""
        top = self.tables[-1].first_row + self.tables[-1].row_count + 1 if self.tables else TOP_ROWS
        self.tables.append(Table(self.name, row_count, top))
        return self.tables[-1]


def span(columns: Sequence[Column], row: Literal["row", "above"] = "row") -> Term:
    """Neighbouring columns' cells in the same row, or the one above: (row, column, run)."""
    values = np.stack(np.broadcast_arrays(*(column.value for column in columns)), axis=1)
    ends = dict.fromkeys(f"${column.letters}{{{row}}}" for column in (columns[0], columns[-1]))
    return Term(np.roll(values, 1 if row == "above" else 0, axis=0), ":".join(ends))


def sum_of_products(
    people: Sequence[Column],
    row: Literal["row", "above"],
    by_state: Mapping[int, Column],
    rows: Rows,
) -> Term:
    """The sum over these states of their people, times their cells in another table.

    States that are neighbours make one SUMPRODUCT, so their columns must be neighbours too.
    """
    terms = []
    for _, run in groupby(enumerate(sorted(by_state)), lambda pair: pair[1] - pair[0]):
        states = [state for _, state in run]
        if len(states) == 1:
            count = people[states[0]]
            terms.append((count.above if row == "above" else count) * by_state[states[0]].at(rows))
            continue
        counts = span([people[state] for state in states], row)
        columns = [by_state[state] for state in states]
        table, left, right = columns[0].table, columns[0], columns[-1]
        if rows.numbers is None:
            position = int(rows.positions[0])
            factors = Term(
                span(columns).value[position], table.address(left, right, position, position)
            )
        else:
            whole = table.address(left, right, 0, table.row_count - 1)
            factors = Term(
                span(columns).value[rows.positions], f"INDEX({whole},", rows.numbers, ",0)"
            )
        value = (counts.value * factors.value).sum(axis=1)
        terms.append(formula("SUMPRODUCT({0},{1})", value, counts, factors))
    return total(terms)


def all_true(columns: Sequence[Column]) -> Term:
    """Whether every cell of these columns of checks is TRUE."""
    holds = np.array([all(column.value[:, 0].all() for column in columns)])
    parts = [part for column in columns for part in (",", column.cells())]
    return Term(holds, "AND(", *parts[1:], ")")
