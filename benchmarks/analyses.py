"""A one-way analysis beside one projection, and a calibration beside a plain Metropolis loop."""

import time
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from measure import best_of, effective_draws
from scipy import stats

import epidraws as ed
from epidraws.inputs import Beta, Gamma, LogNormal, Uniform, by

STAGES = [f"stage {number}" for number in range(12)]
# Twelve stages have 47 inputs, and the drug has three.
STAGED_INPUTS = {
    **{f"leave {stage}": Gamma(mean=0.3, se=0.03) for stage in STAGES[:-1]},
    **{f"die {stage}": Gamma(mean=0.02, se=0.004) for stage in STAGES},
    **{f"cost {stage}": Gamma(mean=2000, se=200) for stage in STAGES},
    **{
        f"utility {stage}": Beta(mean=0.9 - 0.05 * number, se=0.02)
        for number, stage in enumerate(STAGES)
    },
    "effect": LogNormal(median=0.7, log_sd=0.1),
    "price": Gamma(mean=1500, se=100),
    "first visit": Gamma(mean=300, se=30),
}


def staged_projection(p: Mapping[str, Any], years: int = 60) -> Any:
    """Twelve stages of a disease, with and without a drug that slows it."""
    takes_drug = by(strategy={"usual": 0, "drug": 1})
    slowing, price = p["effect"] ** takes_drug, p["price"] * takes_drug
    rates = {(stage, later): p[f"leave {stage}"] * slowing for stage, later in pairwise(STAGES)}
    rates |= {(stage, "dead"): p[f"die {stage}"] for stage in STAGES}
    costs = {stage: p[f"cost {stage}"] + price for stage in STAGES}
    utilities = {stage: p[f"utility {stage}"] for stage in STAGES}
    outcomes = {
        "cost": ed.Outcome(states=costs, start=p["first visit"] * takes_drug, discount=0.03),
        "qalys": ed.Outcome(states=utilities, discount=0.03),
    }
    return ed.Markov([*STAGES, "dead"], rates=rates).project(
        STAGES[0], years=years, outcomes=outcomes
    )


def staged_decision(p: Mapping[str, Any]) -> ed.Decision:
    result = staged_projection(p)
    return ed.Decision(result["cost"], result["qalys"])


def one_way() -> None:
    draws = ed.inputs.sample(STAGED_INPUTS, seed=1, draws=101)
    models = [ed.Model(staged_decision, STAGED_INPUTS) for _ in range(30)]
    projection = best_of(30, lambda: staged_projection(draws))
    times = {
        "a projection of 101 draws": projection,
        "a model's first one-way analysis": best_of(30, lambda: models.pop().one_way()),
        "making the model": best_of(3, lambda: ed.Model(staged_decision, STAGED_INPUTS)),
    }
    print(f"{len(STAGED_INPUTS)} inputs")
    for work, seconds in times.items():
        print(f"{work}: {1000 * seconds:.0f} ms, {seconds / projection:.2f} times the projection")


# Sick-Sicker's progression rate, and its two hazard ratios of death.
PRIORS = {
    "progression": Uniform(minimum=0.01, maximum=0.5),
    "sick_ratio": LogNormal(median=2.5, log_sd=0.5),
    "sicker_ratio": LogNormal(median=8, log_sd=0.5),
}
SURVIVAL_TIMES, PREVALENCE_TIMES = [5, 10, 20, 40], [5, 10, 20]
TARGET_ERRORS = np.array([0.002, 0.003, 0.005, 0.008, 0.010, 0.012, 0.015])
YEARS = 40
WANTED_DRAWS = 1000


def natural_history(p: Mapping[str, Any]) -> dict[str, Any]:
    rates = {("healthy", "sick"): 0.15, ("sick", "healthy"): 0.5}
    model = ed.Markov(
        ["healthy", "sick", "sicker", "dead"],
        rates=rates | {("sick", "sicker"): p["progression"]},
        mortality=0.002,
        hazard_ratios={"sick": p["sick_ratio"], "sicker": p["sicker_ratio"]},
        conversion="death_first",
    )
    trace = model.project("healthy", years=YEARS)["trace"]
    survival = 1 - trace.sel(state="dead", drop=True)
    return {
        "survival": survival,
        "prevalence": 1 - trace.sel(state="healthy", drop=True) / survival,
    }


