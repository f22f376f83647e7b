"""Limits on users' files, checked before anything large is allocated."""

import gzip
import zipfile
import zlib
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


def read_bytes_within_limit(path: Path) -> bytes:
    """The bytes of a file, unpacked if it is gzipped."""
    check_size(path)
    if path.suffix.lower() != ".gz":
        return path.read_bytes()
    try:
        with gzip.open(path) as stream:
            # Seeking unpacks and discards, so an oversized file never fills memory.
            _check_unpacked_size(path, stream.seek(MAX_FILE_BYTES + 1))
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is not a whole gzip file: {error}.") from None


def check_workbook(path: Path) -> None:
    """Refuse an xlsx workbook, which is a zip archive, if it would unpack to too much."""
    with zipfile.ZipFile(path) as archive:
        _check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))


def _check_unpacked_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path.name} unpacks to over the limit of {MAX_FILE_BYTES:,} bytes.")


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _check_count(name, rows, MAX_ROWS, "rows")
    _check_count(name, columns, MAX_COLUMNS, "columns")
    _check_count(name, rows * columns, MAX_CELLS, "cells")


def _check_count(name: str, count: int, limit: int, noun: str) -> None:
    if count > limit:
        raise InputError(f"{name} has more than the limit of {limit:,} {noun}.")
