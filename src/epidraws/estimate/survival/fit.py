"""`SurvivalFit`: what a survival analysis records, and its curves, rates, tables and figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.draws.measures import CHOICE, MOMENTARY_HAZARD, SURVIVAL, Measure
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.origins import caveat_mark, caveat_of
from epidraws.core.records import Notes
from epidraws.core.result import ExportChoices, PlotMakers
from epidraws.core.summaries import stratum_name
from epidraws.data.covariates import Contrast, describe_held_at
from epidraws.estimate.profiles import FitWithProfile, as_list
from epidraws.estimate.rate_exports import FitOfRates, RatesByMove, one_move
from epidraws.estimate.survival import profile
from epidraws.estimate.survival.curves import CurveDraws, background_at
from epidraws.estimate.survival.description import WEAK_EVIDENCE, describe_unit
from epidraws.estimate.survival.parameters import from_variables, parameter_table
from epidraws.estimate.survival.prediction import OfCurves, Predictor
from epidraws.estimate.survival.profile import CYCLE_LENGTH, DISTRIBUTION, HORIZON, TIME
from epidraws.estimate.survival.sampling import CURVE_NUMBER, CURVES
from epidraws.estimate.survival.spec import Curve
from epidraws.inference.fit import DerivedQuantities
from epidraws.inference.record import FitRecord

_BY_TIME = ("survival", "hazard", "restricted_mean")
_MAY_NOT_EXIST = ("mean_survival", "median_survival")
_NO_EVENTS = "It has no events, so the prior drives this estimate."


@dataclass(frozen=True, kw_only=True)
class SurvivalRecord(FitRecord):
    """What a survival analysis records, beside what every fit does.

    Attributes:
        curves: Each that was fitted, by endpoint and then distribution.
        background: "excess" or "floor"; or "", with no life table.
        background_columns: The columns that placed the patients in the life table.
        contrasts: How each covariate gives its terms.
    """

    curves: list[Curve]
    background: str = ""
    background_columns: list[str] = field(default_factory=list)
    contrasts: list[Contrast] = field(default_factory=list)


@explains_bad_arguments
class SurvivalFit(FitWithProfile, FitOfRates, kind="survival"):
    """The result of `Survival.fit`. These quantities are by any `endpoint`, by `distribution`,
    which has "average" too if there are several, and by group:

    - `survival`, `hazard` and `restricted_mean`: by `time` too. `fit.at(time=[5, 15])` chooses the
      times, which are in years if the unit of follow-up was stated.
    - `mean_survival` and `median_survival`. One that does not exist in some draws is NaN, with a
      warning.

    Beside those:

    - `rate`: see `rates`. With a life table, `background_rate` is its part of that.
    - `chosen`: 1 for the distribution that each draw of the average takes, and 0 for the others.
      As a parameter of a `Decision`, its EVPPI is the value of knowing which curve is right.
    - Each curve's parameters, such as `weibull_log_scale` and `weibull_log_shape`.

    `at` also takes values of the covariates, and a `distribution` to give in place of them all.
    The tables are "weights", with each curve's AIC, DIC and leave-one-out score; "parameters", as
    R's flexsurv has them; and "follow_up". The plots are "survival", over the Kaplan-Meier curve;
    "extrapolation"; and "hazard".

    Example:
        With `fit` from the example of `Survival`:

        >>> dict(fit.at(time=[1, 5])["survival"].sizes)
        {'draw': 4000, 'distribution': 3, 'time': 2}
        >>> fit.tables()["weights"]["distribution"].tolist()
        ['weibull', 'lognormal']
    """

    _labels_what_it_derives = True
    _why_not_averaged = "Give one Survival all the distributions, and it averages them."

    @property
    def _record(self) -> SurvivalRecord:
        return SurvivalRecord.from_dict(self.about)

    def rates(
        self,
        cycle_length: float | str = 1.0,
        years: float = profile.DEFAULT_HORIZON,
        *,
        by: str = "time",
        distribution: str | None = None,
    ) -> xr.DataArray:
        """Give the curve as a yearly rate in each cycle, for `Markov` or `PartitionedSurvival`.

            rate[cycle] = -log(survival(its end) / survival(its start)) / cycle_length

        So a cohort that is projected with these rates follows the curve exactly, in every draw.
        A study file asks for the quantity "rate", `at` a `cycle_length` and a `horizon`.

        Args:
            cycle_length: In years, or in words such as "1 month".
            years: How far to go.
            by: "time", if the curve starts with the projection; or "time_in_state", if it starts
                when a person enters the state.
            distribution: One curve alone, in place of the average.

        Returns:
            Draws by any `endpoint`, by group and by band of time.

        Example:
            With `fit` from the example of `Survival`:

            >>> dying = {("alive", "dead"): fit.rates("1 month", years=20)}
            >>> model = ed.Markov(["alive", "dead"], rates=dying, cycle_length=1 / 12)
            >>> alive = model.project("alive", years=20)["final"].sel(state="alive")
            >>> curve = fit.at(time=20, distribution="average")["survival"]
            >>> bool(abs(alive - curve).max() < 1e-9)
            True
        """
        require_choice("by", by, ("time", "time_in_state"))
        asked: dict[str, Any] = {CYCLE_LENGTH: cycle_length, HORIZON: years}
        if distribution is not None:
            asked[DISTRIBUTION] = distribution
        rates: xr.DataArray = self.at(asked)["rate"]
        return rates if by == TIME else rates.rename({TIME: by})

    @property
    def _has_independent_draws(self) -> bool:
        """Those of several endpoints are by the bootstrap."""
        return len(self._predictor.endpoints) > 1

    # What it was asked for.

    @property
    def _asked(self) -> dict[str, Any]:
        return self._record.at or {}

    @property
    def _predictor(self) -> Predictor:
        record = self._record
        return Predictor(
            self.groups["posterior"],
            self.groups["observed_data"],
            record.curves,
            self._grouping,
            record.contrasts,
            record.background,
            self._asked,
        )

    @property
    def _profile_columns(self) -> list[str]:
        return [*profile.KEYS, *(contrast.column for contrast in self._record.contrasts)]

    @property
    def _rate_dims(self) -> Sequence[str]:
        return [*self._grouping.levels, "endpoint"]

    def _check_profile(self) -> None:
        record, asked = self._record, self._asked
        if placed := [column for column in record.background_columns if column in asked]:
            raise InputError(
                f"The background mortality rests on {quoted_list(placed)}, which cannot be changed "
                "after the fit. Give the value to Survival, in `reference`."
            )
        profile.read_times(asked.get(TIME, 0))
        predictor = self._predictor
        predictor.shown()
        predictor.covariate_shift(record.curves[0])
        if CYCLE_LENGTH in asked or HORIZON in asked:
            self._cycles()

    @property
    def _longest_follow_up(self) -> float:
        return float(self.groups["observed_data"]["longest_follow_up"].max())

    @property
    def _times(self) -> np.ndarray:
        by_default = profile.default_times(self._longest_follow_up)
        return profile.read_times(self._asked.get(TIME, by_default))

    def _cycles(self) -> tuple[np.ndarray, list[str]]:
        if (unit := self._follow_up_unit).doubt:
            raise InputError(
                f"Cycles are in years, and {unit.column!r} does not seem to be: {unit.doubt}. Fit "
                "it with time_unit, such as time_unit='months'."
            )
        horizon = self._asked.get(HORIZON, profile.DEFAULT_HORIZON)
        return profile.cycle_edges(self._asked.get(CYCLE_LENGTH, 1), horizon)

    # Its quantities.

    @property
    def quantities(self) -> list[str]:
        return [name for name in super().quantities if name != CURVE_NUMBER]

    def _derived_quantities(self) -> DerivedQuantities:
        names = [*_BY_TIME, *_MAY_NOT_EXIST]
        derived: DerivedQuantities = {name: partial(self._curve_quantity, name) for name in names}
        derived["chosen"] = lambda: self._predictor.chosen
        if not self._follow_up_unit.doubt:
            derived["rate"] = self._rate
            if self._record.background:
                derived["background_rate"] = self._background_rate
        return derived

    @cached_property
    def _kept_in_memory(self) -> dict[str, xr.DataArray]:
        """Quantities that have been worked out, by their names and what was asked for."""
        return {}

    def _curve_quantity(self, name: str) -> xr.DataArray:
        key = f"{name} {self._asked}"
        if key not in self._kept_in_memory:
            predictor, times = self._predictor, self._times
            of_curves: OfCurves
            if name in _BY_TIME:
                of_curves = methodcaller(name, times.astype(float))
            elif name == "mean_survival":
                of_curves = CurveDraws.mean
            else:
                of_curves = methodcaller("median", self._longest_follow_up)
            labels = times if name in _BY_TIME else None
            self._kept_in_memory[key] = predictor.labelled(of_curves, predictor.shown(), labels)
        array = self._kept_in_memory[key]
        if name in _MAY_NOT_EXIST:
            array = _where_it_exists(array, name)
        if DISTRIBUTION in self._asked:
            array = array.isel({DISTRIBUTION: 0}, drop=True)
        return array.isel({TIME: 0}, drop=True) if name in _BY_TIME and self._is_one_time else array

    @property
    def _is_one_time(self) -> bool:
        return not isinstance(self._asked.get(TIME, []), list)

    def _rate(self) -> xr.DataArray:
        edges, bands = self._cycles()
        predictor = self._predictor
        rates = predictor.labelled(methodcaller("rates", edges), predictor.shown()[:1], bands)
        return rates.isel({DISTRIBUTION: 0}, drop=True)

    def _background_rate(self) -> xr.DataArray:
        edges, bands = self._cycles()
        cumulative = background_at(self.groups["observed_data"]["background"].values, edges)
        labels = {"group": self._grouping.labels, TIME: bands}
        rates = xr.DataArray(np.diff(cumulative) / edges[1], labels, list(labels))
        return self._grouping.unstack(rates).transpose(..., TIME).expand_dims(draw=self._draw_count)

    @property
    def _unit_sentence(self) -> str:
        return describe_unit(self._follow_up_unit)

    def _measure(self, quantity: str) -> Measure:
        if quantity == "rate":
            (stream,) = self._stream_mark
            return replace(self._rate_measure, curve=stream)
        if quantity == "background_rate":
            return self._rate_measure
        if quantity == "hazard" and not self._is_one_time:
            return Measure(MOMENTARY_HAZARD)
        return Measure({"survival": SURVIVAL, "chosen": CHOICE}.get(quantity, ""))

    def _caveats_on(self, quantity: str) -> dict[str, str]:
        if quantity not in ("rate", *_BY_TIME, *_MAY_NOT_EXIST):
            return {}
        curve, longest, sentences = f"The curve {self.name!r}", self._longest_follow_up, []
        if held_at := describe_held_at(self._profile):
            sentences.append(f"{curve} is at{held_at.removeprefix('At')}")
        if not self.groups["observed_data"]["events"].sum("interval").all():
            sentences.append(f"{curve} has a group with no events, where it rests on the prior.")
        if quantity == "rate" and self._cycles()[0][-1] > longest:
            sentences.append(f"{curve} is extrapolated past {longest:.3g} years.")
        return caveat_mark(" ".join(sentences))

    @property
    def _notes(self) -> Notes:
        """On each group with no events, and on whatever is past its group's follow-up."""
        notes: dict[str, dict[str, str]] = {name: {} for name in (*_BY_TIME, *_MAY_NOT_EXIST)}
        names = [""] if DISTRIBUTION in self._asked else self._predictor.shown()
        # A note goes by the first labels of its row, and any covariates' stand before the time.
        has_lists = len(self._profile) < len(self._record.held_at)
        times = {"": self._times.max()}
        if not (self._is_one_time or has_lists):
            times = {str(time): time for time in self._times}
        unit = " years" if self._follow_up_unit.is_years else ""
        for row, name in product(self._follow_up_table().itertuples(), names):
            always = [describe_held_at(self._profile), "" if row.events else _NO_EVENTS]
            past = f"Extrapolated past {row.longest_follow_up:.3g}{unit}. {WEAK_EVIDENCE}"
            stratum = stratum_name(filter(None, [row.endpoint, name, row.group]))
            notes["median_survival"][stratum] = caveat_of([], always)
            notes["mean_survival"][stratum] = caveat_of([], [*always, past])
            for quantity, (label, time) in product(_BY_TIME, times.items()):
                note = caveat_of([], [*always, past if time > row.longest_follow_up else ""])
                notes[quantity][stratum_name(filter(None, [stratum, label]))] = note
        return notes

    # For exports, ArviZ and PyMC.

    def _rates_by_move(self, choices: ExportChoices) -> RatesByMove:
        return one_move(self.at({CYCLE_LENGTH: choices[CYCLE_LENGTH]})["rate"], choices)

    def _posterior_for_pymc(self) -> xr.Dataset:
        posterior = self.groups["posterior"].drop_vars([CURVE_NUMBER, "endpoint"])
        curve, *others = self._record.curves
        if others:
            return posterior
        shape = (posterior.sizes["chain"], posterior.sizes["draw"], -1)
        parts = curve.split(from_variables(curve, posterior).reshape(shape))
        dims = {"location": ["group"], "coefficient": ["covariate"], "shapes": ["set", "shape"]}
        return posterior.assign(
            {
                name: (["chain", "draw", *dims[name]], part)
                for name, part in zip(dims, parts, strict=True)
                if part.size
            }
        )

    # Its tables and figures.

    def _follow_up_table(self) -> pd.DataFrame:
        observed = self.groups["observed_data"]
        sums = observed[["events", "exposure"]].sum("interval").rename(exposure="time")
        follow_up = xr.merge([observed["patients"], sums, observed["longest_follow_up"]])
        return follow_up.to_dataframe(["endpoint", "group"]).reset_index()

    def _extra_tables(self) -> dict[str, pd.DataFrame]:
        posterior, predictor = self.groups["posterior"], self._predictor
        weights = self.groups[CURVES].to_dataframe().reset_index(drop=True)
        terms = posterior["covariate"].values.tolist() if "covariate" in posterior.dims else []
        parameters = [
            parameter_table(curve, from_variables(curve, posterior), self._grouping.labels, terms)
            for curve in predictor.curves
        ]
        tables = {
            "weights": weights.dropna(axis=1, how="all").assign(note=WEAK_EVIDENCE),
            "parameters": pd.concat(parameters, ignore_index=True),
            "follow_up": self._follow_up_table(),
        }
        unnamed = [] if len(predictor.endpoints) > 1 else ["endpoint"]
        return {name: table.drop(columns=unnamed) for name, table in tables.items()}

    def _model_plots(self) -> PlotMakers:
        from epidraws.estimate.survival import plots

        # The figures are of every distribution, at the first of any list of covariates' values.
        covariates = self._asked.keys() - profile.KEYS
        asked = {column: as_list(self._asked[column])[0] for column in covariates}
        fit = self._with_record(replace(self._record, at=asked))
        shown = plots.Shown(
            observed=self.groups["observed_data"],
            weights=self.groups[CURVES].to_dataframe(),
            draws_of=fit._predictor.for_figure,
            unit="Years" if self._follow_up_unit.is_years else self._follow_up_unit.column,
            held_at=describe_held_at(fit._profile),
        )
        return {
            "survival": partial(plots.survival_plot, shown),
            "extrapolation": partial(plots.extrapolation_plot, shown),
            "hazard": partial(plots.hazard_plot, shown),
        }


def _where_it_exists(array: xr.DataArray, name: str) -> xr.DataArray:
    """The finite draws alone would understate it, so it is NaN wherever any is infinite."""
    share = (array == np.inf).mean("draw")
    if share.any():
        worst = share.max([dim for dim in share.dims if dim != DISTRIBUTION]).to_series()
        listed = ", ".join(f"{label} ({part:.2%})" for label, part in worst[worst > 0].items())
        warn(
            f"{name} does not exist, because the tail is too long, in some draws of: {listed}. It "
            "is NaN there. Use restricted_mean, or give a life table as mortality."
        )
    return array.where(share == 0)
