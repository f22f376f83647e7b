"""The cells for a model's settings: its cycle, horizon, cycle correction and threshold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.export.cohorts import Cohorts
from epidraws.export.workbook.description import LiveCohort
from epidraws.export.workbook.terms import (
    ONE,
    About,
    Calculated,
    Cell,
    Constant,
    Stated,
    Term,
    constant,
)

# A setting comes before every input.
SETTING_RANK = -1
_TOLERANCE = 1e-6
_WEIGHT_NOTE = (
    "The cycle correction: the weight of a cycle's {} occupancy. 0.5 is the half-cycle correction."
)


@dataclass(frozen=True)
class Settings:
    """Each is a cell.

    Attributes:
        cycle_length: In years.
        tolerance: The relative difference that the checks allow.
        opening_weights, closing_weights: One for all the cycles, or one for each. A closing weight
            is 1 less the opening one, unless the user's list of weights has it otherwise.
        horizon: In cycles. None if the weights differ by cycle, and so suit only one horizon.
        threshold: The willingness to pay, if there is a decision.
    """

    cycle_length: Constant
    tolerance: Term
    opening_weights: Sequence[Cell]
    closing_weights: Sequence[Cell]
    horizon: Stated | None
    threshold: Stated | None

    @classmethod
    def of(cls, model: LiveCohort, cohorts: Cohorts) -> "Settings":
        cycles, outcomes = cohorts.cycles, cohorts.outcomes
        by_end = {
            "opening": outcomes.opening_weights[:cycles],
            "closing": outcomes.closing_weights[:cycles],
        }
        are_alike = not any(np.ptp(weights) for weights in by_end.values())
        weights: dict[str, Sequence[Cell]] = {
            end: _weights(end, by_end[end], are_alike) for end in by_end
        }
        if are_alike and by_end["opening"][0] + by_end["closing"][0] == 1:
            weights["closing"] = [Calculated(ONE - weights["opening"][0], "closing weight")]
        horizon = threshold = None
        if are_alike:
            note = f"In cycles. It can be shortened, but the trace has only {cycles}."
            horizon = Stated(float(cycles), "horizon", About(note=note, rank=SETTING_RANK))
        if model.decision is not None:
            about = About(note="The willingness to pay for one unit of effect.", rank=SETTING_RANK)
            threshold = Stated(model.decision.draws.threshold, "threshold", about)
        return cls(
            Constant([model.model.grid.cycle_length], "cycle length"),
            constant(_TOLERANCE, "tolerance"),
            weights["opening"],
            weights["closing"],
            horizon,
            threshold,
        )

    @property
    def inputs(self) -> list[Cell]:
        optional = [cell for cell in (self.threshold, self.horizon) if cell is not None]
        return [*optional, *self.opening_weights, *self.closing_weights]


def _weights(end: str, weights: np.ndarray, are_alike: bool) -> list[Stated]:
    name, note = f"{end} weight", _WEIGHT_NOTE.format(end)
    if are_alike:
        return [Stated(weights[0], name, About(note=note, rank=SETTING_RANK))]
    cells = []
    for position, weight in enumerate(weights):
        cells.append(
            Stated(weight, name, About(note=note), f"cycle {position + 1}", is_named=False)
        )
        cells[-1].position = position
    return cells
