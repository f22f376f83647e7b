"""Saying where in a study file an error arose. A place is a path of keys, such as "fits.onset"."""

from collections.abc import Iterator
from contextlib import contextmanager

from epidraws.core.errors import InputError


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Put this place before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
