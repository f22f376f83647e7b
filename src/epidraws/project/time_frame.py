"""How far a projection looks ahead, and how it discounts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from epidraws.core.records import Record
from epidraws.project.outcomes import Outcome


@dataclass(frozen=True, kw_only=True)
class TimeFrame(Record):
    """The time horizon and the discount rates of a cohort or of simulated people.

    Attributes:
        years: The horizon, or None for the whole of life.
        age: The age at the start, if everyone has the same.
        year: The calendar year of the start, if there is one.
        discounts: The yearly discount rate of each outcome.
    """

    years: float | None
    age: float | None = None
    year: float | None = None
    discounts: dict[str, float]

    @classmethod
    def of(
        cls, outcomes: Mapping[str, Outcome], years: float | None, year: float | None = None
    ) -> Self:
        """That of a simulation with these outcomes. Its numbers are plain ones, for saving."""
        return cls(
            years=None if years is None else float(years),
            year=None if year is None else float(year),
            discounts={name: float(outcome.discount) for name, outcome in outcomes.items()},
        )
