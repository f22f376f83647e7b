"""The folders of caches, ours and our libraries', also where the home folder is read-only."""

import atexit
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from epidraws.core.paths import as_path


@cache
def cache_folder() -> Path | None:
    """Where machine code is kept. One that cannot be written to still serves what it holds."""
    folder = as_path(os.environ.get("EPIDRAWS_CACHE") or _user_cache_folder() / "epidraws")
    # With no home, `~` stays in the path, and must not become a folder here.
    if str(folder).startswith("~"):
        return None
    return folder if _can_write_in(folder) or os.access(folder, os.R_OK) else None


@cache
def provide_cache_folders() -> None:
    """Give ArviZ and PyTensor a scratch folder, if they cannot write at home.

    Call this before importing either, since the import would fail.
    """
    pytensor_flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = as_path("~")
    has_home = home.is_absolute()
    arviz_has_folder = has_home and _can_write_in(_user_cache_folder() / "arviz")
    pytensor_has_folder = (
        "compiledir" in pytensor_flags
        or os.name == "nt"
        or (has_home and _can_write_in(home / ".pytensor"))
    )
    if arviz_has_folder and pytensor_has_folder:
        return
    cache_folder()  # Settled first, so that it is not the scratch folder.
    scratch = tempfile.mkdtemp(prefix="epidraws-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    if not arviz_has_folder:
        os.environ["XDG_CACHE_HOME"] = scratch
    if not pytensor_has_folder:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={scratch},{pytensor_flags}".rstrip(",")


def _user_cache_folder() -> Path:
    """Where this system keeps the caches of the user's programs."""
    return as_path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache")


def _can_write_in(folder: Path) -> bool:
    """Whether a file can be made in the folder, which is made if it is not there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
