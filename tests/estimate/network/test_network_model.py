"""The posterior: against PyMC's density, closed forms and JAGS, and under changes of labelling."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.network.spec import kernel_spec
from epidraws.inference.density import Density
from epidraws.priors import Effects

from support.helpers import assert_mean, assert_sd, mean_error
from support.networks import COUNTS, NAMES, QUIET, as_contrasts, fitted, trials

MEANS = {**NAMES, "mean": "mean", "se": "se"}
CONTRASTS = {**NAMES, "estimate": "estimate", "se": "se", "comparator": "comparator"}
CONTRASTS |= {"comparator_se": "comparator_se"}


def sparse():
    """Trials with no events, with nothing but events, and with one such arm."""
    table = trials(size=12)
    table.loc[table["study"] == "s1", "events"] = 0
    table.loc[table["study"] == "s2", "events"] = table["total"]
    return table.assign(events=table["events"].where(table.index != 4, 0))


def mixed():
    table = trials()
    is_counted = table["study"].isin(["s1", "s3", "s6", "s7"])
    return pd.concat([table[is_counted].drop(columns="se"), as_contrasts(table[~is_counted])])


FORMS = {
    "logit": lambda: ed.Network(sparse(), **COUNTS, covariates="dose"),
    "cloglog": lambda: ed.Network(
        sparse(), **COUNTS, time="years", prior=Effects(heterogeneity="uniform")
    ),
    "Poisson, fixed": lambda: ed.Network(
        sparse(), **NAMES, events="events", time="total", effects="fixed"
    ),
    "means": lambda: ed.Network(
        trials(),
        **MEANS,
        covariates="dose",
        interactions="separate",
        prior=Effects(between_study_variance=(0.1, 0.01, 1)),
    ),
    "arms and contrasts": lambda: ed.Network(
        mixed(), **COUNTS | CONTRASTS, measure="log_odds_ratio", reference="B"
    ),
}


@pytest.mark.both_pymcs
@pytest.mark.parametrize("form", FORMS)
def test_the_kernel_is_the_pymc_models_density_with_its_jacobian_and_gradient(form, rng):
    estimator = FORMS[form]()
    design, (prior,) = estimator._design, estimator._priors
    arms, regression = design.arms, design.consistent(prior)
    density = Density(kernel_spec(arms, regression, prior))

    def variables_at(point):
        recorded = density.split(density.evaluate(point).recorded)
        sd, coefficients, linear = (recorded[name].values for name in list(recorded)[:3])
        effect, slopes = design.effects(coefficients), design.slopes(coefficients)
        variables = {"effect": effect - effect.mean(), "baseline": arms.study_means(linear)}
        if slopes.size:
            is_shared = design.interactions == "shared"
            variables["slope"] = slopes[1] if is_shared else slopes - slopes.mean(axis=0)
        if prior.is_random:
            deviation = arms.centred(linear - regression.matrix @ coefficients) * np.sqrt(2) / sd
            variables |= {"between_study_sd": sd, "deviation": deviation}
        return variables

    def differences(function, point):
        steps = 1e-5 * np.eye(len(point))
        return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-5

    import pymc as pm

    model = pm.model.transform.conditioning.remove_value_transforms(estimator.pymc)
    log_density = model.compile_logp(mode="FAST_COMPILE")
    gaps = []
    for point in rng.normal(0, 0.7, (3, density.size)):
        ours = density.evaluate(point)
        numerical = differences(lambda at: density.evaluate(at).log_density, point)
        np.testing.assert_allclose(ours.gradient, numerical, atol=1e-5, rtol=1e-5)
        jacobian = differences(
            lambda at: np.hstack([np.ravel(value) for value in variables_at(at).values()]), point
        )
        log_jacobian = np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2
        gaps.append(ours.log_density - log_jacobian - log_density(variables_at(point)))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-4, rtol=0)


def by_quadrature(contrasts, treatments, sds, prior_density):
    """The posterior means of the effects, of their squares and of the sd, and the mean deviance."""
    signs = np.array(
        [
            [(row.treatment == name) - (row.comparator == name) for name in treatments[1:]]
            for row in contrasts.itertuples()
        ]
    )
    studies = [rows for _, rows in contrasts.groupby("study", sort=False)]
    shared = linalg.block_diag(*(np.ones((len(rows),) * 2) for rows in studies))
    errors = shared * contrasts["comparator_se"].to_numpy() ** 2
    np.fill_diagonal(errors, contrasts["se"] ** 2)
    observed, count = contrasts["estimate"].to_numpy(), len(treatments) - 1
    prior = 100 * (np.eye(count) + 1) / 2
    weights, means, squares = [], [], []
    for sd in sds:
        covariance = errors + sd**2 * (shared + np.eye(len(shared))) / 2
        marginal = stats.multivariate_normal(cov=covariance + signs @ prior @ signs.T)
        weights.append(marginal.pdf(observed) * prior_density(sd))
        variance = linalg.inv(signs.T @ linalg.solve(covariance, signs) + linalg.inv(prior))
        means.append(variance @ signs.T @ linalg.solve(covariance, observed))
        squares.append(np.diag(variance) + means[-1] ** 2)
    mean, square, sd = (np.average(part, 0, weights) for part in (means, squares, sds))
    return mean, np.sqrt(square - mean**2), sd


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({"scale": 0.3}, stats.halfnorm(scale=0.3).pdf),
        ({"heterogeneity": "uniform", "scale": 0.25}, stats.uniform(0, 0.25).pdf),
        (
            {"between_study_variance": {"log_mean": -2.5, "log_variance": 3}},
            lambda sd: 2 * sd * stats.lognorm(np.sqrt(3), scale=np.exp(-2.5)).pdf(sd**2),
        ),
    ],
)
def test_contrasts_of_trials_with_several_arms_match_quadrature(prior, density):
    contrasts = as_contrasts(trials())
    prior = Effects(**prior, effect_sd=10)
    fit = fitted(contrasts, CONTRASTS, measure="mean_difference", prior=prior)
    effects = fit["mean_difference"]
    sds = np.arange(0.0025, 1.5, 0.005)
    mean, sd, spread = by_quadrature(contrasts, effects["strategy"].values, sds, density)
    assert_mean(effects[:, 1:], mean)
    assert_sd(effects[:, 1:], sd)
    assert_mean(fit["between_study_sd"], spread)


def test_one_contrast_has_its_closed_form_and_one_effective_parameter():
    table = pd.DataFrame({"study": ["x"], "treatment": "drug", "against": "placebo"})
    table = table.assign(hr=0.7, low=0.7 / 1.3, high=0.7 * 1.3)
    columns = {"comparator": "against", "estimate": "hr", "lower": "low", "upper": "high"}
    fit = fitted(table, NAMES | columns, measure="hazard_ratio", effects="fixed")
    draws, se = fit["log_hazard_ratio"].sel(strategy="drug").values, np.log(1.3) / 1.959964
    assert_mean(draws, np.log(0.7))
    assert_sd(draws, se)
    deviance = -2 * stats.norm(draws, se).logpdf(np.log(0.7))
    np.testing.assert_allclose(
        fit.groups["sample_stats"]["deviance"].values.ravel(), deviance, atol=1e-5
    )
    model_fit = fit.tables()["model_fit"].iloc[0]
    assert model_fit["data_points"] == 1
    assert_mean(((draws - draws.mean()) / se) ** 2, model_fit["pD"], rounding=1e-6)


def assert_same_mean(first, second):
    error = np.hypot(mean_error(first), mean_error(second))
    np.testing.assert_array_less(np.abs(np.mean(first, 0) - np.mean(second, 0)), 4 * error)


def test_every_way_of_stating_the_same_means_gives_the_same_posterior():
    arms, prior = trials(), Effects(scale=0.5, effect_sd=10)
    by_arms = fitted(arms, MEANS, prior=prior)
    pairs = arms.merge(arms, on="study", suffixes=("", "_c")).query("treatment < treatment_c")
    pairs = pairs.assign(d=pairs["mean"] - pairs["mean_c"], se=np.hypot(pairs["se"], pairs["se_c"]))
    blank_rows = arms[~arms["study"].duplicated()].drop(columns="mean")
    difference = {"measure": "mean_difference", "se": "se"}
    for table, columns in (
        (arms.assign(sd=2.5), {"mean": "mean", "sd": "sd", "total": "total"}),
        (pairs, {"estimate": "d", "comparator": "treatment_c", **difference}),
        (pd.concat([as_contrasts(arms), blank_rows]), {"estimate": "estimate", **difference}),
    ):
        other = fitted(table, NAMES | columns, prior=prior)
        effects = [fit["mean_difference"].values[:, 1:] for fit in (by_arms, other)]
        assert_same_mean(*effects)
        assert_same_mean(*((draws - draws.mean(axis=0)) ** 2 for draws in effects))
        assert_same_mean(by_arms["between_study_sd"].values, other["between_study_sd"].values)


def test_the_default_priors_of_means_follow_their_units():
    arms = trials()
    plain = fitted(arms, MEANS)
    scaled = fitted(arms.assign(mean=5e6 + 1e4 * arms["mean"], se=1e4 * arms["se"]), MEANS)
    for name, chosen in (("mean_difference", np.s_[:, 1:]), ("between_study_sd", np.s_[:])):
        assert_same_mean(plain[name].values[chosen], scaled[name].values[chosen] / 1e4)


JAGS = """
library(rjags)
arms <- read.csv("arms.csv"); contrasts <- read.csv("contrasts.csv")
model <- "model {
  for (k in 1:length(r)) {
    u[k] ~ dnorm(d[t[k]] + b * x[k] * (t[k] > 1), 2 / tau^2)
    logit(p[k]) <- mu[s[k]] + u[k]; r[k] ~ dbin(p[k], n[k])
  }
  for (i in 1:max(s)) { mu[i] ~ dnorm(0, 0.01) }
  for (j in 1:length(y)) {
    y[j] ~ dnorm(d[a[j]] - d[c[j]] + b * z[j] * ((a[j] > 1) - (c[j] > 1)), 1 / (se[j]^2 + tau^2))
  }
  d[1] <- 0
  for (k in 2:4) { d[k] ~ dnorm(0, 0.01) }
  b ~ dnorm(0, 25); tau ~ dnorm(0, 1) T(0,)
}"
starts <- lapply(1:4, function(n) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = n))
load.module("glm", quiet = TRUE)
jags <- jags.model(textConnection(model), c(arms, contrasts), starts, n.chains = 4, quiet = TRUE)
update(jags, 500)
write.csv(as.matrix(coda.samples(jags, c("b", "d", "tau"), 5000)), "draws.csv", row.names = FALSE)
"""


def test_arms_and_contrasts_with_a_covariate_match_jags(rscript, tmp_path):
    table = trials(size=120, sd=0.5)
    is_counted = ~table["study"].isin(["s2", "s5", "s8"])
    arms, contrasts = table[is_counted].drop(columns="se"), as_contrasts(table[~is_counted])
    doses = table.groupby("study")["dose"].first()
    fit = fitted(
        pd.concat([arms, contrasts]),
        COUNTS | CONTRASTS,
        measure="log_odds_ratio",
        covariates="dose",
        prior=Effects(covariate_sd=0.2 * doses.std(ddof=0)),
    ).at(dose=30)
    code = {"placebo": 1, "A": 2, "B": 3, "C": 4}
    of_arms = {"r": arms["events"], "n": arms["total"], "t": arms["treatment"].map(code)}
    of_arms |= {"s": pd.factorize(arms["study"])[0] + 1, "x": arms["dose"] - 30}
    pd.DataFrame(of_arms).to_csv(tmp_path / "arms.csv", index=False)
    of_contrasts = {"y": contrasts["estimate"], "se": contrasts["se"], "z": contrasts["dose"] - 30}
    of_contrasts |= {"a": contrasts["treatment"].map(code), "c": contrasts["comparator"].map(code)}
    pd.DataFrame(of_contrasts).to_csv(tmp_path / "contrasts.csv", index=False)
    rscript(JAGS, tmp_path)
    theirs = pd.read_csv(tmp_path / "draws.csv").drop(columns="d[1]").to_numpy()
    ours = np.column_stack(
        [fit["covariate_effect"], fit["log_odds_ratio"][:, 1:], fit["between_study_sd"]]
    )
    assert_same_mean(ours, theirs)
    assert_same_mean(*((draws - draws.mean(axis=0)) ** 2 for draws in (ours, theirs)))


def test_a_treatment_with_no_events_matches_quadrature_and_is_noted():
    table = pd.DataFrame({"study": [1, 1, 2, 2], "treatment": ["placebo", "drug"] * 2})
    table = table.assign(events=[6, 0, 0, 0], total=[80, 85, 40, 40])
    fit = fitted(table, effects="fixed")
    effect, baseline = np.ogrid[-50:15:0.05, -50:15:0.05]
    weights = stats.norm(0, 10).pdf(effect[:, 0])
    for _, (control, treated) in (
        table.groupby("study")[["events", "total"]].apply(np.array).items()
    ):
        likelihood = stats.binom.pmf(*control, special.expit(baseline - effect / 2))
        likelihood *= stats.binom.pmf(*treated, special.expit(baseline + effect / 2))
        weights *= likelihood @ stats.norm(0, 10).pdf(baseline[0])
    assert_mean(fit["log_odds_ratio"][:, 1], np.average(effect[:, 0], weights=weights))
    assert "the prior drives" in fit.summary("odds_ratio")["note"][1]
    assert "the prior drives" in fit.tables()["pairwise"]["note"].item()


@pytest.mark.parametrize("seed", range(3))
def test_neither_the_order_of_rows_nor_the_reference_changes_any_draw(seed):
    table = trials(seed, size=25)
    first = fitted(table)
    other = fitted(table.sample(frac=1, random_state=seed), reference="ABC"[seed])
    order = first["odds_ratio"]["strategy"].values
    for name in ("log_odds_ratio", "new_study_log_odds_ratio"):
        effects = other[name].sel(strategy=order).values
        np.testing.assert_allclose(effects - effects[:, :1], first[name], atol=1e-12)
    np.testing.assert_array_equal(first["between_study_sd"], other["between_study_sd"])
    np.testing.assert_array_equal(first["rank"], other["rank"].sel(strategy=order))
    assert first.about["data_hash"] == other.about["data_hash"]


def test_swapping_events_with_their_absence_changes_only_the_sign():
    table = sparse()
    first, swapped = fitted(table), fitted(table.assign(events=table["total"] - table["events"]))
    effects = first["log_odds_ratio"].values[:, 1:], -swapped["log_odds_ratio"].values[:, 1:]
    assert_same_mean(*effects)
    assert_same_mean(*(draws**2 for draws in effects))
    assert_same_mean(first["between_study_sd"].values, swapped["between_study_sd"].values)


def test_huge_trials_that_agree_leave_no_funnel():
    fit = fitted(trials(size=1e6, sd=0))
    assert fit["between_study_sd"].median() < 0.01
    assert fit.diagnose().overview["divergences"].item() == 0


def test_a_new_trials_effects_have_the_spread_and_a_correlation_of_a_half():
    fit = fitted(trials(sd=0.6))
    departures = (fit["new_study_log_odds_ratio"] - fit["log_odds_ratio"]) / fit["between_study_sd"]
    a, b = departures.values[:, 1], departures.values[:, 2]
    assert_mean(np.column_stack([a * a, a * b]), [1, 0.5])


def test_separate_interactions_do_not_depend_on_the_reference():
    terms = {"covariates": "dose", "interactions": "separate", "effects": "fixed"}
    first, other = (
        fitted(trials(sd=0), **terms, reference=name).at(dose=[20, 35]) for name in ("placebo", "B")
    )
    pair = {"strategy": "A", "comparator": "C"}
    np.testing.assert_allclose(*(fit["pairwise_odds_ratio"].sel(pair) for fit in (first, other)))
    effects, slopes = first["log_odds_ratio"], first["covariate_effect"][..., 0]
    np.testing.assert_allclose(effects.sel(dose=35) - effects.sel(dose=20), 15 * slopes, atol=1e-12)
    assert first.tables()["pairwise"]["dose"].tolist() == [20] * 6 + [35] * 6
    with pytest.warns(EpidrawsWarning, match="extrapolated"):
        first.at(dose=500)


def test_an_average_is_the_mixture_that_dic_weights(tmp_path):
    table = trials(sd=0.1)
    alone = [fitted(table, effects=kind) for kind in ("fixed", "random")]
    average = fitted(table, effects=["fixed", "random"])
    dic = np.array([fit.tables()["model_fit"]["DIC"].item() for fit in alone])
    weights = special.softmax(-dic / 2)
    assert 0.1 < weights[0] < 0.9
    np.testing.assert_allclose(average.tables()["weights"]["weight_pD"], weights)
    np.testing.assert_allclose(average.tables()["model_fit"]["DIC"], dic)
    is_fixed = average["between_study_sd"].values == 0
    assert is_fixed.mean() == pytest.approx(weights[0], abs=1 / 4000)
    each = np.where(is_fixed[:, None], *(fit["odds_ratio"].values for fit in alone))
    np.testing.assert_array_equal(average["odds_ratio"], each)
    assert "0 under the fixed effect" in average.summary("between_study_sd")["note"].item()
    afterwards = ed.average(alone)
    assert afterwards.summary().equals(average.summary())
    with pytest.raises(ed.InputError, match="reference treatment"):
        ed.average([alone[0], fitted(table, reference="A")])


def test_a_loop_that_does_not_close_is_found_and_has_its_closed_form(tmp_path):
    loop = {"study": [1, 2, 3], "treatment": list("BCC"), "comparator": list("ABA")}
    table = pd.DataFrame(loop).assign(estimate=[1, 1, 0], se=0.2, comparator_se=np.nan)
    model = ed.Network(
        table, **CONTRASTS, measure="mean_difference", effects="fixed", splits=[("C", "A")]
    )
    with pytest.warns(EpidrawsWarning) as raised:
        fit = model.fit(**QUIET)
    messages = " ".join(str(warning.message) for warning in raised)
    assert "disagree on 'C against A'" in messages
    assert "Unrelated means have a DIC that is lower" in messages
    (split,) = fit.tables()["node_splits"].to_dict("records")
    error = 4 / np.sqrt(2000)
    assert split["direct"] == pytest.approx(0, abs=0.2 * error)
    assert split["indirect"] == pytest.approx(2, abs=0.28 * error)
    assert split["difference_sd"] == pytest.approx(0.2 * np.sqrt(3), rel=error)

    fit.save(tmp_path / "fit.nc")
    opened = ed.load(tmp_path / "fit.nc")
    assert opened.plots == fit.plots
    for name, saved in opened.tables().items():
        pd.testing.assert_frame_equal(saved, fit.tables()[name])
    assert opened.plot("deviance").axes[0].texts
    assert len(opened.plot("node_splits").axes[0].texts) == 4


def test_independent_draws_keep_each_distribution_and_lose_the_correlation():
    fit = fitted(trials())
    joint, apart = fit["log_odds_ratio"].values, fit["independent_log_odds_ratio"].values
    np.testing.assert_array_equal(np.sort(joint, axis=0), np.sort(apart, axis=0))
    assert np.corrcoef(joint[:, 1], joint[:, 2])[0, 1] > 0.3
    assert abs(np.corrcoef(apart[:, 1], apart[:, 2])[0, 1]) < 4 / np.sqrt(4000)
    assert "loses their correlation" in fit.summary("independent_odds_ratio")["note"][1]


def test_a_scaled_prior_matches_fitting_again():
    from epidraws.inference.power_scaling import reweight

    def under(power):
        sds = {"scale": 0.2, "effect_sd": 0.5, "baseline_sd": 10}
        return fitted(trials(), prior=Effects(**{key: sds[key] / power**0.5 for key in sds}))

    stated, stronger = under(1), under(1.3)
    weights = reweight(stated.groups, 1.3, np.arange(4000)).weights
    reweighted = 4000 * weights[:, None] * stated["log_odds_ratio"].values[:, 1:]
    assert_same_mean(reweighted, stronger["log_odds_ratio"].values[:, 1:])


@pytest.mark.slow
def test_200_trials_of_30_treatments_converge_with_the_default_settings(rng):
    rows = []
    for study in range(200):
        arms = [study + 1, 0] if study < 29 else rng.choice(30, 2 + (study % 5 == 0), replace=False)
        risks = special.expit(rng.normal(-2, 0.5) + np.array(arms) / 30)
        rows += [
            (study, arm, rng.binomial(200, risk), 200)
            for arm, risk in zip(arms, risks, strict=True)
        ]
    fit = fitted(pd.DataFrame(rows, columns=list(COUNTS)))
    assert fit.diagnose().converged
    effects = fit["log_odds_ratio"][:, 1:]
    assert (abs(effects.mean("draw") - np.arange(1, 30) / 30) < 4 * effects.std("draw")).all()
