"""Random cohort models that between them have every feature that a whole model's export serves."""

import warnings

import numpy as np
import xarray as xr

import epidraws as ed
from epidraws.inputs import by, measured

from support.random_models import FIRST_AGE, FIRST_YEAR, ORIGINS, SEXES, RandomModel

DRAWS = 2
CONVERSIONS = ["exponential", "separate", "death_first", "probabilities"]
# Names that a careless writer would turn into a missing value, a formula or R code.
STRATEGIES = ["NA", "=1+1", 'a, "new"); stop("x']


def varied_projection(seed, *, fee=70.0, discount=0.04, at_means=False):
    """`fee` is charged on starting, and `discount` is that of the costs."""
    # With many tunnel states, an exponential would make a workbook that is slow to test.
    clocks = ("age", "year", "time") if seed % 8 == 0 else tuple(ORIGINS)
    model, rng = RandomModel.of(seed, clocks), np.random.default_rng(seed)
    conversion, living = CONVERSIONS[seed % 4], model.states[:-1]
    cycle_length = 1.0 if seed % 8 == 4 else rng.choice([1, 0.5])
    cycles = int(3 / cycle_length) + seed % 2

    def given(array):
        return array.mean("draw") if at_means else array

    def uncertain(low, high):
        return given(xr.DataArray(rng.uniform(low, high, DRAWS), dims="draw"))

    effect = by(strategy=dict(zip(STRATEGIES, [1, 0.8, 0.5], strict=True)))
    moves = {move: given(steps.as_input()) * effect for move, steps in model.rates.items()}
    if seed % 3 == 2 and conversion != "probabilities":
        # Over two years, and competing with the others that leave the first state.
        for move in [move for move in moves if move[0] == living[0]]:
            moves[move] = measured(moves[move], "probability", interval="2 years")
    transitions = {"rates": moves, "conversion": conversion}
    if conversion == "probabilities":
        transitions = {"probabilities": moves}
    if seed % 3:
        transitions["mortality"] = by(age={"0-41": uncertain(0, 0.05), "42+": uncertain(0.05, 0.1)})
        transitions["hazard_ratios"] = {living[-1]: uncertain(1, 3)}

    start = {}
    for state, people in zip(living, model.start, strict=True):
        start[state] = xr.DataArray(people, {"sex": SEXES})
        if seed % 2:  # No man starts at the second age.
            by_age = xr.DataArray([[1, 1], [0.5, 0]], {"age": [40, 41], "sex": SEXES})
            start[state] = start[state] * by_age
    costs = {state: given(steps.as_input()) for state, steps in model.costs.items()}
    costs[living[-1]] = by(time_in_state={"0": uncertain(800, 900), "1": 300, "2+": 100})
    if seed % 5 == 0:
        costs["dead"] = 5
    outcomes = {
        "cost": ed.Outcome(
            states=costs,
            transitions={move: uncertain(100, 2000) for move in list(moves)[::2]},
            start=fee,
            discount=discount,
        ),
        "qalys": ed.Outcome(
            states={state: given(steps.as_input()) for state, steps in model.utilities.items()},
            discount=0.015,
        ),
    }
    corrections = ["trapezoid", "simpson", "start", "end", rng.uniform(0, 1, cycles + 1).tolist()]
    with warnings.catch_warnings(action="ignore"):  # Random bands are rightly questioned.
        markov = ed.Markov(["unreached", *model.states], cycle_length=cycle_length, **transitions)
        return markov.project(
            start,
            cycles=cycles,
            age=None if seed % 2 else FIRST_AGE,
            year=FIRST_YEAR,
            outcomes=outcomes,
            correction=corrections[seed % 5],
            correct_one_offs=seed % 7 < 3,
        )
