"""A decision from Python is joined to the totals that it was made from, or is refused."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.inputs import by

from support.helpers import draws
from support.spreadsheets import with_changes

QALYS = ed.Outcome(states={"well": 0.9, "ill": 0.6})


def cost(ill=5000, **others):
    return ed.Outcome(states={"well": by(strategy={"usual": 0, "drug": 900}), "ill": ill}, **others)


def projection(onset=None, **costs):
    onset = draws([0.04, 0.09, 0.05, 0.03]) if onset is None else onset
    rates = {("well", "ill"): onset * by(strategy={"usual": 1, "drug": 0.6})}
    cohort = ed.Markov(["well", "ill", "dead"], rates=rates, mortality=0.02)
    return cohort.project("well", years=10, outcomes={**costs, "qalys": QALYS})


def costs_in_second_draw(result, decision, folder, changes):
    file = result.export(folder, "workbook", decision=decision)[1]
    (changed,) = with_changes(file, {"draw": 2} | changes)
    return changed.table("Results", "option")["cost"].to_numpy(float)


def test_of_two_equal_outcomes_neither_is_guessed(tmp_path):
    result = projection(nhs=cost(), societal=cost(transitions={("well", "ill"): 0}))
    decision = ed.Decision(result["societal"], result["qalys"])
    with pytest.raises(ed.InputError, match="not known which it rests on"):
        result.export(tmp_path, "workbook", decision=decision)


def test_of_two_equal_strata_neither_is_guessed(tmp_path):
    result = projection(cost=cost(by(risk={"low": 5000, "high": 5000})))
    decision = ed.Decision(
        *(result[name].sel(risk="high", drop=True) for name in ("cost", "qalys"))
    )
    with pytest.raises(ed.InputError, match="not known which it rests on"):
        result.export(tmp_path, "workbook", decision=decision)


def test_effects_that_are_alike_in_all_strata_follow_the_costs(tmp_path):
    def with_high_cost(amount):
        return projection(cost=cost(by(risk={"low": 5000, "high": amount})))

    result = with_high_cost(6000)
    decision = ed.Decision(
        *(result[name].sel(risk="high", drop=True) for name in ("cost", "qalys"))
    )
    found = costs_in_second_draw(result, decision, tmp_path, {("cost ill", "high"): 20_000})
    expected = with_high_cost(20_000)["cost"].sel(risk="high").isel(draw=1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_uncertain_weights_of_subgroups_are_inputs(tmp_path):
    result = projection(cost=cost(by(risk={"low": 5000, "high": 9000})))
    low = draws([0.1, 0.2, 0.3, 0.4])
    weights = by(risk={"high": 1 - low, "low": low})
    decision = ed.Decision(result["cost"], result["qalys"], weights=weights)
    second = result["cost"].isel(draw=1)
    expected = 0.2 * second.sel(risk="low") + 0.8 * second.sel(risk="high")
    found = costs_in_second_draw(result, decision, tmp_path, {})
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_cap_that_binds_only_in_a_middle_draw_is_noticed(tmp_path):
    result = projection(cost=cost())
    cap = float(result["cost"].isel(draw=[0, -1]).max()) + 1
    assert result["cost"].max() > cap
    decision = ed.Decision(result["cost"].clip(max=cap), result["qalys"])
    with pytest.raises(ed.InputError, match="not each one of this projection's outcomes"):
        result.export(tmp_path, "workbook", decision=decision)


def test_a_decision_with_draws_needs_a_projection_with_them(tmp_path):
    result = projection(onset=0.05, cost=cost())
    decision = ed.Decision(result["cost"] + draws([1, 2, 3]), result["qalys"])
    with pytest.raises(ed.InputError, match="it has 3 draws, and the projection is not uncertain"):
        result.export(tmp_path, "workbook", decision=decision)
