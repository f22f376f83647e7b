"""Rates and shares by single year and age, rebuilt from a fit's draws, with the forecast.

A fit keeps only the spline coefficients and a few other parameters, since these arrays are large.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.forecast import forecast_log_rates
from epidraws.estimate.surface.model import boundary_shares

_VALUES_A_CHUNK = 2_000_000


@dataclass(frozen=True)
class Trajectories:
    """One group's course of disease, for a chunk of draws.

    Attributes:
        positions: Where the chunk stands among the draws that were asked for.
        rate: The transitions' rates, as (draw, year, transition, age).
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
    """A fit's `posterior` and `constant_data`, from which all its results are worked out."""

    disease: Disease
    posterior: xr.Dataset
    constants: xr.Dataset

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
        from epidraws.estimate.surface.recurrence import advance_draws

        constants = self.constants.isel(group=group)
        age_basis = constants["age_basis_values"].values
        year_basis = constants["year_basis_values"].values
        ratio_of = constants["ratio_of"].values
        mortality = np.ascontiguousarray(constants["mortality"].values)
        # In the forecast, the youngest age's prevalence is held at its last value.
        years_of_drift = np.minimum(np.arange(len(mortality)), len(year_basis) - 1)
        posterior = {  # With the chains end to end.
            name: variable.values.reshape(-1, *variable.shape[2:])
            for name, variable in self.posterior.isel(group=group).items()
        }

        chunk_size = max(1, _VALUES_A_CHUNK // ratio_of.size)
        for first in range(0, len(draws), chunk_size):
            positions = slice(first, first + chunk_size)
            chunk = draws[positions]

            log_rate = _log_rates(posterior["coefficient"][chunk], year_basis, age_basis)
            if "forecast_shock" in posterior:
                forecast = forecast_log_rates(log_rate, posterior["forecast_shock"][chunk])
                log_rate = np.concatenate([log_rate, forecast], axis=1)
            rate = np.ascontiguousarray(np.exp(log_rate))

            ratios = np.column_stack([np.ones(len(chunk)), posterior["risk_ratio"][chunk]])
            ratio = np.ascontiguousarray(ratios.take(ratio_of, axis=1))

            log_odds, drift = posterior["start_log_odds"][chunk], posterior["entry_drift"][chunk]
            shares = boundary_shares(log_odds, drift, age_basis, years_of_drift, np)
            start, entry = map(np.ascontiguousarray, shares)

            opening, middle = advance_draws(
                rate, ratio, mortality, start, entry, self.disease.moves
            )
            yield Trajectories(positions, rate, ratio, opening, middle)


def _log_rates(
    coefficient: np.ndarray, year_basis: np.ndarray, age_basis: np.ndarray
) -> np.ndarray:
    """The tensor product, from (draw, transition, basis) to (draw, year, transition, age)."""
    draws, transitions, _ = coefficient.shape
    by_spline = coefficient.reshape(draws, transitions, year_basis.shape[1], age_basis.shape[1])
    log_rate: np.ndarray = year_basis @ by_spline @ age_basis.T
    return log_rate.transpose(0, 2, 1, 3)
