"""The bundled studies."""

import re
import tomllib
from pathlib import Path

from epidraws.core.errors import InputError, require_choice
from epidraws.core.files import as_path, bundled_file


def bundled() -> dict[str, Path]:
    return {file.stem: file for file in sorted(bundled_file("models").glob("*.toml"))}


def titles() -> dict[str, str]:
    return {
        name: tomllib.loads(file.read_text("utf-8"))["title"] for name, file in bundled().items()
    }


def find(study: str | Path) -> Path:
    """A study's file, from a bundled name or a path."""
    path = as_path(study)
    if str(study) in bundled():
        return bundled()[str(study)]
    if path.is_dir() and len(files := list(path.glob("*.toml"))) == 1:
        return files[0]
    if not path.is_file() and not path.suffix and len(path.parts) == 1:
        require_choice("study", study, bundled())
    return path


def copy(study: str, folder: Path) -> Path:
    """Copy a bundled study with its data. Nothing is overwritten."""
    require_choice("study", study, bundled())
    text, folder = bundled()[study].read_text("utf-8"), as_path(folder)
    tables = re.findall(r'"\.\./(data/[^"]+)"', text)
    files = {name: bundled_file(name).read_bytes() for name in [*tables, "data/SOURCES.md"]}
    files[f"{study}.toml"] = text.replace('"../data/', '"data/').encode()
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists already. Choose another folder.")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / f"{study}.toml"
