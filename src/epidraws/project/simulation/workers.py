"""Chunks of a simulation, run on threads or on Dask.

The lifetimes of each draw of the parameters are split into batches, and one batch of one draw is a
"unit". Units are numbered by draw and then by batch. A chunk is a range of units and a range of
people. Every tally is an integer, so the order in which chunks are added cannot change the sum.
"""

import logging
import math
import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import numpy as np

from epidraws.core.errors import InputError, require_whole_number

MAX_LIFETIMES = 10**11
MAX_TALLIES = 100_000_000
MAX_WORKERS = 1024
# The Monte Carlo error is estimated from the spread of at least this many batches, over all draws.
FEWEST_UNITS = 40
_DEFAULT_LIFETIMES_A_CHUNK = 100_000
_MOST_TALLIES_A_CHUNK = 2_000_000
# Half the range of a 64-bit integer, which leaves room for rounding.
_LARGEST_SUM = 2.0**62
_BAR_WIDTH = 20

# By name, the rows of a total that a chunk adds to, and what it adds.
Tallies = Mapping[str, tuple[slice, np.ndarray]]
# A job simulates a range of units for a range of people. Dask pickles it, to send it to workers.
Job = Callable[[range, range], Tallies]


def batch_edges(draws: int, count: int) -> np.ndarray:
    """Where each batch of a draw's `count` lifetimes starts, and where the last one ends."""
    batches = min(count, max(2, math.ceil(FEWEST_UNITS / draws)))
    return np.arange(batches + 1) * count // batches


def tally_array(*shape: int) -> np.ndarray:
    """Integer zeros of this shape. A shape that would take too much memory is refused."""
    if math.prod(shape) > MAX_TALLIES:
        raise InputError(
            f"The results need {math.prod(shape):,} values; the limit is {MAX_TALLIES:,}. Use "
            "fewer draws, groups or years."
        )
    return np.zeros(shape, dtype=np.int64)


def fixed_point_scale(largest_amounts: np.ndarray, count: int) -> np.ndarray:
    """The powers of two by which amounts are multiplied before they are rounded to integers.

    Each is as large as it can be while a sum of `count` of the largest amounts does not overflow.
    """
    largest_sums = np.maximum(largest_amounts, 1) * count
    scales: np.ndarray = 2.0 ** np.floor(np.log2(_LARGEST_SUM / largest_sums))
    return scales


