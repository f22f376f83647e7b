"""Sequential Monte Carlo (SMC), for a likelihood with no gradient that takes many points at once.

The prior is standard normal. Its points are led to the posterior through the densities

    prior * likelihood ** power

as the power rises from 0 to 1. At each stage they are weighted, resampled, and moved by Metropolis
steps until they have forgotten where they were. Each chain is a separate run, so chains that agree
are evidence of convergence.

Del Moral, Doucet and Jasra (2006), J R Stat Soc B 68:411.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.errors import ValueFault
from epidraws.inference.proposals import Mixture, differential_evolution

# From points as (point, parameter) to the log likelihood of each, which is -inf if it is refused.
LogLikelihood = Callable[[np.ndarray], np.ndarray]

# Each stage raises the power as far as leaves this share of the points effective.
_EFFECTIVE_SHARE = 0.35
_MOST_STAGES = 100
# Steps go on until no parameter is more correlated than this with what it was as they began.
_CORRELATION_LEFT_BETWEEN_STAGES = 0.4
_CORRELATION_LEFT_AT_THE_END = 0.1
_MOST_STEPS_BETWEEN_STAGES = 40
_MOST_STEPS_AT_THE_END = 200
# Below these rates of acceptance, the proposals get more components; and then are mostly local.
_POOR_ACCEPTANCE = 0.5
_VERY_POOR_ACCEPTANCE = 0.1
_LEAST_POINTS_A_PARAMETER = 30
_LEAST_POINTS = 200
# The prior has no more than 1e-11 of its mass beyond this, where quantiles lose their precision.
_FURTHEST_SCORE = 7.0


@dataclass(frozen=True)
class Tempered:
    """Draws from the posterior.

    Points that descend from one point stand side by side. So any likeness that is left between
    them shows as autocorrelation, and lowers the usual effective sample size.

    Attributes:
        points: As (chain, draw, parameter).
        log_evidence: Each chain's estimate of the log marginal likelihood.
        stages: How many powers it took.
        faults: Reasons to doubt the draws.
    """

    points: np.ndarray
    log_evidence: np.ndarray
    stages: int
    faults: list[str]


def sequential_monte_carlo(
    log_likelihood: LogLikelihood, size: int, chains: int, draws: int, rng: np.random.Generator
) -> Tempered:
    """Draw from the posterior of `size` parameters."""
    point_count = max(draws, _LEAST_POINTS, _LEAST_POINTS_A_PARAMETER * size)
    cloud = _Cloud(log_likelihood, rng.standard_normal((chains, point_count, size)), rng)
    if not np.isfinite(cloud.log_likelihood).any(axis=1).all():
        raise ValueFault("The targets are impossible under nearly every draw from the priors.")

    power, stages, log_evidence = 0.0, 0, np.zeros(chains)
    while power < 1 and stages < _MOST_STAGES:
        rise = min(_largest_rise(heights, 1 - power) for heights in cloud.log_likelihood)
        power = 1.0 if rise == 1 - power else power + rise
        stages += 1
        log_weights = rise * cloud.log_likelihood
        log_evidence += special.logsumexp(log_weights, axis=1) - np.log(point_count)
        cloud.resample(special.softmax(log_weights, axis=1))
        if power < 1:
            cloud.move(power, _CORRELATION_LEFT_BETWEEN_STAGES, _MOST_STEPS_BETWEEN_STAGES)
    correlation = cloud.move(power, _CORRELATION_LEFT_AT_THE_END, _MOST_STEPS_AT_THE_END)

    faults = []
    if power < 1:
        faults.append(f"The sampler did not reach the posterior in {stages} stages.")
    if correlation > _CORRELATION_LEFT_BETWEEN_STAGES:
        faults.append(
            "The sampler's points hardly move, as on a thin, curved ridge. Raise draws, or "
            "calibrate fewer inputs."
        )
    kept = evenly_spaced_positions(point_count, draws)
    return Tempered(cloud.points[:, kept], log_evidence, stages, faults)


def _largest_rise(log_likelihood: np.ndarray, most: float) -> float:
    """The rise in the power after which enough of one chain's points are still effective."""
    heights = log_likelihood[np.isfinite(log_likelihood)]
    heights = heights - heights.max()

    def is_enough(rise: float) -> bool:
        weights = np.exp(rise * heights)
        return bool(weights.sum() ** 2 >= _EFFECTIVE_SHARE * len(weights) * (weights @ weights))

    if is_enough(most):
        return most
    # The rise may be of any size, so it is bisected on the log scale.
    enough, too_much = 1e-30, most
    for _ in range(14):
        middle = float(np.sqrt(enough * too_much))
        enough, too_much = (middle, too_much) if is_enough(middle) else (enough, middle)
    return enough


