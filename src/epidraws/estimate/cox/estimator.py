"""`Cox`, which fits a stratified Cox model to a user's cohort, and checks it as a risk score."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.array_result import RunSettings
from epidraws.core.distributions import Z95
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, quoted_list, require_whole_number, warn
from epidraws.data.covariates import MAX_TERMS, Covariates
from epidraws.data.groups import Groups
from epidraws.data.patients import Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.statuses import EventValue
from epidraws.estimate.cox.concordance import concordance
from epidraws.estimate.cox.fit import Validation, ValidationRecord
from epidraws.estimate.cox.formula import (
    Baseline,
    Formula,
    design_matrix,
    predict,
    read_for_formula,
)
from epidraws.estimate.cox.model import CoxModel, Estimates
from epidraws.estimate.cox.performance import (
    assess,
    calibration_by_decile,
    calibration_slope,
    group_masks,
    normal_draws,
)
from epidraws.estimate.cox.proportional_hazards import proportional_hazards_table
from epidraws.estimate.cox.recalibration import recalibrate_to_cohort
from epidraws.estimate.cox.survival import SurvivalTimes
from epidraws.estimate.cox.terms import declare_labels, read_terms
from epidraws.estimate.cox.validation import (
    Scores,
    formulas_by_name,
    predicted_risks,
    score_caveats,
)

# The hazards are said not to be proportional if the test of all terms has a lower p-value.
_PROPORTIONAL_HAZARDS_P = 0.01


class _FoldPair(NamedTuple):
    """A row of the table "cross_validation"."""

    folds_left_out: str
    c_statistic_recalibrated: float
    calibration_slope_recalibrated: float
    c_statistic: float
    calibration_slope: float


@explains_bad_arguments
class Cox:
    """Derive a risk score from a cohort, by stratified Cox regression.

        hazard = baseline(stratum, time) * exp(coefficients . terms)

    The estimates maximise the partial likelihood, with Efron's rule for ties. There are no priors.

    Args:
        data: A table, as a path or a DataFrame, with a row for each person.
        events, time: The columns of first events, as yes or no, and of follow-up.
        event_value: If `events` is a status, the value that counts as an event, such as "Dead".
        time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
        by: Grouping columns for the C statistic and the calibration.
        covariates: Columns, or terms such as "age^2", "sbp/10*sex=female" and "log(hdl)". A column
            of labels gets a term for each label but its first.
        strata: Columns whose every combination has its own baseline, such as sex and cohort.
        years: The horizon of the score.
        longest: Follow-up is cut off at this many years.
        folds: From 3 to 20, of which every pair is left out in turn; or 0 for no cross-validation.
        scores: Scores to compare with: a dictionary of `Score`s, or the names of bundled ones.
        columns: Your name for any of those scores' columns, such as {"sbp": "systolic"}.
        units: For those scores, a unit such as "mg/dL", or units by column; by default mmol/L.
        name: What reports call the fit.
        caveat: Text shown with every result, such as "Simulated data.".

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import epidraws as ed
        >>> rng = np.random.default_rng(1)
        >>> invented = pd.DataFrame({"age": np.linspace(40, 80, 900), "sex": ["F", "M"] * 450})
        >>> onset = rng.exponential(np.exp(6 - 0.05 * invented["age"]))
        >>> invented = invented.assign(years=np.minimum(onset, 12), cvd=onset < 12)
        >>> model = ed.risk.Cox(
        ...     invented, events="cvd", time="years", covariates="age", strata="sex", folds=0
        ... )
        >>> fit = model.fit(seed=1)
        >>> fit.tables()["coefficients"][["term", "coefficient"]].round(2)
          term  coefficient
        0  age         0.05
    """

    def __init__(
        self,
        data: TableLike,
        *,
        events: str,
        event_value: EventValue = None,
        time: str,
        time_unit: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str],
        strata: str | Sequence[str] = (),
        years: float = 10,
        longest: float | None = None,
        folds: int = 5,
        scores: Scores = (),
        columns: Mapping[str, str] | None = None,
        units: Units = None,
        name: str = "cox",
        caveat: str = "",
    ) -> None:
        if folds:
            require_whole_number("folds", folds, 3, 20)
        self.name = name
        self.caveat = caveat
        self._folds = folds
        self._table = read_table(data)
        self._by = as_name_list(by)
        times = SurvivalTimes.read(self._table, events, event_value, time, time_unit, longest)
        self._set_up_model(times, as_name_list(covariates), as_name_list(strata), years)

        self._other_scores = formulas_by_name(scores)
        if name in self._other_scores:
            raise InputError(f"The fit and one of its scores are both named {name!r}.")
        self._other_risks = predicted_risks(self._other_scores, self._table, columns, units, years)

    def _set_up_model(
        self, times: SurvivalTimes, covariates: list[str], strata: list[str], years: float
    ) -> None:
        """Make the model, and a formula that lacks only its coefficients and baselines."""
        table = self._table
        terms, columns = read_terms(table, covariates)
        groups, stratum = Groups.of([table.factor(column) for column in strata], len(table))
        columns |= {column: declare_labels(table, column) for column in strata}
        design = design_matrix(table, terms)
        Covariates(terms, design, {}).require_identified(design, stratum)
        self._model = CoxModel(times, terms, design, stratum)

        baselines = []
        for levels in groups.as_dicts():
            where = dict(zip(strata, map(str, levels.values()), strict=True))
            baselines.append(Baseline(where=where, survival=1))
        self._blank_formula = Formula(
            title=self.name, years=years, columns=columns, baselines=baselines
        )
        self._patients = read_for_formula(self._blank_formula, table)
        # This refuses a stratum that can have no baseline, before anything is fitted.
        self._formula_with(np.zeros(len(terms)), np.arange(len(table)))

    def describe(self) -> list[str]:
        return [
            f"Cox model of {len(self._table):,} people and {self._model.times.event.sum():,} "
            f"events, in {len(self._blank_formula.baselines)} strata, with Efron's rule for ties.",
            f"Terms: {quoted_list(self._model.terms, MAX_TERMS)}.",
            "There are no priors: the draws are normal about the partial likelihood's maximum.",
            *score_caveats(self._other_scores),
        ]

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.describe(), self.caveat]))

    def fit(self, *, seed: int | None = None) -> Validation:
        """Estimate the coefficients and baselines, and check the score that they make.

        It warns if the hazards are not proportional, by a score test with p under 0.01.

        Args:
            seed: It chooses the folds, and the draws, which are normal about the estimates.

        Returns:
            A `Validation`, with draws of `coefficient`, `hazard_ratio` and `c_statistic`, the
            estimates and checks in `tables()`, and the new risk score as `score`.

        References:
            The test is that of Grambsch and Therneau (1994), as R's cox.zph has it. The
            cross-validation is that of Li (2020, Harvard dissertation).

        Example:
            With `model` from the example of `Cox`:

            >>> list(model.fit(seed=1).tables())
            ['coefficients', 'proportional_hazards', 'within_strata', 'validation', 'calibration']
        """
        seed = chosen_seed(seed)
        model = self._model
        everyone = np.arange(len(self._table))
        estimates = model.fit(everyone)
        formula = self._formula_with(estimates.coefficients, everyone)

        risks = {self.name: predict(formula, self._patients).risk(), **self._other_risks}
        groups = group_masks(self._table, self._by)
        performance = assess(risks, model.times, groups, formula.years, seed)
        tables = _model_tables(model, estimates) | performance.tables
        if self._folds:
            tables["cross_validation"] = self._cross_validate(seed, estimates)
        warnings = _proportional_hazards_warnings(tables["proportional_hazards"])
        for message in warnings:
            warn(f"{self.name}: {message}")

        covariance_root = np.linalg.cholesky(estimates.covariance).T
        draws = normal_draws(estimates.coefficients, covariance_root, seed + 1)
        coefficient = xr.DataArray(draws, {"term": model.terms}, ("draw", "term"))
        arrays = {
            "coefficient": coefficient,
            "hazard_ratio": xr.ufuncs.exp(coefficient),
            "c_statistic": performance.c_statistic,
        }
        record = ValidationRecord(
            name=self.name,
            caveat=self.caveat,
            origins=[],
            years=formula.years,
            headline=["coefficient", "c_statistic"],
            description=self.describe(),
            warnings=warnings,
            sampling=RunSettings(seed=seed),
            formula=formula.model_dump() | {"caveat": self.caveat},
        )
        return Validation(arrays, tables, record)

    def _formula_with(self, coefficients: np.ndarray, people: np.ndarray) -> Formula:
        """The score with these coefficients, and the baselines of the people at these positions."""
        by_term = dict(zip(self._model.terms, coefficients.tolist(), strict=True))
        formula = self._blank_formula.model_copy(update={"coefficients": by_term})
        patients, times = self._patients.take(people), self._model.times.take(people)
        return recalibrate_to_cohort(formula, patients, times)

    def _cross_validate(self, seed: int, of_everyone: Estimates) -> pd.DataFrame:
        """Leave out each pair of folds in turn, and check there the score from the other folds.

        Li (2020) refits the baselines to the people left out, which makes their mean risk right by
        construction. So the checks are given both that way and with the other folds' baselines.
        """
        fold_of = np.random.default_rng(seed).permutation(len(self._table)) % self._folds
        rows = []
        for first, second in combinations(range(self._folds), 2):
            is_left_out = np.isin(fold_of, (first, second))
            left_out, kept = np.flatnonzero(is_left_out), np.flatnonzero(~is_left_out)
            try:
                coefficients = self._model.fit(kept, near=of_everyone).coefficients
                recalibrated = self._check_in(left_out, self._formula_with(coefficients, left_out))
                as_fitted = self._check_in(left_out, self._formula_with(coefficients, kept))
            except InputError as error:
                raise InputError(f"In cross-validation: {error} Or set folds=0.") from None
            rows.append(_FoldPair(f"{first + 1} and {second + 1}", *recalibrated, *as_fitted))
        return pd.DataFrame(rows)

    def _check_in(self, people: np.ndarray, formula: Formula) -> tuple[float, float]:
        """Harrell's C and the calibration slope of a score, among the people at these positions."""
        times = self._model.times.take(people)
        risk = predict(formula, self._patients.take(people)).risk()
        deciles = calibration_by_decile(times, risk, formula.years)
        return concordance(times, risk).c_statistic, calibration_slope(deciles)


