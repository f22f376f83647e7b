"""Paths: those that users give, those of the files that come with epidraws, and safe names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from epidraws.core.errors import InputError

AnyPath = str | os.PathLike[str]

_LONGEST_FILE_STEM = 60


def as_path(path: AnyPath) -> Path:
    """A user's path, with `~` as the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected a path, not {path!r:.60}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's method fails on "~$book.xlsx".


def bundled_file(name: str) -> Path:
    """The path of a file or folder that comes with epidraws, such as "models"."""
    package = Path(__file__).parents[1]
    # A wheel carries models/ and data/ inside the package; a checkout has them at its top.
    if (package / "bundled").is_dir():
        return package / "bundled" / name
    return package.parents[1] / name


def file_stem(label: str) -> str:
    """A label reduced to what is safe in a file name."""
    safe = re.sub(r"[^\w-]+", "_", label, flags=re.ASCII).strip("_-")
    return safe[:_LONGEST_FILE_STEM] or "unnamed"


def as_paths(one_or_more: Any) -> list[Path]:
    """The paths in a list, or a lone path as a list of one."""
    paths = one_or_more if isinstance(one_or_more, list | tuple) else [one_or_more]
    if not paths:
        raise InputError("Name at least one file.")
    return [as_path(path) for path in paths]


def distinct_stems(names: Sequence[str]) -> list[str]:
    """Two names may be alike once they are made safe, or on a disk that ignores case."""
    stems: dict[str, str] = {}
    for name in names:
        stem = file_stem(name)
        while stem.casefold() in stems:
            stem += "_"
        stems[stem.casefold()] = stem
    return list(stems.values())
