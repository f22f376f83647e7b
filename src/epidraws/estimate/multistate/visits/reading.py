"""A table with a row for each visit, put in order and checked against the model's moves."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epidraws.core.arguments import as_name_list
from epidraws.core.bands import is_age_name
from epidraws.core.durations import DAYS_A_YEAR, parse_duration, suggests_years
from epidraws.core.errors import InputError, quoted_list, unknown_name_error, warn
from epidraws.core.labels import Label, label_key
from epidraws.data.cells import cell_text, is_missing
from epidraws.data.dates import holds_dates, read_dates
from epidraws.data.factors import Factor
from epidraws.data.follow_up import LONGEST_LIFE_YEARS, FollowUpUnit
from epidraws.data.table import Table
from epidraws.data.timelines import FIRST_YEAR, LAST_YEAR

# Such as #DIV/0! and #NAME?, which a spreadsheet leaves in a cell.
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")


class VisitColumns(NamedTuple):
    """The three columns that every table of visits has."""

    person: str
    time: str
    state: str


class Findings(NamedTuple):
    """What a visit can find: each state in turn, then each censored set, and last "any state".

    Attributes:
        labels: As the table has them. The last has none.
        members: 1 for each state that a finding allows, as (finding, state).
        is_exact: Whether it is made at the very time when its state is entered.
        is_move: For the model's moves, as (from, to).
    """

    labels: list[str]
    members: np.ndarray
    is_exact: np.ndarray
    is_move: np.ndarray

    @classmethod
    def of(
        cls,
        states: list[str],
        is_move: np.ndarray,
        exact: Sequence[object],
        censored: Mapping[Label, Sequence[Label]],
    ) -> "Findings":
        def position(state: object) -> int:
            if str(state) not in states:
                raise unknown_name_error("state", state, states)
            return states.index(str(state))

        state_is_exact = np.isin(range(len(states)), [position(state) for state in exact])
        if (is_left := state_is_exact & is_move.any(axis=1)).any():
            raise InputError(
                f"exact is for a state that is never left, such as death, and the model has a move "
                f"out of {states[is_left.argmax()]!r}."
            )
        sets = []
        for label, possible in censored.items():
            if str(label) in states or len(set(as_name_list(possible))) < 2:
                raise InputError(
                    f"censored takes a label that is no state, with the two or more states that it "
                    f"may be, as in {{'alive': ['well', 'ill']}}. See {str(label)!r}."
                )
            sets.append(np.isin(range(len(states)), [position(state) for state in possible]))
        members = np.vstack([np.eye(len(states)), *sets, np.ones(len(states))])
        is_exact = members @ ~state_is_exact == 0
        return cls([*states, *map(str, censored)], members, is_exact, is_move)

    @property
    def state_count(self) -> int:
        return len(self.is_move)

    @property
    def any_state(self) -> int:
        return len(self.labels)

    @property
    def is_final(self) -> np.ndarray:
        """For each finding, whether all of its states are ones that are never left."""
        return np.asarray(self.members @ self.is_move.any(axis=1) == 0)


@dataclass(frozen=True)
class Visits:
    """The visits, person by person and in the order of time.

    Attributes:
        table: Their rows, in that order.
        people, person_of: The people's labels, and the position of each visit's person.
        time: In years, if `unit` is stated.
        found: The position of each visit's finding.
        remarks: What a fit prints about how they were read.
    """

    table: Table
    columns: VisitColumns
    people: list[Label]
    person_of: np.ndarray
    time: np.ndarray
    found: np.ndarray
    unit: FollowUpUnit
    remarks: tuple[str, ...] = ()

    def take(self, visits: np.ndarray, remark: str = "") -> "Visits":
        return replace(
            self,
            table=self.table.take(visits),
            person_of=self.person_of[visits],
            time=self.time[visits],
            found=self.found[visits],
            remarks=(*self.remarks, *filter(None, [remark])),
        )

    @property
    def is_first(self) -> np.ndarray:
        return np.asarray(np.diff(self.person_of, prepend=-1) != 0)

    @property
    def first_visit(self) -> np.ndarray:
        """For each visit, the position of its person's first."""
        return np.asarray(np.flatnonzero(self.is_first)[np.cumsum(self.is_first) - 1])

    @property
    def gap(self) -> np.ndarray:
        """The time since the person's last visit, or NaN at their first."""
        return np.where(self.is_first, np.nan, np.diff(self.time, prepend=0))

    def cell(self, visit: int, column: str) -> str:
        return cell_text(self.table.column(column).iloc[visit])

    def describe(self, visit: int) -> str:
        """Such as "'ill' at 2.5 (row 14)"."""
        state, time = (self.cell(visit, name) for name in (self.columns.state, self.columns.time))
        return f"{state!r} at {time} (row {self.table.rows[visit]})"

    def refuse(self, is_faulty: np.ndarray, fault: str) -> None:
        """Name the first person with a faulty visit. `fault` may hold {this} and {earlier}."""
        if not is_faulty.any():
            return
        visit = int(is_faulty.argmax())
        fault = fault.replace("{earlier}", self.describe(visit - 1))
        message = (
            f"{self.table.name}: {self.columns.person} {str(self.people[self.person_of[visit]])!r} "
            + fault.replace("{this}", self.describe(visit))
        )
        if others := len(np.unique(self.person_of[is_faulty])) - 1:
            message += f" ({others:,} more people have this fault.)"
        raise InputError(message)


