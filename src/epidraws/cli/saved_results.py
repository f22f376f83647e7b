"""The commands that start from saved results or chains: diagnose and export."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from epidraws.cli.exit_status import exit_unless_converged
from epidraws.cli.options import (
    READING_OPTIONS,
    Out,
    labels_by_name,
    options_with_values,
    reading_settings,
    with_options,
)
from epidraws.core.errors import InputError

# The other arguments of `Result.export`, which --select must not be able to set.
_NOT_STRATA = ("draws", "ages", "years", "to", "folder")


@with_options(READING_OPTIONS)
def diagnose(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        Argument(
            help="A results folder, a netCDF fit, a CODA index file, Stan's CSV files, a table "
            "of draws with a chain column, or an export."
        ),
    ],
    out: Annotated[Path | None, Option(help="A folder for the tables and plots.")] = None,
    chains: Annotated[
        int | None, Option(help="How many lie end to end, if no column says.")
    ] = None,
    **_: object,
) -> None:
    """Compute convergence diagnostics again, without sampling."""
    from epidraws.inference.imported.finding import ChainFinder
    from epidraws.report.loading import diagnose_paths

    finder = ChainFinder(chains, reading_settings(context))
    diagnostics = diagnose_paths([path.expanduser() for path in paths], finder)
    print(diagnostics)
    if out is not None:
        from epidraws.report.convergence import save_diagnostics

        folder = save_diagnostics(diagnostics, out)
        print(f"\nWrote {folder / 'report.html'}")
    exit_unless_converged(diagnostics.converged)


def export(
    context: typer.Context,
    results: Annotated[Path, Argument(help="A results folder, or one of its .nc files.")],
    out: Out,
    to: Annotated[
        str,
        Option(
            help="csv, parquet, xlsx, hesim, heemod or treeage for transitions; coda or "
            "posterior for chains; bcea for a decision."
        ),
    ] = "csv",
    draws: Annotated[str | None, Option(help="How many, evenly spaced, or 'all'.")] = None,
    ages: Annotated[str | None, Option(help="A band, such as 40-64.")] = None,
    years: Annotated[str | None, Option(help="A band, such as 2020-2029.")] = None,
    select: Annotated[list[str] | None, Option(help="Such as sex=male. Repeat for more.")] = None,
) -> None:
    """Write joint draws of the transition probabilities, or of a fit, for another tool."""
    from epidraws.core.origins import unconverged_fits
    from epidraws.report.loading import open_result

    files = _files_to_export(results, to)
    selection = options_with_values(context, ("draws", "ages", "years"))
    if draws and draws.isdecimal():
        selection["draws"] = int(draws)
    selection |= _labels_by_stratum(select or [])
    unconverged = []
    for file in files:
        result = open_result(file)
        folder = out / file.stem if len(files) > 1 else out
        for written in result.export(folder, to, **selection):
            print(f"Wrote {written}")
        unconverged += unconverged_fits(result._origins)
    exit_unless_converged(not unconverged)


def _files_to_export(results: Path, export_format: str) -> list[Path]:
    """The saved results of the first kind that the format takes and that the folder holds."""
    from epidraws.export.formats import kinds_for
    from epidraws.report.loading import saved_in

    kinds = kinds_for(export_format)
    for kind in kinds:
        if files := saved_in(results, kind):
            return files
    raise InputError(f"{export_format} takes a {' or a '.join(kinds)}, and {results} holds none.")


def _labels_by_stratum(choices: list[str]) -> dict[str, list[str]]:
    """From choices such as "sex=male", the labels that were chosen along each dimension."""
    labels = labels_by_name(choices, "--select takes a stratum")
    if refused := [dim for dim in labels if dim in _NOT_STRATA]:
        raise InputError(
            f"--select takes a stratum and a label, as in sex=male, not {refused[0]!r}."
        )
    return labels
