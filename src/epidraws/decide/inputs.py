"""Costs, effects and parameters from any tool, matched by strategy and paired by draw.

Draws may carry numbers, such as a table's column "sim" or a posterior's chain and draw. Those that
do are paired by them, so that a shuffled array stays joint with the rest. A `ValueFault` is an
`InputError` that lies in the numbers, which a study's check on stand-in draws passes over.
"""

import os
import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list
from epidraws.core.draws import Draws, Input, as_draws
from epidraws.core.draws.numbering import draw_numbers_of, paired_by_number
from epidraws.core.errors import InputError, ValueFault, quoted_list, require_choice, warn
from epidraws.core.labels import name_key
from epidraws.core.origins import Origin, origins_of
from epidraws.data.limits import MAX_COLUMNS
from epidraws.data.reader import TableLike
from epidraws.decide.tables import (
    MAX_STRATEGIES,
    NamedDraws,
    draws_by_column,
    wrong_number_of_strategies,
)

# An effect's name that speaks of a harm, and not of one that is averted.
_NAMES_HARM = re.compile(
    r"(?i)(?<![a-z])(lost|loss|dalys?|deaths)(?![a-z])(?!.*(avert|avoid|prevent))"
)

ByStrategy = xr.DataArray | TableLike


def costs_and_effects(costs: ByStrategy, effects: ByStrategy) -> tuple[Draws, Draws]:
    """Both as (draw, strategy), with the costs' strategies, and paired by any draw numbers."""
    named_costs, named_effects = _by_strategy(costs, "costs"), _by_strategy(effects, "effects")
    strategies, effect_columns = _matched_strategies(named_costs, named_effects)
    cost, effect = named_costs.draws, named_effects.draws
    # An array with no draws is certain, and goes with any number of them.
    are_uncertain = not any(
        isinstance(given, xr.DataArray) and "draw" not in given.dims for given in (costs, effects)
    )
    if are_uncertain and len(cost) != len(effect):
        raise ValueFault(
            f"{named_costs.name} has {len(cost):,} draws and {named_effects.name} has "
            f"{len(effect):,}."
        )
    are_tables = not any(isinstance(given, xr.DataArray) for given in (costs, effects))
    if are_tables and not _are_in_one_order(cost, effect):
        raise InputError(
            f"{named_costs.name} and {named_effects.name} number their draws differently. Sort "
            "both alike."
        )
    if are_uncertain:
        cost, effect = paired_by_number({"the costs": cost, "the effects": effect}).values()
    cost = cost.assign_coords(strategy=strategies)
    effect = effect[:, effect_columns].assign_coords(strategy=strategies)
    effect_name = str(getattr(effects, "name", ""))
    if _NAMES_HARM.search(effect_name) and effect.mean() > 0:
        warn(f"More effect counts as better. If {effect_name!r} is a harm, change its sign.")
    # The one value of a certain array is repeated for every draw of the other.
    draws = np.arange(max(len(cost), len(effect)))
    return cost[draws % len(cost)], effect[draws % len(effect)]


def parameter_draws(
    parameters: Mapping[str, Input] | TableLike | None, costs: Draws
) -> dict[str, Draws]:
    """The inputs that are uncertain, with their draws in the order of the costs'."""
    if parameters is None:
        return {}
    if isinstance(parameters, Mapping):
        arrays = {str(name): as_draws(given, str(name)) for name, given in parameters.items()}
        uncertain = {name: array for name, array in arrays.items() if "draw" in array.dims}
        for name, draws in uncertain.items():
            _check_parameter(name, draws, len(costs))
        return {name: _in_order_of(costs, draws, name) for name, draws in uncertain.items()}
    name, table = draws_by_column(parameters, "parameters", MAX_COLUMNS)
    if len(table) != len(costs) or not _are_in_one_order(costs, table):
        raise InputError(
            f"{name} must have a row for each of the costs' {len(costs):,} draws, in their order."
        )
    table = _in_order_of(costs, table, name)
    # `draws_by_column` calls the columns of any table `strategy`. Here each is a parameter.
    return {
        str(column): table.sel(strategy=column, drop=True) for column in table["strategy"].values
    }


def uncertain_groups(
    groups: Mapping[str, Sequence[str]], given: object, uncertain: Mapping[str, Draws]
) -> dict[str, list[str]]:
    """The groups without any parameter that was given as fixed, as all are in a base case."""
    fixed = set(map(str, given)) - uncertain.keys() if isinstance(given, Mapping) else set()
    kept = {}
    for label, stated in groups.items():
        names = as_name_list(stated)
        for name in names:
            require_choice("parameter", name, [*uncertain, *fixed])
        if not names or not fixed.issuperset(names):
            kept[str(label)] = [name for name in names if name not in fixed]
    return kept


