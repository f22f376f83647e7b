"""Random models, through the engine and through loops that share no code with it.

The loops number the states, and the last is death. A `point` gives the draw, the strata, the age,
the year and the time in state at which an input is looked up.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import epidraws as ed
from epidraws.project.cohort import engine

YEARS = 5
FIRST_YEAR = 2020
START_AGES = [41, 44]
ENTRY_AGE = 40
LABELS = {
    "draw": range(2),
    "sex": ["female", "male"],
    "strategy": ["z", "a"],
    "age": range(40, 52),
    "year": range(2020, 2026),
    "time_in_state": ["0", "1", "2+"],
}
OPENING_WEIGHT = {"start": 1, "end": 0, "trapezoid": 0.5}


def random_input(rng, highest, allowed=tuple(LABELS)):
    """Uniform values along some of the allowed dimensions, in any order."""
    dims = [dim for dim in rng.permutation(allowed).tolist() if rng.random() < 0.4]
    values = rng.uniform(0, highest, [len(LABELS[dim]) for dim in dims])
    return xr.DataArray(values, {dim: list(LABELS[dim]) for dim in dims if dim != "draw"}, dims)


@dataclass(frozen=True)
class Model:
    """A model with one outcome. Everyone starts in state 0, and entrants join the last living."""

    conversion: str
    size: int
    cycle_length: float
    entries: dict
    on_states: dict
    on_moves: dict
    on_entry: xr.DataArray
    start: xr.DataArray
    entrants: xr.DataArray
    correction: str

    @classmethod
    def random(cls, rng, conversion):
        size = int(rng.integers(2, 5))
        cycle_length = float(rng.choice([0.5, 1]))
        moves = [
            (source, target)
            for source in range(size - 1)
            for target in range(size)
            if source != target and (target == size - 1 or rng.random() < 0.7)
        ]
        highest = 3 if conversion == "exponential" else 0.3
        by_sex = ed.inputs.by(sex={"female": 1, "male": 2})
        return cls(
            conversion,
            size,
            cycle_length,
            entries={move: random_input(rng, highest) for move in moves},
            on_states={state: random_input(rng, 100) for state in range(size)},
            on_moves={move: random_input(rng, 50) for move in moves[::2]},
            on_entry=random_input(rng, 10, ["draw", "sex", "age"]),
            start=xr.DataArray(
                rng.uniform(size=(2, 2, 2, 2)),
                {"age": START_AGES, "sex": LABELS["sex"], "strategy": LABELS["strategy"]},
                ("age", "sex", "strategy", "draw"),
            ),
            entrants=random_input(rng, 1, ["draw", "year"]).expand_dims(age=[ENTRY_AGE]) * by_sex,
            correction=str(rng.choice(["start", "end", "trapezoid"])),
        )

    def through_the_engine(self):
        names = [*map(str, range(self.size - 1)), "dead"]

        def named(by_move):
            return {
                (names[source], names[target]): by_move[source, target]
                for source, target in by_move
            }

        if self.conversion == "probabilities":
            transitions = {"probabilities": named(self.entries)}
        else:
            transitions = {"rates": named(self.entries), "conversion": self.conversion}
        cost = ed.Outcome(
            states={names[state]: amount for state, amount in self.on_states.items()},
            transitions=named(self.on_moves),
            start=self.on_entry,
            discount=0.04,
        )
        return ed.Markov(names, cycle_length=self.cycle_length, **transitions).project(
            {"0": self.start},
            entrants={names[-2]: self.entrants},
            years=YEARS,
            year=FIRST_YEAR,
            outcomes={"cost": cost},
            correction=self.correction,
            age_groups=["<45", "45+"],
        )


class Group(NamedTuple):
    """People with one history. `stay` is in years, and `midway` is whether a move began it."""

    age: float
    state: int
    stay: float = 0
    midway: bool = False


class Fate(NamedTuple):
    """What one cycle does to one person.

    Attributes:
        moved: By state, the chance of ending there after at least one move.
        stayed: The chance of making no move.
        first_moves, later_moves: By (from, to), the expected number of each.
    """

    moved: np.ndarray
    stayed: float
    first_moves: dict
    later_moves: dict


def look_up(array, point):
    positions = {
        **point,
        "age": math.floor(point["age"]) - 40,
        "year": math.floor(point["year"]) - 2020,
        "time_in_state": min(math.floor(point.get("time_in_state", 0)), 2),
    }
    return array.values[tuple(positions[dim] for dim in array.dims)]


def with_stay(point, years):
    return {**point, "time_in_state": years}


def split_cost(cost, point):
    """The ongoing part of a cost, and a first year's excess over the second year."""
    amount = look_up(cost, point)
    second_year = look_up(cost, with_stay(point, 1))
    extra = max(amount - second_year, 0) if point["time_in_state"] < 1 else 0
    return amount - extra, extra


def fate_in_continuous_time(model, group, point):
    size, length = model.size, model.cycle_length
    unmoved = size  # A further state holds those who have not yet moved.
    later_point = with_stay(point, group.stay + length) if group.midway else point
    rates = np.zeros((size + 1, size + 1))
    for (source, target), rate in model.entries.items():
        rates[source, target] = look_up(rate, with_stay(point, 0)) * length
        if source == group.state:
            mean_rate = (look_up(rate, point) + look_up(rate, later_point)) / 2
            rates[unmoved, target] = mean_rate * length
    generator = rates - np.diag(rates.sum(axis=1))
    # The right half of the exponential counts the time spent in each state.
    blocks = np.block([[generator, np.eye(size + 1)], [np.zeros((size + 1, 2 * size + 2))]])
    ends, spent = np.split(expm(blocks)[unmoved], 2)
    first_moves = {
        (source, target): spent[unmoved] * rates[unmoved, target]
        for source, target in model.entries
        if source == group.state
    }
    later_moves = {
        (source, target): spent[source] * rates[source, target] for source, target in model.entries
    }
    return Fate(ends[:size], ends[unmoved], first_moves, later_moves)


