"""Running a study again with other inputs. Nothing is fitted, and only what is asked for is run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError, require_choice
from epidraws.core.result import Result
from epidraws.decide.decision import Decision
from epidraws.inference.fit import Fit
from epidraws.report.results import Results
from epidraws.studies.parts import Part, PreparedPart
from epidraws.studies.steps import ParsedStudy, StudyRun
from epidraws.studies.values import Replacements


@dataclass(frozen=True)
class Fitted:
    """What a study's first run made, and every later one uses.

    Attributes:
        fits, estimators: By name. A study that was opened from a folder has no estimators.
        sources: The draws of each distribution, table and prior, as `Values` keeps them.
        draw_count: How many draws each uncertain input has.
    """

    fits: Mapping[str, Fit | ArrayResult]
    sources: dict[str, xr.DataArray]
    draw_count: int
    estimators: Mapping[str, object] = field(default_factory=dict)


class Rerun(StudyRun):
    """One more pass through a study, which prints and saves nothing."""

    def __init__(self, parsed: ParsedStudy, fitted: Fitted, replacements: Replacements) -> None:
        super().__init__(parsed, fitted.draw_count)
        self._fitted = fitted
        self.values.sources = fitted.sources
        self.values.replacements = replacements

    def fit(self, name: str) -> Fit | ArrayResult:
        require_choice("fit", name, self.study.fits)
        if name not in self._fitted.fits:
            raise InputError(f"The fit {name!r} is no longer in the model's results folder.")
        return self._fitted.fits[name]

    def estimator(self, name: str) -> object:
        require_choice("fit", name, self.study.fits)
        return self._fitted.estimators.get(name)

    def _prepare_projection(self, part: Part) -> PreparedPart:
        if not self.values.replacements.others_at_means:
            return super()._prepare_projection(part)
        # The draws are now runs, none of which may be left out; and any coefficients are fixed.
        return part.prepare(self.values, draws=None, uncertain=False)

    def _run_part(self, prepared: PreparedPart) -> Result:
        return prepared.run(self.values, progress=False)

    def announce(self, step: str) -> None:
        pass

    def _keep_finished_parts(self) -> None:
        pass


class StudyOutput(Mapping[str, xr.DataArray]):
    """A study's `[results]` by name, and its decision. Each is worked out when it is asked for."""

    def __init__(self, run: StudyRun) -> None:
        self._run = run
        self.parsed = run.parsed
        self.values_of_run = run.values

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._run.results.quantities:
            self._run.add_result(name)
        return self._run.results.quantities[name]

    def __contains__(self, name: object) -> bool:
        return name in self._run.study.results

    def __iter__(self) -> Iterator[str]:
        return iter(self._run.study.results)

    def __len__(self) -> int:
        return len(self._run.study.results)

    @cached_property
    def decision(self) -> Decision | None:
        run = self._run
        if run.results.decision is None and run.study.decision is not None:
            run.add_decision(run.study.decision)
        return run.results.decision

    @property
    def has_simulated_people(self) -> bool:
        """Whether any projection that has been needed so far does."""
        parts = self._run.parsed.projections
        return any(parts[name].simulates_people for name in self._run.results.projections)

    def projection(self, name: str) -> Any:
        return self._run.projection(name)

    def whole(self) -> Results:
        """With every input, projection and result."""
        run = self._run
        for name in run.study.inputs:
            run.results.inputs[name] = run.values.input(name)
        for name in run.study.projections:
            run.projection(name)
        run.results.quantities = dict(self)
        run.results.decision = self.decision
        return run.results
