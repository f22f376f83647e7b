"""`Survival`, which checks the user's arguments and table, and fits each distribution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.draws import Input
from epidraws.core.errors import InputError, quoted_list, require_choice, require_whole_number
from epidraws.core.labels import name_key
from epidraws.data.covariates import Covariates
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, describe_reading, open_table, settled
from epidraws.data.statuses import EventValue
from epidraws.data.table import Table
from epidraws.estimate.survival import doubts, profile
from epidraws.estimate.survival.background import Background
from epidraws.estimate.survival.checks import observed_data
from epidraws.estimate.survival.curves import EXCESS, FLOOR
from epidraws.estimate.survival.description import describe_curves, describe_prior, describe_terms
from epidraws.estimate.survival.distributions import DISTRIBUTIONS, distribution_named
from epidraws.estimate.survival.fit import SurvivalFit, SurvivalRecord
from epidraws.estimate.survival.patients import (
    Patients,
    endpoint_columns,
    read_follow_up,
    sorted_together,
)
from epidraws.estimate.survival.prediction import Predictor
from epidraws.estimate.survival.sampling import CURVE_NUMBER, SampledCurves
from epidraws.estimate.survival.spec import Curve, CurveModel, Evidence, Outside
from epidraws.estimate.survival.splines import MAX_KNOTS, knots_among
from epidraws.estimate.survival.weights import STATED, stated_weights
from epidraws.inference.estimator import Estimator
from epidraws.inference.priors import Curves
from epidraws.inference.sampler import Sampling
from epidraws.inference.seeds import stable_hash
from epidraws.inference.spec import ModelSpec

MAX_GROUPS = 50
# A spline needs this many distinct times of events for each of its parameters.
_EVENTS_A_PARAMETER = 3


@explains_bad_arguments
class Survival(Estimator[SurvivalFit]):
    """Fit parametric survival curves to patients' follow-up, and average them.

        log likelihood = event * log(hazard(time)) - (cumulative hazard from entry to time)

    Each draw of the average is one draw of one distribution, so its interval includes the doubt
    about which is right. Fit to the follow-up is weak evidence about the tail, so look at the
    extrapolations, and give any outside evidence or weights of your own.

    Args:
        data: A table, as a path or a DataFrame, with a row for each patient.
        events: The column that says whether follow-up ended with the event, as 1 and 0 or yes and
            no. For several endpoints of the same patients, a dictionary of columns by name.
        event_value: If `events` is a status, the value or values that count as an event; or a
            dictionary of those, by endpoint.
        time: The column of the time from the origin to the event or to censoring; or a dictionary
            with the keys of `events`. Several endpoints keep their correlation, since each draw
            resamples the patients for them all at once.
        time_unit: Its unit, such as "months" or "days". Every time in the results and in the prior
            is then in years. If none is given, they are in the column's own unit.
        mortality: The general population's yearly death rates, as `inputs.life_table` gives them.
            If they vary by sex, the table needs that column.
        background: With `mortality`, "floor" keeps the hazard from falling below it; "excess" fits
            the curve to the hazard above it, and adds it back.
        by: Grouping columns, such as the arm. Each group has its own location parameter.
        covariates: Columns that also act on the location parameter.
        reference: The values of the covariates at which results are given, by column. By default a
            number is at its mean, or at 0 if it is 0 or 1, and labels are at the first.
        entry: For late entry, the column of the time from the origin to the start of follow-up.
        age, year: With `mortality`, the column of each patient's age, or calendar year, at the
            origin; or one number for all.
        distributions: Any of "exponential", "weibull", "gompertz", "lognormal", "loglogistic",
            "gamma", "gengamma" and "spline". By default all, or those that `weights` names.
        knots: The number of a spline's interior knots, at quantiles of the log times of events.
        shapes: "shared" by the groups, or "separate". Either way, the groups take the same
            distribution in each draw of the average.
        prior: A `priors.Curves`, which may hold outside evidence on long-term survival.
        weights: For the average: DIC with "pD"; "loo", leaving each patient out; or your own, as a
            dictionary by distribution, or by endpoint and then distribution.
        name: What diagnostics and reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    References:
        Jackson (2016), Journal of Statistical Software 70:8, for the parameters. Royston and Parmar
        (2002), Statistics in Medicine 21:2175.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> lives = 4 * np.random.default_rng(1).weibull(1.3, 400)  # They are simulated.
        >>> patients = pd.DataFrame({"years": lives.clip(max=5), "died": lives < 5})
        >>> model = ed.Survival(
        ...     patients, events="died", time="years", distributions=["weibull", "lognormal"]
        ... )
        >>> fit = model.fit(seed=1, progress=False)
        >>> round(float(fit.at(time=5, distribution="average")["survival"].mean()), 1)
        0.3
    """

    _usual_warmup = 400

    def __init__(
        self,
        data: TableLike,
        *,
        events: str | Mapping[str, str],
        event_value: EventValue | Mapping[str, EventValue] = None,
        time: str | Mapping[str, str],
        time_unit: str | None = None,
        mortality: Input = None,
        background: str = "floor",
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str] = (),
        reference: Mapping[str, Any] | None = None,
        entry: str | None = None,
        age: str | float | None = None,
        year: str | float | None = None,
        distributions: str | Sequence[str] = (),
        knots: int = 2,
        shapes: str = "shared",
        prior: Curves | None = None,
        weights: str | Mapping[str, float | Mapping[str, float]] = "pD",
        name: str = "survival",
        caveat: str = "",
    ) -> None:
        require_whole_number("knots", knots, 1, MAX_KNOTS)
        require_choice("shapes", shapes, ("shared", "separate"))
        require_choice("background", background, (FLOOR, EXCESS))
        if mortality is None and (age is not None or year is not None or background == EXCESS):
            raise InputError("age, year and background go with mortality, which is a life table.")
        if not isinstance(prior, Curves | None):
            raise InputError("prior must be a priors.Curves.")
        self.name = name
        self.caveat = caveat
        self._prior = prior or Curves()
        self._columns = endpoint_columns(time, events, event_value)
        self._stated_weights = stated_weights(weights, list(self._columns))
        self._rule = STATED if self._stated_weights else str(weights)
        self._background_rule = "" if mortality is None else background
        self._warnings: list[str] = []

        table = settled(open_table(data), apart=as_name_list(by))
        self._remarks = describe_reading(table)
        group_of = self._set_up_design(
            table, as_name_list(by), as_name_list(covariates), reference or {}
        )
        endpoints = self._read_endpoints(table, entry, time_unit, group_of)
        self._background: np.ndarray | None = None
        self._background_columns: list[str] = []
        if mortality is not None:
            background_of = partial(Background.of, table, mortality, age, year)
            endpoints = self._with_background(background_of, endpoints)
        order = sorted_together(list(endpoints.values()))
        self._endpoints = {name: patients.take(order) for name, patients in endpoints.items()}
        names = self._distribution_names(as_name_list(distributions), knots)
        sets = len(self._groups) if shapes == "separate" else 1
        self._models = [
            self._models_of(endpoint, names, knots, sets) for endpoint in self._endpoints
        ]

    def _set_up_design(
        self, table: Table, by: list[str], covariates: list[str], reference: Mapping[str, Any]
    ) -> np.ndarray:
        """Read the groups and the covariates, and give each patient's group."""
        if taken := [
            name for name in (*by, *covariates) if name_key(name) in (*profile.KEYS, "endpoint")
        ]:
            raise InputError(
                f"The results have a dimension named {taken[0]!r}. Rename that column."
            )
        self._groups, group_of = Groups.of([table.factor(column) for column in by], len(table))
        if len(self._groups) > MAX_GROUPS:
            raise InputError(f"by makes {len(self._groups):,} groups; the limit is {MAX_GROUPS}.")
        for column in reference:
            require_choice("covariate in reference", column, covariates)
        self._covariates = Covariates.of(table, covariates, reference, np.ones(len(table)))
        self._covariates.require_identified(self._covariates.matrix, group_of)
        return group_of

    def _read_endpoints(
        self, table: Table, entry: str | None, time_unit: str | None, group_of: np.ndarray
    ) -> dict[str, Patients]:
        endpoints, units = {}, []
        for endpoint, columns in self._columns.items():
            read = read_follow_up(
                table, columns, entry, time_unit, group_of, self._covariates.matrix
            )
            endpoints[endpoint] = read.patients
            units.append(read.unit)
            self._remarks += read.remarks
            self._warnings += read.warnings
        self._warnings += doubts.about_patients(
            table, self._columns, endpoints, self._groups.labels
        )
        self._unit = max(units, key=lambda unit: (bool(unit.doubt), not unit.is_years))
        return endpoints

    def _with_background(
        self, background_of: Callable[..., Background], endpoints: dict[str, Patients]
    ) -> dict[str, Patients]:
        """Results are at the covariates' reference, and the likelihood at each patient's own."""
        if not self._unit.is_years:
            raise InputError(
                f"A life table is in years, so state the time_unit of {self._unit.column!r}, even "
                "if that is 'years'."
            )
        background, at_reference = background_of(), background_of(self._covariates.contrasts)
        self._background = at_reference.cumulative_by_group(next(iter(endpoints.values())).group)
        self._background_columns = background.columns
        if self._background_rule == FLOOR:
            return endpoints
        return {
            name: replace(patients, background=background.hazard(patients.time))
            for name, patients in endpoints.items()
        }

    def _distribution_names(self, stated: list[str], knots: int) -> list[str]:
        weighted = [name for shares in self._stated_weights.values() for name in shares]
        names = list(dict.fromkeys([distribution_named(name).name for name in stated] or weighted))
        if unfitted := set(weighted) - set(names):
            raise InputError(
                f"weights names {quoted_list(unfitted)}, which distributions does not."
            )
        event_times = [patients.time[patients.has_event] for patients in self._endpoints.values()]
        suits_spline = all(
            len(np.unique(times)) >= _EVENTS_A_PARAMETER * (knots + 2)
            and np.diff(knots_among(times, knots)).all()
            for times in event_times
        )
        too_few = f"There are too few distinct times of events for a spline with {knots} knots"
        if "spline" in names and not suits_spline:
            raise InputError(f"{too_few}. Give fewer knots, or leave the spline out.")
        if not names and not suits_spline:
            self._remarks.append(f"{too_few}, so it is left out.")
        return names or [name for name in DISTRIBUTIONS if suits_spline or name != "spline"]

    def _models_of(
        self, endpoint: str, names: list[str], knots: int, sets: int
    ) -> list[CurveModel]:
        patients = self._endpoints[endpoint]
        evidence = Evidence(patients, self._outside_evidence(endpoint), self._covariates.units)
        of_spline = knots_among(patients.time[patients.has_event], knots)
        layout = {"groups": len(self._groups), "terms": len(self._covariates.terms), "sets": sets}
        curves = [
            Curve(
                endpoint=endpoint,
                distribution=name,
                knots=of_spline if name == "spline" else [],
                **layout,
            )
            for name in names
        ]
        return [CurveModel(curve, evidence, self._prior) for curve in curves]

    def _outside_evidence(self, endpoint: str) -> list[Outside]:
        outside = []
        for evidence in self._prior.survival:
            if evidence.endpoint is not None or len(self._columns) > 1:
                require_choice("endpoint of the outside evidence", evidence.endpoint, self._columns)
            if evidence.group is None and len(self._groups) > 1:
                raise InputError(
                    f"Name the group of the outside evidence: {quoted_list(self._groups.labels)}."
                )
            if evidence.endpoint in (None, endpoint):
                group = 0 if evidence.group is None else self._groups.position(evidence.group)
                outside.append(Outside(evidence, group))
        return outside

    @property
    def _curves(self) -> list[Curve]:
        """By endpoint, and then by distribution."""
        return [model.curve for models in self._models for model in models]

    def describe(self) -> list[str]:
        models, rules = self._models, (self._background_rule, self._rule)
        return [
            *describe_curves(models, self._unit),
            *describe_terms(models, self._groups, self._covariates, *rules),
            *self._remarks,
            *describe_prior(models),
        ]

    def _spec(self) -> ModelSpec:
        if len(self._models) > 1 or len(self._models[0]) > 1:
            raise InputError(
                "There is a PyMC model for each curve. Give one distribution and one endpoint."
            )
        return self._models[0][0].model_spec(self._groups.labels, self._covariates.terms)

    def _sample(self, settings: Sampling) -> SurvivalFit:
        sampled = SampledCurves.of(self._models, self._rule, self._stated_weights, settings)
        labels = {"endpoint": list(self._endpoints), "group": self._groups.labels}
        if self._covariates.terms:
            labels["covariate"] = self._covariates.terms
        groups = sampled.groups(labels, settings)
        groups["observed_data"] = observed_data(self._endpoints, self._groups.labels)
        if self._background is not None:
            groups["observed_data"]["background"] = xr.Variable(
                ("group", "month"), self._background
            )
        warnings = list(self._warnings)
        if not settings.outline_only:
            warnings += doubts.about_weights(sampled.table, self._rule)
            warnings += doubts.about_outside_evidence(
                self._models, self._predictor_for_outside_evidence(groups)
            )
        likelihood = [
            np.sort(column.astype("f4"))
            for patients in self._endpoints.values()
            for column in (
                patients.time,
                patients.entry,
                patients.time * patients.has_event,
                patients.background,
            )
        ]
        record = SurvivalRecord(
            name=self.name,
            caveat=self.caveat,
            description=self.describe(),
            sampling=settings.record(),
            headline=["survival", "restricted_mean"],
            data_hash=stable_hash(*likelihood, self._prior.model_dump()["survival"]),
            prior=self._prior.model_dump(mode="json"),
            curves=self._curves,
            background=self._background_rule,
            background_columns=self._background_columns,
            contrasts=self._covariates.contrasts,
            held_at=self._covariates.reference,
            grouping=self._groups,
            unit=self._unit.name,
            follow_up=self._unit,
            weights=self._rule,
            sampled=[str(name) for name in groups["posterior"] if name != CURVE_NUMBER],
            faults=sampled.faults,
            warnings=warnings,
        )
        fit = SurvivalFit(groups, record)
        fit._rows_in_memory = sampled.scored_rows()
        return fit

    def _predictor_for_outside_evidence(self, groups: Mapping[str, xr.Dataset]) -> Predictor:
        """That evidence is of the curves with their floor; or of an excess hazard by itself."""
        observed = groups["observed_data"]
        return Predictor(
            groups["posterior"],
            observed.drop_vars("background") if self._background_rule == EXCESS else observed,
            self._curves,
            self._groups,
            self._covariates.contrasts,
            self._background_rule,
            asked={},
        )
