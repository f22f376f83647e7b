"""Convergence in a report, its files, and a folder that holds them alone."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from epidraws.core.csv_files import write_csv
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.safe_writes import files_by_writer, replacing_folder
from epidraws.inference.diagnostics import (
    GELMAN_RUBIN_LIMIT,
    LEAST_EFFECTIVE_DRAWS,
    RHAT_LIMIT,
    Diagnostics,
    remarks_on_method,
)
from epidraws.inference.fit import Fit
from epidraws.report.answer import describe_convergence
from epidraws.report.page import Report, Section
from epidraws.report.tables import worded
from epidraws.report.wording import Wording
from epidraws.report.writers import DIAGNOSTICS_WRITER, RESULTS_WRITER

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only once something is drawn.
    from epidraws.core.plots.style import Plot

# The chains of this many parameters are drawn, where there is no fault to look for.
_PANELS_IF_CONVERGED = 3
_MOST_UNFOLDED_FITS = 6
_GELMAN_RUBIN_CAPTION = "Gelman-Rubin statistic of every parameter"
_CHAIN_PLOT_CAPTIONS = {
    "shrink": "Shrink plots of the parameters with the highest Gelman-Rubin",
    "trace": "Traces of the same parameters",
}


def convergence_section(
    diagnostics: Diagnostics, wording: Wording, fits: Mapping[str, Any] | None = None
) -> Section:
    """The criteria, any problems, a row for each fit, and plots of the worst parameters.

    Each of `fits` has a plot of Gelman-Rubin. With none, as on a page of diagnostics alone, one
    plot has every parameter, and so has a table.
    """
    section = Section("Convergence")
    section.add_text("paragraph", _explanation(diagnostics, wording))
    section.add_list(diagnostics.problems)
    overview = diagnostics.overview.drop(columns="shortcut")
    # Where the draws are independent these would be near 1 whatever was wrong.
    overview.loc[overview["independent"], overview.filter(regex="gelman|rhat").columns] = None
    if not overview["independent"].any():
        overview = overview.drop(columns="independent")
    section.add_table(worded(overview, wording), "The convergence of each fit", diagnostics.caveat)
    if fits is None:
        section.add_table(worded(diagnostics.table, wording), "Every parameter", diagnostics.caveat)
    of_chains = diagnostics._of_true_chains()
    if of_chains.table["ess_bulk"].isna().all():  # No chain has a parameter that varies.
        return section

    def draw(kind: str) -> "Plot":
        is_brief = diagnostics.converged and fits is not None
        figure = of_chains._plot(kind, _PANELS_IF_CONVERGED) if is_brief else of_chains.plot(kind)
        return figure.labelled(diagnostics.caveat)

    if fits is None:
        section.add_figure(partial(draw, "gelman_rubin"), _GELMAN_RUBIN_CAPTION)
    for name, fit in (fits or {}).items():
        if isinstance(fit, Fit) and fit.diagnose()._of_true_chains().chains:
            caption = f"{_GELMAN_RUBIN_CAPTION}: {wording.words(name)}"
            folded = len(fits or ()) > _MOST_UNFOLDED_FITS
            section.add_figure(partial(fit.plot, "gelman_rubin"), caption, folded)
    for kind, caption in _CHAIN_PLOT_CAPTIONS.items():
        folded = fits is not None and diagnostics.converged
        section.add_figure(partial(draw, kind), caption, folded)
    return section


def _explanation(diagnostics: Diagnostics, wording: Wording) -> str:
    overview, sentences = diagnostics.overview, []
    of_chains = overview[~overview["independent"]]
    if len(of_chains):
        sentences.append(
            "A sampler runs several chains from different starts, and they should agree. A fit "
            f"passes if every rank R-hat is at most {RHAT_LIMIT}, every parameter has at least "
            f"{LEAST_EFFECTIVE_DRAWS} effective draws, and no draw diverged. Gelman-Rubin is as "
            f"R's coda gives it, and its usual limit is {GELMAN_RUBIN_LIMIT}."
        )
    if (of_chains["multivariate_gelman_rubin"] > GELMAN_RUBIN_LIMIT).any():
        sentences.append(
            "Its multivariate form is no part of the verdict, since it rises with the number of "
            "parameters even when the chains agree."
        )
    sentences.append("The file diagnostics.csv lists every parameter.")
    return " ".join([*sentences, wording.in_text(remarks_on_method(diagnostics))]).strip()


def convergence_warning(diagnostics: Diagnostics) -> str:
    """What stands at the top of the page if any fit has not converged, and otherwise nothing."""
    if diagnostics.converged:
        return ""
    return "Not converged: do not rely on these results. See Convergence."


def save_diagnostics(diagnostics: Diagnostics, folder: AnyPath) -> Path:
    """Write diagnostics.csv, convergence.csv and a page, and give the folder that they are in.

    In a study's results they go into a subfolder, so that the study's report is kept.
    """
    destination = as_path(folder)
    if RESULTS_WRITER in files_by_writer(destination):
        destination /= "diagnostics"
    with replacing_folder(destination, DIAGNOSTICS_WRITER) as staging:
        write_parameter_table(diagnostics, staging)
        write_csv(_with_caveats(diagnostics.overview, diagnostics), staging / "convergence.csv")
        wording = Wording()
        report = Report(
            "Convergence diagnostics",
            lead="",
            summary=[describe_convergence(diagnostics, wording)],
            warnings=[convergence_warning(diagnostics), diagnostics.caveat],
            sections=[convergence_section(diagnostics, wording)],
            wording=wording,
        )
        (staging / "report.html").write_text(report._html(), encoding="utf-8")
    return destination


def write_parameter_table(diagnostics: Diagnostics, folder: Path) -> None:
    """Write diagnostics.csv, which has a row for each parameter of each fit."""
    write_csv(_with_caveats(diagnostics.table, diagnostics), folder / "diagnostics.csv")


def _with_caveats(table: pd.DataFrame, diagnostics: Diagnostics) -> pd.DataFrame:
    """If any fit has a caveat, each row gets that of the fit that it is about."""
    if not diagnostics.caveat:
        return table
    return table.assign(note=[diagnostics.chains[name].caveat for name in table["fit"]])
