"""The commands that read a table and fit nothing: peek and life-table."""

from typing import Annotated

import typer
from typer import Option

from epidraws.cli.options import (
    READING_OPTIONS,
    By,
    File,
    Out,
    reading_settings,
    with_options,
)


@with_options(READING_OPTIONS)
def peek(context: typer.Context, file: File, **_: object) -> None:
    """Show how a file is read: its layout, its columns, and the rows that are set aside."""
    from epidraws.data.reader import open_table
    from epidraws.report.peek import describe_chains, describe_table

    lines = describe_chains(file) or describe_table(open_table(file, **reading_settings(context)))
    print("\n".join(lines))


@with_options(READING_OPTIONS)
def life_table(
    context: typer.Context,
    file: File,
    out: Out,
    rate: Annotated[str | None, Option(help="The column of mx, if it is not found.")] = None,
    probability: Annotated[str | None, Option(help="Or the column of qx.")] = None,
    per: Annotated[float | None, Option(help="That column is per this many people.")] = None,
    age: Annotated[str, Option(help="The column of ages.")] = "age",
    by: By = None,
    **_: object,
) -> None:
    """Turn a publisher's life table into death rates by age, sex and year."""
    from epidraws.data.life_tables import reading
    from epidraws.data.life_tables.recognised import RECOGNISED
    from epidraws.data.life_tables.writing import write_life_table
    from epidraws.data.reader import open_table

    settings = reading_settings(context)
    where = settings.pop("where", None)  # It may name a column that only `life_table` makes.
    mortality = reading.life_table(
        open_table(file, **settings),
        rate=rate,
        probability=probability,
        per=per,
        age=age,
        by=by or (),
        where=where,
    )
    written = write_life_table(mortality, out)
    if RECOGNISED in mortality.attrs:
        print(f"{mortality.attrs[RECOGNISED]}\n")
    for path in written:
        print(f"Wrote {path}")
