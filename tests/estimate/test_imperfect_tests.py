"""`MetaAnalysis` with an imperfect test, against JAGS and quadrature."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.meta_analysis.accuracy import ByStudy
from epidraws.estimate.meta_analysis.marginal_likelihood import marginal_log_likelihood_of_tests
from epidraws.inputs import Beta

from support.bundled_studies import assert_same_mean_and_sd

pytestmark = pytest.mark.thorough

QUIET = {"seed": 1, "progress": False}
COUNTS = {"cases": "cases", "total": "total"}
INVENTED = pd.DataFrame(
    {
        "cases": [31, 118, 9, 260, 45, 4, 77, 21, 150, 12],
        "total": [240, 1100, 150, 1900, 300, 90, 520, 260, 1500, 80],
        "assay": ["rapid", "lab"] * 5,
    }
)
ACCURACY = {
    "test": "assay",
    "sensitivity": {"rapid": Beta(alpha=41, beta=11), "lab": 0.95},
    "specificity": {"rapid": Beta(alpha=196, beta=6), "lab": Beta(alpha=99, beta=3)},
}
JAGS = """
library(rjags)
studies <- read.csv("studies.csv")
model <- jags.model(textConnection("model {
  for (i in 1:length(cases)) {
    effect[i] ~ dnorm(centre, 1 / sd^2)
    p[i] <- ilogit(effect[i])
    cases[i] ~ dbin(se[test[i]] * p[i] + (1 - sp[test[i]]) * (1 - p[i]), total[i])
  }
  centre ~ dnorm(0, 1 / 25); sd ~ dnorm(0, 1) T(0,)
  se[1] ~ dbeta(41, 11); se[2] <- 0.95; sp[1] ~ dbeta(196, 6); sp[2] ~ dbeta(99, 3)
  pooled <- ilogit(centre)
}"), with(studies, list(cases = cases, total = total, test = 1 + (assay == "lab"))),
  lapply(1:4, function(n) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = n, centre = -2)),
  n.chains = 4, quiet = TRUE)
