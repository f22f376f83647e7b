"""The arithmetic of a life table. Each array is (..., age), with NaN where the file has nothing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.bands import Band
from epidraws.data.cells import decimal_places

# A rate is coarse if the last decimal that its column shows is worth this share of it.
_COARSE_SHARE = 0.2
# A closed table that stops before this age says too little of the years that remain.
_LEAST_LAST_AGE = 85

# The file's columns, by symbol.
Columns = Mapping[str, np.ndarray]


class DeathRates(NamedTuple):
    """Deaths a person-year, with sentences on how they were found."""

    rates: np.ndarray
    remarks: list[str]


def widths_of(bands: Sequence[Band]) -> np.ndarray:
    return np.array([band.high - band.low for band in bands])


def rates_from_probabilities(qx: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """The constant rates that give these chances of dying within each band.

    That of an open band is taken to be for one year. A certain death has no rate.
    """
    widths = widths_of(bands)
    years = np.where(np.isinf(widths), 1, widths)
    return np.asarray(-np.log1p(-np.where(qx < 1, qx, np.nan)) / years)


def death_rates(columns: Columns, bands: Sequence[Band]) -> DeathRates:
    """The rates from mx, or else from qx. An open band's is its deaths over its person-years."""
    if "mx" in columns:
        rates, remarks = columns["mx"].copy(), ["Rates are from mx."]
    else:
        rates = rates_from_probabilities(columns["qx"], bands)
        remarks = ["Rates are from qx, as -log(1 - qx) / width."]
    is_open = np.isinf(bands[-1].high)
    if is_open:
        last = rates[..., -1]
        last[last == 0] = np.nan  # Nobody lives for ever: a zero here means that nobody was left.
        closing, method = _rate_of_open_band(columns)
        if (np.isnan(last) & ~np.isnan(closing)).any():
            remarks.append(f"That of the open band, {bands[-1]}, is {method}.")
        rates[..., -1] = np.where(np.isnan(last), closing, last)
    return DeathRates(rates, remarks)


def _rate_of_open_band(columns: Columns) -> tuple[np.ndarray, str]:
    """Everybody in it dies in it, so its rate is also the inverse of its life expectancy."""
    last = {symbol: values[..., -1] for symbol, values in columns.items()}
    with np.errstate(all="ignore"):
        if "Lx" in last and ("dx" in last or "lx" in last):
            deaths = "dx" if "dx" in last else "lx"
            rate, method = last[deaths] / last["Lx"], f"{deaths} / Lx"
        else:
            rate, method = 1 / last.get("ex", np.array(np.nan)), "1 / ex"
    return np.where(np.isfinite(rate) & (rate > 0), rate, np.nan), method


def rounding_step(values: np.ndarray) -> float:
    """What the last decimal of a column is worth."""
    present = values[np.isfinite(values)]
    return float(10.0 ** -decimal_places(present).max()) if present.size else 0.0


def is_coarse(rates: np.ndarray, step: float | np.ndarray) -> np.ndarray:
    """Whether rounding to this step leaves a rate with hardly a digit, as 0.001 does to 0.0004."""
    return np.asarray(step > _COARSE_SHARE * rates)


def from_survivors(columns: Columns, bands: Sequence[Band]) -> tuple[np.ndarray, np.ndarray]:
    """Each band's rate from the fall in lx, and what the rounding of lx is worth in that rate."""
    lx = columns["lx"]
    following = np.concatenate([lx[..., 1:], np.full_like(lx[..., :1], np.nan)], axis=-1)
    widths = widths_of(bands)
    with np.errstate(all="ignore"):
        rates = np.log(lx / following) / widths
        step = rounding_step(lx) / (following * widths)
    return np.where(np.isfinite(rates), rates, np.nan), step


def life_expectancy(
    rates: np.ndarray, bands: Sequence[Band], published: np.ndarray | None
) -> np.ndarray:
    """The years left at the start of each band, with each rate constant through its band.

        e[x] = (1 - p) / rate + p * e[x + width],  where p = exp(-rate * width)

    The last rate goes on for life. But where the table stops short of an open band, the years left
    at its last age are the file's own, if it has them.
    """
    expectancy = np.full(rates.shape, np.nan)
    afterwards = np.full(rates.shape[:-1], np.nan)
    with np.errstate(all="ignore"):
        for position, band in reversed(list(enumerate(bands))):
            rate, width = rates[..., position], band.high - band.low
            lived = np.where(rate > 0, -np.expm1(-rate * width) / rate, width)
            years_left = lived + np.exp(-rate * width) * afterwards
            if np.isinf(width):
                at_last_age = 1 / rate
            elif published is not None:
                at_last_age = published[..., position]
            else:
                at_last_age = np.where(band.low >= _LEAST_LAST_AGE, 1 / rate, np.nan)
            years_left = np.where(np.isnan(afterwards), at_last_age, years_left)
            afterwards = np.where(np.isfinite(years_left) & ~np.isnan(rate), years_left, np.nan)
            expectancy[..., position] = afterwards
    return expectancy
