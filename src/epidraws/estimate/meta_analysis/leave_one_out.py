"""Each study's influence, and how well the others predict it.

Where a pool is large, the full posterior is reweighted by the inverse of the study's marginal
likelihood. Where it is small, or those weights are uneven, the model is fitted again without it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from epidraws.core.errors import quoted_list
from epidraws.estimate.meta_analysis.model import NOBODY, Prior, Studies, model_spec
from epidraws.inference.gelman import gelman_rubin
from epidraws.inference.sampler import Sampling, sample

_LARGE_POOL = 10
_LEAST_EFFECTIVE_SHARE = 0.3
_RANK_LIMIT = 1.05


def _marginals(studies: Studies, posterior: Mapping[str, np.ndarray]) -> np.ndarray:
    sd = posterior["between_study_sd"][:, studies.group]
    return studies.marginal_log_likelihood(studies.expected(posterior), sd)


def flat(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    return {str(name): own.values.reshape(-1, *own.shape[2:]) for name, own in posterior.items()}


def leave_one_out(
    studies: Studies,
    prior: Prior,
    posterior: xr.Dataset,
    settings: Sampling,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each study's log predictive density, draws of the centre without it, and any warnings."""
    full = flat(posterior)
    count = len(full["centre"])
    log_weights = -_marginals(studies, full)
    elpd = np.log(count) - special.logsumexp(log_weights, axis=0)
    weights = special.softmax(log_weights, axis=0)
    centres = np.column_stack(
        [
            rng.choice(full["centre"][:, group], count, p=own)
            for group, own in zip(studies.group, weights.T, strict=True)
        ]
    )
    pool_size = np.bincount(studies.group)[studies.group]
    uneven = 1 / (weights**2).sum(axis=0) < _LEAST_EFFECTIVE_SHARE * count
    waiting = np.flatnonzero((pool_size < _LARGE_POOL + len(studies.terms)) | uneven)
    if settings.outline_only:
        waiting = waiting[:0]
    shorter = replace(
        settings,
        chains=2,
        draws=max(count // 8, 1000),
        warmup=200,
        thin=1,
        target_accept=settings.target_accept or 0.95,
        progress=False,
    )
    doubtful: list[str] = []
    while waiting.size:
        # Subgroups that share no covariate are independent, so each can lose a study at once.
        firsts = [0] if studies.terms else np.unique(studies.group[waiting], return_index=True)[1]
        out, waiting = waiting[firsts], np.delete(waiting, firsts)
        kept = ~np.isin(np.arange(len(studies.cases)), out)
        emptied = replace(
            studies, cases=studies.cases * kept, size=np.where(kept, studies.size, NOBODY)
        )
        refit, statistics = sample(model_spec(emptied, prior), shorter)
        draws = flat(refit)
        marginals = _marginals(studies.take(out), draws)
        elpd[out] = special.logsumexp(marginals, axis=0) - np.log(len(marginals))
        centres[:, out] = np.resize(draws["centre"][:, studies.group[out]], (count, len(out)))
        # On ranks, since the long tails of a small pool set off the plain statistic.
        ranks = draws["centre"].argsort(axis=0).argsort(axis=0).reshape(refit["centre"].shape)
        unsettled = gelman_rubin(ranks)[0][studies.group[out]] > _RANK_LIMIT
        # With one study left out of one, there is no influence to report.
        rough = (unsettled | bool(statistics["diverging"].mean() > 0.02)) & (pool_size[out] > 1)
        doubtful += [studies.labels[study] for study in out[rough]]
    centres[:, pool_size == 1] = np.nan
    warnings = (
        [f"A fit without one of {quoted_list(doubtful)} did not converge, so influence is rough."]
        if doubtful
        else []
    )
    return elpd, centres, warnings
