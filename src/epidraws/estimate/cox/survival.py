"""Statistics of right-censored follow-up. Ties are treated as in R's survival, by Efron's rule."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from epidraws.core.errors import warn
from epidraws.data.followup import FollowUpUnit
from epidraws.data.table import Table

LONGEST_YEARS = 120


class FollowUp(NamedTuple):
    time: np.ndarray
    event: np.ndarray

    @classmethod
    def read(
        cls,
        table: Table,
        events: str,
        time: str,
        time_unit: str | None,
        limit: float | None = None,
    ) -> "FollowUp":
        happened, years = table.amounts(events, whole=True), table.follow_up(time, time_unit)
        if FollowUpUnit.of(table, time, time_unit).doubt and years.max() <= LONGEST_YEARS:
            warn(f"{table.name}: {time!r} is taken to be in years. If it is not, give time_unit.")
        table.require(happened <= 1, events, "is not yes or no")
        table.require(
            years <= LONGEST_YEARS,
            time,
            "is too long. Follow-up must be in years, or have a time_unit",
        )
        end = np.inf if limit is None else limit
        return cls(np.minimum(years, end), (happened == 1) & (years <= end))

    def take(self, rows: np.ndarray) -> "FollowUp":
        return FollowUp(self.time[rows], self.event[rows])


def kaplan_meier(followed: FollowUp, years: float) -> tuple[float, float]:
    """The risk by this time, and its standard error; NaN if follow-up ends earlier."""
    from statsmodels.duration.survfunc import SurvfuncRight

    if not followed.event[followed.time <= years].any():
        return (0.0, 0.0) if followed.time.max() >= years else (np.nan, np.nan)
    curve = SurvfuncRight(followed.time, followed.event)
    last = np.searchsorted(curve.surv_times, years, side="right") - 1
    if followed.time.max() < years and curve.surv_prob[last] > 0:
        return np.nan, np.nan
    return 1 - curve.surv_prob[last], np.nan_to_num(curve.surv_prob_se[last])


class RiskSets:
    """One stratum's sums over those at risk, at each event in order of time."""

    def __init__(self, followed: FollowUp, weight: np.ndarray) -> None:
        self.order = np.argsort(followed.time, kind="stable")
        self.time, self.event = followed.take(self.order)
        self.weight = weight[self.order]
        self.times = self.time[self.event]
        _, first, self.tie, tied = np.unique(self.times, True, True, True)
        self.gone = (np.arange(len(self.times)) - first[self.tie]) / tied[self.tie]
        self.total = self.sums(np.ones((len(weight), 1)))[:, 0]

    def sums(self, values: np.ndarray) -> np.ndarray:
        weighted = self.weight[:, None] * values[self.order]
        at_risk = np.cumsum(weighted[::-1], axis=0)[::-1][np.searchsorted(self.time, self.times)]
        leaving = np.zeros((self.tie.max(initial=-1) + 1, values.shape[1]))
        np.add.at(leaving, self.tie, weighted[self.event])
        return at_risk - self.gone[:, None] * leaving[self.tie]

    def cumulative_hazard(self, years: float) -> float:
        return float((1 / self.total[self.times <= years]).sum())

    def score_and_information(
        self, design: np.ndarray, by_event: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the partial likelihood, with each event's part multiplied by `by_event`."""
        means, own = self.sums(design) / self.total[:, None], design[self.order]
        steps = by_event / self.total
        exposure = np.r_[0, np.cumsum(steps)][np.searchsorted(self.times, self.time, side="right")]
        exposure[self.event] -= np.bincount(self.tie, steps * self.gone)[self.tie]
        information = (own.T * (self.weight * exposure)) @ own - (means.T * by_event) @ means
        return by_event @ (own[self.event] - means), information


def proportional_hazards(
    followed: FollowUp, design: np.ndarray, coefficients: np.ndarray, stratum: np.ndarray
) -> np.ndarray:
    """Score tests that each coefficient, and then all, change with Kaplan-Meier time.

    The test of Grambsch and Therneau (1994), as R's cox.zph has it.
    """
    everyone = RiskSets(followed, np.ones(len(design)))
    before = 1 - np.r_[1, np.cumprod(1 - 1 / everyone.total)]
    centre = before[np.searchsorted(everyone.times, everyone.times)].mean()
    size = design.shape[1]
    score, parts = np.zeros(size), np.zeros((3, size, size))
    for own in np.unique(stratum[followed.event]):
        rows = stratum == own
        sets = RiskSets(followed.take(rows), np.exp(design[rows] @ coefficients))
        clock = before[np.searchsorted(everyone.times, sets.times)] - centre
        powers = [sets.score_and_information(design[rows], clock**power) for power in range(3)]
        score += powers[1][0]
        parts += [information for _, information in powers]
    variance = parts[2] - parts[1] @ np.linalg.solve(parts[0], parts[1])
    return np.r_[score**2 / np.diag(variance), score @ np.linalg.solve(variance, score)]


def _earlier_ranks(ranks: np.ndarray, counted: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Among the first `limits[i]` counted people: how many rank below i, and how many no higher.

    `limits` never falls. The counts are kept in a Fenwick tree.
    """
    tree, found = np.zeros(ranks.max() + 2, np.int64), np.zeros((2, len(ranks)))
    added = 0
    for person in range(len(ranks)):
        while added < limits[person]:
            node = ranks[added] + 1
            while counted[added] and node < len(tree):
                tree[node] += 1
                node += node & -node
            added += 1
        for side in range(2):
            node = ranks[person] + side
            while node:
                found[side, person] += tree[node]
                node -= node & -node
    return found


@cache
def _compiled() -> Any:
    from epidraws.core.machine_code import kernel

    return kernel()(_earlier_ranks)


def concordance(
    followed: FollowUp, risk: np.ndarray, stratum: np.ndarray
) -> tuple[float, np.ndarray]:
    """Harrell's C over pairs in the same stratum, and each person's influence on it."""
    agreeing, pairs = np.zeros((2, len(risk)))
    for own in np.unique(stratum):
        rows = np.flatnonzero(stratum == own)
        # Someone censored at the time of an event has outlived it.
        moment = 2 * np.unique(followed.time[rows], return_inverse=True)[1] + ~followed.event[rows]
        for sign in (1, -1):
            order = np.argsort(sign * moment)
            people, times = rows[order], sign * moment[order]
            ranks = np.unique(-sign * risk[people], return_inverse=True)[1]
            event, anyone = followed.event[people], np.ones(len(people), dtype=bool)
            counted, asking = (event, anyone) if sign == 1 else (anyone, event)
            limits = np.searchsorted(times, times)
            agreeing[people] += asking * _compiled()(ranks, counted, limits).mean(axis=0)
            pairs[people] += asking * np.r_[0, np.cumsum(counted)][limits]
    if not pairs.any():
        return np.nan, pairs
    statistic = agreeing.sum() / pairs.sum()
    return statistic, (agreeing - statistic * pairs) / (pairs.sum() / 2)
