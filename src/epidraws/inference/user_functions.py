"""A hash of a function that is not ours, and so may have no file whose source can be hashed.

It may have been typed into a notebook, and may use values that were set in other cells.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np

# Their code is not followed. Those that shape a model have their versions in the cache's key.
_LIBRARIES = ("pymc", "pytensor", "numpy", "scipy", "numba", "pandas", "xarray", "epidraws")


def hash_in_memory(function: Callable[..., object]) -> str:
    """Changes with the function's code, and with every value that it refers to at any remove."""
    return hashlib.sha256("".join(_texts(function, seen=set())).encode()).hexdigest()


def _texts(value: object, seen: set[int]) -> Iterator[str]:
    """Text for a value and for all that it holds. `seen` ends a circle of references."""
    if id(value) in seen:
        return
    if isinstance(value, FunctionType | ModuleType | type):
        seen.add(id(value))
        yield value.__name__
        if _is_library(value):
            return
    members = _members(value)
    if members is None:
        # An object whose text holds its address never matches again, and is merely not cached.
        yield repr(value.tolist() if isinstance(value, np.ndarray) else value)
        return
    for member in members:
        yield from _texts(member, seen)


def _members(value: object) -> list[object] | None:
    """What a value is made of or refers to; or None if its own text says all."""
    if isinstance(value, FunctionType):
        global_names = sorted(set(_names_used(value.__code__)) & value.__globals__.keys())
        return [
            value.__code__,
            *(value.__globals__[name] for name in global_names),
            *(cell.cell_contents for cell in value.__closure__ or ()),
            value.__defaults__,
            value.__kwdefaults__,
        ]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, ModuleType | type):
        return [member for name, member in vars(value).items() if not name.startswith("__")]
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    return None


def _names_used(code: CodeType) -> Iterator[str]:
    """By this code, and by the functions and comprehensions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _is_library(value: FunctionType | ModuleType | type) -> bool:
    module = value if isinstance(value, ModuleType) else inspect.getmodule(value)
    package = getattr(module, "__name__", "").partition(".")[0]
    return package in sys.stdlib_module_names or package in _LIBRARIES
