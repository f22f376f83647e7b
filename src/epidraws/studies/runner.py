"""Running a study: fit, project, summarise, report."""

import copy
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.files import AnyPath, replacing_folder
from epidraws.data.text import read_settings
from epidraws.decide.decision import Decision
from epidraws.inference.estimator import OUTLINE_DRAWS
from epidraws.inference.fit import Fit
from epidraws.inference.sampler import Sampling
from epidraws.project.tree.nodes import Node
from epidraws.report.results import RESULTS, Results
from epidraws.studies import catalogue
from epidraws.studies.arguments import Resolver, parse
from epidraws.studies.check import rehearse
from epidraws.studies.parts import Part
from epidraws.studies.published import compare, read_figures
from epidraws.studies.schema import DecisionSpec, Study
from epidraws.studies.values import Values, inside


@explains_bad_arguments
def run(
    study: AnyPath,
    out: AnyPath | None = None,
    *,
    seed: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    dask: Any = False,
    progress: bool = True,
) -> Results:
    """Run a bundled study or a study file.

    Args:
        study: A name that `epidraws list` shows, or the path of a TOML file.
        out: A folder for the tables, the netCDF files and report.html.
        seed, draws, chains, warmup, thin, target_accept: In place of the study's own settings.
        dask: For simulations of people: True for a local Dask cluster, or a scheduler's address.
        progress: Show each step and its progress bar.
    """
    path = catalogue.find(str(study))
    spec = read_settings(path, Study)
    given = {
        "seed": seed,
        "draws": draws,
        "chains": chains,
        "warmup": warmup,
        "thin": thin,
        "target_accept": target_accept,
    }
    sampling = spec.sampling.model_copy(
        update={key: own for key, own in given.items() if own is not None}
    )
    Sampling(**sampling.model_dump(exclude_none=True))
    running = _Run(spec.model_copy(update={"sampling": sampling}), path, dask, progress)
    if out is None:
        return running.complete(lambda: None)
    with replacing_folder(out, RESULTS) as staging:
        results = running.complete(lambda: running.results._save_parts(staging))
        running.say("Writing the report")
        results._write_report(staging)
    return results


