"""Published contrasts, such as hazard ratios, as arms with normal errors.

Two contrasts against one comparator share that arm's error, so their covariance is its variance.
Arms whose variances sum to those of the contrasts, with a baseline that is left free, have just the
same likelihood. So a study of contrasts joins the model as any other does.
"""

from typing import NamedTuple

import numpy as np

from epidraws.core.distributions import Z95
from epidraws.core.draws.measures import EFFECT_KINDS, HAZARD, ODDS, RISK
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import label_key, words_of
from epidraws.data.layout import describe_rows
from epidraws.data.table import Table
from epidraws.estimate.network.arms import NORMAL
from epidraws.estimate.network.columns import Columns, StatedArm

# An interval is lopsided if its estimate is off centre by this share of its half-width.
_LOPSIDED = 0.3
# Contrasts around a loop within one trial should add up, to within this many standard errors.
_LARGEST_MISFIT = 0.5
# A standard error and a pair of limits may differ by this much, for their rounding.
_LARGEST_LOG_MISMATCH = 0.2
_WORDS_BY_SCALE = {ODDS: {"or", "odds"}, HAZARD: {"hr", "hazard"}, RISK: {"risk"}}
_WORDS_FOR_RATIO = {"hr", "or", "rr", "ratio"}


class _Comparison(NamedTuple):
    """One row: an estimate on the model's scale. The comparator's own variance may be NaN."""

    treatment: str
    comparator: str
    estimate: float
    variance: float
    comparator_variance: float
    row: int


def read_contrasts(table: Table, columns: Columns, warnings: list[str]) -> list[StatedArm]:
    """The arms of the studies in these rows. Anything doubtful is added to `warnings`."""
    estimate, se = _estimates_and_errors(table, columns, warnings)
    study = table.factor(columns.study)
    treatments = table.factor(columns.treatment).by_row().astype(str)
    is_comparator = np.isnan(estimate)
    if columns.comparator:
        table.require(~is_comparator, str(columns.estimate), "has no value")
        comparators = table.factor(columns.comparator).by_row().astype(str)
        comparator_se = np.full(len(table), np.nan)
        if columns.comparator_se:
            comparator_se = table.amounts(columns.comparator_se, missing=True)
    else:
        # Each study has a row with no estimate, for the arm that the others are compared with.
        comparator_counts = np.bincount(study.codes, is_comparator)[study.codes]
        table.require(
            comparator_counts == 1,
            columns.study,
            f"needs one row for its comparator, with {columns.estimate!r} left blank. Or give each "
            "row's comparator in a column",
        )
        row_of_comparator = np.flatnonzero(is_comparator)[np.argsort(study.codes[is_comparator])]
        comparators = treatments[row_of_comparator[study.codes]]
        comparator_se = se[row_of_comparator[study.codes]]

    arms, approximated = [], []
    for code, name in enumerate(map(str, study.levels)):
        comparisons = [
            _Comparison(
                treatment=str(treatments[row]),
                comparator=str(comparators[row]),
                estimate=estimate[row],
                variance=se[row] ** 2,
                comparator_variance=comparator_se[row] ** 2,
                row=table.rows[row],
            )
            for row in np.flatnonzero((study.codes == code) & ~is_comparator)
        ]
        if not comparisons:
            warnings.append(f"The study {name!r} has one arm, and is left out.")
            continue
        trial = _Trial(table.name, name, comparisons)
        arms += trial.as_arms(warnings)
        approximated += [name] if trial.lacks_covariance else []
    if approximated:
        remedy = "as comparator_se" if columns.comparator else "in its own row, as se"
        warnings.append(
            f"The contrasts of {quoted_list(approximated)} share an arm whose standard error is "
            "not given, so it is assumed to have half the smallest of their variances, as with "
            f"arms of equal size. Give it {remedy}; or give every pair of arms."
        )
    return arms


