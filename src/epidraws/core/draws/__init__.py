"""Labelled arrays of draws: what they know of themselves, and how they are built and combined.

Start with `array`, which holds the class `Draws`. Beside its numbers, such an array remembers what
it measures, the random streams that it was drawn from, the numbers of its draws, any noise from
simulated people, and whether its age bands were copied into finer ones. Each has a module here.
"""

from epidraws.core.draws.array import Draws
from epidraws.core.draws.building import by, extend, measured, operands, product, total
from epidraws.core.draws.conversion import Input, as_draws
from epidraws.core.draws.dimensions import align_labels, is_time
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
