"""A workbook: a sheet that explains it, mean and interval matrices, and a row for each draw."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.export.note import Written, provenance_lines
from epidraws.export.selection import Selection
from epidraws.export.spreadsheets import HEADING, Formats, as_text, new_workbook

# Excel's limits.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
_USUAL_CELLS = 1_000_000
_MOST_CELLS = 20_000_000
_PROBABILITY = "0.000000"
_NARROWEST, _WIDEST, _WIDTH_OF_PROSE = 12, 40, 120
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

    provenance = selection.transitions.provenance
    with new_workbook(folder / "transitions.xlsx", row_by_row=True) as book:
        formats, about = Formats(book), book.add_worksheet("About")
        about.set_column(0, 0, _WIDTH_OF_PROSE, formats.of(text_wrap=True, valign="top"))
        _write_labels(about, 0, [provenance.name], formats.of(bold=True, font_size=14))
        for row, line in enumerate([*provenance_lines(provenance), *facts, *_GUIDE_TO_SHEETS], 1):
            _write_labels(about, row, [line])
        _add_matrices_sheet(book, formats, labels, probabilities, selection.states)
        _add_draws_sheets(book, formats, labels, probabilities, selection.draw_numbers)
    return Written(facts, "Open transitions.xlsx. Its first sheet explains the others.")


def _add_matrices_sheet(
    book: Any, formats: Formats, labels: pd.DataFrame, probabilities: np.ndarray, states: list[str]
) -> None:
    """A row for each row of each matrix: its means, then its lower and its upper limits."""
    sheet = book.add_worksheet("Matrices")
    row_labels = labels.iloc[:: len(states), :-1]  # Without `to`, which runs along the row.
    lower, upper = np.quantile(probabilities, [0.025, 0.975], axis=0)
    statistics = {"mean": probabilities.mean(axis=0), "lower": lower, "upper": upper}
    headings = [f"{statistic}: {state}" for statistic in statistics for state in states]
    label_count = len(row_labels.columns)
    sheet.freeze_panes(1, label_count)
    for position, (name, column) in enumerate(row_labels.items()):
        sheet.set_column(position, position, _width([name, *column.unique()]))
    sheet.set_column(label_count, label_count + len(headings) - 1, _width(headings))
    _write_labels(sheet, 0, [*row_labels.columns, *headings], formats.of(**HEADING, align="center"))
    rows = np.hstack([values.reshape(-1, len(states)) for values in statistics.values()])
    for row, (labels_of_row, values) in enumerate(zip(row_labels.to_numpy(), rows, strict=True), 1):
        _write_labels(sheet, row, labels_of_row)
        sheet.write_row(row, label_count, values.tolist(), formats.of(num_format=_PROBABILITY))


def _add_draws_sheets(
    book: Any,
    formats: Formats,
    labels: pd.DataFrame,
    probabilities: np.ndarray,
    draw_numbers: np.ndarray,
) -> None:
    """A row for each draw, beneath a row for each kind of label."""
    entries_a_sheet = SHEET_COLUMNS - 1  # The first column has the draws' numbers.
    top = len(labels.columns)
    for number, first in enumerate(range(0, len(labels), entries_a_sheet), 1):
        entries = slice(first, first + entries_a_sheet)
        sheet = book.add_worksheet(f"Draws {number}")
        sheet.freeze_panes(top, 1)
        sheet.set_column(0, 0, _width(labels.columns))
        sheet.set_column(1, len(labels[entries]), _width(pd.unique(labels.to_numpy().ravel())))
        for row, (name, column) in enumerate(labels[entries].items()):
            _write_labels(sheet, row, [name, *column], formats.of(**HEADING, align="center"))
        for row, (draw, values) in enumerate(
            zip(draw_numbers, probabilities[:, entries], strict=True), top
        ):
            sheet.write_number(row, 0, draw)
            sheet.write_row(row, 1, values.tolist(), formats.of(num_format=_PROBABILITY))


def _width(labels: Iterable[object]) -> int:
    return int(np.clip(max(len(str(label)) for label in labels) + 2, _NARROWEST, _WIDEST))


def _write_labels(sheet: Any, row: int, labels: Iterable[object], cell_format: Any = None) -> None:
    """Text is marked as text, so that a label such as =1+1 is never a formula."""
    for column, label in enumerate(labels):
        if isinstance(label, int | float | np.number):
            sheet.write_number(row, column, label, cell_format)
        else:
            sheet.write_string(row, column, as_text(label), cell_format)
