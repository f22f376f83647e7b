"""Running a study: fit, project, summarise, report."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from epidraws.decide.decision import Decision
from epidraws.errors import InputError, require_choice
from epidraws.files import AnyPath, replacing_folder
from epidraws.inference.sampler import Sampling
from epidraws.project.markov import Markov
from epidraws.project.outcomes import Outcome
from epidraws.project.projection import Projection
from epidraws.report.results import RESULTS, Results
from epidraws.studies import catalogue
from epidraws.studies.fits import estimator
from epidraws.studies.published import compare
from epidraws.studies.schema import DecisionSpec, ProjectionSpec, Study, Value, read_study
from epidraws.studies.values import Values, inside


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
    progress: bool = True,
) -> Results:
    """Run a bundled study or a study file.

    Args:
        study: A name that `epidraws list` shows, or the path of a TOML file.
        out: A folder for the tables, the netCDF files and report.html.
        seed, draws, chains, warmup, thin, target_accept: In place of the study's own settings.
        progress: Show each step and its progress bar.
    """
    path = catalogue.find(str(study))
    spec = read_study(path)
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
    running = _Run(spec.model_copy(update={"sampling": sampling}), path, progress)
    if out is None:
        return running.complete(lambda: None)
    with replacing_folder(out, RESULTS) as staging:
        results = running.complete(lambda: running.results.save_parts(staging))
        running.say("Writing the report")
        results.write_tables_and_report(staging)
    return results


class _Run:
    def __init__(self, study: Study, path: Path, progress: bool) -> None:
        self.study, self.path, self.progress = study, path, progress
        self.values = Values(study, path.parent, self._part)
        self.results = Results(study.title, study.description, study.assumptions, _sources(study))
        self._estimators: dict[str, Any] = {}
        self._finished_one: Callable[[], None] = lambda: None

    def say(self, step: str) -> None:
        if self.progress:
            print(step, file=sys.stderr, flush=True)

    def complete(self, finished_one: Callable[[], None]) -> Results:
        study, values, self._finished_one = self.study, self.values, finished_one
        with inside(self.path.name):
            if not (study.fits or study.projections or study.results or study.decision):
                raise InputError("The study has no fits, projections or results.")
            # Every table is read and every fit's data checked before anything is sampled.
            for name in study.tables:
                values.table(name)
            for name, spec in study.fits.items():
                with values.working_on(f"fits.{name}"):
                    self._estimators[name] = estimator(name, spec, values)
            for name in study.fits:
                self._part("fit", name)
            for name in study.inputs:
                values.named(name)
            for name in study.projections:
                self._part("projection", name)
            if study.decision:
                with inside("decision"):
                    self.results.decision = self._decide(study.decision)
                finished_one()
            for name, value in study.results.items():
                with inside(f"results.{name}"):
                    self.results.quantities[name] = values.array(value, f"results.{name}")
            if study.published:
                self.results.published = compare(
                    values.table(study.published), self.results.summary()
                )
        return self.results

    def _part(self, kind: str, name: str) -> Any:
        """A fit or a projection, made when it is first needed."""
        require_choice(kind, name, getattr(self.study, f"{kind}s"))
        done = getattr(self.results, f"{kind}s")
        if name not in done:
            with self.values.working_on(f"{kind}s.{name}"):
                if kind == "projection":
                    done[name] = self._project(name, self.study.projections[name])
                elif name not in self._estimators:
                    raise InputError("A fit can use only the fits that stand above it.")
                else:
                    self.say(f"Fitting {name}")
                    settings = self.study.sampling.model_dump()
                    done[name] = self._estimators[name].fit(**settings, progress=self.progress)
            self._finished_one()
        return done[name]

    def _project(self, name: str, spec: ProjectionSpec) -> Projection:
        def resolved(given: Any, key: str) -> Any:
            if isinstance(given, dict):
                return {label: resolved(own, f"{key}.{label}") for label, own in given.items()}
            if not isinstance(given, Value):
                return given
            if given.input == "rest":
                return "rest"
            with inside(key):
                return self.values.array(given, f"{name}.{key}")

        def arguments(settings: Any, keys: Any, prefix: str = "") -> dict[str, Any]:
            return {key: resolved(getattr(settings, key), prefix + key) for key in keys}

        if spec.cycle_length is not None and spec.cycles_a_year:
            raise InputError("Give either cycle_length or cycles_a_year.")
        length = 1 / (spec.cycles_a_year or 1) if spec.cycle_length is None else spec.cycle_length
        model = Markov(spec.states, cycle_length=length, **arguments(spec, _MODEL_KEYS))
        outcomes = {
            label: Outcome(**arguments(own, own.model_fields_set, f"outcomes.{label}."))
            for label, own in spec.outcomes.items()
        }
        given = arguments(spec, _PROJECTION_KEYS)
        self.say(f"Projecting {name}")
        return model.project(**given, outcomes=outcomes, name=name)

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


_MODEL_KEYS = ("rates", "probabilities", "mortality", "hazard_ratios", "dead", "conversion")
_PROJECTION_KEYS = (
    "start",
    "entrants",
    "years",
    "cycles",
    "age",
    "year",
    "correction",
    "correct_one_offs",
    "age_groups",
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
