"""What is known of a table beyond its cells: how it was saved, and what its publisher means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.data.files.contents import ValueLabels

_MOST_LISTED_RUNS = 8


class EstimateColumns(NamedTuple):
    """The columns of a publisher's estimate and its uncertainty. One that is absent is "".

    Attributes:
        per: The estimate is a rate per this many person-years. It is None if that is not known.
    """

    value: str
    lower: str = ""
    upper: str = ""
    se: str = ""
    per: float | None = None


@dataclass(frozen=True)
class Layout:
    """How a table was found, and what was recognised in it.

    Attributes:
        file_format: In words, such as "text parted by tabs".
        sheets: The worksheets that were read.
        header_row: The row of the column names, from 1, if the file has rows.
        titles, footnotes: The lines of text above the header, and below the last row of data.
        value_labels: For each column that was stored as codes, the label of each code.
        publisher: Whose layout it is, such as "CDC WONDER", or "" if it is nobody's.
        remarks: Sentences on what the layout implies, such as the unit of its rates.
        cautions: What the user must be warned of, to follow the file's name and a colon.
        aliases: Further names for columns, as in {"age": "Ten-Year Age Groups"}.
        strata: The publisher's columns of labels, which together tell the rows apart.
        blank_means_all: Whether an empty cell in one of those stands for all of its labels.
        age_bands: The publisher's labels of ages, such as "Early Neonatal", that are not bands.
        count, population: The publisher's columns of events and of person-years.
        estimate: The columns of the publisher's estimate.
        suppressed: The counts that a cell marked as suppressed may stand for.
    """

    file_format: str = "a data frame"
    sheets: tuple[str, ...] = ()
    header_row: int | None = None
    titles: tuple[str, ...] = ()
    footnotes: tuple[str, ...] = ()
    value_labels: ValueLabels = field(default_factory=dict)
    publisher: str = ""
    remarks: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    strata: tuple[str, ...] = ()
    blank_means_all: bool = False
    age_bands: Mapping[str, Band] = field(default_factory=dict)
    count: str = ""
    population: str = ""
    estimate: EstimateColumns | None = None
    suppressed: range | None = None


class SetAside(NamedTuple):
    """Rows of a file that are not among its table's.

    Attributes:
        rows: Their numbers, as the user sees them.
        reason: What they are, such as "a total of other rows (Sex 'Both')".
        is_expected: The user asked for this, or they could not be taken for data. Other rows are
            named in a warning.
    """

    rows: np.ndarray
    reason: str
    is_expected: bool = False

    def __str__(self) -> str:
        return f"{describe_rows(self.rows)}: {self.reason}"


def describe_rows(rows: np.ndarray) -> str:
    """Row numbers for a message: "row 4", "rows 2-21, 40", or "rows 2, 4, ... (90 in all)"."""
    numbers = np.unique(rows)
    starts_run = np.diff(numbers, prepend=-1) > 1
    ends_run = np.roll(starts_run, -1)
    firsts, lasts = numbers[starts_run], numbers[ends_run]
    runs = [
        f"{first}" if first == last else f"{first}-{last}"
        for first, last in zip(firsts[:_MOST_LISTED_RUNS], lasts, strict=False)
    ]
    if len(firsts) > _MOST_LISTED_RUNS:
        runs.append(f"... ({len(rows):,} in all)")
    return f"{'row' if len(numbers) == 1 else 'rows'} {', '.join(runs)}"
