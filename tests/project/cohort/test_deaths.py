"""Which states are states of death."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.project.cohort.deaths import names_death

from support.helpers import share


def test_a_state_of_death_is_known_in_any_spelling():
    deaths = ["CancerDeath", "CVDdeath", "cvd_deaths", "DEAD", "FatalMI", "dead2", "deathOther"]
    living = ["NonFatalMI", "nonfatal_stroke", "near death", "studied", "deadline", "well"]
    assert [state for state in deaths + living if names_death(state)] == deaths


def test_those_who_die_of_cancer_do_not_die_again():
    states = ["well", "CancerDeath", "dead"]
    rates = {("well", "CancerDeath"): 0.1}
    with pytest.raises(ed.InputError, match="List the states of death"):
        ed.Markov(states, mortality=0.02, rates=rates)
    with pytest.warns(EpidrawsWarning, match="'CancerDeath' is not listed in dead"):
        ed.Markov(states, mortality=0.02, dead="dead", rates=rates)
    model = ed.Markov(states, mortality=0.02, dead=["dead", "CancerDeath"], rates=rates)
    result = model.project("well", years=10)
    assert share(result, "CancerDeath") == pytest.approx((1 - np.exp(-1.2)) / 1.2)
    assert result["prevalence"]["state"].values.tolist() == ["well"]


def test_the_dead_do_not_die_again():
    states = ["well", "Non-fatal stroke", "Fatal stroke", "dead"]
    transitions = {"rates": {("well", "Fatal stroke"): 0.01}, "mortality": 0.03}
    with pytest.raises(ed.InputError, match="among 'Fatal stroke', 'dead'"):
        ed.Markov(states, **transitions)
    final = ed.Markov(states, dead=["dead", "Fatal stroke"], **transitions).project(
        "well", years=20
    )["final"]
    assert final.sel(state="Fatal stroke") == pytest.approx((1 - np.exp(-0.04 * 20)) / 4)
