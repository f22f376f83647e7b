"""`Trend`, which checks the user's arguments and table, and gives the model its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments, under_either_name
from epidraws.core.errors import InputError, quoted_list, require_whole_number
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.estimate.trend.checks import misfit_warnings
from epidraws.estimate.trend.fit import TrendFit, TrendRecord
from epidraws.estimate.trend.model import define, define_for_sampling
from epidraws.estimate.trend.numpy_model import TrendInNumpy
from epidraws.estimate.trend.predictive import predicted_shares
from epidraws.estimate.trend.surveys import SurveyColumns, Surveys, read_shares
from epidraws.inference.estimator import Estimator
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.priors import Drift, describe_log_normal
from epidraws.inference.sampler import Sampling, sample
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec, StandIn

MAX_CATEGORIES = 30
MAX_YEARS = 200
MAX_SHARES = 200_000_000
# Whitening needs a dense matrix over all the parameters, which is too slow for more lines.
_MOST_WHITENED_LINES = 500


@explains_bad_arguments
class Trend(Estimator[TrendFit]):
    """Estimate the shares of a risk factor's categories over time, and forecast them.

    It is a multinomial logistic regression on time. For each group, and each category k after the
    first:

        log(share[k] / share[first]) = level[k] + slope[k] * decades from the middle year

    Each survey is multinomial on its effective size. A forecast's interval holds only if the line
    goes on, and the fit warns when the surveys scatter about it more than their sizes allow.

    Args:
        data: A table, as a path or a DataFrame, with a row for each survey year and group, and a
            column for each category. Those hold counts, unless `total` or `se` is given.
        categories: Those columns; or the column of each category, by the name to show.
        period: An older name for `year`.
        total: If the columns hold shares or percentages, the column of sample sizes.
        se: Or the columns of their standard errors, in the same order and unit. The effective
            size is then sum(p * (1 - p)) / sum(se ** 2).
        by: Grouping columns, such as sex and age group. Each group has its own trend.
        year: The column of years; by default, the one called "year".
        design_effect: Sizes are divided by it, for a clustered survey.
        forecast_to: The last year to forecast. By default there is no forecast.
        prior: A `priors.Drift`. By default each level has an sd of 3, and each slope of 1.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    Example:
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> invented = pd.DataFrame(
        ...     {
        ...         "year": [2005, 2010, 2015, 2020],
        ...         "lean": [420, 391, 377, 342],
        ...         "overweight": [372, 380, 365, 371],
        ...         "obese": [208, 229, 258, 287],
        ...     }
        ... )
        >>> model = ed.Trend(invented, categories=["lean", "overweight", "obese"], forecast_to=2035)
        >>> fit = model.fit(seed=1, progress=False)
        >>> obese = fit["share"].sel(category="obese", year=[2005, 2035])
        >>> obese.mean("draw").values.round(1).tolist()
        [0.2, 0.4]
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
        year: str | None = None,
        design_effect: float = 1.0,
        forecast_to: int | None = None,
        prior: Drift | None = None,
        name: str = "trend",
        caveat: str = "",
    ) -> None:
        category_columns = _columns_by_category(categories)
        se_columns = as_name_list(se)
        if se_columns and (total or len(se_columns) != len(category_columns)):
            raise InputError("Give either total, or se with a column for each category.")
        if not 0 < design_effect < np.inf or not isinstance(prior, Drift | None):
            raise InputError("design_effect must be positive, and prior a priors.Drift.")
        self.name = name
        self.caveat = caveat
        self.prior = prior or Drift()
        self._categories = list(category_columns)
        year = under_either_name("year", year, "period", period, "year")
        self._columns = SurveyColumns(category_columns, year, total, se_columns, design_effect)
        self._groups, self._surveys = _read_surveys(read_table(data), self._columns, by)
        self._reported_years = _years_to_report(self._surveys.year, forecast_to)
        self._middle_year = float(self._surveys.year.mean())

    def describe(self) -> list[str]:
        years = self._surveys.year
        return [
            f"log(share[category] / share[{self._categories[0]!r}]) = level + slope * decades "
            f"from {self._middle_year:.1f}",
            f"Categories: {quoted_list(self._categories, MAX_CATEGORIES)}.",
            f"{len(self._surveys):,} surveys in {len(self._groups)} groups, "
            f"{years.min():g}-{years.max():g}, multinomial on their effective sizes.",
            "Priors, as median and interval:",
            f"  odds against the first category: {describe_log_normal(0, self.prior.level_sd)}",
            f"  their ratio over a decade: {describe_log_normal(0, self.prior.trend_sd)}",
        ]

    def _spec(self) -> ModelSpec:
        """The model that is sampled, with the numbers that go into it."""
        surveys = self._surveys
        later_categories = self._categories[1:]
        data = {
            "counts": surveys.counts[:, 1:],  # (survey, later category)
            "size": surveys.size,
            "first": np.eye(len(later_categories))[0],  # 1, 0, 0, ...
            "group_of": surveys.group_of,
            "decades": (surveys.year - self._middle_year) / 10,
            "level_sd": np.array(self.prior.level_sd, dtype=float),
            "trend_sd": np.array(self.prior.trend_sd, dtype=float),
        }
        is_whitened = len(self._groups) * len(later_categories) <= _MOST_WHITENED_LINES
        return ModelSpec(
            define_for_sampling,
            form=(),
            data=data,
            coords={"group": self._groups.labels, "later_category": later_categories},
            positions=("group_of",),
            whiten=is_whitened,
            in_numpy=TrendInNumpy if is_whitened else None,
            outline=self._stand_ins(),
        )

    def _stand_ins(self) -> dict[str, StandIn]:
        """A nearly flat trend at the mean shares, which serves while a study file is checked."""
        mean_share = self._surveys.share.mean(axis=0) + 1e-6  # An empty category has no log odds.
        dims = ("group", "later_category")
        return {
            "level": StandIn(dims, np.log(mean_share[1:] / mean_share[0])),
            "slope": StandIn(dims, 1e-3),
        }

    def _spec_by_row(self) -> ModelSpec:
        """The model that users get as `pymc`, which observes every category of every survey."""
        spec = self._spec()
        return replace(
            spec,
            define=define,
            data={**spec.data, "counts": self._surveys.counts},
            coords={
                **spec.coords,
                "survey": range(len(self._surveys)),
                "category": self._categories,
            },
        )

    def _sample(self, settings: Sampling) -> TrendFit:
        """Sample the posterior, and give it as a fit that has been checked against the surveys."""
        shares_a_draw = len(self._groups) * len(self._categories) * len(self._reported_years)
        if shares_a_draw * settings.draws * settings.chains > MAX_SHARES:
            raise InputError(
                f"That is over the limit of {MAX_SHARES:,} shares. Ask for fewer draws."
            )
        posterior, statistics = sample(self._spec(), settings)
        datasets = {
            "posterior": posterior,
            "sample_stats": statistics,
            "observed_data": self._surveys.as_dataset(),
            **log_prior_group(
                normal_log_prior(posterior["level"], sd=self.prior.level_sd),
                normal_log_prior(posterior["slope"], sd=self.prior.trend_sd),
            ),
        }
        rng = np.random.default_rng(settings.record().seed)
        datasets |= predicted_shares(self._surveys, self._middle_year, self.prior, posterior, rng)
        fit = TrendFit(datasets, self._new_record(settings))
        warnings = misfit_warnings(fit.predict(), len(self._categories), len(self._groups))
        fit._amend(replace(fit._record, warnings=warnings))
        return fit

    def _new_record(self, settings: Sampling) -> TrendRecord:
        """All that the fit needs beside its arrays, since a saved fit has no estimator."""
        surveys = self._surveys
        return TrendRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=["share"],
            data_hash=stable_hash("trend", surveys.share, surveys.size, surveys.year),
            prior=self.prior.model_dump(),
            grouping=self._groups,
            columns=self._columns,
            years=(self._reported_years.start, self._reported_years.stop),
            middle_year=self._middle_year,
        )


