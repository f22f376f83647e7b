"""The files of convergence diagnostics, and a folder that holds them alone."""

from pathlib import Path

import pandas as pd

from epidraws.core.csv_files import write_csv
from epidraws.core.paths import AnyPath, as_path
from epidraws.core.safe_writes import files_by_writer, replacing_folder
from epidraws.inference.diagnostics import Diagnostics
from epidraws.report.page import write_page
from epidraws.report.sections import convergence_section, convergence_warning
from epidraws.report.writers import DIAGNOSTICS_WRITER, RESULTS_WRITER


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
        write_page(
            staging / "report.html",
            title="Convergence diagnostics",
            lead="",
            warnings=[convergence_warning(diagnostics), diagnostics.caveat],
            sections=[convergence_section(diagnostics, every_parameter=True)],
        )
    return destination


def write_parameter_table(diagnostics: Diagnostics, folder: Path) -> None:
    """Write diagnostics.csv, which has a row for each parameter of each fit."""
    write_csv(_with_caveats(diagnostics.table, diagnostics), folder / "diagnostics.csv")


def _with_caveats(table: pd.DataFrame, diagnostics: Diagnostics) -> pd.DataFrame:
    """If any fit has a caveat, each row gets that of the fit that it is about."""
    if not diagnostics.caveat:
        return table
    return table.assign(note=[diagnostics.chains[name].caveat for name in table["fit"]])
