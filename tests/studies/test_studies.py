"""Each bundled study is run, and its headline figures are held against an independent answer.

Where that answer uses the study's own draws, the two agree to rounding. Elsewhere the tolerance is
four Monte Carlo errors.
"""

import io
import re
import runpy
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.studies import catalogue

from support import study_references as reference
from support.environment import ROOT
from support.helpers import assert_mean, assert_sd, mean_error

pytestmark = pytest.mark.slow


def script(name):
    return runpy.run_path(str(ROOT / "data" / name))


@contextmanager
def warns_exactly(*patterns):
    """Each pattern must be warned of, and epidraws must warn of nothing else."""
    with pytest.warns(EpidrawsWarning) as caught:
        yield
    messages = {str(w.message) for w in caught if issubclass(w.category, EpidrawsWarning)}
    matched = [{text for text in messages if re.search(pattern, text)} for pattern in patterns]
    assert all(matched), messages
    assert messages == set().union(*matched)


def assert_same_mean(first, second):
    """Two independent sets of draws, each with a Monte Carlo error of its own."""
    error = np.hypot(mean_error(first), mean_error(second))
    gap = np.mean(np.asarray(first), axis=0) - np.mean(np.asarray(second), axis=0)
    np.testing.assert_array_less(np.abs(np.ravel(gap)), 4 * error)


def assert_same_mean_and_sd(first, second):
    first, second = np.asarray(first), np.asarray(second)
    assert_same_mean(first, second)
    assert_same_mean((first - first.mean(axis=0)) ** 2, (second - second.mean(axis=0)) ** 2)


