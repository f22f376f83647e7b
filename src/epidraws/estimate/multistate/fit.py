"""A fitted multi-state model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import total
from epidraws.core.draws.measures import UNKNOWN, Measure
from epidraws.core.result import PlotMakers
from epidraws.estimate import multinomial
from epidraws.inference.fit import Fit
from epidraws.inference.rows import ScoredRows


def counts_by_cohort(
    rows: np.ndarray, states: np.ndarray, seen: np.ndarray
) -> tuple[xr.DataArray, np.ndarray]:
    """The list of counts as (cohort, end state), and each cell's place in the list, or -1."""
    (row_of, cohorts), (state_of, ends) = pd.factorize(rows), pd.factorize(states)
    count_of = np.full((len(cohorts), len(ends)), -1)
    count_of[row_of, state_of] = np.arange(len(seen))
    labels = {"cohort": cohorts, "end_state": list(map(str, ends))}
    return xr.DataArray(np.r_[seen, 0.0][count_of], labels, name="observed"), count_of


class MultiStateFit(Fit, kind="multi_state"):
    """`rate` holds every rate. Each is also a quantity by its own name, and by its own column."""

    def _derived_quantities(self) -> dict[str, Callable[[], xr.DataArray]]:
        def one(places: list[int], column: str | None, levels: list[str]) -> xr.DataArray:
            rate = self.groups["posterior"]["rate"].isel(parameter=places)
            if column is None:
                return rate.isel(parameter=0, drop=True)
            return rate.rename(parameter=column).assign_coords({column: levels})

        return {name: partial(one, **own) for name, own in self.about["rates"].items()}

    def _measure(self, quantity: str) -> Measure:
        is_rate = quantity == "rate" or quantity in self.about["rates"]
        return self._rate_measure if is_rate else UNKNOWN

    def _scored_rows(self) -> ScoredRows:
        seen, predicted = self.groups["observed_data"], self._draws_by_group("predicted").values
        counts, count_of = counts_by_cohort(*(seen[key].values for key in ("row", "state", "seen")))

        def log_likelihood(draws: np.ndarray) -> np.ndarray:
            shares = np.where(count_of < 0, 0, predicted[draws][:, count_of])
            return multinomial.log_likelihood(counts.values, shares)

        return ScoredRows(counts, log_likelihood)

    def rates(self) -> dict[tuple[str, str], xr.DataArray]:
        """By (from, to), for `Markov`. Rates that share a move are added."""
        parts: dict[tuple[str, str], list[xr.DataArray]] = {}
        for name, moves in self.about["moves"].items():
            for source, target in moves:
                parts.setdefault((source, target), []).append(self[name])
        return {move: total(*own) for move, own in parts.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each count at the end, beside its 95% predictive interval."""
        return super().tables()

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        seen, shares = self.groups["observed_data"], self._draws_by_group("predicted").values
        rng = np.random.default_rng(self.about["sampling"]["seed"])
        replicated = rng.binomial(seen["people"].values.astype(int), shares.clip(0, 1))
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
        table = seen.to_dataframe().reset_index(drop=True)
        return {
            "counts": table.assign(
                predicted=shares.mean(axis=0) * table["people"], lower=lower, upper=upper
            )
        }

    def _model_plots(self) -> PlotMakers:
        from epidraws.inference.plots import prior_plot

        rates = self._draws_by_group("rate").rename(parameter="group")
        means, sds = np.array(self.about["log_priors"]).T
        normal = np.random.default_rng(0).normal(size=(len(rates), 1))
        return {
            "prior": lambda: prior_plot(
                rates.copy(data=np.exp(means + sds * normal)), rates, self.about["unit"]
            )
        }
