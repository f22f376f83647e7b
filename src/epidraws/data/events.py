"""A column of events: counts, some perhaps suppressed, or a status of which one value counts."""

import re
from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from epidraws.core.bands import looks_like_date, parse_band
from epidraws.core.errors import InputError, quoted_list, unknown_name_error, warn
from epidraws.core.labels import words_of
from epidraws.data.cells import cell_number, cell_text
from epidraws.data.numbers import MISSING, is_number, parse_number
from epidraws.data.table import Table

# The value of a status that counts as an event, or several.
EventValue: TypeAlias = str | float | Sequence[str | float] | None

# The likelihood sums over each count that a suppressed one could be.
MOST_SUPPRESSED = 100
_MARK_OF_SUPPRESSION = re.compile(r"(?i)suppressed|supp\.?|\*{1,3}|\^|\[c\]|[csx]")
# Words in a column's name which suggest that it holds codes, and not counts of events.
_STATUS_WORDS = {"status", "outcome", "state", "cause", "code", "type"}
_HIGHEST_STATUS_CODE = 9
# Words which suggest that 1 stands for no event.
_CENSORING_WORDS = {"censored", "censor", "cnsr", "alive", "survived"}
_WORDS_FOR_DEAD = {"d", "dead", "died", "death", "deceased"}
# As a status, "None" may well mean that there was no event.
_MISSING_STATUSES = MISSING - {"none"}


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


def read_events(table: Table, column: str, event_value: object) -> EventCounts:
    """Each row's count of events. If the column is a status, `event_value` counts as one."""
    if event_value is not None:
        is_event = _has_status(table, column, event_value).astype(float)
        return EventCounts(is_event, is_event)
    fewest, most = _limits_of_suppressed(table, column)
    is_suppressed = ~np.isnan(fewest)
    if not is_suppressed.any():
        _refuse_status_in_words(table, column)
        counts = table.amounts(column, whole=True)
        _warn_if_status(table, column, counts)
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


def read_yes_or_no(table: Table, column: str, event_value: object) -> np.ndarray:
    """Whether each person had the event. If the column is a status, `event_value` is the event."""
    if event_value is not None:
        return _has_status(table, column, event_value)
    _refuse_status_in_words(table, column)
    counts = table.amounts(column, whole=True)
    table.require(counts <= 1, column, "is not yes or no. If it is a status, give event_value")
    _warn_if_status(table, column, counts)
    return np.asarray(counts == 1)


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


def _refuse_status_in_words(table: Table, column: str) -> None:
    """Words other than yes and no are never guessed at."""
    if table.is_numeric(column):
        return
    texts = [cell_text(cell) for cell in table.column(column).unique()]
    words = [text for text in texts if cell_number(text, ".") is None]
    if words and not any(map(is_number, texts)) and not any(map(looks_like_date, words)):
        raise InputError(
            f"{table.name}, column {column!r} holds {quoted_list(words)}, and not counts. Name the "
            "one that counts as an event in event_value."
        )


def _warn_if_status(table: Table, column: str, counts: np.ndarray) -> None:
    """Question a column of counts whose values or name are those of a status."""
    distinct_counts = set(pd.unique(counts).tolist())
    words = set(words_of(column))
    remedy = "Each value is counted as that many events. If it is a status, give event_value"
    if distinct_counts == {1, 2} and len(counts) > 2:
        warn(f"{table.name}: the column {column!r} holds only 1 and 2, as a status does. {remedy}.")
    elif 1 < max(distinct_counts) <= _HIGHEST_STATUS_CODE and words & _STATUS_WORDS:
        warn(f"{table.name}: the column {column!r} is named as a status is. {remedy}.")
    elif distinct_counts == {0, 1} and words & _CENSORING_WORDS:
        warn(
            f"{table.name}: 1 in the column {column!r} is counted as an event, though its name "
            "suggests the opposite. Give event_value, as 0 or as 1."
        )


def _has_status(table: Table, column: str, event_value: object) -> np.ndarray:
    """Whether each row has this status, or one of these. A missing one is refused."""
    wanted = list(event_value) if isinstance(event_value, list | tuple) else [event_value]
    if not wanted:
        raise InputError("event_value is empty. Name the value that counts as an event.")
    if table.is_numeric(column):
        codes = table.numbers(column)
        return np.isin(codes, [_code_among(codes, value, column) for value in wanted])
    status = table.factor(column)
    levels = [str(level).casefold() for level in status.levels]
    # A spreadsheet's errors start with #.
    is_missing = np.array([level in _MISSING_STATUSES or level.startswith("#") for level in levels])
    table.require(~is_missing[status.codes], column, "is not a status")
    events = [status.position(table.label_of_code(column, value)) for value in wanted]
    alike = [
        status.levels[other]
        for other in range(len(levels))
        if other not in events and any(_may_mean(levels[other], levels[at]) for at in events)
    ]
    if alike:
        warn(
            f"{table.name}: {quoted_list(alike)} in the column {column!r} may mean the event, but "
            "is not counted as one. To count it, give event_value a list of values."
        )
    return np.isin(status.codes, events)


def _may_mean(status: str, event: str) -> bool:
    """Whether a status in lower case is like the event's: "died", "daed" or "dead (cancer)"."""
    is_slip = len(event) > 3 and event.isalpha() and sorted(status) == sorted(event)
    is_longer = bool(re.match(rf"{re.escape(event)}\s*[(,:]", status))
    return is_slip or is_longer or {status, event} <= _WORDS_FOR_DEAD


def _code_among(codes: np.ndarray, value: object, column: str) -> float:
    code = float(value) if isinstance(value, Real) else parse_number(str(value), ".")
    if code is None or code not in codes:
        known_codes = (f"{known:g}" for known in np.unique(codes))
        raise unknown_name_error(f"level of {column!r}", value, known_codes)
    return code


def describe_statuses(table: Table, column: str, is_event: np.ndarray) -> str:
    """A sentence that says which values of a status were counted as events, and which were not."""
    status = table.factor(column)
    event_counts = np.bincount(status.codes[is_event], minlength=len(status.levels))
    events, others = (
        quoted_list(compress(status.levels, is_chosen))
        for is_chosen in (event_counts > 0, event_counts == 0)
    )
    return f"In {column!r}, these count as an event: {events}. These do not: {others}."
