"""Expected net benefit given some inputs, by regression on the draws.

Strong, Oakley and Brennan (2014), Medical Decision Making 34:311, with regression splines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from epidraws.core.errors import ValueFault
from epidraws.core.summaries import error_of_mean

MOST_COLUMNS = 20
_DRAWS_A_TERM = 10
_SIMULATIONS = 100


@dataclass(frozen=True)
class Smoothed:
    """`basis` is orthonormal, so each coefficient's error is the residuals' own spread."""

    basis: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        return self.basis @ self.coefficients

    def value_of_information(self) -> tuple[float, float]:
        """With its error, from the regression and from the finite number of draws."""

        def gains(fitted: np.ndarray) -> np.ndarray:
            return fitted.max(axis=1) - fitted[:, fitted.mean(axis=0).argmax()]

        rng, root = (
            np.random.default_rng(0),
            np.linalg.qr(self.residuals, mode="r") / np.sqrt(len(self.basis)),
        )
        noises = rng.normal(size=(_SIMULATIONS, len(self.coefficients), len(root))) @ root
        simulated = [gains(self.basis @ (self.coefficients + noise)).mean() for noise in noises]
        own = gains(self.fitted)
        return float(own.mean()), float(np.hypot(np.std(simulated), error_of_mean(own)))


def smooth(inputs: Sequence[np.ndarray], benefit: np.ndarray) -> Smoothed:
    """Of ever richer bases, the one with the best generalised cross-validation score."""
    best, lowest, count = None, np.inf, len(benefit)
    # Each input is reduced by itself, or one with many values would drown the others.
    scores = np.column_stack([_reduced(own) for own in inputs])
    if scores.shape[1] > count / 3:
        raise ValueFault(
            f"{count:,} draws are too few for a regression on {scores.shape[1]:,} values."
        )
    for design in _designs(scores):
        if design.shape[1] > max(count / _DRAWS_A_TERM, 1 + scores.shape[1]):
            continue
        values, vectors = np.linalg.eigh(design.T @ design)
        kept = values > 1e-10 * values.max()
        basis = design @ (vectors[:, kept] / np.sqrt(values[kept]))
        coefficients = basis.T @ benefit
        residuals = benefit - basis @ coefficients
        if (score := (residuals**2).sum() / (count - kept.sum()) ** 2) < lowest:
            best, lowest = Smoothed(basis, coefficients, residuals), score
    assert best is not None
    return best


def _reduced(inputs: np.ndarray) -> np.ndarray:
    """Standardised columns; or, where there are many, their leading principal components."""
    varying = inputs[:, np.ptp(inputs, axis=0) > 0]
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    most = max(1, min(MOST_COLUMNS, len(inputs) // (2 * _DRAWS_A_TERM)))
    if scores.shape[1] > most:
        return np.linalg.svd(scores, full_matrices=False)[0][:, :most] * np.sqrt(len(scores))
    return scores


def _designs(scores: np.ndarray) -> Iterator[np.ndarray]:
    count, size = scores.shape
    linear = np.column_stack([np.ones(count), scores])
    # A constant alone would give an EVPPI of zero with no error, which claims too much.
    yield linear
    if not size:
        return
    pairs = combinations(range(size), 2) if size <= MOST_COLUMNS else ()
    products = [scores[:, a] * scores[:, b] for a, b in pairs]
    if products:
        yield np.column_stack([linear, *products])
    for knots in (0, 2, 6):
        splines = [_spline(column, knots) for column in scores.T]
        yield np.column_stack(splines)
        if products:
            yield np.column_stack([*splines, *products])
        if 1 < size <= 4 and (knots + 4) ** size <= 256:
            tensor = splines[0]
            for spline in splines[1:]:
                tensor = (tensor[:, :, None] * spline[:, None]).reshape(count, -1)
            yield tensor


def _spline(values: np.ndarray, knots: int) -> np.ndarray:
    from scipy.interpolate import BSpline

    edges = np.unique(np.quantile(values, np.linspace(0, 1, knots + 2)))
    return BSpline.design_matrix(values, np.r_[[edges[0]] * 3, edges, [edges[-1]] * 3], 3).toarray()
