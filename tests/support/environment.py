"""Where the repository is, and what to do when something optional is missing."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def need(present, reason):
    """Skip where something optional is missing, except in CI, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("EPIDRAWS_NO_SKIPS") else pytest.skip)(reason)
