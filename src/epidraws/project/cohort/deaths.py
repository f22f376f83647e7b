"""Which states are states of death."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from epidraws.core.arguments import as_name_list
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.labels import words_of

_WORD_FOR_DEATH = re.compile(r".*(deaths?|(?<!un)dead)|death.*|died|deceased|killed|fatal")
_DENIALS = ("no", "non", "not", "near")


def names_death(state: str) -> bool:
    """Whether a name says death, as "CancerDeath" and "fatal_MI" do and "non-fatal MI" does not."""
    return any(
        _WORD_FOR_DEATH.fullmatch(word) and word_before not in _DENIALS
        for word_before, word in pairwise(["", *words_of(state)])
    )


def states_of_death(
    states: Sequence[str], listed: str | Sequence[str] | None, has_mortality: bool
) -> list[str]:
    """The states that the user lists as dead; by default, those whose names say so."""
    if listed is not None:
        dead = [str(state) for state in as_name_list(listed)]
        for state in dead:
            require_choice("dead state", state, states)
        return dead
    dead = [state for state in states if names_death(state)]
    if len(dead) > 1 and has_mortality:
        raise InputError(
            f"List the states of death in dead, among {quoted_list(dead)}. Mortality goes to the "
            "first."
        )
    return dead


def warn_of_unlisted_deaths(living: Sequence[str], states_with_exits: Collection[str]) -> None:
    """Warn of a living state that is named like death, and that no transition leads out of."""
    suspects = [state for state in living if names_death(state) and state not in states_with_exits]
    if suspects:
        warn(
            f"{quoted_list(suspects)} is not listed in dead, so its people count as living, and "
            "die again under any mortality. If it is a state of death, list it."
        )
