"""The totals of events that the prior and the posterior predict, beside those that were seen."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from epidraws.core.draws import evenly_spaced_positions
from epidraws.estimate.incidence.checks import random_counts
from epidraws.estimate.incidence.design import Design
from epidraws.estimate.incidence.likelihood import RateDraws
from epidraws.estimate.incidence.prior_terms import RateTerms, group_log_rates
from epidraws.inference.predictive import predictive_group, replicate_count

# A smooth column's range is cut into this many bins for the totals, and for the crude rates.
_BINS = 30
# Bounds the log rates of a vague prior, whose exponentials would overflow.
_LARGEST_LOG_RATE = 100


def prior_draws(
    design: Design, terms: RateTerms, count: int, rng: np.random.Generator
) -> RateDraws:
    """Draws of all the model's coefficients from the prior, as `model.py` states it."""
    data, spreads = terms.data, terms.spreads
    beta = rng.normal(data["prior_mean"], data["prior_sd"], (count, len(terms)))
    log_rate = group_log_rates(beta, data, terms.construction, np)
    blocks = [log_rate, beta[:, len(terms) - len(design.covariates.terms) :]]
    if (splines := design.cells.splines) is not None:
        sds = np.abs(rng.normal(0, spreads.smooth_scale, (count, len(splines.part_names))))
        sds[:, 0] = spreads.line_sd
        blocks.append(rng.normal(0, np.tile(sds[:, splines.part_of], len(design.groups))))
    for term in design.random.terms:
        sd = np.abs(rng.normal(0, spreads.random_scale, (count, 1)))
        blocks.append(rng.normal(0, sd, (count, len(term.levels))))
    overdispersion = None if design.likelihood == "poisson" else np.abs(rng.normal(size=count))
    return RateDraws(np.exp(log_rate), np.hstack(blocks), overdispersion)


def predicted_totals(
    design: Design, terms: RateTerms, posterior: RateDraws, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The group "predictive" of a fit. A total with a suppressed count in it is left out."""
    cells = design.cells
    summing = _summing_matrix(design)
    summing = summing[np.flatnonzero(summing @ cells.events.is_suppressed.astype(float) == 0)]
    count = replicate_count(len(cells.time), len(posterior))

    def replicated(draws: RateDraws) -> np.ndarray:
        totals = []
        for draw in evenly_spaced_positions(len(draws), count):
            log_rate = np.minimum(cells.design @ draws.coefficients[draw], _LARGEST_LOG_RATE)
            expected = cells.time * np.exp(log_rate)
            if draws.overdispersion is None:  # A sum of Poisson counts is one too.
                totals.append(random_counts(summing @ expected, None, rng)[0])
            else:
                counts, _ = random_counts(expected, draws.overdispersion[draw], rng)
                totals.append(summing @ counts.astype(float))
        return np.array(totals)

    parts = ["bins of each smooth column" if design.smooth else "each group"]
    parts += [f"each {term.column}" for term in design.random.terms]
    return predictive_group(
        f"events in {', and '.join(parts)}",
        observed=summing @ cells.events.fewest,
        prior=replicated(prior_draws(design, terms, count, rng)),
        posterior=replicated(posterior),
    )


def _summing_matrix(design: Design) -> sparse.csr_array:
    """As (total, cell): by group, or by group and bin of each smooth column; and by each level."""
    cells = design.cells
    partitions = [cells.group_of * _BINS + bins for bins in _bins(design)] or [cells.group_of]
    matrices = []
    for partition in [*partitions, *cells.predictors.effect_of.T]:
        total_of_cell, _ = pd.factorize(partition, sort=True)
        places = (total_of_cell, np.arange(len(partition)))
        matrices.append(sparse.csr_array((np.ones(len(partition)), places)))
    return sparse.csr_array(sparse.vstack(matrices, format="csr"))


def _bins(design: Design) -> list[np.ndarray]:
    """For each smooth column, the bin of each cell."""
    splines = design.cells.splines
    if splines is None:
        return []
    values = splines.points[design.cells.predictors.point_of].T  # (column, cell)
    return [pd.cut(of_column, _BINS, labels=False) for of_column in values]


def crude_curves(design: Design) -> dict[str, xr.Dataset]:
    """With one smooth column, the group "crude": each group's crude rate in bins of it."""
    cells, bins = design.cells, _bins(design)
    if cells.splines is None or len(bins) != 1:
        return {}
    total_of_cell, totals = pd.factorize(cells.group_of * _BINS + bins[0], sort=True)
    events, time = cells.events.summed(total_of_cell), np.bincount(total_of_cell, cells.time)
    values = cells.splines.points[cells.predictors.point_of, 0]
    crude = {
        "group_of": totals // _BINS,
        "value": np.bincount(total_of_cell, values * cells.time) / time,
        "rate": np.where(events.is_suppressed, np.nan, events.fewest) / time,
    }
    return {"crude": xr.Dataset({name: ("bin", array) for name, array in crude.items()})}
