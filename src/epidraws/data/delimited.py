"""Splitting delimited text into cells, with the delimiter found from the text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from epidraws.core.errors import InputError
from epidraws.data.limits import MAX_COLUMNS, check_shape

# Where two fit equally well, the earlier is taken.
_DELIMITERS = "\t;,|"
# Excel's way to state the delimiter: a first line such as "sep=;".
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[^\S\n]*\n')
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2_000_000


def split_cells(text: str, name: str) -> tuple[pd.DataFrame, str]:
    """Every cell as text, with one row for each row of the file, and the delimiter."""
    candidates = _DELIMITERS
    if declaration := _DECLARED_DELIMITER.match(text):
        candidates = declaration[1]
        text = text[declaration.end() - 1 :]  # Its line stays, empty, so rows keep their numbers.
    line_count = text.count("\n")
    check_shape(name, rows=line_count, columns=1)
    try:
        delimiter, width = _find_delimiter(text, candidates)
        check_shape(name, rows=line_count, columns=min(width, MAX_COLUMNS + 1))
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.EmptyDataError:
        raise InputError(f"{name} is empty.") from None
    except (pd.errors.ParserError, csv.Error) as error:
        cause = str(error).split("error: ")[-1].strip()
        raise InputError(
            f"{name} has a stray quote, or a row with too many cells ({cause})."
        ) from None
    return cells, delimiter


def _find_delimiter(text: str, candidates: str) -> tuple[str, int]:
    """The delimiter that gives the most rows the same number of cells, and the widest row's."""
    widths = {candidate: _row_widths(text, candidate) for candidate in candidates}
    delimiter = max(widths, key=lambda candidate: _rows_in_agreement(widths[candidate]))
    return delimiter, max(widths[delimiter], default=1)


def _row_widths(text: str, delimiter: str) -> list[int]:
    """The number of cells in each of the first rows that are not empty."""
    sample = io.StringIO(text[:_SAMPLE_CHARACTERS])
    rows = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
    return [len(row) for row in islice(filter(None, rows), _SAMPLE_LINES)]


def _rows_in_agreement(widths: list[int]) -> int:
    """How many rows have the commonest width. A row that was not split at all does not count."""
    return max((rows for width, rows in Counter(widths).items() if width > 1), default=0)