def _columns_by_category(categories: Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """The column of each category. One that is given no name takes its column's."""
    if isinstance(categories, Mapping):
        columns = dict(categories)
    else:
        columns = {column: column for column in as_name_list(categories)}
    distinct = len(set(columns.values()))
    if not 2 <= distinct <= MAX_CATEGORIES or distinct != len(categories):
        raise InputError(f"Give 2 to {MAX_CATEGORIES} distinct columns as categories.")
    return columns


def _read_surveys(
    table: Table, columns: SurveyColumns, by: str | Sequence[str]
) -> tuple[Groups, Surveys]:
    """The groups and their surveys. A group needs two years or more, with one row for each."""
    shares, size = read_shares(table, columns)
    years = table.amounts(columns.year)
    groups, group_of = Groups.of([table.factor(column) for column in as_name_list(by)], len(table))
    if reserved := {"year", "category"} & set(groups.levels):
        raise InputError(f"A grouping column cannot be named {quoted_list(reserved)}.")
    is_repeat = pd.DataFrame({"group": group_of, "year": years}).duplicated()
    table.require(~is_repeat, columns.year, "is a second row for this group. Add a column to by")
    surveys_in_group = np.bincount(group_of)[group_of]
    table.require(surveys_in_group > 1, columns.year, "is its group's only year")
    return groups, Surveys(group_of=group_of, year=years, size=size, share=shares)


def _years_to_report(survey_years: np.ndarray, forecast_to: int | None) -> range:
    """Every whole year from the first survey to the last, or to the end of the forecast."""
    first_survey = int(survey_years.min())
    last_survey = int(np.ceil(survey_years.max()))
    last_year = forecast_to or last_survey
    what = "forecast_to" if forecast_to else "The last year"
    require_whole_number(what, last_year, last_survey, first_survey + MAX_YEARS)
    return range(first_survey, last_year + 1)
