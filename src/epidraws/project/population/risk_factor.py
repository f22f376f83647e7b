"""The distribution of the risk factor, by year, sex and age."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from epidraws.core.bands import find_bands, parse_bands
from epidraws.core.draws import Input, align_labels, as_draws
from epidraws.core.draws.point_of_use import require_everywhere
from epidraws.core.errors import InputError, quoted_list
from epidraws.project.cohort.strata import with_standard_dims
from epidraws.project.population.grids import OPEN_BAND, SEXES, band_of_each_age

# How far from one the shares may sum.
_TOLERANCE = 1e-6


class RiskFactor:
    """A continuous risk factor that is uniform within each of its categories.

    Attributes:
        categories: Their names, from the lowest.
        limits: The lower limit of each, and then the upper limit of the last.
        shares: As ([draw,] year, sex, age, category), with years and ages in the user's bands.
        youngest: The first age of its youngest band. It has no effect below that.
    """

    def __init__(
        self, shares: Input, categories: Mapping[str, tuple[float, float]], sexes: list[str]
    ) -> None:
        self.categories, self.limits = _read_categories(categories)
        self.shares = _read_shares(shares, self.categories, sexes)
        bands = band_of_each_age(self.shares["age"].values, "risk_factor, age")
        self.youngest = int((bands < 0).sum())
        # Children are given the youngest band's distribution, so that everyone has a value.
        self._band_of_age = np.where(bands < 0, bands[self.youngest], bands)

    def band_of_each_year(self, calendar: np.ndarray) -> np.ndarray:
        """The position along `year` of the shares for each of these calendar years."""
        bands = find_bands(parse_bands(self.shares["year"].values, "risk_factor, year"), calendar)
        if (bands < 0).any():
            raise InputError(
                f"risk_factor has no shares for {calendar[bands < 0][0]}. Set the trend's "
                "forecast_to, or use extend(..., year='last')."
            )
        return bands

    def share_below_limits(self, shares: np.ndarray) -> np.ndarray:
        """The distribution function, as (year, sex, age, limit), from one draw of `shares`."""
        cumulative = np.insert(shares.cumsum(axis=-1), 0, 0, axis=-1)
        ending_at_one = cumulative / cumulative[..., -1:]
        return np.ascontiguousarray(ending_at_one[:, :, self._band_of_age])

    def share_in_bins(self, share_below: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The shares below, between and above these levels, as (sex, age, bin).

        `share_below` is one year of `share_below_limits`. It is linear between the limits.
        """
        # As (limit, level), the weights of a linear interpolation.
        interpolation = np.array(
            [np.interp(levels, self.limits, one_hot) for one_hot in np.eye(len(self.limits))]
        )
        share_below_levels = share_below @ interpolation
        shares: np.ndarray = np.diff(share_below_levels, prepend=0, append=1).clip(0)
        return shares


def _read_categories(categories: Mapping[str, tuple[float, float]]) -> tuple[list[str], np.ndarray]:
    """The names from the lowest category, and their limits."""
    if not isinstance(categories, Mapping) or any(
        np.shape(limits) != (2,) for limits in categories.values()
    ):
        raise InputError(
            "categories takes each one's limits, as in {'never': (0, 1), 'ever': (1, 2)}."
        )
    names = sorted(categories, key=lambda name: categories[name][0])
    limits = np.array([categories[name] for name in names], dtype=float).reshape(-1, 2)
    lower, upper = limits.T
    are_intervals = np.isfinite(limits).all() and (lower < upper).all()
    are_adjacent = (lower[1:] == upper[:-1]).all()
    if not (names and are_intervals and are_adjacent):
        raise InputError(
            "Each of the categories needs two finite limits, and must start where another ends."
        )
    return names, np.r_[lower, upper[-1]]


def _read_shares(shares: Input, categories: list[str], sexes: list[str]) -> xr.DataArray:
    """`RiskFactor.shares`. They must be given for these sexes."""
    array = with_standard_dims(as_draws(shares, "risk_factor"), "risk_factor")
    other_dims = set(array.dims) - {"draw", "category", "sex", "age", "year"}
    if array.sizes.get("category") != len(categories) or other_dims:
        raise InputError(
            f"risk_factor must be shares by category ({quoted_list(categories)}), and may vary by "
            f"draw, sex, age and year. It is by {quoted_list(array.dims)}."
        )
    array = align_labels(array, "category", categories, "risk_factor")
    sums_to_one = abs(array.sum("category", skipna=False) - 1) <= _TOLERANCE
    require_everywhere(
        sums_to_one & (array.min("category") >= 0),
        "The shares of risk_factor are negative, or do not sum to one,",
    )
    everyone = {"year": [OPEN_BAND], "sex": SEXES, "age": [OPEN_BAND]}
    array = array.expand_dims({dim: everyone[dim] for dim in everyone if dim not in array.dims})
    array = align_labels(array, "sex", sexes, "risk_factor")
    # A sex of which there is nobody takes the other's shares.
    array = array.isel(sex=[0, -1]).assign_coords(sex=SEXES)
    return array.transpose(..., "year", "sex", "age", "category")
