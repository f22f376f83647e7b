"""States of death, utilities, first-year costs and life-years."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured
from epidraws.project.cohort.deaths import names_death
from epidraws.trees import Chance, Condition, Projected, Tree

from support.helpers import share, three_states


def total(amount, name="qalys", start="ill", onset=0.0, correction="trapezoid", **outcome):
    """Over 20 years, in which the ill die at a rate of 1."""
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset, ("ill", "dead"): 1})
    outcomes = {name: ed.Outcome(states={"ill": amount}, **outcome)}
    return model.project(start, years=20, outcomes=outcomes, correction=correction)[name].item()


def test_a_state_of_death_is_known_in_any_spelling():
    deaths = ["CancerDeath", "CVDdeath", "cvd_deaths", "DEAD", "FatalMI", "dead2", "deathOther"]
    living = ["NonFatalMI", "nonfatal_stroke", "near death", "studied", "deadline", "well"]
    assert [state for state in deaths + living if names_death(state)] == deaths


def test_those_who_die_of_cancer_do_not_die_again():
    states, given = ["well", "CancerDeath", "dead"], {"rates": {("well", "CancerDeath"): 0.1}}
    with pytest.raises(ed.InputError, match="List the states of death"):
        ed.Markov(states, mortality=0.02, **given)
    with pytest.warns(EpidrawsWarning, match="'CancerDeath' is not listed in dead"):
        ed.Markov(states, mortality=0.02, dead="dead", **given)
    model = ed.Markov(states, mortality=0.02, dead=["dead", "CancerDeath"], **given)
    result = model.project("well", years=10)
    assert share(result, "CancerDeath") == pytest.approx((1 - np.exp(-1.2)) / 1.2)
    assert result["prevalence"]["state"].values.tolist() == ["well"]


def test_printing_shows_all_that_was_taken_on_trust():
    model = three_states(0.1, measured(2, "rate", per=100))
    assert "States of death: 'dead'" in repr(model)
    assert "well -> ill: 0.1 (taken as a yearly rate)" in repr(model)
    assert "well -> dead: 0.02 (a yearly rate)" in repr(model)
    printed = repr(
        model.project("well", years=1, outcomes={"qalys": ed.Outcome(states={"ill": 1})})
    )
    assert "qalys is a utility (by its name)" in printed
    assert "half-cycle" in printed


@pytest.mark.parametrize("name", ["qalys", "effect", "cost"])
@pytest.mark.parametrize("correction", ["trapezoid", "start", "end", "simpson"])
def test_an_excess_that_lasts_for_years_is_ongoing(name, correction):
    bands = {"0-4": 0.9, "5+": 0.3}
    by_stay = total(by(time_in_state=bands), name, correction=correction)
    assert by_stay == pytest.approx(total(by(time=bands), name, correction=correction))
    assert correction != "trapezoid" or by_stay == pytest.approx(0.969, abs=1e-3)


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


def test_every_projection_gives_life_years():
    years = ed.Outcome(states={"well": 1, "ill": 1})
    model = three_states(0.1, 0.05, cycle_length=0.5)
    result = model.project({"well": 3}, entrants={"ill": 1}, years=10, outcomes={"years": years})
    assert result["life_years"].item() == pytest.approx(result["years"].item())
    individuals = result.simulate(100, seed=1, progress=False)
    assert individuals["life_years"].item() == pytest.approx(individuals["years"].item())
    with pytest.warns(EpidrawsWarning, match="no state of death"):
        ed.Markov(["A", "D"], rates={("A", "D"): 0.1}).project("A", years=1)["life_years"]


def test_a_tree_gives_the_life_years_lost_to_its_deaths():
    death = Condition("death", utility=0, duration="life")
    pain = Condition("pain", utility=0.5, duration="life")
    root = Chance({"dies": (0.1, [death, pain]), "lives": ("rest", pain)})
    burden = Tree(root, mortality=0.02, background=0.8, discount=0.03).evaluate()
    assert burden["life_years_lost"].item() == pytest.approx(0.1 / (0.02 + np.log(1.03)))
    assert burden["life_years"].item() == -burden["life_years_lost"].item()

    outcomes = {"qalys": ed.Outcome(states={"well": 0.5})}
    course = three_states(0, 0.1).project("well", years=10, outcomes=outcomes)
    lost = Tree(Projected("illness", course, qalys="qalys")).evaluate()["life_years_lost"]
    assert lost.item() == pytest.approx(10 - course["life_years"].item())


def test_a_first_years_extra_is_questioned_where_it_rests_on_a_guess_or_a_long_cycle():
    in_millions = by(time_in_state={"0": 0.009, "1+": 0.0012})
    with pytest.warns(EpidrawsWarning, match="taken to be a utility.*Give the outcome a measure"):
        total(in_millions, "hospital")
    in_pounds = total(1e6 * in_millions, "hospital")
    assert 1e6 * total(in_millions, "hospital", measure="cost") == pytest.approx(in_pounds)
    outcomes = {"cost": ed.Outcome(states={"ill": 1e6 * in_millions})}
    with pytest.warns(EpidrawsWarning, match="cycles this long miss many"):
        three_states(cycle_length=5).project("well", years=10, outcomes=outcomes)
