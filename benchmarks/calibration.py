"""Simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).

Parameters are drawn from the prior and data from the model, by NumPy alone. If the posterior is
right, the true value's rank among its draws is uniform, and 95% intervals cover 95% of the time.
Name some of the models, as in `calibration.py areas smooth`, to run those alone.
"""

import runpy
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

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


def areas(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """Simulate and fit 20 areas of very different sizes in 5 regions. One more is predicted."""
    rate, ratio = rng.lognormal(np.log([0.01, 1.5]), 0.5)
    region_sd, area_sd = np.abs(rng.normal(0, 0.5, 2))
    region = np.append(np.arange(20) % 5, 5)
    area_rate = rate * np.exp(rng.normal(0, region_sd, 6)[region] + rng.normal(0, area_sd, 21))
    table = pd.DataFrame(
        [(area, region[area], sex) for area in range(20) for sex in ("female", "male")],
        columns=["area", "region", "sex"],
    )
    table["years"] = np.geomspace(50, 50_000, 20)[table["area"]]
    rates = area_rate[table["area"]] * np.where(table["sex"] == "male", ratio, 1)
    table["events"] = rng.poisson(table["years"] * rates)
    prior = ed.priors.Informative(
        rate={"log_mean": np.log(0.01), "log_variance": 0.25},
        ratios={"male": {"log_mean": np.log(1.5), "log_variance": 0.25}},
        random_sd=0.5,
    )
    terms = {"by": "sex", "reference": "female", "random": ["region", "area"], "prior": prior}
    fit = ed.Incidence(table, events="events", time="years", **terms).fit(seed=seed, **SETTINGS)
    return {
        "typical rate": Recovery(rate, fit["rate"].values[:, 0]),
        "sd between regions": Recovery(region_sd, fit["random_sd"].values[:, 0]),
        "sd between areas": Recovery(area_sd, fit["random_sd"].values[:, 1]),
        "smallest area": Recovery(area_rate[0], fit["area_rate"].sel(area="0").values[:, 0]),
        "new area": Recovery(area_rate[-1], fit["new_area_rate"].values[:, 0]),
    }


def smooth(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """Simulate and fit a curve over the ages 30 to 79, from the prior that the manual states."""
    ages = np.arange(30, 80)
    knots = 30 + 49 / 17 * np.arange(-3, 21)
    bends = interpolate.BSpline(knots, np.linalg.pinv(np.diff(np.eye(20), 2, axis=0)), 3)
    size = np.sqrt((bends(np.linspace(30, 79, 200)) ** 2).sum(axis=1).mean())
    sd = abs(rng.normal(0, 0.5))
    curve = rng.normal() * ages / 49 + bends(ages) @ rng.normal(0, sd, 18) / size
    rate = rng.lognormal(np.log(0.01), 0.5) * np.exp(curve - curve[ages == 55])
    years = np.geomspace(5000, 200, len(ages))
    table = pd.DataFrame({"age": ages, "years": years, "events": rng.poisson(years * rate)})
    prior = ed.priors.Informative(
        rate={"log_mean": np.log(0.01), "log_variance": 0.25}, vague_sd=1, smooth_sd=0.5
    )
    terms = {"smooth": "age", "reference": {"age": 55}, "prior": prior}
    fit = ed.Incidence(table, events="events", time="years", **terms).fit(seed=seed, **SETTINGS)
    return {
        "rate at 45": Recovery(rate[15], fit["rate"].values[:, 15]),
        "rate at 79, the sparse end": Recovery(rate[-1], fit["rate"].values[:, -1]),
        "smooth_sd": Recovery(sd, fit["smooth_sd"].values[:, 0]),
    }


def visits(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """Simulate 80 people's moves one by one, and fit their visits and their exact deaths."""
    follow = runpy.run_path(str(Path(__file__).parents[1] / "data/simulate_visits.py"))["follow"]
    onset, recovery, young_death, old_death = rng.lognormal(np.log(0.15), 0.6, 4)
    ratio = rng.lognormal(0, 0.5)
    is_exposed, age = np.arange(80) % 2, rng.uniform(54, 64, 80)

    def rates_of(people: np.ndarray, attained: np.ndarray) -> np.ndarray:
        rates = np.zeros((len(people), 3, 3))
        rates[:, 0, 1], rates[:, 1, 0] = onset * ratio ** is_exposed[people], recovery
        rates[:, :2, 2] = np.where(attained + 1e-9 < 60, young_death, old_death)[:, None]
        return rates

    table = follow(rng, rates_of, rng.integers(0, 2, 80), age, 5)
    model = ed.MultiState(
        table.assign(exposed=is_exposed[table["person"]], age=age[table["person"]]),
        transitions={"onset": (0, 1), "recovery": (1, 0), "death": [(0, 2), (1, 2)]},
        person="person",
        time="years",
        state="state",
        exact=2,
        censored={-1: [0, 1]},
        covariates={"onset": "exposed"},
        age="age",
        age_bands=[50, 60, 70],
        varying={"death": "age_group"},
        prior=ed.priors.Rates(typical=0.15, sd=0.6, covariate_sd=0.5),
    )
    fit = model.fit(seed=seed, **SETTINGS)
    return {
        "onset": Recovery(onset, fit["onset"].values),
        "recovery": Recovery(recovery, fit["recovery"].values),
        "death from 60": Recovery(old_death, fit["death"].values[:, 1]),
        "hazard ratio": Recovery(ratio, fit["covariate_ratio"].values.ravel()),
    }


def network(rng: np.random.Generator, seed: int, is_rare: bool = False) -> dict[str, Recovery]:
    """Simulate and fit ten trials of very different sizes, with a covariate; and predict one."""
    designs = ["AB", "AB", "AB", "AC", "AC", "BC", "ABC", "CD", "BCD", "AD"]
    sizes = [20, 150, 5000, 40, 600, 80, 300, 25, 100, 1500]
    dose = np.linspace(-1, 1, 10)[[0, 5, 9, 2, 7, 1, 3, 4, 6, 8]]
    effect = dict(zip("ABCD", rng.normal(0, 1 / np.sqrt(2), 4), strict=True))
    sd, slope = abs(rng.normal(0, 0.5)), rng.normal(0, 0.4) / dose.std()
    baseline_sd = 4 if is_rare else 1.5  # The wider prior gives many arms no events.
    rows = []
    for trial, (treatments, size) in enumerate(zip(designs, sizes, strict=True)):
        means = np.array(
            [effect[name] + slope * dose[trial] * (name != "A") for name in treatments]
        )
        covariance = sd**2 * (np.eye(len(means) - 1) + 1) / 2
        against_first = np.append(0, rng.multivariate_normal(means[1:] - means[0], covariance))
        linear = rng.normal(0, baseline_sd) + against_first - against_first.mean()
        exposure = size / 100
        events = (
            rng.poisson(exposure * np.exp(linear))
            if is_rare
            else rng.binomial(size, special.expit(linear))
        )
        rows += [
            (trial, name, count, size, exposure, dose[trial])
            for name, count in zip(treatments, events, strict=True)
        ]
    table = pd.DataFrame(rows, columns=["trial", "drug", "events", "n", "years", "dose"])
    fit = ed.Network(
        table,
        **{"study": "trial", "treatment": "drug", "events": "events", "reference": "A"},
        **({"time": "years"} if is_rare else {"total": "n"}),
        covariates="dose",
        prior=ed.priors.Effects(scale=0.5, effect_sd=1, baseline_sd=baseline_sd, covariate_sd=0.4),
    ).fit(seed=seed, **SETTINGS)
    name = "log_hazard_ratio" if is_rare else "log_odds_ratio"
    draws, b_against_a = fit[name].values, effect["B"] - effect["A"]
    return {
        "B against A": Recovery(b_against_a, draws[:, 1]),
        "D against C": Recovery(effect["D"] - effect["C"], draws[:, 3] - draws[:, 2]),
        "between-study sd": Recovery(sd, fit["between_study_sd"].values),
        "slope": Recovery(slope, fit["covariate_effect"].values[:, 0]),
        "new trial": Recovery(rng.normal(b_against_a, sd), fit[f"new_study_{name}"].values[:, 1]),
    }


def sparse_network(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """The same with Poisson counts, of which many are zero."""
    return network(rng, seed, is_rare=True)


class GeneralisedGamma(NamedTuple):
    """Prentice's, by way of a gamma variable. SciPy's own overflows when Q is near 0."""

    mu: np.ndarray
    sigma: float
    q: float

    def sf(self, time: np.ndarray | float) -> np.ndarray:
        gamma = stats.gamma(self.q**-2, scale=self.q**2)
        value = np.exp(self.q * (np.log(time) - self.mu) / self.sigma)
        return gamma.sf(value) if self.q > 0 else gamma.cdf(value)

    def isf(self, survival: np.ndarray) -> np.ndarray:
        gamma = stats.gamma(self.q**-2, scale=self.q**2)
        value = gamma.isf(survival) if self.q > 0 else gamma.ppf(survival)
        return np.exp(self.mu + self.sigma * np.log(value) / self.q)


def weibull(rng: np.random.Generator, seed: int, has_q: bool = False) -> dict[str, Recovery]:
    """Simulate and fit two arms of 40, who are censored, and of whom some enter late."""
    location, log_shape, q = rng.normal(np.log(3), 0.5, 2), rng.normal(0, 0.4), rng.normal(0, 0.8)
    curves = stats.weibull_min(np.exp(log_shape), scale=np.exp(location))
    if has_q:
        curves = GeneralisedGamma(location, np.exp(log_shape), q)
    entry = rng.uniform(0, 1, (40, 2)) * (np.arange(40) % 2)[:, None]
    life = curves.isf(rng.uniform(size=(40, 2)) * curves.sf(entry + 1e-300))
    closure = rng.uniform(2, 8, (40, 2))
    columns = {"entry": entry, "years": np.minimum(life, closure), "event": life < closure}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    name = "gengamma" if has_q else "weibull"
    fit = ed.Survival(
        table.assign(arm=["a", "b"] * 40),
        **{"events": "event", "time": "years", "entry": "entry", "by": "arm"},
        distributions=name,
        prior=ed.priors.Curves(typical_time=3, location_sd=0.5, shape_sd=0.4, q_sd=0.8),
    ).fit(seed=seed, **SETTINGS)
    at_15 = fit.at(time=15, distribution=name)["survival"].values[:, 1]
    return {
        "location": Recovery(
            location[0], fit[f"{name}_{'mu' if has_q else 'log_scale'}"].values[:, 0]
        ),
        "shape": Recovery(log_shape, fit[f"{name}_log_{'sigma' if has_q else 'shape'}"].values),
        **({"Q": Recovery(q, fit["gengamma_Q"].values)} if has_q else {}),
        "survival at 15": Recovery(curves.sf(15)[1], at_15),
    }


def generalised_gamma(rng: np.random.Generator, seed: int) -> dict[str, Recovery]:
    """The same, with Q on either side of 0."""
    return weibull(rng, seed, has_q=True)


def main() -> None:
    warnings.simplefilter("ignore")  # Every fit counts, whatever its diagnostics say.
    models = (
        meta_analysis,
        incidence,
        areas,
        smooth,
        visits,
        network,
        sparse_network,
        weibull,
        generalised_gamma,
    )
    for model in [model for model in models if model.__name__ in sys.argv[1:]] or models:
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
