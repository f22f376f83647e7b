"""The netCDF file of a saved result: any label and attribute goes in, and damage is noticed."""

import hashlib
import json
import re
import subprocess
import sys
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core import files
from epidraws.core.errors import InputError, warn
from epidraws.core.files import AnyPath, as_path, replacing, too_new

# A file ends with this mark and the SHA-256 of all before it. HDF5 ignores what follows its data.
_CHECKSUM_MARK = b"epidraws-sha256:"
_TRAILER_BYTES = len(_CHECKSUM_MARK) + hashlib.sha256().digest_size
_HAS_CHECKSUM = "epidraws_checksum"
_OTHER_ATTRIBUTES, _NAMES, _LABELS = "epidraws_attributes", "epidraws_names", "epidraws_labels"
_PLAIN_NAME = re.compile(r"[^/\0\s.][^/\0]*")
# Where HDF5 can loop for ever on a damaged file: in the heaps that hold text.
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
_PATIENCE_SECONDS, _SLOWEST_BYTES_A_SECOND = 10, 20_000_000


def write_netcdf(
    path: AnyPath, kind: str, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]
) -> None:
    header = {
        "epidraws_format": files.FORMAT_VERSION,
        "epidraws_kind": kind,
        "epidraws_about": json.dumps(about, default=_as_json),
        _HAS_CHECKSUM: "sha256",
    }
    storable = {name: _encoded(group) for name, group in groups.items()}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **storable})
    if as_path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as result.nc.")
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")
        checksum = _checksum(scratch, scratch.stat().st_size)
        with scratch.open("ab") as stream:
            stream.write(_CHECKSUM_MARK + checksum)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _encoded(group: xr.Dataset) -> xr.Dataset:
    """With what netCDF would refuse, or would act upon, put away as JSON."""
    group = group.copy()
    mixed = {}
    for name, variable in list(group.variables.items()):
        ours = {key: own for key, own in variable.attrs.items() if str(key).startswith("epidraws_")}
        # Attributes such as `units` and `scale_factor` would change the numbers that are read.
        others = {str(key): value for key, value in variable.attrs.items() if key not in ours}
        variable.attrs = ours
        if others:
            variable.attrs[_OTHER_ATTRIBUTES] = json.dumps(others, default=_as_json, skipkeys=True)
        variable.encoding = {}
        if name in group.dims and variable.dtype == object:
            labels = variable.values.tolist()
            if not all(isinstance(label, str) for label in labels):
                mixed[name] = labels
    group = group.assign_coords({name: list(map(str, labels)) for name, labels in mixed.items()})
    if mixed:
        group.attrs[_LABELS] = json.dumps(mixed, default=_as_json)
    every = dict.fromkeys([*group.variables, *group.dims])
    awkward = [
        name for name in every if not (isinstance(name, str) and _PLAIN_NAME.fullmatch(name))
    ]
    if awkward:
        names = {f"epidraws_name_{number}": name for number, name in enumerate(awkward)}
        group = group.rename({name: plain for plain, name in names.items()})
        group.attrs[_NAMES] = json.dumps(names, default=_as_json)
    return group


def _decoded(group: xr.Dataset) -> xr.Dataset:
    group = group.rename(json.loads(group.attrs.pop(_NAMES, "{}")))
    for name, labels in json.loads(group.attrs.pop(_LABELS, "{}")).items():
        group = group.assign_coords({name: np.array(list(map(_hashable, labels)), dtype=object)})
    for variable in group.variables.values():
        variable.attrs |= json.loads(variable.attrs.pop(_OTHER_ATTRIBUTES, "{}"))
    return group


def _hashable(label: Any) -> Any:
    return str(tuple(label)) if isinstance(label, list) else label


def netcdf_kind(path: AnyPath) -> str | None:
    return read_netcdf(path, only=())[0]


def read_netcdf(
    path: AnyPath, only: tuple[str, ...] | None = None
) -> tuple[str | None, dict[str, xr.Dataset], dict[str, Any]]:
    """The kind, groups and description in a file. The kind is None for another tool's file."""
    file = as_path(path)
    if not file.is_file():
        raise InputError(f"There is no file {path}.")
    status = file.stat()
    is_whole = _is_as_saved(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_cf=False) as tree:
            header = dict(tree.attrs)
            version = header.get("epidraws_format", files.FORMAT_VERSION)
            if version > files.FORMAT_VERSION:
                raise too_new(path, version)
            if _HAS_CHECKSUM in header and not is_whole:
                _question_changed_file(file)
            groups = {
                node.path[1:]: _decoded(_by_netcdf_conventions(node.to_dataset().load()))
                for node in tree.descendants
                if only is None or node.name in only
            }
        return header.get("epidraws_kind"), groups, json.loads(header.get("epidraws_about", "{}"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a whole netCDF-4 file: {error}") from None


def _by_netcdf_conventions(group: xr.Dataset) -> xr.Dataset:
    """Only labels can be dates. On numbers, units such as "days since onset" are a user's note."""
    are_dates = {str(name): name in group.dims for name in group.variables}
    return xr.decode_cf(group, decode_times=are_dates, decode_timedelta=are_dates).load()


def _checksum(file: Path, length: int) -> bytes:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while length and (block := stream.read(min(length, 2**22))):
            digest.update(block)
            length -= len(block)
    return digest.digest()


def _trailer(file: Path) -> bytes:
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - _TRAILER_BYTES, 0))
        return stream.read()


@lru_cache(maxsize=256)
def _is_as_saved(file: Path, size: int, *_times: int) -> bool:
    """Whether its checksum holds. If not, it is first tried in a process that can be ended."""
    trailer = _trailer(file)
    has_checksum = trailer.startswith(_CHECKSUM_MARK)
    if has_checksum and trailer.endswith(_checksum(file, size - _TRAILER_BYTES)):
        return True
    try:
        stopped = subprocess.run(
            [sys.executable, "-c", _READ_ALL_TEXT, str(file)],
            capture_output=True,
            timeout=_PATIENCE_SECONDS + size / _SLOWEST_BYTES_A_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise _damaged(file, "reading it does not end") from None
    except OSError:
        return False  # No process can be started here, so the file is read untried.
    if stopped.returncode < 0:
        raise _damaged(file, "reading it crashes HDF5")
    return False


def _question_changed_file(file: Path) -> None:
    trailer = _trailer(file)
    # A tool that writes the file again leaves no checksum, while damage leaves one, or zeros.
    if trailer.startswith(_CHECKSUM_MARK) or not any(trailer):
        raise _damaged(file, "it no longer matches its checksum")
    warn(f"{file} has lost its checksum, so it is damaged or another tool has changed it.")


def _damaged(file: Path, sign: str) -> InputError:
    return InputError(f"{file} is damaged: {sign}. Restore it from a copy, or make it again.")
