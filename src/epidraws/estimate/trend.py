"""Trends in the categories of a risk factor: a multinomial logistic regression on time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.arguments import explains_bad_arguments
from epidraws.data.arrays import names
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.draws import spread_evenly
from epidraws.draws.measures import PROBABILITY, UNKNOWN, Measure
from epidraws.errors import InputError, listing, require_whole, warn
from epidraws.estimate import multinomial
from epidraws.inference.density import ModelSpec, Symbols
from epidraws.inference.estimator import Estimator
from epidraws.inference.fit import Fit
from epidraws.inference.priors import Drift, describe_log_normal
from epidraws.inference.rows import ScoredRows
from epidraws.inference.sampler import Sampling, digest, sample
from epidraws.result import Plots

MAX_CATEGORIES, MAX_YEARS, MAX_SHARES = 30, 200, 200_000_000
_ROUNDING = 0.0101
_HUGE_SURVEY = 1_000_000
_REPLICATES = 2000


def _log_odds(data: Symbols) -> Any:
    """Of each later category against the first, as (survey, later category)."""
    import pymc as pm

    dims = ("group", "later_category")
    level = pm.Normal("level", 0, data["level_sd"], dims=dims)
    slope = pm.Normal("slope", 0, data["trend_sd"], dims=dims)
    return level[data["group_of"]] + slope[data["group_of"]] * data["decades"][:, None]


def _define_by_survey(data: Symbols) -> None:
    import pytensor.tensor as pt

    log_odds = _log_odds(data)
    shares = pt.special.softmax(pt.concatenate([0 * log_odds[:, :1], log_odds], axis=1), axis=1)
    multinomial.observe("observed", shares, data["size"], data["counts"], ("survey", "category"))


def _define(data: Symbols) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    pm.CustomDist(
        "observed",
        _log_odds(data),
        data["size"][:, None] * data["first"][None, :],
        # The multinomial without its constant, since effective counts need not be whole.
        logp=lambda counts, odds, size: (
            counts * odds - size * pt.log1p(pt.exp(odds).sum(axis=1))[:, None]
        ),
        observed=data["counts"],
    )


def _read_shares(table: Table, columns: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's shares, and the size of a simple random sample that would be as precise."""
    categories, total, errors = (
        list(columns["categories"].values()),
        columns["total"],
        columns["se"],
    )
    values = np.column_stack(
        [table.amounts(own, whole=not (total or errors)) for own in categories]
    )
    sums = values.sum(axis=1)
    if not (total or errors):
        table.require(sums > 0, categories[0], "is in a row with nobody in it")
        if (np.abs(sums - 100) <= 3).all():
            raise InputError(
                f"{table.name} seems to hold percentages. Give total or se with them; or, if they "
                "are counts, their sum as total."
            )
        return values / sums[:, None], sums / columns["design_effect"]
    whole = 100 if np.median(sums) > 10 else 1
    wrong = np.abs(sums / whole - 1) > _ROUNDING
    if wrong.any():
        table.require(
            ~wrong,
            categories[0],
            f"is in a row whose shares sum to {sums[wrong][0]:.4g}, not {whole}",
        )
    shares = values / sums[:, None]
    if total:
        table.require(table.amounts(total) > 0, total, "is zero")
        return shares, table.amounts(total) / columns["design_effect"]
    variance = sum((table.amounts(own) / whole) ** 2 for own in errors)
    table.require(
        (variance > 0) & (shares.max(axis=1) < 1), errors[0], "is in a row with no spread"
    )
    size = (shares * (1 - shares)).sum(axis=1) / variance
    table.require(size >= 1, errors[0], "is too large. Is it in the same unit as the shares?")
    if whole == 100 and size.min() > _HUGE_SURVEY:
        warn(
            f"{table.name}: the errors imply surveys of {size.min():,.0f} or more. Are they "
            "percentages, as the shares are?"
        )
    return shares, size / columns["design_effect"]


