"""Draws are paired by their numbers, and two sources do not share a random stream unseen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import Beta, by, product, sample
from epidraws.trees import Condition, Tree

from support.helpers import assert_sd, three_states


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
    costs, effects = numbered([100, 300], [1, 2]), numbered([3, 1], [2, 1])
    plain = [
        xr.concat([0 * extra, extra], pd.Index(["a", "b"], name="strategy"))
        for extra in (costs, effects)
    ]
    ours = [by(strategy={"a": 0, "b": extra}) for extra in (costs, effects)]
    for given in (plain, ours):
        decision = ed.Decision(*given, threshold=100, parameters={"gain": effects})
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
    for one in (
        product(first, second),
        product(posterior, second),
        product(posterior, 1) * second,
        second * product(first, 1),
        product(*sample({"a": first, "b": second}, seed=1).values()),
    ):
        np.testing.assert_allclose(one, np.ones(200))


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


def test_reordering_never_parts_our_own_draws_in_silence(posterior):
    ratio = sample({"ratio": Beta(mean=0.5, se=0.1)}, seed=1, draws=200)["ratio"]
    mixed = ratio * extracted(posterior, 1)
    np.testing.assert_allclose(product(1 / posterior, mixed) / ratio, 1)
    with pytest.warns(EpidrawsWarning, match="parts those others"):
        mixed / (ratio * extracted(posterior, 2))


def arm(name, seed):
    table = pd.DataFrame({"cases": [30], "years": [1000]})
    return ed.Incidence(table, events="cases", time="years", name=name).fit(
        seed=seed, progress=False
    )


MEETINGS = [
    lambda a, b: a - b,
    lambda a, b: by(strategy={"a": a, "b": b}),
    lambda a, b: ed.Markov(list("xyz"), rates={("x", "y"): a, ("x", "z"): b}).project("x", years=1),
    lambda a, b: np.subtract(
        *(three_states(rate).project("well", years=1)["final"] for rate in (a, b))
    ),
]


@pytest.mark.parametrize("meet", MEETINGS)
@pytest.mark.parametrize("names", [("treated", "control"), ("incidence", "incidence")])
def test_two_fits_with_one_seed_are_named_when_they_meet(meet, names):
    with pytest.warns(EpidrawsWarning, match="same random draws.*own seed"):
        meet(*(arm(name, 1)["rate"] for name in names))


def test_two_seeds_are_independent_and_one_fit_may_meet_itself(tmp_path):
    first = arm("treated", 1)
    assert_sd(first["rate"] - arm("control", 2)["rate"], np.sqrt(60) / 1000, rounding=1e-5)
    first.save(tmp_path / "fit.nc")
    assert not (first["rate"] - ed.load(tmp_path / "fit.nc")["rate"]).any()


@pytest.mark.parametrize("meet", MEETINGS)
def test_two_samples_with_one_seed_are_named_when_they_meet(meet):
    with pytest.warns(EpidrawsWarning, match="the input 'u', drawn twice"):
        meet(*(sample({"u": Beta(mean=0.7, se=0.05)}, seed=1)["u"] for _ in "ab"))


def test_our_draws_still_go_into_a_file_of_xarrays_own(tmp_path):
    drawn = sample({"u": Beta(mean=0.7, se=0.05)}, seed=1)["u"]
    drawn.to_netcdf(tmp_path / "u.nc", engine="h5netcdf")
    np.testing.assert_array_equal(xr.load_dataarray(tmp_path / "u.nc", engine="h5netcdf"), drawn)


def test_a_study_gives_two_equal_arms_independent_draws(tmp_path):
    (tmp_path / "arms.csv").write_text("arm,cases,years\na,30,1000\nb,30,1000\n")
    fits = (
        f'fits.{name} = {{ model = "incidence", table = "arms", where.arm = "{name}", '
        'events = "cases", time = "years" }'
        for name in "ab"
    )
    lines = ['title = "Two arms"', 'tables.arms.file = "arms.csv"', *fits]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    fits = ed.run(tmp_path / "study.toml", progress=False).fits
    assert_sd(fits["a"]["rate"] - fits["b"]["rate"], np.sqrt(60) / 1000, rounding=1e-5)


def test_a_fits_draws_are_paired_with_those_extracted_from_it():
    from epidraws.inference.compat import import_arviz

    fit = arm("treated", 1)
    shuffled = import_arviz().extract(fit.arviz, var_names="rate", num_samples=4000).squeeze(drop=True)
    np.testing.assert_allclose(product(fit["rate"], 1 / shuffled), 1)
    costs = fit["rate"] * by(strategy={"a": 1, "b": 2})
    decision = ed.Decision(costs, costs, parameters={"rate": shuffled})
    np.testing.assert_array_equal(decision.parameters["rate"], fit["rate"])
