"""`PooledFit`: what a meta-analysis records, and the tables and figures that it gives."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from epidraws.core.draws.measures import ODDS, PROBABILITY, RATIO, UNKNOWN_MEASURE, Measure
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.data.follow_up import FollowUpUnit
from epidraws.estimate.rate_exports import FitOfRates, RatesByMove, one_move
from epidraws.inference.future_data import FutureData
from epidraws.inference.record import FitRecord
from epidraws.inference.rows import ScoredRows


@dataclass(frozen=True, kw_only=True)
class PooledRecord(FitRecord):
    """What a meta-analysis records, beside what every fit does.

    Attributes:
        measure: "prevalence" or "rate".
        follow_up: None for a prevalence. Its default is a factory so that `about` keeps the key.
    """

    measure: str
    follow_up: FollowUpUnit | None = field(default_factory=lambda: None)


class PooledFit(FitOfRates, kind="meta_analysis"):
    """The result of `MetaAnalysis.fit`. Its quantities, with `rate` for `prevalence` if need be:

    - `pooled_prevalence`: the median study's, which is expit(centre).
    - `new_study_prevalence`: a new study's true one. Its interval is the prediction interval.
    - `between_study_sd`: on the logit or log scale.
    - `study_prevalence`: each study's, shrunken.
    - `pooled_without_study`: the pool with each study left out, unless `leave_one_out=False`.
    - `covariate_ratio`: with covariates, their odds ratios or rate ratios.
    - `sensitivity` and `specificity`: with an imperfect test, those of each. The prevalences are
      then true ones, and `study_apparent_prevalence` is the share who would test positive.
    - `centre`, `effect` and `coefficient`: the same on the logit or log scale.

    A grid of priors adds `pooled_prevalence_by_weights`, the pool under each rule of weights; and
    `pooled_prevalence_weighted_sum`, which some papers report, and whose interval is too narrow.

    The plots are "forest"; "funnel", against study size; "influence", with each study left out;
    and, for an average, "grid". "predictive" and "prior_predictive" set each study beside new
    studies like it. The plots "gelman_rubin", "shrink" and "trace" show convergence.
    The table "studies" has a row for each study, and an average also has "weights".

    Example:
        With `fit` from the example of `MetaAnalysis`:

        >>> dict(fit["study_prevalence"].sizes)
        {'draw': 4000, 'study': 6}
        >>> fit.plots[:3]
        ['forest', 'funnel', 'influence']
    """

    @property
    def _record(self) -> PooledRecord:
        return PooledRecord.from_dict(self.about)

    @property
    def _has_imperfect_tests(self) -> bool:
        return "sensitivity" in self.groups["posterior"]

    @property
    def _structure(self) -> object:
        """A true prevalence and an apparent one are not the same thing."""
        return self._has_imperfect_tests

    def _measure(self, quantity: str) -> Measure:
        if quantity.startswith(("pooled_", "new_study_", "study_")):
            return self._rate_measure if self._record.measure == "rate" else Measure(PROBABILITY)
        if quantity in ("sensitivity", "specificity"):
            return Measure(PROBABILITY)
        if quantity == "covariate_ratio":
            return Measure(RATIO, effect_scale="" if self._record.measure == "rate" else ODDS)
        return UNKNOWN_MEASURE

    def _scored_rows(self) -> ScoredRows:
        """Each study's cases, and their log likelihood given its effect, as PyMC would score it."""
        observed = self.groups["observed_data"]
        cases = observed["cases"].values.astype(int)
        effect = self._draws_by_group("effect").values  # (draw, study)
        if self._has_imperfect_tests:
            effect = special.logit(self._draws_by_group("study_apparent_prevalence").values)

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            from scipy import stats

            by_study: np.ndarray
            if "time" in observed:
                expected = observed["time"].values * np.exp(effect[draws])
                by_study = stats.poisson.logpmf(cases, expected)
            else:
                proportion = special.expit(effect[draws])
                by_study = stats.binom.logpmf(cases, observed["total"].values, proportion)
            return by_study

        return ScoredRows(observed["cases"].copy(data=cases).rename("count"), log_likelihood)

    @property
    def _gives_matrices(self) -> bool:
        return self._record.measure == "rate"

    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        return one_move(self["pooled_rate"], choices)

    def _future_data(self, positions: np.ndarray) -> FutureData:
        """One new study has an effect of its own, so even a huge one leaves the pool in doubt."""
        if self._has_imperfect_tests:
            return super()._future_data(positions)
        measure = self._record.measure
        new_study = self._draws_by_group(f"new_study_{measure}").values[positions]
        whole_size = np.ones(new_study.shape[1])
        where = f"{'in each subgroup of' if len(whole_size) > 1 else 'for'} {self.name!r}"
        if measure == "rate":
            description = f"one new study of n {self._units_of_follow_up} {where}"
            return FutureData(description, "poisson", new_study, whole_size)
        return FutureData(f"one new study of n people {where}", "binomial", new_study, whole_size)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {"studies": self._study_table(), **super()._extra_tables()}

    def _study_table(self) -> pd.DataFrame:
        """A row for each study: its counts, its shrunken estimate and the pool without it."""
        table = self.groups["observed_data"].to_dataframe().reset_index()
        table.insert(0, "subgroup", np.array(self._grouping.labels)[table.pop("group_of")])
        quantity_by_column = {
            "shrunken": f"study_{self._record.measure}",
            "without": "pooled_without_study",
        }
        for column, quantity in quantity_by_column.items():
            if quantity in self.quantities:
                draws = self[quantity].values
                lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
                table[column] = draws.mean(axis=0)
                table[f"{column}_lower"] = lower
                table[f"{column}_upper"] = upper
        return table

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.meta_analysis.plots import (
            Pools,
            forest_plot,
            funnel_plot,
            influence_plot,
        )

        record = self._record
        pools = Pools(
            studies=self._study_table(),
            pooled=self._draws_by_group(f"pooled_{record.measure}"),
            new_study=self._draws_by_group(f"new_study_{record.measure}"),
            between_study_sd=self._draws_by_group("between_study_sd"),
            unit=record.unit,
            is_corrected=self._has_imperfect_tests,
        )
        plots: PlotMakers = {
            "forest": lambda: forest_plot(pools),
            **super()._model_plots(),
            "funnel": lambda: funnel_plot(pools),
        }
        if "without" in pools.studies:
            plots["influence"] = lambda: influence_plot(pools)
        return plots
