"""What a report says is what was run, in words."""

import base64
import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Gamma, by, sample

from support.small_study import STUDY, run_small_study

QUIET = {"seed": 1, "progress": False}
COUNTS = pd.DataFrame({"cases": [3400], "years": [1_000_000]})


def page_of(results, folder):
    results.save(folder)
    return (folder / "report.html").read_text("utf-8")


def summary_of(costs, effects, **settings):
    decision = ed.Decision(pd.DataFrame(costs), pd.DataFrame(effects), threshold=20_000)
    return ed.Results("A choice", decision=decision, **settings).report().summary[0]


def test_a_rate_is_per_1000_person_years_only_if_its_follow_up_is_known_to_be_years():
    fit = ed.Incidence(COUNTS, events="cases", time="years").fit(**QUIET)
    answer, convergence, inputs = ed.Results("Onset", fits={"onset": fit}).report().summary
    assert re.fullmatch(
        r"Rate: 3\.40 per 1,000 person-years \(95% interval 3\.2\d to 3\.5\d\)\.", answer
    )
    assert convergence.startswith("The fit converged. The largest Gelman-Rubin statistic is 1.00")
    assert inputs == "The author has marked no input as simulated or assumed."

    unknown = ed.Incidence(COUNTS.rename(columns={"years": "fu"}), events="cases", time="fu")
    report = ed.Results("Onset", fits={"onset": unknown.fit(**QUIET)}).report()
    assert "3.40 per 1,000 units of 'fu'" in report.summary[0]


def test_a_result_that_was_worked_out_from_a_rate_is_not_called_a_rate(tmp_path):
    more = """
fitted = { fit = "onset", quantity = "rate", select = { sex = "female" } }
tests = { product = [{ fit = "onset", quantity = "rate", select = { sex = "female" } }, 20] }
"""
    table = run_small_study(tmp_path, more).report().table(1).set_index("Quantity")
    assert table.loc["Fitted", "Unit"] == "per 1,000 person-years"
    assert float(table.loc["Fitted", "Mean"]) == pytest.approx(30, abs=0.6)
    assert table.loc["Tests", "Unit"] == ""
    assert float(table.loc["Tests", "Mean"]) == pytest.approx(0.6, abs=0.012)


def test_stated_units_are_questioned_if_they_would_scale_twice_or_name_nothing():
    percentages = {"risk": xr.DataArray([20.0, 23.0], dims="draw")}
    with pytest.warns(EpidrawsWarning, match="percentages already"):
        ed.Results("A risk", quantities=percentages, units={"risk": "%"}).report()
    with pytest.warns(EpidrawsWarning, match="'rsik', which is no result"):
        ed.Results("A risk", quantities=percentages, units={"rsik": "%"}).report()


def test_the_summary_gives_the_preferred_strategy_and_the_icers_on_each_side_of_it():
    costs = {"usual": [900, 1100], "drug": [4000, 4276], "surgery": [14_000, 14_276]}
    effects = {"usual": [5, 5], "drug": [5.1, 5.9], "surgery": [5.2, 6.0]}
    summary = summary_of(costs, effects, currency="£", effect_unit="QALY")
    assert summary.startswith(
        "At a threshold of £20,000 per QALY, the preferred strategy is “drug”."
    )
    assert "best in 50% of 2 draws" in summary
    assert re.search(
        r"“usual”, “drug” costs a further £3,138 .* gains 0.500 QALYs .* £6,276 per", summary
    )
    assert re.search(r"“drug”, “surgery” costs a further £10,000 .* £100,000 per QALY", summary)
    assert summary.endswith("(EVPI) is £550.")


def test_a_dominant_strategy_has_no_icer_and_a_certain_one_no_probability():
    costs, effects = (
        by(strategy={"usual": 500, "drug": 200}),
        by(strategy={"usual": 1, "drug": 1.5}),
    )
    summary = ed.Results("A choice", decision=ed.Decision(costs, effects)).report().summary[0]
    assert "“drug” saves 300 and gains 0.500 units of effect, so it is dominant." in summary
    assert "ICER" not in summary
    assert "No input is uncertain" in summary


