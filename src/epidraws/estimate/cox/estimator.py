"""A stratified Cox model of a user's cohort, as a risk score with its checks."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.distributions import Z95
from epidraws.core.draws import chosen_seed
from epidraws.core.errors import InputError, quoted_list, require_whole, warn
from epidraws.data.covariates import MAX_TERMS, Covariates
from epidraws.data.groups import Groups
from epidraws.data.patients import Column, Units
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table
from epidraws.data.terms import parse_term, term_values
from epidraws.estimate.cox import validation
from epidraws.estimate.cox.fit import Validation
from epidraws.estimate.cox.score import Baseline, Formula, Score
from epidraws.estimate.cox.survival import FollowUp, concordance, proportional_hazards

_ANY_NUMBER = (-1e300, 1e300)
# A log hazard ratio this uncertain, for one sd of a term, means that the likelihood has no peak.
_UNBOUNDED = 50


@explains_bad_arguments
class Cox:
    """A risk score from a cohort: hazard = baseline(stratum, time) * exp(coefficients . terms).

    Args:
        data: A row for each person.
        events, time: The columns of first events, as yes or no, and of follow-up.
        time_unit: The unit of follow-up, such as "months" or "days", if it is not years.
        covariates: Columns, or terms such as "age^2", "sbp/10*sex=female" and "log(hdl)". A column
            of labels gets a term for each label but its first.
        strata: Columns whose every combination has its own baseline, such as sex and cohort.
        by: Grouping columns for the C statistic and the calibration.
        years: The horizon of the score.
        longest: Follow-up is cut off here.
        folds: Every pair of them is left out in turn; 0 for no cross-validation.
        scores: Scores to compare with: by name, or the names of bundled ones.
        columns, units: For those scores, as in `Score.predict`.
        name: What reports call the fit.
        caveat: Text shown with every result.
    """

    def __init__(
        self,
        data: TableLike,
        *,
        events: str,
        time: str,
        time_unit: str | None = None,
        by: str | Sequence[str] = (),
        covariates: str | Sequence[str],
        strata: str | Sequence[str] = (),
        years: float = 10,
        longest: float | None = None,
        folds: int = 5,
        scores: validation.Scores = (),
        columns: Mapping[str, str] | None = None,
        units: Units = None,
        name: str = "cox",
        caveat: str = "",
    ) -> None:
        if folds:
            require_whole("folds", folds, 3, 20)
        table = self._table = read_table(data)
        self.name, self.caveat, self._by, self._folds = name, caveat, as_name_list(by), folds
        self._followed = FollowUp.read(table, events, time, time_unit, longest)
        self._terms, declared = _terms(table, as_name_list(covariates))
        groups, self._stratum = Groups.of(
            [table.factor(own) for own in as_name_list(strata)], len(table)
        )
        declared |= {own: _labels(table, own) for own in as_name_list(strata)}
        self._design = np.column_stack([term_values(table, term) for term in self._terms])
        Covariates(self._terms, self._design, {}).require_identified(self._design, self._stratum)
        baselines = [
            Baseline(
                where=dict(zip(as_name_list(strata), map(str, own.values()), strict=True)),
                survival=1,
            )
            for own in groups.as_dicts()
        ]
        self._formula = Formula(title=name, years=years, columns=declared, baselines=baselines)
        self._clean = Score(self._formula)._clean(table, None, None)
        self._score(np.zeros(len(self._terms)), np.arange(len(table)))
        self._others = validation.named_scores(scores)
        if name in self._others:
            raise InputError(f"The fit and one of its scores are both named {name!r}.")
        self._risks = validation.predicted_by(self._others, table, columns, units, years)

    def describe(self) -> list[str]:
        return [
            f"Cox model of {len(self._table):,} people and {self._followed.event.sum():,} events, "
            f"in {len(self._formula.baselines)} strata, with Efron's rule for ties.",
            f"Terms: {quoted_list(self._terms, MAX_TERMS)}.",
            "There are no priors: the draws are normal about the partial likelihood's maximum.",
            *validation.baseline_caveats(self._others),
        ]

    def __repr__(self) -> str:
        return "\n".join(filter(None, [*self.describe(), self.caveat]))

    def fit(self, *, seed: int | None = None) -> Validation:
        """The estimates and all their checks. The seed chooses the folds and the draws."""
        from scipy import stats

        seed, everyone = chosen_seed(seed), np.arange(len(self._table))
        estimate, covariance = self._maximum(everyone)
        score, errors = self._score(estimate, everyone), np.sqrt(np.diag(covariance))
        risks = {self.name: score._risk(self._clean), **self._risks}
        statistics, tables = validation.assess(
            risks, self._followed, self._table, self._by, self._formula.years, seed
        )
        spread = self._design.std(axis=0)
        standard = (self._design - self._design.mean(axis=0)) / spread
        tests = proportional_hazards(self._followed, standard, estimate * spread, self._stratum)
        freedom = [*[1] * len(estimate), len(estimate)]
        within, influence = concordance(self._followed, self._design @ estimate, self._stratum)
        tables = {
            "coefficients": pd.DataFrame(
                {
                    "term": self._terms,
                    "coefficient": estimate,
                    "se": errors,
                    "hazard_ratio": np.exp(estimate),
                    "lower": np.exp(estimate - Z95 * errors),
                    "upper": np.exp(estimate + Z95 * errors),
                }
            ),
            "proportional_hazards": pd.DataFrame(
                {
                    "term": [*self._terms, "all"],
                    "chi_square": tests,
                    "df": freedom,
                    "p": stats.chi2.sf(tests, freedom),
                }
            ),
            "within_strata": pd.DataFrame(
                {"c_statistic": [within], "se": np.linalg.norm(influence)}
            ),
            **tables,
        } | ({"cross_validation": self._cross_validate(seed)} if self._folds else {})
        warnings = []
        if (chance := tables["proportional_hazards"]["p"].iloc[-1]) < 0.01:
            warnings.append(
                f"The hazards are not proportional (p = {chance:.1g}). See "
                "tables()['proportional_hazards']."
            )
            warn(f"{self.name}: {warnings[0]}")
        draws = validation.normal_draws(estimate, np.linalg.cholesky(covariance).T, seed + 1)
        coefficient = xr.DataArray(draws, {"term": self._terms}, ("draw", "term"))
        about = {
            "name": self.name,
            "caveat": self.caveat,
            "origins": [],
            "years": self._formula.years,
            "headline": ["coefficient", "c_statistic"],
            "description": self.describe(),
            "warnings": warnings,
            "sampling": {"seed": seed},
            "formula": score._formula.model_dump() | {"caveat": self.caveat},
        }
        arrays = {
            "coefficient": coefficient,
            "hazard_ratio": xr.ufuncs.exp(coefficient),
            "c_statistic": statistics,
        }
        return Validation(arrays, tables, about)

    def _maximum(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        import warnings

        from statsmodels.duration.hazard_regression import PHReg

        followed, spread = self._followed.take(rows), self._design.std(axis=0)
        design = (self._design[rows] - self._design.mean(axis=0)) / spread
        model = PHReg(
            followed.time, design, followed.event, strata=self._stratum[rows], ties="efron"
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                result = model.fit()
                bounded = result.bse < _UNBOUNDED
                settled = np.abs(model.score(result.params)).max() < 1e-4
        except np.linalg.LinAlgError:
            bounded, settled = np.zeros(len(spread), dtype=bool), False
        if not (settled and bounded.all()):
            raise InputError(
                f"The Cox model has no finite estimate; look at {self._terms[bounded.argmin()]!r}. "
                "A group with no events, in the cohort or in some folds, has this effect."
            )
        return result.params / spread, result.cov_params() / np.outer(spread, spread)

    def _score(self, estimate: np.ndarray, rows: np.ndarray) -> Score:
        coefficients = dict(zip(self._terms, estimate.tolist(), strict=True))
        score = Score(self._formula.model_copy(update={"coefficients": coefficients}))
        return score._from_people(self._clean.take(rows), self._followed.take(rows))

    def _cross_validate(self, seed: int) -> pd.DataFrame:
        """As Li (2020) does it, with the baselines refitted to the people left out; and without."""
        fold = np.random.default_rng(seed).permutation(len(self._table)) % self._folds
        rows = []
        for pair in combinations(range(self._folds), 2):
            out, kept = (np.flatnonzero(np.isin(fold, pair) == own) for own in (True, False))
            row: dict[str, object] = {"folds_left_out": f"{pair[0] + 1} and {pair[1] + 1}"}
            try:
                estimate, followed = self._maximum(kept)[0], self._followed.take(out)
                for suffix, people in (("_recalibrated", out), ("", kept)):
                    risk = self._score(estimate, people)._risk(self._clean.take(out))
                    deciles = validation.by_decile(followed, risk, self._formula.years)
                    row[f"c_statistic{suffix}"] = concordance(followed, risk, np.zeros(len(out)))[0]
                    row[f"calibration_slope{suffix}"] = validation.calibration_slope(deciles)
            except InputError as error:
                raise InputError(f"In cross-validation: {error} Or set folds=0.") from None
            rows.append(row)
        return pd.DataFrame(rows)


def _labels(table: Table, column: str) -> Column:
    return Column(levels=[str(level) for level in table.factor(column).levels])


def _terms(table: Table, covariates: Sequence[str]) -> tuple[list[str], dict[str, Column]]:
    """The terms, and the columns that a score made of them will ask for."""
    terms, declared = [], {}
    for covariate in covariates:
        is_column = covariate in table
        pieces = (
            [(covariate, None)]
            if is_column
            else [(own.name, own.level) for own in parse_term(covariate)]
        )
        for name, level in pieces:
            if level is not None:
                table.factor(name).position(level)
            if table.is_numeric(name):
                values = table.numbers(name)
                limits = (values.min(), values.max())
                declared[name] = (
                    Column()
                    if np.isin(values, (0, 1)).all()
                    else Column(plausible=_ANY_NUMBER, studied=limits)
                )
            else:
                declared[name] = _labels(table, name)
        levels = declared[covariate].levels if is_column else []
        terms += [f"{covariate}={level}" for level in levels[1:]] or [covariate]
    if not 0 < len(terms) <= MAX_TERMS:
        raise InputError(f"A Cox model takes 1 to {MAX_TERMS} terms, not {len(terms):,}.")
    return terms, declared
