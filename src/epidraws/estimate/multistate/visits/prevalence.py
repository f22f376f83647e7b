"""The share of people in each state, by time since their first visit: observed and expected.

Those who have reached a final state, such as death, are counted by the Aalen-Johansen estimator,
which allows for follow-up that ends early. The rest are shared between the other states as the
visits at about that time found them. So no state is carried forward from an earlier visit.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epidraws.core.draws import evenly_spaced_positions
from epidraws.estimate.multistate.visits.paths import Intervals, Paths
from epidraws.estimate.multistate.visits.reading import Findings, Visits
from epidraws.estimate.multistate.visits.terms import RateTerms

_MOST_TIMES = 10
_VISITS_A_TIME = 100
_SHARE_OF_VISITS_SHOWN = 0.97
# The expected shares are the mean of this many people's, who stand for all.
_MOST_PEOPLE = 200
_ROUNDS_OF_SHARING = 30


class Observed(NamedTuple):
    """At some times since the first visit: the `share` as (time, state), and its `visits`."""

    time: np.ndarray
    share: np.ndarray
    visits: np.ndarray


def observed_prevalence(visits: Visits, findings: Findings) -> Observed:
    """At the mean times of the visits in some bins of equal width."""
    elapsed = visits.time - visits.time[visits.first_visit]
    is_living = findings.is_move.any(axis=1)
    living_members = findings.members @ is_living
    tells_living_apart = (living_members > 0) & (living_members < is_living.sum())
    is_counted = ~visits.is_first & tells_living_apart[visits.found]
    # If no visit does, as where the only states are alive and dead, any later row gives a time.
    is_counted = is_counted if is_counted.any() else ~visits.is_first
    bin_count = int(np.clip(is_counted.sum() // _VISITS_A_TIME, 1, _MOST_TIMES))
    # The last few visits are too sparse to show anything, and are spread over a long time.
    horizon = np.quantile(elapsed[is_counted], _SHARE_OF_VISITS_SHOWN, method="higher")
    is_counted &= elapsed <= horizon
    inner_edges = np.linspace(0, horizon, bin_count + 1)[1:-1]
    bin_of, _ = pd.factorize(np.searchsorted(inner_edges, elapsed[is_counted]), sort=True)
    visit_counts = np.bincount(bin_of)
    time = np.bincount(bin_of, elapsed[is_counted]) / visit_counts

    found = np.zeros((len(time), len(findings.members)))
    np.add.at(found, (bin_of, visits.found[is_counted]), 1)
    among_living = _shared_out(found, findings.members * is_living)
    in_final = _reached_by(time, visits, elapsed, findings)
    share = in_final + among_living * (1 - in_final.sum(axis=1, keepdims=True))
    return Observed(time, share, visit_counts)


def _shared_out(found: np.ndarray, members: np.ndarray) -> np.ndarray:
    """From counts as (time, finding) to shares as (time, state), by the EM algorithm.

    A censored finding is shared between its states in proportion to their shares.
    """
    share = np.ones((len(found), members.shape[1]))
    for _ in range(_ROUNDS_OF_SHARING):
        people = share * (found / np.maximum(share @ members.T, 1e-300) @ members)
        share = people / np.maximum(people.sum(axis=1, keepdims=True), 1e-300)
    return share


def _reached_by(
    times: np.ndarray, visits: Visits, elapsed: np.ndarray, findings: Findings
) -> np.ndarray:
    """The cumulative incidence of each final state, as (time, state)."""
    is_last = np.roll(visits.is_first, -1)
    found = visits.found[is_last]
    is_final = findings.is_final[found]
    # A final state that was found at a visit is taken to have been entered half-way since the last.
    is_halfway = is_final & ~findings.is_exact[found]
    end = elapsed[is_last] - np.where(is_halfway, visits.gap[is_last] / 2, 0)

    order = np.lexsort((~is_final, end))  # At one time, those who are censored leave last.
    members = findings.members[found[order]]
    at_risk = np.arange(len(order), 0, -1)
    hazard = members / members.sum(axis=1, keepdims=True) * (is_final[order] / at_risk)[:, None]
    survival_before = np.cumprod(np.r_[1, 1 - hazard.sum(axis=1)])[:-1]
    incidence = np.vstack([0 * hazard[:1], np.cumsum(survival_before[:, None] * hazard, axis=0)])
    return np.asarray(incidence[np.searchsorted(end[order], times, side="right")])


class Expected(NamedTuple):
    """The paths from some people's first visits to each state at each time, and their weights."""

    paths: Paths
    shape: tuple[int, int, int]
    weight: np.ndarray

    @classmethod
    def of(
        cls, first: Intervals, times: np.ndarray, terms: RateTerms, findings: Findings
    ) -> "Expected":
        """From each person's first interval. People keep its covariates, and grow older."""
        traits = [first.start, *terms.parameters.parameter_of[first.row].T]
        traits += [*([] if first.age is None else [first.age]), *terms.effects.values[first.row].T]
        in_order = np.lexsort(traits[::-1])
        is_new = np.diff(np.array(traits)[:, in_order], prepend=np.nan).any(axis=0)
        if is_new.sum() <= _MOST_PEOPLE:
            chosen, weight = in_order[is_new], np.bincount(np.cumsum(is_new) - 1)
        else:
            chosen = in_order[evenly_spaced_positions(len(in_order), _MOST_PEOPLE)]
            weight = np.ones(len(chosen), dtype=int)
        shape = (len(chosen), len(times), findings.state_count)
        person, time, state = np.indices(shape).reshape(3, -1)
        intervals = first.take(chosen[person])._replace(end=state, duration=times[time])
        # What is wanted is the chance of being in a state, and not of entering it just then.
        as_found = findings._replace(is_exact=np.zeros_like(findings.is_exact))
        return cls(Paths.of(intervals, terms, as_found), shape, weight / weight.sum())

    def shares(self, log_rate: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        """As (draw, time, state), from draws of the two. A draw that overflows is left out."""
        by_draw = [
            np.exp(self.paths.log_likelihood(*draw)).reshape(self.shape)
            for draw in zip(log_rate, coefficient, strict=True)
        ]
        # A state that cannot be reached leaves a path's later steps with no probabilities.
        shares = np.einsum("p,dpts->dts", self.weight, np.nan_to_num(by_draw))
        total = shares.sum(axis=2, keepdims=True)
        return np.asarray((shares / np.maximum(total, 1e-300))[(total > 0.99).all(axis=(1, 2))])