def read_visits(
    table: Table, columns: VisitColumns, time_unit: str | None, findings: Findings
) -> Visits:
    """The visits that say something of the rates, once all have been checked."""
    people = _read_people(table, columns.person)
    time, unit = _read_time(table, columns.time, time_unit)
    found = _read_findings(table, columns.state, findings)
    visits = Visits(table, columns, people.levels, people.codes, time, found, unit)
    visits = _in_order(visits.take(np.argsort(people.codes, kind="stable")))
    visits.refuse(
        visits.found < 0,
        f"is {{this}}, which is none of the model's states, {quoted_list(findings.labels)}. If it "
        "stands for one of several, list those in censored.",
    )
    visits = _from_first_known_state(_without_repeats(visits, findings), findings)
    _refuse_impossible_moves(visits, findings)

    # Nothing more can happen in a final state, and one visit alone shows no move.
    visits = visits.take(visits.is_first | ~findings.is_final[np.roll(visits.found, 1)])
    is_alone = np.bincount(visits.person_of)[visits.person_of] == 1
    if is_alone.all():
        raise InputError(f"{table.name}: no {columns.person} has two visits that could differ.")
    if is_alone.any():
        visits = visits.take(~is_alone, f"{is_alone.sum():,} people with one visit add nothing.")
    longest = (visits.time - visits.time[visits.first_visit]).max()
    if longest > LONGEST_LIFE_YEARS and unit.stated:
        visits.refuse(
            visits.time - visits.time[visits.first_visit] > LONGEST_LIFE_YEARS,
            f"is {{this}}, over {LONGEST_LIFE_YEARS} years after their first visit. One of the "
            "times may stand for an unknown one.",
        )
    if longest > LONGEST_LIFE_YEARS and not unit.doubt:
        doubt = f"it spans {longest:,.0f} in one person, which is too long for years"
        visits = replace(visits, unit=replace(unit, doubt=doubt))
    return visits


def _read_people(table: Table, column: str) -> Factor:
    """Rows with no name would be taken for one person, and a name in two forms for two people."""
    factor = table.factor(column)
    names = [unicodedata.normalize("NFKC", str(level)) for level in factor.levels]
    is_name = np.array([not (is_missing(name) or _SHEET_ERROR.fullmatch(name)) for name in names])
    table.require(is_name[factor.codes], column, "does not say who was seen")
    is_changed = names != [str(level) for level in factor.levels]
    return Factor.of(column, names, factor.codes) if is_changed else factor


def _read_time(table: Table, column: str, time_unit: str | None) -> tuple[np.ndarray, FollowUpUnit]:
    """From dates, durations or numbers. Numbers may be ages or calendar years, or be negative."""
    if table.states_units(column):
        return table.follow_up(column, None), FollowUpUnit(column, stated=True)
    if holds_dates(table, column) or not table.is_numeric(column):
        return read_dates(table, column).days / DAYS_A_YEAR, FollowUpUnit(column, stated=True)
    numbers = table.numbers(column)
    if time_unit is not None:
        return numbers * parse_duration(time_unit, "time_unit"), FollowUpUnit(column, stated=True)
    are_calendar_years = numbers.min() >= FIRST_YEAR and numbers.max() <= LAST_YEAR
    unit = FollowUpUnit.by_name(column)
    if (is_age_name(column) or are_calendar_years) and not (unit.doubt or suggests_years(column)):
        return numbers, FollowUpUnit("years")
    return numbers, unit


