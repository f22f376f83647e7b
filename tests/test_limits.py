"""Input past a stated limit is refused, with the limit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidraws as ed

from support.environment import ROOT

MANY = np.linspace(0.01, 0.9, 900)
STRATEGIES = [f"s{number}" for number in range(5000)]
COUNTS = pd.DataFrame({"cases": [3, 9], "n": [60, 80]})


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (
            lambda: ed.MetaAnalysis(
                COUNTS,
                cases="cases",
                total="n",
                prior=ed.priors.Pooled(centre=MANY, centre_sd=MANY, scale=MANY),
            ),
            "1,000",
        ),
        (lambda: ed.Decision(*[pd.DataFrame(np.ones((100, 5000)), columns=STRATEGIES)] * 2), "200"),
        (lambda: ed.Decision(*[xr.DataArray(np.ones(5000), {"strategy": STRATEGIES})] * 2), "200"),
        (
            lambda: ed.simulate.RiskEquations("ukpds").simulate(
                ROOT / "data/ukpds/synthetic_cohort.csv",
                strategies=dict.fromkeys(STRATEGIES, ed.simulate.Treatment()),
            ),
            "200",
        ),
        (
            lambda: ed.Incidence(COUNTS, events="cases", time="n").sample_prior(draws=10**9),
            "10,000,000",
        ),
        (
            lambda: ed.inputs.product(
                *(ed.inputs.by(dim, dict.fromkeys(STRATEGIES, 1)) for dim in "abc")
            ),
            "500,000,000",
        ),
    ],
)
def test_a_request_past_a_limit_is_refused_with_the_limit(call, limit):
    with pytest.raises(ed.InputError, match=limit):
        call()