class _Run:
    def __init__(self, study: Study, path: Path, dask: Any, progress: bool) -> None:
        self.study, self.path, self.dask, self.progress = study, path, dask, progress
        self.values = Values(study, path.parent, self._part)
        self.results = Results(study.title, study.description, study.assumptions, _sources(study))
        with inside(path.name):
            self._parts = {
                (kind, name): Part(kind, name, given)
                for kind in ("fit", "projection")
                for name, given in getattr(study, f"{kind}s").items()
            }
            self._nodes = {
                name: parse(Node, own, f"nodes.{name}") for name, own in study.nodes.items()
            }
        self._made: dict[str, Any] = {}
        self._is_outline = False
        self._exact_fits: dict[str, tuple[Any, list[warnings.WarningMessage]]] = {}
        self._finished_one: Callable[[], None] = lambda: None

    def say(self, step: str) -> None:
        """A bar over the study's parts. A long part has a bar of its own too."""
        done = len(self.results.fits) + len(self.results.projections)
        if self.progress:
            bar = "#" * (20 * done // max(len(self._parts), 1))
            print(f"[{bar:<20}] {step}", file=sys.stderr, flush=True)

    def complete(self, finished_one: Callable[[], None]) -> Results:
        study, values, self._finished_one = self.study, self.values, finished_one
        with inside(self.path.name):
            if not (study.fits or study.projections or study.results or study.decision):
                raise InputError("The study has no fits, projections or results.")
            for name in study.tables:
                values.table(name)
            if study.published:
                with inside("published"):
                    read_figures(values.table(study.published))
            if any(part.is_slow for part in self._parts.values()):
                self._check_in_outline()
            for step in self._steps():
                step()
        return self.results

    def _check_in_outline(self) -> None:
        for name in self.study.fits:
            with inside(f"fits.{name}"):
                self._parts["fit", name].check_settings(self.study.sampling.model_dump())
        outline = copy.copy(self)
        outline._is_outline, outline.progress, outline._finished_one = True, False, lambda: None
        outline._parts = {key: copy.copy(part) for key, part in self._parts.items()}
        outline._made, outline.results = {}, Results(self.study.title)
        outline.values = Values(self.study, self.path.parent, outline._part, self.values.tables)
        outline.values.draws = OUTLINE_DRAWS
        rehearse(outline._steps())

    def _steps(self) -> Iterator[Callable[[], object]]:
        """Every fit's data are checked before any is sampled."""
        study = self.study
        yield from (partial(self._prepare_fit, name) for name in study.fits)
        yield from (partial(self._part, "fit", name) for name in study.fits)
        yield from (partial(self._add_input, name) for name in study.inputs)
        yield from (partial(self._part, "projection", name) for name in study.projections)
        yield self._question_nodes
        if study.decision:
            yield partial(self._add_decision, study.decision)
        yield from (partial(self._add_result, name) for name in study.results)
        if study.published:
            yield partial(self._compare, study.published)

    def _prepare_fit(self, name: str) -> None:
        with self.values.working_on(f"fits.{name}"):
            try:
                self._parts["fit", name].prepare(self.values)
            except ValueFault as fault:
                # A fit's data are real even in an outline, and nothing can go on without them.
                raise InputError(str(fault)) from None

    def _add_input(self, name: str) -> None:
        self.results.inputs[name] = self.values.named(name)

    def _question_nodes(self) -> None:
        if unused := self._nodes.keys() - self._made.keys():
            warn(f"No tree reaches the nodes {quoted_list(sorted(unused))}.")

    def _add_decision(self, spec: DecisionSpec) -> None:
        with inside("decision"):
            self.results.decision = self._decide(spec)
        self._finished_one()

    def _add_result(self, name: str) -> None:
        with inside(f"results.{name}"):
            value = self.values.array(self.study.results[name], f"results.{name}")
        self.results.quantities[name] = value

    def _compare(self, table: str) -> None:
        study, results = self.study, self.results
        is_whole = (
            results.fits.keys() == study.fits.keys()
            and results.projections.keys() == study.projections.keys()
            and results.quantities.keys() == study.results.keys()
            and (results.decision is None) == (study.decision is None)
        )
        if is_whole:  # An outline may lack a part that its stand-in numbers did not suit.
            results.published = compare(self.values.table(table), results.summary())

    def _part(self, kind: str, name: str) -> Any:
        """A fit, its model, a projection or a node of a tree, made when it is first needed."""
        if kind == "model":
            require_choice("fit", name, self.study.fits)
            return self._parts["fit", name].model
        require_choice(kind, name, getattr(self.study, f"{kind}s"))
        if kind == "node":
            if name not in self._made:
                with self.values.working_on(f"nodes.{name}"):
                    self._made[name] = Resolver(self.values, f"nodes.{name}")(self._nodes[name])
            return self._made[name]
        done = getattr(self.results, f"{kind}s")
        if name not in done:
            with self.values.working_on(f"{kind}s.{name}"):
                part = self._parts[kind, name]
                if kind == "projection":
                    part.prepare(self.values)
                elif not part.prepared:
                    raise InputError("A fit can use only the fits that stand above it.")
                self.say(f"{'Fitting' if kind == 'fit' else 'Projecting'} {name}")
                done[name] = self._result_of(part)
            self._finished_one()
        return done[name]

    def _result_of(self, part: Part) -> Any:
        if part.is_exact:
            if part.name not in self._exact_fits:
                with warnings.catch_warnings(record=True, action="always") as raised:
                    self._exact_fits[part.name] = part.run(self.values), raised or []
            result, raised = self._exact_fits[part.name]
            for warning in raised:
                warnings.warn(warning.message, stacklevel=1)
            return result
        if self._is_outline:
            return part.outline(self.values)
        result = part.run(self.values, dask=self.dask, progress=self.progress)
        # A study has one seed, so two arms with equal counts would get the very same draws.
        earlier = {fit._stream for fit in self.results.fits.values() if isinstance(fit, Fit)}
        seed = self.study.sampling.seed
        while isinstance(result, Fit) and result._stream in earlier:
            result = part.run(self.values, seed=(seed := seed + 1), progress=self.progress)
        return result

    def _decide(self, spec: DecisionSpec) -> Decision:
        """By default the parameters are the named inputs that are distributions or fits."""
        uncertain = [
            name for name, own in self.study.inputs.items() if own.form in ("distribution", "fit")
        ]
        return Decision(
            self.values.array(spec.costs, "decision.costs"),
            self.values.array(spec.effects, "decision.effects"),
            parameters={
                name: self.values.named(name)
                for name in (uncertain if spec.parameters is None else spec.parameters)
            },
            **spec.model_dump(exclude={"costs", "effects", "parameters"}),
        )


def _sources(study: Study) -> pd.DataFrame:
    rows = [
        (name, Path(own.file).name, own.status, own.source) for name, own in study.tables.items()
    ]
    for name, own in study.inputs.items():
        if own.source or own.status or own.form in ("number", "distribution"):
            shown = f"{own.number:g}" if own.form == "number" else str(own.distribution or "")
            rows.append((name, shown, own.status, own.source))
    return pd.DataFrame(rows, columns=["input", "value", "status", "source"])
