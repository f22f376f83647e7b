"""The cohort engine beside heormodel and the bare recurrence, and a whole population's memory.

The model has four stages of a disease, and death. Each stage leads to the next, and to death.
"""

import sys
import time
from collections.abc import Mapping
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from measure import best_of, in_new_process, release_python, run

import epidraws as ed

LIVING = ["s0", "s1", "s2", "s3"]
STATES = [*LIVING, "dead"]
STAGES = range(len(LIVING))
PROGRESSING_STAGES = STAGES[:-1]
CYCLES = 60
DRAWS = 1000
DISCOUNT = 0.03
FIRST_AGE = 40
AGEING = 1.015 ** np.arange(CYCLES)
# Each strategy's relative risk of progressing.
RELATIVE_RISK = {"usual": 1.0, "new": 0.7}


class ModelArrays(NamedTuple):
    """A matrix as (from, to), and amounts as (state,), each with any draws as a last axis."""

    matrix: np.ndarray
    cost: np.ndarray
    utility: np.ndarray


def sample_parameters() -> pd.DataFrame:
    """A row for each draw, and a column for each stage's probabilities and amounts."""
    rng = np.random.default_rng(1)
    columns = {f"progress{stage}": rng.beta(10, 90, DRAWS) for stage in PROGRESSING_STAGES}
    columns |= {f"die{stage}": rng.beta(2 * (stage + 1), 100, DRAWS) for stage in STAGES}
    columns |= {f"cost{stage}": rng.gamma(25, 40 * (stage + 1), DRAWS) for stage in STAGES}
    columns |= {f"utility{stage}": rng.beta(90 - 15 * stage, 10, DRAWS) for stage in STAGES}
    return pd.DataFrame(columns).rename_axis("iteration")


def projection(table: pd.DataFrame, by_age: bool) -> Any:
    """With `by_age`, each stage's risk of death is multiplied by that year's `AGEING`."""
    draws = {name: xr.DataArray(column.to_numpy(), dims="draw") for name, column in table.items()}
    relative_risk = ed.inputs.by(strategy=RELATIVE_RISK)
    moves = {
        (STATES[stage], STATES[stage + 1]): draws[f"progress{stage}"] * relative_risk
        for stage in PROGRESSING_STAGES
    }
    deaths = [draws[f"die{stage}"] for stage in STAGES]
    if by_age:
        ageing = xr.DataArray(AGEING, {"age": FIRST_AGE + np.arange(CYCLES)})
        deaths = [risk * ageing for risk in deaths]
    moves |= {(STATES[stage], "dead"): deaths[stage] for stage in STAGES}
    outcomes = {}
    for name in ("cost", "utility"):
        amounts = {STATES[stage]: draws[f"{name}{stage}"] for stage in STAGES}
        outcomes[name] = ed.Outcome(states=amounts, discount=DISCOUNT)
    model = ed.Markov(STATES, probabilities=moves)
    return model.project("s0", cycles=CYCLES, age=FIRST_AGE if by_age else None, outcomes=outcomes)


def ours(table: pd.DataFrame, by_age: bool = False) -> np.ndarray:
    """Total costs and utilities as (draw, strategy, outcome), which the next two also give."""
    result = projection(table, by_age)
    return np.stack([result["cost"], result["utility"]], axis=-1)


def heormodel(table: pd.DataFrame) -> np.ndarray:
    """The same by heormodel, whose default discount rate is ours."""
    from heormodel.models.markov import CohortSpec, MarkovModel

    model = MarkovModel(
        states=STATES,
        interventions=list(RELATIVE_RISK),
        transitions_and_rewards=lambda row, strategy: CohortSpec(*model_arrays(row, strategy)),
        n_cycles=CYCLES,
        cycle_correction="half_cycle",
    )
    outcomes = model.evaluate(table)
    return np.stack([outcomes.costs_wide(), outcomes.effects_wide()], axis=-1)


