"""A multi-state model's rates: the moves that each one drives, its parameters, and their priors.

The user names rates, such as "clearance". A rate that all cohorts share is one parameter. One that
varies by a column is a parameter for each level, such as "clearance; treated".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import natural_order
from epidraws.data.factors import Factor
from epidraws.inference.priors import Rates, describe_log_normal

MAX_PARAMETERS = 200
# A fit gives each rate as a quantity by its name, and it has these quantities already.
_RESERVED_NAMES = ("rate", "log_rate", "predicted", "coefficient", "covariate_ratio")

# The state that is left, and the state that is entered. A user may name them by their codes.
Move = tuple[str, str]
StatedMove = tuple[str | int, str | int]


def read_moves(
    transitions: Mapping[str, StatedMove | Sequence[StatedMove]] | Sequence[StatedMove],
) -> dict[str, list[Move]]:
    """The moves of each named rate, always as a list. A move with no name is "well to ill"."""
    if isinstance(transitions, list | tuple) and transitions:
        transitions = {" to ".join(move): move for move in _as_moves("transitions", transitions)}
    if not isinstance(transitions, Mapping) or not transitions:
        raise InputError("transitions takes each rate's (from, to), by name or in a list.")
    moves_by_rate = {}
    for name, stated in transitions.items():
        moves_by_rate[name] = _as_moves(f"The rate {name!r}", stated)
        if name in _RESERVED_NAMES or ";" in name:
            raise InputError(
                f"A rate's name cannot hold ';', or be {quoted_list(_RESERVED_NAMES)}."
            )
    return moves_by_rate


def _as_moves(subject: str, stated: object) -> list[Move]:
    """One move or several, as a list. Each joins two different states, and none is repeated."""
    parts = stated if isinstance(stated, list | tuple) else ()
    is_one_move = not any(isinstance(part, list | tuple) for part in parts)
    pairs = [parts] if is_one_move else parts
    all_are_pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)
    moves = [(str(source), str(target)) for source, target in pairs] if all_are_pairs else []
    if (
        not moves
        or any(source == target for source, target in moves)
        or len(set(moves)) < len(moves)
    ):
        raise InputError(f"{subject} needs (from, to), two different states, or a list of them.")
    return moves


def states_of(moves_by_rate: Mapping[str, list[Move]]) -> list[str]:
    """The states, in the order in which they are first named."""
    all_moves = [move for moves in moves_by_rate.values() for move in moves]
    return list(dict.fromkeys(state for move in all_moves for state in move))


def states_in_order(moves_by_rate: Mapping[str, list[Move]]) -> list[str]:
    """The states by number, if they are numbers; and otherwise with those that are left first."""
    sources = [source for moves in moves_by_rate.values() for source, _ in moves]
    states = list(dict.fromkeys([*sources, *states_of(moves_by_rate)]))
    return [states[position] for position in natural_order(states)]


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
        parameter_of: The position of the parameter that applies, as (row, named rate).
    """

    labels: list[str]
    by_rate: dict[str, RateLevels]
    parameter_of: np.ndarray


def read_parameters(rates: list[str], varying: Mapping[str, Factor], rows: int) -> Parameters:
    """A parameter for each shared rate, and one for each level of a varying rate's column."""
    labels: list[str] = []
    by_rate = {}
    parameter_of = []
    for rate in rates:
        first = len(labels)
        if rate in varying:
            column, level_of = varying[rate].name, varying[rate].codes
            levels = [str(level) for level in varying[rate].levels]
            labels += [f"{rate}; {level}" for level in levels]
        else:
            column, level_of = None, np.zeros(rows, dtype=int)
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


def describe_rates(
    moves_by_rate: Mapping[str, list[Move]], labels: Sequence[str], priors: LogRatePriors
) -> list[str]:
    """The lines that give each rate's moves, and then each parameter's prior."""
    lines = [
        f"  {rate}: {', '.join(' -> '.join(move) for move in moves)}"
        for rate, moves in moves_by_rate.items()
    ]
    lines.append("Priors, as median and interval:")
    for label, mean, sd in zip(labels, priors.mean, priors.sd, strict=True):
        lines.append(f"  {label}: {describe_log_normal(mean, sd)}")
    return lines
