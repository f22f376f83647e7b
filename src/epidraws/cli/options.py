"""The arguments and options that several commands share."""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer
from typer import Argument, Option

from epidraws.core.errors import InputError

if TYPE_CHECKING:
    from epidraws.data.table import Table

Command = Callable[..., None]

File = Annotated[Path, Argument(help="Text, a workbook, Parquet, or SPSS, Stata, SAS or R.")]
Out = Annotated[Path, Option(help="The folder to write to.")]
By = Annotated[list[str] | None, Option(help="A grouping column. Repeat for more.")]
Covariate = Annotated[list[str] | None, Option(help="A covariate's column. Repeat for more.")]
At = Annotated[
    list[str] | None,
    Option(help="Report at these values of a covariate: sex=male, or age=40,50. Repeat for more."),
]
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


# The arguments of `Estimator.fit` and of `run`, whose `dask` also takes the scheduler.
SAMPLING_OPTIONS = (
    SharedOption("seed", int, "The same seed gives the same draws."),
    SharedOption("draws_per_chain", int, "Draws kept from each chain."),
    SharedOption("draws", int, "The same; or, in a study with no fit, the draws of each input."),
    SharedOption("chains", int, "The number of chains."),
    SharedOption("warmup", int, "Tuning steps of each chain."),
    SharedOption("thin", int, "Keep one draw in this many."),
    SharedOption("target_accept", float, "Raise towards 1 to cure divergences."),
    SharedOption("shortcuts", bool, "With --no-shortcuts, every model is sampled by NUTS."),
    SharedOption(
        "dask", bool, "Spread independent fits and projections over a local Dask cluster."
    ),
    SharedOption("scheduler", str, "Or over the Dask scheduler at this address."),
)
# The arguments of `read_table`.
READING_OPTIONS = (
    SharedOption("sheet", str, "The worksheet, where there are several."),
    SharedOption("encoding", str, "The text encoding, such as cp1251."),
    SharedOption("decimal", Literal[".", ","], "The decimal mark."),
    SharedOption("header_row", int, "The row that holds the column names."),
    SharedOption("skip_rows", list[str], "Rows to leave out: 4, or 30-55. Repeat for more."),
    SharedOption("totals", Literal["drop", "keep"], "What to do with a row of totals."),
    SharedOption("where", list[str], "The rows to read, as COL=VALUE. Repeat for more."),
    SharedOption("date_order", Literal["dmy", "mdy", "ymd"], "For dates such as 03/04/2009."),
    SharedOption("suppressed", str, "The counts that a mark such as * stands for: 1-9."),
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
    settings = options_with_values(context, [option.name for option in SAMPLING_OPTIONS])
    if "scheduler" in settings:
        settings["dask"] = settings.pop("scheduler")
    return settings


def reading_settings(context: typer.Context) -> dict[str, Any]:
    """The `READING_OPTIONS` that the user gave, as `read_table` takes them."""
    settings = options_with_values(context, [option.name for option in READING_OPTIONS])
    if "skip_rows" in settings:
        settings["skip_rows"] = ",".join(settings["skip_rows"])
    if "where" in settings:
        settings["where"] = labels_by_name(settings["where"], "--where takes a column")
    return settings


def labels_by_name(choices: Iterable[str], what_it_takes: str) -> dict[str, list[str]]:
    """From choices such as "sex=male", the labels that were chosen under each name."""
    labels: dict[str, list[str]] = {}
    for choice in choices:
        name, equals_sign, label = choice.partition("=")
        if not equals_sign:
            raise InputError(f"{what_it_takes} and a label, as in sex=male, not {choice!r}.")
        labels.setdefault(name.strip(), []).append(label)
    return labels


def values_by_column(choices: Iterable[str]) -> dict[str, Any]:
    """From the choices of --at, such as "age=40,50", each column's one value or list of them."""
    values: dict[str, Any] = {}
    for column, written in labels_by_name(choices, "--at takes a column").items():
        listed = [_number_or_label(part.strip()) for text in written for part in text.split(",")]
        values[column] = listed[0] if len(listed) == 1 else listed
    return values


def _number_or_label(text: str) -> int | float | str:
    if re.fullmatch(r"-?(0|[1-9]\d*)", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d*\.\d+", text) else text


def read_file(context: typer.Context, file: Path, apart: Sequence[str] = ()) -> "Table":
    """The table in a file, read with the user's `READING_OPTIONS`. See `settled` for `apart`."""
    from epidraws.data.reader import open_table, settled

    table = settled(open_table(file, **reading_settings(context)), apart)
    for rows in table.set_aside:
        if rows.is_expected:  # The others have been warned of.
            print(f"{table.name}: set aside {rows}.")
    return table
