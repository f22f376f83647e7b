"""Posterior predictive checks of a fit of rates, and the warnings and notes that follow."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from epidraws.core.draws import evenly_spaced_positions
from epidraws.core.records import Notes
from epidraws.data.events import EventCounts
from epidraws.data.follow_up import FollowUp
from epidraws.estimate.incidence.cells import Cells
from epidraws.estimate.incidence.likelihood import PossibleCounts, RateDraws
from epidraws.estimate.incidence.model import LEAST_VARIANCE

# A posterior predictive p-value below this is warned of.
_SURPRISING = 0.01
# There are as many replicates of the data as keep to this many counts in all, within limits.
_REPLICATED_COUNTS = 20_000_000
_FEWEST_REPLICATES = 100
_MOST_REPLICATES = 1000
# NumPy refuses a Poisson mean much above this.
_LARGEST_MEAN = 1e18


def replicate_data(
    rows: FollowUp, cells: Cells, labels: list[str], draws: RateDraws, rng: np.random.Generator
) -> xr.Dataset:
    """Replicate the data once for each of some evenly spaced draws.

    The result has `events`, as (replicate, group). Where the rows can show dispersion, it also has
    `observed_pearson` and `replicated_pearson`: their mean squared Pearson residuals, by replicate.
    """
    # A row that is 0 or 1 cannot show dispersion, and follow-up that ends at the event makes
    # Pearson's statistic meaningless. For such rows, it is enough to replicate the cells.
    shows_dispersion = rows.events.most.max() > 1
    cell_of = cells.cell_of if shows_dispersion else np.arange(len(cells.time))
    time = rows.time if shows_dispersion else cells.time
    replicates = np.clip(_REPLICATED_COUNTS / len(cell_of), _FEWEST_REPLICATES, _MOST_REPLICATES)

    group_events, observed_pearson, replicated_pearson = [], [], []
    for draw in evenly_spaced_positions(len(draws), min(len(draws), int(replicates))):
        expected = np.exp(cells.design @ draws.coefficients[draw])[cell_of] * time
        overdispersion = None if draws.overdispersion is None else draws.overdispersion[draw]
        events, variance = random_counts(expected, overdispersion, rng)
        group_events.append(np.bincount(cells.group_of[cell_of], events))
        if shows_dispersion:
            observed = _observed_counts(rows.events, expected, overdispersion, rng)
            observed_pearson.append(np.mean((observed - expected) ** 2 / variance))
            replicated_pearson.append(np.mean((events - expected) ** 2 / variance))

    checks = xr.Dataset({"events": (("replicate", "group"), group_events)}, {"group": labels})
    if shows_dispersion:
        checks["observed_pearson"] = ("replicate", np.array(observed_pearson))
        checks["replicated_pearson"] = ("replicate", np.array(replicated_pearson))
    return checks


def _observed_counts(
    events: EventCounts,
    expected: np.ndarray,
    overdispersion: float | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The rows' counts, with each suppressed one drawn from the model, within its range."""
    hidden = events.is_suppressed
    if not hidden.any():
        return events.fewest
    counts = events.fewest.copy()
    counts[hidden] = PossibleCounts.of(events.take(hidden), expected[hidden], overdispersion).draw(
        rng
    )
    return counts


def random_counts(
    expected: np.ndarray, overdispersion: float | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Poisson or negative binomial counts with these means, and their variances."""
    if overdispersion is None:
        poisson_mean = expected
        variance = expected
    else:
        # A negative binomial is a Poisson whose mean is gamma, with this relative variance.
        relative_variance = overdispersion**2 + LEAST_VARIANCE
        poisson_mean = rng.gamma(1 / relative_variance, relative_variance * expected)
        variance = expected + relative_variance * expected**2
    return rng.poisson(np.minimum(poisson_mean, _LARGEST_MEAN)), variance


def prior_conflict_warnings(totals: EventCounts, checks: xr.Dataset) -> list[str]:
    """A warning if the groups' events lie far from their replicates, by a chi-squared distance.

    Each group has a rate to itself, so only the prior can keep its total from being fitted.
    """
    replicated = checks["events"].values  # (replicate, group)
    mean = replicated.mean(axis=0)
    events = np.clip(
        mean, totals.fewest, totals.most
    )  # A suppressed count has the benefit of doubt.
    variance = replicated.var(axis=0) + 1  # A group whose replicates are all 0 would have none.
    distance_by_group = (events - mean) ** 2 / variance
    replicated_distance = ((replicated - mean) ** 2 / variance).sum(axis=1)
    if np.mean(replicated_distance >= distance_by_group.sum()) >= _SURPRISING:
        return []
    worst = distance_by_group.argmax()
    return [
        f"The prior conflicts with the data: the group '{checks['group'].values[worst]}' has "
        f"{events[worst]:,.0f} events, where the fit expects {mean[worst]:,.0f}. See plot('prior')."
    ]


def overdispersion_warnings(checks: xr.Dataset, likelihood: str) -> list[str]:
    """A warning if Pearson's statistic on the user's rows is beyond nearly all its replicates."""
    if "observed_pearson" not in checks:
        return []
    observed = checks["observed_pearson"]
    if float((checks["replicated_pearson"] >= observed).mean()) >= _SURPRISING:
        return []
    remedy = "Add the covariate that is missing"
    if likelihood == "poisson":
        remedy += ", or use likelihood='negative_binomial'"
    return [
        f"The rows are overdispersed: they vary {float(observed.median()):.2f} times as much as "
        f"the model allows, so its intervals are too narrow. {remedy}."
    ]


def prior_driven_notes(events: EventCounts, rate: np.ndarray, is_informative: bool) -> list[str]:
    """For each group, a note if the prior drives its rate, or "". `rate` is (draw, group)."""
    # Each event adds one unit of precision to a log rate. The rest comes from the prior.
    precision_share_of_data = events.fewest * np.log(rate).var(axis=0)
    notes = []
    for fewest, most, share in zip(*events, precision_share_of_data, strict=True):
        if most == 0:
            notes.append("No events: the prior drives this estimate.")
        elif fewest == 0:
            notes.append("Perhaps no events: the prior drives this estimate.")
        elif is_informative and share < 0.5:
            notes.append("The prior drives this estimate.")
        else:
            notes.append("")
    return notes


def summary_notes(
    labels: Sequence[str],
    events: EventCounts,
    prior_driven: Sequence[str],
    reference: int,
    held_at: str,
) -> Notes:
    """The notes on each group's rate and rate ratio. `held_at` gives the covariates' values."""
    # Every ratio is to the reference group, so a doubt about its rate is a doubt about them all.
    on_reference = "The prior drives the reference group's rate." if prior_driven[reference] else ""
    on_rates, on_ratios = {}, {}
    for label, fewest, most, note in zip(labels, *events, prior_driven, strict=True):
        suppressed = f"Suppressed: {fewest:,.0f} to {most:,.0f} events." if most > fewest else ""
        on_rates[label] = " ".join(filter(None, [suppressed, note, held_at]))
        on_ratios[label] = note or on_reference
    on_ratios[labels[reference]] = "Reference."
    return {"rate": on_rates, "rate_ratio": on_ratios}
