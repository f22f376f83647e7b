"""One thread for linear algebra.

BLAS's threads wait for one another by spinning. On small matrices that gains nothing, and when
another program holds a core, each call waits for a whole slice of the scheduler's time. Their
number can also change the last digits of a sum, and so every later draw of a chain.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within this, NumPy, SciPy and compiled models each use one thread for BLAS and LAPACK."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    """Finding them is slow, so it is done once. SciPy has its own, which compiled models call."""
    import_module("scipy.special")  # The lightest module that loads it.
    return ThreadpoolController()
