"""An outcome's amounts, such as costs or utilities, as arrays for the cohort engine."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.draws.dimensions import labels_of
from epidraws.project.cohort.gridded import DrawPositions, GriddedInput
from epidraws.project.cohort.matrices import CycleMatrices
from epidraws.project.cohort.slots import Move
from epidraws.project.cohort.tunnels import Tunnels


def first_year_extra(cost: xr.DataArray, name: str) -> xr.DataArray | None:
    """What a cost by time in state adds, within the first year, to its value after that year.

    With 9,000 in the first year, 2,000 in the next four and 1,000 later, the extra is 7,000 in the
    first year and zero afterwards. It is None if it is zero throughout.
    """
    if "time_in_state" not in cost.dims:
        return None
    bands = parse_bands(labels_of(cost, "time_in_state"), f"{name}, time_in_state")
    # The band just after the first year; or the last band, if that starts sooner.
    later_band = int(find_bands(bands, np.array([min(1.0, max(bands).low)]))[0])
    stay_axis = cost.get_axis_num("time_in_state")
    cost_by_band = np.moveaxis(cost.values, stay_axis, -1)
    excess = np.maximum(cost_by_band - cost_by_band[..., [later_band]], 0)
    is_in_first_year = np.array([band.high <= 1 for band in bands])
    extra = np.where(is_in_first_year, excess, 0)
    return cost.copy(data=np.moveaxis(extra, -1, stay_axis)) if extra.any() else None


@dataclass(frozen=True)
class StateAmounts:
    """One outcome's amounts a person, as (age, stratum, tunnel, draw); None where there are none.

    Attributes:
        ongoing: For a whole cycle in each tunnel state.
        stayers_adjustment: For those who were in a state as the projection met them, and who stay.
            They close a cycle in the next tunnel state, though the whole cycle lay in this one, so
            this turns that state's amount back into this one's. Those who came by a move need no
            such change: their stay began, on average, in the middle of a cycle.
        first_year_extra: This cycle's part of a first year's extra cost, which is a one-off.
        on_entry: For each person who enters the projection, in whatever state.
    """

    ongoing: np.ndarray | None
    stayers_adjustment: np.ndarray | None
    first_year_extra: np.ndarray | None
    on_entry: np.ndarray | None


@dataclass(frozen=True)
class GriddedOutcome:
    """One outcome's inputs.

    Attributes:
        ongoing: Yearly amounts by state, from which any `first_year_extras` have been taken.
        first_year_extras: By state, what a cost adds in the first year of a stay.
        on_moves: The amount for each move.
        on_entry: The amount for each person who enters the projection.
        discount: The yearly discount rate.
    """

    ongoing: Mapping[str, GriddedInput]
    first_year_extras: Mapping[str, GriddedInput]
    on_moves: Mapping[Move, GriddedInput]
    on_entry: GriddedInput | None
    discount: float

    @property
    def inputs(self) -> list[GriddedInput]:
        """The inputs whose bands decide when amounts change. An extra has its ongoing part's."""
        inputs = [*self.ongoing.values(), *self.on_moves.values()]
        if self.on_entry is not None:
            inputs.append(self.on_entry)
        return inputs

    def states_with_adjusted_stayers(self, tunnels: Tunnels) -> list[str]:
        """The states that need `StateAmounts.stayers_adjustment`."""
        return [
            state
            for state, amount in self.ongoing.items()
            if state in tunnels.started_in and "time_in_state" in amount.bands
        ]

    def state_amounts(
        self,
        tunnels: Tunnels,
        cycle_length: float,
        ages: np.ndarray,
        cycle: int,
        draws: DrawPositions,
    ) -> StateAmounts:
        """The amounts for those who start this cycle at these ages."""

        def for_a_cycle(yearly_by_state: Mapping[str, GriddedInput]) -> dict[int, np.ndarray]:
            by_row = {}
            for state, amount in yearly_by_state.items():
                for row, tunnel in tunnels.rows_of(state):
                    yearly = amount.in_cycle(ages, cycle, tunnel.stay * cycle_length, draws)
                    by_row[row] = cycle_length * yearly
            return by_row

        ongoing = for_a_cycle(self.ongoing)
        adjustments = {}
        for state in self.states_with_adjusted_stayers(tunnels):
            for row, tunnel in tunnels.rows_of(state):
                if not tunnel.came_midway:
                    adjustments[row] = ongoing[row] - ongoing[tunnels.onward_row[row]]
        on_entry = None
        if self.on_entry is not None:
            on_entry = self.on_entry.in_cycle(ages, cycle, 0, draws)[:, :, None]
        return StateAmounts(
            ongoing=_by_tunnel(ongoing, len(tunnels)),
            stayers_adjustment=_by_tunnel(adjustments, len(tunnels)),
            first_year_extra=_by_tunnel(for_a_cycle(self.first_year_extras), len(tunnels)),
            on_entry=on_entry,
        )

    def expected_from_moves(
        self,
        matrices: CycleMatrices,
        tunnels: Tunnels,
        cycle_length: float,
        ages: np.ndarray,
        cycle: int,
        draws: DrawPositions,
    ) -> np.ndarray | None:
        """What this cycle's moves are expected to bring, a person who starts it in each tunnel.

        It is (age, stratum, tunnel, draw), or None if the outcome has no amount on any move.
        """
        if not self.on_moves:
            return None
        by_cell = {}
        for (source, target), amount in self.on_moves.items():
            for row, tunnel in tunnels.rows_of(source):
                values = amount.in_cycle(ages, cycle, tunnel.stay * cycle_length, draws)
                # A rate leads to the target's first row, and a probability to its landing row.
                by_cell[row, tunnels.start_row[target]] = values
                by_cell[row, tunnels.landing_row[target]] = values
        return _expected_amounts(matrices, _by_move(by_cell, len(tunnels)))


def _expected_amounts(matrices: CycleMatrices, on_moves: np.ndarray) -> np.ndarray:
    """Each move's expected count times its amount, summed: (age, stratum, from, draw)."""
    if matrices.exposure is None or matrices.intensity is None:
        # Each person moves once at most, so a move's expected count is its probability.
        expected: np.ndarray = (matrices.probabilities * on_moves).sum(axis=3)
        return expected
    # Amounts accrue at a steady rate while someone is in i, whichever k they started in.
    accrual_rate = (matrices.intensity * on_moves).sum(axis=3)
    accrued: np.ndarray = np.einsum("agkid,agid->agkd", matrices.exposure, accrual_rate)
    return accrued


def _by_tunnel(by_row: Mapping[int, np.ndarray], size: int) -> np.ndarray | None:
    """Amounts as (age, stratum, tunnel, draw), with zeros in the other rows; None for none."""
    if not by_row:
        return None
    ages, strata, draws = np.broadcast_shapes(*(amount.shape for amount in by_row.values()))
    amounts = np.zeros((ages, strata, size, draws))
    for row, amount in by_row.items():
        amounts[:, :, row] = amount
    return amounts


def _by_move(by_cell: Mapping[tuple[int, int], np.ndarray], size: int) -> np.ndarray:
    """Amounts as (age, stratum, from, to, draw), with zeros in the other cells."""
    ages, strata, draws = np.broadcast_shapes(*(amount.shape for amount in by_cell.values()))
    amounts = np.zeros((ages, strata, size, size, draws))
    for (row, column), amount in by_cell.items():
        amounts[:, :, row, column] = amount
    return amounts
