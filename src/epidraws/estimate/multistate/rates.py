"""A multi-state model's rates: the moves that each one drives, its parameters, and their priors.

The user names rates, such as "clearance". A rate that all cohorts share is one parameter. One that
varies by a column is a parameter for each level, such as "clearance; treated".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.table import Table
from epidraws.inference.priors import Rates

MAX_PARAMETERS = 200
# A fit gives each rate as a quantity by its name, and it has these quantities already.
_RESERVED_NAMES = ("rate", "log_rate", "predicted")

# The state that is left, and the state that is entered.
Move = tuple[str, str]


def read_moves(transitions: Mapping[str, Move | Sequence[Move]]) -> dict[str, list[Move]]:
    """The moves of each named rate, always as a list."""
    if not isinstance(transitions, Mapping) or not transitions:
        raise InputError("transitions takes each rate's (from, to), by name.")
    moves_by_rate = {}
    for name, stated in transitions.items():
        moves_by_rate[name] = _as_moves(name, stated)
        if name in _RESERVED_NAMES or ";" in name:
            raise InputError(
                f"A rate's name cannot hold ';', or be {quoted_list(_RESERVED_NAMES)}."
            )
    return moves_by_rate


def _as_moves(name: str, stated: object) -> list[Move]:
    """One move or several, as a list. Each joins two different states, and none is repeated."""
    parts = stated if isinstance(stated, list | tuple) else ()
    is_one_move = all(isinstance(part, str) for part in parts)
    moves = [tuple(parts)] if is_one_move else [tuple(part) for part in parts]
    all_are_pairs = all(len(set(move)) == len(move) == 2 for move in moves)
    if not all_are_pairs or len(set(moves)) < len(moves):
        raise InputError(
            f"The rate {name!r} needs (from, to), two different states, or a list of them."
        )
    return moves


def states_of(moves_by_rate: Mapping[str, list[Move]]) -> list[str]:
    """The states, in the order in which they are first named."""
    all_moves = [move for moves in moves_by_rate.values() for move in moves]
    return list(dict.fromkeys(state for move in all_moves for state in move))


def unit_generators(moves_by_rate: Mapping[str, list[Move]], states: list[str]) -> np.ndarray:
    """The generator matrix that each named rate would give if it were 1, as (rate, from, to).

    A cohort's generator is the sum of these, each times its rate.
    """
    generators = np.zeros((len(moves_by_rate), len(states), len(states)))
    for generator, moves in zip(generators, moves_by_rate.values(), strict=True):
        for source, target in moves:
            row = states.index(source)
            generator[row, row] -= 1
            generator[row, states.index(target)] += 1
    return generators


@dataclass(frozen=True)
class RateLevels:
    """The parameters of one named rate. A fit records this.

    Attributes:
        places: Their positions among all the parameters.
        column: The column by which the rate varies, or None if all cohorts share it.
        levels: The level of that column for each parameter; or the rate's name, if it is shared.
    """

    places: list[int]
    column: str | None
    levels: list[str]


@dataclass(frozen=True)
class Parameters:
    """All the rates that are estimated.

    Attributes:
        labels: The name of each parameter.
        by_rate: The parameters of each named rate.
        parameter_of: The position of the parameter that applies, as (cohort, named rate).
    """

    labels: list[str]
    by_rate: dict[str, RateLevels]
    parameter_of: np.ndarray


def read_parameters(table: Table, rates: list[str], varying: Mapping[str, str]) -> Parameters:
    """A parameter for each shared rate, and one for each level of a varying rate's column."""
    labels: list[str] = []
    by_rate = {}
    parameter_of = []
    for rate in rates:
        first = len(labels)
        column = varying.get(rate)
        if column:
            factor = table.factor(column)
            used_codes, level_of = np.unique(factor.codes, return_inverse=True)
            levels = [str(factor.levels[code]) for code in used_codes]
            labels += [f"{rate}; {level}" for level in levels]
        else:
            level_of = np.zeros(len(table), dtype=int)
            levels = [rate]
            labels.append(rate)
        if len(labels) > MAX_PARAMETERS:
            raise InputError(f"The limit is {MAX_PARAMETERS} rates.")
        by_rate[rate] = RateLevels(list(range(first, len(labels))), column, levels)
        parameter_of.append(first + level_of)
    return Parameters(labels, by_rate, np.array(parameter_of).T)


@dataclass(frozen=True)
class LogRatePriors:
    """For each parameter, the normal prior of its log, and whether the user stated that prior."""

    mean: np.ndarray
    sd: np.ndarray
    is_informative: np.ndarray


def log_rate_priors(prior: Rates, parameters: Parameters) -> LogRatePriors:
    """Each parameter takes the prior stated for its level, or else its rate's, or the vague one."""
    for name in prior.informative:
        require_choice("rate in the prior", name, [*parameters.by_rate, *parameters.labels])
    count = len(parameters.labels)
    mean = np.full(count, np.log(prior.typical))
    sd = np.full(count, float(prior.sd))
    is_informative = np.zeros(count, dtype=bool)
    for parameter, label in enumerate(parameters.labels):
        rate = label.partition("; ")[0]
        stated = prior.informative.get(label) or prior.informative.get(rate)
        if stated:
            mean[parameter] = stated.log_mean
            sd[parameter] = stated.sd
            is_informative[parameter] = True
    return LogRatePriors(mean, sd, is_informative)
