"""What the references of several studies share."""

from collections.abc import Mapping

import numpy as np

from support.environment import ROOT

DATA = ROOT / "data"

Draws = Mapping[str, np.ndarray]


def discounted_trapezoid(opening: np.ndarray, closing: np.ndarray, year: int, rate: float):
    """A year's amount: the mean of those at its two ends, each discounted to the start."""
    return (opening / (1 + rate) ** year + closing / (1 + rate) ** (year + 1)) / 2


def band_limits(band: object) -> tuple[int, int]:
    """The first and last age of "15-19", "85+", "40" or "all"."""
    first, _, last = str(band).replace("all", "0+").replace("+", "-200").partition("-")
    return int(first), int(last or first)
