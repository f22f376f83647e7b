"""Tab-delimited tables of numbers for TreeAge, with a key that names their columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.errors import InputError
from epidraws.export.origin import Written
from epidraws.export.selection import Selection
from epidraws.files import write_csv

_COLUMNS = 512
_MOST_TABLES = 500
_VALUES = 5_000_000
_LOADER = """
In TreeAge, make a table for each treeage-N.txt and load the file into it. The files have no
header: the first column is the index, from 1. Sample one index for each PSA iteration, and use
it in every table, with the column number that treeage-key.csv gives.
"""


def write(chosen: Selection, folder: Path) -> Written:
    cells = chosen.distinct_cells()
    if (columns := chosen.entries_a_draw(cells)) > _COLUMNS * _MOST_TABLES:
        raise InputError(
            f"{columns:,} columns need over {_MOST_TABLES} tables. Select ages, years or strata."
        )
    size = chosen.settle_size(columns, "probabilities", _VALUES)
    table, column = np.divmod(np.arange(columns), _COLUMNS)
    write_csv(
        pd.concat(
            [pd.DataFrame({"table": table + 1, "column": column + 1}), chosen.keys(cells)], axis=1
        ),
        folder / "treeage-key.csv",
    )
    write_csv(
        pd.DataFrame({"index": 1 + np.arange(len(chosen.draws)), "draw": chosen.draw_numbers}),
        folder / "treeage-draws.csv",
    )
    done = 0
    for numbers, matrices in chosen.chunks(cells.blocks):
        rows = matrices.reshape(len(numbers), -1)
        for number, first in enumerate(range(0, columns, _COLUMNS), 1):
            with (folder / f"treeage-{number}.txt").open(
                "a", encoding="ascii", newline="\n"
            ) as stream:
                for index, row in enumerate(rows[:, first : first + _COLUMNS].tolist(), done + 1):
                    stream.write("\t".join(map(repr, [index, *row])) + "\n")
        done += len(numbers)
    return Written([size, *chosen.facts()], _LOADER)
