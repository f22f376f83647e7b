"""Units that are stated once, and bands that end inside a cycle."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, life_table, measured, table_array

from support.helpers import assert_mean, share, three_states

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize(
    ("mortality", "length", "hazard"),
    [
        (by(age={"<1": 0.05, "1+": 0.001}), 5, 0.054),
        (by(age={"[0,0.1)": 0.5, "0.1+": 0.01}), 1, 0.059),
        (by(year={"2020": 0.1, "2021+": 0.01}), 2, 0.11),
        (by(time={"[0,0.25)": 0.8, "0.25+": 0}), 1, 0.2),
        (by(time_in_state={"[0,0.25)": 0.8, "0.25+": 0.04}), 1, 0.23),
        # Age and time advance together: the product is 0.5, 0.1 and 0.01 in turn.
        (by(age={"<2": 0.1, "2+": 0.01}) * by(time={"0": 5, "1+": 1}), 4, 0.62),
    ],
)
@pytest.mark.parametrize("conversion", ["exponential", "separate", "death_first"])
def test_a_band_counts_for_its_share_of_a_cycle(mortality, length, hazard, conversion):
    model = three_states(0, mortality, cycle_length=length, conversion=conversion)
    result = model.project("well", age=0, year=2020, cycles=1)
    assert share(result, "dead") == pytest.approx(1 - np.exp(-hazard), rel=1e-12)


@pytest.mark.parametrize("dim", ["time", "time_in_state", "age"])
def test_a_year_of_treatment_in_four_week_cycles_costs_a_year(dim):
    cost = ed.Outcome(states={"well": by(dim, {"0": 13_000, "1+": 0})})
    model = three_states(0, cycle_length=28 / 365.25)
    result = model.project("well", age=0, cycles=26, outcomes={"cost": cost})
    assert result["cost"].item() == pytest.approx(13_000, rel=1e-12)


def test_entrants_by_year_count_for_their_share_of_a_cycle():
    entrants = {"well": by(year={"2020": 100, "2021+": 10})}
    result = three_states(0, cycle_length=2).project(
        {"well": 1}, entrants=entrants, year=2020, years=2
    )
    assert share(result, "well") == pytest.approx(111)


def test_a_last_band_that_ends_inside_the_last_cycle_is_held_and_named():
    with pytest.warns(EpidrawsWarning, match="stops at age 50, inside a cycle"):
        result = three_states(by(age={"40-49": 0.1})).project("well", age=40.5, years=10)
    assert share(result, "well") == pytest.approx(np.exp(-1))


def test_probabilities_for_a_long_cycle_by_single_age_are_kept_and_questioned():
    risk = by(age={40: 0.1, 41: 0.2, 42: 0.3})
    model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): risk}, cycle_length=2)
    with pytest.warns(EpidrawsWarning, match="takes the value at its start"):
        assert share(model.project("well", age=40, cycles=1), "ill") == pytest.approx(0.1)


def test_exported_matrices_are_those_of_cycles_that_pass_a_birthday(tmp_path):
    model = three_states(by(age={"40": 0.1, "41": 0.3, "42+": 0.5}))
    model.project("well", age=40.5, years=2).export(tmp_path)
    staying = pd.read_csv(tmp_path / "transitions.csv").query("`from` == 'well' and to == 'well'")
    assert staying["age"].tolist() == [40.5, 41.5]
    np.testing.assert_allclose(staying["probability"], np.exp([-0.2, -0.4]))


def fitted_rate(column, **settings):
    table = pd.DataFrame({"cases": [100], column: [12_000]})
    return ed.Incidence(table, events="cases", time=column, **settings).fit(**QUIET)


@pytest.mark.parametrize("column", ["pmonths", "personDays", "futime"])
def test_follow_up_in_months_is_stated_once(column):
    fit = fitted_rate(column, time_unit="months")
    result = three_states(fit["rate"]).project("well", years=1)
    # With a flat prior on its log, the rate is Gamma(100, 1000), whose transform gives the risk.
    assert_mean(result["final"].sel(state="ill"), 1 - (1000 / 1001) ** 100, rounding=3e-5)
    assert "converted to years" in repr(fit)
    assert not result.caveat


@pytest.mark.parametrize("column", ["pmonths", "personDays", "follow_up_wks", "py_1000"])
def test_a_name_that_suggests_another_unit_is_questioned_until_it_is_converted(column, tmp_path):
    fitted_rate(column).save(tmp_path / "fit.nc")
    rate = ed.load(tmp_path / "fit.nc")["rate"]
    for unconverted in (rate, 0.7 * rate, by(strategy={"a": rate, "b": 0}), rate.clip(0, 1)):
        with pytest.warns(EpidrawsWarning, match=f"per unit of '{column}'.*time_unit"):
            three_states(unconverted)
    for converted in (
        rate * 12,
        12 * rate,
        rate / (1 / 12),
        measured(rate, "rate", time_unit="month"),
    ):
        result = three_states(0.5 * converted).project("well", years=1)
        np.testing.assert_allclose(result["final"].sel(state="well"), np.exp(-6 * rate))
        assert not result.caveat


def test_a_unit_that_nothing_tells_is_said_to_be_assumed():
    fit = fitted_rate("futime")
    assert "per unit of 'futime'" in repr(fit)
    summary = three_states(fit["rate"]).project("well", years=1).summary()
    assert (summary["note"] == "Follow-up in 'futime' is taken to be in years.").all()


def test_follow_up_that_is_too_long_for_one_life_is_questioned():
    table = pd.DataFrame({"died": [1, 0] * 20, "futime": [400, 1200] * 20})
    rate = ed.Incidence(table, events="died", time="futime").fit(**QUIET)["rate"]
    with pytest.warns(EpidrawsWarning, match="reaches 1,200 in one row"):
        three_states(rate)


def test_every_estimator_of_rates_converts_its_follow_up():
    table = pd.DataFrame({"n": [50, 60], "ill": [10, 20], "months": [24, 36], "years": [2, 3]})
    moves = {
        "transitions": {"onset": ("well", "ill")},
        "start": {"well": "n"},
        "end": {"ill": "ill"},
    }
    for estimator, arguments in (
        (ed.Incidence, {"events": "ill"}),
        (ed.MetaAnalysis, {"cases": "ill"}),
        (ed.MultiState, moves),
    ):
        stated = estimator(table, time="months", time_unit="months", **arguments)._spec().data
        for name, in_years in estimator(table, time="years", **arguments)._spec().data.items():
            np.testing.assert_allclose(stated[name], in_years)


@pytest.mark.parametrize("saved", [False, True])
def test_a_difference_of_dates_is_follow_up_in_years(saved, tmp_path):
    followed = pd.to_datetime(["2021-01-01"] * 2) - pd.to_datetime(["2020-01-01"] * 2)
    table = pd.DataFrame({"event": [0, 1], "days": followed})
    if saved:
        table.to_csv(table := tmp_path / "people.csv", index=False)
    for unit in (None, "days"):
        model = ed.Incidence(table, events="event", time="days", time_unit=unit)
        assert model._rows.time == pytest.approx([366 / 365.25] * 2)
        assert "converted to years" in repr(model)


def test_the_command_line_takes_a_unit_and_a_status(cli, tmp_path):
    pd.DataFrame({"status": [1] * 80 + [2] * 20, "months": 60}).to_csv(
        tmp_path / "a.csv", index=False
    )
    options = [
        "--events",
        "status",
        "--event-value",
        2,
        "--time",
        "months",
        "--time-unit",
        "months",
    ]
    assert cli("incidence", tmp_path / "a.csv", *options, "--out", tmp_path / "out")[0] == 0
    assert_mean(ed.load(tmp_path / "out/incidence.nc")["rate"], 0.04, rounding=1e-4)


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


def test_times_under_another_name_are_not_taken_for_strata():
    table = pd.DataFrame({"time_start": [0, 0.5], "cost": [5000, 10_000]})

    def cost_of(amount):
        outcomes = {"cost": ed.Outcome(states={"well": amount})}
        return three_states(0, cycle_length=1 / 12).project("well", years=2, outcomes=outcomes)[
            "cost"
        ]

    with pytest.raises(
        ed.InputError, match="'time_start', whose labels look like bands of age or time"
    ):
        cost_of(table_array(table, "cost", "time_start"))
    with pytest.warns(EpidrawsWarning, match="'week', which looks like age or time"):
        cost_of(by(week={0: 5000, 26: 10_000}))
    assert cost_of(by(time={"[0,0.5)": 5000, "0.5+": 10_000})).item() == pytest.approx(17_500)


def test_ages_cut_by_pandas_are_not_taken_for_strata():
    table = pd.DataFrame({"age": [45, 55], "cases": [100, 400], "years": 10_000})

    def project(dim="age_bin", **cutting):
        binned = table.assign(**{dim: pd.cut(table["age"], [40, 50, 60], **cutting)})
        fit = ed.Incidence(binned, events="cases", time="years", by=dim).fit(**QUIET)
        return three_states(fit["rate"]).project("well", age=45, years=10)

    with pytest.raises(ed.InputError, match="look like bands"):
        project()
    with pytest.raises(ed.InputError, match="right=False"):
        project("age_group")
    risk = project("age_group", right=False)["final"].sel(state="ill")
    assert_mean(risk, 1 - (1 + 5 / 10_000) ** -500, rounding=1e-4)


def test_a_cycle_length_in_days_or_months_is_questioned():
    with pytest.warns(EpidrawsWarning, match="runs for 728 years"):
        three_states(0.01, cycle_length=28).project("well", cycles=26)


OVER_FIVE_YEARS = measured(0.3, "probability", interval="5 years")


def five_year_risk(probability, **settings):
    model = ed.Markov(["well", "ill"], probabilities={("well", "ill"): probability}, **settings)
    return share(model.project("well", years=5), "ill")


@pytest.mark.parametrize(
    "calculate",
    [
        lambda p: 1 - (1 - p) ** 0.7,
        lambda p: np.minimum(by(sex={"f": 1}), p),
        lambda p: xr.Dataset({"p": p})["p"],
    ],
)
def test_an_interval_that_a_calculation_loses_is_asked_for_again(calculate):
    calculated = calculate(OVER_FIVE_YEARS)
    with pytest.warns(EpidrawsWarning, match="calculated from a probability over 5 years"):
        five_year_risk(calculated)
    again = measured(calculated, "probability", interval="5 years")
    assert five_year_risk(again) == pytest.approx(calculated.values.item())


def test_a_stated_probability_is_divided_and_checked_over_its_own_interval():
    assert five_year_risk(OVER_FIVE_YEARS / by(strategy={"drug": 2})) == pytest.approx(0.15)
    with pytest.raises(ed.InputError, match="reaches 1.2"):
        five_year_risk(2 * measured(0.6, "probability", interval="6 months"))
    yearly = measured(by(time={"0": 0.5, "1+": 0.01}), "probability", interval="1 year")
    with pytest.raises(ed.InputError, match="Give the moves as rates"):
        five_year_risk(yearly, cycle_length=5)
    result = three_states(yearly, cycle_length=5).project("well", years=5)
    assert share(result, "well") == pytest.approx(0.5 * 0.99**4)


@pytest.mark.parametrize("given", ["rates", "probabilities"])
def test_probabilities_that_compete_are_converted_together(given):
    moves = {
        ("well", "ill"): measured(by(sex={"f": 0.3, "m": 0}), "probability", interval="1 year"),
        ("well", "dead"): measured(0.2, "probability", interval="1 year"),
    }
    model = ed.Markov(["well", "ill", "dead"], cycle_length=1 / 12, **{given: moves})
    np.testing.assert_allclose(
        model.project("well", years=1)["final"], [[0.5, 0.3, 0.2], [0.8, 0, 0.2]], atol=1e-12
    )
