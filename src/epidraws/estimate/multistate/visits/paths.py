"""The intervals between visits, as the paths that the kernel takes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidraws.data.groups import distinct_rows
from epidraws.data.lexis import cut_at_edges
from epidraws.estimate.multistate.visits.kernel import path_log_likelihoods
from epidraws.estimate.multistate.visits.model import PATH_ARRAYS
from epidraws.estimate.multistate.visits.reading import Findings
from epidraws.estimate.multistate.visits.terms import RateTerms


class Intervals(NamedTuple):
    """Stretches of time between two visits, in order.

    Attributes:
        start, end: The findings. One that starts in a censored set goes on from the one before it.
        row: The position among `RateTerms`'s rows of the visit at its start.
        age: That at its start, if the rates change with age.
    """

    start: np.ndarray
    end: np.ndarray
    duration: np.ndarray
    row: np.ndarray
    age: np.ndarray | None

    def take(self, chosen: np.ndarray) -> "Intervals":
        start, end, duration, row = (field[chosen] for field in self[:4])
        return Intervals(start, end, duration, row, None if self.age is None else self.age[chosen])


@dataclass(frozen=True)
class Paths:
    """Runs of intervals from one known state to the next, cut into steps where the rates change.

    Paths that are alike are kept once, with their number as their `weight`.

    Attributes:
        data: The model's arrays. By path: `weight`, `start_state` and `step_count`. By step, path
            after path: `profile_of`, `duration` and `seen`, the finding at its end. By profile:
            `parameter_of` and `covariates`. And `moves`, `drives`, `acts_on` and the findings.
        first_interval, path_of: For each run, the interval that begins it, and its path.
    """

    data: dict[str, np.ndarray]
    first_interval: np.ndarray
    path_of: np.ndarray

    @classmethod
    def of(cls, intervals: Intervals, terms: RateTerms, findings: Findings) -> "Paths":
        interval_of, band, duration = _steps(intervals, terms)
        is_last = np.diff(interval_of, append=len(intervals.start)) > 0
        seen = np.where(is_last, intervals.end[interval_of], findings.any_state)
        row = intervals.row[interval_of]
        parameter_of = terms.parameters.parameter_of[row] + band[:, None] * terms.varies_by_age
        covariates = terms.effects.values[row]
        profile_of, step_of_profile = distinct_rows(*parameter_of.T, *covariates.T)

        begins_run = intervals.start < findings.state_count
        run_of = (np.cumsum(begins_run) - 1)[interval_of]
        step_count = np.bincount(run_of)
        first_step = np.cumsum(step_count) - step_count
        # A batch is quickest if its paths are equally long. Only those of one step are merged.
        path_of, run_of_path = distinct_rows(
            step_count,
            duration[first_step],
            intervals.start[begins_run],
            profile_of[first_step],
            seen[first_step],
            np.where(step_count > 1, first_step, -1),
        )
        counts = step_count[run_of_path]
        steps = np.repeat(first_step[run_of_path] - (np.cumsum(counts) - counts), counts)
        steps += np.arange(len(steps))
        data = {
            "weight": np.bincount(path_of).astype(float),
            "start_state": intervals.start[begins_run][run_of_path],
            "step_count": counts,
            "profile_of": profile_of[steps],
            "duration": duration[steps],
            "seen": seen[steps],
            "moves": np.ascontiguousarray(np.argwhere(findings.is_move)),
            "members": findings.members,
            "is_exact": findings.is_exact.astype(float),
            "parameter_of": parameter_of[step_of_profile],
            "drives": terms.drives,
        }
        if terms.effects.labels:
            data |= {"covariates": covariates[step_of_profile], "acts_on": terms.effects.acts_on}
        return cls(data, np.flatnonzero(begins_run), path_of)

    def log_likelihood(self, log_rate: np.ndarray, coefficient: np.ndarray) -> np.ndarray:
        """That of each run, at one draw."""
        data = self.data
        by_profile = log_rate[data["parameter_of"]]
        if "covariates" in data:
            by_profile = by_profile + data["covariates"] @ (coefficient[:, None] * data["acts_on"])
        rates = np.exp(by_profile) @ data["drives"]
        arrays = {name: data[name] for name in PATH_ARRAYS}
        by_path, _ = path_log_likelihoods(rates, **arrays, with_gradient=False)
        return np.asarray(by_path[self.path_of])


def _steps(intervals: Intervals, terms: RateTerms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step: its interval, its band of age, and its duration."""
    count = len(intervals.duration)
    if intervals.age is None:
        return np.arange(count), np.zeros(count, dtype=int), intervals.duration
    edges = np.array([-np.inf, *(band.low for band in terms.age_bands[1:]), np.inf])
    pieces = cut_at_edges(intervals.age, intervals.age + intervals.duration, edges)
    # An interval that is not cut keeps its duration to the last digit, so that ties stay ties.
    is_whole = np.bincount(pieces.source)[pieces.source] == 1
    duration = np.where(is_whole, intervals.duration[pieces.source], pieces.stop - pieces.start)
    return pieces.source, pieces.band, duration
