"""Compiled models on disk, so that a later process needs neither PyMC nor PyTensor to sample.

PyTensor's own cache is reached only after seconds of graph rewriting, whose result varies between
processes for a large graph. Here the key is the source code that declares the models.
"""

import hashlib
import importlib.util
import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from epidraws.files import replacing

_MODULE = '''"""A compiled epidraws model. This folder can be deleted at any time."""
import numba

LAYOUT = {layout!r}


@numba.njit(cache=True)
def function(point, data, index):
    return graph(point, data, index)
'''


@cache
def _fingerprint() -> str:
    """Changes with any code that could change a model."""
    package = Path(__file__).parents[1]
    sources = [
        package / "inference/density.py",
        Path(__file__),
        *sorted((package / "estimate").rglob("*.py")),
    ]
    versions = [metadata.version(name) for name in ("pymc", "pytensor", "numba", "numpy", "scipy")]
    settings = f"{versions} {sys.version} {os.environ.get('PYTENSOR_FLAGS')}"
    return hashlib.sha256(
        b"".join(own.read_bytes() for own in sources) + settings.encode()
    ).hexdigest()


@cache
def _folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache")
    try:
        folder = Path(os.environ.get("EPIDRAWS_CACHE") or usual / "epidraws").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    return Path(tempfile.mkdtemp(prefix="epidraws-"))


def _import(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def cached_model(key: str, build: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any]:
    """A numba function and its layout. `build` makes them, and is called only if need be."""
    from numba.core.errors import NumbaWarning, TypingError

    from epidraws.inference.native import ARGUMENTS

    path = (
        _folder()
        / f"epidraws_model_{hashlib.sha256((key + _fingerprint()).encode()).hexdigest()[:32]}.py"
    )
    if path.exists():
        module = _import(path)
        try:
            module.function.compile(ARGUMENTS)
            return module.function, module.LAYOUT
        except TypingError:
            pass  # No machine code was stored, so numba went looking for `graph`.
    with warnings.catch_warnings():
        # That is about PyTensor's C backend, which is not used.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        graph, layout = build()
    if not path.exists():
        with replacing(path) as scratch:
            scratch.write_text(_MODULE.format(layout=layout), encoding="utf-8")
    module = _import(path)
    module.graph = graph
    with warnings.catch_warnings():
        # The negative binomial calls SciPy by address, so numba cannot store it, and says so.
        warnings.simplefilter("ignore", NumbaWarning)
        module.function.compile(ARGUMENTS)
    return module.function, layout