update(model, 2000, progress.bar = "none")
names <- c("pooled", "sd", "se[1]", "sp[1]", "sp[2]", "p[6]")
draws <- coda.samples(model, names, 40000, thin = 10, progress.bar = "none")
write.csv(as.matrix(draws)[, names], row.names = FALSE)
"""


@pytest.fixture(scope="module")
def fit():
    return ed.MetaAnalysis(INVENTED, **COUNTS, **ACCURACY, leave_one_out=False).fit(**QUIET)


@pytest.mark.both_pymcs
def test_the_true_prevalence_is_that_of_jags(fit, rscript, tmp_path):
    INVENTED.to_csv(tmp_path / "studies.csv", index=False)
    theirs = pd.read_csv(io.StringIO(rscript(JAGS, tmp_path)))
    ours = [fit["pooled_prevalence"], fit["between_study_sd"], fit["sensitivity"].sel(test="rapid")]
    ours += [*fit["specificity"].values.T, fit["study_prevalence"][:, 5]]
    assert_same_mean_and_sd(np.column_stack(ours), theirs.to_numpy())
    assert (fit["sensitivity"].sel(test="lab") == 0.95).all()


def test_the_rows_are_scored_by_the_share_who_test_positive(fit):
    tests = INVENTED["assay"].to_numpy()
    sensitivity, specificity = (
        fit[name].sel(test=tests).values for name in ACCURACY if name != "test"
    )
    true = fit["study_prevalence"].values
    apparent = sensitivity * true + (1 - specificity) * (1 - true)
    by_study = stats.binom.logpmf(INVENTED["cases"], INVENTED["total"], apparent)
    scored = fit.arviz.log_likelihood["count"].values
    np.testing.assert_allclose(scored.reshape(by_study.shape), by_study, rtol=1e-8)
    np.testing.assert_allclose(fit.groups["sample_stats"]["deviance"], -2 * scored.sum(axis=2))
    assert "True (95% CrI)" in [text.get_text() for text in fit.plot().axes[2].texts]


@pytest.mark.parametrize(("mean", "sd"), [(-2.2, 0.05), (-2.2, 0.5), (-5, 2), (0, 0.3)])
def test_a_studys_effect_is_integrated_out_as_by_scipy(mean, sd):
    studies = ed.MetaAnalysis(INVENTED, **COUNTS)._studies
    each = np.ones((1, len(studies)))
    ours = marginal_log_likelihood_of_tests(
        studies, mean * each, sd * each, ByStudy(0.8 * each, 0.95 * each)
    )
    effect = np.linspace(-25, 8, 40_001)[:, None]
    chance = 0.05 + 0.75 * special.expit(effect)
    integrand = stats.binom.pmf(studies.cases, studies.size, chance) * stats.norm.pdf(
        effect, mean, sd
    )
    np.testing.assert_allclose(
        ours[0], np.log(integrate.trapezoid(integrand, effect, axis=0)), atol=0.02
    )


def test_a_grid_and_leaving_one_out_work_from_the_command_line(cli, fit, tmp_path):
    INVENTED.to_csv(tmp_path / "studies.csv", index=False)
    options = "--cases cases --total total --test assay --centre 0.05 --centre 0.2 --weights loo"
    options += " --sensitivity rapid=0.79,0.67,0.89 --sensitivity lab=0.95"
    options += " --specificity 0.97,0.94,0.99 --draws 500"
    cli("pool", tmp_path / "studies.csv", *options.split(), "--out", tmp_path / "out")
    averaged = ed.load(tmp_path / "out" / "pooled.nc")
    assert averaged["sensitivity"].mean("draw").values == pytest.approx([0.79, 0.95], abs=0.02)
    assert averaged.tables()["weights"]["weight_loo"].sum() == pytest.approx(1)
    pools = [float(one["pooled_prevalence"].mean()) for one in (averaged, fit)]
    assert pools[0] == pytest.approx(pools[1], abs=0.01)


def test_counts_that_contradict_the_stated_specificity_are_warned_of():
    poor = Beta(alpha=150, beta=50)
    model = ed.MetaAnalysis(
        INVENTED, **COUNTS, **ACCURACY | {"specificity": poor}, leave_one_out=False
    )
    with pytest.warns(EpidrawsWarning) as caught:
        model.fit(**QUIET)
    assert any("counts put the specificity of" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("published", [(1, 0.97, 1), (0.998, 0.98, 0.9999), (0.8, 0.67, 0.89)])
def test_a_published_accuracy_keeps_its_estimate_and_its_interval(published):
    accuracy = ed.MetaAnalysis(INVENTED, **COUNTS, specificity=published)._studies.accuracy
    ((alpha, beta),) = accuracy.shapes
    assert (alpha - 1) / (alpha + beta - 2) == pytest.approx(published[0])
    assert stats.beta(alpha, beta).interval(0.95) == pytest.approx(published[1:], abs=0.005)


def test_a_true_and_an_apparent_prevalence_are_not_averaged(fit):
    apparent = ed.MetaAnalysis(INVENTED, **COUNTS, leave_one_out=False).fit(**QUIET)
    with pytest.raises(ed.InputError, match="their tests"):
        ed.average([fit, apparent])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sensitivity": 90}, "must be a share such as 0.9"),
        ({"sensitivity": (0.9, 0.95, 0.8)}, "lower < estimate <= upper"),
        ({"sensitivity": 0.4, "specificity": 0.5}, "no better than chance"),
        ({"sensitivity": {"lab": 0.9}}, "name the column of those in test"),
        ({"sensitivity": {"lab": 0.9}, "test": "assay"}, "sensitivity of 'rapid' is missing"),
        ({"sensitivity": {"lob": 0.9}, "test": "assay"}, "Did you mean 'lab'"),
        ({"test": "assay"}, "test goes with"),
        ({"sensitivity": 0.9, "total": None, "time": "total"}, "go with total"),
    ],
)
def test_impossible_accuracy_is_refused(arguments, message):
    with pytest.raises(ed.InputError, match=message):
        ed.MetaAnalysis(INVENTED, **COUNTS | arguments)
