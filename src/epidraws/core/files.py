"""Paths, the folders of caches, and writing files whole or not at all."""

import atexit
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epidraws.core.errors import InputError

FORMAT_VERSION = 1
MANIFEST = ".epidraws.json"
UNFINISHED = "unfinished"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

AnyPath = str | PathLike[str]


def as_path(path: AnyPath) -> Path:
    """A user's path, with `~` as the home folder."""
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"Expected a path, not {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's own method fails on "~$book.xlsx".


def bundled_file(name: str) -> Path:
    """A wheel carries models/ and data/ inside the package; a checkout has them at its top."""
    package = Path(__file__).parents[1]
    return (package / "bundled" if (package / "bundled").is_dir() else package.parents[1]) / name


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def _usual_caches() -> Path:
    return as_path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache")


@cache
def cache_folder() -> Path | None:
    """Where machine code is kept. One that cannot be written to still serves what it holds."""
    folder = as_path(os.environ.get("EPIDRAWS_CACHE") or _usual_caches() / "epidraws")
    # With no home, `~` stays in the path, and must not become a folder here.
    has_home = not str(folder).startswith("~")
    return folder if has_home and (_is_writable(folder) or os.access(folder, os.R_OK)) else None


@cache
def provide_cache_folders() -> None:
    """Call this before importing ArviZ or PyTensor, which fail if they cannot write at home."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), as_path("~")
    lacks_caches = not (home.is_absolute() and _is_writable(_usual_caches() / "arviz"))
    lacks_compiledir = "compiledir" not in flags and not (
        os.name == "nt" or (home.is_absolute() and _is_writable(home / ".pytensor"))
    )
    if not (lacks_caches or lacks_compiledir):
        return
    cache_folder()  # Settled first, so that it is not the scratch folder.
    scratch = tempfile.mkdtemp(prefix="epidraws-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    if lacks_caches:
        os.environ["XDG_CACHE_HOME"] = scratch
    if lacks_compiledir:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={scratch},{flags}".rstrip(",")


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """A scratch path that takes the place of `path` only if the block finishes."""
    target = as_path(path)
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
    folder = as_path(path)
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
    raise too_new(folder / MANIFEST, version)


def too_new(path: AnyPath, version: object) -> InputError:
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