def in_numpy(progression: float, sick_ratio: float, sicker_ratio: float) -> np.ndarray:
    """The same model's value of each target, for one set of inputs."""
    onset, recovery, worsening = 1 - np.exp(-np.array([0.15, 0.5, progression]))
    survives = np.exp(-0.002 * np.array([1, sick_ratio, sicker_ratio]))
    moves = [[1 - onset, onset, 0], [recovery, 1 - recovery - worsening, worsening], [0, 0, 1]]
    matrix = survives[:, None] * np.array(moves)
    trace = np.zeros((YEARS + 1, 3))
    trace[0, 0] = 1
    for year in range(YEARS):
        trace[year + 1] = trace[year] @ matrix
    survival = trace.sum(axis=1)
    prevalence = 1 - trace[:, 0] / survival
    return np.concatenate([survival[SURVIVAL_TIMES], prevalence[PREVALENCE_TIMES]])


def log_posterior(logs: np.ndarray, observed: np.ndarray) -> float:
    """Of the inputs' logarithms."""
    if not 0.01 < np.exp(logs[0]) < 0.5:
        return -np.inf
    log_prior = logs[0] - 0.5 * (((logs[1:] - np.log([2.5, 8])) / 0.5) ** 2).sum()
    residuals = (in_numpy(*np.exp(logs)) - observed) / TARGET_ERRORS
    return float(log_prior - 0.5 * residuals @ residuals)


def metropolis(
    observed: np.ndarray, start: np.ndarray, step: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A random walk on the logarithms, whose steps are `step` @ a standard normal."""
    chain = np.empty((count, 3))
    here, density = start, log_posterior(start, observed)
    for number in range(count):
        proposed = here + step @ rng.standard_normal(3)
        proposed_density = log_posterior(proposed, observed)
        if np.log(rng.random()) < proposed_density - density:
            here, density = proposed, proposed_density
        chain[number] = here
    return chain


def calibration() -> None:
    rng = np.random.default_rng(1)
    observed = stats.norm(in_numpy(0.105, 3, 10), TARGET_ERRORS).rvs(random_state=rng)
    targets = pd.DataFrame(
        {
            "target": ["survival"] * len(SURVIVAL_TIMES) + ["prevalence"] * len(PREVALENCE_TIMES),
            "time": SURVIVAL_TIMES + PREVALENCE_TIMES,
            "observed": observed,
            "se": TARGET_ERRORS,
        }
    )
    model = ed.Model(natural_history, PRIORS)
    fits = []
    ours = best_of(5, lambda: fits.append(model.calibrate(targets, draws=300)))
    logs = np.log([fits[0][name].values for name in PRIORS]).T
    our_draws = effective_draws(logs.reshape(4, -1, 3))
    print(f"calibrate: {ours:.2f} s, {our_draws:.0f} effective draws, means {logs.mean(axis=0)}")

    # Each walk starts at the answer, and is given the best steps of its kind, at no cost in time.
    scale = 2.38 / np.sqrt(3)
    covariance = np.cov(logs.T)
    steps = {
        "independent steps": np.diag(scale / np.sqrt(np.diag(np.linalg.inv(covariance)))),
        "correlated steps": scale * np.linalg.cholesky(covariance),
    }
    for kind, step in steps.items():
        started = time.perf_counter()
        chain = metropolis(observed, logs.mean(axis=0), step, 100_000, rng)
        seconds = (time.perf_counter() - started) * WANTED_DRAWS / effective_draws(chain[None])
        print(
            f"Metropolis with {kind}: {seconds:.2f} s for {WANTED_DRAWS} effective draws, "
            f"{seconds / ours:.1f} times ours, means {chain.mean(axis=0)}"
        )


if __name__ == "__main__":
    one_way()
    calibration()
