"""The model of `model.define` in NumPy, with its gradient, where it has no smooth or random terms.

A point is `beta`, and then the log of any overdispersion. Arrays have a row for each point.
"""

import numpy as np
from scipy import special

from epidraws.estimate.incidence.model import LEAST_VARIANCE
from epidraws.estimate.incidence.prior_terms import group_log_rates
from epidraws.inference.spec import ModelSpec


class RatesInNumpy:
    """A `NumpyModel` of the spec of some cells."""

    def __init__(self, spec: ModelSpec) -> None:
        self._data = data = spec.data
        self._construction = str(spec.form[0])
        self._is_overdispersed = "overdispersion" in spec.outline
        self._terms = len(data["prior_mean"])
        self._prior_precision = data["prior_sd"] ** -2.0
        self.start = np.asarray(spec.start["beta"], dtype=float)
        if self._is_overdispersed:
            self.start = np.append(self.start, spec.start["overdispersion"])

        # With the cells in order of their groups, a group's cells are one run.
        order = np.argsort(data["group_of"], kind="stable")
        self._group_of = data["group_of"][order]
        self._groups_seen, self._first_cells = np.unique(self._group_of, return_index=True)
        self._events = data["events"][order].astype(float)
        self._log_time = np.log(data["time"][order])
        self._covariates = data["covariates"][order] if "covariates" in data else None

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beta = points[:, : self._terms]
        log_rates = group_log_rates(beta, self._data, self._construction, np)
        log_expected = self._log_expected(beta, log_rates)
        gradient = np.empty_like(points)
        if self._is_overdispersed:
            log_density, score, gradient[:, -1] = self._negative_binomial(log_expected, points)
            # The half-normal prior, with the Jacobian of the logarithm.
            variance = np.exp(2 * points[:, -1])
            log_density += points[:, -1] - variance / 2
            gradient[:, -1] += 1 - variance
        else:
            log_density, score = self._poisson(log_expected)

        offset = beta - self._data["prior_mean"]
        pull_of_prior = offset * self._prior_precision
        gradient[:, : self._terms] = self._by_beta(score, beta, log_rates) - pull_of_prior
        return log_density - np.vecdot(offset, pull_of_prior) / 2, gradient

    def recorded(self, points: np.ndarray) -> dict[str, np.ndarray]:
        beta = points[:, : self._terms]
        log_rates = group_log_rates(beta, self._data, self._construction, np)
        log_expected = self._log_expected(beta, log_rates)
        values = {"beta": beta, "rate": np.exp(log_rates)}
        if self._is_overdispersed:
            values["overdispersion"] = np.exp(points[:, -1])
            log_likelihood, *_ = self._negative_binomial(log_expected, points)
        else:
            log_likelihood, _ = self._poisson(log_expected)
        log_factorials = special.gammaln(self._events + 1).sum()
        return values | {"deviance": -2 * (log_likelihood - log_factorials)}

    def _log_expected(self, beta: np.ndarray, log_rates: np.ndarray) -> np.ndarray:
        """The log of each cell's expected events."""
        log_expected: np.ndarray = log_rates.take(self._group_of, axis=1) + self._log_time
        if self._covariates is not None:
            log_expected += beta[:, -self._covariates.shape[1] :] @ self._covariates.T
        return log_expected

    def _poisson(self, log_expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood without log(events!), and its slope in each `log_expected`."""
        expected = np.exp(log_expected)
        return log_expected @ self._events - expected.sum(axis=1), self._events - expected

    def _negative_binomial(
        self, log_expected: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same, and then the slope in the log overdispersion."""
        events, expected = self._events, np.exp(log_expected)
        variance = np.exp(2 * points[:, -1:])
        size = 1 / (variance + LEAST_VARIANCE)
        log_inflation = np.log1p(expected / size)
        by_cell = special.gammaln(events + size) - special.gammaln(size)
        by_cell += events * (log_expected - np.log(size)) - (events + size) * log_inflation
        residual = (events - expected) / (size + expected)
        by_size = special.psi(events + size) - special.psi(size) - log_inflation - residual
        by_log_overdispersion = (-2 * variance * size**2 * by_size).sum(axis=1)
        return by_cell.sum(axis=1), size * residual, by_log_overdispersion

    def _by_beta(self, score: np.ndarray, beta: np.ndarray, log_rates: np.ndarray) -> np.ndarray:
        """The chain rule, from the cells' log rates back through `group_log_rates`."""
        loadings = self._data["loadings"]
        by_group = np.zeros_like(log_rates)
        by_group[:, self._groups_seen] = np.add.reduceat(score, self._first_cells, axis=1)
        if self._construction == "log_product":
            gradient = (beta[:, :1] * beta[:, 1:2] * by_group) @ loadings
            by_reference = np.vecdot(by_group, 1 + beta @ loadings.T)
            gradient[:, 0] += by_reference * beta[:, 1]
            gradient[:, 1] += by_reference * beta[:, 0]
        elif self._construction == "shared_rate":
            # A group's ratio also lowers every rate, by that group's share of the overall one.
            total = by_group.sum(axis=1, keepdims=True)
            shares = self._data["weights"] * np.exp(log_rates - beta[:, :1])
            gradient = (by_group - total * shares) @ loadings
            gradient[:, :1] += total
        else:
            gradient = by_group @ loadings
        if self._covariates is not None:
            gradient[:, -self._covariates.shape[1] :] += score @ self._covariates
        return np.asarray(gradient)
