"""Expected events from a table of reference rates, for a standardised mortality ratio (SMR).

    expected events = the sum over pieces of follow-up of time * the reference rate there

The model is then the same Poisson regression, with expected events in the place of follow-up.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from epidraws.core.bands import Band, is_age_name, parse_band, parse_bands
from epidraws.core.draws import as_draws
from epidraws.core.draws.measures import RATE, measure_of
from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import label_key
from epidraws.data.follow_up import FollowUp, Placement
from epidraws.data.life_tables.reading import life_table
from epidraws.data.reader import TableLike
from epidraws.data.timelines import FIRST_YEAR, LAST_YEAR

# A table whose last band starts at this age or later is taken to hold for all older ages.
_OLDEST_AGES = 95
# Stands for a rate of zero, which has no logarithm.
_LEAST_RATE = 1e-15
# Observed events that differ from the expected by more than this factor suggest a wrong unit.
_IMPLAUSIBLE_RATIO = 100


@dataclass(frozen=True)
class ReferenceRates:
    """Yearly rates, with the names of their dimensions of age and of calendar year, if any."""

    rates: xr.DataArray
    age_dim: str | None
    year_dim: str | None

    @classmethod
    def of(cls, given: xr.DataArray | TableLike) -> "ReferenceRates":
        """From an array, or from any table that `life_table` reads with no further argument."""
        if not isinstance(given, xr.DataArray):
            try:
                given = life_table(given)
            except InputError as error:
                raise InputError(
                    f"reference_rates: {error} For such options, read the table first with "
                    "inputs.life_table, or with the command life-table."
                ) from None
        rates = as_draws(given, "reference_rates")
        if "draw" in rates.dims:
            raise InputError("reference_rates are taken as known, so they cannot have draws.")
        if (measure := measure_of(rates)).kind not in ("", RATE):
            raise InputError(f"reference_rates must be yearly rates, and these are {measure}.")
        dims = [str(dim) for dim in rates.dims]
        age_dim = next(filter(is_age_name, dims), None)
        year_dim = next((dim for dim in dims if _are_calendar_years(rates[dim].values)), None)
        return cls(rates, age_dim, year_dim)

    def bands(self, dim: str | None) -> list[Band]:
        """Those of age or of the year, in the table's order."""
        if dim is None:
            return []
        bands = parse_bands(self.rates[dim].values, f"reference_rates, {dim!r}", gaps=True)
        oldest = max(bands)
        if dim == self.age_dim and oldest.low >= _OLDEST_AGES:
            bands[bands.index(oldest)] = Band(oldest.low, math.inf)
        return bands

    def cuts(self, dim: str | None) -> list[float]:
        return sorted({edge for band in self.bands(dim) for edge in band})

    def as_expected(self, rows: FollowUp) -> FollowUp:
        """The rows, with expected events in the place of their follow-up.

        A whole row's is its follow-up times the reference rate where it ends. That is the constant
        of its likelihood, which can then be set beside that of a model with no reference rates.
        """
        rate = self._rate_of_pieces(rows)
        if (is_impossible := (rate == 0) & (rows.piece_events.fewest > 0)).any():
            raise InputError(
                f"{rows.table.name}, row {rows.table.rows[rows.piece_row[is_impossible][0]]} has "
                "an event where the reference rate is zero. Use reference rates in wider bands."
            )
        rate = np.maximum(rate, _LEAST_RATE)
        expected = rows.piece_time * rate
        _warn_of_wrong_unit(rows.events.fewest.sum(), expected.sum())
        return replace(rows, time=rows.time * rate[rows.last_piece], piece_time=expected)

    def _rate_of_pieces(self, rows: FollowUp) -> np.ndarray:
        rates = self.rates.values
        position_by_dim = []
        for axis, dim in enumerate(map(str, self.rates.dims)):
            if dim not in (self.age_dim, self.year_dim):
                position_by_dim.append(self._positions_of_labels(rows, dim))
                continue
            placement = rows.ages if dim == self.age_dim else rows.years
            assert placement is not None
            rates = np.moveaxis(
                self._in_bands(np.moveaxis(rates, axis, 0), dim, placement), 0, axis
            )
            position_by_dim.append(placement.band_of)
        rate: np.ndarray = np.broadcast_to(rates[tuple(position_by_dim)], rows.piece_time.shape)
        if (is_unusable := ~(rate >= 0) | np.isinf(rate)).any():
            raise InputError(
                f"{rows.table.name}, row {rows.table.rows[rows.piece_row[is_unusable][0]]}: its "
                "reference rate is missing or negative."
            )
        return rate

    def _positions_of_labels(self, rows: FollowUp, dim: str) -> np.ndarray:
        """Each piece's position along a dimension, such as sex, that is also a column."""
        labels = self.rates[dim].values.tolist()
        if dim not in rows.table:
            raise InputError(
                f"reference_rates vary by {dim!r}, and {rows.table.name} has no such column. "
                f"Choose one of {quoted_list(labels)}, or rename it."
            )
        position_by_key = {label_key(label, dim): number for number, label in enumerate(labels)}
        factor = rows.table.factor(dim)
        keys = [label_key(level, dim) for level in factor.levels]
        position_of_row = np.array([position_by_key.get(key, -1) for key in keys])[factor.codes]
        fault = f"has no reference rate; those are for {quoted_list(labels)}"
        rows.table.require(position_of_row >= 0, dim, fault)
        return np.asarray(position_of_row[rows.piece_row])

    def _in_bands(self, rates: np.ndarray, dim: str, placement: Placement) -> np.ndarray:
        """From (reference band, ...) to (band of follow-up, ...). A wider band takes the mean."""
        bands = self.bands(dim)
        lows, highs = np.array(bands).T
        means = []
        for band in placement.bands:
            is_holder = (lows <= band.low) & (band.low < highs) & (band.high <= highs)
            if is_holder.any():
                means.append(rates[is_holder.argmax()])
                continue
            overlap = np.minimum(highs, band.high) - np.maximum(lows, band.low)
            is_met = overlap > 0
            width = band.high - band.low
            if not 0 < width < math.inf or not math.isclose(overlap[is_met].sum(), width):
                raise self._uncovered(dim, band, bands)
            means.append(np.average(rates[is_met], axis=0, weights=overlap[is_met]))
        return np.array(means)

    def _uncovered(self, dim: str, band: Band, bands: Sequence[Band]) -> InputError:
        scale, argument = ("ages", "age_bands") if dim == self.age_dim else ("years", "year_bands")
        where = f"before {band.high:g}" if math.isinf(band.low) else f"at {band}"
        return InputError(
            f"reference_rates are for the {scale} {Band(min(bands).low, max(bands).high)}, and "
            f"give no one rate for the follow-up {where}. Leave that out with {argument}, or give "
            "rates for it."
        )


def _are_calendar_years(labels: Iterable[object]) -> bool:
    bands = map(parse_band, labels)
    return all(band is not None and FIRST_YEAR <= band.low <= LAST_YEAR for band in bands)


def _warn_of_wrong_unit(observed: float, expected: float) -> None:
    if not 1 / _IMPLAUSIBLE_RATIO < (observed + 1) / (expected + 1) < _IMPLAUSIBLE_RATIO:
        warn(
            f"There are {observed:,.0f} events, and reference_rates expect {expected:,.4g}. Those "
            "are taken to be for one person and one year. If they are per 1,000, divide them."
        )
