"""Each patient's variables and earlier events at the start, from the user's table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epidraws.data.patients import Column, Units, describe_out_of_range, read_patients
from epidraws.data.table import Table
from epidraws.project.individual.equations import (
    AGE_AT_EVENT,
    EARLIER,
    EVER,
    PATH_SUFFIXES,
    Equations,
)
from epidraws.project.individual.run import NEVER

# Nobody lives past this age.
OLDEST_AGE = 120


class Baseline(NamedTuple):
    """The patients as they enter the simulation.

    Attributes:
        variables: As (patient, variable), in the order of `Equations.variables`.
        onset: As (patient, history), the year of each earlier event: -1 for last year, or NEVER.
        absent_columns: The model's columns that the table lacks, which took their defaults.
        warnings: What is doubtful about the patients.
    """

    variables: np.ndarray
    onset: np.ndarray
    absent_columns: list[str]
    warnings: list[str]


def read_baseline(
    equations: Equations, table: Table, columns: Mapping[str, str] | None, units: Units
) -> Baseline:
    """Read a row for each patient. `columns` gives the user's names for the model's columns."""
    structure = equations.structure
    risk_factors = {"duration": Column(plausible=(0, OLDEST_AGE), default=0), **structure.columns}
    earlier_events = {
        event: Column(default=0, hints=structure.equations[event].hints)
        for event in equations.complications
    }
    # The columns that date earlier events are read here, and the rest by `read_patients`.
    renamed = dict(columns or {})
    date_columns = {
        event: renamed.pop(_date_column(event), _date_column(event)) for event in earlier_events
    }
    values, absent, user_names = read_patients(
        table, risk_factors | earlier_events, renamed, units, list(date_columns.values())
    )
    if "duration" not in absent:
        is_possible = values["duration"] <= values["age"]
        table.require(is_possible, user_names["duration"], "is more than the age")
    values["age_at_origin"] = values["age"] - values["duration"]
    values["duration"] = np.floor(values["duration"])
    values["year"] = values["duration"] + 1
    onset, is_undated = _years_of_onset(equations, table, values, date_columns)

    warnings = []
    studied = risk_factors | {"age_at_origin": Column(studied=structure.studied_age_at_origin)}
    if extrapolated := describe_out_of_range(values, studied):
        warnings.append(extrapolated)
    if is_undated.any():
        example = _date_column(equations.complications[0])
        warnings.append(
            f"{is_undated.sum():,} patients have an earlier event with no date, which is taken to "
            f"be last year. Give dates in columns such as {example!r}."
        )
    return Baseline(_starting_variables(equations, values, onset), onset, absent, warnings)


def _date_column(event: str) -> str:
    return f"{event}_years_ago"


def _years_of_onset(
    equations: Equations,
    table: Table,
    values: Mapping[str, np.ndarray],
    date_columns: Mapping[str, str],
) -> tuple[np.ndarray, np.ndarray]:
    """`Baseline.onset`, and whether each patient has an earlier event with no date."""
    histories = equations.histories
    onset = np.full((len(table), len(histories)), NEVER, dtype=np.int64)
    is_undated = np.zeros(len(table), dtype=bool)
    for event, column in date_columns.items():
        had_event = values[event] == 1
        years_ago = np.full(len(table), np.nan)
        # A column that the user named must be there. A blank date is NaN, which passes each check.
        if column in table or column != _date_column(event):
            years_ago = table.amounts(column, missing=True)
            is_dated = years_ago > 0
            table.require(
                had_event | ~is_dated, column, f"dates an event, but {event!r} is not yes"
            )
            table.require(~(years_ago > values["age"]), column, "is more than the age")
        is_undated |= had_event & np.isnan(years_ago)
        # fmax passes over NaN, so an event with no date was last year.
        onset[had_event, histories.index(event)] = -np.fmax(np.ceil(years_ago[had_event]), 1)
    for composite, members in equations.structure.any_of.items():
        member_columns = [histories.index(member) for member in members]
        onset[:, histories.index(composite)] = onset[:, member_columns].min(axis=1)
    return onset, is_undated


def _starting_variables(
    equations: Equations, values: Mapping[str, np.ndarray], onset: np.ndarray
) -> np.ndarray:
    """`Baseline.variables`. A risk factor is taken to have been at its present level so far."""
    variables = np.zeros((len(onset), len(equations.variables)))
    for name, column in values.items():
        suffixes = PATH_SUFFIXES if name in equations.paths else ("",)
        for suffix in suffixes:
            variables[:, equations.variables.index(name + suffix)] = column
    for history, onset_year in zip(equations.histories, onset.T, strict=True):
        first = equations.variables.index(history)
        had_event = onset_year != NEVER
        variables[:, first + EVER] = had_event
        variables[:, first + EARLIER] = had_event
        variables[:, first + AGE_AT_EVENT] = np.where(had_event, values["age"] + onset_year, 0)
    return variables
