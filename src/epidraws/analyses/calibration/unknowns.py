"""The inputs that are calibrated, as functions of the standard normal scores that are sampled."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from epidraws.analyses.named_inputs import NamedInput
from epidraws.core.distributions import (
    AnyDistribution,
    Beta,
    Dirichlet,
    Gamma,
    LogNormal,
    MultivariateNormal,
    Normal,
    Uniform,
)
from epidraws.core.distributions.scalar import ScipyDistribution

# The smallest number whose logarithm is taken, where a quantile has rounded to 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Unknown:
    """One input, whose distribution is its prior."""

    prior: AnyDistribution

    @cached_property
    def _counts(self) -> np.ndarray:
        assert isinstance(self.prior, Dirichlet)
        return np.array(list(self.prior._concentrations().values()))

    @cached_property
    def _frozen(self) -> ScipyDistribution:
        return self.prior._marginals()

    @property
    def size(self) -> int:
        """How many scores it takes."""
        if isinstance(self.prior, Dirichlet):
            return max(int((self._counts > 0).sum()) - 1, 0)
        return len(self.prior.means) if isinstance(self.prior, MultivariateNormal) else 1

    def values(self, scores: np.ndarray) -> np.ndarray:
        """From (draw, score) to its values, as (draw,) or (draw, label)."""
        if isinstance(self.prior, MultivariateNormal):
            return np.asarray(self.prior._from_normal_scores(scores).values)
        if isinstance(self.prior, Dirichlet):
            return self._shares(scores)
        return np.asarray(self._frozen.ppf(special.ndtr(scores[:, 0])))

    def _shares(self, scores: np.ndarray) -> np.ndarray:
        """Stick-breaking: each share in turn is a beta-distributed part of what is left."""
        counts = self._counts
        possible = np.flatnonzero(counts)
        shares, left = np.zeros((len(scores), len(counts))), np.ones(len(scores))
        for position, score in zip(possible[:-1], scores.T, strict=True):
            later = counts[position + 1 :].sum()
            shares[:, position] = left * special.betaincinv(
                counts[position], later, special.ndtr(score)
            )
            left = left - shares[:, position]
        shares[:, possible[-1]] = left
        return shares

    def log_prior(self, scores: np.ndarray) -> np.ndarray:
        """As (draw,), on the scale where it is unbounded, for power-scaling. A uniform's is 0."""
        if isinstance(self.prior, Normal | LogNormal | MultivariateNormal):
            return np.asarray(-(scores**2).sum(axis=1) / 2)
        values = self.values(scores)
        log_values = np.log(np.maximum(values, _TINY))
        if isinstance(self.prior, Dirichlet):
            return np.asarray(log_values @ self._counts)
        if isinstance(self.prior, Beta):
            alpha, beta = self._frozen.args
            return np.asarray(alpha * log_values + beta * np.log(np.maximum(1 - values, _TINY)))
        if isinstance(self.prior, Gamma):
            (shape,) = self._frozen.args
            return np.asarray(shape * (log_values - values / self._frozen.mean()))
        return np.zeros(len(scores))


class Unknowns:
    """Several inputs, whose scores lie side by side.

    Attributes:
        by_name: Each input.
        columns: Which of the scores are each input's.
        size: How many scores there are.
    """

    def __init__(self, priors: Mapping[str, AnyDistribution]) -> None:
        self.by_name = {name: Unknown(prior) for name, prior in priors.items()}
        self.columns: dict[str, slice] = {}
        self.size = 0
        for name, unknown in self.by_name.items():
            self.columns[name] = slice(self.size, self.size + unknown.size)
            self.size += unknown.size

    def values(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: unknown.values(scores[:, self.columns[name]])
            for name, unknown in self.by_name.items()
        }

    def log_prior(self, scores: np.ndarray) -> np.ndarray:
        """As (draw, input)."""
        return np.column_stack(
            [
                unknown.log_prior(scores[:, self.columns[name]])
                for name, unknown in self.by_name.items()
            ]
        )


def priors_of(inputs: Mapping[str, NamedInput]) -> dict[str, AnyDistribution]:
    """The distributions of those inputs that have one."""
    return {
        name: named.distribution for name, named in inputs.items() if named.distribution is not None
    }


def widened(prior: AnyDistribution) -> AnyDistribution:
    """A uniform prior that reaches half its width further each way. Any other stays as it is.

    A bound goes at most halfway to 0; and, if the range may be a probability's, halfway to 1.
    """
    if not isinstance(prior, Uniform):
        return prior
    lowest, highest = map(float, prior.frozen().support())
    reach = (highest - lowest) / 2
    lower = max(lowest - reach, lowest / 2) if lowest >= 0 else lowest - reach
    is_within_one = lowest >= 0 and highest <= 1
    upper = min(highest + reach, (highest + 1) / 2) if is_within_one else highest + reach
    return Uniform(minimum=lower, maximum=upper)


def narrowed(prior: AnyDistribution) -> AnyDistribution:
    """A uniform prior without a tenth of its width at each end. Any other stays as it is."""
    if not isinstance(prior, Uniform):
        return prior
    lower, upper = prior.frozen().ppf([0.1, 0.9])
    return Uniform(minimum=lower, maximum=upper)
