"""Calling a reader in a process of its own.

A compiled library can crash on a damaged file, or ask for all the memory there is. In the user's
own process, that would end their notebook.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from epidraws.core.errors import InputError
from epidraws.data import limits
from epidraws.data.files.contents import Contents, explaining_damage

_SCRIPT = f"from {__name__} import _answer; _answer()"
# The reader is given this long, and the time that a slow one would take over the whole file.
_PATIENCE_SECONDS = 60
_SLOWEST_BYTES_A_SECOND = 100_000
# Enough for a table at the limit of cells, each of which is a Python object.
_MOST_MEMORY_BYTES = 12_000_000_000
# The other process holds the file to this one's limits.
_LIMIT_NAMES = ("MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS")


def read_apart(read: Callable[[], Contents], path: Path, name: str, file_format: str) -> Contents:
    """What `read` gives. It is a `functools.partial` of a reader, since it has to be pickled."""
    current_limits = {limit: getattr(limits, limit) for limit in _LIMIT_NAMES}
    try:
        finished = subprocess.run(
            # With -P, no file in the user's folder is taken for a module.
            [sys.executable, "-P", "-c", _SCRIPT],
            input=pickle.dumps((read, name, str(file_format), current_limits)),
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            timeout=_PATIENCE_SECONDS + path.stat().st_size / _SLOWEST_BYTES_A_SECOND,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{name} is damaged: reading it as {file_format} does not end.") from None
    except OSError:  # No process can be started here.
        with explaining_damage(name, file_format):
            return read()
    if finished.returncode:
        raise InputError(f"{name} is damaged, or too large to read as {file_format}.")
    answer: Contents | InputError = pickle.loads(finished.stdout)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _answer() -> None:
    """In the other process: make the call, and send back its result or its error."""
    read, name, file_format, current_limits = pickle.load(sys.stdin.buffer)
    vars(limits).update(current_limits)
    with suppress(ImportError, ValueError, OSError):  # Not every system can limit memory.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    # Whatever a library prints must not get into the answer.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        with explaining_damage(name, file_format):
            answer = read()
    except InputError as error:
        answer = error
    with answers:
        pickle.dump(answer, answers)
