"""Machine code on disk: one folder for all of it, and a checksum on every entry.

numba's own cache needs a folder beside the source, and runs whatever it finds there. This one is
checked before it is loaded, so a damaged entry is built again. With no folder to write to, code is
compiled in each process.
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
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from epidraws.core.files import cache_folder
from epidraws.core.sources import source_hash

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def read_entry(key: str) -> bytes | None:
    """What was stored under this key, if it is all there."""
    try:
        stored = (folder / _file_name(key)).read_bytes() if (folder := cache_folder()) else b""
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(key, content) else None


def write_entry(key: str, content: bytes) -> None:
    """A full disk costs only the time to compile again, so it is no error."""
    if folder := cache_folder():
        with suppress(OSError):
            handle, scratch = tempfile.mkstemp(dir=folder, prefix=".")
            try:
                with os.fdopen(handle, "wb") as stream:
                    stream.write(_checksum(key, content) + content)
                Path(scratch).replace(folder / _file_name(key))
            finally:
                Path(scratch).unlink(missing_ok=True)


def _file_name(key: str) -> str:
    return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.compiled"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


class CheckedCache(caching.NullCache):
    """numba's interface to a cache. `describe` gives all that shapes the function's code."""

    def __init__(self, describe: Callable[[], str]) -> None:
        self._describe = describe

    @cached_property
    def _description(self) -> str:
        return f"{self._describe()} {numba.__version__} {sys.version}"

    def _key(self, signature: Any, generator: Any) -> str:
        return f"{self._description} {signature} {generator.magic_tuple()}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = read_entry(self._key(sig, target_context.codegen()))
        if content is None:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Code that calls a library by its address, as the negative binomial does, cannot be kept.
        if not cres.lifted and not cres.library.has_dynamic_globals:
            write_entry(self._key(sig, cres.codegen), serialize.dumps(cres._reduce()))


def _describe_kernel(function: Callable[..., Any]) -> str:
    """Its name, and a hash of the source that it may take code or constants from."""
    return f"{function.__module__}.{function.__qualname__} {source_hash(inspect.getfile(function))}"


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, whose machine code is kept."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = CheckedCache(lambda: _describe_kernel(function))
        return dispatcher

    return compile_lazily


def callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.cfunc`, whose machine code is kept."""
    from numba.core.ccallback import CFunc

    def compile_now(function: Callable[..., Any]) -> Any:
        compiled = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
        compiled._cache = CheckedCache(lambda: _describe_kernel(function))
        compiled.compile()
        return compiled

    return compile_now
