"""Prevalence by cell from a complex survey, with design-based standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """Weighted proportions from a complex survey, with standard errors by Taylor linearisation.

    In each cell, with weights w and outcomes y, the estimate is p = sum(w y) / sum(w). Each cluster
    has the total z of w (y - p) / sum(w) over its people in the cell. A stratum of n clusters adds
    n / (n - 1) * sum((z - mean(z))^2) to the variance.

    So clusters are taken as drawn with replacement within strata, as in R's survey package. Pass
    the whole sample: each cell is a domain of it, and dropping rows first can drop clusters too.

    Args:
        data: A path or a data frame, with a row for each person.
        outcomes: Yes/no columns. Someone with no value is outside that outcome's domain.
        weight: The column of sampling weights. Someone with none is outside the domain.
        strata: The column or columns of the design's strata. With none, there is one stratum.
        cluster: The column of primary sampling units. With none, each person is one.
        by: The columns that make the cells.
        domain: A yes/no column of who is eligible.

    Returns:
        The `by` columns, then `measure`, `estimate`, `se`, `total` and `positive`: the layout that
        `Surface` reads. The last two count people, without weights.

    Example:
        >>> import pandas as pd
        >>> from epidraws.survey import prevalence
        >>> invented = pd.DataFrame(
        ...     {
        ...         "region": ["north"] * 4 + ["south"] * 4,
        ...         "town": [1, 1, 2, 2, 3, 3, 4, 4],
        ...         "weight": [100, 100, 100, 100, 300, 300, 300, 300],
        ...         "ill": [1, 1, 0, 1, 0, 0, 1, 0],
        ...     }
        ... )
        >>> cells = prevalence(
        ...     invented, outcomes="ill", weight="weight", strata="region", cluster="town"
        ... )
        >>> cells.round(3)
          measure  estimate     se  total  positive
        0     ill     0.375  0.198      8         4
    """
    table = read_table(data)
    weights = np.nan_to_num(table.amounts(weight, missing=True))
    has_weight = weights > 0
    in_domain = has_weight & (_yes_no(table, domain) == 1) if domain else has_weight
    if not in_domain.any():
        raise InputError(f"{table.name} has nobody in the domain with a weight above zero.")
    design = _read_design(table, as_name_list(strata), cluster, has_weight)

    people = table.take(in_domain)
    weights = weights[in_domain]
    cluster_of_person = design.cluster_of_row[in_domain]
    factors = [people.factor(column) for column in as_name_list(by)]
    cells, cell_of_person = Groups.of(factors, len(people))
    rows = []
    for outcome in as_name_list(outcomes):
        answers = _yes_no(people, outcome)
        for cell, labels in enumerate(cells.as_dicts()):
            counted = (cell_of_person == cell) & ~np.isnan(answers)
            if not counted.any():
                continue
            estimate, variance = _weighted_proportion(
                answers[counted], weights[counted], cluster_of_person[counted], design
            )
            rows.append(
                {
                    **labels,
                    "measure": outcome,
                    "estimate": min(estimate, 1),  # Rounding can carry it just over.
                    "se": np.sqrt(variance),
                    "total": int(counted.sum()),
                    "positive": int(answers[counted].sum()),
                }
            )
    return pd.DataFrame(rows)


@dataclass(frozen=True)
class _Design:
    """How a sample was drawn: clusters within strata, each numbered from 0 across the sample.

    Attributes:
        table_name: What messages call the table.
        cluster_of_row: Each row's cluster, or -1 for a row that has no place in the design.
        stratum_of_cluster: Each cluster's stratum.
        clusters_in_stratum: How many clusters each stratum has.
        stratum_names: What messages call each stratum.
    """

    table_name: str
    cluster_of_row: np.ndarray
    stratum_of_cluster: np.ndarray
    clusters_in_stratum: np.ndarray
    stratum_names: list[str]

    def require_two_clusters(self, clusters: np.ndarray) -> None:
        """Refuse a stratum with a lone cluster, among the strata that these clusters are in."""
        strata = np.unique(self.stratum_of_cluster[clusters])
        cluster_counts = self.clusters_in_stratum[strata]
        if (cluster_counts < 2).any():
            name = self.stratum_names[strata[cluster_counts.argmin()]]
            raise InputError(
                f"{self.table_name}: the stratum {name!r} has one cluster, so its variance is "
                "unknown. Merge it with a similar one."
            )


def _weighted_proportion(
    answers: np.ndarray, weights: np.ndarray, clusters: np.ndarray, design: _Design
) -> tuple[float, float]:
    """One cell's estimate and its variance. The three arrays are over the people in the cell."""
    weight_shares = weights / weights.sum()
    estimate = weight_shares @ answers
    design.require_two_clusters(clusters)

    # Taylor linearisation: to first order, the ratio's error is the sum of these over the people.
    influence = weight_shares * (answers - estimate)
    # The next arrays are over all the design's clusters. One with nobody in the cell has 0.
    stratum_of_cluster, cluster_counts = design.stratum_of_cluster, design.clusters_in_stratum
    cluster_totals = np.bincount(clusters, influence, minlength=len(stratum_of_cluster))
    stratum_means = np.bincount(stratum_of_cluster, cluster_totals) / cluster_counts
    deviations = cluster_totals - stratum_means[stratum_of_cluster]
    # n / (n - 1) for each stratum. A lone cluster is outside the cell, and so adds nothing.
    correction = cluster_counts / np.maximum(cluster_counts - 1, 1)
    return estimate, correction[stratum_of_cluster] @ deviations**2


