"""pcos-prevalence: the pooled prevalence under each prior, by quadrature."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats


def pooled_moments(cases: Sequence[int], women: Sequence[int]) -> pd.DataFrame:
    """The posterior mean and variance of the pooled prevalence under each prior, by quadrature.

    The pooled logit is the prior's centre plus z times the between-study sd, with z standard
    normal. Each study's effect is integrated out on a fine grid of logits, or, where the sd is too
    small for that grid, on a grid of the study's standard normal deviate.
    """
    z = np.linspace(-7, 7, 141)
    # The uniform priors' upper limits, 0.5, 1 and 2, are among these edges.
    sd_edges = 2.0 ** np.arange(-12, 5.01, 1 / 8)
    sds = np.sqrt(sd_edges[1:] * sd_edges[:-1])
    pooled_logits, logits = np.linspace(-12, 8, 1001), np.linspace(-14, 6, 1001)

    def binomial(logit: np.ndarray) -> np.ndarray:
        counts = (np.reshape(column, (-1, *[1] * logit.ndim)) for column in (cases, women))
        return stats.binom.pmf(*counts, special.expit(logit))

    likelihood_by_logit = binomial(logits)  # As (study, logit).
    log_likelihood = []  # As (sd, pooled logit).
    for sd in sds:
        if sd > 0.03:
            gaps = (logits[:, None] - pooled_logits) / sd
            sums_over_logits = likelihood_by_logit @ np.exp(-(gaps**2) / 2)
            by_study = sums_over_logits * 0.02 / (sd * np.sqrt(2 * np.pi))  # The step is 0.02.
        else:
            nodes, weights = special.roots_hermitenorm(11)
            by_study = binomial(pooled_logits[:, None] + sd * nodes) @ weights / weights.sum()
        log_likelihood.append(np.log(by_study + 1e-300).sum(axis=0))
    sd_densities = {f"U(0, {top})": sds < top for top in (0.5, 1, 2)}
    # A half-Cauchy's density, integrated over a scale that is uniform up to 0.5.
    sd_densities["HalfCauchy(U(0, 0.5))"] = np.log1p(0.25 / sds**2)
    rows = {}
    for centre in (0.03, 0.06, 0.09, 0.12, 0.15):
        offsets = pooled_logits - special.logit(centre)
        # Small sds need the grid of z, since their prior is narrower than a step of pooled_logits.
        grids = [offsets / sd if sd > 0.1 else z for sd in sds]
        sums = []
        for sd, grid, row in zip(sds, grids, log_likelihood, strict=True):
            mass = np.exp(np.interp(sd * grid, offsets, row) - grid**2 / 2) * (grid[1] - grid[0])
            prevalence = special.expit(special.logit(centre) + sd * grid)
            sums.append([mass @ prevalence**power for power in range(3)])
        for label, density in sd_densities.items():
            total, first, second = density * np.diff(sd_edges) @ np.array(sums)
            mean = first / total
            rows[f"centre {centre} (spread sd), sd ~ {label}"] = mean, second / total - mean**2
    return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "variance"])
