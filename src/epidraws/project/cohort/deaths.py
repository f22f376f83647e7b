"""Which states are states of death."""

import re
from collections.abc import Collection, Sequence

from epidraws.core.arguments import as_name_list
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import words_of

_DEATH = re.compile(r".*(deaths?|(?<!un)dead)|death.*|died|deceased|killed|fatal")
_DENIALS = ("no", "non", "not", "near")


def names_death(state: str) -> bool:
    """True of "dead", "CancerDeath" and "fatal_MI", and not of "non-fatal MI"."""
    words = words_of(state)
    return any(
        _DEATH.fullmatch(word) and before not in _DENIALS
        for before, word in zip(["", *words], words, strict=False)
    )


def states_of_death(
    states: Sequence[str], stated: str | Sequence[str] | None, has_mortality: bool
) -> list[str]:
    """Those that the user lists; by default, those whose names say so."""
    if stated is not None:
        dead = [str(state) for state in as_name_list(stated)]
        for state in dead:
            require_choice("dead state", state, states)
        return dead
    dead = list(filter(names_death, states))
    if len(dead) > 1 and has_mortality:
        raise InputError(
            f"List the states of death in dead, among {quoted_list(dead)}. Mortality goes to the first."
        )
    return dead


def question_living_dead(living: Sequence[str], left: Collection[str]) -> None:
    """`left` are the states that some transition of the user's leads out of."""
    if suspects := [state for state in living if names_death(state) and state not in left]:
        warn(
            f"{quoted_list(suspects)} is not listed in dead, so its people count as living, and die "
            "again under any mortality. If it is a state of death, list it."
        )
