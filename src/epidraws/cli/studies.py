"""The commands for whole studies: list, new and run."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from epidraws.cli.exit_status import finish_with_results
from epidraws.cli.options import (
    SAMPLING_OPTIONS,
    Out,
    sampling_settings,
    with_options,
)


def list_studies() -> None:
    """List the bundled studies."""
    from epidraws.studies.catalogue import titles

    for name, title in titles().items():
        print(f"{name:<20}{title}")


def new(study: str, folder: Path) -> None:
    """Copy a bundled study with its data, to edit."""
    from epidraws.studies.catalogue import copy

    file = copy(study, folder)
    print(f"Wrote {file}. Edit it, then: epidraws run {file} --out {folder / 'results'}")


@with_options(SAMPLING_OPTIONS)
def run(
    context: typer.Context,
    study: Annotated[str, Argument(help="A bundled study's name, or a TOML file.")],
    out: Out,
    **_: object,
) -> None:
    """Fit, diagnose, project and report a study."""
    from epidraws.studies import runner

    results = runner.run(study, out, **sampling_settings(context))
    finish_with_results(results, out)
