"""Costs, utilities and any other amount that a projection adds up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epidraws.draws import Input
from epidraws.errors import InputError
from epidraws.project.frame import Gridded
from epidraws.project.matrices import Step
from epidraws.project.transitions import Move, Moves
from epidraws.project.tunnels import Tunnels


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An amount to add up over a projection. Each value is a number or draws, and may vary.

    Args:
        states: The amount for each year spent in a state. States not named have none. In a
            simulation of people, "alive" applies to all, and each history or disease adds its own.
        transitions: The amount for each move, by (from, to), in a Markov model.
        events: The amount for each event, once, in a simulation of people; "death" is one.
        start: The amount for each person, once, on entering the projection.
        discount: The yearly discount rate: 0.035 for 3.5%.

    Example:
        Outcome(states={"sick": 4000}, transitions={("well", "sick"): 1000}, discount=0.03)
    """

    states: Mapping[str, Input] = field(default_factory=dict)
    transitions: Moves = field(default_factory=dict)
    events: Mapping[str, Input] = field(default_factory=dict)
    start: Input = None
    discount: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.discount, int | float) or not 0 <= self.discount < 1:
            raise InputError(f"discount is a share, such as 0.035 for 3.5%, not {self.discount!r}.")

    def _require_amounts(self, name: str) -> None:
        if self.start is None and not any(map(len, (self.states, self.transitions, self.events))):
            raise InputError(f"The outcome {name!r} has no amounts, so it would always be zero.")


@dataclass(frozen=True)
class Amounts:
    """One outcome in one period, as (age, stratum, state, draw); None where there is none.

    Attributes:
        ongoing: For a cycle in each state, at the value of a long stay.
        extra: What a cycle early in a stay adds to that. It is charged as a one-off.
        shortfall: What such a cycle takes from it. It is corrected, so that the two never sum
            to less than the cycle's own value.
        on_entry: For each person who enters the projection.
    """

    ongoing: np.ndarray | None
    extra: np.ndarray | None
    shortfall: np.ndarray | None
    on_entry: np.ndarray | None


@dataclass(frozen=True)
class GriddedOutcome:
    states: Mapping[str, Gridded]
    transitions: Mapping[Move, Gridded]
    start: Gridded | None
    discount: float

    @property
    def inputs(self) -> list[Gridded]:
        return [*self.states.values(), *self.transitions.values(), *filter(None, [self.start])]

    def amounts(
        self, tunnels: Tunnels, length: float, ages: np.ndarray, cycle: int, draws: Any
    ) -> Amounts:
        ongoing, early = {}, {}
        for state, value in self.states.items():
            stays = value.bands.get("time_in_state")
            settled = value.checked(ages, cycle, max(stays).low if stays else 0, draws)
            for row, (_, stay, _) in tunnels.of(state):
                ongoing[row,] = settled * length
                if stays:
                    early[row,] = (
                        value.checked(ages, cycle, stay * length, draws) - settled
                    ) * length
        on_entry = self.start.checked(ages, cycle, 0, draws)[:, :, None] if self.start else None
        gap = _dense(early, len(tunnels))
        extra, shortfall = (None, None) if gap is None else (np.maximum(gap, 0), np.minimum(gap, 0))
        return Amounts(_dense(ongoing, len(tunnels)), extra, shortfall, on_entry)

    def on_moves(
        self, tunnels: Tunnels, length: float, ages: np.ndarray, cycle: int, draws: Any
    ) -> Any:
        """The amount for each move, as (age, stratum, from, to, draw)."""
        amounts = {}
        for (source, target), value in self.transitions.items():
            for row, (_, stay, _) in tunnels.of(source):
                amounts[row, tunnels.first[target]] = value.checked(
                    ages, cycle, stay * length, draws
                )
        return _dense(amounts, len(tunnels))


def _dense(entries: Mapping[Any, np.ndarray], size: int) -> np.ndarray | None:
    if not entries:
        return None
    ages, strata, draws = np.broadcast_shapes(*(values.shape for values in entries.values()))
    dense = np.zeros((ages, strata, *[size] * len(next(iter(entries))), draws))
    for place, values in entries.items():
        dense[(slice(None), slice(None), *place)] = values
    return dense


def expected_from_moves(step: Step, on_moves: np.ndarray) -> np.ndarray:
    """The amount that moves bring in a cycle, for each person who starts it in each state."""
    if step.exposure is None or step.intensity is None:
        return (step.matrix * on_moves).sum(axis=3)
    return np.einsum("agkid,agid->agkd", step.exposure, (step.intensity * on_moves).sum(axis=3))
