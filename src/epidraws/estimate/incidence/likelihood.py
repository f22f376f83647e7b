"""The model's likelihood in NumPy: each row's for ArviZ, and the deviances that DIC needs."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import special

from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp
from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.model import LEAST_VARIANCE

# The step in the log overdispersion, for a slope by central differences.
_DIFFERENCE_STEP = 0.01


@dataclass(frozen=True)
class RateDraws:
    """The posterior as plain arrays, with the chains laid end to end.

    Attributes:
        rate: The groups' own, as (draw, group).
        coefficients: Those of `Cells.design`, as (draw, coefficient).
        overdispersion: As (draw,), or None for a Poisson model.
    """

    rate: np.ndarray
    coefficients: np.ndarray
    overdispersion: np.ndarray | None

    @classmethod
    def of(cls, posterior: xr.Dataset, rate_name: str) -> Self:
        """From a fit's posterior, in which the groups' own rates have this name."""

        def flat(name: str) -> np.ndarray:
            by_chain = posterior[name].values
            return by_chain.reshape(by_chain.shape[0] * by_chain.shape[1], -1)

        rate = flat(rate_name)
        others = ("coefficient", "spline_coefficient", "random_effect")
        blocks = [np.log(rate), *(flat(name) for name in others if name in posterior)]
        overdispersion = flat("overdispersion")[:, 0] if "overdispersion" in posterior else None
        return cls(rate, np.hstack(blocks), overdispersion)

    def __len__(self) -> int:
        return len(self.rate)

    def take(self, positions: np.ndarray) -> "RateDraws":
        """The draws at these positions."""
        overdispersion = None if self.overdispersion is None else self.overdispersion[positions]
        return RateDraws(self.rate[positions], self.coefficients[positions], overdispersion)


def log_likelihood_by_row(rows: FollowUp, cells: Cells, draws: RateDraws) -> np.ndarray:
    """What the PyMC model gives each of the user's rows, as (draw, row)."""
    log_rate = (cells.design @ draws.coefficients.T).T[:, cells.cell_of]  # (draw, piece)
    events = rows.events.fewest
    expected = np.exp(log_rate) * rows.piece_time

    if rows.is_split:  # As in `define_split_rows`.
        expected_by_row = np.array([np.bincount(rows.piece_row, pieces) for pieces in expected])
        log_at_exit = log_rate[:, rows.last_piece] + np.log(rows.time)
        return np.asarray(events * log_at_exit - expected_by_row)
    overdispersion = None if draws.overdispersion is None else draws.overdispersion[:, None]
    if not rows.events.is_suppressed.any():
        return _log_probability(events, expected, overdispersion)
    possible_counts, log_weights = rows.events.possible()
    by_row = np.full(expected.shape, -np.inf)
    for counts, log_weight in zip(possible_counts.T, log_weights.T, strict=True):
        of_counts = _log_probability(counts, expected, overdispersion) + log_weight
        by_row = np.logaddexp(by_row, of_counts)
    return by_row


def _log_probability(
    events: np.ndarray, expected: np.ndarray, overdispersion: np.ndarray | float | None
) -> np.ndarray:
    """Of Poisson counts, or of negative binomial ones if there is any overdispersion."""
    if overdispersion is None:
        return np.asarray(special.xlogy(events, expected) - expected - special.gammaln(events + 1))
    from scipy import stats

    size = 1 / (overdispersion**2 + LEAST_VARIANCE)
    return np.asarray(stats.nbinom.logpmf(events, size, size / (size + expected)))


class PossibleCounts(NamedTuple):
    """What the model says of counts that are each known only to lie in a range.

    Attributes:
        log_likelihood: Of each range, as (row,).
        counts, chance: Those in it, and their probabilities given the range, as (row, count).
    """

    log_likelihood: np.ndarray
    counts: np.ndarray
    chance: np.ndarray

    @classmethod
    def of(cls, events: EventCounts, expected: np.ndarray, overdispersion: float | None) -> Self:
        counts, log_weight = events.possible()
        by_count = _log_probability(counts, expected[:, None], overdispersion) + log_weight
        return cls(special.logsumexp(by_count, axis=1), counts, special.softmax(by_count, axis=1))

    @property
    def mean(self) -> np.ndarray:
        return np.asarray((self.counts * self.chance).sum(axis=1))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One count from each range."""
        chosen = rng.multinomial(1, self.chance)
        return np.asarray((self.counts * chosen).sum(axis=1))


def poisson_constant(events: EventCounts, time: np.ndarray) -> float:
    """The part of these counts' log likelihood that holds no parameter."""
    return float(np.sum(events.fewest * np.log(time) - special.gammaln(events.fewest + 1)))


def deviance_lost_by_summing(rows: FollowUp, cells: Cells) -> float:
    """The rows' deviance less the cells'. For Poisson counts, it holds no parameter."""
    of_cells = poisson_constant(cells.events, cells.time)
    return 2 * (of_cells - poisson_constant(rows.events, rows.time))


def plug_in_deviance(cells: Cells, draws: RateDraws) -> np.ndarray:
    """At each draw, the tangent of the cells' deviance at the posterior mean.

    That mean is of the cells' log rates and any log overdispersion. The tangent's mean over the
    draws is the plug-in deviance of pD, and its spread gives that one's Monte Carlo error.
    """
    expected = np.exp(cells.design @ draws.coefficients.mean(axis=0)) * cells.time
    # `score` is the slope of each cell's log likelihood in its log rate.
    if draws.overdispersion is None:
        possible = PossibleCounts.of(cells.events, expected, None)
        log_likelihood = possible.log_likelihood.sum()
        score = possible.mean - expected
    else:
        log_likelihood, score = _overdispersed_tangent(cells.events, expected, draws.overdispersion)

    linear_part = draws.coefficients @ (cells.design.T @ score)
    deviance: np.ndarray = -2 * (log_likelihood + linear_part - linear_part.mean())
    return deviance


def _overdispersed_tangent(
    events: EventCounts, expected: np.ndarray, overdispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood's tangent in the log overdispersion, by draw; and each cell's score."""
    log_overdispersion = np.log(overdispersion)
    centre = log_overdispersion.mean()
    at_centre, below, above = (
        PossibleCounts.of(events, expected, np.exp(centre + step))
        for step in (0, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
    )
    slope = (above.log_likelihood - below.log_likelihood).sum() / (2 * _DIFFERENCE_STEP)
    tangent = at_centre.log_likelihood.sum() + slope * (log_overdispersion - centre)
    size = 1 / (np.exp(2 * centre) + LEAST_VARIANCE)
    score = (at_centre.mean - expected) * size / (size + expected)
    return tangent, score
