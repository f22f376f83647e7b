import numpy as np
import xarray as xr

import epidraws as ed
from epidraws.inference.ranks import rank_diagnostics


def draws(values):
    return xr.DataArray(np.asarray(values, dtype=float), dims="draw")


def mean_error(values, chains=4):
    """The Monte Carlo error of the mean of draws laid end to end."""
    values = np.asarray(values).reshape(chains, len(values) // chains, -1)
    return values.std(axis=(0, 1)) / np.sqrt(rank_diagnostics(values).ess_bulk)


def assert_mean(values, expected, rounding=0.0, chains=4):
    """Within four Monte Carlo errors, plus the rounding of a printed reference."""
    gap = np.abs(np.ravel(np.mean(np.asarray(values), axis=0)) - np.ravel(expected))
    np.testing.assert_array_less(gap, 4 * mean_error(values, chains) + rounding)


def assert_sd(values, expected, rounding=0.0):
    """The same for the standard deviation, by way of the squared deviations."""
    values, expected = np.asarray(values), np.asarray(expected)
    assert_mean(
        (values - values.mean(axis=0)) ** 2, expected**2, 2 * expected * rounding + rounding**2
    )


def three_states(onset=0.1, mortality=None, **settings):
    """Well, ill and dead, with yearly cycles unless the settings say otherwise."""
    rates = {("well", "ill"): onset}
    return ed.Markov(["well", "ill", "dead"], rates=rates, mortality=mortality, **settings)


def share(result, state):
    """Those in a state at the horizon, as one number."""
    return float(result["final"].sel(state=state).mean())


def assert_same_posterior(first, second, chains=4):
    """Two sets of draws as (draw, ...) have the same 5%, 50% and 95% points, to four errors."""
    first, second = (np.reshape(np.asarray(one), (len(one), -1)) for one in (first, second))
    varies = (np.ptp(first, axis=0) > 0) | (first[0] != second[0])
    first, second = first[:, varies], second[:, varies]
    for point in np.quantile(np.concatenate([first, second]), [0.05, 0.5, 0.95], axis=0):
        below = [(one < point).astype(float) for one in (first, second)]
        error = np.hypot(*(mean_error(one, chains) for one in below))
        np.testing.assert_array_less(np.abs(below[0].mean(0) - below[1].mean(0)), 4 * error)
