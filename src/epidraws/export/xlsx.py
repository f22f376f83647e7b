"""A workbook: a sheet that explains it, mean and interval matrices, and a row for each draw."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from epidraws.errors import InputError
from epidraws.export.origin import Written, origin_lines
from epidraws.export.selection import Selection

SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
_USUAL_CELLS, _MOST_CELLS = 1_000_000, 20_000_000
_SHEETS = [
    "Matrices: each transition matrix's mean and equal-tailed 95% limits. Rows are 'from', columns "
    "'to'. Only the means sum to 1.",
    "Draws: a row for each draw. The top rows say what each column is. For a PSA, pick a row at "
    "random and take every probability from it, on every Draws sheet.",
]


def _append(sheet: Any, values: Iterable[Any]) -> None:
    """Text is marked as text, so that a label such as =1+1 is never a formula."""
    cells = []
    for value in values:
        if isinstance(value, str):
            value = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            value.data_type = "s"
        cells.append(value)
    sheet.append(cells)


def write(chosen: Selection, folder: Path) -> Written:
    cells, states = chosen.distinct_cells(), chosen.states
    columns = chosen.entries_a_draw(cells)
    if columns // len(states) >= SHEET_ROWS:
        raise InputError(
            f"The matrices need over Excel's {SHEET_ROWS:,} rows. Select ages, years or strata."
        )
    facts = [chosen.settle_size(columns, "cells", _USUAL_CELLS, _MOST_CELLS), *chosen.facts()]
    keys = chosen.keys(cells)
    draws = np.concatenate([own.reshape(len(own), -1) for _, own in chosen.chunks(cells.blocks)])
    book = Workbook(write_only=True)
    about = book.create_sheet("About")
    for line in [
        chosen.result.name,
        *origin_lines(chosen.result.origins, chosen.result.caveat),
        *facts,
        *_SHEETS,
    ]:
        _append(about, [line])

    sheet = book.create_sheet("Matrices")
    sheet.freeze_panes = "A2"
    rows = keys.iloc[:: len(states), :-1]
    _append(
        sheet,
        [*rows, *(f"{what}: {state}" for what in ("mean", "lower", "upper") for state in states)],
    )
    summaries = [draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]
    for labels, values in zip(
        rows.to_numpy(), np.hstack([own.reshape(len(rows), -1) for own in summaries]), strict=True
    ):
        _append(sheet, [*labels, *values.tolist()])

    for number, first in enumerate(range(0, columns, SHEET_COLUMNS - 1), 1):
        sheet, part = book.create_sheet(f"Draws {number}"), slice(first, first + SHEET_COLUMNS - 1)
        sheet.freeze_panes = f"B{keys.shape[1] + 1}"
        for name, labels in keys[part].items():
            _append(sheet, [name, *labels])
        for draw, values in zip(chosen.draw_numbers.tolist(), draws[:, part], strict=True):
            sheet.append([draw, *values.tolist()])
    book.save(folder / "transitions.xlsx")
    return Written(facts, "Open transitions.xlsx. Its first sheet explains the others.")
