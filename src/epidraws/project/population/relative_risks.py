"""Each disease's relative risk, as a step function of the risk factor."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epidraws.core.errors import InputError, quoted_list, warn
from epidraws.core.labels import label_key
from epidraws.data.table import Table
from epidraws.project.population.diseases import MAX_DISEASES, Measures
from epidraws.project.population.grids import AGES, SEXES, band_of_each_age
from epidraws.project.population.risk_factor import RiskFactor
from epidraws.project.population.table_rows import row_age_bands, row_labels, rows_by_sex

MAX_LEVELS = 500


class RelativeRisks(NamedTuple):
    """The risk factor cut into bins, within each of which nothing changes.

    Attributes:
        levels: The values at which any risk or category changes. Bin 0 lies below the first.
        ratios: As (sex, age, bin, disease).
    """

    levels: np.ndarray
    ratios: np.ndarray


def read_relative_risks(
    table: Table, diseases: list[str], risk_factor: RiskFactor
) -> RelativeRisks:
    """Each row's `ratio` holds from its level `from` to the next. Where none holds, it is 1."""
    known = {label_key(disease, ""): disease for disease in diseases}
    labels = row_labels(table, "disease")
    disease_of_row = np.array([known.get(label_key(label, ""), "") for label in labels])
    table.require(
        disease_of_row != "", "disease", f"is not one of {quoted_list(diseases, MAX_DISEASES)}"
    )
    band_of_row = row_age_bands(table)
    starts = table.numbers("from")
    ratios = table.amounts("ratio")
    table.require(ratios > 0, "ratio", "is not positive")
    levels = _levels(starts, risk_factor.limits, table.name)
    bin_starts = np.r_[-np.inf, levels]

    grid = np.ones((len(SEXES), len(AGES), len(bin_starts), len(diseases)))
    for position, disease in enumerate(diseases):
        for sex, is_wanted in rows_by_sex(table, disease_of_row == disease):
            bands = list(dict.fromkeys(band_of_row[is_wanted]))
            band_of_age = band_of_each_age(bands, f"{table.name}, {disease}, {SEXES[sex]}")
            for band, label in enumerate(bands):
                # The rows of one step function, from its lowest level.
                rows = np.flatnonzero(is_wanted & (band_of_row == label))
                rows = rows[np.argsort(starts[rows], kind="stable")]
                is_new_level = np.r_[True, np.diff(starts[rows]) > 0]
                table.take(rows).require(is_new_level, "from", "is given twice")
                step_of_bin = np.searchsorted(starts[rows], bin_starts, side="right") - 1
                by_bin = np.where(step_of_bin < 0, 1, ratios[rows][step_of_bin])
                grid[sex, band_of_age == band, :, position] = by_bin
    grid[:, : risk_factor.youngest] = 1
    return RelativeRisks(levels, grid)


def _levels(starts: np.ndarray, limits: np.ndarray, table_name: str) -> np.ndarray:
    """The table's levels and the categories' limits, in order."""
    levels = np.unique(np.r_[starts, limits])
    if len(levels) > MAX_LEVELS:
        raise InputError(f"{table_name} has {len(levels):,} levels; the limit is {MAX_LEVELS}.")
    if starts.min() >= limits[-1] or starts.max() <= limits[0]:
        raise InputError(
            f"{table_name}: no ratio changes between {limits[0]:g} and {limits[-1]:g}, the limits "
            "of the categories."
        )
    return levels


def warn_of_missing_risks(
    risks: RelativeRisks, statistics: Mapping[str, Measures], table_name: str
) -> None:
    """A sex that has cases and no relative risks is more likely an omission than a finding."""
    for position, (disease, measures) in enumerate(statistics.items()):
        onset = measures["incidence"] if "incidence" in measures else measures["onset_rate"]
        has_cases = (onset > 0).any([dim for dim in onset.dims if dim != "sex"]).values
        has_no_effect = (risks.ratios[..., position] == 1).all(axis=(1, 2))
        sexes = onset["sex"].values[has_cases & has_no_effect]
        if len(sexes):
            warn(f"{table_name} gives {disease} no relative risk for {quoted_list(sexes)}.")
