"""Opening a workbook as a reviewer would: changing cells, and having LibreOffice work it out."""

import re
import shutil
import subprocess
import zipfile
from itertools import takewhile
from string import ascii_uppercase

import pandas as pd
from python_calamine import CalamineWorkbook

from support.environment import need

_ALWAYS_RECALCULATE = """<?xml version="1.0" encoding="UTF-8"?>
<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Calc/Formula/Load">
<prop oor:name="OOXMLRecalcMode" oor:op="fuse"><value>0</value></prop></item></oor:items>"""


class Book:
    """A workbook's values, as they were last stored."""

    def __init__(self, path):
        self._book = CalamineWorkbook.from_path(path)
        self.sheet_names = self._book.sheet_names

    def rows(self, sheet):
        rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        return [tuple(None if cell == "" else cell for cell in row) for row in rows]

    def table(self, sheet, first_heading):
        """The first table whose headings start with this."""
        rows = self.rows(sheet)
        top = next(number for number, row in enumerate(rows) if row[:1] == (first_heading,))
        headings = list(takewhile(lambda heading: heading is not None, rows[top]))
        body = takewhile(lambda row: row and row[0] is not None, rows[top + 1 :])
        return pd.DataFrame([row[: len(headings)] for row in body], columns=headings)

    @property
    def totals(self):
        return self.table("Results", "strategy")

    @property
    def switch(self):
        return self.table("Results", "draw").iloc[0].to_dict()

    def values(self):
        """Every cell that is not empty, by its sheet, row and column."""
        return {
            (sheet, row, column): value
            for sheet in self.sheet_names
            for row, cells in enumerate(self.rows(sheet))
            for column, value in enumerate(cells)
            if value is not None
        }


def _cell_of(book, key):
    """The sheet and address of "draw", or of an input: a name, or (name, stratum, heading)."""
    if key == "draw":
        return "Results", "A7"
    name, stratum, heading = (
        (*key, "base case")[:3] if isinstance(key, tuple) else (key, None, "base case")
    )
    rows = book.rows("Inputs")
    (number,) = [number for number, row in enumerate(rows, 1) if row[:2] == (name, stratum)]
    return "Inputs", f"{ascii_uppercase[rows[5].index(heading)]}{number}"


def changed_copies(path, changes_by_copy):
    """A copy for each set of changes, in which no formula has a stored value.

    The XML is edited, which takes a small part of the time that a library takes to save it again.
    """
    book = Book(path)
    with zipfile.ZipFile(path) as original:
        parts = {name: original.read(name).decode() for name in original.namelist()}
    for name in parts:
        parts[name] = re.sub(r"</f><v>[^<]*</v>", "</f>", parts[name])
    copies = []
    for number, changes in enumerate(changes_by_copy):
        changed = dict(parts)
        for key, value in changes.items():
            sheet, address = _cell_of(book, key)
            part = f"xl/worksheets/sheet{1 + book.sheet_names.index(sheet)}.xml"
            number_or_blank = rf'(<c r="{address}" s="\d+")(/>|><v>[^<]*</v></c>)'
            changed[part], count = re.subn(
                number_or_blank, rf"\1><v>{value}</v></c>", changed[part]
            )
            assert count == 1, key
        copies.append(path.with_name(f"{path.parent.name}-copy-{number}.xlsx"))
        with zipfile.ZipFile(copies[-1], "w") as copy:
            for name, text in changed.items():
                copy.writestr(name, text)
    return copies


def recalculated(paths, folder):
    """Each workbook after LibreOffice has worked out every formula."""
    need(shutil.which("soffice"), "needs LibreOffice")
    # Whatever a file says of itself, everything is worked out again as it is opened.
    (folder / "profile/user").mkdir(parents=True, exist_ok=True)
    (folder / "profile/user/registrymodifications.xcu").write_text(_ALWAYS_RECALCULATE)
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    out = folder / "recalculated"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", out, *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=1200)
    return [Book(out / path.name) for path in paths]


def with_changes(path, *changes_by_copy):
    return recalculated(changed_copies(path, changes_by_copy), path.parent)


def totals_of(projection, table, outcome, draw=None):
    """The projection's totals for the rows of a table of Results. `draw` is a position."""
    totals = projection[outcome].isel(draw=draw or 0, missing_dims="ignore")
    return [
        totals.sel({dim: row[dim] for dim in totals.dims}).item() for _, row in table.iterrows()
    ]
