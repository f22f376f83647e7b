"""More follow-up like that which was fitted, for the value of sample information."""

import numpy as np

from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.likelihood import RateDraws
from epidraws.estimate.incidence.model import LEAST_VARIANCE
from epidraws.inference.future_data import FutureData

# Of more cells, as when each person has their own covariates, this many stand for them all.
_MOST_CELLS = 1000


def more_of_each_cell(cells: Cells, draws: RateDraws, description: str) -> FutureData:
    """With covariates or overdispersion. Events are summed by group, and against each covariate."""
    kept, shares = np.arange(len(cells.time)), cells.time / cells.time.sum()
    if len(kept) > _MOST_CELLS:
        # A systematic sample in proportion to follow-up, in which each group keeps its share.
        by_group = np.argsort(cells.group_of, kind="stable")
        marks = (np.arange(_MOST_CELLS) + 0.5) / _MOST_CELLS
        kept = by_group[np.searchsorted(np.cumsum(shares[by_group]), marks)]
        shares = np.full(_MOST_CELLS, 1 / _MOST_CELLS)
    group_of, covariates = cells.group_of[kept], cells.predictors.covariates[kept]
    rates = np.exp(cells.design[kept] @ draws.coefficients.T).T
    gamma_shapes = None
    if draws.overdispersion is not None:
        # Each new row is as long as the one that it is like, and has a multiplier of its own.
        variance = draws.overdispersion[:, None] ** 2 + LEAST_VARIANCE
        gamma_shapes = 1 / (cells.time[kept] * variance)
    summaries = np.column_stack([np.eye(draws.rate.shape[1])[group_of], covariates])
    return FutureData(
        description, "poisson", rates, shares, gamma_shapes=gamma_shapes, summaries=summaries
    )
