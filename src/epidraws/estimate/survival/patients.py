"""The user's patients: each endpoint's follow-up, checked, in an order that is not the file's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.layout import describe_rows
from epidraws.data.statuses import describe_statuses, read_yes_or_no
from epidraws.data.table import Table

MAX_ENDPOINTS = 4
# What a lone endpoint is called, in the names of its parameters and in its tables.
UNNAMED = ""


class EndpointColumns(NamedTuple):
    """One endpoint's column of times and of events, and the value that counts as an event."""

    time: str
    events: str
    event_value: object


@dataclass(frozen=True)
class Patients:
    """One endpoint's follow-up. Each array is by patient.

    Attributes:
        time, entry: The end of follow-up and its start, since the origin. They may be equal.
        has_event: Whether it ended with the event.
        group, covariates: The position of the group; and the terms, as (patient, term).
        background: The general population's hazard at that end, if the curve is of the excess.
    """

    time: np.ndarray
    entry: np.ndarray
    has_event: np.ndarray
    group: np.ndarray
    covariates: np.ndarray
    background: np.ndarray

    def __len__(self) -> int:
        return len(self.time)

    def take(self, chosen: np.ndarray) -> "Patients":
        return replace(
            self, **{part.name: getattr(self, part.name)[chosen] for part in fields(self)}
        )

    @property
    def columns(self) -> list[np.ndarray]:
        """All that tells two patients apart."""
        return [
            self.group,
            self.time,
            self.entry,
            self.has_event,
            self.background,
            *self.covariates.T,
        ]

    @property
    def typical_time(self) -> float:
        """The follow-up for each event, which is the mean survival if the hazard is constant."""
        return float((self.time - self.entry).sum() / self.has_event.sum())


def endpoint_columns(
    time: str | Mapping[str, str], events: str | Mapping[str, str], event_value: object
) -> dict[str, EndpointColumns]:
    """By the name of each endpoint."""
    if isinstance(time, str) and isinstance(events, str):
        return {UNNAMED: EndpointColumns(time, events, event_value)}
    if not (isinstance(time, Mapping) and isinstance(events, Mapping)) or set(time) != set(events):
        raise InputError(
            "For several endpoints, time and events are dictionaries with the same keys, as in "
            "time={'progression_free': 'pfs', 'overall': 'os'}."
        )
    are_named = all(isinstance(name, str) and name and "/" not in name for name in time)
    if not 2 <= len(time) <= MAX_ENDPOINTS or not are_named:
        raise InputError(f"Give one column of times, or 2 to {MAX_ENDPOINTS} named endpoints.")
    if isinstance(event_value, Mapping) and not set(event_value) <= set(time):
        raise InputError("A dictionary of event_value has the endpoints' names as its keys.")
    values = event_value if isinstance(event_value, Mapping) else dict.fromkeys(time, event_value)
    return {name: EndpointColumns(time[name], events[name], values.get(name)) for name in time}


class FollowedUp(NamedTuple):
    """An endpoint's patients, the unit of their times, and what the user is to be told."""

    patients: Patients
    unit: FollowUpUnit
    remarks: list[str]
    warnings: list[str]


def read_follow_up(
    table: Table,
    columns: EndpointColumns,
    entry: str | None,
    time_unit: str | None,
    group: np.ndarray,
    covariates: np.ndarray,
) -> FollowedUp:
    """Times are in years if their unit is stated, and otherwise as they are."""
    time = table.follow_up(columns.time, time_unit)
    has_event = read_yes_or_no(table, columns.events, columns.event_value)
    start = np.zeros(len(table)) if entry is None else table.follow_up(entry, time_unit)
    table.require(
        ~has_event | (time > 0),
        columns.time,
        "is an event at time zero, which no continuous curve can give. Give the smallest time that "
        "could have passed, such as half a day; or leave the row out with skip_rows",
    )
    if entry is not None:
        is_after = np.where(has_event, time > start, time >= start)
        table.require(is_after, columns.time, f"is not after the time of entry in {entry!r}")
    if not has_event.any():
        raise InputError(
            f"{table.name}: nobody has an event in {columns.events!r}, so no curve can be fitted."
        )
    warnings = []
    if (is_unseen := time == start).any():
        warnings.append(
            f"In {describe_rows(table.rows[is_unseen])}, {columns.time!r} is a follow-up of zero "
            "with no event, which adds nothing."
        )
    remarks = []
    if columns.event_value is not None:
        remarks.append(describe_statuses(table, columns.events, has_event))
    unit = FollowUpUnit.of(table, columns.time, time_unit, is_one_life=True)
    patients = Patients(time, start, has_event, group, covariates, np.zeros(len(table)))
    return FollowedUp(patients, unit, remarks, warnings)


def sorted_together(endpoints: Sequence[Patients]) -> np.ndarray:
    """An order of the patients in which shuffling the file changes nothing."""
    return np.lexsort([column for patients in endpoints for column in patients.columns])


def kaplan_meier(patients: Patients, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The survival at these times, which is NaN after the last patient; and the number at risk."""

    def at_risk(at: np.ndarray) -> np.ndarray:
        entered = np.searchsorted(np.sort(patients.entry), np.maximum(at, 1e-300))
        return np.asarray(entered - np.searchsorted(np.sort(patients.time), np.maximum(at, 1e-300)))

    event_times, events = np.unique(patients.time[patients.has_event], return_counts=True)
    steps = np.cumprod(np.append(1, 1 - events / at_risk(event_times)))
    survival = steps[np.searchsorted(event_times, times, side="right")]
    return np.where(times <= patients.time.max(), survival, np.nan), at_risk(times)
