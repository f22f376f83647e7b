"""Arguments that name one thing or several."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any


def names(columns: str | Sequence[str] | None) -> list[Any]:
    """One name, which may be a number, or several, as a list."""
    if isinstance(columns, str | Integral):
        return [columns]
    given: Iterable[Any] = () if columns is None else columns
    return list(given)
