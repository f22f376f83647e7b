"""What can be exported. A writer is given one of these descriptions, and never a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.origins import Origin
from epidraws.core.result import Result
from epidraws.core.time_grid import TimeGrid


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
        is_noisy: Enough noise from simulated people is in the draws to inflate an EVPI.
    """

    provenance: Provenance
    costs: xr.DataArray
    effects: xr.DataArray
    parameters: Mapping[str, xr.DataArray]
    threshold: float
    comparator: str
    is_noisy: bool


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
        has_entrants: Whether anyone joins later.
        matrices: From ages, a cycle and draws to (age, stratum, from, to, draw). An axis along
            which nothing varies may have length one.
        start: From draws to the people at time 0, as (cohort, stratum, state, draw).
        standing_ages: From exact ages to those under which their matrices are listed: the last
            birthday where that has the same matrix, and otherwise the exact age.
    """

    provenance: Provenance
    grid: TimeGrid
    states: list[str]
    has_tunnel_states: bool
    conversion: str
    varies_by_age: bool
    varies_by_time: bool
    starting_cohorts: int
    has_entrants: bool
    matrices: Callable[[np.ndarray, int, np.ndarray], np.ndarray]
    start: Callable[[np.ndarray], np.ndarray]
    standing_ages: Callable[[np.ndarray], np.ndarray]
