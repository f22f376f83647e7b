"""The choice at a threshold: expected loss, the EVPI and the acceptability curves (CEAC)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

# Net benefits that differ by this share of the largest are tied.
_RELATIVE_TIE = 1e-12


@dataclass(frozen=True)
class Choice:
    """How each strategy fares at one threshold.

    Attributes:
        loss: What it gives less than the best strategy of each draw, as (draw, strategy).
        credit: Its share of being best, as (draw, strategy). Strategies that tie share a draw.
        optimal: The position of the strategy with the highest expected net benefit.
    """

    loss: np.ndarray
    credit: np.ndarray
    optimal: int

    @classmethod
    def among(cls, net_benefit: np.ndarray) -> "Choice":
        """From net benefits as (draw, strategy)."""
        loss = net_benefit.max(axis=1, keepdims=True) - net_benefit
        is_best = loss <= _RELATIVE_TIE * np.abs(net_benefit).max()
        credit = np.where(is_best, 1 / is_best.sum(axis=1, keepdims=True), 0.0)
        return cls(loss, credit, int(loss.mean(axis=0).argmin()))

    @property
    def evpi(self) -> float:
        """The expected value of perfect information: the optimal strategy's expected loss."""
        return float(self.loss.mean(axis=0).min())


def acceptability_table(
    choice_at: Callable[[float], Choice], thresholds: Iterable[float], strategies: list[str]
) -> pd.DataFrame:
    """A row for each threshold and strategy."""
    columns = ["threshold", "strategy", "probability", "expected_loss", "optimal"]
    rows = []
    for threshold in thresholds:
        choice = choice_at(threshold)
        probability, expected_loss = choice.credit.mean(axis=0), choice.loss.mean(axis=0)
        rows += [
            {
                "threshold": threshold,
                "strategy": strategy,
                "probability": probability[position],
                "expected_loss": expected_loss[position],
                "optimal": position == choice.optimal,
            }
            for position, strategy in enumerate(strategies)
        ]
    return pd.DataFrame(rows, columns=columns)
