"""One reader for every table.

A table is opened, its rows are chosen, and then it is settled: its totals are set aside, and the
user is told of every row that was. Totals come last, so that "Both sexes" can be chosen.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, require_choice, warn
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.settings import InStudy
from epidraws.data.events import suppressed_range
from epidraws.data.frames import as_pandas
from epidraws.data.sources import table_in_file, table_of_frame
from epidraws.data.table import Table
from epidraws.data.totals.search import ALREADY_NAMED, without_totals

TableLike: TypeAlias = Annotated[Table | pd.DataFrame | AnyPath, InStudy("table")]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

_ROW_OR_RANGE = re.compile(r"(\d{1,12})(?: ?[-–:] ?(\d{0,12}))?")


@explains_bad_arguments
def read_table(
    source: TableLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_row: int | None = None,
    skip_rows: str | Sequence[int | str] = (),
    totals: Literal["drop", "keep"] | None = None,
    where: Mapping[str, Any] | None = None,
    date_order: DateOrder | None = None,
    suppressed: str | None = None,
) -> Table:
    r"""Read a table from text, a workbook or a statistical package's file, or take a data frame.

    The format, the encoding, the delimiter, the decimal mark, the header and any publisher's
    layout are found from the file. Where one is ambiguous, the error names the option that settles
    it. Every estimator calls this on its first argument, so call it yourself only to set an option
    or to get a DataFrame.

    Args:
        source: A path; or a frame of pandas, polars or Arrow.
        sheet: The worksheet, where a workbook has several; or the data frame in an RData file.
        encoding: The text encoding, such as "cp1251", where the guess is wrong.
        decimal: The decimal mark, "." or ",", where a value such as 1,234 leaves it open.
        header_row: The row that holds the column names, from 1.
        skip_rows: Rows to leave out, numbered as in error messages: as in [4, "30-55", "90-"].
        totals: By default, a row that the layout or the arithmetic shows to be a total is set
            aside with a warning, and one that is only labelled "Total" is refused. "drop" sets both
            kinds aside with no warning, and "keep" takes them as data.
        where: The rows to read: for each column, a label or a list of labels. For ages and years,
            a range such as "40-64" picks all within it.
        date_order: "dmy", "mdy" or "ymd", where dates such as 03/04/2009 leave it open.
        suppressed: The counts that a mark such as "*" or "Suppressed" stands for, as in "1-9".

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
    has_options = any([decimal, len(skip_rows), totals, where, date_order, suppressed])
    if isinstance(source, Table) and not has_options:
        return settled(source)
    table = open_table(
        source,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        header_row=header_row,
        skip_rows=skip_rows,
        totals=totals,
        where=where,
        date_order=date_order,
        suppressed=suppressed,
    )
    return settled(table)


def open_table(
    source: TableLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: str | Sequence[int | str] = (),
    totals: str | None = None,
    where: Mapping[str, Any] | None = None,
    date_order: str | None = None,
    suppressed: str | None = None,
) -> Table:
    """The chosen rows of a table, with any totals still among them. See `read_table`."""
    require_choice("decimal mark", decimal, (".", ",", None))
    require_choice("choice for totals", totals, ("drop", "keep", None))
    require_choice("order of dates", date_order, ("dmy", "mdy", "ymd", None))
    if isinstance(source, Table):
        table = source if source.before_settling is None else source.before_settling
    elif (frame := as_pandas(source)) is not None:
        table = table_of_frame(frame, decimal)
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        table = table_in_file(as_path(source), sheet, encoding, decimal, header_row)
    else:
        raise InputError(
            f"Expected a path, or a pandas, polars or Arrow frame, not {type(source).__name__}."
        )
    table = replace(
        table,
        decimal=decimal or table.decimal,
        totals=totals or table.totals,
        date_order=date_order or table.date_order,
    )
    if suppressed is not None:
        layout = replace(table.layout, suppressed=suppressed_range(suppressed))
        table = replace(table, layout=layout)
    table = _without_rows(table, skip_rows)
    if not len(table):
        raise InputError(f"{table.name} has no rows of data.")
    return table.where(where or {})


def settled(table: Table, apart: Collection[str] = ()) -> Table:
    """The table without its totals, after a warning of whatever the user may not expect.

    `apart` are columns whose labels are never summed, so that "Both" may stand beside "Male".
    """
    if table.is_settled:
        return table
    without = without_totals(table, apart)
    unexpected = [str(rows) for rows in without.set_aside if not rows.is_expected]
    if unexpected:
        warn(f"{table.name}: set aside {'; and '.join(unexpected)}.")
    for caution in table.layout.cautions:
        warn(f"{table.name}: {caution}")
    # If other rows are chosen from it later, nothing is said twice.
    already_told = replace(
        table,
        totals=table.totals or ALREADY_NAMED,
        set_aside=tuple(rows._replace(is_expected=True) for rows in table.set_aside),
        layout=replace(table.layout, cautions=()),
    )
    return replace(without, is_settled=True, before_settling=already_told)


def describe_reading(table: Table) -> list[str]:
    """Sentences for a result to keep: the publisher's layout, and the rows that were set aside."""
    layout = table.layout
    lines = [f"Read as {layout.publisher}."] if layout.publisher else []
    lines += [*layout.remarks, *(caution[0].upper() + caution[1:] for caution in layout.cautions)]
    for rows in table.set_aside:
        # Where a row of the file has a value for each sex, only a part of it is set aside.
        is_whole = not np.isin(rows.rows[0], table.rows)
        lines.append(f"Set aside {rows if is_whole else rows.reason}.")
    return lines


def _without_rows(table: Table, skip_rows: str | Sequence[int | str]) -> Table:
    """The table less the rows that the user names, some of which may be set aside already."""
    entries = skip_rows.split(",") if isinstance(skip_rows, str) else list(skip_rows)
    if not entries:
        return table
    header = np.array([table.layout.header_row or 0])
    known = np.concatenate([table.rows, header, *(rows.rows for rows in table.set_aside)])
    in_order = np.unique(known)
    is_skipped = np.zeros(len(in_order), dtype=bool)
    for entry in entries:
        first, last = _first_and_last_row(entry)
        start, stop = np.searchsorted(in_order, [first, last + 1])
        if start == stop or first < 1:
            rows = "row" if first == last else "rows"
            raise InputError(f"{table.name} has no data in {rows} {entry}, which skip_rows names.")
        is_skipped[start:stop] = True
    skipped = in_order[is_skipped]
    set_aside = [
        rows._replace(is_expected=rows.is_expected or bool(np.isin(rows.rows, skipped).all()))
        for rows in table.set_aside
    ]
    table = replace(table, set_aside=tuple(set_aside))
    return table.without(np.isin(table.rows, skipped), "named in skip_rows", is_expected=True)


def _first_and_last_row(entry: object) -> tuple[int, float]:
    """From 4, "30-55" or "90-", which runs to the end."""
    match = _ROW_OR_RANGE.fullmatch(str(entry).strip().removesuffix(".0"))
    if match is None or (match[2] and int(match[2]) < int(match[1])):
        raise InputError(
            f"skip_rows takes numbers of rows, and ranges such as '30-55', not {entry!r}."
        )
    first = int(match[1])
    return first, first if match[2] is None else int(match[2]) if match[2] else np.inf