def warn_of_other_draws(
    parameters: Mapping[str, xr.DataArray], outcomes: Sequence[xr.DataArray]
) -> None:
    """Draws made again, with another seed or number, have nothing to do with the outcomes."""
    used = origins_of(outcomes)
    # A source is a fit, by its name, or the distributions. One source can have several origins.
    sources_used = {origin.fit or origin.sample for origin in used} - {None}

    def is_drawn_again(origin: Origin) -> bool:
        return (origin.fit or origin.sample) in sources_used and origin not in used

    drawn_again = [
        name for name, draws in parameters.items() if any(map(is_drawn_again, origins_of([draws])))
    ]
    if drawn_again:
        warn(
            f"The draws of {quoted_list(drawn_again)} are not those that made the costs and "
            "effects, so their EVPPI will be near zero. Give the very draws that were projected."
        )


def _by_strategy(source: ByStrategy, argument: str) -> NamedDraws:
    if not isinstance(source, xr.DataArray):
        return draws_by_column(source, argument, MAX_STRATEGIES)
    draws = as_draws(source, argument)
    if set(draws.dims) - {"draw"} != {"strategy"}:
        raise InputError(
            f"{argument} must vary by strategy and draw alone, not by {quoted_list(draws.dims)}. "
            "Select from any other dimension; or sum over it, if its strata started with their own "
            "numbers; or give weights, if each is for one person, as in "
            "weights=by(sex={'female': 51, 'male': 49})."
        )
    if draws.sizes["strategy"] > MAX_STRATEGIES:
        raise wrong_number_of_strategies(argument, draws.sizes["strategy"])
    if not np.isfinite(draws.values).all():
        raise ValueFault(f"{argument} has values that are missing or infinite.")
    if "draw" not in draws.dims:
        draws = draws.expand_dims("draw")
    labels = list(map(str, draws["strategy"].values))
    return NamedDraws(argument, draws.transpose("draw", "strategy").assign_coords(strategy=labels))


def _matched_strategies(costs: NamedDraws, effects: NamedDraws) -> tuple[list[str], list[int]]:
    """The strategies' names, in the costs' order, and the position of each among the effects."""
    cost_names = costs.draws["strategy"].values.tolist()
    effect_names = effects.draws["strategy"].values.tolist()
    if len(cost_names) == len(effect_names) and not _are_alike(cost_names, effect_names):
        short_cost_names, short_effect_names = map(_without_affixes, (cost_names, effect_names))
        if _are_alike(short_cost_names, short_effect_names):
            cost_names, effect_names = short_cost_names, short_effect_names
    cost_keys, effect_keys = list(map(name_key, cost_names)), list(map(name_key, effect_names))
    if sorted(cost_keys) != sorted(effect_keys) or len(set(cost_keys)) < len(cost_keys):
        raise InputError(
            f"{costs.name} has {len(cost_names)} strategies ({quoted_list(cost_names)}) and "
            f"{effects.name} has {len(effect_names)} ({quoted_list(effect_names)}). They need the "
            "same names, once each."
        )
    if not 2 <= len(cost_names) <= MAX_STRATEGIES:
        raise wrong_number_of_strategies(costs.name, len(cost_names))
    return cost_names, [effect_keys.index(key) for key in cost_keys]


def _are_alike(first: list[str], second: list[str]) -> bool:
    return set(map(name_key, first)) == set(map(name_key, second))


def _without_affixes(names: list[str]) -> list[str]:
    """Names such as cost_usual and cost_new, or usual.cost and new.cost, become usual and new."""
    backwards = [name[::-1] for name in _without_prefix(names)]
    return [name[::-1] for name in _without_prefix(backwards)]


def _without_prefix(names: list[str]) -> list[str]:
    """Without the whole words that they all start with."""
    shared = os.path.commonprefix(names)  # noqa: RUF071  These are not paths.
    length = max(shared.rfind(separator) for separator in "_. ") + 1
    return [name[length:] for name in names]


def _are_in_one_order(first: Draws, second: Draws) -> bool:
    """Whether two tables' rows rank alike by their numbers, or either has none.

    Those numbers may be left over from sorting, so a table is not put in order by them.
    """
    first_numbers, second_numbers = draw_numbers_of(first), draw_numbers_of(second)
    if first_numbers is None or second_numbers is None:
        return True
    return np.array_equal(
        np.argsort(first_numbers, kind="stable"), np.argsort(second_numbers, kind="stable")
    )


def _check_parameter(name: str, draws: Draws, cost_draws: int) -> None:
    if draws.sizes["draw"] != cost_draws:
        raise ValueFault(
            f"The parameter {name!r} has {draws.sizes['draw']:,} draws and the costs have "
            f"{cost_draws:,}. Give the very draws that were projected: for a projection with "
            f"draws={cost_draws}, put the parameters' draws, and not their distributions, "
            f"through epidraws.inputs.sample with draws={cost_draws}."
        )
    if np.isinf(draws.values).any():  # NaN is allowed: it marks a stratum that was not estimated.
        raise ValueFault(f"The parameter {name!r} has a draw that is infinite.")


def _in_order_of(costs: Draws, parameter: Draws, name: str) -> Draws:
    """The parameter's draws, moved to match the costs' numbers. The costs stay as they are."""
    paired = paired_by_number({"the costs": costs, repr(name): parameter}, first_leads=True)
    return paired[repr(name)]
