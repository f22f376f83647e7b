"""Sampling each block on its own, and joining the blocks into the datasets of one fit."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.estimate.surface.design import Block, Design, GroupData
from epidraws.estimate.surface.model import END_TO_END, joint_dims
from epidraws.estimate.surface.risk_ratios import end_to_end
from epidraws.inference.density import Density
from epidraws.inference.imis import Resample, imis
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.sampler import Sampling, as_datasets, sample
from epidraws.inference.seeds import seed_for_model
from epidraws.inference.spec import ModelSpec

# The recorded variables, in the order in which a fit lists those that it has.
RECORDED = ("coefficient", "start_log_odds", "entry_drift", "penalty", "area_sd", *END_TO_END)


@dataclass(frozen=True)
class BlockDraws:
    """One block's posterior and the sampler's statistics. `resample` is there if IMIS was used."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    resample: Resample | None = None


def sample_block(sampler: str, spec: ModelSpec, settings: Sampling) -> BlockDraws:
    """Draw from one block's posterior, by "nuts" or "imis"."""
    if sampler == "nuts" or settings.outline_only:
        posterior, statistics = sample(spec, settings)
        return BlockDraws(posterior, statistics)
    return _sample_by_imis(spec, settings)


def _sample_by_imis(spec: ModelSpec, settings: Sampling) -> BlockDraws:
    """Resampled draws, cut into chains so that they look like those of NUTS."""
    density = Density(spec)
    rng = np.random.default_rng(seed_for_model(spec, settings.seed))
    resample = imis(density.with_gradient, density.size, settings.chains * settings.draws, rng)
    recorded = np.array([density.evaluate(point)[2] for point in resample.points])
    shape = (settings.chains, settings.draws)
    posterior, statistics = as_datasets(
        density, recorded.reshape(*shape, -1), {"diverging": np.zeros(shape, dtype=bool)}
    )
    return BlockDraws(posterior, statistics, resample)


def imis_effective_draws(draws: Sequence[BlockDraws]) -> float | None:
    """The smallest effective sample size of any block, if they were sampled by IMIS."""
    return min((block.resample.effective for block in draws if block.resample), default=None)


def imis_faults(draws: Sequence[BlockDraws]) -> list[str]:
    """The reason to doubt the fit, if any block's resampling has collapsed onto a few points."""
    if not any(block.resample and block.resample.collapsed for block in draws):
        return []
    effective = imis_effective_draws(draws)
    return [f"IMIS has collapsed, to {effective:.0f} effective draws. Use sampler='nuts'."]


def joint_posterior(
    posteriors: Sequence[xr.Dataset], labels: Mapping[str, list[str]]
) -> xr.Dataset:
    """Every block's recorded variables, along `group` or `pool`, or else end to end.

    `labels` are those of the dimensions `group`, `ratio` and, if areas are pooled, `pool`.
    """
    first = posteriors[0]
    variables = {}
    for name in RECORDED:
        if name in first:
            dims = ("chain", "draw", *joint_dims(name, "pool" in labels))
            by_block = [posterior[name].values for posterior in posteriors]
            adds_dim = len(dims) > first[name].ndim
            joined = np.stack(by_block, axis=2) if adds_dim else np.concatenate(by_block, axis=2)
            variables[name] = (dims, joined)
    joint = xr.Dataset(variables)
    coords = {dim: first[dim].values for dim in joint.dims if dim in first.coords}
    return joint.assign_coords({**coords, **labels, "evidence": range(joint.sizes["evidence"])})


def joint_statistics(draws: Sequence[BlockDraws]) -> xr.Dataset:
    """The deviance of all the blocks together, and whether any of them diverged at each draw."""
    deviance = sum(block.statistics["deviance"] for block in draws)
    diverging = reduce(operator.or_, (block.statistics["diverging"] for block in draws))
    return xr.Dataset({"deviance": deviance, "diverging": diverging})


def free_variables(draws: Sequence[BlockDraws]) -> dict[str, xr.Dataset]:
    """A dataset of each block's standard normals, which PyMC needs to predict from the fit."""
    datasets = {}
    for position, block in enumerate(draws):
        names = [name for name in block.posterior if str(name).startswith("z_")]
        datasets[f"standardised/{position}"] = block.posterior[names]
    return datasets


def top_level_log_prior(draws: Sequence[BlockDraws]) -> dict[str, xr.Dataset]:
    """That of every standard normal whose sd is not itself estimated, as an area's is."""
    terms = []
    for block in draws:
        names = [str(name) for name in block.posterior if str(name).startswith("z_")]
        if "z_penalty" in names:
            names.remove("z_wiggle")
        names = [name for name in names if name != "z_area"]
        terms += [normal_log_prior(block.posterior[name]) for name in names]
    return log_prior_group(*terms) if terms else {}


def observed_data(group_data: Sequence[GroupData]) -> xr.Dataset:
    """The evidence with the groups end to end. `group_of` is the position of each row's group."""
    evidence = pd.concat(
        [group.evidence.assign(group_of=position) for position, group in enumerate(group_data)],
        ignore_index=True,
    )
    return xr.Dataset(
        {name: ("evidence", np.array(column.tolist())) for name, column in evidence.items()}
    )


def constant_data(
    design: Design, blocks: Sequence[Block], group_labels: list[str], standard: np.ndarray | None
) -> xr.Dataset:
    """What a fit needs, beside its draws, to run the cohorts again."""
    group_data = [group for block in blocks for group in block.groups]
    ratio_of = end_to_end([block.ratios for block in blocks])

    grid = ("group", "year", "age")
    variables = {
        "mortality": (grid, np.array([group.mortality for group in group_data])),
        "people": (grid, np.array([group.people for group in group_data])),
        "ratio_of": (("group", "year", "state", "age"), np.concatenate(ratio_of)),
        "age_basis_values": (("age", "age_basis"), design.age_spline.basis),
        "year_basis_values": (("fitted_year", "year_basis"), design.year_spline.basis),
    }
    known_rate = np.array([group.known_rate for group in group_data])
    if known_rate.size:
        variables["known_rate"] = (("group", "year", "known_move", "age"), known_rate)
    if design.pool:
        areas = [len(block.groups) for block in blocks]
        variables["pool_of"] = (("group",), np.repeat(range(len(blocks)), areas))
    if standard is not None:
        variables["standard"] = (("age_group",), standard)
    coords = {"group": group_labels, "year": design.years.with_forecast, "age": design.ages}
    return xr.Dataset(variables, coords)
