"""Calibration, against a posterior by quadrature and against conjugate ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import (
    Beta,
    Dirichlet,
    Gamma,
    LogNormal,
    MultivariateNormal,
    Normal,
    Uniform,
    by,
)

from support.cases import SICK_SICKER_PRIORS, SICK_SICKER_TARGETS, sick_sicker_to_calibrate

# The mean, the sd, and the quantiles 2.5%, 50% and 97.5%, by the midpoint rule on 120^3 points.
POSTERIOR = {
    "r": (0.11110, 0.00801, 0.0959, 0.1109, 0.1273),
    "h1": (1.697, 0.540, 0.79, 1.65, 2.88),
    "h2": (10.702, 0.799, 9.21, 10.68, 12.35),
}


@pytest.fixture(scope="module")
def model():
    return ed.Model(sick_sicker_to_calibrate, SICK_SICKER_PRIORS)


@pytest.fixture(scope="module")
def calibrated(model):
    return model.calibrate(SICK_SICKER_TARGETS)


def test_the_model_s_values_and_the_log_likelihood_at_the_truth():
    truth = {"r": 0.105, "h1": 3, "h2": 10}
    pinned = {name: Normal(mean=value, se=1e-10) for name, value in truth.items()}
    with pytest.warns(EpidrawsWarning, match="cannot identify"):
        fit = ed.Model(sick_sicker_to_calibrate, pinned).calibrate(
            SICK_SICKER_TARGETS, unknown=list(truth)
        )
    expected = [0.985356, 0.962047, 0.898105, 0.737752, 0.282080, 0.355341, 0.466641]
    assert fit["predicted"].mean("draw").values == pytest.approx(expected, abs=1e-6)
    assert fit.about["log_marginal_likelihood"] == pytest.approx(24.60370, abs=1e-4)


def test_the_posterior_is_that_of_quadrature(calibrated):
    diagnostics = calibrated.diagnose()
    assert diagnostics.converged
    assert diagnostics.table["ess_bulk"].min() >= 2000
    for name, (mean, sd, *quantiles) in POSTERIOR.items():
        draws = calibrated[name].values
        assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.1)
        assert np.quantile(draws, [0.025, 0.5, 0.975]) == pytest.approx(quantiles, abs=0.3 * sd)
    correlations = np.corrcoef([calibrated[name] for name in POSTERIOR])[np.triu_indices(3, 1)]
    assert correlations == pytest.approx([-0.106, -0.559, -0.513], abs=0.07)
    # Its Monte Carlo error is about sqrt(stages * 2 / draws), or 0.06.
    assert calibrated.about["log_marginal_likelihood"] == pytest.approx(20.524, abs=0.25)
    assert calibrated.tables()["targets"]["inside"].all()


def test_its_draws_go_on_joint_into_the_decision_also_after_saving(model, calibrated, tmp_path):
    calibrated.save(tmp_path / "fit.nc")
    decision = model.changed(ed.load(tmp_path / "fit.nc")).run()["decision"]
    figures = {
        ("cost", "usual care"): (153_298, 5099),
        ("effect", "usual care"): (20.6419, 0.1823),
        ("incremental_cost", "B"): (109_640, 2297),
        ("incremental_effect", "B"): (1.5658, 0.0420),
    }
    for (quantity, strategy), (mean, sd) in figures.items():
        draws = decision[quantity].sel(strategy=strategy).values
        assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.1)
    assert decision.icers()["icer"].max() == pytest.approx(70_024, rel=0.01)


def test_its_plots_and_arviz(calibrated):
    assert [axis.get_title("left") for axis in calibrated.plot().axes] == ["survival", "prevalence"]
    assert len(calibrated.plot("joint").axes) == 9
    by_target = calibrated.arviz["log_likelihood"]["observation"].sum("target")
    assert np.allclose(-2 * by_target, calibrated.groups["sample_stats"]["deviance"])


def assert_posterior(fit, name, exact):
    draws, effective = fit[name].values, fit.diagnose().table["ess_bulk"].min()
    assert (np.abs(draws.mean(axis=0) - exact.mean()) <= 4 * exact.std() / np.sqrt(effective)).all()
    assert draws.std(axis=0) == pytest.approx(exact.std(), rel=4 / np.sqrt(effective))


def test_counts_give_the_conjugate_posteriors_and_an_idle_input_is_left_alone():
    inputs = {
        "risk": Beta(alpha=2, beta=8),
        "rate": Gamma(shape=3, rate=100),
        "idle": Normal(mean=0, se=1),
    }
    targets = pd.DataFrame(
        {
            "target": ["risk", "rate"],
            "observed": [0, 41],
            "total": [30, None],
            "person_years": [None, 900],
        }
    )
    fit = ed.Model(lambda p: dict(p), inputs).calibrate(targets)
    assert fit.quantities == ["risk", "rate", "predicted"]
    assert_posterior(fit, "risk", stats.beta(2, 38))
    assert_posterior(fit, "rate", stats.gamma(44, scale=1 / 1000))
    evidence = stats.betabinom(30, 2, 8).logpmf(0) + stats.nbinom(3, 0.1).logpmf(41)
    assert fit.about["log_marginal_likelihood"] == pytest.approx(evidence, abs=0.15)


def test_inputs_with_several_values_keep_their_labels(tmp_path):
    inputs = {
        "a/row": Dirichlet(counts={"x": 2, "y": 0, "z": 3, "w": 5}),
        "other row": Dirichlet(counts={"x": 1, "v": 1}),
        "terms": MultivariateNormal(
            means={"a": 0, "b": 0}, covariance=[[1], [0.8, 1]], dim="group"
        ),
    }
    targets = pd.DataFrame(
        {
            "target": ["a/row", "other row", "terms"],
            "to": ["x", "v", None],
            "group": [None, None, "a"],
            "observed": [15, 3, 2],
            "total": [40, 10, None],
            "se": [None, None, 1],
        }
    )
    with pytest.warns(EpidrawsWarning, match="only in combination"):
        ed.Model(lambda p: dict(p), inputs).calibrate(targets).save(tmp_path / "fit.nc")
    fit = ed.load(tmp_path / "fit.nc")
    assert fit["a/row"]["to"].values.tolist() == ["x", "y", "z", "w"]
    assert np.allclose(
        fit["a/row"].mean("draw"), [17 / 50, 0, 33 / 50 * 3 / 8, 33 / 50 * 5 / 8], atol=0.01
    )
    assert_posterior(fit, "other row", stats.beta([8, 4], [4, 8]))
    assert_posterior(fit, "terms", stats.norm([1, 0.8], np.sqrt([0.5, 0.68])))


def one_target(observed, se, name="y"):
    return pd.DataFrame({"target": [name], "observed": [observed], "se": [se]})


def test_an_input_that_the_targets_cannot_identify_is_named():
    inputs = {"strong": Normal(mean=0, se=1), "faint": Normal(mean=0, se=1)}
    model = ed.Model(lambda p: {"y": p["strong"] + 0.01 * p["faint"]}, inputs)
    with pytest.warns(EpidrawsWarning, match="cannot identify 'faint':"):
        fit = model.calibrate(one_target(0.5, 0.1))
    assert fit.about["unidentified"] == ["faint"]
    assert "do not identify" in fit.summary("faint")["note"].item()


def test_a_curved_ridge_is_sampled_and_its_inputs_are_named_together():
    inputs = {"a": Uniform(minimum=0.1, maximum=5), "b": Uniform(minimum=0.1, maximum=5)}
    model = ed.Model(lambda p: {"y": p["a"] * p["b"]}, inputs)
    with pytest.warns(EpidrawsWarning, match="'a', 'b' only in combination"):
        fit = model.calibrate(one_target(2, 0.04))
    # Along a * b = 2, the density of a is proportional to 1 / a, from 2 / 5 to 5.
    assert_posterior(fit, "a", stats.loguniform(0.4, 5))


def test_both_of_two_modes_get_their_share():
    model = ed.Model(lambda p: {"y": p["x"] ** 2}, {"x": Normal(mean=0.3, se=1)})
    fit = model.calibrate(one_target(1, 0.02))
    assert (fit["x"] > 0).mean() == pytest.approx(special.expit(0.6), abs=4 * 0.48 / np.sqrt(1000))


def test_twenty_inputs_have_the_posterior_of_a_linear_model(rng):
    design, truth = rng.normal(size=(30, 20)), rng.normal(size=20)
    observed = design @ truth + rng.normal(0, 0.5, 30)
    prior = MultivariateNormal(means={f"b{j}": 0 for j in range(20)}, covariance=np.eye(20))
    matrix = by(
        row={i: by(term=dict(zip(prior.means, design[i].tolist(), strict=True))) for i in range(30)}
    )
    targets = pd.DataFrame({"target": "y", "row": range(30), "observed": observed, "se": 0.5})
    fit = ed.Model(lambda p: {"y": (matrix * p["b"]).sum("term")}, {"b": prior}).calibrate(targets)
    covariance = np.linalg.inv(np.eye(20) + 4 * design.T @ design)
    assert_posterior(
        fit, "b", stats.norm(4 * covariance @ design.T @ observed, np.sqrt(np.diag(covariance)))
    )


@pytest.mark.parametrize(
    ("prior", "target", "message"),
    [
        (Beta(alpha=200, beta=600), (26.8, 1), "misses 'y', by up to"),
        (Uniform(minimum=0, maximum=1), (1.1, 0.1), "pressed against the upper bound"),
    ],
)
def test_a_target_out_of_reach_is_warned_of(prior, target, message):
    with pytest.warns(EpidrawsWarning) as raised:
        ed.Model(lambda p: {"y": p["x"]}, {"x": prior}).calibrate(one_target(*target))
    assert any(message in str(warning.message) for warning in raised)


def test_an_uncertain_input_that_is_held_is_warned_of():
    inputs = {"x": Normal(mean=0, se=1), "held": Normal(mean=0, se=1)}
    model = ed.Model(lambda p: {"y": p["x"] + p["held"]}, inputs)
    with pytest.warns(EpidrawsWarning, match="'held' stayed at the base case"):
        fit = model.calibrate(one_target(1, 0.2), unknown="x")
    assert_posterior(fit, "x", stats.norm(25 / 26, 26**-0.5))


def falling_ill(p):
    return ed.Markov(["well", "ill"], probabilities={("well", "ill"): p["risk"]}).project(
        "well", years=1
    )


def test_a_few_values_that_the_model_refuses_are_impossible_and_most_are_an_error():
    targets = one_target(0.3, 0.03, "final").assign(state="ill")
    fit = ed.Model(falling_ill, {"risk": LogNormal(median=0.25, log_sd=0.45)}).calibrate(
        targets, draws=400
    )
    assert "The model refused" in fit.about["description"][-1]
    assert fit["risk"].mean() == pytest.approx(0.3, abs=0.01)
    with pytest.raises(ed.InputError, match="refuses most of what the priors allow"):
        ed.Model(
            falling_ill, {"risk": Uniform(minimum=0, maximum=9)}, base={"risk": 0.3}
        ).calibrate(targets)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"target": "finl"}, "Did you mean 'final'"),
        ({"state": "il"}, "Did you mean 'ill'"),
        ({"state": None}, "varies by 'state', so the target"),
        ({"sex": "female"}, "has a 'sex', but"),
        ({"total": 100}, "needs just one of"),
        ({"se": None, "total": 100}, "is no count"),
        ({"se": 0}, "0 or less"),
        ({"se": None, "lower": 0.4, "upper": 0.5}, "not between"),
    ],
)
def test_a_faulty_target_gets_a_clear_message(columns, message):
    targets = one_target(0.3, 0.03, "final").assign(state="ill").assign(**columns)
    with pytest.raises(ed.InputError, match=message):
        ed.Model(falling_ill, {"risk": Beta(alpha=1, beta=1)}).calibrate(targets)
