"""Checking a study whole before anything is sampled.

The study is run in outline: each fit and simulation is replaced by one that has the real
quantities and labels and a few stand-in draws. Every name, selection, band and published row is
then met as the real run will meet it, in seconds.
"""

import warnings
from contextlib import suppress
from dataclasses import replace

from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import ValueFault
from epidraws.core.result import Result
from epidraws.inference.comparable import require_same_data
from epidraws.inference.estimator import OUTLINE_DRAWS, Estimator
from epidraws.inference.fit import Fit
from epidraws.project.individual.baseline import OLDEST_AGE
from epidraws.project.individual.patients import RiskEquations
from epidraws.project.individual.plan import CUMULATIVE_INCIDENCE
from epidraws.studies.analyses import check_analyses, check_calibration, definition_of
from epidraws.studies.parts import PreparedPart
from epidraws.studies.places import errors_at
from epidraws.studies.steps import ParsedStudy, StudyRun

# The most that an outline allows of each argument that sets how many lives are simulated.
_MOST_SIMULATED = {"size": 1000, "replicates": 2}


def check_in_outline(parsed: ParsedStudy) -> None:
    """Raise any error that the real run would meet in the study's names, labels and settings."""
    for part in parsed.fits.values():
        with errors_at(part.place):
            part.check_sampler_settings(parsed.study.sampling)
    # The real run raises each warning, about the real numbers.
    with warnings.catch_warnings(action="ignore"):
        for step in _OutlineRun(parsed, OUTLINE_DRAWS).steps():
            # A step that fails for its numbers is passed over, as they are stand-ins.
            with suppress(ValueFault):
                step()


class _OutlineRun(StudyRun):
    """A run that samples nothing and simulates few people. It prints and saves nothing."""

    def _run_part(self, prepared: PreparedPart) -> Result:
        if isinstance(prepared.model, Estimator):
            fit: Result = prepared.model._outline()
            return fit
        arguments = prepared.arguments | {"draws": OUTLINE_DRAWS}
        for key, most in _MOST_SIMULATED.items():
            arguments[key] = min(arguments.get(key, most), most)
        result = replace(prepared, arguments=arguments).run(self.values, progress=False)
        is_for_life = isinstance(prepared.model, RiskEquations) and not arguments.get("years")
        if is_for_life and isinstance(result, ArrayResult):
            _extend_curves_to_oldest(result)
        return result

    def _compare_fits(self) -> None:
        """Stand-in numbers cannot be scored, but their data can be told apart."""
        fits = {name: self.fit(name) for name in self.study.compare}
        with errors_at("compare"):
            require_same_data({name: fit for name, fit in fits.items() if isinstance(fit, Fit)})

    def _after_fits(self) -> None:
        study = self.study
        if study.fits.keys() - self.results.fits.keys():
            return  # A fit did not suit another's stand-in numbers.
        if study.analyses:
            check_analyses(definition_of(self), study.analyses)
        if study.calibration:
            check_calibration(self, definition_of(self), study.calibration)

    def announce(self, step: str) -> None:
        pass

    def _keep_finished_parts(self) -> None:
        pass


def _extend_curves_to_oldest(simulation: ArrayResult) -> None:
    """A whole life's curves stop at the last event, which comes later among more lifetimes."""
    for name, curves in simulation._arrays.items():
        if name.endswith(CUMULATIVE_INCIDENCE):
            simulation._arrays[name] = curves.reindex(time=range(1, OLDEST_AGE + 1), method="ffill")
