"""From a file or a frame to a table, with its value labels and any publisher's layout."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import clean_text
from epidraws.data.cells import cell_text
from epidraws.data.files.contents import Contents
from epidraws.data.files.opening import open_file
from epidraws.data.footnotes import FOOTNOTES, without_footnotes, without_units_row
from epidraws.data.headers import table_on_page
from epidraws.data.layout import Layout
from epidraws.data.limits import check_shape
from epidraws.data.publishers import gbd, life_table_pages, seer, who, wonder
from epidraws.data.table import Table

# Each gives the table with its publisher's layout, or None if its columns are not that publisher's.
_RECOGNISERS = (wonder.recognise, seer.recognise, gbd.recognise, who.recognise)


def table_in_file(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None, header_row: int | None
) -> Table:
    """The table in a file of any format. The arguments are those of `read_table`."""
    contents = open_file(path, sheet, encoding)
    if contents.frame is not None:
        layout = Layout(contents.file_format, value_labels=contents.value_labels)
        return table_of_frame(contents.frame, decimal, path.name, layout)
    table = _table_on_pages(contents, path, header_row)
    layout = replace(table.layout, file_format=contents.file_format)
    table = replace(table, decimal=decimal, delimiter=contents.delimiter, layout=layout)
    table = _recognised(without_units_row(without_footnotes(table)))
    if not table.layout.publisher:
        return table
    # A publisher's notes need no warning.
    set_aside = [
        rows._replace(is_expected=True) if rows.reason == FOOTNOTES else rows
        for rows in table.set_aside
    ]
    return replace(table, set_aside=tuple(set_aside))


def _table_on_pages(contents: Contents, path: Path, header_row: int | None) -> Table:
    """The table on a file's one page, or the life table that is spread over several."""
    name, pages = path.name, contents.pages
    if header_row is None and (life_table := life_table_pages.recognise(pages, name)) is not None:
        return life_table
    if len(pages) > 1:
        sheets = quoted_list(page.sheet for page in pages)
        raise InputError(f"{name} has the sheets {sheets}. Choose one with the option sheet.")
    if (described := seer.with_dictionary(pages[0], path)) is not None:
        return described
    if header_row is None and (by_year := who.years_side_by_side(pages[0], name)) is not None:
        return by_year
    return table_on_page(pages[0], name, header_row)


def table_of_frame(
    frame: pd.DataFrame, decimal: str | None, name: str = "the table", layout: Layout | None = None
) -> Table:
    """A frame's table, with any named index as columns, and without its empty rows."""
    check_shape(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    cells = frame.rename(columns=clean_text).reset_index(drop=True)
    layout = layout or Layout()
    value_labels = {clean_text(column): labels for column, labels in layout.value_labels.items()}
    for column, labels in value_labels.items():
        cells[column] = _labelled(cells[column], labels)
    layout = replace(layout, value_labels=value_labels)
    table = Table(name, cells, np.arange(1, len(cells) + 1), decimal, layout=layout)
    return _recognised(table.take(cells.notna().any(axis=1).to_numpy()))


def _labelled(codes: pd.Series, labels: Mapping[float | str, str]) -> pd.Series:
    """A column's labels in place of its codes, in the order of the codes.

    Where only a few values have labels, such as 99 for an unknown age, the others stay numbers.
    """
    present = sorted(codes.dropna().unique())
    labelled_count = sum(code in labels for code in present)
    if not labelled_count:
        return codes
    if labelled_count < len(present) / 2:
        return codes.map(lambda code: labels.get(code, code)).astype(object)
    text_of_code = {code: labels.get(code, cell_text(code)) for code in present}
    levels = list(dict.fromkeys(text_of_code.values()))
    return codes.map(text_of_code).astype(pd.CategoricalDtype(levels, ordered=True))


def _recognised(table: Table) -> Table:
    """The table with its publisher's layout, if its columns are those of any."""
    if len(table) and len(set(table.columns)) == len(table.columns):
        for recognise in _RECOGNISERS:
            if (recognised := recognise(table)) is not None:
                return recognised
    return life_table_pages.with_publisher(table)
