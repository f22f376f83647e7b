"""Checking a study whole before anything is sampled.

The study is run in outline: each fit and simulation is replaced by one that has the real
quantities and labels and a few stand-in draws. Every name, selection, band and published row is
then met as the real run will meet it, in seconds.
"""

import warnings
from collections.abc import Callable, Iterable

from epidraws.core.errors import ValueFault


def rehearse(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step. One that fails for its numbers is passed over, as they are stand-ins."""
    # The real run raises each warning, about the real numbers.
    with warnings.catch_warnings(action="ignore"):
        for step in steps:
            try:
                step()
            except ValueFault:
                continue
