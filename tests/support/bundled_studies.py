"""For the tests that run a bundled study, and hold its figures against an independent answer.

Where that answer uses the study's draws, the two agree to rounding. Elsewhere the tolerance is
four Monte Carlo errors.
"""

import re
import runpy
from contextlib import contextmanager

import numpy as np
import pytest

from epidraws.errors import EpidrawsWarning

from support.environment import ROOT
from support.helpers import mean_error


def data_script(name):
    """The functions and constants of a script in data/, by name."""
    return runpy.run_path(str(ROOT / "data" / name))


@contextmanager
def warns_exactly(*patterns, by_chance=()):
    """Each pattern must be warned of. epidraws may warn of nothing else, but those `by_chance`."""
    with pytest.warns(EpidrawsWarning) as caught:
        yield
    messages = {
        str(warning.message) for warning in caught if issubclass(warning.category, EpidrawsWarning)
    }
    matched = [{text for text in messages if re.search(pattern, text)} for pattern in patterns]
    assert all(matched), messages
    allowed = {text for text in messages if any(re.search(pattern, text) for pattern in by_chance)}
    assert messages - allowed == set().union(*matched)


def assert_same_mean(first, second):
    """Two independent sets of draws, both with Monte Carlo error."""
    error = np.hypot(mean_error(first), mean_error(second))
    gap = np.mean(np.asarray(first), axis=0) - np.mean(np.asarray(second), axis=0)
    np.testing.assert_array_less(np.abs(np.ravel(gap)), 4 * error)


def assert_same_mean_and_sd(first, second):
    first, second = np.asarray(first), np.asarray(second)
    assert_same_mean(first, second)
    assert_same_mean((first - first.mean(axis=0)) ** 2, (second - second.mean(axis=0)) ** 2)


def plain_inputs(results):
    """The draws of a study's inputs, as NumPy arrays."""
    return {name: array.values for name, array in results.inputs.items()}
