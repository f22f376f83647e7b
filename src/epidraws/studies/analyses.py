"""Running the `[calibration]` and the `[analyses]` that a study file asks for."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.calibration.fit import CalibrationFit
from epidraws.analyses.calibration.predictions import Predictor
from epidraws.analyses.calibration.targets import read_targets
from epidraws.analyses.model import Model
from epidraws.analyses.prior_sensitivity import read_powers
from epidraws.analyses.sample_information import read_cost, read_sizes
from epidraws.core.errors import InputError
from epidraws.core.origins import caveat_of
from epidraws.studies.analyses_schema import AnalysesSpec, CalibrationSpec
from epidraws.studies.model import StudyDefinition
from epidraws.studies.places import errors_at
from epidraws.studies.rerun import Fitted
from epidraws.studies.schema import CALIBRATION
from epidraws.studies.steps import StudyRun


def definition_of(run: StudyRun) -> StudyDefinition:
    """The model of a run whose fits have been made."""
    fits = {name: run.results.fits[name] for name in run.study.fits}
    estimators = {name: run.estimator(name) for name in fits}
    return StudyDefinition(
        run.parsed, Fitted(fits, run.values.sources, run.values.draw_count, estimators)
    )


def calibrate(run: StudyRun, definition: StudyDefinition, spec: CalibrationSpec) -> CalibrationFit:
    sampling = run.study.sampling
    with errors_at(CALIBRATION):
        return Model._of(definition).calibrate(
            run.values.table(spec.targets),
            unknown=spec.unknown,
            draws=sampling.draws,
            chains=sampling.chains,
            caveat=run.values.table_caveat(spec.targets),
        )


def requested_analyses(
    definition: StudyDefinition, spec: AnalysesSpec
) -> Iterator[tuple[str, Callable[[], Analysis]]]:
    """Each analysis by its name among the results, with what makes it."""
    model = Model._of(definition)
    if definition.parsed.study.decision is not None:
        yield "base_case", model.base_case
    if spec.breakdown:
        yield "breakdown", partial(_breakdown, definition)
    if spec.one_way:
        yield "one_way", partial(model.one_way, **spec.one_way.model_dump())
    for number, grid in enumerate(spec.two_way, start=1):
        name = "two_way" if number == 1 else f"two_way.{number}"
        yield name, partial(model.two_way, **grid.model_dump())
    if spec.scenarios:
        probabilistic = spec.probabilistic_scenarios
        yield "scenarios", partial(model.scenarios, spec.scenarios, probabilistic=probabilistic)
    if spec.thresholds:
        yield "thresholds", partial(model.thresholds, **spec.thresholds.model_dump())
    for name, new_study in spec.evsi.items():
        yield f"evsi.{name}", partial(model.evsi, **new_study.model_dump())
    if spec.prior_sensitivity:
        yield "prior_sensitivity", partial(model.prior_sensitivity, spec.prior_sensitivity.powers)


def _markov_models(definition: StudyDefinition) -> list[str]:
    parts = definition.parsed.projections
    names = [name for name, part in parts.items() if part.is_cohort]
    if not names:
        raise InputError("A breakdown is of a Markov projection, and the study has none.")
    return names


def _breakdown(definition: StudyDefinition) -> Analysis:
    """Each Markov projection's outcomes, life-years and events, in the base case."""
    output = definition.runner.base_output
    projections = {name: output.projection(name) for name in _markov_models(definition)}
    tables = {
        name: projection.breakdown().drop(columns="note", errors="ignore")
        for name, projection in projections.items()
    }
    table = pd.concat(tables, names=["projection"]).reset_index("projection").reset_index(drop=True)
    figures = ["discounted", "undiscounted"]
    table = table[[*table.columns.drop(figures), *figures]]
    caveat = caveat_of([], [projection.caveat for projection in projections.values()])
    findings = ["Each figure is for the deterministic base case."]
    return Analysis(findings, {"breakdown": table}, caveat=caveat)


def check_calibration(run: StudyRun, definition: StudyDefinition, spec: CalibrationSpec) -> None:
    """Refuse a wrong name or label before anything is sampled."""
    with errors_at(CALIBRATION):
        targets = read_targets(run.values.table(spec.targets))
        for name in spec.unknown or ():
            definition.require_input(name)
        Predictor(definition.runner, targets)


def check_analyses(definition: StudyDefinition, spec: AnalysesSpec) -> None:
    """Refuse a wrong name, range or scenario before anything is sampled. No model is run."""
    with errors_at("analyses.base"):
        dials = definition.dials
    with errors_at("analyses.breakdown"):
        if spec.breakdown:
            _markov_models(definition)
    with errors_at("analyses.one_way"):
        for dial in dials.chosen(spec.one_way.inputs, spec.one_way.ranges) if spec.one_way else ():
            dial.require_range()
    with errors_at("analyses.two_way"):
        for grid in spec.two_way:
            for dial in dials.each_alone([grid.first, grid.second], grid.ranges):
                dial.require_range()
    for name, changes in spec.scenarios.items():
        with errors_at(f"analyses.scenarios.{name}"):
            definition.changed(changes)
    with errors_at("analyses.thresholds"):
        if spec.thresholds:
            dials.each_alone(spec.thresholds.inputs, spec.thresholds.ranges, by_multiple=True)
    for name, new_study in spec.evsi.items():
        with errors_at(f"analyses.evsi.{name}"):
            read_sizes(new_study.sizes)
            read_cost(new_study.fixed_cost, new_study.unit_cost)
            for studied in set(new_study.inputs) - definition.fits.keys():
                definition.require_input(studied)
    with errors_at("analyses.prior_sensitivity"):
        if spec.prior_sensitivity:
            read_powers(spec.prior_sensitivity.powers)
