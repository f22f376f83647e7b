"""One reader for every table."""

import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, require_choice
from epidraws.core.files import AnyPath, as_path
from epidraws.core.labels import tidy
from epidraws.core.settings import InStudy
from epidraws.data.frames import as_pandas
from epidraws.data.layout import body_of, without_totals
from epidraws.data.limits import check_shape, check_size, check_workbook
from epidraws.data.table import Table
from epidraws.data.text import read_text, split_cells

TableLike: TypeAlias = Annotated[Table | pd.DataFrame | AnyPath, InStudy("table")]

# pandas reads a SAS transport file's zero as 16 ** -65.
_XPT_ZERO = 1e-78


@explains_bad_arguments
def read_table(
    source: TableLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] = (),
    totals: Literal["drop", "keep"] | None = None,
) -> Table:
    """Read CSV, TSV, xlsx, Parquet, Stata or SAS transport, or take a data frame.

    Every estimator calls this on its first argument, so call it yourself only to set an option
    or to get a DataFrame, with `.to_pandas()`.

    Args:
        source: A path; or a frame of pandas, polars or Arrow.
        sheet: The worksheet, where a workbook has several.
        encoding: The text encoding, where the guess is wrong.
        decimal: The decimal mark, where a value such as 1,234 leaves it open.
        header_row: The row that holds the column names, from 1.
        skip_rows: Rows to leave out, numbered as in error messages.
        totals: Whether a row that looks like a total is dropped or kept as data.
    """
    if isinstance(source, Table):
        return source
    require_choice("decimal mark", decimal, (".", ",", None))
    require_choice("choice for totals", totals, ("drop", "keep", None))
    if (frame := as_pandas(source)) is not None:
        table = _from_frame(frame, "the table", decimal)
    elif not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputError(
            f"Expected a path, or a pandas, polars or Arrow frame, not {type(source).__name__}."
        )
    else:
        table = _from_file(as_path(source), sheet, encoding, decimal, header_row)
    if absent := [row for row in skip_rows if row not in table.rows]:
        raise InputError(f"{table.name} has no data in row {absent[0]}, which skip_rows names.")
    if skip_rows:
        table = table.take(~np.isin(table.rows, skip_rows))
    if not len(table):
        raise InputError(f"{table.name} has no rows of data.")
    return table if totals == "keep" else without_totals(table, drop=totals == "drop")


def _from_file(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None, header_row: int | None
) -> Table:
    check_size(path)
    with path.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or encrypted workbook. Save it as xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        grid = _guarded(path, "an xlsx workbook", lambda: _read_sheet(path, sheet))
        return Table(path.name, *body_of(grid, path.name, header_row), decimal)
    for found, kind, reader in (
        (start.startswith(b"PAR1"), "Parquet", _read_parquet),
        (start.startswith(b"HEADER RECORD"), "SAS transport", _read_xpt),
        (start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta", "Stata", pd.read_stata),
    ):
        if found:
            return _from_frame(_guarded(path, kind, reader, path), path.name, decimal)
    grid, delimiter = split_cells(read_text(path, encoding), path.name)
    return Table(path.name, *body_of(grid, path.name, header_row), decimal, delimiter)


def _guarded(path: Path, kind: str, reader: Callable[..., Any], *arguments: Any) -> pd.DataFrame:
    try:
        return reader(*arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(f"{path.name} cannot be read as {kind}: {error}") from None


def _from_frame(frame: pd.DataFrame, name: str, decimal: str | None) -> Table:
    check_shape(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    cells = frame.rename(columns=tidy).reset_index(drop=True)
    table = Table(name, cells, np.arange(1, len(cells) + 1), decimal)
    return table.take(cells.notna().any(axis=1).to_numpy())


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(path)
    check_shape(path.name, about.num_rows, about.num_columns)
    return pd.read_parquet(path)


def _read_xpt(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        frame = pd.read_sas(path, format="xport", encoding="latin-1").copy()
    numeric = frame.select_dtypes("number")
    frame[numeric.columns] = numeric.mask(numeric.abs() < _XPT_ZERO, 0.0)
    return frame


def _read_sheet(path: Path, sheet: str | None) -> pd.DataFrame:
    import openpyxl

    if not zipfile.is_zipfile(path):
        raise InputError(f"{path.name} is not a whole xlsx workbook.")
    check_workbook(path)
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Styles and extensions that openpyxl does not keep.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # Some writers state the extent wrongly.
        if sheet is None:
            filled = [
                page.title
                for page in book.worksheets
                if page.sheet_state == "visible" and any(map(any, page.iter_rows(values_only=True)))
            ]
            if len(filled) != 1:
                raise InputError(
                    f"{path.name} has {len(filled)} sheets with content {filled}. "
                    "Choose one with the option sheet."
                )
            sheet = filled[0]
        require_choice(f"sheet of {path.name}", sheet, book.sheetnames)
        rows: list[list[Any]] = []
        width = 1
        for row in book[sheet].iter_rows(values_only=True):
            rows.append(["" if cell is None else cell for cell in row])
            width = max(width, len(row))
            check_shape(path.name, len(rows), width)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
