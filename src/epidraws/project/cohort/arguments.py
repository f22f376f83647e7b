"""The arguments of `Markov.project`, checked and read: the horizon, the people and the outcomes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list
from epidraws.core.bands import read_bands
from epidraws.core.draws import Draws, Input
from epidraws.core.draws.dimensions import is_time, standard_dim
from epidraws.core.draws.point_of_use import as_people, warn_of_impossible_utility
from epidraws.core.durations import parse_duration
from epidraws.core.errors import InputError, quoted_list, require_choice, require_whole_number, warn
from epidraws.project.cohort.arrivals import by_single_age
from epidraws.project.cohort.quantities import RESERVED_OUTCOMES
from epidraws.project.cohort.setup import utilities_among
from epidraws.project.cohort.slots import (
    ENTRANTS,
    KIND,
    ON_ENTRY,
    ON_MOVE,
    ON_STATE,
    PEOPLE_ROLES,
    START,
    Move,
    Slot,
)
from epidraws.project.cohort.strata import ALTERNATIVES, read_input, with_every_stratum
from epidraws.project.cohort.transitions import read_moves
from epidraws.project.outcomes import Outcome

MAX_CYCLES = 100_000
# How near to a whole number of cycles a horizon in years must come.
_WHOLE_CYCLES_TOLERANCE = 1e-6
# In years. A cycle and a horizon that both pass these suggest a length in months or days.
_LONGEST_USUAL_CYCLE = 2
_LONGEST_LIFE = 150


def require_type(what: str, argument: object, expected: type, in_words: str) -> None:
    """Refuse an argument that is given, and is not of the expected type."""
    if argument is not None and not isinstance(argument, expected):
        raise InputError(f"{what} must be {in_words}, not {type(argument).__name__}.")


def require_times(**times: float | None) -> None:
    """Refuse an age, a year or a horizon that is given, and is not one number from 0."""
    for what, time in times.items():
        require_type(what, time, Real, "one number")
        if time is not None and not 0 <= time < np.inf:
            raise InputError(f"{what} must be a number from 0, not {time!r}.")


def require_collections(entrants: object, outcomes: object, correction: object) -> None:
    """Refuse any of these that is not the kind of collection that it must be."""
    require_type("entrants", entrants, Mapping, "a dictionary")
    require_type("outcomes", outcomes, Mapping, "a dictionary")
    if correction is None:
        raise InputError(
            "correction must be a name or a list of weights, not None. For no correction, give "
            "'start' or 'end'."
        )
    require_type("correction", correction, Iterable, "a name or a list of weights")


def count_cycles(years: float | None, cycles: int | None, cycle_length: float) -> int:
    """The horizon as a number of cycles, from whichever of `years` and `cycles` is given."""
    if years is not None and cycles is None:
        exact = years / cycle_length
        if not np.isfinite(exact) or abs(exact - round(exact)) > _WHOLE_CYCLES_TOLERANCE:
            raise InputError(f"{years} years is {exact:g} cycles, which is not a whole number.")
        cycles = round(exact)
    elif years is not None or cycles is None:
        raise InputError("Give the horizon in either years or cycles.")
    require_whole_number("The number of cycles", cycles, 1, MAX_CYCLES)
    horizon = cycle_length * cycles
    if cycle_length > _LONGEST_USUAL_CYCLE and horizon > _LONGEST_LIFE:
        warn(
            f"cycle_length is in years, so this runs for {horizon:,g} years. For months write "
            "1 / 12, and for 28 days 28 / 365.25."
        )
    return int(cycles)


def read_correction(correction: str | Sequence[float]) -> str | list[float]:
    """A correction's name, or its weights as plain numbers."""
    return correction if isinstance(correction, str) else [float(weight) for weight in correction]


def read_age_groups(age_groups: Sequence[str]) -> list[str]:
    """The labels of the age groups, in rising order, from labels or from edges."""
    if len(age_groups) == 0:
        return []
    return [str(band) for band in read_bands(age_groups, "age_groups", gaps=True)]


def read_alternatives(alternatives: str | Sequence[str]) -> list[str]:
    """The dimensions that are always alternatives, and then those that the user names."""
    return [*ALTERNATIVES, *(str(standard_dim(dim)) for dim in as_name_list(alternatives))]


