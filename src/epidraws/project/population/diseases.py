"""The diseases' statistics by sex and age: read from their table, and made complete."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from epidraws.core.draws import Input, as_draws
from epidraws.core.draws.point_of_use import as_yearly_rate, require_everywhere
from epidraws.core.errors import InputError, quoted_list, require_choice
from epidraws.core.labels import name_key
from epidraws.data.fatality import case_fatality, survival_rates
from epidraws.data.table import Table
from epidraws.project.population.grids import AGES, SEXES, by_sex_and_age, mean_at_each_age
from epidraws.project.population.table_rows import row_age_bands, row_labels, rows_by_sex
from epidraws.project.simulation.amounts import ALIVE, DEAD, DEATH

MAX_DISEASES = 60
# The cause of a death that is from none of the diseases.
OTHER_CAUSE = "other"
_RESERVED_NAMES = (ALIVE, DEAD, DEATH, OTHER_CAUSE)

# New cases a year, for each head of the population; or their rate among those without the disease.
ONSET_MEASURES = ("incidence", "onset_rate")
_SURVIVAL_MEASURES = ("survival_1", "survival_5", "survival_10")
_SHARE_MEASURES = ("incidence", "prevalence", "mortality", *_SURVIVAL_MEASURES, "utility")
_RATE_MEASURES = ("onset_rate", "case_fatality")
_MEASURES = (*_SHARE_MEASURES, *_RATE_MEASURES, "cost")
# A yearly rate as high as this is taken to be a percentage.
_IMPLAUSIBLE_RATE = 5

# A case's stage is their whole years with the disease. The last stage stands for all later ones.
# Each has the death rate of the first year, of the second to fifth, or of those after.
_SURVIVAL_PERIOD_OF_STAGE = [0, 1, 1, 1, 1, 2]

# One disease's statistics by the name of their measure, each as ([draw,] sex, age).
Measures = dict[str, xr.DataArray]


def read_statistics(
    table: Table, replacements: Mapping[str, Mapping[str, Input]]
) -> dict[str, Measures]:
    """Each disease's measures, which are NaN where not given. `replacements` override the table."""
    statistics = _read_table(table)
    for disease, inputs in replacements.items():
        require_choice("disease", disease, statistics)
        for measure, stated in inputs.items():
            require_choice("measure", measure, _MEASURES)
            if measure in ONSET_MEASURES:
                for either in ONSET_MEASURES:
                    statistics[disease].pop(either, None)
            statistics[disease][measure] = _read_input(stated, disease, measure)
    if len(statistics) > MAX_DISEASES or set(statistics) & set(_RESERVED_NAMES):
        raise InputError(
            f"Give up to {MAX_DISEASES} diseases, none named {quoted_list(_RESERVED_NAMES)}."
        )
    return statistics


def _read_table(table: Table) -> dict[str, Measures]:
    diseases = row_labels(table, "disease")
    age_bands = row_age_bands(table)
    measures = np.array([name_key(label) for label in row_labels(table, "measure")])
    table.require(
        np.isin(measures, _MEASURES), "measure", f"is not one of {quoted_list(_MEASURES)}"
    )
    values = _values_for_one_person(table, measures)
    statistics: dict[str, Measures] = {}
    for disease, measure in dict.fromkeys(zip(diseases.tolist(), measures.tolist(), strict=True)):
        grid = np.full((len(SEXES), len(AGES)), np.nan)
        for sex, rows in rows_by_sex(table, (diseases == disease) & (measures == measure)):
            where = f"{table.name}, {disease}, {measure}, {SEXES[sex]}"
            grid[sex] = mean_at_each_age(values[rows], age_bands[rows], where)
        labelled = xr.DataArray(grid, {"sex": SEXES, "age": AGES}, ("sex", "age"))
        statistics.setdefault(disease, {})[measure] = labelled
    return statistics


