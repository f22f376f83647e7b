"""A risk score's formula, as a TOML file states it, and the risks that it gives.

    risk = 1 - baseline survival ** exp(coefficients . (terms - their centre) - offset)

A table of `patients` here is one from `read_for_formula`, in the formula's names and units.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.errors import warn
from epidraws.core.settings import Settings
from epidraws.core.summaries import stratum_name
from epidraws.data.patients import Column, Units, describe_out_of_range, read_patients
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.data.terms import term_values


class Baseline(Settings):
    """One stratum's survival to the score's horizon, and the person to whom it applies.

    Attributes:
        where: The stratum's label in each column. With none, it holds for everyone.
        survival: The chance of no event, for a person whose centred predictor is zero.
        profile: That person's risk factors.
        means: Or the value of each term for that person. A term that is not named is 0.
        offset: What is taken from the predictor besides.
        coefficients: These add to the formula's, in this stratum.
    """

    where: dict[str, str] = {}
    survival: float
    profile: dict[str, float | str] = {}
    means: dict[str, float] = {}
    offset: float = 0
    coefficients: dict[str, float] = {}

    @property
    def label(self) -> str:
        """The stratum's name, which is "" if it holds for everyone."""
        return stratum_name(self.where.values())


class Formula(Settings):
    """All that defines a risk score.

    Attributes:
        format: The version of the file's layout.
        title: What the score is called.
        years: Its horizon.
        caveat: Text shown with its risks.
        rounding: Half the last printed digit of the coefficients.
        columns: The risk factors that it needs, by name.
        coefficients: The log hazard ratio of each term.
        baselines: Those of the strata. A patient takes the first that fits.
    """

    format: int = 1
    title: str
    years: float
    caveat: str = ""
    rounding: float = 0
    columns: dict[str, Column]
    coefficients: dict[str, float] = {}
    baselines: list[Baseline]

    @property
    def stratum_columns(self) -> list[str]:
        """The columns that decide a patient's baseline."""
        columns = (column for baseline in self.baselines for column in baseline.where)
        return list(dict.fromkeys(columns))

    def coefficients_in(self, baseline: Baseline) -> dict[str, float]:
        """The coefficient of each term in one stratum."""
        common, added = self.coefficients, baseline.coefficients
        return {term: common.get(term, 0) + added.get(term, 0) for term in common | added}


def read_for_formula(
    formula: Formula,
    data: TableLike | Mapping[str, Any],
    columns: Mapping[str, str] | None = None,
    units: Units = None,
) -> Table:
    """The user's patients in the formula's names and units, with their row numbers kept."""
    if isinstance(data, Mapping):
        holds_several = any(np.ndim(cell) for cell in data.values())
        data = pd.DataFrame(data) if holds_several else pd.DataFrame([data])
    table = read_table(data)
    values = read_patients(table, formula.columns, columns, units).values
    if message := describe_out_of_range(values, formula.columns):
        warn(f"{formula.title}: {message}")
    # Labels were read as positions among their levels, and terms need the labels themselves.
    labels = {
        name: np.array(column.levels)[values[name].astype(int)]
        for name, column in formula.columns.items()
        if column.levels
    }
    return replace(table, cells=pd.DataFrame(values | labels))


def design_matrix(patients: Table, terms: Iterable[str]) -> np.ndarray:
    """The values of the terms, as (patient, term)."""
    return np.column_stack([term_values(patients, term) for term in terms])


def strata_of(formula: Formula, patients: Table) -> list[tuple[Baseline, np.ndarray]]:
    """Each baseline that has any patients, with their mask. A patient with none is refused."""
    columns = formula.stratum_columns
    factors = {column: patients.factor(column) for column in columns}
    strata = []
    has_baseline = np.zeros(len(patients), dtype=bool)
    for baseline in formula.baselines:
        in_stratum = ~has_baseline
        for column, label in baseline.where.items():
            factor = factors[column]
            in_stratum &= factor.is_level(label)[factor.codes]
        if in_stratum.any():
            strata.append((baseline, in_stratum))
        has_baseline |= in_stratum
    if columns:
        fault = "is in a stratum for which the score has no baseline"
        patients.require(has_baseline, columns[-1], fault)
    return strata


class Prediction(NamedTuple):
    """The parts of each patient's risk.

    Attributes:
        predictor: The centred linear predictor, which is the log of the relative hazard.
        rounding_error: The most that the rounding of the coefficients could add to it.
        baseline_survival: That of the patient's stratum.
    """

    predictor: np.ndarray
    rounding_error: np.ndarray
    baseline_survival: np.ndarray

    def risk(self, shift: float | np.ndarray = 0) -> np.ndarray:
        """Each patient's risk, with `shift` added to the predictor."""
        risk: np.ndarray = 1 - self.baseline_survival ** np.exp(self.predictor + shift)
        return risk


def predict(formula: Formula, patients: Table) -> Prediction:
    """Apply the formula to each patient, stratum by stratum."""
    predictor = np.empty(len(patients))
    rounding_error = np.empty(len(patients))
    baseline_survival = np.empty(len(patients))
    for baseline, in_stratum in strata_of(formula, patients):
        coefficients = formula.coefficients_in(baseline)
        centre = _centre_of_terms(baseline, list(coefficients))
        centred = design_matrix(patients.take(in_stratum), coefficients) - centre
        predictor[in_stratum] = centred @ list(coefficients.values()) - baseline.offset
        rounding_error[in_stratum] = formula.rounding * np.abs(centred).sum(axis=1)
        baseline_survival[in_stratum] = baseline.survival
    return Prediction(predictor, rounding_error, baseline_survival)


def _centre_of_terms(baseline: Baseline, terms: list[str]) -> np.ndarray:
    """The terms' values for the person to whom the baseline survival applies."""
    if not baseline.profile:
        return np.array([baseline.means.get(term, 0) for term in terms])
    person = read_table(pd.DataFrame([baseline.profile | baseline.where]))
    centre: np.ndarray = design_matrix(person, terms)[0]
    return centre