def _read_findings(table: Table, column: str, findings: Findings) -> np.ndarray:
    """The position of each row's finding, or -1. A state may be named by its code or its label."""
    position_by_key = {
        label_key(table.label_of_code(column, label), column): position
        for position, label in enumerate(findings.labels)
    }
    factor = table.factor(column, missing="")
    table.require(
        ~factor.is_level("")[factor.codes],
        column,
        "has no state. Leave the row out; or, if the person was alive, give it a label in censored",
    )
    positions = [position_by_key.get(label_key(level, column), -1) for level in factor.levels]
    return np.asarray(np.array(positions)[factor.codes])


def _in_order(visits: Visits) -> Visits:
    """A visit that is out of order may have a wrong date; unless the file is in no such order."""
    is_early = visits.gap < 0
    out_of_order = len(np.unique(visits.person_of[is_early]))
    with_several = len(np.unique(visits.person_of[~visits.is_first]))
    if out_of_order < max(with_several / 3, 5):
        visits.refuse(
            is_early,
            "has visits out of order: {this} follows {earlier}. Correct the time; or, if it is "
            "right, sort the table by it.",
        )
        return visits
    first_person = str(visits.people[visits.person_of[is_early.argmax()]])
    warn(
        f"{visits.table.name}: the visits of {visits.columns.person} {first_person!r}, and of "
        f"{out_of_order - 1:,} others, are out of order, so the table has been sorted by "
        f"{visits.columns.time!r}."
    )
    return visits.take(np.lexsort((visits.found, visits.time, visits.person_of)))


def _without_repeats(visits: Visits, findings: Findings) -> Visits:
    """A row that is there twice counts once. A death may be on the day of a visit."""
    is_death = findings.is_exact[visits.found]
    visits = visits.take(np.lexsort((is_death, visits.time, visits.person_of)))
    is_repeat = (visits.gap == 0) & (visits.found == np.roll(visits.found, 1))
    if is_repeat.any():
        remark = f"{is_repeat.sum():,} rows repeat a person's time and state, and count once."
        visits = visits.take(~is_repeat, remark)
    is_death = findings.is_exact[visits.found]
    visits.refuse(
        ~visits.is_first & np.roll(is_death, 1),
        "has a visit after death: {this} follows {earlier}. Correct the time, or remove the row.",
    )
    visits.refuse(
        (visits.gap == 0) & ~is_death, "is both {earlier} and {this}. Keep the one that is right."
    )
    return visits


def _from_first_known_state(visits: Visits, findings: Findings) -> Visits:
    """The likelihood is conditional on a person's first state, so that must be known."""
    is_known = visits.found < findings.state_count
    known_so_far = np.cumsum(is_known)
    known_before_person: np.ndarray = (known_so_far - is_known)[visits.first_visit]
    is_too_early: np.ndarray = known_so_far == known_before_person
    if is_too_early.all():
        raise InputError(f"{visits.table.name}: every state in it is censored.")
    if not is_too_early.any():
        return visits
    remark = f"{is_too_early.sum():,} visits come before any known state, and add nothing."
    return visits.take(~is_too_early, remark)


def _refuse_impossible_moves(visits: Visits, findings: Findings) -> None:
    """Follow the states that each person could be in, and refuse anyone who is left with none."""
    is_move, state_count = findings.is_move, findings.state_count
    can_reach = np.linalg.matrix_power(is_move | np.eye(state_count, dtype=bool), state_count)
    possible = findings.members[visits.found] > 0  # (visit, state)
    is_death, is_same_time = findings.is_exact[visits.found], visits.gap == 0
    earlier_found = np.roll(visits.found, 1)
    waiting = ~visits.is_first
    # A visit can be judged once the one before it has been, or at once if that found one state.
    is_ready = waiting & (earlier_found < state_count)
    while is_ready.any():
        ready = np.flatnonzero(is_ready)
        before = possible[ready - 1]
        reached = np.where(is_same_time[ready, None], before, before @ can_reach)
        possible[ready] &= np.where(is_death[ready, None], reached @ is_move, reached)
        waiting &= ~is_ready
        is_ready = waiting & ~np.roll(waiting, 1)
    is_impossible = ~possible.any(axis=1)
    visits.refuse(
        is_impossible & findings.is_final[earlier_found] & ~visits.is_first,
        "is {this} after {earlier}, a state that is never left. Correct the row; or, if that is "
        "not death, add the move.",
    )
    visits.refuse(
        is_impossible,
        "goes from {earlier} to {this}, which the model's moves do not allow. Add the move, or "
        "correct the row.",
    )
