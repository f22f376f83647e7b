"""The numbers that go into the incidence model, and the settings that its sampler needs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidraws.data.events import EventCounts
from epidraws.estimate.incidence.approximation import Block, approximate
from epidraws.estimate.incidence.cells import GroupTotals, Predictors
from epidraws.estimate.incidence.design import Design
from epidraws.estimate.incidence.model import (
    define,
    define_censored,
    define_split_rows,
    define_without_constant,
)
from epidraws.estimate.incidence.numpy_model import RatesInNumpy
from epidraws.estimate.incidence.prior_terms import RateTerms
from epidraws.estimate.incidence.reparametrisation import standardise
from epidraws.inference.spec import ModelSpec, StandIn

_FEW_EVENTS = 5
_FEW_LEVELS = 30
# Added to each group's events for a rough rate, so that a group with none has a log rate.
_CONTINUITY_CORRECTION = 0.5
# The arrays of integers that place a cell or a spline, apart from its random effects.
_POSITIONS = ("group_of", "group_point_of", "part_of", "place_of_spline", "random_term_of")

Coords = dict[str, Sequence[object] | np.ndarray]


def spec_of_cells(design: Design, terms: RateTerms) -> ModelSpec:
    """The model that is sampled, with an observation for each cell."""
    cells, likelihood = design.cells, design.likelihood
    data = terms.data | _predictor_data(design, terms, cells.predictors)
    data |= {"events": cells.events.fewest.astype(int), "time": cells.time}
    data |= _possible_events(cells.events)

    rough_beta = _rough_beta(terms, design.totals)
    spec = ModelSpec(
        define_censored if cells.events.is_suppressed.any() else define,
        form=(terms.construction, likelihood, bool(design.covariates.terms)),
        data=data,
        coords=_coords(design, terms),
        start={"beta": rough_beta, "overdispersion": -1.0},  # The second is on the log scale.
        whiten=True,
        target_accept=_target_accept(design),
        counts=("events",),
        positions=(*_POSITIONS, *(name for name in data if name.startswith("effect_of_"))),
        outline=_stand_ins(design, rough_beta),
    )
    if not cells.has_spreads:
        return spec if cells.events.is_suppressed.any() else replace(spec, in_numpy=RatesInNumpy)
    if leaves_out_constant(design):
        spec = replace(spec, define=define_without_constant)
    return _standardised(spec, design, terms, rough_beta)


def leaves_out_constant(design: Design) -> bool:
    """Whether the model that is sampled leaves out the Poisson's constant, for speed."""
    cells = design.cells
    is_plain_poisson = design.likelihood == "poisson" and not cells.events.is_suppressed.any()
    return cells.has_spreads and is_plain_poisson


def _predictor_data(
    design: Design, terms: RateTerms, predictors: Predictors
) -> dict[str, np.ndarray]:
    """The arrays that give the log rate of each cell, or of each piece."""
    data = {"group_of": predictors.group_of}
    if design.covariates.terms:
        data["covariates"] = predictors.covariates
    if (splines := design.cells.splines) is not None:
        data |= {
            "basis": splines.basis,
            "group_point_of": predictors.group_of * len(splines.basis) + predictors.point_of,
            "part_of": splines.part_of,
            "line_sd": np.array([terms.spreads.line_sd]),
            "smooth_scale": np.array(terms.spreads.smooth_scale),
        }
    if random := design.random.terms:
        level_counts = [len(term.levels) for term in random]
        data["random_term_of"] = np.repeat(np.arange(len(random)), level_counts)
        data["random_scale"] = np.array(terms.spreads.random_scale)
        data |= {f"effect_of_{number}": of for number, of in enumerate(predictors.effect_of.T)}
    return data


def _coords(design: Design, terms: RateTerms) -> Coords:
    coords: Coords = {"term": terms.labels, "group": design.groups.labels}
    if (splines := design.cells.splines) is not None:
        coords |= {"smooth": splines.part_names[1:], "spline": range(len(splines.part_of))}
    if random := design.random.terms:
        coords |= {"random": [term.column for term in random], "level": design.random.labels}
    return coords


def _stand_ins(design: Design, rough_beta: np.ndarray) -> dict[str, StandIn]:
    """Typical values of the model's variables, in the order in which the sampler gives them."""
    stand_ins = {"beta": StandIn(("term",), rough_beta)}
    if design.smooth:
        stand_ins["smooth_sd"] = StandIn(("smooth",), 0.1)
        stand_ins["spline_coefficient"] = StandIn(("group", "spline"), 1e-3)
    if design.random.terms:
        stand_ins["random_sd"] = StandIn(("random",), 0.1)
        stand_ins["random_effect"] = StandIn(("level",), 1e-3)
    if design.likelihood != "poisson":
        stand_ins["overdispersion"] = StandIn((), 0.1)
    rough_rate = (design.totals.rough_events + _CONTINUITY_CORRECTION) / design.totals.exposure
    return stand_ins | {"rate": StandIn(("group",), rough_rate)}


