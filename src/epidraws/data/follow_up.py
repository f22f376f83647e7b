"""Rows of events and follow-up, checked, and what is known of their unit of time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.durations import suggests_other_unit, suggests_years
from epidraws.core.errors import InputError
from epidraws.data.events import EventCounts
from epidraws.data.factors import Factor
from epidraws.data.table import Table

LONGEST_LIFE_YEARS = 125


@dataclass(frozen=True)
class FollowUpUnit:
    """What is known of the unit of a column of follow-up. Fits are saved with these fields.

    Attributes:
        column: The name of the column.
        stated: The user gave the unit, or the cells are durations, and it was converted to years.
        doubt: Why it does not seem to be years, if it was not stated and does not.
    """

    column: str
    stated: bool = False
    doubt: str = ""

    @classmethod
    def by_name(cls, column: str) -> "FollowUpUnit":
        """What the column's name alone says of its unit."""
        if suggests_other_unit(column):
            return cls(column, doubt="its name suggests another unit")
        return cls(column)

    @classmethod
    def of(
        cls, table: Table, column: str, time_unit: str | None, is_one_life: bool = False
    ) -> "FollowUpUnit":
        """What the user, the cells and the name say of a column's unit.

        `is_one_life` says that each row is one person's follow-up, and not a sum of person-years.
        """
        if time_unit is not None or table.states_units(column):
            return cls(column, stated=True)
        if table.heading(column) == table.layout.population:  # Summed over the years counted.
            return cls(column, stated=True)
        if is_one_life and not suggests_years(column):
            longest = table.amounts(column).max()
            if longest > LONGEST_LIFE_YEARS:
                doubt = f"it reaches {longest:,.0f} in one row, which is too long for years"
                return cls(column, doubt=doubt)
        return cls.by_name(column)

    @property
    def is_years(self) -> bool:
        return self.stated or (suggests_years(self.column) and not self.doubt)

    @property
    def name(self) -> str:
        """What the rates are per."""
        return "years" if self.stated else self.column

    @property
    def sentence(self) -> str:
        """What a fit prints about the unit of its rates."""
        if self.stated:
            return f"Rates are per person-year: {self.column!r} was converted to years."
        if self.is_years:
            return f"Rates are per unit of {self.column!r}, which is taken to be years."
        return (
            f"Rates are per unit of {self.column!r}. A projection takes that to be years, unless "
            "you state time_unit."
        )


class Placement(NamedTuple):
    """Where the pieces of follow-up lie in age, or in calendar time: each in one of `bands`."""

    bands: list[Band]
    band_of: np.ndarray

    def take(self, pieces: np.ndarray) -> "Placement":
        return Placement(self.bands, self.band_of[pieces])

    def occupied(self) -> "Placement":
        """The same, without the bands that hold no piece."""
        is_occupied = np.bincount(self.band_of, minlength=len(self.bands)) > 0
        bands = [band for band, has_piece in zip(self.bands, is_occupied, strict=True) if has_piece]
        return Placement(bands, (np.cumsum(is_occupied) - 1)[self.band_of])


@dataclass(frozen=True)
class FollowUp:
    """The user's rows that have follow-up, and the pieces that they are cut into.

    A piece is one row's follow-up within one band of age and one of calendar time. A row that is
    not split is one piece. The pieces are in the order of the rows, and then of time.

    Attributes:
        table: The rows.
        events, time: The events and the follow-up of each row.
        piece_row: The row that each piece was cut from.
        piece_events, piece_time: The events and the follow-up of each piece.
        is_split: Whether the rows are people whose follow-up was cut by age or calendar time.
        ages, years: Where each piece lies, if that is needed.
        bands: Each piece's place among the user's bands, by the name of their grouping column.
    """

    table: Table
    events: EventCounts
    time: np.ndarray
    piece_row: np.ndarray
    piece_events: EventCounts
    piece_time: np.ndarray
    is_split: bool = False
    ages: Placement | None = None
    years: Placement | None = None
    bands: Mapping[str, Factor] = field(default_factory=dict)

    @property
    def last_piece(self) -> np.ndarray:
        """The position of each row's last piece, which is where any event of a person's lies."""
        return np.flatnonzero(np.diff(self.piece_row, append=len(self.time)))

    def keep_pieces(self, is_kept: np.ndarray) -> "FollowUp":
        """These pieces alone. A row is what is left of it, and one with nothing left is dropped."""
        kept_rows, piece_row = np.unique(self.piece_row[is_kept], return_inverse=True)
        piece_events, piece_time = self.piece_events.take(is_kept), self.piece_time[is_kept]
        return replace(
            self,
            table=self.table.take(kept_rows),
            events=piece_events.summed(piece_row),
            time=np.bincount(piece_row, piece_time),
            piece_row=piece_row,
            piece_events=piece_events,
            piece_time=piece_time,
            ages=self.ages and self.ages.take(is_kept),
            years=self.years and self.years.take(is_kept),
            bands={
                name: factor._replace(codes=factor.codes[is_kept])
                for name, factor in self.bands.items()
            },
        )

    def factor(self, column: str) -> Factor:
        """Each piece's label: its band, or else its row's label in a column of the table."""
        if column in self.bands:
            return self.bands[column]
        by_row = self.table.factor(column)
        return by_row._replace(codes=by_row.codes[self.piece_row])


def unsplit_follow_up(
    table: Table, events: EventCounts, person_time: np.ndarray, column: str
) -> FollowUp:
    """The rows, with none split. `column` is that of their follow-up, for messages."""
    is_followed = followed_rows(table, events, person_time, column)
    events, person_time = events.take(is_followed), person_time[is_followed]
    return FollowUp(
        table.take(is_followed),
        events=events,
        time=person_time,
        piece_row=np.arange(len(person_time)),
        piece_events=events,
        piece_time=person_time,
    )


def followed_rows(
    table: Table, events: EventCounts, person_time: np.ndarray, column: str
) -> np.ndarray:
    """Whether each row has any follow-up. At least one must, and so must any with an event."""
    is_followed = person_time > 0
    fault = "is no follow-up, but the row has an event"
    table.require(is_followed | (events.fewest == 0), column, fault)
    if not is_followed.any():
        raise InputError(f"{table.name} has no follow-up.")
    return is_followed
