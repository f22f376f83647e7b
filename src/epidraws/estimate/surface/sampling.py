"""Sampling each group on its own, and joining the groups into the datasets of one fit."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.estimate.surface.design import Design, GroupData
from epidraws.estimate.surface.model import DIMS, END_TO_END
from epidraws.inference.density import Density
from epidraws.inference.imis import Resample, imis
from epidraws.inference.power_scaling import log_prior_group, normal_log_prior
from epidraws.inference.sampler import Sampling, as_datasets, sample
from epidraws.inference.seeds import seed_for_model
from epidraws.inference.spec import ModelSpec

# The variables that have a dimension `group` in a fit, in the order in which it lists them.
BY_GROUP = ("coefficient", "start_log_odds", "entry_drift", "penalty")


@dataclass(frozen=True)
class GroupDraws:
    """One group's posterior and the sampler's statistics. `resample` is there if IMIS was used."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    resample: Resample | None = None


def sample_group(spec: ModelSpec, sampler: str, settings: Sampling) -> GroupDraws:
    """Draw from one group's posterior, by "nuts" or "imis"."""
    if sampler == "nuts" or settings.outline_only:
        posterior, statistics = sample(spec, settings)
        return GroupDraws(posterior, statistics)
    return _sample_by_imis(spec, settings)


def _sample_by_imis(spec: ModelSpec, settings: Sampling) -> GroupDraws:
    """Resampled draws, cut into chains so that they look like those of NUTS."""
    density = Density(spec)
    rng = np.random.default_rng(seed_for_model(spec, settings.seed))
    resample = imis(density.with_gradient, density.size, settings.chains * settings.draws, rng)
    recorded = np.array([density.evaluate(point)[2] for point in resample.points])
    shape = (settings.chains, settings.draws)
    posterior, statistics = as_datasets(
        density, recorded.reshape(*shape, -1), {"diverging": np.zeros(shape, dtype=bool)}
    )
    return GroupDraws(posterior, statistics, resample)


def imis_effective_draws(draws: Sequence[GroupDraws]) -> float | None:
    """The smallest effective sample size of any group, if they were sampled by IMIS."""
    return min((group.resample.effective for group in draws if group.resample), default=None)


def imis_faults(draws: Sequence[GroupDraws]) -> list[str]:
    """The reason to doubt the fit, if any group's resampling has collapsed onto a few points."""
    if not any(group.resample and group.resample.collapsed for group in draws):
        return []
    effective = imis_effective_draws(draws)
    return [f"IMIS has collapsed, to {effective:.0f} effective draws. Use sampler='nuts'."]


def joint_posterior(
    draws: Sequence[GroupDraws], group_labels: list[str], ratio_labels: list[str]
) -> xr.Dataset:
    """Every group's recorded variables, along `group` or else end to end."""
    posteriors = [group.posterior for group in draws]
    by_group = [name for name in BY_GROUP if name in posteriors[0]]
    joint = xr.concat(
        [posterior[by_group] for posterior in posteriors], pd.Index(group_labels, name="group")
    )
    for name in END_TO_END:
        end_to_end = np.concatenate([posterior[name].values for posterior in posteriors], axis=2)
        joint[name] = (("chain", "draw", *DIMS[name]), end_to_end)
    joint = joint.transpose("chain", "draw", ...)
    return joint.assign_coords(ratio=ratio_labels, evidence=range(joint.sizes["evidence"]))


def joint_statistics(draws: Sequence[GroupDraws]) -> xr.Dataset:
    """The deviance of all the groups together, and whether any of them diverged at each draw."""
    deviance = sum(group.statistics["deviance"] for group in draws)
    diverging = reduce(operator.or_, (group.statistics["diverging"] for group in draws))
    return xr.Dataset({"deviance": deviance, "diverging": diverging})


def free_variables(draws: Sequence[GroupDraws]) -> dict[str, xr.Dataset]:
    """A dataset of each group's standard normals, which PyMC needs to predict from the fit."""
    datasets = {}
    for position, group in enumerate(draws):
        names = [name for name in group.posterior if str(name).startswith("z_")]
        datasets[f"standardised/{position}"] = group.posterior[names]
    return datasets


def top_level_log_prior(draws: Sequence[GroupDraws]) -> dict[str, xr.Dataset]:
    """That of every standard normal; but not of the wiggles, if their penalty is estimated."""
    terms = []
    for group in draws:
        names = [str(name) for name in group.posterior if str(name).startswith("z_")]
        if "z_penalty" in names:
            names.remove("z_wiggle")
        terms += [normal_log_prior(group.posterior[name]) for name in names]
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
    design: Design,
    group_data: Sequence[GroupData],
    group_labels: list[str],
    standard: np.ndarray | None,
) -> xr.Dataset:
    """What a fit needs, beside its draws, to run the cohorts again."""
    # A fit has all groups' risk ratios end to end, so each group's are numbered on from the last's.
    ratio_of = []
    earlier_ratios = 0
    for group in group_data:
        numbers = group.ratios.ratio_of
        ratio_of.append(np.where(numbers > 0, numbers + earlier_ratios, 0))
        earlier_ratios += len(group.ratios.labels)

    grid = ("group", "year", "age")
    variables = {
        "mortality": (grid, np.array([group.mortality for group in group_data])),
        "people": (grid, np.array([group.people for group in group_data])),
        "ratio_of": (("group", "year", "state", "age"), np.array(ratio_of)),
        "age_basis_values": (("age", "age_basis"), design.age_spline.basis),
        "year_basis_values": (("fitted_year", "year_basis"), design.year_spline.basis),
    }
    if standard is not None:
        variables["standard"] = (("age_group",), standard)
    coords = {"group": group_labels, "year": design.years.with_forecast, "age": design.ages}
    return xr.Dataset(variables, coords)
