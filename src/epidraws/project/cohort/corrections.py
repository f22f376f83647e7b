"""Cycle corrections: how much the occupancy at each end of a cycle counts."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.errors import InputError, require_choice

CORRECTIONS = ("trapezoid", "start", "end", "simpson")


def cycle_weights(correction: str | Sequence[float], cycles: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cycle, the weights of its opening and closing occupancy.

    A named correction's two weights sum to one in every cycle. The user's weights are for the
    times 0 to `cycles`, and each is shared equally between the cycles that meet there.
    """
    if not isinstance(correction, str):
        weights = np.asarray(correction, dtype=float)
        if weights.shape != (cycles + 1,) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(
                f"The correction needs {cycles + 1} weights, none negative: one for the start and "
                f"one for the end of each cycle. It has {weights.size}."
            )
        halves = np.r_[weights[0], weights[1:-1] / 2, weights[-1]]
        return halves[:-1], halves[1:]
    require_choice("correction", correction, CORRECTIONS)
    opening = np.full(cycles, {"start": 1.0, "end": 0.0}.get(correction, 0.5))
    if correction == "simpson" and cycles > 1:
        opening[0::2], opening[1::2] = 1 / 3, 2 / 3
        if cycles % 2:
            opening[-3:] = 3 / 8, 1 / 2, 5 / 8  # Simpson's 3/8 rule closes an odd count.
    return opening, 1 - opening
