"""One strategy against another: increments, net benefits, and an ICER only where it has meaning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.decide.frontier import DOMINATED, RELATIVE_TIE, find_frontier

DOMINANT = "dominant"
EQUAL = "equal"
MORE_FOR_MORE = "costs more, gives more"
LESS_FOR_LESS = "costs less, gives less"


class Increment(NamedTuple):
    """A strategy less its comparator.

    Attributes:
        verdict: "dominant", "dominated", "equal", or which way costs and effects both differ.
        icer: NaN unless they differ in the same direction. Where the strategy gives less, it is
            the saving for each unit that is lost, so a higher one is better.
    """

    cost: float
    effect: float
    icer: float
    verdict: str

    @classmethod
    def between(
        cls, costs: np.ndarray, effects: np.ndarray, strategy: int, comparator: int
    ) -> "Increment":
        """From costs and effects as (strategy,), and the positions of the two."""
        cost = _difference(costs[strategy], costs[comparator])
        effect = _difference(effects[strategy], effects[comparator])
        if cost * effect > 0:
            return cls(cost, effect, cost / effect, MORE_FOR_MORE if cost > 0 else LESS_FOR_LESS)
        if cost == effect == 0:
            return cls(cost, effect, np.nan, EQUAL)
        return cls(cost, effect, np.nan, DOMINANT if cost < 0 or effect > 0 else DOMINATED)

    def net_benefit(self, threshold: float) -> float:
        return threshold * self.effect - self.cost


def _difference(first: float, second: float) -> float:
    """Zero where they differ by rounding alone."""
    is_tie = abs(first - second) <= RELATIVE_TIE * max(abs(first), abs(second))
    return 0.0 if is_tie else float(first - second)


def increments_table(
    costs: np.ndarray,
    effects: np.ndarray,
    strategies: Sequence[str],
    reference: str,
    threshold: float,
) -> pd.DataFrame:
    """Each strategy against the reference, from mean costs and effects as (strategy,)."""
    rows = []
    for position, strategy in enumerate(strategies):
        if strategy == reference:
            continue
        increment = Increment.between(costs, effects, position, strategies.index(reference))
        net_benefit = increment.net_benefit(threshold)
        rows.append(
            {
                "strategy": strategy,
                "comparator": reference,
                "incremental_cost": increment.cost,
                "incremental_effect": increment.effect,
                "icer": increment.icer,
                "verdict": increment.verdict,
                "incremental_net_benefit": net_benefit,
                "incremental_net_health_benefit": net_benefit / threshold if threshold else np.nan,
            }
        )
    return pd.DataFrame(rows)


def fully_incremental_table(
    costs: np.ndarray, effects: np.ndarray, strategies: Sequence[str], threshold: float
) -> pd.DataFrame:
    """A row for each strategy, from the cheapest, given mean costs and effects as (strategy,).

    A strategy on the frontier has its increments and ICER against the one before it. One that is
    alone on the frontier, and equal to no other, is "dominant".
    """
    frontier = find_frontier(costs[None], effects[None])
    comparator_of = dict(zip(frontier.efficient[1:], frontier.efficient, strict=False))
    status = list(frontier.status)
    cheapest = frontier.efficient[0]
    others = [position for position in frontier.by_cost if position != cheapest]
    verdicts = {Increment.between(costs, effects, cheapest, other).verdict for other in others}
    if verdicts == {DOMINANT}:
        status[cheapest] = DOMINANT
    net_benefit = threshold * effects - costs
    rows = []
    for position in frontier.by_cost:
        increment = Increment(np.nan, np.nan, np.nan, "")
        if position in comparator_of:
            increment = Increment.between(costs, effects, position, comparator_of[position])
        rows.append(
            {
                "strategy": strategies[position],
                "cost": costs[position],
                "effect": effects[position],
                "incremental_cost": increment.cost,
                "incremental_effect": increment.effect,
                "icer": increment.icer,
                "status": status[position],
                "net_benefit": net_benefit[position],
                "net_health_benefit": net_benefit[position] / threshold if threshold else np.nan,
                "best": position == best_strategy(net_benefit),
            }
        )
    return pd.DataFrame(rows)


def best_strategy(net_benefit: np.ndarray) -> int:
    """The position of the highest of (strategy,). Of those that tie, it is the first."""
    rounding = RELATIVE_TIE * np.abs(net_benefit).max()
    return int(np.argmax(net_benefit >= net_benefit.max() - rounding))
