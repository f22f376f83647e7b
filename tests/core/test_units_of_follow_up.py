"""Follow-up is converted to years once, or its unit is said to be in doubt."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured

from support.helpers import assert_mean, three_states

QUIET = {"seed": 1, "progress": False}


def fitted_rate(column, **settings):
    table = pd.DataFrame({"cases": [100], column: [12_000]})
    return ed.Incidence(table, events="cases", time=column, **settings).fit(**QUIET)


@pytest.mark.parametrize("column", ["pmonths", "personMonths", "futime"])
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
        table.to_csv(tmp_path / "people.csv", index=False)
        table = tmp_path / "people.csv"
    for unit in (None, "days"):
        model = ed.Incidence(table, events="event", time="days", time_unit=unit)
        assert model._design.rows.time == pytest.approx([366 / 365.25] * 2)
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


@pytest.mark.parametrize(
    ("column", "unit", "named"),
    [("os_months", "days", "months"), ("personDays", "months", "days"), ("pyrs", "weeks", "years")],
)
def test_a_unit_that_the_columns_name_contradicts_is_questioned(column, unit, named):
    table = pd.DataFrame({"event": [1, 0, 1, 1, 1], column: [30, 400, 95, 210, 64]})
    for estimator in (ed.Incidence, ed.Survival):
        with pytest.warns(EpidrawsWarning, match=f"'{column}' says {named}"):
            estimator(table, events="event", time=column, time_unit=unit)


def test_thousands_of_person_years_do_not_contradict_years():
    table = pd.DataFrame({"cases": [100], "person_years": [12]})
    model = ed.Incidence(table, events="cases", time="person_years", time_unit="1000 years")
    assert model._design.rows.time == pytest.approx([12_000])
