"""Compiled models on disk, so that a later process needs neither PyMC nor PyTensor to sample.

PyTensor's own cache is reached only after seconds of graph rewriting, whose result varies between
processes for a large graph. Here the key is the source code that declares the model. A model that
is loaded must also give the value that it gave, at a trial point, when it was compiled.
"""

import hashlib
import inspect
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.sources import is_our_file, source_hash

# Each model gets a module of its own, since numba names machine code after the module.
_WRAPPER = "def function(point, data, index):\n    return graph(point, data, index)\n"

Arguments = tuple[np.ndarray, np.ndarray, np.ndarray]


class _Record(NamedTuple):
    """What is kept beside a model's machine code."""

    layout: Any
    trial: Arguments
    value: np.ndarray


@cache
def _fingerprint() -> str:
    """Changes with any code of ours, any package and any setting that could change a model."""
    sources = [Path(__file__).with_name("density.py"), Path(__file__)]
    configurations = os.environ.get("PYTENSORRC") or f"~/.pytensorrc{os.pathsep}~/.pytensorrc.txt"
    sources += [Path(os.path.expanduser(name)) for name in configurations.split(os.pathsep)]  # noqa: PTH111
    contents = b"".join(
        file.read_bytes() for file in sources if os.access(file, os.R_OK) and file.is_file()
    )
    versions = [metadata.version(name) for name in ("pymc", "pytensor", "numpy", "scipy")]
    flags = os.environ.get("PYTENSOR_FLAGS", "").split(",")
    settings = [flag for flag in flags if flag and "compiledir" not in flag]
    return hashlib.sha256(contents + f"{versions} {settings}".encode()).hexdigest()


def describe_function(function: Callable[..., Any]) -> str:
    """All that a function which declares a model depends on, as text for the cache's key."""
    name = f"{function.__module__}.{function.__qualname__}"
    if is_our_file(file := function.__code__.co_filename):
        return name + source_hash(file)
    return name + hashlib.sha256("".join(_parts(function, set())).encode()).hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    """A user's function as it stands in memory: its code, and every value that it refers to."""
    if id(value) in seen:
        return
    if isinstance(value, FunctionType | ModuleType | type):
        seen.add(id(value))
        yield value.__name__
        if _is_library(value):
            return
    if isinstance(value, FunctionType):
        used = sorted(set(_global_names(value.__code__)) & value.__globals__.keys())
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = [value.__defaults__, value.__kwdefaults__]
        members = [value.__code__, *(value.__globals__[name] for name in used), *closed, *defaults]
    elif isinstance(value, CodeType):
        members = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, ModuleType | type):
        members = [member for name, member in vars(value).items() if not name.startswith("__")]
    elif isinstance(value, dict):
        members = list(value.items())
    elif isinstance(value, list | tuple):
        members = list(value)
    else:
        # An object whose text holds its address never matches again, and is merely not cached.
        yield repr(value.tolist() if isinstance(value, np.ndarray) else value)
        return
    for member in members:
        yield from _parts(member, seen)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _is_library(value: Any) -> bool:
    """Python itself, and the packages whose versions are in the fingerprint."""
    module = value if isinstance(value, ModuleType) else inspect.getmodule(value)
    package = getattr(module, "__name__", "").partition(".")[0]
    return package in sys.stdlib_module_names or package in (
        *("pymc", "pytensor", "numpy", "scipy", "numba", "pandas", "xarray", "epidraws"),
    )


def cached_model(
    key: str, build: Callable[[], tuple[Any, Any]], trial_for: Callable[[Any], Arguments]
) -> tuple[Any, Any]:
    """A numba function and its layout.

    Args:
        key: All that sets this model apart, beside the fingerprint.
        build: Makes the function and the layout. It is called only if need be.
        trial_for: Arguments for the function, given the layout. They hold none of the user's data.
    """
    from numba.core.errors import TypingError

    from epidraws.core.machine_code import read_entry, write_entry
    from epidraws.inference.native import ARGUMENTS

    key = hashlib.sha256((key + _fingerprint()).encode()).hexdigest()[:32]
    if (stored := read_entry(f"record {key}")) is not None:
        record, function = _Record(*pickle.loads(stored)), _wrapper(key, None)
        try:
            function.compile(ARGUMENTS)
            if np.allclose(function(*record.trial)[0], record.value, rtol=1e-9, equal_nan=True):
                return function, record.layout
        except (TypingError, ValueError):
            pass  # No machine code was stored, or it is that of a model with another shape.
    with warnings.catch_warnings():
        # That is about PyTensor's C backend, which is not used.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        graph, layout = build()
    function, trial = _wrapper(key, graph), trial_for(layout)
    function.compile(ARGUMENTS)
    write_entry(f"record {key}", pickle.dumps((layout, trial, function(*trial)[0])))
    return function, layout


def _wrapper(key: str, graph: Any) -> Any:
    """With no graph, it can only be loaded. With one, it is compiled, whatever is stored."""
    import numba

    from epidraws.core.machine_code import CheckedCache

    name = f"epidraws_model_{key}"
    module = sys.modules[name] = ModuleType(name)
    exec(_WRAPPER, vars(module))
    function = numba.njit(module.function)
    function._cache = CheckedCache(lambda: name)
    if graph is not None:
        vars(module)["graph"] = graph
        function._cache.load_overload = lambda *_: None
    return function
