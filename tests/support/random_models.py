"""Random Markov models, as plain data that a test can alter before it runs them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.linalg import expm

import epidraws as ed

HORIZON, FIRST_AGE, FIRST_YEAR = 4, 40.3, 2020
ORIGINS = {"age": FIRST_AGE, "year": FIRST_YEAR, "time": 0, "time_in_state": 0}
SEXES = ["female", "male"]


@dataclass(frozen=True)
class Steps:
    """A step function of one clock, whose edges fall anywhere. `values` is (band, sex, draw)."""

    clock: str
    edges: np.ndarray
    values: np.ndarray

    @classmethod
    def random(cls, rng, highest, clocks):
        clock = str(rng.choice(clocks))
        inner = ORIGINS[clock] + np.unique(rng.uniform(0.05, 3, rng.integers(1, 4)).round(2))
        return cls(clock, np.r_[0, inner], rng.uniform(0, highest, (len(inner) + 1, 2, 2)))

    def halved(self):
        """The same function, with each closed band cut into two equal parts."""
        middles = [(low + high) / 2 for low, high in pairwise(self.edges)]
        repeats = [2] * len(middles) + [1]
        return replace(
            self, edges=np.sort([*self.edges, *middles]), values=self.values.repeat(repeats, axis=0)
        )

    def at(self, time):
        return self.values[np.searchsorted(self.edges, ORIGINS[self.clock] + time, "right") - 1]

    def as_input(self):
        labels = [f"[{low:.6f},{high:.6f})" for low, high in pairwise(self.edges)]
        coords = {self.clock: [*labels, f"{self.edges[-1]:.6f}+"], "sex": SEXES}
        return xr.DataArray(self.values, coords, (self.clock, "sex", "draw"))


@dataclass(frozen=True)
class RandomModel:
    """The last state is death. `start` is (living state, sex)."""

    states: list
    rates: dict
    utilities: dict
    costs: dict
    start: np.ndarray

    @classmethod
    def of(cls, seed, clocks=tuple(ORIGINS)):
        rng = np.random.default_rng(seed)
        states = [*"abc"[: rng.integers(1, 4)], "dead"]
        moves = [
            (a, b)
            for a in states[:-1]
            for b in states
            if a != b and (b == "dead" or rng.random() < 0.7)
        ]
        return cls(
            states,
            {move: Steps.random(rng, 0.3, clocks) for move in moves},
            {state: Steps.random(rng, 1, clocks) for state in states[:-1]},
            {state: Steps.random(rng, 1000, clocks) for state in states[:-1]},
            rng.uniform(0, 100, (len(states) - 1, 2)) * (rng.random((len(states) - 1, 1)) < 0.7)
            + np.eye(len(states) - 1, 1),
        )

    def project(
        self,
        length=1.0,
        conversion="exponential",
        rate=Steps.as_input,
        amount=Steps.as_input,
        states=None,
        **settings,
    ):
        rates = {move: rate(steps) for move, steps in self.rates.items()}
        given = (
            {"probabilities": rates}
            if conversion == "probabilities"
            else {"rates": rates, "conversion": conversion}
        )
        # A first year's extra cost is rightly questioned in cycles longer than a year.
        costs = {
            state: replace(steps, clock="time")
            if length > 1 and steps.clock == "time_in_state"
            else steps
            for state, steps in self.costs.items()
        }
        outcomes = {
            name: ed.Outcome(states={state: amount(steps) for state, steps in amounts.items()})
            for name, amounts in (("qalys", self.utilities), ("cost", costs))
        }
        start = {
            state: xr.DataArray(people, {"sex": SEXES})
            for state, people in zip(self.states, self.start, strict=False)
        }
        model = ed.Markov(states or self.states, cycle_length=length, **given)
        return model.project(
            start, years=HORIZON, age=FIRST_AGE, year=FIRST_YEAR, outcomes=outcomes, **settings
        )

    def in_continuous_time(self):
        """Exact QALYs as (draw, sex), from one matrix exponential between each pair of edges."""
        every = [*self.rates.values(), *self.utilities.values()]
        edges = np.concatenate([steps.edges[1:] - ORIGINS[steps.clock] for steps in every])
        size, qalys = len(self.states), np.zeros((2, 2))
        for draw, sex in np.ndindex(2, 2):
            # A further column gathers the QALYs.
            people = np.r_[self.start[:, sex], 0, 0]
            for opens, closes in pairwise(np.unique([0, *edges, HORIZON])):
                middle, generator = (opens + closes) / 2, np.zeros((size + 1, size + 1))
                for (source, target), steps in self.rates.items():
                    generator[self.states.index(source), self.states.index(target)] = steps.at(
                        middle
                    )[sex, draw]
                generator -= np.diag(generator.sum(axis=1))
                generator[: size - 1, size] = [
                    steps.at(middle)[sex, draw] for steps in self.utilities.values()
                ]
                people = people @ expm(generator * (closes - opens))
            qalys[draw, sex] = people[size]
        return qalys
