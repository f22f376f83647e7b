"""Random Markov models, as plain data that a test can alter before it runs them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.linalg import expm

import epidraws as ed

HORIZON = 4
FIRST_AGE = 40.3
FIRST_YEAR = 2020
# What each clock reads at time 0.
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
        """Two to four steps under `highest`, on one of these clocks."""
        clock = str(rng.choice(clocks))
        inner_edges = ORIGINS[clock] + np.unique(rng.uniform(0.05, 3, rng.integers(1, 4)).round(2))
        return cls(
            clock, np.r_[0, inner_edges], rng.uniform(0, highest, (len(inner_edges) + 1, 2, 2))
        )

    def halved(self):
        """The same function, with each closed band cut into two equal parts."""
        middles = [(low + high) / 2 for low, high in pairwise(self.edges)]
        repeats = [2] * len(middles) + [1]
        return replace(
            self, edges=np.sort([*self.edges, *middles]), values=self.values.repeat(repeats, axis=0)
        )

    def after(self, time):
        """Its values this many years after time 0, as (sex, draw)."""
        return self.values[np.searchsorted(self.edges, ORIGINS[self.clock] + time, "right") - 1]

    def as_input(self):
        """The labelled array that a model takes."""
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
        """One to three living states, each with a way to death, and inputs on these clocks."""
        rng = np.random.default_rng(seed)
        living = list("abc"[: rng.integers(1, 4)])
        states = [*living, "dead"]
        moves = [
            (source, target)
            for source in living
            for target in states
            if source != target and (target == "dead" or rng.random() < 0.7)
        ]
        rates = {move: Steps.random(rng, 0.3, clocks) for move in moves}
        utilities = {state: Steps.random(rng, 1, clocks) for state in living}
        costs = {state: Steps.random(rng, 1000, clocks) for state in living}
        people = rng.uniform(0, 100, (len(living), 2))
        is_started_in = rng.random((len(living), 1)) < 0.7
        start = np.where(is_started_in, people, 0)
        start[0] += 1  # So that there is always somebody.
        return cls(states, rates, utilities, costs, start)

    def project(
        self,
        length=1.0,
        conversion="exponential",
        rate=Steps.as_input,
        amount=Steps.as_input,
        states=None,
        **settings,
    ):
        """Its projection. `rate` and `amount` turn steps into inputs, and may spell them anew."""
        rates = {move: rate(steps) for move, steps in self.rates.items()}
        if conversion == "probabilities":
            transitions = {"probabilities": rates}
        else:
            transitions = {"rates": rates, "conversion": conversion}
        costs = dict(self.costs)
        for state, steps in self.costs.items():
            # A first year's extra cost is rightly questioned in cycles longer than a year.
            if length > 1 and steps.clock == "time_in_state":
                costs[state] = replace(steps, clock="time")

        def outcome(steps_by_state):
            return ed.Outcome(
                states={state: amount(steps) for state, steps in steps_by_state.items()}
            )

        outcomes = {"qalys": outcome(self.utilities), "cost": outcome(costs)}
        start = {
            state: xr.DataArray(people, {"sex": SEXES})
            for state, people in zip(self.states, self.start, strict=False)
        }
        model = ed.Markov(states or self.states, cycle_length=length, **transitions)
        return model.project(
            start, years=HORIZON, age=FIRST_AGE, year=FIRST_YEAR, outcomes=outcomes, **settings
        )

    def in_continuous_time(self):
        """Exact QALYs as (draw, sex), from one matrix exponential between each pair of edges."""
        inputs = [*self.rates.values(), *self.utilities.values()]
        edges = np.concatenate([steps.edges[1:] - ORIGINS[steps.clock] for steps in inputs])
        qalys = np.zeros((2, 2))
        for draw, sex in np.ndindex(2, 2):
            # The living, the dead, and a further column that gathers the QALYs.
            people = np.r_[self.start[:, sex], 0, 0]
            for opens, closes in pairwise(np.unique([0, *edges, HORIZON])):
                generator = self._generator((opens + closes) / 2, sex, draw)
                people = people @ expm(generator * (closes - opens))
            qalys[draw, sex] = people[-1]
        return qalys

    def _generator(self, time, sex, draw):
        """The matrix of rates at one time, with the utilities as a last column."""
        size = len(self.states)
        generator = np.zeros((size + 1, size + 1))
        for (source, target), steps in self.rates.items():
            cell = self.states.index(source), self.states.index(target)
            generator[cell] = steps.after(time)[sex, draw]
        generator -= np.diag(generator.sum(axis=1))
        utilities = [steps.after(time)[sex, draw] for steps in self.utilities.values()]
        generator[: size - 1, size] = utilities
        return generator
