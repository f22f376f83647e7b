"""What an input is stated to measure is converted once, and held to where it is used."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, life_table, measured

from support.helpers import share, three_states


def test_a_rate_per_100_000_is_questioned_or_converted():
    with pytest.warns(EpidrawsWarning, match="is 250, which is too high for a yearly rate"):
        three_states(250)
    with pytest.warns(EpidrawsWarning, match="is 850, which is too high"):
        three_states(0, 850)
    onset, mortality = (measured(rate, "rate", per=100_000) for rate in (250, 850))
    assert share(three_states(onset).project("well", years=1), "ill") == pytest.approx(
        0.002497, 1e-3
    )
    assert share(three_states(0, mortality).project("well", years=1), "dead") == pytest.approx(
        0.008464, 1e-3
    )


def test_a_fast_rate_passes_if_it_is_stated_or_the_cycle_is_short():
    for model in (three_states(measured(52, "rate")), three_states(52, cycle_length=1 / 52)):
        assert share(model.project("well", years=1), "well") == pytest.approx(np.exp(-52))


def test_a_life_table_per_1000_is_questioned_or_converted():
    table = pd.DataFrame({"age": ["40-49", "50-59"], "mx": [2.1, 4.8]})
    with pytest.warns(EpidrawsWarning, match="2.1 at age 40-49.*per=1000"):
        life_table(table, rate="mx")
    np.testing.assert_allclose(life_table(table, rate="mx", per=1000), [0.0021, 0.0048])


def test_a_probability_is_converted_from_its_interval():
    risk = measured(20, "probability", per=100, interval="5 years")
    for moves in (
        {"rates": {("well", "ill"): risk}},
        {"probabilities": {("well", "ill"): risk}},
        {"probabilities": {("well", "well"): 1 - risk, ("well", "ill"): "rest"}},
    ):
        model = ed.Markov(["well", "ill"], cycle_length=0.25, **moves)
        assert share(model.project("well", years=5), "ill") == pytest.approx(0.2)


def test_what_is_stated_is_held_to(fit):
    with pytest.warns(EpidrawsWarning, match="a yearly rate.*where a probability for one cycle"):
        ed.Markov(["well", "ill"], probabilities={("well", "ill"): fit["rate"]})
    with pytest.warns(EpidrawsWarning, match="is a ratio.*where a yearly rate"):
        three_states(fit["rate_ratio"])
    with pytest.warns(EpidrawsWarning, match="measure different things"):
        fit["rate"] + measured(0.1, "probability")
    ed.Markov(["well", "ill"], probabilities={("well", "ill"): 1 - np.exp(-fit["rate"])})
    ed.Markov(["well", "ill"], probabilities={("well", "ill"): 1 - xr.ufuncs.exp(-fit["rate"])})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measured(measured(5, "rate", per=1000), "rate", per=1000), "convert it twice"),
        (lambda: measured(20, "probability"), "percentage"),
        (lambda: measured(1, "rate", time_unit=12), "duration in words"),
        (lambda: measured(1, "rate", time_unit="1,5 years"), "duration in words"),
        (lambda: measured(0.1, "probability", time_unit="month"), "has an interval"),
        (
            lambda: by(sex={"f": measured(0.1, "probability", interval="5 years"), "m": 0.2}),
            "interval is not stated",
        ),
    ],
)
def test_a_statement_that_cannot_hold_is_refused(call, message):
    with pytest.raises(ed.InputError, match=message):
        call()


def test_a_study_file_states_units(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        title = "Units"
        [projections.main]
        states = ["well", "ill"]
        start.well = { by = "age", values = { 40-44 = 1000 }, measure = "people" }
        years = 1
        rates.well.ill = { number = 250, measure = "rate", per = 100_000 }
        outcomes.cost.states.well = { number = 10, measure = "cost", time_unit = "month" }
        """
    )
    result = ed.run(tmp_path / "study.toml", progress=False).projections["main"]
    assert share(result, "well") == pytest.approx(1000 * np.exp(-0.0025))
    assert result["cost"].item() == pytest.approx(120 * 1000 * (1 + np.exp(-0.0025)) / 2)


OVER_FIVE_YEARS = measured(0.3, "probability", interval="5 years")


def five_year_risk(probability, **settings):
    model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): probability}, **settings)
    return share(model.project("well", years=5), "ill")


@pytest.mark.parametrize(
    "calculate",
    [
        lambda risk: 1 - (1 - risk) ** 0.7,
        lambda risk: np.minimum(by(sex={"f": 1}), risk),
        lambda risk: xr.Dataset({"p": risk})["p"],
    ],
)
def test_an_interval_that_a_calculation_loses_is_asked_for_again(calculate):
    calculated = calculate(OVER_FIVE_YEARS)
    with pytest.warns(EpidrawsWarning, match="calculated from a probability over 5 years"):
        five_year_risk(calculated)
    again = measured(calculated, "probability", interval="5 years")
    assert five_year_risk(again) == pytest.approx(calculated.values.item())


def test_a_stated_probability_is_divided_and_checked_over_its_interval():
    assert five_year_risk(OVER_FIVE_YEARS / by(strategy={"drug": 2})) == pytest.approx(0.15)
    with pytest.raises(ed.InputError, match="reaches 1.2"):
        five_year_risk(2 * measured(0.6, "probability", interval="6 months"))
    yearly = measured(by(time={"0": 0.5, "1+": 0.01}), "probability", interval="1 year")
    with pytest.raises(ed.InputError, match="Give the moves as rates"):
        five_year_risk(yearly, cycle_length=5)
    result = three_states(yearly, cycle_length=5).project("well", years=5)
    assert share(result, "well") == pytest.approx(0.5 * 0.99**4)


@pytest.mark.parametrize("argument", ["rates", "probabilities"])
def test_probabilities_that_compete_are_converted_together(argument):
    moves = {
        ("well", "ill"): measured(by(sex={"f": 0.3, "m": 0}), "probability", interval="1 year"),
        ("well", "dead"): measured(0.2, "probability", interval="1 year"),
    }
    model = ed.Markov(["well", "ill", "dead"], cycle_length=1 / 12, **{argument: moves})
    np.testing.assert_allclose(
        model.project("well", years=1)["final"], [[0.5, 0.3, 0.2], [0.8, 0, 0.2]], atol=1e-12
    )
