"""The Cox model, which is fitted by maximising its partial likelihood. There is no PyMC model.

    hazard(time) = baseline(stratum, time) * exp(coefficients . terms)

Each event contributes its person's share of the total hazard among those of its stratum who are
still at risk, so the baseline cancels. Tied events follow Efron's rule. The fit is statsmodels'.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epidraws.core.errors import InputError
from epidraws.estimate.cox.survival import SurvivalTimes

if TYPE_CHECKING:  # statsmodels is slow to import.
    from statsmodels.duration.hazard_regression import PHRegResults

# A log hazard ratio this uncertain, for one sd of a term, means that the likelihood has no peak.
_UNBOUNDED_SE = 50
# At a maximum, no slope of the log partial likelihood is this large.
_LARGEST_SLOPE = 1e-4


def maximise_partial_likelihood(
    times: SurvivalTimes,
    design: np.ndarray,
    stratum: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> "PHRegResults":
    """The fit to `design`, as (person, term). Its `params` are the log hazard ratios."""
    from statsmodels.duration.hazard_regression import PHReg

    return PHReg(times.time, design, status=times.event, strata=stratum, ties="efron").fit(
        start_params=start
    )


class Estimates(NamedTuple):
    """The log hazard ratios, and their covariance as (term, term)."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class CoxModel:
    """A cohort as the stratified model sees it.

    Attributes:
        times: Each person's follow-up.
        terms: The names of the terms.
        design: Their values, as (person, term).
        stratum: The position of each person's stratum.
    """

    times: SurvivalTimes
    terms: list[str]
    design: np.ndarray
    stratum: np.ndarray

    @property
    def term_sd(self) -> np.ndarray:
        term_sd: np.ndarray = self.design.std(axis=0)
        return term_sd

    def standardised_design(self, people: np.ndarray | slice = slice(None)) -> np.ndarray:
        """These people's terms, in the whole cohort's sds from its means."""
        standardised: np.ndarray = (self.design[people] - self.design.mean(axis=0)) / self.term_sd
        return standardised

    def fit(self, people: np.ndarray, near: Estimates | None = None) -> Estimates:
        """The estimates from the people at these positions. Infinite ones are refused.

        The search is quicker if it starts from estimates that are known to be `near`.
        """
        # Standardised terms keep exp() from overflowing, and let one tolerance serve them all.
        design = self.standardised_design(people)
        start = None if near is None else near.coefficients * self.term_sd
        try:
            with warnings.catch_warnings(action="ignore"):  # Convergence is judged below.
                result = maximise_partial_likelihood(
                    self.times.take(people), design, self.stratum[people], start
                )
                is_bounded = result.bse < _UNBOUNDED_SE
                is_at_peak = np.abs(result.model.score(result.params)).max() < _LARGEST_SLOPE
        except np.linalg.LinAlgError:
            is_bounded = np.zeros(len(self.terms), dtype=bool)
            is_at_peak = False
        if not (is_at_peak and is_bounded.all()):
            suspect = self.terms[is_bounded.argmin()]
            raise InputError(
                f"The Cox model has no finite estimate; look at {suspect!r}. A group with no "
                "events, in the cohort or in some folds, has this effect."
            )
        term_sd = self.term_sd
        return Estimates(result.params / term_sd, result.cov_params() / np.outer(term_sd, term_sd))
