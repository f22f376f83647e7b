"""Each patient's variables and earlier events at the start, from the user's table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epidraws.data.patients import Column, Units, outside_range, read_patients
from epidraws.data.table import Table
from epidraws.project.individual.equations import PATH_SLOTS, Equations

OLDEST = 120


class Start(NamedTuple):
    """`onset` is the year of each earlier event, counted back from the start; 1 for none."""

    state: np.ndarray
    onset: np.ndarray
    absent: list[str]
    warnings: list[str]


def read_start(
    equations: Equations,
    table: Table,
    columns: Mapping[str, str] | None,
    units: Units,
) -> Start:
    structure, slots = equations.structure, equations.slots
    declared = {"duration": Column(plausible=(0, OLDEST), default=0), **structure.columns}
    history = {
        name: Column(default=0, hints=structure.equations[name].hints)
        for name in equations.complications
    }
    dated = [f"{name}_years_ago" for name in history]
    named = dict(columns or {})
    dates = {key: named.pop(key, key) for key in dated}
    used = list(dates.values())
    values, absent, names = read_patients(table, declared | history, named, units, used)
    if "duration" not in absent:
        table.require(
            values["duration"] <= values["age"], names["duration"], "is more than the age"
        )
    values["age_at_origin"] = values["age"] - values["duration"]
    values["duration"] = np.floor(values["duration"])
    values["year"] = values["duration"] + 1
    state = np.zeros((len(table), len(slots)))
    for name, own in values.items():
        for part in PATH_SLOTS if name in equations.paths else ("",):
            state[:, slots.index(name + part)] = own
    onset = np.ones((len(table), len(equations.histories)), dtype=np.int64)
    undated = np.zeros(len(table), dtype=bool)
    for name, key in zip(history, dated, strict=True):
        had, ago = values[name] == 1, np.full(len(table), np.nan)
        if dates[key] in table or dates[key] != key:
            ago = table.amounts(dates[key], missing=True)
            table.require(had | ~(ago > 0), dates[key], f"dates an event, but {name!r} is not yes")
            table.require(~(ago > values["age"]), dates[key], "is more than the age")
        undated |= had & np.isnan(ago)
        onset[had, equations.histories.index(name)] = -np.fmax(np.ceil(ago[had]), 1)
    for name, members in structure.any_of.items():
        places = [equations.histories.index(own) for own in members]
        onset[:, equations.histories.index(name)] = onset[:, places].min(axis=1)
    for name, year in zip(equations.histories, onset.T, strict=True):
        first = slots.index(name)
        state[:, first] = state[:, first + 2] = year < 0
        state[:, first + 3] = np.where(year < 0, values["age"] + year, 0)
    studied = declared | {"age_at_origin": Column(studied=structure.studied_age_at_origin)}
    warnings = [outside_range(values, studied)]
    if undated.any():
        warnings.append(
            f"{undated.sum():,} patients have an earlier event with no date, which is taken to be "
            f"last year. Give dates in columns such as {dated[0]!r}."
        )
    return Start(state, onset, absent, [text for text in warnings if text])
