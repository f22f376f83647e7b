"""The command that analyses a decision from draws that were made elsewhere."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from epidraws.cli.exit_status import finish_with_results
from epidraws.cli.options import (
    READING_OPTIONS,
    Out,
    options_with_values,
    read_file,
    with_options,
)

_DECISION_OPTIONS = ("threshold", "reference", "population", "years", "discount")


@with_options(READING_OPTIONS)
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
    currency: Annotated[str, Option(help="For the report: a symbol or a code, such as GBP.")] = "",
    effect_unit: Annotated[str, Option(help="For the report: such as QALY.")] = "",
    **_: object,
) -> None:
    """Analyse any tool's draws of costs and effects."""
    from epidraws.decide.decision import Decision
    from epidraws.report.results import Results

    decision = Decision(
        read_file(context, costs),
        read_file(context, effects),
        parameters=None if parameters is None else read_file(context, parameters),
        groups={joined: _input_names(joined) for joined in group or ()},
        **options_with_values(context, _DECISION_OPTIONS),
    )
    results = Results(
        "Cost-effectiveness",
        f"From {costs.name} and {effects.name}.",
        decision=decision,
        currency=currency,
        effect_unit=effect_unit,
    )
    results.save(out)
    finish_with_results(results, out)


def _input_names(joined: str) -> list[str]:
    """The names in a group of inputs such as "a + b"."""
    return [name.strip() for name in joined.split("+")]
