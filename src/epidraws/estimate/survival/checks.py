"""What a fit keeps of its data, to set the curves against. None of it is one patient's row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr

from epidraws.estimate.survival.patients import Patients, kaplan_meier
from epidraws.estimate.survival.spec import CurveModel
from epidraws.inference.predictive import predictive_group

_KAPLAN_MEIER_POINTS = 241
_INTERVALS = 6
_REPLICATES = 400
_REPLICATED_VALUES = 20_000_000
_LARGEST_MEAN = 1e12


def interval_edges(patients: Patients) -> np.ndarray:
    """They cut the follow-up into intervals with equal shares of the events; some may be empty."""
    inner = np.quantile(patients.time[patients.has_event], np.arange(1, _INTERVALS) / _INTERVALS)
    return np.array([0, *inner, patients.time.max()])


def _pieces(patients: Patients) -> tuple[Patients, np.ndarray]:
    """Follow-up cut at the intervals' edges; and each piece's cell, as group by interval."""
    pieces, cells = [], []
    for interval, (start, end) in enumerate(pairwise(interval_edges(patients))):
        cut = replace(
            patients,
            entry=np.maximum(patients.entry, start),
            time=np.minimum(patients.time, end),
            has_event=patients.has_event & (patients.time <= end),
        )
        pieces.append(cut.take(cut.time > cut.entry))
        cells.append(pieces[-1].group * _INTERVALS + interval)
    joined = {
        name: np.concatenate([vars(piece)[name] for piece in pieces]) for name in vars(patients)
    }
    return Patients(**joined), np.concatenate(cells)


def observed_data(endpoints: Mapping[str, Patients], groups: list[str]) -> xr.Dataset:
    """By endpoint and group: the counts, the Kaplan-Meier curve on a grid, and crude hazards."""
    longest = max(patients.time.max() for patients in endpoints.values())
    times = np.linspace(0, longest, _KAPLAN_MEIER_POINTS)
    datasets = []
    for patients in endpoints.values():
        of_groups = [patients.take(patients.group == group) for group in range(len(groups))]
        survival, at_risk = zip(
            *(kaplan_meier(of_group, times) for of_group in of_groups), strict=True
        )
        pieces, cell = _pieces(patients)
        events, exposure = (
            np.bincount(cell, values, len(groups) * _INTERVALS).reshape(len(groups), -1)
            for values in (pieces.has_event, pieces.time - pieces.entry)
        )
        variables = {
            "patients": ("group", [len(of_group) for of_group in of_groups]),
            "longest_follow_up": ("group", [of_group.time.max() for of_group in of_groups]),
            "kaplan_meier": (("group", "time"), np.array(survival)),
            "at_risk": (("group", "time"), np.array(at_risk)),
            "events": (("group", "interval"), events),
            "exposure": (("group", "interval"), exposure),
            "interval_edges": ("edge", interval_edges(patients)),
        }
        datasets.append(xr.Dataset(variables, {"group": groups, "time": times}))
    return xr.concat(datasets, "endpoint").assign_coords(endpoint=list(endpoints))


def predicted_events(
    models: Sequence[Sequence[CurveModel]],
    parameters: Sequence[Sequence[np.ndarray]],
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Poisson replicates of the events in each group and interval, given the time at risk in it.

    `models` and their draws are by endpoint and then distribution; `chosen` is (draw, endpoint).
    """
    observed, prior, posterior = [], [], []
    row_count = sum(len(of_endpoint[0].evidence.patients) for of_endpoint in models) * _INTERVALS
    count = min(len(chosen), int(np.clip(_REPLICATED_VALUES / row_count, 50, _REPLICATES)))
    draws = rng.choice(len(chosen), count, replace=False)
    for endpoint, of_endpoint in enumerate(models):
        pieces, cell = _pieces(of_endpoint[0].evidence.patients)
        cell = np.unique(cell, return_inverse=True)[1]
        observed.append(np.bincount(cell, pieces.has_event))
        # With no event, a piece's log likelihood is minus its expected events. Under an excess
        # hazard, the life table's own are added, at its rate at the end of each one's follow-up.
        censored = replace(pieces, has_event=np.zeros(len(pieces), dtype=bool))
        from_background = np.bincount(cell, pieces.background * (pieces.time - pieces.entry))
        expected = np.empty((2, count, len(from_background)))
        for number, model in enumerate(of_endpoint):
            replicates = np.flatnonzero(chosen[draws, endpoint] == number)
            rows = model.curve.rows_of(censored, np.ones(len(pieces))) if len(replicates) else None
            for replicate in replicates:
                both = (
                    rng.normal(model.prior_mean, model.prior_sd),
                    parameters[endpoint][number][draws[replicate]],
                )
                for under, by_piece in enumerate(model.by_row(np.array(both), rows)):
                    expected[under, replicate] = from_background - np.bincount(cell, by_piece)
        events = rng.poisson(np.nan_to_num(expected, nan=_LARGEST_MEAN).clip(0, _LARGEST_MEAN))
        events = np.minimum(events, np.bincount(cell))  # Nobody has two.
        prior.append(events[0])
        posterior.append(events[1])
    what = "events in each group and interval of time"
    return predictive_group(
        what, *(np.concatenate(part, -1) for part in (observed, prior, posterior))
    )
