"""Log rates past the last fitted year: a damped trend at each age, and a shared random walk."""

import numpy as np
import xarray as xr

TREND_DAMPING = 0.9
TREND_WINDOW = 10  # The years over which the latest slope is taken.
LEAST_YEARLY_SHOCK = 0.02
# A stay of five weeks is as good as none in yearly steps, and faster rates defeat the recurrence.
FASTEST_RATE = 10


def draw_shocks(posterior: xr.Dataset, years: np.ndarray, rng: np.random.Generator) -> xr.DataArray:
    """The standard normal steps of the random walk, for every draw and each of these years.

    The areas of a pool share theirs, or the forecast of their total would be too sure.
    """
    dims = ("chain", "draw", "pool" if "pool" in posterior.dims else "group", "ahead", "transition")
    shape = [len(years) if dim == "ahead" else posterior.sizes[dim] for dim in dims]
    return xr.DataArray(rng.normal(size=shape), {"ahead": years}, dims)


def forecast_log_rates(log_rate: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The log rates of the years to come, as (draw, year ahead, transition, age).

    Each age carries on its recent slope, which fades from year to year. All ages share a random
    walk, whose step is the root mean square of the fitted yearly changes.

    Args:
        log_rate: The fitted years, as (draw, year, transition, age).
        shocks: Standard normals, as (draw, year ahead, transition).
    """
    latest = log_rate[:, -1:]
    window = min(TREND_WINDOW, log_rate.shape[1] - 1)
    slope = (latest - log_rate[:, -1 - window, None]) / window
    years_ahead = np.arange(1, shocks.shape[1] + 1)
    damped_years = np.cumsum(TREND_DAMPING**years_ahead)[:, None, None]

    yearly_changes = np.diff(log_rate, axis=1)
    step_sd = np.sqrt((yearly_changes**2).mean(axis=(1, 3)))[:, None]  # (draw, 1, transition)
    walk = np.maximum(step_sd, LEAST_YEARLY_SHOCK) * np.cumsum(shocks, axis=1)

    unbounded = latest + slope * damped_years + walk[..., None]
    forecast: np.ndarray = np.minimum(unbounded, np.log(FASTEST_RATE))
    return forecast
