"""Life tables as they are printed: under a row of symbols, side by side, and sheet after sheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import is_age_name, parse_band
from epidraws.core.errors import InputError
from epidraws.core.labels import sex_of
from epidraws.data.cells import cell_text
from epidraws.data.files.contents import Page
from epidraws.data.footnotes import FOOTNOTES
from epidraws.data.headers import lines_of_text, table_on_page
from epidraws.data.layout import Layout, SetAside
from epidraws.data.numbers import is_number
from epidraws.data.table import Table

HMD = "the Human Mortality Database"
_HEADER_SEARCH_ROWS = 30
# A block's own heading, such as "Males", is no further above its symbols than this.
_HEADING_ROWS = 3
# "qx", "q(x)", "nqx", "5qx", "q_x", or "nqx - probability of dying ...".
_SYMBOL = re.compile(r"(?:n|\d\d?)?[ _]?([mqldteap])[ _]?(?:x|\(x\))(?: [-–—] .*)?", re.IGNORECASE)
_PERIOD = re.compile(r"(?<!\d)((?:18|19|20)\d\d)(?: ?(?:[-–]|to) ?((?:18|19|20)?\d\d))?(?!\d)")
_WORDS_OF_PUBLISHER = {
    HMD: r"(?:life tables|death rates|deaths|exposure to risk|population size) "
    r"\((?:period|cohort|1-year|abridged)",
    "an ONS life table": r"(?:national|interim|single year) life tables|national statistics",
    "an NCHS life table": r"\bnchs\b|national center for health stat|dying between ages",
}


def symbols_of(names: Iterable[object]) -> list[str]:
    """Each name as a life table's symbol, such as "qx" or "Lx", or "" if it is none.

    Where the case does not tell lx from Lx, their order does: Lx comes after lx, in one table.
    """
    matches = [_SYMBOL.fullmatch(cell_text(name)) for name in names]
    letters = [match[1] if match else "" for match in matches]
    has_both_cases = {"l", "L"} <= set(letters)
    symbols: list[str] = []
    since_rates: list[str] = []
    for letter in letters:
        symbol = f"{letter.lower()}x" if letter else ""
        if symbol == "lx" and (letter == "L" if has_both_cases else "lx" in since_rates):
            symbol = "Lx"
        since_rates = [] if symbol in ("mx", "qx") else [*since_rates, symbol]
        symbols.append(symbol)
    return symbols


def sex_in(text: str) -> str | None:
    """The one sex that a title names, if it names one."""
    words = re.findall(
        r"(?i)\b(?:(?:fe)?males?|(?:wo)?men|girls|boys)(?![a-z])", text.replace("_", " ")
    )
    sexes = set(map(sex_of, words))
    return sexes.pop() if len(sexes) == 1 else None


def period_in(text: str) -> str | None:
    """The one year, or span of years such as "2018-2020", that a title names, if it names one."""
    about_the_data = re.split(r"(?i)last modified|published|released|copyright|©", text)[0]
    periods = {
        f"{first}-{first[: 4 - len(last)]}{last}" if last else first
        for first, last in _PERIOD.findall(about_the_data)
    }
    return periods.pop() if len(periods) == 1 else None


def first_found(found: Iterable[str | None]) -> str:
    return next(filter(None, found), "")


class _Block(NamedTuple):
    """One life table on a page: the positions of its column of ages, and of each symbol's."""

    age: int
    columns: dict[str, int]


class _PrintedPage(NamedTuple):
    """A page that has life tables: its top rows as text, the position of its header, its blocks."""

    page: Page
    top: pd.DataFrame
    header: int
    blocks: list[_Block]

    @property
    def titles(self) -> tuple[str, ...]:
        return lines_of_text(self.top.iloc[: self.header])


def recognise(pages: Sequence[Page], name: str) -> Table | None:
    """The life tables on these pages as one table, or None if they need no such treatment."""
    printed = [found for found in map(_find_blocks, pages) if found is not None]
    if not printed:
        return None
    if len(printed) == 1 and len(printed[0].blocks) == 1:
        if len(pages) > 1 and not _publisher_in(printed[0].titles):
            return None  # It may be one of the many inputs in a user's own workbook.
        return _lone_table(printed[0], name)
    parts = [_block_cells(found, block) for found in printed for block in found.blocks]
    strata = [key for key in ("sex", "year") if any((part[key] != "").any() for part in parts)]
    cells = pd.concat(parts).drop(columns=[key for key in ("sex", "year") if key not in strata])
    if cells[[*strata, "age"]].duplicated().any() or (cells[strata] == "").any(axis=None):
        if len(pages) > 1:
            return None  # The user is asked to choose a sheet.
        raise InputError(
            f"{name} has life tables side by side, but no heading that gives the sex of each. "
            "Write Males or Females above each one's columns."
        )
    layout = Layout(
        sheets=tuple(found.page.sheet for found in printed if found.page.sheet),
        header_row=printed[0].header + 1,
        titles=printed[0].titles,
        strata=(*strata, "age"),
    )
    table = Table(name, cells.reset_index(drop=True), cells.index.to_numpy() + 1, layout=layout)
    return replace(table, set_aside=_notes_beneath(printed[0], parts[0]))


