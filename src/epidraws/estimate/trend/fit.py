"""`TrendFit`: what a fitted trend records, and the shares and predictions that it gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.draws.measures import PROBABILITY, UNKNOWN_MEASURE, Measure
from epidraws.core.result import PlotMakers
from epidraws.data.reader import TableLike, read_table
from epidraws.estimate import multinomial
from epidraws.estimate.trend.predictive import replicate_surveys, shares_at
from epidraws.estimate.trend.surveys import SurveyColumns, Surveys, read_shares
from epidraws.inference.fit import DerivedQuantities, Fit
from epidraws.inference.future_data import FutureData
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows

# A predictive interval comes from this many replicates of each survey, at most.
_MOST_REPLICATES = 2000


@dataclass(frozen=True, kw_only=True)
class TrendRecord(FitRecord):
    """What a fitted trend records, beside what every fit does.

    Attributes:
        columns: Where the user's table held the surveys.
        years: The first year for which shares are reported, and the year after the last.
        middle_year: The mean year of the surveys, from which decades are counted.
    """

    columns: SurveyColumns
    years: tuple[int, int]
    middle_year: float


@explains_bad_arguments
class TrendFit(Fit, kind="trend"):
    """The result of `Trend.fit`. Its quantities are:

    - `share`: each category's share, by group and year, to the end of the forecast.
    - `level`: each later category's log odds against the first, in the middle year.
    - `slope`: the change in those log odds over a decade.

    The plot "fan" shows the surveys with the shares' 50, 80 and 95% intervals. The plots
    "gelman_rubin", "shrink" and "trace" show convergence. The table "surveys" is that of `predict`.

    Example:
        With `fit` from the example of `Trend`:

        >>> dict(fit["share"].sizes)
        {'draw': 4000, 'category': 3, 'year': 31}
        >>> fit.plot("fan").savefig("fan.png")
    """

    def predict(self, data: TableLike | None = None) -> pd.DataFrame:
        """Set each survey's shares beside their predictive intervals, to test the trend.

        Args:
            data: New surveys, in the same columns; by default those that were fitted.

        Returns:
            A row for each survey and category, with its `group`, `year` and `category`; the
            survey's `estimate` and `effective_size`; the mean `predicted` share; the `lower` and
            `upper` 95% predictive limits, which include the survey's sampling error; and whether
            the estimate is `inside` them.

        Example:
            With `fit` from the example of `Trend`:

            >>> later = pd.DataFrame(
            ...     {"year": [2025], "lean": [320], "overweight": [270], "obese": [410]}
            ... )
            >>> fit.predict(later)[["category", "estimate", "inside"]]
                 category  estimate  inside
            0        lean      0.32    True
            1  overweight      0.27   False
            2       obese      0.41   False
        """
        surveys = self._fitted_surveys if data is None else self._read_new_surveys(data)
        available = self.groups["sample_stats"]["deviance"].size
        draws = evenly_spaced_positions(available, min(available, _MOST_REPLICATES))
        expected = self._shares(surveys.group_of, surveys.year, draws)  # (draw, survey, category)

        rng = np.random.default_rng(self._record.sampling.seed)
        replicated = replicate_surveys(surveys, expected, rng)
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)

        categories = self._categories
        group_labels = np.array(self._grouping.labels)[surveys.group_of]
        return pd.DataFrame(
            {
                "group": np.repeat(group_labels, len(categories)),
                "year": np.repeat(surveys.year, len(categories)),
                "category": categories * len(surveys),
                "estimate": surveys.share.ravel(),
                "effective_size": np.repeat(surveys.size, len(categories)),
                "predicted": expected.mean(axis=0).ravel(),
                "lower": lower.ravel(),
                "upper": upper.ravel(),
                "inside": ((lower <= surveys.share) & (surveys.share <= upper)).ravel(),
            }
        )

    def __getitem__(self, quantity: str) -> xr.DataArray:
        draws = super().__getitem__(quantity)
        if quantity == "share":
            return draws.transpose("draw", "category", ..., "year")
        return draws

    # What `Fit` lets an estimator's fit replace.

    @property
    def _record(self) -> TrendRecord:
        return TrendRecord.from_dict(self.about)

    def _derived_quantities(self) -> DerivedQuantities:
        return {"share": self._shares_by_year}

    def _measure(self, quantity: str) -> Measure:
        return Measure(PROBABILITY) if quantity == "share" else UNKNOWN_MEASURE

    def _scored_rows(self) -> ScoredRows:
        """Each survey's effective counts and their log likelihood, for ArviZ."""
        surveys = self._fitted_surveys
        counts = surveys.counts

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            shares = self._shares(surveys.group_of, surveys.year, draws)
            return multinomial.log_likelihood(counts, shares)

        labels = {"survey": range(len(surveys)), "category": self._categories}
        observed = xr.DataArray(counts, labels, ("survey", "category"), name="observed")
        return ScoredRows(observed, log_likelihood)

    def _future_data(self, positions: np.ndarray) -> FutureData:
        surveys = self._fitted_surveys
        size_by_group = np.bincount(surveys.group_of, surveys.size)
        groups, next_year = np.arange(len(size_by_group)), surveys.year.max() + 1
        shares = self._shares(groups, np.full(len(groups), next_year), positions)
        description = f"a survey in {next_year:g} for {self.name!r}, with an effective size of n"
        return FutureData(description, "multinomial", shares, size_by_group / size_by_group.sum())

    def _reported_draws(self) -> dict[str, xr.DataArray]:
        """The last year's shares alone, since every year's would make too long a table."""
        return {"share": self["share"].isel(year=[-1])}

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {"surveys": self.predict()}

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.trend.plots import fan_plot  # matplotlib is slow to import.

        return {"fan": lambda: fan_plot(self._draws_by_group("share"), self.predict())}

    # Shares and surveys.

    def _shares(
        self, group_of: np.ndarray, years: np.ndarray, draws: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """The model's shares in these groups and years, for the draws at these positions.

        They are (draw, ..., category), where `...` is the shape of `group_of` and `years`
        broadcast together.
        """
        level = self._draws_by_group("level").values[draws][:, group_of]
        slope = self._draws_by_group("slope").values[draws][:, group_of]
        decades = (years - self._record.middle_year) / 10
        return shares_at(level, slope, decades)

    def _shares_by_year(self) -> xr.DataArray:
        """The shares in every reported year, as (draw, group, year, category)."""
        groups = self._grouping.labels
        years = np.arange(*self._record.years)
        shares = self._shares(np.arange(len(groups))[:, None], years[None, :])
        labels = {"group": groups, "year": years, "category": self._categories}
        return xr.DataArray(shares, labels, ("draw", "group", "year", "category"))

    @property
    def _categories(self) -> list[str]:
        return list(self._record.columns.categories)

    @property
    def _fitted_surveys(self) -> Surveys:
        return Surveys.from_dataset(self.groups["observed_data"])

    def _read_new_surveys(self, data: TableLike) -> Surveys:
        """Surveys of the fitted groups, from a table with the same columns as the fitted one."""
        table = read_table(data)
        columns = self._record.columns
        group_of = self._grouping.of_rows(table)
        years = table.numbers(columns.year)
        shares, size = read_shares(table, columns)
        return Surveys(group_of=group_of, year=years, size=size, share=shares)
