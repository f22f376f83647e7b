"""Expected net benefit given some inputs, by regression on the draws, and from it their EVPPI.

    EVPPI = mean(max over strategies of fitted) - max over strategies of mean(fitted)

Strong, Oakley and Brennan (2014), Medical Decision Making 34:311, with regression splines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.core.summaries import monte_carlo_error

# An input with more values than this enters by its leading principal components.
MOST_COLUMNS = 20
_DRAWS_A_TERM = 10
_ERROR_SIMULATIONS = 100
_SPLINE_DEGREE = 3
_INTERIOR_KNOTS_TO_TRY = (0, 2, 6)
_MOST_TENSOR_INPUTS = 4
_MOST_TENSOR_TERMS = 256


class Evppi(NamedTuple):
    """An expected value of partial perfect information, and its Monte Carlo standard error.

    `bias` is how much noise in the coefficients has added to it, by the parametric bootstrap.
    """

    value: float
    mcse: float
    bias: float


@dataclass(frozen=True)
class Regression:
    """Net benefit regressed on some inputs.

    Attributes:
        basis: As (draw, term). It is orthonormal, so each coefficient has the residuals' spread.
        coefficients: As (term, strategy).
        residuals: As (draw, strategy).
    """

    basis: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        """The expected net benefit given each draw's inputs, as (draw, strategy)."""
        expected: np.ndarray = self.basis @ self.coefficients
        return expected

    def evppi(self) -> Evppi:
        """Its error has two parts: the coefficients' own, and that of a finite number of draws."""
        # A square root of the residuals' covariance between strategies.
        root = np.linalg.qr(self.residuals, mode="r") / np.sqrt(len(self.basis))
        shape = (_ERROR_SIMULATIONS, len(self.coefficients), len(root))
        coefficient_errors = np.random.default_rng(0).normal(size=shape) @ root
        simulated = [
            _gain_from_knowing(self.basis @ (self.coefficients + error)).mean()
            for error in coefficient_errors
        ]
        gains = _gain_from_knowing(self.fitted)
        error = np.hypot(np.std(simulated), monte_carlo_error(gains))
        return Evppi(float(gains.mean()), float(error), float(np.mean(simulated) - gains.mean()))


def regress(inputs: Sequence[np.ndarray], net_benefit: np.ndarray) -> Regression:
    """Of ever richer designs, fit the one with the best generalised cross-validation score.

    Each input is (draw, value), and the net benefit is (draw, strategy).
    """
    draw_count = len(net_benefit)
    # Each input is reduced by itself, or one with many values would drown the others.
    predictors = np.column_stack([_standardised(draws) for draws in inputs])
    predictor_count = predictors.shape[1]
    if predictor_count > draw_count / 3:
        raise ValueFault(
            f"{draw_count:,} draws are too few for a regression on {predictor_count:,} values."
        )
    most_terms = max(draw_count / _DRAWS_A_TERM, 1 + predictor_count)
    regressions = (
        _least_squares(design, net_benefit)
        for design in _designs(predictors)
        if design.shape[1] <= most_terms
    )
    return min(regressions, key=_cross_validation_score)


def _gain_from_knowing(fitted: np.ndarray) -> np.ndarray:
    """In each draw, the best strategy's net benefit less that of the best one on average."""
    gains: np.ndarray = fitted.max(axis=1) - fitted[:, fitted.mean(axis=0).argmax()]
    return gains


def _least_squares(design: np.ndarray, net_benefit: np.ndarray) -> Regression:
    """On an orthonormal basis for the design's columns, some of which may be sums of others."""
    eigenvalues, eigenvectors = np.linalg.eigh(design.T @ design)
    is_kept = eigenvalues > 1e-10 * eigenvalues.max()
    basis = design @ (eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept]))
    coefficients = basis.T @ net_benefit
    return Regression(basis, coefficients, net_benefit - basis @ coefficients)


def _cross_validation_score(regression: Regression) -> float:
    """The residual sum of squares, over the square of its degrees of freedom."""
    draw_count, term_count = regression.basis.shape
    return float((regression.residuals**2).sum() / (draw_count - term_count) ** 2)


def _standardised(draws: np.ndarray) -> np.ndarray:
    """The columns that vary, with mean 0 and sd 1; or their leading principal components."""
    varying = draws[:, np.ptp(draws, axis=0) > 0]
    scores: np.ndarray = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    most_columns = max(1, min(MOST_COLUMNS, len(draws) // (2 * _DRAWS_A_TERM)))
    if scores.shape[1] > most_columns:
        components = np.linalg.svd(scores, full_matrices=False).U
        scores = components[:, :most_columns] * np.sqrt(len(scores))
    return scores


def _designs(predictors: np.ndarray) -> Iterator[np.ndarray]:
    """Design matrices, as (draw, term): linear, with products of pairs, and with splines."""
    draw_count, predictor_count = predictors.shape
    linear = np.column_stack([np.ones(draw_count), predictors])
    # A constant alone would give an EVPPI of zero with no error, which claims too much.
    yield linear
    if not predictor_count:
        return
    pairs = combinations(predictors.T, 2) if predictor_count <= MOST_COLUMNS else ()
    products = [first * second for first, second in pairs]
    if products:
        yield np.column_stack([linear, *products])
    for knots in _INTERIOR_KNOTS_TO_TRY:
        splines = [_spline_basis(predictor, knots) for predictor in predictors.T]
        yield np.column_stack(splines)
        if products:
            yield np.column_stack([*splines, *products])
        tensor_terms = (knots + _SPLINE_DEGREE + 1) ** predictor_count
        if 1 < predictor_count <= _MOST_TENSOR_INPUTS and tensor_terms <= _MOST_TENSOR_TERMS:
            yield _tensor_product(splines)


def _spline_basis(values: np.ndarray, interior_knots: int) -> np.ndarray:
    """Cubic B-splines with knots at evenly spaced quantiles, as (draw, term)."""
    from scipy.interpolate import BSpline

    edges = np.unique(np.quantile(values, np.linspace(0, 1, interior_knots + 2)))
    knots = np.pad(edges, _SPLINE_DEGREE, mode="edge")
    basis: np.ndarray = BSpline.design_matrix(values, knots, _SPLINE_DEGREE).toarray()
    return basis


def _tensor_product(bases: Sequence[np.ndarray]) -> np.ndarray:
    """Every product of one term from each basis, as (draw, term)."""
    tensor = bases[0]
    for basis in bases[1:]:
        tensor = (tensor[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return tensor
