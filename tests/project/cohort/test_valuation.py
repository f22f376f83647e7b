"""Amounts on moves, utilities and first-year costs."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured

from support.helpers import three_states


def total(amount, name="qalys", start="ill", onset=0.0, correction="trapezoid", **outcome):
    """An outcome's total over 20 years, in which the ill die at a rate of 1."""
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset, ("ill", "dead"): 1})
    outcomes = {name: ed.Outcome(states={"ill": amount}, **outcome)}
    return model.project(start, years=20, outcomes=outcomes, correction=correction)[name].item()


def test_moves_are_counted_even_if_death_follows_within_the_cycle():
    model = ed.Markov(
        ["well", "ill", "dead"],
        rates={("well", "ill"): 0.3, ("well", "dead"): 0.1, ("ill", "dead"): 5},
    )
    result = model.project(
        "well", years=4, outcomes={"onsets": ed.Outcome(transitions={("well", "ill"): 1})}
    )
    assert result["onsets"].item() == pytest.approx(0.75 * (1 - np.exp(-1.6)))


@pytest.mark.parametrize("name", ["qalys", "effect", "cost"])
@pytest.mark.parametrize("correction", ["trapezoid", "start", "end", "simpson"])
def test_an_excess_that_lasts_for_years_is_ongoing(name, correction):
    bands = {"0-4": 0.9, "5+": 0.3}
    by_stay = total(by(time_in_state=bands), name, correction=correction)
    assert by_stay == pytest.approx(total(by(time=bands), name, correction=correction))
    if correction == "trapezoid":
        assert by_stay == pytest.approx(0.969, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "amount", "outcome"),
    [
        ("QALY", by(time_in_state={"0": 0.9, "1+": 0.3}), {}),
        ("effect", by(time_in_state={"0": 0.9, "1+": 0.3}), {}),
        ("cost", measured(by(time_in_state={"0": 0.9, "1+": 0.3}), "utility"), {}),
        ("cost", by(time_in_state={"0": 0.9, "1+": 0.3}), {"measure": "utility"}),
    ],
)
def test_a_first_years_utility_is_never_a_one_off(name, amount, outcome):
    assert total(amount, name, **outcome) == pytest.approx(total(by(time={"0": 0.9, "1+": 0.3})))


def test_only_the_first_years_excess_over_the_second_is_a_one_off():
    cost = total(by(time_in_state={"0": 9000, "1-4": 2000, "5+": 1000}), "cost")
    assert cost == pytest.approx(7000 + total(by(time={"0-4": 2000, "5+": 1000}), "cost"))


@pytest.mark.parametrize("start", ["well", {"well": 1, "ill": 1e-30}])
@pytest.mark.parametrize(("early", "late"), [(0.9, 0.3), (0.3, 0.9)])
def test_those_who_fall_ill_have_the_first_years_utility_from_the_start(start, early, late):
    # Each case lives 1 - 1/e years in their first year, and 1/e years after it.
    exact = early * (1 - np.exp(-1)) + late * np.exp(-1)
    utility = by(time_in_state={"0": early, "1+": late})
    years_ill = total(1, start=start, onset=1)
    assert total(utility, start=start, onset=1) / years_ill == pytest.approx(exact, rel=1e-6)


def test_a_utility_over_one_is_questioned():
    with pytest.warns(EpidrawsWarning, match="qalys of 'ill' reaches 5.*never over 1"):
        total(5)
    assert total(5, measure="cost") == pytest.approx(5 * total(1))


def test_a_first_years_extra_is_questioned_where_it_rests_on_a_guess_or_a_long_cycle():
    in_millions = by(time_in_state={"0": 0.009, "1+": 0.0012})
    with pytest.warns(EpidrawsWarning, match="taken to be a utility.*Give the outcome a measure"):
        total(in_millions, "hospital")
    in_pounds = total(1e6 * in_millions, "hospital")
    assert 1e6 * total(in_millions, "hospital", measure="cost") == pytest.approx(in_pounds)
    outcomes = {"cost": ed.Outcome(states={"ill": 1e6 * in_millions})}
    with pytest.warns(EpidrawsWarning, match="cycles this long miss many"):
        three_states(cycle_length=5).project("well", years=10, outcomes=outcomes)
