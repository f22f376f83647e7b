"""pcos-diabetes, against conjugate posteriors and a plain loop."""

import html

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.bundled_studies import (
    assert_same_mean_and_sd,
    data_script,
    plain_inputs,
    warns_exactly,
)
from support.environment import ROOT
from support.helpers import assert_mean, assert_sd
from support.r_packages import run_script
from support.spreadsheets import totals_of, with_changes
from support.study_references import pcos_diabetes as reference

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pcos_diabetes(tmp_path_factory):
    """The results, and the folder that holds them."""
    folder = tmp_path_factory.mktemp("pcos-diabetes")
    conflict = "diabetes_sensitivity_{}: The prior conflicts with the data"
    with warns_exactly(conflict.format(2), by_chance=[conflict.format(1)]):
        return ed.run("pcos-diabetes", folder, progress=False), folder


def test_the_first_priors_conflict_lies_at_the_edge_of_the_warning(pcos_diabetes):
    """So whether it is warned of differs between versions of PyMC, by Monte Carlo error."""
    fit = pcos_diabetes[0].fits["diabetes_sensitivity_1"]
    replicated = fit.groups["checks"]["events"].values
    mean, variance = replicated.mean(axis=0), replicated.var(axis=0) + 1

    def distance(events):
        return ((events - mean) ** 2 / variance).sum(axis=-1)

    tail = np.mean(distance(replicated) >= distance(fit.groups["observed_data"]["events"].values))
    assert abs(tail - 0.01) < 4 * np.sqrt(0.01 * 0.99 / len(replicated))
    assert bool(fit.about["warnings"]) == (tail < 0.01)


def test_pcos_diabetes_reports_that_its_cohort_conflicts_with_the_priors(pcos_diabetes):
    results, folder = pcos_diabetes
    page = (folder / "report.html").read_text()
    assert "The prior conflicts with the data" in page
    assert "more than twice the overall rate of 5.7 per 1,000" in page
    overall = results.published.query("quantity.str.startswith('overall')").iloc[0]
    assert overall.ours_lower > 2 * overall.published


def test_pcos_diabetes_shows_what_its_priors_do_to_its_results(pcos_diabetes):
    folder = pcos_diabetes[1]
    influence = pd.read_csv(folder / "prior_influence.csv")
    matters = set(influence.query("notable and trusted")["fit"])
    assert {"diabetes_sensitivity_1", "diabetes_sensitivity_2"} <= matters
    assert not {"diagnosis", "diabetes_if_probable", "diabetes_base_case"} & matters
    # These priors put the rates below the cohort's, so a weaker one gives more diabetes.
    weakened = pd.read_csv(folder / "prior_results.csv").query(
        "fit == 'diabetes_sensitivity_2' and power == 0.8"
    )
    pattern = r"diabetes_prevalence\[.*sensitivity 2"
    shifts = weakened.loc[weakened["result"].str.contains(pattern), "shift_in_sds"]
    assert len(shifts) == 4
    assert (shifts > 0).all()
    assert "The prior of 'diabetes after diagnosed PCOS, second prior' matters" in html.unescape(
        (folder / "report.html").read_text()
    )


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
    truth = data_script("simulate_pcos_cohort.py")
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


def test_libreoffice_finds_the_closed_cohort_s_totals_from_its_workbook(
    pcos_diabetes, tmp_path, cli
):
    results, folder = pcos_diabetes
    export = ["export", folder / "uk.nc", "--to", "workbook", "--draws", 20, "--out", tmp_path]
    status, _, message = cli(*export)
    assert (status, "Select the closed cohort, with cohort=closed" in message) == (2, True)
    assert cli(*export, "--select", "cohort=closed")[0] == 0
    changes = {"diabetes_care_cost": 4000, "discount cost": 0.06}
    changed = results.model.changed(
        {"diabetes_care_cost": 4000, "projections.uk.outcomes.cost.discount": 0.06}
    )
    books = with_changes(tmp_path / "model.xlsx", {}, changes, {"draw": 201}, {"draw": 3801})
    expected = [
        (results.model.run(base_case=True), None),
        (changed.run(base_case=True), None),
        (results, 200),
        (results, 3800),
    ]
    for book, (run, position) in zip(books, expected, strict=True):
        table = book.totals
        assert len(table) == 6
        for outcome in ("cost", "prescribing_cost", "qalys", "undiscounted_cost"):
            engine = totals_of(run.projections["uk"], table, outcome, position)
            np.testing.assert_allclose(table[outcome], engine, rtol=1e-9)


@pytest.mark.parametrize("tool", ["hesim", "heemod"])
def test_the_real_r_packages_find_the_closed_cohort_s_totals(pcos_diabetes, tmp_path, tool):
    projection = pcos_diabetes[0].projections["uk"]
    projection.export(tmp_path, tool, cohort="closed", draws=2)
    comparison = run_script(tmp_path, tool)
    for _, row in comparison.iterrows():
        totals = projection[row["outcome"]].sel(row[["cohort", "prior", "prevalence"]].to_dict())
        assert row[tool] == pytest.approx(float(totals[[0, 2000]].mean()), rel=1e-9)
