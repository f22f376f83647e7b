"""Every argument of every public call, replaced in turn by values of the wrong kind."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws import inputs, priors, risk, simulate, survey, trees
from epidraws.inputs import by

from support.environment import ROOT
from support.helpers import three_states

BAD_VALUES = [
    None,
    "wrong",
    "",
    -1,
    0,
    2.5,
    np.nan,
    np.inf,
    True,
    [],
    [None],
    ["wrong"],
    [[1, 2], [3]],
    (1, 2),
    {},
    {"wrong": None},
    {1: "wrong"},
    object(),
    np.ones((2, 3)),
    pd.DataFrame(),
    pd.Series([1.0, 2.0]),
    xr.DataArray(["a"], {"sex": ["f"]}),
    xr.DataArray([np.nan, 1], {"kind": ["a", "b"]}),
]
TABLE = pd.DataFrame(
    {
        "age": [40, 41, 42, 43],
        "year": [2000, 2001, 2002, 2003],
        "cases": [3, 9, 4, 5],
        "total": [60, 80, 70, 90],
        "yes": [1, 0, 1, 1],
        "years": [11, 12, 3, 4],
        "mx": 0.01,
        "x": [1, 2, 3, 1],
    }
)
PATIENTS = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv", nrows=2)
# It is read once, since each of a thousand calls would search its many columns for totals.
COHORT = inputs.read_table(
    pd.read_csv(ROOT / "data/cvd/synthetic_cohort.csv").iloc[::30], totals="keep"
)
ARMS = xr.DataArray(
    np.random.default_rng(1).random((120, 2)), {"strategy": ["a", "b"]}, ("draw", "strategy")
)
RATE = by(age={"0-49": 0.1, "50-59": 0.2})
OUTCOMES = {"cost": ed.Outcome(states={"ill": 1})}
PROJECTION = three_states().project("well", years=2, outcomes=OUTCOMES)
DECISION = ed.Decision(ARMS, ARMS[:, ::-1], parameters={"p": ARMS[:, 0]})
SURFACE = {
    "data": TABLE.assign(measure="ill", age_group="40-49", period=TABLE["year"]),
    "states": ["well", "ill"],
    "mortality": 0.01,
    "risk_ratios": 2,
    "age_range": (40, 49),
    "year_range": (2000, 2003),
    "age_knots": 0,
    "year_knots": 0,
}
POPULATION = {
    "people": by(sex={"female": by(age={"20-59": 100}), "male": by(age={"20-59": 90})}),
    "mortality": 0.02,
    "risk_factor": by(category={"light": 0.5, "heavy": 0.5}),
    "categories": {"light": (18, 25), "heavy": (25, 40)},
    "diseases": pd.DataFrame(
        [{"disease": "a", "measure": "incidence", "age": "0+", "value": 0.01}]
    ),
    "relative_risks": pd.DataFrame({"disease": "a", "age": "0+", "from": [0, 25], "ratio": [1, 2]}),
}
SEEDED_AND_QUIET = {"seed": 1, "progress": False}
FLU = trees.Condition("flu", cost=1)


def made_and_used(make, use):
    """For a class that only holds its arguments: making one and then using it."""

    def call(**arguments):
        return use(make(**arguments))

    call.__signature__ = inspect.signature(make)
    call.__qualname__ = make.__name__
    return call


def in_tree(node):
    return trees.Tree(node).evaluate()


def on_patients(**arguments):
    model = simulate.RiskEquations("ukpds", uncertain=False)
    return model.simulate(PATIENTS, years=1, replicates=2, **SEEDED_AND_QUIET, **arguments)


def on_population(**arguments):
    return simulate.Population(**POPULATION).simulate(
        years=1, year=2020, size=1000, **SEEDED_AND_QUIET, **arguments
    )


def outline_of(estimator):
    return estimator._outline().summary()


def five_draws_of(distribution):
    return inputs.sample({"x": distribution}, seed=1, draws=5)


def saved(name):
    return ed.load(ROOT / f"tests/saved/format1-pymc5/{name}.nc")


def choice(p, threshold=10):
    effects = by(strategy={"a": 0, "b": p["gain"]})
    decision = ed.Decision(by(strategy={"a": 0, "b": p["price"]}), effects, threshold=threshold)
    return {"decision": decision, "gain": p["gain"]}


CHOICE = {"function": choice, "inputs": {"gain": inputs.Beta(alpha=3, beta=7), "price": 2}}
MODEL = ed.Model(**CHOICE, draws=200)
TARGETS = pd.DataFrame({"target": ["gain"], "observed": 4, "total": 10})

# Each call, with arguments for which it works.
CALLS = [
    (made_and_used(ed.Incidence, outline_of), {"data": TABLE, "events": "cases", "time": "total"}),
    (
        made_and_used(ed.Incidence, outline_of),
        {
            "data": TABLE.assign(exit=50),
            "events": "yes",
            "entry": "age",
            "exit": "exit",
            "age_bands": [40, 45, 50],
        },
    ),
    (
        made_and_used(ed.Incidence, outline_of),
        {
            "data": TABLE.assign(born="1960-03-13", entered="13/03/2009"),
            "events": "yes",
            "entry": "entered",
            "time": "years",
            "birth": "born",
            "year_bands": [2000, 2015, 2030],
        },
    ),
    (
        made_and_used(ed.MetaAnalysis, outline_of),
        {"data": TABLE, "cases": "cases", "total": "total"},
    ),
    (
        made_and_used(ed.Survival, outline_of),
        {"data": TABLE, "events": "yes", "time": "total", "distributions": "weibull"},
    ),
    (saved("survival").rates, {"years": 2}),
    (ed.PartitionedSurvival, {"progression_free": 0.2, "overall": 0.1}),
    (ed.PartitionedSurvival(progression_free=0.2, overall=0.1).project, {"years": 2}),
    (
        made_and_used(ed.Network, outline_of),
        {
            "data": TABLE.assign(trial=[1, 1, 2, 2], drug=list("abab")),
            **{"study": "trial", "treatment": "drug", "events": "cases", "total": "total"},
        },
    ),
    (
        made_and_used(ed.MultiState, outline_of),
        {
            "data": TABLE.assign(person=[1, 1, 2, 2], state=list("abaa")),
            "transitions": [("a", "b")],
            **{"person": "person", "time": "year", "state": "state"},
        },
    ),
    (lambda age=41, x=1: repr(saved("incidence_with_terms").at(age=age, x=x)), {}),
    (lambda x=1: saved("multi_state_visits").rates(x=x), {}),
    (ed.compare, {}),
    (made_and_used(ed.Trend, outline_of), {"data": TABLE, "categories": ["total", "cases"]}),
    (made_and_used(ed.Surface, repr), SURFACE),
    (
        made_and_used(ed.MultiState, outline_of),
        {
            "data": TABLE,
            "transitions": {"onset": ("well", "ill")},
            "start": {"well": "total"},
            "end": {"ill": "cases"},
            "time": "years",
        },
    ),
    (ed.Incidence(TABLE, events="cases", time="total").sample_prior, {}),
    (
        ed.Incidence(TABLE, events="cases", time="total").fit,
        {"draws": 10, "warmup": 20, **SEEDED_AND_QUIET},
    ),
    (
        made_and_used(ed.Markov, lambda model: model.project(model.states[0], years=1)),
        {"states": ["well", "ill", "dead"], "rates": {("well", "ill"): 0.1}, "mortality": 0.1},
    ),
    (made_and_used(three_states().project, repr), {"start": "well", "years": 2}),
    (
        made_and_used(
            ed.Outcome,
            lambda outcome: three_states().project("well", years=1, outcomes={"cost": outcome}),
        ),
        {"states": {"ill": 1}},
    ),
    (
        made_and_used(ed.Outcome, lambda outcome: on_patients(outcomes={"cost": outcome})),
        {"states": {"alive": 1}},
    ),
    (made_and_used(ed.Decision, repr), {"costs": ARMS, "effects": ARMS}),
    (DECISION.curves, {}),
    (DECISION.evpi, {}),
    (DECISION.evppi, {"inputs": "p"}),
    (DECISION.__getitem__, {"quantity": "cost"}),
    (DECISION.export, {"folder": "out"}),
    (ed.Model, CHOICE),
    (MODEL.run, {}),
    (MODEL.changed, {"changes": {"price": 1}}),
    (MODEL.one_way, {}),
    (MODEL.two_way, {"first": "gain", "second": "price", "ranges": {"price": "10%"}}),
    (MODEL.scenarios, {"scenarios": {"cheap": {"price": 1}}}),
    (MODEL.thresholds, {"inputs": "price"}),
    (MODEL.calibrate, {"targets": TARGETS, "draws": 20, "chains": 2}),
    (MODEL.evsi, {"inputs": "gain", "sizes": 10}),
    (MODEL.prior_sensitivity, {}),
    (ed.Model(lambda p: PROJECTION, {}).export, {"folder": "out"}),
    (MODEL.one_way().plot, {"kind": "wrong"}),
    (PROJECTION.by_cycle, {"outcome": "cost"}),
    (PROJECTION.plot, {"kind": "wrong"}),
    (PROJECTION.save, {"path": "saved.nc"}),
    (PROJECTION.export, {"folder": "out"}),
    (
        lambda draws=1, ages=None, years=None, sex=None: PROJECTION.export(
            "out", draws=draws, ages=ages, years=years
        ),
        {},
    ),
    (lambda quantity: PROJECTION.summary(quantity), {"quantity": "cost"}),
    (PROJECTION.simulate, {"size": 2, **SEEDED_AND_QUIET}),
    (ed.average, {"fits": [saved("meta_analysis")] * 2}),
    (ed.diagnose, {"source": saved("incidence")}),
    (saved("incidence").diagnose().plot, {"kind": "wrong"}),
    (saved("surface").grid, {}),
    (saved("surface").project, {}),
    (saved("surface").predict, {}),
    (saved("trend").predict, {}),
    (saved("simulation").noise, {"quantity": "cost"}),
    (saved("simulation").mcse, {"quantity": "cost"}),
    (ed.load, {"path": ROOT / "tests/saved/format1-pymc5/burden.nc"}),
    (ed.diagnose, {"source": COHORT.cells[["age"]], "chains": 2}),
    (ed.load, {"path": "chains.csv", "dims": {"x": "age"}}),
    (ed.run, {"study": "small.toml", "progress": False}),
    (lambda dim, values: by(dim, values), {"dim": "sex", "values": {"f": 1}}),
    (lambda value, age: inputs.extend(value, age=age), {"value": RATE, "age": 0}),
    (lambda first, second: inputs.product(first, second), {"first": RATE, "second": 2}),
    (inputs.measured, {"value": 0.1, "kind": "rate"}),
    (
        inputs.treated,
        {"baseline": inputs.measured(0.1, "rate"), "effect": inputs.measured(2, "hazard_ratio")},
    ),
    (inputs.sample, {"inputs": {"u": inputs.Beta(alpha=1, beta=1)}, "seed": 1, "draws": 5}),
    (inputs.life_table, {"table": TABLE, "rate": "mx"}),
    (inputs.life_table, {"table": TABLE.drop(columns="year")}),
    (inputs.table_array, {"table": TABLE, "value": "cases", "by": "age"}),
    (
        inputs.table_array,
        {
            "table": TABLE,
            "value": "cases",
            "by": "age",
            "distribution": "gamma",
            "se": "x",
            "draws": 5,
        },
    ),
    (inputs.read_table, {"source": ROOT / "data/us/standard.csv"}),
    (inputs.case_fatality, {"prevalence": 0.1, "mortality": 0.01}),
    (inputs.survival_rates, {"one": 0.9, "five": 0.8}),
    *(
        (made_and_used(family, five_draws_of), {"mean": 0.5, "se": 0.1})
        for family in (inputs.Beta, inputs.Gamma, inputs.LogNormal, inputs.Normal, inputs.Uniform)
    ),
    (made_and_used(inputs.Dirichlet, five_draws_of), {"counts": {"a": 1, "b": 2}}),
    (
        made_and_used(inputs.MultivariateNormal, five_draws_of),
        {"means": {"a": 1, "b": 2}, "covariance": [[1], [0.5, 1]]},
    ),
    *((getattr(priors, name), {}) for name in priors.__all__),
    (made_and_used(trees.Tree, trees.Tree.evaluate), {"root": FLU}),
    (trees.Tree(FLU).evaluate, {"cases": 1}),
    (made_and_used(trees.Condition, in_tree), {"cause": "flu", "utility": 0.5, "duration": 1}),
    (made_and_used(trees.Chance, in_tree), {"chance": {"ill": (1, FLU)}}),
    (made_and_used(trees.Independent, in_tree), {"independent": {"ill": (1, FLU)}}),
    (made_and_used(trees.Choice, in_tree), {"choice": {"ill": FLU}}),
    (
        made_and_used(trees.Projected, in_tree),
        {"cause": "ill", "projection": PROJECTION, "cost": "cost"},
    ),
    (simulate.RiskEquations, {"equations": "ukpds"}),
    (
        simulate.RiskEquations("ukpds").simulate,
        {"data": PATIENTS, "years": 1, "replicates": 2, "draws": 2, **SEEDED_AND_QUIET},
    ),
    (
        made_and_used(simulate.Treatment, lambda arm: on_patients(strategies={"a": arm})),
        {"shifts": {"sbp": -1}},
    ),
    (simulate.Population, POPULATION),
    (
        simulate.Population(**POPULATION).simulate,
        {"years": 1, "year": 2020, "size": 1000, **SEEDED_AND_QUIET},
    ),
    (made_and_used(simulate.Scenario, lambda arm: on_population(strategies={"a": arm})), {}),
    (risk.Score, {"equations": "diabetes_cvd"}),
    (risk.Score("diabetes_cvd").predict, {"data": COHORT}),
    (risk.Score("diabetes_cvd").recalibrate, {"data": COHORT, "events": "cvd", "time": "years"}),
    (risk.Cox, {"data": COHORT, "events": "cvd", "time": "years", "covariates": "age"}),
    (risk.validate, {"data": COHORT, "scores": "diabetes_cvd", "events": "cvd", "time": "years"}),
    (survey.prevalence, {"data": TABLE, "outcomes": "yes", "weight": "total"}),
    (
        survey.risk_ratios,
        {"data": COHORT, "state": "sex", "reference": "male", "events": "cvd", "time": "years"},
    ),
    (survey.read_nhanes, {"demographics": TABLE.assign(SEQN=range(4))}),
    (survey.nhanes_diabetes, {"data": TABLE}),
]
# Anything but False starts a cluster, or looks for one at that address.
NOT_TRIED = {"dask"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "good_arguments"), CALLS, ids=[getattr(call, "__qualname__", "") for call, _ in CALLS]
)
def test_a_bad_argument_gives_a_result_or_an_input_error(
    call, good_arguments, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text('title = "Small"\nresults.one = 1\n')
    pd.DataFrame({"chain": [1, 2] * 5, "x[1]": range(10)}).to_csv("chains.csv", index=False)
    parameters = inspect.signature(call).parameters.values()
    names = [
        parameter.name
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and parameter.name not in NOT_TRIED
    ]
    refusals = 0
    other_errors = []
    for name in names:
        for bad_value in BAD_VALUES:
            try:
                # Whether a doubtful value is warned of is for other tests.
                with warnings.catch_warnings(record=True, action="always"):
                    call(**good_arguments | {name: bad_value})
            except ed.InputError:
                refusals += 1
            except Exception as error:
                other_errors.append(f"{name}={bad_value!r:.30}: {error!r:.90}".replace("\n", " "))
    assert not other_errors, "\n".join(other_errors)
    assert refusals
