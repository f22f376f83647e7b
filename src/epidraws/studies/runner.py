"""Running a study: fit, project, summarise, report."""

import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epidraws.analyses.model import Model
from epidraws.core.arguments import explains_bad_arguments, under_either_name
from epidraws.core.blas import one_blas_thread
from epidraws.core.cluster import connected
from epidraws.core.errors import InputError
from epidraws.core.paths import AnyPath
from epidraws.core.result import Result
from epidraws.core.safe_writes import replacing_folder
from epidraws.data.files.text import read_settings
from epidraws.inference.fit import Fit
from epidraws.inference.sampler import Sampling
from epidraws.report.results import Results
from epidraws.report.writers import RESULTS_WRITER
from epidraws.studies import catalogue
from epidraws.studies.analyses import calibrate, definition_of, requested_analyses
from epidraws.studies.outline import check_in_outline
from epidraws.studies.parts import PreparedPart
from epidraws.studies.places import errors_at
from epidraws.studies.published import read_figures
from epidraws.studies.rerun import StudyOutput
from epidraws.studies.saved_model import save_model
from epidraws.studies.schema import CALIBRATION, Study
from epidraws.studies.steps import ParsedStudy, StudyRun

_PROGRESS_BAR_WIDTH = 20


@explains_bad_arguments
def run(
    study: AnyPath,
    out: AnyPath | None = None,
    *,
    seed: int | None = None,
    draws_per_chain: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    shortcuts: bool | None = None,
    dask: Any = False,
    progress: bool = True,
) -> Results:
    """Run a bundled study or a study file: its fits, projections, decision and analyses.

    The whole study is checked before anything is sampled. Each of the arguments from `seed` to
    `shortcuts` takes the place of the setting in the study's `[sampling]`, if it is given.

    Args:
        study: A name that `epidraws list` shows, such as "sick-sicker", or the path of a TOML file.
        out: A folder for the tables, the netCDF files and report.html. With none, nothing is
            written.
        seed: The same seed gives the same draws.
        draws_per_chain: Draws kept from each chain of each fit.
        draws: In a study with no fit, the draws of each distribution. In any other, it is an older
            name for `draws_per_chain`.
        chains: The number of chains of each fit.
        warmup: Steps of each chain that tune the sampler and are discarded.
        thin: Keep one draw in every `thin`.
        target_accept: Raise it towards 1 to cure divergences.
        shortcuts: With False, every model is sampled by NUTS. See `Estimator.fit`.
        dask: For independent fits, large projections and simulations of people: True for a local
            Dask cluster, or a scheduler's address, or a client. The results are the same.
        progress: Show each step and its progress bar.

    Returns:
        The `Results`, which hold each fit, projection and result by its name in the study.

    Example:
        >>> from pathlib import Path
        >>> import epidraws as ed
        >>> _ = Path("study.toml").write_text('''
        ... title = "An invented disease"
        ... [projections.cohort]
        ... states = ["well", "ill"]
        ... start = "well"
        ... years = 10
        ... rates.well.ill = { distribution = "gamma", mean = 0.1, se = 0.01 }
        ... [results]
        ... risk = { projection = "cohort", quantity = "final", select = { state = "ill" } }
        ... ''')
        >>> results = ed.run("study.toml", draws=4000, progress=False)
        >>> round(float(results["risk"].mean()), 2)
        0.63
    """
    path = catalogue.find(str(study))
    contents = _with_sampling(
        read_settings(path, Study),
        seed=seed,
        draws=under_either_name("draws_per_chain", draws_per_chain, "draws", draws, None),
        chains=chains,
        warmup=warmup,
        thin=thin,
        target_accept=target_accept,
        shortcuts=shortcuts,
    )
    parsed = ParsedStudy(contents, path)
    with connected(dask) as cluster, one_blas_thread():
        if out is None:
            return _RealRun(parsed, cluster or False, progress, staging=None).complete()
        with replacing_folder(out, RESULTS_WRITER) as staging:
            real_run = _RealRun(parsed, cluster or False, progress, staging)
            results = real_run.complete()
            real_run.announce("Writing the report")
            results._write_report(staging)
    return results


