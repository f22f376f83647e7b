"""The fit of a multi-state model to visits: its rates at any profile, and its checks."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws.measures import RATIO, Measure
from epidraws.core.records import Notes
from epidraws.core.result import PlotMakers
from epidraws.data.covariates import Contrast, describe_held_at
from epidraws.estimate.multistate.fit import MultiStateFit, MultiStateRecord
from epidraws.estimate.multistate.rates import states_in_order
from epidraws.estimate.profiles import as_list, log_ratio_at, require_few_values
from epidraws.inference.fit import DerivedQuantities, Fit
from epidraws.inference.future_data import FutureData
from epidraws.inference.rows import ScoredRows


@dataclass(frozen=True, kw_only=True)
class VisitsRecord(MultiStateRecord):
    """What a fit of visits records, beside what one of cohorts does.

    Attributes:
        contrasts: How each covariate gives its terms.
        columns_by_rate: The covariates that act on each named rate.
    """

    contrasts: list[Contrast]
    columns_by_rate: dict[str, list[str]]


class VisitsFit(MultiStateFit, kind="multi_state_visits"):
    """A `MultiStateFit` of visits, whose docstring lists its quantities."""

    @property
    def _record(self) -> VisitsRecord:
        return VisitsRecord.from_dict(self.about)

    def _derived_quantities(self) -> DerivedQuantities:
        derived: DerivedQuantities = {"rate": self._rate_by_move}
        derived |= {name: partial(self._rate_at_profile, name) for name in self._record.rates}
        if "coefficient" in self.groups["posterior"]:
            derived["covariate_ratio"] = lambda: xr.ufuncs.exp(self._coefficients())
        return derived

    @property
    def _sampled_rates(self) -> xr.DataArray:
        rates: xr.DataArray = xr.ufuncs.exp(self.groups["posterior"]["log_rate"])
        return rates

    def _coefficients(self) -> xr.DataArray:
        """By named rate and by covariate's term, with NaN where it does not act."""
        record = self._record
        rates = [rate for rate, columns in record.columns_by_rate.items() if columns]
        terms = [term for contrast in record.contrasts for term in contrast.terms]
        labels = [f"{rate}; {term}" for rate in rates for term in terms]
        padded = self.groups["posterior"]["coefficient"].reindex(effect=labels).values
        return xr.DataArray(
            padded.reshape(*padded.shape[:2], len(rates), len(terms)),
            {"transition": rates, "covariate": terms},
            ("chain", "draw", "transition", "covariate"),
        )

    def _rate_at_profile(self, name: str) -> xr.DataArray:
        record, chosen = self._record, self._record.at or {}
        rate = self._named_rate(record.rates[name])
        for contrast in record.contrasts:
            if contrast.column in chosen and contrast.column in record.columns_by_rate[name]:
                coefficients = self._coefficients().sel(transition=name, drop=True)
                log_ratio = log_ratio_at(contrast, chosen[contrast.column], coefficients)
                require_few_values(name, rate, log_ratio)
                rate = rate * xr.ufuncs.exp(log_ratio)
        return rate

    def _rate_by_move(self) -> xr.DataArray:
        """By `from` and `to`, with NaN where there is no move. Rates on one move are added."""
        moves = self._record.moves
        named = [self._rate_at_profile(name) for name in moves]
        states = states_in_order(moves)
        sources, targets = (
            [
                state
                for state in states
                if any(move[end] == state for of in moves.values() for move in of)
            ]
            for end in (0, 1)
        )
        labels = {"named": list(moves), "from": sources, "to": targets}
        drives = xr.DataArray(0.0, labels, list(labels))
        for name, of_rate in moves.items():
            for source, target in of_rate:
                drives.loc[name, source, target] = 1
        require_few_values("rate", drives.isel(named=0), *named)
        side_by_side = xr.concat(xr.broadcast(*named), "named", coords="minimal")
        rate = xr.dot(drives, side_by_side).where(drives.any("named"))
        by_move: xr.DataArray = rate.transpose("chain", "draw", "from", "to", ...)
        return by_move

    def _measure(self, quantity: str) -> Measure:
        return Measure(RATIO) if quantity == "covariate_ratio" else super()._measure(quantity)

    @property
    def _profile_columns(self) -> list[str]:
        return [contrast.column for contrast in self._record.contrasts]

    def _check_profile(self) -> None:
        chosen = self._record.at or {}
        for contrast in self._record.contrasts:
            if contrast.column in chosen:
                contrast.design(as_list(chosen[contrast.column]))

    def _held_at(self, quantity: str) -> dict[str, str]:
        columns = self._record.columns_by_rate.get(quantity, ())
        return {
            column: value
            for column, value in self._profile.items()
            if quantity == "rate" or column in columns
        }

    @property
    def _notes(self) -> Notes:
        """The record's notes are by parameter. Here they go with the strata that show them."""
        record = self._record
        by_parameter = record.notes.get("rate", {})
        notes: dict[str, dict[str, str]] = {"rate": {}, "covariate_ratio": dict(by_parameter)}
        for name, levels in record.rates.items():
            held_at = describe_held_at(self._held_at(name))
            if levels.column is None:
                on_rate = by_parameter.get(name, "")
            else:
                noted = [level for level in levels.levels if f"{name}; {level}" in by_parameter]
                on_rate = " ".join(
                    f"For {level}: {by_parameter[f'{name}; {level}']}" for level in noted
                )
            notes[name] = {"": f"{on_rate} {held_at}".strip()}
            for move in record.moves[name]:
                earlier = notes["rate"].get("; ".join(move), "")
                notes["rate"]["; ".join(move)] = f"{earlier} {notes[name]['']}".strip()
        return notes

    def _scored_rows(self) -> ScoredRows | None:
        return self._rows_in_memory

    def _future_data(self, positions: np.ndarray) -> FutureData:
        return Fit._future_data(self, positions)

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        pairs = self.groups["observed_data"].to_dataframe(["from", "to"]).reset_index()
        tables = {"pairs": pairs[pairs["pairs"] > 0].reset_index(drop=True)}
        if (prevalence := self.groups.get("prevalence")) is not None:
            columns = ["visits", "observed", "expected", "lower", "upper"]
            tables["prevalence"] = prevalence.to_dataframe(["time", "state"])[columns].reset_index()
        return tables

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.multistate.plots import prevalence_plot

        unit = self._record.unit
        prevalence: PlotMakers = {
            "prevalence": lambda: prevalence_plot(self.groups["prevalence"], unit)
        }
        return prevalence | super()._model_plots()
