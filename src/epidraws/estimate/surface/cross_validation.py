"""Choosing the penalty by how well the model predicts evidence that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidraws.core.errors import InputError
from epidraws.estimate.surface.model import GroupData, Layout, log_likelihood, model_spec
from epidraws.inference.density import Density
from epidraws.inference.laplace import approximate, climb

FOLDS = 7


def held_out_scores(
    layout: Layout, group: GroupData, penalties: Sequence[float], seed: int
) -> np.ndarray:
    """For each penalty, the held-out log likelihood at the posterior mode, less the best's.

    Rows of one age group and period come from the same people, so they share a fold. A row is
    held out by setting its counts to zero, so one compiled model serves every fit.
    """
    cell = group.evidence.groupby(["age_group", "period"]).ngroup().to_numpy()
    if cell.max() + 1 < FOLDS:
        raise InputError(f"Cross-validation needs {FOLDS} or more cells of age group and period.")
    fold = np.random.default_rng(seed).permutation(cell.max() + 1)[cell] % FOLDS
    scores = np.zeros(len(penalties))
    for place, penalty in enumerate(penalties):
        spec = model_spec(layout, group, penalty)
        cases, size, is_rate = (spec.data[name] for name in ("cases", "size", "is_rate"))
        whole = Density(spec)
        near = approximate(whole.with_gradient, whole.start)
        for held in (fold == number for number in range(FOLDS)):
            density = Density(
                replace(spec, data={**spec.data, "cases": cases * ~held, "size": size * ~held})
            )
            mode = climb(density.with_gradient, *near)
            _, predicted = density.split(density.evaluate(mode)[2])["predicted"]
            scores[place] += log_likelihood(cases, predicted, size, is_rate, np)[held].sum()
    return scores - scores.max()
