"""Tables that are not text: xlsx workbooks, and Parquet, SAS transport and Stata files.

A format is known by the first bytes of the file, since a file's name is often wrong.
"""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from epidraws.core.errors import InputError, require_choice
from epidraws.data.limits import check_shape, check_workbook

if TYPE_CHECKING:  # openpyxl is slow to import, and is needed only for a workbook.
    from openpyxl import Workbook

_SIGNATURE_BYTES = 16
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
# pandas reads a SAS transport file's zero as 16 ** -65, which is just under this.
_XPT_ZERO = 1e-78


def read_workbook(path: Path, sheet: str | None) -> pd.DataFrame | None:
    """Every cell of a worksheet, with "" for an empty one. None if the file is no workbook."""
    signature = _signature(path)
    if signature.startswith(_XLS_SIGNATURE):
        raise InputError(f"{path.name} is an old or encrypted workbook. Save it as xlsx or CSV.")
    if not signature.startswith(_ZIP_SIGNATURE):
        return None
    with _explaining_damage(path, "an xlsx workbook"):
        return _read_sheet(path, sheet)


def read_statistical_file(path: Path) -> pd.DataFrame | None:
    """The frame in a Parquet, SAS transport or Stata file. None if the file is none of them."""
    signature = _signature(path)
    if signature.startswith(b"PAR1"):
        with _explaining_damage(path, "Parquet"):
            return _read_parquet(path)
    if signature.startswith(b"HEADER RECORD"):
        with _explaining_damage(path, "SAS transport"):
            return _read_xpt(path)
    # Stata's older formats have no signature.
    if signature.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        with _explaining_damage(path, "Stata"):
            return pd.read_stata(path)
    return None


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(_SIGNATURE_BYTES)


@contextmanager
def _explaining_damage(path: Path, file_format: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library raises different errors for a damaged file.
        raise InputError(f"{path.name} cannot be read as {file_format}: {error}") from None


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    check_shape(path.name, metadata.num_rows, metadata.num_columns)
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
        for worksheet in book.worksheets:
            worksheet.reset_dimensions()  # Some writers state the extent wrongly.
        if sheet is None:
            sheet = _only_filled_sheet(book, path.name)
        require_choice(f"sheet of {path.name}", sheet, book.sheetnames)
        return _as_grid(book[sheet].iter_rows(values_only=True), path.name)


def _only_filled_sheet(book: "Workbook", name: str) -> str:
    """The title of the one visible sheet that has anything in it."""
    titles: list[str] = []
    for worksheet in book.worksheets:
        is_visible = worksheet.sheet_state == "visible"
        if is_visible and any(any(row) for row in worksheet.iter_rows(values_only=True)):
            titles.append(worksheet.title)
    if len(titles) != 1:
        raise InputError(
            f"{name} has {len(titles)} sheets with content {titles}. "
            "Choose one with the option sheet."
        )
    return titles[0]


def _as_grid(sheet_rows: Iterable[tuple[object, ...]], name: str) -> pd.DataFrame:
    """Rows of any lengths, padded to one width. The limits are checked as the rows are read."""
    rows = []
    width = 1
    for sheet_row in sheet_rows:
        rows.append(["" if cell is None else cell for cell in sheet_row])
        width = max(width, len(sheet_row))
        check_shape(name, len(rows), width)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
