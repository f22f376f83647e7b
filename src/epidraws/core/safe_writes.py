"""Writing a file, or a folder of files, whole or not at all.

Several "writers", such as a study's results and an export, may share a folder. A manifest in the
folder lists the files of each, so that a new run replaces those of its last run and no others.
"""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from epidraws.core.errors import InputError
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.versions import FORMAT_VERSION, newer_format_error

_MANIFEST = ".epidraws.json"
_STAGING_PREFIX = "unfinished-"


@contextmanager
def replacing_file(path: AnyPath) -> Iterator[Path]:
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
    staging = folder / f"{_STAGING_PREFIX}{uuid.uuid4().hex[:8]}"
    staging.mkdir(parents=True)
    try:
        yield staging
        _move_into_place(staging, folder, writer)
    except BaseException:
        _discard_all_but_fits(staging, folder)
        raise
    shutil.rmtree(staging)


def files_by_writer(folder: Path) -> dict[str, list[str]]:
    """The files that the folder's manifest lists. One that is missing or damaged lists none."""
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        version = manifest["format"]
        listed = manifest["files"]
        if version <= FORMAT_VERSION:
            # Only the last part of a path is taken, so that nothing outside the folder is touched.
            return {writer: [Path(file).name for file in files] for writer, files in listed.items()}
    except (OSError, ValueError, AttributeError, TypeError, KeyError):
        return {}
    raise newer_format_error(folder / _MANIFEST, version)


def _discard_all_but_fits(staging: Path, folder: Path) -> None:
    """Clear up after a failure. Saved fits took long to make, so they stay."""
    for file in staging.iterdir():
        if file.is_file() and file.suffix != ".nc":
            file.unlink()
    for perhaps_empty in (staging, folder):
        if not any(perhaps_empty.iterdir()):
            perhaps_empty.rmdir()


def _move_into_place(staging: Path, folder: Path, writer: str) -> None:
    """Put the staged files and a new manifest in the folder, in place of the writer's old ones."""
    files_of_others = files_by_writer(folder)
    last_run_names = files_of_others.pop(writer, [])
    new_names = sorted(file.name for file in staging.iterdir())
    _require_no_clash(new_names, files_of_others, folder)
    manifest = {"format": FORMAT_VERSION, "files": {**files_of_others, writer: new_names}}
    (staging / _MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
    staged_names = [*new_names, _MANIFEST]

    # The old files are set aside, and not deleted, until all the new ones are in place.
    set_aside = staging / "previous"
    set_aside.mkdir()
    replaced_names = [
        name for name in dict.fromkeys(last_run_names + staged_names) if (folder / name).is_file()
    ]
    moves = [(folder / name, set_aside / name) for name in replaced_names]
    moves += [(staging / name, folder / name) for name in staged_names]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        set_aside.rmdir()
        raise


def _require_no_clash(
    new_names: Sequence[str], files_of_others: Mapping[str, list[str]], folder: Path
) -> None:
    """Refuse to write over a file of another writer."""
    for other_writer, names in files_of_others.items():
        for name in names:
            if name in new_names and (folder / name).exists():
                raise InputError(
                    f"{folder / name} belongs to earlier output ({other_writer}). "
                    "Choose another folder."
                )
