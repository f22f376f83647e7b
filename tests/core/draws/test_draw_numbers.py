"""Draws are paired by their numbers, however they were shuffled or stacked."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, by, product, sample
from epidraws.trees import Condition, Tree

from support.helpers import three_states

pytestmark = pytest.mark.both_pymcs


def numbered(values, numbers):
    return xr.DataArray(np.array(values, dtype=float), {"draw": numbers})


def extracted(variable, seed, count=None):
    """As `arviz.extract(num_samples=)` gives it: stacked, and shuffled."""
    stacked = variable.stack(sample=("chain", "draw"))
    return stacked.isel(sample=np.random.default_rng(seed).permutation(stacked.size)[:count])


@pytest.fixture
def posterior(rng):
    return xr.DataArray(rng.gamma(9, 0.02, (4, 50)), {"chain": range(4), "draw": range(50)})


def test_a_decision_pairs_costs_effects_and_parameters_by_number():
    costs = numbered([100, 300], [1, 2])
    effects = numbered([3, 1], [2, 1])
    as_plain_arrays = [
        xr.concat([0 * extra, extra], pd.Index(["a", "b"], name="strategy"))
        for extra in (costs, effects)
    ]
    as_draws = [by(strategy={"a": 0, "b": extra}) for extra in (costs, effects)]
    for costs_and_effects in (as_plain_arrays, as_draws):
        decision = ed.Decision(*costs_and_effects, threshold=100, parameters={"gain": effects})
        assert decision.evpi() == 0
        np.testing.assert_array_equal(decision.parameters["gain"], [1, 3])


def test_tables_with_other_row_numbers_are_said_not_to_be_the_same_draws():
    costs = pd.DataFrame({"a": [0, 0], "b": [100, 300]}, index=[1, 2])
    with pytest.warns(EpidrawsWarning, match="not the same draws"):
        ed.Decision(costs, costs.set_axis([3, 4]))
    assert ed.Decision(costs, costs.reset_index(drop=True) / 100, threshold=100).evpi() == 0


def test_one_array_reversed_is_still_the_same_draws():
    values = numbered([1, 2, 3], [1, 2, 3])
    arms = by(strategy={"a": values, "b": values[::-1]})
    np.testing.assert_array_equal(arms.sel(strategy="a") - arms.sel(strategy="b"), 0)


def test_variables_that_were_shuffled_apart_are_paired_again(posterior):
    first, second = extracted(posterior, 1), extracted(1 / posterior, 2)
    for times_reciprocal in (
        product(first, second),
        product(posterior, second),
        product(posterior, 1) * second,
        second * product(first, 1),
        product(*sample({"a": first, "b": second}, seed=1).values()),
    ):
        np.testing.assert_allclose(times_reciprocal, np.ones(200))


def test_arviz_extract_itself(posterior):
    from epidraws.inference.compat import import_arviz, to_arviz

    data = to_arviz({"posterior": xr.Dataset({"a": posterior, "b": 1 / posterior})})
    first, second = (import_arviz().extract(data, var_names=name, num_samples=200) for name in "ab")
    np.testing.assert_allclose(product(first, second), 1)


def test_different_subsets_of_one_posterior_are_questioned(posterior):
    with pytest.warns(EpidrawsWarning, match="not the same draws"):
        product(extracted(posterior, 1, 100), extracted(1 / posterior, 2, 100))


def test_results_keep_the_order_and_the_numbers_of_their_inputs(posterior, tmp_path):
    shuffled = extracted(posterior, 1)
    three_states(shuffled).project("well", years=1).save(tmp_path / "projection.nc")
    well = ed.load(tmp_path / "projection.nc")["final"].sel(state="well")
    np.testing.assert_allclose(well, np.exp(-shuffled.values))
    np.testing.assert_allclose(well * np.exp(extracted(posterior, 2)), 1)
    Tree(Condition("flu", cost=shuffled)).evaluate().save(tmp_path / "tree.nc")
    np.testing.assert_allclose(ed.load(tmp_path / "tree.nc")["cost"] / posterior, 1)


def test_independent_posteriors_of_other_shapes_go_by_position(posterior):
    other = xr.DataArray(np.arange(200.0).reshape(2, 100), {"chain": [0, 1], "draw": range(100)})
    np.testing.assert_allclose(product(posterior, other), posterior.values.ravel() * np.arange(200))


def test_reordering_never_parts_sampled_draws_in_silence(posterior):
    ratio = sample({"ratio": Beta(mean=0.5, se=0.1)}, seed=1, draws=200)["ratio"]
    mixed = ratio * extracted(posterior, 1)
    np.testing.assert_allclose(product(1 / posterior, mixed) / ratio, 1)
    with pytest.warns(EpidrawsWarning, match="parts those others"):
        mixed / (ratio * extracted(posterior, 2))


def fitted_arm(name, seed):
    """A fit to the same 30 cases in 1,000 years, whatever its name."""
    table = pd.DataFrame({"cases": [30], "years": [1000]})
    return ed.Incidence(table, events="cases", time="years", name=name).fit(
        seed=seed, progress=False
    )


def test_a_fits_draws_are_paired_with_those_extracted_from_it():
    from epidraws.inference.compat import import_arviz

    fit = fitted_arm("treated", 1)
    shuffled = (
        import_arviz().extract(fit.arviz, var_names="rate", num_samples=4000).squeeze(drop=True)
    )
    np.testing.assert_allclose(product(fit["rate"], 1 / shuffled), 1)
    costs = fit["rate"] * by(strategy={"a": 1, "b": 2})
    decision = ed.Decision(costs, costs, parameters={"rate": shuffled})
    np.testing.assert_array_equal(decision.parameters["rate"], fit["rate"])
