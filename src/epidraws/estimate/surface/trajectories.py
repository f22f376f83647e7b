"""Rates and shares by single year and age, rebuilt from a fit's draws, with the forecast.

A fit keeps only the spline coefficients and a few other parameters, since these arrays are large.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.forecast import forecast_log_rates
from epidraws.estimate.surface.migration import net_migration
from epidraws.estimate.surface.model import boundary_shares
from epidraws.estimate.surface.weighted_sums import as_stepped

_VALUES_A_CHUNK = 300_000


@dataclass(frozen=True)
class Trajectories:
    """One group's course of disease, for a chunk of draws.

    Attributes:
        positions: Where the chunk stands among the draws that were asked for.
        rate: The rates of the disease's `moves`, as (draw, year, move, age).
        ratio: The risk ratios of death, as (draw, year, state, age).
        opening: The shares of the living at the start of each year, as (draw, year, state, age).
        middle: The mean of a cohort's shares at the start and the end of the year, likewise.
    """

    positions: slice
    rate: np.ndarray
    ratio: np.ndarray
    opening: np.ndarray
    middle: np.ndarray


@dataclass(frozen=True)
class FittedSurfaces:
    """A fit's `posterior` and `constant_data`, from which all its results are worked out.

    `migration` is that of `shifts_by_scenario`, if some migration is not known. `counted_at` is the
    argument of `Surface`.
    """

    disease: Disease
    posterior: xr.Dataset
    constants: xr.Dataset
    migration: xr.Dataset | None
    has_life_table: bool
    counted_at: str

    @property
    def ages(self) -> np.ndarray:
        return self.constants["age"].values

    @property
    def years(self) -> np.ndarray:
        """Those that were fitted, and then those of the forecast."""
        return self.constants["year"].values

    @property
    def last_fitted_year(self) -> int:
        return int(self.years[self.constants.sizes["fitted_year"] - 1])

    @property
    def draw_count(self) -> int:
        """The draws of all the chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def group_count(self) -> int:
        return self.constants.sizes["group"]

    def trajectories(self, group: int, draws: np.ndarray) -> Iterator[Trajectories]:
        """Run one group's cohorts for the draws at these positions, a chunk at a time, in order."""
        from epidraws.estimate.surface.recurrence import advance_each

        constants = self.constants.isel(group=group)
        age_basis, ratio_of = constants["age_basis_values"].values, constants["ratio_of"].values
        parameters = self._parameters(group)
        is_steady = len(self.years) == 1
        chunk_size = max(1, _VALUES_A_CHUNK // ratio_of.size)
        for first in range(0, len(draws), chunk_size):
            positions = slice(first, first + chunk_size)
            chunk = {name: values[draws[positions]] for name, values in parameters.items()}

            rate = np.ascontiguousarray(self._rates(chunk, constants))
            ratios = np.column_stack([np.ones(len(rate)), chunk["risk_ratio"]])
            ratio = np.ascontiguousarray(ratios.take(ratio_of, axis=1))

            first_year = chunk["start_log_odds"] @ age_basis.T
            start, entry = boundary_shares(first_year, chunk["entry_drift"], self._held_years, np)

            stepped = advance_each(
                as_stepped(rate, is_steady),
                as_stepped(ratio, is_steady),
                as_stepped(constants["mortality"].values[None], is_steady),
                # A steady state's one cohort starts from the youngest age's shares.
                np.ascontiguousarray(entry if is_steady else start),
                np.ascontiguousarray(entry),
                self.disease.moves,
            )
            opening, middle = (as_stepped(shares, is_steady) for shares in stepped)
            yield Trajectories(positions, rate, ratio, opening, middle)

    @property
    def _held_years(self) -> np.ndarray:
        """Each year's position, held at the last fitted one through the forecast."""
        return np.minimum(np.arange(len(self.years)), self.constants.sizes["fitted_year"] - 1)

    def _parameters(self, group: int) -> dict[str, np.ndarray]:
        """One group's draws with the chains end to end, moved by any scenarios of migration."""
        position = {"group": group}
        if "pool_of" in self.constants:
            position["pool"] = int(self.constants["pool_of"][group])
        parameters = {
            str(name): variable.values.reshape(-1, *variable.shape[2:])
            for name, variable in self.posterior.isel(position).items()
        }
        if self.migration is None:
            return parameters
        shifts = self.migration.isel(position).isel(scenario=parameters["migration_scenario"])
        for name in ("coefficient", "start_log_odds", "entry_drift"):
            parameters[name] = parameters[name] + shifts[name].values
        parameters["risk_ratio"] = parameters["risk_ratio"] * np.exp(
            shifts["log_risk_ratio"].values
        )
        return parameters | {"amplitude": shifts["amplitude"].values}

    def _rates(self, chunk: Mapping[str, np.ndarray], constants: xr.Dataset) -> np.ndarray:
        """The fitted rates and then the known ones, as (draw, year, move, age)."""
        year_basis, age_basis = (constants[f"{dim}_basis_values"].values for dim in ("year", "age"))
        log_rate = _log_rates(chunk["coefficient"], year_basis, age_basis)
        if "forecast_shock" in chunk:
            forecast = forecast_log_rates(log_rate, chunk["forecast_shock"])
            log_rate = np.concatenate([log_rate, forecast], axis=1)
        rate: np.ndarray = np.exp(log_rate)
        if "known_rate" in constants:
            known = np.repeat(constants["known_rate"].values[None], len(rate), axis=0)
            rate = np.concatenate([rate, known], axis=2)
        if "amplitude" in chunk:
            # The last moves are the later states' emigration.
            arrivals = net_migration(chunk["amplitude"], len(year_basis), len(age_basis))
            later_states = len(self.disease.states) - 1
            rate[:, :, -later_states:] -= arrivals[:, self._held_years, None]
        return rate


def _log_rates(
    coefficient: np.ndarray, year_basis: np.ndarray, age_basis: np.ndarray
) -> np.ndarray:
    """The tensor product, from (draw, transition, basis) to (draw, year, transition, age)."""
    draws, transitions, _ = coefficient.shape
    by_spline = coefficient.reshape(draws, transitions, year_basis.shape[1], age_basis.shape[1])
    log_rate: np.ndarray = year_basis @ by_spline @ age_basis.T
    return log_rate.transpose(0, 2, 1, 3)