def fate_in_one_step(model, group, point):
    exits = [(source, target) for source, target in model.entries if source == group.state]
    row = np.zeros(model.size)
    for source, target in exits:
        stated = look_up(model.entries[source, target], point)
        is_rate = model.conversion != "probabilities"
        row[target] = 1 - math.exp(-stated * model.cycle_length) if is_rate else stated
    if model.conversion == "death_first":
        row[:-1] *= 1 - row[-1]
    first_moves = {(source, target): row[target] for source, target in exits}
    return Fate(row, 1 - row.sum(), first_moves, later_moves={})


def cost_of_cycle(model, group, point, fate):
    """One person's expected costs: those that fall as the cycle opens, and as it closes."""
    opening_weight = OPENING_WEIGHT[model.correction]
    ongoing, extra = split_cost(model.on_states[group.state], point)
    as_it_opens = model.cycle_length * (opening_weight * ongoing + extra)

    def yearly_cost(state, stay):
        return split_cost(model.on_states[state], with_stay(point, stay))[0]

    # A stay that began with a move began in mid-cycle, and has run on by its end.
    closing_stay = group.stay + model.cycle_length if group.midway else group.stay
    closing_cost = fate.stayed * yearly_cost(group.state, closing_stay)
    closing_cost += sum(chance * yearly_cost(state, 0) for state, chance in enumerate(fate.moved))
    as_it_closes = model.cycle_length * (1 - opening_weight) * closing_cost
    for move, amount in model.on_moves.items():
        as_it_closes += fate.first_moves.get(move, 0) * look_up(amount, point)
        as_it_closes += fate.later_moves.get(move, 0) * look_up(amount, with_stay(point, 0))
    return as_it_opens, as_it_closes


def arrivals(model, cycle, point):
    """The number who come into the projection as this cycle starts, by group."""
    yearly = look_up(model.entrants, {**point, "age": ENTRY_AGE})
    arriving = {Group(ENTRY_AGE, model.size - 2): model.cycle_length * yearly}
    if cycle == 0:
        start = model.start.values[:, point["sex"], point["strategy"], point["draw"]]
        arriving |= {Group(age, 0): count for age, count in zip(START_AGES, start, strict=True)}
    return arriving


def through_a_loop(model, draw_and_stratum):
    """The trace as (time, age group, state), and the discounted cost."""
    length = model.cycle_length
    cycles = int(YEARS / length)
    fate_of = fate_in_continuous_time if model.conversion == "exponential" else fate_in_one_step
    people = defaultdict(float)
    trace = np.zeros((cycles + 1, 2, model.size))
    cost = 0.0
    for cycle in range(cycles):
        now = {**draw_and_stratum, "year": FIRST_YEAR + cycle * length}
        opening_discount = 1.04 ** -(cycle * length)
        closing_discount = 1.04 ** -((cycle + 1) * length)
        for group, count in arrivals(model, cycle, now).items():
            people[group] += count
            cost += count * opening_discount * look_up(model.on_entry, {**now, "age": group.age})
        following = defaultdict(float)
        for group, count in people.items():
            trace[cycle, age_group(group), group.state] += count
            point = {**now, "age": group.age, "time_in_state": group.stay}
            fate = fate_of(model, group, point)
            as_it_opens, as_it_closes = cost_of_cycle(model, group, point, fate)
            cost += count * (opening_discount * as_it_opens + closing_discount * as_it_closes)
            older = group.age + length
            for state, chance in enumerate(fate.moved):
                following[Group(older, state, midway=True)] += count * chance
            following[group._replace(age=older, stay=group.stay + length)] += count * fate.stayed
        people = following
    for group, count in people.items():
        trace[cycles, age_group(group), group.state] += count
    return trace, cost


def age_group(group):
    return 0 if group.age < 45 else 1


@pytest.mark.parametrize("conversion", ["exponential", "separate", "death_first", "probabilities"])
@pytest.mark.parametrize("seed", range(6))
def test_random_models(conversion, seed, monkeypatch):
    monkeypatch.setattr(engine, "_VALUES_A_CHUNK", 1 if seed % 2 else 10**6)
    model = Model.random(np.random.default_rng(seed), conversion)
    result = model.through_the_engine()

    individuals = result.simulate(20_000, seed=seed, progress=False)
    for name in ("cost", "final"):
        gap = abs((individuals[name] - result[name]).mean("draw"))
        # Five errors, for 24 models with up to 20 figures each.
        assert (gap <= 5 * individuals.noise(name) / 2**0.5 + 1e-9).all()

    for draw, sex, strategy in np.ndindex(2, 2, 2):
        chosen = {"draw": draw, "sex": sex, "strategy": strategy}
        trace, cost = through_a_loop(model, chosen)
        np.testing.assert_allclose(result["trace_by_age"].isel(chosen), trace, atol=1e-11)
        np.testing.assert_allclose(result["trace"].isel(chosen), trace.sum(axis=1), atol=1e-11)
        assert float(result["cost"].isel(chosen)) == pytest.approx(cost, rel=1e-10)
