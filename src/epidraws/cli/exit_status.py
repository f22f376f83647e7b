"""How a command ends: what it prints last, and the status that a script can test."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from epidraws.report.results import Results

BAD_INPUT = 2
NOT_CONVERGED = 3


def exit_unless_converged(converged: bool) -> None:
    """Call this last, since results that have not converged are still written."""
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


def finish_with_results(results: "Results", out: Path) -> None:
    """Print the results and where their report is, and exit by whether they converged."""
    print(f"{results}\n\nWrote {out / 'report.html'}")
    exit_unless_converged(results.diagnose().converged)
