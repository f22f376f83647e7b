"""Draws as tables: means and intervals, Monte Carlo errors, a column for each element."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import Draws, as_draws
from epidraws.core.draws.array import noise_of
from epidraws.core.draws.noise import each_without_noise
from epidraws.core.records import Notes

SUMMARY_COLUMNS = ["quantity", "stratum", "mean", "sd", "lower", "upper"]
# The limits of an equal-tailed 95% interval.
INTERVAL_QUANTILES = (0.025, 0.975)
_MOST_BATCHES = 40
# A mean that is outside its interval by less than this share of itself is so only by rounding.
_ROUNDING_ALLOWANCE = 1e-9


def summarise(
    quantities: Mapping[Any, xr.DataArray], notes: Notes | None = None, caveat: str = ""
) -> pd.DataFrame:
    """Mean, sd and equal-tailed 95% interval of each quantity, one row for each stratum.

    Strata that were not estimated have no row. The spread leaves out any noise from simulated
    people.

    Args:
        quantities: The draws, by name.
        notes: Text for single rows, by quantity and stratum. A note on "female" stands on
            "female; 40-44" too, unless that has its own.
        caveat: Text for every row.
    """
    notes = notes or {}
    return join_summaries(
        [
            _summarise_quantity(name, draws, notes.get(name, {}), caveat)
            for name, draws in quantities.items()
        ]
    )


def _summarise_quantity(
    name: str, quantity: xr.DataArray, note_by_stratum: Mapping[str, str], caveat: str
) -> pd.DataFrame:
    draws = _with_draws_last(as_draws(quantity, name))
    values = _values_without_noise(draws)  # (stratum, draw)
    stratum_count, draw_count = values.shape
    labels_by_dim = _labels_of_each_stratum(draws, stratum_count)
    strata = [
        stratum_name(labels[row] for labels in labels_by_dim.values())
        for row in range(stratum_count)
    ]
    lower, upper = np.quantile(values, INTERVAL_QUANTILES, axis=1)
    table = pd.DataFrame(
        {
            "quantity": name,
            "stratum": strata,
            "mean": values.mean(axis=1),
            "sd": values.std(axis=1, ddof=1 if draw_count > 1 else 0),
            "lower": lower,
            "upper": upper,
            **{dim: pd.Series(labels, dtype=object) for dim, labels in labels_by_dim.items()},
            "note": [
                f"{_note_on(stratum, note_by_stratum)} {caveat}".strip() for stratum in strata
            ],
        }
    )
    _note_long_tails(table, values, lower, upper)
    is_estimated = ~np.isnan(values).all(axis=1)
    return table[is_estimated]


def _note_on(stratum: str, note_by_stratum: Mapping[str, str]) -> str:
    """Its own note, or else that of the most of its first labels that have one."""
    while stratum and note_by_stratum and stratum not in note_by_stratum:
        stratum = stratum.rpartition("; ")[0]
    return note_by_stratum.get(stratum, "")


def _with_draws_last(draws: Draws) -> Draws:
    """The array as (..., draw). A fixed number has one draw."""
    if "draw" in draws.dims:
        return draws.transpose(..., "draw")
    return draws.expand_dims("draw", -1)


def _values_without_noise(draws: Draws) -> np.ndarray:
    """The values of (..., draw) as (stratum, draw), less any noise from simulated people."""
    draw_count = draws.shape[-1]
    values: np.ndarray = draws.values.reshape(-1, draw_count)
    noise = noise_of(draws)
    if noise is None or draw_count == 1:
        return values
    noise_variance = (noise.reshape(values.shape) ** 2).mean(axis=1)
    return each_without_noise(values.T, noise_variance).T


def _labels_of_each_stratum(draws: Draws, stratum_count: int) -> dict[str, np.ndarray]:
    """For each dimension of (..., draw) but the last, its label in each stratum."""
    dims = [str(dim) for dim in draws.dims[:-1]]
    positions_by_dim = np.indices(draws.shape[:-1]).reshape(len(dims), stratum_count)
    return {
        dim: draws[dim].values[positions].astype(object)
        for dim, positions in zip(dims, positions_by_dim, strict=True)
    }


def _note_long_tails(
    table: pd.DataFrame, values: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Put the median in the note of each row whose mean is outside its interval, in place."""
    mean = table["mean"]
    allowance = _ROUNDING_ALLOWANCE * np.abs(mean)
    is_outside = (mean > upper + allowance) | (mean < lower - allowance)
    has_long_tail = is_outside & (upper > lower)
    remarks = [
        f"A long tail rules the mean; the median is {median:.4g}. "
        for median in np.median(values[has_long_tail], axis=1)
    ]
    if remarks:
        table.loc[has_long_tail, "note"] = (remarks + table.loc[has_long_tail, "note"]).str.strip()


def join_summaries(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Summaries one below another. A row has "" under a dimension that its quantity lacks."""
    if not tables:
        return pd.DataFrame(columns=[*SUMMARY_COLUMNS, "note"])
    joined = pd.concat(tables, ignore_index=True)
    dims = [column for column in joined if column not in (*SUMMARY_COLUMNS, "note")]
    joined[dims] = joined[dims].astype(object).fillna("")
    return joined[[*SUMMARY_COLUMNS, *dims, "note"]]


def monte_carlo_error(series: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the mean of (draw, ...) over its draws.

    It is by batch means, which allows for correlation between one draw and the next: the draws are
    cut into consecutive batches, whose means are taken to be independent.
    """
    if len(series) < 2:
        return np.zeros(series.shape[1:])
    batches = np.array_split(series, min(_MOST_BATCHES, len(series)))
    batch_means = np.array([batch.mean(axis=0) for batch in batches])
    error: np.ndarray = batch_means.std(axis=0, ddof=1) / np.sqrt(len(batches))
    return error


def as_columns(quantities: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """A row for each draw and a column for each element, named as `rate[female,40-44]`.

    An element that was not estimated has no column.
    """
    tables = []
    for name, quantity in quantities.items():
        draws = quantity.transpose("draw", ...)
        strata = itertools.product(*(draws[dim].values for dim in draws.dims[1:]))
        columns = [_element_name(name, labels) for labels in strata]
        tables.append(pd.DataFrame(draws.values.reshape(len(draws), -1), columns=columns))
    return pd.concat(tables, axis=1).dropna(axis=1, how="all")


def _element_name(quantity: str, labels: Sequence[object]) -> str:
    return f"{quantity}[{','.join(map(str, labels))}]" if labels else quantity


def with_caveat(table: pd.DataFrame, caveat: str) -> pd.DataFrame:
    """The table, with the caveat in its column `note`. With no caveat, it is as it was."""
    if not caveat:
        return table
    if "note" not in table:
        return table.assign(note=caveat)
    return table.assign(note=(table["note"] + " " + caveat).str.strip())


def stratum_name(labels: Iterable[object]) -> str:
    """What tables and figures call a combination of labels: "female; 40-44"."""
    return "; ".join(map(str, labels))


def format_number(number: float) -> str:
    """Four significant figures; or, from 1,000 on, a whole number with commas."""
    # Past 1e15, the last digits of a float's whole part mean nothing.
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"
