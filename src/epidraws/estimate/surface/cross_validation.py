"""Choosing the penalty by how well the model predicts evidence that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epidraws.core.errors import InputError
from epidraws.estimate.surface.design import Block, Design
from epidraws.estimate.surface.likelihood import log_likelihood
from epidraws.estimate.surface.spec import spec_to_sample
from epidraws.inference.density import Density
from epidraws.inference.laplace import approximate, climb
from epidraws.inference.spec import ModelSpec

FOLDS = 7


def held_out_scores(
    design: Design, block: Block, penalties: Sequence[float], seed: int
) -> np.ndarray:
    """For each penalty, the held-out log likelihood at the posterior mode, less the best's."""
    fold_of_row = _assign_folds(block.evidence, seed)
    scores = np.array(
        [
            _held_out_log_likelihood(spec_to_sample(design, block, penalty), fold_of_row)
            for penalty in penalties
        ]
    )
    below_best: np.ndarray = scores - scores.max()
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


def _held_out_log_likelihood(spec: ModelSpec, fold_of_row: np.ndarray) -> float:
    """The log likelihood of each fold at the posterior mode of the others, added up.

    A row is held out by setting its counts to zero, so one compiled model serves every fit.
    """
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
