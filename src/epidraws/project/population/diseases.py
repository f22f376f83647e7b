"""The diseases' statistics and relative risks, from their tables."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epidraws.core.draws import as_draws
from epidraws.core.draws.uses import as_yearly_rate
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import label_key, name_key
from epidraws.data.fatality import case_fatality, require_all, survival_rates
from epidraws.data.table import Table
from epidraws.project.population.grids import (
    AGES,
    SEXES,
    band_of_each_age,
    by_sex_and_age,
    mean_at_each_age,
)

MAX_DISEASES, MAX_LEVELS = 60, 500
SURVIVALS = ("survival_1", "survival_5", "survival_10")
SHARES = ("incidence", "prevalence", "mortality", *SURVIVALS, "utility")
MEASURES = (*SHARES, "onset_rate", "case_fatality", "cost")
FASTEST_RATE = 5
RESERVED = ("alive", "dead", "death", "other")
# The years since onset that have their own death rate; the last stands for all later ones.
STAGES = 6
_EVERYONE = ("", "all", "both")


def _labels(table: Table, column: str, usual: str | None = None) -> np.ndarray:
    if usual is not None and column not in table:
        return np.full(len(table), usual)
    _, levels, codes = table.factor(column, missing=usual)
    return np.array([str(own) for own in levels])[codes]


def _by_sex(table: Table, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    column = next((own for own in table.columns if re.search("(?i)sex|gender", own)), "sex")
    sexes = np.array([label_key(own, "sex") for own in _labels(table, column, "")])
    if column in table:
        table.require(np.isin(sexes, [*SEXES, *_EVERYONE]), column, "is not female, male or all")
    for place, sex in enumerate(SEXES):
        if (own := rows & np.isin(sexes, [sex, *_EVERYONE])).any():
            yield place, own


def _ages(table: Table) -> np.ndarray:
    """Every age, where a row gives none; but a table must have the column, lest it be misnamed."""
    column = "age" if "age" in table else "age_group"
    table.column(column)
    ages = _labels(table, column, "")
    return np.where(np.isin(np.char.lower(ages), _EVERYONE), "0+", ages)


def read_statistics(
    table: Table, given: Mapping[str, Mapping[str, Any]]
) -> dict[str, dict[str, xr.DataArray]]:
    """Each disease's measures by sex and age. Those `given` as inputs replace the table's."""
    diseases, ages = _labels(table, "disease"), _ages(table)
    measures = np.array([name_key(own) for own in _labels(table, "measure")])
    table.require(np.isin(measures, MEASURES), "measure", f"is not one of {quoted_list(MEASURES)}")
    per = (
        np.nan_to_num(table.amounts("per", missing=True), nan=1)
        if "per" in table
        else np.ones(len(table))
    )
    table.require(per > 0, "value", "is per 0")
    values = table.amounts("value") / per
    table.require(
        (values <= 1) | ~np.isin(measures, SHARES),
        "value",
        "is over 1. If it is per 100,000, say so in a column 'per'",
    )
    is_rate = np.isin(measures, ("onset_rate", "case_fatality"))
    table.require(
        (values < FASTEST_RATE) | ~is_rate,
        "value",
        "is too high for a yearly rate. Is it a percentage?",
    )
    found: dict[str, dict[str, xr.DataArray]] = {}
    for disease, measure in dict.fromkeys(zip(diseases.tolist(), measures.tolist(), strict=True)):
        grid = np.full((len(SEXES), len(AGES)), np.nan)
        for sex, rows in _by_sex(table, (diseases == disease) & (measures == measure)):
            where = f"{table.name}, {disease}, {measure}, {SEXES[sex]}"
            grid[sex] = mean_at_each_age(values[rows], ages[rows], where)
        found.setdefault(disease, {})[measure] = xr.DataArray(
            grid, {"sex": SEXES, "age": AGES}, ("sex", "age")
        )
    for disease, own in given.items():
        require_choice("disease", disease, found)
        for measure, value in own.items():
            require_choice("measure", measure, MEASURES)
            if measure in ("incidence", "onset_rate"):
                found[disease] = {
                    key: kept
                    for key, kept in found[disease].items()
                    if key not in ("incidence", "onset_rate")
                }
            name = f"The {measure} of {disease}"
            if measure in ("incidence", "onset_rate", "case_fatality"):
                value = as_yearly_rate(as_draws(value, name), name)
            array = found[disease][measure] = by_sex_and_age(value, name)
            require_all(
                ~((array < 0) | ((array > 1) & (measure in SHARES))),
                f"The {measure} of {disease} is out of range",
            )
    if len(found) > MAX_DISEASES or set(found) & set(RESERVED):
        raise InputError(f"Give up to {MAX_DISEASES} diseases, none named {quoted_list(RESERVED)}.")
    return found


def completed(disease: str, given: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """With no gaps, and `fatality` by stage. Below its youngest band a disease has no cases."""
    if ("incidence" in given) == ("onset_rate" in given):
        raise InputError(f"{disease} needs either incidence or onset_rate.")
    cases = {
        key: given[key].fillna(0)
        for key in ("incidence", "onset_rate", "prevalence")
        if key in given
    }
    anyone = sum(own.max("draw") if "draw" in own.dims else own for own in cases.values())
    occurs = xr.DataArray(anyone).cumsum("age") > 0
    for key, own in given.items():
        # A prevalence or mortality may start late. Any other figure must cover every case.
        covered = own.notnull().any("age") if key in (*cases, "mortality") else own.notnull()
        require_all(covered | ~occurs, f"{disease} has cases, but no {key},")
    try:
        rates = _fatality({key: own.where(occurs) for key, own in given.items()})
    except InputError as error:
        raise type(error)(f"{disease}: {error}") from None
    amounts = {
        key: given.get(key, 0 * occurs + usual).fillna(usual)
        for key, usual in (("utility", 1.0), ("cost", 0.0))
    }
    stated = {"mortality": given["mortality"].fillna(0)} if "mortality" in given else {}
    return (
        cases
        | amounts
        | stated
        | {"fatality": (rates + 0 * occurs).fillna(0).transpose(..., "sex", "age", "stage")}
    )


def _fatality(given: Mapping[str, xr.DataArray]) -> xr.DataArray:
    stages = xr.DataArray(np.zeros(STAGES, dtype=int), dims="stage")
    if any(key in given for key in SURVIVALS):
        if "case_fatality" in given or SURVIVALS[0] not in given:
            raise InputError("Give either case_fatality, or survival_1 with any longer survival.")
        rates = survival_rates(*map(given.get, SURVIVALS))
        places = np.minimum([0, 1, 1, 1, 1, 2], rates.sizes["time_in_state"] - 1)
        return rates.isel(time_in_state=stages + places, drop=True)
    if "case_fatality" in given:
        return given["case_fatality"] + stages
    if "mortality" not in given:
        return stages
    if "prevalence" not in given:
        raise InputError("Its mortality needs a prevalence or a survival to go with it.")
    return case_fatality(given["prevalence"].fillna(0), given["mortality"]) + stages


def read_relative_risks(
    table: Table, diseases: list[str], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The levels at which a risk or category changes, and the ratios as (sex, age, bin, disease).

    Bin 0 lies below the first level.
    """
    known = {label_key(own, ""): own for own in diseases}
    names = np.array([known.get(label_key(own, ""), "") for own in _labels(table, "disease")])
    table.require(names != "", "disease", f"is not one of {quoted_list(diseases, MAX_DISEASES)}")
    ages, starts, ratios = _ages(table), table.numbers("from"), table.amounts("ratio")
    table.require(ratios > 0, "ratio", "is not positive")
    levels = np.unique(np.r_[starts, edges])
    if len(levels) > MAX_LEVELS:
        raise InputError(f"{table.name} has {len(levels):,} levels; the limit is {MAX_LEVELS}.")
    if starts.min() >= edges[-1] or starts.max() <= edges[0]:
        raise InputError(
            f"{table.name}: no ratio changes between {edges[0]:g} and {edges[-1]:g}, the limits of "
            "the categories."
        )
    grid = np.ones((len(SEXES), len(AGES), len(levels) + 1, len(diseases)))
    for place, disease in enumerate(diseases):
        for sex, rows in _by_sex(table, names == disease):
            labels = list(dict.fromkeys(ages[rows]))
            bands = band_of_each_age(labels, f"{table.name}, {disease}, {SEXES[sex]}")
            for band, label in enumerate(labels):
                own = np.flatnonzero(rows & (ages == label))
                own = own[np.argsort(starts[own], kind="stable")]
                table.take(own).require(
                    np.r_[True, np.diff(starts[own]) > 0], "from", "is given twice"
                )
                steps = np.searchsorted(starts[own], np.r_[-np.inf, levels], side="right") - 1
                grid[sex, bands == band, :, place] = np.where(steps < 0, 1, ratios[own][steps])
    return levels, grid
