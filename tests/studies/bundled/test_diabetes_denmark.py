"""diabetes-denmark, against JAGS and a closed form."""

import io

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.bundled_studies import (
    assert_same_mean_and_sd,
)
from support.environment import ROOT
from support.study_references import denmark as reference

pytestmark = pytest.mark.slow

# The study's models of onset and of death without diabetes. It prints the 40 log rates of each.
DENMARK_IN_JAGS = """
library(rjags)
code <- "model {
  death[1] ~ dnorm(0, 0.01)
  onset[1] ~ dnorm(0, 0.01)
  for (g in 2:40) {
    death[g] ~ dnorm(death[1], 0.01)
    onset[g] ~ dnorm(onset[1], 0.01)
  }
  spread ~ dnorm(0, 1) T(0, )
  size <- 1 / spread^2
  for (i in 1:length(group)) {
    deaths_without[i] ~ dpois(years_without[i] * exp(death[group[i]]))
    onsets[i] ~ dnegbin(size / (size + years_without[i] * exp(onset[group[i]])), size)
  }
}"
rows <- read.csv("register.csv")[c("group", "onsets", "deaths_without", "years_without")]
starts <- lapply(1:4, function(seed) list(
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed,
  death = rep(-6, 40), onset = rep(-6, 40), spread = 0.1
))
model <- jags.model(textConnection(code), rows, starts, n.chains = 4, quiet = TRUE)
draws <- coda.samples(model, c("death", "onset"), 2000, progress.bar = "none")
write.table(as.matrix(draws), row.names = FALSE, col.names = FALSE)
"""


def test_denmark_gives_the_lifetime_risks_of_jags_and_exports_them(cli, rscript, tmp_path):
    assert cli("run", "diabetes-denmark", "--out", tmp_path / "out")[0] == 0
    risks = (
        pd.read_csv(tmp_path / "out/summary.csv")
        .query("quantity == 'lifetime_risk'")
        .set_index("stratum")["mean"]
    )
    assert (
        cli("export", tmp_path / "out", "--to", "csv", "--draws", 8, "--out", tmp_path / "csv")[0]
        == 0
    )
    table = pd.read_csv(tmp_path / "csv/transitions.csv")
    assert list(table) == ["draw", "sex", "age", "from", "to", "probability"]
    final = ed.load(tmp_path / "out/from_birth.nc")["final"]
    onset = ed.load(tmp_path / "out/onset.nc")["rate"]
    death = ed.load(tmp_path / "out/death_without_diabetes.nc")["rate"]
    for (draw, sex), rows in table.groupby(["draw", "sex"]):
        matrices = rows["probability"].to_numpy().reshape(100, 3, 3)
        np.testing.assert_allclose(
            np.linalg.multi_dot(matrices)[0], final[draw - 1].sel(sex=sex), atol=1e-12
        )
        leaving = (onset + death).isel(draw=draw - 1).sel(sex=sex, age_group="60-64").item()
        assert matrices[62, 0, 0] == pytest.approx(np.exp(-leaving), rel=1e-12)
    by_band = [rate.transpose("draw", "sex", "age_group") for rate in (onset, death)]
    ours = reference.lifetime_risk(*(rate.values for rate in by_band))
    np.testing.assert_allclose(risks[onset["sex"].values], ours.mean(axis=0), rtol=1e-9)

    register = pd.read_csv(ROOT / "data/denmark/register_by_band.csv")
    register["group"] = 1 + register.groupby(["sex", "age_group"], sort=False).ngroup()
    assert register["sex"].unique().tolist() == onset["sex"].values.tolist()
    totals = register.groupby("group").sum(numeric_only=True)
    crude = totals[["onsets", "deaths_without"]].div(totals["years_without"], axis=0)
    for risk in reference.lifetime_risk(*crude.to_numpy().T.reshape(2, 2, 20)):
        assert f"| {risk:.4f} |" in (ROOT / "docs/studies.md").read_text()
    register.to_csv(tmp_path / "register.csv", index=False)
    printed = rscript(DENMARK_IN_JAGS, tmp_path)
    theirs = np.exp(np.loadtxt(io.StringIO(printed))).reshape(-1, 2, 2, 20)
    assert_same_mean_and_sd(ours, reference.lifetime_risk(theirs[:, 1], theirs[:, 0]))
