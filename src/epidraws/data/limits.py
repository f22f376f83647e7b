"""Limits on users' files, checked before anything large is allocated."""

from pathlib import Path

from epidraws.core.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000


def check_size(path: Path) -> None:
    """Refuse a file that is absent, too large or empty."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is over the limit of {MAX_FILE_BYTES:,} bytes.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty.")


def check_unpacked_size(name: str, size: int) -> None:
    """Refuse a compressed file that holds too many bytes."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} unpacks to over the limit of {MAX_FILE_BYTES:,} bytes.")


def check_shape(name: str, rows: int, columns: int, other_cells: int = 0) -> None:
    """Refuse too many rows, columns or cells. `other_cells` are on the file's other sheets."""
    _check_count(name, rows, MAX_ROWS, "rows")
    _check_count(name, columns, MAX_COLUMNS, "columns")
    _check_count(name, rows * columns + other_cells, MAX_CELLS, "cells")


def _check_count(name: str, count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise InputError(f"{name} has more than the limit of {limit:,} {noun}.")
