"""Draws as tables: means and intervals, Monte Carlo errors, a column for each element."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import as_draws
from epidraws.core.draws.array import noise_of
from epidraws.core.draws.noise import each_without_noise

SUMMARY_COLUMNS = ["quantity", "stratum", "mean", "sd", "lower", "upper"]


def error_of_mean(series: np.ndarray) -> np.ndarray:
    """The Monte Carlo error along the first axis, by batch means, which allows for correlation."""
    if len(series) < 2:
        return np.zeros(series.shape[1:])
    batches = np.array([own.mean(axis=0) for own in np.array_split(series, min(40, len(series)))])
    return batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def as_columns(values: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """A row for each draw and a column for each element, named as `rate[female,40-44]`."""
    parts = []
    for name, value in values.items():
        value = value.transpose("draw", ...)
        cells = itertools.product(*(value[dim].values for dim in value.dims[1:]))
        labels = [f"{name}[{','.join(map(str, cell))}]" if cell else name for cell in cells]
        parts.append(pd.DataFrame(value.values.reshape(len(value), -1), columns=labels))
    return pd.concat(parts, axis=1).dropna(axis=1, how="all")


def with_caveat(table: pd.DataFrame, caveat: str) -> pd.DataFrame:
    """The table, with the caveat in its column `note`. With no caveat, it is as it was."""
    if not caveat:
        return table
    return table.assign(
        note=(table["note"] + " " + caveat).str.strip() if "note" in table else caveat
    )


def stratum_name(labels: Iterable[object]) -> str:
    return "; ".join(map(str, labels))


def summarise(
    quantities: Mapping[Any, xr.DataArray],
    notes: Mapping[str, Mapping[str, str]] | None = None,
    caveat: str = "",
) -> pd.DataFrame:
    """Mean, sd and equal-tailed 95% interval of each quantity, one row for each stratum.

    `notes` gives text by quantity and stratum, and `caveat` goes on every row. Strata that were
    not estimated have no row. The spread leaves out any noise from simulated people.
    """
    tables = []
    for name, quantity in quantities.items():
        value = as_draws(quantity, name)
        value = (
            value.transpose(..., "draw") if "draw" in value.dims else value.expand_dims("draw", -1)
        )
        dims = [str(dim) for dim in value.dims[:-1]]
        flat = value.values.reshape(-1, value.shape[-1])
        if (noise := noise_of(value)) is not None and flat.shape[1] > 1:
            flat = each_without_noise(flat.T, (noise.reshape(flat.shape) ** 2).mean(axis=1)).T
        places = np.indices(value.shape[:-1]).reshape(len(dims), len(flat))
        labels = {
            dim: value[dim].values[at].astype(object) for dim, at in zip(dims, places, strict=True)
        }
        strata = [stratum_name(own[row] for own in labels.values()) for row in range(len(flat))]
        own_notes = (notes or {}).get(name, {})
        lower, upper = np.quantile(flat, [0.025, 0.975], axis=1)
        table = pd.DataFrame(
            {
                "quantity": name,
                "stratum": strata,
                "mean": flat.mean(axis=1),
                "sd": flat.std(axis=1, ddof=min(1, flat.shape[1] - 1)),
                "lower": lower,
                "upper": upper,
                **{dim: pd.Series(own, dtype=object) for dim, own in labels.items()},
                "note": [f"{own_notes.get(stratum, '')} {caveat}".strip() for stratum in strata],
            }
        )
        slack = 1e-9 * np.abs(table["mean"])
        wild = ((table["mean"] > upper + slack) | (table["mean"] < lower - slack)) & (upper > lower)
        medians = [
            f"A long tail rules the mean; the median is {own:.4g}. "
            for own in np.median(flat[wild], axis=1)
        ]
        if medians:
            table.loc[wild, "note"] = (medians + table.loc[wild, "note"]).str.strip()
        tables.append(table[~np.isnan(flat).all(axis=1)])
    return join_summaries(tables)


def join_summaries(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=[*SUMMARY_COLUMNS, "note"])
    joined = pd.concat(tables, ignore_index=True)
    dims = [column for column in joined if column not in (*SUMMARY_COLUMNS, "note")]
    joined[dims] = joined[dims].astype(object).fillna("")
    return joined[[*SUMMARY_COLUMNS, *dims, "note"]]


def format_number(value: float) -> str:
    """Four significant figures; or, from 1,000 on, a whole number with commas."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