def _values_for_one_person(table: Table, measures: np.ndarray) -> np.ndarray:
    """Each row's `value` over its `per`. One that is too large for its measure is refused."""
    per = np.ones(len(table))
    if "per" in table:
        per = np.nan_to_num(table.amounts("per", missing=True), nan=1)
    table.require(per > 0, "value", "is per 0")
    values: np.ndarray = table.amounts("value") / per
    table.require(
        (values <= 1) | ~np.isin(measures, _SHARE_MEASURES),
        "value",
        "is over 1. If it is per 100,000, say so in a column 'per'",
    )
    table.require(
        (values < _IMPLAUSIBLE_RATE) | ~np.isin(measures, _RATE_MEASURES),
        "value",
        "is too high for a yearly rate. Is it a percentage?",
    )
    return values


def _read_input(stated: Input, disease: str, measure: str) -> xr.DataArray:
    name = f"The {measure} of {disease}"
    if measure in ("incidence", *_RATE_MEASURES):
        stated = as_yearly_rate(as_draws(stated, name), name)
    array = by_sex_and_age(stated, name)
    highest = 1 if measure in _SHARE_MEASURES else np.inf
    # Put this way round, NaN passes.
    require_everywhere(~((array < 0) | (array > highest)), f"{name} is out of range")
    return array


def complete_measures(disease: str, stated: Measures) -> Measures:
    """What the simulation needs of a disease, with no NaN. Below its youngest band it has no cases.

    That is its measure of onset, `utility` and `cost`; any `prevalence` and `mortality`; and
    `fatality`, the yearly death rate of its cases, as ([draw,] sex, age, stage).
    """
    if ("incidence" in stated) == ("onset_rate" in stated):
        raise InputError(f"{disease} needs either incidence or onset_rate.")
    case_measures = [measure for measure in (*ONSET_MEASURES, "prevalence") if measure in stated]
    complete = {measure: stated[measure].fillna(0) for measure in case_measures}
    has_cases = _ages_with_cases(complete)
    for measure, array in stated.items():
        # Counts of cases and deaths may start late. Any other figure must cover every case.
        may_start_late = measure in (*case_measures, "mortality")
        is_covered = array.notnull().any("age") if may_start_late else array.notnull()
        require_everywhere(is_covered | ~has_cases, f"{disease} has cases, but no {measure},")
    try:
        fatality = _fatality_by_stage(
            {measure: array.where(has_cases) for measure, array in stated.items()}
        )
    except InputError as error:
        raise type(error)(f"{disease}: {error}") from None

    # Adding these spreads a figure over every sex and age.
    zeros = xr.zeros_like(has_cases, dtype=int)
    for measure, default in (("utility", 1.0), ("cost", 0.0)):
        complete[measure] = stated.get(measure, zeros + default).fillna(default)
    if "mortality" in stated:
        complete["mortality"] = stated["mortality"].fillna(0)
    complete["fatality"] = (fatality + zeros).fillna(0).transpose(..., "sex", "age", "stage")
    return complete


def _ages_with_cases(counts_of_cases: Measures) -> xr.DataArray:
    """As (sex, age), whether any draw has a new or prevalent case at that age or a younger one."""
    largest = [
        array.max("draw") if "draw" in array.dims else array for array in counts_of_cases.values()
    ]
    return xr.DataArray(sum(largest)).cumsum("age") > 0


def _fatality_by_stage(stated: Measures) -> xr.DataArray:
    """From survival, or else case fatality, or else mortality over prevalence; or else it is 0."""
    # Adding these gives a figure the dimension `stage`.
    zeros = xr.DataArray(np.zeros(len(_SURVIVAL_PERIOD_OF_STAGE), dtype=int), dims="stage")
    if any(measure in stated for measure in _SURVIVAL_MEASURES):
        if "case_fatality" in stated or "survival_1" not in stated:
            raise InputError("Give either case_fatality, or survival_1 with any longer survival.")
        rates = survival_rates(*map(stated.get, _SURVIVAL_MEASURES))
        # With fewer than three figures of survival, the last rate goes on.
        periods = np.minimum(_SURVIVAL_PERIOD_OF_STAGE, rates.sizes["time_in_state"] - 1)
        return rates.isel(time_in_state=xr.DataArray(periods, dims="stage"), drop=True)
    if "case_fatality" in stated:
        return stated["case_fatality"] + zeros
    if "mortality" not in stated:
        return zeros
    if "prevalence" not in stated:
        raise InputError("Its mortality needs a prevalence or a survival to go with it.")
    return case_fatality(stated["prevalence"].fillna(0), stated["mortality"]) + zeros