def _estimates_and_errors(
    table: Table, columns: Columns, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Both on the model's scale. The estimate is NaN in the row of a comparator."""
    assert columns.estimate is not None
    is_ratio = columns.measure in EFFECT_KINDS

    def on_scale(column: str) -> np.ndarray:
        numbers = table.numbers(column, missing=True)
        if is_ratio:
            fault = f"cannot be a ratio. If it is a logarithm, give measure='log_{columns.measure}'"
            table.require(~(numbers <= 0), column, fault)
        return np.log(numbers) if is_ratio else numbers

    estimate = on_scale(columns.estimate)
    se = table.amounts(columns.se, missing=True) if columns.se else np.full(len(table), np.nan)
    if columns.lower and columns.upper:
        lower, upper = on_scale(columns.lower), on_scale(columns.upper)
        is_outside = (lower >= upper) | (estimate < lower) | (estimate > upper)
        # A comparator may be printed as a ratio of 1, from 1 to 1.
        is_null = (estimate == 0) & (lower == 0) & (upper == 0)
        table.require(~is_outside | is_null, columns.estimate, "is not between its two limits")
        half_width = np.where(is_null, np.nan, (upper - lower) / 2)
        is_lopsided = np.abs(estimate - (lower + upper) / 2) > _LOPSIDED * half_width
        if is_lopsided.any():
            warnings.append(
                f"In {describe_rows(table.rows[is_lopsided])}, the estimate is far from the middle "
                f"of its limits{' on the log scale' if is_ratio else ''}. Check them, and that "
                f"they are of the measure {columns.measure!r}."
            )
        if columns.se:
            disagrees = np.abs(np.log(se.clip(1e-300) * Z95 / half_width)) > _LARGEST_LOG_MISMATCH
            fault = "does not agree with the row's limits. For a ratio, it is that of the logarithm"
            table.require(~disagrees, columns.se, fault)
        se = np.where(np.isnan(se), half_width / Z95, se)
    if not columns.comparator:
        estimate = np.where((estimate == 0) & ~(se > 0), np.nan, estimate)
    has_error = np.isnan(estimate) | (se > 0)
    table.require(has_error, columns.estimate, "has no standard error or limits, or they are 0")

    warnings += _doubts_of_measure(columns, is_all_positive=not (estimate < 0).any())
    return estimate, se


def _doubts_of_measure(columns: Columns, is_all_positive: bool) -> list[str]:
    """A warning if the name of the estimates' column says something else than `measure`."""
    words = set(words_of(columns.estimate))
    says_log, is_ratio = bool(words & {"log", "ln", "l"}), columns.measure in EFFECT_KINDS
    scales = [scale for scale, names in _WORDS_BY_SCALE.items() if words & names]
    if scales and columns.scale not in scales:
        suspected = f"{scales[0]} ratios"
    elif is_ratio and says_log:
        suspected = "logarithms"
    elif not is_ratio and not says_log and words & _WORDS_FOR_RATIO and is_all_positive:
        suspected = "the ratios themselves"
    else:
        return []
    read_as = f"{columns.estimate!r} is read as {columns.measure!r}"
    return [f"{read_as}, but by its name it may hold {suspected}."]


class _Trial:
    """One study's comparisons, and the arms that would give them.

    Attributes:
        names: Of its treatments, with the first comparator first.
        signs: As (comparison, arm): 1 for the treatment, and -1 for the comparator.
    """

    def __init__(self, table_name: str, study: str, comparisons: list[_Comparison]) -> None:
        self.study = study
        rows = np.array([comparison.row for comparison in comparisons])
        self.where = f"{table_name}, {describe_rows(rows)}: the study {study!r}"
        self.comparisons = comparisons
        spelling: dict[str, str] = {}
        self.row_of_arm: dict[str, int] = {}
        for comparison in comparisons:
            for name in (comparison.comparator, comparison.treatment):
                first_spelling = spelling.setdefault(label_key(name, ""), name)
                self.row_of_arm.setdefault(first_spelling, comparison.row)
        self.names, keys = list(spelling.values()), list(spelling)
        self.signs = np.zeros((len(comparisons), len(keys)))
        for signs, comparison in zip(self.signs, comparisons, strict=True):
            signs[keys.index(label_key(comparison.treatment, ""))] += 1
            signs[keys.index(label_key(comparison.comparator, ""))] -= 1
        is_new_pair = len(np.unique(np.abs(self.signs), axis=0)) == len(comparisons)
        if not is_new_pair or not self.signs.any(axis=1).all():
            raise InputError(
                f"{self.where} compares a treatment with itself, or has one pair twice. Give each "
                "pair once, and separate trials separate names."
            )
        if np.linalg.matrix_rank(self.signs) < len(keys) - 1:
            raise InputError(
                f"{self.where} has comparisons with no arm in common. Name them apart."
            )
        self.variances = np.array([comparison.variance for comparison in comparisons])
        self.lacks_covariance = False

    def as_arms(self, warnings: list[str]) -> list[StatedArm]:
        estimates = np.array([comparison.estimate for comparison in self.comparisons])
        variances = self._arm_variances()
        # With more comparisons than are needed, the arms' values are their weighted compromise.
        root_weight = self.variances**-0.5
        values = np.linalg.lstsq(self.signs * root_weight[:, None], estimates * root_weight)[0]
        if (np.abs(self.signs @ values - estimates) * root_weight).max() > _LARGEST_MISFIT:
            warnings.append(
                f"The contrasts of {self.study!r} do not add up around its arms. Check which way "
                "round each of them is."
            )
        return [
            StatedArm(self.study, name, NORMAL, value, 1 / variance, 0.0, True, arm == 0, row)
            for arm, (name, value, variance, row) in enumerate(
                zip(self.names, values, variances, self.row_of_arm.values(), strict=True)
            )
        ]

    def _arm_variances(self) -> np.ndarray:
        """Each comparison's variance is the sum of those of its two arms."""
        is_in = np.abs(self.signs)
        if len(self.names) == 2:
            return np.full(2, self.variances[0] / 2)
        sums, variances = is_in, self.variances
        if np.linalg.matrix_rank(sums) < len(self.names):
            stated = self._stated_variances()
            if not stated and is_in.all(axis=0).any():
                stated = {int(is_in.all(axis=0).argmax()): self.variances.min() / 2}
                self.lacks_covariance = True
            sums = np.vstack([sums, np.eye(len(self.names))[list(stated)]])
            variances = np.append(variances, list(stated.values()))
        if np.linalg.matrix_rank(sums) < len(self.names):
            raise InputError(
                f"{self.where} has comparisons whose correlation cannot be found. Give each "
                "treatment against one comparator, or give every pair."
            )
        variances = np.linalg.lstsq(sums, variances)[0]
        if (variances <= 0).any():
            raise InputError(
                f"{self.where} has standard errors that no arms could give. That of a comparator's "
                "own arm is less than that of each contrast with it."
            )
        return np.asarray(variances)

    def _stated_variances(self) -> dict[int, float]:
        """Those of the comparators' own arms, by position."""
        stated: dict[int, float] = {}
        for comparison, signs in zip(self.comparisons, self.signs, strict=True):
            variance = comparison.comparator_variance
            if (
                not np.isnan(variance)
                and stated.setdefault(int(signs.argmin()), variance) != variance
            ):
                raise InputError(f"{self.where} gives its comparator two standard errors.")
        return stated
