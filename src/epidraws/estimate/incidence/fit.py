"""`IncidenceFit`: the quantities, notes, tables and figures of a fit of rates."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import as_draws
from epidraws.core.draws.measures import RATIO, UNKNOWN_MEASURE, Measure
from epidraws.core.errors import InputError, warn
from epidraws.core.origins import caveat_mark
from epidraws.core.records import Notes
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.data.covariates import describe_held_at
from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.future import more_of_each_cell
from epidraws.estimate.incidence.likelihood import RateDraws
from epidraws.estimate.incidence.record import IncidenceRecord
from epidraws.estimate.incidence.reported import Reported
from epidraws.estimate.profiles import FitWithProfile, as_list
from epidraws.estimate.rate_exports import FitOfRates, RatesByMove, one_move
from epidraws.inference.fit import DerivedQuantities
from epidraws.inference.future_data import FutureData


class IncidenceFit(FitWithProfile, FitOfRates, kind="incidence"):
    """The result of `Incidence.fit`. Its quantities are:

    - `rate`: by group and by any smooth column, with any covariates at their reference values. With
      random effects, it is that of a typical level, whose effect is zero.
    - `rate_ratio`: each group's rate against the reference group's.
    - `covariate_ratio`: with covariates, the rate ratio for each unit, or against the reference.
    - `standardised_rate`: with a `standard`, the directly standardised rate.
    - `random_sd`: the sd of each random term's effects, on the log scale. A term such as "area"
      also has `area_rate`, each area's shrunken rate; `area_ratio`, its effect as a ratio; and
      `new_area_rate`, that of an area with no data.
    - `smooth_sd`: how far each smooth term bends from a straight line, on the log scale.
      `reference_rate` is the rate at the smooth columns' reference values, which a prior states.
    - `overdispersion`: with the negative binomial, the coefficient of variation of the rows' rates.
    - `beta`: the normal terms that carry the priors.

    With `reference_rates`, `smr` takes the place of `rate` in each name but `rate_ratio`.

    The plot "rates" sets the rates beside the crude ones, "random" shows the random effects, and
    "prior" sets the rates beside their priors. "predictive" and "prior_predictive" set the data
    beside their replicates. An average has "grid" in place of "prior". The plots "gelman_rubin",
    "shrink" and "trace" show convergence. The table "data" has each group's events and follow-up; a
    group with a suppressed count has only `fewest_events` and `most_events`. The table "left_out"
    has any follow-up outside the bands.

    Example:
        With `fit` from the example of `Incidence`:

        >>> fit.quantities
        ['rate_ratio', 'beta', 'rate']
        >>> round(float(fit["rate_ratio"].sel(age_group="40-59").median()), 1)
        3.0
    """

    # A cell may be one person, so they are never saved.
    _cells_in_memory: Cells | None = None

    def __getitem__(self, quantity: str) -> xr.DataArray:
        draws = super().__getitem__(quantity)
        grouping_columns = [column for column in self._grouping.levels if column in draws.dims]
        return draws.transpose("draw", *grouping_columns, ...)

    @property
    def _record(self) -> IncidenceRecord:
        return IncidenceRecord.from_dict(self.about)

    @property
    def _reported(self) -> Reported:
        record = self._record
        return Reported(self.groups["posterior"], record, record.at or {})

    @property
    def _answer(self) -> str:
        return self._record.sampled_name

    @property
    def _structure(self) -> object:
        record = self._record
        curves_by = record.grouping if record.smooths or record.standardisation else None
        parts = (record.smooths, record.random, record.standardisation)
        return record.measure, record.at, curves_by, *parts

    def _derived_quantities(self) -> DerivedQuantities:
        reported = self._reported
        record, measure = reported.record, reported.record.measure
        derived: DerivedQuantities = {measure: reported.rate} if record.smooths or record.at else {}
        derived["rate_ratio"] = reported.rate_ratio
        if reported.coefficients is not None:
            derived["covariate_ratio"] = reported.covariate_ratio
        if record.standardisation:
            derived["standardised_rate"] = reported.standardised_rate
        for term in record.random or ():
            derived[f"{term.column}_{measure}"] = partial(reported.level_rate, term)
            derived[f"{term.column}_ratio"] = partial(reported.level_ratio, term)
            derived[f"new_{term.column}_{measure}"] = partial(reported.new_level_rate, term)
        return derived

    def _is_rate(self, quantity: str) -> bool:
        """Whether it is a rate, or an SMR. An average adds two by their suffixes."""
        name = quantity.removesuffix("_by_weights").removesuffix("_weighted_sum")
        return name.rpartition("_")[2] == self._record.measure

    def _measure(self, quantity: str) -> Measure:
        if self._is_rate(quantity):
            return self._rate_measure if self._gives_matrices else Measure(RATIO)
        return Measure(RATIO) if quantity.endswith("_ratio") else UNKNOWN_MEASURE

    # The values at which it is reported.

    @property
    def _profile_columns(self) -> list[str]:
        record = self._record
        contrasts = record.contrasts if self._reported.coefficients is not None else None
        smooth_columns = record.smooths.columns if record.smooths else []
        return [*(contrast.column for contrast in contrasts or ()), *smooth_columns]

    @property
    def _rate_dims(self) -> Sequence[str]:
        return list(self._grouping.levels)

    def _check_profile(self) -> None:
        record, chosen = self._record, self._record.at or {}
        for contrast in record.contrasts or ():
            if contrast.column in chosen:
                contrast.design(as_list(chosen[contrast.column]))
        for margin in record.smooths.margins if record.smooths else ():
            numbers = margin.as_numbers(as_list(chosen.get(margin.column, margin.low)))
            if (is_outside := (numbers < margin.low) | (numbers > margin.high)).any():
                first = numbers[is_outside][0]
                warn(f"{margin.column} = {first:g} is outside the data. {margin.beyond}")

    def _held_at(self, quantity: str) -> dict[str, str]:
        record, reported = self._record, self._reported
        margins = record.smooths.margins if record.smooths else []
        if quantity.startswith(record.sampled_name) and quantity != record.measure:
            is_ratio = quantity == "rate_ratio"
            references = {margin.column: f"{margin.reference:.6g}" for margin in margins}
            return {} if is_ratio else record.held_at | references
        held_at = self._profile if self._is_rate(quantity) else {}
        if self._is_rate(quantity) or quantity == "rate_ratio":
            for margin in margins:
                if not isinstance(value := reported.at.get(margin.column, []), list):
                    held_at[margin.column] = str(value)
        if quantity == "standardised_rate" and record.standardisation:
            held_at.pop(record.standardisation.column, None)
        for term in record.random or ():
            if quantity == f"{term.column}_{record.measure}":
                for contrast in reported.own_covariates(term):
                    del held_at[contrast.column]
        return held_at

    def _caveats_on(self, quantity: str) -> dict[str, str]:
        marks, standardisation = super()._caveats_on(quantity), self._record.standardisation
        if quantity == "standardised_rate" and standardisation:
            marks |= caveat_mark(standardisation.sentence)
        return marks

    @property
    def _notes(self) -> Notes:
        """Those that were recorded on each group, with the values that each quantity is at."""
        record, notes = self._record, dict(super()._notes)
        recorded = describe_held_at(record.held_at)
        on_groups = {
            group: note.removesuffix(recorded) for group, note in notes.get("rate", {}).items()
        }
        columns = " and ".join(term.column for term in record.random or ())
        for quantity in filter(self._is_rate, self.quantities):
            is_typical = columns and quantity in (record.measure, record.sampled_name)
            general = [describe_held_at(self._held_at(quantity))]
            if is_typical or (columns and quantity == "standardised_rate"):
                general.append(f"In a typical {columns}.")
            by_stratum = on_groups
            if quantity == "standardised_rate" or quantity.endswith("_weighted_sum"):
                by_stratum = dict(notes.get(quantity, {}))
            elif quantity.endswith("_by_weights"):
                by_stratum = {"": ""}
            notes[quantity] = {
                stratum: " ".join(" ".join([note, *general]).split())
                for stratum, note in by_stratum.items()
            }
        return notes

    # What other parts of the package ask of it.

    @property
    def _gives_matrices(self) -> bool:
        return self._record.measure == "rate"

    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        return one_move(self["rate"], choices)

    def _future_data(self, positions: np.ndarray) -> FutureData:
        posterior, record = self.groups["posterior"], self._record
        if record.smooths or record.random or record.measure != "rate":
            return super()._future_data(positions)
        description = f"n more {self._units_of_follow_up}, shared out as in {self.name!r}"
        if not record.covariates and "overdispersion" not in posterior:
            time = self.groups["observed_data"]["time"].values
            rates = self._draws_by_group("rate").values[positions]
            return FutureData(description, "poisson", rates, time / time.sum())
        if self._cells_in_memory is None:
            raise InputError(
                f"{self.name!r} has covariates or overdispersion, so a new study needs its rows, "
                "which an average or a saved fit does not hold. Use one fit, made afresh."
            )
        draws = RateDraws.of(posterior, "rate").take(positions)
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
        from epidraws.estimate.incidence import plots
        from epidraws.inference.plots.priors import prior_plot

        record, observed = self._record, self.groups["observed_data"]
        label = plots.measure_label(record)
        makers: PlotMakers = {}
        if record.smooths:
            crude = self.groups.get("crude")
            makers["rates"] = lambda: plots.curve_plot(self._reported, crude)
        else:
            exposure = observed["expected" if "expected" in observed else "time"]
            crude_rate = self._grouping.unstack(observed["events"] / exposure)
            makers["rates"] = lambda: plots.rate_plot(self[record.measure], crude_rate, label)
        if record.random:
            ratios = [f"{term.column}_ratio" for term in record.random]
            makers["random"] = lambda: plots.effect_plot([self[name] for name in ratios])
        if record.models is not None:  # An average has no one prior.
            return makers | super()._model_plots()
        prior = as_draws(self.groups["prior"][record.sampled_name], "rate")
        posterior = as_draws(self.groups["posterior"][record.sampled_name], "rate")
        return makers | {
            "prior": lambda: prior_plot(prior, posterior, label),
            "predictive": lambda: plots.predictive_plot(self.groups),
        }

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"data": self.groups["observed_data"].to_dataframe().reset_index()}
        if left_out := self._record.left_out:
            tables["left_out"] = left_out.as_table()
        return tables | super()._extra_tables()

    @property
    def _unit_sentence(self) -> str:
        if self._gives_matrices:
            return super()._unit_sentence
        return "An SMR is the events over those that the reference rates expect."

    def _printed_heading(self) -> list[str]:
        record = self._record
        left_out = [record.left_out.sentence(record.unit)] if record.left_out else []
        return [*super()._printed_heading(), *left_out]
