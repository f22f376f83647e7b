"""Evidence on prevalence and on rates: any age bands and periods, as counts or as estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.distributions import Z95
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import clean_text
from epidraws.data.table import Table
from epidraws.estimate.surface.design import Disease

# The measure of all the states but the first.
ANY = "any"
# The measure of deaths from the disease, among everyone.
DEATHS = "deaths"


@dataclass(frozen=True)
class Columns:
    """The user's name for each column of the evidence."""

    measure: str = "measure"
    age_group: str = "age_group"
    period: str = "period"
    cases: str = "cases"
    total: str = "total"
    estimate: str = "estimate"
    se: str = "se"
    lower: str = "lower"
    upper: str = "upper"


COLUMN_KEYS = tuple(column.name for column in fields(Columns))


@dataclass(frozen=True)
class _Reported:
    """The numbers in each row, with NaN for a cell that is empty or a column that is absent.

    `se` is worked out from the 95% limits where it is not given.
    """

    cases: np.ndarray
    total: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def is_count(self) -> np.ndarray:
        """Whether each row goes by its cases and total, which it does if it has no estimate."""
        has_no_estimate: np.ndarray = np.isnan(self.estimate)
        return has_no_estimate


def rate_measures(disease: Disease) -> list[str]:
    """The measures that are rates: each fitted transition, and deaths if any is to "dead"."""
    return [*disease.fitted, *([DEATHS] if disease.fatal else [])]


def read_evidence(
    table: Table,
    column_names: Mapping[str, str],
    states: Sequence[str],
    rates: Sequence[str],
    ages: np.ndarray,
    years: np.ndarray,
) -> pd.DataFrame:
    """Check the user's evidence, and put every row in one form.

    `rates` are the measures that are rates, as `rate_measures` gives them.

    Returns:
        A row for each observation: its `measure`, `age_group`, `period`, `is_rate` and `estimate`;
        and the `size` and `cases` of a simple random sample that would be as precise.
    """
    columns = Columns(**column_names)
    if "cases" not in column_names and "cases" not in table and "events" in table:
        columns = replace(columns, cases="events")
    measure = _read_measures(table, columns.measure, states, rates)
    age_group = _read_band_labels(table, columns.age_group, ages, "ages")
    period = _read_band_labels(table, columns.period, years, "years")
    is_rate = np.isin(measure, list(rates))

    reported = _read_numbers(table, columns)
    _check_numbers(table, columns, reported, is_rate)
    effective_size = _effective_sizes(table, columns, reported, is_rate)
    estimate = np.where(reported.is_count, reported.cases / reported.total, reported.estimate)
    size = np.where(reported.is_count, reported.total, effective_size)
    return pd.DataFrame(
        {
            "measure": measure,
            "age_group": age_group,
            "period": period,
            "is_rate": is_rate,
            "estimate": estimate,
            "size": size,
            "cases": estimate * size,
        }
    )


def _read_measures(
    table: Table, column: str, states: Sequence[str], rates: Sequence[str]
) -> np.ndarray:
    """Each row's measure in one spelling: a rate's name, or states joined by "+"."""
    factor = table.factor(column)
    rate_by_key = {name.casefold(): name for name in rates}
    spellings = []
    for level in map(str, factor.levels):
        summed_states = "+".join(states[state] for state in states_in(level, states))
        spellings.append(rate_by_key.get(level.casefold()) or summed_states)
    measures: np.ndarray = np.array(spellings)[factor.codes]
    is_deaths = np.array([str(level).casefold() == DEATHS for level in factor.levels])
    table.require(
        (measures != "") | ~is_deaths[factor.codes],
        column,
        f"needs a transition to 'dead', such as case_fatality = ({states[-1]!r}, 'dead')",
    )
    choices = quoted_list([*states, ANY, *rates])
    table.require(
        measures != "", column, f"is not a state, a sum of states or a fitted rate: {choices}"
    )
    return measures


def states_in(measure: str, states: Sequence[str]) -> list[int]:
    """The positions of the states whose shares a measure adds up; none if it is no prevalence."""
    keys = [state.casefold() for state in states]
    measure = measure.casefold()
    if measure in keys:
        return [keys.index(measure)]
    parts = keys[1:] if measure == ANY else [clean_text(part) for part in measure.split("+")]
    if not set(parts) <= set(keys):
        return []
    return sorted({keys.index(part) for part in parts})