class Workers:
    """Threads on this machine, or a Dask cluster. They run inside a `with` block.

    Args:
        lifetimes: How many will be simulated in all.
        workers: The number of threads, or of a local cluster's processes; by default one a core.
        dask: False for threads, True for a local cluster, or a scheduler's address, or a client.
        chunk: The lifetimes in one piece of work.
        progress: Whether to show a progress bar.
    """

    def __init__(
        self, lifetimes: int, workers: int | None, dask: object, chunk: int | None, progress: bool
    ) -> None:
        if lifetimes > MAX_LIFETIMES:
            raise InputError(f"{lifetimes:,} lifetimes are over the limit of {MAX_LIFETIMES:,}.")
        self._worker_count = _usable_cores() if workers is None else workers
        self._lifetimes_a_chunk = _DEFAULT_LIFETIMES_A_CHUNK if chunk is None else chunk
        require_whole_number("workers", self._worker_count, 1, MAX_WORKERS)
        require_whole_number("chunk", self._lifetimes_a_chunk, 1, MAX_LIFETIMES)
        self._dask = dask
        self._bar = _ProgressBar(lifetimes, is_shown=progress)
        self._to_close = ExitStack()

    def __enter__(self) -> Self:
        self._submit: Callable[..., Future[Any]]
        if self._dask:
            client = _dask_client(self._dask, self._worker_count, self._to_close)
            self._worker_count = max(self._worker_count, sum(client.nthreads().values()))
            self._submit = partial(client.submit, pure=False)
        else:
            threads = ThreadPoolExecutor(self._worker_count)
            self._to_close.callback(threads.shutdown, cancel_futures=True)
            self._submit = threads.submit
        return self

    def __exit__(self, *_: object) -> None:
        self._to_close.close()
        self._bar.finish()

    def add(
        self,
        job: Job,
        totals: Mapping[str, np.ndarray],
        units: int,
        people: int,
        lifetimes_a_person: float = 1,
    ) -> None:
        """Run the job for every unit and person, and add its tallies to `totals` in place.

        Args:
            job: What simulates one chunk.
            totals: Arrays by the names of the job's tallies. At least one starts with the units.
            units: The number of draws times the number of batches.
            people: How many people a unit has.
            lifetimes_a_person: In one unit, on average. It sizes the chunks and moves the bar.
        """
        shared_job = self._send_to_cluster(job) if self._dask else job
        people_a_chunk = max(1, int(self._lifetimes_a_chunk / lifetimes_a_person))
        tallies_a_unit = max(
            total.size // units for total in totals.values() if len(total) == units
        )
        under_way: deque[tuple[Future[Tallies], float]] = deque()

        def collect_oldest() -> None:
            future, lifetimes = under_way.popleft()
            for name, (rows, tally) in future.result().items():
                totals[name][rows] += tally
            self._bar.advance(lifetimes)

        for unit_range, person_range in _chunks(units, people, people_a_chunk, tallies_a_unit):
            future = self._submit(_run_chunk, shared_job, unit_range, person_range)
            under_way.append((future, len(unit_range) * len(person_range) * lifetimes_a_person))
            # Enough chunks wait to keep each worker busy, and no more, since they hold memory.
            if len(under_way) > 2 * self._worker_count:
                collect_oldest()
        while under_way:
            collect_oldest()

    def _send_to_cluster(self, job: Job) -> Future[Job]:
        """Send it once, as a task's result. Unlike scattered data, that outlives a lost worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(_unwrap, _WrappedJob(job))


class _ProgressBar:
    """The share of the lifetimes that are done, on one line of the standard error."""

    def __init__(self, lifetimes: int, is_shown: bool) -> None:
        self._lifetimes = lifetimes
        self._is_shown = is_shown
        self._done = 0.0
        self._marks_drawn: int | None = None

    def advance(self, lifetimes: float) -> None:
        self._done += lifetimes
        marks = round(_BAR_WIDTH * self._done / self._lifetimes)
        if self._is_shown and (self._marks_drawn is None or marks > self._marks_drawn):
            self._marks_drawn = marks
            percent = 100 * marks // _BAR_WIDTH
            bar = f"[{'#' * marks:<{_BAR_WIDTH}}] {percent}% of {self._lifetimes:,} lifetimes"
            print(f"\r{bar}", end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        if self._marks_drawn is not None:
            print(file=sys.stderr)


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def _dask_client(dask: object, worker_count: int, to_close: ExitStack) -> Any:
    """The client that the argument `dask` asks for. Whatever is started here joins `to_close`."""
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed. Install the extra: epidraws[dask].") from None
    if isinstance(dask, distributed.Client):
        return dask
    address = dask
    if dask is True:
        # Unlike LocalCluster's workers, SubprocessCluster's do not run the user's script again.
        start_cluster: Callable[..., Any] = (
            distributed.LocalCluster if os.name == "nt" else distributed.SubprocessCluster
        )
        cluster = start_cluster(
            host="127.0.0.1",
            n_workers=worker_count,
            threads_per_worker=1,
            dashboard_address=None,
            silence_logs=logging.ERROR,
        )
        address = to_close.enter_context(cluster)
    connect: Callable[..., Any] = distributed.Client
    try:
        return to_close.enter_context(connect(address, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None


class _WrappedJob:
    """Keeps Dask from looking inside a job for tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _unwrap(wrapped: _WrappedJob) -> Job:
    return wrapped.job


def _run_chunk(job: Job, units: range, people: range) -> Tallies:
    return job(units, people)


def _chunks(
    units: int, people: int, people_a_chunk: int, tallies_a_unit: int
) -> Iterator[tuple[range, range]]:
    """Ranges of units and of people that cover the work: several small units, or part of one."""
    most_by_work = people_a_chunk // people
    most_by_memory = _MOST_TALLIES_A_CHUNK // max(tallies_a_unit, 1)
    units_a_chunk = max(1, min(most_by_work, most_by_memory))
    for first_unit in range(0, units, units_a_chunk):
        unit_range = range(first_unit, min(first_unit + units_a_chunk, units))
        for first_person in range(0, people, people_a_chunk):
            yield unit_range, range(first_person, min(first_person + people_a_chunk, people))
