"""One self-contained HTML page, made of sections of blocks. page.html lays each block out."""

import base64
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from itertools import chain, product
from string import ascii_lowercase
from typing import TYPE_CHECKING, ClassVar, Literal

import pandas as pd
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from epidraws.core.csv_files import escape_formula
from epidraws.core.errors import InputError, require_whole_number
from epidraws.core.versions import package_versions
from epidraws.report.wording import Wording

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

_MOST_ROWS = 400
# A longer table is folded away until it is clicked on.
_MOST_UNFOLDED_ROWS = 30
_CSS_PIXELS_AN_INCH = 96
_LONGEST_SHORT_CELL = 32
_LONGEST_NOTE_IN_A_ROW = 45
_HEADINGS_OF_NOTES = ("Note", "Source and notes")
_LOOKS_NUMERIC = re.compile(r"(under |over )?-?\D{0,4}\d[\d,.e+-]*%?( (to|\()[^a-df-su-z]*)?|-?inf")
# Such as "-£120" or "3e-05", where a browser would end a line after the minus sign.
_BREAKS_AT_MINUS = re.compile(r"((?<!\w)-[^\d\s-]{1,4} ?\d[\d,.]*|\d[\d.]*e-\d+)")

TextKind = Literal["heading", "paragraph", "warning"]


@dataclass(frozen=True)
class TextBlock:
    """Plain text, which is escaped when the page is written."""

    kind: TextKind
    text: str


@dataclass(frozen=True)
class ListBlock:
    """A list, whose points have bullets or numbers."""

    kind: ClassVar[str] = "list"
    points: Sequence[str]
    is_numbered: bool


@dataclass(frozen=True)
class CodeBlock:
    """Lines in a fixed width, which are folded away."""

    kind: ClassVar[str] = "code"
    caption: str
    text: str


@dataclass(frozen=True)
class TableBlock:
    """A table whose cells are text already. Its `caveat` goes wherever it does."""

    kind: ClassVar[str] = "table"
    caption: str
    is_folded: bool
    cells: pd.DataFrame
    caveat: str

    @cached_property
    def footnotes(self) -> dict[str, str]:
        """The letter of each note in the last column, if any is too long to stand beside a row."""
        notes = self.cells.iloc[:, -1]
        if notes.name not in _HEADINGS_OF_NOTES or notes.str.len().max() <= _LONGEST_NOTE_IN_A_ROW:
            return {}
        letters = chain(ascii_lowercase, map("".join, product(ascii_lowercase, repeat=2)))
        return dict(zip(dict.fromkeys(filter(None, notes)), letters, strict=False))

    @property
    def on_page(self) -> pd.DataFrame:
        """The cells, with a letter in place of each footnote."""
        cells = self.cells.copy()
        cells.iloc[:, -1] = [self.footnotes.get(note, note) for note in cells.iloc[:, -1]]
        return cells

    @property
    def styles(self) -> list[str]:
        """For each column: "number" to align it right, "long" to wrap it, or ""."""
        styles = []
        for _, column in self.on_page.items():
            filled = [cell for cell in column if cell]
            if all(_LOOKS_NUMERIC.fullmatch(cell) for cell in filled):
                styles.append("number")
            else:
                styles.append("long" if max(map(len, filled)) > _LONGEST_SHORT_CELL else "")
        return styles

    @property
    def with_caveat(self) -> pd.DataFrame:
        """The table as it is saved, where nothing stands beneath it."""
        cells = self.cells.copy()
        if self.caveat:
            cells.insert(len(cells.columns), "Caveat", self.caveat, allow_duplicates=True)
        return cells

    @property
    def csv_base64(self) -> str:
        """With a byte-order mark, by which Excel knows the encoding of a currency's symbol."""
        text = self.with_caveat.map(_safe_cell).rename(columns=escape_formula).to_csv(index=False)
        return base64.b64encode(text.encode("utf-8-sig")).decode()


@dataclass(frozen=True)
class FigureBlock:
    """A figure, which is not drawn until it is needed."""

    kind: ClassVar[str] = "figure"
    caption: str
    is_folded: bool
    draw: Callable[[], "Plot"]


Block = TextBlock | ListBlock | CodeBlock | TableBlock | FigureBlock


@dataclass
class Section:
    """A titled part of the page. One with no blocks is left out."""

    title: str
    blocks: list[Block] = field(default_factory=list)

    def add_text(self, kind: TextKind, text: str) -> None:
        """Add a heading, a paragraph or a warning, unless the text is empty."""
        if text:
            self.blocks.append(TextBlock(kind, text))

    def add_list(self, points: Sequence[str], numbered: bool = False) -> None:
        """Add a list, unless it is empty."""
        if points:
            self.blocks.append(ListBlock(points, numbered))

    def add_code(self, lines: Sequence[str], caption: str) -> None:
        self.blocks.append(CodeBlock(caption, "\n".join(lines)))

    def add_table(
        self, cells: pd.DataFrame, caption: str, caveat: str = "", folded: bool | None = None
    ) -> None:
        """Add a table of text, without its empty columns. By default a long one is folded."""
        shown = cells.head(_MOST_ROWS)
        shown = shown.loc[:, (shown != "").any().to_numpy()]
        if len(cells) > len(shown):
            caption += f" (the first {len(shown)} of {len(cells):,} rows)"
        if folded is None:
            folded = len(shown) > _MOST_UNFOLDED_ROWS
        if shown.size:
            self.blocks.append(TableBlock(caption, folded, shown, caveat))

    def add_figure(self, draw: Callable[[], "Plot"], caption: str, folded: bool = False) -> None:
        self.blocks.append(FigureBlock(caption, folded, draw))


