"""Where follow-up lies in age and in calendar time, and the window and bands that the user chose.

A person's follow-up is cut at every age and year that some part of the model needs. A row that
sums people is not cut: it lies at the age and the year that its columns give.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.bands import Band, find_bands, parse_band
from epidraws.core.errors import InputError, warn
from epidraws.core.labels import Label, as_coordinates
from epidraws.core.records import Record
from epidraws.data.factors import Factor
from epidraws.data.follow_up import FollowUp, Placement
from epidraws.data.lexis import AGE_GROUP
from epidraws.data.table import Table

# What `smooth` calls attained age and calendar time. The second also names the bands of years.
AGE = "age"
YEAR = "year"


class TimeScale(NamedTuple):
    """What the model needs of age, or of calendar time.

    Attributes:
        bands: The user's bands. Follow-up outside them is left out.
        is_grouping: Whether each of them has a rate of its own.
        further_cuts: Other points at which a person's follow-up is cut.
        column: For rows that are not cut, the column that places them.
    """

    bands: Sequence[Band] = ()
    is_grouping: bool = False
    further_cuts: Sequence[float] = ()
    column: str | None = None

    @property
    def cuts(self) -> list[float]:
        return sorted({edge for band in self.bands for edge in band} | {*self.further_cuts})

    @property
    def window(self) -> Band:
        if not self.bands:
            return Band(-math.inf, math.inf)
        return Band(self.bands[0].low, self.bands[-1].high)


@dataclass(frozen=True, kw_only=True)
class LeftOut(Record):
    """The follow-up outside the user's bands, and the rows that lay wholly outside."""

    window: str
    fewest_events: float
    most_events: float
    time: float
    rows: int

    def as_table(self) -> pd.DataFrame:
        """One row. If any count is suppressed, the events are given by their limits."""
        events = {"events": self.fewest_events}
        if self.most_events > self.fewest_events:
            events = {"fewest_events": self.fewest_events, "most_events": self.most_events}
        return pd.DataFrame(
            [{"outside": self.window, **events, "time": self.time, "rows": self.rows}]
        )

    def sentence(self, unit: str) -> str:
        events = f"{self.fewest_events:,.0f}"
        if self.most_events > self.fewest_events:
            events += f" to {self.most_events:,.0f}"
        whole_rows = f" That is the whole of {self.rows:,} rows." if self.rows else ""
        amounts = f"{events} events and {self.time:,.9g} of {unit}"
        return f"Left out, as outside {self.window}: {amounts}.{whole_rows}"


def placed_by_column(table: Table, column: str) -> Placement:
    """The band of each row. A whole number is one year, and any other number is an instant."""
    factor = table.factor(column)
    bands = [table.band_of(level) for level in factor.levels]
    if None in bands and table.is_numeric(column):
        instants, instant_of_row = np.unique(table.amounts(column), return_inverse=True)
        return Placement([Band(instant, instant) for instant in instants], instant_of_row)
    is_band = np.array([band is not None for band in bands])
    table.require(is_band[factor.codes], column, "is neither a number nor a band such as 40-44")
    return Placement([band for band in bands if band is not None], factor.codes).occupied()


def are_first_ages(bands: Sequence[Band]) -> bool:
    """Whether ages such as 0, 1, 5, 10 and 15 look like the starts of bands, not single years."""
    ages = np.sort([band.low for band in bands])
    are_single = all(band.high == band.low + 1 for band in bands if band.high < math.inf)
    in_fives = (ages[ages != 1] % 5 == 0).all()
    return len(ages) > 1 and are_single and bool(in_fives) and ages[-1] - ages[0] > 1


def first_ages_question(table: Table, column: str) -> str:
    return (
        f"{table.name}: the ages in {column!r} go up in fives, and may be the first ages of bands. "
        "If so, write them as in '40-44', or list those bands in age_bands."
    )


def in_bands_that_they_begin(
    table: Table, column: str, placement: Placement, bands: Sequence[Band]
) -> Placement:
    """Each first age as the user's band that begins with it. Any other is left out later."""
    band_by_first_age = {band.low: band for band in bands}
    window = TimeScale(bands).window
    is_unplaced = [
        window.holds(age) and age.low not in band_by_first_age for age in placement.bands
    ]
    if not bands or any(is_unplaced):
        raise InputError(first_ages_question(table, column))
    return placement._replace(
        bands=[band_by_first_age.get(age.low, age) for age in placement.bands]
    )


def within_window(
    rows: FollowUp, ages: TimeScale, years: TimeScale
) -> tuple[FollowUp, LeftOut | None]:
    """The follow-up within the bands, with those as its groups; and what was left out, if any."""
    is_inside = np.ones(len(rows.piece_time), dtype=bool)
    limits, groupings = [], {}
    for name, scale, placement in ((AGE_GROUP, ages, rows.ages), (YEAR, years, rows.years)):
        if scale.bands and placement is not None:
            band_of_piece = _enclosing_bands(rows.table, scale, placement)[placement.band_of]
            is_inside &= band_of_piece >= 0
            limits.append(f"{'ages' if name == AGE_GROUP else 'the years'} {scale.window}")
            if scale.is_grouping:
                labels = [str(band) for band in scale.bands]
                levels: list[Label] = as_coordinates(labels, name) if name == YEAR else [*labels]
                groupings[name] = Factor(name, levels, band_of_piece)
    rows, window = replace(rows, bands=groupings), " and ".join(limits)
    if not is_inside.any():
        raise InputError(f"{rows.table.name} has no follow-up within {window}.")

    kept, left_out = rows, None
    if not is_inside.all():
        kept = rows.keep_pieces(is_inside)
        left_out = LeftOut(
            window=window,
            fewest_events=float(rows.piece_events.fewest[~is_inside].sum()),
            most_events=float(rows.piece_events.most[~is_inside].sum()),
            time=float(rows.piece_time[~is_inside].sum()),
            rows=len(rows.time) - len(kept.time),
        )
    for factor in kept.bands.values():
        _warn_of_empty_bands(rows.table, factor)
    occupied_ages = kept.ages and kept.ages.occupied()
    return replace(kept, ages=occupied_ages, years=kept.years and kept.years.occupied()), left_out


def _enclosing_bands(table: Table, scale: TimeScale, placement: Placement) -> np.ndarray:
    """For each band of the placement, the position of the user's band that holds it, or -1."""
    positions = find_bands(scale.bands, np.array([band.low for band in placement.bands]))
    for band in placement.bands if scale.column else ():
        if edges := [edge for edge in scale.cuts if band.low < edge < band.high]:
            raise InputError(
                f"{table.name}, column {scale.column!r}: the edge at {edges[0]:g} cuts through the "
                f"band '{band}', whose events cannot be shared out. Choose whole bands."
            )
    return positions


def _warn_of_empty_bands(table: Table, factor: Factor) -> None:
    pieces_in_band = np.bincount(factor.codes, minlength=len(factor.levels))
    for label, pieces in zip(factor.levels, pieces_in_band, strict=True):
        band = parse_band(label)
        # An open last band is there only to catch whoever passes the others.
        if not pieces and band is not None and not math.isinf(band.high):
            when = f"at ages {band}" if factor.name == AGE_GROUP else f"in {band}"
            warn(f"{table.name}: nobody is followed {when}, so that band has no rate.")
