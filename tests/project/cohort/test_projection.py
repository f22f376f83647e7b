"""What a projection gives: its draws, its life-years, its file and its individuals."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.trees import Chance, Condition, Projected, Tree

from support.cases import dying
from support.helpers import draws, three_states


def test_a_difference_of_projections_keeps_every_draw():
    uncertain = dying(draws([0.1, 0.2, 0.3])).project("alive", years=1)["final"]
    fixed = dying(0.2).project("alive", years=1)["final"]
    np.testing.assert_allclose(
        (uncertain - fixed).sel(state="alive"),
        np.exp([-0.1, -0.2, -0.3]) - np.exp(-0.2),
        atol=1e-12,
    )


def test_a_saved_projection_keeps_states_named_like_missing_values(fit, tmp_path):
    model = ed.Markov(
        ["NA", "None", "1", "a/b"], rates={("NA", "None"): fit["rate"], ("None", "1"): 0.1}
    )
    result = model.project("NA", age=20, years=10, outcomes={"$": ed.Outcome(states={"1": 5})})
    result.save(tmp_path / "result.nc")
    loaded = ed.load(tmp_path / "result.nc")
    assert loaded["trace"]["state"].values.tolist() == ["NA", "None", "1", "a/b"]
    assert loaded.summary().equals(result.summary())
    assert loaded.origins == fit.origins
    assert loaded.plot()._repr_png_().startswith(b"\x89PNG")


def test_as_individuals_the_error_is_the_binomials_and_chunks_change_nothing():
    risk = ed.inputs.by(strategy={"a": 0.2, "b": 0.2})
    cohort = ed.Markov(["well", "dead"], probabilities={("well", "dead"): risk}).project(
        {"well": 500}, years=3, outcomes={"years": ed.Outcome(states={"well": 1})}
    )
    result = cohort.simulate(100_001, seed=1, progress=False)
    error = 500 * np.sqrt(0.8**3 * (1 - 0.8**3) / 100_001)
    assert (abs(result["final"] - cohort["final"]) < 4 * error).all()
    # Forty batches give the error to within 1 / sqrt(78) of itself.
    np.testing.assert_allclose(result.mcse("final"), error, rtol=4 / 78**0.5)
    assert not result["incremental_years"].any()
    other = cohort.simulate(100_001, seed=1, workers=3, chunk=999, progress=False)
    np.testing.assert_array_equal(other["trace"], result["trace"])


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
    projection = three_states(0, 0.1).project("well", years=10, outcomes=outcomes)
    lost = Tree(Projected("illness", projection, qalys="qalys")).evaluate()["life_years_lost"]
    assert lost.item() == pytest.approx(10 - projection["life_years"].item())
