"""A surface's inputs once they are checked: what all groups share, and each group's data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.estimate.surface.splines import Spline
from epidraws.inference.priors import Smooth

DEAD = "dead"
# By default onset is taken to be rare, and later transitions to take about a decade.
_TYPICAL_ONSET_RATE = 0.005
_TYPICAL_PROGRESSION_RATE = 0.1


class Transition(NamedTuple):
    """A move, by the positions of its ends among the living states and then "dead"."""

    source: int
    target: int


@dataclass(frozen=True)
class Disease:
    """The states, and the moves between and out of them.

    Attributes:
        states: The living states, in the order of the disease.
        transitions: By name. Those that are fitted come first.
        known: The names of those whose rates the user gives.
        has_migration: Whether people also come and go, at a net rate for each state.
    """

    states: list[str]
    transitions: dict[str, Transition]
    known: Sequence[str] = ()
    has_migration: bool = False

    @property
    def fitted(self) -> dict[str, Transition]:
        """The transitions whose rates are estimated."""
        return {name: ends for name, ends in self.transitions.items() if name not in self.known}

    @property
    def fatal(self) -> dict[int, int]:
        """The source of each transition to death from the disease, by the transition's position."""
        ends = enumerate(self.transitions.values())
        return {move: source for move, (source, target) in ends if target == len(self.states)}

    @property
    def moves(self) -> np.ndarray:
        """A row of source and target for each transition, and then for each state's emigration."""
        abroad = len(self.states) + 1
        emigration = [(state, abroad) for state in range(len(self.states)) if self.has_migration]
        return np.array([*self.transitions.values(), *emigration])


class Years(NamedTuple):
    """Calendar years. A steady state has a single one, numbered 0.

    Attributes:
        fitted: Those that the splines cover.
        with_forecast: The same, and then any that are forecast.
        trend: Those of the annual percentage change.
    """

    fitted: np.ndarray
    with_forecast: np.ndarray
    trend: np.ndarray


@dataclass(frozen=True)
class Design:
    """What all groups share.

    Attributes:
        penalty_order: The order of the differences that are penalised.
        counted_at: "middle" or "start": when, in each year of age, the evidence counts people.
        migration_sd: The prior sd of the net migration that is not known, or 0 if there is none.
        pool: The column of the areas that are pooled, if any are.
    """

    disease: Disease
    ages: np.ndarray
    years: Years
    age_spline: Spline
    year_spline: Spline
    penalty_order: int
    prior: Smooth
    counted_at: str
    migration_sd: float
    pool: str | None

    @property
    def is_steady(self) -> bool:
        """Whether rates vary by age alone."""
        return len(self.years.fitted) == 1

    @property
    def typical_rates(self) -> dict[str, float]:
        """The prior median of each fitted transition's yearly rate."""
        rates = {}
        for name, transition in self.disease.fitted.items():
            default = _TYPICAL_ONSET_RATE if transition.source == 0 else _TYPICAL_PROGRESSION_RATE
            rates[name] = self.prior.rates.get(name, default)
        return rates


@dataclass(frozen=True)
class RiskRatios:
    """Log-normal ratios to the first state's death rate, one for each row of the user's table.

    Attributes:
        labels: Each ratio's state, with its age group and period if the table has them.
        log_mean, log_sd: The parameters of each ratio's prior.
        ratio_of: Which ratio applies, as (year, state, age). It is 0 for the first state, and
            otherwise the ratio's number from 1.
    """

    labels: list[str]
    log_mean: np.ndarray
    log_sd: np.ndarray
    ratio_of: np.ndarray


@dataclass(frozen=True)
class GroupData:
    """One group's data. The arrays run on into the years of the forecast.

    Attributes:
        evidence: Its rows, as `read_evidence` gives them, with their `file_row`.
        mortality: The whole population's death rates, as (year, age). With no life table, zeros.
        people: The population, as (year, age).
        ratios: Its risk ratios of death.
        known_rate: The rates of the moves that are not fitted, as (year, move, age).
    """

    evidence: pd.DataFrame
    mortality: np.ndarray
    people: np.ndarray
    ratios: RiskRatios
    known_rate: np.ndarray


@dataclass(frozen=True)
class Block:
    """The groups that are sampled together: a single one, or all the areas of one pool.

    Attributes:
        label: The group's label, without any area.
        groups: Each one's data.
        ratios: Their distinct risk ratios. Here `ratio_of` is (area, year, state, age).
    """

    label: str
    groups: list[GroupData]
    ratios: RiskRatios

    @property
    def evidence(self) -> pd.DataFrame:
        """The rows of its groups, end to end. `area` is the position of each row's group."""
        tables = [group.evidence.assign(area=area) for area, group in enumerate(self.groups)]
        return pd.concat(tables, ignore_index=True)
