"""The engine's states: one for each cycle of a stay that some input can tell apart."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epidraws.errors import InputError
from epidraws.project.frame import Frame, Gridded

MAX_STATES = 500


class Member(NamedTuple):
    """Those who have started `stay` cycles in a state before this one.

    Those who came `midway` through a cycle have been there half a cycle longer.
    """

    state: str
    stay: int
    midway: bool = False


class Tunnels:
    def __init__(
        self,
        states: Sequence[str],
        inputs: Iterable[tuple[str, Gridded]],
        entered_midway: Collection[str],
        frame: Frame,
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
        self.members: list[Member] = []
        self.first: dict[str, int] = {}
        for state, stays in longest.items():
            self.first[state] = len(self.members)
            for midway in (False, True) if state in entered_midway else (False,):
                self.members += [Member(state, stay, midway) for stay in range(stays)]
            self.members.append(Member(state, stays))
        if len(self) > MAX_STATES:
            raise InputError(
                f"The model has {len(self):,} states, counting each cycle of time in state that "
                f"matters. The limit is {MAX_STATES}."
            )
        row_of = {member: row for row, member in enumerate(self.members)}
        # Where those who stay go next, and where those who have just come are moved to.
        self.onward = [
            row_of.get(
                own._replace(stay=own.stay + 1), row_of[Member(own.state, longest[own.state])]
            )
            for own in self.members
        ]
        self.midway_entries = [
            (self.first[own.state], row)
            for own, row in row_of.items()
            if own.midway and not own.stay
        ]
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
