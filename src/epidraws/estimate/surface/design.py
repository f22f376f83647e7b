"""A surface's inputs once they are checked: what all groups share, and each group's data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.estimate.surface.splines import Spline
from epidraws.inference.priors import Smooth

# By default onset is taken to be rare, and later transitions to take about a decade.
_TYPICAL_ONSET_RATE = 0.005
_TYPICAL_PROGRESSION_RATE = 0.1


class Transition(NamedTuple):
    """A move to a later state. Both are given by their positions among the living states."""

    source: int
    target: int


@dataclass(frozen=True)
class Disease:
    """The living states in the order of the disease, and the transitions between them by name."""

    states: list[str]
    transitions: dict[str, Transition]

    @property
    def moves(self) -> np.ndarray:
        """The transitions as the kernels take them: a row of source and target for each."""
        return np.array(list(self.transitions.values()))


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
    """What all groups share. `penalty_order` is the order of the differences that are penalised."""

    disease: Disease
    ages: np.ndarray
    years: Years
    age_spline: Spline
    year_spline: Spline
    penalty_order: int
    prior: Smooth

    @property
    def is_steady(self) -> bool:
        """Whether rates vary by age alone."""
        return len(self.years.fitted) == 1

    @property
    def typical_rates(self) -> dict[str, float]:
        """The prior median of each transition's yearly rate."""
        rates = {}
        for name, transition in self.disease.transitions.items():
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
        mortality: The whole population's death rates, as (year, age).
        people: The population, as (year, age).
        ratios: Its risk ratios of death.
    """

    evidence: pd.DataFrame
    mortality: np.ndarray
    people: np.ndarray
    ratios: RiskRatios
