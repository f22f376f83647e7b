"""Harrell's C: of the pairs whose order of events is known, the share that a risk ranks rightly.

A pair with equal risks counts a half. The pairs are counted in n log n steps, and never listed.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from epidraws.estimate.cox.survival import SurvivalTimes


class Concordance(NamedTuple):
    """Harrell's C, which is NaN if no pair can be compared, and each person's influence on it."""

    c_statistic: float
    influence: np.ndarray

    @property
    def standard_error(self) -> float:
        """By the infinitesimal jackknife, whose variance is the sum of the squared influences."""
        return float(np.linalg.norm(self.influence))


def concordance(
    times: SurvivalTimes, risk: np.ndarray, stratum: np.ndarray | None = None
) -> Concordance:
    """Harrell's C of these risks, over all pairs or over those in the same stratum."""
    if stratum is None:
        stratum = np.zeros(len(risk))
    # By person, so each pair is counted twice.
    concordant = np.zeros(len(risk))
    comparable = np.zeros(len(risk))
    for code in np.unique(stratum):
        people = np.flatnonzero(stratum == code)
        concordant[people], comparable[people] = _pairs_by_person(times.take(people), risk[people])
    if not comparable.any():
        return Concordance(np.nan, np.zeros(len(risk)))
    c_statistic = concordant.sum() / comparable.sum()
    pairs = comparable.sum() / 2
    return Concordance(c_statistic, (concordant - c_statistic * comparable) / pairs)


def _pairs_by_person(times: SurvivalTimes, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How many concordant pairs each person of one stratum is in, and how many comparable ones."""
    # Someone censored at the time of an event has outlived it, so they come just after.
    _, time_rank = np.unique(times.time, return_inverse=True)
    exit_order = np.where(times.event, 2 * time_rank, 2 * time_rank + 1)

    # Everyone is paired with the earlier events, which should have had higher risks.
    riskier, earlier_events = _count_earlier(exit_order, -risk, is_counted=times.event)
    # Each event is also paired with all who outlived it, who should have had lower risks.
    everyone = np.ones(len(risk), dtype=bool)
    safer, survivors = _count_earlier(-exit_order, risk, is_counted=everyone)
    return (
        riskier + np.where(times.event, safer, 0),
        earlier_events + np.where(times.event, survivors, 0),
    )


def _count_earlier(
    moment: np.ndarray, marker: np.ndarray, is_counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the counted people at moments before each person's: those with a lower marker, and all.

    Someone with an equal marker counts a half.
    """
    order = np.argsort(moment)
    people_before = np.searchsorted(moment[order], moment[order])
    _, ranks = np.unique(marker[order], return_inverse=True)
    below_and_no_higher = _compiled_count()(ranks, is_counted[order], people_before)
    lower = np.empty(len(order))
    earlier = np.empty(len(order))
    lower[order] = below_and_no_higher.mean(axis=0)
    earlier[order] = np.r_[0, np.cumsum(is_counted[order])][people_before]
    return lower, earlier


def _count_lower_ranks(
    ranks: np.ndarray, is_counted: np.ndarray, people_before: np.ndarray
) -> np.ndarray:
    """Of the counted among the first `people_before[i]`: how many rank below i, and no higher.

    The result is (2, person). `people_before` never falls, so each person is added once to a
    Fenwick tree of counts by rank. In that, `node & -node` is the number of ranks that a node sums.
    """
    tree = np.zeros(ranks.max() + 2, np.int64)
    counts = np.zeros((2, len(ranks)))
    added = 0
    for person in range(len(ranks)):
        # 1. Add those who came before this person, and are not yet in the tree.
        while added < people_before[person]:
            node = ranks[added] + 1
            while is_counted[added] and node < len(tree):
                tree[node] += 1
                node += node & -node
            added += 1
        # 2. Sum the counts below this person's rank, and then below the next rank.
        for ranks_above in range(2):
            node = ranks[person] + ranks_above
            while node:
                counts[ranks_above, person] += tree[node]
                node -= node & -node
    return counts


@cache
def _compiled_count() -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """`_count_lower_ranks` as machine code. It is made on first use, as numba is slow to import."""
    from epidraws.core.machine_code import kernel

    compiled: Callable[..., np.ndarray] = kernel()(_count_lower_ranks)
    return compiled
