"""Random models, through the engine and through loops that share no code with it."""

import math
from collections import defaultdict

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import epidraws as ed
from epidraws.project.cohort import engine as cohort
from epidraws.project.cohort.exponential import exponentiate

LABELS = {
    "draw": range(2),
    "sex": ["female", "male"],
    "strategy": ["z", "a"],
    "age": range(40, 52),
    "year": range(2020, 2026),
    "time_in_state": ["0", "1", "2+"],
}


def random_input(rng, highest, allowed=tuple(LABELS)):
    dims = [dim for dim in rng.permutation(allowed).tolist() if rng.random() < 0.4]
    values = rng.uniform(0, highest, [len(LABELS[dim]) for dim in dims])
    return xr.DataArray(values, {dim: list(LABELS[dim]) for dim in dims if dim != "draw"}, dims)


def look_up(value, at):
    places = {
        **at,
        "age": math.floor(at["age"]) - 40,
        "year": math.floor(at["year"]) - 2020,
        "time_in_state": min(math.floor(at.get("time_in_state", 0)), 2),
    }
    return value.values[tuple(places[dim] for dim in value.dims)]


def split_amount(value, at):
    """The ongoing part of a cost, and a first year's excess over the second year."""
    amount, second_year = look_up(value, at), look_up(value, {**at, "time_in_state": 1})
    extra = max(amount - second_year, 0) if at["time_in_state"] < 1 else 0
    return amount - extra, extra


def one_cycle(entries, size, state, at, midway, conversion, length):
    """From one state and stay: chances of each (state, has moved), and expected moves."""
    if conversion == "exponential":
        # An extra state holds those who have not yet moved; the second half counts time.
        generator = np.zeros((size + 1, size + 1))
        for (source, target), value in entries.items():
            generator[source, target] = look_up(value, {**at, "time_in_state": 0}) * length
            if source == state:
                later = {**at, "time_in_state": at["time_in_state"] + length * midway}
                generator[size, target] = (look_up(value, at) + look_up(value, later)) / 2 * length
        jumps = generator.copy()
        generator -= np.diag(generator.sum(axis=1))
        blocks = np.block([[generator, np.eye(size + 1)], [np.zeros((size + 1, 2 * size + 2))]])
        ends, spent = np.split(expm(blocks)[size], 2)
        moves = {(a, b, False): spent[a] * jumps[a, b] for a, b in entries}
        moves |= {(a, b, True): spent[size] * jumps[size, b] for a, b in entries if a == state}
        return ends[:size], ends[size], moves
    row = np.zeros(size)
    for (source, target), value in entries.items():
        if source == state:
            given = look_up(value, at)
            row[target] = given if conversion == "probabilities" else 1 - math.exp(-given * length)
    if conversion == "death_first":
        row[:-1] *= 1 - row[-1]
    return row, 1 - row.sum(), {(a, b, True): row[b] for a, b in entries if a == state}


