"""Prevalence by cell from a complex survey, with design-based standard errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epidraws.core.arguments import as_name_list, explains_bad_arguments
from epidraws.core.errors import InputError
from epidraws.data.groups import Groups
from epidraws.data.reader import TableLike, read_table
from epidraws.data.table import Table


@explains_bad_arguments
def prevalence(
    data: TableLike,
    *,
    outcomes: str | Sequence[str],
    weight: str,
    strata: str | Sequence[str] = (),
    cluster: str | None = None,
    by: str | Sequence[str] = (),
    domain: str | None = None,
) -> pd.DataFrame:
    """Weighted proportions, with standard errors by Taylor linearisation.

    Clusters are taken as drawn with replacement within strata, as in R's survey package. Pass the
    whole sample: each cell is a domain of it, and dropping rows first can drop clusters too.

    Args:
        data: A row for each person.
        outcomes: Yes/no columns. Someone with no value is outside that outcome's domain.
        weight: The column of sampling weights. Someone with none is outside the domain.
        strata, cluster: The design's columns. With no cluster, each person is one.
        by: The columns that make the cells.
        domain: A yes/no column of who is eligible.

    Returns:
        The `by` columns, then `measure`, `estimate`, `se`, `total` and `positive`: the layout that
        `Surface` reads. The last two count people, without weights.
    """
    table = read_table(data)
    weights = np.nan_to_num(table.amounts(weight, missing=True))
    eligible = (weights > 0) & (_yes_no(table, domain) == 1 if domain else True)
    if not eligible.any():
        raise InputError(f"{table.name} has nobody in the domain with a weight above zero.")
    unit, stratum_of, described = _design(table, as_name_list(strata), cluster, weights > 0)
    clusters = np.bincount(stratum_of)
    inside = table.take(eligible)
    groups, cell = Groups.of([inside.factor(column) for column in as_name_list(by)], len(inside))
    unit, weights, rows = unit[eligible], weights[eligible], []
    for outcome in as_name_list(outcomes):
        values = _yes_no(inside, outcome)
        for place, labels in enumerate(groups.as_dicts()):
            if not (own := (cell == place) & ~np.isnan(values)).any():
                continue
            share = weights[own] / weights[own].sum()
            estimate = share @ values[own]
            used = np.unique(stratum_of[unit[own]])
            if (clusters[used] < 2).any():
                lonely = described[used[clusters[used].argmin()]]
                raise InputError(
                    f"{table.name}: the stratum {lonely!r} has one cluster, so its variance is "
                    "unknown. Merge it with a similar one."
                )
            totals = np.bincount(unit[own], share * (values[own] - estimate), len(stratum_of))
            offsets = totals - (np.bincount(stratum_of, totals) / clusters)[stratum_of]
            variance = (clusters / np.maximum(clusters - 1, 1))[stratum_of] @ offsets**2
            counts = {"total": int(own.sum()), "positive": int(values[own].sum())}
            rows.append(
                {
                    **labels,
                    "measure": outcome,
                    "estimate": min(estimate, 1),
                    "se": np.sqrt(variance),
                    **counts,
                }
            )
    return pd.DataFrame(rows)


def _yes_no(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column, missing=True)
    table.require(np.isin(values, (0, 1)) | np.isnan(values), column, "is not yes or no, 1 or 0")
    return values


def _design(
    table: Table, strata: list[str], cluster: str | None, sampled: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's cluster, or -1; each cluster's stratum; and each stratum's name."""
    columns = {}
    for column in [*strata, *as_name_list(cluster)]:
        _, levels, codes = table.factor(column, missing="")
        columns[column] = np.array(levels, dtype=str)[codes]
        table.require((columns[column] != "") | ~sampled, column, "has no label, but has a weight")
    design = pd.DataFrame(columns, index=range(len(table)))
    # A cluster counts even if nobody in it has a weight in this subsample.
    placed = design[(design != "").all(axis=1)] if cluster else design[sampled]
    stratum = (
        placed.groupby(strata).ngroup().to_numpy() if strata else np.zeros(len(placed), dtype=int)
    )
    unit = np.full(len(table), -1)
    unit[placed.index] = (
        placed.groupby(list(placed)).ngroup() if cluster else np.arange(len(placed))
    )
    first = np.unique(unit[placed.index], return_index=True)[1]
    described = [
        "; ".join(placed[strata].iloc[row]) for row in np.unique(stratum, return_index=True)[1]
    ]
    return unit, stratum[first], described
