"""Outcomes by state and by kind of cost, life-years and events."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.inputs import Gamma, by, sample

from support.cases import hiv, sick_sicker


def figure(table, outcome, part, kind="all", column="undiscounted", **strata):
    chosen = {"outcome": outcome, "part": part, "kind": kind, **strata}
    is_chosen = np.all([table[name] == label for name, label in chosen.items()], axis=0)
    return table.loc[is_chosen, column].item()


def test_each_state_and_move_of_the_hiv_model_is_that_of_a_plain_loop():
    counts = np.array([[1251, 350, 116, 17], [0, 731, 512, 15], [0, 0, 1312, 437], [0, 0, 0, 1]])
    matrix = counts / counts.sum(axis=1, keepdims=True)
    people, years, discounted, moves = np.eye(4)[0], np.zeros(4), np.zeros(4), np.zeros((4, 4))
    for year in range(1, 21):
        moves += people[:, None] * matrix
        people = people @ matrix
        years += people
        discounted += people / 1.06**year

    table = hiv().breakdown().query("strategy == 'monotherapy'")
    for row, (state, care) in enumerate({"A": 2756, "B": 3052, "C": 9007}.items()):
        assert figure(table, "life_years", state) == pytest.approx(years[row])
        assert figure(table, "cost", state) == pytest.approx(years[row] * (care + 2278))
        cost = figure(table, "cost", state, column="discounted")
        assert cost == pytest.approx(discounted[row] * (care + 2278))
        for column in range(row + 1, 4):
            move = f"{state} -> {'ABCD'[column]}"
            assert figure(table, "events", move) == pytest.approx(moves[row, column])
    assert figure(table, "cost", "all", column="discounted") == pytest.approx(44_663.4535637)


def test_the_parts_add_up_with_one_offs_and_the_deaths_are_not_corrected():
    result = sick_sicker(one_offs=True)
    table = result.breakdown()
    for strategy in result["cost"]["strategy"].values:
        for outcome in ("cost", "effect"):
            total = figure(table, outcome, "all", column="discounted", strategy=strategy)
            assert total == pytest.approx(result[outcome].sel(strategy=strategy).item())
        deaths = sum(
            figure(table, "events", f"{state} -> D", strategy=strategy)
            for state in ("H", "S1", "S2")
        )
        assert deaths == pytest.approx(result["final"].sel(state="D", strategy=strategy).item())


def test_repeated_events_within_a_cycle_are_counted_as_the_closed_form_has_them():
    model = ed.Markov(["well", "ill"], rates={("well", "ill"): 2.0, ("ill", "well"): 3.0})
    table = model.project("well", years=4).breakdown()
    years_well = 4 * 3 / 5 + 2 / 25 * (1 - np.exp(-20))
    assert figure(table, "events", "well -> ill") == pytest.approx(2 * years_well)


def itemised(care, drug, **settings):
    onset = sample({"onset": Gamma(mean=0.2, se=0.05)}, seed=1, draws=40)["onset"]
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset}, mortality=0.05)

    def outcome(amount, **more):
        return ed.Outcome(states={"ill": amount}, discount=0.03, **more)

    outcomes = {
        "cost": outcome(by(kind={"care": care, "drug": drug}), start=70, itemised_by="kind"),
        "cost_in_all": outcome(care + drug, start=70),
        "care_cost": outcome(care),
    }
    return model.project("well", years=10, outcomes=outcomes, **settings)


def test_kinds_of_cost_are_added_up_and_shown_apart_also_after_saving(tmp_path):
    result = itemised(4000, by(strategy={"usual": 0, "new": 900}), draws=20)
    assert result["cost"].equals(result["cost_in_all"])
    result.save(tmp_path / "result.nc")
    table = ed.load(tmp_path / "result.nc").breakdown().query("strategy == 'new'")
    care = result["care_cost"].sel(strategy="new")
    assert figure(table, "cost", "all", "care", "discounted") == pytest.approx(care.mean())
    assert figure(table, "cost", "ill", "drug", "discounted_upper") == pytest.approx(
        np.quantile(care, 0.975) * 900 / 4000
    )
    assert figure(table, "cost", "start", "other") == pytest.approx(70)


def test_kinds_whose_first_year_extras_cancel_still_add_up():
    falling = by(time_in_state={"0": 9000, "1+": 1000})
    rising = by(time_in_state={"0": 0, "1+": 8000})
    result = itemised(falling, rising)
    table = result.breakdown().query("outcome == 'cost' and part == 'all' and kind != 'all'")
    assert "between kinds" in set(table["kind"])
    assert table["discounted"].sum() == pytest.approx(result["cost"].mean())


@pytest.mark.parametrize("dim", ["knid", "strategy"])
def test_kinds_must_be_a_dimension_of_the_amounts_that_is_no_alternative(dim):
    amount = by(kind={"care": 1, "drug": by(strategy={"usual": 0, "new": 2})})
    model = ed.Markov(["alive", "dead"], mortality=0.1)
    with pytest.raises(ed.InputError, match="itemised_by of cost.*'kind'"):
        cost = ed.Outcome(states={"alive": amount}, itemised_by=dim)
        model.project("alive", years=1, outcomes={"cost": cost})
