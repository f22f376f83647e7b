"""A column of events, as counts. One that is suppressed is known only to lie in a range."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.errors import InputError
from epidraws.data.cells import cell_text
from epidraws.data.numbers import is_number
from epidraws.data.statuses import has_status, refuse_status_in_words, warn_if_status
from epidraws.data.table import Table

# The likelihood sums over each count that a suppressed one could be.
MOST_SUPPRESSED = 100
_MARK_OF_SUPPRESSION = re.compile(r"(?i)suppressed|supp\.?|\*{1,3}|\^|\[c\]|[csx]")


class EventCounts(NamedTuple):
    """The `fewest` and the `most` events that each row had. They differ where it is suppressed."""

    fewest: np.ndarray
    most: np.ndarray

    @property
    def is_suppressed(self) -> np.ndarray:
        return np.asarray(self.most > self.fewest)

    def take(self, rows: np.ndarray) -> "EventCounts":
        return EventCounts(self.fewest[rows], self.most[rows])

    def summed(self, sum_of_row: np.ndarray) -> "EventCounts":
        """The limits of sums of rows, given the position of the sum that each row goes into."""
        return EventCounts(np.bincount(sum_of_row, self.fewest), np.bincount(sum_of_row, self.most))

    def possible(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts that each row could be, and the log weights that sum over them once each.

        Both are (row, count). A row with fewer counts than another repeats its last.
        """
        steps = np.arange(int((self.most - self.fewest).max()) + 1)
        counts = np.minimum(self.fewest[:, None] + steps, self.most[:, None])
        is_last = counts == self.most[:, None]
        log_weight = np.where(is_last, -np.log(is_last.sum(axis=1, keepdims=True)), 0.0)
        return counts, log_weight


def read_events(
    table: Table, column: str, event_value: object, are_people: bool = False
) -> EventCounts:
    """Each row's count of events. If the column is a status, `event_value` counts as one."""
    if event_value is not None:
        is_event = has_status(table, column, event_value).astype(float)
        return EventCounts(is_event, is_event)
    fewest, most = _limits_of_suppressed(table, column)
    is_suppressed = ~np.isnan(fewest)
    if not is_suppressed.any():
        refuse_status_in_words(table, column)
        counts = table.amounts(column, whole=True)
        warn_if_status(table, column, counts, are_people)
        return EventCounts(counts, counts)
    if not is_suppressed.all():
        shown = table.take(~is_suppressed).amounts(column, whole=True)
        fewest[~is_suppressed] = most[~is_suppressed] = shown
    return EventCounts(fewest, most)


def read_exact_counts(table: Table, column: str) -> np.ndarray:
    """A column of counts, for a model that has no use for a suppressed one."""
    if not pd.api.types.is_numeric_dtype(table.column(column)):
        table.require(
            [not is_suppression(cell) for cell in table.column(column)],
            column,
            "is not a number. If it is a suppressed count, Incidence can take it as censored, but "
            "this model cannot; and leaving such rows out would bias the result upwards",
        )
    return table.amounts(column, whole=True)


def is_suppression(cell: object) -> bool:
    """Whether a cell stands for a count that is withheld: "Suppressed", "*", "<5" or "1-4"."""
    text = cell_text(cell)
    if _MARK_OF_SUPPRESSION.fullmatch(text):
        return True
    band = None if is_number(text) else parse_band(text)
    return band is not None and band.high <= MOST_SUPPRESSED + 1


def suppressed_range(written: str) -> range:
    """The counts that a user's "1-9" or "<10" stands for."""
    band = parse_band(written)
    if band is None or band.high > MOST_SUPPRESSED + 1 or band.low % 1 or band.high % 1:
        raise InputError(
            f"suppressed must be the counts that are withheld, such as '1-9' or '<5', up to "
            f"{MOST_SUPPRESSED}; not {written!r}."
        )
    return range(int(band.low), int(band.high))


def _limits_of_suppressed(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The fewest and the most events of each row that is suppressed. Other rows have NaN."""
    series = table.column(column)
    if pd.api.types.is_numeric_dtype(series):
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    codes, cells = pd.factorize(series, use_na_sentinel=False)
    texts = [cell_text(cell) for cell in cells]
    is_mark = np.array([bool(_MARK_OF_SUPPRESSION.fullmatch(text)) for text in texts])
    is_status = not table.layout.publisher and not any(map(is_number, texts))
    if table.layout.suppressed is None and not is_status:
        table.require(
            ~is_mark[codes],
            column,
            "is not a number. If it marks a suppressed count, give the counts that it can stand "
            "for in the option suppressed, such as '1-9'",
        )
    limits = np.full((len(texts), 2), np.nan)
    for position, text in enumerate(texts):
        counts = table.layout.suppressed
        if not is_mark[position]:
            counts = suppressed_range(text) if is_suppression(text) else None
            # A table that shows its zeros has not hidden one behind "<5".
            if counts and counts.start == 0 and len(counts) > 1 and "0" in texts:
                counts = counts[1:]
        if counts:
            limits[position] = counts[0], counts[-1]
    return limits[codes, 0], limits[codes, 1]
