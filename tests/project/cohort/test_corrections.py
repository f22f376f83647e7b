"""Cycle corrections and discounting."""

import numpy as np
import pytest

import epidraws as ed

from support.cases import dying

CORRECTIONS = ["trapezoid", "start", "end", "simpson"]


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("years", [1, 6, 7])
class TestEveryCorrection:
    def test_keeps_everyone_and_leaves_the_trace_raw(self, correction, years):
        result = dying().project({"alive": 1000}, years=years, correction=correction)
        np.testing.assert_allclose(result["occupancy"].sum("state"), np.full(years, 1000))
        np.testing.assert_allclose(
            result["trace"].sel(state="alive"), 1000 * np.exp(-0.1 * np.arange(years + 1))
        )

    def test_charges_a_one_off_cost_in_full(self, correction, years):
        model = ed.Markov(["alive", "dead"], probabilities={("alive", "dead"): 0.03})
        result = model.project(
            {"alive": 1000},
            years=years,
            correction=correction,
            outcomes={"cost": ed.Outcome(start=5, discount=0.03)},
        )
        assert result["cost"].item() == pytest.approx(5000)

    @pytest.mark.parametrize("cycle_length", [1, 1 / 12])
    def test_charges_the_first_year_in_a_state_once(self, correction, years, cycle_length):
        model = ed.Markov(
            ["well", "ill"], probabilities={("well", "ill"): 1}, cycle_length=cycle_length
        )
        outcomes = {
            "cost": ed.Outcome(states={"ill": ed.inputs.by(time_in_state={"0": 900, "1+": 0})})
        }
        for start, horizon in (("ill", years), ("well", years + 1)):
            result = model.project(start, years=horizon, correction=correction, outcomes=outcomes)
            assert result["cost"].item() == pytest.approx(900)

    def test_charges_two_years_of_treatment_as_two(self, correction, years):
        outcomes = {"cost": ed.Outcome(states={"alive": ed.inputs.by(time={"0-1": 100, "2+": 0})})}
        result = dying(0).project("alive", years=years, correction=correction, outcomes=outcomes)
        assert result["cost"].item() == pytest.approx(100 * min(years, 2))


@pytest.mark.parametrize("years", [10, 11])
def test_simpson_is_near_the_exact_integral(years):
    outcomes = {"life": ed.Outcome(states={"alive": 1})}
    life = dying().project("alive", years=years, correction="simpson", outcomes=outcomes)["life"]
    # The rules' error is at most length x (rate ** 4) / 80.
    assert life.item() == pytest.approx(10 * (1 - np.exp(-0.1 * years)), abs=years * 1e-4 / 80)


def test_monthly_cycles_discount_by_the_year():
    outcomes = {
        "cost": ed.Outcome(states={"alive": 12}, discount=0.03),
        "life": ed.Outcome(states={"alive": 1}),
    }
    result = dying(0, cycle_length=1 / 12).project(
        "alive", years=2, correction="start", outcomes=outcomes
    )
    assert result.by_cycle("cost").sel(cycle=12).item() == pytest.approx(1 / 1.03)
    assert result["life"].item() == pytest.approx(2)


def test_a_low_utility_early_in_a_stay_is_corrected_like_any_other():
    model = ed.Markov(["ill", "dead"], probabilities={("ill", "dead"): 0.7})
    outcomes = {
        "qalys": ed.Outcome(states={"ill": ed.inputs.by(time_in_state={"0": 0.2, "1+": 0.8})})
    }
    assert model.project("ill", years=2, outcomes=outcomes)["qalys"].item() == pytest.approx(
        0.2 * 0.65 + 0.8 * 0.195
    )
