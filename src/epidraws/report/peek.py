"""How a file is read, in lines for a terminal."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from epidraws.core.errors import InputError, quoted_list
from epidraws.data.cells import cell_text
from epidraws.data.dates import as_date, holds_dates, read_dates
from epidraws.data.events import is_suppression, read_events
from epidraws.data.layout import Layout
from epidraws.data.life_tables.reading import life_table
from epidraws.data.life_tables.recognised import RECOGNISED
from epidraws.data.numbers import is_number
from epidraws.data.reader import describe_reading
from epidraws.data.table import Table
from epidraws.data.totals.search import without_totals
from epidraws.inference.imported import coda, stan
from epidraws.inference.imported.finding import ChainFinder, text_of

_MOST_COLUMNS = 60
_MOST_LABELS = 6
_MOST_TITLES = 3
_LONGEST_LINE = 200


def describe_chains(path: Path) -> list[str]:
    """The lines for Stan's output or a CODA index, which are no tables. Others have none."""
    text = text_of(path.expanduser())
    is_stan = stan.is_stan_output(text)
    if not is_stan and not (coda.is_index(path, text) and path.suffix != ".csv"):
        return []
    (chains,) = ChainFinder().in_paths([path.expanduser()]).values()
    chain_count, draw_count, _ = chains.values.shape
    lines = [
        f"{path.name}: {'the output of Stan' if is_stan else 'a CODA index'}, for `diagnose`.",
        f"Chains: {chain_count}, of {draw_count:,} draws after any warm-up.",
        f"Parameters: {quoted_list(chains.parameters)}.",
    ]
    return lines if chains.divergences is None else [*lines, f"Divergences: {chains.divergences}."]


def describe_table(opened: Table) -> list[str]:
    """The lines for a table whose totals have yet to be set aside."""
    try:
        table, doubts = without_totals(opened), []
    except InputError as error:  # A fit would stop here, but the columns can still be shown.
        table, doubts = opened, [f"Refused: {error}"]
    lines = [f"{table.name}: {table.layout.file_format}.", *_place_in_file(table.layout)]
    lines += [*describe_reading(table), *doubts, "", f"{len(table):,} rows, with the columns:"]
    names = [name or "(no name)" for name in table.columns[:_MOST_COLUMNS]]
    width = min(max(map(len, names)), 40)
    for position, name in enumerate(names):
        lines.append(f"  {name:<{width}}  {_describe_column(table.only_column(position))}")
    if len(table.columns) > len(names):
        lines.append(f"  and {len(table.columns) - len(names):,} more")
    lines += _other_names(table)
    return [_printable(line) for line in lines + _as_life_table(opened, told=lines)]


def _place_in_file(layout: Layout) -> list[str]:
    lines = [f"Sheets: {quoted_list(layout.sheets)}."] if layout.sheets else []
    lines += [f"Title: {title}" for title in layout.titles[:_MOST_TITLES]]
    return [*lines, f"The header is row {layout.header_row}."] if layout.header_row else lines


def _other_names(table: Table) -> list[str]:
    aliases = table.layout.aliases
    plain = [name for name in ("age", "sex", "year") if aliases.get(name, name).casefold() != name]
    return [f"{name!r} also finds the column {aliases[name]!r}." for name in plain]


def _describe_column(table: Table) -> str:
    """What a table's one column holds. A fault that would be refused is quoted."""
    (name,) = table.columns
    distinct = [cell_text(cell) for cell in table.column(name).unique()[:10_000]]
    if not any(distinct):
        return "empty"
    try:
        if holds_dates(table, name):
            return _describe_dates(table, name)
        if name == table.layout.count and any(map(is_suppression, distinct)):
            counts = read_events(table, name, None)
            span = f"{counts.fewest.min():,.0f} to {counts.most.max():,.0f}"
            return f"counts, {span}; {counts.is_suppressed.sum():,} suppressed"
        if table.is_numeric(name):
            return _describe_numbers(table, name, distinct)
        return _describe_labels(table, name)
    except InputError as error:
        return f"cannot be used as it is: {str(error).removeprefix(table.name).lstrip(',: ')}"


def _describe_dates(table: Table, name: str) -> str:
    is_filled = (table.column(name).map(cell_text) != "").to_numpy()
    dates = read_dates(table.take(is_filled), name)
    order = f", {dates.order}" if dates.order else ""
    span = f"{as_date(dates.days.min())} to {as_date(dates.days.max())}"
    return f"dates{order}, {span}{_missing(~is_filled)}"


def _describe_numbers(table: Table, name: str, distinct: list[str]) -> str:
    words = [text for text in distinct if text and not is_number(text)]
    try:
        numbers = table.numbers(name, missing=True)
    except InputError:
        if not words:
            raise
        return f"numbers, and the text {quoted_list(words, _MOST_LABELS)}"
    kind = "durations in years" if table.holds_durations(name) else "numbers"
    present = numbers[~np.isnan(numbers)]
    span = f", {present.min():.10g} to {present.max():.10g}" if present.size else ""
    return f"{kind}{span}{_missing(np.isnan(numbers))}"


def _describe_labels(table: Table, name: str) -> str:
    factor = table.factor(name, missing="")
    levels = [level for level in factor.levels if level != ""]
    missing = _missing(factor.is_level("")[factor.codes])
    if codes := table.layout.value_labels.get(name):
        levels = [f"{cell_text(code)} = {label}" for code, label in codes.items()]
    return f"labels ({len(levels):,}): {quoted_list(levels, _MOST_LABELS)}{missing}"


def _missing(is_missing: np.ndarray) -> str:
    return f"; {is_missing.sum():,} missing" if is_missing.any() else ""


def _as_life_table(table: Table, told: list[str]) -> list[str]:
    """What `life_table` makes of a publisher's table, if anything, less what is `told`."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # They are listed above.
        if table.layout.publisher:
            recognised = life_table(table).attrs[RECOGNISED].split("\n")
            return [
                "",
                "As a life table:",
                *(f"  {line}" for line in recognised if line not in told),
            ]
    return []


def _printable(line: str) -> str:
    """A line that is not too long, with none of a file's control codes left to reach a terminal."""
    text = "".join(letter if letter.isprintable() else " " for letter in line)
    return text if len(text) <= 2 * _LONGEST_LINE else f"{text[:_LONGEST_LINE]}..."
