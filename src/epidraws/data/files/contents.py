"""What a file holds, before anything is made of it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from epidraws.core.errors import InputError

# For each column that has them, the label of each code, as in {"status": {2.0: "Dead"}}.
ValueLabels = Mapping[str, Mapping[float | str, str]]

_LONGEST_CAUSE = 200


class Page(NamedTuple):
    """A text file or a worksheet, on which the table has still to be found.

    Attributes:
        grid: Every cell, with "" where one is empty. Row 0 is the file's first row.
        sheet: The name of the worksheet, or "" for a text file.
    """

    grid: pd.DataFrame
    sheet: str = ""


@dataclass(frozen=True)
class Contents:
    """A file has either pages, or a frame whose columns are named and typed already.

    Attributes:
        file_format: In words, such as "an SPSS file".
        pages: One for a text file. A workbook has the chosen sheet, or all that have content.
        frame: The data of a statistical package's file. A labelled column holds its codes.
        value_labels: The labels of those codes.
        delimiter: That of a text file.
    """

    file_format: str
    pages: list[Page] = field(default_factory=list)
    frame: pd.DataFrame | None = None
    value_labels: ValueLabels = field(default_factory=dict)
    delimiter: str = ""


@contextmanager
def explaining_damage(name: str, file_format: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into our error."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name} is damaged, or too large to read as {file_format}.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE] or type(error).__name__
        raise InputError(f"{name} cannot be read as {file_format}: {cause}") from None
