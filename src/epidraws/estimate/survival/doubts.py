"""What a survival analysis warns of, in its patients, its weights and its outside evidence."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from epidraws.core.errors import quoted_list
from epidraws.data.layout import describe_rows
from epidraws.data.table import Table
from epidraws.estimate.survival.curves import FLOOR
from epidraws.estimate.survival.kernel import OUTSIDE
from epidraws.estimate.survival.patients import EndpointColumns, Patients
from epidraws.estimate.survival.prediction import Predictor
from epidraws.estimate.survival.profile import AVERAGE
from epidraws.estimate.survival.spec import CurveModel
from epidraws.inference.comparison import HIGHEST_TRUSTED_K

# Outside evidence is in conflict with a curve that is this many of its sds from it.
_CONFLICTING_SDS = 2.6
_FEWEST_EVENTS_TO_RESAMPLE = 30
# One endpoint is taken to come before another if under this share of patients have it later.
_SHARE_OUT_OF_ORDER = 0.25


def about_patients(
    table: Table,
    columns: Mapping[str, EndpointColumns],
    endpoints: Mapping[str, Patients],
    groups: Sequence[str],
) -> Iterator[str]:
    """Of too few events, and of times out of order. The patients are in the table's order."""
    for name, patients in endpoints.items():
        events = np.bincount(patients.group, patients.has_event)
        if not events.all():
            yield (
                f"Nobody in {quoted_list(np.array(groups)[events == 0])} has an event in "
                f"{columns[name].events!r}. The data say only that survival there is long, so the "
                "prior decides how long. Give outside evidence, or apply a hazard ratio to another "
                "group's curve."
            )
        if len(endpoints) > 1 and events.min() < _FEWEST_EVENTS_TO_RESAMPLE:
            yield (
                f"A group has only {events.min():.0f} events in {columns[name].events!r}. "
                "Resampling so few can understate survival in the tail, and the doubt about it. "
                "Compare a fit of that endpoint alone."
            )
    for first, second in permutations(endpoints, 2):
        gap = endpoints[second].time - endpoints[first].time
        is_late = gap < 0
        if is_late.any() and is_late.sum() < _SHARE_OUT_OF_ORDER * np.count_nonzero(gap):
            yield (
                f"{columns[first].time!r} is later than {columns[second].time!r} in "
                f"{describe_rows(table.rows[is_late])}, and mostly earlier. If it cannot be later, "
                "correct the table."
            )


def about_weights(weights: pd.DataFrame, rule: str) -> Iterator[str]:
    """Of scores that cannot be trusted, from the table of weights."""
    names = weights["distribution"]
    if names.nunique() == 1:
        return
    if rule == "pD" and (is_negative := weights["pD"] < 0).any():
        listed = quoted_list(names[is_negative].unique())
        yield f"pD is negative for {listed}, so its weight is too high. Give weights='loo'."
    if rule == "loo" and (is_swayed := weights["pareto_k"] > HIGHEST_TRUSTED_K).any():
        listed = quoted_list(names[is_swayed].unique())
        yield f"A few observations sway {listed}, so its elpd_loo may be too high."


def about_outside_evidence(
    models: Sequence[Sequence[CurveModel]], predictor: Predictor
) -> Iterator[str]:
    """Of each piece that the average misses. `models` are by endpoint, and then distribution."""
    remedy = "Check its unit of time."
    if predictor.background_rule == FLOOR:
        remedy = "Check its unit of time, and that the life table lets so many survive."
    for model, *_ in models:
        rows = model.rows
        stated = (part[rows.kind == OUTSIDE] for part in (rows.estimate, rows.error))
        for (evidence, group), estimate, error in zip(model.evidence.outside, *stated, strict=True):
            times = np.array([evidence.given, evidence.time], dtype=float)
            by_time = predictor.for_figure(
                model.curve.endpoint, AVERAGE, "cumulative_hazard", times
            )
            fitted = np.log(np.diff(by_time[:, group]).clip(1e-300))
            if np.sqrt(np.mean((fitted - estimate) ** 2)) > _CONFLICTING_SDS * error:
                yield (
                    f"The outside evidence on survival to {evidence.time:g} conflicts with the "
                    f"data, under these curves, and distorts their fit. {remedy}"
                )
