"""A meta-analysis by quadrature, against NUTS on its PyMC model and against plain integration."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import epidraws as ed
from epidraws.estimate.meta_analysis import marginal_likelihood, pool_posterior
from epidraws.estimate.meta_analysis.prior_grid import SinglePrior
from epidraws.estimate.meta_analysis.study_effects import draw_effects

from support.helpers import assert_mean, assert_same_posterior

QUIET = {"seed": 1, "progress": False}
STUDIES = pd.DataFrame(
    {
        "cases": [0, 3, 9, 14, 22, 6, 410, 950],
        "n": [40, 85, 120, 310, 190, 150, 9000, 12_000],
        "setting": ["town"] * 6 + ["register"] * 2,
    }
)


def pooled(table=STUDIES, size="total", **arguments):
    return ed.MetaAnalysis(table, cases="cases", **{size: "n"}, **arguments)


def one_study(cases, size, is_binomial):
    table = pd.DataFrame({"cases": [cases], "n": [size]})
    return pooled(table, "total" if is_binomial else "time")._studies


def conditional_density(cases, size, is_binomial, mean, sd):
    """A fine grid of the effect, and likelihood * prior along it."""
    near_the_data = np.log((cases + 0.5) / size) + np.linspace(-25, 25, 50_001)
    effect = np.unique([*near_the_data, *mean + sd * np.linspace(-12, 12, 50_001)])
    if is_binomial:
        likelihood = stats.binom.pmf(cases, size, special.expit(effect.clip(-600, 600)))
    else:
        likelihood = stats.poisson.pmf(cases, size * np.exp(effect.clip(-600, 600)))
    return effect, likelihood * stats.norm.pdf(effect, mean, sd)


one_studys_problem = given(
    share=st.sampled_from([0, 0, 0.02, 0.5, 1]),
    size=st.sampled_from([1, 50, 5000]),
    is_binomial=st.booleans(),
    sd=st.sampled_from([0.02, 0.5, 1.4, 1.6, 5, 100]),
    z=st.floats(-2, 2),
)


@settings(max_examples=60)
@one_studys_problem
def test_a_studys_integral_and_the_draws_of_its_effect(share, size, is_binomial, sd, z):
    cases = round(share * size)
    studies = one_study(cases, size, is_binomial)
    mean = float(studies.link((cases + 0.5) / (size + 1))) + z * sd
    effect, density = conditional_density(cases, size, is_binomial, mean, sd)
    below = integrate.cumulative_trapezoid(density, effect, initial=0)
    integral = marginal_likelihood.marginal_log_likelihood(
        studies, np.array([mean]), np.array([sd])
    )
    assert integral.item() == pytest.approx(np.log(below[-1]), abs=2e-3)

    shape = (20_000, 1)
    drawn = draw_effects(
        studies, np.full(shape, mean), np.full(shape, sd), np.random.default_rng(1)
    )
    assert stats.kstest(np.interp(drawn[:, 0], effect, below / below[-1]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("kind", ["half_cauchy", "half_cauchy_inverse"])
def test_a_half_cauchys_scale_is_integrated_out_and_drawn_again(kind, rng):
    prior = SinglePrior(0.5, 5, kind, 0.7, 1)
    b = rng.uniform(0, 0.7, 40_000)
    sd = np.abs(rng.standard_cauchy(len(b))) * (b if kind == "half_cauchy" else 1 / b)
    grid = np.linspace(-30, 30, 60_001)
    below = integrate.cumulative_trapezoid(
        np.exp(prior.log_density_of_log_sd(grid)), grid, initial=0
    )
    assert below[-1] == pytest.approx(1)
    assert stats.kstest(np.interp(np.log(sd), grid, below), "uniform").pvalue > 1e-4
    for joint in (lambda b: b, lambda b: b * sd, lambda b: b / sd):
        assert stats.ks_2samp(joint(b), joint(prior.draw_cauchy_b(sd, rng))).pvalue > 1e-4


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("size", "prior"),
    [
        ("total", {}),
        ("time", {}),
        ("total", {"centre": 0.09, "centre_sd": "between", "heterogeneity": "half_cauchy"}),
        ("total", {"centre": 0.09, "centre_sd": "between", "heterogeneity": "uniform"}),
    ],
)
def test_every_quantity_is_that_of_nuts(size, prior):
    model = pooled(size=size, by="setting", prior=ed.priors.Pooled(**prior))
    quick = model.fit(**QUIET, draws=2000)
    usual = model.fit(**QUIET, draws=2000, shortcuts=False, target_accept=0.995)
    assert [fit.chains.shortcut for fit in (quick, usual)] == ["quadrature", None]
    assert quick.quantities == usual.quantities
    assert set(quick.groups["sample_stats"]) == set(usual.groups["sample_stats"])
    assert_same_posterior(*(np.concatenate(fit.chains.values) for fit in (quick, usual)))
    assert_same_posterior(
        *(
            np.concatenate(fit.groups["sample_stats"]["group_deviance"].values)
            for fit in (quick, usual)
        )
    )
    # NUTS's refits have 2,000 draws, which are repeated.
    assert_same_posterior(*(fit["pooled_without_study"][:2000] for fit in (quick, usual)), chains=2)


def test_the_pool_and_each_studys_predictive_density_by_plain_integration():
    table = STUDIES[:4]
    prior = ed.priors.Pooled(centre=0.1, centre_sd=1, heterogeneity="uniform", scale=1.5)
    fit = pooled(table, prior=prior).fit(**QUIET, draws=10_000)
    centre, sd = np.linspace(-7, 1.5, 171)[:, None], (np.arange(150) + 0.5) / 100
    z = np.linspace(-8, 8, 321)[:, None, None]
    by_study = [
        (stats.binom.pmf(cases, n, special.expit(centre + sd * z)) * stats.norm.pdf(z)).sum(0)
        * 0.05
        for cases, n in zip(table["cases"], table["n"], strict=True)
    ]
    posterior = stats.norm.pdf(centre, special.logit(0.1)) * np.prod(by_study, axis=0)
    posterior /= posterior.sum()
    assert_mean(fit["centre"], (posterior * centre).sum())
    assert_mean(fit["between_study_sd"], (posterior * sd).sum())
    elpd = [-np.log((posterior / likelihood).sum()) for likelihood in by_study]
    np.testing.assert_allclose(fit.groups["leave_one_out"]["elpd"], elpd, atol=2e-3)


def test_a_prior_gives_the_same_draws_alone_and_in_a_grid():
    def centre_under_last(**prior):
        model = pooled(prior=ed.priors.Pooled(centre=0.1, **prior), leave_one_out=False)
        groups = model.fit(**QUIET).groups
        return groups.get("models/2", groups["posterior"])["centre"]

    np.testing.assert_array_equal(centre_under_last(scale=[0.1, 3, 1]), centre_under_last(scale=1))


def test_an_inexact_integral_is_noticed_and_nuts_is_used(monkeypatch):
    monkeypatch.setattr(marginal_likelihood, "_USUAL_RULE", np.polynomial.hermite_e.hermegauss(1))
    model = pooled(STUDIES[:6].assign(cases=[0, 1, 0, 14, 1, 2]), leave_one_out=False)
    fit = model.fit(**QUIET)
    assert fit.chains.shortcut is None
    np.testing.assert_array_equal(fit["centre"], model.fit(**QUIET, shortcuts=False)["centre"])


def test_a_posterior_that_runs_off_the_grid_is_noticed(monkeypatch):
    monkeypatch.setattr(pool_posterior, "_HIGHEST_LOG_SD", 0)
    assert pooled(leave_one_out=False).fit(**QUIET).chains.shortcut is None


def test_gelman_rubin_is_there_and_is_never_shown_as_evidence(tmp_path):
    pooled(prior=ed.priors.Pooled(scale=[0.5, 1])).fit(**QUIET).save(tmp_path / "fit.nc")
    fit = ed.load(tmp_path / "fit.nc")
    for diagnostics in (fit.diagnose(), ed.diagnose(tmp_path / "fit.nc")):
        assert diagnostics.table["gelman_rubin"].notna().all()
        assert diagnostics.overview["independent"].all()
        assert "by quadrature" in repr(diagnostics)
        assert "no evidence" in repr(diagnostics)
        assert "no evidence" in diagnostics.plot().get_supxlabel()
    ed.Results("A pool", fits={"pooled": fit}).save(tmp_path / "out")
    report = (tmp_path / "out/report.html").read_text()
    assert "independent by construction" in report
    assert "Gelman" not in " ".join(re.findall(r'alt="([^"]*)"', report))
    assert 'alt="Pooled: forest plot' in report


@pytest.mark.parametrize(
    ("to", "file"),
    [("coda", "CODAindex.txt"), ("posterior", "posterior.csv"), ("csv", "draws.csv")],
)
def test_an_export_remembers_that_its_draws_are_independent(to, file, tmp_path):
    fit = pooled(leave_one_out=False).fit(**QUIET)
    fit.export(tmp_path, to=to)
    for diagnostics in (ed.diagnose(tmp_path / file), ed.load(tmp_path / file).diagnose()):
        assert diagnostics.table["independent"].all()
        assert "no evidence" in repr(diagnostics)
    assert "by quadrature" in repr(fit)
    assert "by quadrature" in repr(ed.diagnose(tmp_path / file))


def test_a_grid_tells_arviz_that_its_draws_are_independent():
    fit = pooled(prior=ed.priors.Pooled(scale=[0.5, 1]), leave_one_out=False).fit(**QUIET)
    assert "no evidence" in repr(ed.diagnose(fit.arviz))


@pytest.mark.parametrize("centre_sd", [0.105, 0.111, 0.114, 0.117, 0.125])
def test_a_narrow_second_mode_is_kept(centre_sd):
    """Like studies far from a firm prior: either the centre yields, or the sd is very large."""
    cases = np.random.default_rng(1).binomial(5000, 0.2, 60)
    prior = ed.priors.Pooled(centre=0.02, centre_sd=centre_sd, heterogeneity="uniform", scale=10)
    model = pooled(pd.DataFrame({"cases": cases, "n": 5000}), prior=prior, leave_one_out=False)
    with pytest.warns(ed.errors.EpidrawsWarning, match="prior"):
        fit = model.fit(**QUIET)

    # With 1,000 cases a study, its likelihood is all but normal in the logit.
    logit, variance = special.logit(cases / 5000), 1 / cases + 1 / (5000 - cases)
    sd = np.geomspace(1e-4, 10, 4000)
    weight = 1 / (variance + sd[:, None] ** 2)
    mean, precision = (weight * logit).sum(1) / weight.sum(1), weight.sum(1)
    log_posterior = (np.log(weight) - weight * (logit - mean[:, None]) ** 2).sum(1) / 2
    log_posterior += np.log(sd) - np.log(precision) / 2
    log_posterior += stats.norm.logpdf(
        mean, special.logit(0.02), np.sqrt(centre_sd**2 + 1 / precision)
    )
    in_wide_mode = special.softmax(log_posterior)[sd > 0.5].sum()
    assert fit.chains.shortcut == "quadrature"
    assert (fit["between_study_sd"] > 0.5).mean() == pytest.approx(in_wide_mode, abs=0.04)
