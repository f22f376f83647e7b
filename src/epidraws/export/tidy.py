"""Tidy tables: one row for each probability, or for each draw of a quantity."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from epidraws.draws import stratum_name
from epidraws.export.origin import Written
from epidraws.export.selection import Selection
from epidraws.files import as_text

if TYPE_CHECKING:
    from epidraws.inference.fit import Fit

_CSV_ROWS = 10_000_000
_CSV_LOADER = """
Python: pandas.read_csv("{0}", keep_default_na=False, float_precision="round_trip")
R:      read.csv("{0}", na.strings = character(), encoding = "UTF-8")
"""


def transitions_csv(chosen: Selection, folder: Path) -> Written:
    facts, tables = _transitions(chosen, _CSV_ROWS, spreadsheet=True)
    stream_csv(tables, folder / "transitions.csv")
    return Written(facts, _CSV_LOADER.format("transitions.csv"))


def draws_csv(fit: "Fit", folder: Path) -> Written:
    stream_csv(_draws(fit, spreadsheet=True), folder / "draws.csv")
    return Written(["One row for each draw of each quantity."], _CSV_LOADER.format("draws.csv"))


def stream_csv(tables: Iterable[pa.Table], path: Path) -> None:
    with path.open("wb") as stream:
        for place, table in enumerate(tables):
            csv.write_csv(table, stream, csv.WriteOptions(include_header=place == 0))


def _labels(frame: pd.DataFrame, spreadsheet: bool) -> pa.Table:
    if spreadsheet:
        frame = frame.map(as_text).rename(columns=as_text)
    return pa.table({str(name): column.tolist() for name, column in frame.items()})


def _transitions(
    chosen: Selection, opens: int, spreadsheet: bool
) -> tuple[list[str], Iterator[pa.Table]]:
    cells = chosen.distinct_cells()
    size = chosen.settle_size(
        len(chosen.strata) * len(cells.table) * len(chosen.states) ** 2, "rows", opens
    )
    keys = chosen.strata.merge(cells.table, how="cross")
    for end in ("from", "to"):
        keys = keys.merge(pd.DataFrame({end: chosen.states}), how="cross")
    labels = _labels(keys, spreadsheet)

    def tables() -> Iterator[pa.Table]:
        for numbers, matrices in chosen.chunks(cells.blocks):
            step = max(1, 200_000 // len(keys))
            for first in range(0, len(numbers), step):
                part = slice(first, first + step)
                rows = labels.take(np.tile(np.arange(len(keys)), len(numbers[part])))
                rows = rows.add_column(0, "draw", [np.repeat(numbers[part], len(keys))])
                yield rows.append_column("probability", [matrices[part].ravel()])

    return [size, *chosen.facts()], tables()


def _draws(fit: "Fit", spreadsheet: bool) -> Iterator[pa.Table]:
    quantities = {name: fit[name].transpose(..., "draw") for name in fit.about["headline"]}
    rows = sum(int(value.count()) for value in quantities.values())
    print(f"Exporting {fit.name}: {rows:,} rows.", flush=True)
    for name, value in quantities.items():
        for cell in np.ndindex(value.shape[:-1]):
            if not np.isnan(draws := value.values[cell]).all():
                stratum = stratum_name(
                    value[dim].values[at] for dim, at in zip(value.dims, cell, strict=False)
                )
                yield pa.table(
                    {
                        "draw": 1 + np.arange(len(draws)),
                        "quantity": [name] * len(draws),
                        "stratum": [as_text(stratum) if spreadsheet else stratum] * len(draws),
                        "value": draws,
                    }
                )
