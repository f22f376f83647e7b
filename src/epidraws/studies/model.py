"""A study file as the definition of a `Model`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import xarray as xr

from epidraws.analyses.behaviour import Behaviour
from epidraws.analyses.calibration.fit import CalibrationFit
from epidraws.analyses.definition import Definition
from epidraws.analyses.dials import is_percentage, multiple_of
from epidraws.analyses.functions import Values as InputValues
from epidraws.analyses.named_inputs import NamedInput, StatedUnits, read_inputs
from epidraws.analyses.runner import Runner
from epidraws.core.distributions import AnyDistribution
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.export.workbook.description import LiveCohort
from epidraws.inference.fit import Fit
from epidraws.report.results import Results
from epidraws.studies.changes import changed_study, numeric_settings, paths_of, replaced_places
from epidraws.studies.rerun import Fitted, Rerun, StudyOutput
from epidraws.studies.schema import Value
from epidraws.studies.steps import ParsedStudy
from epidraws.studies.values import Replacements, Values
from epidraws.studies.variables import Variable, find_variables, units_of, variables_behind

_CONVERTED = "It is shown, and varied, after its conversion to one person and to years."


@dataclass(frozen=True, eq=False)
class StudyDefinition(Definition):
    """A study whose fits have been made.

    Attributes:
        given: Inputs that stand in the place of what the file says, such as calibrated ones.
        first_output: That of the run that made the fits, if nothing has been changed since.
        said: The warnings that this model and those made from it have raised.
    """

    origins_are_complete: ClassVar[bool] = True

    parsed: ParsedStudy
    fitted: Fitted
    given: Mapping[str, NamedInput] = field(default_factory=dict)
    first_output: StudyOutput | None = None
    said: list[str] = field(default_factory=list)

    @property
    def seed(self) -> int:
        return self.parsed.study.sampling.seed

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return find_variables(self.parsed)

    @cached_property
    def runner(self) -> Runner:
        settings = {name: number for name, (_, number) in numeric_settings(self.parsed).items()}
        return _StudyRunner(self, self._read_inputs(), settings)

    @property
    def fits(self) -> dict[str, Fit]:
        fits = {name: fit for name, fit in self.fitted.fits.items() if isinstance(fit, Fit)}
        for named in self.given.values():
            if named.fit is not None and named.fit not in fits.values():
                fits[named.fit.name + "'" * (named.fit.name in fits)] = named.fit
        return fits

    def replacements(self, values: InputValues, others_at_means: bool) -> Replacements:
        """These inputs, by the places where they stand."""
        replacements = Replacements(others_at_means=others_at_means)
        for name, array in values.items():
            variable = self.variables[name]
            by_place = replacements.whole if variable.is_whole else replacements.as_written
            by_place.update(dict.fromkeys(variable.places, array))
        return replacements

    @property
    def given_draws(self) -> Replacements:
        return self.replacements({name: named.draws for name, named in self.given.items()}, False)

    def _read_inputs(self) -> dict[str, NamedInput]:
        with warnings.catch_warnings(action="ignore"):  # The study's own run has raised each.
            inputs = {
                name: self.given.get(name) or self._read_input(name, variable)
                for name, variable in self.variables.items()
            }
        analyses = self.parsed.study.analyses
        for name, value in analyses.base.items() if analyses else ():
            if name not in inputs:
                self.refuse_name(name, list(inputs))
            if name not in self.given:
                inputs[name] = inputs[name].with_base(value, name)
        return inputs

    def _read_input(self, name: str, variable: Variable) -> NamedInput:
        spec, place = variable.spec, variable.places[0]
        values = Rerun(self.parsed, self.fitted, Replacements()).values
        table = self.parsed.study.tables.get(spec.table or spec.life_table or "")
        fit = self.fitted.fits.get(spec.fit or "")
        evaluate = Values.evaluate if variable.is_whole else Values.as_written
        converted = StatedUnits(words=_CONVERTED) if spec.per or spec.time_unit else StatedUnits()
        named = NamedInput.of(
            evaluate(values, spec, place),
            name,
            distribution=spec.distribution,
            fit=fit if isinstance(fit, Fit) else None,
            source=spec.source or (table.source if table else ""),
            status=spec.status or (table.status if table else "") or "",
            units=converted if variable.is_whole else units_of(spec),
        )
        if spec.distribution is not None or not named.is_uncertain:
            return named
        # Its parts have exact means, where the mean of its own draws has Monte Carlo error.
        at_means = Rerun(self.parsed, self.fitted, Replacements(others_at_means=True)).values
        base = evaluate(at_means, spec, place).transpose(*named.base.dims)
        return replace(named, base=named.with_values(base.values))

    def refuse_name(self, name: str, valid: Sequence[str]) -> None:
        study = self.parsed.study
        if name in study.inputs and name not in self.variables:
            behind = variables_behind(name, study, self.variables)
            raise InputError(
                f"{name!r} is worked out from {quoted_list(behind)}, so name one of those. A "
                "scenario can replace it whole."
            )
        super().refuse_name(name, valid)

    def changed(self, changes: Mapping[str, Any]) -> "StudyDefinition":
        given, in_file = dict(self.given), {}
        for path, change in paths_of(self._with_inputs_by_name(changes), self.parsed).items():
            if isinstance(change, AnyDistribution):
                change = {"distribution": change.model_dump(exclude_none=True)}
            is_of_input = path[0] == "inputs" and len(path) == 2
            if is_of_input and self._is_outside_file(path[1], change):
                given[path[1]] = self._given(path[1], change)
                continue
            in_file[path] = change
        parsed = changed_study(self.parsed, in_file)
        variables = find_variables(parsed)
        replaced = replaced_places(self.parsed, in_file)
        given = {
            name: named
            for name, named in given.items()
            if name in variables and not replaced >= set(self.variables[name].places)
        }
        return replace(self, parsed=parsed, given=given, first_output=None)

    def _with_inputs_by_name(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """An input that goes by its place, such as "onset.rate", is no key of the file."""
        by_place = {name: changes[name] for name in changes if name in self.variables}
        others = {name: changes[name] for name in changes if name not in by_place}
        return others | {"inputs": {**others.get("inputs", {}), **by_place}}

    def _is_outside_file(self, name: str, change: object) -> bool:
        """Whether the change is one that no value of a study file can state."""
        is_named_by_place = name in self.variables and name not in self.parsed.study.inputs
        is_object = isinstance(change, xr.DataArray | Fit | tuple)
        return is_named_by_place or is_object or is_percentage(change)

    def _given(self, name: str, change: Any) -> NamedInput:
        """An input that is replaced in its own units, at the point where it would be varied."""
        self.require_input(name)
        former = self.runner.inputs[name]
        if isinstance(change, str):
            return former.multiplied(multiple_of(change, name), name)
        if isinstance(change, dict):
            spec = Value.model_validate(change)
            if spec.model_fields_set - {"number", "distribution"}:
                raise InputError(f"{name!r} can be replaced by a number or a distribution alone.")
            change = spec.distribution or spec.number
        named = read_inputs({name: change}, self.seed, self.fitted.draw_count, {name: former})[name]
        return replace(named, units=former.units)

    def calibrated(self, fit: CalibrationFit) -> "StudyDefinition":
        given = {name: self._given(name, (fit, name)) for name in fit._headline}
        for name, named in given.items():
            given[name] = replace(named, source="Calibrated")
        return replace(self, given={**self.given, **given}, first_output=None)

    def with_fit(self, name: str, fit: Fit) -> "StudyDefinition":
        if isinstance(fit, CalibrationFit):
            # Any change that was made to a calibrated input since is made to its new draws.
            again, given = self.calibrated(fit).given, dict(self.given)
            for key in fit._headline:
                if key in given and isinstance(given[key].fit, CalibrationFit):
                    given[key] = again[key].multiplied(given[key].multiple, key)
            return replace(self, given=given, first_output=None)
        require_choice("fit of the study", name, self.fitted.fits)
        fitted = replace(self.fitted, fits={**self.fitted.fits, name: fit})
        return replace(self, fitted=fitted, first_output=None)

    def whole_output(self, base_case: bool) -> Results:
        output: StudyOutput = super().whole_output(base_case)
        return output.whole()

    def cohorts_for_workbooks(self) -> dict[str, Callable[[], LiveCohort]]:
        from epidraws.studies.formulas import live_study

        parts = self.parsed.projections
        names = [name for name, part in parts.items() if part.is_cohort]
        if not names:
            others = [
                f"{name!r} is a {part.model_type.model_class.__name__}"
                for name, part in parts.items()
            ]
            raise InputError(
                "A workbook is of a Markov projection, and "
                f"{' and '.join(others) or 'the study has none'}."
            )
        analyses = self.parsed.study.analyses
        replaced = {
            name: self.runner.inputs[name]
            for name in [*self.given, *(analyses.base if analyses else ())]
        }
        at_base = self.replacements({name: named.base for name, named in replaced.items()}, True)
        by_place = {
            place: replaced[name] for name in replaced for place in self.variables[name].places
        }
        base_values = Rerun(self.parsed, self.fitted, at_base).values
        sampled = self.runner.probabilistic_output
        return {name: partial(live_study, name, sampled, base_values, by_place) for name in names}


class _StudyRunner(Runner):
    """A study's arithmetic is ours, so it needs none of the trials that a user's function gets."""

    def __init__(
        self,
        study: StudyDefinition,
        inputs: Mapping[str, NamedInput],
        settings: Mapping[str, float],
    ) -> None:
        super().__init__(self._deterministic_output, inputs, settings)
        self._study = study
        self.said = study.said

    def _deterministic_output(
        self, values: InputValues, settings: Mapping[str, Any]
    ) -> StudyOutput:
        study = self._study
        parsed = (
            changed_study(study.parsed, paths_of(settings, study.parsed))
            if settings
            else study.parsed
        )
        return StudyOutput(Rerun(parsed, study.fitted, study.replacements(values, True)))

    @cached_property
    def probabilistic_output(self) -> StudyOutput:
        study = self._study
        if study.first_output is not None:
            return study.first_output
        return StudyOutput(Rerun(study.parsed, study.fitted, study.given_draws))

    @property
    def draw_count(self) -> int:
        return self._study.fitted.draw_count

    @property
    def _behaviour(self) -> Behaviour:
        return "simulated" if self.base_output.has_simulated_people else "vectorised"
