"""The German breast cancer study, against flexsurv's maximum-likelihood fits."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.estimate.survival.curves import CurveDraws
from epidraws.estimate.survival.splines import as_gammas

from support.survival import COLUMNS, QUIET

pytestmark = pytest.mark.thorough

GROUPS = ["good", "medium", "poor"]
# By our name: the case's, and its log likelihood and AIC.
MODELS = {
    "exponential": ("exponential", -831.1061, 1668.212),
    "weibull": ("Weibull", -811.9419, 1631.884),
    "gompertz": ("Gompertz", -825.3858, 1658.772),
    "lognormal": ("log-normal", -790.7651, 1589.530),
    "loglogistic": ("log-logistic", -799.0523, 1606.105),
    "gamma": ("gamma", -805.7980, 1619.596),
    "gengamma": ("generalised gamma", -787.5683, 1585.137),
    "spline": ("spline", -791.4957, 1594.991),
}


@pytest.fixture(scope="module")
def estimator(shared):
    table = pd.read_csv(shared / "cases/survival_breast.csv")
    return ed.Survival(table.assign(years=table["days"] / 365), **COLUMNS, by="group")


@pytest.fixture(scope="module")
def expected(shared):
    table = pd.read_csv(shared / "cases/survival_breast_expected.csv").fillna("")
    return {
        name: table[table["model"] == MODELS[name][0]].set_index(["quantity", "group"])
        for name in MODELS
    }


def at_their_parameters(estimator, expected, name):
    """Our model, their estimates in our layout, and the three groups' curves at those."""
    (model,) = [model for model in estimator._models[0] if model.curve.distribution == name]
    curve, theirs = model.curve, expected[name]["value"].xs("", level="group")
    if name == "spline":
        unit = np.eye(4)
        to_gammas = as_gammas(unit[:, 0], unit[:, 1:], curve.knots)
        location, *slopes = np.linalg.solve(to_gammas.T, theirs[[f"gamma{n}" for n in range(4)]])
        shapes = np.log(slopes)
    else:
        location, *shapes = (
            np.log(theirs[ours[4:]]) if ours.startswith("log_") else theirs[ours]
            for ours in (curve.family.location, *curve.family.shapes)
        )
    locations = location + np.array([0, theirs["groupmedium"], theirs["grouppoor"]])
    curves = CurveDraws(curve, locations, np.tile(shapes, (3, 1)), np.arange(3), None, "")
    return model, np.r_[locations, shapes], curves


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_survival_and_restricted_mean_at_their_estimates(estimator, expected, name):
    model, parameters, curves = at_their_parameters(estimator, expected, name)
    theirs = expected[name]["value"]
    assert model.deviance_at(parameters) / -2 == pytest.approx(MODELS[name][1], abs=0.001)
    assert model.aic == pytest.approx(MODELS[name][2], abs=0.002)
    for time in (5, 10, 20):
        ours = curves.survival(np.array([float(time)]))[:, 0]
        np.testing.assert_allclose(ours, theirs[f"S{time}"][GROUPS], atol=2e-5, rtol=0)
    ours = curves.restricted_mean(np.array([20.0]))[:, 0]
    np.testing.assert_allclose(ours, theirs["RMST20"][GROUPS], atol=0.001, rtol=0)


def test_the_weibulls_yearly_probabilities(estimator, expected):
    _, _, curves = at_their_parameters(estimator, expected, "weibull")
    risks = 1 - np.exp(-curves.rates(np.arange(21.0)))[[0, 2]][:, [0, 1, 2, 4, 9, 19]]
    theirs = [
        [0.03413, 0.05411, 0.06549, 0.08127, 0.10650, 0.13754],
        [0.16882, 0.25639, 0.30280, 0.36324, 0.45099, 0.54522],
    ]
    np.testing.assert_allclose(risks, theirs, atol=2e-5, rtol=0)


def test_the_posteriors_of_all_eight(estimator, expected):
    fit = estimator.fit(**QUIET).at(time=[5, 10, 20])
    parameters = fit.tables()["parameters"]
    for name, theirs in expected.items():
        for row in parameters[parameters["distribution"] == name].itertuples(index=False):
            is_effect = row.parameter.endswith("_ratio")
            value, se = theirs.loc[
                (f"group{row[2]}" if is_effect else row.parameter, ""), ["value", "se"]
            ]
            assert row.median == pytest.approx(value, abs=0.35 * se), (name, row)
            assert not is_effect or row.sd == pytest.approx(se, rel=0.1)
        for quantity, time in (("S", 5), ("S", 10), ("S", 20), ("RMST", 20)):
            draws = fit["survival" if quantity == "S" else "restricted_mean"]
            ours = draws.sel(distribution=name, time=time, group=GROUPS).median("draw")
            value, se = theirs.loc[f"{quantity}{time}"].loc[GROUPS, ["value", "se"]].to_numpy().T
            np.testing.assert_array_less(np.abs(ours - value), 0.35 * se)
    weights = fit.tables()["weights"].set_index("distribution")
    aic = np.array([MODELS[name][2] for name in weights.index])
    # With this many events, DIC and leaving one out both come near AIC.
    np.testing.assert_allclose(weights["DIC"], aic, atol=1)
    np.testing.assert_allclose(-2 * weights["elpd_loo"], aic, atol=1.5)
    assert weights["weight"].idxmax() == "gengamma"


def test_the_command_writes_the_stated_summary(shared, expected, cli, tmp_path):
    options = ["--time", "days", "--time-unit", "days", "--events", "event", "--by", "group"]
    options += ["--distribution", "weibull", "--distribution", "exponential", "--at", "5,20"]
    assert (
        cli("survival", shared / "cases/survival_breast.csv", *options, "--out", tmp_path)[0] == 0
    )
    summary = pd.read_csv(tmp_path / "summary.csv").query("quantity == 'survival'")
    summary = summary.set_index(["distribution", "time", "group"]).sort_index()
    assert len(summary) == 3 * 2 * 3
    value, se = expected["weibull"].loc[("S5", "poor"), ["value", "se"]]
    assert summary["mean"]["weibull", 5, "poor"] == pytest.approx(value, abs=0.35 * se)
    assert "weak evidence about the tail" in summary["note"]["average", 20, "good"]
    assert pd.isna(summary["note"]["average", 5, "good"])
