"""Compiled models on disk, so that a later process needs neither PyMC nor PyTensor to sample.

PyTensor's own cache is reached only after seconds of graph rewriting, whose result varies between
processes for a large graph. Here the key is the source code that declares the model. A model that
is loaded must also give the value that it gave, at a trial point, when it was compiled.
"""

import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from epidraws.core.paths import as_path
from epidraws.core.sources import is_our_file, source_hash
from epidraws.inference.graph import CompiledModel, Variables
from epidraws.inference.spec import ModelFunction
from epidraws.inference.user_functions import hash_in_memory

# PyTensor's function cannot be stored, so this calls it. Each model gets a module of its own for
# it, since numba names machine code after the module.
_WRAPPER_SOURCE = "def function(point, data, index):\n    return graph(point, data, index)\n"


class Arguments(NamedTuple):
    """What a compiled model is called with."""

    point: np.ndarray
    data: np.ndarray
    index_vector: np.ndarray


class _Certificate(NamedTuple):
    """What is kept beside a model's machine code: its variables, and its output on trial."""

    variables: Variables
    trial: Arguments
    output: np.ndarray


def describe_function(function: Callable[..., object]) -> str:
    """All that a function which declares a model depends on, as text for the cache's key."""
    name = f"{function.__module__}.{function.__qualname__}"
    file = function.__code__.co_filename
    return name + (source_hash(file) if is_our_file(file) else hash_in_memory(function))


def cached_model(
    key: str, build: Callable[[], CompiledModel], trial_for: Callable[[Variables], Arguments]
) -> CompiledModel:
    """A model from the cache; or, failing that, compiled and put there.

    Args:
        key: All that sets this model apart from others.
        build: Compiles it. It is called only if need be.
        trial_for: Makes arguments on which to try it. They hold none of the user's data.
    """
    from epidraws.core.machine_code import read_entry, write_entry

    key = hashlib.sha256((key + _fingerprint()).encode()).hexdigest()[:32]
    stored = read_entry(f"certificate {key}")
    if stored is not None and (loaded := _load(key, pickle.loads(stored))) is not None:
        return loaded
    with warnings.catch_warnings():
        # That is about PyTensor's C backend, which is not used.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        graph, variables = build()
    function, trial = _wrapper(key, graph), trial_for(variables)
    (output,) = function(*trial)
    write_entry(f"certificate {key}", pickle.dumps(_Certificate(variables, trial, output)))
    return CompiledModel(function, variables)


def _load(key: str, certificate: _Certificate) -> CompiledModel | None:
    """The stored model, if it is there and gives the output on its certificate."""
    from numba.core.errors import TypingError

    try:
        function = _wrapper(key, graph=None)
        (output,) = function(*certificate.trial)
        is_same = np.allclose(output, certificate.output, rtol=1e-9, equal_nan=True)
    except (TypingError, ValueError):
        return None  # No machine code was stored, or it is that of a model with another shape.
    return CompiledModel(function, certificate.variables) if is_same else None


def _wrapper(key: str, graph: ModelFunction | None) -> ModelFunction:
    """With no graph, it can only be loaded. With one, it is compiled, whatever is stored."""
    import numba

    from epidraws.core.machine_code import CheckedCache
    from epidraws.inference.kernel_data import ARGUMENT_TYPES

    name = f"epidraws_model_{key}"
    module = sys.modules[name] = ModuleType(name)
    exec(_WRAPPER_SOURCE, vars(module))
    dispatcher = numba.njit(module.function)
    dispatcher._cache = CheckedCache(lambda: name)
    if graph is not None:
        vars(module)["graph"] = graph
        dispatcher._cache.load_overload = lambda *_: None
    dispatcher.compile(ARGUMENT_TYPES)
    function: ModelFunction = dispatcher
    return function


@cache
def _fingerprint() -> str:
    """Changes with the code that compiles a model, and with any package or setting that it uses."""
    usual_files = f"~/.pytensorrc{os.pathsep}~/.pytensorrc.txt"
    files = map(as_path, (os.environ.get("PYTENSORRC") or usual_files).split(os.pathsep))
    configuration = b"".join(
        file.read_bytes() for file in files if os.access(file, os.R_OK) and file.is_file()
    )
    flags = os.environ.get("PYTENSOR_FLAGS", "").split(",")
    settings = [flag for flag in flags if flag and "compiledir" not in flag]
    versions = [metadata.version(name) for name in ("pymc", "pytensor", "numpy", "scipy")]
    compiler = source_hash(str(Path(__file__).with_name("density.py")))
    return hashlib.sha256(configuration + f"{compiler} {versions} {settings}".encode()).hexdigest()
