"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).

Parameters are drawn from the prior and data from the model, by NumPy alone. If the posterior is
right, the true value's rank among its draws is uniform, and 95% intervals cover 95% of the time.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import epidraws as ed

SIMULATIONS, BINS = 500, 10
SETTINGS: dict[str, Any] = {"chains": 2, "draws": 990, "warmup": 300, "progress": False}


def meta_analysis(rng: np.random.Generator, seed: int) -> dict[str, tuple[float, np.ndarray]]:
    centre, sd = rng.normal(special.logit(0.1), 1), abs(rng.normal(0, 0.7))
    n = np.array([15, 30, 60, 100, 250, 800, 5000, 100_000])
    chance = special.expit(rng.normal(centre, sd, len(n) + 1))
    table = pd.DataFrame({"cases": rng.binomial(n, chance[:-1]), "n": n})
    prior = ed.priors.Pooled(centre=0.1, centre_sd=1, scale=0.7)
    fit = ed.MetaAnalysis(table, cases="cases", total="n", prior=prior, leave_one_out=False).fit(
        seed=seed, **SETTINGS
    )
    return {
        "pooled prevalence": (special.expit(centre), fit["pooled_prevalence"].values),
        "between-study sd": (sd, fit["between_study_sd"].values),
        "smallest study": (chance[0], fit["study_prevalence"].values[:, 0]),
        "new study": (chance[-1], fit["new_study_prevalence"].values),
    }


def incidence(rng: np.random.Generator, seed: int) -> dict[str, tuple[float, np.ndarray]]:
    rate, ratio = rng.lognormal(np.log(0.01), 1), rng.lognormal(np.log(0.3), 0.7)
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
        "reference rate": (rate, draws[:, 0]),
        "rate with few events": (rate * ratio, draws[:, 1]),
    }


def main() -> None:
    warnings.simplefilter("ignore")  # Every fit counts, whatever its diagnostics say.
    for model in (meta_analysis, incidence):
        rng = np.random.default_rng(1)
        runs = [model(rng, seed) for seed in range(SIMULATIONS)]
        for name in runs[0]:
            pairs = [own[name] for own in runs]
            # Every twentieth draw leaves 99 that are close to independent.
            ranks = np.array([(draws[::20] < truth).sum() for truth, draws in pairs])
            counts = np.bincount(ranks * BINS // 100, minlength=BINS)
            covered = np.mean([0.025 <= (draws < truth).mean() <= 0.975 for truth, draws in pairs])
            print(
                f"{model.__name__}, {name}: coverage {covered:.1%}, uniformity p = "
                f"{stats.chisquare(counts).pvalue:.2f}, ranks {counts}",
                flush=True,
            )


main()
