"""The user's table of studies: its counts checked, its repeats questioned, its studies named."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import clean_text
from epidraws.data.events import read_exact_counts
from epidraws.data.table import Table

MAX_STUDIES = 5000
_LARGEST_COUNT = 1e12


class StudyColumns(NamedTuple):
    """The columns of cases, of people or follow-up, and of names if the user gave one."""

    cases: str
    size: str
    study: str | None

    def names_in(self, table: Table) -> str | None:
        """The column of names: the one that was given, or one called "study", or None."""
        if self.study is None and "study" not in table:
            return None
        return self.study or "study"


class CountedStudies(NamedTuple):
    """The rows that have anybody in them, with each one's cases and its people or follow-up."""

    table: Table
    cases: np.ndarray
    size: np.ndarray


def read_counts(
    table: Table, columns: StudyColumns, is_binomial: bool, time_unit: str | None
) -> CountedStudies:
    """The studies' counts. Impossible ones are refused, and empty studies are dropped."""
    if len(table) > MAX_STUDIES:
        raise InputError(f"{table.name} has {len(table):,} studies; the limit is {MAX_STUDIES:,}.")
    cases = read_exact_counts(table, columns.cases)
    if is_binomial:
        size = table.amounts(columns.size, whole=True)
        largest_count = np.maximum(cases, size)
    else:
        size = table.follow_up(columns.size, time_unit)
        largest_count = cases
    table.require(largest_count <= _LARGEST_COUNT, columns.cases, "is over the limit of 10^12")
    if is_binomial:
        fault = f"is more than the people in column {columns.size!r}"
        table.require(cases <= size, columns.cases, fault)
    has_people = size > 0
    fault = "is no follow-up, but the row has an event"
    table.require(has_people | (cases == 0), columns.size, fault)
    if not has_people.any():
        raise InputError(f"{table.name}: every value in column {columns.size!r} is zero.")
    if not has_people.all():
        warn(f"{table.name}, row {table.rows[size.argmin()]} has nobody in it, and adds nothing.")
    return CountedStudies(table.take(has_people), cases[has_people], size[has_people])


def warn_of_repeats(
    table: Table, columns: StudyColumns, group_of: np.ndarray, modelled: list[str]
) -> None:
    """Warn of a study that is in one pool twice, which makes the studies seem to agree.

    `modelled` are the columns of subgroups and covariates.
    """
    name_column = columns.names_in(table)
    if name_column is None:
        repeats = _repeated_rows(table, used=[columns.cases, columns.size, *modelled])
    else:
        repeats = _repeated_names(table, name_column, columns, group_of)
    if repeats:
        warn(
            f"{table.name} has {quoted_list(repeats)} twice or more in one pool, and each row "
            "counts as a study of its own. Remove a repeat, or give separate samples separate "
            "names."
        )


def _repeated_rows(table: Table, used: list[str]) -> list[str]:
    """The rows that copy an earlier one, if the table has some text that would tell them apart."""
    unused = [column for column in table.columns if column not in used]
    if not any(column and not table.is_numeric(column) for column in unused):
        return []
    is_repeat = table.cells.astype(str).duplicated().to_numpy()
    return [f"row {row}" for row in table.rows[is_repeat]]


def _repeated_names(
    table: Table, name_column: str, columns: StudyColumns, group_of: np.ndarray
) -> list[str]:
    """The names that a subgroup has twice with the same counts. One author may have two trials."""
    names = table.factor(name_column, missing="")
    studies = pd.DataFrame(
        {
            "group": group_of,
            "name": np.array(names.levels, dtype=str)[names.codes],
            "cases": table.amounts(columns.cases),
            "size": table.amounts(columns.size),
        }
    )
    is_repeat = studies.duplicated() & (studies["name"] != "")
    return list(studies["name"][is_repeat].unique().tolist())


def study_labels(table: Table, columns: StudyColumns, subgroups: np.ndarray) -> list[str]:
    """A distinct label for each study, given the label of its subgroup.

    A study with no name goes by its row. Names that occur more than once get their subgroup, and
    then, if need be, their row.
    """
    rows = pd.Series([f"row {row}" for row in table.rows])
    name_column = columns.names_in(table)
    if name_column is None:
        return list(rows)
    names = table.factor(name_column, missing="")
    labels = pd.Series([clean_text(names.levels[code]) for code in names.codes])
    labels = labels.replace("", None).fillna(rows)
    for suffix in (pd.Series(subgroups), rows):
        needs_suffix = labels.duplicated(keep=False) & (suffix != "")
        labels = labels.where(~needs_suffix, labels + " (" + suffix + ")")
    return list(labels)
