"""Joint draws of several endpoints' curves, by resampling the patients for all of them at once.

Each draw gives every patient one random weight, the same for all their endpoints, and is the mode
of each curve's posterior under those weights. That is the weighted likelihood bootstrap of Newton
and Raftery (1994, JRSS B 56:3). The priors' means and any outside evidence are drawn too, so that
they add their own uncertainty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidraws.core.machine_code import kernel
from epidraws.estimate.survival.kernel import OUTSIDE, Coordinates, Rows, posterior_at
from epidraws.estimate.survival.spec import CurveModel
from epidraws.inference.sampler import Sampling, with_progress
from epidraws.inference.seeds import seed_from

_MOST_STEPS = 200
_MOST_HALVINGS = 30
# The search ends when the mode is about this many posterior sds away.
_NEAR_ENOUGH = 2e-3


class Resampled(NamedTuple):
    """One curve's draws, as (chain, draw, parameter); their deviances; and which were not found."""

    parameters: np.ndarray
    deviance: np.ndarray
    failed: np.ndarray


def resample_together(models: Sequence[CurveModel], settings: Sampling) -> list[Resampled]:
    """The models' evidence must be of the same patients, in one order."""
    identities = [model.kernel_spec(outline_only=True).identity for model in models]
    rng = np.random.default_rng(seed_from(settings.seed, identities))
    shape = (settings.chains, settings.draws)
    results = [
        Resampled(
            np.empty((*shape, model.curve.size)), np.empty(shape), np.zeros(shape, dtype=bool)
        )
        for model in models
    ]
    for draw in with_progress(np.ndindex(shape), shape[0] * shape[1], "Resampling", settings):
        weights = rng.standard_exponential(len(models[0].evidence.patients))
        for model, result in zip(models, results, strict=True):
            parameters, was_found = _mode(*_perturbed(model, weights, rng))
            result.parameters[draw], result.failed[draw] = parameters, not was_found
            result.deviance[draw] = model.deviance_at(parameters)
    return results


def _perturbed(
    model: CurveModel, weights: np.ndarray, rng: np.random.Generator
) -> tuple[Rows, Coordinates]:
    rows, evidence = model.rows, model.evidence
    weight = np.bincount(evidence.row_of_patient, weights[evidence.seen], len(rows.weight))
    estimate = rows.estimate
    if evidence.outside:
        is_outside = rows.kind == OUTSIDE
        weight[is_outside], estimate = 1, estimate.copy()
        estimate[is_outside] = rng.normal(estimate[is_outside], rows.error[is_outside])
    prior_mean = model.prior_mean + model.prior_sd * rng.standard_normal(model.curve.size)
    return rows._replace(weight=weight, estimate=estimate), model.coordinates._replace(
        prior_mean=prior_mean
    )


@kernel(error_model="numpy")
def _mode(rows: Rows, coordinates: Coordinates) -> tuple[np.ndarray, bool]:
    """By BFGS. The coordinates are nearly standard normal, so it takes about five steps."""
    count = len(coordinates.mode)
    point, inverse_bend = np.zeros(count), np.eye(count)
    here = posterior_at(point, rows, coordinates)
    for _ in range(_MOST_STEPS):
        gradient = here[1 : 1 + count]
        step = (inverse_bend * gradient).sum(axis=1)
        promised = (step * gradient).sum()
        if promised < _NEAR_ENOUGH**2:
            return here[1 + count : -1], True
        there = here
        for _ in range(_MOST_HALVINGS):
            there = posterior_at(point + step, rows, coordinates)
            if there[0] > here[0] + 1e-4 * promised and np.isfinite(there.sum()):
                break
            step, promised = step / 2, promised / 2
        else:
            break
        change = gradient - there[1 : 1 + count]
        bend = (step * change).sum()
        if bend > 0:
            moved = (inverse_bend * change).sum(axis=1)
            stretch = 1 + (moved * change).sum() / bend
            for row in range(count):
                inverse_bend[row] += (
                    (stretch * step[row] - moved[row]) * step - step[row] * moved
                ) / bend
        point, here = point + step, there
    return here[1 + count : -1], False
