"""The disease's course by single year and age, rebuilt from a fit's draws, with the forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from epidraws.estimate.surface.model import starting_shares

TREND_DAMPING = 0.9
TREND_WINDOW = 10
LEAST_YEARLY_SHOCK = 0.02
# A stay of five weeks is as good as none in yearly steps, and faster rates defeat the recurrence.
FASTEST_RATE = 10
_VALUES_A_CHUNK = 2_000_000


@dataclass(frozen=True)
class Course:
    """One group's draws, as (draw, year, transition or state, age)."""

    rate: np.ndarray
    ratio: np.ndarray
    opening: np.ndarray
    middle: np.ndarray


def forecast(log_rate: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Each age's recent trend fades, and all ages share a random walk as lively as their past."""
    window = min(TREND_WINDOW, log_rate.shape[1] - 1)
    slope = (log_rate[:, -1:] - log_rate[:, -1 - window, None]) / window
    travelled = np.cumsum(TREND_DAMPING ** np.arange(1, shocks.shape[1] + 1))[:, None, None]
    lively = np.sqrt((np.diff(log_rate, axis=1) ** 2).mean(axis=(1, 3)))[:, None]
    walk = np.maximum(lively, LEAST_YEARLY_SHOCK) * np.cumsum(shocks, axis=1)
    return np.minimum(log_rate[:, -1:] + slope * travelled + walk[..., None], np.log(FASTEST_RATE))


def courses(
    groups: Mapping[str, xr.Dataset], moves: Any, group: int, draws: np.ndarray
) -> Iterator[Course]:
    """A few draws at a time, in order."""
    from epidraws.estimate.surface.recurrence import advance_draws

    posterior, constants = (
        groups["posterior"].isel(group=group),
        groups["constant_data"].isel(group=group),
    )
    flat = {name: own.values.reshape(-1, *own.shape[2:]) for name, own in posterior.items()}
    by_age, by_year = constants["age_basis_values"].values, constants["year_basis_values"].values
    ratio_of, mortality = (
        constants["ratio_of"].values,
        np.ascontiguousarray(constants["mortality"].values),
    )
    elapsed = np.minimum(np.arange(len(mortality)), len(by_year) - 1)
    width = max(1, _VALUES_A_CHUNK // ratio_of.size)
    for first in range(0, len(draws), width):
        own = draws[first : first + width]
        coefficient = flat["coefficient"][own].reshape(len(own), len(moves), by_year.shape[1], -1)
        log_rate = (by_year @ coefficient @ by_age.T).transpose(0, 2, 1, 3)
        if "forecast_shock" in flat:
            log_rate = np.concatenate(
                [log_rate, forecast(log_rate, flat["forecast_shock"][own])], axis=1
            )
        rate = np.ascontiguousarray(np.exp(log_rate))
        ratio = np.ascontiguousarray(
            np.column_stack([np.ones(len(own)), flat["risk_ratio"][own]]).take(ratio_of, axis=1)
        )
        shares = starting_shares(
            flat["start_log_odds"][own], flat["entry_drift"][own], by_age, elapsed, np
        )
        start, entry = map(np.ascontiguousarray, shares)
        yield Course(
            rate, ratio, *advance_draws(rate, ratio, mortality, start, entry, np.array(moves))
        )
