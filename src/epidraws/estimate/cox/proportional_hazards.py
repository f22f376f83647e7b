"""The test of proportional hazards of Grambsch and Therneau (1994), as R's cox.zph has it.

Each coefficient is allowed to be b + slope * g(time), and the slopes are given a score test. The
transform g is 1 less the cohort's Kaplan-Meier curve.
"""

import numpy as np
import pandas as pd

from epidraws.estimate.cox.model import CoxModel
from epidraws.estimate.cox.survival import RiskSets


def proportional_hazards_table(model: CoxModel, coefficients: np.ndarray) -> pd.DataFrame:
    """The test of each term and then of "all", with its `chi_square`, `df` and `p`."""
    from scipy import stats

    score, variance = _score_of_slopes(model, coefficients)
    by_term = score**2 / np.diag(variance)
    of_all = score @ np.linalg.solve(variance, score)
    chi_square = np.append(by_term, of_all)
    degrees_of_freedom = [*(1 for _ in model.terms), len(model.terms)]
    return pd.DataFrame(
        {
            "term": [*model.terms, "all"],
            "chi_square": chi_square,
            "df": degrees_of_freedom,
            "p": stats.chi2.sf(chi_square, degrees_of_freedom),
        }
    )


def _score_of_slopes(model: CoxModel, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes' score where they are zero, as (term,), and its variance, as (term, term)."""
    design = model.standardised_design()
    standardised_coefficients = coefficients * model.term_sd

    # g just before each of the cohort's events, and its mean over them.
    cohort = RiskSets(model.times, np.ones(len(design)))
    transform = 1 - np.r_[1, np.cumprod(1 - 1 / cohort.total_hazard)]
    mean_transform = transform[np.searchsorted(cohort.event_times, cohort.event_times)].mean()

    # With events weighted by g^0, g^1 and g^2, the information is that of the coefficients, that
    # between coefficients and slopes, and that of the slopes.
    terms = len(model.terms)
    score = np.zeros(terms)
    information = np.zeros((3, terms, terms))
    for stratum in np.unique(model.stratum[model.times.event]):
        people = model.stratum == stratum
        relative_hazard = np.exp(design[people] @ standardised_coefficients)
        risk_sets = RiskSets(model.times.take(people), relative_hazard)
        place_in_cohort = np.searchsorted(cohort.event_times, risk_sets.event_times)
        centred_transform = transform[place_in_cohort] - mean_transform
        for power in range(3):
            weighted_score, weighted_information = risk_sets.score_and_information(
                design[people], centred_transform**power
            )
            information[power] += weighted_information
            if power == 1:
                score += weighted_score

    # The coefficients were estimated, which takes away part of the slopes' information.
    of_coefficients, between, of_slopes = information
    return score, of_slopes - between @ np.linalg.solve(of_coefficients, between)
