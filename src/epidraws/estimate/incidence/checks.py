"""What to tell the user about a fit of rates: conflict, overdispersion, a prior that dominates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

_SURPRISING = 0.01


def prior_conflict(events: np.ndarray, checks: xr.Dataset) -> list[str]:
    """Each group has its own rate, so only the prior can keep its total from being fitted."""
    replicated = checks["events"].values
    mean, variance = replicated.mean(axis=0), replicated.var(axis=0) + 1
    misses = (events - mean) ** 2 / variance
    usual = ((replicated - mean) ** 2 / variance).sum(axis=1)
    if np.mean(usual >= misses.sum()) >= _SURPRISING:
        return []
    worst = misses.argmax()
    return [
        f"The prior conflicts with the data: the group '{checks['group'].values[worst]}' has "
        f"{events[worst]:,.0f} events, where the fit expects {mean[worst]:,.0f}. See plot('prior')."
    ]


def overdispersion(checks: xr.Dataset, is_poisson: bool) -> list[str]:
    if "observed_pearson" not in checks:
        return []
    observed = checks["observed_pearson"]
    if float((checks["replicated_pearson"] >= observed).mean()) >= _SURPRISING:
        return []
    return [
        f"The rows are overdispersed: they vary {float(observed.median()):.2f} times as much as "
        "the model allows, so its intervals are too narrow. Add the covariate that is missing"
        + (", or use likelihood='negative_binomial'." if is_poisson else ".")
    ]


def prior_driven(events: np.ndarray, rate: np.ndarray, informative: bool) -> list[str]:
    """Each event adds one unit of precision to a log rate; the rest comes from the prior."""
    mostly_prior = informative & (events * np.log(rate).var(axis=0) < 0.5)
    other = np.where(mostly_prior, "The prior drives this estimate.", "")
    return np.where(events == 0, "No events: the prior drives this estimate.", other).tolist()


def notes(
    labels: Sequence[str], driven: Sequence[str], reference: int, held_at: str
) -> dict[str, dict[str, str]]:
    pairs = list(zip(labels, driven, strict=True))
    inherited = "The prior drives the reference group's rate." * bool(driven[reference])
    ratios = {label: note or inherited for label, note in pairs}
    return {
        "rate": {label: f"{note} {held_at}".strip() for label, note in pairs},
        "rate_ratio": {**ratios, labels[reference]: "Reference."},
    }
