"""Unpacking a compressed file, within the limit of size."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from epidraws.core.errors import InputError, quoted_list
from epidraws.data import limits
from epidraws.data.files.contents import explaining_damage
from epidraws.data.files.formats import Format

_STREAM_OPENERS: dict[Format, Callable[[Path], Any]] = {
    Format.GZIP: gzip.open,
    Format.BZIP2: bz2.open,
    Format.XZ: lzma.open,
}
PACKED_FORMATS = (*_STREAM_OPENERS, Format.ZIP)
# What publishers and operating systems put into an archive beside the data.
_NOT_DATA = re.compile(r"(?i)(?:citation|readme|licen[cs]e|\.).*|.*\.(?:pdf|docx?|dic)")


def unpack(path: Path, name: str, file_format: Format, destination: Path) -> None:
    """Write the one table in a compressed file or a zip archive to `destination`."""
    with explaining_damage(name, file_format):
        if file_format is Format.ZIP:
            check_archive_size(path, name)
            with (
                zipfile.ZipFile(path) as archive,
                archive.open(_only_table(archive, name)) as table,
            ):
                _copy(table, destination)
            return
        with _STREAM_OPENERS[file_format](path) as stream:
            # Seeking unpacks and discards, so an oversized file fills neither memory nor the disk.
            limits.check_unpacked_size(name, stream.seek(limits.MAX_FILE_BYTES + 1))
            stream.seek(0)
            _copy(stream, destination)


def check_archive_size(path: Path, name: str) -> None:
    """Refuse a zip archive, as most workbooks are, if it would unpack to too much."""
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked_size(name, sum(member.file_size for member in archive.infolist()))


def _only_table(archive: zipfile.ZipFile, name: str) -> str:
    tables = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not _NOT_DATA.fullmatch(PurePosixPath(member.filename).name)
    ]
    if len(tables) != 1:
        raise InputError(
            f"{name} is a zip archive of {len(tables)} files ({quoted_list(tables, 5)}). Unpack "
            "it, and name the one to read."
        )
    return tables[0]


def _copy(stream: IO[bytes], destination: Path) -> None:
    with destination.open("wb") as unpacked:
        shutil.copyfileobj(stream, unpacked)
