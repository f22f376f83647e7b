"""Baseline risks that give back a country's statistics in the first year, for one draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.project.population.grids import AGES, SEXES

_NEWTON_STEPS, _TOLERANCE = 200, 1e-10


class Statistics(NamedTuple):
    """Each is (sex, age, disease, ...), but for the first two and the flags by disease.

    `present` marks the sexes and ages that anyone reaches.
    `onset` is new cases a head where `per_head`, and otherwise the rate among those at risk.
    """

    present: np.ndarray
    mortality: np.ndarray
    onset: np.ndarray
    per_head: np.ndarray
    prevalence: np.ndarray
    has_prevalence: np.ndarray
    fatality: np.ndarray


class Calibrated(NamedTuple):
    """Chances for a year. `prevalent` and `onset` are (sex, age, bin, disease).

    Attributes:
        stages: The cumulative shares of prevalent cases, as (sex, age, disease, stage).
        other_survival: As (sex, age).
        survival: Of a case, as (sex, age, disease, stage).
        steady: The prevalence that the incidence and survival imply, as (sex, age, disease).
    """

    prevalent: np.ndarray
    stages: np.ndarray
    onset: np.ndarray
    other_survival: np.ndarray
    survival: np.ndarray
    steady: np.ndarray


def steady_state(given: Statistics) -> np.ndarray:
    """Prevalence by stage, in a cohort that has met these rates all its life."""
    cases, survival, living = (
        np.zeros(given.fatality.shape),
        np.exp(-given.fatality),
        np.exp(-given.mortality),
    )
    for age in AGES[:-1]:
        stayed = cases[:, age] * survival[:, age]
        well = 1 - cases[:, age].sum(axis=-1)
        spared = well + stayed.sum(axis=-1)
        rate = given.onset[:, age]
        new = np.where(
            given.per_head, rate / living[:, age, None], -np.expm1(-rate) * well / spared
        )
        cases[:, age + 1, :, 0] = np.minimum(new, 0.99 * well / spared)
        cases[:, age + 1, :, 1:] = stayed[..., :-1] / spared[..., None]
        cases[:, age + 1, :, -1] += stayed[..., -1] / spared
    return cases


def _chances(weights: np.ndarray, ratios: np.ndarray, target: np.ndarray) -> np.ndarray:
    """1 - exp(-baseline * ratio), whose weighted sum over the bins is the target.

    The sum is concave in the baseline, so Newton's method rises to it from zero.
    """
    baseline, chances = np.zeros(target.shape), np.zeros(ratios.shape)
    for _ in range(_NEWTON_STEPS):
        short = target - (weights * chances).sum(axis=2)
        if (short <= _TOLERANCE * target).all():
            break
        baseline += short / np.maximum((weights * ratios * (1 - chances)).sum(axis=2), 1e-300)
        chances = -np.expm1(-baseline[:, :, None] * ratios)
    return chances


def _require(valid: np.ndarray, fault: str, diseases: Sequence[str], draw: int) -> None:
    if not valid.all():
        sex, age, *disease = np.argwhere(~valid)[0]
        name = diseases[disease[0]] if disease else ""
        raise ValueFault(f"{fault.format(name)} at sex {SEXES[sex]}, age {age}, draw {draw + 1}.")


def calibrate(
    given: Statistics, weights: np.ndarray, ratios: np.ndarray, diseases: Sequence[str], draw: int
) -> Calibrated:
    """`weights` are the risk factor's shares, as (sex, age, bin).

    Prevalent cases follow the relative risks, as they would after years at the same percentile.
    """
    by_stage, survival, weights = steady_state(given), np.exp(-given.fatality), weights[..., None]
    steady = by_stage.sum(axis=-1)
    stages = np.divide(
        by_stage, steady[..., None], out=np.zeros_like(by_stage), where=steady[..., None] > 0
    )
    stages[steady == 0, -1] = 1
    prevalent = _chances(weights, ratios, np.where(given.has_prevalence, given.prevalence, steady))
    spared = 1 - prevalent * (1 - (stages * survival).sum(axis=-1))[:, :, None]
    by_all = spared.prod(axis=-1, keepdims=True)
    other = np.exp(-given.mortality) / (weights * by_all).sum(axis=(2, 3))
    _require(
        (other <= 1 + 1e-12) | ~given.present,
        "The diseases alone cause more deaths than the life table has",
        diseases,
        draw,
    )
    at_risk = weights * (1 - prevalent) * other[..., None, None] * by_all / spared
    room = at_risk.sum(axis=2)
    target = np.where(given.per_head, given.onset, -np.expm1(-given.onset) * room)
    target = target * given.present[..., None]
    _require(
        (target < room) | (target == 0),
        "{} has more new cases than there are survivors without it",
        diseases,
        draw,
    )
    onset = _chances(at_risk, ratios, target)
    return Calibrated(
        prevalent, stages.cumsum(axis=-1), onset, np.minimum(other, 1), survival, steady
    )
