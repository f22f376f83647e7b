"""The axes of a projection: who is followed, and when."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epidraws.summaries import stratum_name


@dataclass(frozen=True)
class Frame:
    """Who is followed and when.

    Attributes:
        cohort_ages: Each cohort's age at time 0, or NaN if the projection has no ages.
        entry_cycles: The cycle in which each cohort first has members; these never fall.
        draws: The number of each draw, from 1.
    """

    cycles: int
    cycle_length: float
    first_year: float | None
    strata: Mapping[str, list[Any]]
    cohort_ages: np.ndarray
    entry_cycles: np.ndarray
    draws: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.strata.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def clock(self, name: str) -> np.ndarray:
        """The year, time or cycle number at the start of each cycle."""
        cycles = np.arange(self.cycles)
        if name == "cycle":
            return cycles
        return cycles * self.cycle_length + ((self.first_year or 0) if name == "year" else 0)

    def ages(self, cycle: int) -> np.ndarray:
        """The ages of the cohorts that have entered by this cycle."""
        present = self.entry_cycles.searchsorted(cycle, side="right")
        return self.cohort_ages[:present] + cycle * self.cycle_length

    @cached_property
    def stratum_labels(self) -> list[tuple[Any, ...]]:
        return [
            tuple(own[at] for own, at in zip(self.strata.values(), cell, strict=True))
            for cell in np.ndindex(self.shape)
        ]

    def place(self, age: float, cycle: int, stratum: int, draw: int) -> str:
        """Where a fault lies, in words. `age` may be one that is reached after `cycle`."""
        reached = (later for later in range(cycle, self.cycles) if age in self.ages(later))
        cycle = next(reached, cycle)
        parts = [stratum_name(self.stratum_labels[stratum])] if self.strata else []
        parts += [] if np.isnan(age) else [f"age {age:g}"]
        parts += [] if self.first_year is None else [f"year {self.clock('year')[cycle]:g}"]
        return ", ".join([*parts, f"cycle {cycle}", f"draw {self.draws[draw]}"])