def test_a_fit_that_is_not_in_the_report_still_gives_its_verdict():
    with pytest.warns(EpidrawsWarning):
        fit = ed.Incidence(COUNTS, events="cases", time="years").fit(**QUIET, draws_per_chain=20)
        result = ed.Markov(["well", "ill"], rates={("well", "ill"): fit["rate"]}).project(
            "well", years=5
        )
    alone = ed.Results("A cohort", projections={"cohort": result}).report()
    assert "which did not converge" in alone.summary[1]
    with_fit = ed.Results("A cohort", fits={"onset": fit}).report()
    assert with_fit.summary[1].startswith("Not converged: onset.")
    assert "did not converge" in with_fit.methods


def test_the_methods_follow_what_was_run_and_cite_only_that(tmp_path):
    methods = run_small_study(tmp_path).report().methods
    for phrase in (
        "Poisson regression, with a rate for each sex, and vague priors",
        "Hamiltonian Monte Carlo [1] (4 chains of 500 draws",
        "2 states (well and ill), a cycle of 1 year and a time horizon of 10 years",
        "No half-cycle correction",
        "Nothing was discounted.",
        "2,000 draws",
    ):
        assert phrase in methods
    assert "No-U-Turn" not in methods
    cited = {int(number) for number in re.findall(r"\[(\d+)\]", methods)}
    assert cited == {int(number) for number in re.findall(r"^(\d+)\. ", methods, re.MULTILINE)}

    changed = STUDY.replace('correction = "end"', 'cycle_length = "3 months"')
    methods = run_small_study(tmp_path, study=changed.replace("= 0.0", "= 0.015")).report().methods
    assert "a cycle of 3 months" in methods
    assert "A half-cycle correction was applied." in methods
    assert "0% for cost, and 1.5% for QALYs" in methods


@pytest.mark.parametrize(
    ("years", "horizon"), [(None, "a lifetime horizon"), (np.int64(5), "a time horizon of 5 years")]
)
def test_a_saved_simulation_gives_its_horizon_discounts_and_source(years, horizon, tmp_path):
    patient = {"sex": "F", "age": 58, "smoker": "no", "bmi": 31, "hba1c": 7.5, "sbp": 142}
    patients = pd.DataFrame([patient | {"cholesterol_ratio": 4.8}])
    model = ed.simulate.RiskEquations("ukpds", uncertain=False)
    outcomes = {"qalys": ed.Outcome(discount=0.035)}
    model.simulate(patients, years=years, outcomes=outcomes, **QUIET).save(tmp_path / "r.nc")
    report = ed.Results("Lives", projections={"lives": ed.load(tmp_path / "r.nc")}).report()
    assert report.summary[0].endswith(f"The projection has {horizon}.")
    assert "“UKPDS Outcomes Model 1” [1]" in report.methods
    assert "1. Clarke PM" in report.methods
    assert f"It had {horizon}." in report.methods
    assert "0% for life-years, and 3.5% for QALYs" in report.methods


def test_an_average_is_named_once_for_all_its_models():
    studies = pd.DataFrame({"cases": [3, 9, 14, 22], "n": [85, 120, 310, 190]})
    grid = ed.priors.Pooled(centre=[0.03, 0.1], centre_sd=1)
    pooled = ed.MetaAnalysis(studies, events="cases", total="n", prior=grid).fit(**QUIET)
    onset = ed.Incidence(COUNTS, events="cases", time="years").fit(**QUIET)
    page = ed.Results("Both", fits={"onset: men": onset, "pooled": pooled}).report()._html()
    assert "The draws of 'onset: men' are by Hamiltonian" in html.unescape(page)
    assert "The draws of 'pooled' are by quadrature" in html.unescape(page)


def test_cheers_has_28_items_and_claims_only_what_is_known():
    costs, effects = (
        pd.DataFrame({"a": [1, 2], "b": [3, 5]}),
        pd.DataFrame({"a": [1, 1], "b": [2, 3]}),
    )
    report = ed.Results("From elsewhere", decision=ed.Decision(costs, effects)).report()
    number = re.search(r"Table (\d+)\. The 28 items", repr(report))[1]
    items = report.table(int(number))
    assert len(items) == 28
    answered = items["Item"][items["From this run"] != ""]
    assert [item.split(".")[0] for item in answered] == ["7", "20", "23", "24"]


