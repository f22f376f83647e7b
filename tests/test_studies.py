import re
import runpy

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import epidraws as ed

pytestmark = pytest.mark.slow


def script(name):
    return runpy.run_path(str(ROOT / "data" / name))


def test_denmark_gives_the_lifetime_risks_of_the_crude_rates_and_exports_them(cli, tmp_path):
    assert cli("run", "diabetes-denmark", "--out", tmp_path / "out")[0] == 0
    risks = (
        pd.read_csv(tmp_path / "out/summary.csv")
        .query("quantity == 'lifetime_risk'")
        .set_index("stratum")["mean"]
    )
    assert risks.to_dict() == pytest.approx({"female": 0.2149, "male": 0.2732}, abs=0.003)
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


@pytest.mark.filterwarnings("ignore:.*prior conflicts")
def test_pcos_diabetes_follows_the_papers_rules_and_says_what_is_simulated(tmp_path):
    results = ed.run("pcos-diabetes", tmp_path, progress=False)
    summary = pd.read_csv(tmp_path / "summary.csv").query("not quantity.str.startswith('pooled.')")
    assert summary.note.str.contains("Simulated data").all()
    assert pd.read_csv(tmp_path / "published.csv").note.str.contains("Simulated data").all()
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


def test_pcos_prevalence_converges_and_reports_its_forest_plot_and_weights(cli, tmp_path):
    assert cli("run", "pcos-prevalence", "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert "Forest plot" in page
    assert "weight pV" in page
    published = pd.read_csv(tmp_path / "published.csv")
    assert len(published) == 6
    assert published.published.between(published.ours_lower, published.ours_upper).all()


def test_sick_sicker_is_near_its_deterministic_result(cli, tmp_path):
    assert cli("run", "sick-sicker", "--out", tmp_path)[0] == 0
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


def test_diabetes_us_converges_and_screening_alone_saves_no_life(cli, tmp_path):
    cli("new", "diabetes-us", tmp_path)
    study = tmp_path / "diabetes-us.toml"
    study.write_text(
        re.sub(r"(?m)^treatment_hazard_ratio = .*", "treatment_hazard_ratio = 1", study.read_text())
    )
    assert cli("run", study, "--out", tmp_path / "out")[0] == 0
    assert pd.read_csv(tmp_path / "out/diagnostics.csv").rhat.max() <= 1.01
    assert pd.read_csv(tmp_path / "out/published.csv").ours.count() == 168
    assert pd.read_csv(tmp_path / "out/summary.csv", usecols=["mean"])["mean"].notna().all()
    projection = ed.load(tmp_path / "out/screening.nc")
    assert (projection["final"].sel(state="found early", strategy="screening") > 0).all()
    years = projection["life_years"]
    np.testing.assert_allclose(
        years.sel(strategy="screening"), years.sel(strategy="usual care"), rtol=1e-12
    )
    held_out = ed.load(tmp_path / "out/us.nc").predict(ROOT / "data/us/nhanes_held_out.csv")
    # Calibrated intervals would miss more than three of sixteen under 1% of the time.
    assert held_out.inside.sum() >= 13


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


def test_cvd_risk_recovers_the_coefficients_that_its_cohort_came_from(cli, tmp_path):
    assert cli("run", "cvd-risk", "--out", tmp_path)[0] == 0
    published = pd.read_csv(tmp_path / "published.csv").query("quantity == 'coefficient'")
    errors = (published.ours_upper - published.ours_lower) / 3.92
    assert (abs(published.ours - published.published) < 4 * errors).sum() == 14
    assert len(pd.read_csv(tmp_path / "fit_cross_validation.csv")) == 10


@pytest.mark.filterwarnings("ignore:.*(outside the range|no date)")
def test_the_manual_has_the_figures_that_nhanes_gives(shared):
    checks = runpy.run_path(str(ROOT / "benchmarks/nhanes.py"))
    adults = checks["adults_with_diabetes"](shared / "data/nhanes/adults.csv.gz")
    for row in checks["mortality"](adults) + checks["discrimination"](adults):
        assert row in (ROOT / "docs/validation.md").read_text()


@pytest.mark.parametrize(
    "name", ["simulate_ukpds_cohort.py", "simulate_cvd_cohort.py", "simulate_pid_trials.py"]
)
def test_synthetic_tables_are_what_their_scripts_give(name):
    for file, table in script(name)["tables"]().items():
        assert table.to_csv(index=False, lineterminator="\n") == (ROOT / "data" / file).read_text()


@pytest.mark.filterwarnings("ignore:The stated")
def test_obesity_england_starts_at_its_trend_and_avoids_cases_of_twelve_diseases(cli, tmp_path):
    cli("new", "obesity-england", tmp_path)
    study = tmp_path / "obesity-england.toml"
    study.write_text(study.read_text().replace("400_000", "40_000"))
    assert cli("run", study, "--out", tmp_path / "out")[0] == 0
    summary = (
        pd.read_csv(tmp_path / "out/summary.csv").set_index(["quantity", "stratum"]).sort_index()
    )
    assert (summary["lower"]["cases_avoided"] > 0).sum() == 12
    obese = summary["mean"]["obesity_prevalence"]
    assert obese.index.tolist() == [str(year) for year in range(2016, 2036)]
    # The survey of 2016 found 26.2% among about 7,000 people, with a standard error of 0.6.
    assert obese["2016"] == pytest.approx(0.262, abs=0.012)
    assert pd.read_csv(tmp_path / "out/icers.csv").strategy[0] == "one unit lower"


def test_gonorrhoea_falls_inside_the_published_intervals_whatever_the_mix_of_races(tmp_path):
    results = ed.run("gonorrhoea", tmp_path, progress=False)
    published = results.published[results.published.note.str.startswith("Table 4.")]
    assert published.note.str.contains("backed out").tolist() == [False, False, True] * 6
    for row in published.itertuples():
        group, ages = row.stratum.split("; ")
        tree = results.projections[group.lower()]
        ours = (
            tree["cost" if "cost" in row.quantity else "qalys_lost"]
            .sel(age_group=ages)
            .mean("draw")
        )
        assert ((row.published_lower < ours) & (ours < row.published_upper)).all()
