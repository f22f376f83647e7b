"""The netCDF file of a saved result: any label and attribute goes in, and damage is noticed."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from epidraws.core import versions
from epidraws.core.errors import InputError, warn
from epidraws.core.netcdf_encoding import decode_group, encode_group, plain_for_json
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.safe_writes import replacing_file

# The attributes of the file's root group.
_FORMAT = "epidraws_format"
_KIND = "epidraws_kind"
_ABOUT = "epidraws_about"
_HAS_CHECKSUM = "epidraws_checksum"

# A file ends with this mark and the SHA-256 of all before it. HDF5 ignores what follows its data.
_CHECKSUM_MARK = b"epidraws-sha256:"
_TRAILER_BYTES = len(_CHECKSUM_MARK) + hashlib.sha256().digest_size
_BLOCK_BYTES = 2**22

# A script that reads where HDF5 can loop for ever on a damaged file: in the heaps that hold text.
_READ_ALL_TEXT = """
import sys, h5py
def read(name, node):
    dict(node.attrs)
    if isinstance(node, h5py.Dataset) and node.dtype.hasobject:
        node[()]
with h5py.File(sys.argv[1], "r") as file:
    read("/", file)
    file.visititems(read)
"""
# The script is given this long, and the time that a slow disk would take over the whole file.
_PATIENCE_SECONDS = 10
_SLOWEST_BYTES_A_SECOND = 20_000_000


class SavedFile(NamedTuple):
    """What a netCDF file holds.

    Attributes:
        kind: The kind of result, or None for another tool's file.
        groups: Its datasets, by the name of their group.
        about: The result's record, which is empty for another tool's file.
    """

    kind: str | None
    groups: dict[str, xr.Dataset]
    about: dict[str, Any]


def write_netcdf(
    path: AnyPath,
    kind: str,
    groups: Mapping[str, xr.Dataset],
    about: Mapping[str, Any],
    version: int | None = None,
) -> None:
    """Write a result's file, whole or not at all. The arguments are those of `SavedFile`."""
    header = {
        _FORMAT: version or versions.FORMAT_VERSION,
        _KIND: kind,
        _ABOUT: json.dumps(about, default=plain_for_json),
        _HAS_CHECKSUM: "sha256",
    }
    encoded = {name: encode_group(group) for name, group in groups.items()}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **encoded})
    if as_path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as result.nc.")
    with replacing_file(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")
        checksum = _checksum(scratch, scratch.stat().st_size)
        with scratch.open("ab") as stream:
            stream.write(_CHECKSUM_MARK + checksum)


def netcdf_kind(path: AnyPath) -> str | None:
    """The kind of result in a file, or None for another tool's. No array is read."""
    return read_netcdf(path, only=()).kind


def read_netcdf(path: AnyPath, only: tuple[str, ...] | None = None) -> SavedFile:
    """Read a file into memory, with all its groups or `only` those. A damaged one is refused."""
    file = as_path(path)
    if not file.is_file():
        raise InputError(f"There is no file {path}.")
    status = file.stat()
    is_as_saved = _check_before_opening(
        file, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    )
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_cf=False) as tree:
            header = dict(tree.attrs)
            version = header.get(_FORMAT, versions.FORMAT_VERSION)
            if version > versions.NEWEST_VERSION:
                raise versions.newer_format_error(path, version)
            if _HAS_CHECKSUM in header and not is_as_saved:
                _refuse_or_warn_of_changed_file(file)
            groups = {
                node.path.removeprefix("/"): decode_group(node.to_dataset().load())
                for node in tree.descendants
                if only is None or node.name in only
            }
        return SavedFile(header.get(_KIND), groups, json.loads(header.get(_ABOUT, "{}")))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a whole netCDF-4 file: {error}") from None


@lru_cache(maxsize=256)
def _check_before_opening(file: Path, size: int, *_change_times: int) -> bool:
    """Whether the file's checksum holds. If not, the file is refused unless it is safe to open.

    The times are there only so that a file which has changed is checked again.
    """
    trailer = _read_trailer(file)
    has_checksum = trailer.startswith(_CHECKSUM_MARK)
    if has_checksum and trailer.endswith(_checksum(file, size - _TRAILER_BYTES)):
        return True
    _require_readable(file, size)
    return False


def _require_readable(file: Path, size: int) -> None:
    """Refuse a file on which HDF5 hangs or crashes, by trying it in a process that can be ended."""
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _READ_ALL_TEXT, str(file)],
            capture_output=True,
            timeout=_PATIENCE_SECONDS + size / _SLOWEST_BYTES_A_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise _damaged_error(file, "reading it does not end") from None
    except OSError:
        return  # No process can be started here, so the file is read untried.
    was_ended_by_signal = trial.returncode < 0
    if was_ended_by_signal:
        raise _damaged_error(file, "reading it crashes HDF5")


def _refuse_or_warn_of_changed_file(file: Path) -> None:
    """For a file that was saved with a checksum, and no longer has one that holds."""
    trailer = _read_trailer(file)
    # A tool that writes the file again leaves no checksum, while damage leaves one, or zeros.
    if trailer.startswith(_CHECKSUM_MARK) or not any(trailer):
        raise _damaged_error(file, "it no longer matches its checksum")
    warn(f"{file} has lost its checksum, so it is damaged or another tool has changed it.")


def _checksum(file: Path, length: int) -> bytes:
    """The SHA-256 of the file's first `length` bytes."""
    digest = hashlib.sha256()
    remaining = length
    with file.open("rb") as stream:
        while remaining and (block := stream.read(min(remaining, _BLOCK_BYTES))):
            digest.update(block)
            remaining -= len(block)
    return digest.digest()


def _read_trailer(file: Path) -> bytes:
    """The last bytes of the file, where its checksum would be."""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _TRAILER_BYTES, 0))
        return stream.read()


def _damaged_error(file: Path, sign: str) -> InputError:
    return InputError(f"{file} is damaged: {sign}. Restore it from a copy, or make it again.")
