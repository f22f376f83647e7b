"""From two survival curves to the three states of a partitioned survival model.

    progression-free = min(PFS, OS),   progressed = OS - progression-free,   dead = 1 - OS

The cohort engine and every export take transition probabilities, so the model is given the ones
that lead to just these numbers. The curves do not say who died before progressing, and a rule
fills that in. It changes no state's numbers, and only what is counted on moves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.bands import parse_bands
from epidraws.core.draws.dimensions import labels_of
from epidraws.core.errors import InputError, ValueFault
from epidraws.core.summaries import stratum_name
from epidraws.project.cohort.gridded import ROUNDING
from epidraws.project.cohort.slots import Move

# Curves are not counted as crossing unless they do so by this share of the cohort.
_LEAST_CROSSING = 1e-6


def years_in_bands(
    rates: xr.DataArray, name: str, cycles: int, cycle_length: float
) -> list[dict[int, float]]:
    """For each cycle, the years that it spends in each band of `time`, by the band's position."""
    if "time" not in rates.dims:
        return [{0: cycle_length}] * cycles
    bands = parse_bands(labels_of(rates, "time"), f"{name}, time")
    if min(bands).low > 0 or max(bands).high < cycles * cycle_length - ROUNDING:
        raise InputError(
            f"{name} covers the times {min(bands).low:g} to {max(bands).high:g}, and the "
            f"projection runs from 0 to {cycles * cycle_length:g}. Give it a longer horizon."
        )
    lows, highs = np.transpose(bands)
    by_cycle = []
    for start in np.arange(cycles) * cycle_length:
        overlap = np.minimum(highs, start + cycle_length) - np.maximum(lows, start)
        (met,) = np.nonzero(overlap > ROUNDING)
        # A band's label is rounded, so the shares are made to sum to the whole cycle.
        years = overlap[met] / overlap[met].sum() * cycle_length
        by_cycle.append(dict(zip(met.tolist(), years.tolist(), strict=True)))
    return by_cycle


def survival_at_edges(
    rates: xr.DataArray, name: str, cycles: int, cycle_length: float
) -> xr.DataArray:
    """With the dimension `edge`, from time 0 to the end of the last cycle, in place of `time`."""
    by_band = rates.variable.set_dims({"time": rates.sizes.get("time", 1), **rates.sizes})
    values, others = (
        by_band.transpose("time", ...).values,
        [dim for dim in rates.dims if dim != "time"],
    )
    hazards = [
        sum(years * values[band] for band, years in of_cycle.items())
        for of_cycle in years_in_bands(rates, name, cycles, cycle_length)
    ]
    if not (np.array(hazards) >= 0).all():
        raise ValueFault(f"{name} has a rate that is negative, or that was not estimated.")
    survival = np.exp(-np.cumsum([np.zeros_like(hazards[0]), *hazards], axis=0))
    labels = {dim: rates[dim].values for dim in others if dim != "draw"}
    return xr.DataArray(survival, labels, ["edge", *others])


def share_of(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """part / whole, or 0 where the whole is 0."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def transitions_between(
    states: list[str],
    free: Any,
    alive: Any,
    share: Callable[[Any, Any], Any] = share_of,
    larger: Callable[[Any, Any], Any] = np.maximum,
    smaller: Callable[[Any, Any], Any] = np.minimum,
) -> dict[Move, Any]:
    """Each move's probability, as (cycle, ...), from the two curves as (edge, ...).

    Everyone alive has the same risk of death, unless that is more than leave the first state. Then
    all who leave it die, and the rest of the deaths are of the progressed. The curves may be a
    workbook's terms, with its own three functions.
    """
    leaving, dying = (share(curve[:-1] - curve[1:], curve[:-1]) for curve in (free, alive))
    progressed = alive - free
    dying_first = smaller(leaving, dying)
    first, second, dead = states
    return {
        (first, second): leaving - dying_first,
        (first, dead): dying_first,
        (second, dead): larger(dying, share(progressed[:-1] - progressed[1:], progressed[:-1])),
    }


class Crossing(NamedTuple):
    """Where progression-free survival is above overall survival.

    Attributes:
        table: For each stratum, the draws in which it is, and what capping it takes away.
        draws, crossed: The number of draws, and of those in which it is in some stratum.
    """

    table: pd.DataFrame
    draws: int
    crossed: int

    @classmethod
    def of(
        cls, progression_free: xr.DataArray, overall: xr.DataArray, cycle_length: float
    ) -> "Crossing":
        """From the results of `survival_at_edges`."""
        free, alive = (
            curve.transpose("edge", "draw", ..., missing_dims="ignore")
            for curve in xr.broadcast(progression_free, overall)
        )
        strata = [str(dim) for dim in free.dims if dim not in ("edge", "draw")]
        shape = (free.sizes["edge"], free.sizes.get("draw", 1), -1)
        excess = (free.values - alive.values).clip(0).reshape(shape)
        crosses = excess.max(axis=0) > _LEAST_CROSSING  # (draw, stratum)
        removed, whole = (
            np.trapezoid(curve, dx=cycle_length, axis=0).mean(axis=0)
            for curve in (excess, free.values.reshape(shape))
        )
        labels = pd.MultiIndex.from_product([labels_of(free, dim) for dim in strata] or [[""]])
        table = pd.DataFrame(
            {
                "stratum": [stratum_name(of_stratum) for of_stratum in labels],
                "draws_that_cross": crosses.sum(axis=0),
                "draws": len(crosses),
                "mean_years_removed": removed,
                "share_of_progression_free_years": removed / whole,
            }
        )
        return cls(table, len(crosses), int(crosses.any(axis=1).sum()))

    @property
    def largest_share(self) -> float:
        return float(self.table["share_of_progression_free_years"].max())

    def __str__(self) -> str:
        if not self.crossed:
            return "Progression-free survival is above overall survival in no draw."
        return (
            f"Progression-free survival is above overall survival at some time in {self.crossed:,} "
            f"of {self.draws:,} draws. It is then capped at overall survival, which removes up to "
            f"{self.largest_share:.2%} of a stratum's mean progression-free years."
        )