def _with_sampling(study: Study, **settings: float | None) -> Study:
    """The study with these settings in its `[sampling]`, except for those that are None."""
    changes = {key: setting for key, setting in settings.items() if setting is not None}
    sampling = study.sampling.model_copy(update=changes)
    Sampling(**sampling.model_dump(exclude_none=True))  # Refuses a setting that is out of range.
    return study.model_copy(update={"sampling": sampling})


class _RealRun(StudyRun):
    """The run whose numbers count. Each part is saved in `staging` as soon as it is finished."""

    def __init__(
        self, parsed: ParsedStudy, dask: object, progress: bool, staging: Path | None
    ) -> None:
        super().__init__(parsed, parsed.study.draws_of_inputs)
        self._dask = dask
        self._progress = progress
        self._staging = staging

    def complete(self) -> Results:
        """Check the study, and then take every step."""
        with errors_at(self.parsed.path.name):
            self._check_study()
            for step in self.steps():
                step()
            self._add_model_and_analyses()
        return self.results

    def _after_fits(self) -> None:
        self._definition = definition_of(self)
        if self.study.calibration:
            self.announce("Calibrating")
            fit = calibrate(self, self._definition, self.study.calibration)
            self.results.fits[CALIBRATION] = fit
            self._keep_finished_parts()
            self._definition = self._definition.calibrated(fit)
            self.values.replacements = self._definition.given_draws
            self.values.forget_inputs()

    def _add_model_and_analyses(self) -> None:
        results, spec = self.results, self.study.analyses
        if not (self.study.projections or self.study.decision or spec):
            return  # It has fits alone, and so nothing to run again.
        definition = replace(self._definition, first_output=StudyOutput(self))
        results.model = Model._of(definition)
        results._write_model = partial(save_model, definition, results.fits)
        if spec is None:
            return
        with warnings.catch_warnings(action="ignore"), errors_at("analyses"):
            # The base case would repeat the warnings of the run that has just ended.
            definition.runner.base_output  # noqa: B018
        for name, make in requested_analyses(definition, spec):
            self.announce(f"Analysing {name}")
            with errors_at(f"analyses.{name}"):
                results.analyses[name] = make()

    def _check_study(self) -> None:
        """Read every table, and run the study in outline if any part of it is slow."""
        study = self.study
        if not (study.fits or study.projections or study.results or study.decision):
            raise InputError("The study has no fits, projections or results.")
        for name in study.tables:
            self.values.table(name)
        if study.published:
            with errors_at("published"):
                read_figures(self.values.table(study.published))
        if study.calibration or any(part.is_slow for part in self.parsed.parts):
            check_in_outline(self.parsed)

    def _run_part(self, prepared: PreparedPart) -> Result:
        result = prepared.run(self.values, dask=self._dask, progress=self._progress)
        # A study has one seed, so two arms with equal counts would get the very same draws.
        streams_used = {fit._stream for fit in self.results.fits.values() if isinstance(fit, Fit)}
        seed = self.study.sampling.seed
        while isinstance(result, Fit) and result._stream in streams_used:
            seed += 1
            result = prepared.run(self.values, seed=seed, dask=self._dask, progress=self._progress)
        return result

    def announce(self, step: str) -> None:
        """Print the step beside a bar over the study's parts. A long part prints a second bar."""
        if self._progress:
            finished = len(self.results.fits) + len(self.results.projections)
            total = len(self.parsed.parts) + (1 if self.study.calibration else 0)
            bar = "#" * (_PROGRESS_BAR_WIDTH * finished // max(total, 1))
            print(f"[{bar:<{_PROGRESS_BAR_WIDTH}}] {step}", file=sys.stderr, flush=True)

    def _keep_finished_parts(self) -> None:
        if self._staging is not None:
            self.results._save_parts(self._staging)
