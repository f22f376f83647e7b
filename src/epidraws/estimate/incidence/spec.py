"""The numbers that go into the incidence model, and the settings that its sampler needs."""

from collections.abc import Sequence

import numpy as np

from epidraws.data.covariates import Covariates
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp
from epidraws.estimate.incidence.cells import Cells, GroupTotals
from epidraws.estimate.incidence.model import define, define_censored, define_split_rows
from epidraws.estimate.incidence.prior_terms import RateTerms
from epidraws.inference.spec import ModelSpec, StandIn

_FEW_EVENTS = 5
# Added to each group's events for a rough rate, so that a group with none has a log rate.
_CONTINUITY_CORRECTION = 0.5


def spec_of_cells(
    cells: Cells, totals: GroupTotals, terms: RateTerms, labels: list[str], likelihood: str
) -> ModelSpec:
    """The model that is sampled, with an observation for each cell. `labels` are the groups'."""
    has_covariates = cells.covariates.shape[1] > 0
    data = terms.data | {"group_of": cells.group_of}
    if has_covariates:
        data["covariates"] = cells.covariates
    data |= {"events": cells.events.fewest.astype(int), "time": cells.time}
    data |= _possible_events(cells.events)

    rough_beta = _rough_beta(terms, totals)
    outline = {"beta": StandIn(("term",), rough_beta)}
    if likelihood != "poisson":
        outline["overdispersion"] = StandIn((), 0.1)
    rough_rate = (totals.rough_events + _CONTINUITY_CORRECTION) / totals.time
    outline["rate"] = StandIn(("group",), rough_rate)
    return ModelSpec(
        define_censored if cells.events.is_suppressed.any() else define,
        form=(terms.construction, likelihood, has_covariates),
        data=data,
        coords={"term": terms.labels, "group": labels},
        start={"beta": rough_beta, "overdispersion": -1.0},  # The second is on the log scale.
        whiten=True,
        target_accept=_target_accept(totals, likelihood, has_covariates),
        counts=("events",),
        positions=("group_of",),
        outline=outline,
    )


def _possible_events(events: EventCounts) -> dict[str, np.ndarray]:
    """What `define_censored` needs, if any count is suppressed."""
    if not events.is_suppressed.any():
        return {}
    counts, log_weight = events.possible()
    return {"possible_events": counts, "log_weight": log_weight}


def _target_accept(totals: GroupTotals, likelihood: str, has_covariates: bool) -> float:
    """The sampler's acceptance rate, which is higher where it needs smaller steps."""
    # With few events, in a group or at some level of a covariate, a log rate has a long tail on
    # one side and a wall on the other.
    if totals.events.fewest.min() < _FEW_EVENTS or has_covariates:
        return 0.99
    return 0.8 if likelihood == "poisson" else 0.95


def _rough_beta(terms: RateTerms, totals: GroupTotals) -> np.ndarray:
    """A start for the sampler: the crude log rates and the prior, by weighted least squares.

    Where the terms do not enter linearly, it is the prior's mean.
    """
    data = terms.data
    loadings, prior_mean, prior_sd = data["loadings"], data["prior_mean"], data["prior_sd"]
    if terms.construction != "linear":
        return prior_mean
    # A crude log rate's precision is its number of events.
    events = totals.rough_events + _CONTINUITY_CORRECTION
    crude_log_rate = np.log(events / totals.time)
    precision = loadings.T * events @ loadings + np.diag(prior_sd**-2)  # (term, term)
    weighted_sum = loadings.T @ (events * crude_log_rate) + prior_mean / prior_sd**2
    return np.linalg.solve(precision, weighted_sum)


def spec_of_rows(
    rows: FollowUp,
    group_of: np.ndarray,
    covariates: Covariates,
    terms: RateTerms,
    labels: list[str],
    likelihood: str,
) -> ModelSpec:
    """The model that users get, with an observation for each row. `group_of` is by piece."""
    has_covariates = bool(covariates.terms)
    data = terms.data | {
        "group_of": group_of,
        "time": rows.piece_time,
        "events": rows.events.fewest.astype(int),
        **_possible_events(rows.events),
    }
    if has_covariates:
        data["covariates"] = covariates.matrix[rows.piece_row]
    coords: dict[str, Sequence[str] | np.ndarray] = {
        "term": terms.labels,
        "group": labels,
        "row": rows.table.rows,
    }
    if not rows.bands:
        form = (terms.construction, likelihood, has_covariates, "row")
        is_censored = rows.events.is_suppressed.any()
        return ModelSpec(define_censored if is_censored else define, form, data, coords)

    # Pieces are in the order of time, so a row's last piece is where its event lies.
    last_piece = np.zeros(len(rows.time), dtype=int)
    np.maximum.at(last_piece, rows.piece_row, np.arange(len(rows.piece_row)))
    data |= {"row_of": rows.piece_row, "last_piece": last_piece, "row_time": rows.time}
    return ModelSpec(define_split_rows, (terms.construction, has_covariates), data, coords)
