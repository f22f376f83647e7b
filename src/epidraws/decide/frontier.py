"""Strong and extended dominance."""

import numpy as np

FRONTIER, DOMINATED, EXTENDED = "frontier", "dominated", "extendedly dominated"
# Strategies that differ by rounding alone would otherwise have an ICER of 1e17.
_SAME = 1e-11


def _merge_ties(values: np.ndarray) -> np.ndarray:
    close = np.abs(values[:, None] - values) <= _SAME * np.abs(values).max()
    return values[close.argmax(axis=1)]


def frontier(cost: np.ndarray, effect: np.ndarray) -> tuple[list[int], list[int], list[str]]:
    """All strategies from the cheapest, those on the frontier, and each one's status.

    Of strategies that tie in both, the first stands. One that lies exactly on the line between
    two others stays on the frontier.
    """
    cost, effect = _merge_ties(cost), _merge_ties(effect)
    order, status = np.lexsort((-effect, cost)).tolist(), [DOMINATED] * len(cost)
    kept: list[int] = []

    def icer(cheaper: int, dearer: int) -> float:
        return (cost[dearer] - cost[cheaper]) / (effect[dearer] - effect[cheaper])

    for strategy in order:
        if kept and effect[strategy] <= effect[kept[-1]]:
            continue
        while len(kept) > 1 and icer(*kept[-2:]) > icer(kept[-1], strategy) * (1 + _SAME):
            status[kept.pop()] = EXTENDED
        kept.append(strategy)
        status[strategy] = FRONTIER
    return order, kept, status
