"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).

Parameters are drawn from the prior and data from the model, by NumPy alone. If the posterior is
right, the true value's rank among its draws is uniform, and 95% intervals cover 95% of the time.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import epidraws as ed

SIMULATIONS = 500
BINS = 10
# Every twentieth draw leaves 99 that are close to independent, among which there are 100 ranks.
THIN = 20
RANKS = 100
SETTINGS: dict[str, Any] = {"chains": 2, "draws": 990, "warmup": 300, "progress": False}


class Recovery(NamedTuple):
    """A quantity's true value in one simulation, and its posterior draws."""

    truth: float
    draws: np.ndarray


def meta_analysis(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """Simulate and fit eight studies of very different sizes. A ninth is left to be predicted."""
    centre = rng.normal(special.logit(0.1), 1)
    sd = abs(rng.normal(0, 0.7))
    sizes = np.array([15, 30, 60, 100, 250, 800, 5000, 100_000])
    chance = special.expit(rng.normal(centre, sd, len(sizes) + 1))
    table = pd.DataFrame({"cases": rng.binomial(sizes, chance[:-1]), "n": sizes})
    prior = ed.priors.Pooled(centre=0.1, centre_sd=1, scale=0.7)
    model = ed.MetaAnalysis(table, cases="cases", total="n", prior=prior, leave_one_out=False)
    fit = model.fit(seed=seed, **SETTINGS)
    return {
        "pooled prevalence": Recovery(special.expit(centre), fit["pooled_prevalence"].values),
        "between-study sd": Recovery(sd, fit["between_study_sd"].values),
        "smallest study": Recovery(chance[0], fit["study_prevalence"].values[:, 0]),
        "new study": Recovery(chance[-1], fit["new_study_prevalence"].values),
    }


def incidence(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """Simulate and fit two groups, of which the second has few events."""
    rate = rng.lognormal(np.log(0.01), 1)
    ratio = rng.lognormal(np.log(0.3), 0.7)
    years = np.array([3000, 500])
    table = pd.DataFrame(
        {"group": ["a", "b"], "years": years, "events": rng.poisson(years * rate * [1, ratio])}
    )
    prior = ed.priors.Informative(
        rate={"log_mean": np.log(0.01), "log_variance": 1},
        ratios={"b": {"log_mean": np.log(0.3), "log_variance": 0.49}},
    )
    model = ed.Incidence(
        table, events="events", time="years", by="group", reference="a", prior=prior
    )
    draws = model.fit(seed=seed, **SETTINGS)["rate"].values
    return {
        "reference rate": Recovery(rate, draws[:, 0]),
        "rate with few events": Recovery(rate * ratio, draws[:, 1]),
    }


def main() -> None:
    warnings.simplefilter("ignore")  # Every fit counts, whatever its diagnostics say.
    for model in (meta_analysis, incidence):
        rng = np.random.default_rng(1)
        runs = [model(rng, seed) for seed in range(SIMULATIONS)]
        for name in runs[0]:
            recoveries = [run[name] for run in runs]
            ranks = np.array([(draws[::THIN] < truth).sum() for truth, draws in recoveries])
            counts = np.bincount(ranks * BINS // RANKS, minlength=BINS)
            covered = np.mean(
                [0.025 <= (draws < truth).mean() <= 0.975 for truth, draws in recoveries]
            )
            print(
                f"{model.__name__}, {name}: coverage {covered:.1%}, uniformity p = "
                f"{stats.chisquare(counts).pvalue:.2f}, ranks {counts}",
                flush=True,
            )


main()
