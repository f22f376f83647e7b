"""Arithmetic matches labels by name and bands by what they cover, and names what it drops."""

import operator
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by

from support.helpers import share, three_states

HEAD_COUNTS = {"40-44": 1000, "45-49": 2000}
OPERATORS = [operator.mul, operator.add, operator.sub, operator.truediv]


def each_age(value, ages=range(40, 50)):
    """The same value at each single year of age."""
    return by(age=dict.fromkeys(ages, value))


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
            result = function(left, right)
        assert raised[0].filename == __file__
        in_xarray = function(*(xr.DataArray(side.values, side.coords) for side in (left, right)))
        assert result.equals(in_xarray)


def test_nothing_in_common_is_refused():
    with pytest.raises(ed.InputError, match="no strategy in common"):
        by(strategy={"a": 1}) * by(strategy={"b": 1})
    with pytest.raises(ed.InputError, match="no age in common"):
        by(age={"0-9": 1}) + by(age={"10+": 1})


def test_ages_keep_xarrays_result_and_name_those_that_it_drops():
    with pytest.warns(EpidrawsWarning, match="leaves out '40', '41', '50'"):
        result = each_age(2) * each_age(3, range(42, 51))
    assert result["age"].values.tolist() == list(range(42, 50))


def test_a_trace_meets_bands_of_time_at_its_instants():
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


def test_ages_may_still_be_crossed_on_purpose():
    heads = by(age=HEAD_COUNTS)
    assert (heads * heads.rename(age="age2")).sum() == 3000**2
    ages = each_age(1)
    inside = ages["age"] >= by(age_group={"40+": 40, "45+": 45})
    np.testing.assert_array_equal((ages * inside).sum("age"), [10, 5])


def test_operators_in_place_work_on_masks_and_on_dask():
    mask = by(age=HEAD_COUNTS) > 0
    lazy = by(age=HEAD_COUNTS).chunk()
    mask &= by(age=HEAD_COUNTS) > 1500
    lazy += 1
    assert (mask.values.tolist(), lazy.values.tolist()) == ([False, True], [1001, 2001])
