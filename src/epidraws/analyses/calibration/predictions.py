"""A model's values of the targets, at many draws of its inputs at once."""

import warnings
from collections.abc import Mapping

import numpy as np

from epidraws.analyses.calibration.targets import TargetFinder, Targets
from epidraws.analyses.runner import REFUSALS, Runner
from epidraws.core.errors import InputError, ValueFault

_MOST_DRAWS_A_CALL = 5000
# A call that holds a refused draw is split in two, until that draw is alone. That is slow, so it is
# given up once this many draws of a batch have been refused, and they are most of those tried.
_REFUSALS_TO_GIVE_UP = 100


class Predictor:
    """Runs the model for the targets alone.

    Attributes:
        runs: How many draws the model has been run for.
        refusals: The model's error for each draw that it would not take.
    """

    def __init__(self, runner: Runner, targets: Targets) -> None:
        self._runner = runner
        self._finder = TargetFinder(targets)
        self._target_count = len(targets)
        self._refused_before_batch = 0
        self.runs = 0
        self.refusals: list[str] = []
        # Any fault in the targets' names and labels shows here, and not as a refused draw.
        self.at_base = self._finder.values_in(runner.base_output, 1)[0]

    def __call__(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """From some inputs' values, as (draw, ...), to (draw, target). A refused draw has NaN."""
        draw_count = len(next(iter(values.values())))
        self.runs += draw_count
        self._refused_before_batch = len(self.refusals)
        # Most of these draws lie far from the posterior, whose own run gives any warning.
        with warnings.catch_warnings(action="ignore"):
            batches = [
                self._taken_or_split(values, first, min(first + _MOST_DRAWS_A_CALL, draw_count))
                for first in range(0, draw_count, _MOST_DRAWS_A_CALL)
            ]
        return np.concatenate(batches)

    def in_one_call(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """The same, with the model's errors and warnings as they are."""
        inputs = self._runner.inputs
        arrays = {name: inputs[name].with_values(draws) for name, draws in values.items()}
        return self._finder.values_in(self._runner.call(arrays), len(next(iter(values.values()))))

    def _taken_or_split(self, values: Mapping[str, np.ndarray], first: int, end: int) -> np.ndarray:
        try:
            return self.in_one_call({name: draws[first:end] for name, draws in values.items()})
        except REFUSALS as error:
            if isinstance(error, InputError) and not isinstance(error, ValueFault):
                raise
            if end - first == 1:
                self.refusals.append(str(error))
                self._require_few_refusals(tried=end)
                return np.full((1, self._target_count), np.nan)
        middle = (first + end) // 2
        halves = (
            self._taken_or_split(values, first, middle),
            self._taken_or_split(values, middle, end),
        )
        return np.concatenate(halves)

    def _require_few_refusals(self, tried: int) -> None:
        refused = len(self.refusals) - self._refused_before_batch
        if refused >= _REFUSALS_TO_GIVE_UP and refused > tried / 2:
            raise ValueFault(
                f"The model refuses most of what the priors allow, as here: {self.refusals[-1]} "
                "Narrow the priors, or state the moves as rates or as a Dirichlet."
            )
