"""The cohort engine beside heormodel and the bare recurrence, and a whole population's memory."""

import time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from measure import best_of, in_new_process, run

import epidraws as ed

STATES, CYCLES, DRAWS = ["s0", "s1", "s2", "s3", "dead"], 60, 1000
EFFECT = {"usual": 1.0, "new": 0.7}


def parameters() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    columns = {f"progress{k}": rng.beta(10, 90, DRAWS) for k in range(3)}
    columns |= {f"die{k}": rng.beta(2 * (k + 1), 100, DRAWS) for k in range(4)}
    columns |= {f"cost{k}": rng.gamma(25, 40 * (k + 1), DRAWS) for k in range(4)}
    columns |= {f"utility{k}": rng.beta(90 - 15 * k, 10, DRAWS) for k in range(4)}
    return pd.DataFrame(columns).rename_axis("iteration")


def ours(table: pd.DataFrame) -> np.ndarray:
    p = {name: xr.DataArray(column.to_numpy(), dims="draw") for name, column in table.items()}
    effect = ed.inputs.by(strategy=EFFECT)
    moves = {(STATES[k], STATES[k + 1]): p[f"progress{k}"] * effect for k in range(3)}
    moves |= {(STATES[k], "dead"): p[f"die{k}"] for k in range(4)}
    outcomes = {
        name: ed.Outcome(states={STATES[k]: p[f"{name}{k}"] for k in range(4)}, discount=0.03)
        for name in ("cost", "utility")
    }
    result = ed.Markov(STATES, probabilities=moves).project("s0", cycles=CYCLES, outcomes=outcomes)
    return np.stack([result["cost"], result["utility"]], axis=-1)


def arrays(p: Any, strategy: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = np.zeros((5, 5, *np.shape(p["die0"])))
    for k in range(4):
        matrix[k, 4] = p[f"die{k}"]
        if k < 3:
            matrix[k, k + 1] = p[f"progress{k}"] * EFFECT[strategy]
    matrix[range(5), range(5)] = 1 - matrix.sum(axis=1)
    cost, utility = (
        np.array([*(p[f"{name}{k}"] for k in range(4)), 0 * p["die0"]])
        for name in ("cost", "utility")
    )
    return matrix, cost, utility


def heormodel(table: pd.DataFrame) -> np.ndarray:
    from heormodel.models.markov import CohortSpec, MarkovModel

    model = MarkovModel(
        states=STATES,
        interventions=list(EFFECT),
        transitions_and_rewards=lambda p, strategy: CohortSpec(*arrays(p, strategy)),
        n_cycles=CYCLES,
        cycle_correction="half_cycle",
    )
    outcomes = model.evaluate(table)
    return np.stack([outcomes.costs_wide(), outcomes.effects_wide()], axis=-1)


def bare(table: pd.DataFrame) -> np.ndarray:
    weights = np.r_[0.5, np.ones(CYCLES - 1), 0.5] / 1.03 ** np.arange(CYCLES + 1)
    totals = []
    for strategy in EFFECT:
        matrix, cost, utility = arrays(
            {name: own.to_numpy() for name, own in table.items()}, strategy
        )
        people, years = np.eye(5)[:, :1] * np.ones(DRAWS), np.zeros((5, DRAWS))
        for weight in weights:
            years += weight * people
            people = np.einsum("id,ijd->jd", people, matrix)
        totals.append([(years * cost).sum(axis=0), (years * utility).sum(axis=0)])
    return np.array(totals).transpose(2, 0, 1)


def child() -> dict[str, float]:
    """100 ages, 2 sexes, 50 years and 4,000 draws, with rates that differ in every one."""
    rng = np.random.default_rng(1)
    labels = {"sex": ["female", "male"], "age": range(100)}

    def rate(scale: float) -> xr.DataArray:
        values = xr.DataArray(
            scale * rng.gamma(20, 0.05, (4000, 2, 100)), labels, ("draw", "sex", "age")
        )
        return ed.inputs.extend(values, age="last")

    started = time.perf_counter()
    trend = ed.inputs.by(year={year: 0.99 ** (year - 2020) for year in range(2020, 2070)})
    rates = {(STATES[k], STATES[k + 1]): rate(0.05) for k in range(3)}
    rates |= {(state, "dead"): rate(0.02) for state in STATES[:3]} | {("s3", "dead"): 0.1 * trend}
    start = {"s0": xr.DataArray(np.full((2, 100), 1000.0), labels)}
    outcomes = {"cost": ed.Outcome(states={"s1": 1000}, discount=0.03)}
    ed.Markov(STATES, rates=rates).project(start, years=50, year=2020, outcomes=outcomes)
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    table = parameters()
    for peer in (heormodel, bare):
        np.testing.assert_allclose(ours(table), peer(table), rtol=1e-9)
    times = {
        engine.__name__: best_of(10, lambda engine=engine: engine(table))
        for engine in (ours, heormodel, bare)
    }
    for name, seconds in times.items():
        print(f"{name:<10} {1000 * seconds:7.1f} ms  {seconds / times['ours']:6.2f} times ours")
    population = in_new_process(__file__)
    print(f"population {population['seconds']:.1f} s, peak {population['peak_gb']:.2f} GB")


run(main, child)
