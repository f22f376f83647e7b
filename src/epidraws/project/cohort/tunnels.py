"""The engine's states: one for each cycle of a stay that some input can tell apart."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import Gridded

MAX_STATES = 500


class Member(NamedTuple):
    """Those who have started `stay` cycles in a state before this one.

    Those who came `midway` through a cycle have been there half a cycle longer.
    """

    state: str
    stay: int
    midway: bool = False


class Tunnels:
    """The members of every state, in order.

    Args:
        inputs: Each input that may vary by time in state, with its state.
        entered_midway: States whose members by a move are kept apart from those who start there.
        started_in: States that hold some of the start or of the entrants.

    Attributes:
        first: By state, the row of those who start there.
        landing: By state, the row of those who have just moved there.
        onward: By row, the row of those who stay for another cycle.
    """

    def __init__(
        self,
        states: Sequence[str],
        inputs: Iterable[tuple[str, Gridded]],
        entered_midway: Collection[str],
        started_in: Collection[str],
        frame: TimeGrid,
    ) -> None:
        longest = dict.fromkeys(states, 0)
        for state, value in inputs:
            if bands := value.bands.get("time_in_state"):
                last = max(bands)
                needed = (
                    math.ceil(last.low / frame.cycle_length - 1e-9)
                    if last.high == np.inf
                    else frame.cycles
                )
                longest[state] = max(longest[state], min(needed, frame.cycles - 1))
        self.started_in = started_in
        self.members: list[Member] = []
        self.first: dict[str, int] = {}
        for state, stays in longest.items():
            self.first[state] = len(self.members)
            for midway in (False, True) if state in entered_midway else (False,):
                self.members += [Member(state, stay, midway) for stay in range(stays)]
            self.members.append(Member(state, stays))
        if (count := sum(not member.midway for member in self.members)) > MAX_STATES:
            raise InputError(
                f"The model has {count:,} states, counting each cycle of time in state that "
                f"matters. The limit is {MAX_STATES}."
            )
        row_of = {member: row for row, member in enumerate(self.members)}
        self.onward = [
            row_of.get(
                own._replace(stay=own.stay + 1), row_of[Member(own.state, longest[own.state])]
            )
            for own in self.members
        ]
        self.landing = {
            state: row_of.get(Member(state, 0, midway=True), row)
            for state, row in self.first.items()
        }
        self.labels = [
            f"{state} (cycle {stay + midway / 2:g}{'+' * (stay == longest[state])})"
            if longest[state]
            else state
            for state, stay, midway in self.members
        ]

    def __len__(self) -> int:
        return len(self.members)

    def of(self, state: str) -> list[tuple[int, Member]]:
        return [(row, own) for row, own in enumerate(self.members) if own.state == state]

    def collapse(self, values: np.ndarray) -> np.ndarray:
        """Sum over the tunnels of each state, along the last axis but one."""
        if len(self) == len(self.first):
            return values
        return np.add.reduceat(values, list(self.first.values()), axis=-2)