class _Cloud:
    """The points of every chain, as (chain, point, parameter), with their log likelihoods."""

    def __init__(
        self, log_likelihood_of: LogLikelihood, points: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._log_likelihood_of = log_likelihood_of
        self._rng = rng
        self._components = 1
        self._share_local = 0.05
        self.points = points
        self.log_likelihood = self._evaluate(points)

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        heights = np.full(points.shape[:2], -np.inf)
        is_within_reach = np.abs(points).max(axis=2) < _FURTHEST_SCORE
        if is_within_reach.any():
            heights[is_within_reach] = self._log_likelihood_of(points[is_within_reach])
        return heights

    def resample(self, weights: np.ndarray) -> None:
        """Systematic resampling, which keeps the points in the order of their ancestors."""
        point_count = weights.shape[1]
        for chain, chain_weights in enumerate(weights):
            cumulative = np.cumsum(chain_weights)
            marks = (np.arange(point_count) + self._rng.random()) / point_count * cumulative[-1]
            chosen = np.searchsorted(cumulative, marks)
            self.points[chain] = self.points[chain, chosen]
            self.log_likelihood[chain] = self.log_likelihood[chain, chosen]

    def move(self, power: float, correlation_left: float, most_steps: int) -> float:
        """Take Metropolis steps, and give the highest correlation that is left with the start."""
        start = self._state()
        # A correlation that is measured from few points is this large by chance.
        wanted = max(correlation_left, 3 / np.sqrt(self.log_likelihood.size))
        for _ in range(most_steps):
            self._step(power)
            correlation = _highest_correlation(start, self._state())
            if correlation <= wanted:
                break
        return correlation

    def _state(self) -> np.ndarray:
        """Each point with its log likelihood as a further parameter."""
        return np.concatenate([self.points, self.log_likelihood[..., None]], axis=2)

    def _step(self, power: float) -> None:
        is_local = self._rng.random(self.log_likelihood.shape) < self._share_local
        proposed, log_correction = self._proposals(is_local)
        heights = self._evaluate(proposed)
        gain_in_log_prior = (self.points**2 - proposed**2).sum(axis=2) / 2
        log_ratio = power * (heights - self.log_likelihood) + gain_in_log_prior + log_correction
        is_accepted = np.log(self._rng.random(heights.shape)) < log_ratio
        self.points[is_accepted] = proposed[is_accepted]
        self.log_likelihood[is_accepted] = heights[is_accepted]

        acceptance = is_accepted[~is_local].mean()
        if acceptance < _POOR_ACCEPTANCE:
            self._components = min(2 * self._components, Mixture.MOST_COMPONENTS)
        self._share_local = 0.7 if acceptance < _VERY_POOR_ACCEPTANCE else 0.05

    def _proposals(self, is_local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A proposal for each point, and Hastings's correction for it.

        Each half of a chain takes its proposals from the other. A proposal that was fitted to the
        very point that it moves would make the posterior too narrow.
        """
        proposed = np.empty_like(self.points)
        log_correction = np.zeros(is_local.shape)
        middle = self.points.shape[1] // 2
        halves = slice(None, middle), slice(middle, None)
        for chain, points in enumerate(self.points):
            for half, other_half in (halves, halves[::-1]):
                current, others, local = points[half], points[other_half], is_local[chain, half]
                mixture = Mixture.fitted_to(others, self._components, self._rng)
                fresh = mixture.draw(len(current), self._rng)
                nearby = differential_evolution(current, others, self._rng)
                proposed[chain, half] = np.where(local[:, None], nearby, fresh)
                correction = mixture.log_density(current) - mixture.log_density(fresh)
                log_correction[chain, half] = np.where(local, 0, correction)
        return proposed, log_correction


def _highest_correlation(before: np.ndarray, after: np.ndarray) -> float:
    """Over the parameters, of two states of the cloud as (chain, point, parameter)."""
    first, second = (state - state.mean(axis=1, keepdims=True) for state in (before, after))
    scale = np.sqrt((first**2).sum(axis=(0, 1)) * (second**2).sum(axis=(0, 1)))
    varies = scale > 1e-12 * first[..., 0].size
    if not varies[
        :-1
    ].all():  # A likelihood may be flat, but a parameter that is constant is stuck.
        return 1.0
    return float(((first * second).sum(axis=(0, 1))[varies] / scale[varies]).max())
