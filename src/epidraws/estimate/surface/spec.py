"""The numbers that go into the PyMC model: its priors as matrices, and one block's data."""

from collections.abc import Mapping, Sequence

import numpy as np

from epidraws.estimate.surface import model, pooling
from epidraws.estimate.surface.design import Block, Design
from epidraws.estimate.surface.kernel_spec import kernel_spec
from epidraws.estimate.surface.weighted_sums import (
    as_stepped,
    at_risk_positions,
    stepped_terms,
    weighted_terms,
)
from epidraws.inference.spec import ModelSpec, StandIn

_OBSERVED_COLUMNS = ("cases", "size", "is_rate")
_POSITIONS = ("ratio_of", "moves", "terms", "at_risk", "sd_of_departure")


def model_spec(design: Design, block: Block, penalty: float | None) -> ModelSpec:
    """The model of one block. `penalty` is None if it is to be estimated."""
    # A fit's seed is hashed from these arrays in their order.
    data = _prior_arrays(design, block, penalty) | _data_arrays(design, block)
    coords: dict[str, Sequence[str] | range] = {
        "transition": list(design.disease.fitted),
        "later_state": design.disease.states[1:],
        "ratio": block.ratios.labels,
        "trend_term": range(data["trend_root"].shape[1]),
        "wiggle_term": range(data["wiggle_root"].shape[1]),
        "basis": range(len(data["trend_root"])),
        "age_basis": range(design.age_spline.size),
        "evidence": range(len(data["cases"])),
    }
    if design.pool:
        data |= pooling.prior_arrays(design, len(block.groups))
        coords |= pooling.coords(design, len(block.groups))
    form = model.Form(penalty is None, bool(data["is_rate"].any()), is_pooled=bool(design.pool))
    return ModelSpec(
        model.define_model,
        form,
        data,
        coords,
        reshape=model.partly_centre if design.pool else None,
        whiten=True,
        positions=_POSITIONS,
        target_accept=_target_accept(design, form),
        outline=_outline(design, block, form),
        as_kernel=kernel_spec,
    )


def spec_to_sample(design: Design, block: Block, penalty: float | None) -> ModelSpec:
    """The same, in coordinates that suit a pool's data."""
    spec = model_spec(design, block, penalty)
    return pooling.with_information(spec) if design.pool else spec


def _prior_arrays(design: Design, block: Block, penalty: float | None) -> dict[str, np.ndarray]:
    """The priors, as the centres and scales that turn standard normals into the parameters."""
    prior = design.prior
    level_root = design.age_spline.random_walk_root(prior.level_sd, prior.age_sd)
    transitions = len(design.disease.fitted)
    return {
        "log_typical": np.log(list(design.typical_rates.values())),
        "trend_root": _trend_root(design, level_root),
        "wiggle_root": _wiggle_root(design),
        # Roughness is penalty ** -0.5, so its log has half the sd of the penalty's.
        "roughness": np.full(transitions, (penalty or prior.penalty) ** -0.5),
        "roughness_sd": np.array(prior.penalty_sd / 2),
        "start_centre": np.array(np.log(prior.start_odds)),
        "start_root": level_root,
        "drift_sd": np.array(prior.trend_sd / 10),  # From a decade to a year.
        "ratio_log_mean": block.ratios.log_mean,
        "ratio_log_sd": block.ratios.log_sd,
    }


def _trend_root(design: Design, level_root: np.ndarray) -> np.ndarray:
    """The prior of the part of a surface that is not penalised, as (basis, trend term).

    That part is a polynomial in time. Its level, its slope and any higher term each vary with age
    as a random walk. The basis runs through the age splines for each year spline in turn.
    """
    trend_sd = design.prior.trend_sd
    slope_root = design.age_spline.random_walk_root(trend_sd, trend_sd / 2)
    polynomials = design.year_spline.polynomials(design.penalty_order).T
    blocks = [
        np.kron(polynomial[:, None], level_root if power == 0 else slope_root)
        for power, polynomial in enumerate(polynomials)
    ]
    return np.hstack(blocks)


