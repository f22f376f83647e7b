"""A model's rates, probabilities and mortality, checked and brought to the engine's units.

Rates become yearly, and probabilities become those for one cycle.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from epidraws.core.draws import Draws, Input, product
from epidraws.core.draws.measures import RATIO, measure_of
from epidraws.core.draws.point_of_use import (
    as_probability,
    as_yearly_rate,
    checked_for_kind,
    convert_competing_risks,
)
from epidraws.core.errors import InputError, require_choice
from epidraws.project.cohort.deaths import warn_of_unlisted_deaths
from epidraws.project.cohort.rules import Rules
from epidraws.project.cohort.slots import DEATH, ENTRY, HAZARD_RATIO, MORTALITY, Move, Slot
from epidraws.project.cohort.strata import read_input
from epidraws.project.cohort.transitions import is_rest, read_moves
from epidraws.project.outcomes import Moves

# Draws, or the formulas of a workbook.
Entry = TypeVar("Entry")


class StatedMatrix(NamedTuple):
    """The entries that the user stated.

    Attributes:
        entries: In the engine's units.
        rest: By state, the state that takes the rest of its row.
        unconverted: The entries that were probabilities over an interval, as they were given.
    """

    entries: dict[Move, Draws]
    rest: dict[str, str]
    unconverted: dict[Move, Draws]


def read_rates(rates: Moves, states: Sequence[str], cycle_length: float) -> StatedMatrix:
    """Yearly rates between different states. Staying takes the rest of every row."""
    entries = _as_draws(read_moves(rates, states, "rates"))
    for (source, target), rate in entries.items():
        if source == target and np.any(rate.values > 0):
            raise InputError(f"Staying in {source!r} has no rate. Are these probabilities?")
    leaving = {move: rate for move, rate in entries.items() if not _is_staying(move)}

    def yearly(rate: Draws, move: Move) -> Draws:
        return as_yearly_rate(rate, _entry_name(move), cycle_length)

    rest = {state: state for state in states}
    return StatedMatrix(_converted_by_row(leaving, yearly), rest, _with_intervals(leaving))


def read_probabilities(
    probabilities: Moves, states: Sequence[str], cycle_length: float
) -> StatedMatrix:
    """Probabilities for one cycle. The rest goes where "rest" stands, or to an unstated stay."""
    moves = read_moves(probabilities, states, "probabilities")
    marked_rest = [move for move, probability in moves.items() if is_rest(probability)]
    if len({source for source, _ in marked_rest}) < len(marked_rest):
        raise InputError("A row of probabilities can have only one 'rest'.")
    rest = {state: state for state in states if (state, state) not in moves}
    rest.update(marked_rest)
    entries = _as_draws({move: moves[move] for move in moves if move not in marked_rest})

    def for_a_cycle(probability: Draws, move: Move) -> Draws:
        return as_probability(
            probability, _entry_name(move), cycle_length, of_staying=_is_staying(move)
        )

    return StatedMatrix(_converted_by_row(entries, for_a_cycle), rest, _with_intervals(entries))


def _with_intervals(entries: Mapping[Move, Draws]) -> dict[Move, Draws]:
    return {
        move: entry for move, entry in entries.items() if measure_of(entry).interval is not None
    }


def _is_staying(move: Move) -> bool:
    source, target = move
    return source == target


def _entry_name(move: Move) -> str:
    return str(Slot(ENTRY, *move))


def _as_draws(entries: Mapping[Move, Input]) -> dict[Move, Draws]:
    return {move: read_input(entries[move], _entry_name(move)) for move in entries}


def _converted_by_row(
    entries: Mapping[Move, Draws], convert: Callable[[Draws, Move], Draws]
) -> dict[Move, Draws]:
    """Each entry in the engine's units, by `convert`.

    The moves out of one state are competing risks. So where several are probabilities over one
    interval, their sum is converted, and is shared out again in proportion.
    """
    groups: dict[tuple[str, bool], dict[Move, Draws]] = {}
    for move, draws in entries.items():
        source, _ = move
        # Staying is no competing risk, so it is converted apart from the rest of its row.
        groups.setdefault((source, _is_staying(move)), {})[move] = draws
    converted: dict[Move, Draws] = {}
    for group in groups.values():
        converted |= convert_competing_risks(group, convert)
    return {move: converted[move] for move in entries}


def read_mortality(
    mortality: Input,
    hazard_ratios: Mapping[str, Input],
    states: Sequence[str],
    dead: Sequence[str],
    cycle_length: float,
) -> dict[Move, xr.DataArray]:
    """Each living state's yearly death rate: background mortality times its hazard ratio."""
    living = [state for state in states if state not in dead]
    hazard_ratios = {str(state): ratio for state, ratio in hazard_ratios.items()}
    for state in hazard_ratios:
        require_choice("living state in hazard_ratios", state, living)
    if mortality is None:
        if hazard_ratios:
            raise InputError("hazard_ratios multiply mortality, which is not given.")
        return {}
    background = read_input(mortality, "mortality")
    # With `of_death`, a rate is questioned if it is implausible as mortality at its age.
    background = as_yearly_rate(background, "mortality", cycle_length, of_death=True)
    # Of several states of death, the first takes the background mortality.
    death_rates: dict[Move, xr.DataArray] = {(state, dead[0]): background for state in living}
    for state, stated_ratio in hazard_ratios.items():
        name = f"The hazard ratio of {state!r}"
        hazard_ratio = read_input(stated_ratio, name)
        hazard_ratio = checked_for_kind(hazard_ratio, name, [RATIO], "a ratio")
        death_rates[state, dead[0]] = product(background, hazard_ratio)
    return death_rates


