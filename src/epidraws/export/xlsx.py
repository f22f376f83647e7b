"""A workbook: a sheet that explains it, mean and interval matrices, and a row for each draw."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.worksheet.worksheet import Worksheet

from epidraws.core.errors import InputError
from epidraws.export.note import Written, provenance_lines
from epidraws.export.selection import Selection

# Excel's limits.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
_USUAL_CELLS = 1_000_000
_MOST_CELLS = 20_000_000
_GUIDE_TO_SHEETS = [
    "Matrices: each transition matrix's mean and equal-tailed 95% limits. Rows are 'from', columns "
    "'to'. Only the means sum to 1.",
    "Draws: a row for each draw. The top rows say what each column is. For a PSA, pick a row at "
    "random and take every probability from it, on every Draws sheet.",
]


def write(selection: Selection, folder: Path) -> Written:
    """The sheets are About, Matrices, and as many Draws as the columns need."""
    cells = selection.distinct_cells()
    entry_count = selection.entries_a_draw(cells)
    if entry_count // len(selection.states) >= SHEET_ROWS:
        raise InputError(
            f"The matrices need over Excel's {SHEET_ROWS:,} rows. Select ages, years or strata."
        )
    size = selection.settle_size(entry_count, "cells", _USUAL_CELLS, _MOST_CELLS)
    facts = [size, *selection.facts()]
    labels = selection.entry_labels(cells)
    # As (draw, entry), where `labels` has a row for each entry.
    probabilities = np.concatenate(
        [matrices.reshape(len(matrices), -1) for _, matrices in selection.chunks(cells.by_cycle)]
    )

    book = Workbook(write_only=True)
    provenance, about_sheet = selection.transitions.provenance, book.create_sheet("About")
    for line in [provenance.name, *provenance_lines(provenance), *facts, *_GUIDE_TO_SHEETS]:
        _append_row(about_sheet, [line])
    _add_matrices_sheet(book, labels, probabilities, selection.states)
    _add_draws_sheets(book, labels, probabilities, selection.draw_numbers)
    book.save(folder / "transitions.xlsx")
    return Written(facts, "Open transitions.xlsx. Its first sheet explains the others.")


def _add_matrices_sheet(
    book: Workbook, labels: pd.DataFrame, probabilities: np.ndarray, states: list[str]
) -> None:
    """A row for each row of each matrix: its means, then its lower and its upper limits."""
    sheet = book.create_sheet("Matrices")
    sheet.freeze_panes = "A2"
    row_labels = labels.iloc[:: len(states), :-1]  # Without `to`, which runs along the row.
    lower, upper = np.quantile(probabilities, [0.025, 0.975], axis=0)
    statistics = {"mean": probabilities.mean(axis=0), "lower": lower, "upper": upper}
    headings = [f"{statistic}: {state}" for statistic in statistics for state in states]
    _append_row(sheet, [*row_labels.columns, *headings])
    rows = np.hstack([values.reshape(-1, len(states)) for values in statistics.values()])
    for labels_of_row, values in zip(row_labels.to_numpy(), rows, strict=True):
        _append_row(sheet, [*labels_of_row, *values.tolist()])


def _add_draws_sheets(
    book: Workbook, labels: pd.DataFrame, probabilities: np.ndarray, draw_numbers: np.ndarray
) -> None:
    """A row for each draw, beneath a row for each kind of label."""
    entries_a_sheet = SHEET_COLUMNS - 1  # The first column has the draws' numbers.
    for number, first in enumerate(range(0, len(labels), entries_a_sheet), 1):
        entries = slice(first, first + entries_a_sheet)
        sheet = book.create_sheet(f"Draws {number}")
        sheet.freeze_panes = f"B{len(labels.columns) + 1}"
        for name, column in labels[entries].items():
            _append_row(sheet, [name, *column])
        for draw, values in zip(draw_numbers.tolist(), probabilities[:, entries], strict=True):
            sheet.append([draw, *values.tolist()])


def _append_row(sheet: Worksheet, values: Iterable[object]) -> None:
    """Text is marked as text, so that a label such as =1+1 is never a formula."""
    cells = []
    for value in values:
        if isinstance(value, str):
            text_cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            text_cell.data_type = "s"
            cells.append(text_cell)
        else:
            cells.append(value)
    sheet.append(cells)
