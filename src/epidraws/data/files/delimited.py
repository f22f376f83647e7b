"""Splitting text into cells, at a delimiter that is found from the text, or else at spaces."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from epidraws.core.errors import InputError
from epidraws.data.files.contents import Contents, Page
from epidraws.data.limits import MAX_COLUMNS, check_shape
from epidraws.data.numbers import is_number

# Where two fit equally well, the earlier is taken.
_DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
# Excel's way to state the delimiter: a first line such as "sep=;".
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[^\S\n]*\n')
# The lines that Markdown puts round a table and under its header.
_MARKDOWN_LINE = re.compile(r"^(?:```\w*|\|?(?: *:?-{2,}:? *\|)+(?: *:?-{2,}:? *)?) *$", re.M)
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2_000_000
# A cell of a file that is parted by spaces: a word, or several in quotes.
_WORD = re.compile(r'"[^"]*"|\S+')


def read_delimited(text: str, name: str) -> Contents:
    """Every cell as text, with one row for each row of the file."""
    candidates = "".join(_DELIMITER_NAMES)
    if declaration := _DECLARED_DELIMITER.match(text):
        candidates = declaration[1]
        text = text[declaration.end() - 1 :]  # Its line stays, empty, so rows keep their numbers.
    check_shape(name, rows=text.count("\n"), columns=1)
    if _MARKDOWN_LINE.search(text, 0, _SAMPLE_CHARACTERS // 100):
        text = _MARKDOWN_LINE.sub("", text)
    try:
        widths = {candidate: _row_widths(text, candidate) for candidate in candidates}
        delimiter = max(widths, key=lambda candidate: _rows_in_agreement(widths[candidate]))
        is_split = 2 * _rows_in_agreement(widths[delimiter]) > len(widths[delimiter])
        if not is_split and (header := _header_parted_by_spaces(text, widths[delimiter])):
            return Contents("text parted by spaces", [Page(_split_at_spaces(text, header, name))])
        grid = _split_at(delimiter, text, max(widths[delimiter], default=1), name)
    except pd.errors.EmptyDataError:
        raise InputError(f"{name} is empty.") from None
    except (ValueError, csv.Error) as error:
        if isinstance(error, InputError):
            raise
        cause = str(error).split("error: ")[-1].strip()
        raise InputError(
            f"{name} has a stray quote, or a row with too many cells ({cause})."
        ) from None
    file_format = f"text parted by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))}"
    return Contents(file_format, [Page(grid)], delimiter=delimiter)


def _split_at(delimiter: str, text: str, width: int, name: str) -> pd.DataFrame:
    check_shape(name, rows=text.count("\n"), columns=min(width, MAX_COLUMNS + 1))
    content = text.encode(errors="replace")
    if len(content) > _SAMPLE_CHARACTERS:
        grid = _split_regular(delimiter, content, width)
        if grid is not None:
            return grid
    return pd.read_csv(
        io.BytesIO(content),
        sep=delimiter,
        header=None,
        names=range(width),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )


def _split_regular(delimiter: str, content: bytes, width: int) -> pd.DataFrame | None:
    """The quick route for a large file, if each line is one row of this width. Otherwise None."""
    import pyarrow
    from pyarrow import csv as arrow_csv

    if not delimiter.isascii() or b' "' in content or content.count(b'"') % 2:
        return None
    names = [str(position) for position in range(width)]
    try:
        cells = arrow_csv.read_csv(
            pyarrow.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    if cells.num_rows != content.count(b"\n", 0, -1) + 1:
        return None
    return cells.to_pandas().set_axis(range(width), axis=1)


def _row_widths(text: str, delimiter: str) -> list[int]:
    """The number of cells in each of the first rows that are not empty."""
    sample = io.StringIO(text[:_SAMPLE_CHARACTERS])
    rows = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
    return [len(row) for row in islice(filter(None, rows), _SAMPLE_LINES)]


def _rows_in_agreement(widths: list[int]) -> int:
    """How many rows have the commonest width. A row that was not split at all does not count."""
    return max((rows for width, rows in Counter(widths).items() if width > 1), default=0)


def _header_parted_by_spaces(text: str, delimited_widths: list[int]) -> int | None:
    """The header's row, from 1, if spaces part the columns better than any delimiter does.

    Most rows must then have the same number of words, with numbers among them, under a row of as
    many words that has none. A lone column of names such as "New York" is not split.
    """
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:_SAMPLE_LINES]
    rows = {number: _WORD.findall(line) for number, line in enumerate(lines, 1) if line.strip()}
    if not rows:
        return None
    ((width, agreeing),) = Counter(map(len, rows.values())).most_common(1)
    if width < 2 or agreeing <= max(len(rows) / 2, 2 * _rows_in_agreement(delimited_widths)):
        return None
    header = None
    for number, words in rows.items():
        if len(words) != width:
            continue
        if 2 * sum(map(is_number, words)) >= width:
            return header
        if not any(map(is_number, words)):
            header = number
        elif header:
            return header
    return None


def _split_at_spaces(text: str, header: int, name: str) -> pd.DataFrame:
    """A line above the header is kept whole, as is a note below that has no number in it."""
    lines = text.split("\n")
    width = len(_WORD.findall(lines[header - 1]))
    check_shape(name, len(lines), width)
    rows = []
    for number, line in enumerate(lines, 1):
        words = [word.strip('"') for word in _WORD.findall(line)] if '"' in line else line.split()
        if number < header or len(words) != width:
            # With a cell left blank, nothing shows which column the next belongs to.
            if number > header and 2 * sum(map(is_number, words)) >= max(len(words), 1):
                raise InputError(
                    f"{name}, row {number} has {len(words)} values parted by spaces, and the "
                    f"header has {width}. Write NA for a missing value, or save the file as CSV."
                )
            words = [line.strip(), *[""] * (width - 1)]
        rows.append(words)
    return pd.DataFrame(rows, dtype=str)
