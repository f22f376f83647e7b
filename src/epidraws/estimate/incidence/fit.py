"""A fitted incidence model."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from epidraws.core.draws import as_draws
from epidraws.core.draws.measures import RATIO, UNKNOWN, Measure
from epidraws.core.errors import warn
from epidraws.core.result import PlotMakers
from epidraws.inference.fit import Fit


class IncidenceFit(Fit, kind="incidence"):
    """Quantities: `rate`, `rate_ratio`, `covariate_ratio`, `beta` and `overdispersion`."""

    def _derived_quantities(self) -> dict[str, Callable[[], xr.DataArray]]:
        posterior, terms = self.groups["posterior"], self.about["covariates"]
        derived = {
            "rate_ratio": lambda: (
                posterior["rate"] / posterior["rate"].isel(group=self.about["reference"], drop=True)
            )
        }
        if terms and "beta" in posterior:
            effects = posterior["beta"][..., -len(terms) :].rename(term="covariate")
            derived["covariate_ratio"] = lambda: xr.ufuncs.exp(
                effects.assign_coords(covariate=terms)
            )
        return derived

    def _measure(self, quantity: str) -> Measure:
        if quantity == "rate" or quantity.startswith(("rate_by", "rate_weighted")):
            return self._rate_measure
        return Measure(RATIO) if quantity.endswith("_ratio") else UNKNOWN

    def _posterior_for_pymc(self) -> xr.Dataset:
        if "beta" not in self.groups["posterior"]:
            warn(
                "This is an average of models with different terms, so no one PyMC model gives "
                "its predictions: sample_posterior_predictive would draw from the prior. Its log "
                "likelihood is right. Make predictive checks of each fit that went into it."
            )
        return self.groups["posterior"]

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.incidence.plots import predictive_plot, rate_plot
        from epidraws.inference.plots import prior_plot

        unit, observed = self.about["unit"], self.groups["observed_data"]
        crude = observed["events"] / observed["time"]
        plots = {"rates": lambda: rate_plot(self["rate"], self._grouping.unstack(crude), unit)}
        if "models" in self.about:
            return plots | super()._model_plots()
        prior = as_draws(self.groups["prior"]["rate"], "rate")
        return plots | {
            "prior": lambda: prior_plot(prior, self._draws_by_group("rate"), unit),
            "predictive": lambda: predictive_plot(observed["events"], self.groups["checks"]),
        }

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        return {
            "data": self.groups["observed_data"].to_dataframe().reset_index(),
            **super()._extra_tables(),
        }
