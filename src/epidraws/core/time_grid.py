"""The axes of a cohort projection: who is followed, and when."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epidraws.core.labels import Label
from epidraws.core.summaries import stratum_name


@dataclass(frozen=True)
class TimeGrid:
    """The cycles, birth cohorts, strata and draws of a projection, which its exports share.

    Attributes:
        cycles: How many cycles are run. They count from 0.
        cycle_length: The length of one, in years.
        first_year: The calendar year at time 0, if the projection has one.
        strata: The labels of each dimension that divides the people or the strategies.
        cohort_ages: Each cohort's age at time 0, or NaN if the projection has no ages.
        entry_cycles: The cycle in which each cohort first has members, in rising order.
        draws: The number of each draw, from 1.
    """

    cycles: int
    cycle_length: float
    first_year: float | None
    strata: Mapping[str, list[Label]]
    cohort_ages: np.ndarray
    entry_cycles: np.ndarray
    draws: np.ndarray

    @property
    def strata_shape(self) -> tuple[int, ...]:
        """The number of labels along each dimension of the strata."""
        return tuple(len(labels) for labels in self.strata.values())

    @property
    def stratum_count(self) -> int:
        """A stratum is one combination of labels. With no strata, everyone is in one."""
        return math.prod(self.strata_shape)

    @cached_property
    def stratum_labels(self) -> list[tuple[Label, ...]]:
        """Each stratum's labels, with the last dimension changing fastest."""
        return list(itertools.product(*self.strata.values()))

    def clock(self, name: str) -> np.ndarray:
        """The "year", the "time" or the number of the "cycle" at the start of each cycle."""
        cycles = np.arange(self.cycles)
        if name == "cycle":
            return cycles
        origin = (self.first_year or 0) if name == "year" else 0
        return cycles * self.cycle_length + origin

    def ages(self, cycle: int) -> np.ndarray:
        """The ages, at this cycle's start, of the cohorts that have entered by it."""
        cohorts_present = self.entry_cycles.searchsorted(cycle, side="right")
        ages: np.ndarray = self.cohort_ages[:cohorts_present] + cycle * self.cycle_length
        return ages

    def describe_place(self, age: float, cycle: int, stratum: int, draw: int) -> str:
        """Where a fault lies, in words. `age` may be one that is reached after `cycle`."""
        reached = (later for later in range(cycle, self.cycles) if age in self.ages(later))
        cycle = next(reached, cycle)
        parts = []
        if self.strata:
            parts.append(stratum_name(self.stratum_labels[stratum]))
        if not np.isnan(age):
            parts.append(f"age {age:g}")
        if self.first_year is not None:
            parts.append(f"year {self.clock('year')[cycle]:g}")
        return ", ".join([*parts, f"cycle {cycle}", f"draw {self.draws[draw]}"])
