"""All that a run gives, and the folder that holds it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, unknown_name_error
from epidraws.core.files import (
    AnyPath,
    as_path,
    file_stem,
    files_by_writer,
    replacing_folder,
    write_csv,
)
from epidraws.core.origins import caveat_of
from epidraws.core.result import Result
from epidraws.core.summaries import format_number, join_summaries, summarise
from epidraws.decide.decision import Decision
from epidraws.inference.diagnostics import Diagnostics
from epidraws.inference.fit import Fit
from epidraws.report import sections
from epidraws.report.page import Section, write_page

RESULTS = "results"
# At the top of the page. Its own section has them all.
_MOST_WARNINGS_A_PART = 2


class UnknownKey(InputError, KeyError):
    """Our own error, which a program that catches a dictionary's still catches."""

    __str__ = InputError.__str__


@explains_bad_arguments
@dataclass(repr=False)
class Results:
    """The fits, projections and headline quantities of a study, each by name.

    Attributes:
        inputs: The draws of the study's named inputs.
        published: The paper's figures beside ours, for a study of a paper.
    """

    title: str
    description: str = ""
    assumptions: list[str] = field(default_factory=list)
    sources: pd.DataFrame | None = None
    fits: dict[str, Any] = field(default_factory=dict)
    projections: dict[str, Any] = field(default_factory=dict)
    quantities: dict[str, xr.DataArray] = field(default_factory=dict)
    inputs: dict[str, xr.DataArray] = field(default_factory=dict)
    published: pd.DataFrame | None = None
    decision: Decision | None = None

    @property
    def _parts(self) -> list[Result]:
        decisions = [] if self.decision is None else [self.decision]
        return [*self.fits.values(), *self.projections.values(), *decisions]

    def __getitem__(self, quantity: str) -> xr.DataArray:
        if not isinstance(quantity, str) or quantity not in self.quantities:
            raise UnknownKey(str(unknown_name_error("result", quantity, self.quantities)))
        return self.quantities[quantity]

    def _headline(self) -> pd.DataFrame:
        return join_summaries(
            [
                summarise({name: own}, caveat=caveat_of([own]))
                for name, own in self.quantities.items()
            ]
        )

    def summary(self) -> pd.DataFrame:
        """Every quantity. Where there are several parts, a part's are named `part.quantity`."""
        parts = self._parts
        tables = [self._headline()] if self.quantities else []
        for part in parts:
            table = part.summary()
            if len(parts) > 1 or self.quantities:
                table["quantity"] = part.name + "." + table["quantity"]
            tables.append(table)
        return join_summaries(tables)

    def diagnose(self) -> Diagnostics:
        sampled = {name: fit for name, fit in self.fits.items() if isinstance(fit, Fit)}
        return Diagnostics.join({name: fit.diagnose() for name, fit in sampled.items()})

    def save(self, folder: AnyPath) -> None:
        """Write the tables, the netCDF files and report.html, all or none."""
        # An analysis of some other run's draws must not replace that run.
        with replacing_folder(
            folder, RESULTS if self.fits or self.projections else "cea"
        ) as staging:
            self._save_parts(staging)
            self._write_report(staging)

    def _save_parts(self, staging: Path) -> None:
        """Save each fit and projection that is not there yet."""
        stems: list[str] = []
        for part in self._parts:
            stem = file_stem(part.name)
            while stem.casefold() in stems:
                stem += "_"
            stems.append(stem.casefold())
            if not (staging / f"{stem}.nc").exists():
                part.save(staging / f"{stem}.nc")

    def _write_report(self, staging: Path) -> None:
        diagnostics = self.diagnose()
        write_csv(self.summary(), staging / "summary.csv")
        write_csv(_with_caveats(diagnostics.table, diagnostics), staging / "diagnostics.csv")
        if self.published is not None:
            write_csv(self.published, staging / "published.csv")
        tables: dict[str, list[pd.DataFrame]] = {}
        for kind, named in (("fit", self.fits), ("projection", self.projections)):
            for part in named.values():
                for name, table in part.tables().items():
                    table.insert(0, kind, part.name, allow_duplicates=True)
                    tables.setdefault(f"{kind}_{name}", []).append(table)
        if self.decision is not None:
            for name, table in self.decision.tables().items():
                write_csv(table, staging / f"{name}.csv")
        for name, parts in tables.items():
            write_csv(pd.concat(parts), staging / f"{name}.csv")
        caveat = caveat_of(self.quantities.values(), [part.caveat for part in self._parts])
        warnings = [sections.verdict(diagnostics), caveat]
        for part in (*self.fits.values(), *self.projections.values()):
            raised = getattr(part, "about", {}).get("warnings", ())
            warnings += [f"{part.name}: {text}" for text in raised[:_MOST_WARNINGS_A_PART]]
        write_page(
            staging / "report.html",
            self.title,
            self.description,
            warnings,
            self._sections(diagnostics),
        )

    def _sections(self, diagnostics: Diagnostics) -> list[Section]:
        results, inputs = Section("Results"), Section("Inputs and assumptions")
        fits, projections = Section("Fits"), Section("Projections")
        if self.quantities:
            results.table(
                sections.brief(self._headline(), ""), "Mean, sd and 95% interval", headline=True
            )
        if self.published is not None:
            results.table(
                sections.side_by_side(self.published),
                "Published figures beside ours, in the paper's units",
            )
        inputs.add("list", self.assumptions)
        if self.sources is not None:
            inputs.table(self.sources, "Inputs and their sources")
        for fit in self.fits.values():
            sections.describe(fits, fit)
        for result in self.projections.values():
            sections.describe(projections, result)
        convergence = (
            [sections.diagnostics_section(diagnostics, False)] if len(diagnostics.table) else []
        )
        decision = [] if self.decision is None else [sections.decision_section(self.decision)]
        return [results, *decision, projections, fits, *convergence, inputs]

    def __repr__(self) -> str:
        if self.decision is not None and not self.quantities:
            return f"{self.title}\n{self.decision}"
        table = sections.brief(self._headline() if self.quantities else self.summary(), "")
        table = table if table["note"].any() else table.drop(columns="note")
        shown = table.to_string(
            index=False, float_format=format_number, max_rows=30, max_colwidth=60
        )
        return f"{self.title}\n{shown}" + ("" if self.decision is None else f"\n\n{self.decision}")


def _with_caveats(table: pd.DataFrame, diagnostics: Diagnostics) -> pd.DataFrame:
    """Each row gets the caveat of its own fit."""
    if not diagnostics.caveat:
        return table
    return table.assign(note=[diagnostics.chains[name].caveat for name in table["fit"]])


def save_diagnostics(diagnostics: Diagnostics, folder: AnyPath) -> Path:
    """Write diagnostics.csv and a page. In a results folder, the study's own report is kept."""
    if RESULTS in files_by_writer(as_path(folder)):
        folder = as_path(folder) / "diagnostics"
    with replacing_folder(folder, "diagnostics") as staging:
        write_csv(_with_caveats(diagnostics.table, diagnostics), staging / "diagnostics.csv")
        write_csv(_with_caveats(diagnostics.overview, diagnostics), staging / "convergence.csv")
        warnings = [sections.verdict(diagnostics), diagnostics.caveat]
        page = [sections.diagnostics_section(diagnostics, True)]
        write_page(staging / "report.html", "Convergence diagnostics", "", warnings, page)
    return as_path(folder)
