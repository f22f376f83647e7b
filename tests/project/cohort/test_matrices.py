"""Rates, probabilities and mortality, as they become each cycle's matrix."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed

from support.cases import dying


def test_each_rest_stays_in_the_row_that_it_is_written_in():
    model = ed.Markov(
        list("abc"), probabilities=[[0.2, 0.1, "rest"], ["rest", 0.4, 0.15], ["rest", 0, 0.6]]
    )
    rows = [model.project(state, cycles=1)["final"].values for state in "abc"]
    np.testing.assert_allclose(rows, [[0.2, 0.1, 0.7], [0.45, 0.4, 0.15], [0.4, 0, 0.6]])


@pytest.mark.parametrize("staying", [{}, {("a", "a"): 0.0}])
def test_one_bad_row_in_a_thousand_draws_is_named(staying):
    values = xr.DataArray(np.full((1000, 3), 0.5), {"age": [60, 61, 62]}, ("draw", "age"))
    values[736, 1] = 0.52
    model = ed.Markov(list("abc"), probabilities={("a", "b"): values, ("a", "c"): 0.5, **staying})
    with pytest.raises(
        ed.InputError, match="out of 'a' sum to 1.02, .* at age 61, cycle 1, draw 737"
    ):
        model.project("a", age=60, years=3)


def test_the_papers_rule_can_pass_one_and_is_then_refused():
    model = ed.Markov(list("abc"), rates={("a", "b"): 1, ("a", "c"): 1}, conversion="separate")
    with pytest.raises(ed.InputError, match="sum to 1.264.*exponential"):
        model.project("a", years=1)


def test_two_plain_matrices_with_arms_that_start_apart():
    model = ed.Markov(
        ["well", "ill"],
        probabilities={"usual": [[0.5, 0.5], [0, 1]], "new": np.array([[0.9, 0.1], [0.2, 0.8]])},
    )
    start = {
        "well": ed.inputs.by(strategy={"new": 0, "usual": 1}),
        "ill": ed.inputs.by(strategy={"usual": 0, "new": 1}),
    }
    final = model.project(start, cycles=1)["final"].sel(state="well")
    assert (final.sel(strategy="usual").item(), final.sel(strategy="new").item()) == (0.5, 0.2)


def test_a_life_table_with_hazard_ratios_by_band():
    table = pd.DataFrame({"age": [60, 61, 62], "qx": [0.01, 0.02, 0.04]})
    ratio = ed.inputs.by(age_group={"50-60": 3, "61+": 2})
    model = ed.Markov(
        ["ill", "dead"],
        mortality=ed.inputs.life_table(table, probability="qx"),
        hazard_ratios={"ill": ratio},
    )
    assert model.project("ill", age=60, years=3)["final"].values[0] == pytest.approx(
        0.99**3 * 0.98**2 * 0.96**2
    )


def test_an_abridged_life_table_spreads_its_probability_over_the_band():
    mortality = ed.inputs.life_table(
        pd.DataFrame({"age": ["60-64"], "qx": [0.1]}), probability="qx"
    )
    assert dying(mortality).project("alive", age=60, years=5)["final"].values[0] == pytest.approx(
        0.9
    )


def test_with_probabilities_mortality_comes_first():
    model = ed.Markov(["a", "b", "dead"], probabilities={("a", "b"): 0.4}, mortality=-np.log(0.9))
    assert model.project("a", years=1)["final"].values == pytest.approx([0.54, 0.36, 0.1])


def test_a_first_years_rate_lasts_a_year_for_those_who_enter_within_a_cycle():
    rates = {
        ("well", "ill"): 0.1,
        ("ill", "dead"): ed.inputs.by(time_in_state={"0": 0.5, "1+": 0.02}),
    }
    ill = (
        ed.Markov(["well", "ill", "dead"], rates=rates)
        .project("well", years=20)["final"]
        .sel(state="ill")
    )
    onset = np.linspace(0, 20, 20_001)
    hazard = 0.5 * np.minimum(20 - onset, 1) + 0.02 * np.maximum(19 - onset, 0)
    # The moment of entry is taken as mid-cycle, which is out by about 0.48 ** 2 / 24, or 1%.
    assert ill.item() == pytest.approx(
        np.trapezoid(0.1 * np.exp(-0.1 * onset - hazard), onset), rel=0.015
    )
