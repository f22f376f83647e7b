"""Baseline risks that give back a country's statistics in the first year, for one draw.

A year has deaths first, and then new cases among the survivors. Given the risk factor, a person's
diseases are independent of each other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.project.population.grids import AGES, SEXES

_MOST_NEWTON_STEPS = 200
_RELATIVE_TOLERANCE = 1e-10
# Stands for a slope of 0 in a divisor.
_TINY = 1e-300
# How far past 1 rounding may take a chance.
_ROUNDING = 1e-12
# In the steady state, at most this share of those without a disease get it in one year.
_HIGHEST_ONSET = 0.99


class Statistics(NamedTuple):
    """One draw of what is known of the country.

    Attributes:
        is_reached: As (sex, age), whether anyone is ever of that age.
        mortality: The death rate from all causes, as (sex, age).
        onset: As (sex, age, disease), the incidence or the onset rate.
        is_per_head: By disease, whether that is new cases a head, and not a rate among the well.
        prevalence: As (sex, age, disease); 0 where it is not stated.
        has_prevalence: By disease, whether it is stated.
        fatality: A case's death rate from the disease, as (sex, age, disease, stage).
    """

    is_reached: np.ndarray
    mortality: np.ndarray
    onset: np.ndarray
    is_per_head: np.ndarray
    prevalence: np.ndarray
    has_prevalence: np.ndarray
    fatality: np.ndarray


class Risks(NamedTuple):
    """The chances that a simulated person meets.

    Attributes:
        prevalence: Of having a disease on entry, as (sex, age, bin, disease).
        cumulative_stages: Of such a case being at or before a stage, as (sex, age, disease, stage).
        onset: Of a survivor getting a disease in a year, as (sex, age, bin, disease).
        other_survival: Of surviving all other causes for a year, as (sex, age).
        case_survival: Of a case surviving their disease for a year, as (sex, age, disease, stage).
        steady_prevalence: What the incidence and survival imply, as (sex, age, disease).
    """

    prevalence: np.ndarray
    cumulative_stages: np.ndarray
    onset: np.ndarray
    other_survival: np.ndarray
    case_survival: np.ndarray
    steady_prevalence: np.ndarray


def calibrate(
    statistics: Statistics,
    bin_shares: np.ndarray,
    ratios: np.ndarray,
    diseases: Sequence[str],
    draw: int,
) -> Risks:
    """Solve for the risks that give back the prevalence, the life table and the incidence.

    Args:
        statistics: The targets.
        bin_shares: The risk factor's distribution in the first year, as (sex, age, bin).
        ratios: The relative risks, as (sex, age, bin, disease).
        diseases, draw: For messages.
    """
    weights = bin_shares[..., None]  # As (sex, age, bin, 1).
    case_survival = np.exp(-statistics.fatality)

    # 1. Cases at the start are spread over the stages as in the steady state, and over the bins by
    # the relative risks, as they would be after years at the same percentile.
    steady_by_stage = _steady_state(statistics)
    steady_prevalence = steady_by_stage.sum(axis=-1)
    stage_shares = _stage_shares(steady_by_stage, steady_prevalence)
    mean_prevalence = np.where(statistics.has_prevalence, statistics.prevalence, steady_prevalence)
    prevalence = _proportional_hazards(weights, ratios, mean_prevalence)

    # 2. Other causes make up the rest of the life table's deaths. The chances of not dying of each
    # disease, and of any, are as (sex, age, bin, disease) and (sex, age, bin, 1).
    case_death = 1 - (stage_shares * case_survival).sum(axis=-1)
    survives_disease = 1 - prevalence * case_death[:, :, None]
    survives_diseases = survives_disease.prod(axis=-1, keepdims=True)
    other_survival = np.exp(-statistics.mortality) / (weights * survives_diseases).sum(axis=(2, 3))
    is_possible = (other_survival <= 1 + _ROUNDING) | ~statistics.is_reached
    _require(
        is_possible, "The diseases alone cause more deaths than the life table has", diseases, draw
    )

    # 3. New cases arise among those who lack the disease and survive all else. `at_risk` is their
    # share of the people of that sex and age, as (sex, age, bin, disease).
    without_disease = weights * (1 - prevalence)
    at_risk = (
        without_disease * other_survival[..., None, None] * survives_diseases / survives_disease
    )
    all_at_risk = at_risk.sum(axis=2)
    new_cases = _new_cases_a_head(statistics, all_at_risk)
    is_possible = (new_cases < all_at_risk) | (new_cases == 0)
    _require(
        is_possible, "{} has more new cases than there are survivors without it", diseases, draw
    )
    return Risks(
        prevalence=prevalence,
        cumulative_stages=stage_shares.cumsum(axis=-1),
        onset=_proportional_hazards(at_risk, ratios, new_cases),
        other_survival=np.minimum(other_survival, 1),
        case_survival=case_survival,
        steady_prevalence=steady_prevalence,
    )


def _new_cases_a_head(statistics: Statistics, share_at_risk: np.ndarray) -> np.ndarray:
    """As (sex, age, disease): the incidence, or what an onset rate gives among those at risk."""
    from_rate = -np.expm1(-statistics.onset) * share_at_risk
    new_cases = np.where(statistics.is_per_head, statistics.onset, from_rate)
    return np.where(statistics.is_reached[..., None], new_cases, 0)


def _steady_state(statistics: Statistics) -> np.ndarray:
    """Prevalence as (sex, age, disease, stage), in a cohort that has met these rates from birth."""
    prevalence = np.zeros(statistics.fatality.shape)
    case_survival = np.exp(-statistics.fatality)
    all_cause_survival = np.exp(-statistics.mortality)
    for age in AGES[:-1]:
        # Shares of those alive at this age. Other causes kill cases and the well alike, and cancel.
        surviving_cases = prevalence[:, age] * case_survival[:, age]  # As (sex, disease, stage).
        well = 1 - prevalence[:, age].sum(axis=-1)  # As (sex, disease), like the rest.
        survivors = well + surviving_cases.sum(axis=-1)
        # Shares of those alive at the next age.
        onset = statistics.onset[:, age]
        new_cases = np.where(
            statistics.is_per_head,
            onset / all_cause_survival[:, age, None],
            -np.expm1(-onset) * well / survivors,
        )
        prevalence[:, age + 1, :, 0] = np.minimum(new_cases, _HIGHEST_ONSET * well / survivors)
        prevalence[:, age + 1, :, 1:] = surviving_cases[..., :-1] / survivors[..., None]
        prevalence[:, age + 1, :, -1] += surviving_cases[..., -1] / survivors
    return prevalence


def _stage_shares(by_stage: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
    """Each stage's share of the cases. Where the steady state has none, all are at the last."""
    total = prevalence[..., None]
    shares: np.ndarray = np.divide(by_stage, total, out=np.zeros_like(by_stage), where=total > 0)
    shares[prevalence == 0, -1] = 1
    return shares


