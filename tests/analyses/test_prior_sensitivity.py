"""Reweighting a fit's draws agrees with fitting again under the changed prior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.inputs import Beta, Gamma, Uniform

SETTINGS = {"seed": 1, "draws": 4000, "progress": False}
STUDIES = pd.DataFrame({"cases": [30, 95, 52, 140], "people": 1000, "site": list("aabb")})


def incidence(log_sd, cases=9, median=0.04):
    prior = ed.priors.Informative(rate={"log_mean": np.log(median), "log_variance": log_sd**2})
    invented = pd.DataFrame({"cases": [cases], "years": [120]})
    return ed.Incidence(invented, events="cases", time="years", prior=prior).fit(**SETTINGS)


def pooled(*priors, **arguments):
    estimator = ed.MetaAnalysis(
        STUDIES, cases="cases", total="people", prior=list(priors), leave_one_out=False, **arguments
    )
    return estimator.fit(**SETTINGS)


def error_of_mean(fit, draws):
    return np.std(draws) / np.sqrt(fit.diagnose().table["ess_bulk"].min())


def assert_agrees(row, fit, refit, draws):
    error = np.linalg.norm(
        [row["mcse_of_change"], error_of_mean(fit, draws), error_of_mean(refit, draws)]
    )
    assert row["trusted"]
    assert row["mean"] == pytest.approx(np.mean(draws), abs=4 * error)
    # The check could fail: leaving the prior as it was does not pass.
    assert abs(row["as_stated"] - np.mean(draws)) > 4 * error


@pytest.mark.parametrize("power", [0.6, 2])
def test_the_icer_and_the_probability_of_being_best_are_those_of_fitting_again(choice, power):
    def model(fit, draws=None):
        return ed.Model(lambda p: choice(1100, p["onset"], 20_000), {"onset": fit}, draws=draws)

    fit, refit = incidence(0.35), incidence(0.35 / np.sqrt(power))
    analysis, decision = model(fit, 8000).prior_sensitivity([power]), model(refit).run()
    assert_agrees(analysis.table.iloc[0], fit, refit, decision["incremental_net_benefit"].values)

    new = analysis.tables()["prior_decision"].query("strategy == 'new'").iloc[1]
    # Each side has about 5,000 effective draws, and the rate's sd is a quarter of its mean.
    assert new["icer"] == pytest.approx(decision.icers()["icer"].max(), rel=4 * 0.25 / 50)
    probability = decision.curves([20_000])["probability"].iloc[1]
    assert new["probability_best"] == pytest.approx(probability, abs=4 * 0.5 / 50)
    rests_on_prior = "The decision rests on the prior of 'incidence'" in analysis.findings[1]
    assert rests_on_prior == (decision["incremental_net_benefit"].mean() < 0)


def results_of(fit, *quantities, powers):
    inputs = {quantity: (fit, quantity) for quantity in quantities}
    return ed.Model(lambda p: dict(p), inputs).prior_sensitivity(powers)


def test_only_the_top_level_priors_of_a_meta_analysis_are_scaled():
    def prior(power):
        return ed.priors.Pooled(centre=0.03, centre_sd=0.5 / power**0.5, scale=0.4 / power**0.5)

    quantities = ("pooled_prevalence", "between_study_sd")
    fit, refit = pooled(prior(1)), pooled(prior(2))
    table = results_of(fit, *quantities, powers=[2]).tables()["prior_results"].set_index("result")
    for quantity in quantities:
        assert_agrees(table.loc[quantity], fit, refit, refit[quantity].values)


def test_a_uniform_prior_is_fitted_again_with_other_bounds_unless_it_was_saved(tmp_path):
    def prior(bound):
        return ed.priors.Pooled(centre=0.07, centre_sd=1, heterogeneity="uniform", scale=bound)

    fit = pooled(prior(1))
    table = results_of(fit, "between_study_sd", powers=[2]).table.set_index("prior")
    for change, bound in {"uniform bounds halved": 0.5, "uniform bounds doubled": 2}.items():
        refit = pooled(prior(bound))
        assert_agrees(table.loc[change], fit, refit, refit["between_study_sd"].values)

    fit.save(tmp_path / "fit.nc")
    reopened = results_of(ed.load(tmp_path / "fit.nc"), "between_study_sd", powers=[2])
    assert reopened.table["prior"].tolist() == ["strengthened to the power 2"]
    assert "bounds are not assessed" in reopened.findings[-1]


def test_each_model_of_an_average_keeps_its_weight_in_each_subgroup():
    def priors(power):
        return [
            ed.priors.Pooled(centre=centre, centre_sd=0.4 / power**0.5, scale=0.5 / power**0.5)
            for centre in (0.02, 0.04)
        ]

    fit = pooled(*priors(1), by="site")
    weights = fit.tables()["weights"]["weight_pD"].to_numpy().reshape(2, 2)  # (site, model)
    means = np.column_stack(
        [pooled(prior, by="site")["pooled_prevalence"].mean("draw") for prior in priors(1.5)]
    )
    table = results_of(fit, "pooled_prevalence", powers=[1.5]).tables()["prior_results"]
    errors = np.hypot(table["mcse_of_change"], fit["pooled_prevalence"].values.std(axis=0) / 50)
    assert (np.abs(table["mean"] - (weights * means).sum(axis=1)) < 4 * errors).all()
    assert (np.abs(table["as_stated"] - (weights * means).sum(axis=1)) > 4 * errors).all()


def test_weights_that_are_too_uneven_are_not_trusted_or_quoted():
    with pytest.warns(ed.errors.EpidrawsWarning, match="conflict"):
        fit = incidence(0.1, cases=60, median=0.01)
    analysis = results_of(fit, "rate", powers=[0.2, 0.99])
    assert analysis.table["trusted"].tolist() == [False, True]
    assert "too uneven to trust at the power 0.2" in " ".join(analysis.findings)
    assert "weakened to the power 0.2" not in " ".join(analysis.findings)
    assert len(analysis.plot().axes) == 1


def test_a_calibration_s_priors_keep_their_families_and_its_uniform_is_widened():
    inputs = {
        "risk": Beta(alpha=10, beta=30),
        "rate": Gamma(shape=12, rate=100),
        "x": Uniform(minimum=1, maximum=3),
    }
    targets = pd.DataFrame(
        {
            "target": ["risk", "rate", "x"],
            "observed": [20, 15, 2.4],
            "total": [40, None, None],
            "person_years": [None, 60, None],
            "se": [None, None, 0.4],
        }
    )
    model = ed.Model(lambda p: dict(p), inputs, draws=12_000)
    analysis = model.changed(model.calibrate(targets, draws=3000)).prior_sensitivity([1.3])
    table = analysis.tables()["prior_results"].set_index(["prior", "result"])
    exact = {
        ("strengthened to the power 1.3", "risk"): stats.beta(13 + 20, 39 + 20),
        ("strengthened to the power 1.3", "rate"): stats.gamma(15.6 + 15, scale=1 / (130 + 60)),
        ("uniform bounds widened", "x"): stats.truncnorm(-1.9 / 0.4, 1.6 / 0.4, 2.4, 0.4),
    }
    for row, posterior in exact.items():
        assert table.loc[row, "mean"] == pytest.approx(
            posterior.mean(), abs=4 * posterior.std() / 75
        )
        assert abs(table.loc[row, "shift_in_sds"]) > 0.1


def test_a_trend_s_prior_is_scaled_as_fitting_again_has_it():
    def trend(power):
        invented = pd.DataFrame({"year": [2000, 2010], "lean": [30, 20], "obese": [10, 20]})
        prior = ed.priors.Drift(level_sd=0.3 / power**0.5, trend_sd=0.4 / power**0.5)
        return ed.Trend(invented, categories=["lean", "obese"], prior=prior).fit(**SETTINGS)

    fit, refit = trend(1), trend(2)
    assert_agrees(
        results_of(fit, "slope", powers=[2]).table.iloc[0], fit, refit, refit["slope"].values
    )


def test_a_multi_state_fit_s_prior_is_scaled_as_fitting_again_has_it():
    def multi_state(power):
        return ed.MultiState(
            pd.DataFrame({"well": [40], "ill": [12], "years": [1]}),
            transitions={"onset": ("well", "ill")},
            start={"well": "well"},
            end={"ill": "ill"},
            time="years",
            prior=ed.priors.Rates(typical=0.2, sd=0.5 / power**0.5),
        ).fit(**SETTINGS)

    fit, refit = multi_state(1), multi_state(2)
    row = results_of(fit, "onset", powers=[2]).table.iloc[0]
    assert_agrees(row, fit, refit, refit["onset"].values)


def test_a_surface_s_prior_is_scaled_as_fitting_again_has_it(small_surface):
    fit, refit = small_surface(), small_surface(power=1.3)
    row = results_of(fit, "predicted", powers=[1.3]).tables()["prior_results"].iloc[1]
    assert_agrees(row, fit, refit, refit["predicted"].values[:, 1])


def test_draws_of_a_prior_alone_are_said_to_be_left_as_they_are():
    invented = pd.DataFrame({"cases": [9], "years": [120]})
    prior = ed.priors.Informative(rate=(0.04, 0.02, 0.08))
    estimator = ed.Incidence(invented, events="cases", time="years", prior=prior)
    inputs = {
        "fitted": estimator.fit(**SETTINGS),
        "alone": estimator.sample_prior(seed=2, draws=16_000),
    }
    analysis = ed.Model(lambda p: dict(p), inputs).prior_sensitivity([2])
    assert "draws of the prior of 'incidence' alone" in analysis.findings[-1]


def test_draws_without_their_fit_are_said_not_to_be_assessed(choice):
    model = ed.Model(lambda p: choice(1, p["onset"]), {"onset": incidence(0.35)["rate"]})
    with pytest.raises(ed.InputError, match="has its draws and not the fit"):
        model.prior_sensitivity()
