"""`[calibration]` in a study file, against a conjugate posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed

from support.helpers import assert_mean, assert_sd

STUDY = """
title = "Calibrated"
[tables.survey]
file = "survey.csv"
status = "simulated"
[inputs]
risk = { distribution = "beta", alpha = 2, beta = 2 }
price = { distribution = "gamma", mean = 100, se = 10 }
halved = { product = ["risk", 0.5] }
[projections.cohort]
states = ["well", "ill"]
start = "well"
years = 1
probabilities.well.ill = { by = "strategy", values = { usual = "risk", drug = "halved" } }
outcomes.cost.start = { by = "strategy", values = { usual = 0, drug = "price" } }
[decision]
costs = { projection = "cohort", quantity = "cost" }
effects = { projection = "cohort", quantity = "final", select = { state = "well" } }
threshold = 1000
[results]
ill = { projection = "cohort", quantity = "final", select = { state = "ill" } }
[calibration]
targets = "survey"
[analyses]
one_way = true
scenarios.dearer.price = 200
probabilistic_scenarios = true
"""
SURVEY = "target,strategy,observed,total\nill,usual,20,100\n"
POSTERIOR = stats.beta(22, 82)


def run(folder, study=STUDY, survey=SURVEY, **settings):
    (folder / "survey.csv").write_text(survey)
    (folder / "study.toml").write_text(study)
    return ed.run(folder / "study.toml", progress=False, **settings)


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    return run(folder, out=folder / "out"), folder / "out"


def test_the_posterior_takes_the_prior_s_place_everywhere(calibrated):
    results, _ = calibrated
    risk = results.fits["calibration"]["risk"].values
    assert_mean(risk, POSTERIOR.mean())
    assert_sd(risk, POSTERIOR.std())
    np.testing.assert_array_equal(results.inputs["risk"], risk)
    np.testing.assert_allclose(results["ill"].sel(strategy="drug"), risk / 2)
    np.testing.assert_allclose(results.decision["effect"].sel(strategy="usual"), 1 - risk)
    np.testing.assert_array_equal(results.decision.parameters["risk"], risk)
    tornado = results.analyses["one_way"].table.set_index("input")
    np.testing.assert_allclose(
        tornado.loc["risk", ["base", "low", "high"]].tolist(),
        [risk.mean(), *np.quantile(risk, [0.025, 0.975])],
    )
    scenarios = results.analyses["scenarios"].table.query("strategy == 'usual'")
    np.testing.assert_allclose(scenarios.effect, 1 - risk.mean())


def test_its_folder_says_what_is_simulated_and_keeps_the_calibrated_model(calibrated):
    results, folder = calibrated
    for name in ("one_way", "icers", "scenarios", "fit_targets"):
        assert pd.read_csv(folder / f"{name}.csv").note.str.contains("Simulated data").all()
    assert "calibration" in set(pd.read_csv(folder / "diagnostics.csv").fit)
    assert pd.read_csv(folder / "inputs.csv").set_index("input").source["risk"] == "Calibrated"
    np.testing.assert_array_equal(ed.load(folder / "model.nc").run()["ill"], results["ill"])


@pytest.mark.parametrize(
    ("study", "survey", "message"),
    [
        (STUDY.replace('targets = "survey"', 'targets = "surveys"'), SURVEY, "mean 'survey'"),
        (STUDY, SURVEY.replace("ill,", "il,"), "calibration: .*Did you mean 'ill'"),
        (STUDY, SURVEY.replace("usual", "usal"), "calibration: .*'usal'"),
        (
            STUDY.replace("[calibration]", '[calibration]\nunknown = "halved"'),
            SURVEY,
            "'halved' is worked out from 'risk'",
        ),
    ],
)
def test_a_mistake_gets_a_clear_message(tmp_path, study, survey, message):
    with pytest.raises(ed.InputError, match=message):
        run(tmp_path, study, survey)
