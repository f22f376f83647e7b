"""A normal approximation to a model with smooth or random terms. It only guides the sampler.

Near its mode, the log likelihood of all the coefficients c is

    score . c - c . information . c / 2

The coefficients that share an sd make a block. Integrating out the blocks one by one, from the last
to the first, leaves such a form for each block given the earlier ones alone, and in the end one for
the rates and covariates. The mode is found by repeating that, as iteratively reweighted least
squares does. No result rests on how good the approximation is: see `reparametrisation.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.prior_terms import RateTerms, group_log_rates

_MOST_ROUNDS = 40
# The search ends once a round changes the fitted log rates by less than this, on average.
_NEAR_ENOUGH = 1e-3
# A longer step in any log rate is cut to this, since Newton's method overshoots from afar.
_LONGEST_STEP = 2.0
_DIFFERENCE_STEP = 1e-6
# The sds that are tried, as multiples of their prior's scale; and the overdispersions.
_TRIED_SDS = np.geomspace(1e-3, 5, 200)
_TRIED_OVERDISPERSIONS = np.geomspace(0.01, 2, 25)


class Block(NamedTuple):
    """Coefficients that share one sd.

    Attributes:
        columns: Their positions in the design matrix.
        scale: That of the sd's half-normal prior; or the sd itself, if it `is_fixed`.
        is_spline: Whether they are splines', which the data tie closely to each other.
    """

    columns: np.ndarray
    scale: float
    is_spline: bool
    is_fixed: bool = False


class BlockLikelihood(NamedTuple):
    """A block's log likelihood given the earlier coefficients, with the later ones integrated out.

    It is taken to be a sum over directions d, each of

        (score - coupling . earlier) * d - information * d^2 / 2

    Attributes:
        directions: The coefficients are directions . d. None if they are the d themselves.
    """

    information: np.ndarray
    score: np.ndarray
    coupling: np.ndarray
    directions: np.ndarray | None


class Approximation(NamedTuple):
    """`beta` is about Normal(mode, scale . scale'), and each block's sd is about that in `sds`."""

    mode: np.ndarray
    scale: np.ndarray
    blocks: list[BlockLikelihood]
    sds: list[float]
    overdispersion: float


def approximate(
    cells: Cells, terms: RateTerms, blocks: Sequence[Block], start: np.ndarray, likelihood: str
) -> Approximation:
    """The approximation at the mode, from a rough `start` for beta."""
    covariate_count = cells.predictors.covariates.shape[1]
    fixed = np.arange(terms.group_count + covariate_count)
    design = cells.design[:, np.concatenate([fixed, *(block.columns for block in blocks)])]
    events = (cells.events.fewest + cells.events.most) / 2

    beta, sds = start, [block.scale for block in blocks]
    log_rate = design[:, fixed] @ _fixed_coefficients(beta, terms, covariate_count)
    overdispersion = 0.0 if likelihood == "poisson" else 0.3
    for _ in range(_MOST_ROUNDS):
        # 1. The quadratic form about the present log rates, block by block.
        expected = cells.time * np.exp(log_rate)
        variance_ratio = 1 + overdispersion**2 * expected
        weight = expected / variance_ratio
        information = sparse.csr_array(design.T @ design.multiply(weight[:, None]))
        score = design.T @ (weight * log_rate + (events - expected) / variance_ratio)
        by_block, fixed_information, fixed_score = _integrate_out(information, score, blocks, sds)

        # 2. Its mode: beta's, and then each block's sd and coefficients given those before it.
        new_beta, precision = _newton_step(beta, terms, fixed_information, fixed_score)
        coefficients = _fixed_coefficients(new_beta, terms, covariate_count)
        for number, (block, of_block) in enumerate(zip(blocks, by_block, strict=True)):
            block_score = of_block.score - of_block.coupling @ coefficients
            if not block.is_fixed:
                sds[number] = _likeliest_sd(of_block.information, block_score, block.scale)
            mode = block_score / (of_block.information + sds[number] ** -2)
            if of_block.directions is not None:
                mode = of_block.directions @ mode
            coefficients = np.concatenate([coefficients, mode])

        # 3. Move there.
        step = (design @ coefficients - log_rate).clip(-_LONGEST_STEP, _LONGEST_STEP)
        beta, log_rate = new_beta, log_rate + step
        if overdispersion:
            overdispersion = _matching_overdispersion(events, cells.time * np.exp(log_rate))
        if np.average(np.abs(step), weights=weight) < _NEAR_ENOUGH:
            break
    # With precision = U'U, the inverse of U is a square root of the covariance.
    scale = linalg.solve_triangular(linalg.cholesky(precision), np.eye(len(beta)))
    return Approximation(beta, np.ascontiguousarray(scale), by_block, sds, overdispersion)


def _fixed_coefficients(beta: np.ndarray, terms: RateTerms, covariate_count: int) -> np.ndarray:
    """The groups' log rates and the covariates' coefficients, from beta as (..., term)."""
    log_rates = group_log_rates(beta, terms.data, terms.construction, np)
    return np.concatenate([log_rates, beta[..., len(terms) - covariate_count :]], axis=-1)


def _integrate_out(
    information: sparse.csr_array, score: np.ndarray, blocks: Sequence[Block], sds: Sequence[float]
) -> tuple[list[BlockLikelihood], np.ndarray, np.ndarray]:
    """Each block's likelihood; and the information and score that are left for what precedes them.

    Only the last block can be large. If it is a random term, its information is diagonal.
    """
    by_block: list[BlockLikelihood] = []
    for block, sd in zip(blocks[::-1], sds[::-1], strict=True):
        first = len(score) - len(block.columns)
        within_block, block_score = information[first:, first:], score[first:]
        coupling, earlier = _dense(information[first:, :first]), _dense(information[:first, :first])
        directions = None
        if block.is_spline:  # In the directions of its eigenvectors, its information is diagonal.
            eigenvalues, directions = np.linalg.eigh(_dense(within_block))
            within_block = sparse.diags_array(eigenvalues.clip(0))
            coupling, block_score = directions.T @ coupling, directions.T @ block_score
        by_block.insert(
            0, BlockLikelihood(within_block.diagonal().clip(0), block_score, coupling, directions)
        )

        # The Schur complement of the block's precision.
        if sparse.issparse(within_block):
            regression = coupling / (within_block.diagonal() + sd**-2)[:, None]
        else:
            regression = np.linalg.solve(within_block + np.eye(len(within_block)) / sd**2, coupling)
        information = earlier - coupling.T @ regression
        score = score[:first] - regression.T @ block_score
    return by_block, information, score


def _dense(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _newton_step(
    beta: np.ndarray, terms: RateTerms, information: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next beta, and its precision. Some priors make the log rates a curved function of it."""
    covariate_count = len(score) - terms.group_count
    at_beta = _fixed_coefficients(beta, terms, covariate_count)
    nudged = beta + _DIFFERENCE_STEP * np.eye(len(beta))
    slopes = (_fixed_coefficients(nudged, terms, covariate_count) - at_beta) / _DIFFERENCE_STEP
    data = terms.data
    precision = slopes @ information @ slopes.T + np.diag(data["prior_sd"] ** -2)
    gradient = slopes @ (score - information @ at_beta)
    gradient -= (beta - data["prior_mean"]) / data["prior_sd"] ** 2
    step = np.linalg.solve(precision, gradient)
    if terms.construction != "linear":
        step /= max(1, np.abs(step @ slopes).max() / _LONGEST_STEP)
    return beta + step, precision


def _likeliest_sd(information: np.ndarray, score: np.ndarray, scale: float) -> float:
    """The mode of the log of a block's sd, with the block integrated out."""
    sds = scale * _TRIED_SDS[:, None]
    by_direction = score**2 / (information + sds**-2) - np.log1p(information * sds**2)
    log_prior = np.log(_TRIED_SDS) - _TRIED_SDS**2 / 2
    return float(scale * _TRIED_SDS[np.argmax(by_direction.sum(axis=1) / 2 + log_prior)])


def _matching_overdispersion(events: np.ndarray, expected: np.ndarray) -> float:
    """That which brings the mean squared Pearson residual nearest to 1."""
    misses = [
        abs(np.mean((events - expected) ** 2 / (expected + (tried * expected) ** 2)) - 1)
        for tried in _TRIED_OVERDISPERSIONS
    ]
    return float(_TRIED_OVERDISPERSIONS[np.argmin(misses)])
