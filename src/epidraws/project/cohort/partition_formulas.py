"""The steps of `partition.py` again, taken on a workbook's terms in place of draws."""

from collections.abc import Sequence

import numpy as np

from epidraws.core.draws import Draws
from epidraws.core.draws.measures import measure_of
from epidraws.core.summaries import stratum_name
from epidraws.export.workbook.arrays import Formulas, matched
from epidraws.export.workbook.terms import (
    ONE,
    Calculated,
    constant,
    exp,
    larger,
    log,
    share,
    smaller,
    total,
)
from epidraws.project.cohort.partition import transitions_between, years_in_bands
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.slots import Move

_NAMES = ("progression-free survival", "overall survival")


def partitioned_moves(
    curves: Sequence[Formulas], rules: Rules, cycles: int
) -> dict[Move, Formulas]:
    """Each move's probability by cycle. Each curve has a cell for the end of each cycle."""
    curves = matched(curves, alike=True)
    sizes = {
        dim: size for curve in curves for dim, size in curve.array.sizes.items() if dim != "time"
    }
    strata = {
        dim: curve.array[dim].values
        for curve in curves
        for dim in curve.array.dims
        if dim != "time"
    }

    def by_cycle(terms: np.ndarray, dim: str = "cycle") -> Formulas:
        labels = {dim: np.arange(len(terms)), **strata}
        return Formulas.of(Draws(np.zeros(terms.shape), labels, list(labels)), terms)

    survivals = []
    for curve, name in zip(curves, _NAMES, strict=True):
        rates = _as_rates(curve).spread_over({"time": curve.array.sizes.get("time", 1), **sizes})
        survival = np.full((cycles + 1, *sizes.values()), ONE, dtype=object)
        for cycle, years_by_band in enumerate(
            years_in_bands(curve.array, name, cycles, rules.cycle_length)
        ):
            for stratum in np.ndindex(*sizes.values()):
                hazard = total(
                    rates[band, *stratum] * constant(round(years, 15), "years of a cycle")
                    for band, years in years_by_band.items()
                )
                labels = [
                    values[position]
                    for values, position in zip(strata.values(), stratum, strict=True)
                ]
                where = stratum_name([f"after {cycle + 1} cycles", *labels])
                later = survival[cycle, *stratum] * exp(-hazard)
                survival[cycle + 1, *stratum] = Calculated(later, name, where, is_named=False)
        survivals.append(survival)
    capped = np.frompyfunc(smaller, 2, 1)(*survivals)
    free = by_cycle(capped, "cycles passed").named("progression-free, capped").terms
    functions = (np.frompyfunc(function, 2, 1) for function in (share, larger, smaller))
    moves = transitions_between(rules.states, free, survivals[1], *functions)
    return {move: by_cycle(terms) for move, terms in moves.items()}


def _as_rates(curve: Formulas) -> Formulas:
    """A probability over a stated interval becomes the constant rate that gives it."""
    if (interval := measure_of(curve.array).interval) is None:
        return curve
    years = constant(interval, "years in a stated interval")
    return curve.mapped(lambda risk: -log(ONE - risk) / years)
