"""Trends in the categories of a risk factor: a multinomial logistic regression on time."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_whole
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate.trend.fit import TrendFit
from epidraws.estimate.trend.model import define, define_by_survey
from epidraws.estimate.trend.surveys import read_shares
from epidraws.inference.density import ModelSpec
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Drift, describe_log_normal
from epidraws.inference.sampler import Sampling, sample, stable_hash

MAX_CATEGORIES, MAX_YEARS, MAX_SHARES = 30, 200, 200_000_000


@explains_bad_arguments
class Trend(Estimator[TrendFit]):
    """The shares of a risk factor's categories over time, with forecasts.

        log(share[k] / share[first]) = level[group, k] + slope[group, k] * decades

    Args:
        data: A row for each survey year and group, and a column for each category.
        categories: Those columns; or the column of each category, by the name to show.
        period: The column of years.
        total: If the columns hold shares or percentages, the column of sample sizes.
        se: Or the columns of their standard errors, in the same order and unit.
        by: Grouping columns, such as sex and age group. Each group has its own trend.
        design_effect: Sizes are divided by it, for a clustered survey.
        forecast_to: The last year to forecast.
        prior: A `priors.Drift`.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result.
    """

    _usual_warmup = 300

    def __init__(
        self,
        data: TableLike,
        *,
        categories: Sequence[str] | Mapping[str, str],
        period: str = "year",
        total: str | None = None,
        se: Sequence[str] = (),
        by: str | Sequence[str] = (),
        design_effect: float = 1.0,
        forecast_to: int | None = None,
        prior: Drift | None = None,
        name: str = "trend",
        caveat: str = "",
    ) -> None:
        named = (
            dict(categories)
            if isinstance(categories, Mapping)
            else {own: own for own in as_name_list(categories)}
        )
        if not 2 <= len(set(named.values())) == len(categories) <= MAX_CATEGORIES:
            raise InputError(f"Give 2 to {MAX_CATEGORIES} distinct columns as categories.")
        if as_name_list(se) and (total or len(as_name_list(se)) != len(named)):
            raise InputError("Give either total, or se with a column for each category.")
        if not 0 < design_effect < np.inf or not isinstance(prior, Drift | None):
            raise InputError("design_effect must be positive, and prior a priors.Drift.")
        self.name, self.caveat, self.prior, table = name, caveat, prior or Drift(), read_table(data)
        self._columns: dict[str, Any] = {
            "categories": named,
            "year": period,
            "total": total,
            "se": as_name_list(se),
            "design_effect": design_effect,
        }
        self._shares, self._size = read_shares(table, self._columns)
        self._years = table.amounts(period)
        self._groups, self._group_of = Groups.of(
            [table.factor(own) for own in as_name_list(by)], len(table)
        )
        if taken := {"year", "category"} & set(self._groups.levels):
            raise InputError(f"A grouping column cannot be named {quoted_list(taken)}.")
        rows = pd.DataFrame({"group": self._group_of, "year": self._years})
        table.require(
            ~rows.duplicated(), period, "is a second row for this group. Add a column to by"
        )
        table.require(
            np.bincount(self._group_of)[self._group_of] > 1, period, "is its group's only year"
        )
        first, last = int(self._years.min()), int(np.ceil(self._years.max()))
        require_whole(
            "forecast_to" if forecast_to else "The last year",
            forecast_to or last,
            last,
            first + MAX_YEARS,
        )
        self._span, self._middle = (first, (forecast_to or last) + 1), float(self._years.mean())

    def describe(self) -> list[str]:
        categories = list(self._columns["categories"])
        return [
            f"log(share[category] / share[{categories[0]!r}]) = level + slope * decades from "
            f"{self._middle:.1f}",
            f"Categories: {quoted_list(categories, MAX_CATEGORIES)}.",
            f"{len(self._size):,} surveys in {len(self._groups)} groups, {self._years.min():g}-"
            f"{self._years.max():g}, multinomial on their effective sizes.",
            "Priors, as median and interval:",
            f"  odds against the first category: {describe_log_normal(0, self.prior.level_sd)}",
            f"  their ratio over a decade: {describe_log_normal(0, self.prior.trend_sd)}",
        ]

    def _spec(self) -> ModelSpec:
        later = list(self._columns["categories"])[1:]
        data = {
            "counts": self._shares[:, 1:] * self._size[:, None],
            "size": self._size,
            "first": 1.0 * (np.arange(len(later)) == 0),
            "group_of": self._group_of,
            "decades": (self._years - self._middle) / 10,
            "level_sd": np.array(self.prior.level_sd),
            "trend_sd": np.array(self.prior.trend_sd),
        }
        coords = {"group": self._groups.labels, "later_category": later}
        overall = self._shares.mean(axis=0) + 1e-6
        outline = {
            "level": (tuple(coords), np.log(overall[1:] / overall[0])),
            "slope": (tuple(coords), 1e-3),
        }
        whiten = len(later) * len(self._groups) <= 500
        return ModelSpec(define, (), data, coords, whiten=whiten, outline=outline)

    def _spec_by_row(self) -> ModelSpec:
        spec = self._spec()
        rows = {"survey": range(len(self._size)), "category": list(self._columns["categories"])}
        data = {**spec.data, "counts": self._shares * self._size[:, None]}
        return replace(spec, define=define_by_survey, data=data, coords={**spec.coords, **rows})

    def _sample(self, settings: Sampling) -> TrendFit:
        cells = len(self._groups) * self._shares.shape[1] * (self._span[1] - self._span[0])
        if cells * settings.draws * settings.chains > MAX_SHARES:
            raise InputError(
                f"That is over the limit of {MAX_SHARES:,} shares. Ask for fewer draws."
            )
        posterior, statistics = sample(self._spec(), settings)
        observed = {"group_of": self._group_of, "year": self._years, "size": self._size}
        data = xr.Dataset({key: ("survey", own) for key, own in observed.items()})
        data["share"] = (("survey", "category"), self._shares)
        about = self._about(settings) | {
            "kind": "trend",
            "headline": ["share"],
            "data_hash": stable_hash("trend", self._shares, self._size, self._years),
            "prior": self.prior.model_dump(),
            "grouping": asdict(self._groups),
            "columns": self._columns,
            "years": self._span,
            "middle_year": self._middle,
        }
        fit = TrendFit(
            {"posterior": posterior, "sample_stats": statistics, "observed_data": data}, about
        )
        fit.about["warnings"] = _misfit(fit.predict(), self._shares.shape, len(self._groups))
        return fit


def _misfit(surveys: pd.DataFrame, shape: tuple[int, ...], groups: int) -> list[str]:
    """Pearson's statistic, against its degrees of freedom."""
    freedom = (shape[0] - 2 * groups) * (shape[1] - 1)
    gaps = (surveys["estimate"] - surveys["predicted"]) ** 2 / surveys["predicted"]
    statistic = (surveys["effective_size"] * gaps).sum()
    if freedom <= 0 or statistic < 1.25 * freedom or special.chdtrc(freedom, statistic) > 0.001:
        return []
    return [
        f"The surveys scatter about the trend {statistic / freedom:.1f} times as much as their "
        "sizes "
        "allow, so the intervals are too narrow. The trend may not be straight: fit fewer years, "
        "or "
        "set design_effect."
    ]
