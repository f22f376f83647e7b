"""Writing files whole or not at all, and the netCDF container of fits and projections."""

import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.errors import InputError

FORMAT_VERSION = 1
MANIFEST = ".epidraws.json"
UNFINISHED = "unfinished"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

AnyPath = str | PathLike[str]


def bundled_file(name: str) -> Path:
    """A wheel carries models/ and data/ inside the package; a checkout has them at its top."""
    package = Path(__file__).parent
    return (package / "bundled" if (package / "bundled").is_dir() else package.parents[1]) / name


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only if the block finishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: AnyPath, writer: str) -> Iterator[Path]:
    """A staging folder whose files replace those of `writer`'s last run in `path`, all or none.

    Other files in `path` are left alone. After a failure, the fits that had been saved stay in
    the staging folder.
    """
    folder = Path(path)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the results.")
    files_by_writer(folder)  # Refuses a newer release's folder before any work is done.
    staging = folder / f"{UNFINISHED}-{uuid.uuid4().hex[:8]}"
    staging.mkdir(parents=True)
    try:
        yield staging
        _move_into_place(staging, folder, writer)
    except BaseException:
        for file in staging.iterdir():
            if file.is_file() and file.suffix != ".nc":
                file.unlink()
        for emptied in (staging, folder):
            if not any(emptied.iterdir()):
                emptied.rmdir()
        raise
    shutil.rmtree(staging)


def files_by_writer(folder: Path) -> dict[str, list[str]]:
    try:
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        version, files = listed["format"], listed["files"]
        if version <= FORMAT_VERSION:
            return {writer: [Path(own).name for own in names] for writer, names in files.items()}
    except (OSError, ValueError, AttributeError, TypeError, KeyError):
        return {}
    raise _too_new(folder / MANIFEST, version)


def _too_new(path: AnyPath, version: object) -> InputError:
    return InputError(
        f"{path} has format version {version}, and this epidraws reads up to {FORMAT_VERSION}. "
        "Upgrade epidraws to open it."
    )


def _move_into_place(staging: Path, folder: Path, writer: str) -> None:
    manifest = files_by_writer(folder)
    new = sorted(file.name for file in staging.iterdir())
    stale = manifest.pop(writer, [])
    for other, names in manifest.items():
        if clash := [name for name in names if name in new and (folder / name).exists()]:
            raise InputError(
                f"{folder / clash[0]} belongs to earlier output ({other}). Choose another folder."
            )
    (staging / MANIFEST).write_text(
        json.dumps({"format": FORMAT_VERSION, "files": {**manifest, writer: new}}), encoding="utf-8"
    )
    new.append(MANIFEST)
    previous = staging / "previous"
    previous.mkdir()
    old = [name for name in dict.fromkeys(stale + new) if (folder / name).is_file()]
    moves = [(folder / name, previous / name) for name in old]
    moves += [(staging / name, folder / name) for name in new]
    done = []
    try:
        for source, target in moves:
            done.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                target.replace(source)
        previous.rmdir()
        raise


def file_stem(label: str) -> str:
    """A label reduced to what is safe in a file name."""
    return re.sub(r"[^\w-]+", "_", label, flags=re.ASCII).strip("_-")[:60] or "unnamed"


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS):
        return "'" + value
    return value


def write_csv(table: pd.DataFrame, path: AnyPath) -> None:
    safe = table.copy()
    for place, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(place, table.iloc[:, place].astype(object).map(as_text))
    with replacing(path) as scratch:
        safe.rename(columns=as_text).to_csv(scratch, index=False, lineterminator="\n")


@cache
def package_versions() -> dict[str, str]:
    names = ("epidraws", "pymc", "pytensor", "nutpie", "arviz", "numpy", "xarray")
    return {name: metadata.version(name) for name in names}


def write_netcdf(
    path: AnyPath, kind: str, groups: Mapping[str, xr.Dataset], about: Mapping[str, Any]
) -> None:
    header = {
        "epidraws_format": FORMAT_VERSION,
        "epidraws_kind": kind,
        "epidraws_about": json.dumps(about),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def netcdf_kind(path: AnyPath) -> str | None:
    return read_netcdf(path, only=())[0]


def read_netcdf(
    path: AnyPath, only: tuple[str, ...] | None = None
) -> tuple[str | None, dict[str, xr.Dataset], dict[str, Any]]:
    """The kind, groups and description in a file. The kind is None for another tool's file."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            header = dict(tree.attrs)
            version = header.get("epidraws_format", FORMAT_VERSION)
            if version > FORMAT_VERSION:
                raise _too_new(path, version)
            groups = {
                node.path[1:]: node.to_dataset().load()
                for node in tree.descendants
                if only is None or node.name in only
            }
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a whole netCDF-4 file: {error}") from None
    return header.get("epidraws_kind"), groups, json.loads(header.get("epidraws_about", "{}"))
