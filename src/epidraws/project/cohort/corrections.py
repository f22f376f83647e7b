"""Cycle corrections: how much the occupancy at each end of a cycle counts.

The time spent in a state is the integral of its occupancy, which is known only at the ends of
cycles. A correction is a rule of integration. The trapezoid rule is the half-cycle correction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError, require_choice

CORRECTIONS = ("trapezoid", "start", "end", "simpson")
_OPENING_WEIGHT = {"trapezoid": 0.5, "start": 1.0, "end": 0.0}


class CycleWeights(NamedTuple):
    """The weights of each cycle's opening and closing occupancy, both as (cycle,)."""

    opening: np.ndarray
    closing: np.ndarray

    def by_time(self) -> np.ndarray:
        """The whole weight of each time from 0 to the horizon, from the cycles that meet there."""
        weights: np.ndarray = np.r_[self.opening, 0] + np.r_[0, self.closing]
        return weights


def cycle_weights(correction: str | Sequence[float], cycles: int) -> CycleWeights:
    """The weights of a named correction, which sum to 1 in every cycle, or of the user's list."""
    if not isinstance(correction, str):
        return _shared_between_cycles(correction, cycles)
    require_choice("correction", correction, CORRECTIONS)
    if correction == "simpson":
        opening = _simpson_opening_weights(cycles)
    else:
        opening = np.full(cycles, _OPENING_WEIGHT[correction])
    return CycleWeights(opening, 1 - opening)


def _simpson_opening_weights(cycles: int) -> np.ndarray:
    """Simpson's rule, which weights the three times of a pair of cycles by 1/3, 4/3 and 1/3."""
    if cycles == 1:
        return np.full(1, _OPENING_WEIGHT["trapezoid"])
    opening = np.empty(cycles)
    opening[0::2] = 1 / 3
    opening[1::2] = 2 / 3
    if cycles % 2 == 1:
        # Simpson's 3/8 rule closes an odd count: 3/8, 9/8, 9/8 and 3/8 over the last three cycles.
        opening[-3:] = 3 / 8, 1 / 2, 5 / 8
    return opening


def _shared_between_cycles(weights_by_time: Sequence[float], cycles: int) -> CycleWeights:
    """From weights for the times 0 to `cycles`. Two cycles that meet at a time take half each."""
    weights = np.asarray(weights_by_time, dtype=float)
    if weights.shape != (cycles + 1,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            f"The correction needs {cycles + 1} weights, none negative: one for the start and "
            f"one for the end of each cycle. It has {weights.size}."
        )
    shares = np.r_[weights[0], weights[1:-1] / 2, weights[-1]]
    return CycleWeights(opening=shares[:-1], closing=shares[1:])
