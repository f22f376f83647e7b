"""The command export."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from epidraws.cli.exit_status import exit_unless_converged
from epidraws.cli.options import Out, labels_by_name, options_with_values
from epidraws.core.errors import InputError

# The other arguments of an export, which --select must not be able to set.
_NOT_STRATA = (
    *("draws", "ages", "years", "to", "folder"),
    *("cycle_length", "states", "decision", "projection"),
)


def export(
    context: typer.Context,
    results: Annotated[Path, Argument(help="A results folder, or one of its .nc files.")],
    out: Out,
    to: Annotated[
        str,
        Option(
            help="workbook, hesim or heemod for a whole model; csv, parquet, xlsx or treeage for "
            "transitions; coda or posterior for chains; bcea for a decision."
        ),
    ] = "csv",
    draws: Annotated[str | None, Option(help="How many, evenly spaced, or 'all'.")] = None,
    ages: Annotated[str | None, Option(help="A band, such as 40-64.")] = None,
    years: Annotated[str | None, Option(help="A band, such as 2020-2029.")] = None,
    select: Annotated[list[str] | None, Option(help="Such as sex=male. Repeat for more.")] = None,
    cycle_length: Annotated[
        str | None,
        Option(help="Export a fit of rates as probabilities for this cycle: years, or '1 month'."),
    ] = None,
    states: Annotated[
        str | None, Option(help="With --cycle-length, the two ends of the move: well,ill.")
    ] = None,
) -> None:
    """Write a model, its transition probabilities or a fit for another tool, with joint draws."""
    from epidraws.core.origins import unconverged_fits

    selection = options_with_values(context, ("draws", "ages", "years"))
    if draws and draws.isdecimal():
        selection["draws"] = int(draws)
    selection |= _labels_by_stratum(select or [])
    if cycle_length is not None:
        selection["cycle_length"] = _years_or_words(cycle_length)
    if states is not None:
        selection["states"] = [state.strip() for state in states.split(",")]

    if to == "workbook":
        from epidraws.studies.saved_workbooks import export_saved_workbooks

        written, origins = export_saved_workbooks(results, out, selection)
        print(*(f"Wrote {path}" for path in written), sep="\n")
    else:
        exported = _results_to_export(results, to, of_rates=cycle_length is not None)
        origins = [origin for result in exported.values() for origin in result._origins]
        for stem, result in exported.items():
            for path in result.export(out / stem if len(exported) > 1 else out, to, **selection):
                print(f"Wrote {path}")
    exit_unless_converged(not unconverged_fits(origins))


def _years_or_words(cycle_length: str) -> float | str:
    """From "0.25", "1/12" or "28 days"."""
    numerator, _, denominator = cycle_length.partition("/")
    try:
        return float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        return cycle_length


def _results_to_export(results: Path, export_format: str, of_rates: bool) -> dict[str, Any]:
    """By its file's stem, each result of the first kind that suits the format."""
    from epidraws.export.formats import kinds_for
    from epidraws.report.loading import open_result, saved_in

    kinds = kinds_for(export_format)
    for kind in ["fit"] if of_rates else kinds:
        opened = {file.stem: open_result(file) for file in saved_in(results, kind)}
        if of_rates and results.is_dir():
            opened = {stem: fit for stem, fit in opened.items() if fit._gives_matrices}
        if opened:
            return opened
    if of_rates:
        raise InputError(f"--cycle-length is for a fit of rates, and {results} holds none.")
    remedy = " For the matrices of a fit of rates, give --cycle-length." * (kinds == ["projection"])
    raise InputError(
        f"{export_format} takes a {' or a '.join(kinds)}, and {results} holds none.{remedy}"
    )


def _labels_by_stratum(choices: list[str]) -> dict[str, list[str]]:
    """From choices such as "sex=male", the labels that were chosen along each dimension."""
    labels = labels_by_name(choices, "--select takes a stratum")
    if refused := [dim for dim in labels if dim in _NOT_STRATA]:
        raise InputError(
            f"--select takes a stratum and a label, as in sex=male, not {refused[0]!r}."
        )
    return labels
