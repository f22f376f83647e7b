"""Parameter uncertainty and Monte Carlo noise are kept apart."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.simulate import Treatment

from support.environment import ROOT
from support.helpers import draws

QUIET = {"seed": 1, "progress": False}


def test_parameter_uncertainty_and_noise_are_told_apart(custom_model):
    model = custom_model('e = { form = "logistic" }', "e,intercept,0,0.2")
    result = model.simulate(
        pd.DataFrame({"age": [50]}), years=1, replicates=100, draws=4000, **QUIET
    )
    row = result.uncertainty("risk").iloc[0]
    true_sd = (1 / (1 + np.exp(-0.2 * np.random.default_rng(1).normal(size=10**6)))).std()
    # The two variances are alike, and each is known to sqrt(2 / 4000) of its size.
    assert row.noise_in_a_draw == pytest.approx(np.sqrt((0.25 - true_sd**2) / 100), rel=4 * 0.012)
    assert row.parameter_sd == pytest.approx(true_sd, rel=4 * 0.026)
    assert result.unadjusted("risk")[:, 0].std() > 1.3 * row.parameter_sd
    # Forty batch means give the error to within 1 / sqrt(78) of itself.
    assert row.mcse == pytest.approx(
        np.hypot(row.noise_in_a_draw, true_sd) / 4000**0.5, rel=4 / 78**0.5
    )


def test_uncertainty_that_noise_hides_is_not_reported_as_none(custom_model):
    model = custom_model('e = { form = "logistic" }', "e,intercept,0,0.01")
    for seed in range(8):
        result = model.simulate(
            pd.DataFrame({"age": [50]}),
            years=1,
            replicates=100,
            draws=50,
            seed=seed,
            progress=False,
        )
        assert result["risk"][:, 0].std() > 0.01 / 4  # The true sd, by the logistic's slope.


@pytest.mark.parametrize(("replicates", "rough"), [(20, True), (5000, False)])
def test_a_decision_says_when_noise_rules_its_draws(ukpds, replicates, rough):
    patient = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv").head(1)
    shifts = {"hba1c": draws(np.linspace(-1.5, -0.5, 40))}
    result = ukpds.simulate(
        patient,
        strategies={"usual": Treatment(), "drug": Treatment(shifts=shifts)},
        replicates=replicates,
        draws=40,
        **QUIET,
    )
    decision = ed.Decision(0 * result["qalys"], result["qalys"])
    assert ("uncertainty is rough" in decision.caveat) == rough
