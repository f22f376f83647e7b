"""One self-contained HTML page, made of sections of blocks. page.html lays each block out."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

import pandas as pd
from jinja2 import Environment, PackageLoader

from epidraws.core.summaries import format_number
from epidraws.core.versions import package_versions

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

_MOST_ROWS = 400
# A longer table is folded away until it is clicked on.
_MOST_UNFOLDED_ROWS = 30
_IMAGE_DOTS_AN_INCH = 120
_CSS_PIXELS_AN_INCH = 96

TextKind = Literal["heading", "paragraph", "warning", "code"]


@dataclass(frozen=True)
class TextBlock:
    """Plain text, which is escaped when the page is written."""

    kind: TextKind
    text: str


@dataclass(frozen=True)
class ListBlock:
    """A list with a bullet for each point."""

    kind: ClassVar[str] = "list"
    points: Sequence[str]


@dataclass(frozen=True)
class TableBlock:
    """A table whose cells are formatted already. `is_numeric` says which columns align right."""

    kind: ClassVar[str] = "table"
    caption: str
    is_folded: bool
    columns: list[str]
    is_numeric: list[bool]
    rows: list[list[str]]


@dataclass(frozen=True)
class FigureBlock:
    """An image that is embedded in the page. Its `width` is in CSS pixels."""

    kind: ClassVar[str] = "figure"
    caption: str
    is_folded: bool
    width: int
    png_base64: str


Block = TextBlock | ListBlock | TableBlock | FigureBlock


@dataclass
class Section:
    """A titled part of the page. One with no blocks is left out."""

    title: str
    blocks: list[Block] = field(default_factory=list)

    def add_text(self, kind: TextKind, text: str) -> None:
        """Add a heading, a paragraph, a warning or code, unless the text is empty."""
        if text:
            self.blocks.append(TextBlock(kind, text))

    def add_list(self, points: Sequence[str]) -> None:
        """Add a list, unless it is empty."""
        if points:
            self.blocks.append(ListBlock(points))

    def add_table(self, table: pd.DataFrame, caption: str, headline: bool = False) -> None:
        """Add a table's first rows, without its empty columns. A `headline` is never folded."""
        shown = table.head(_MOST_ROWS)
        has_content = [bool(column.map(_cell_text).any()) for _, column in shown.items()]
        shown = shown.loc[:, has_content]
        if len(table) > len(shown):
            caption += f" (the first {len(shown)} of {len(table):,} rows)"
        block = TableBlock(
            caption,
            is_folded=not headline and len(shown) > _MOST_UNFOLDED_ROWS,
            columns=[str(name).replace("_", " ") for name in shown.columns],
            is_numeric=[pd.api.types.is_numeric_dtype(column) for _, column in shown.items()],
            rows=[[_cell_text(cell) for cell in row] for row in shown.itertuples(index=False)],
        )
        self.blocks.append(block)

    def add_figure(self, figure: "Plot", caption: str, folded: bool = False) -> None:
        """Add a figure, which is drawn at once."""
        block = FigureBlock(
            caption,
            is_folded=folded,
            width=round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH),
            png_base64=base64.b64encode(figure._as_png(_IMAGE_DOTS_AN_INCH)).decode(),
        )
        self.blocks.append(block)


def _cell_text(cell: object) -> str:
    if cell is None or cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return format_number(cell)
    return str(cell)


def write_page(
    path: Path, title: str, lead: str, warnings: Sequence[str], sections: Sequence[Section]
) -> None:
    """Write the page: its title, a leading paragraph, any warnings, and then the sections."""
    environment = Environment(loader=PackageLoader("epidraws.report", "."), autoescape=True)
    page = environment.get_template("page.html").render(
        title=title,
        lead=lead,
        warnings=[text for text in warnings if text],
        sections=[section for section in sections if section.blocks],
        versions=package_versions(),
    )
    path.write_text(page, encoding="utf-8")
