"""An input that is changed or calibrated keeps its units, its bounds and its correlation."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, LogNormal, MultivariateNormal, by

STUDY = """
title = "Changed"
sampling = { draws = 500, chains = 4 }
tables.survey.file = "survey.csv"
[inputs]
care = { by = "sex", values = { female = 400, male = 400 }, measure = "cost", time_unit = "month" }
[projections.c]
states = ["well", "ill"]
start = "well"
years = 1
correction = "start"
probabilities.well.ill = { distribution = "uniform", minimum = 0, maximum = 0.9 }
outcomes.cost.states.well = "care"
[results]
cost = { projection = "c", quantity = "cost" }
ill = { projection = "c", quantity = "final", select = { state = "ill", sex = "male" } }
[calibration]
targets = "survey"
"""
RISK = "c.probabilities.well.ill"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    (folder / "survey.csv").write_text("target,observed,total\nill,400,1000\n")
    (folder / "study.toml").write_text(STUDY)
    return ed.run(folder / "study.toml", progress=False).model


@pytest.mark.parametrize(
    ("change", "monthly"),
    [
        ({"by": "sex", "values": {"female": 400, "male": 440}}, [400, 440]),
        ({"product": [2, {"by": "sex", "values": {"female": 1, "male": 3}}]}, [2, 6]),
        ("+10%", [440, 440]),
    ],
)
def test_numbers_in_any_form_have_the_units_of_those_that_they_replace(study, change, monthly):
    cost = study.changed({"care": change}).run(base_case=True)["cost"]
    np.testing.assert_allclose(cost, 12 * np.array(monthly))


def test_an_input_by_label_is_listed_in_its_own_units(study):
    care = study.input_table().query("input == 'care'")
    assert care["value"].tolist() == [400, 400]
    assert set(care["note"]) == {"It is a cost per month."}


@pytest.mark.parametrize("name", [f"projections.{RISK}", RISK])
@pytest.mark.parametrize(
    "risk", [{"distribution": "beta", "mean": 0.01, "se": 0.001}, {"number": 0.01}]
)
def test_a_scenario_replaces_an_input_that_was_calibrated(study, name, risk):
    assert study.changed({name: risk}).run(base_case=True)["ill"].item() == pytest.approx(0.01)


def test_a_change_since_the_calibration_is_not_blamed_on_its_prior(study):
    influence = study.changed({RISK: "-70%"}).prior_sensitivity().table
    assert len(influence) == 2
    assert (influence["shift_in_sds"].abs() < 0.3).all()


def test_a_percentage_keeps_an_input_s_bounds(choice):
    model = ed.Model(lambda p: choice(1.3, p["response"]), {"response": Beta(mean=0.8, se=0.05)})
    with pytest.raises(ed.InputError, match="from 0 to 1"):
        model.changed({"response": "+40%"})
    with pytest.warns(EpidrawsWarning, match="Some draws"):
        model.changed({"response": "+20%"})
    with pytest.raises(ed.InputError, match="change the sign"):
        model.changed({"response": "-120%"})
    with pytest.warns(EpidrawsWarning, match="no threshold"):
        model.changed({"response": "-10%"}).thresholds("response")


def test_correlated_terms_stay_so_once_they_are_only_draws(choice):
    terms = MultivariateNormal(
        means={"a": -5.4, "age": 0.04}, covariance=[[0.25], [-0.004, 6.66e-5]]
    )

    def at_60(p):
        return choice(
            0, p["terms"].sel(term="a", drop=True) + 60 * p["terms"].sel(term="age", drop=True)
        )

    model = ed.Model(at_60, {"terms": terms}, draws=100_000)
    exact, of_draws = (
        each.one_way().tables()["one_way"] for each in (model, model.changed({"terms": "+0%"}))
    )
    assert of_draws["input"].tolist() == exact["input"].tolist()
    # Moved together, the terms would change the effect by 1.9.
    np.testing.assert_allclose(of_draws["effect"], exact["effect"], atol=0.003)


def test_inputs_that_were_calibrated_in_combination_are_named_in_each_analysis(choice):
    def incidence(p):
        rate = p["exposure"] * p["risk"]
        return {"rate": rate, "decision": choice(0.025, rate)}

    model = ed.Model(
        incidence,
        {"exposure": LogNormal(median=0.2, log_sd=1), "risk": LogNormal(median=0.1, log_sd=1)},
    )
    with pytest.warns(EpidrawsWarning, match="only in combination"):
        fit = model.calibrate(pd.DataFrame([{"target": "rate", "observed": 0.02, "se": 0.001}]))
    said = "'exposure', 'risk' are strongly correlated"
    assert said in " ".join(model.changed(fit).one_way().findings)
    assert said not in " ".join(model.one_way().findings)


@pytest.mark.parametrize(
    "mixing", [lambda q: (1 - q).cumprod().sum("age"), lambda q: (q / q.max()).sum("age")]
)
def test_a_running_product_or_a_maximum_over_the_draws_is_refused(choice, mixing):
    with pytest.raises(ed.InputError, match="mixes its draws"):
        ed.Model(lambda p: choice(1, mixing(p["q"])), {"q": by(age={70: 0.05, 71: 0.06})})


def test_one_of_some_fixed_shares_is_not_moved_in_silence(choice):
    model = ed.Model(
        lambda p: choice(1, p["share"].sum("drug")), {"share": by(drug={"x": 0.5, "y": 0.5})}
    )
    with pytest.warns(EpidrawsWarning, match="sum to 1, and the others stay"):
        model.one_way(ranges={"share[x]": (0.3, 0.7)})


def test_a_horizon_is_searched_and_gridded_in_whole_years(choice):
    def for_years(p, years=20):
        alive = ed.Markov(["alive", "dead"], mortality=0).project("alive", years=years)
        return choice(p["price"], alive["life_years"])

    model = ed.Model(for_years, {"price": 6.5})
    row = model.thresholds("years").table.iloc[0]
    assert row[["value", "best_below", "best_above"]].tolist() == [6, "old", "new"]
    grid = model.two_way("years", "price", ranges={"years": (5, 40), "price": "20%"}).table
    assert (grid["first_value"] % 1 == 0).all()


def test_a_rate_that_may_be_per_1000_is_not_studied_as_one_person_s(choice):
    model = ed.Model(lambda p: choice(3, p["onset"]), {"onset": ed.inputs.Gamma(mean=3, se=1)})
    with pytest.raises(ed.InputError, match="How would a study measure"):
        model.evsi("onset", 100)
    described = model.evsi("onset", 100, likelihood="poisson").findings[0]
    assert float(described.split("expected to be ")[1].split()[0]) == pytest.approx(3, abs=0.07)
