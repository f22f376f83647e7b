"""Tidy tables, as CSV or Parquet: a row for each draw of a probability, an amount or a quantity."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv, parquet

from epidraws.core.csv_files import escape_formula
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import require_whole_number, warn
from epidraws.core.summaries import stratum_name
from epidraws.export.contents import QuantityDraws
from epidraws.export.note import Written, announce_size
from epidraws.export.selection import Cells, Selection

_USUAL_CSV_ROWS = 10_000_000
_USUAL_PARQUET_ROWS = 50_000_000
_ROWS_A_TABLE = 200_000
_DRAWS_LAYOUT = "One row for each draw of each quantity."
_LOAD_CSV = """
Python: pandas.read_csv("{0}", keep_default_na=False)
R:      read.csv("{0}", na.strings = character(), encoding = "UTF-8")
"""
_LOAD_PARQUET = """
Python: pandas.read_parquet("{0}")
R:      arrow::read_parquet("{0}")
"""


def write_transitions_csv(selection: Selection, folder: Path) -> Written:
    cells = selection.distinct_cells()
    size = selection.settle_size(selection.entries_a_draw(cells), "rows", _USUAL_CSV_ROWS)
    rows = _transition_rows(selection, cells, for_spreadsheet=True)
    stream_csv(rows, folder / "transitions.csv")
    amounts = _write_amounts(selection, folder / "amounts.csv", _USUAL_CSV_ROWS)
    return Written([size, *selection.facts(), *amounts], _LOAD_CSV.format("transitions.csv"))


def write_transitions_parquet(selection: Selection, folder: Path) -> Written:
    cells = selection.distinct_cells()
    size = selection.settle_size(selection.entries_a_draw(cells), "rows", _USUAL_PARQUET_ROWS)
    rows = _transition_rows(selection, cells, for_spreadsheet=False)
    _stream_parquet(rows, folder / "transitions.parquet")
    amounts = _write_amounts(selection, folder / "amounts.parquet", _USUAL_PARQUET_ROWS)
    facts = [size, *selection.facts(), *amounts]
    return Written(facts, _LOAD_PARQUET.format("transitions.parquet"))


def write_draws_csv(draws: QuantityDraws, folder: Path, wanted: int | str) -> Written:
    stream_csv(_quantity_rows(draws, wanted, for_spreadsheet=True), folder / "draws.csv")
    return Written([_DRAWS_LAYOUT], _LOAD_CSV.format("draws.csv"))


def write_draws_parquet(draws: QuantityDraws, folder: Path, wanted: int | str) -> Written:
    _stream_parquet(_quantity_rows(draws, wanted, for_spreadsheet=False), folder / "draws.parquet")
    return Written([_DRAWS_LAYOUT], _LOAD_PARQUET.format("draws.parquet"))


def stream_csv(tables: Iterable[pa.Table], path: Path) -> None:
    """Write tables with the same columns as one file, holding one in memory at a time."""
    with path.open("wb") as stream:
        for position, table in enumerate(tables):
            csv.write_csv(table, stream, csv.WriteOptions(include_header=position == 0))


def _stream_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _transition_rows(
    selection: Selection, cells: Cells, for_spreadsheet: bool
) -> Iterator[pa.Table]:
    """The columns are `draw`, the strata, the cell, `from`, `to` and `probability`."""
    labels = _as_arrow(selection.entry_labels(cells), for_spreadsheet)
    rows_a_draw = len(labels)
    draws_a_table = max(1, _ROWS_A_TABLE // rows_a_draw)
    for draw_numbers, matrices in selection.chunks(cells.by_cycle):
        for first in range(0, len(draw_numbers), draws_a_table):
            part = slice(first, first + draws_a_table)
            rows = labels.take(np.tile(np.arange(rows_a_draw), len(draw_numbers[part])))
            rows = rows.add_column(0, "draw", [np.repeat(draw_numbers[part], rows_a_draw)])
            yield rows.append_column("probability", [matrices[part].ravel()])


def _write_amounts(selection: Selection, path: Path, usual_rows: int) -> list[str]:
    """A row for each draw of each cost and utility. The result is what the note says of them."""
    if not selection.transitions.stated_amounts:
        return []
    labels, values = selection.stated_amounts()
    rows_a_draw, draws = len(labels), selection.draws
    if rows_a_draw * len(draws) > usual_rows:
        message = (
            f"The costs and utilities are left out, since they would make over {usual_rows:,} "
            "rows. Select fewer draws or strata."
        )
        warn(message)
        return [message]
    is_csv = path.suffix == ".csv"
    label_table = _as_arrow(labels, for_spreadsheet=is_csv)

    def tables() -> Iterator[pa.Table]:
        draws_a_table = max(1, _ROWS_A_TABLE // rows_a_draw)
        for first in range(0, len(draws), draws_a_table):
            part = draws[first : first + draws_a_table]
            rows = label_table.take(np.tile(np.arange(rows_a_draw), len(part)))
            rows = rows.add_column(0, "draw", [np.repeat(selection.grid.draws[part], rows_a_draw)])
            # An amount that is certain has one row of values, which serves every draw.
            by_draw = np.hstack([amount[part % len(amount)] for amount in values])
            yield rows.append_column("amount", [by_draw.ravel()])

    (stream_csv if is_csv else _stream_parquet)(tables(), path)
    return [
        f"{path.name} has the same draws of each cost and utility, undiscounted. An empty label "
        "means that the amount does not vary by that column."
    ]


def _as_arrow(labels: pd.DataFrame, for_spreadsheet: bool) -> pa.Table:
    """For a spreadsheet, no label may be taken for a formula."""
    if for_spreadsheet:
        labels = labels.map(escape_formula).rename(columns=escape_formula)
    return pa.table({str(name): column.tolist() for name, column in labels.items()})


def _quantity_rows(
    draws: QuantityDraws, wanted: int | str, for_spreadsheet: bool
) -> Iterator[pa.Table]:
    """The columns are `draw`, `quantity`, `stratum` and `value`. Each table is one stratum's."""
    available = max(array.sizes.get("draw", 1) for array in draws.quantities.values())
    count = available if wanted == "all" else wanted
    require_whole_number("draws", count, 1, available)
    kept = evenly_spaced_positions(available, int(count))
    quantities = {name: _at_draws(array, kept) for name, array in draws.quantities.items()}
    row_count = sum(int(array.count()) for array in quantities.values())
    announce_size(draws.provenance, f"{row_count:,} rows.")
    for name, array in quantities.items():
        for positions in np.ndindex(array.shape[:-1]):
            values = array.values[positions]
            if np.isnan(values).all():  # This stratum was not estimated.
                continue
            stratum = stratum_name(
                array[dim].values[position]
                for dim, position in zip(array.dims[:-1], positions, strict=True)
            )
            yield pa.table(
                {
                    "draw": 1 + kept,
                    "quantity": [name] * len(values),
                    "stratum": [escape_formula(stratum) if for_spreadsheet else stratum]
                    * len(values),
                    "value": values,
                }
            )


def _at_draws(array: xr.DataArray, kept: np.ndarray) -> xr.DataArray:
    """As (..., draw). A quantity that is certain has the same value in every draw."""
    array = array.isel(draw=kept) if "draw" in array.dims else array.expand_dims(draw=len(kept))
    return array.transpose(..., "draw")
