"""Decisions from simulated people, against the cohort that they are a sample of."""

import numpy as np
import pytest

import epidraws as ed
from epidraws.core.summaries import summarise
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, LogNormal, by, sample

THRESHOLD = 20_000


@pytest.fixture(scope="module")
def inputs():
    return sample(
        {
            "ratio": LogNormal(median=0.7, lower=0.5, upper=0.98),
            "well": Beta(mean=0.9, se=0.05),
            "ill": Beta(mean=0.6, se=0.05),
        },
        seed=1,
        draws=1000,
    )


@pytest.fixture(scope="module")
def cohort(inputs):
    onset = 0.05 * by(strategy={"usual": 1, "drug": inputs["ratio"]})
    model = ed.Markov(["well", "ill", "dead"], rates={("well", "ill"): onset}, mortality=0.02)
    outcomes = {
        "cost": ed.Outcome(states={"well": by(strategy={"usual": 0, "drug": 1000}), "ill": 2000}),
        "qalys": ed.Outcome(states={"well": inputs["well"], "ill": inputs["ill"]}),
    }
    return model.project("well", years=20, outcomes=outcomes)


def decide(result, inputs, route=lambda draws: draws):
    costs, effects = route(result["cost"]), route(result["qalys"])
    return ed.Decision(costs, effects, threshold=THRESHOLD, parameters=inputs)


def decide_noisy(*arguments):
    """With few people the correction is large, and the decision says so."""
    with pytest.warns(EpidrawsWarning, match="with the noise it would be.*approximate"):
        return decide(*arguments)


def error_of(decision, table, row):
    return decision.tables()[table].query(row)["mcse"].item()


@pytest.mark.parametrize("people", [20, 50, 1000])
def test_the_value_of_information_is_the_cohorts(cohort, inputs, people):
    exact = decide(cohort, inputs)
    simulated = cohort.simulate(people, seed=1, progress=False)
    ours = (decide_noisy if people == 20 else decide)(simulated, inputs)
    assert ours.evppi("ratio") == pytest.approx(
        exact.evppi("ratio"), abs=3 * error_of(ours, "evppi", "input == 'ratio'")
    )
    assert ours.evpi() == pytest.approx(
        exact.evpi(), abs=3 * error_of(ours, "decision", "figure == 'evpi'")
    )


def test_every_draw_is_one_set_of_simulated_people(cohort):
    simulated = cohort.simulate(20, seed=1, progress=False)
    np.testing.assert_allclose(simulated["final"].sum("state"), 1)
    np.testing.assert_allclose((20 * simulated["final"] + 0.5) % 1, 0.5)
    assert (simulated["qalys"] <= simulated["life_years"]).all()


def test_the_noise_is_still_known_after_selection_arithmetic_and_saving(cohort, inputs, tmp_path):
    simulated = cohort.simulate(20, seed=1, progress=False)
    direct = decide_noisy(simulated, inputs)
    halves = by(sex={"female": 0.5, "male": 0.5})

    def roundabout(draws):
        apart = by(
            strategy={name: draws.sel(strategy=name, drop=True) for name in ("usual", "drug")}
        )
        return ed.inputs.product(halves, -apart.T).sum("sex") / -1

    simulated.save(tmp_path / "simulated.nc")
    direct.save(tmp_path / "decision.nc")
    for other in (
        decide_noisy(simulated, inputs, roundabout),
        decide_noisy(ed.load(tmp_path / "simulated.nc"), inputs),
        ed.load(tmp_path / "decision.nc"),
    ):
        assert other.evpi() == pytest.approx(direct.evpi())


def test_where_the_noise_is_lost_the_decision_says_how_far_out_it_may_be(cohort, inputs):
    simulated = cohort.simulate(20, seed=1, progress=False)
    with pytest.warns(EpidrawsWarning, match=r"the EVPI of [\d,]+ may be as low as"):
        decision = decide(simulated, inputs, lambda draws: draws.to_pandas())
    assert "may be as low as" in decision.icers()["note"][0]


def test_a_summary_of_derived_draws_leaves_out_the_noise(cohort):
    def spread(result):
        gain = result["qalys"].sel(strategy="drug") - result["qalys"].sel(strategy="usual")
        return summarise({"gain": gain})["sd"].item()

    simulated = cohort.simulate(200, seed=1, progress=False)
    # Each of the two variances is known to sqrt(2 / 1000) of itself, and noise is the smaller.
    assert spread(simulated) == pytest.approx(spread(cohort), rel=4 * np.sqrt(2 / 1000) / 2)


def test_an_export_says_that_its_draws_hold_the_noise(cohort, inputs, tmp_path):
    decision = decide(cohort.simulate(200, seed=1, progress=False), inputs)
    with pytest.warns(EpidrawsWarning, match="draws as simulated.*with the noise it would be"):
        decision.export(tmp_path)


@pytest.mark.parametrize("people", [5.5e7, 3.3e8, 1.4e9])
def test_a_certain_choice_for_a_whole_country_has_no_value_of_information(cohort, people):
    simulated = cohort.simulate(200, seed=1, progress=False)
    penalty = by(strategy={"usual": 0, "drug": 1e6})
    costs, effects = people * (simulated["cost"] + penalty), people * simulated["qalys"]
    decision = ed.Decision(costs, effects, threshold=THRESHOLD)
    assert decision.evpi() == 0
    assert error_of(decision, "decision", "figure == 'evpi'") == 0
    assert "EVPI" not in decision.caveat
