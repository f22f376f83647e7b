"""The engine's totals with their labels, and the quantities that are worked out from them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from epidraws.project.cohort.corrections import cycle_weights
from epidraws.project.cohort.engine import Totals
from epidraws.project.cohort.matrices import PROBABILITY_TOLERANCE
from epidraws.project.cohort.setup import Setup
from epidraws.project.simulation.amounts import LIFE_YEARS

# The quantities that describe the people, whose names no outcome may take.
RESERVED_OUTCOMES = ("trace", "final", "prevalence", "occupancy", "trace_by_age")


def labelled_totals(setup: Setup, totals: Totals) -> xr.Dataset:
    """The totals that the projection has, with a dimension for each dimension of its strata."""
    grid = setup.grid

    def labelled(array: np.ndarray, axes: Sequence[str]) -> tuple[list[str], np.ndarray]:
        axis = axes.index("stratum")
        dims = [*axes[:axis], *grid.strata, *axes[axis + 1 :]]
        shape = (*array.shape[:axis], *grid.strata_shape, *array.shape[axis + 1 :])
        return dims, array.reshape(shape)

    arrays = {"trace": labelled(totals.trace, ["time", "stratum", "state", "draw"])}
    coords = {
        **grid.strata,
        "time": np.arange(grid.cycles + 1) * grid.cycle_length,
        "state": setup.rules.states,
        "draw": grid.draws,
    }
    if totals.entered.size:
        arrays["entered"] = labelled(totals.entered, ["time", "stratum", "state", "draw"])
    if setup.age_groups:
        arrays["trace_by_age"] = labelled(
            totals.trace_by_age, ["time", "age_group", "stratum", "state", "draw"]
        )
        coords["age_group"] = setup.age_groups
    if setup.discounts:
        arrays["by_cycle"] = labelled(totals.by_cycle, ["outcome", "cycle", "stratum", "draw"])
        coords["outcome"] = list(setup.discounts)
        coords["cycle"] = np.arange(grid.cycles)
    return xr.Dataset(arrays, coords)


def quantity_names(setup: Setup) -> list[str]:
    """The outcomes, then the quantities that describe the people, then the life-years."""
    names = [*setup.discounts, *RESERVED_OUTCOMES]
    if not setup.age_groups:
        names.remove("trace_by_age")
    if LIFE_YEARS not in names:
        names.append(LIFE_YEARS)
    return names


def compute_quantity(name: str, setup: Setup, results: xr.Dataset) -> xr.DataArray:
    """One of `quantity_names`, from the results that `labelled_totals` gave."""
    if name in setup.discounts:
        by_cycle = results["by_cycle"].isel(outcome=list(setup.discounts).index(name), drop=True)
        return by_cycle.sum("cycle", skipna=False)
    if name == LIFE_YEARS:
        living = _occupancy(setup, results).drop_sel(state=setup.rules.dead)
        return living.sum(["state", "cycle"], skipna=False) * setup.rules.cycle_length
    if name == "prevalence":
        living = results["trace"].drop_sel(state=setup.rules.dead)
        return living / living.sum("state")
    if name == "occupancy":
        return _rounded_down_to_one(_occupancy(setup, results))
    if name == "final":
        return _rounded_down_to_one(results["trace"].isel(time=-1, drop=True))
    return _rounded_down_to_one(results[name])


def with_draws_first(quantity: xr.DataArray, setup: Setup) -> xr.DataArray:
    """The quantity with unlabelled draws as its first dimension, or none if no input has draws.

    Labelled draws would let xarray drop unmatched ones from a difference, in silence.
    """
    if any("draw" in array.dims for array in setup.inputs.values()):
        return quantity.drop_vars("draw").transpose("draw", ...)
    return quantity.isel(draw=0, drop=True)


def _occupancy(setup: Setup, results: xr.Dataset) -> xr.DataArray:
    """The people in each state in each cycle: its two ends, weighted by the cycle correction."""
    trace = results["trace"].drop_vars("time").rename(time="cycle")
    # Those who join at a time open the next cycle, and are no part of the one that closes then.
    before_entrants = trace - results["entered"].values if "entered" in results else trace
    weights = cycle_weights(setup.correction, setup.cycles)
    coords = {"cycle": np.arange(setup.cycles)}
    opening_weight = xr.DataArray(weights.opening, coords)
    closing_weight = xr.DataArray(weights.closing, coords)
    return trace[:-1] * opening_weight + before_entrants[1:] * closing_weight


def _rounded_down_to_one(people: xr.DataArray) -> xr.DataArray:
    """One person's trace is a probability, which rounding must not carry past 1."""
    is_just_past_one = (people.values > 1) & (people.values < 1 + PROBABILITY_TOLERANCE)
    return people.copy(data=np.where(is_just_past_one, 1.0, people.values))
