"""Independent pieces of work on a Dask cluster, with the results that one process would give.

Every piece carries its own seed and changes nothing outside itself. So Dask can run it anywhere,
and run it again if its worker is lost.
"""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from epidraws.core.blas import one_blas_thread
from epidraws.core.errors import EpidrawsWarning, InputError, warn

# A `distributed.Client`. Dask is optional, and slow to import.
Client: TypeAlias = Any
Piece = TypeVar("Piece")
Done = TypeVar("Done")


def usable_cores() -> int:
    """The cores on which this process may run."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def require_dask_choice(dask: object) -> None:
    """Refuse what can be no argument `dask`, even where the work is too small to share."""
    is_address = isinstance(dask, str) and ":" in dask
    is_client_or_cluster = hasattr(dask, "scheduler")
    if not (dask is None or isinstance(dask, bool) or is_address or is_client_or_cluster):
        raise InputError(
            'dask must be True, False, a Dask client or an address such as "tcp://HOST:8786", '
            f"not {dask!r}."
        )


@contextmanager
def connected(dask: object, workers: int | None = None) -> Iterator[Client | None]:
    """The client that an argument `dask` asks for. Whatever is started here is closed after.

    Args:
        dask: False for no client, True for a local cluster, a scheduler's address, or a client.
        workers: The processes of a local cluster; by default one a core.
    """
    require_dask_choice(dask)
    if not dask:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed. Install the extra: epidraws[dask].") from None
    if isinstance(dask, distributed.Client):
        yield dask
        return
    with ExitStack() as to_close:
        address = dask
        if dask is True:
            # Unlike LocalCluster's workers, SubprocessCluster's do not run the user's script again.
            start_cluster: Callable[..., Any] = (
                distributed.LocalCluster if os.name == "nt" else distributed.SubprocessCluster
            )
            cluster = start_cluster(
                host="127.0.0.1",
                n_workers=workers or usable_cores(),
                threads_per_worker=1,
                dashboard_address=None,
                silence_logs=logging.ERROR,
            )
            address = to_close.enter_context(cluster)
        connect: Callable[..., Any] = distributed.Client
        try:
            client = to_close.enter_context(connect(address, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
        yield client


def results_in_order(
    work: Callable[[Piece], Done], pieces: Iterable[Piece], client: Client | None
) -> Iterator[Done]:
    """`work(piece)` for each piece: on the cluster, or with no client here, one after another."""
    if client is None:
        yield from map(work, pieces)
        return
    # The work is sent once, as a task's result. Unlike scattered data, that outlives a lost worker.
    shared_work = _submit(client, _unwrap, _Opaque(work))
    workers = max(sum(client.nthreads().values()), usable_cores())
    submit = partial(_submit, client, _do, shared_work)
    for done, messages in as_submitted(submit, map(_Opaque, pieces), workers):
        for message in messages:
            warn(message)
        yield done


def as_submitted(
    submit: Callable[[Piece], "Future[Done]"], pieces: Iterable[Piece], workers: int
) -> Iterator[Done]:
    """The results in order. Only enough wait to keep the workers busy, since each holds memory."""
    under_way: deque[Future[Done]] = deque()
    for piece in pieces:
        under_way.append(submit(piece))
        if len(under_way) > 2 * workers:
            yield under_way.popleft().result()
    while under_way:
        yield under_way.popleft().result()


class _Opaque(Generic[Piece]):
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, value: Piece) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque[Piece]) -> Piece:
    return wrapped.value


def _submit(client: Client, function: Callable[..., object], *arguments: object) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Its advice is to scatter.
        return client.submit(function, *arguments, pure=False)


def _do(work: Callable[[Piece], Done], piece: _Opaque[Piece]) -> tuple[Done, list[str]]:
    """On a worker: the result, and any of our warnings, which the user would not see there."""
    with warnings.catch_warnings(record=True) as caught, one_blas_thread():
        warnings.simplefilter("always", EpidrawsWarning)
        done = work(piece.value)
    return done, [str(one.message) for one in caught if issubclass(one.category, EpidrawsWarning)]