def _model_tables(model: CoxModel, estimates: Estimates) -> dict[str, pd.DataFrame]:
    """The hazard ratios with their Wald intervals, their tests, and Harrell's C within strata."""
    coefficients = estimates.coefficients
    standard_errors = np.sqrt(np.diag(estimates.covariance))
    within = concordance(model.times, model.design @ coefficients, model.stratum)
    return {
        "coefficients": pd.DataFrame(
            {
                "term": model.terms,
                "coefficient": coefficients,
                "se": standard_errors,
                "hazard_ratio": np.exp(coefficients),
                "lower": np.exp(coefficients - Z95 * standard_errors),
                "upper": np.exp(coefficients + Z95 * standard_errors),
            }
        ),
        "proportional_hazards": proportional_hazards_table(model, coefficients),
        "within_strata": pd.DataFrame(
            {"c_statistic": [within.c_statistic], "se": [within.standard_error]}
        ),
    }


def _proportional_hazards_warnings(tests: pd.DataFrame) -> list[str]:
    p_value = tests["p"].iloc[-1]  # That of all the terms together.
    if p_value < _PROPORTIONAL_HAZARDS_P:
        return [
            f"The hazards are not proportional (p = {p_value:.1g}). See "
            "tables()['proportional_hazards']."
        ]
    return []
