"""What can be exported. A writer is given one of these descriptions, and never a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.origins import Origin
from epidraws.core.result import Result
from epidraws.core.time_grid import TimeGrid

# The parts of an outcome, each for one person in a state. These words are in exported files.
YEARLY = "yearly"  # For a year there. The cycle correction weights it at both ends of a cycle.
AS_CYCLE_OPENS = "extra"  # This cycle's part of a first year's extra cost.
ON_STARTING = "entry"  # Once, at time 0.
FROM_MOVES = "moves"  # Expected from the cycle's moves, for one who opens it there.
OF_STAYERS = "staying"  # Keeps one who started in a tunnel at its amount until the cycle closes.


@dataclass(frozen=True)
class Provenance:
    """What the note beside every export says of the result: its name, caveat and sources."""

    name: str
    caveat: str
    origins: list[Origin]

    @classmethod
    def of(cls, result: Result) -> "Provenance":
        return cls(result.name, result.caveat, result._origins)


@dataclass(frozen=True)
class QuantityDraws:
    """The draws of named quantities, each with any further dimensions."""

    provenance: Provenance
    quantities: Mapping[str, xr.DataArray]


@dataclass(frozen=True)
class ParameterChains:
    """A sampler's chains.

    Attributes:
        values: As (chain, draw, parameter).
        parameters: The name of each parameter, such as "rate[female]".
        is_resampled: They are a mixture or a resample, and so not in the order of any chain.
    """

    provenance: Provenance
    values: np.ndarray
    parameters: list[str]
    is_resampled: bool


@dataclass(frozen=True)
class DecisionDraws:
    """The joint draws of a probabilistic sensitivity analysis.

    Attributes:
        costs, effects: As (draw, strategy).
        parameters: The inputs' draws by name, in the same order of draws.
        threshold: The willingness to pay for one unit of effect.
        comparator: The strategy, other than the reference, with the highest mean net benefit.
        reference: The strategy that increments are taken over.
        subgroup_shares: The weights of any subgroups that the costs and effects are means over.
        is_noisy: Enough noise from simulated people is in the draws to inflate an EVPI.
    """

    provenance: Provenance
    costs: xr.DataArray
    effects: xr.DataArray
    parameters: Mapping[str, xr.DataArray]
    threshold: float
    comparator: str
    reference: str
    subgroup_shares: xr.DataArray | None
    is_noisy: bool

    @property
    def strategies(self) -> list[str]:
        return list(self.costs["strategy"].values.tolist())


class StatedAmount(NamedTuple):
    """A cost or a utility as it was stated. A state that it does not have is ""."""

    outcome: str
    charged_for: str
    source: str
    target: str
    values: xr.DataArray


@dataclass(frozen=True)
class CohortOutcomes:
    """What another tool needs to add up a cohort's outcomes. Any life-years are the last.

    Attributes:
        discounts: Each outcome's yearly discount rate, by its name.
        utilities: The outcomes that are utilities.
        opening_weights, closing_weights: The cycle correction, as (cycle,).
        one_off_weights: What a one-off amount counts for, as (time,).
        parts: The name of each outcome with each part that it has, such as `YEARLY`.
        vary_by_cycle: Whether any amount changes with age or time.
        amounts: From ages, a cycle and draws to (age, stratum, state, part, draw).
        totals: From some starting cohorts, a number of cycles and draws, to the discounted totals
            of those people over those cycles, as (outcome, stratum, draw).
    """

    discounts: Mapping[str, float]
    utilities: list[str]
    opening_weights: np.ndarray
    closing_weights: np.ndarray
    one_off_weights: np.ndarray
    parts: list[tuple[str, str]]
    vary_by_cycle: bool
    amounts: Callable[[np.ndarray, int, np.ndarray], np.ndarray]
    totals: Callable[[np.ndarray, int, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class TransitionMatrices:
    """A cohort model's transition probabilities and its start.

    All the matrices together may not fit in memory, so they are given by functions. Each takes
    draws by their positions in `grid.draws`.

    Attributes:
        grid: The cycles, cohorts, strata and draws.
        states: The label of each row and column of a matrix.
        has_tunnel_states: Some of those stand for one cycle of a stay in a state.
        conversion: How rates became probabilities, as the model's argument names it.
        varies_by_age, varies_by_time: Whether the matrices change with each.
        starting_cohorts: How many of the grid's cohorts, from the first, are there at time 0.
        has_entrants: Whether anyone joins later, as (stratum,).
        matrices: From ages, a cycle and draws to (age, stratum, from, to, draw). An axis along
            which nothing varies may have length one.
        start: From draws to the people at time 0, as (cohort, stratum, state, draw).
        standing_ages: From exact ages to those under which their matrices are listed: the last
            birthday where that has the same matrix, and otherwise the exact age.
        stated_amounts: The costs and utilities, for the tidy formats.
        outcomes: The same on the grid, for a tool that runs the whole model.
        missing_strata: The positions of any strata that were not estimated, and have no matrix.
    """

    provenance: Provenance
    grid: TimeGrid
    states: list[str]
    has_tunnel_states: bool
    conversion: str
    varies_by_age: bool
    varies_by_time: bool
    starting_cohorts: int
    has_entrants: np.ndarray
    matrices: Callable[[np.ndarray, int, np.ndarray], np.ndarray]
    start: Callable[[np.ndarray], np.ndarray]
    standing_ages: Callable[[np.ndarray], np.ndarray]
    stated_amounts: list[StatedAmount]
    outcomes: CohortOutcomes | None = None
    missing_strata: list[int] = field(default_factory=list)
