"""A fitted multi-state model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.draws import total
from epidraws.inference.fit import Fit
from epidraws.result import Plots


class MultiStateFit(Fit, kind="multi_state"):
    """`rate` holds every rate. Each is also a quantity by its own name, and by its own column."""

    def _derived(self) -> dict[str, Callable[[], xr.DataArray]]:
        def one(places: list[int], column: str | None, levels: list[str]) -> xr.DataArray:
            rate = self.groups["posterior"]["rate"].isel(parameter=places)
            if column is None:
                return rate.isel(parameter=0, drop=True)
            return rate.rename(parameter=column).assign_coords({column: levels})

        return {name: partial(one, **own) for name, own in self.about["rates"].items()}

    def rates(self) -> dict[tuple[str, str], xr.DataArray]:
        """By (from, to), for `Markov` if time is in years. Rates that share a move are added."""
        parts: dict[tuple[str, str], list[xr.DataArray]] = {}
        for name, moves in self.about["moves"].items():
            for source, target in moves:
                parts.setdefault((source, target), []).append(self[name])
        return {move: total(*own) for move, own in parts.items()}

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each count at the end, beside its 95% predictive interval."""
        seen, shares = self.groups["observed_data"], self._flat("predicted").values
        rng = np.random.default_rng(self.about["sampling"]["seed"])
        replicated = rng.binomial(seen["people"].values.astype(int), shares.clip(0, 1))
        lower, upper = np.quantile(replicated, [0.025, 0.975], axis=0)
        table = seen.to_dataframe().reset_index(drop=True)
        return {
            "counts": table.assign(
                predicted=shares.mean(axis=0) * table["people"], lower=lower, upper=upper
            )
        }

    def _own_plots(self) -> Plots:
        from epidraws.plots.rates import prior_plot

        rates = self._flat("rate").rename(parameter="group")
        means, sds = np.array(self.about["log_priors"]).T
        normal = np.random.default_rng(0).normal(size=(len(rates), 1))
        return {
            "prior": lambda: prior_plot(
                rates.copy(data=np.exp(means + sds * normal)), rates, self.about["unit"]
            )
        }
