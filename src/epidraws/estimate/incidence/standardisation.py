"""The weights by which rates at each age are summed to a directly standardised rate.

    standardised rate = the sum over ages of weight[age] * rate[age]

The weights sum to 1, and are the same in every group, which is what makes the groups comparable.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.errors import InputError
from epidraws.core.records import Record
from epidraws.data.standard_populations import StandardPopulation


@dataclass(frozen=True, kw_only=True)
class Standardisation(Record):
    """How a fit's rates are standardised.

    Attributes:
        column: The dimension of the rates that is age.
        weights: For each of its labels in turn.
        sentence: What the fit says of them.
    """

    column: str
    weights: list[float]
    sentence: str

    @classmethod
    def of(
        cls, standard: StandardPopulation, column: str, bands: Sequence[Band], time: np.ndarray
    ) -> "Standardisation":
        """For rates in these bands of age, which have this much follow-up."""
        weights = np.zeros(len(bands))
        for standard_band, share in zip(standard.bands, standard.shares, strict=True):
            weights += share * _shares_of(standard_band, bands, time)
        if not weights.any():
            raise InputError(f"The ages in {column!r} are all outside those of the standard.")
        sentence = f"Standardised to {standard.title}."
        if weights.sum() < 1 - 1e-9:
            first, last = min(bands), max(bands)
            sentence = (
                f"Standardised to {standard.title}, for ages {Band(first.low, last.high)} alone, "
                f"which are {weights.sum():.1%} of it."
            )
        return cls(column=column, weights=(weights / weights.sum()).tolist(), sentence=sentence)


def _shares_of(standard_band: Band, bands: Sequence[Band], time: np.ndarray) -> np.ndarray:
    """The share of one band of the standard that falls to each band of the rates.

    Its people are spread evenly over its ages. Bands that lie wholly within it then divide their
    part by follow-up, so that together they give its crude rate, as if they had been summed.
    """
    lows, highs = np.array(bands).T
    is_within = (lows >= standard_band.low) & (highs <= standard_band.high)
    if math.isinf(standard_band.high):
        # It has no width to go by. A band that straddles its start has only some of its time in it.
        part_inside = np.ones(len(bands))
        is_closed = np.isfinite(highs)
        part_inside[is_closed] = (highs - standard_band.low)[is_closed] / (highs - lows)[is_closed]
        time_inside = time * part_inside.clip(0, 1)
        return np.asarray(time_inside / (time_inside.sum() or 1))
    overlap = np.minimum(highs, standard_band.high) - np.maximum(lows, standard_band.low)
    shares: np.ndarray = np.maximum(overlap, 0) / (standard_band.high - standard_band.low)
    if time[is_within].sum() > 0:
        shares[is_within] = shares[is_within].sum() * time[is_within] / time[is_within].sum()
    return shares
