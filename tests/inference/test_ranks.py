"""Rank R-hat and the effective sample sizes, against ArviZ's."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from epidraws.inference.compat import import_arviz
from epidraws.inference.ranks import rank_diagnostics

pytestmark = pytest.mark.both_pymcs


@given(
    chains=st.integers(2, 5),
    draws=st.integers(8, 300),
    correlation=st.floats(-0.9, 0.99),
    has_ties=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_they_are_arvizs(chains, draws, correlation, has_ties, seed):
    noise = np.random.default_rng(seed).normal(size=(chains, draws, 3))
    values = signal.lfilter([1], [1, -correlation], noise, axis=1)
    values[0, :, 2] += 2  # One chain stands apart.
    values = (3 * values).round() if has_ties else values
    dataset, arviz = xr.Dataset({"x": (("chain", "draw", "parameter"), values)}), import_arviz()
    theirs = [
        arviz.rhat(dataset),
        arviz.ess(dataset, method="bulk"),
        arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
    ]
    np.testing.assert_allclose(rank_diagnostics(values), [one["x"] for one in theirs], rtol=1e-9)


def test_one_chain_has_effective_draws_and_no_rhat(rng):
    rhat, bulk, _ = rank_diagnostics(rng.normal(size=(1, 4000, 200)))
    assert np.isnan(rhat).all()
    assert bulk.mean() == pytest.approx(4000, abs=4 * bulk.std() / np.sqrt(200) + 100)
