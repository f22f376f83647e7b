"""The sheets of a workbook: xlsx by openpyxl, and xls, xlsb and ods by calamine.

openpyxl reads a row at a time, so the limits hold as it goes, and it keeps an error such as #N/A
for a message to quote.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from epidraws.core.errors import InputError, require_choice
from epidraws.data.files.contents import Contents, Page
from epidraws.data.files.formats import Format
from epidraws.data.limits import check_shape

SheetRows = Iterable[Sequence[object]]


def read_xlsx(path: Path, name: str, sheet: str | None) -> Contents:
    """The chosen sheet, or every visible one that has content."""
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Styles and extensions that openpyxl does not keep.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)

        def rows_of(title: str) -> SheetRows:
            book[title].reset_dimensions()  # Some writers state the extent wrongly.
            rows: SheetRows = book[title].iter_rows(values_only=True)
            return rows

        is_visible = {page.title: page.sheet_state == "visible" for page in book.worksheets}
        return Contents(Format.XLSX, _read_pages(is_visible, rows_of, name, sheet))


def read_other_workbook(path: Path, name: str, sheet: str | None, file_format: Format) -> Contents:
    """As `read_xlsx`, for xls, xlsb and ods."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with path.open("rb") as stream:  # Given a path, calamine would go by its suffix.
        book = CalamineWorkbook.from_filelike(stream)

    def rows_of(title: str) -> SheetRows:
        page = book.get_sheet_by_name(title)
        last_row, last_column = page.end or (0, 0)
        check_shape(name, last_row + 1, last_column + 1)
        return page.to_python(skip_empty_area=False)

    is_visible = {
        page.name: page.visible == SheetVisibleEnum.Visible
        for page in book.sheets_metadata
        if page.typ == SheetTypeEnum.WorkSheet
    }
    return Contents(file_format, _read_pages(is_visible, rows_of, name, sheet))


def _read_pages(
    is_visible: dict[str, bool], rows_of: Callable[[str], SheetRows], name: str, sheet: str | None
) -> list[Page]:
    if sheet is not None:
        require_choice(f"sheet of {name}", sheet, list(is_visible))
    titles = [title for title in is_visible if is_visible[title]] if sheet is None else [sheet]
    pages = []
    cells_read = 0
    for title in titles:
        grid = _as_grid(rows_of(title), name, cells_read)
        cells_read += grid.size
        if (grid.to_numpy() != "").any():
            pages.append(Page(grid, title))
    if not pages:
        raise InputError(f"{name} is empty.")
    return pages


def _as_grid(sheet_rows: SheetRows, name: str, cells_read: int) -> pd.DataFrame:
    """Rows of any lengths, padded to one width. `cells_read` are those of the earlier sheets."""
    rows = []
    width = 1
    for sheet_row in sheet_rows:
        rows.append(["" if cell is None else cell for cell in sheet_row])
        width = max(width, len(sheet_row))
        check_shape(name, len(rows), width, cells_read)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
