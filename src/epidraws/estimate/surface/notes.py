"""The notes in a summary that flag forecasts, gaps in the evidence, and the risk from migration."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.records import Notes
from epidraws.core.summaries import stratum_name
from epidraws.estimate.surface.design import Disease
from epidraws.estimate.surface.evidence import cells_covered, in_band
from epidraws.estimate.surface.trajectories import FittedSurfaces

_FORECAST = "Forecast."
_NO_DATA = "No data cover this."
_SOME_DATA = "Some of these ages have no data."
_MIGRATION = "Migration could move this beyond its interval: see migration_sd."
# About the yearly share of those with diabetes who leave the Danish register unrecorded.
_PLAUSIBLE_MIGRATION = 0.005


def cells_with_data(fitted: FittedSurfaces, evidence: pd.DataFrame) -> np.ndarray:
    """Whether any evidence that was fitted covers each cell, as (group, year, age)."""
    covered = np.array(
        [
            cells_covered(rows, fitted.ages, fitted.years).any(axis=0)
            for _, rows in evidence.groupby("group_of")
        ]
    )
    has_data: np.ndarray = covered & (fitted.years <= fitted.last_fitted_year)[:, None]
    return has_data


def notes_on_gaps(
    fitted: FittedSurfaces,
    quantities: Mapping[str, xr.DataArray],
    has_data: np.ndarray,
    group_labels: list[str],
) -> Notes:
    """A note for each stratum of these quantities, and of their annual percentage changes.

    Args:
        fitted: The fit's ages and years.
        quantities: Each as (draw, state or transition, *grouping columns, age group, year).
        has_data: That of `cells_with_data`.
        group_labels: Those of the groups that were fitted.
    """
    ages, years, last_fitted = fitted.ages, fitted.years, fitted.last_fitted_year
    notes = {}
    for name, draws in quantities.items():
        by_year, by_trend = {}, {}
        for stratum in product(*(draws[dim].values for dim in draws.dims[1:-1])):
            _, *group_levels, age_group = stratum
            group = stratum_name(group_levels)
            # Everyone together is covered only where every group is.
            if group in group_labels:
                covered = has_data[group_labels.index(group)]
            else:
                covered = has_data.all(axis=0)
            shares = _share_of_ages_covered(covered, in_band(age_group, ages))
            for year, share in zip(years, shares, strict=True):
                note = _FORECAST if year > last_fitted else _note_on_share(share)
                by_year[stratum_name([*stratum, year])] = note
            by_trend[stratum_name(stratum)] = "" if shares.any() else _NO_DATA
        notes[name] = by_year
        notes[f"{name}_apc"] = by_trend
    return notes


def _share_of_ages_covered(covered: np.ndarray, in_age_group: np.ndarray) -> np.ndarray:
    """For each year. "crude" and "standardised" hold no ages of their own, and stand for all."""
    if in_age_group.any():
        covered = covered[:, in_age_group]
    shares: np.ndarray = covered.mean(axis=1)
    return shares


def _note_on_share(share_covered: float) -> str:
    if share_covered == 1:
        return ""
    return _SOME_DATA if share_covered > 0 else _NO_DATA


def notes_on_migration(
    disease: Disease, quantities: Mapping[str, xr.DataArray], evidence: pd.DataFrame
) -> Notes:
    """A note on each rate of onset that is more precise than the neglect of migration allows.

    If a share m of those with the disease leaves each year, the same prevalence p needs an
    incidence that is higher by m p. A rate that has direct evidence does not rest on that.
    """
    prevalence = quantities["prevalence"].isel(state=-1, drop=True)  # Of any later state.
    bias = _PLAUSIBLE_MIGRATION * prevalence.mean("draw")
    notes: dict[str, dict[str, str]] = {}
    for name, (source, target) in disease.fitted.items():
        if source > 0 or name in set(evidence["measure"]):
            continue
        for quantity, label in (("rate", name), ("entry_rate", disease.states[target])):
            draws = quantities[quantity]
            draws = draws.sel({draws.dims[1]: label}, drop=True)
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
            for position in np.argwhere(bias.values > (upper - lower) / 2):
                levels = [bias[dim].values[at] for dim, at in zip(bias.dims, position, strict=True)]
                notes.setdefault(quantity, {})[stratum_name([label, *levels])] = _MIGRATION
    return notes
