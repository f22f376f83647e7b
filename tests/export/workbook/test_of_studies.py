"""A study's workbook keeps its arithmetic, so each of its numbers can be changed there."""

import shutil

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.small_study import STUDY as SMALL_STUDY
from support.small_study import costs_and_qalys, run_small_study
from support.spreadsheets import Book, totals_of, with_changes

# Every form of value, and every change of units and of dimensions.
STUDY = """
title = "Every form"
sampling.draws = 10
tables.people = { file = "people.csv", source = "An invented census", status = "assumed" }
tables.deaths.file = "deaths.csv"
[inputs]
terms = { distribution = "multivariate_normal", means = { a = -3, b = 0.5 }, covariance = [[0.04], [-0.01, 0.01]] }
onset = { exp = { input = "terms", sum_over = "term" } }
effect = { distribution = "lognormal", median = 0.6, log_sd = 0.2, source = "An invented trial" }
relapse = { number = 30, measure = "probability", per = 100, interval = "5 years" }
fatal = { distribution = "beta", alpha = 2, beta = 18, measure = "probability", interval = "5 years" }
price = { number = 25, measure = "cost", time_unit = "month" }
visit = { number = 0.19, measure = "probability", interval = "2 years", to_interval = "1 year" }
people = { table = "people", value = "count", by = ["sex", "age"], measure = "people" }
ill_share = { ratio = [1, 8] }
care = { by = "age_group", values = { "40-44" = 100, "45-46" = 300 }, extend = { age_group = 700 }, rename = { age_group = "age" } }
[projections.cohort]
states = ["well", "ill", "worse", "dead"]
years = 4
cycles_a_year = 2
mortality = { life_table = "deaths", extend = { age = "last" } }
hazard_ratios.worse = 3
start.well = { product = ["people", { complement = "ill_share" }] }
start.ill = { product = ["people", "ill_share"] }
rates.well.ill = { product = ["onset", { by = "strategy", values = { usual = 1, drug = "effect" } }] }
rates.ill = { worse = "relapse", dead = "fatal" }
outcomes.cost.states.well = { by = "strategy", values = { usual = 0, drug = "price" } }
outcomes.cost.states.ill = { by = "kind", values = { care = "care", visits = { product = ["visit", 900], measure = "cost" } } }
outcomes.cost.itemised_by = "kind"
outcomes.cost.transitions.ill.worse = 4000
outcomes.cost.discount = 0.03
outcomes.screening.start = 12
outcomes.qalys.states = { well = 1, ill = 0.7, worse = 0.4 }
[decision]
costs = { sum = [{ projection = "cohort", quantity = "cost" }, { projection = "cohort", quantity = "screening" }] }
effects = { projection = "cohort", quantity = "qalys" }
weights = { by = "sex", values = { female = 2, male = 1 } }
threshold = 20_000
[analyses]
base.effect = 0.6
"""  # noqa: E501
PEOPLE = "sex,age,count\nfemale,40-42,30\nfemale,43-44,10\nmale,40-42,15\nmale,43-44,0\n"
DEATHS = "age,mx\n30-39,0.001\n40-44,0.002\n45-47,0.004\n"


def run(folder, study=STUDY):
    folder.mkdir(exist_ok=True)
    (folder / "people.csv").write_text(PEOPLE)
    (folder / "deaths.csv").write_text(DEATHS)
    (folder / "study.toml").write_text(study)
    return ed.run(folder / "study.toml", folder / "results", progress=False)


def assert_matches(workbook, results, draw=0):
    table = workbook.table("Results", "option")
    for name in ("cost", "effect"):
        np.testing.assert_allclose(
            table[name], results.decision[name].transpose("draw", ...)[draw], rtol=1e-9
        )
    for outcome in ("cost", "qalys"):
        expected = totals_of(results.projections["cohort"], workbook.totals, outcome, draw)
        np.testing.assert_allclose(workbook.totals[outcome], expected, rtol=1e-9)