def _proportional_hazards(
    weights: np.ndarray, ratios: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """The chances 1 - exp(-baseline * ratio), whose weighted sum over the bins is the target.

    The chances are as (sex, age, bin, disease), and the target and the baseline hazard as (sex,
    age, disease). The sum is concave in the baseline, so Newton's method rises to it from zero.
    """
    baseline = np.zeros(target.shape)
    chances = np.zeros(ratios.shape)
    for _ in range(_MOST_NEWTON_STEPS):
        shortfall = target - (weights * chances).sum(axis=2)
        if (shortfall <= _RELATIVE_TOLERANCE * target).all():
            break
        slope = (weights * ratios * (1 - chances)).sum(axis=2)
        baseline += shortfall / np.maximum(slope, _TINY)
        chances = -np.expm1(-baseline[:, :, None] * ratios)
    return chances


def _require(is_valid: np.ndarray, fault: str, diseases: Sequence[str], draw: int) -> None:
    """Refuse the first cell of (sex, age[, disease]) that fails. "{}" stands for its disease."""
    if not is_valid.all():
        sex, age, *disease = np.argwhere(~is_valid)[0]
        name = diseases[disease[0]] if disease else ""
        raise ValueFault(f"{fault.format(name)} at sex {SEXES[sex]}, age {age}, draw {draw + 1}.")
