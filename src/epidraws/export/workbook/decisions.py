"""A decision's costs and effects, as formulas of a projection's totals."""

import itertools
import operator
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from epidraws.core.draws import Draws
from epidraws.core.draws.dimensions import align_labels, labels_of, standard_dim
from epidraws.core.errors import InputError, quoted_list
from epidraws.export.contents import DecisionDraws
from epidraws.export.workbook.arrays import Formulas, checked_draws, combined
from epidraws.export.workbook.description import LiveCohort, LiveDecision
from epidraws.export.workbook.terms import About, Term

_SAME = 1e-9


class NotOfThisProjection(InputError):
    """The decision cannot be worked out from the projection's totals."""


def weighted_mean(outcome: Formulas, weights: Formulas) -> Formulas:
    """Over the subgroups, whose weights need not sum to 1."""
    whole = weights
    for dim in weights.array.dims:
        whole = whole.summed(str(dim))
    shares = combined(operator.truediv, [weights, whole.named("sum of the weights")])
    mean = combined(operator.mul, [shares, outcome])
    for dim in map(str, mean.array.dims):
        if standard_dim(dim) in map(standard_dim, weights.array.dims):
            mean = mean.summed(dim)
    return mean


def live_decision(draws: DecisionDraws, costs: Formulas, effects: Formulas) -> LiveDecision:
    """The decision with these formulas, which must give its draws."""
    by_strategy = [_terms_giving(draws.costs, costs), _terms_giving(draws.effects, effects)]
    if by_strategy[0] is None or by_strategy[1] is None:
        raise NotOfThisProjection("its draws are not those of this projection's totals")
    return LiveDecision(draws, by_strategy[0], by_strategy[1])


def require_same_draw_count(draws: DecisionDraws, cohort: LiveCohort) -> None:
    """The workbook's draws are the projection's, so the decision can have no others."""
    decided, projected = len(draws.costs), len(cohort.model.grid.draws)
    if decided != projected:
        has = "is not uncertain" if projected == 1 else f"has {projected:,}"
        raise NotOfThisProjection(f"it has {decided:,} draws, and the projection {has}")


class _Reading(NamedTuple):
    """One way in which a decision's costs or effects may have been made from an outcome.

    Attributes:
        chosen: By dimension, the position of the one label taken. The others are summed.
    """

    outcome: str
    chosen: Mapping[str, int]
    formulas: Formulas


def recognised_decision(draws: DecisionDraws, cohort: LiveCohort) -> LiveDecision:
    """A decision from Python does not say how it was made, so the usual ways are tried.

    Two ways that agree now would part when an input is changed, so only one may fit.
    """
    require_same_draw_count(draws, cohort)
    by_outcome = _totals_in_every_draw(cohort)
    of_costs, of_effects = (
        _readings_giving(values, by_outcome, draws.subgroup_shares, cohort)
        for values in (draws.costs, draws.effects)
    )
    pairs = list(itertools.product(of_costs, of_effects))
    if not pairs:
        raise NotOfThisProjection(
            "its costs and effects are not each one of this projection's outcomes, for one "
            "stratum, or summed or weighted over them"
        )
    # Effects that are alike in all strata are taken to be of the same people as the costs.
    pairs = [pair for pair in pairs if pair[0].chosen == pair[1].chosen] or pairs
    if len(pairs) > 1:
        names = list(dict.fromkeys(reading.outcome for pair in pairs for reading in pair))
        raise NotOfThisProjection(
            f"several outcomes or strata of {quoted_list(names)} have its draws, and it is not "
            "known which it rests on"
        )
    costs, effects = pairs[0]
    return live_decision(draws, costs.formulas, effects.formulas)


def _totals_in_every_draw(cohort: LiveCohort) -> dict[str, Draws]:
    model, grid = cohort.model, cohort.model.grid
    assert model.outcomes is not None
    totals = model.outcomes.totals(
        np.arange(model.starting_cohorts), grid.cycles, np.arange(len(grid.draws))
    )
    return {
        name: Draws(
            values.reshape(*grid.strata_shape, -1), dict(grid.strata), [*grid.strata, "draw"]
        )
        for name, values in zip(model.outcomes.discounts, totals, strict=True)
    }


def _readings_giving(
    values: xr.DataArray,
    by_outcome: Mapping[str, Draws],
    shares: xr.DataArray | None,
    cohort: LiveCohort,
) -> list[_Reading]:
    """The ways to make these values in every draw."""
    weights = None if shares is None else Formulas.at_means("weight", About(), shares, len(values))
    readings = []
    for name, every_draw in by_outcome.items():
        totals = cohort.totals[name]
        if shares is not None and weights is not None:
            try:
                totals = weighted_mean(totals, weights)
            except InputError:
                continue
            by_subgroup = every_draw * shares.drop_vars("draw", errors="ignore")
            every_draw = by_subgroup.sum(set(by_subgroup.dims) - {"draw", *totals.array.dims})
        for chosen, formulas in _for_each_strategy(totals):
            if _terms_giving(values, formulas) is not None:
                made = every_draw.isel(chosen, drop=True)
                made = made.sum(set(made.dims) - {"draw", "strategy"})
                made = align_labels(made, "strategy", labels_of(values, "strategy"), "")
                if _are_same(made.transpose("draw", "strategy").values, values.values):
                    readings.append(_Reading(name, chosen, formulas))
    # Every projection has its life-years, which an outcome of the user's own may repeat.
    return [reading for reading in readings if reading.outcome != "life_years"] or readings


def _for_each_strategy(totals: Formulas) -> Iterator[tuple[dict[str, int], Formulas]]:
    """Each way of summing over, or choosing from, each of the other strata; and what it gives."""
    sizes = {str(dim): size for dim, size in totals.array.sizes.items() if dim != "strategy"}
    ways = [[None, *range(size)] if size > 1 else [None] for size in sizes.values()]
    for choices in itertools.product(*ways):
        chosen = {
            dim: choice for dim, choice in zip(sizes, choices, strict=True) if choice is not None
        }
        index = tuple(chosen.get(str(dim), slice(None)) for dim in totals.array.dims)
        candidate = Formulas.of(totals.array.isel(chosen, drop=True), totals.terms[index])
        for dim in sizes:
            candidate = candidate if dim in chosen else candidate.summed(dim)
        yield chosen, candidate


def _terms_giving(outcome: xr.DataArray, formulas: Formulas) -> list[Term] | None:
    """A term for each of the outcome's strategies, if they have its values in the checked draws."""
    if list(map(standard_dim, formulas.array.dims)) != ["strategy"]:
        return None
    try:
        dim = str(formulas.array.dims[0])
        positions = align_labels(formulas.positions, dim, labels_of(outcome, "strategy"), "")
    except InputError:
        return None
    terms = formulas.terms[positions.values.astype(int)].tolist()
    expected = outcome.values[checked_draws(len(outcome))].T
    live = [np.broadcast_to(term.value, 1 + expected.shape[1])[1:] for term in terms]
    return list(terms) if _are_same(np.array(live), expected) else None


def _are_same(found: np.ndarray, expected: np.ndarray) -> bool:
    return np.allclose(found, expected, rtol=_SAME, atol=_SAME * np.abs(expected).max())
