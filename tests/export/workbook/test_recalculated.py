"""LibreOffice works the formulas out, and must find what the engine does."""

import math

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.export.workbook import book
from epidraws.inputs import by, measured

from support import cases
from support.helpers import draws
from support.spreadsheets import Book, changed_copies, recalculated, totals_of, with_changes
from support.varied_models import varied_projection

SEEDS = range(8)
CHANGES = [
    {},
    {"draw": 1},
    {"draw": 2},
    {"draw": 2, "cost on starting": 900, "discount cost": 0.11},
]


def assert_totals(workbook, projection, draw=None):
    table = workbook.totals
    for outcome in [
        *projection.setup.discounts,
        *(["life_years"] if projection.setup.rules.dead else []),
    ]:
        expected = totals_of(projection, table, outcome, draw)
        np.testing.assert_allclose(table[outcome], expected, rtol=1e-9, err_msg=outcome)


def assert_stored_values_are_the_formulas(written, worked_out):
    stored, live = Book(written).values(), worked_out.values()
    assert stored.keys() == live.keys()
    for place, value in stored.items():
        if isinstance(value, str):
            assert value == live[place], place
        else:
            assert math.isclose(value, live[place], rel_tol=1e-9, abs_tol=1e-12), place


@pytest.fixture(scope="module")
def random_workbooks(tmp_path_factory):
    """For each seed: the file, and its copies with `CHANGES`, which are converted all at once."""
    folder = tmp_path_factory.mktemp("workbooks")
    files = [
        varied_projection(seed).export(folder / f"seed{seed}", "workbook")[1] for seed in SEEDS
    ]
    copies = iter(
        recalculated([copy for file in files for copy in changed_copies(file, CHANGES)], folder)
    )
    return [(file, [next(copies) for _ in CHANGES]) for file in files]


@pytest.mark.thorough
@pytest.mark.parametrize("seed", SEEDS)
def test_random_models_at_the_base_case_at_each_draw_and_after_changes(random_workbooks, seed):
    file, (base_case, first, second, changed) = random_workbooks[seed]
    assert_totals(base_case, varied_projection(seed, at_means=True))
    assert_totals(first, varied_projection(seed), draw=0)
    assert_totals(second, varied_projection(seed), draw=1)
    assert_totals(changed, varied_projection(seed, fee=900, discount=0.11), draw=1)
    verdicts = [
        (copy.switch["checks"], copy.switch["same as epidraws"]) for copy in (second, changed)
    ]
    assert verdicts == [("pass", "yes"), ("pass", "no: inputs changed")]
    assert_stored_values_are_the_formulas(file, base_case)


