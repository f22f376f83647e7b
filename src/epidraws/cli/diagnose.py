"""The command diagnose, which starts from saved results or chains."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from epidraws.cli.exit_status import exit_unless_converged
from epidraws.cli.options import (
    READING_OPTIONS,
    reading_settings,
    with_options,
)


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
