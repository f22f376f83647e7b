"""Running a model with some inputs changed, and all others at their base case.

The engines are vectorised over draws, so many runs are made as the draws of one call.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidraws.analyses.behaviour import Behaviour, behaviour_of
from epidraws.analyses.dials import Dial
from epidraws.analyses.functions import ModelFunction, Values
from epidraws.analyses.named_inputs import NamedInput
from epidraws.analyses.outputs import decision_in, require_decision
from epidraws.core.errors import EpidrawsWarning, InputError, warn
from epidraws.decide.increments import Increment, best_strategy

_MOST_RUNS_A_CALL = 2000
_STRONG_CORRELATION = 0.7
_LEAST_DRAWS_TO_CORRELATE = 50
# What a function may raise for a value that it cannot take. `InputError` is a `ValueError`.
REFUSALS = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class Run:
    """One deterministic run.

    Attributes:
        changes: New values by the name of an input, in the shape of its base case; or of a setting.
        description: What messages say of it, such as "'price' at 2,500".
    """

    changes: Mapping[str, Any] = field(default_factory=dict)
    description: str = "the base case"

    @classmethod
    def at(cls, *positions: tuple[Dial, float]) -> "Run":
        """The run with each of these dials at its number."""
        changes = {dial.target: dial.value_at(number) for dial, number in positions}
        words = [f"{dial.name!r} at {number:,.6g}" for dial, number in positions]
        return cls(changes, " and ".join(words))


class Outcomes(NamedTuple):
    """The costs and effects of one run, as (strategy,), and the terms of its decision."""

    costs: np.ndarray
    effects: np.ndarray
    strategies: list[str]
    threshold: float
    reference: str

    @property
    def net_benefit(self) -> np.ndarray:
        return np.asarray(self.threshold * self.effects - self.costs)

    @property
    def best(self) -> str:
        return self.strategies[best_strategy(self.net_benefit)]

    def increment(self, strategy: str, comparator: str) -> Increment:
        positions = self.strategies.index(strategy), self.strategies.index(comparator)
        return Increment.between(self.costs, self.effects, *positions)


class Runner:
    """A model's function with its inputs and settings.

    Attributes:
        function: Takes the inputs, and those settings that are changed.
        inputs, settings: By name. The settings are at their values in the base case.
        said: The warnings that the function has raised. Each is passed on only once.
    """

    def __init__(
        self, function: ModelFunction, inputs: Mapping[str, NamedInput], settings: Mapping[str, Any]
    ) -> None:
        self.function = function
        self.inputs = dict(inputs)
        self.settings = dict(settings)
        self.said: list[str] = []

    def call(self, values: Values, settings: Mapping[str, Any] | None = None) -> Any:
        """The function's output. Inputs that are not among `values` are at their base case."""
        every_value = {name: values.get(name, named.base) for name, named in self.inputs.items()}
        return self.function(every_value, settings or {})

    @property
    def draws(self) -> dict[str, xr.DataArray]:
        """The inputs of the probabilistic analysis."""
        return {name: named.draws for name, named in self.inputs.items()}

    @cached_property
    def probabilistic_output(self) -> Any:
        with self._saying_each_warning_once():
            return self.call(self.draws)

    @cached_property
    def base_output(self) -> Any:
        with self._saying_each_warning_once():
            output = self.call({})
            decision_in(output)  # A study works its results out only when they are asked for.
        return output

    @cached_property
    def base(self) -> Outcomes:
        return _outcomes_of(self.base_output, run_count=1)[0]

    @property
    def caveat(self) -> str:
        return require_decision(self.base_output).caveat

    @property
    def unnamed_draws(self) -> int:
        """How many draws the base case has of anything uncertain that is not among the inputs."""
        draw_count = len(require_decision(self.base_output)._costs)
        return draw_count if draw_count > 1 else 0

    @cached_property
    def correlated_inputs(self) -> list[str]:
        """Those of one value whose ranks go closely with another's, as calibrated inputs' may."""
        draws = {
            name: named.draws.values
            for name, named in self.inputs.items()
            if named.distribution is None
            and named.draws.dims == ("draw",)
            and np.ptp(named.draws.values)
        }
        if len(draws) < 2 or self.draw_count < _LEAST_DRAWS_TO_CORRELATE:
            return []
        correlations = np.corrcoef([values.argsort().argsort() for values in draws.values()])
        is_strong = np.abs(correlations - np.eye(len(draws))).max(axis=1) > _STRONG_CORRELATION
        return [name for name, kept in zip(draws, is_strong, strict=True) if kept]

    @property
    def draw_count(self) -> int:
        return max((named.draws.sizes.get("draw", 1) for named in self.inputs.values()), default=1)

    @property
    def takes_runs_as_draws(self) -> bool:
        """Whether many runs can be one call.

        Simulated people differ from draw to draw. Alone, each run has the same people, so that the
        difference between two runs is not lost in their noise.
        """
        return self._behaviour == "vectorised"

    @property
    def is_simulated(self) -> bool:
        return self._behaviour == "simulated"

    def require_sound_function(self) -> None:
        """Refuse a function that would give wrong numbers: by mixing draws, or with no seed."""
        _ = self._behaviour

    @property
    def _behaviour(self) -> Behaviour:
        return self._tried_behaviour

    @cached_property
    def _tried_behaviour(self) -> Behaviour:
        return behaviour_of(self.call, self.inputs, self.base_output)

    def outcomes(self, runs: Sequence[Run]) -> list[Outcomes]:
        """The outcomes of each run. If the model refuses one, the error says which."""
        with self._saying_each_warning_once():
            try:
                return self.outcomes_or_refusal(runs)
            except REFUSALS:
                for run in runs:
                    try:
                        self.outcomes_or_refusal([run])
                    except REFUSALS as error:
                        message = f"The model cannot be run with {run.description}: {error}"
                        raise InputError(message) from error
                raise

    def outcomes_or_refusal(self, runs: Sequence[Run]) -> list[Outcomes]:
        """The same, with the model's errors and warnings as they are."""
        positions_by_settings: dict[tuple[tuple[str, Any], ...], list[int]] = {}
        for position, run in enumerate(runs):
            changed = [item for item in run.changes.items() if item[0] not in self.inputs]
            positions_by_settings.setdefault(tuple(changed), []).append(position)
        runs_a_call = _MOST_RUNS_A_CALL if self.takes_runs_as_draws else 1
        by_position: dict[int, Outcomes] = {}
        for settings, positions in positions_by_settings.items():
            for first in range(0, len(positions), runs_a_call):
                called = positions[first : first + runs_a_call]
                values = self._values_of([runs[position] for position in called])
                outcomes = _outcomes_of(self.call(values, dict(settings)), len(called))
                by_position.update(zip(called, outcomes, strict=True))
        return [by_position[position] for position in range(len(runs))]

    def _values_of(self, runs: Sequence[Run]) -> dict[str, xr.DataArray]:
        """Each input that any of these runs changes, with a draw for each run if there are many."""
        changed = {name for run in runs for name in run.changes if name in self.inputs}
        values: dict[str, xr.DataArray] = {}
        for name in changed:
            named = self.inputs[name]
            base = named.base.values
            by_run = np.array([run.changes.get(name, base) for run in runs])
            values[name] = named.with_values(by_run if len(runs) > 1 else by_run[0])
        return values

    @contextmanager
    def _saying_each_warning_once(self) -> Iterator[None]:
        """The block's warnings are passed on when it ends, unless they have been said."""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", EpidrawsWarning)
            yield
        for warning in raised:
            if str(warning.message) not in self.said:
                self.said.append(str(warning.message))
                if issubclass(warning.category, EpidrawsWarning):
                    warn(str(warning.message), warning.category)
                else:
                    warnings.warn(warning.message, stacklevel=1)


def _outcomes_of(output: object, run_count: int) -> list[Outcomes]:
    """Each run's outcomes. One run that has draws, of inputs that are not named, has their mean."""
    decision = require_decision(output)
    costs, effects = decision._costs.values, decision._effects.values
    if run_count == 1 or len(costs) == 1:  # No result may depend on the inputs that differ.
        costs, effects = (np.tile(draws.mean(axis=0), (run_count, 1)) for draws in (costs, effects))
    if len(costs) != run_count:
        raise InputError(
            f"The model's function was given {run_count} draws and returned {len(costs)}. Have it "
            "project all the draws that it is given."
        )
    return [
        Outcomes(cost, effect, decision.strategies, decision.threshold, decision.reference)
        for cost, effect in zip(costs, effects, strict=True)
    ]