def as_stated(
    matrix: StatedMatrix, mortality: Input, hazard_ratios: Mapping[str, Input]
) -> dict[Slot, xr.DataArray]:
    """See `Setup.as_stated`. It is empty if no input was converted or combined."""
    if mortality is None and not matrix.unconverted:
        return {}
    stated = {
        Slot(ENTRY, *move): entry for move, entry in (matrix.entries | matrix.unconverted).items()
    }
    if mortality is not None:
        stated[Slot(MORTALITY)] = read_input(mortality, "mortality")
    for state, ratio in hazard_ratios.items():
        stated[Slot(HAZARD_RATIO, str(state))] = read_input(ratio, "A hazard ratio")
    return dict(stated)


def check_exits(entries: Mapping[Move, Draws], rules: Rules) -> None:
    """Refuse a way out of death, and warn of a living state that looks like death."""
    exits = [move for move in entries if not _is_staying(move) and entries[move].values.any()]
    for source, _ in exits:
        if source in rules.dead:
            raise InputError(
                f"There is a transition out of {source!r}. If it is a living state, set dead."
            )
    warn_of_unlisted_deaths(rules.living, {source for source, _ in exits})


def transition_inputs(
    entries: Mapping[Move, Entry],
    death_rates: Mapping[Move, Entry],
    rules: Rules,
    add: Callable[[Entry, Entry], Entry],
) -> dict[Slot, Entry]:
    """Each input by its slot, which names its move and its role: ENTRY in the matrix, or DEATH.

    Under the conversion "separate", each rate becomes 1 - exp(-rate) by itself, so all are
    entries. Under "death_first", the moves into a state of death are resolved before the others,
    so they alone are DEATH. Otherwise the entries and the death rates keep their roles.
    """
    if rules.conversion not in ("separate", "death_first"):
        return _in_slots(entries, death_rates)
    # 1 - exp(-rate) is not additive, so two rates for one move are added before it is taken.
    rates = dict(entries)
    for move, death_rate in death_rates.items():
        rates[move] = add(rates[move], death_rate) if move in rates else death_rate
    if rules.conversion == "separate":
        return _in_slots(rates, {})
    deaths = {(source, to): rate for (source, to), rate in rates.items() if to in rules.dead}
    others = {move: rate for move, rate in rates.items() if move not in deaths}
    return _in_slots(others, deaths)


def _in_slots(entries: Mapping[Move, Entry], deaths: Mapping[Move, Entry]) -> dict[Slot, Entry]:
    return {
        **{Slot(ENTRY, *move): draws for move, draws in entries.items()},
        **{Slot(DEATH, *move): rate for move, rate in deaths.items()},
    }
