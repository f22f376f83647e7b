"""One reader for every table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import clean_text
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.settings import InStudy
from epidraws.data.files.opening import open_file
from epidraws.data.frames import as_pandas
from epidraws.data.headers import cells_under_header
from epidraws.data.limits import check_shape
from epidraws.data.table import Table
from epidraws.data.totals import without_totals

TableLike: TypeAlias = Annotated[Table | pd.DataFrame | AnyPath, InStudy("table")]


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
    r"""Read CSV, TSV, xlsx, Parquet, Stata or SAS transport, or take a data frame.

    The encoding, the delimiter, the decimal mark and the header are found from the file. Where
    one is ambiguous, the error names the option that settles it. Every estimator calls this on its
    first argument, so call it yourself only to set an option or to get a DataFrame.

    Args:
        source: A path; or a frame of pandas, polars or Arrow.
        sheet: The worksheet, where a workbook has several.
        encoding: The text encoding, such as "cp1251", where the guess is wrong.
        decimal: The decimal mark, "." or ",", where a value such as 1,234 leaves it open.
        header_row: The row that holds the column names, from 1.
        skip_rows: Rows to leave out, numbered as in error messages.
        totals: Whether to "drop" a row that looks like a total, or "keep" it as data. By default
            such a row is refused.

    Returns:
        A table that can be given wherever a path or a frame can. Its `.to_pandas()` gives a
        DataFrame, with numbers where a column holds numbers, and tidied labels elsewhere.

    Example:
        >>> from pathlib import Path
        >>> from epidraws.inputs import read_table
        >>> lines = ["Invented", "Sex;Cases;Years", "F;31;910,5", "M;58;840", "Total;89;1750,5"]
        >>> _ = Path("cases.csv").write_text("\n".join(lines))
        >>> read_table("cases.csv", totals="drop").to_pandas()
              Sex  Cases  Years
        0  female   31.0  910.5
        1    male   58.0  840.0
    """
    if isinstance(source, Table):
        return source
    require_choice("decimal mark", decimal, (".", ",", None))
    require_choice("choice for totals", totals, ("drop", "keep", None))
    frame = as_pandas(source)
    if frame is not None:
        table = _from_frame(frame, "the table", decimal)
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        table = _from_file(as_path(source), sheet, encoding, decimal, header_row)
    else:
        raise InputError(
            f"Expected a path, or a pandas, polars or Arrow frame, not {type(source).__name__}."
        )
    table = _without_rows(table, skip_rows)
    if not len(table):
        raise InputError(f"{table.name} has no rows of data.")
    if totals == "keep":
        return table
    return without_totals(table, drop=totals == "drop")


def _from_file(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None, header_row: int | None
) -> Table:
    contents = open_file(path, sheet, encoding)
    if contents.frame is not None:
        frame = contents.frame
        for column, labels in contents.value_labels.items():
            frame[column] = frame[column].map(lambda code, labels=labels: labels.get(code, code))
        return _from_frame(frame, path.name, decimal)
    if len(contents.pages) > 1:
        sheets = quoted_list(page.sheet for page in contents.pages)
        raise InputError(f"{path.name} has the sheets {sheets}. Choose one with the option sheet.")
    cells, row_numbers = cells_under_header(contents.pages[0].grid, path.name, header_row)
    return Table(path.name, cells, row_numbers, decimal, contents.delimiter)


def _from_frame(frame: pd.DataFrame, name: str, decimal: str | None) -> Table:
    """A frame's table, with any named index as columns, and without its empty rows."""
    check_shape(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    cells = frame.rename(columns=clean_text).reset_index(drop=True)
    table = Table(name, cells, np.arange(1, len(cells) + 1), decimal)
    return table.take(cells.notna().any(axis=1).to_numpy())


def _without_rows(table: Table, skip_rows: Sequence[int]) -> Table:
    absent = [row for row in skip_rows if row not in table.rows]
    if absent:
        raise InputError(f"{table.name} has no data in row {absent[0]}, which skip_rows names.")
    return table.take(~np.isin(table.rows, skip_rows)) if skip_rows else table
