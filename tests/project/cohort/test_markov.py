import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed

from support.helpers import draws

CORRECTIONS = ["trapezoid", "start", "end", "simpson"]


def dying(rate=0.1, **settings):
    return ed.Markov(["alive", "dead"], rates={("alive", "dead"): rate}, **settings)


def test_each_rest_stays_in_its_own_row():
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


def test_moves_are_counted_even_if_death_follows_within_the_cycle():
    model = ed.Markov(
        ["well", "ill", "dead"],
        rates={("well", "ill"): 0.3, ("well", "dead"): 0.1, ("ill", "dead"): 5},
    )
    result = model.project(
        "well", years=4, outcomes={"onsets": ed.Outcome(transitions={("well", "ill"): 1})}
    )
    assert result["onsets"].item() == pytest.approx(0.75 * (1 - np.exp(-1.6)))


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


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        ({"0-49": 0.1, "45-99": 0.2}, "'0-49' and '45-99' overlap"),
        ({"0-49": 0.1, "55-99": 0.2}, "gap between '0-49' and '55-99'"),
        ({"0-49": 0.1, "50-59": 0.2}, "covers age 0-59, but the projection reaches 60.*extend"),
        ({"45+": 0.1}, "reaches 40"),
        ({"0-9": 0.1, "Oct-14": 0.2}, "spreadsheet turned into a date"),
    ],
)
def test_missing_ages_are_never_a_silent_zero(bands, message):
    with pytest.raises(ed.InputError, match=message):
        dying(ed.inputs.by(age=bands)).project("alive", age=40, years=30)


@pytest.mark.parametrize(("rule", "hazard"), [("last", 4.0), (0, 2.0)])
def test_a_stated_rule_carries_a_rate_past_its_last_age(rule, hazard):
    rate = ed.inputs.extend(ed.inputs.by(age={"50-59": 0.2, "0-49": 0.1}), age=rule)
    assert dying(rate).project("alive", age=50, years=20)["final"].values[0] == pytest.approx(
        np.exp(-hazard)
    )


def test_bands_under_an_unknown_name_are_not_taken_for_fixed_strata():
    with pytest.raises(ed.InputError, match="rename it to age"):
        dying(ed.inputs.by(band={"0-49": 0.1, "50+": 0.2})).project("alive", age=40, years=30)


def test_unequal_numbers_of_draws_are_settled_in_the_open():
    model = ed.Markov(
        list("abc"),
        probabilities={
            ("a", "b"): draws(np.arange(8) / 100),
            ("a", "c"): draws([0.1, 0.2, 0.3, 0.4]),
        },
    )
    with pytest.raises(ed.InputError, match="has 4 and .* has 8. Pass draws=4"):
        model.project("a", cycles=1)
    with pytest.raises(ed.InputError, match="never recycled"):
        model.project("a", cycles=1, draws=8)
    np.testing.assert_allclose(
        model.project("a", cycles=1, draws=4)["final"][:, 1:].T,
        [[0, 0.02, 0.04, 0.06], [0.1, 0.2, 0.3, 0.4]],
    )


def test_a_difference_of_projections_keeps_every_draw():
    uncertain, fixed = (
        dying(rate).project("alive", years=1)["final"] for rate in (draws([0.1, 0.2, 0.3]), 0.2)
    )
    np.testing.assert_allclose(
        (uncertain - fixed).sel(state="alive"),
        np.exp([-0.1, -0.2, -0.3]) - np.exp(-0.2),
        atol=1e-12,
    )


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


def test_a_low_utility_early_in_a_stay_is_corrected_like_any_other():
    model = ed.Markov(["ill", "dead"], probabilities={("ill", "dead"): 0.7})
    outcomes = {
        "qalys": ed.Outcome(states={"ill": ed.inputs.by(time_in_state={"0": 0.2, "1+": 0.8})})
    }
    assert model.project("ill", years=2, outcomes=outcomes)["qalys"].item() == pytest.approx(
        0.2 * 0.65 + 0.8 * 0.195
    )


def test_people_by_band_are_not_multiplied_by_finer_shares():
    share = ed.inputs.by(age=dict.fromkeys(range(40, 45), 0.1))
    with pytest.raises(ed.InputError, match="age bands split"):
        dying().project(
            {"alive": ed.inputs.product(ed.inputs.by(age={"40-44": 5000}), share)}, years=1
        )
    people = ed.inputs.product(
        ed.inputs.by(age=dict.fromkeys(range(40, 45), 1000)), ed.inputs.by(age_group={"15-49": 0.1})
    )
    assert dying().project({"alive": people}, years=1)["final"].sum() == pytest.approx(500)


