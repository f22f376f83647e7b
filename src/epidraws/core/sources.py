"""A hash of the source code behind a model or a kernel, by which its machine code is kept."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# `from epidraws.a.b import c, d`, at any indentation, with the names on one line or in brackets.
_IMPORT = re.compile(r"^ *from epidraws\.([\w.]+) import (\([^)]*\)|.*)", flags=re.MULTILINE)
# These prepare the numbers that compiled code is given, and none of their own code goes into it.
_NEVER_COMPILED = ("core.", "data.")


def is_our_file(file: str) -> bool:
    """Whether a source file is part of epidraws, and not a user's."""
    return Path(file).is_relative_to(_PACKAGE)


@cache
def source_hash(file: str) -> str:
    """Changes with this file, and with each of ours that it imports, at any remove."""
    sources: dict[Path, bytes] = {}
    waiting = [Path(file)]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            waiting += _imported_files(sources[path].decode())
    return hashlib.sha256(b"".join(sources[path] for path in sorted(sources))).hexdigest()


def _imported_files(source: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        if f"{module}.".startswith(_NEVER_COMPILED):
            continue
        path = _PACKAGE.joinpath(*module.split("."))
        # The names are either in a module, or are themselves modules of a package.
        candidates = [path.with_suffix(".py"), path / "__init__.py"]
        candidates += [path / f"{name}.py" for name in re.findall(r"\w+", names)]
        yield from filter(Path.is_file, candidates)
