"""Named distributions: the ways of stating them, and the streams that they are drawn from."""

import numpy as np
import pytest
from scipy import stats

import epidraws as ed
from epidraws import inputs
from epidraws.errors import EpidrawsWarning

from support.helpers import assert_mean, assert_sd, draws

BY_PARAMETERS = [
    (inputs.Beta(alpha=130, beta=45), stats.beta(130, 45)),
    (inputs.Gamma(shape=30, rate=200), stats.gamma(30, scale=1 / 200)),
    (inputs.Gamma(shape=2, scale=20), stats.gamma(2, scale=20)),
    (inputs.LogNormal(median=3, log_sd=0.4), stats.lognorm(0.4, scale=3)),
    (inputs.Normal(mean=-2, se=0.5), stats.norm(-2, 0.5)),
    (inputs.Uniform(minimum=2, maximum=5), stats.uniform(2, 3)),
]


@pytest.mark.parametrize(("stated", "expected"), BY_PARAMETERS)
def test_the_three_ways_of_stating_a_distribution_agree(stated, expected):
    values = ed.inputs.sample({"x": stated}, seed=1, draws=20_000)["x"]
    assert_mean(values, expected.mean())
    assert_sd(values, expected.std())
    lower, upper = expected.interval(0.95)
    family = type(stated)
    for restated in (
        family(mean=expected.mean(), se=expected.std()),
        family(mean=expected.mean(), lower=lower, upper=upper),
    ):
        np.testing.assert_allclose(
            restated.frozen().ppf([0.1, 0.5, 0.9]), expected.ppf([0.1, 0.5, 0.9]), rtol=1e-5
        )


def test_a_published_hazard_ratio_keeps_its_interval():
    assert inputs.LogNormal(median=2, lower=1, upper=4).frozen().interval(0.95) == pytest.approx(
        (1, 4)
    )


def test_a_dirichlet_by_counts_or_by_means():
    error = np.sqrt(0.7 * 0.3 / 101)
    distributions = {
        "a": inputs.Dirichlet(counts={"x": 70, "y": 30, "z": 0}),
        "b": inputs.Dirichlet(means={"x": 0.7, "y": 0.3}, se=error),
    }
    for shares in ed.inputs.sample(distributions, seed=1).values():
        np.testing.assert_allclose(shares.sum("to"), 1)
        assert_mean(shares.sel(to="x"), 0.7)
        assert_sd(shares.sel(to="x"), error)


def test_inputs_are_independent_and_do_not_disturb_one_another(fit):
    cost = inputs.Gamma(mean=10, se=1)
    alone = ed.inputs.sample({"a": cost}, seed=1)
    mixed = ed.inputs.sample({"b": cost, "rate": fit["rate"], "a": cost, "c": 3}, seed=1)
    np.testing.assert_array_equal(alone["a"], mixed["a"])
    np.testing.assert_array_equal(mixed["rate"], fit["rate"])
    assert abs(np.corrcoef(mixed["a"], mixed["b"])[0, 1]) < 4 / np.sqrt(4000)
    assert len(ed.inputs.sample({"a": cost, "seven": draws(range(7))}, seed=1)["a"]) == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inputs.Beta(mean=0.5, se=0.6), "se must be under 0.5"),
        (lambda: inputs.Beta(mean=26.5, se=1), "between 0 and 1"),
        (lambda: inputs.Gamma(shape=2), "give one of: shape and rate"),
        (lambda: inputs.Gamma(2, 3), "given by name"),
        (lambda: inputs.Normal(mean=0, lower=1, upper=2), "either side of the mean"),
        (lambda: inputs.Dirichlet(means={"a": 0.5, "b": 0.6}, se=0.1), "sum to 1.1"),
    ],
)
def test_impossible_distributions_are_refused(call, message):
    with pytest.raises(ed.InputError, match=message):
        call()


def test_limits_that_the_family_cannot_have_are_reported():
    with pytest.warns(EpidrawsWarning, match="cannot have those limits"):
        ed.inputs.sample({"x": inputs.Gamma(mean=10, lower=1, upper=11)}, seed=1)
