"""A decision for a population that is made of subgroups, and the decision within each."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import Draws, Input, align_labels, as_draws
from epidraws.core.draws.array import with_measure
from epidraws.core.draws.dimensions import labels_of, standard_dim
from epidraws.core.draws.measures import UNKNOWN_MEASURE
from epidraws.core.errors import InputError, ValueFault, quoted_list
from epidraws.core.summaries import stratum_name
from epidraws.decide.acceptability import Choice
from epidraws.decide.increments import fully_incremental_table
from epidraws.decide.inputs import costs_and_effects


@dataclass(frozen=True)
class Subgroups:
    """Costs and effects for one person of each subgroup, and the subgroups' shares.

    All three have the subgroups' dimensions, with their labels in one order. The shares sum to 1
    in every draw.
    """

    costs: xr.DataArray
    effects: xr.DataArray
    shares: xr.DataArray

    @classmethod
    def of(cls, costs: object, effects: object, weights: Input) -> "Subgroups":
        """Check the user's arguments, and match the weights' labels to the costs'."""
        if not isinstance(costs, xr.DataArray) or not isinstance(effects, xr.DataArray):
            raise InputError("With weights, costs and effects must be arrays by subgroup.")
        sizes = with_measure(as_draws(weights, "weights"), UNKNOWN_MEASURE)
        dims = [str(dim) for dim in sizes.dims if dim != "draw"]
        if not dims or "strategy" in dims:
            raise InputError("weights must vary by subgroup, as in by(sex={...}), and by no more.")
        totals = sizes.sum(dims, skipna=False)
        if not ((sizes.values >= 0).all() and ((totals > 0) & (totals < np.inf)).all()):
            raise ValueFault("The weights cannot be negative or missing, or all be zero.")
        shares = sizes / totals
        return cls(
            _by_subgroup(costs, shares, "costs"), _by_subgroup(effects, shares, "effects"), shares
        )

    @property
    def dims(self) -> list[str]:
        return [str(dim) for dim in self.shares.dims if dim != "draw"]

    def weighted_mean(self, outcome: xr.DataArray) -> xr.DataArray:
        """The costs or the effects, for one person of the whole population."""
        mean: xr.DataArray = (outcome * self.shares).sum(self.dims, skipna=False)
        return mean.rename(outcome.name)

    def table(self, threshold: float) -> pd.DataFrame:
        """The fully incremental analysis of each subgroup, with its weight."""
        tables = []
        for labels in product(*(labels_of(self.shares, dim) for dim in self.dims)):
            subgroup = dict(zip(self.dims, labels, strict=True))
            costs, effects = costs_and_effects(
                self.costs.sel(subgroup, drop=True), self.effects.sel(subgroup, drop=True)
            )
            strategies = labels_of(costs, "strategy")
            table = fully_incremental_table(
                costs.values.mean(axis=0), effects.values.mean(axis=0), strategies, threshold
            )
            credit = Choice.among(threshold * effects.values - costs.values).credit.mean(axis=0)
            table["probability_best"] = [
                credit[strategies.index(name)] for name in table["strategy"]
            ]
            table.insert(0, "subgroup", stratum_name(labels))
            table.insert(1, "weight", float(self.shares.sel(subgroup).mean()))
            tables.append(table)
        return pd.concat(tables, ignore_index=True)


def _by_subgroup(outcome: xr.DataArray, shares: xr.DataArray, name: str) -> Draws:
    """The costs or effects with just the weights' subgroups, by the weights' names for them."""
    draws = as_draws(outcome, name).rename(outcome.name)
    dim_by_standard_name = {standard_dim(dim): dim for dim in draws.dims}
    for dim in shares.dims:
        if dim == "draw":
            continue
        if standard_dim(dim) not in dim_by_standard_name:
            raise InputError(f"The weights are by {dim!r}, and the {name} are not.")
        draws = draws.rename({dim_by_standard_name[standard_dim(dim)]: dim})
        labels = labels_of(shares, dim)
        if draws.sizes[dim] != len(labels):
            raise InputError(
                f"The {name} are for {quoted_list(labels_of(draws, dim))}, and the weights for "
                f"{quoted_list(labels)}. Give a weight to each subgroup, or select from the {name}."
            )
        draws = align_labels(draws, str(dim), labels, f"The {name}").assign_coords({dim: labels})
    return draws
