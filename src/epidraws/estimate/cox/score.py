"""`Score`: a risk score that users can apply to patients, and recalibrate to a population."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd

from epidraws.core.arguments import explains_bad_arguments
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.paths import AnyPath, as_path, bundled_file
from epidraws.data.files.text import read_settings
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.statuses import EventValue
from epidraws.estimate.cox.formula import Formula, predict, read_for_formula
from epidraws.estimate.cox.recalibration import (
    recalibrate_to_cohort,
    recalibrate_to_mean_person,
    recalibrate_to_mean_risk,
    risks_by_stratum,
)
from epidraws.estimate.cox.survival import SurvivalTimes

BUNDLED = ("diabetes_cvd", "pooled_cohort")
_MOST_PRINTED_COLUMNS = 40


@explains_bad_arguments
class Score:
    """A risk score, which gives the risk of a first event within a stated time.

        risk = 1 - baseline survival ** exp(coefficients . (terms - their means))

    Each stratum, such as each sex, has a baseline. Printing a score shows its columns, coefficients
    and baselines. Both bundled scores are for ages 40-79 with no earlier event, and take `age`,
    `sex`, `smoker`, `sbp`, `bp_treated`, `total_cholesterol` and `hdl`.

    Args:
        equations: "diabetes_cvd", the ten-year cardiovascular score of Li (2020) for type 2
            diabetes, which also takes `bmi`, fasting `glucose` and `diabetes_treated`, and whose
            baseline is approximate; "pooled_cohort", the 2013 Pooled Cohort Equations, which also
            take `diabetes` and `black`; or the path of a TOML file like theirs.

    References:
        Li (2020, Harvard dissertation), Table 3.2. Goff et al. (2014, Circulation 129:S49),
        Table A.

    Example:
        >>> import epidraws as ed
        >>> score = ed.risk.Score("pooled_cohort")
        >>> patient = {"sex": "female", "age": 55, "black": "no", "smoker": "no", "diabetes": "no"}
        >>> patient |= {"sbp": 120, "bp_treated": "no", "total_cholesterol": 213, "hdl": 50}
        >>> score.predict(patient, units="mg/dL")["risk"].round(3).tolist()
        [0.021]
    """

    def __init__(self, equations: AnyPath | Formula) -> None:
        if not isinstance(equations, Formula):
            if not as_path(equations).suffix:
                require_choice("score", equations, BUNDLED)
                equations = bundled_file(f"data/cvd/{equations}.toml")
            equations = read_settings(as_path(equations), Formula)
        self._formula = equations

    def __repr__(self) -> str:
        formula = self._formula
        lines = [
            f"{formula.title}, over {formula.years:g} years",
            f"Columns: {quoted_list(formula.columns, _MOST_PRINTED_COLUMNS)}",
        ]
        for term, coefficient in formula.coefficients.items():
            lines.append(f"  {term}: {coefficient:.4g}")
        for baseline in formula.baselines:
            lines.append(f"  baseline survival, {baseline.label or 'all'}: {baseline.survival:.4g}")
        if formula.caveat:
            lines.append(formula.caveat)
        return "\n".join(lines)

    def predict(
        self,
        data: TableLike | Mapping[str, Any],
        *,
        columns: Mapping[str, str] | None = None,
        units: Units = None,
    ) -> pd.DataFrame:
        """Give each patient's risk. Values outside the range that was studied get a warning.

        Args:
            data: A table, as a path or a DataFrame; or one patient as a dictionary, in which a
                list of values makes a patient of each.
            columns: Your name for any of the score's columns, such as {"sbp": "systolic"}.
            units: A unit such as "mg/dL", or units by column; by default mmol/L.

        Returns:
            A row for each patient, with the `risk`. If the score's coefficients were printed
            rounded, `rounding_low` and `rounding_high` are how far that could move it. Any caveat
            of the score is in `note`.

        Example:
            With `score` and `patient` from the example of `Score`:

            >>> both = patient | {"sex": ["female", "male"]}
            >>> score.predict(both, units="mg/dL")["risk"].round(2).tolist()
            [0.02, 0.05]
        """
        patients = read_for_formula(self._formula, data, columns, units)
        prediction = predict(self._formula, patients)
        risks = pd.DataFrame({"risk": prediction.risk()})
        if prediction.rounding_error.any():
            risks["rounding_low"] = prediction.risk(-prediction.rounding_error)
            risks["rounding_high"] = prediction.risk(prediction.rounding_error)
        if isinstance(data, pd.DataFrame) and len(data) == len(patients):
            risks.index = data.index
        return risks.assign(note=self._formula.caveat) if self._formula.caveat else risks

    def recalibrate(
        self,
        data: TableLike | Mapping[str, Any],
        *,
        events: str | None = None,
        event_value: EventValue = None,
        time: str | None = None,
        time_unit: str | None = None,
        risk: float | Mapping[str, float] | None = None,
        columns: Mapping[str, str] | None = None,
        units: Units = None,
    ) -> Self:
        """Keep the coefficients, and give each stratum a new population's baseline.

        Args:
            data: A table of the population's people. Or, with `risk`, a dictionary of its mean
                risk factors, which is rougher: it gives that risk to a person with those means.
            events, time: The columns of a cohort's first events and of its follow-up.
            event_value: If `events` is a status, the value that counts as an event, such as "Dead".
            time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
            risk: In their place, the population's mean risk; by stratum if there are several, such
                as {"female": 0.1, "male": 0.2}.
            columns: Your name for any of the score's columns.
            units: A unit such as "mg/dL", or units by column; by default mmol/L.

        Returns:
            A new score. It has baselines only for the strata in your table, or in `risk` if you
            gave means.

        Example:
            With `patient` from the example of `Score`:

            >>> import pandas as pd
            >>> people = pd.DataFrame(patient | {"age": [50, 60, 70]})
            >>> people = people.assign(bmi=28, glucose=150, diabetes_treated="yes")
            >>> score = ed.risk.Score("diabetes_cvd")
            >>> local = score.recalibrate(people, risk={"female": 0.1}, units="mg/dL")
            >>> round(float(local.predict(people, units="mg/dL")["risk"].mean()), 3)
            0.1
        """
        if (events is None) != (time is None) or (events is None) == (risk is None):
            raise InputError("Give either events and time, or risk.")
        formula = self._formula
        if isinstance(data, Mapping):
            risks = risks_by_stratum(formula, risk)
            return type(self)(recalibrate_to_mean_person(formula, data, risks, columns, units))
        table = read_table(data)
        if events and time:
            times = SurvivalTimes.read(table, events, event_value, time, time_unit)
            patients = read_for_formula(formula, table, columns, units)
            return type(self)(recalibrate_to_cohort(formula, patients, times))
        patients = read_for_formula(formula, table, columns, units)
        risks = risks_by_stratum(formula, risk)
        return type(self)(recalibrate_to_mean_risk(formula, patients, risks))
