"""Machine code on disk: one folder for all of it, and a checksum on every entry.

numba's cache needs a folder beside the source, and runs whatever it finds there. This one is
checked before it is loaded, so a damaged entry is built again. With no folder to write to, code is
compiled in each process. So it is too if numba's private ways of storing code have changed.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from epidraws.core.cache_folders import cache_folder
from epidraws.core.sources import source_hash

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
# One of numba's internal objects, such as a signature or a compiled function, which have no types.
NumbaObject: TypeAlias = Any

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# What a private name of numba's raises once it has moved, or takes other arguments.
_CHANGED_INTERFACE = (ImportError, AttributeError, TypeError)


class KernelDecorator(Protocol):
    """Gives a compiled function that takes and returns what the Python function does."""

    def __call__(
        self, function: Callable[Arguments, Returned], /
    ) -> Callable[Arguments, Returned]: ...


class CompiledCallback(Protocol):
    """A compiled function that code in another language can call."""

    @property
    def address(self) -> int:
        """Where its machine code starts."""


def kernel(**options: object) -> KernelDecorator:
    """`numba.njit` with these options, whose machine code is kept. It compiles on first use."""

    def compile_lazily(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = CheckedCache(lambda: _describe_kernel(function))
        compiled: Callable[Arguments, Returned] = dispatcher
        return compiled

    return compile_lazily


def inner_kernel(**options: object) -> KernelDecorator:
    """The same for a function that only kernels call, whose machine code is kept with theirs.

    It has no entry from Python, which for many arrays takes longer to compile than its body does.
    It does not check for division by zero.
    """
    decorator: KernelDecorator = register_jitable(error_model="numpy", **options)
    return decorator


def c_callback(signature: NumbaObject) -> Callable[[Callable[..., object]], CompiledCallback]:
    """`numba.cfunc` with this signature, whose machine code is kept. It compiles at once."""
    from numba.core.ccallback import CFunc

    def compile_now(function: Callable[..., object]) -> CompiledCallback:
        c_function = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
        c_function._cache = CheckedCache(lambda: _describe_kernel(function))
        c_function.compile()
        compiled: CompiledCallback = c_function
        return compiled

    return compile_now


def _describe_kernel(function: Callable[..., object]) -> str:
    """Its name, and a hash of the source that it may take code or constants from."""
    return f"{function.__module__}.{function.__qualname__} {source_hash(inspect.getfile(function))}"


class CheckedCache:
    """numba's interface to a cache, whose methods and their arguments numba names.

    Args:
        describe: Gives a text that changes with all that shapes the function's code. It is not
            called until the function is needed.
    """

    cache_path = None

    def __init__(self, describe: Callable[[], str]) -> None:
        self._describe = describe

    def flush(self) -> None:
        """numba asks this before it compiles again. A key never names stale code."""

    @cached_property
    def _description(self) -> str:
        return f"{self._describe()} {numba.__version__} {sys.version}"

    def _key(self, signature: NumbaObject, code_generator: NumbaObject) -> str:
        """Machine code is for one function, one set of argument types and one kind of processor."""
        return f"{self._description} {signature} {code_generator.magic_tuple()}"

    def load_overload(self, sig: NumbaObject, target_context: NumbaObject) -> NumbaObject | None:
        """The function as it was compiled for this signature, or None if that is not kept."""
        with suppress(*_CHANGED_INTERFACE):
            from numba.core.compiler import CompileResult

            target_context.refresh()
            if content := read_entry(self._key(sig, target_context.codegen())):
                return CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: NumbaObject, cres: NumbaObject) -> None:
        """Keep `cres`, the result of compiling the function for this signature."""
        with suppress(*_CHANGED_INTERFACE):
            from numba.core import serialize

            # Code that calls a library by its address cannot be kept, since the address changes.
            if not cres.lifted and not cres.library.has_dynamic_globals:
                write_entry(self._key(sig, cres.codegen), serialize.dumps(cres._reduce()))


# A whole number in a kernel. numba compiles a function again for each plain constant that it is
# called with, so a kernel passes its constants as NumPy's integers.
Integer = int | np.integer


def read_entry(key: str) -> bytes | None:
    """What was stored under this key, if it is all there."""
    try:
        folder = cache_folder()
        if folder is None:
            return None
        stored = (folder / _file_name(key)).read_bytes()
    except OSError:
        return None
    checksum = stored[:_CHECKSUM_BYTES]
    content = stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(key, content) else None


def write_entry(key: str, content: bytes) -> None:
    """Store content under a key. A full disk costs only the time to compile again: no error."""
    folder = cache_folder()
    if folder is None:
        return
    with suppress(OSError):
        # The file is written under another name first, so no other process reads half of it.
        descriptor, scratch = tempfile.mkstemp(dir=folder, prefix=".")
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(_checksum(key, content) + content)
            Path(scratch).replace(folder / _file_name(key))
        finally:
            Path(scratch).unlink(missing_ok=True)


def _file_name(key: str) -> str:
    return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.compiled"


def _checksum(key: str, content: bytes) -> bytes:
    """It covers the key too, so a whole file under the wrong name does not pass."""
    return hashlib.sha256(key.encode() + content).digest()
