"""Tunnel states: a state is split into one for each cycle of a stay that an input can tell apart.

A Markov model has no memory, so the time spent in a state has to be part of the state. If a cost
of being ill has the bands "0", "1" and "2+", and cycles are years, the engine runs on

    ill (cycle 0) -> ill (cycle 1) -> ill (cycle 2+)

and those who stay in the last remain in it. A state that needs no memory is one tunnel state.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.core.errors import InputError
from epidraws.core.time_grid import TimeGrid
from epidraws.project.cohort.gridded import ROUNDING

MAX_STATES = 500


class TunnelState(NamedTuple):
    """Those who have started `stay` cycles in a state before this one.

    Those who `came_midway` through a cycle have been there half a cycle longer, on average.
    """

    state: str
    stay: int
    came_midway: bool = False


class Tunnels:
    """The tunnel states of every state, in the order of the rows of the engine's matrices.

    Args:
        states: The user's states.
        last_bands: For each input that varies by time in state, its state and its last band.
        entered_midway: The states in which those who came by a move go through a second tunnel,
            apart from those who started there. The two tunnels share their last tunnel state.
        started_in: The states that hold some of the start or of the entrants.
        grid: The projection's axes.

    Attributes:
        tunnel_states, labels: Each row's tunnel state, and what messages and exports call it.
        start_row: By state, the row of those who start there. It is the state's first row.
        landing_row: By state, the row of those who have just moved there.
        onward_row: By row, the next row of those who stay for another cycle.
    """

    def __init__(
        self,
        states: Sequence[str],
        last_bands: Iterable[tuple[str, Band]],
        entered_midway: Collection[str],
        started_in: Collection[str],
        grid: TimeGrid,
    ) -> None:
        self.started_in = started_in
        last_stay = dict.fromkeys(states, 0)
        for state, band in last_bands:
            last_stay[state] = max(last_stay[state], _last_distinct_stay(band, grid))

        self.tunnel_states: list[TunnelState] = []
        for state in states:
            stays = range(last_stay[state])
            self.tunnel_states += [TunnelState(state, stay) for stay in stays]
            if state in entered_midway:
                self.tunnel_states += [TunnelState(state, stay, came_midway=True) for stay in stays]
            self.tunnel_states.append(TunnelState(state, last_stay[state]))
        _require_within_limit(self.tunnel_states)

        row_of = {tunnel: row for row, tunnel in enumerate(self.tunnel_states)}
        self.start_row = {state: row_of[TunnelState(state, 0)] for state in states}
        self.landing_row = {
            state: row_of.get(TunnelState(state, 0, came_midway=True), start_row)
            for state, start_row in self.start_row.items()
        }
        self.onward_row: list[int] = []
        for tunnel in self.tunnel_states:
            last_row = row_of[TunnelState(tunnel.state, last_stay[tunnel.state])]
            self.onward_row.append(row_of.get(tunnel._replace(stay=tunnel.stay + 1), last_row))
        self.labels = [_label(tunnel, last_stay[tunnel.state]) for tunnel in self.tunnel_states]

    def __len__(self) -> int:
        return len(self.tunnel_states)

    @property
    def state_count(self) -> int:
        """The number of the user's states."""
        return len(self.start_row)

    @property
    def splits_a_state(self) -> bool:
        """Whether any state has more than one tunnel state."""
        return len(self.tunnel_states) > len(self.start_row)

    def rows_of(self, state: str) -> list[tuple[int, TunnelState]]:
        """The rows of one state, each with its tunnel state."""
        rows = enumerate(self.tunnel_states)
        return [(row, tunnel) for row, tunnel in rows if tunnel.state == state]

    def sum_by_state(self, people: np.ndarray) -> np.ndarray:
        """From (..., tunnel, draw) to (..., state, draw)."""
        if not self.splits_a_state:
            return people
        return np.add.reduceat(people, list(self.start_row.values()), axis=-2)


def _last_distinct_stay(last_band: Band, grid: TimeGrid) -> int:
    """The number of cycles of a stay after which an input with this last band stops changing."""
    longest_possible = grid.cycles - 1
    if last_band.high < np.inf:
        # Every stay is told apart, so that one which passes the last band is noticed.
        return longest_possible
    return min(math.ceil(last_band.low / grid.cycle_length - ROUNDING), longest_possible)


def _require_within_limit(tunnel_states: Iterable[TunnelState]) -> None:
    count = len([tunnel for tunnel in tunnel_states if not tunnel.came_midway])
    if count > MAX_STATES:
        raise InputError(
            f"The model has {count:,} states, counting each cycle of time in state that "
            f"matters. The limit is {MAX_STATES}."
        )


def _label(tunnel: TunnelState, last_stay: int) -> str:
    """Such as "ill (cycle 0.5)" or "ill (cycle 2+)". A state that is not split keeps its name."""
    if last_stay == 0:
        return tunnel.state
    cycles_spent = tunnel.stay + 0.5 if tunnel.came_midway else tunnel.stay
    or_more = "+" if tunnel.stay == last_stay else ""
    return f"{tunnel.state} (cycle {cycles_spent:g}{or_more})"
