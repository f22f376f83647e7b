"""A risk score of the Cox kind: risk = 1 - survival ** exp(coefficients . (terms - means))."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice, warn
from epidraws.core.files import AnyPath, as_path, bundled_file
from epidraws.core.settings import Settings
from epidraws.core.summaries import stratum_name
from epidraws.data.patients import Column, Units, outside_range, read_patients
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.data.terms import term_values
from epidraws.data.text import read_settings
from epidraws.estimate.cox.survival import FollowUp, RiskSets

BUNDLED = ("diabetes_cvd", "pooled_cohort")


class Baseline(Settings):
    """`survival` holds at the risk factors in `profile`, or at the terms' `means`, or where the
    predictor is `offset`. `coefficients` add to the score's own."""

    where: dict[str, str] = {}
    survival: float
    profile: dict[str, float | str] = {}
    means: dict[str, float] = {}
    offset: float = 0
    coefficients: dict[str, float] = {}


class Formula(Settings):
    """`rounding` is half the last printed digit of the coefficients."""

    format: int = 1
    title: str
    years: float
    caveat: str = ""
    rounding: float = 0
    columns: dict[str, Column]
    coefficients: dict[str, float] = {}
    baselines: list[Baseline]


@explains_bad_arguments
class Score:
    """The risk of a first event within a stated time.

    Args:
        equations: "diabetes_cvd", the ten-year cardiovascular score of Li (2020) for type 2
            diabetes; "pooled_cohort", the 2013 Pooled Cohort Equations; or a TOML file.

    Example:
        Score("diabetes_cvd").predict("patients.csv", units="mg/dL")
    """

    def __init__(self, equations: AnyPath | Formula) -> None:
        if not isinstance(equations, Formula):
            if not as_path(equations).suffix:
                require_choice("score", equations, BUNDLED)
                equations = bundled_file(f"data/cvd/{equations}.toml")
            equations = read_settings(as_path(equations), Formula)
        self._formula = equations

    def __repr__(self) -> str:
        own = self._formula
        lines = [
            f"{own.title}, over {own.years:g} years",
            f"Columns: {quoted_list(own.columns, 40)}",
        ]
        lines += [f"  {term}: {value:.4g}" for term, value in own.coefficients.items()]
        lines += [
            f"  baseline survival, {_label(own) or 'all'}: {own.survival:.4g}"
            for own in own.baselines
        ]
        return "\n".join(filter(None, [*lines, own.caveat]))

    def predict(
        self,
        data: TableLike | Mapping[str, Any],
        *,
        columns: Mapping[str, str] | None = None,
        units: Units = None,
    ) -> pd.DataFrame:
        """Each patient's `risk`, and how low and high the coefficients' rounding could make it.

        Args:
            data: A table, or one patient as a dictionary.
            columns: Your names for the score's columns.
            units: A unit such as "mg/dL", or units by column; by default mmol/L.
        """
        table = self._clean(data, columns, units)
        predictor, slack, survival = self._predictor(table)
        shifts = {"risk": 0} | ({"rounding_low": -1, "rounding_high": 1} if slack.any() else {})
        risks = pd.DataFrame(
            {
                name: 1 - survival ** np.exp(predictor + sign * slack)
                for name, sign in shifts.items()
            },
        )
        if isinstance(data, pd.DataFrame) and len(data) == len(table):
            risks.index = data.index
        return risks.assign(note=self._formula.caveat) if self._formula.caveat else risks

    def recalibrate(
        self,
        data: TableLike | Mapping[str, Any],
        *,
        events: str | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        risk: float | Mapping[str, float] | None = None,
        columns: Mapping[str, str] | None = None,
        units: Units = None,
    ) -> Self:
        """The same coefficients, with a new population's baseline in each stratum.

        Args:
            data: The population's people. Or, with `risk`, a dictionary of its mean risk factors,
                which is rougher: it gives that risk to a person with those means.
            events, time: The columns of a cohort's first events and of its follow-up.
            time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
            risk: In their place, the population's mean risk, by stratum if there are several.
            columns, units: As for `predict`.
        """
        if (events is None) != (time is None) or (events is None) == (risk is None):
            raise InputError("Give either events and time, or risk.")
        if isinstance(data, Mapping):
            return self._from_means(data, self._risks(risk), columns, units)
        table = read_table(data)
        followed = FollowUp.read(table, events, time, time_unit) if events and time else None
        return self._from_people(
            self._clean(table, columns, units), followed, None if followed else self._risks(risk)
        )

    def _risks(self, risk: Any) -> dict[str, float]:
        labels = [_label(own) for own in self._formula.baselines]
        if not isinstance(risk, Mapping) and len(labels) > 1:
            raise InputError(f"Give the risk by stratum: {quoted_list(labels)}.")
        risks = dict(risk) if isinstance(risk, Mapping) else {labels[0]: risk}
        for label, value in risks.items():
            require_choice("stratum", label, labels)
            if not isinstance(value, float) or not 0 < value < 1:
                raise InputError(f"A risk is a share between 0 and 1, not {value!r}.")
        return risks

    def _from_means(
        self, means: Mapping[str, Any], risks: Mapping[str, float], columns: Any, units: Units
    ) -> Self:
        declared = self._formula.columns
        strata = {name for own in self._formula.baselines for name in own.where}
        shares = {
            name: own.model_copy(update={"plausible": own.plausible or (0, 1)})
            for name, own in declared.items()
            if name not in strata
        }
        values = read_patients(read_table(pd.DataFrame([means])), shares, columns, units).values
        profile = {
            name: declared[name].levels[int(own[0])] if declared[name].levels else own.item()
            for name, own in values.items()
        }
        baselines = [
            own.model_copy(
                update={
                    "survival": 1 - risks[_label(own)],
                    "profile": profile,
                    "means": {},
                    "offset": 0,
                }
            )
            for own in self._formula.baselines
            if _label(own) in risks
        ]
        return self._with(baselines, "The baseline is approximate: it rests on mean risk factors.")

    def _from_people(self, table: Table, followed: FollowUp | None, risks: Any = None) -> Self:
        from scipy import optimize

        baselines, years = [], self._formula.years
        for baseline, rows in self._strata(table):
            label, coefficients = _label(baseline) or "all", self._coefficients(baseline)
            design = _design(table.take(rows), coefficients)
            weight = np.exp((design - design.mean(axis=0)) @ list(coefficients.values()))
            if followed is not None:
                own = followed.take(rows)
                hazard = RiskSets(own, weight).cumulative_hazard(years)
                if own.time.max() < years or not hazard:
                    raise InputError(
                        f"The stratum {label!r} has no event, or nobody followed, by {years:g} "
                        "years, so it has no baseline. Use fewer strata or years."
                    )
            elif _label(baseline) not in risks:
                raise InputError(f"risk has no value for {label!r}.")
            else:
                spared = 1 - risks[_label(baseline)]
                hazard = optimize.brentq(
                    lambda h, w, s: np.exp(-h * w).mean() - s, 0, 500, (weight, spared)
                )
            means = dict(zip(coefficients, design.mean(axis=0).tolist(), strict=True))
            changed = {
                "survival": float(np.exp(-hazard)),
                "means": means,
                "profile": {},
                "offset": 0,
            }
            baselines.append(baseline.model_copy(update=changed))
        return self._with(baselines, "")

    def _with(self, baselines: list[Baseline], caveat: str) -> Self:
        return type(self)(
            self._formula.model_copy(update={"baselines": baselines, "caveat": caveat})
        )

    def _clean(self, data: Any, columns: Mapping[str, str] | None, units: Units) -> Table:
        """The table in the score's own names and units, with its row numbers kept."""
        if isinstance(data, Mapping) and any(map(np.ndim, data.values())):
            data = pd.DataFrame(data)
        table, declared = (
            read_table(pd.DataFrame([data]) if isinstance(data, Mapping) else data),
            self._formula.columns,
        )
        values = read_patients(table, declared, columns, units).values
        if message := outside_range(values, declared):
            warn(f"{self._formula.title}: {message}")
        labelled = {
            name: np.array(own.levels)[values[name].astype(int)]
            for name, own in declared.items()
            if own.levels
        }
        return replace(table, cells=pd.DataFrame(values | labelled))

    def _coefficients(self, baseline: Baseline) -> dict[str, float]:
        common, own = self._formula.coefficients, baseline.coefficients
        return {term: common.get(term, 0) + own.get(term, 0) for term in common | own}

    def _strata(self, table: Table) -> list[tuple[Baseline, np.ndarray]]:
        names = list(dict.fromkeys(name for own in self._formula.baselines for name in own.where))
        factors, found, covered = (
            {name: table.factor(name) for name in names},
            [],
            np.zeros(len(table), bool),
        )
        for baseline in self._formula.baselines:
            rows = ~covered
            for name, label in baseline.where.items():
                rows &= factors[name].is_level(label)[factors[name].codes]
            covered |= rows
            found += [(baseline, rows)] * bool(rows.any())
        if names:
            table.require(covered, names[-1], "is in a stratum for which the score has no baseline")
        return found

    def _predictor(self, table: Table) -> np.ndarray:
        """Each row's centred predictor, what rounding could add to it, and baseline survival."""
        results = np.empty((3, len(table)))
        for baseline, rows in self._strata(table):
            coefficients = self._coefficients(baseline)
            centre = np.array([baseline.means.get(term, 0) for term in coefficients])
            if baseline.profile:
                person = read_table(pd.DataFrame([baseline.profile | baseline.where]))
                centre = _design(person, coefficients)[0]
            gaps = _design(table.take(rows), coefficients) - centre
            results[0, rows] = gaps @ list(coefficients.values()) - baseline.offset
            results[1, rows] = self._formula.rounding * np.abs(gaps).sum(axis=1)
            results[2, rows] = baseline.survival
        return results

    def _risk(self, table: Table) -> np.ndarray:
        predictor, _, survival = self._predictor(table)
        return 1 - survival ** np.exp(predictor)


def _label(baseline: Baseline) -> str:
    return stratum_name(baseline.where.values())


def _design(table: Table, terms: Mapping[str, float]) -> np.ndarray:
    return np.column_stack([term_values(table, term) for term in terms])
