"""Handing the laid-out sheets to XlsxWriter, with their colours, widths and charts."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from epidraws.core.errors import InputError
from epidraws.export.spreadsheets import HEADING, Formats, as_text, new_workbook, number_format
from epidraws.export.workbook.inputs import Addresses
from epidraws.export.workbook.psa import Chart
from epidraws.export.workbook.sheets import Column, Sheet, Table

# Excel's limit.
_LONGEST_FORMULA = 8192
_STYLES: dict[str, dict[str, Any]] = {
    "label": {},
    "prose": {"text_wrap": True, "valign": "top"},
    "input": {
        "font_color": "#0000FF",
        "bg_color": "#FFF9E5",
        "border": 1,
        "border_color": "#D9D9D9",
    },
    "formula": {},
    "result": {"bold": True},
    "stored": {"font_color": "#595959", "bg_color": "#F2F2F2"},
}
_GROUP = {"bold": True, "font_color": "#1F3864", "bottom": 1, "left": 1, "border_color": "#1F3864"}
# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#F0E442")
_NARROWEST, _WIDEST, _WIDTH_OF_PROSE = 13, 60, 110
_LINE_HEIGHT = 15


def write_sheets(
    path: Path, sheets: Sequence[Sheet], charts: Sequence[Chart], addresses: Addresses
) -> None:
    with new_workbook(path) as book:
        formats = Formats(book)
        for sheet in sheets:
            page = book.add_worksheet(sheet.name)
            _SheetWriter(page, formats, addresses).write(sheet)
            if sheet.name == "Charts":
                below = sheet.tables[-1].first_row + sheet.tables[-1].row_count + 1
                colours: dict[str, str] = {}
                for number, chart in reversed(list(enumerate(charts))):
                    page.insert_chart(below + 21 * number, 0, _native_chart(book, chart, colours))
        for name, address in addresses.defined_names.items():
            book.define_name(name, f"={address}")


class _SheetWriter:
    def __init__(self, page: Any, formats: Formats, addresses: Addresses) -> None:
        self._page, self._formats, self._address_of = page, formats, addresses.of

    def write(self, sheet: Sheet) -> None:
        page, formats = self._page, self._formats
        page.write_string(0, 0, as_text(sheet.title), formats.of(bold=True, font_size=14))
        for row, note in enumerate(filter(None, sheet.notes), start=1):
            page.write_string(row, 0, as_text(note), formats.of(italic=True))
        widths: dict[int, float] = {}
        for table in sheet.tables:
            self._write_table(table)
            for column in table.columns:
                widths[column.position] = max(widths.get(column.position, 0), _width(column))
        for position, width in widths.items():
            page.set_column(position, position, width)
        if sheet.frozen_columns is None:
            page.hide_gridlines(2)
            page.fit_to_pages(1, 0)
        else:
            page.freeze_panes(sheet.tables[0].first_row, sheet.frozen_columns)
            page.repeat_rows(sheet.tables[0].top, sheet.tables[0].top + 1)
        page.set_landscape()

    def _write_table(self, table: Table) -> None:
        page, formats = self._page, self._formats
        for group, columns in groupby(table.columns, lambda column: column.group):
            if group:
                page.write_string(
                    table.top, next(columns).position, as_text(group), formats.of(**_GROUP)
                )
        if any(len(str(column.heading)) > _NARROWEST for column in table.columns):
            longest = max(len(str(column.heading)) / _width(column) for column in table.columns)
            page.set_row(table.top + 1, _LINE_HEIGHT * min(int(longest + 1.4), 6) + 2)
        in_blocks = formats.of(num_format="0.0000000")
        for block in table.array_formulas:
            top, last_row = (
                table.first_row + block.row,
                table.first_row + block.row + block.rows - 1,
            )
            text = block.term.text(self._address_of).format(row=top + 1, below=last_row + 1)
            corners = (top, block.column, last_row, block.column + block.columns - 1)
            value = float(table.columns[block.column].value[block.row, 0])
            page.write_array_formula(*corners, f"{{={text}}}", in_blocks, value)
        first_cells = {(block.row, block.column) for block in table.array_formulas}
        for column in table.columns:
            alignment = {"align": "left", "indent": 1} if _is_text(column) else {"align": "right"}
            heading = formats.of(**HEADING, **alignment)
            page.write_string(table.top + 1, column.position, as_text(column.heading), heading)
            if column.constants is not None:
                self._write_constants(column, column.constants)
            elif column.formulas:
                self._write_formulas(column)
            else:  # The rest of an array formula's cells hold only their values.
                for row, value in enumerate(column.value[:, 0].tolist()):
                    if (row, column.position) not in first_cells:
                        page.write_number(table.first_row + row, column.position, value, in_blocks)

    def _write_constants(self, column: Column, constants: Sequence[Any]) -> None:
        page, first_row = self._page, column.table.first_row
        cell_formats = self._formats_by_row(column, constants)
        for row, (constant, cell_format) in enumerate(
            zip(constants, cell_formats, strict=True), first_row
        ):
            if isinstance(constant, int | float):
                page.write_number(row, column.position, constant, cell_format)
            elif constant:
                page.write_string(row, column.position, as_text(constant), cell_format)
                if column.style == "prose":
                    page.set_row(row, _LINE_HEIGHT * (1 + len(constant) // _WIDTH_OF_PROSE))
            elif constant is not None:
                page.write_blank(row, column.position, None, cell_format)

    def _write_formulas(self, column: Column) -> None:
        first_row, values = column.table.first_row, column.value[:, 0].tolist()
        cell_formats = self._formats_by_row(column, values)
        for term, rows in column.formulas:
            template = "=" + term.text(self._address_of)
            if len(template) > _LONGEST_FORMULA:
                raise InputError(
                    f"A formula for {column.heading!r} on {column.table.sheet_name} is longer than "
                    "Excel allows. Export the model to hesim or heemod."
                )
            for row in rows:
                number = first_row + row + 1
                text = template.format(row=number, above=number - 1, below=number + 1)
                self._page.write_formula(
                    number - 1, column.position, text, cell_formats[row], values[row]
                )

    def _formats_by_row(self, column: Column, values: Sequence[Any]) -> list[Any]:
        formats = self._formats
        if column.style == "legend":
            return [formats.of(**_STYLES[style]) for style in values]
        style = _STYLES[column.style] | ({"align": "right"} if column.constants is None else {})
        if column.style in ("label", "prose"):
            return [formats.of(**style, indent=int(_is_text(column)))] * len(values)
        if column.is_mixed:
            return [formats.of(**style, num_format=_own_format(value)) for value in values]
        code = column.number_format or number_format(values)
        return [formats.of(**style, num_format=code)] * len(values)


def _is_text(column: Column) -> bool:
    return column.constants is not None and isinstance(column.constants[0], str)


def _own_format(value: object) -> str:
    """A short number is shown as it was typed, and so is any that is typed in its place."""
    is_short = isinstance(value, float) and abs(value) < 1000 and value == round(value, 4)
    return "General" if is_short else number_format([value])


def _width(column: Column) -> float:
    if column.style == "prose":
        return _WIDTH_OF_PROSE
    values = column.value[:, 0].tolist() if column.constants is None else column.constants
    texts = [value for value in values if isinstance(value, str)]
    words = str(column.heading).split()
    longest = max(map(len, [*texts, *words, ""]))
    numbers = np.abs(column.value[:, 0]) if column.value.dtype.kind == "f" else [0]
    digits = len(f"{np.nanmax(numbers, initial=0):,.0f}") + 4
    least = 9 if column.style == "label" else _NARROWEST
    return float(np.clip(max(longest + 3, digits, column.least_width), least, _WIDEST))


def _native_chart(book: Any, chart: Chart, colours: dict[str, str]) -> Any:
    """`colours` gives each strategy the same one in every chart, and gains any that are new."""
    native = book.add_chart({"type": "scatter"})
    for series in chart.series:
        colour = "#000000"
        if series.strategy is not None:
            colour = colours.setdefault(series.strategy, _COLOURS[len(colours) % len(_COLOURS)])
        dot = {"type": "circle", "size": 3, "fill": {"color": colour}, "border": {"color": colour}}
        native.add_series(
            {
                "name": f"={series.name}",
                "categories": f"={series.x}",
                "values": f"={series.y}",
                "marker": {"type": "none"} if series.is_line else dot,
                "line": {"color": colour, "width": 1.75} if series.is_line else {"none": True},
            }
        )
    axis: dict[str, Any] = {
        "label_position": "low",
        "major_gridlines": {"visible": True, "line": {"color": "#E5E5E5"}},
    }
    axis["num_format"] = "[>=1000]#,##0;[<=-1000]-#,##0;General"
    scale = {"min": 0, "max": 1, "num_format": "0%"} if chart.is_probability else {}
    native.set_title({"name": chart.title, "name_font": {"size": 12}})
    native.set_x_axis({"name": chart.x_label, **axis})
    native.set_y_axis({"name": chart.y_label, **axis, **scale})
    native.set_size({"width": 760, "height": 400})
    return native
