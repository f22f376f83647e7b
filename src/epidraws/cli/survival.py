"""The command that fits survival curves to a table of patients."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from epidraws.cli.fitting import fit_and_report
from epidraws.cli.options import (
    READING_OPTIONS,
    SAMPLING_OPTIONS,
    By,
    Covariate,
    File,
    Out,
    SharedOption,
    options_with_values,
    read_file,
    values_by_column,
    with_options,
)
from epidraws.core.errors import InputError

# Each is the argument of `Survival` that has its name.
_MODEL_OPTIONS = (
    SharedOption("time_unit", str, "That of --time, such as months or days. Times are then years."),
    SharedOption("event_value", list[str], "If --events is a status: a value that is an event."),
    SharedOption("entry", str, "For late entry: the column of the time at which follow-up starts."),
    SharedOption("knots", int, "The number of a spline's interior knots; by default 2."),
    SharedOption("shapes", str, "shared by the groups, the default, or separate."),
    SharedOption("background", str, "With --life-table: floor, the default, or excess."),
)


@with_options(_MODEL_OPTIONS, SAMPLING_OPTIONS, READING_OPTIONS)
def survival(
    context: typer.Context,
    file: File,
    time: Annotated[list[str], Option(help="The column of times. Repeat for another endpoint.")],
    events: Annotated[list[str], Option(help="The column of 1 or 0, once for each --time.")],
    out: Out,
    by: By = None,
    covariate: Covariate = None,
    distribution: Annotated[
        list[str] | None,
        Option(
            help="exponential, weibull, gompertz, lognormal, loglogistic, gamma, gengamma or "
            "spline. Repeat for more; by default all."
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(
            help="The times to report, as 5,15, in years if there is a --time-unit; or a "
            "covariate's values, as age=60,70."
        ),
    ] = None,
    weights: Annotated[
        str, Option(help="For the average: pD, loo, or your own, as weibull=0.6,gamma=0.4.")
    ] = "pD",
    life_table: Annotated[
        Path | None, Option(help="Background mortality: a file that life-table reads or writes.")
    ] = None,
    age: Annotated[str | None, Option(help="With it: the column of ages, or one age.")] = None,
    year: Annotated[str | None, Option(help="And if it is by year: the same for that.")] = None,
    **_: object,
) -> None:
    """Fit parametric survival curves to patients' follow-up, and average them."""
    from epidraws.data.life_tables.reading import life_table as read_life_table
    from epidraws.estimate.survival.description import describe_unit
    from epidraws.estimate.survival.estimator import Survival

    if len(time) != len(events) or len(set(time)) < len(time):
        raise InputError("Give --time and --events once for each endpoint.")
    estimator = Survival(
        read_file(context, file, apart=by or ()),
        events=events[0] if len(time) == 1 else dict(zip(time, events, strict=True)),
        time=time[0] if len(time) == 1 else dict(zip(time, time, strict=True)),
        by=by or (),
        covariates=covariate or (),
        age=_column_or_number(age),
        year=_column_or_number(year),
        distributions=distribution or (),
        mortality=None if life_table is None else read_life_table(life_table),
        weights=_weights(weights),
        **options_with_values(context, [option.name for option in _MODEL_OPTIONS]),
    )
    profile = values_by_column(choice if "=" in choice else f"time={choice}" for choice in at or ())
    if "time" in profile and not isinstance(profile["time"], list):
        profile["time"] = [profile["time"]]  # So that the summary has its column.
    print(describe_unit(estimator._unit))
    fit_and_report(estimator, context, f"Survival curves of {', '.join(time)}", file, out, profile)


def _column_or_number(written: str | None) -> str | float | None:
    is_number = written is not None and written.replace(".", "", 1).isdecimal()
    return float(str(written)) if is_number else written


def _weights(written: str) -> Any:
    return values_by_column(written.split(",")) if "=" in written else written
