"""What a fit is asked for with `at`, beside its covariates: times, a distribution, and cycles."""

import math
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.durations import parse_duration
from epidraws.core.errors import InputError
from epidraws.estimate.profiles import as_list

TIME, DISTRIBUTION, CYCLE_LENGTH, HORIZON = KEYS = (
    "time",
    "distribution",
    "cycle_length",
    "horizon",
)
AVERAGE = "average"
MAX_TIMES = 2000
MAX_CYCLES = 100_000
DEFAULT_HORIZON = 50


def default_times(longest_follow_up: float) -> list[float]:
    """Four round numbers, of which the first two are within the follow-up."""
    power = 10.0 ** math.floor(math.log10(longest_follow_up))
    round_numbers = [round(power * multiple, 12) for multiple in (0.5, 1, 2, 5, 10, 20)]
    last_within = int(np.searchsorted(round_numbers, longest_follow_up, side="right")) - 1
    return round_numbers[last_within - 1 : last_within + 3]


def read_times(stated: Any) -> np.ndarray:
    """As whole numbers if they all are, so that they print so."""
    times = as_list(stated)
    are_times = all(isinstance(time, Real) and 0 <= float(time) < math.inf for time in times)
    if not are_times or len(times) > MAX_TIMES:
        raise InputError(f"time takes up to {MAX_TIMES:,} numbers from 0, not {stated!r}.")
    values = np.array(times, dtype=float)
    return values.astype(int) if ((values % 1 == 0) & (values < 1e15)).all() else values


def cycle_edges(cycle_length: Any, horizon: Any) -> tuple[np.ndarray, list[str]]:
    """The cycles' edges in years, up to the horizon or just past it; and each cycle as a band."""
    length, years = (
        parse_duration(stated, name) if isinstance(stated, str) else stated
        for name, stated in ((CYCLE_LENGTH, cycle_length), (HORIZON, horizon))
    )
    if not all(
        isinstance(number, Real) and 0 < float(number) < math.inf for number in (length, years)
    ):
        raise InputError(
            "cycle_length and the horizon are positive years, or words such as '1 month'."
        )
    count = math.ceil(years / length - 1e-9)
    if count > MAX_CYCLES or length < 1e-4:
        raise InputError(
            f"That is {count:,} cycles; the limit is {MAX_CYCLES:,}, of an hour or more."
        )
    edges = np.arange(count + 1) * length
    shown = edges.round(10).tolist()  # So that twelve months are the label 1.
    return edges, [str(Band(low, high)) for low, high in pairwise(shown)]