def _standardised(
    spec: ModelSpec, design: Design, terms: RateTerms, rough_beta: np.ndarray
) -> ModelSpec:
    """The same model, to be sampled in the coordinates of `reparametrisation.py`."""
    blocks = _blocks(design, terms)
    found = approximate(design.cells, terms, list(blocks.values()), rough_beta, design.likelihood)
    data = {**spec.data, "beta_mode": found.mode, "beta_scale": found.scale}
    for name, likelihood in zip(blocks, found.blocks, strict=True):
        arrays = likelihood._asdict().items()
        data |= {f"{name}_{key}": array for key, array in arrays if array is not None}
    if parts := [block.columns for block in blocks.values() if block.is_spline]:
        data["place_of_spline"] = np.argsort(np.concatenate(parts))

    log_sds = np.log(found.sds)
    start = {
        "smooth_sd": log_sds[1 : len(parts)],
        "random_sd": log_sds[len(parts) :],
        "overdispersion": np.log(found.overdispersion or 1),
    }
    return replace(spec, data=data, reshape=standardise, start=start, whiten=False)


def _blocks(design: Design, terms: RateTerms) -> dict[str, Block]:
    """Each part of the splines, and then each random term, by its name in the model's data."""
    blocks, spreads = {}, terms.spreads
    first = len(design.groups) + len(design.covariates.terms)
    if (splines := design.cells.splines) is not None:
        part_of = np.tile(splines.part_of, len(design.groups))
        for part in range(len(splines.part_names)):
            scale = spreads.smooth_scale if part else spreads.line_sd
            columns = first + np.flatnonzero(part_of == part)
            blocks[f"part_{part}"] = Block(columns, scale, is_spline=True, is_fixed=part == 0)
        first += len(part_of)
    for number, term in enumerate(design.random.terms):
        columns = first + term.first + np.arange(len(term.levels))
        blocks[f"random_{number}"] = Block(columns, spreads.random_scale, is_spline=False)
    return blocks


def _possible_events(events: EventCounts) -> dict[str, np.ndarray]:
    """What `define_censored` needs, if any count is suppressed."""
    if not events.is_suppressed.any():
        return {}
    counts, log_weight = events.possible()
    return {"possible_events": counts, "log_weight": log_weight}


def _target_accept(design: Design) -> float:
    """The sampler's acceptance rate, which is higher where it needs smaller steps."""
    # With few events, in a group or at some level of a covariate, a log rate has a long tail on
    # one side and a wall on the other.
    if design.totals.events.fewest.min() < _FEW_EVENTS:
        return 0.99
    if design.cells.has_spreads:
        # So has an sd that rests on few effects, as those of smooth terms do.
        has_few_levels = any(len(term.levels) < _FEW_LEVELS for term in design.random.terms)
        return 0.97 if design.smooth or has_few_levels else 0.85
    if design.covariates.terms:
        return 0.99
    return 0.8 if design.likelihood == "poisson" else 0.95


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
    crude_log_rate = np.log(events / totals.exposure)
    precision = loadings.T * events @ loadings + np.diag(prior_sd**-2)  # (term, term)
    weighted_sum = loadings.T @ (events * crude_log_rate) + prior_mean / prior_sd**2
    return np.linalg.solve(precision, weighted_sum)


def spec_of_rows(design: Design, terms: RateTerms) -> ModelSpec:
    """The model that users get, with an observation for each row."""
    rows, cells = design.exposure, design.cells
    has_covariates = bool(design.covariates.terms)
    data = terms.data | _predictor_data(design, terms, cells.predictors.take(cells.cell_of))
    data |= {"time": rows.piece_time, "events": rows.events.fewest.astype(int)}
    data |= _possible_events(rows.events)
    coords = _coords(design, terms) | {"row": rows.table.rows}
    if not rows.is_split:
        form = (terms.construction, design.likelihood, has_covariates, "row")
        is_censored = rows.events.is_suppressed.any()
        return ModelSpec(define_censored if is_censored else define, form, data, coords)
    data |= {"row_of": rows.piece_row, "last_piece": rows.last_piece, "row_time": rows.time}
    return ModelSpec(define_split_rows, (terms.construction, has_covariates), data, coords)
