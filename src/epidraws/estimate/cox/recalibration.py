"""Three ways to give a score a new population's baselines, while it keeps its coefficients.

Each gives a new formula, which has only the strata for which it found a baseline.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.data.patients import Units, read_patients
from epidraws.data.reader import read_table
from epidraws.data.table import Table
from epidraws.estimate.cox.formula import Baseline, Formula, design_matrix, strata_of
from epidraws.estimate.cox.survival import RiskSets, SurvivalTimes

# The search for a baseline's cumulative hazard goes up to this.
_LARGEST_HAZARD = 500

# From a stratum's baseline, its people's mask and their relative hazards, its cumulative hazard.
_HazardFinder = Callable[[Baseline, np.ndarray, np.ndarray], float]


def risks_by_stratum(
    formula: Formula, risk: float | Mapping[str, float] | None
) -> dict[str, float]:
    """The risks that the user stated, checked, by the label of their stratum."""
    labels = [baseline.label for baseline in formula.baselines]
    if not isinstance(risk, Mapping) and len(labels) > 1:
        raise InputError(f"Give the risk by stratum: {quoted_list(labels)}.")
    stated = risk.items() if isinstance(risk, Mapping) else [(labels[0], risk)]
    risks = {}
    for label, share in stated:
        require_choice("stratum", label, labels)
        if not isinstance(share, float) or not 0 < share < 1:
            raise InputError(f"A risk is a share between 0 and 1, not {share!r}.")
        risks[label] = share
    return risks


def recalibrate_to_cohort(formula: Formula, patients: Table, times: SurvivalTimes) -> Formula:
    """Estimate each baseline from the patients' follow-up, as a Cox model does."""

    def from_follow_up(
        baseline: Baseline, people: np.ndarray, relative_hazard: np.ndarray
    ) -> float:
        stratum_times = times.take(people)
        hazard = RiskSets(stratum_times, relative_hazard).cumulative_hazard(formula.years)
        if stratum_times.time.max() < formula.years or not hazard:
            raise InputError(
                f"The stratum {baseline.label or 'all'!r} has no event, or nobody followed, by "
                f"{formula.years:g} years, so it has no baseline. Use fewer strata or years."
            )
        return hazard

    return _centred_on(patients, formula, from_follow_up)


def recalibrate_to_mean_risk(
    formula: Formula, patients: Table, risks: Mapping[str, float]
) -> Formula:
    """Solve for the baselines that give each stratum's patients exactly the stated mean risk."""
    from scipy import optimize

    def from_risk(baseline: Baseline, _: np.ndarray, relative_hazard: np.ndarray) -> float:
        if baseline.label not in risks:
            raise InputError(f"risk has no value for {baseline.label or 'all'!r}.")
        mean_survival = 1 - risks[baseline.label]

        def excess_survival(hazard: float) -> float:
            return float(np.exp(-hazard * relative_hazard).mean() - mean_survival)

        return float(optimize.brentq(excess_survival, 0, _LARGEST_HAZARD))

    return _centred_on(patients, formula, from_risk)


def _centred_on(patients: Table, formula: Formula, find_hazard: _HazardFinder) -> Formula:
    """The formula with each stratum centred on its patients' mean terms, and a baseline there."""
    baselines = []
    for baseline, people in strata_of(formula, patients):
        coefficients = formula.coefficients_in(baseline)
        design = design_matrix(patients.take(people), coefficients)
        means = design.mean(axis=0)
        relative_hazard = np.exp((design - means) @ list(coefficients.values()))
        changes = {
            "survival": float(np.exp(-find_hazard(baseline, people, relative_hazard))),
            "means": dict(zip(coefficients, means.tolist(), strict=True)),
            "profile": {},
            "offset": 0,
        }
        baselines.append(baseline.model_copy(update=changes))
    return formula.model_copy(update={"baselines": baselines, "caveat": ""})


def recalibrate_to_mean_person(
    formula: Formula,
    means: Mapping[str, object],
    risks: Mapping[str, float],
    columns: Mapping[str, str] | None,
    units: Units,
) -> Formula:
    """Give the stated risks to a person with the population's mean risk factors.

    It is approximate, since the mean of people's risks is not the risk at their means.
    """
    profile = _read_profile(formula, means, columns, units)
    baselines = []
    for baseline in formula.baselines:
        if baseline.label in risks:
            survival = 1 - risks[baseline.label]
            changes = {"survival": survival, "profile": profile, "means": {}, "offset": 0}
            baselines.append(baseline.model_copy(update=changes))
    caveat = "The baseline is approximate: it rests on mean risk factors."
    return formula.model_copy(update={"baselines": baselines, "caveat": caveat})


def _read_profile(
    formula: Formula, means: Mapping[str, object], columns: Mapping[str, str] | None, units: Units
) -> dict[str, float | str]:
    """The mean risk factors in the formula's names and units, less those that make the strata."""
    # The mean of a column of yes and no is a share, so it is read as a number from 0 to 1.
    as_means = {
        name: column.model_copy(update={"plausible": column.plausible or (0, 1)})
        for name, column in formula.columns.items()
        if name not in formula.stratum_columns
    }
    person = read_patients(read_table(pd.DataFrame([means])), as_means, columns, units)
    profile: dict[str, float | str] = {}
    for name, reading in person.values.items():
        levels = formula.columns[name].levels
        profile[name] = levels[int(reading[0])] if levels else reading.item()
    return profile
