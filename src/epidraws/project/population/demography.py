"""Who is simulated, and the distribution of their risk factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epidraws.core.bands import locate, parse_bands, shares_in_bands
from epidraws.core.draws import align_labels, as_draws
from epidraws.core.draws.uses import as_people
from epidraws.core.errors import InputError, quoted_list
from epidraws.data.fatality import require_all
from epidraws.project.cohort.strata import with_standard_dims
from epidraws.project.population.grids import AGES, SEXES, band_of_each_age, by_sex_and_age

_TOLERANCE = 1e-6


def people_by_age(value: Any, mortality: np.ndarray) -> np.ndarray:
    """As (sex, age). A band's people are spread over its ages as the life table's survivors are."""
    array = with_standard_dims(as_people(as_draws(value, "people"), "people"), "people")
    if set(array.dims) != {"sex", "age"} or array.min() < 0 or not array.sum("sex").values.any():
        raise InputError("people must be numbers by sex and age, and by nothing else.")
    bands = parse_bands(array["age"].values, "people, age")
    # Anyone past the oldest age of the model is counted at that age.
    lived = shares_in_bands(bands, AGES)
    lived[-1, ~lived.any(axis=0)] = 1
    surviving = np.maximum(np.exp(mortality / 2 - mortality.cumsum(axis=1)), 1e-300)
    weights = surviving[:, :, None] * lived  # As (sex, age, band).
    counts = [
        by_sex_and_age(array.isel(age=band, drop=True), "people").fillna(0).values[:, 0]
        for band in range(len(bands))
    ]
    return np.einsum("bs,sab->sa", counts, weights / weights.sum(axis=1, keepdims=True))


def entrants(
    people: np.ndarray, mortality: np.ndarray, fertility: np.ndarray, boys: float, years: int
) -> np.ndarray:
    """As (year, sex, age): the start, then each year's births, who are aged 0 as the next opens."""
    cells, women = np.zeros((years, len(SEXES), len(AGES))), people[0]
    cells[0] = people
    for year in range(1, years):
        cells[year, :, 0] = women @ fertility * np.array([1 - boys, boys])
        women = np.r_[cells[year, 0, 0], (women * np.exp(-mortality[0]))[:-1]]
    return cells


class RiskFactor:
    """Uniform within each category. It has no effect below its youngest band."""

    def __init__(
        self, shares: Any, categories: Mapping[str, tuple[float, float]], sexes: list[str]
    ) -> None:
        if not isinstance(categories, Mapping) or any(
            np.shape(own) != (2,) for own in categories.values()
        ):
            raise InputError(
                "categories takes each one's limits, as in {'never': (0, 1), 'ever': (1, 2)}."
            )
        self.labels = sorted(categories, key=lambda own: categories[own][0])
        lows, highs = (
            np.array([categories[own] for own in self.labels], dtype=float).reshape(-1, 2).T
        )
        if not (
            len(lows)
            and np.isfinite([lows, highs]).all()
            and (lows < highs).all()
            and (lows[1:] == highs[:-1]).all()
        ):
            raise InputError(
                "Each of the categories needs two finite limits, and must start where another ends."
            )
        self.limits = np.r_[lows, highs[-1]]
        array = with_standard_dims(as_draws(shares, "risk_factor"), "risk_factor")
        if array.sizes.get("category") != len(lows) or set(array.dims) - {
            "draw",
            "category",
            "sex",
            "age",
            "year",
        }:
            raise InputError(
                f"risk_factor must be shares by category ({quoted_list(self.labels)}), and may vary by "
                f"draw, sex, age and year. It is by {quoted_list(array.dims)}."
            )
        array = align_labels(array, "category", self.labels, "risk_factor")
        require_all(
            (abs(array.sum("category", skipna=False) - 1) <= _TOLERANCE)
            & (array.min("category") >= 0),
            "The shares of risk_factor are negative, or do not sum to one,",
        )
        usual = {"year": ["0+"], "sex": SEXES, "age": ["0+"]}
        array = align_labels(
            array.expand_dims({dim: own for dim, own in usual.items() if dim not in array.dims}),
            "sex",
            sexes,
            "risk_factor",
        )
        array = array.isel(sex=[0, -1]).assign_coords(sex=SEXES)  # One sex may have nobody.
        self.shares = array.transpose(..., "year", "sex", "age", "category")
        bands = band_of_each_age(array["age"].values, "risk_factor, age")
        self.youngest = int((bands < 0).sum())
        self._bands = np.where(bands < 0, bands[self.youngest], bands)

    def rows(self, years: np.ndarray) -> np.ndarray:
        found = locate(parse_bands(self.shares["year"].values, "risk_factor, year"), years)
        if (found < 0).any():
            raise InputError(
                f"risk_factor has no shares for {years[found < 0][0]}. Set the trend's "
                "forecast_to, "
                "or use extend(..., year='last')."
            )
        return found

    def below(self, shares: np.ndarray) -> np.ndarray:
        """The share below each limit, as (year, sex, age, limit)."""
        cumulative = np.insert(shares.cumsum(axis=-1), 0, 0, axis=-1)
        return np.ascontiguousarray((cumulative / cumulative[..., -1:])[:, :, self._bands])

    def in_bins(self, below: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """From one year of `below` to the share between each pair of levels, and outside them."""
        spread = np.array([np.interp(levels, self.limits, own) for own in np.eye(len(self.limits))])
        return np.diff(below @ spread, prepend=0, append=1).clip(0)
