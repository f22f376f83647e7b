"""All that a run gives, and the folder that holds it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.analyses.analysis import Analysis
from epidraws.analyses.model import Model
from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.csv_files import write_csv
from epidraws.core.errors import InputError, UnknownKey, unknown_name_error
from epidraws.core.labels import words_of
from epidraws.core.origins import caveat_of
from epidraws.core.paths import AnyPath, distinct_stems
from epidraws.core.result import Result
from epidraws.core.safe_writes import replacing_folder
from epidraws.core.summaries import SUMMARY_COLUMNS, format_number, join_summaries, summarise
from epidraws.decide.decision import Decision
from epidraws.inference.diagnostics import Diagnostics
from epidraws.inference.fit import Fit
from epidraws.report import analysis_sections
from epidraws.report.answer import answer_of
from epidraws.report.contents import Contents, TakenFrom
from epidraws.report.convergence import write_parameter_table
from epidraws.report.layout import report_of
from epidraws.report.page import Report
from epidraws.report.units import Unit
from epidraws.report.wording import Wording
from epidraws.report.writers import DECISION_WRITER, MODEL_KIND, RESULTS_WRITER

_MOST_PRINTED_ROWS = 30
_MOST_PRINTED_CHARACTERS = 60


@explains_bad_arguments
@dataclass(repr=False)
class Results:
    """The fits, projections and headline quantities of a study, each by name.

    `results[name]` gives the draws of one of the study's `[results]`. `results.diagnose()` gives
    the convergence diagnostics of all its fits. For the report of fits that were made in Python,
    make one yourself: `Results("A title", fits={"onset": fit}).save("results")`.

    Each argument is also an attribute.

    Args:
        title, description, assumptions: As the study file gives them.
        sources: A row for each table and stated input, with its status and its source.
        fits: The result of each of its `[fits]`.
        projections: The result of each of its `[projections]`.
        quantities: The draws of each of its `[results]`.
        inputs: The draws of each of its `[inputs]`.
        published: The paper's figures beside ours, for a study of a paper.
        decision: The `Decision`, if the study has one.
        model: The study as a `Model`, to run again with other inputs; unless it has only fits.
        analyses: The `Analysis` of each of its `[analyses]`, by a name such as "one_way".
        comparison: The table that `compare` gives of the fits in its `compare`.
        currency: For the report: the costs' symbol or code, such as "£" or "DKK".
        effect_unit: One unit of the decision's effect, such as "case averted". It is "QALY" if the
            effects' name says so.
        labels: Words for the names of results, inputs, fits and quantities, such as
            `{"risk": "lifetime risk"}`. By default a name only loses its underscores.
        units: Their units, such as `{"risk": "%"}`. "%" multiplies a value by 100, and a unit such
            as "per 1,000 person-years" by that number. Any other is only written after it.

    Example:
        With `results` from the example of `run`:

        >>> list(results.projections), list(results.quantities)
        (['cohort'], ['risk'])
        >>> dict(results["risk"].sizes)
        {'draw': 4000}
    """

    title: str
    description: str = ""
    assumptions: list[str] = field(default_factory=list)
    sources: pd.DataFrame | None = None
    # The study file decides the class of each of these, and users call that class's methods.
    fits: dict[str, Any] = field(default_factory=dict)
    projections: dict[str, Any] = field(default_factory=dict)
    quantities: dict[str, xr.DataArray] = field(default_factory=dict)
    inputs: dict[str, xr.DataArray] = field(default_factory=dict)
    published: pd.DataFrame | None = None
    decision: Decision | None = None
    model: Model | None = None
    analyses: dict[str, Analysis] = field(default_factory=dict)
    comparison: pd.DataFrame | None = None
    currency: str = ""
    effect_unit: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    _taken_from: dict[str, TakenFrom] = field(default_factory=dict, init=False)
    # Writes the model to a file, given the names of the fits' files beside it.
    _write_model: Callable[[Path, Mapping[str, str]], None] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        """Each part goes by its key, since several fits often have the one default name."""
        for argument, parts in (("fits", self.fits), ("projections", self.projections)):
            is_by_name = isinstance(parts, dict) and all(isinstance(key, str) for key in parts)
            if not is_by_name or not all(isinstance(part, Result) for part in parts.values()):
                raise InputError(
                    f"{argument} takes results by name, as in {{'onset': fit}}. epidraws.load "
                    "makes a fit of another sampler's draws."
                )
        for argument, words in (("labels", self.labels), ("units", self.units)):
            is_text = isinstance(words, dict) and all(
                isinstance(text, str) for text in words.values()
            )
            if not is_text:
                raise InputError(f"{argument} takes text by name, as in {{'risk': '%'}}.")
        for unit in self.units.values():
            Unit.stated(unit)  # Refuses one that cannot be read.
        if not (isinstance(self.currency, str) and isinstance(self.effect_unit, str)):
            raise InputError("currency and effect_unit must be text, such as '£' and 'QALY'.")
        self.fits = {
            key: fit._with_record(replace(fit._record, name=key))
            if isinstance(fit, Fit) and fit.name != key
            else fit
            for key, fit in self.fits.items()
        }
        for parts in (self.fits, self.projections):
            if len({part.name for part in parts.values()}) < len(parts):
                raise InputError("Two of the results have the same name. Give each its own.")

    def __getitem__(self, quantity: str) -> xr.DataArray:
        if not isinstance(quantity, str) or quantity not in self.quantities:
            raise UnknownKey(str(unknown_name_error("result", quantity, self.quantities)))
        return self.quantities[quantity]

    def summary(self) -> pd.DataFrame:
        """Summarise the study's results, and then each of its fits, projections and decision.

        Returns:
            A row for each quantity and stratum, with the `mean`, the `sd`, and the `lower` and
            `upper` limits of the equal-tailed 95% interval. A part's quantities are named
            `part.quantity`, unless the study has nothing but that part.

        Example:
            With `results` from the example of `run`:

            >>> results.summary()[["quantity", "stratum", "mean"]].round(2).iloc[[0, -1]]
                   quantity stratum  mean
            0          risk          0.63
            2  cohort.final     ill  0.63
        """
        parts = self._parts
        tables = [self._summary_of_quantities()] if self.quantities else []
        for part in parts:
            table = part.summary()
            if len(parts) > 1 or self.quantities:
                table["quantity"] = part.name + "." + table["quantity"]
            tables.append(table)
        return join_summaries(tables)

    def diagnose(self) -> Diagnostics:
        # A Cox model is among the fits, but has no chains.
        sampled = {name: fit for name, fit in self.fits.items() if isinstance(fit, Fit)}
        return Diagnostics.join({name: fit.diagnose() for name, fit in sampled.items()})

    def report(self) -> Report:
        """Give the report that `save` writes, to read in a notebook or to take parts from.

        Returns:
            The `Report`, with its `summary`, its `methods`, and each numbered table and figure.

        Example:
            With `results` from the example of `run`:

            >>> results.units["risk"] = "%"
            >>> results.report().summary[0]
            'Risk: 63.0% (95% interval 55...% to 70...%). The projection has a time horizon of ...'
        """
        return report_of(self._contents())

    def save(self, folder: AnyPath) -> None:
        """Write the tables, a netCDF file for each part and the model, and report.html; or none.

        Args:
            folder: Where they go. The files of an earlier run there are replaced, and any others
                are left alone.

        Example:
            With `results` from the example of `run`:

            >>> results.save("results")
            >>> sorted(file.name for file in Path("results").glob("[!.]*"))
            ['cohort.nc', 'diagnostics.csv', 'inputs.csv', 'model.nc', 'report.html', 'summary.csv']
        """
        # An analysis of some other run's draws must not replace that run.
        writer = RESULTS_WRITER if self.fits or self.projections else DECISION_WRITER
        with replacing_folder(folder, writer) as staging:
            self._save_parts(staging)
            self._write_report(staging)

    def __repr__(self) -> str:
        if self.decision is not None and not self.quantities:
            return f"{self.title}\n{self.decision}"
        summary = self._summary_of_quantities() if self.quantities else self.summary()
        table = summary[[*SUMMARY_COLUMNS, "note"]]
        if not table["note"].any():
            table = table.drop(columns="note")
        printed = table.to_string(
            index=False,
            float_format=format_number,
            max_rows=_MOST_PRINTED_ROWS,
            max_colwidth=_MOST_PRINTED_CHARACTERS,
        )
        if self.decision is None:
            return f"{self.title}\n{printed}"
        return f"{self.title}\n{printed}\n\n{self.decision}"

    def _repr_html_(self) -> str:
        """What a notebook shows: the summary with which the report opens."""
        paragraphs = "".join(f"<p>{escape(text)}</p>" for text in answer_of(self._contents()))
        return f"<p><strong>{escape(self.title)}</strong></p>{paragraphs}"

    def _contents(self) -> Contents:
        effect_name = "" if self.decision is None else self.decision._effect_name
        is_qalys = bool({"qaly", "qalys"} & set(words_of(effect_name)))
        effect_unit = self.effect_unit or ("QALY" if is_qalys else "")
        return Contents(
            self.title,
            self.description,
            self.assumptions,
            self.sources,
            self.fits,
            self.projections,
            self.quantities,
            self._taken_from,
            self.published,
            self.decision,
            self.model,
            self.analyses,
            self.comparison,
            self.diagnose(),
            Wording(self.currency, effect_unit, self.labels, self.units),
        )

    @property
    def _parts(self) -> list[Result]:
        """The fits, the projections and the decision."""
        decisions = [] if self.decision is None else [self.decision]
        return [*self.fits.values(), *self.projections.values(), *decisions]

    def _summary_of_quantities(self) -> pd.DataFrame:
        """The summary of the study's `[results]`, each with the caveats that its draws carry."""
        return join_summaries(
            [
                summarise({name: draws}, caveat=caveat_of([draws]))
                for name, draws in self.quantities.items()
            ]
        )

    # Writing the folder. A run calls the first after each part, and the second at its end.

    def _file_names(self) -> list[str]:
        """The netCDF file of each of its parts in turn, and then that of its model."""
        names = [*(part.name for part in self._parts), MODEL_KIND]
        return [f"{stem}.nc" for stem in distinct_stems(names)]

    def _save_parts(self, staging: Path) -> None:
        """Save each part that is not there yet."""
        for part, name in zip(self._parts, self._file_names(), strict=False):
            if not (staging / name).exists():
                part._save_among_results(staging / name)

    def _write_report(self, staging: Path) -> None:
        """Write the model, every CSV file, and report.html."""
        if self._write_model is not None:
            *part_files, model_file = self._file_names()
            self._write_model(staging / model_file, dict(zip(self.fits, part_files, strict=False)))
        diagnostics = self.diagnose()
        write_csv(self.summary(), staging / "summary.csv")
        write_parameter_table(diagnostics, staging)
        if self.published is not None:
            write_csv(self.published, staging / "published.csv")
        if self.comparison is not None:
            write_csv(self.comparison, staging / "comparison.csv")
        tables = _stacked_tables("fit", self.fits) | _stacked_tables("projection", self.projections)
        if self.decision is not None:
            tables = self.decision.tables() | tables
        if self.model is not None:
            tables["inputs"] = self.model.input_table()
        tables |= analysis_sections.stacked_tables(self.analyses)
        for name, table in tables.items():
            write_csv(table, staging / f"{name}.csv")
        (staging / "report.html").write_text(self.report()._html(), encoding="utf-8")


def _stacked_tables(kind: str, parts: dict[str, Result]) -> dict[str, pd.DataFrame]:
    """The parts' tables by the stem of their file, such as "fit_data".

    Tables of the same name are stacked, with a first column, named `kind`, for the part's name.
    """
    alike: dict[str, list[pd.DataFrame]] = {}
    for part in parts.values():
        for name, table in part.tables().items():
            table.insert(0, kind, part.name, allow_duplicates=True)
            alike.setdefault(f"{kind}_{name}", []).append(table)
    return {stem: pd.concat(tables) for stem, tables in alike.items()}