@explains_bad_arguments
class TrendFit(Fit, kind="trend"):
    """`share`, by category, group and year; and each later category's log odds against the first:
    their `level` in the middle year, and their `slope` a decade."""

    def _shares(self, group: Any, years: Any, draws: Any = slice(None)) -> np.ndarray:
        """As (draw, ..., category), where `group` and `years` broadcast together."""
        level, slope = (self._flat(own).values[draws][:, group] for own in ("level", "slope"))
        log_odds = level + slope * ((years - self.about["middle_year"]) / 10)[..., None]
        return special.softmax(np.insert(log_odds, 0, 0, axis=-1), axis=-1)

    def _derived(self) -> dict[str, Callable[[], xr.DataArray]]:
        def share() -> xr.DataArray:
            labels, years = self._grouping.labels, np.arange(*self.about["years"])
            values = self._shares(np.arange(len(labels))[:, None], years[None])
            coords = {
                "group": labels,
                "year": years,
                "category": list(self.about["columns"]["categories"]),
            }
            return xr.DataArray(values, coords, ("draw", *coords))

        return {"share": share}

    def __getitem__(self, quantity: str) -> xr.DataArray:
        value = super().__getitem__(quantity)
        return value.transpose("draw", "category", ..., "year") if quantity == "share" else value

    def _measure(self, quantity: str) -> Measure:
        return Measure(PROBABILITY) if quantity == "share" else UNKNOWN

    def _scored_rows(self) -> ScoredRows:
        surveys = self.groups["observed_data"]
        counts = (surveys["share"] * surveys["size"]).assign_coords(
            survey=range(surveys.sizes["survey"]),
            category=list(self.about["columns"]["categories"]),
        )

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            shares = self._shares(surveys["group_of"].values, surveys["year"].values, draws)
            return multinomial.log_likelihood(counts.values, shares)

        return ScoredRows(counts.rename("observed"), log_likelihood)

    def _shown(self) -> dict[str, xr.DataArray]:
        return {"share": self["share"].isel(year=[-1])}

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        """Each survey share beside its 95% predictive interval, which includes sampling error.

        Args:
            data: New surveys, in the same columns; by default those that were fitted.
        """
        if data is None:
            own = self.groups["observed_data"]
            group, years, shares, size = (
                own[key].values for key in ("group_of", "year", "share", "size")
            )
        else:
            table = read_table(data)
            group = self._grouping.of_rows(table)
            years, (shares, size) = (
                table.numbers(self.about["columns"]["year"]),
                _read_shares(table, self.about["columns"]),
            )
        available = self.groups["sample_stats"]["deviance"].size
        expected = self._shares(group, years, spread_evenly(available, min(available, _REPLICATES)))
        people = np.maximum(size.round(), 1).astype(int)
        replicated = np.random.default_rng(self.about["sampling"]["seed"]).multinomial(
            people, expected
        )
        lower, upper = np.quantile(replicated / people[:, None], [0.025, 0.975], axis=0)
        categories = list(self.about["columns"]["categories"])
        return pd.DataFrame(
            {
                "group": np.repeat(np.array(self._grouping.labels)[group], len(categories)),
                "year": np.repeat(years, len(categories)),
                "category": categories * len(years),
                "estimate": shares.ravel(),
                "effective_size": np.repeat(size, len(categories)),
                "predicted": expected.mean(axis=0).ravel(),
                "lower": lower.ravel(),
                "upper": upper.ravel(),
                "inside": ((lower <= shares) & (shares <= upper)).ravel(),
            }
        )

    def _own_tables(self) -> dict[str, pd.DataFrame]:
        return {"surveys": self.predict()}

    def _own_plots(self) -> Plots:
        from epidraws.plots.fans import fan_plot

        return {"fan": lambda: fan_plot(self._flat("share"), self.predict())}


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
            else {own: own for own in names(categories)}
        )
        if not 2 <= len(set(named.values())) == len(categories) <= MAX_CATEGORIES:
            raise InputError(f"Give 2 to {MAX_CATEGORIES} distinct columns as categories.")
        if names(se) and (total or len(names(se)) != len(named)):
            raise InputError("Give either total, or se with a column for each category.")
        if not 0 < design_effect < np.inf or not isinstance(prior, Drift | None):
            raise InputError("design_effect must be positive, and prior a priors.Drift.")
        self.name, self.caveat, self.prior, table = name, caveat, prior or Drift(), read_table(data)
        self._columns: dict[str, Any] = {
            "categories": named,
            "year": period,
            "total": total,
            "se": names(se),
            "design_effect": design_effect,
        }
        self._shares, self._size = _read_shares(table, self._columns)
        self._years = table.amounts(period)
        self._groups, self._group_of = Groups.of(
            [table.factor(own) for own in names(by)], len(table)
        )
        if taken := {"year", "category"} & set(self._groups.levels):
            raise InputError(f"A grouping column cannot be named {listing(taken)}.")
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
            f"Categories: {listing(categories, MAX_CATEGORIES)}.",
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
        return ModelSpec(_define, (), data, coords, whiten=whiten, outline=outline)

    def _spec_by_row(self) -> ModelSpec:
        spec = self._spec()
        rows = {"survey": range(len(self._size)), "category": list(self._columns["categories"])}
        data = {**spec.data, "counts": self._shares * self._size[:, None]}
        return replace(spec, define=_define_by_survey, data=data, coords={**spec.coords, **rows})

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
            "data_hash": digest("trend", self._shares, self._size, self._years),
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
