"""Tidy tables: one row for each probability, or for each draw of a quantity."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from epidraws.draws import spread_evenly
from epidraws.errors import require_whole
from epidraws.export.origin import Written
from epidraws.export.selection import Selection
from epidraws.files import as_text
from epidraws.summaries import stratum_name

if TYPE_CHECKING:
    from epidraws.result import Result

_CSV_ROWS, _PARQUET_ROWS = 10_000_000, 50_000_000
_PARQUET_LOADER = """
Python: pandas.read_parquet("{0}")
R:      arrow::read_parquet("{0}")
"""
_DRAWS_LAYOUT = "One row for each draw of each quantity."
_CSV_LOADER = """
Python: pandas.read_csv("{0}", keep_default_na=False)
R:      read.csv("{0}", na.strings = character(), encoding = "UTF-8")
"""


def transitions_csv(chosen: Selection, folder: Path) -> Written:
    facts, tables = _transitions(chosen, _CSV_ROWS, spreadsheet=True)
    stream_csv(tables, folder / "transitions.csv")
    return Written(facts, _CSV_LOADER.format("transitions.csv"))


def draws_csv(result: "Result", folder: Path, draws: int | str = "all") -> Written:
    stream_csv(_draws(result, draws, spreadsheet=True), folder / "draws.csv")
    return Written([_DRAWS_LAYOUT], _CSV_LOADER.format("draws.csv"))


def transitions_parquet(chosen: Selection, folder: Path) -> Written:
    facts, tables = _transitions(chosen, _PARQUET_ROWS, spreadsheet=False)
    _stream_parquet(tables, folder / "transitions.parquet")
    return Written(facts, _PARQUET_LOADER.format("transitions.parquet"))


def draws_parquet(result: "Result", folder: Path, draws: int | str = "all") -> Written:
    _stream_parquet(_draws(result, draws, spreadsheet=False), folder / "draws.parquet")
    return Written([_DRAWS_LAYOUT], _PARQUET_LOADER.format("draws.parquet"))


def _stream_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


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
    size = chosen.settle_size(chosen.entries_a_draw(cells), "rows", opens)
    keys = chosen.keys(cells)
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


def _draws(result: "Result", wanted: Any, spreadsheet: bool) -> Iterator[pa.Table]:
    """A surface has thousands of strata, so it exports those that its report shows."""
    shown = result._shown()
    available = max(own.sizes.get("draw", 1) for own in shown.values())
    require_whole("draws", count := available if wanted == "all" else wanted, 1, available)
    kept = spread_evenly(available, count)
    quantities = {
        name: (
            own.isel(draw=kept) if "draw" in own.dims else own.expand_dims(draw=count)
        ).transpose(..., "draw")
        for name, own in shown.items()
    }
    rows = sum(int(value.count()) for value in quantities.values())
    print(f"Exporting {result.name}: {rows:,} rows.", flush=True)
    for name, value in quantities.items():
        for cell in np.ndindex(value.shape[:-1]):
            if not np.isnan(draws := value.values[cell]).all():
                stratum = stratum_name(
                    value[dim].values[at] for dim, at in zip(value.dims, cell, strict=False)
                )
                yield pa.table(
                    {
                        "draw": 1 + kept,
                        "quantity": [name] * len(draws),
                        "stratum": [as_text(stratum) if spreadsheet else stratum] * len(draws),
                        "value": draws,
                    }
                )
