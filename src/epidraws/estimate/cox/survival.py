"""Right-censored follow-up: its times, its Kaplan-Meier risk, and sums over those at risk.

Ties are treated as in R's package survival, by Efron's rule.
"""

from typing import NamedTuple

import numpy as np

from epidraws.core.errors import warn
from epidraws.data.follow_up import FollowUpUnit
from epidraws.data.statuses import read_yes_or_no
from epidraws.data.table import Table

LONGEST_YEARS = 120


class SurvivalTimes(NamedTuple):
    """Each person's length of follow-up, and whether it ended in the event."""

    time: np.ndarray
    event: np.ndarray

    @classmethod
    def read(
        cls,
        table: Table,
        events: str,
        event_value: object,
        time: str,
        time_unit: str | None,
        longest: float | None = None,
    ) -> "SurvivalTimes":
        """The times in years, from these columns. Follow-up is censored at `longest`."""
        is_event = read_yes_or_no(table, events, event_value)
        years = table.follow_up(time, time_unit)
        if FollowUpUnit.of(table, time, time_unit).doubt and years.max() <= LONGEST_YEARS:
            warn(f"{table.name}: {time!r} is taken to be in years. If it is not, give time_unit.")
        table.require(
            years <= LONGEST_YEARS,
            time,
            "is too long. Follow-up must be in years, or have a time_unit",
        )
        end = np.inf if longest is None else longest
        return cls(np.minimum(years, end), is_event & (years <= end))

    def take(self, people: np.ndarray) -> "SurvivalTimes":
        """The times of the people at these positions, or under this mask."""
        return SurvivalTimes(self.time[people], self.event[people])


def kaplan_meier(times: SurvivalTimes, years: float) -> tuple[float, float]:
    """The risk by this time, and its standard error. Both are NaN if follow-up ends earlier."""
    from statsmodels.duration.survfunc import SurvfuncRight

    ends_earlier = times.time.max() < years
    if not times.event[times.time <= years].any():
        return (np.nan, np.nan) if ends_earlier else (0.0, 0.0)
    curve = SurvfuncRight(times.time, times.event)
    last_step = np.searchsorted(curve.surv_times, years, side="right") - 1
    # A curve that has reached zero stays there, so it needs no more follow-up.
    if ends_earlier and curve.surv_prob[last_step] > 0:
        return np.nan, np.nan
    return 1 - curve.surv_prob[last_step], np.nan_to_num(curve.surv_prob_se[last_step])


class RiskSets:
    """Sums over those at risk at each of one stratum's events, in order of time.

    Each person counts by their relative hazard. By Efron's rule, the j-th of d tied events,
    counting from 0, takes j / d of each of the d people to have left already.

    Attributes:
        event_times: The time of each event.
        total_hazard: At each event, the sum of the relative hazards of those at risk.
    """

    def __init__(self, times: SurvivalTimes, relative_hazard: np.ndarray) -> None:
        # By person, in order of time.
        self._order = np.argsort(times.time, kind="stable")
        self._time, self._is_event = times.take(self._order)
        self._relative_hazard = relative_hazard[self._order]

        # By event. A tie is the set of events at one time, even if there is only one.
        self.event_times = self._time[self._is_event]
        _, first_of_tie, self._tie_of, tie_size = np.unique(
            self.event_times, return_index=True, return_inverse=True, return_counts=True
        )
        place_in_tie = np.arange(len(self.event_times)) - first_of_tie[self._tie_of]
        self._share_gone = place_in_tie / tie_size[self._tie_of]
        self.total_hazard = self._sum_at_risk(np.ones((len(relative_hazard), 1)))[:, 0]

    def _sum_at_risk(self, by_person: np.ndarray) -> np.ndarray:
        """The sums of relative hazard times `by_person`, (person, column), as (event, column)."""
        weighted = self._relative_hazard[:, None] * by_person[self._order]
        from_each_person_on = np.cumsum(weighted[::-1], axis=0)[::-1]
        at_risk = from_each_person_on[np.searchsorted(self._time, self.event_times)]
        ties = self._tie_of.max(initial=-1) + 1
        in_tie = np.zeros((ties, by_person.shape[1]))
        np.add.at(in_tie, self._tie_of, weighted[self._is_event])
        sums: np.ndarray = at_risk - self._share_gone[:, None] * in_tie[self._tie_of]
        return sums

    def cumulative_hazard(self, years: float) -> float:
        """The baseline's by this time, which is that of a person whose relative hazard is 1."""
        return float((1 / self.total_hazard[self.event_times <= years]).sum())

    def score_and_information(
        self, design: np.ndarray, event_weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The partial likelihood's, as (term,) and (term, term), with each event's part weighted.

        An event's score is its person's terms less their mean among those at risk. Its information
        is their covariance among those at risk. `design` is (person, term).
        """
        terms = design[self._order]
        mean_at_risk = self._sum_at_risk(design) / self.total_hazard[:, None]  # (event, term)
        score = event_weight @ (terms[self._is_event] - mean_at_risk)

        # The covariances' second moments are summed person by person, which needs no matrix for
        # each event. A person's exposure is the sum of the steps at which they were at risk.
        hazard_steps = event_weight / self.total_hazard
        events_so_far = np.searchsorted(self.event_times, self._time, side="right")
        exposure = np.r_[0, np.cumsum(hazard_steps)][events_so_far]
        missed_in_tie = np.bincount(self._tie_of, hazard_steps * self._share_gone)
        exposure[self._is_event] -= missed_in_tie[self._tie_of]
        second_moments = (terms.T * (self._relative_hazard * exposure)) @ terms
        return score, second_moments - (mean_at_risk.T * event_weight) @ mean_at_risk
