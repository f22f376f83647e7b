"""Chunks of a simulation, run on threads or on Dask.

The lifetimes of each draw of the parameters are split into batches, and one batch of one draw is a
"unit". Units are numbered by draw and then by batch. A chunk is a range of units and a range of
people. Every tally is an integer, so the order in which chunks are added cannot change the sum.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import tee
from typing import Self

import numpy as np

from epidraws.core.cluster import as_submitted, connected, results_in_order, usable_cores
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
        self._worker_count = usable_cores() if workers is None else workers
        self._lifetimes_a_chunk = _DEFAULT_LIFETIMES_A_CHUNK if chunk is None else chunk
        require_whole_number("workers", self._worker_count, 1, MAX_WORKERS)
        require_whole_number("chunk", self._lifetimes_a_chunk, 1, MAX_LIFETIMES)
        self._dask = dask
        self._bar = _ProgressBar(lifetimes, is_shown=progress)
        self._to_close = ExitStack()

    def __enter__(self) -> Self:
        self._cluster = self._to_close.enter_context(connected(self._dask, self._worker_count))
        self._threads = ThreadPoolExecutor(self._worker_count)
        self._to_close.callback(self._threads.shutdown, cancel_futures=True)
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
        people_a_chunk = max(1, int(self._lifetimes_a_chunk / lifetimes_a_person))
        tallies_a_unit = max(
            total.size // units for total in totals.values() if len(total) == units
        )
        chunks, same_chunks = tee(_chunks(units, people, people_a_chunk, tallies_a_unit))
        work = partial(_run_chunk, job)
        if self._cluster:
            results = results_in_order(work, chunks, self._cluster)
        else:
            results = as_submitted(partial(self._threads.submit, work), chunks, self._worker_count)
        for (unit_range, person_range), tallies in zip(same_chunks, results, strict=True):
            for name, (rows, tally) in tallies.items():
                totals[name][rows] += tally
            self._bar.advance(len(unit_range) * len(person_range) * lifetimes_a_person)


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


def _run_chunk(job: Job, chunk: tuple[range, range]) -> Tallies:
    return job(*chunk)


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
