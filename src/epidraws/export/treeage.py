"""Tab-delimited tables of numbers for TreeAge, with a key that names their columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.core.csv_files import write_csv
from epidraws.core.errors import InputError
from epidraws.export.note import Written
from epidraws.export.selection import Cells, Selection

_COLUMNS_A_TABLE = 512
_MOST_TABLES = 500
_USUAL_PROBABILITIES = 5_000_000
_HOW_TO_LOAD = """
In TreeAge, make a table for each treeage-N.txt and load the file into it. The files have no
header: the first column is the index, from 1. Sample one index for each PSA iteration, and use
it in every table, with the column number that treeage-key.csv gives.
"""


def write(selection: Selection, folder: Path) -> Written:
    """A row for each draw and a column for each probability, in as many tables as that takes."""
    cells = selection.distinct_cells()
    column_count = selection.entries_a_draw(cells)
    if column_count > _COLUMNS_A_TABLE * _MOST_TABLES:
        raise InputError(
            f"{column_count:,} columns need over {_MOST_TABLES} tables. Select ages, years or "
            "strata."
        )
    size = selection.settle_size(column_count, "probabilities", _USUAL_PROBABILITIES)
    _write_keys(selection, cells, folder)
    draws_done = 0
    for _, matrices in selection.chunks(cells.by_cycle):
        rows = matrices.reshape(len(matrices), column_count)
        for number, first in enumerate(range(0, column_count, _COLUMNS_A_TABLE), 1):
            columns = rows[:, first : first + _COLUMNS_A_TABLE]
            _append_rows(folder / f"treeage-{number}.txt", columns, first_index=draws_done + 1)
        draws_done += len(rows)
    return Written([size, *selection.facts()], _HOW_TO_LOAD)


def _write_keys(selection: Selection, cells: Cells, folder: Path) -> None:
    """Which probability each table's columns hold, and which draw each index is."""
    labels = selection.entry_labels(cells)
    table, column = np.divmod(np.arange(len(labels)), _COLUMNS_A_TABLE)
    places = pd.DataFrame({"table": table + 1, "column": column + 1})
    write_csv(pd.concat([places, labels], axis=1), folder / "treeage-key.csv")
    indexes = 1 + np.arange(len(selection.draws))
    draws = pd.DataFrame({"index": indexes, "draw": selection.draw_numbers})
    write_csv(draws, folder / "treeage-draws.csv")


def _append_rows(path: Path, rows: np.ndarray, first_index: int) -> None:
    with path.open("a", encoding="ascii", newline="\n") as stream:
        for index, row in enumerate(rows.tolist(), first_index):
            stream.write("\t".join(map(repr, [index, *row])) + "\n")
