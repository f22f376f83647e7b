"""The `[analyses]` of a study file, against the closed form of its model."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.small_study import STUDY, costs_and_qalys, run_small_study

ANALYSES = """
[analyses]
breakdown = true
one_way.ranges = { price = "20%", projections.cohort.outcomes.qalys.discount = [0, 0.05] }
two_way = { first = "ratio", second = "price", ranges.price = [10, 40], points = 3 }
thresholds = ["price", "onset.rate"]
prior_sensitivity = true
evsi.cohort = { inputs = "onset", sizes = [500, 5000], fixed_cost = 1000, unit_cost = 2 }
[analyses.scenarios]
cheaper.price = 10
"a fifth less".price = "-20%"
stronger.ratio = { distribution = "gamma", mean = 0.4, se = 0.1 }
shorter.projections.cohort.years = 5
"no effect".treated_rate = { fit = "onset", quantity = "rate" }
"""
RATIO = stats.gamma(36, scale=0.6 / 36)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("analyses")


@pytest.fixture(scope="module")
def results(folder):
    return run_small_study(folder, ANALYSES, out=folder / "out")


@pytest.fixture(scope="module")
def rates(results):
    """The fitted rates, as (draw, sex)."""
    return results.fits["onset"]["rate"].values


def figures(rows):
    return rows.set_index("strategy").loc[["usual", "drug"], ["cost", "effect"]]


def test_the_base_case_stands_beside_the_study_s_own_decision(results, rates, folder):
    table = pd.read_csv(folder / "out/base_case.csv")
    deterministic = figures(table.query("analysis == 'deterministic'"))
    np.testing.assert_allclose(deterministic, costs_and_qalys(rates.mean(axis=0)))
    probabilistic = figures(table.query("analysis == 'probabilistic'"))
    np.testing.assert_allclose(probabilistic, figures(results.decision.icers()))


def test_one_way_moves_a_fit_in_both_arms_and_an_input_in_its_own_units(rates, folder):
    table = pd.read_csv(folder / "out/one_way.csv")
    assert list(table)[:7] == ["input", "end", "value", "strategy", "cost", "effect", "net_benefit"]
    mean = rates.mean(axis=0)
    expected = {}
    for end, share, price, discount in [("low", 0.025, 20, 0), ("high", 0.975, 30, 0.05)]:
        expected |= {
            ("onset.rate", end): costs_and_qalys(np.quantile(rates, share, axis=0)),
            ("ratio", end): costs_and_qalys(mean, ratio=RATIO.ppf(share)),
            ("price", end): costs_and_qalys(mean, price=price),
            ("projections.cohort.outcomes.qalys.discount", end): costs_and_qalys(
                mean, discount=discount
            ),
        }
    runs = dict(list(table.groupby(["input", "end"])))
    assert runs.keys() == expected.keys()
    for key, rows in runs.items():
        np.testing.assert_allclose(figures(rows), expected[key], err_msg=str(key))
    np.testing.assert_allclose(table.net_benefit, 10_000 * table.effect - table.cost)


def test_the_two_way_grid(rates, folder):
    points = pd.read_csv(folder / "out/two_way.csv").groupby(["first_value", "second_value"])
    assert len(points) == 9
    for (ratio, price), rows in points:
        np.testing.assert_allclose(figures(rows), costs_and_qalys(rates.mean(axis=0), ratio, price))


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("base case", {}),
        ("cheaper", {"price": 10}),  # It is still for a month.
        ("a fifth less", {"price": 20}),
        ("stronger", {"ratio": 0.4}),
        ("shorter", {"years": 5}),
        ("no effect", {"ratio": 1}),
    ],
)
def test_a_scenario_changes_an_input_a_setting_or_the_structure(rates, folder, scenario, changes):
    rows = pd.read_csv(folder / "out/scenarios.csv").query("scenario == @scenario")
    np.testing.assert_allclose(figures(rows), costs_and_qalys(rates.mean(axis=0), **changes))


def test_the_thresholds(rates, folder):
    def gain(**changes):
        cost, qalys = np.diff(costs_and_qalys(**{"rates": rates.mean(axis=0)} | changes), axis=0)[0]
        return 10_000 * qalys - cost

    table = pd.read_csv(folder / "out/thresholds.csv")
    price = optimize.brentq(lambda price: gain(price=price), 1, 100)
    assert table.query("input == 'price'").value.item() == pytest.approx(price, rel=1e-5)
    for multiple in table.query("input == 'onset.rate'").value:
        below, above = (
            gain(rates=multiple * step * rates.mean(axis=0)) for step in (0.9999, 1.0001)
        )
        assert below * above < 0
    assert set(table.input) == {"price", "onset.rate"}


def test_the_breakdown_adds_up_to_the_base_case(rates, folder):
    table = pd.read_csv(folder / "out/breakdown.csv").query("kind == 'all'")
    totals = table.query("part == 'all'").groupby(["strategy", "outcome"]).discounted.sum()
    np.testing.assert_allclose(
        totals.unstack().loc[["usual", "drug"], ["cost", "qalys"]],
        costs_and_qalys(rates.mean(axis=0)),
    )


def test_the_inputs_have_their_sources_and_the_report_has_every_analysis(results, folder):
    inputs = pd.read_csv(folder / "out/inputs.csv").set_index("input")
    assert inputs.source["ratio"] == "An invented trial"
    assert inputs.source["share"].tolist() == ["An invented census"] * 2
    assert inputs.value["price"] == 25
    assert "per month" in inputs.note["price"]
    np.testing.assert_allclose(
        inputs.loc["ratio", ["lower", "upper"]].tolist(), RATIO.interval(0.95)
    )
    page = (folder / "out/report.html").read_text()
    for heading in [
        "One-way",
        "Two-way",
        "Scenarios",
        "Threshold analysis",
        "more data",
        "to the priors",
    ]:
        assert heading in page
    evsi = pd.read_csv(folder / "out/evsi.csv")
    assert evsi.study.tolist() == ["cohort"] * 2
    np.testing.assert_allclose(evsi.net_gain, evsi.population_evsi - 1000 - 2 * evsi["size"])
    assert results.analyses["evsi.cohort"].plots == ["evsi", "net_gain"]


def test_a_changed_study_keeps_the_draws_of_its_other_inputs(results, rates):
    changed = results.model.changed({"price": 10, "projections.cohort.years": 5}).run()
    np.testing.assert_array_equal(changed.inputs["ratio"], results.inputs["ratio"])
    for draw in (0, 777):
        ours = [changed.decision[name][draw].values for name in ("cost", "effect")]
        expected = costs_and_qalys(rates[draw], results.inputs["ratio"][draw].item(), 10, years=5)
        np.testing.assert_allclose(np.transpose(ours), expected)
    assert results.model.run().decision is results.decision


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ('one_way = ["ration"]', "analyses.one_way: .*'ration'.*Did you mean 'ratio'"),
        ('one_way = ["treated_rate"]', "'treated_rate' is worked out from 'onset.rate', 'ratio'"),
        ('one_way = ["price"]', "'price' is fixed, so it has no interval"),
        ("one_way.ranges.ratio = [-1, 2]", "'ratio', -1 to 2, goes outside the values that it can"),
        ("one_way.ranges.ratio = [0.9, 0.3]", "must be rising numbers"),
        ("oneway = true", "Did you mean 'one_way'"),
        ('two_way = ["ratio", "prise"]', "analyses.two_way: .*Did you mean 'price'"),
        ('thresholds = "prise"', "analyses.thresholds: .*Did you mean 'price'"),
        ("scenarios.cheap.prise = 1", "analyses.scenarios.cheap: .*Did you mean 'price'"),
        ("scenarios.cheap.inputs.prise = 1", "Did you mean 'price'"),
        ("scenarios.short.projections.cohort.yeras = 1", "Did you mean 'years'"),
        ("scenarios.short.projections.cohorts.years = 1", "cohorts"),
        ('scenarios.other.fits.onset.by = "age"', "nothing is fitted again"),
        ("base.ration = 0.5", "analyses.base: .*Did you mean 'ratio'"),
        ('evsi.trial = { inputs = "ration", sizes = 10 }', "evsi.trial: .*Did you mean 'ratio'"),
        ("prior_sensitivity.powers = [-1]", "analyses.prior_sensitivity: "),
    ],
)
def test_a_mistake_is_refused_before_anything_is_sampled(tmp_path, monkeypatch, asked, message):
    monkeypatch.setattr(ed.Incidence, "fit", lambda *_, **__: pytest.fail("It was sampled."))
    with pytest.raises(ed.InputError, match=message):
        run_small_study(tmp_path, f"[analyses]\n{asked}")


def test_a_threshold_that_does_not_exist_is_said_not_to(results):
    with pytest.warns(EpidrawsWarning, match="There is no threshold for 'price'"):
        table = results.model.thresholds("price", ranges={"price": (24, 26)}).table
    assert table.value.isna().all()


def test_analyses_of_a_decision_need_one(tmp_path):
    without_decision = STUDY[: STUDY.index("[decision]")]
    with pytest.raises(ed.InputError, match=r"need a \[decision\]"):
        run_small_study(tmp_path, "[analyses]\none_way = true", study=without_decision)


TREE = """
title = "A tree"
[inputs]
severe = { distribution = "beta", alpha = 20, beta = 80 }
price = 900
[nodes]
stay = { cause = "hospital", utility = 0.4, duration = 0.5, cost = { distribution = "gamma", mean = 8000, se = 800 } }
illness.chance = { severe = ["severe", "stay"], mild = "rest" }
treated = [{ cause = "drug", cost = "price" }, { chance = { fails = [0.4, "illness"], works = "rest" } }]
[projections.case]
model = "tree"
root.choice = { usual = "illness", drug = "treated" }
[decision]
costs = { projection = "case", quantity = "cost" }
effects = { projection = "case", quantity = "qalys" }
threshold = 20_000
[analyses]
one_way = true
thresholds = "price"
"""  # noqa: E501


def test_a_tree_is_analysed_and_a_distribution_in_a_node_goes_by_its_place(tmp_path):
    results = run_small_study(tmp_path, study=TREE)
    tornado = results.analyses["one_way"].table.set_index("input")
    assert set(tornado.index) == {"severe", "nodes.stay.cost"}
    low = stats.beta(20, 80).ppf(0.025)
    loss_from_a_stay = 8000 + 20_000 * 0.6 * 0.5
    assert tornado.net_benefit_at_low["severe"] == pytest.approx(0.6 * low * loss_from_a_stay - 900)
    price = results.analyses["thresholds"].table.value.item()
    assert price == pytest.approx(0.6 * 0.2 * loss_from_a_stay, rel=1e-5)