def test_results_come_before_checks_and_a_vague_prior_has_no_figure(tmp_path):
    page = page_of(run_small_study(tmp_path), tmp_path / "out")
    titles = re.findall(r'<h2 id="section-\d+">(.*?)</h2>', page)
    assert titles[:3] == ["Results", "Cost-effectiveness", "The model and its inputs"]
    assert titles[-5:] == ["Methods", "Model checks", "Convergence", "CHEERS 2022", "Terms"]
    captions = re.findall(r'<img alt="(.*?)"', page)
    assert not [caption for caption in captions if "prior" in caption]
    assert any("The states and the moves" in caption for caption in captions)

    prior = ed.priors.Informative(rate=(3.4, 2.5, 4.6), per=1000)
    fit = ed.Incidence(COUNTS, events="cases", time="years", prior=prior).fit(**QUIET)
    listed = repr(ed.Results("Onset", fits={"onset": fit}).report())
    assert "the prior beside the posterior" in listed
    assert "prior predictive check" in listed


def test_a_users_words_stay_text_in_the_page_its_figures_and_its_saved_tables(tmp_path):
    hostile = "=1+1 <script>alert(1)</script> $\\x$"
    p = sample({"a_gain": Gamma(mean=1, se=0.3)}, seed=1, draws=200)
    costs = by(strategy={"usual": 0, hostile: 100})
    effects = by(strategy={"usual": 0, hostile: p["a_gain"]})
    decision = ed.Decision(costs, effects, parameters=p, caveat="Simulated data.")
    words = {"labels": {"a_gain": hostile}, "currency": "$", "effect_unit": hostile}
    results = ed.Results(hostile, decision=decision, **words)
    page = page_of(results, tmp_path)
    assert "<script" not in page
    assert "<script" not in results._repr_html_() + results.report()._repr_html_()
    assert hostile in html.unescape(page)
    saved = base64.b64decode(re.search(r"text/csv;base64,([^\"]+)", page)[1]).decode("utf-8-sig")
    assert "\n'=1+1" in saved
    assert saved.count("Simulated data.") == 2


def test_the_diagram_has_an_arrow_for_each_move_that_can_happen():
    matrix = [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0, 1]]
    (axis,) = ed.Markov(["well", "ill", "dead"], probabilities=matrix).plot().axes
    places = {tuple(text.get_position()): text.get_text() for text in axis.texts}
    arrows = [patch._posA_posB for patch in axis.patches if hasattr(patch, "_posA_posB")]
    moves = {(places[tuple(start)], places[tuple(end)]) for start, end in arrows}
    assert moves == {("well", "ill"), ("ill", "well"), ("ill", "dead")}


@pytest.fixture
def large_projection():
    rate = sample({"rate": Gamma(mean=0.1, se=0.02)}, seed=1)["rate"]
    rates = {("well", "ill"): rate * by(sex={"female": 1, "male": 2})}
    model = ed.Markov(
        ["well", "ill", "dead"], rates=rates, mortality=by(age={"0-59": 0.01, "60+": 0.1})
    )
    cost = ed.Outcome(states={"ill": 100}, discount=0.03)
    return model.project("well", age=40, years=40, outcomes={"cost": cost}, entrants={"well": 0.1})


def test_a_large_projection_is_small_in_a_folder_and_opens_with_every_draw(
    large_projection, tmp_path
):
    ed.Results("A cohort", projections={"cohort": large_projection}).save(tmp_path)
    file = tmp_path / "projection.nc"
    assert file.stat().st_size < large_projection.results.nbytes / 30
    opened = ed.load(file)
    xr.testing.assert_equal(opened.results, large_projection.results)
    opened.save(tmp_path / "whole.nc")
    with xr.open_dataset(tmp_path / "whole.nc", group="results") as whole:
        np.testing.assert_array_equal(whole["trace"], large_projection.results["trace"])


def test_an_abridged_projection_that_comes_out_differently_says_so(large_projection, tmp_path):
    large_projection.results["by_cycle"] *= 1.000001
    ed.Results("A cohort", projections={"cohort": large_projection}).save(tmp_path)
    with pytest.warns(EpidrawsWarning, match="differs from the draws that were saved"):
        ed.load(tmp_path / "projection.nc")


