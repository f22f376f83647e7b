"""Evidence on prevalence and on rates: any age bands and periods, as counts or as estimates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epidraws.core.bands import parse_band
from epidraws.core.distributions import Z95
from epidraws.core.errors import InputError, quoted_list
from epidraws.core.labels import tidy
from epidraws.data.table import Table

ANY = "any"
COLUMNS = ("measure", "age_group", "period", "cases", "total", "estimate", "se", "lower", "upper")


def spans(table: Table, column: str, points: np.ndarray, what: str) -> tuple[list[str], np.ndarray]:
    """Each row's band, as its label and as whether it holds each whole age or year."""
    _, levels, codes = table.factor(column)
    bands = [parse_band(level) for level in levels]
    table.require(
        np.array([own is not None for own in bands])[codes], column, f"is not a band of {what}"
    )
    lows, highs = np.array([own for own in bands if own]).T
    inside = (points >= lows[:, None]) & (points < highs[:, None])
    return [str(levels[code]) for code in codes], inside[codes]


def states_in(measure: str, states: Sequence[str]) -> list[int]:
    """The states whose shares a measure adds up; none if it is not a prevalence."""
    keys = [state.casefold() for state in states]
    if measure.casefold() in keys:
        return [keys.index(measure.casefold())]
    parts = (
        keys[1:]
        if measure.casefold() == ANY
        else [tidy(part) for part in measure.casefold().split("+")]
    )
    return sorted({keys.index(part) for part in parts}) if set(parts) <= set(keys) else []


def read_evidence(
    table: Table,
    columns: Mapping[str, str],
    states: Sequence[str],
    transitions: Sequence[str],
    ages: np.ndarray,
    years: np.ndarray,
) -> pd.DataFrame:
    """A row for each observation, with its `cases` and `size` as if from a simple random sample."""
    named = {key: columns.get(key, key) for key in COLUMNS}
    _, levels, codes = table.factor(named["measure"])
    moves = {name.casefold(): name for name in transitions}
    known = [
        moves.get(str(level).casefold())
        or "+".join(states[k] for k in states_in(str(level), states))
        for level in levels
    ]
    table.require(
        np.array([bool(own) for own in known])[codes],
        named["measure"],
        f"is not a state, a sum of states or a transition: {quoted_list([*states, ANY, *transitions])}",
    )
    measure = np.array(known)[codes]
    bands = {}
    for key, points, what in (("age_group", ages, "ages"), ("period", years, "years")):
        if len(points) == 1:
            bands[key] = [str(points[0])] * len(table)
            if named[key] in table and len(table.factor(named[key]).levels) > 1:
                raise InputError(
                    f"{table.name} has several periods. Give year_range, or choose one."
                )
            continue
        bands[key], inside = spans(table, named[key], points, what)
        table.require(
            inside.any(axis=1),
            named[key],
            f"is outside the model's {what}, {points[0]}-{points[-1]}",
        )
    is_rate = np.isin(measure, list(transitions))
    estimate, size = _as_counts(table, named, is_rate)
    return pd.DataFrame(
        {
            "measure": measure,
            **bands,
            "is_rate": is_rate,
            "estimate": estimate,
            "size": size,
            "cases": estimate * size,
        }
    )


def _as_counts(
    table: Table, named: Mapping[str, str], is_rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if named["cases"] not in table and named["estimate"] not in table:
        raise InputError(
            f"{table.name} needs a column {named['cases']!r} or {named['estimate']!r}."
        )
    cases, total, estimate, se, lower, upper = (
        table.amounts(named[key], whole=key == "cases", missing=True)
        if named[key] in table
        else np.full(len(table), np.nan)
        for key in COLUMNS[3:]
    )

    def require(valid: np.ndarray, key: str, fault: str) -> None:
        if not valid.all():
            table.require(valid, named[key], fault)

    counted = np.isnan(estimate)
    require(
        ~(counted & np.isnan(cases)),
        "cases" if named["cases"] in table else "estimate",
        "has no value",
    )
    require(~counted | (total > 0), "cases", f"needs a positive {named['total']!r}")
    require(~(total == 0), "total", "is zero")
    require(~counted | is_rate | (cases <= total), "cases", f"is more than {named['total']!r}")
    require(
        counted | is_rate | (estimate <= 1), "estimate", "is not a proportion. Write 5% or 0.05"
    )
    require(~((lower > estimate) | (upper < estimate)), "estimate", "lies outside its interval")
    se = np.where(np.isnan(se), (upper - lower) / (2 * Z95), se)
    require(
        counted | ~np.isnan(se), "estimate", "needs a standard error, or lower and upper limits"
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        size = estimate * np.where(is_rate, 1, 1 - estimate) / se**2
    usable = np.isfinite(size) & (size > 0)
    require(
        counted | usable | (total > 0),
        "estimate",
        f"has no spread to go by. Give its sample size in {named['total']!r}",
    )
    # A standard error from a few cases is often far too small, so the sample's size caps it.
    size = np.fmin(size, total)
    efficiency = (size / total)[usable & (total > 0)]
    size = np.where(usable, size, total * (np.median(efficiency) if efficiency.size else 1))
    return np.where(counted, cases / total, estimate), np.where(counted, total, size)


def weighted_terms(
    evidence: pd.DataFrame,
    states: Sequence[str],
    moves: Mapping[str, tuple[int, int]],
    ages: np.ndarray,
    years: np.ndarray,
    people: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The terms and weights of `recurrence.predict`.

    Sum k is row k's prevalence or flow. After those comes each rate's share at risk.
    """
    sums: list[tuple[np.ndarray, list[int], int]] = []
    at_risk = []
    for row, cover in zip(evidence.itertuples(), covered(evidence, ages, years), strict=True):
        weight = people * cover / (people * cover).sum()
        if row.is_rate:
            sums.append((weight, [moves[row.measure][0]], list(moves).index(row.measure)))
            at_risk.append((weight, [moves[row.measure][0]], -1))
        else:
            sums.append((weight, states_in(row.measure, states), -1))
    terms, weights = [], []
    for number, (weight, members, move) in enumerate([*sums, *at_risk]):
        year, age = np.nonzero(weight)
        flow = (year * len(moves) + move) * len(ages) + age if move >= 0 else np.full(len(age), -1)
        for state in members:
            share = (year * len(states) + state) * len(ages) + age
            terms.append(np.column_stack([np.full(len(age), number), share, flow]))
            weights.append(weight[year, age])
    return np.concatenate(terms), np.concatenate(weights)


def holds(label: object, points: np.ndarray) -> np.ndarray:
    low, high = parse_band(label) or (np.nan, np.nan)
    return (points >= low) & (points < high)


def covered(evidence: pd.DataFrame, ages: np.ndarray, years: np.ndarray) -> np.ndarray:
    """As (row, year, age)."""
    return np.array(
        [
            np.outer(holds(row.period, years), holds(row.age_group, ages))
            for row in evidence.itertuples()
        ]
    )
