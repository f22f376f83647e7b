"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from epidraws.data.table import Table

Command = Callable[..., None]

File = Annotated[Path, Argument(help="CSV, TSV, xlsx, Parquet, Stata or SAS transport.")]
Out = Annotated[Path, Option(help="The folder to write to.")]
By = Annotated[list[str] | None, Option(help="A grouping column. Repeat for more.")]
Covariate = Annotated[list[str] | None, Option(help="A covariate's column. Repeat for more.")]
TimeUnit = Annotated[
    str | None, Option(help="The unit of follow-up, such as months or days. Rates are then yearly.")
]


class SharedOption(NamedTuple):
    """An option with no default, which is passed on to the Python argument of the same name."""

    name: str
    annotation: Any
    help: str

    def as_parameter(self) -> inspect.Parameter:
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[self.annotation | None, Option(help=self.help)],
        )


# The arguments of `Estimator.fit` and of `run`.
SAMPLING_OPTIONS = (
    SharedOption("seed", int, "The same seed gives the same draws."),
    SharedOption("draws", int, "Draws kept from each chain."),
    SharedOption("chains", int, "The number of chains."),
    SharedOption("warmup", int, "Tuning steps of each chain."),
    SharedOption("thin", int, "Keep one draw in this many."),
    SharedOption("target_accept", float, "Raise towards 1 to cure divergences."),
)
# The arguments of `read_table`.
READING_OPTIONS = (
    SharedOption("sheet", str, "The worksheet, where there are several."),
    SharedOption("encoding", str, "The text encoding, such as cp1251."),
    SharedOption("decimal", Literal[".", ","], "The decimal mark."),
    SharedOption("header_row", int, "The row that holds the column names."),
    SharedOption("skip_rows", list[int], "A row to leave out. Repeat for more."),
    SharedOption("totals", Literal["drop", "keep"], "What to do with a row of totals."),
)


def with_options(*option_sets: Sequence[SharedOption]) -> Callable[[Command], Command]:
    """Decorate a command whose last parameter, `**_`, stands for these options.

    Typer builds a command from its function's signature, so the options are written into that.
    The command gets their values from its context, by `sampling_settings` and `read_file`.
    """

    def add_options(command: Command) -> Command:
        parameters = list(inspect.signature(command).parameters.values())[:-1]
        for options in option_sets:
            parameters += [option.as_parameter() for option in options]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return add_options


def options_with_values(context: typer.Context, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that have a value, so that the rest keep their Python defaults."""
    parsed = context.params
    return {name: parsed[name] for name in names if parsed.get(name) not in (None, (), [])}


def sampling_settings(context: typer.Context) -> dict[str, Any]:
    """The `SAMPLING_OPTIONS` that the user gave."""
    return options_with_values(context, [option.name for option in SAMPLING_OPTIONS])


def read_file(context: typer.Context, file: Path) -> "Table":
    """The table in a file, read with the `READING_OPTIONS` that the user gave."""
    from epidraws.data.reader import read_table

    names = [option.name for option in READING_OPTIONS]
    return read_table(file, **options_with_values(context, names))