def test_a_strategy_called_all_does_not_stand_for_the_others():
    cost = by(strategy={"none": 3658, "high risk": 2800, "all": 940})
    answer = ed.Results("Screening", quantities={"cost": cost}, currency="£").report().summary[0]
    assert answer.startswith(
        "Cost: £3,658 for none, £2,800 for high risk and £940 for strategy: all"
    )


def test_a_results_own_caveat_is_in_the_summary():
    model = ed.Markov(["alive", "dead"], mortality=0.1)
    final = model.project("alive", years=1, caveat="Simulated data.")["final"]
    assert (
        ed.Results("A cohort", quantities={"final": final}).report().summary[-1]
        == "Simulated data."
    )


def test_a_result_at_other_covariates_does_not_take_the_fits_notes(tmp_path):
    more = 'men = { fit = "onset", quantity = "rate", at = { sex = "male" } }\n'
    study = STUDY.replace('by = "sex"\n[inputs]', 'covariates = "sex"\n[inputs]')
    results = run_small_study(tmp_path, more, study=study)
    row = results.report().table(1).set_index("Quantity").loc["Men"]
    assert float(row["Mean"]) == pytest.approx(50, abs=1)
    assert "female" not in row["Note"]


def test_a_unit_cannot_turn_months_into_years():
    monthly = COUNTS.rename(columns={"years": "pmonths"})
    fits = {"onset": ed.Incidence(monthly, events="cases", time="pmonths").fit(**QUIET)}
    with pytest.warns(EpidrawsWarning, match="was not used"):
        report = ed.Results("Onset", fits=fits, units={"rate": "per 100,000 person-years"}).report()
    assert "3.40 per 1,000 units of 'pmonths'" in report.summary[0]
    report = ed.Results("Onset", fits=fits, units={"rate": "per 100,000 person-months"}).report()
    assert "340 per 100,000 person-months" in report.summary[0]


def test_a_tie_is_no_preference():
    summary = summary_of({"a": [0, 0], "b": [10_000, 10_000]}, {"a": [1, 1], "b": [1.5, 1.5]})
    assert summary.endswith("“a” and “b” tie for the highest expected net benefit.")


def test_a_narrow_prior_is_informative_whatever_its_class():
    model = ed.Incidence(COUNTS, events="cases", time="years", prior=ed.priors.Vague(sd=3))
    assert "informative" in ed.Results("Onset", fits={"onset": model.fit(**QUIET)}).report().methods


def test_a_model_from_python_shows_its_inputs_and_what_was_extended():
    onset = ed.inputs.extend(by(age={"40-59": 0.01, "60-84": 0.03}).rename("onset"), age="last")
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset}, mortality=0.02)
    result = model.project(
        "well", age=40, years=60, outcomes={"cost": ed.Outcome(states={"ill": 500})}
    )
    report = ed.Results("A cohort", projections={"cohort": result}, currency="£").report()
    assert report.summary[0].endswith("a time horizon of 60 years from age 40.")
    assert "extended past the last age" in report.summary[-1]
    assert "Past age 60-84, the input onset is assumed to keep its last value." in report._html()
    inputs = report.table(2).set_index("Input")["Mean"]
    assert inputs["From well to ill, as a yearly rate"].tolist() == ["0.01", "0.03", "0.03"]
    assert inputs["Yearly background death rate"] == "0.02"
    assert inputs["Cost for a year in ill"] == "£500"


def test_a_long_note_stands_once_beneath_its_table_and_in_every_row_of_the_saved_one():
    doubt = "This figure rests on a single unpublished audit of one clinic."
    risk = ed.Incidence(COUNTS, events="cases", time="years", caveat=doubt).fit(**QUIET)["rate"]
    quantities = {
        "sound": by(sex={"female": 1, "male": 2}),
        "risk": risk * by(arm={"a": 1, "b": 2}),
    }
    report = ed.Results("Two results", quantities=quantities).report()
    assert report.table(1)["Note"].tolist() == ["", "", doubt, doubt]
    page = report._html()
    assert page.count(f"<strong>a</strong> {doubt}") == 1
    assert page.count("<td>a</td></tr>") == 2
    assert report.summary[-1] == f"For “risk” only: {doubt}"