def _wiggle_root(design: Design) -> np.ndarray:
    """From differences over time to coefficients, as (basis, wiggle term), alike at every age."""
    wiggles = design.year_spline.wiggles(design.penalty_order)
    if not wiggles.size:
        # There are too few year splines to have differences. One idle term keeps the graph's form.
        return np.zeros((design.year_spline.size * design.age_spline.size, 1))
    return np.kron(wiggles, np.eye(design.age_spline.size))


def _data_arrays(design: Design, block: Block) -> dict[str, np.ndarray]:
    """The bases, the life table and the evidence, over the years that are fitted."""
    years, evidence = design.years.fitted, block.evidence
    fitted = slice(len(years))
    people = np.array([group.people[fitted] for group in block.groups])
    terms, weights = weighted_terms(
        evidence, design.disease, design.ages, years, people, design.counted_at
    )
    is_steady = design.is_steady
    age_basis, year_basis = design.age_spline.basis, design.year_spline.basis
    by_cell = {
        "mortality": np.array([group.mortality[fitted] for group in block.groups]),
        "known_rate": np.array([group.known_rate[fitted] for group in block.groups]),
        "ratio_of": block.ratios.ratio_of[:, fitted],
    }
    return {
        # A steady state's ages take the place of years, and its one cohort starts at the first.
        "age_basis_values": year_basis if is_steady else age_basis,
        "year_basis_values": age_basis if is_steady else year_basis,
        "start_basis_values": age_basis[:1] if is_steady else age_basis,
        **{name: as_stepped(array, is_steady) for name, array in by_cell.items()},
        "moves": design.disease.moves,
        "terms": stepped_terms(terms, design.disease, len(design.ages)) if is_steady else terms,
        "weights": weights,
        "at_risk": at_risk_positions(evidence),
        **{column: evidence[column].to_numpy(dtype=float) for column in _OBSERVED_COLUMNS},
    }


def _target_accept(design: Design, form: model.Form) -> float:
    """The acceptance rate that NUTS aims for. A higher one means smaller steps."""
    dead = len(design.disease.states)
    only_onward = all(source < target < dead for source, target in design.disease.fitted.values())
    # One cross-section holds the rates only loosely, and rates into and out of a state trade off
    # along a curve. In either case larger steps diverge.
    if design.is_steady or not only_onward:
        return 0.99
    return 0.95 if form.penalty_estimated or form.is_pooled else 0.9


def _outline(design: Design, block: Block, form: model.Form) -> dict[str, StandIn]:
    """A typical value of each recorded variable, with which a study is checked."""
    typical: dict[str, float | np.ndarray] = {
        "coefficient": np.log(list(design.typical_rates.values()))[:, None],
        "start_log_odds": np.log(design.prior.start_odds),
        "entry_drift": 0.0,
        "risk_ratio": np.exp(block.ratios.log_mean),
        "predicted": block.evidence["estimate"].to_numpy(),
    }
    if form.penalty_estimated:
        typical["penalty"] = design.prior.penalty
    if design.pool:
        typical["area_sd"] = design.prior.area_level_sd
    return {
        name: StandIn(model.block_dims(name, form.is_pooled), typical[name]) for name in typical
    }


def spec_by_row(
    specs: Sequence[ModelSpec], file_rows: np.ndarray, joint_coords: Mapping[str, Sequence[str]]
) -> ModelSpec:
    """All the blocks in one model, observed in the order of the user's table.

    Args:
        specs: Each block's model.
        file_rows: Where each row of evidence stands in the table, with the groups end to end.
        joint_coords: The labels of the groups, of any pools, and of all their risk ratios.
    """
    data: dict[str, np.ndarray] = {}
    coords = dict(specs[0].coords)
    for block, spec in enumerate(specs):
        suffix = model.block_suffix(block, len(specs))
        data |= {name + suffix: array for name, array in spec.data.items()}
        coords |= {dim + suffix: spec.coords[dim] for dim in model.BLOCK_DIMS if dim in spec.coords}

    file_order = np.argsort(file_rows)
    for column in _OBSERVED_COLUMNS:
        data[f"row_{column}"] = np.concatenate([spec.data[column] for spec in specs])[file_order]
    data["evidence_of_row"] = file_order
    coords |= {**joint_coords, "evidence": range(len(file_rows)), "row": file_rows[file_order]}
    return ModelSpec(model.define_model_by_row, tuple(spec.form for spec in specs), data, coords)
