"""What each leaf of a tree costs and loses, if it is reached. Arrays are (*subgroups, draw)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.project.tree.lifetime import Lifetime
from epidraws.project.tree.nodes import Projected

# An array, or a plain number where it is the same for every subgroup and draw.
Amount = float | np.ndarray


class Leaf(NamedTuple):
    """A cost, and a loss of health.

    A spell's ends are measured in the discounted QALYs that a person without the disease would
    have lived by then. So it loses `share_lost * (end - start)`, and overlaps are easy to find.

    Attributes:
        cause: What the results list it under.
        cost: Its discounted cost.
        fixed_loss: A loss that is no spell, and so does not multiply with others.
        share_lost: 1 minus the spell's utility.
        start, end: The ends of the spell.
    """

    cause: str
    cost: Amount = 0.0
    fixed_loss: Amount = 0.0
    share_lost: Amount = 0.0
    start: Amount = 0.0
    end: Amount = 0.0


@dataclass(frozen=True)
class Spell:
    """A `Condition`, with its numbers as arrays. A spell for life has an infinite duration."""

    cause: str
    utility: np.ndarray
    duration: np.ndarray
    lag: np.ndarray
    cost: np.ndarray
    yearly_cost: np.ndarray

    def require_an_end(self, lifetime: Lifetime, location: str) -> None:
        if np.isinf(self.duration).any() and not lifetime.is_finite:
            raise InputError(f"{location} lasts for life, so the tree needs mortality.")

    def qaly_leaf(self, lifetime: Lifetime) -> Leaf:
        """Its cost and its loss of QALYs."""
        end = self.lag + self.duration
        cost = self.cost * lifetime.discounted_survival(self.lag)
        if self.yearly_cost.any():
            years = lifetime.life_years_to(end) - lifetime.life_years_to(self.lag)
            cost = cost + self.yearly_cost * years
        return Leaf(
            self.cause,
            cost,
            share_lost=1 - self.utility,
            start=lifetime.qalys_to(self.lag),
            end=lifetime.qalys_to(end),
        )

    def life_year_leaf(self, lifetime: Lifetime) -> Leaf:
        """Its loss when only death is one, and every year of life counts in full."""
        is_death = (self.utility == 0) & np.isinf(self.duration)
        if not is_death.any():
            return Leaf(self.cause)
        return Leaf(
            self.cause,
            share_lost=np.where(is_death, 1.0, 0.0),
            start=lifetime.life_years_to(self.lag),
            end=lifetime.life_years_to(self.lag + self.duration),
        )


@dataclass(frozen=True)
class ProjectedTotals:
    """A `Projected`, with its projection's totals, which are discounted to the projection's start.

    `qalys` is None unless the node names it, and `life_years` if the projection has no deaths.
    """

    node: Projected
    lag: np.ndarray
    cost: Amount = 0.0
    qalys_lost: Amount = 0.0
    qalys: np.ndarray | None = None
    life_years: np.ndarray | None = None

    @property
    def _end(self) -> np.ndarray:
        setup = self.node.projection.setup
        end: np.ndarray = self.lag + setup.cycles * setup.rules.cycle_length
        return end

    def qaly_leaf(self, lifetime: Lifetime) -> Leaf:
        """Its cost and its loss of QALYs."""
        survival = lifetime.discounted_survival(self.lag)
        if self.qalys is None:
            qalys_lost = self.qalys_lost * survival
        else:
            without_disease = lifetime.qalys_to(self._end) - lifetime.qalys_to(self.lag)
            qalys_lost = without_disease - self.qalys * survival
        return Leaf(str(self.node.cause), self.cost * survival, fixed_loss=qalys_lost)

    def life_year_leaf(self, lifetime: Lifetime) -> Leaf:
        """Its loss of life-years, over the years of the projection."""
        if self.life_years is None:
            return Leaf(str(self.node.cause))
        without_disease = lifetime.life_years_to(self._end) - lifetime.life_years_to(self.lag)
        with_disease = self.life_years * lifetime.discounted_survival(self.lag)
        return Leaf(str(self.node.cause), fixed_loss=without_disease - with_disease)
