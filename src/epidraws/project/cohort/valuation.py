"""An outcome's amounts, laid out for the cohort engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.bands import locate, parse_bands
from epidraws.core.draws.matching import labels_of
from epidraws.project.cohort.gridded import Gridded
from epidraws.project.cohort.matrices import Step
from epidraws.project.cohort.transitions import Move
from epidraws.project.cohort.tunnels import Tunnels


def first_year_extra(cost: xr.DataArray, name: str) -> xr.DataArray | None:
    """What a cost by time in state adds, within the first year, to its value after that year."""
    if "time_in_state" not in cost.dims:
        return None
    bands = parse_bands(labels_of(cost, "time_in_state"), f"{name}, time_in_state")
    after = int(locate(bands, np.array([min(1.0, max(bands).low)]))[0])
    by_stay = np.moveaxis(cost.values, axis := cost.get_axis_num("time_in_state"), -1)
    in_first_year = np.array([band.high <= 1 for band in bands])
    extra = np.where(in_first_year, np.maximum(by_stay - by_stay[..., [after]], 0), 0)
    return cost.copy(data=np.moveaxis(extra, -1, axis)) if extra.any() else None


@dataclass(frozen=True)
class Amounts:
    """One outcome in one period, as (age, stratum, state, draw); None where there is none.

    Attributes:
        ongoing: For a cycle in each state. It is charged on the occupancy at both ends.
        same_cycle: For those who were in a state as the projection met them, and who stay. They
            close a cycle in the next tunnel state, though the whole cycle lay in this one, so this
            turns that state's amount back into this one's. Those who came by a move need no such
            change: their stay began, on average, in the middle of a cycle.
        extra: A first year's extra cost, which is charged as a one-off.
        on_entry: For each person who enters the projection.
    """

    ongoing: np.ndarray | None
    same_cycle: np.ndarray | None
    extra: np.ndarray | None
    on_entry: np.ndarray | None


@dataclass(frozen=True)
class GriddedOutcome:
    """`states` are yearly amounts, from which any `extras` of the first year have been taken."""

    states: Mapping[str, Gridded]
    extras: Mapping[str, Gridded]
    transitions: Mapping[Move, Gridded]
    start: Gridded | None
    discount: float

    @property
    def inputs(self) -> list[Gridded]:
        return [*self.states.values(), *self.transitions.values(), *filter(None, [self.start])]

    def amounts(
        self, tunnels: Tunnels, length: float, ages: np.ndarray, cycle: int, draws: Any
    ) -> Amounts:
        def for_a_cycle(yearly: Mapping[str, Gridded]) -> dict[tuple[int], np.ndarray]:
            return {
                (row,): length * value.checked(ages, cycle, member.stay * length, draws)
                for state, value in yearly.items()
                for row, member in tunnels.of(state)
            }

        ongoing = for_a_cycle(self.states)
        same_cycle = {
            (row,): ongoing[row,] - ongoing[tunnels.onward[row],]
            for state, value in self.states.items()
            if state in tunnels.started_in and "time_in_state" in value.bands
            for row, member in tunnels.of(state)
            if not member.midway
        }
        on_entry = self.start.checked(ages, cycle, 0, draws)[:, :, None] if self.start else None
        size = len(tunnels)
        extra = for_a_cycle(self.extras)
        return Amounts(
            _dense(ongoing, size), _dense(same_cycle, size), _dense(extra, size), on_entry
        )

    def on_moves(
        self, tunnels: Tunnels, length: float, ages: np.ndarray, cycle: int, draws: Any
    ) -> Any:
        """The amount for each move, as (age, stratum, from, to, draw)."""
        amounts = {}
        for (source, target), value in self.transitions.items():
            for row, member in tunnels.of(source):
                amount = value.checked(ages, cycle, member.stay * length, draws)
                amounts[row, tunnels.first[target]] = amounts[row, tunnels.landing[target]] = amount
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
