"""The model of `model.define_for_sampling` in NumPy, with its gradient.

A point is `level` and then `slope`, each flattened from (group, later category).
"""

import numpy as np

from epidraws.inference.spec import ModelSpec


class TrendInNumpy:
    """A `NumpyModel` of a trend's spec."""

    def __init__(self, spec: ModelSpec) -> None:
        data = spec.data
        self._shape = spec.shape(("group", "later_category"))
        groups, later_categories = self._shape
        # The log odds are design @ (the levels, and beneath them the slopes).
        membership = np.eye(groups)[data["group_of"]]
        self._design = np.hstack([membership, membership * data["decades"][:, None]])
        self._counts, self._size = data["counts"], data["size"]
        sds = np.repeat([data["level_sd"], data["trend_sd"]], groups * later_categories)
        self._prior_precision = sds**-2.0
        self.start = np.zeros(len(sds))

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_likelihood, score = self._log_likelihood_and_score(points)
        pull_of_prior = points * self._prior_precision
        gradient = (self._design.T @ score).reshape(points.shape) - pull_of_prior
        return log_likelihood - np.vecdot(points, pull_of_prior) / 2, gradient

    def recorded(self, points: np.ndarray) -> dict[str, np.ndarray]:
        level, slope = (half.reshape(-1, *self._shape) for half in np.hsplit(points, 2))
        log_likelihood, _ = self._log_likelihood_and_score(points)
        return {"level": level, "slope": slope, "deviance": -2 * log_likelihood}

    def _log_likelihood_and_score(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score is the slope in each log odds, as (point, survey, later category)."""
        log_odds = self._design @ points.reshape(len(points), -1, self._shape[1])
        odds = np.exp(log_odds)
        total_odds = 1 + odds.sum(axis=2)
        log_likelihood = (self._counts * log_odds).sum(axis=(1, 2)) - np.log(
            total_odds
        ) @ self._size
        return log_likelihood, self._counts - odds * (self._size / total_odds)[:, :, None]