def test_the_hiv_model_has_its_published_icer_and_follows_a_cost_and_the_discount_rate(tmp_path):
    projection = cases.hiv()
    decision = ed.Decision(projection["cost"], projection["effect"], threshold=7000)
    file = projection.export(tmp_path, "workbook", decision=decision)[1]
    strata = [f"{name}; cycle {cycles}" for name in decision.strategies for cycles in ("0-1", "2+")]
    listed = Book(file).table("Inputs", "input").set_index(["input", "for"])["base case"]
    changes = {("cost C", stratum): listed["cost C", stratum] - 3007 for stratum in strata}
    published, changed, shorter = with_changes(
        file, {}, changes | {"discount cost": 0.035}, {"horizon": 5, "threshold": 1e6}
    )
    assert_totals(published, projection)
    table = published.table("Results", "option")
    assert table["ICER"][1] == pytest.approx(6275.95560, abs=1e-5)
    assert table["at the threshold"].fillna("").tolist() == ["", "best"]

    inputs = cases.HIV_INPUTS | {"care_in_c": 6000}
    expected = cases.hiv_decision(inputs, cost_discount=0.035)
    np.testing.assert_allclose(changed.totals["cost"], expected["cost"].squeeze(), rtol=1e-9)
    five_years = projection.by_cycle("cost").isel(cycle=range(5)).sum("cycle")
    np.testing.assert_allclose(shorter.totals["cost"], five_years, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_icers_and_the_psa_are_the_decision_s(tmp_path, seed):
    rng = np.random.default_rng(seed)
    names = list("abcdefg")
    prices = {name: draws(rng.normal(rng.uniform(0, 900), 50, 30)) for name in names}
    gains = {name: draws(rng.normal(rng.uniform(0.1, 0.9), 0.01, 30)) for name in names}
    outcomes = {
        "cost": ed.Outcome(start=by(strategy=prices)),
        "qalys": ed.Outcome(states={"alive": by(strategy=gains)}),
    }
    start = {"alive": by(sex={"female": 1, "male": 2})}
    projection = cases.dying(0).project(start, years=1, outcomes=outcomes)
    weights = by(sex={"female": 3, "male": 1})
    decision = ed.Decision(
        projection["cost"], projection["qalys"], threshold=900, weights=weights, reference="c"
    )
    file = projection.export(tmp_path, "workbook", decision=decision)[1]
    as_written, dearer = with_changes(file, {}, {"threshold": 2500})
    assert_stored_values_are_the_formulas(file, as_written)

    table = as_written.table("Results", "option").set_index("option")
    expected = decision.icers().set_index("strategy").loc[names]
    assert table["status"].replace("dominant", "frontier").tolist() == expected["status"].tolist()
    np.testing.assert_allclose(table["ICER"].astype(float), expected["icer"], rtol=1e-9)
    increments = decision["incremental_net_benefit"].mean("draw")
    np.testing.assert_allclose(
        table["incremental net benefit"].drop("c"),
        increments.drop_sel(strategy="c", errors="ignore"),
    )

    summary = dearer.table("Charts", "option")
    curves = decision.curves([2500]).set_index("strategy").loc[names]
    np.testing.assert_allclose(summary["probability best"], curves["probability"])
    assert summary["EVPI, a person"][0] == pytest.approx(decision.evpi(2500))
    ceac = as_written.table("CEAC", "threshold").set_index("threshold")
    at_threshold = decision.curves([900]).set_index("strategy").loc[names, "probability"]
    np.testing.assert_allclose(ceac.loc[900], at_threshold)


def test_the_checks_fail_when_they_should(tmp_path):
    rate = draws([0.1, 0.3])
    in_continuous_time = cases.dying(rate).project("alive", years=3)
    file = in_continuous_time.export(tmp_path / "rates", "workbook")[1]
    key = "rate alive to dead"
    overridden, too_fast, no_draw = with_changes(
        file, {"draw": 2, (key, None, "override"): 1.5}, {key: 40}, {"draw": 3}
    )
    too_long, uncorrected = with_changes(file, {"horizon": 4}, {"opening weight": 0, "draw": 1})
    assert too_long.switch["checks"] == "FAIL: see Checks"
    assert_totals(uncorrected, cases.dying(0.1).project("alive", years=3, correction="end"))
    assert_totals(overridden, cases.dying(1.5).project("alive", years=3))
    assert overridden.switch["checks"] == "pass"
    assert too_fast.switch["checks"] == "FAIL: see Checks"
    assert no_draw.switch["showing"] == "NO SUCH DRAW"

    matrix = pd.DataFrame([[0.7, 0.3], [0, 1]], ["alive", "dead"], ["alive", "dead"])
    projection = ed.Markov(["alive", "dead"], probabilities=matrix).project("alive", years=3)
    (leaking,) = with_changes(
        projection.export(tmp_path / "matrix", "workbook")[1], {"probability alive to dead": 0.2}
    )
    holds = leaking.table("Checks", "check").set_index("check")["holds"]
    assert not holds["Every row of the trace sums to its cohort"]


def test_fast_and_slow_rates_together_keep_their_precision(tmp_path):
    rates = {("well", "flu"): 1e-5, ("flu", "well"): measured(52, "rate"), ("flu", "dead"): 0.01}
    deaths = ed.Outcome(transitions={("flu", "dead"): 1})
    projection = ed.Markov(["well", "flu", "dead"], rates=rates).project(
        "well", years=80, outcomes={"deaths": deaths}
    )
    (workbook,) = with_changes(projection.export(tmp_path, "workbook")[1], {})
    assert_totals(workbook, projection)


@pytest.mark.parametrize("seed", [0, 4])
def test_an_exponential_that_is_too_large_is_stored_and_said_to_be(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(book, "_MOST_CELLS_OF_EXPONENTIAL", 0)
    with pytest.warns(EpidrawsWarning, match="stored for each draw"):
        file = varied_projection(seed).export(tmp_path, "workbook")[1]
    base_case, _, second, changed = with_changes(file, *CHANGES)
    assert_totals(base_case, varied_projection(seed, at_means=True))
    assert_totals(second, varied_projection(seed), draw=1)
    assert_totals(changed, varied_projection(seed, fee=900, discount=0.11), draw=1)
    inputs = base_case.table("Inputs", "input")
    without_effect = inputs["note"].fillna("").str.contains("no effect")
    assert without_effect[inputs["input"].str.startswith("rate ")].all()
    assert not without_effect[inputs["input"].str.startswith("qalys ")].any()


def test_a_start_of_zero_can_be_given_people_where_amounts_follow_the_stay(tmp_path):
    utility = by(time_in_state={"0": 0.4, "1+": 0.7})
    cohort = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): 0.1}, mortality=0.02)

    def projection(ill):
        outcomes = {"qalys": ed.Outcome(states={"well": 0.9, "ill": utility})}
        return cohort.project({"well": 1000 - ill, "ill": ill}, years=5, outcomes=outcomes)

    file = projection(0).export(tmp_path, "workbook")[1]
    (changed,) = with_changes(file, {"start well": 400, "start ill": 600})
    assert_totals(changed, projection(600))
