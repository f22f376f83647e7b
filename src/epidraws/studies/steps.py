"""The steps of a study, which its outline and its real run both take."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import pandas as pd

from epidraws.core.array_result import ArrayResult
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.result import Result
from epidraws.data.table import Table
from epidraws.decide.decision import Decision
from epidraws.inference.comparison import compare
from epidraws.inference.fit import Fit
from epidraws.project.tree.nodes import Node
from epidraws.report.contents import TakenFrom
from epidraws.report.results import Results
from epidraws.studies.arguments import Resolver, parse
from epidraws.studies.parts import Part, PreparedPart
from epidraws.studies.places import errors_at
from epidraws.studies.published import compare_with_published
from epidraws.studies.schema import CALIBRATION, DecisionSpec, Study
from epidraws.studies.values import Values


class _ExactFit(NamedTuple):
    """A fit that samples nothing, and the warnings that making it raised."""

    result: Result
    raised: list[warnings.WarningMessage]


class ParsedStudy:
    """A study file whose every key has been checked. Its outline and its real run share it.

    Attributes:
        study: The contents of the file.
        path: The file.
        fits, projections: Its parts, by name.
        nodes: The nodes of its trees, parsed but not yet made.
        tables_read, exact_fits: Work that is real even in an outline, and so is done only once.
        table_hashes: The SHA-256 of each table's file, as it was first read.
    """

    def __init__(self, study: Study, path: Path) -> None:
        self.study = study
        self.path = path
        with errors_at(path.name):
            self.fits = {name: Part("fit", name, keys) for name, keys in study.fits.items()}
            self.projections = {
                name: Part("projection", name, keys) for name, keys in study.projections.items()
            }
            self.nodes = {
                name: parse(Node, written, f"nodes.{name}") for name, written in study.nodes.items()
            }
        self.tables_read: dict[str, Table] = {}
        self.exact_fits: dict[str, _ExactFit] = {}
        self.table_hashes: dict[str, str] = {}

    def with_study(self, study: Study) -> "ParsedStudy":
        """Another study with the same tables and fits."""
        other = ParsedStudy(study, self.path)
        other.tables_read, other.table_hashes = self.tables_read, self.table_hashes
        other.exact_fits = self.exact_fits
        return other

    @property
    def parts(self) -> list[Part]:
        return [*self.fits.values(), *self.projections.values()]


class StudyRun(ABC):
    """One pass through a study, which fills `results`. A subclass says how a part is run.

    The steps go in the order of the file, but a part that an earlier one names is made at once.
    """

    def __init__(self, parsed: ParsedStudy, draw_count: int) -> None:
        study = parsed.study
        self.parsed = parsed
        self.study = study
        self.values = Values(
            study, parsed.path.parent, self, draw_count, parsed.tables_read, parsed.table_hashes
        )
        self.results = Results(
            study.title,
            study.description,
            study.assumptions,
            _sources(study),
            currency=study.currency,
            effect_unit=study.effect_unit,
            labels=dict(study.labels),
            units=dict(study.units),
        )
        self._prepared_fits: dict[str, PreparedPart] = {}
        self._nodes_made: dict[str, object] = {}

    @abstractmethod
    def _run_part(self, prepared: PreparedPart) -> Result:
        """The result of a fit or a projection."""

    @abstractmethod
    def announce(self, step: str) -> None:
        """Tell the user what is about to be done."""

    @abstractmethod
    def _keep_finished_parts(self) -> None:
        """Called whenever a fit, a projection or the decision has been added to `results`."""

    def _after_fits(self) -> None:  # noqa: B027  A later pass has nothing to do here.
        """Called before any input is added, to calibrate those that are unknown."""

    def _prepare_projection(self, part: Part) -> PreparedPart:
        return part.prepare(self.values)

    def steps(self) -> Iterator[Callable[[], object]]:
        """Each step, to be called in turn. Every fit's data are checked before any is sampled."""
        study = self.study
        for name in study.fits:
            yield partial(self._prepare_fit, name)
        for name in study.fits:
            yield partial(self.fit, name)
        if study.compare:
            yield self._compare_fits
        yield self._after_fits
        for name in study.inputs:
            yield partial(self._add_input, name)
        for name in study.projections:
            yield partial(self.projection, name)
        yield self._warn_of_unused_nodes
        if study.decision:
            yield partial(self.add_decision, study.decision)
        for name in study.results:
            yield partial(self.add_result, name)
        if study.published:
            yield partial(self._add_comparison, study.published)

    # The parts that a value or an argument can name.

    def fit(self, name: str) -> Fit | ArrayResult:
        """The fit of this name, which is sampled when it is first needed."""
        require_choice("fit", name, self.study.fits)
        if name not in self.results.fits:
            with self.values.working_on(f"fits.{name}"):
                if name not in self._prepared_fits:
                    raise InputError("A fit can use only the fits that stand above it.")
                self.announce(f"Fitting {name}")
                prepared = self._prepared_fits[name]
                run_fit = self._run_exact_fit if prepared.part.is_exact else self._run_part
                self.results.fits[name] = run_fit(prepared)
            self._keep_finished_parts()
        fit: Fit | ArrayResult = self.results.fits[name]
        return fit

    def estimator(self, name: str) -> object:
        """The model behind the fit of this name, or None if it has not been made yet."""
        require_choice("fit", name, self.study.fits)
        return self._prepared_fits[name].model if name in self._prepared_fits else None

    def projection(self, name: str) -> Result:
        """The projection of this name, which is run when it is first needed."""
        require_choice("projection", name, self.study.projections)
        if name not in self.results.projections:
            with self.values.working_on(f"projections.{name}"):
                prepared = self._prepare_projection(self.parsed.projections[name])
                self.announce(f"Projecting {name}")
                self.results.projections[name] = self._run_part(prepared)
            self._keep_finished_parts()
        projection: Result = self.results.projections[name]
        return projection

    def node(self, name: str) -> object:
        """The node of this name. Every tree that names it gets the same one."""
        require_choice("node", name, self.study.nodes)
        if name not in self._nodes_made:
            place = f"nodes.{name}"
            with self.values.working_on(place):
                resolver = Resolver(self.values, place)
                self._nodes_made[name] = resolver.resolve(self.parsed.nodes[name])
        return self._nodes_made[name]

    # The other steps.

    def _prepare_fit(self, name: str) -> None:
        with self.values.working_on(f"fits.{name}"):
            try:
                self._prepared_fits[name] = self.parsed.fits[name].prepare(self.values)
            except ValueFault as fault:
                # A fit's data are real even in an outline, and nothing can go on without them.
                raise InputError(str(fault)) from None

    def _run_exact_fit(self, prepared: PreparedPart) -> Result:
        """Fit it once. An outline hides warnings, so they are kept and raised in each pass."""
        exact_fits, name = self.parsed.exact_fits, prepared.part.name
        if name not in exact_fits:
            with warnings.catch_warnings(record=True, action="always") as raised:
                result = prepared.run(self.values)
            exact_fits[name] = _ExactFit(result, raised or [])
        for warning in exact_fits[name].raised:
            warnings.warn(warning.message, stacklevel=1)
        return exact_fits[name].result

    def _compare_fits(self) -> None:
        with errors_at("compare"):
            fits = {name: self.fit(name) for name in self.study.compare}
            self.results.comparison = compare(cast(dict[str, Fit], fits))

    def _add_input(self, name: str) -> None:
        self.results.inputs[name] = self.values.input(name)

    def _warn_of_unused_nodes(self) -> None:
        if unused := self.parsed.nodes.keys() - self._nodes_made.keys():
            warn(f"No tree reaches the nodes {quoted_list(sorted(unused))}.")

    def add_decision(self, spec: DecisionSpec) -> None:
        """By default, the value of information is for each input that is a distribution or fit."""
        parameter_names = spec.parameters
        if parameter_names is None:
            inputs = self.study.inputs
            parameter_names = [
                name for name in inputs if inputs[name].form in ("distribution", "fit")
            ]
        with errors_at("decision"):
            # A scenario may have fixed an input of a group.
            grouped = [name for names in spec.groups.values() for name in names]
            fixed = [name for name in grouped if "draw" not in self.values.input(name).dims]
            self.results.decision = Decision(
                self.values.evaluate(spec.costs, "decision.costs"),
                self.values.evaluate(spec.effects, "decision.effects"),
                parameters={name: self.values.input(name) for name in parameter_names + fixed},
                weights=spec.weights and self.values.evaluate(spec.weights, "decision.weights"),
                **spec.model_dump(exclude={"costs", "effects", "parameters", "weights"}),
            )
        if spec.effects.quantity:  # From this, the report knows if they are QALYs.
            self.results.decision._effect_name = spec.effects.quantity
        self._keep_finished_parts()

    def add_result(self, name: str) -> None:
        place, spec = f"results.{name}", self.study.results[name]
        with errors_at(place):
            self.results.quantities[name] = self.values.evaluate(spec, place)
        parts = self.results.fits if spec.fit else self.results.projections
        part = parts.get(spec.fit or spec.projection or "")
        if part is not None and spec.quantity and not (spec.sum_over or spec.measure):
            is_whole = not (spec.at or spec.select or spec.extend)
            self.results._taken_from[name] = TakenFrom(part, spec.quantity, is_whole)

    def _add_comparison(self, table_name: str) -> None:
        study, results = self.study, self.results
        has_every_part = (
            results.fits.keys() >= study.fits.keys()
            and (study.calibration is None or CALIBRATION in results.fits)
            and results.projections.keys() == study.projections.keys()
            and results.quantities.keys() == study.results.keys()
            and (results.decision is None) == (study.decision is None)
        )
        if has_every_part:  # An outline may lack a part that its stand-in numbers did not suit.
            paper = self.values.table(table_name)
            results.published = compare_with_published(paper, results.summary())


class _Source(NamedTuple):
    """A row of the report's table of inputs. `value` is a file, a number or a distribution."""

    input: str
    value: str
    status: str | None
    source: str


def _sources(study: Study) -> pd.DataFrame:
    """Every table, and every input that is stated outright or that has a source or a status."""
    rows = [
        _Source(name, Path(table.file).name, table.status, table.source)
        for name, table in study.tables.items()
    ]
    for name, spec in study.inputs.items():
        if spec.source or spec.status or spec.form in ("number", "distribution"):
            stated = f"{spec.number:g}" if spec.form == "number" else str(spec.distribution or "")
            rows.append(_Source(name, stated, spec.status, spec.source))
    return pd.DataFrame(rows, columns=list(_Source._fields))
