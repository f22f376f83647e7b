"""What a model is made of. A Python function gives one kind, and a study file another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import xarray as xr

from epidraws.analyses.calibration.fit import CalibrationFit
from epidraws.analyses.dials import Dials, multiple_of
from epidraws.analyses.functions import draw_by_draw, on_all_draws, settings_of
from epidraws.analyses.named_inputs import NamedInput, fit_and_quantity, read_inputs
from epidraws.analyses.outputs import decision_in
from epidraws.analyses.runner import Runner
from epidraws.core.errors import InputError, quoted_list, require_choice, unknown_name_error
from epidraws.export.workbook.description import LiveCohort
from epidraws.inference.fit import Fit
from epidraws.project.cohort.projection import Projection


class Definition(ABC):
    """A model's inputs, its settings and its function. It never changes, but makes others.

    Attributes:
        origins_are_complete: Every result carries the origins of all that went into it.
    """

    origins_are_complete: ClassVar[bool] = False

    @property
    @abstractmethod
    def seed(self) -> int:
        """That of its draws."""

    @property
    @abstractmethod
    def runner(self) -> Runner:
        """What runs it."""

    @property
    @abstractmethod
    def fits(self) -> Mapping[str, Fit]:
        """The fits behind its inputs that are at hand, by name."""

    @abstractmethod
    def changed(self, changes: Mapping[str, Any]) -> "Definition":
        """See `Model.changed`."""

    @abstractmethod
    def calibrated(self, fit: CalibrationFit) -> "Definition":
        """With the calibration's draws in place of those inputs' priors."""

    @abstractmethod
    def with_fit(self, name: str, fit: Fit) -> "Definition":
        """With another fit in the place of the one that has this name among `fits`."""

    @abstractmethod
    def cohorts_for_workbooks(self) -> Mapping[str, Callable[[], LiveCohort]]:
        """For each Markov projection, by its name, what describes it with any decision."""

    @property
    def dials(self) -> Dials:
        return Dials(self.runner.inputs, self.runner.settings, self.refuse_name)

    def require_input(self, name: str) -> None:
        if name not in self.runner.inputs:
            self.refuse_name(name, list(self.runner.inputs))

    def refuse_name(self, name: str, valid: Sequence[str]) -> None:
        """Raise the error for a name that is not among those that can be varied."""
        raise unknown_name_error("input", name, valid)

    def whole_output(self, base_case: bool) -> Any:
        """See `Model.run`."""
        return self.runner.base_output if base_case else self.runner.probabilistic_output


@dataclass(frozen=True, eq=False)
class FunctionDefinition(Definition):
    """The arguments of `Model`, and what has been changed since.

    Attributes:
        changed_settings: Those that are not at their defaults.
        replaced: What each input that has been changed was before.
    """

    function: Callable[..., Any]
    stated: Mapping[str, Any]
    base: Mapping[str, Any]
    stated_seed: int
    draws: int | None
    vectorised: bool
    changed_settings: Mapping[str, Any] = field(default_factory=dict)
    replaced: Mapping[str, NamedInput] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        return self.stated_seed

    @cached_property
    def runner(self) -> Runner:
        settings = settings_of(self.function) | dict(self.changed_settings)
        if shared := settings.keys() & self.stated.keys():
            raise InputError(
                f"{quoted_list(sorted(shared))} cannot be both an input and a setting."
            )
        inputs = read_inputs(self.stated, self.seed, self.draws, self.replaced)
        for name, value in self.base.items():
            require_choice("input in base", name, inputs)
            inputs[name] = inputs[name].with_base(value, name)
        call = on_all_draws(self.function) if self.vectorised else draw_by_draw(self.function)
        return Runner(
            lambda values, changes: call(values, {**self.changed_settings, **changes}),
            inputs,
            settings,
        )

    @property
    def fits(self) -> dict[str, Fit]:
        """Each goes by its own name; or by its input's, if several have the same."""
        input_of_fit: dict[Fit, str] = {}
        for name, named in self.runner.inputs.items():
            if named.fit is not None:
                input_of_fit.setdefault(named.fit, name)
        names = [fit.name for fit in input_of_fit]
        return {
            fit.name if names.count(fit.name) == 1 else input_name: fit
            for fit, input_name in input_of_fit.items()
        }

    def changed(self, changes: Mapping[str, Any]) -> "FunctionDefinition":
        inputs, settings = self.runner.inputs, self.runner.settings
        stated, base = dict(self.stated), dict(self.base)
        changed_settings = dict(self.changed_settings)
        for name, value in changes.items():
            require_choice("input or setting", name, [*inputs, *settings])
            if name in settings:
                changed_settings[name] = value
            elif isinstance(value, str):
                multiplied = inputs[name].multiplied(multiple_of(value, name), name)
                stated[name], base[name] = multiplied.draws, multiplied.base
            else:
                stated[name] = value
                base.pop(name, None)
        return replace(
            self,
            stated=stated,
            base=base,
            draws=self._draws_with(stated),
            changed_settings=changed_settings,
            replaced={
                **self.replaced,
                **{name: inputs[name] for name in changes if name in inputs},
            },
        )

    def _draws_with(self, stated: Mapping[str, Any]) -> int | None:
        """As many draws as it has, so that other inputs keep theirs, unless an array has fewer."""
        counts = [self.runner.draw_count] if self.runner.draw_count > 1 else []
        for value in stated.values():
            if pair := fit_and_quantity(value):
                counts.append(pair[0]._draw_count)
            elif isinstance(value, xr.DataArray) and "draw" in value.dims:
                counts.append(value.sizes["draw"] * value.sizes.get("chain", 1))
        return min(counts, default=self.draws)

    def calibrated(self, fit: CalibrationFit) -> "FunctionDefinition":
        return self.changed({name: (fit, name) for name in fit._headline})

    def with_fit(self, name: str, fit: Fit) -> "FunctionDefinition":
        pairs = {input_name: fit_and_quantity(value) for input_name, value in self.stated.items()}
        former = self.fits[name]
        return self.changed(
            {key: (fit, pair[1]) for key, pair in pairs.items() if pair and pair[0] is former}
        )

    def cohorts_for_workbooks(self) -> dict[str, Callable[[], LiveCohort]]:
        output = self.runner.probabilistic_output
        returned = output if isinstance(output, Mapping) else {"projection": output}
        cohorts = {
            str(name): partial(result._live, decision_in(output), may_omit_decision=True)
            for name, result in returned.items()
            if isinstance(result, Projection)
        }
        if not cohorts:
            raise InputError(
                "A workbook is of a Markov projection. Have the model's function return one, in a "
                "dictionary with its decision."
            )
        return dict(cohorts)