@pytest.mark.parametrize("conversion", ["exponential", "separate", "death_first", "probabilities"])
@pytest.mark.parametrize("seed", range(6))
def test_random_models(conversion, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(cohort, "_VALUES_A_CHUNK", 1 if seed % 2 else 10**6)
    size, length = int(rng.integers(2, 5)), float(rng.choice([0.5, 1]))
    cycles, names = int(5 / length), [*map(str, range(size - 1)), "dead"]
    pairs = [
        (a, b)
        for a in range(size - 1)
        for b in range(size)
        if a != b and (b == size - 1 or rng.random() < 0.7)
    ]
    entries = {pair: random_input(rng, 3 if conversion == "exponential" else 0.3) for pair in pairs}
    on_states = {state: random_input(rng, 100) for state in range(size)}
    on_moves = {pair: random_input(rng, 50) for pair in pairs[::2]}
    on_entry = random_input(rng, 10, ["draw", "sex", "age"])
    start = xr.DataArray(
        rng.uniform(size=(2, 2, 2, 2)),
        {"age": [41, 44], "sex": LABELS["sex"], "strategy": LABELS["strategy"]},
        ("age", "sex", "strategy", "draw"),
    )
    entering = random_input(rng, 1, ["draw", "year"]).expand_dims(age=[40]) * ed.inputs.by(
        sex={"female": 1, "male": 2}
    )
    opening = {"start": 1, "end": 0, "trapezoid": 0.5}[
        correction := str(rng.choice(["start", "end", "trapezoid"]))
    ]

    def named(moves):
        return {(names[a], names[b]): value for (a, b), value in moves.items()}

    given = (
        {"probabilities": named(entries)}
        if conversion == "probabilities"
        else {"rates": named(entries), "conversion": conversion}
    )
    outcome = ed.Outcome(
        states={names[k]: v for k, v in on_states.items()},
        transitions=named(on_moves),
        start=on_entry,
        discount=0.04,
    )
    result = ed.Markov(names, cycle_length=length, **given).project(
        {"0": start},
        entrants={names[-2]: entering},
        years=5,
        year=2020,
        outcomes={"cost": outcome},
        correction=correction,
        age_groups=["<45", "45+"],
    )

    individuals = result.simulate(20_000, seed=seed, progress=False)
    for name in ("cost", "final"):
        gap = abs((individuals[name] - result[name]).mean("draw"))
        # Five errors, for 24 models with up to 20 figures each.
        assert (gap <= 5 * individuals.noise(name) / 2**0.5 + 1e-9).all()

    for draw, sex, strategy in np.ndindex(2, 2, 2):
        people = defaultdict(float)
        trace, total = np.zeros((cycles + 1, 2, size)), 0.0
        for cycle in range(cycles):
            now = {"draw": draw, "sex": sex, "strategy": strategy, "year": 2020 + cycle * length}
            first, last = 1.04 ** -(cycle * length), 1.04 ** -((cycle + 1) * length)
            arriving = [(40, size - 2, length * look_up(entering, {**now, "age": 40}))]
            if cycle == 0:
                arriving += [
                    (age, 0, start.values[k, sex, strategy, draw]) for k, age in enumerate([41, 44])
                ]
            for age, state, count in arriving:
                people[age, state, 0, False] += count
                total += count * first * look_up(on_entry, {**now, "age": age})
            following = defaultdict(float)
            for (age, state, stay, midway), count in people.items():
                trace[cycle, int(age >= 45), state] += count
                at = {**now, "age": age, "time_in_state": stay}
                moved, stayed, moves = one_cycle(
                    entries, size, state, at, midway, conversion, length
                )
                ongoing, extra = split_amount(on_states[state], at)
                total += count * length * first * (opening * ongoing + extra)
                ends = [
                    *((k, 0, True, moved[k]) for k in range(size)),
                    (state, stay + length, midway, stayed),
                ]
                for target, later, entered, chance in ends:
                    following[age + length, target, later, entered] += count * chance
                    # A stay that began with a move began in mid-cycle, and has run on by its end.
                    closing = {**at, "time_in_state": later if entered else stay}
                    ongoing = split_amount(on_states[target], closing)[0]
                    total += count * chance * length * last * (1 - opening) * ongoing
                for (a, b, is_first), expected in moves.items():
                    if (a, b) in on_moves:
                        total += (
                            count
                            * expected
                            * last
                            * look_up(
                                on_moves[a, b], at if is_first else {**at, "time_in_state": 0}
                            )
                        )
            people = following
        for (age, state, *_), count in people.items():
            trace[cycles, int(age >= 45), state] += count
        chosen = {"draw": draw, "sex": sex, "strategy": strategy}
        np.testing.assert_allclose(result["trace_by_age"].isel(chosen), trace, atol=1e-11)
        np.testing.assert_allclose(result["trace"].isel(chosen), trace.sum(axis=1), atol=1e-11)
        assert float(result["cost"].isel(chosen)) == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize("scale", [0, 1e-9, 0.01, 1, 50, 1e6])
def test_the_exponential_matches_scipy_from_tiny_rates_to_stiff_ones(scale, rng):
    sources, targets = np.array([0, 0, 1, 1, 2]), np.array([1, 3, 0, 2, 3])
    rates = scale * rng.lognormal(0, 2, (1, 5, 150))
    ours = exponentiate(rates, sources, targets, 4, False)[0]
    assert ours.min() >= 0
    for draw in range(150):
        generator = np.zeros((4, 4))
        generator[sources, targets] = rates[0, :, draw]
        np.testing.assert_allclose(
            ours[..., draw], expm(generator - np.diag(generator.sum(axis=1))), atol=1e-9
        )
