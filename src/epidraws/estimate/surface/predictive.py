"""Predictive checks: evidence beside what the fit, and its prior, expect of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.estimate.surface.likelihood import whole_sample_size
from epidraws.estimate.surface.trajectories import FittedSurfaces
from epidraws.estimate.surface.weighted_sums import (
    RATE,
    SHARE,
    SUM,
    at_risk_positions,
    weighted_terms,
)
from epidraws.inference.density import Density
from epidraws.inference.predictive import predictive_group
from epidraws.inference.spec import ModelSpec

_REPLICATES = 400
_HIGHEST_RATE = 1000


def expected_values(fitted: FittedSurfaces, evidence: pd.DataFrame) -> np.ndarray:
    """The prevalence or rate that each row of new evidence measures, as (draw, row)."""
    expected = np.empty((fitted.draw_count, len(evidence)))
    for group, rows in evidence.groupby("group_of"):
        sums = _weighted_sums(fitted, group, rows)
        sums_and_one = np.column_stack([sums, np.ones(fitted.draw_count)])
        expected[:, rows.index] = sums[:, : len(rows)] / sums_and_one[:, at_risk_positions(rows)]
    return expected


def _weighted_sums(fitted: FittedSurfaces, group: int, rows: pd.DataFrame) -> np.ndarray:
    """The sums that the model's likelihood would form for one group's rows, as (draw, sum)."""
    people = fitted.constants["people"].values[[group]]
    terms, weights = weighted_terms(
        rows.assign(area=0), fitted.disease, fitted.ages, fitted.years, people, fitted.counted_at
    )
    _, first_term_of_sum = np.unique(terms[:, SUM], return_index=True)
    is_flow = terms[:, RATE] >= 0
    sums = []
    for chunk in fitted.trajectories(group, np.arange(fitted.draw_count)):
        draws = len(chunk.rate)
        shares = np.stack([chunk.middle, chunk.opening], axis=1).reshape(draws, -1)
        rates = chunk.rate.reshape(draws, -1)
        term_values = weights * shares[:, terms[:, SHARE]]
        term_values *= np.where(is_flow, rates[:, terms[:, RATE]], 1)
        sums.append(np.add.reduceat(term_values, first_term_of_sum, axis=1))
    return np.concatenate(sums)


def predictive_table(
    evidence: pd.DataFrame, expected: np.ndarray, group_labels: list[str], seed: int
) -> pd.DataFrame:
    """Each row's estimate beside those of replicate samples. `expected` is (draw, row)."""
    estimate = evidence["estimate"].to_numpy()
    replicates = _replicate_estimates(evidence, expected, np.random.default_rng(seed))
    lower, upper = np.quantile(replicates, [0.025, 0.975], axis=0)
    # A mid-p value: counts tie, and half of the ties are taken to lie below.
    share_below = ((replicates < estimate).mean(axis=0) + (replicates <= estimate).mean(axis=0)) / 2

    table = evidence[["measure", "age_group", "period", "estimate", "size"]]
    table = table.rename(columns={"size": "effective_size"})
    table.insert(0, "group", np.array(group_labels)[evidence["group_of"]])
    return table.assign(
        predicted=expected.mean(axis=0),
        lower=lower,
        upper=upper,
        percentile=100 * share_below,
        inside=(lower <= estimate) & (estimate <= upper),
    )


def predicted_evidence(
    specs: Sequence[ModelSpec], posterior: xr.Dataset, observed: xr.Dataset, seed: int
) -> dict[str, xr.Dataset]:
    """The group "predictive" of a fit, from each block's model in its own standard normals."""
    rng, evidence = np.random.default_rng(seed), observed.to_dataframe()
    fitted = np.concatenate(posterior["predicted"].values)  # (draw, row)
    fitted = fitted[evenly_spaced_positions(len(fitted), min(len(fitted), _REPLICATES))]
    by_block = []
    for density in map(Density, specs):
        points = rng.normal(size=(len(fitted), density.size))
        recorded = np.array([density.evaluate(point).recorded for point in points])
        by_block.append(density.split(recorded)["predicted"].values)
    # A wild draw of the prior can leave nobody at risk, or a rate that no sampler of counts takes.
    ceiling = np.where(evidence["is_rate"], _HIGHEST_RATE, 1)
    from_prior = np.nan_to_num(np.hstack(by_block)).clip(0, ceiling)
    return predictive_group(
        "each prevalence and rate in the evidence",
        evidence["estimate"].to_numpy(),
        prior=_replicate_estimates(evidence, from_prior, rng),
        posterior=_replicate_estimates(evidence, fitted, rng),
    )


def _replicate_estimates(
    evidence: pd.DataFrame, expected: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The estimate from a new sample of each row's effective size, as (draw, row)."""
    size = evidence["size"].to_numpy()
    is_rate = evidence["is_rate"].to_numpy()
    people = whole_sample_size(size)
    rates = rng.poisson(expected * size) / size
    prevalences = rng.binomial(people, np.where(is_rate, 0.0, expected)) / people
    replicates: np.ndarray = np.where(is_rate, rates, prevalences)
    return replicates
