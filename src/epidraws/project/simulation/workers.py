"""Chunks of a simulation, run on threads or on Dask.

Every tally is an integer, so the order in which chunks are added cannot change the sum.
"""

import logging
import math
import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from epidraws.core.errors import InputError, require_whole

MAX_LIFETIMES = 10**11
MAX_TALLIES = 100_000_000
LEAST_UNITS = 40
_USUAL_CHUNK = 100_000
_TALLIES_A_CHUNK = 2_000_000

# A unit is one batch of one draw. A job gives, by name, where its tallies go and what they are.
Tallies = Mapping[str, tuple[Any, np.ndarray]]
Job = Callable[[range, range], Tallies]


def batch_edges(draws: int, count: int) -> np.ndarray:
    """Splits a draw's lifetimes into batches, whose spread gives the Monte Carlo error."""
    batches = min(count, max(2, math.ceil(LEAST_UNITS / draws)))
    return np.arange(batches + 1) * count // batches


def tally_array(*shape: int) -> np.ndarray:
    if math.prod(shape) > MAX_TALLIES:
        raise InputError(
            f"The results need {math.prod(shape):,} values; the limit is {MAX_TALLIES:,}. Use "
            "fewer draws, groups or years."
        )
    return np.zeros(shape, dtype=np.int64)


def whole_scale(largest: Any, count: int) -> np.ndarray:
    """The power of two that turns amounts into integers, so that `count` of them can be summed."""
    return 2.0 ** np.floor(np.log2(2.0**62 / (np.maximum(largest, 1) * count)))


class Workers:
    """Threads on this machine; or Dask: True for a local cluster, an address, or a client."""

    def __init__(
        self, lifetimes: int, workers: int | None, dask: Any, chunk: int | None, progress: bool
    ) -> None:
        if lifetimes > MAX_LIFETIMES:
            raise InputError(f"{lifetimes:,} lifetimes are over the limit of {MAX_LIFETIMES:,}.")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = (cores or 1) if workers is None else workers
        self._chunk = _USUAL_CHUNK if chunk is None else chunk
        require_whole("workers", self._count, 1, 1024)
        require_whole("chunk", self._chunk, 1, MAX_LIFETIMES)
        self._dask, self._progress, self._stack = dask, progress, ExitStack()
        self._lifetimes, self._done, self._reported_draws = lifetimes, 0.0, -1

    def __enter__(self) -> Self:
        if self._dask:
            self._pool = self._client()
            self._count = max(self._count, sum(self._pool.nthreads().values()))
        else:
            self._pool = ThreadPoolExecutor(self._count)
            self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        if self._reported_draws >= 0:
            print(file=sys.stderr)

    def _client(self) -> Any:
        try:
            import distributed
        except ImportError:
            raise InputError("Dask is not installed. Install the extra: epidraws[dask].") from None
        if isinstance(self._dask, distributed.Client):
            return self._dask
        address = self._dask
        if address is True:
            # Unlike LocalCluster's workers, these do not run the user's script again.
            local: Any = (
                distributed.LocalCluster if os.name == "nt" else distributed.SubprocessCluster
            )
            address = self._stack.enter_context(
                local(
                    host="127.0.0.1",
                    n_workers=self._count,
                    threads_per_worker=1,
                    dashboard_address=None,
                    silence_logs=logging.ERROR,
                )
            )
        try:
            return self._stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None

    def add(
        self, job: Job, totals: Mapping[str, np.ndarray], units: int, people: int, each: float = 1
    ) -> None:
        """Run every unit and person, who has `each` lifetimes in a unit, and add up the tallies."""
        shared: Any = job
        options = {"pure": False} if self._dask else {}
        if self._dask:
            # As a task's result, and not scattered, so that a lost worker's copy is made again.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                shared = self._pool.submit(_unwrap, _Wrapped(job), **options)
        largest = max(own.size // units for own in totals.values() if len(own) == units)
        waiting: deque[tuple[Any, float]] = deque()

        def collect() -> None:
            future, lifetimes = waiting.popleft()
            for name, (place, tally) in future.result().items():
                totals[name][place] += tally
            self._advance(lifetimes)

        for own, some in _chunks(units, people, max(1, int(self._chunk / each)), largest):
            future = self._pool.submit(_run, shared, own, some, **options)
            waiting.append((future, len(own) * len(some) * each))
            if len(waiting) > 2 * self._count:
                collect()
        while waiting:
            collect()

    def _advance(self, lifetimes: float) -> None:
        self._done += lifetimes
        steps = round(20 * self._done / self._lifetimes)
        if self._progress and steps > self._reported_draws:
            self._reported_draws = steps
            bar = f"[{'#' * steps:<20}] {5 * steps}% of {self._lifetimes:,} lifetimes"
            print(f"\r{bar}", end="", file=sys.stderr, flush=True)


class _Wrapped:
    """Keeps Dask from looking inside a job for tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _unwrap(wrapped: _Wrapped) -> Job:
    return wrapped.job


def _run(job: Job, units: range, people: range) -> Tallies:
    return job(units, people)


def _chunks(units: int, people: int, size: int, tallies: int) -> Iterator[tuple[range, range]]:
    width = max(1, min(size // people, _TALLIES_A_CHUNK // max(tallies, 1)))
    for unit in range(0, units, width):
        for person in range(0, people, size):
            yield range(unit, min(unit + width, units)), range(person, min(person + size, people))