def _find_blocks(page: Page) -> _PrintedPage | None:
    """The first row of symbols that has mx or qx among them, with the tables under it."""
    top = page.grid.iloc[:_HEADER_SEARCH_ROWS].map(cell_text)
    for header, names in enumerate(top.to_numpy()):
        symbols = symbols_of(names)
        if not {"mx", "qx"} & set(symbols) or any(map(is_number, names)):
            continue
        blocks: list[_Block] = []
        is_age = [
            not symbol and _is_age_column(top, header, at) for at, symbol in enumerate(symbols)
        ]
        age = is_age.index(True) if any(is_age) else None
        for position, symbol in enumerate(symbols):
            if not symbol:
                age = position if is_age[position] else age
            elif age is not None:
                if not blocks or symbol in blocks[-1].columns or age != blocks[-1].age:
                    blocks.append(_Block(age, {}))
                blocks[-1].columns[symbol] = position
        if blocks:
            return _PrintedPage(page, top, header, blocks)
    return None


def _is_age_column(top: pd.DataFrame, header: int, position: int) -> bool:
    """Whether a column is headed as ages, or has no heading and holds them."""
    name = top.iloc[header, position]
    below = [text for text in top.iloc[header + 1 :, position] if text]
    is_named = is_age_name(name) or bool(re.fullmatch(r"(?i)x|x to x ?\+ ?\w|age\W.*", name))
    return bool(below) and parse_band(below[0]) is not None and (is_named or not name)


def _lone_table(printed: _PrintedPage, name: str) -> Table | None:
    """One table keeps its columns, and the words above its symbols are further names for them."""
    page, top, header, (block,) = printed
    if header == 0:
        return None
    above = top.iloc[:header]
    grid = page.grid.copy()
    if not top.iloc[header, block.age]:
        heading = first_found(text for text in above.iloc[::-1, block.age] if is_age_name(text))
        grid.iloc[header, block.age] = heading or "age"
    table = table_on_page(page._replace(grid=grid), name, header + 1)
    words = zip(above.iloc[-1], map(cell_text, grid.iloc[header]), strict=True)
    aliases = {text: symbol for text, symbol in words if text and symbol}
    aliases["age"] = cell_text(grid.iloc[header, block.age])
    return replace(table, layout=replace(table.layout, aliases=aliases))


def _block_cells(printed: _PrintedPage, block: _Block) -> pd.DataFrame:
    """A block's rows that have numbers, with its sex and year, indexed by position on the page."""
    page, top, header, blocks = printed
    body = page.grid.iloc[header + 1 :]
    cells = body.iloc[:, list(block.columns.values())].set_axis(list(block.columns), axis=1)
    has_values = (cells.map(cell_text) != "").any(axis=1)

    is_first_with_age = block is next(other for other in blocks if other.age == block.age)
    left = block.age if is_first_with_age else min(block.columns.values())
    above = top.iloc[:header, left : max(block.columns.values()) + 1]
    headings = lines_of_text(above)[::-1][:_HEADING_ROWS]
    of_page = [page.sheet, *printed.titles]
    sex = first_found(map(sex_in, headings if len(blocks) > 1 else of_page))
    if not sex and any(re.search(r"(?i)\b(persons|both sexes)\b", text) for text in headings[:1]):
        sex = "Both sexes"
    labels = {"sex": sex, "year": first_found(map(period_in, of_page))}
    return pd.DataFrame({**labels, "age": body.iloc[:, block.age], **dict(cells.items())})[
        has_values
    ]


def _notes_beneath(printed: _PrintedPage, cells: pd.DataFrame) -> tuple[SetAside, ...]:
    body = printed.page.grid.iloc[printed.header + 1 :]
    others = body.index[(body.map(cell_text) != "").any(axis=1)].difference(cells.index)
    return (SetAside(np.asarray(others) + 1, FOOTNOTES),) if len(others) else ()


def with_publisher(table: Table) -> Table:
    """A life table with its publisher's name, if its titles or notes show one."""
    layout = table.layout
    publisher = _publisher_in([*layout.titles, *layout.footnotes])
    has_rates = bool({"mx", "qx"} & set(symbols_of(table.columns)))
    if layout.publisher or not publisher or not (has_rates or publisher == HMD):
        return table
    return replace(table, layout=replace(layout, publisher=publisher))


def _publisher_in(lines: Sequence[str]) -> str:
    text = " ".join(lines).casefold()
    return first_found(
        name for name, words in _WORDS_OF_PUBLISHER.items() if re.search(words, text)
    )
