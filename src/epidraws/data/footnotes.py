"""Rows under the header that are not data: a row of units, and the notes beneath the table."""

import re
from dataclasses import replace

import numpy as np

from epidraws.data.cells import cell_text
from epidraws.data.numbers import is_number
from epidraws.data.table import Table

FOOTNOTES = "notes beneath the table"
_MOST_FOOTNOTES = 300
_WORD_OF_NOTE = re.compile(r"(?i)(?:(?:data )?sources?|(?:foot)?notes?|abbreviations?|nb) ?\d*:")
_SIGN_OF_NOTE = re.compile(r"(?i)[*†‡§©~^#]|---|(?:sources?|(?:foot)?notes?|key)\W*$")
# Any shorter text could be the name of a study whose numbers are missing.
_FEWEST_WORDS_OF_NOTE = 7
_UNIT = re.compile(r"(?i)\(.*\)|\[.*\]|%|n|no\.|number|count|years?|months?|days?|per .*")


def without_footnotes(table: Table) -> Table:
    """The table with the notes beneath it set aside, and kept in its layout."""
    if len(table.columns) < 2:
        return table
    first_note = len(table)
    for position in range(len(table) - 1, max(len(table) - _MOST_FOOTNOTES, 0), -1):
        texts = filled_cells(table, position)
        first = texts[0] if texts else ""
        # A note's commas may have split it into cells. But "*Smith, 5, 90" is a marked study.
        has_numbers = any(map(is_number, texts[1:]))
        starts_as_note = _WORD_OF_NOTE.match(first) or (
            _SIGN_OF_NOTE.match(first) and not has_numbers
        )
        if len(texts) > 1 and not starts_as_note:
            break
        is_long = len(" ".join(texts).split()) >= _FEWEST_WORDS_OF_NOTE
        if starts_as_note or is_long:
            first_note = position
    return with_footer_from(table, first_note)


def with_footer_from(table: Table, first_note: int) -> Table:
    """The table with its rows from this position on set aside as notes."""
    notes = tuple(", ".join(filled_cells(table, row)) for row in range(first_note, len(table)))
    if not notes:
        return table
    is_note = np.arange(len(table)) >= first_note
    table = table.without(is_note, FOOTNOTES)
    return replace(table, layout=replace(table.layout, footnotes=notes + table.layout.footnotes))


def without_units_row(table: Table) -> Table:
    """The table with a first row such as "(years), (n), %" set aside."""
    if len(table) < 2:
        return table
    units = filled_cells(table, 0)
    is_above_number = [
        is_number(cell_text(below))
        for cell, below in zip(table.cells.iloc[0], table.cells.iloc[1], strict=True)
        if cell_text(cell)
    ]
    are_units = all(_UNIT.fullmatch(text) and not is_number(text) for text in units)
    if not are_units or not any(is_above_number) or {text.casefold() for text in units} == {"n"}:
        return table
    return table.without(
        np.arange(len(table)) == 0, f"units ({', '.join(units)}), which are not applied"
    )


def filled_cells(table: Table, position: int) -> list[str]:
    """The text of those cells of a row that have any."""
    return [text for text in map(cell_text, table.cells.iloc[position]) if text]