def bare(table: pd.DataFrame, by_age: bool = False) -> np.ndarray:
    """The same by the recurrence alone, with no labels and no checks."""
    half_cycle_weights = np.r_[0.5, np.ones(CYCLES - 1), 0.5]
    weights = half_cycle_weights / (1 + DISCOUNT) ** np.arange(CYCLES + 1)
    totals = []
    for strategy in RELATIVE_RISK:
        draws = {name: column.to_numpy() for name, column in table.items()}
        matrix, cost, utility = model_arrays(draws, strategy)
        people = np.zeros((len(STATES), len(table)))
        people[0] = 1
        discounted_years = np.zeros_like(people)
        at_first = matrix.copy()
        for cycle, weight in enumerate(weights):
            discounted_years += weight * people
            if by_age and cycle < CYCLES:
                more_deaths = at_first[:-1, -1] * (AGEING[cycle] - 1)
                matrix[:-1, -1] = at_first[:-1, -1] + more_deaths
                matrix[STAGES, STAGES] = at_first[STAGES, STAGES] - more_deaths
            people = np.einsum("id,ijd->jd", people, matrix)
        totals.append([(discounted_years * amount).sum(axis=0) for amount in (cost, utility)])
    return np.array(totals).transpose(2, 0, 1)


def model_arrays(parameters: Mapping[str, Any], strategy: str) -> ModelArrays:
    """One strategy's arrays, from one draw of the parameters or from all of them."""
    size = len(STATES)
    matrix = np.zeros((size, size, *np.shape(parameters["die0"])))
    for stage in STAGES:
        matrix[stage, -1] = parameters[f"die{stage}"]
    for stage in PROGRESSING_STAGES:
        matrix[stage, stage + 1] = parameters[f"progress{stage}"] * RELATIVE_RISK[strategy]
    matrix[range(size), range(size)] = 1 - matrix.sum(axis=1)

    def by_state(name: str) -> np.ndarray:
        when_dead = 0 * parameters["die0"]
        return np.array([*(parameters[f"{name}{stage}"] for stage in STAGES), when_dead])

    return ModelArrays(matrix, by_state("cost"), by_state("utility"))


def project_population(draws: str) -> dict[str, float]:
    """100 ages, 2 sexes and 50 years, with rates that differ in each of those and in each draw."""
    rng = np.random.default_rng(1)
    labels = {"sex": ["female", "male"], "age": range(100)}

    def random_rate(mean: float) -> xr.DataArray:
        values = mean * rng.gamma(20, 0.05, (int(draws), 2, 100))
        return ed.inputs.extend(xr.DataArray(values, labels, ("draw", "sex", "age")), age="last")

    started = time.perf_counter()
    trend = ed.inputs.by(year={year: 0.99 ** (year - 2020) for year in range(2020, 2070)})
    rates = {move: random_rate(0.05) for move in pairwise(LIVING)}
    rates |= {(state, "dead"): random_rate(0.02) for state in LIVING[:-1]}
    rates["s3", "dead"] = 0.1 * trend
    start = {"s0": xr.DataArray(np.full((2, 100), 1000.0), labels)}
    outcomes = {"cost": ed.Outcome(states={"s1": 1000}, discount=DISCOUNT)}
    ed.Markov(STATES, rates=rates).project(start, years=50, year=2020, outcomes=outcomes)
    return {"seconds": time.perf_counter() - started}


def main() -> None:
    from epidraws.project.cohort.engine import Engine
    from epidraws.project.cohort.planning import plan_of

    usual = sample_parameters()
    np.testing.assert_allclose(ours(usual), heormodel(usual), rtol=1e-9)
    print(f"heormodel: {1000 * best_of(5, partial(heormodel, usual)):.0f} ms")
    for table, by_age in product((usual, pd.concat([usual] * 10)), (False, True)):
        np.testing.assert_allclose(ours(table, by_age), bare(table, by_age), rtol=1e-9)
        plan = plan_of(projection(table, by_age).setup)
        floor = best_of(30, partial(bare, table, by_age))
        engine = best_of(30, lambda plan=plan: Engine(plan).run())
        whole = best_of(30, partial(ours, table, by_age))
        print(
            f"{len(table):,} draws, {'by age' if by_age else 'constant'}: bare {1000 * floor:.1f} "
            f"ms; the engine {1000 * engine:.1f} ms, {engine / floor:.2f} times; with set-up and "
            f"labels {1000 * whole:.1f} ms, {whole / floor:.2f} times"
        )

    populations = {"the release": (release_python(), 4000), "ours": (sys.executable, 4000)}
    for python, _ in populations.values():
        in_new_process(__file__, 200, python=python)  # Warms the cache.
    populations["ours, with ten times the draws"] = (sys.executable, 40_000)
    for label, (python, draws) in populations.items():
        cost = in_new_process(__file__, draws, python=python)
        print(f"a population, {label}: {cost['seconds']:.1f} s, peak {cost['peak_gb']:.2f} GB")


run(main, project_population)
