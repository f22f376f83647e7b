"""cvd-risk, against R's survival package and the dissertation."""

import re

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT

pytestmark = pytest.mark.slow

# The five models as the dissertation words them, from the cohort's measured columns alone. A line
# for each model has its coefficients, their errors and Harrell's C of its ten-year risks.
CVD_MODELS_IN_R = """
library(survival); options(digits = 12)
d <- read.csv("data/cvd/synthetic_cohort.csv")
risk_factors <- with(d, cbind(smoker, bmi, sbp / 10))
lipids <- with(d, cbind(total_cholesterol, hdl))
female <- d$sex == "female"
design <- function(lipids, pressure) with(d, cbind(
  age, age^2, risk_factors, lipids, glucose, pressure, diabetes_treated * glucose
))
by_age <- with(d, cbind(age * sbp / 10, age * bmi))
interactions <- with(d, cbind(age * female, sbp / 10 * female, by_age))
levels_at <- function(limit) with(d, cbind(
  (sbp < limit) * bp_treated, (sbp >= limit) * (1 - bp_treated), (sbp >= limit) * bp_treated
))
main <- design(lipids, d$bp_treated)
for (x in list(
  cbind(main, interactions),
  cbind(main, main[, -2] * female, by_age),
  cbind(design(lipids, levels_at(140)), interactions),
  cbind(design(lipids, levels_at(120)), interactions),
  cbind(design(lipids[, 1] / lipids[, 2], d$bp_treated), interactions)
)) {
  d$x <- unname(x)
  fit <- coxph(Surv(years, cvd) ~ x + strata(sex, cohort), d)
  at_ten <- d; at_ten$years <- 10
  risk <- predict(fit, at_ten, type = "expected")
  ranking <- concordance(Surv(years, cvd) ~ risk, d, reverse = TRUE, timefix = FALSE)
  cat(coef(fit), sqrt(diag(vcov(fit))), ranking$concordance, "\\n")
}
"""


def test_cvd_risk_fits_its_five_models_as_r_does(cli, rscript, tmp_path):
    cli("new", "cvd-risk", tmp_path)
    results = ed.run(tmp_path / "cvd-risk.toml", tmp_path / "out", progress=False)
    lines = rscript(CVD_MODELS_IN_R, tmp_path).splitlines()
    for fit, line in zip(results.fits.values(), lines, strict=True):
        *estimates, c_statistic = map(float, line.split())
        coefficients, errors = np.reshape(estimates, (2, -1))
        tables = fit.tables()
        np.testing.assert_allclose(tables["coefficients"]["coefficient"], coefficients, rtol=1e-5)
        np.testing.assert_allclose(tables["coefficients"]["se"], errors, rtol=1e-5)
        everyone = tables["validation"].set_index(["score", "group"]).loc[fit.name, "all"]
        assert everyone["c_statistic"] == pytest.approx(c_statistic, abs=1e-6)
    published = results.published.query("quantity == 'coefficient'")
    assert len(published) == sum(fit["coefficient"].sizes["term"] for fit in results.fits.values())
    assert results.published.note.str.endswith("Simulated data.").all()
    # The events were simulated from Table 3.2.
    main = published[published.note.str.startswith("Table 3.2")]
    errors = (main.ours_upper - main.ours_lower) / 3.92
    assert (abs(main.ours - main.published) < 4 * errors).sum() == 14
    assert len(pd.read_csv(tmp_path / "out/fit_cross_validation.csv")) == 10


@pytest.mark.parametrize("table", ["S3.2", "S3.3", "S3.4", "S3.5"])
def test_the_alternative_models_figures_are_those_that_li_prints(shared, table):
    paper = (shared / "papers/li2020-dissertation.txt").read_text("utf-8")
    text = paper.split(f"**Table {table}.")[1].split("Abbreviation")[0]
    printed = re.findall(r"(?m)^<b>.*?</b>\t(\S+) \((\S+) to (\S+)\)", text)
    printed += re.findall(r"(\d+)% \((\d+)% to (\d+)%\)", text)
    figures = pd.read_csv(ROOT / "data/cvd/li2020_figures.csv")
    ours = figures[figures.note.str.startswith(f"Table {table}.")].filter(like="published")
    np.testing.assert_array_equal(ours, np.array(printed, dtype=float))
