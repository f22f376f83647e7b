"""A partitioned survival model, against the areas under its two curves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Gamma, by, sample

from support.spreadsheets import totals_of, with_changes
from support.survival import fitted, patients

FREE, PROGRESSED, DEAD = "progression-free", "progressed", "dead"
OUTCOMES = {
    "cost": ed.Outcome(
        states={FREE: by(strategy={"usual": 0, "drug": 900}), PROGRESSED: 500},
        transitions={(FREE, DEAD): 70, (PROGRESSED, DEAD): 70},
        discount=0.05,
    ),
    "qalys": ed.Outcome(states={FREE: 0.8, PROGRESSED: 0.5}),
}


def yearly(rates):
    return xr.DataArray(rates, {"draw": range(len(rates)), "time": range(len(rates[0]))})


def curve_of(rates, cycles_a_year):
    by_cycle = np.repeat(rates, cycles_a_year, axis=1) / cycles_a_year
    return np.exp(-np.cumsum(np.pad(by_cycle, [(0, 0), (1, 0)]), axis=1))


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from([1, 4]))
def test_the_states_and_totals_are_those_of_the_curves_even_where_they_cross(seed, cycles_a_year):
    rates = np.random.default_rng(seed).choice([0, 0.1, 0.5, 2], (2, 6, 5))
    pfs, alive = (curve_of(of_curve, cycles_a_year) for of_curve in rates)
    model = ed.PartitionedSurvival(
        progression_free=yearly(rates[0]), overall=yearly(rates[1]), cycle_length=1 / cycles_a_year
    )
    pfs_years, removed = (np.trapezoid(curve).mean() for curve in (pfs, (pfs - alive).clip(0)))
    with (
        pytest.warns(EpidrawsWarning, match="capping")
        if removed > 0.01 * pfs_years
        else np.errstate()
    ):
        result = model.project(years=5, outcomes=OUTCOMES)
    free = np.minimum(pfs, alive)
    trace = result["trace"].sel(strategy="drug").transpose("state", "draw", "time")
    np.testing.assert_allclose(trace, [free, alive - free, 1 - alive], atol=1e-12)
    discount = 1.05 ** -trace["time"].values
    cost = np.trapezoid((900 * free + 500 * (alive - free)) * discount) / cycles_a_year
    cost -= 70 * np.diff(alive) @ discount[1:]
    np.testing.assert_allclose(result["cost"].sel(strategy="drug"), cost, rtol=1e-10)
    crossing = result.tables()["crossing"].iloc[0]
    assert crossing["draws_that_cross"] == (pfs - alive > 1e-6).any(axis=1).sum()
    assert crossing["mean_years_removed"] == pytest.approx(removed / cycles_a_year)


def test_crossing_is_reported_with_its_rule_and_survives_saving(tmp_path):
    model = ed.PartitionedSurvival(progression_free=yearly([[0.5], [0.199]]), overall=0.2)
    model.project(years=1).save(tmp_path / "result.nc")
    assert "in 1 of 2 draws. It is then capped at overall survival" in repr(
        ed.load(tmp_path / "result.nc")
    )


def test_curves_fitted_apart_are_said_to_be_independent_and_those_of_one_fit_are_not():
    table, later = patients(), {"time": "later_years", "events": "died"}
    apart = [fitted(table, "exponential", **columns).rates(1, 5) for columns in ({}, later)]
    both = {"time": {"a": "years", "b": "later_years"}, "events": {"a": "event", "b": "died"}}
    joint = fitted(table, "exponential", **both).rates(1, 5).transpose("endpoint", ...)
    spreads = []
    for (pfs, overall), is_independent in ((apart, True), (joint, False)):
        result = ed.PartitionedSurvival(progression_free=pfs, overall=overall).project(years=5)
        assert ("taken to be independent" in result.caveat) == is_independent
        spreads.append(result["final"].sel(state=PROGRESSED).std())
    assert spreads[1] < 0.7 * spreads[0]


@pytest.mark.parametrize(
    "outcome",
    [
        ed.Outcome(transitions={(FREE, PROGRESSED): 1}),
        ed.Outcome(transitions={(PROGRESSED, DEAD): 1}),
        ed.Outcome(states={PROGRESSED: by(time_in_state={"0": 900, "1+": 100})}),
    ],
)
def test_an_outcome_that_the_curves_do_not_determine_is_warned_of(outcome):
    with pytest.warns(EpidrawsWarning, match="two curves do not say"):
        ed.PartitionedSurvival(progression_free=0.5, overall=0.2).project(
            years=3, outcomes={"cost": outcome}
        )


@pytest.mark.parametrize(
    ("overall", "message"),
    [
        (by(age={"0+": 0.1}), "varies by age"),
        (yearly([[0.1, 0.1]]), "covers the times 0 to 2.* longer horizon"),
        (by(endpoint={"a": 0.1}), "Select one"),
        (-0.1, "negative"),
    ],
)
def test_faults_are_refused(overall, message):
    with pytest.raises(ed.InputError, match=message):
        ed.PartitionedSurvival(progression_free=0.5, overall=overall).project(years=3)


def test_its_matrices_and_its_workbook_give_its_own_totals(tmp_path):
    draws = sample({"a": Gamma(mean=0.5, se=0.1), "b": Gamma(mean=0.2, se=0.03)}, seed=1, draws=6)
    progression = (
        draws["a"] * by(strategy={"usual": 1, "drug": 0.8}) * by(time={"[0,0.7)": 1, "0.7+": 1.3})
    )
    model = ed.PartitionedSurvival(
        progression_free=progression, overall=draws["b"], cycle_length=0.5
    )
    result = model.project(years=4, outcomes=OUTCOMES)

    result.export(tmp_path / "tidy", to="csv")
    rows = pd.read_csv(tmp_path / "tidy/transitions.csv").query("draw == 2 and strategy == 'drug'")
    staying = rows[(rows["from"] == FREE) & (rows["to"] == FREE)]["probability"].prod()
    assert staying == pytest.approx(np.exp(-0.8 * draws["a"][1].item() * (0.7 + 1.3 * 3.3)))

    result.export(tmp_path / "book", to="workbook")
    third, raised = with_changes(tmp_path / "book/model.xlsx", {"draw": 3}, {"overall hazard": 5})
    for outcome in OUTCOMES:
        expected = totals_of(result, third.totals, outcome, draw=2)
        assert third.totals[outcome].tolist() == pytest.approx(expected, rel=1e-9)
    # Overall survival is now the lower curve, so nobody has progressed.
    years_alive = np.trapezoid(np.exp(-5 * np.arange(9) / 2)) / 2
    assert raised.totals["qalys"].tolist() == pytest.approx([0.8 * years_alive] * 2)
