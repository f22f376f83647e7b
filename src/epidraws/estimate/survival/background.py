"""The general population's mortality, for people of the patients' ages, from a life table."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from epidraws.core.bands import Band, find_bands, parse_bands
from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.dimensions import align_labels, labels_of, standard_dim
from epidraws.core.draws.point_of_use import as_yearly_rate
from epidraws.core.errors import InputError
from epidraws.data.covariates import Contrast
from epidraws.data.follow_up import LONGEST_LIFE_YEARS
from epidraws.data.groups import distinct_rows
from epidraws.data.table import Table

# The times, in years, at which a group's cumulative background hazard is kept: every month.
MONTHS = np.arange(12 * LONGEST_LIFE_YEARS + 1) / 12
# For that, ages and years at the origin are rounded to this part of a year, to save work.
_ROUNDING = 0.1


@dataclass(frozen=True)
class Background:
    """A life table, and each patient's place in it at the origin.

    Attributes:
        rates: Yearly, as (age band, year band, stratum).
        ages, years: Those bands. The last of each holds for ever.
        age, year, stratum: By patient.
        columns: The columns of the patients' table that gave those.
    """

    rates: np.ndarray
    ages: list[Band]
    years: list[Band]
    age: np.ndarray
    year: np.ndarray
    stratum: np.ndarray
    columns: list[str]

    @classmethod
    def of(
        cls,
        table: Table,
        mortality: Input,
        age: str | float | None,
        year: str | float | None,
        held_at: Sequence[Contrast] = (),
    ) -> "Background":
        """`age` and `year` are columns, or numbers for everyone. Any stratum is a column too.

        Everyone is given the reference value of any such column that is in `held_at`.
        """
        held: dict[object, Any] = {
            contrast.column: contrast.levels[0] if contrast.levels else contrast.centre
            for contrast in held_at
        }
        rates = as_yearly_rate(as_draws(mortality, "mortality"), "mortality", of_death=True)
        if "draw" in rates.dims:
            raise InputError("mortality must be fixed rates, with no draws. Give their mean.")
        rates = rates.rename({dim: standard_dim(dim) for dim in rates.dims})
        columns = [stated for stated in (age, year) if isinstance(stated, str)]
        starts, bands = {}, {}
        for dim, stated in (("age", age), ("year", year)):
            if dim not in rates.dims:
                rates, stated = rates.expand_dims({dim: ["0+"]}), 0
            if stated in held:
                stated = float(held[stated])
            bands[dim] = parse_bands(labels_of(rates, dim), f"mortality, {dim}")
            starts[dim] = _at_origin(table, dim, stated, min(bands[dim]).low)

        stratum = np.zeros(len(table), dtype=int)
        for dim in [str(dim) for dim in rates.dims if dim not in ("age", "year")]:
            column = next((name for name in table.columns if standard_dim(name) == dim), dim)
            if column not in table:
                raise InputError(
                    f"mortality varies by {dim}, and {table.name} has no such column. Add it, or "
                    f"select one {dim} from the life table."
                )
            factor = table.factor(column)
            rates = align_labels(rates, dim, factor.levels, "mortality")
            # A number, such as the mean of a code for sex, may be none of the levels.
            label = str(held.get(column, "")).removesuffix(".0")
            levels = list(map(str, factor.levels))
            codes = levels.index(label) if label in levels else factor.codes
            stratum = stratum * len(levels) + codes
            columns.append(column)
        values = rates.transpose("age", "year", ...).values
        values = values.reshape(*values.shape[:2], -1)
        if not (np.isfinite(values) & (values >= 0))[..., np.unique(stratum)].all():
            raise InputError("mortality has rates that are missing, infinite or negative.")
        return cls(
            values, bands["age"], bands["year"], starts["age"], starts["year"], stratum, columns
        )

    def hazard(self, elapsed: np.ndarray) -> np.ndarray:
        """Each patient's, at their own time since the origin."""
        return self._rates_at(self.age + elapsed, self.year + elapsed, self.stratum)

    def _rates_at(self, age: np.ndarray, year: np.ndarray, stratum: np.ndarray) -> np.ndarray:
        age_band = find_bands(self.ages, np.minimum(age, max(self.ages).low))
        year_band = find_bands(self.years, np.minimum(year, max(self.years).low))
        return np.asarray(self.rates[age_band, year_band, stratum])

    def cumulative_by_group(self, group: np.ndarray) -> np.ndarray:
        """Minus the log of each group's expected survival, as (group, month of `MONTHS`).

        That is the mean of its patients' survivals under the life table: Ederer's first method.
        """
        ages, years = (np.round(start / _ROUNDING) * _ROUNDING for start in (self.age, self.year))
        kind_of_patient, patient = distinct_rows(group, ages, years, self.stratum)
        ages, years, strata, groups = (part[patient] for part in (ages, years, self.stratum, group))
        share = np.bincount(kind_of_patient) / np.bincount(group)[groups]
        cumulative = np.zeros((len(MONTHS), group.max() + 1))
        for month, middle in enumerate((MONTHS[1:] + MONTHS[:-1]) / 2, start=1):
            # `share` is of the group's survivors, so it never underflows.
            share = share * np.exp(-self._rates_at(ages + middle, years + middle, strata) / 12)
            surviving = np.bincount(groups, share)
            share /= surviving[groups]
            cumulative[month] = cumulative[month - 1] - np.log(surviving)
        return cumulative.T


def _at_origin(table: Table, dim: str, stated: str | float | None, lowest: float) -> np.ndarray:
    if stated is None:
        raise InputError(
            f"mortality varies by {dim}. Give {dim} at the origin: a column, or one number for all."
        )
    highest = LONGEST_LIFE_YEARS if dim == "age" else 9999
    fault = f"is not from {lowest:g}, where the life table starts, to {highest}"
    if isinstance(stated, str):
        values = table.numbers(stated)
        table.require((lowest <= values) & (values <= highest), stated, fault)
        return values
    if not isinstance(stated, Real) or not lowest <= stated <= highest:
        raise InputError(f"The {dim} {stated!r} {fault}.")
    return np.full(len(table), float(stated))
