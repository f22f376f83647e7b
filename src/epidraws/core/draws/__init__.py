"""Labelled arrays of draws: what they know of themselves, and how they are built and combined."""

from epidraws.core.draws.array import Draws
from epidraws.core.draws.building import by, extend, measured, operands, product, total
from epidraws.core.draws.conversion import Input, as_draws
from epidraws.core.draws.matching import align_labels, is_time
from epidraws.core.draws.pairing import MAX_DRAWS, chosen_seed, pair, spread_evenly

__all__ = [
    "MAX_DRAWS",
    "Draws",
    "Input",
    "align_labels",
    "as_draws",
    "by",
    "chosen_seed",
    "extend",
    "is_time",
    "measured",
    "operands",
    "pair",
    "product",
    "spread_evenly",
    "total",
]