def read_people_and_amounts(
    start: str | Mapping[str, Input],
    entrants: Mapping[str, Input],
    outcomes: Mapping[str, Outcome],
    states: Sequence[str],
    possible_moves: Collection[Move],
) -> dict[Slot, Draws]:
    """The start, the entrants and the outcomes' amounts as draws, each in its slot.

    The people come by single year of age, and all on the same labels of strata.
    """
    start_by_state = {start: 1} if isinstance(start, str | Integral) else start
    stated = _by_state(start_by_state, states, START)
    stated |= _by_state(entrants, states, ENTRANTS)
    for name, outcome in outcomes.items():
        stated |= _outcome_amounts(str(name), outcome, states, possible_moves)
    inputs = {slot: read_input(stated[slot], str(slot)) for slot in stated}
    people = {
        slot: by_single_age(as_people(counts, str(slot)), str(slot))
        for slot, counts in inputs.items()
        if slot.role in PEOPLE_ROLES
    }
    return inputs | with_every_stratum(people)


def _by_state(
    by_state: object, states: Sequence[str], role: str, outcome: str = ""
) -> dict[Slot, Input]:
    """The slots of a dictionary by state."""
    what = outcome or role
    if not isinstance(by_state, Mapping):
        raise InputError(f"{what} must give a value for each state, as a dictionary.")
    for state in by_state:
        require_choice(f"state in {what}", str(state), states)
    return {Slot(role, str(state), outcome=outcome): stated for state, stated in by_state.items()}


def _outcome_amounts(
    name: str, outcome: Outcome, states: Sequence[str], possible_moves: Collection[Move]
) -> dict[Slot, Input]:
    """The slots of one outcome's amounts: on states, on moves and on entry."""
    if not isinstance(outcome, Outcome) or name in RESERVED_OUTCOMES or not name:
        raise InputError(
            f"The outcome {name!r} must be an epidraws.Outcome, and not be named "
            f"{quoted_list(RESERVED_OUTCOMES)}."
        )
    outcome._require_amounts(name)
    if outcome.events:
        raise InputError(f"{name}: a Markov model has no events. Use transitions.")
    amounts = _by_state(outcome.states, states, ON_STATE, name)
    for move, amount in read_moves(outcome.transitions, states, name).items():
        source, target = move
        if move not in possible_moves or source == target:
            raise InputError(f"{name} has an amount on {move}, which is not a move in the model.")
        amounts[Slot(ON_MOVE, source, target, name)] = amount
    if outcome.start is not None:
        amounts[Slot(ON_ENTRY, outcome=name)] = outcome.start
    return amounts


def separate_kinds(
    inputs: Mapping[Slot, xr.DataArray], outcomes: Mapping[str, Outcome]
) -> tuple[dict[Slot, xr.DataArray], dict[Slot, xr.DataArray]]:
    """The inputs with any kinds of amount added up; and those amounts by `KIND`, as they were."""
    totals, itemised = dict(inputs), {}
    for name, outcome in outcomes.items():
        if outcome.itemised_by is None:
            continue
        dim = standard_dim(outcome.itemised_by)
        amounts = {slot: inputs[slot] for slot in inputs if slot.outcome == str(name)}
        dims = {dim for amount in amounts.values() for dim in amount.dims}
        kinds_of_dim = [dim for dim in dims - {"draw", *ALTERNATIVES} if not is_time(dim)]
        require_choice(f"dimension in itemised_by of {name}", dim, sorted(kinds_of_dim, key=str))
        for slot, amount in amounts.items():
            if dim in amount.dims:
                totals[slot] = amount.sum([dim], skipna=False)
                itemised[slot] = amount.rename({dim: KIND})
    return totals, itemised


def checked_utilities(
    outcomes: Mapping[str, Outcome], inputs: Mapping[Slot, xr.DataArray]
) -> dict[str, str]:
    """The outcomes that are taken to be utilities, and why. One that passes 1 is warned of."""
    measures = {str(name): outcome.measure for name, outcome in outcomes.items()}
    utilities = utilities_among(measures, inputs)
    for slot, amount in inputs.items():
        if slot.role == ON_STATE and slot.outcome in utilities:
            warn_of_impossible_utility(amount, str(slot))
    return utilities


def read_cycle_length(cycle_length: float | str) -> float:
    """In years, from a number of them or from words such as "1 month"."""
    if isinstance(cycle_length, str):
        return parse_duration(cycle_length, "cycle_length")
    if not isinstance(cycle_length, Real) or not 0 < cycle_length < np.inf:
        raise InputError(
            "cycle_length must be a positive number of years, or words such as '1 month', not "
            f"{cycle_length!r}."
        )
    return float(cycle_length)
