"""The transition matrices of fitted rates, with one for each age band or stratum as it was fitted.

Nobody is followed, so age and the year are labels here, as sex is.
"""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from epidraws.core.draws.building import matched_inputs
from epidraws.core.draws.dimensions import broadcast_values, labels_of
from epidraws.core.draws.point_of_use import as_yearly_rate
from epidraws.core.origins import caveat_of
from epidraws.export.contents import Provenance, TransitionMatrices
from epidraws.project.cohort.arguments import read_cycle_length
from epidraws.project.cohort.exporting import transition_matrices
from epidraws.project.cohort.markov import Markov
from epidraws.project.cohort.slots import Move

# In years. A longer cycle is more likely a number of months or days.
_LONGEST_USUAL_CYCLE = 5


def matrices_of_rates(
    states: Sequence[str],
    rates: Mapping[Move, xr.DataArray],
    cycle_length: float | str,
    provenance: Provenance,
) -> TransitionMatrices:
    """The matrix exponential of each stratum's rates, over a cycle in years or in words."""
    years = read_cycle_length(cycle_length)
    matched = matched_inputs(list(rates.values()), "The rates")
    yearly = [as_yearly_rate(rate, f"The rate of {provenance.name!r}", years) for rate in matched]
    strata = {
        str(dim): labels_of(rate, dim) for rate in yearly for dim in rate.dims if dim != "draw"
    }
    draw_count = yearly[0].sizes["draw"]
    sizes: dict[Hashable, int] = {
        **{dim: len(labels) for dim, labels in strata.items()},
        "draw": draw_count,
    }
    # As (move, stratum, draw). The engine is given the strata end to end, under one name.
    values = np.stack([broadcast_values(rate, sizes).reshape(-1, draw_count) for rate in yearly])
    is_missing = np.isnan(values).any(axis=(0, 2))
    coords = {"row": [f"row {number}" for number in range(values.shape[1])]}
    by_move = {
        move: xr.DataArray(np.nan_to_num(of_move), coords, ("row", "draw"))
        for move, of_move in zip(rates, values, strict=True)
    }
    with warnings.catch_warnings(action="ignore"):  # They would be about a projection.
        model = Markov(states, rates=by_move, dead=[], cycle_length=years)
        setup = model.project(states[0], cycles=1).setup
        described = transition_matrices(setup, provenance)

    return replace(
        described,
        provenance=replace(provenance, caveat=caveat_of(yearly, [provenance.caveat])),
        grid=replace(setup.grid, strata=strata),
        missing_strata=np.flatnonzero(is_missing).tolist(),
    )
