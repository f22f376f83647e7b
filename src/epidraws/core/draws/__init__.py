"""Labelled arrays of draws: what they know of themselves, and how they are built and combined.

Start with `array`, which holds the class `Draws`. Beside its numbers, such an array remembers what
it measures, the random streams that it was drawn from, the numbers of its draws, any noise from
simulated people, and whether its age bands were copied into finer ones. Each has a module here.
"""

from epidraws.core.draws.array import Draws
from epidraws.core.draws.building import by, extend, matched_inputs, measured, product, sum_inputs
from epidraws.core.draws.conversion import Input, as_draws
from epidraws.core.draws.dimensions import align_labels, is_time
from epidraws.core.draws.pairing import MAX_DRAWS, chosen_seed, evenly_spaced_positions, pair_draws
from epidraws.core.draws.treatment import treated

__all__ = [
    "MAX_DRAWS",
    "Draws",
    "Input",
    "align_labels",
    "as_draws",
    "by",
    "chosen_seed",
    "evenly_spaced_positions",
    "extend",
    "is_time",
    "matched_inputs",
    "measured",
    "pair_draws",
    "product",
    "sum_inputs",
    "treated",
]