class Report:
    """The page that `Results.save` writes as report.html. It shows itself whole in a notebook.

    Printing it gives its summary, and the number and the caption of each table and figure.

    Attributes:
        summary: The paragraphs with which it opens.
        methods: Its paragraphs of methods, followed by their references.

    Example:
        With `results` from the example of `run`:

        >>> report = results.report()
        >>> report.summary[1]
        'No model was fitted here by Markov chain Monte Carlo, so there is no convergence to check.'
    """

    def __init__(
        self,
        title: str,
        lead: str,
        summary: Sequence[str],
        warnings: Sequence[str],
        sections: Sequence[Section],
        wording: Wording,
        methods: str = "",
    ) -> None:
        self.summary = list(summary)
        self.methods = methods
        self._title = title
        self._lead = lead
        self._warnings = [text for text in warnings if text]
        self._sections = [section for section in sections if section.blocks]
        self._wording = wording
        blocks = [block for section in sections for block in section.blocks]
        self._tables = [block for block in blocks if isinstance(block, TableBlock)]
        self._figures = [block for block in blocks if isinstance(block, FigureBlock)]

    def table(self, number: int) -> pd.DataFrame:
        """Give one of its tables, as the page words it.

        Args:
            number: The table's number on the page, from 1.

        Returns:
            Its cells as text, with any caveat in a last column.

        Example:
            With `report` from the example of `Report`:

            >>> list(report.table(1))
            ['Quantity', 'Mean', '95% interval']
        """
        _require_number(number, len(self._tables), "table")
        return self._tables[number - 1].with_caveat

    def figure(self, number: int) -> "Plot":
        """Draw one of its figures, as the page words it.

        Args:
            number: The figure's number on the page, from 1.

        Returns:
            A matplotlib figure, whose `savefig` writes PDF, EPS, TIFF, PNG or SVG.

        Example:
            With `report` from the example of `Report`:

            >>> figure = report.figure(1)
            >>> figure.savefig("figure-1.pdf")
            >>> len(figure.axes)
            1
        """
        _require_number(number, len(self._figures), "figure")
        return self._figures[number - 1].draw()._reworded(self._in_figure)

    def _in_figure(self, text: str) -> str:
        """A user's label is kept from being typeset as mathematics, as any other text is."""
        plain = text.replace(r"\$", "$")
        words = self._wording.labels.get(plain) or self._wording.in_text(plain)
        return text if words == plain else words.replace("$", r"\$")

    def __repr__(self) -> str:
        captions = [f"Table {n}. {table.caption}" for n, table in enumerate(self._tables, 1)]
        captions += [f"Figure {n}. {figure.caption}" for n, figure in enumerate(self._figures, 1)]
        return "\n".join([self._title, "", *self.summary, "", *captions])

    def _repr_html_(self) -> str:
        """In a frame, so that the page's style and the notebook's do not meet."""
        size = "width: 100%; height: 40rem; border: 1px solid #ddd"
        return f'<iframe title="Report" style="{size}" srcdoc="{escape(self._html())}"></iframe>'

    def _html(self) -> str:
        numbers = {
            id(block): number
            for blocks in (self._tables, self._figures)
            for number, block in enumerate(blocks, 1)
        }

        def image(number: int) -> tuple[int, str]:
            """Its width in CSS pixels, and its SVG in base 64."""
            figure = self.figure(number)
            width = round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH)
            return width, base64.b64encode(figure._as_svg()).decode()

        environment = Environment(loader=PackageLoader("epidraws.report", "."), autoescape=True)
        environment.filters["unbroken"] = _with_numbers_unbroken
        return environment.get_template("page.html").render(
            title=self._title,
            lead=self._lead,
            summary=self.summary,
            warnings=self._warnings,
            sections=self._sections,
            number_of=lambda block: numbers[id(block)],
            image=image,
            versions=package_versions(),
        )


def _require_number(number: int, count: int, what: str) -> None:
    if not count:
        raise InputError(f"This report has no {what}.")
    require_whole_number(f"The {what}'s number", number, 1, count)


def _with_numbers_unbroken(text: object) -> Markup:
    """The text as HTML, in which no number can be parted from its sign."""
    pieces = _BREAKS_AT_MINUS.split(str(text))  # Every second piece is such a number.
    pieces[1::2] = [Markup('<span class="unbroken">{}</span>').format(one) for one in pieces[1::2]]
    return Markup().join(pieces)


def _safe_cell(cell: str) -> str:
    """No cell reads as a formula. Text such as "-£120" gets a true minus, and not an apostrophe."""
    if re.fullmatch(r"-[\d,.]+%?", cell):
        return cell
    return f"−{cell[1:]}" if cell.startswith("-") else escape_formula(cell)
