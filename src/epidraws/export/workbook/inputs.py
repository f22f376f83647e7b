"""The sheets Inputs, Draws, Calculations and Constants, and the names that formulas use."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from epidraws.export.r_scripts import plain_name
from epidraws.export.workbook.sheets import Column, Sheet, Table
from epidraws.export.workbook.terms import Calculated, Cell, Constant, Stated, Term, formula

# Excel takes these for the address of a cell, or for a value.
_NOT_A_NAME = re.compile(r"[a-z]{1,3}\d+|(r|c|rc)(\d.*)?|true|false", re.IGNORECASE)
_LONGEST_NAME = 60
_NO_EFFECT = "It has no effect on the transition probabilities, which are stored."


class Addresses:
    """What formulas call each cell.

    Attributes:
        of: Its defined name, or else its address.
        defined_names: The address that each name stands for.
    """

    def __init__(self) -> None:
        self.of: dict[Cell, str] = {}
        self.defined_names: dict[str, str] = {}
        self._names_taken: set[str] = set()

    def name(self, cells: Iterable[Cell]) -> None:
        """Choose these cells' names. Excel ignores their case, and the first to ask gets each."""
        for cell in cells:
            if cell.is_named and cell not in self.of:
                stem = plain_name(f"{cell.name} {cell.stratum}")[:_LONGEST_NAME]
                stem = name = f"input_{stem}" if _NOT_A_NAME.fullmatch(stem) else stem
                number = 1
                while name.lower() in self._names_taken:
                    number += 1
                    name = f"{stem}_{number}"
                self._names_taken.add(name.lower())
                self.of[cell] = name

    def place(self, cells: Sequence[Cell], column: Column) -> None:
        """These cells are the column's, from the top."""
        self.name(cells)
        for row, cell in enumerate(cells):
            address = column.cell(row).text({})
            if cell.is_named:
                self.defined_names[self.of[cell]] = address
            else:
                self.of[cell] = address

    def names_of(self, cells: Sequence[Cell]) -> list[str | None]:
        self.name(cells)
        return [self.of[cell] if cell.is_named else None for cell in cells]


def in_order(inputs: Sequence[Stated]) -> list[Stated]:
    """As they are ranked, with each input's values together."""
    first_use: dict[str, int] = {}
    for cell in inputs:
        first_use.setdefault(cell.name, len(first_use))
    return sorted(inputs, key=lambda cell: (cell.about.rank, first_use[cell.name], cell.position))


def draws_sheet(
    uncertain: Sequence[Stated], positions: np.ndarray, numbers: np.ndarray
) -> tuple[Sheet, dict[Stated, Column]]:
    """The sheet, and each input's column on it. `positions` are those of the chosen draws."""
    notes = [
        "A row is one joint sample of all the uncertain inputs. Keep each row together.",
        "The cell named draw, on Results, picks a row by its number.",
    ]
    sheet = Sheet("Draws", "The draws of the probabilistic sensitivity analysis (PSA)", notes)
    table = sheet.add_table(len(positions))
    table.numbers("draw", numbers)
    columns = {}
    for cell in uncertain:
        assert cell.draws is not None
        heading, group = (cell.stratum, cell.name) if cell.stratum else (cell.name, "")
        columns[cell] = table.numbers(heading, cell.draws[positions], "stored", group)
    return sheet, columns


def inputs_sheet(
    inputs: Sequence[Stated],
    draws: dict[Stated, Column],
    draw: Term,
    draw_row: Term,
    without_effect: Collection[Cell],
    addresses: Addresses,
) -> Sheet:
    """A row for each value of each input. `draw_row` is the chosen draw's row on Draws."""
    notes = [
        "Change the blue cells. The base case is used if draw is 0, and always for a fixed input.",
        "An override holds an uncertain input at that value, in the base case and in every draw.",
    ]
    sheet = Sheet("Inputs", "Inputs", notes, frozen_columns=2)
    table = sheet.add_table(len(inputs))
    table.labels("input", [cell.name for cell in inputs])
    table.labels("for", [cell.stratum for cell in inputs])
    used = Column(table, "value used", "", [[cell.value[0]] for cell in inputs], "formula")
    base = table.numbers("base case", [cell.value[0] for cell in inputs], "input")
    override = table.labels("override", ["" if cell in draws else None for cell in inputs])
    override.style = "input"
    used.fill(base, np.array([cell not in draws for cell in inputs]))
    template = "IF(ISNUMBER({0}),{0},IF({1}=0,{2},INDEX({3},{4})))"
    used.link(
        {
            row: formula(template, cell.value, override, draw, base, draws[cell].cells(), draw_row)
            for row, cell in enumerate(inputs)
            if cell in draws
        }
    )
    addresses.place(inputs, used)
    if draws:
        intervals = np.array([cell.interval or (np.nan, np.nan) for cell in inputs])
        for heading, limits in zip(("lower", "upper"), intervals.T, strict=True):
            table.numbers(heading, limits, "stored", "95% interval")
    table.labels(
        "distribution",
        [(cell.about.distribution or "draws") if cell in draws else "fixed" for cell in inputs],
    )
    table.labels("name in formulas", addresses.names_of(inputs))
    table.labels("status", [cell.about.status for cell in inputs])
    table.labels("source", [cell.about.source for cell in inputs])
    remarks = [[cell.about.note, _NO_EFFECT * (cell in without_effect)] for cell in inputs]
    table.labels("note", [" ".join(filter(None, remark)) for remark in remarks])
    _mark_as_mixed(table)
    return sheet


def calculations_sheet(cells: Sequence[Calculated], addresses: Addresses) -> Sheet:
    notes = ["Arithmetic on the inputs, as the model states it. Rates are yearly."]
    sheet = Sheet("Calculations", "Calculations", notes, frozen_columns=2)
    table = sheet.add_table(len(cells))
    table.labels("quantity", [cell.name for cell in cells])
    table.labels("for", [cell.stratum for cell in cells])
    addresses.place(cells, table.linked("value", [cell.formula for cell in cells]))
    table.labels("name in formulas", addresses.names_of(cells))
    _mark_as_mixed(table)
    return sheet


def constants_sheet(cells: Sequence[Constant], addresses: Addresses) -> Sheet:
    notes = [
        "These follow from the model's structure and units. Do not change them, since the rows of "
        "the other sheets were laid out for them."
    ]
    sheet = Sheet("Constants", "Constants", notes)
    table = sheet.add_table(len(cells))
    table.labels("constant", [cell.name for cell in cells])
    addresses.place(cells, table.numbers("value", [cell.value[0] for cell in cells], "stored"))
    table.labels("name in formulas", addresses.names_of(cells))
    _mark_as_mixed(table)
    return sheet


def _mark_as_mixed(table: Table) -> None:
    for column in table.columns:
        column.is_mixed = True
