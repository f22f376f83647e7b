"""The command line. Each command imports what it needs, so that --help answers at once."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from epidraws.core.errors import EpidrawsWarning, InputError

if TYPE_CHECKING:
    from epidraws.report.results import Results

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    help="A Bayesian estimation workbench for disease models.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written, but not converged.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, Argument(help="CSV, TSV, xlsx, Parquet, Stata or SAS transport.")]
Out = Annotated[Path, Option(help="The folder to write to.")]
By = Annotated[list[str] | None, Option(help="A grouping column. Repeat for more.")]
Covariate = Annotated[list[str] | None, Option(help="A covariate's column. Repeat for more.")]

TimeUnit = Annotated[
    str | None, Option(help="The unit of follow-up, such as months or days. Rates are then yearly.")
]

# Options that several commands share, with their types and help.
_SAMPLING = {
    "seed": (int, "The same seed gives the same draws."),
    "draws": (int, "Draws kept from each chain."),
    "chains": (int, "The number of chains."),
    "warmup": (int, "Tuning steps of each chain."),
    "thin": (int, "Keep one draw in this many."),
    "target_accept": (float, "Raise towards 1 to cure divergences."),
}
_READING = {
    "sheet": (str, "The worksheet, where there are several."),
    "encoding": (str, "The text encoding, such as cp1251."),
    "decimal": (Literal[".", ","], "The decimal mark."),
    "header_row": (int, "The row that holds the column names."),
    "skip_rows": (list[int], "A row to leave out. Repeat for more."),
    "totals": (Literal["drop", "keep"], "What to do with a row of totals."),
}


def _command(*shared: Mapping[str, tuple[Any, str]]) -> Callable[[Any], Any]:
    """A command whose `**_` stands for these options. It finds their values in its context."""

    def register(function: Any) -> Any:
        *own, _ = inspect.signature(function).parameters.values()
        for name, (kind, text) in (item for options in shared for item in options.items()):
            annotation: Any = Annotated[kind | None, Option(help=text)]
            own.append(
                inspect.Parameter(name, own[0].KEYWORD_ONLY, default=None, annotation=annotation)
            )
        function.__signature__ = inspect.Signature(own)
        function.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return app.command()(function)

    return register


def _given(context: typer.Context, names: Iterable[str]) -> dict[str, Any]:
    return {name: own for name in names if (own := context.params.get(name)) not in (None, (), [])}


def _read(context: typer.Context, file: Path) -> Any:
    from epidraws.data.reader import read_table

    return read_table(file, **_given(context, _READING))


def _finish(results: "Results", out: Path) -> None:
    print(f"{results}\n\nWrote {out / 'report.html'}")
    if not results.diagnose().converged:
        raise typer.Exit(NOT_CONVERGED)


def _fit_and_report(model: Any, context: typer.Context, title: str, file: Path, out: Path) -> None:
    from epidraws.core.files import replacing_folder
    from epidraws.report.results import RESULTS, Results

    with replacing_folder(out, RESULTS) as staging:
        fit = model.fit(**{"seed": 1} | _given(context, _SAMPLING))
        results = Results(title, f"From {file.name}.", fits={fit.name: fit})
        results._save_parts(staging)
        results._write_report(staging)
    _finish(results, out)


@app.command("list")
def list_studies() -> None:
    """List the bundled studies."""
    from epidraws.studies.catalogue import titles

    for name, title in titles().items():
        print(f"{name:<20}{title}")


@app.command()
def new(study: str, folder: Path) -> None:
    """Copy a bundled study with its data, to edit."""
    from epidraws.studies.catalogue import copy

    file = copy(study, folder)
    print(f"Wrote {file}. Edit it, then: epidraws run {file} --out {folder / 'results'}")


@_command(_SAMPLING)
def run(
    context: typer.Context,
    study: Annotated[str, Argument(help="A bundled study's name, or a TOML file.")],
    out: Out,
    dask: Annotated[
        bool, Option("--dask", help="Simulate people on a local Dask cluster.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(help="Or on the Dask scheduler at this address.")
    ] = None,
    **_: Any,
) -> None:
    """Fit, diagnose, project and report a study."""
    from epidraws.studies.runner import run

    _finish(run(study, out, dask=scheduler or dask, **_given(context, _SAMPLING)), out)


@_command(_SAMPLING, _READING)
def incidence(
    context: typer.Context,
    file: File,
    events: Annotated[str, Option(help="The column of event counts, or of yes and no.")],
    out: Out,
    time: Annotated[str | None, Option(help="The column of follow-up.")] = None,
    by: By = None,
    covariate: Covariate = None,
    reference: Annotated[str | None, Option(help="The reference group: 'female; 40-44'.")] = None,
    entry: Annotated[str | None, Option(help="In place of --time: age at entry.")] = None,
    exit: Annotated[str | None, Option(help="In place of --time: age at exit.")] = None,
    age_bands: Annotated[str | None, Option(help="With --entry: '15-29,30-44,45+'.")] = None,
    likelihood: Annotated[str, Option(help="poisson or negative_binomial.")] = "poisson",
    time_unit: TimeUnit = None,
    event_value: Annotated[
        str | None, Option(help="If --events is a status: the value that counts as an event.")
    ] = None,
    **_: Any,
) -> None:
    """Fit incidence rates to one table."""
    from epidraws.estimate.incidence.estimator import Incidence

    model = Incidence(
        _read(context, file),
        events=events,
        event_value=event_value,
        time=time,
        time_unit=time_unit,
        by=by or (),
        covariates=covariate or (),
        reference=reference,
        entry=entry,
        exit=exit,
        age_bands=age_bands.split(",") if age_bands else None,
        likelihood=likelihood,
    )
    _fit_and_report(model, context, f"Incidence of {events}", file, out)


@_command(_SAMPLING, _READING)
def pool(
    context: typer.Context,
    file: File,
    cases: Annotated[str, Option(help="The column of cases.")],
    out: Out,
    total: Annotated[str | None, Option(help="The column of sample sizes.")] = None,
    time: Annotated[str | None, Option(help="In place of --total: follow-up, for a rate.")] = None,
    study: Annotated[str | None, Option(help="The column of study names.")] = None,
    by: By = None,
    covariate: Covariate = None,
    centre: Annotated[
        list[float] | None, Option(help="The prior's centre, as a proportion.")
    ] = None,
    centre_sd: Annotated[list[float] | None, Option(help="Its sd on the logit scale.")] = None,
    heterogeneity: Annotated[
        list[str] | None, Option(help="half_normal, uniform or half_cauchy.")
    ] = None,
    scale: Annotated[list[float] | None, Option(help="The scale of that prior.")] = None,
    weights: Annotated[str, Option(help="For a grid of priors: pD, pV or loo.")] = "pD",
    time_unit: TimeUnit = None,
    **_: Any,
) -> None:
    """Pool a prevalence, or a rate, across studies.

    Repeat --centre, --centre-sd, --heterogeneity or --scale to average over a grid of priors.
    """
    from epidraws.estimate.meta_analysis.estimator import MetaAnalysis
    from epidraws.inference.priors import Pooled

    model = MetaAnalysis(
        _read(context, file),
        cases=cases,
        total=total,
        time=time,
        time_unit=time_unit,
        study=study,
        by=by or (),
        covariates=covariate or (),
        prior=Pooled(**_given(context, ("centre", "centre_sd", "heterogeneity", "scale"))),
        weights=weights,
    )
    _fit_and_report(model, context, f"Meta-analysis of {cases}", file, out)


@app.command()
def diagnose(
    path: Annotated[Path, Argument(help="A results folder, a netCDF fit or a CODA index file.")],
    out: Annotated[Path | None, Option(help="A folder for the tables and plots.")] = None,
) -> None:
    """Compute convergence diagnostics again, without sampling."""
    from epidraws.report.loading import diagnose

    print(diagnostics := diagnose(path))
    if out is not None:
        from epidraws.report.results import save_diagnostics

        print(f"\nWrote {save_diagnostics(diagnostics, out) / 'report.html'}")
    if not diagnostics.converged:
        raise typer.Exit(NOT_CONVERGED)


@app.command()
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
    from epidraws.export.formats import kinds_for
    from epidraws.report.loading import load, saved_in

    kinds = kinds_for(to)
    files = next(filter(None, (saved_in(results, kind) for kind in kinds)), None)
    if not files:
        raise InputError(f"{to} takes a {' or a '.join(kinds)}, and {results} holds none.")
    selection = _given(context, ("draws", "ages", "years"))
    if draws and draws.isdecimal():
        selection["draws"] = int(draws)
    for choice in select or ():
        dim, equals, label = choice.partition("=")
        if not equals or dim in ("draws", "ages", "years", "to", "folder"):
            raise InputError(
                f"--select takes a stratum and a label, as in sex=male, not {choice!r}."
            )
        selection.setdefault(dim, []).append(label)
    converged = True
    for file in files:
        part = load(file)
        for written in part.export(out / file.stem if len(files) > 1 else out, to, **selection):
            print(f"Wrote {written}")
        converged &= not unconverged_fits(part._origins)
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


@_command(_READING)
def cea(
    context: typer.Context,
    costs: Annotated[Path, Option(help="A column for each strategy, a row for each draw.")],
    effects: Annotated[Path, Option(help="The same, for QALYs or another benefit.")],
    out: Out,
    threshold: Annotated[float, Option(help="Willingness to pay for a unit of effect.")] = 50_000,
    parameters: Annotated[Path | None, Option(help="The inputs' draws, for EVPPI.")] = None,
    group: Annotated[list[str] | None, Option(help="Inputs for a joint EVPPI: a+b.")] = None,
    reference: Annotated[str | None, Option(help="The comparator; by default the first.")] = None,
    population: Annotated[float | None, Option(help="People affected each year.")] = None,
    years: Annotated[int, Option(help="For how many years.")] = 1,
    discount: Annotated[float, Option(help="Their discount rate, such as 0.035.")] = 0,
    **_: Any,
) -> None:
    """Analyse any tool's draws of costs and effects."""
    from epidraws.decide.decision import Decision
    from epidraws.report.results import Results

    decision = Decision(
        _read(context, costs),
        _read(context, effects),
        parameters=parameters and _read(context, parameters),
        groups={own: [name.strip() for name in own.split("+")] for own in group or ()},
        **_given(context, ("threshold", "reference", "population", "years", "discount")),
    )
    results = Results(
        "Cost-effectiveness", f"From {costs.name} and {effects.name}.", decision=decision
    )
    results.save(out)
    _finish(results, out)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A console may lack a label's letters.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Other libraries' warnings name nothing a user can mend.
        warnings.simplefilter("default", EpidrawsWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="epidraws")
        except MemoryError:
            print("Error: out of memory. Ask for fewer draws or strata.", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
