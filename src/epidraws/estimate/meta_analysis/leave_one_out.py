"""Each study's influence, and how well the others predict it.

Where a pool is large, the full posterior is reweighted by the inverse of the study's marginal
likelihood, which is importance sampling. Where it is small, or those weights are uneven, the model
is fitted again without the study: by quadrature if the full fit was, and otherwise by NUTS.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.errors import quoted_list
from epidraws.estimate.meta_analysis.marginal_likelihood import (
    marginal_log_likelihood,
    marginal_log_likelihood_of_tests,
)
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.spec import model_spec
from epidraws.estimate.meta_analysis.studies import Studies, flat_draws
from epidraws.inference.gelman import gelman_rubin
from epidraws.inference.sampler import Sampling, sample

if TYPE_CHECKING:
    from epidraws.estimate.meta_analysis.quadrature import Quadrature

_LARGE_POOL = 10
# Weights are uneven if their effective sample size is under this share of the draws.
_LEAST_EFFECTIVE_SHARE = 0.3
# A refit has not converged if it is over either of these.
_GELMAN_RUBIN_LIMIT = 1.05
_DIVERGENT_SHARE_LIMIT = 0.02


class LeaveOneOut(NamedTuple):
    """What leaving out each study gives.

    Attributes:
        elpd: Each study's log predictive density, given the others.
        centre: Its subgroup's centre without it, as (draw, study). It is NaN for a lone study.
        warnings: Of any refit that did not converge.
    """

    elpd: np.ndarray
    centre: np.ndarray
    warnings: list[str]


class _Estimates(NamedTuple):
    """`elpd` and `centre` by one method, and for each study whether they can be trusted."""

    elpd: np.ndarray
    centre: np.ndarray
    is_reliable: np.ndarray


def leave_one_out(
    studies: Studies,
    prior: SinglePrior,
    posterior: xr.Dataset,
    settings: Sampling,
    rng: np.random.Generator,
    quadrature: "Quadrature | None",
) -> LeaveOneOut:
    """Leave out each study in turn, starting from the `posterior` of them all."""
    draws = flat_draws(posterior)
    elpd = np.zeros(len(studies))
    centre = draws["centre"][:, studies.group_of]
    pool_size = np.bincount(studies.group_of)[studies.group_of]
    needs_refit = pool_size < _LARGE_POOL + len(studies.terms)
    if (in_large_pools := np.flatnonzero(~needs_refit)).size:
        reweighted = _by_reweighting(studies.take(in_large_pools), draws, rng)
        elpd[in_large_pools], centre[:, in_large_pools], weights_are_even = reweighted
        needs_refit[in_large_pools] = ~weights_are_even
    if quadrature is not None and (left_out := np.flatnonzero(needs_refit)).size:
        tabulated = _by_quadrature(studies, left_out, prior, quadrature, len(centre), rng)
        elpd[left_out], centre[:, left_out], is_exact = tabulated
        needs_refit[left_out] = ~is_exact
    batches = [] if settings.outline_only else _batches(studies, np.flatnonzero(needs_refit))

    unconverged: list[str] = []
    for left_out in batches:
        refit = _by_refitting(studies, left_out, prior, settings, draw_count=len(centre))
        elpd[left_out] = refit.elpd
        centre[:, left_out] = refit.centre
        # A lone study has no influence to report, so its refit does not matter.
        is_doubtful = ~refit.is_reliable & (pool_size[left_out] > 1)
        unconverged += [studies.labels[study] for study in left_out[is_doubtful]]
    centre[:, pool_size == 1] = np.nan

    warnings = []
    if unconverged:
        names = quoted_list(unconverged)
        warnings.append(f"A fit without one of {names} did not converge, so influence is rough.")
    return LeaveOneOut(elpd, centre, warnings)


def _marginal_log_likelihoods(studies: Studies, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each study's at each draw, as (draw, study)."""
    sd = draws["between_study_sd"][:, studies.group_of]
    if studies.accuracy is not None:
        accuracy = studies.accuracy.by_study(draws)
        return marginal_log_likelihood_of_tests(studies, studies.mean_effect(draws), sd, accuracy)
    return marginal_log_likelihood(studies, studies.mean_effect(draws), sd)