def test_draws_by_chain_go_in_as_they_are(rng):
    own = xr.DataArray(
        rng.gamma(2, 0.1, (50, 2)), {"chain": [0, 1], "draw": range(50)}, ("draw", "chain")
    )
    for given in (own, own.stack(sample=("chain", "draw"))):
        np.testing.assert_allclose(
            dying(given).project("alive", years=1)["final"][:, 0], np.exp(-own.T.values.ravel())
        )


def test_strata_are_matched_by_name():
    rate = ed.inputs.by(Sex={"Men": 0.2, "women": 0.1})
    final = dying(rate).project({"alive": ed.inputs.by(sex={"female": 1, "male": 10})}, years=1)[
        "final"
    ]
    np.testing.assert_allclose(final.values[:, 0], [np.exp(-0.1), 10 * np.exp(-0.2)])
    with pytest.raises(ed.InputError, match="'female', 'male' are needed"):
        dying(ed.inputs.by(sex={"male": 0.1})).project(
            {"alive": ed.inputs.by(sex={"female": 1, "male": 1})}, years=1
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dying(conversion="exponental"), "Did you mean 'exponential'"),
        (
            lambda: dying().project("alive", years=1, correction="trapezium"),
            "Did you mean 'trapezoid'",
        ),
        (lambda: dying().project("alve", years=1), "Did you mean 'alive'"),
        (lambda: dying(-0.1).project("alive", years=1), "is -0.1 at cycle 0"),
        (lambda: dying().project("alive", years=1.5), "not a whole number"),
        (lambda: dying().project("alive", years=2, correction=[1, 1]), "needs 3 weights"),
        (lambda: dying(ed.inputs.by(year={2020: 0.1})).project("alive", years=1), "Give the year"),
        (
            lambda: dying().project({"alive": ed.inputs.by(age={"40-44": 5})}, years=1),
            "single years",
        ),
        (
            lambda: ed.Markov(["well", "dead_cancer", "dead"], mortality=0.1),
            "List the states of death",
        ),
        (
            lambda: dying(ed.inputs.by(time={"<=2": 1, ">2": 0})).project("alive", years=5),
            "unclear for a time",
        ),
        (
            lambda: dying(ed.inputs.by(calendar_year={2020: 1, 2021: 2})).project("alive", years=1),
            "rename it",
        ),
        (
            lambda: dying().project(
                {"alive": ed.inputs.by(sex={"f": 5, "m": 5}), "dead": 1}, years=1
            ),
            "not given by sex",
        ),
        (lambda: dying().project("alive", years=1, age="50-54"), "age must be one number"),
        (lambda: dying().project("alive", years=1, correction=None), "a name or a list"),
        (lambda: ed.Outcome(discount=3), "0.035 for 3.5%"),
        (lambda: ed.Markov(["a", "b"], rates=[[0.9, 0.1], [0, 1]]), "Are these probabilities"),
        (lambda: dying(draws(np.ones(100_000))).project("alive", years=100_000), "the limit is"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ed.InputError, match=message):
        call()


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


def test_the_dead_do_not_die_again():
    states = ["well", "Non-fatal stroke", "Fatal stroke", "dead"]
    given = {"rates": {("well", "Fatal stroke"): 0.01}, "mortality": 0.03}
    with pytest.raises(ed.InputError, match="among 'Fatal stroke', 'dead'"):
        ed.Markov(states, **given)
    final = ed.Markov(states, dead=states[:1:-1], **given).project("well", years=20)["final"]
    assert final.sel(state="Fatal stroke") == pytest.approx((1 - np.exp(-0.04 * 20)) / 4)


def test_draws_that_xarray_repeated_in_every_chain_are_refused(rng):
    own = xr.DataArray(rng.gamma(20, 0.01, (4, 50)), dims=("chain", "draw"))
    ratio = {"ratio": ed.inputs.Gamma(mean=1, se=0.1)}
    with pytest.raises(ed.InputError, match="repeated in every chain"):
        dying(own * ed.inputs.sample(ratio, seed=1, draws=50)["ratio"])
    p = ed.inputs.sample({"own": own, **ratio}, seed=1)
    alive = dying(p["own"] * p["ratio"]).project("alive", years=1)["final"].sel(state="alive")
    np.testing.assert_allclose(alive, np.exp(-own.values.ravel() * p["ratio"].values))
