"""Uses of a curve that look right, and would give a wrong number if nothing caught them."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured, treated

from support.survival import BOTH, LIFE_TABLE, fitted, patients

HALVED = measured(0.5, "hazard_ratio")


@pytest.fixture(scope="module")
def weibull():
    return fitted(patients())


def life_years(rate, years, cycle_length=1 / 12):
    model = ed.Markov(["alive", "dead"], rates={("alive", "dead"): rate}, cycle_length=cycle_length)
    return model.project("alive", years=years)["life_years"]


def test_a_ratio_wanes_within_a_long_band():
    baseline = measured(by(time={"[0,1)": 0.4, "[1,30)": 0.2}), "rate")
    middles = (np.arange(360) + 0.5) / 12
    hazard = np.where(middles < 1, 0.4, 0.2) * np.interp(middles, [2, 5], [0.5, 1])
    by_hand = np.trapezoid(np.exp(-np.cumsum([0, *hazard]) / 12)) / 12
    assert life_years(treated(baseline, HALVED, waning=(2, 5)), 30).item() == pytest.approx(by_hand)
    with pytest.warns(EpidrawsWarning, match="ends before waning starts"):
        treated(baseline, HALVED, waning=(36, 60))


def test_the_background_is_that_of_the_covariates_reference():
    profile = {"covariates": ["age", "sex"], "reference": {"age": 75, "sex": "male"}}
    fit = fitted(patients(), "lognormal", mortality=LIFE_TABLE, age="age", **profile)
    np.testing.assert_allclose(fit["background_rate"][0], 0.5)
    assert (fit.rates(1, 20) >= 0.5 - 1e-9).all()
    with pytest.raises(ed.InputError, match="in `reference`"):
        fit.at(age=60)


def test_outside_evidence_that_the_floor_overrides_is_warned_of():
    outside = {"given": 3, "time": 20, "estimate": (0.1, 0.08, 0.12)}
    arguments = {"distributions": "lognormal", "prior": ed.priors.Curves(survival=[outside])}
    fitted(patients(), **arguments)
    with pytest.warns(EpidrawsWarning, match="the life table lets so many survive"):
        fitted(patients(), **arguments, mortality=LIFE_TABLE, age=80)


def test_a_mean_counts_those_who_outlive_the_life_table():
    table = patients().assign(years=lambda table: 20 * table["years"])
    low = {"mortality": measured(0.001, "rate"), "time_unit": "years"}
    fit = fitted(table, "exponential", **low)
    np.testing.assert_allclose(
        fit["mean_survival"].squeeze(), np.exp(-fit["exponential_log_rate"]), rtol=1e-6
    )


def test_an_endpoint_has_the_weights_that_it_has_alone():
    arguments = {"distributions": ["weibull", "spline"], "weights": "loo"}
    together = fitted(patients(60), **arguments, **BOTH).tables()["weights"]
    alone = fitted(patients(60), **arguments).tables()["weights"]
    of_endpoint = together[together["endpoint"] == "pfs"]
    np.testing.assert_allclose(of_endpoint["elpd_loo"], alone["elpd_loo"], atol=0.3)


def test_a_progression_after_death_is_questioned():
    table = patients()
    table.loc[4, "years"] = table.loc[4, "later_years"] + 1
    with pytest.warns(EpidrawsWarning, match="'years' is later than 'later_years' in row"):
        fitted(table, "exponential", **BOTH)


def test_hazards_at_moments_are_not_taken_for_rates_by_band(weibull):
    hazards = weibull.at(time=[0, 1, 2], distribution="weibull")["hazard"]
    with pytest.warns(EpidrawsWarning, match="is a hazard at single moments"):
        life_years(hazards, 3)


def test_rates_that_are_too_coarse_or_too_short_name_their_remedy(weibull):
    with pytest.warns(EpidrawsWarning, match="with the same cycle_length"):
        life_years(weibull.rates(1, 3), 3)
    with pytest.raises(ed.InputError, match="Ask the fit for rates over more years"):
        life_years(weibull.rates(1, 3), 5, cycle_length=1)


def test_a_one_way_analysis_leaves_out_the_choice_of_curve():
    fit = fitted(patients(), ["weibull", "exponential"])

    def decision(inputs):
        effects = by(strategy={"usual": 0, "drug": 1}) * inputs["gain"]
        return ed.Decision(by(strategy={"usual": 0, "drug": 1}), effects, threshold=1)

    model = ed.Model(
        decision, {"gain": ed.inputs.Normal(mean=1, se=0.1), "chosen": (fit, "chosen")}
    )
    assert model.one_way().tables()["tornado"]["input"].tolist() == ["gain"]
