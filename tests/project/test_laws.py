"""What must hold of every model, tried on random ones in each engine."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import epidraws as ed
from epidraws.inputs import by, measured
from epidraws.simulate import Population, RiskEquations, Scenario, Treatment
from epidraws.trees import Chance, Condition, Independent, Tree

from support.environment import ROOT
from support.random_models import HORIZON, RandomModel, Steps

SEEDS = st.integers(0, 10**6)
RATE_CONVERSIONS = st.sampled_from(["exponential", "separate", "death_first"])
LENGTHS = st.sampled_from([2, 1, 0.5, 1 / 3])
CORRECTIONS = st.sampled_from(["trapezoid", "start", "end", "simpson"])
QUIET = {"seed": 1, "progress": False}
many = settings(max_examples=40)
few = settings(max_examples=6)


def assert_same(first, second, quantities=("qalys", "cost", "life_years")):
    for name in quantities:
        np.testing.assert_allclose(
            first[name], second[name].transpose(*first[name].dims), rtol=1e-9
        )


def usable_length(length, conversion):
    """Rates that are converted one by one pass 1 in a long cycle, and are rightly refused."""
    return length if conversion == "exponential" else min(length, 1)


@many
@given(SEEDS, LENGTHS, RATE_CONVERSIONS, CORRECTIONS)
def test_cohorts_keep_their_people_and_qalys_never_pass_life_years(
    seed, length, conversion, correction
):
    model = RandomModel.of(seed)
    entrants = {"a": by(sex={"female": 2, "male": 3})}
    cohort = model.project(
        usable_length(length, conversion), conversion, correction=correction, entrants=entrants
    )
    everyone = model.start.sum(axis=0) + HORIZON * np.array([2, 3])
    for result in (cohort, cohort.simulate(5, **QUIET)):
        np.testing.assert_allclose(result["final"].sum("state"), [everyone] * 2)
        assert (result["trace"] >= 0).all()
        assert ((result["qalys"] >= -1e-9) & (result["qalys"] <= result["life_years"] + 1e-9)).all()


@many
@given(SEEDS, LENGTHS, RATE_CONVERSIONS)
def test_cohorts_do_not_depend_on_order_spelling_splitting_or_units(seed, length, conversion):
    model = RandomModel.of(seed)
    length = usable_length(length, conversion)
    usual = model.project(length, conversion)

    def respelt(steps):
        backwards = steps.as_input().isel({steps.clock: slice(None, None, -1), "sex": [1, 0]})
        return backwards.assign_coords(sex=["M", "Women"]).rename(sex="Gender").T

    def halved(steps):
        return steps.halved().as_input()

    def per_1000_months(steps):
        return measured(steps.as_input() * 1000 / 12, "rate", per=1000, time_unit="months")

    assert_same(
        usual,
        model.project(length, conversion, rate=respelt, amount=respelt, states=model.states[::-1]),
    )
    assert_same(usual, model.project(length, conversion, rate=per_1000_months))
    assert_same(
        usual,
        model.project(length, conversion, rate=halved, amount=halved),
        ["qalys", "life_years"],
    )


@many
@given(SEEDS, LENGTHS)
def test_splitting_a_band_of_costs_changes_nothing(seed, length):
    model = RandomModel.of(seed)
    assert_same(
        model.project(length), model.project(length, amount=lambda steps: steps.halved().as_input())
    )


@settings(max_examples=15)
@given(SEEDS, RATE_CONVERSIONS)
def test_shorter_cycles_converge_on_the_continuous_answer(seed, conversion):
    model = RandomModel.of(seed, clocks=("age", "year", "time"))
    exact = model.in_continuous_time()
    for length in (1 / 4, 1 / 16, 1 / 64):
        qalys = model.project(length, conversion)["qalys"].values
        error = np.abs(qalys - exact) / model.start.sum(axis=0)
        # A state is left at under 0.9 a year. The trapezoid rule's error is of the second order in
        # the cycle, and that of converting each rate alone is of the first.
        order = 2 if conversion == "exponential" else 1
        assert error.max() < HORIZON * 0.9 * length**order


@settings(max_examples=10)
@given(SEEDS)
def test_shorter_cycles_converge_where_rates_and_utilities_go_by_time_in_state(seed):
    rng = np.random.default_rng(seed)
    onset = rng.uniform(0.1, 1)
    dying = Steps.random(rng, 1, ["time_in_state"])
    utility = Steps.random(rng, 1, ["time_in_state"])
    # By a fine sum over the stay, of those who fell ill at least that long before the horizon.
    stay = (np.arange(40_000) + 0.5) * HORIZON / 40_000
    hazard = dying.after(stay)[:, 0, 0] * HORIZON / 40_000
    alive = np.exp(hazard / 2 - hazard.cumsum())
    fell_ill_in_time = -np.expm1(-onset * (HORIZON - stay))
    exact = np.mean(utility.after(stay)[:, 0, 0] * alive * fell_ill_in_time) * HORIZON
    for length in (1 / 4, 1 / 16):
        rates = {("well", "ill"): onset, ("ill", "dead"): dying.as_input()[:, 0, 0]}
        outcomes = {"qalys": ed.Outcome(states={"ill": utility.as_input()[:, 0, 0]})}
        model = ed.Markov(["well", "ill", "dead"], rates=rates, cycle_length=length)
        qalys = model.project("well", years=HORIZON, outcomes=outcomes)["qalys"]
        assert abs(qalys - exact) < length**2


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(["exponential", "separate", "death_first", "probabilities"]))
def test_every_probability_lies_in_0_to_1(tmp_path_factory, seed, conversion):
    model = RandomModel.of(seed, clocks=("time", "time_in_state"))
    person = replace(model, start=np.ones((1, 2)))
    result = person.project(0.5, conversion)
    for name in ("trace", "final", "occupancy", "prevalence"):
        assert 0 <= result[name].min() <= result[name].max() <= 1
    folder = tmp_path_factory.mktemp("exported")
    result.export(folder, to="parquet")
    table = pd.read_parquet(folder / "transitions.parquet")
    assert table["probability"].between(0, 1).all()
    assert (table.query("`from` == 'dead' and to == 'dead'")["probability"] == 1).all()


def random_tree(rng, turned=False):
    """`turned` gives the same tree with its branches renamed and in the reverse order."""

    def node(depth):
        if not depth:
            duration = "life" if rng.random() < 0.3 else rng.uniform(0, 20)
            utility = by(sex={"female": rng.random(), "male": 0.0})
            return Condition(
                str(rng.integers(3)),
                utility=utility,
                duration=duration,
                lag=rng.uniform(0, 5),
                yearly_cost=rng.uniform(0, 9),
            )
        kind = rng.choice([Chance, Independent])
        chances = rng.dirichlet([1, 1])
        prefix = "turned " if turned else ""
        branches = [
            (f"{prefix}{number}", (chance, node(depth - 1)))
            for number, chance in enumerate(chances)
        ]
        return kind(dict(reversed(branches) if turned else branches))

    return node(2)


@many
@given(SEEDS)
def test_trees_lose_no_more_than_there_is_and_depend_on_no_order_or_unit(seed):
    mortality = Steps.random(np.random.default_rng(seed), 0.3, ["age"])

    def burden(turned, rates, cases):
        tree = Tree(
            random_tree(np.random.default_rng(seed), turned),
            age=40.3,
            mortality=rates[:, :, 0] + 0.01,
        )
        return tree.evaluate(cases=by(sex=cases))

    usual = burden(False, mortality.as_input(), {"female": 3, "male": 1})
    per_1000 = measured(1000 * mortality.halved().as_input(), "rate", per=1000)
    other = burden(True, per_1000, {"M": 1, "F": 3})
    assert_same(usual, other, ["qalys_lost", "cost", "life_years_lost", "total_cost"])
    everything = Tree(
        Condition("death", utility=0, duration="life"),
        age=40.3,
        mortality=mortality.as_input()[:, :, 0] + 0.01,
    )
    lifetime = everything.evaluate()["qalys_lost"].values
    lost = usual["qalys_lost"].sel(sex=["female", "male"]).values
    years_lost = usual["life_years_lost"].sel(sex=["female", "male"]).values
    assert (years_lost >= -1e-9).all()
    assert (years_lost <= lost + 1e-9).all()
    assert (lost <= lifetime + 1e-9).all()
    assert usual.tables()["paths"]["mean_probability"].sum() == pytest.approx(1)


def random_population(seed, change_mortality=lambda mortality: mortality, backwards=False):
    """A population with one disease, and its number of people."""
    rng = np.random.default_rng(seed)
    rows = [
        ("a", "incidence", rng.uniform(0, 0.01)),
        ("a", "case_fatality", rng.uniform(0, 0.01)),
        ("a", "utility", rng.random()),
    ]
    diseases = pd.DataFrame(rows, columns=["disease", "measure", "value"]).assign(age="0+")
    heavy = rng.uniform(0.1, 0.9)
    people = by(age={"20-39": rng.uniform(1, 9), "40-59": 5}) * by(
        sex={"female": 1000, "male": 900}
    )
    mortality = by(age={"[0,40.5)": rng.uniform(0.02, 0.05), "40.5+": rng.uniform(0.05, 0.2)})
    population = Population(
        people=people[::-1, ::-1] if backwards else people,
        mortality=change_mortality(mortality),
        risk_factor=by(category={"heavy": heavy, "light": 1 - heavy}),
        categories={"light": (18, 25), "heavy": (25, 40)},
        diseases=diseases[::-1] if backwards else diseases,
        relative_risks=pd.DataFrame(
            {"disease": "a", "age": "0+", "from": [0, 25], "ratio": [1, 2]}
        ),
    )
    return population, float(people.values.sum())


@few
@given(SEEDS)
def test_populations_keep_their_people_and_depend_on_no_order_splitting_or_unit(seed):
    def run(model):
        strategies = {"usual": Scenario(), "lighter": Scenario(shift=-2)}
        return model.simulate(years=5, year=2020, size=2000, strategies=strategies, **QUIET)

    model, everyone = random_population(seed)
    usual = run(model)
    alive = usual["population"].values
    deaths = usual["deaths"].sel(cause="all").values
    np.testing.assert_allclose(alive + deaths.cumsum(axis=-1) - deaths, everyone)
    assert (usual["qalys"] <= usual["life_years"]).all()
    for name in ("prevalence", "incidence", "shares", "share_above"):
        assert 0 <= usual[name].min() <= usual[name].max() <= 1

    def split_and_per_1000(rates):
        finer = rates * by(age={"[0,20.25)": 1000, "20.25+": 1000})
        return measured(finer, "rate", per=1000)

    assert_same(usual, run(random_population(seed, split_and_per_1000, backwards=True)[0]))


def test_a_population_counts_a_band_for_its_share_of_a_year():
    model, _ = random_population(1, lambda _: by(age={"[0,40.5)": 0.02, "40.5+": 0.1}))
    np.testing.assert_allclose(model._demography.death_rates[0, 39:42], [0.02, 0.06, 0.1])


@few
@given(SEEDS)
def test_patients_have_no_more_qalys_than_years_and_depend_on_no_order_or_unit(seed):
    cohort = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv").sample(20, random_state=seed)
    arms = {"usual": Treatment(), "drug": Treatment(shifts={"sbp": -10})}

    def run(table, strategies, **options):
        return RiskEquations("ukpds").simulate(
            table, strategies=strategies, replicates=4, draws=10, **QUIET, **options
        )

    usual = run(cohort, arms)
    assert (usual["qalys"] <= usual["life_years"]).all()
    assert 0 <= usual["cumulative_incidence"].min() <= usual["cumulative_incidence"].max() <= 1
    np.testing.assert_allclose(usual["risk"].sel(event="death"), 1, atol=0.05)
    in_mmol = cohort.assign(hba1c=(cohort["hba1c"] - 2.152) / 0.09148)[cohort.columns[::-1]]
    other = run(in_mmol, dict(reversed(arms.items())), units={"hba1c": "mmol/mol"})
    xr.testing.assert_allclose(usual["qalys"], other["qalys"].sel(strategy=list(arms)))
