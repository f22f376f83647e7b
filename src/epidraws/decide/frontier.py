"""The cost-effectiveness frontier: strong and extended dominance, and the ICERs along it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epidraws.core.summaries import monte_carlo_error

ON_FRONTIER = "frontier"
DOMINATED = "dominated"
EXTENDEDLY_DOMINATED = "extendedly dominated"
# Strategies that differ by rounding alone would otherwise have an ICER of 1e17.
RELATIVE_TIE = 1e-11


class Icer(NamedTuple):
    """An incremental cost-effectiveness ratio, and its Monte Carlo standard error."""

    ratio: float
    mcse: float


@dataclass(frozen=True)
class Frontier:
    """Strategies are given by their positions.

    Attributes:
        by_cost: All the strategies, from the cheapest.
        efficient: Those on the frontier, from the cheapest.
        status: Each strategy's status, in the strategies' own order.
        icers: For each efficient strategy but the cheapest, its ICER against the one before it.
    """

    by_cost: list[int]
    efficient: list[int]
    status: list[str]
    icers: dict[int, Icer]


def find_frontier(costs: np.ndarray, effects: np.ndarray) -> Frontier:
    """The frontier of the mean costs and effects, from draws as (draw, strategy).

    Of strategies that tie in both, the first stands. One that lies exactly on the line between
    two others stays on the frontier.
    """
    cost, effect = _merge_ties(costs.mean(axis=0)), _merge_ties(effects.mean(axis=0))
    by_cost = np.lexsort((-effect, cost)).tolist()  # Of equal costs, the more effective is first.
    status = [DOMINATED] * len(cost)
    efficient: list[int] = []

    def icer(cheaper: int, dearer: int) -> float:
        return float((cost[dearer] - cost[cheaper]) / (effect[dearer] - effect[cheaper]))

    for strategy in by_cost:
        # Strong dominance: it costs no less than the last efficient one, and gives no more.
        if efficient and effect[strategy] <= effect[efficient[-1]]:
            continue
        # Extended dominance: ICERs must rise along the frontier.
        while len(efficient) > 1:
            before_last, last = efficient[-2:]
            if not icer(before_last, last) > icer(last, strategy) * (1 + RELATIVE_TIE):
                break
            status[efficient.pop()] = EXTENDEDLY_DOMINATED
        efficient.append(strategy)
        status[strategy] = ON_FRONTIER
    icers = {
        dearer: _icer_of(
            costs[:, dearer] - costs[:, cheaper], effects[:, dearer] - effects[:, cheaper]
        )
        for cheaper, dearer in pairwise(efficient)
    }
    return Frontier(by_cost, efficient, status, icers)


def _icer_of(extra_cost: np.ndarray, extra_effect: np.ndarray) -> Icer:
    """The ratio of the means of two sets of draws, with its error by the delta method."""
    ratio = extra_cost.mean() / extra_effect.mean()
    error = monte_carlo_error(extra_cost - ratio * extra_effect) / extra_effect.mean()
    return Icer(ratio, float(error))


def _merge_ties(means: np.ndarray) -> np.ndarray:
    """Each mean, replaced by the first that differs from it by rounding at most."""
    are_tied = np.abs(means[:, None] - means) <= RELATIVE_TIE * np.abs(means).max()
    merged: np.ndarray = means[are_tied.argmax(axis=1)]
    return merged
