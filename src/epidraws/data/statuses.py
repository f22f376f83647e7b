"""A column of statuses, in words or codes, of which the user names those that are events."""

import re
from collections.abc import Sequence
from itertools import compress
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from epidraws.core.bands import looks_like_date
from epidraws.core.errors import InputError, quoted_list, unknown_name_error, warn
from epidraws.core.labels import words_of
from epidraws.data.cells import cell_number, cell_text
from epidraws.data.numbers import MISSING, is_number, parse_number
from epidraws.data.table import Table

# The value of a status that counts as an event, or several.
EventValue: TypeAlias = str | float | Sequence[str | float] | None

# Words in a column's name which suggest that it holds codes, and not counts of events.
_STATUS_WORDS = {"status", "outcome", "state", "cause", "code", "type", "event", "dead", "died"}
_HIGHEST_STATUS_CODE = 9
# Words which suggest that 1 stands for no event.
_CENSORING_WORDS = {"censored", "censor", "cnsr", "alive", "survived"}
_WORDS_FOR_DEAD = {"d", "dead", "died", "death", "deceased"}
# As a status, "None" may well mean that there was no event.
_MISSING_STATUSES = MISSING - {"none"}


def read_yes_or_no(table: Table, column: str, event_value: object) -> np.ndarray:
    """Whether each person had the event. If the column is a status, `event_value` is the event."""
    if event_value is not None:
        return has_status(table, column, event_value)
    refuse_status_in_words(table, column)
    counts = table.amounts(column, whole=True)
    table.require(counts <= 1, column, "is not yes or no. If it is a status, give event_value")
    warn_if_status(table, column, counts)
    return np.asarray(counts == 1)


def refuse_status_in_words(table: Table, column: str) -> None:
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


def warn_if_status(table: Table, column: str, counts: np.ndarray, are_people: bool = False) -> None:
    """Question a column of counts whose values or name are those of a status.

    `are_people` says that each row is one person's follow-up, who seldom has several events.
    """
    distinct_counts = set(pd.unique(counts).tolist())
    words = set(words_of(column))
    remedy = "Each value is counted as that many events. If it is a status, give event_value"
    if distinct_counts == {1, 2} and len(counts) > 2:
        warn(f"{table.name}: the column {column!r} holds only 1 and 2, as a status does. {remedy}.")
    elif 1 < max(distinct_counts) <= _HIGHEST_STATUS_CODE and words & _STATUS_WORDS:
        warn(f"{table.name}: the column {column!r} is named as a status is. {remedy}.")
    elif are_people and max(distinct_counts) > 1:
        warn(
            f"{table.name}: the column {column!r} reaches {counts.max():g} for one person. "
            f"{remedy}."
        )
    elif distinct_counts == {0, 1} and words & _CENSORING_WORDS:
        warn(
            f"{table.name}: 1 in the column {column!r} is counted as an event, though its name "
            "suggests the opposite. Give event_value, as 0 or as 1."
        )


def has_status(table: Table, column: str, event_value: object) -> np.ndarray:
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