def replace_once(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def plain_inputs(results):
    return {name: value.values for name, value in results.inputs.items()}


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


@pytest.fixture(scope="module")
def pcos_diabetes(tmp_path_factory):
    """The results, and the folder that holds them."""
    folder = tmp_path_factory.mktemp("pcos-diabetes")
    with warns_exactly("diabetes_sensitivity_2: The prior conflicts with the data"):
        return ed.run("pcos-diabetes", folder, progress=False), folder


def test_pcos_diabetes_reports_that_its_cohort_conflicts_with_the_priors(pcos_diabetes):
    results, folder = pcos_diabetes
    page = (folder / "report.html").read_text()
    assert "The prior conflicts with the data" in page
    assert "more than twice the overall rate of 5.7 per 1,000" in page
    overall = results.published.query("quantity.str.startswith('overall')").iloc[0]
    assert overall.ours_lower > 2 * overall.published


@pytest.mark.parametrize(
    ("fit", "state", "event"),
    [
        ("diagnosis", "probable", "diagnosed"),
        ("diabetes_if_probable", "probable", "diabetes"),
        ("diabetes_base_case", "diagnosed", "diabetes"),
        ("diabetes_overall", "diagnosed", "diabetes"),
    ],
)
def test_pcos_rates_under_the_vague_prior_are_those_of_a_gamma(pcos_diabetes, fit, state, event):
    events, years = reference.pcos_events_and_years(state, event)
    if fit == "diabetes_overall":
        events, years = events.sum(keepdims=True), years.sum(keepdims=True)
    # A flat prior on a log rate gives Gamma(events, years). The Normal(0, sd 10) priors on the last
    # band's log rate and on the log ratios to it are all but linear here, and the slope of their
    # log density acts as that many more events.
    log_rates = np.log(events / years)
    log_ratios = log_rates[:-1] - log_rates[-1]
    shape = events + np.r_[-log_ratios, log_ratios.sum() - log_rates[-1]] / 100
    rates = pcos_diabetes[0].fits[fit]["rate"].values.reshape(-1, len(events))
    assert_mean(rates, shape / years)
    assert_sd(rates, shape**0.5 / years)


@pytest.mark.parametrize("cohort", ["closed", "open"])
def test_pcos_diabetes_is_projected_as_a_plain_loop_projects_it(pcos_diabetes, cohort):
    results = pcos_diabetes[0]
    diagnosis, if_probable = (
        results.fits[name]["rate"].values for name in ("diagnosis", "diabetes_if_probable")
    )
    for prior in ("base case", "sensitivity 1", "sensitivity 2"):
        if_diagnosed = results.fits[f"diabetes_{prior.replace(' ', '_')}"]["rate"].values
        expected = reference.pcos_cohort(
            diagnosis, if_probable, if_diagnosed, plain_inputs(results), cohort == "open"
        )
        for name, values in zip(("diabetes_prevalence", "mean_yearly_cost"), expected, strict=True):
            ours = results[name].sel(prevalence="recorded", cohort=cohort, prior=prior)
            np.testing.assert_allclose(ours, values, rtol=1e-9)


@pytest.mark.parametrize("cohort", ["closed", "open"])
def test_pcos_diabetes_under_the_priors_alone_needs_no_fitted_rate(pcos_diabetes, cohort, rng):
    results = pcos_diabetes[0]
    for prior, rates in reference.pcos_prior_rates(4000, rng).items():
        expected, _ = reference.pcos_cohort(
            0 * rates, rates, rates, plain_inputs(results), cohort == "open"
        )
        ours = results["diabetes_prevalence_priors_alone"].sel(cohort=cohort, prior=prior)
        assert_same_mean_and_sd(ours, expected)


def test_pcos_diabetes_follows_the_papers_rules_and_says_what_is_simulated(pcos_diabetes, tmp_path):
    results, folder = pcos_diabetes
    summary = pd.read_csv(folder / "summary.csv").query("not quantity.str.startswith('pooled.')")
    assert summary.note.str.contains("Simulated data").all()
    projected = summary[summary.quantity.str.contains("priors_alone|prevalence|cost")]
    assert projected.note.str.contains("Some inputs are assumed").all()
    assert pd.read_csv(folder / "published.csv").note.str.contains("Simulated data").all()
    truth = script("simulate_pcos_cohort.py")
    for name, rates in (
        ("diagnosis", truth["DIAGNOSIS"]),
        ("diabetes_base_case", truth["DIABETES"]["diagnosed"]),
    ):
        logs = np.log(results.fits[name]["rate"])
        assert (np.abs(logs.mean("draw") - np.log(rates)) < 4 * logs.std("draw")).all()
    projection = results.projections["uk"]
    people = projection["trace"].sum("state").sel(prior="base case")
    pooled = people.sel(prevalence="pooled", cohort="closed", time=0)
    people = people.sel(prevalence="recorded").mean("draw")
    women = pd.read_csv(ROOT / "data/pcos/women_2014.csv").women.sum()
    girls = pd.read_csv(ROOT / "data/pcos/girls_turning_15.csv").girls.sum()
    np.testing.assert_allclose(people.sel(cohort="closed"), 0.02 * women)
    np.testing.assert_allclose(pooled, results.fits["pooled"]["pooled_prevalence"] * women)
    assert people.sel(cohort="open", time=25) == pytest.approx(0.02 * (women + girls))
    projection.export(
        tmp_path / "csv",
        draws=1,
        ages="44-46",
        cohort="closed",
        prior="base case",
        prevalence="pooled",
    )
    assert "Simulated data" in (tmp_path / "csv/about-csv.txt").read_text()
    table = (
        pd.read_csv(tmp_path / "csv/transitions.csv")
        .set_index(["from", "to", "age"])
        .probability.sort_index()
    )
    assert (table["probable", "diagnosed"] > 0).tolist() == [True, False, False]
    rate = results.fits["diabetes_base_case"]["rate"].values[0, -1]
    np.testing.assert_allclose(table["diagnosed", "diabetes"], 1 - np.exp(-rate))


def test_pcos_prevalence_agrees_with_quadrature_and_reports_its_weights(cli, tmp_path):
    assert cli("run", "pcos-prevalence", "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert "Forest plot" in page
    assert "weight pV" in page
    published = pd.read_csv(tmp_path / "published.csv")
    mixture, summed = (
        published[published.quantity == name] for name in published.quantity.unique()
    )
    assert (len(mixture), len(summed)) == (6, 6)
    assert mixture.published.between(mixture.ours_lower, mixture.ours_upper).all()
    ours_width, summed_width = (np.ravel(t.ours_upper - t.ours_lower) for t in (mixture, summed))
    published_width = np.ravel(mixture.published_upper - mixture.published_lower)
    assert (abs(summed_width - published_width) < abs(ours_width - published_width)).all()

    fit = ed.load(tmp_path / "pooled.nc")
    pools = pd.read_csv(ROOT / "data/pcos/prevalence_pools.csv").groupby(["ethnicity", "criteria"])
    for (ethnicity, criteria), studies in pools:
        moments = reference.pooled_moments(studies.cases, studies.women)
        models = fit.tables()["weights"].query(f"subgroup == '{ethnicity}; {criteria}'")
        weights = models.set_index("model").loc[moments.index, "weight_pD"]
        mean, pool = weights @ moments["mean"], {"ethnicity": ethnicity, "criteria": criteria}
        # A mixture has the spread within and between its models. A weighted sum of independent
        # draws has the squared weights, and no spread between models.
        for quantity, variance in (
            ("pooled_prevalence", weights @ (moments["variance"] + (moments["mean"] - mean) ** 2)),
            ("pooled_prevalence_weighted_sum", weights**2 @ moments["variance"]),
        ):
            assert_mean(fit[quantity].sel(pool), mean)
            assert_sd(fit[quantity].sel(pool), variance**0.5)


def test_sick_sicker_agrees_with_a_plain_loop_and_with_its_authors_choices(tmp_path):
    results = ed.run("sick-sicker", tmp_path, progress=False)
    for strategy in ("usual care", "A", "B", "AB"):
        expected = reference.sick_sicker(plain_inputs(results), "A" in strategy, "B" in strategy)
        ours = [results.decision[name].sel(strategy=strategy) for name in ("cost", "effect")]
        np.testing.assert_allclose(ours, expected, rtol=1e-9)
    table = pd.read_csv(tmp_path / "icers.csv").set_index("strategy")
    assert table.status.to_dict() == {
        "usual care": "frontier",
        "B": "frontier",
        "A": "dominated",
        "AB": "frontier",
    }
    # The authors find usual care best below $80,000, B up to $120,000, then AB, on a coarse grid.
    best = ed.load(tmp_path / "decision.nc").curves([60_000, 100_000, 150_000]).query("optimal")
    assert best.strategy.tolist() == ["usual care", "B", "AB"]


@pytest.fixture(scope="module")
def diabetes_us(tmp_path_factory):
    """The study as it is bundled, and a second projection in which treatment has no effect."""
    folder = tmp_path_factory.mktemp("diabetes-us")
    study = catalogue.copy("diabetes-us", folder)
    text = study.read_text()
    screening = text[text.index("[projections.screening]") : text.index("[decision]")]
    no_effect = screening.replace("screening", "no_effect").replace('"treatment_hazard_ratio"', "1")
    study.write_text(f"{text}\n{no_effect}")
    return ed.run(study, folder / "out", progress=False), folder / "out"


def test_diabetes_us_converges_and_screening_alone_saves_no_life(diabetes_us):
    results, folder = diabetes_us
    assert results.diagnose().converged
    assert pd.read_csv(folder / "diagnostics.csv").rhat.max() <= 1.01
    assert pd.read_csv(folder / "published.csv").ours.count() == 168
    assert pd.read_csv(folder / "summary.csv", usecols=["mean"])["mean"].notna().all()
    projection = ed.load(folder / "no_effect.nc")
    assert (projection["final"].sel(state="found early", strategy="screening") > 0).all()
    years = projection["life_years"]
    np.testing.assert_allclose(
        years.sel(strategy="screening"), years.sel(strategy="usual care"), rtol=1e-12
    )
    held_out = ed.load(folder / "us.nc").predict(ROOT / "data/us/nhanes_held_out.csv")
    # Calibrated intervals would miss more than three of sixteen under 1% of the time.
    assert held_out.inside.sum() >= 13


def test_diabetes_us_has_the_figures_that_its_rates_give_in_a_plain_loop(diabetes_us):
    results = diabetes_us[0]
    grid = results.fits["us"].grid(draws=1)
    prevalence, rates = reference.us_figures_of_2016({name: grid[name][0] for name in grid})
    ours = results["standardised_prevalence_2016"].sel(
        sex="all", state=["undiagnosed", "diagnosed"]
    )
    np.testing.assert_allclose(ours[0], prevalence, rtol=1e-8)
    np.testing.assert_allclose(
        results["standardised_rate_2016"].sel(sex="all")[0], rates, rtol=1e-8
    )
    for draw in (0, 250, 499):
        inputs = {
            name: value.isel(draw=draw, missing_dims="ignore")
            for name, value in results.inputs.items()
        }
        for strategy in ("usual care", "screening"):
            ours = [
                results.decision[name].sel(strategy=strategy)[draw] for name in ("cost", "effect")
            ]
            expected = reference.us_screening(inputs, screened=strategy == "screening")
            np.testing.assert_allclose(ours, expected, rtol=1e-9)


@pytest.fixture(scope="module")
def nhanes_checks():
    return runpy.run_path(str(ROOT / "benchmarks/nhanes.py"))


def test_the_surveys_own_rate_of_diagnosis_is_in_the_manual_and_above_the_papers(
    shared, nhanes_checks
):
    survey = pd.read_csv(shared / "data/nhanes/adults.csv.gz")
    for row in nhanes_checks["diagnosis"](survey):
        assert row in (ROOT / "docs/studies.md").read_text()
    figures = pd.read_csv(ROOT / "data/us/li2020_figures.csv")
    published = figures.query("result_stratum == 'diagnosis; all; crude; 2016'").iloc[0]
    _, lower, _ = nhanes_checks["rate_of_diagnosis"](survey[survey.SDDSRVYR.between(7, 9)])
    assert 1000 * lower > published.published_upper


def test_the_check_of_diagnosis_recovers_a_known_rate_and_knows_its_error(nhanes_checks, rng):
    """In invented surveys, 0.8% of people are diagnosed each year and 4% are undiagnosed."""
    size, surveys, intervals = 20_000, 100, []
    for _ in range(surveys):
        age, years_ago = rng.uniform(40, 80, size), rng.uniform(0, 1 / 0.008, size)
        diagnosed = years_ago < 10
        fasted, raised = rng.random(size) < 0.5, rng.random(size) < 0.04 / (1 - 0.08)
        survey = {
            "RIDAGEYR": np.floor(age),
            "DIQ010": np.where(diagnosed, 1, 2),
            "DID040": np.where(diagnosed, np.floor(age - years_ago), np.nan),
            "LBXGLU": np.where(raised | diagnosed, 150, 90),
            "WTMEC2YR": rng.uniform(1, 3, size),
            "WTSAF2YR": fasted * rng.uniform(2, 6, size),
            "SDMVSTRA": rng.integers(45, size=size),
            "SDMVPSU": rng.integers(2, size=size),
            **dict.fromkeys(["SDDSRVYR", "RIAGENDR", "RIDEXPRG"], 2),
        }
        intervals.append(nhanes_checks["rate_of_diagnosis"](pd.DataFrame(survey)))
    log_rate, _, log_upper = np.log(intervals).T
    assert_mean(log_rate, np.log(0.008 / 0.04))
    stated_error = np.sqrt(np.mean((log_upper - log_rate) ** 2)) / 1.96
    assert log_rate.std() / stated_error == pytest.approx(1, abs=4 / np.sqrt(2 * surveys))


def test_bundled_tables_are_what_their_scripts_derive(shared):
    us = script("derive_us.py")["derive"](shared / "data/nhanes", shared / "data/us")
    derived = {
        **{f"us/{name}": table for name, table in us.items()},
        "pcos/prevalence_pools.csv": script("derive_pcos_pools.py")["derive"](
            shared / "data/pcos/prevalence_studies.csv"
        ),
        "denmark/register_by_band.csv": script("derive_denmark.py")["derive"](
            shared / "data/denmark/diabetes_register.csv"
        ),
        **{
            f"pcos/{name}": table
            for name, table in script("derive_pcos.py")["derive"](shared / "data/uk").items()
        },
    }
    papers = shared / "papers"
    for folder, sources in (
        ("england", (shared / "data/uk", papers / "ukhf-microsimulation-appendix.txt")),
        ("gonorrhoea", (shared / "data/us/life_table.csv", papers / "li2020-dissertation.txt")),
    ):
        for name, table in script(f"derive_{folder}.py")["derive"](*sources).items():
            assert (
                table.to_csv(index=False, lineterminator="\n")
                == (ROOT / "data" / folder / name).read_text()
            )
    for name, table in derived.items():
        pd.testing.assert_frame_equal(
            table.reset_index(drop=True), pd.read_csv(ROOT / "data" / name), check_dtype=False
        )


def test_ukpds_falls_inside_every_interval_of_table_5(cli, tmp_path):
    cli("new", "ukpds", tmp_path)
    assert cli("run", tmp_path / "ukpds.toml", "--draws", 40, "--out", tmp_path / "out")[0] == 0
    published = pd.read_csv(tmp_path / "out/published.csv")
    table_5 = published[published.note.str.startswith("Table 5")]
    assert (len(published), len(table_5)) == (28, 16)
    assert table_5.ours.between(table_5.published_lower, table_5.published_upper).all()
    assert published.note.str.endswith("Simulated data.").all()


def test_ukpds_agrees_with_a_plain_simulation_from_the_same_coefficients(cli, tmp_path, rng):
    cli("new", "ukpds", tmp_path)
    file, draws = tmp_path / "data/ukpds/coefficients.csv", 10
    printed = pd.read_csv(file)
    drawn = [
        printed.assign(coefficient=rng.normal(printed.coefficient, printed.se), draw=1 + draw)
        for draw in range(draws)
    ]
    pd.concat(drawn).drop(columns="se").to_csv(file, index=False)
    projections = ed.run(tmp_path / "ukpds.toml", draws=draws, progress=False).projections
    patients = pd.read_csv(ROOT / "data/ukpds/synthetic_cohort.csv")
    # Each is (draw, year, outcome, patient). The arms lie 0.9 apart, about the equations' path.
    unshifted, conventional, intensive = (
        [
            reference.ukpds_lifetimes(patients, table, shift, seed)
            for seed, table in enumerate(drawn)
        ]
        for shift in (0, 0.9 * 2729 / 3867, -0.9 * 1138 / 3867)
    )

    def totals(arm, years=None):
        return np.array([by_year[:years].sum(axis=0) for by_year in arm])

    def check(projection, prefix, expected, **select):
        for name, values in zip(("life_years", "qalys"), expected.swapaxes(0, 1), strict=True):
            ours = projections[projection].unadjusted(prefix + name).sel(select).mean("draw")
            noise = projections[projection].noise(prefix + name).sel(select)
            error = np.sqrt(noise**2 / draws + values.var(axis=1).mean() / values.size)
            assert abs(ours - values.mean()) < 4 * error, (projection, prefix + name, select)

    for (sex, ages), rows in patients.groupby(["sex", "age_group"]).indices.items():
        check("by_age", "", totals(unshifted)[..., rows], sex=sex, age_group=ages)
    for projection, years in (("lifetime", None), ("ten_years", 10)):
        usual, treated = totals(conventional, years), totals(intensive, years)
        check(projection, "", usual, strategy="conventional")
        check(projection, "incremental_", treated - usual, strategy="intensive")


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


def test_the_manual_has_the_figures_that_nhanes_gives(shared, nhanes_checks):
    adults = nhanes_checks["adults_with_diabetes"](shared / "data/nhanes/adults.csv.gz")
    with warns_exactly("outside the range", "no date"):
        rows = nhanes_checks["mortality"](adults)
    rows += nhanes_checks["discrimination"](adults)
    for row in rows:
        assert row in (ROOT / "docs/validation.md").read_text()


@pytest.mark.parametrize(
    "name", ["simulate_ukpds_cohort.py", "simulate_cvd_cohort.py", "simulate_pid_trials.py"]
)
def test_synthetic_tables_are_what_their_scripts_give(name):
    for file, table in script(name)["tables"]().items():
        assert table.to_csv(index=False, lineterminator="\n") == (ROOT / "data" / file).read_text()


def test_obesity_england_tends_to_its_exact_expectations(cli, tmp_path):
    cli("new", "obesity-england", tmp_path)
    study, draws = tmp_path / "obesity-england.toml", 2
    replace_once(study, "size = 400_000", "size = 2_000_000")
    replace_once(study, "projected_draws = 100", f"projected_draws = {draws}")
    # The simulation takes its draws from these fits, so the same ones are asked for by name.
    replace_once(
        study,
        "[inputs]\n",
        """[inputs]
shares = { fit = "bmi", quantity = "share" }
hypertension = { fit = "hypertension", quantity = "transition_rate" }
"knee osteoarthritis" = { fit = "knee", quantity = "transition_rate" }
""",
    )
    replace_once(study, "threshold = 20_000", "threshold = 20_000\nparameters = []")
    with warns_exactly("The stated prevalence of 'stroke', 'diabetes'", "The stated mortality of"):
        results = ed.run(study, tmp_path / "out", progress=False)

    def expected(draw, shift):
        by_sex = []
        for sex in ("female", "male"):
            onset_rates = {}
            for name in ("hypertension", "knee osteoarthritis"):
                rate = results.inputs[name][draw].sel(sex=sex, transition="onset")
                onset_rates[name] = np.interp(reference.AGES, rate["age"], rate, left=0)
            shares = results.inputs["shares"][draw].sel(sex=sex)
            by_sex.append(reference.england_expectations(sex, shares, onset_rates, shift))
        return {name: by_sex[0][name] + by_sex[1][name] for name in by_sex[0]}

    england = results.projections["england"]
    for draw in range(draws):
        usual, lighter = expected(draw, 0), expected(draw, -1)
        unchanged, changed = {"strategy": "no change"}, {"strategy": "one unit lower"}
        for name, select, exact in (
            ("share_above", unchanged | {"level": "30"}, usual["obese"] / usual["adults"]),
            ("cost", unchanged, usual["cost"]),
            ("qalys", unchanged, usual["qalys"]),
            ("cases_avoided", changed, usual["new_cases"] - lighter["new_cases"]),
            ("incremental_cost", changed, lighter["cost"] - usual["cost"]),
            ("incremental_qalys", changed, lighter["qalys"] - usual["qalys"]),
        ):
            ours, noise = (
                england.unadjusted(name)[draw].sel(select),
                england.noise(name).sel(select),
            )
            # The noise is estimated from forty batches, so the limit is a quantile of t.
            np.testing.assert_array_less(
                abs(ours - exact), stats.t.isf(stats.norm.sf(4), 38) * noise, err_msg=name
            )
    assert pd.read_csv(tmp_path / "out/icers.csv").strategy[0] == "one unit lower"
    assert (
        pd.read_csv(tmp_path / "out/summary.csv")
        .query("quantity.str.contains('qalys')")
        .note.str.contains("Some inputs are assumed")
        .all()
    )


def test_englands_cases_have_their_printed_scores_on_average():
    """The norm times the multiplier, over the cases of 2016. One held at 1 leaves them the norm."""
    diseases = pd.read_csv(ROOT / "data/england/diseases.csv")
    people = pd.read_csv(ROOT / "data/england/people.csv")
    utilities = diseases.query("measure == 'utility'")
    assert len(utilities) == 21
    for row in utilities.itertuples():
        measure = "incidence" if "cancer" in row.disease else "prevalence"
        bands = diseases.groupby(["disease", "sex", "measure"]).get_group(
            (row.disease, row.sex, measure)
        )
        counts = people.query("sex == @row.sex")["population"].to_numpy()
        cases = counts * reference.by_single_age(bands.age_group, bands.value)[:91]
        norm = np.average(reference.ara_and_brazier(row.sex)[:91], weights=cases)
        # The multipliers are rounded to three decimals.
        assert row.value * norm == pytest.approx(min(float(row.printed), norm), abs=0.0005)


@pytest.fixture(scope="module")
def gonorrhoea(tmp_path_factory):
    return ed.run("gonorrhoea", tmp_path_factory.mktemp("gonorrhoea"), progress=False)


@pytest.mark.parametrize(("ages", "age"), [("15-24", 20), ("25-39", 32)])
def test_gonorrhoea_agrees_with_a_list_of_every_course(gonorrhoea, ages, age):
    inputs = {
        name: (value.sel(age_group=ages) if "age_group" in value.dims else value)
        for name, value in gonorrhoea.inputs.items()
    }
    plain = {name: value.values for name, value in inputs.items()}
    woman, man = (reference.GonorrhoeaCase(plain, sex, age) for sex in ("female", "male"))

    def check(group, expected, **select):
        tree = gonorrhoea.projections[group]
        ours = [tree[name].sel(age_group=ages, **select) for name in ("qalys_lost", "cost")]
        # The reference integrates in steps of a thousandth of a year.
        np.testing.assert_allclose(ours, expected, rtol=1e-5)

    check(
        "msm",
        man.man(plain["msm_urethral"], plain["msm_symptomatic_if_urethral"], plain["msm_treated"]),
    )
    infections = pd.read_csv(ROOT / "data/gonorrhoea/infections.csv").query("age_group == @ages")
    for group in ("women", "MSW"):
        rows, by_race = infections[infections.group == group], []
        for race in rows.race:
            source = {"NHB": "black", "Hispanic": "hispanic"}.get(race, "other")
            treated = plain[f"{group.lower()}_{source}_treated"]
            if group == "women":
                by_race.append(woman.woman(treated, plain[f"pid_if_asymptomatic_{ages[:2]}"]))
            else:
                by_race.append(man.man(1, plain["msw_symptomatic"], treated))
            check(group.lower(), by_race[-1], race=race)
        check(group.lower(), np.average(by_race, axis=0, weights=rows.infections), race="all")


def test_gonorrhoea_falls_inside_the_published_intervals_whatever_the_mix_of_races(gonorrhoea):
    published = gonorrhoea.published[gonorrhoea.published.note.str.startswith("Table 4.")]
    assert published.note.str.contains("backed out").tolist() == [False, False, True] * 6
    for row in published.itertuples():
        group, ages = row.stratum.split("; ")
        tree = gonorrhoea.projections[group.lower()]
        ours = (
            tree["cost" if "cost" in row.quantity else "qalys_lost"]
            .sel(age_group=ages)
            .mean("draw")
        )
        assert ((row.published_lower < ours) & (ours < row.published_upper)).all()