def _yes_no(table: Table, column: str) -> np.ndarray:
    """1 for yes, 0 for no and NaN for no answer."""
    answers = table.numbers(column, missing=True)
    table.require(np.isin(answers, (0, 1)) | np.isnan(answers), column, "is not yes or no, 1 or 0")
    return answers


def _read_design(
    table: Table, strata: list[str], cluster: str | None, has_weight: np.ndarray
) -> _Design:
    """The design from its columns. Clusters with one label in different strata are different."""
    labels = _design_labels(table, [*strata, *as_name_list(cluster)], has_weight)
    if cluster:
        # A cluster counts even if nobody in it has a weight in this subsample.
        sampled = labels[(labels != "").all(axis=1)]
        cluster_of_sampled = sampled.groupby(list(sampled)).ngroup().to_numpy()
    else:
        sampled = labels[has_weight]
        cluster_of_sampled = np.arange(len(sampled))
    if strata:
        stratum_of_sampled = sampled.groupby(strata).ngroup().to_numpy()
    else:
        stratum_of_sampled = np.zeros(len(sampled), dtype=int)

    cluster_of_row = np.full(len(table), -1)
    cluster_of_row[sampled.index] = cluster_of_sampled
    _, first_in_cluster = np.unique(cluster_of_sampled, return_index=True)
    _, first_in_stratum = np.unique(stratum_of_sampled, return_index=True)
    stratum_of_cluster = stratum_of_sampled[first_in_cluster]
    return _Design(
        table_name=table.name,
        cluster_of_row=cluster_of_row,
        stratum_of_cluster=stratum_of_cluster,
        clusters_in_stratum=np.bincount(stratum_of_cluster),
        stratum_names=["; ".join(sampled[strata].iloc[row]) for row in first_in_stratum],
    )


def _design_labels(table: Table, columns: list[str], has_weight: np.ndarray) -> pd.DataFrame:
    """Each row's labels in the design's columns. Only a row with no weight may have a blank."""
    labels = {}
    for column in columns:
        factor = table.factor(column, missing="")
        labels[column] = np.array(factor.levels, dtype=str)[factor.codes]
        has_label = labels[column] != ""
        table.require(has_label | ~has_weight, column, "has no label, but has a weight")
    return pd.DataFrame(labels, index=range(len(table)))