def _read_band_labels(table: Table, column: str, points: np.ndarray, unit: str) -> list[str]:
    """Each row's age group or period, which must hold some of the model's ages or years."""
    if len(points) == 1:  # The one year of a steady state.
        if column in table and len(table.factor(column).levels) > 1:
            raise InputError(f"{table.name} has several periods. Give year_range, or choose one.")
        return [str(points[0])] * len(table)
    labels, inside = read_band_column(table, column, points, unit)
    table.require(
        inside.any(axis=1), column, f"is outside the model's {unit}, {points[0]}-{points[-1]}"
    )
    return labels


def read_band_column(
    table: Table, column: str, points: np.ndarray, unit: str
) -> tuple[list[str], np.ndarray]:
    """Each row's label, and whether its band holds each point, as (row, point).

    The points are whole ages or years, and `unit` says which.
    """
    factor = table.factor(column)
    is_band = np.array([parse_band(level) is not None for level in factor.levels])
    table.require(is_band[factor.codes], column, f"is not a band of {unit}")
    inside = np.array([in_band(level, points) for level in factor.levels])
    return [str(factor.levels[code]) for code in factor.codes], inside[factor.codes]


def in_band(label: object, points: np.ndarray) -> np.ndarray:
    """Whether each age or year lies in the band. None does, if the label is not a band's."""
    low, high = parse_band(label) or (np.nan, np.nan)
    return (points >= low) & (points < high)


def cells_covered(evidence: pd.DataFrame, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Whether each row's bands hold each single year and age, as (row, year, age)."""
    return np.array(
        [
            np.outer(in_band(row.period, years), in_band(row.age_group, ages))
            for row in evidence.itertuples()
        ]
    )


def _read_numbers(table: Table, columns: Columns) -> _Reported:
    if columns.cases not in table and columns.estimate not in table:
        raise InputError(f"{table.name} needs a column {columns.cases!r} or {columns.estimate!r}.")

    def read(column: str, whole: bool = False) -> np.ndarray:
        if column not in table:
            return np.full(len(table), np.nan)
        return table.amounts(column, whole=whole, missing=True)

    cases = read(columns.cases, whole=True)
    total = read(columns.total)
    estimate = read(columns.estimate)
    se = read(columns.se)
    lower, upper = read(columns.lower), read(columns.upper)
    se = np.where(np.isnan(se), (upper - lower) / (2 * Z95), se)
    return _Reported(cases, total, estimate, se, lower, upper)


def _check_numbers(
    table: Table, columns: Columns, reported: _Reported, is_rate: np.ndarray
) -> None:
    """Refuse a row that is neither a count out of a total nor an estimate with its spread."""

    def refuse(is_faulty: np.ndarray, column: str, fault: str) -> None:
        table.require(~is_faulty, column, fault)

    cases, total, estimate = reported.cases, reported.total, reported.estimate
    is_count, is_prevalence = reported.is_count, ~is_rate
    main_column = columns.cases if columns.cases in table else columns.estimate
    refuse(is_count & np.isnan(cases), main_column, "has no value")
    refuse(is_count & ~(total > 0), columns.cases, f"needs a positive {columns.total!r}")
    refuse(total == 0, columns.total, "is zero")
    refuse(
        is_count & is_prevalence & (cases > total), columns.cases, f"is more than {columns.total!r}"
    )
    refuse(
        is_prevalence & (estimate > 1), columns.estimate, "is not a proportion. Write 5% or 0.05"
    )
    is_outside = (reported.lower > estimate) | (reported.upper < estimate)
    refuse(is_outside, columns.estimate, "lies outside its interval")
    refuse(
        ~is_count & np.isnan(reported.se),
        columns.estimate,
        "needs a standard error, or lower and upper limits",
    )


def _effective_sizes(
    table: Table, columns: Columns, reported: _Reported, is_rate: np.ndarray
) -> np.ndarray:
    """For each estimate, the size of a simple random sample with the same standard error.

    That is p (1 - p) / se^2 people for a prevalence, and r / se^2 person-years for a rate. An
    estimate that gives no such size, as one of zero does, gets its total over the median design
    effect of the others.
    """
    estimate, total = reported.estimate, reported.total
    with np.errstate(divide="ignore", invalid="ignore"):
        size = estimate * np.where(is_rate, 1, 1 - estimate) / reported.se**2
    has_spread = np.isfinite(size) & (size > 0)
    has_total = total > 0
    table.require(
        reported.is_count | has_spread | has_total,
        columns.estimate,
        f"has no spread to go by. Give its sample size in {columns.total!r}",
    )
    # A standard error from a few cases is often far too small, so the sample's size caps it.
    size = np.fmin(size, total)
    efficiencies = (size / total)[has_spread & has_total]  # Each is 1 / design effect.
    usual_efficiency = np.median(efficiencies) if efficiencies.size else 1
    effective_size: np.ndarray = np.where(has_spread, size, total * usual_efficiency)
    return effective_size
