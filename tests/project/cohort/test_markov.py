"""A model's arguments: their draws, their mistakes, and what is printed of them."""

import numpy as np
import pytest
import xarray as xr

import epidraws as ed
from epidraws.inputs import measured

from support.cases import dying
from support.helpers import draws, three_states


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


def test_draws_by_chain_go_in_as_they_are(rng):
    by_chain = xr.DataArray(
        rng.gamma(2, 0.1, (50, 2)), {"chain": [0, 1], "draw": range(50)}, ("draw", "chain")
    )
    for rate in (by_chain, by_chain.stack(sample=("chain", "draw"))):
        np.testing.assert_allclose(
            dying(rate).project("alive", years=1)["final"][:, 0], np.exp(-by_chain.T.values.ravel())
        )


def test_draws_that_xarray_repeated_in_every_chain_are_refused(rng):
    by_chain = xr.DataArray(rng.gamma(20, 0.01, (4, 50)), dims=("chain", "draw"))
    ratio = {"ratio": ed.inputs.Gamma(mean=1, se=0.1)}
    with pytest.raises(ed.InputError, match="repeated in every chain"):
        dying(by_chain * ed.inputs.sample(ratio, seed=1, draws=50)["ratio"])
    inputs = ed.inputs.sample({"rate": by_chain, **ratio}, seed=1)
    alive = (
        dying(inputs["rate"] * inputs["ratio"])
        .project("alive", years=1)["final"]
        .sel(state="alive")
    )
    np.testing.assert_allclose(alive, np.exp(-by_chain.values.ravel() * inputs["ratio"].values))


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


def test_printing_shows_all_that_was_taken_on_trust():
    model = three_states(0.1, measured(2, "rate", per=100))
    assert "States of death: 'dead'" in repr(model)
    assert "well -> ill: 0.1 (taken as a yearly rate)" in repr(model)
    assert "well -> dead: 0.02 (a yearly rate)" in repr(model)
    printed = repr(
        model.project("well", years=1, outcomes={"qalys": ed.Outcome(states={"ill": 1})})
    )
    assert "qalys is a utility (by its name)" in printed
    assert "half-cycle" in printed


def test_a_correction_of_none_is_told_what_means_no_correction():
    with pytest.raises(ed.InputError, match="give 'start' or 'end'"):
        ed.Markov(["a", "b"], rates={("a", "b"): 0.1}).project("a", years=1, correction=None)
