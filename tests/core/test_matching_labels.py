"""Labels and bands in arithmetic, and people who must be neither lost nor copied."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured, product
from epidraws.trees import Condition, Tree

from support.helpers import share, three_states

HEADS = {"40-44": 1000, "45-49": 2000}
OPERATORS = [operator.mul, operator.add, operator.sub, operator.truediv]


def each_age(value, ages=range(40, 50)):
    return by(age=dict.fromkeys(ages, value))


def at_start(result):
    return float(result["trace"].isel(time=0).sum())


def test_a_stratum_that_one_state_lacks_keeps_its_people():
    start = {
        "well": by(region={"north": 500, "south": 300}),
        "ill": by(region={"north": 50, "south": 30, "east": 20}),
    }
    with pytest.warns(EpidrawsWarning, match="start in 'well' has no region 'east'"):
        assert at_start(three_states().project(start, years=1)) == 900


def test_entrants_join_a_stratum_that_the_start_lacks():
    entrants = {"well": by(sex={"female": 50, "male": 50})}
    with pytest.warns(EpidrawsWarning, match="has no sex 'male'"):
        result = three_states().project({"well": by(sex={"F": 500})}, entrants=entrants, years=1)
    assert at_start(result) == 600


def test_a_start_is_copied_in_silence_only_into_alternatives():
    def project(dim, **settings):
        entrants = {"well": by(dim, {"a": 50, "b": 50})}
        return three_states().project({"well": 1000}, entrants=entrants, years=1, **settings)

    with pytest.warns(EpidrawsWarning, match="not given by sex, as the entrants are"):
        project("sex")
    assert at_start(project("strategy")) == at_start(project("plan", alternatives="plan")) == 2100


def test_printing_says_that_each_stratum_has_the_whole_start():
    result = three_states(by(sex={"female": 0.1, "male": 0.2})).project({"well": 1000}, years=1)
    assert "Each label of 'sex' has the whole start" in repr(result)


@pytest.mark.parametrize("multiply", [product, operator.mul, lambda a, b: b * a, np.multiply])
def test_stated_people_are_split_across_finer_bands(multiply):
    cases = multiply(measured(by(age=HEADS), "people"), each_age(0.1))
    np.testing.assert_allclose(cases, [20] * 5 + [40] * 5)
    assert at_start(three_states().project({"well": cases}, years=1)) == pytest.approx(300)


@pytest.mark.parametrize("multiply", [product, operator.mul])
@pytest.mark.parametrize(
    "use",
    [
        lambda people: three_states().project({"well": people}, years=1),
        lambda people: three_states().project({"well": 0 + people / 2}, years=1),
        lambda people: three_states().project("well", age=40, entrants={"well": people}, years=1),
        lambda people: Tree(Condition("flu", cost=1)).evaluate(cases=people),
    ],
)
def test_copied_heads_are_refused_wherever_they_are_used_as_people(multiply, use):
    with pytest.raises(ed.InputError, match="age bands split.*measured"):
        use(multiply(by(age=HEADS), each_age(0.1)))


def test_a_sum_of_copied_heads_is_questioned():
    copied = product(by(age=HEADS), each_age(0.1))
    for total in (copied.sum, lambda: np.sum(copied), lambda: copied.sum("age")):
        with pytest.warns(EpidrawsWarning, match="counted again"):
            total()


def test_shares_of_a_population_are_split_if_stated_and_questioned_if_not():
    shares = by(age={"40-44": 0.4, "45-49": 0.6})
    stated = product(measured(shares, "people"), each_age(0.9), 1000)
    assert at_start(three_states().project({"well": stated}, years=1)) == pytest.approx(900)
    with pytest.warns(EpidrawsWarning, match="counted again"):
        three_states().project({"well": product(shares, each_age(0.9), 1000)}, years=1)


def test_a_prevalence_by_band_rightly_applies_to_people_by_single_age():
    prevalence = by(age={"40-44": 0.1, "45-49": 0.2})
    for start in (prevalence * each_age(0.5) * each_age(200), prevalence * each_age(100)):
        assert at_start(three_states().project({"ill": start}, years=1)) == pytest.approx(150)


def test_women_by_band_beside_men_by_single_age():
    stated = by(sex={"female": measured(by(age=HEADS), "people"), "male": each_age(300)})
    assert at_start(three_states().project({"well": stated}, years=1)) == pytest.approx(6000)
    unstated = by(sex={"female": by(age=HEADS), "male": each_age(300)})
    with pytest.raises(ed.InputError, match="age bands split"):
        three_states().project({"well": unstated}, years=1)
    with pytest.warns(EpidrawsWarning, match="copied into each of several ages"):
        three_states().project({"well": by(sex={"f": each_age(1), "m": 3000})}, years=1)


def test_stated_people_start_a_projection_by_band_and_are_never_cut_off_in_silence():
    people = measured(by(age=HEADS), "people")
    result = three_states(by(age={"40-44": 0, "45+": 1})).project({"well": people}, years=1)
    assert share(result, "ill") == pytest.approx(2000 * (1 - np.exp(-1)))
    with pytest.warns(EpidrawsWarning, match="leaves out '45-49'"):
        product(people, by(age={"15-44": 0.1}))
    with pytest.raises(ed.InputError, match="'45\\+' cannot be split"):
        measured(by(age={"45+": 10}), "people") * by(age={"45-49": 0.1, "50+": 0.2})


@pytest.mark.parametrize("function", OPERATORS)
def test_operators_match_spellings_of_labels_and_of_dimensions(function):
    result = function(by(sex={"F": 1.0, "M": 2.0}), by(Gender={"male": 8, "female": 4}))
    assert result.dims == ("sex",)
    np.testing.assert_allclose(result.sel(sex=["F", "M"]), function(np.array([1, 2]), [4, 8]))


def test_matched_labels_serve_as_a_rate_and_as_a_start():
    ratio = by(sex={"female": 2, "male": 3})
    result = three_states(by(sex={"F": 0.1, "M": 0.2}) * ratio).project(
        {"well": by(sex={"F": 10, "M": 20}) * ratio}, years=1
    )
    np.testing.assert_allclose(result["final"].sel(state="well"), [20, 60] * np.exp([-0.2, -0.6]))


@pytest.mark.parametrize(
    "change",
    [
        lambda rate: rate,
        np.exp,
        lambda rate: rate.isel(strategy=[0, 1, 2]),
        lambda rate: rate.expand_dims(sex=["f", "m"]).mean("sex"),
        lambda rate: rate.where(rate > 0).clip(0, 1).fillna(0),
        lambda rate: pickle.loads(pickle.dumps(rate)),
    ],
)
@pytest.mark.parametrize("function", OPERATORS)
def test_a_misspelt_label_is_named_on_either_side(function, change):
    rate = change(by(strategy={"usual": 0.1, "drug": 0.2, "surgery": 0.3}))
    ratio = xr.DataArray([1, 0.7, 0.5], {"strategy": ["usual", "drgu", "surgery"]})
    for left, right in ((rate, ratio), (ratio, rate)):
        with pytest.warns(EpidrawsWarning, match="leaves out 'dr..', 'dr..'") as raised:
            ours = function(left, right)
        assert raised[0].filename == __file__
        plain = function(*(xr.DataArray(side.values, side.coords) for side in (left, right)))
        assert ours.equals(plain)


def test_nothing_in_common_is_refused():
    with pytest.raises(ed.InputError, match="no strategy in common"):
        by(strategy={"a": 1}) * by(strategy={"b": 1})
    with pytest.raises(ed.InputError, match="no age in common"):
        by(age={"0-9": 1}) + by(age={"10+": 1})


def test_ages_keep_xarrays_result_and_name_those_that_it_drops():
    with pytest.warns(EpidrawsWarning, match="leaves out '40', '41', '50'"):
        result = each_age(2) * each_age(3, range(42, 51))
    assert result["age"].values.tolist() == list(range(42, 50))


def test_a_trace_meets_bands_of_time_at_its_own_instants():
    trace = three_states(0, cycle_length=0.5).project("well", years=2)["trace"].sel(state="well")
    np.testing.assert_array_equal(trace * by(time={"0": 5, "1+": 2}), [5, 5, 2, 2, 2])


def test_arithmetic_in_place_leaves_the_fit_alone(fit):
    before = fit["rate"].values.copy()
    rate = same = fit["rate"]
    rate *= 12
    np.testing.assert_array_equal(same, 12 * before)
    np.testing.assert_array_equal(fit["rate"], before)


def test_an_amount_for_a_strategy_that_is_not_run_is_named():
    cost = by(strategy={"usual": 0, "drug": 0, "drgu": 100})
    patient = {"age": 60, "sex": "male", "hba1c": 7, "sbp": 135, "cholesterol_ratio": 5, "bmi": 28}
    with pytest.warns(EpidrawsWarning, match="'drgu', which is not a strategy"):
        ed.simulate.RiskEquations("ukpds", uncertain=False).simulate(
            pd.DataFrame([patient | {"smoker": 0}]),
            years=1,
            strategies={"usual": ed.simulate.Treatment(), "drug": ed.simulate.Treatment()},
            outcomes={"cost": ed.Outcome(states={"alive": cost})},
            replicates=2,
            progress=False,
        )


@pytest.mark.parametrize(("column", "named"), [("study", "'B'"), ("author", "'row 3'")])
def test_a_study_that_is_there_twice_is_named(column, named):
    table = pd.DataFrame({column: list("ABBC"), "cases": [3, 30, 30, 5], "n": 100})
    with pytest.warns(EpidrawsWarning, match=f"{named} twice"):
        ed.MetaAnalysis(table, cases="cases", total="n")
    ed.MetaAnalysis(table.assign(sex=list("ffmm")), cases="cases", total="n", by="sex")


def test_states_may_be_numbers_everywhere():
    model = ed.Markov([1, 2, 3], rates={(1, 2): 0}, mortality=0.1, hazard_ratios={2: 2}, dead=3)
    assert share(model.project(2, years=1), "3") == pytest.approx(1 - np.exp(-0.2))


def test_people_are_shared_out_between_the_sexes_and_not_copied_into_each():
    people = measured(1000, "people")
    shared_out = people * by(sex={"female": 0.6, "male": 0.4})
    assert at_start(three_states().project({"well": shared_out}, years=1)) == 1000
    with pytest.warns(EpidrawsWarning, match="counted again in each"):
        three_states().project({"ill": people * by(sex={"female": 0.1, "male": 0.2})}, years=1)


@pytest.mark.parametrize("stated", [measured(0.01, "rate"), measured(10, "cost")])
def test_a_stated_factor_does_not_hide_copied_heads(stated):
    with pytest.warns(EpidrawsWarning, match="counted again"):
        product(by(age=HEADS), stated, each_age(0.1)).sum()


def test_a_stated_total_is_split_with_its_shares_or_they_are_questioned():
    everyone, shares = measured(1000, "people"), by(age={"40-44": 0.4, "45-49": 0.6})
    assert product(everyone, shares, each_age(0.9)).sum() == pytest.approx(900)
    with pytest.warns(EpidrawsWarning, match="counted again"):
        three_states().project({"well": product(shares, each_age(0.9), everyone)}, years=1)


@pytest.mark.parametrize(
    "calculate",
    [
        lambda heads: heads.dot(each_age(0.1)),
        lambda heads: (heads * each_age(0.1)).cumsum("age"),
        lambda heads: each_age(20) / heads,
    ],
)
def test_other_uses_of_copied_heads_are_questioned(calculate):
    with pytest.warns(EpidrawsWarning, match="copied into finer ones"):
        calculate(by(age=HEADS))


def test_ages_may_still_be_crossed_on_purpose():
    heads = by(age=HEADS)
    assert (heads * heads.rename(age="age2")).sum() == 3000**2
    ages = each_age(1)
    inside = ages["age"] >= by(age_group={"40+": 40, "45+": 45})
    np.testing.assert_array_equal((ages * inside).sum("age"), [10, 5])


def test_operators_in_place_work_on_masks_and_on_dask():
    mask, lazy = by(age=HEADS) > 0, by(age=HEADS).chunk()
    mask &= by(age=HEADS) > 1500
    lazy += 1
    assert (mask.values.tolist(), lazy.values.tolist()) == ([False, True], [1001, 2001])
