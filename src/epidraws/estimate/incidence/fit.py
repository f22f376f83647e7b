"""`IncidenceFit`: what a fit of rates records, and the ratios and figures that it gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import as_draws
from epidraws.core.draws.measures import RATIO, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import InputError, warn
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.future import more_of_each_cell
from epidraws.estimate.incidence.likelihood import RateDraws
from epidraws.estimate.rate_exports import FitOfRates, RatesByMove, one_move
from epidraws.inference.fit import DerivedQuantities
from epidraws.inference.future_data import FutureData
from epidraws.inference.record import FitRecord


@dataclass(frozen=True, kw_only=True)
class IncidenceRecord(FitRecord):
    """What a fit of rates records, beside what every fit does.

    Attributes:
        covariates: The covariates' terms, whose coefficients are the last of `beta`.
    """

    covariates: list[str]


class IncidenceFit(FitOfRates, kind="incidence"):
    """The result of `Incidence.fit`. Its quantities are:

    - `rate`: by group, with any covariates at their reference values.
    - `rate_ratio`: each group's rate against the reference group's.
    - `covariate_ratio`: with covariates, the rate ratio for each unit, or against the reference.
    - `overdispersion`: with the negative binomial, the coefficient of variation of the rows' rates.
    - `beta`: the normal terms that carry the priors.

    The plot "rates" sets the rates beside the crude ones, "prior" sets them beside their priors,
    and "predictive" sets the data beside their replicates. An average has "grid" in place of the
    last two. The plots "gelman_rubin", "shrink" and "trace" show convergence. The table "data" has
    each group's events and follow-up; a group with a suppressed count has only `fewest_events` and
    `most_events`.

    Example:
        With `fit` from the example of `Incidence`:

        >>> fit.quantities
        ['rate_ratio', 'beta', 'rate']
        >>> round(float(fit["rate_ratio"].sel(age_group="40-59").median()), 1)
        3.0
    """

    # A cell may be one person, so they are never saved.
    _cells_in_memory: Cells | None = None

    @property
    def _record(self) -> IncidenceRecord:
        return IncidenceRecord.from_dict(self.about)

    def _derived_quantities(self) -> DerivedQuantities:
        derived: DerivedQuantities = {"rate_ratio": self._rate_ratio}
        # An average of models with different terms has no `beta`.
        if self._record.covariates and "beta" in self.groups["posterior"]:
            derived["covariate_ratio"] = self._covariate_ratio
        return derived

    def _rate_ratio(self) -> xr.DataArray:
        rate = self.groups["posterior"]["rate"]
        return rate / rate.isel(group=self._record.reference, drop=True)

    def _covariate_ratio(self) -> xr.DataArray:
        terms = self._record.covariates
        coefficients = self.groups["posterior"]["beta"][..., -len(terms) :].rename(term="covariate")
        ratio: xr.DataArray = xr.ufuncs.exp(coefficients.assign_coords(covariate=terms))
        return ratio

    def _measure(self, quantity: str) -> Measure:
        # An average adds `rate_by_weights` and `rate_weighted_sum`.
        if quantity == "rate" or quantity.startswith(("rate_by", "rate_weighted")):
            return self._rate_measure
        return Measure(RATIO) if quantity.endswith("_ratio") else UNKNOWN_MEASURE

    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        return one_move(self["rate"], choices)

    def _future_data(self, positions: np.ndarray) -> FutureData:
        posterior = self.groups["posterior"]
        description = f"n more {self._units_of_follow_up}, shared out as in {self.name!r}"
        if not self._record.covariates and "overdispersion" not in posterior:
            time = self.groups["observed_data"]["time"].values
            rates = self._draws_by_group("rate").values[positions]
            return FutureData(description, "poisson", rates, time / time.sum())
        if self._cells_in_memory is None:
            raise InputError(
                f"{self.name!r} has covariates or overdispersion, so a new study needs its rows, "
                "which an average or a saved fit does not hold. Use one fit, made afresh."
            )
        draws = RateDraws.of(posterior).take(positions)
        return more_of_each_cell(self._cells_in_memory, draws, description)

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
        from epidraws.inference.plots.priors import prior_plot

        record = self._record
        observed = self.groups["observed_data"]
        crude_rate = observed["events"] / observed["time"]
        plots: PlotMakers = {
            "rates": lambda: rate_plot(
                self["rate"], self._grouping.unstack(crude_rate), record.unit
            )
        }
        if record.models is not None:  # An average has no one prior, and no replicates.
            return plots | super()._model_plots()
        prior = as_draws(self.groups["prior"]["rate"], "rate")
        return plots | {
            "prior": lambda: prior_plot(prior, self._draws_by_group("rate"), record.unit),
            "predictive": lambda: predictive_plot(observed["events"], self.groups["checks"]),
        }

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        data = self.groups["observed_data"].to_dataframe().reset_index()
        return {"data": data, **super()._extra_tables()}