def _by_reweighting(
    studies: Studies, draws: Mapping[str, np.ndarray], rng: np.random.Generator
) -> _Estimates:
    """The estimates for every study, by importance sampling from the full posterior."""
    draw_count = len(draws["centre"])
    log_weights = -_marginal_log_likelihoods(studies, draws)  # (draw, study)
    # The predictive density is the harmonic mean of the marginal likelihood.
    elpd = np.log(draw_count) - special.logsumexp(log_weights, axis=0)
    weights = special.softmax(log_weights, axis=0)
    resampled = [
        rng.choice(draws["centre"][:, group], draw_count, p=study_weights)
        for group, study_weights in zip(studies.group_of, weights.T, strict=True)
    ]
    effective_draws = 1 / (weights**2).sum(axis=0)
    is_uneven = effective_draws < _LEAST_EFFECTIVE_SHARE * draw_count
    return _Estimates(elpd, np.column_stack(resampled), ~is_uneven)


def _by_quadrature(
    studies: Studies,
    left_out: np.ndarray,
    prior: SinglePrior,
    quadrature: "Quadrature",
    draw_count: int,
    rng: np.random.Generator,
) -> _Estimates:
    """The estimates for the studies at these positions, each from the pool of its fellows.

    A study's predictive density is the evidence of the whole pool over that of the others.
    """
    elpd, centre = np.full(len(left_out), np.nan), np.full((draw_count, len(left_out)), np.nan)
    for group in np.unique(studies.group_of[left_out]):
        members = np.flatnonzero(studies.group_of == group)
        if (whole := quadrature.pool(prior, members, 0, rng)) is None:
            continue
        for column in np.flatnonzero(studies.group_of[left_out] == group):
            others = members[members != left_out[column]]
            if not others.size:
                elpd[column] = whole.log_evidence
            elif without := quadrature.pool(prior, others, draw_count, rng):
                elpd[column] = whole.log_evidence - without.log_evidence
                centre[:, column] = without.centre
    return _Estimates(elpd, centre, is_reliable=np.isfinite(elpd))


def _batches(studies: Studies, waiting: np.ndarray) -> Iterator[np.ndarray]:
    """These positions of studies, in sets that one refit can leave out together.

    Independent subgroups can each lose a study at the same time.
    """
    while waiting.size:
        if not studies.has_independent_groups:
            chosen = np.array([0])
        else:
            _, chosen = np.unique(studies.group_of[waiting], return_index=True)
        yield waiting[chosen]
        waiting = np.delete(waiting, chosen)


def _by_refitting(
    studies: Studies, left_out: np.ndarray, prior: SinglePrior, settings: Sampling, draw_count: int
) -> _Estimates:
    """The estimates for the studies at these positions, from a short fit without them.

    The centre's draws are repeated, or cut short, to make `draw_count` of them.
    """
    short_run = replace(
        settings,
        chains=2,
        draws=max(draw_count // 8, 1000),
        warmup=200,
        thin=1,
        target_accept=settings.target_accept or 0.95,
        progress=False,
    )
    posterior, statistics = sample(model_spec(studies.emptied(left_out), prior), short_run)
    draws = flat_draws(posterior)
    group_of = studies.group_of[left_out]

    # The predictive density is the mean of the marginal likelihood.
    log_likelihoods = _marginal_log_likelihoods(studies.take(left_out), draws)
    elpd = special.logsumexp(log_likelihoods, axis=0) - np.log(len(log_likelihoods))
    centre = np.resize(draws["centre"][:, group_of], (draw_count, len(left_out)))

    # On ranks, since the long tails of a small pool set off the plain statistic.
    ranks = draws["centre"].argsort(axis=0).argsort(axis=0).reshape(posterior["centre"].shape)
    chains_differ = gelman_rubin(ranks)[0][group_of] > _GELMAN_RUBIN_LIMIT
    has_diverged = bool(statistics["diverging"].mean() > _DIVERGENT_SHARE_LIMIT)
    return _Estimates(elpd, centre, ~(chains_differ | has_diverged))
