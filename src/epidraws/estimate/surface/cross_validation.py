"""Choosing the penalty by how well the model predicts evidence that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epidraws.core.cluster import results_in_order
from epidraws.core.errors import InputError
from epidraws.estimate.surface.design import Block, Design
from epidraws.estimate.surface.likelihood import log_likelihood
from epidraws.estimate.surface.spec import spec_to_sample
from epidraws.inference.density import Density
from epidraws.inference.laplace import approximate, climb
from epidraws.inference.sampler import Sampling

FOLDS = 7


def held_out_scores(
    design: Design, blocks: Sequence[Block], penalties: Sequence[float], settings: Sampling
) -> np.ndarray:
    """The held-out log likelihood at the posterior mode, less the best's, as (block, penalty)."""
    folds = [_assign_folds(block.evidence, settings.seed or 0) for block in blocks]
    candidates = [
        (block, penalty, fold_of_row)
        for block, fold_of_row in zip(blocks, folds, strict=True)
        for penalty in penalties
    ]
    found = results_in_order(
        partial(_held_out_log_likelihood, design), candidates, settings.cluster
    )
    scores = np.reshape(list(found), (len(blocks), len(penalties)))
    below_best: np.ndarray = scores - scores.max(axis=1, keepdims=True)
    return below_best


def _assign_folds(evidence: pd.DataFrame, seed: int) -> np.ndarray:
    """Each row's fold, at random.

    Rows of one area, age group and period come from the same people, so they share a fold.
    """
    cell_of_row = evidence.groupby(["area", "age_group", "period"]).ngroup().to_numpy()
    cells = cell_of_row.max() + 1
    if cells < FOLDS:
        raise InputError(f"Cross-validation needs {FOLDS} or more cells of age group and period.")
    fold_of_row: np.ndarray = np.random.default_rng(seed).permutation(cells)[cell_of_row] % FOLDS
    return fold_of_row


def _held_out_log_likelihood(design: Design, candidate: tuple[Block, float, np.ndarray]) -> float:
    """The log likelihood of each fold at the posterior mode of the others, added up.

    A candidate is a block, a penalty and each row's fold. A row is held out by setting its counts
    to zero.
    """
    block, penalty, fold_of_row = candidate
    spec = spec_to_sample(design, block, penalty)
    cases, size, is_rate = spec.data["cases"], spec.data["size"], spec.data["is_rate"]
    # Each fold's search starts from the Laplace approximation with all the evidence.
    full_density = Density(spec)
    full_mode, scale = approximate(full_density.with_gradient, full_density.start)
    score = 0.0
    for fold in range(FOLDS):
        is_held_out = fold_of_row == fold
        training = {
            "cases": np.where(is_held_out, 0.0, cases),
            "size": np.where(is_held_out, 0.0, size),
        }
        density = Density(replace(spec, data={**spec.data, **training}))
        mode = climb(density.with_gradient, full_mode, scale)
        _, _, recorded = density.evaluate(mode)
        _, predicted = density.split(recorded)["predicted"]
        score += log_likelihood(cases, predicted, size, is_rate, np)[is_held_out].sum()
    return score