def test_each_number_of_the_file_can_be_changed_in_the_workbook(tmp_path, cli):
    results = run(tmp_path / "study")
    assert cli("export", tmp_path / "study/results", "--to", "workbook", "--out", tmp_path)[0] == 0
    changes = {
        "price": ("number = 25", "number = 40", 40),
        "relapse": ("number = 30", "number = 55", 55),
        "visit": ("number = 0.19", "number = 0.6", 0.6),
        "ill_share.1": ("[1, 8]", "[1, 3]", 3),
        ("care", "past its last age_group"): ("= 700", "= 50", 50),
        "care.45-46": ("= 300", "= 111", 111),
        "cohort.hazard_ratios.worse": ("worse = 3\n", "worse = 9\n", 9),
        "cohort.outcomes.cost.transitions.ill.worse": ("= 4000", "= 10", 10),
        "decision.weights.male": ("male = 1", "male = 7", 7),
        "discount cost": ("discount = 0.03", "discount = 0.1", 0.1),
    }
    changed_study = STUDY
    for before, after, _ in changes.values():
        assert changed_study.count(before) == 1
        changed_study = changed_study.replace(before, after)
    changed = run(tmp_path / "changed", changed_study)
    cells = {key: value for key, (_, _, value) in changes.items()}

    books = with_changes(tmp_path / "model.xlsx", {}, {"draw": 3}, cells, cells | {"draw": 3})
    assert_matches(books[0], results.model.run(base_case=True))
    assert_matches(books[1], results, draw=2)
    assert_matches(books[2], changed.model.run(base_case=True))
    assert_matches(books[3], changed, draw=2)

    inputs = books[0].table("Inputs", "input").drop_duplicates("input").set_index("input")
    assert inputs.loc["effect", ["base case", "source"]].tolist() == [0.6, "An invented trial"]
    assert inputs.loc["effect", "distribution"].startswith("LogNormal")
    assert inputs.loc["people", ["status", "source"]].tolist() == ["assumed", "An invented census"]
    assert books[0].rows("Results")[1][0] == "Some inputs are assumed."
    # No cohort meets the life table's first band.
    assert "age 30-39" not in books[0].table("Inputs", "input")["for"].tolist()


def test_a_fit_that_stands_in_both_arms_is_one_input_and_its_draws_keep_their_numbers(tmp_path):
    results = run_small_study(tmp_path, "", "projected_draws = 20" + SMALL_STUDY)
    file = results.model.export(tmp_path / "out", draws=10)[1]
    rates = results.fits["onset"]["rate"].values
    assert Book(file).table("Draws", "draw")["draw"].tolist() == list(range(1, 2001, 200))
    drawn, changed = with_changes(file, {"draw": 601}, {("onset.rate", "male"): 0.2})
    ratio = results.inputs["ratio"].values[6]
    for workbook, expected in [
        (drawn, costs_and_qalys(rates[600], ratio)),
        (changed, costs_and_qalys([rates[::100, 0].mean(), 0.2])),
    ]:
        np.testing.assert_allclose(
            workbook.table("Results", "option")[["cost", "effect"]], expected, rtol=1e-9
        )


def test_a_changed_or_calibrated_input_has_its_new_draws(tmp_path):
    model = run(tmp_path).model.changed({"effect": "-50%", "price": 1})
    (workbook,) = with_changes(model.export(tmp_path / "out")[1], {"draw": 5})
    assert_matches(workbook, model.run(), draw=4)


def test_a_folder_with_no_model_has_its_arrays_as_inputs_and_still_its_decision(tmp_path, cli):
    study = (
        STUDY[: STUDY.index("costs = ")]
        + """
        costs = { projection = "cohort", quantity = "cost", select = { sex = "male" } }
        effects = { projection = "cohort", quantity = "qalys", select = { sex = "male" } }"""
    )
    results = run(tmp_path, study)
    (tmp_path / "older").mkdir()
    for name in ("cohort.nc", "decision.nc"):
        shutil.copy(tmp_path / "results" / name, tmp_path / "older")
    assert cli("export", tmp_path / "older", "--to", "workbook", "--out", tmp_path / "out")[0] == 0
    (workbook,) = with_changes(tmp_path / "out/model.xlsx", {"draw": 2})
    assert_matches(workbook, results, draw=1)
    assert {"mortality", "hazard ratio worse"} <= set(workbook.table("Inputs", "input")["input"])


@pytest.mark.parametrize(
    ("study", "selection", "reason"),
    [
        (STUDY, {"sex": "female"}, "it needs 'male; usual'"),
        (STUDY, {"ages": "40-41"}, "every age and year"),
        (STUDY.replace('"qalys" }', '"final", select = { state = "well" } }'), {}, "'final'"),
    ],
    ids=["stratum", "ages", "quantity"],
)
def test_a_decision_that_cannot_be_expressed_is_named_and_left_out(
    tmp_path, study, selection, reason
):
    model = run(tmp_path, study).model
    with pytest.warns(EpidrawsWarning, match=f"decision is left out.*{reason}"):
        file = model.export(tmp_path / "out", **selection)[1]
    assert not any("option" in row for row in Book(file).rows("Results"))
    assert any("decision is left out" in str(row) for row in Book(file).rows("About"))
