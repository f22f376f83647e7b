"""`validate`, which checks risk scores against a cohort, and the reading of its list of scores."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, TypeAlias

import numpy as np

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, require_choice
from epidraws.core.settings import InStudy
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.statuses import EventValue
from epidraws.data.table import Table
from epidraws.estimate.cox.fit import Validation, ValidationRecord
from epidraws.estimate.cox.formula import Formula, predict, read_for_formula
from epidraws.estimate.cox.performance import assess, group_masks
from epidraws.estimate.cox.score import Score
from epidraws.estimate.cox.survival import SurvivalTimes

# Scores by name, or the names or files of one or more. A study file gives a list of files.
Scores: TypeAlias = Annotated[
    Mapping[str, Score] | str | Sequence[str], InStudy(Sequence[Annotated[str, InStudy("file")]])
]


@explains_bad_arguments
def validate(
    data: TableLike,
    *,
    scores: Scores,
    events: str,
    event_value: EventValue = None,
    time: str,
    time_unit: str | None = None,
    by: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    units: Units = None,
    seed: int | None = None,
    name: str = "validation",
    caveat: str = "",
) -> Validation:
    """Check the discrimination and calibration of risk scores in one cohort.

    Discrimination is Harrell's C. Calibration sets the mean predicted risk in each decile beside
    its Kaplan-Meier risk. Its slope is theirs through the origin, so above 1 a score is too low.

    Args:
        data: A table, as a path or a DataFrame, with a row for each person.
        scores: A dictionary of `Score`s by name; or the names of bundled ones, or paths of TOML
            files. All must have the same horizon.
        events, time: The columns of first events, as yes or no, and of follow-up.
        event_value: If `events` is a status, the value that counts as an event, such as "Dead".
        time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
        by: Grouping columns, such as "sex". Each group is checked, and then "all".
        columns: Your name for any of the scores' columns, such as {"sbp": "systolic"}.
        units: A unit such as "mg/dL", or units by column; by default mmol/L.
        seed: Of the draws from the estimates' normal distribution.
        name: What reports call the result.
        caveat: Text shown with every result, such as "Simulated data.".

    Returns:
        A `Validation`, with the draws of `c_statistic` by score and group, and the tables
        "validation" and "calibration".

    Example:
        With `fit` and `invented` from the example of `Cox`:

        >>> checked = ed.risk.validate(
        ...     invented, scores={"local": fit.score}, events="cvd", time="years", by="sex", seed=1
        ... )
        >>> checked.tables()["validation"][["score", "group", "people"]]
           score   group  people
        0  local  female     450
        1  local    male     450
        2  local     all     900
    """
    table = read_table(data)
    formulas = formulas_by_name(scores)
    if not formulas:
        raise InputError("Give at least one score.")
    years = next(iter(formulas.values())).years
    times = SurvivalTimes.read(table, events, event_value, time, time_unit)
    risks = predicted_risks(formulas, table, columns, units, years)
    seed = chosen_seed(seed)
    performance = assess(risks, times, group_masks(table, as_name_list(by)), years, seed)
    record = ValidationRecord(
        name=name,
        caveat=caveat,
        origins=[],
        years=years,
        headline=["c_statistic"],
        description=[
            f"{len(table):,} people, {times.event.sum():,} events.",
            *score_caveats(formulas),
        ],
    )
    return Validation({"c_statistic": performance.c_statistic}, performance.tables, record)


def formulas_by_name(scores: Scores) -> dict[str, Formula]:
    """The formula of each score. One that is read from a file takes the file's name."""
    if isinstance(scores, Mapping):
        return {name: score._formula for name, score in scores.items()}
    return {Path(source).stem: Score(source)._formula for source in as_name_list(scores)}


def predicted_risks(
    formulas: Mapping[str, Formula],
    table: Table,
    columns: Mapping[str, str] | None,
    units: Units,
    years: float,
) -> dict[str, np.ndarray]:
    """Each person's risk by each score, whose horizon must be `years`.

    Each score takes those of `columns` and `units` that it knows.
    """
    known = dict.fromkeys(column for formula in formulas.values() for column in formula.columns)
    columns_with_units = units if isinstance(units, Mapping) else ()
    for column in (*(columns or ()), *columns_with_units):
        require_choice("column of a score", column, known)
    risks = {}
    for name, formula in formulas.items():
        if formula.years != years:
            raise InputError(f"{name!r} predicts over {formula.years:g} years, not {years:g}.")
        score_columns = _known_to(formula, columns) if isinstance(columns, Mapping) else columns
        score_units = _known_to(formula, units) if isinstance(units, Mapping) else units
        patients = read_for_formula(formula, table, score_columns, score_units)
        risks[name] = predict(formula, patients).risk()
    return risks


def _known_to(formula: Formula, by_column: Mapping[str, str]) -> dict[str, str]:
    return {column: text for column, text in by_column.items() if column in formula.columns}


def score_caveats(formulas: Mapping[str, Formula]) -> list[str]:
    """A line for each score that has a caveat."""
    return [f"{name}: {formula.caveat}" for name, formula in formulas.items() if formula.caveat]
