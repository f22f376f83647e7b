"""A fitted meta-analysis."""

import numpy as np
import pandas as pd
from scipy import special

from epidraws.core.draws.measures import PROBABILITY, RATIO, UNKNOWN, Measure
from epidraws.core.result import PlotMakers
from epidraws.inference.fit import Fit
from epidraws.inference.rows import ScoredRows


class PooledFit(Fit, kind="meta_analysis"):
    """Quantities, with `rate` for `prevalence` where rates are pooled: `pooled_prevalence`,
    `new_study_prevalence`, `between_study_sd`, `study_prevalence`, `pooled_without_study` and
    `covariate_ratio`."""

    def _studies(self) -> pd.DataFrame:
        """A row for each study: its counts, its shrunken estimate and the pool without it."""
        table = self.groups["observed_data"].to_dataframe().reset_index()
        table.insert(0, "subgroup", np.array(self._grouping.labels)[table.pop("group_of")])
        for prefix, name in (
            ("shrunken", f"study_{self.about['measure']}"),
            ("without", "pooled_without_study"),
        ):
            if name in self.quantities:
                draws = self[name].values
                table[prefix] = draws.mean(axis=0)
                table[f"{prefix}_lower"], table[f"{prefix}_upper"] = np.quantile(
                    draws, [0.025, 0.975], axis=0
                )
        return table

    def _measure(self, quantity: str) -> Measure:
        if quantity.startswith(("pooled_", "new_study_", "study_")):
            return self._rate_measure if self.about["measure"] == "rate" else Measure(PROBABILITY)
        return Measure(RATIO) if quantity == "covariate_ratio" else UNKNOWN

    def _scored_rows(self) -> ScoredRows:
        """Given each study's own effect, as PyMC would score them."""
        observed, effect = self.groups["observed_data"], self._draws_by_group("effect").values
        cases, is_rate = observed["cases"].values.astype(int), "time" in observed

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            from scipy import stats

            if is_rate:
                return stats.poisson.logpmf(cases, observed["time"].values * np.exp(effect[draws]))
            return stats.binom.logpmf(cases, observed["total"].values, special.expit(effect[draws]))

        return ScoredRows(observed["cases"].copy(data=cases).rename("count"), log_likelihood)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {"studies": self._studies(), **super()._extra_tables()}

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.meta_analysis.plots import Pools

        measure = self.about["measure"]
        pooled, new_study = (
            self._draws_by_group(f"pooled_{measure}"),
            self._draws_by_group(f"new_study_{measure}"),
        )
        pools = Pools(
            self._studies(),
            pooled,
            new_study,
            self._draws_by_group("between_study_sd"),
            self.about["unit"],
        )
        plots = {"forest": pools.forest, **super()._model_plots(), "funnel": pools.funnel}
        return plots | ({"influence": pools.influence} if "without" in pools.studies else {})
