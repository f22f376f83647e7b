"""The bundled studies: listing them, finding one and copying one."""

import re
import tomllib
from pathlib import Path

from epidraws.core.errors import InputError, require_choice
from epidraws.core.paths import as_path, bundled_file


def bundled() -> dict[str, Path]:
    """The file of each bundled study, by its name."""
    return {file.stem: file for file in sorted(bundled_file("models").glob("*.toml"))}


def titles() -> dict[str, str]:
    """The title of each bundled study, by its name."""
    return {
        name: tomllib.loads(file.read_text("utf-8"))["title"] for name, file in bundled().items()
    }


def find(study: str | Path) -> Path:
    """A study's file, from a bundled name, its path, or a folder that holds no other study."""
    path = as_path(study)
    if str(study) in bundled():
        return bundled()[str(study)]
    if path.is_dir():
        files = list(path.glob("*.toml"))
        if len(files) == 1:
            return files[0]
    is_bare_name = not path.suffix and len(path.parts) == 1
    if is_bare_name and not path.is_file():
        require_choice("study", study, bundled())
    return path


def copy(study: str, folder: Path) -> Path:
    """Copy a bundled study with its data, and give the copy's path. Nothing is overwritten."""
    require_choice("study", study, bundled())
    text = bundled()[study].read_text("utf-8")
    folder = as_path(folder)
    # A bundled study's data are in "../data". Its copy has them in "data", beside it.
    data_files = [*re.findall(r'"\.\./(data/[^"]+)"', text), "data/SOURCES.md"]
    contents = {name: bundled_file(name).read_bytes() for name in data_files}
    contents[f"{study}.toml"] = text.replace('"../data/', '"data/').encode()
    for name in contents:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already. Choose another folder.")
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder / f"{study}.toml"
