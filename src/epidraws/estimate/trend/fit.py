"""A fitted trend."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import spread_evenly
from epidraws.core.draws.measures import PROBABILITY, UNKNOWN, Measure
from epidraws.core.result import PlotMakers
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate import multinomial
from epidraws.estimate.trend.surveys import read_shares
from epidraws.inference.fit import Fit
from epidraws.inference.rows import ScoredRows

_REPLICATES = 2000


@explains_bad_arguments
class TrendFit(Fit, kind="trend"):
    """`share`, by category, group and year; and each later category's log odds against the first:
    their `level` in the middle year, and their `slope` a decade."""

    def _shares(self, group: Any, years: Any, draws: Any = slice(None)) -> np.ndarray:
        """As (draw, ..., category), where `group` and `years` broadcast together."""
        level, slope = (
            self._draws_by_group(own).values[draws][:, group] for own in ("level", "slope")
        )
        log_odds = level + slope * ((years - self.about["middle_year"]) / 10)[..., None]
        return special.softmax(np.insert(log_odds, 0, 0, axis=-1), axis=-1)

    def _derived_quantities(self) -> dict[str, Callable[[], xr.DataArray]]:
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

    def _reported_draws(self) -> dict[str, xr.DataArray]:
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
                read_shares(table, self.about["columns"]),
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

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {"surveys": self.predict()}

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.trend.plots import fan_plot

        return {"fan": lambda: fan_plot(self._draws_by_group("share"), self.predict())}
