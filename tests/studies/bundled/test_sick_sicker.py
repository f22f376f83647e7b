"""sick-sicker, against a plain loop and its authors' conclusions."""

import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed

from support.bundled_studies import plain_inputs
from support.environment import ROOT
from support.r_packages import run_script
from support.spreadsheets import with_changes
from support.study_references import sick_sicker as reference

pytestmark = pytest.mark.slow


STRATEGIES = ["usual care", "A", "B", "AB"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sick-sicker")


@pytest.fixture(scope="module")
def results(folder):
    return ed.run("sick-sicker", folder, progress=False)


@pytest.fixture(scope="module")
def distributions():
    """The study file's distributions, as SciPy's."""
    makers = {
        "gamma": lambda shape, rate=1, scale=1: stats.gamma(shape, scale=scale / rate),
        "beta": lambda alpha, beta: stats.beta(alpha, beta),
        "lognormal": lambda median, log_sd: stats.lognorm(log_sd, scale=median),
    }
    stated = tomllib.loads((ROOT / "models/sick-sicker.toml").read_text())["inputs"]
    return {
        name: makers[keys.pop("distribution")](**keys)
        for name, keys in stated.items()
        if keys.pop("status", None)
    }


def by_plain_loop(distributions, strategy, **changes):
    """The cost and QALYs with every input at its mean, but for these."""
    values = {name: distribution.mean() for name, distribution in distributions.items()} | changes
    inputs = {name: np.array([value]) for name, value in values.items()}
    return np.ravel(reference.cost_and_qalys(inputs, "A" in strategy, "B" in strategy))


def test_its_one_way_analysis_has_every_input(results, folder, distributions):
    table = pd.read_csv(folder / "one_way.csv")
    assert list(table)[:7] == ["input", "end", "value", "strategy", "cost", "effect", "net_benefit"]
    assert len(distributions) == 16
    assert set(zip(table["input"], table["end"], table["strategy"], strict=True)) == set(
        itertools.product(distributions, ["low", "high"], STRATEGIES)
    )
    for row in table.itertuples():
        value = distributions[row.input].ppf({"low": 0.025, "high": 0.975}[row.end])
        cost, qalys = by_plain_loop(distributions, row.strategy, **{row.input: value})
        assert (row.value, row.cost, row.effect) == pytest.approx((value, cost, qalys), rel=1e-9)
        assert row.net_benefit == pytest.approx(120_000 * qalys - cost, rel=1e-9)


def test_at_each_of_its_thresholds_two_strategies_tie(results, folder, distributions):
    table = pd.read_csv(folder / "thresholds.csv")
    assert set(table["input"]) == {"a_cost", "b_cost", "b_progression_ratio"}
    for row in table.itertuples():
        net_benefits = sorted(
            by_plain_loop(distributions, strategy, **{row.input: row.value}) @ [-1, 120_000]
            for strategy in STRATEGIES
        )
        assert net_benefits[-1] == pytest.approx(net_benefits[-2], abs=0.01)


def test_its_report_shows_every_deterministic_analysis(results, folder):
    headings = re.findall(r"<h[23][^>]*>(.*?)</h", (folder / "report.html").read_text())
    assert {
        "The base case",
        "Costs, effects, life-years and events",
        "One-way sensitivity analysis",
        "Two-way sensitivity analysis",
        "Scenarios",
        "Threshold analysis",
        "The model and its inputs",
    } <= set(headings)


def test_sick_sicker_agrees_with_a_plain_loop_and_with_its_authors_choices(results, folder):
    for strategy in STRATEGIES:
        expected = reference.cost_and_qalys(plain_inputs(results), "A" in strategy, "B" in strategy)
        ours = [results.decision[name].sel(strategy=strategy) for name in ("cost", "effect")]
        np.testing.assert_allclose(ours, expected, rtol=1e-9)
    table = pd.read_csv(folder / "icers.csv").set_index("strategy")
    assert table.status.to_dict() == {
        "usual care": "frontier",
        "B": "frontier",
        "A": "dominated",
        "AB": "frontier",
    }
    # The authors find usual care best below $80,000, B up to $120,000, then AB, on a coarse grid.
    best = ed.load(folder / "decision.nc").curves([60_000, 100_000, 150_000]).query("optimal")
    assert best.strategy.tolist() == ["usual care", "B", "AB"]


def test_libreoffice_finds_its_totals_from_its_workbook(
    results, folder, distributions, tmp_path, cli
):
    assert cli("export", folder, "--to", "workbook", "--draws", 100, "--out", tmp_path)[0] == 0
    changes = {"sicker_cost": 20_000, "b_progression_ratio": 0.4}
    discounts = {"discount cost": 0.07, "discount qalys": 0}
    books = with_changes(
        tmp_path / "model.xlsx", {}, changes, discounts, {"draw": 41}, {"draw": 3961}
    )
    totals = [
        book.totals.set_index("strategy").loc[STRATEGIES, ["cost", "qalys"]] for book in books
    ]

    for found, changed in zip(totals, [{}, changes], strict=False):
        expected = [by_plain_loop(distributions, strategy, **changed) for strategy in STRATEGIES]
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    outcomes = {"cost": {"discount": 0.07}, "qalys": {"discount": 0}}
    discounted = results.model.changed({"projections.cohort.outcomes": outcomes}).run(
        base_case=True
    )
    decisions = [(discounted.decision, 0), (results.decision, 40), (results.decision, 3960)]
    for found, (decision, position) in zip(totals[2:], decisions, strict=True):
        expected = [
            decision[name].isel(draw=position).sel(strategy=STRATEGIES)
            for name in ("cost", "effect")
        ]
        np.testing.assert_allclose(found.T, expected, rtol=1e-9)


@pytest.mark.parametrize("tool", ["hesim", "heemod", "bcea"])
def test_the_real_r_packages_find_its_totals(results, folder, tmp_path, cli, tool):
    assert cli("export", folder, "--to", tool, "--draws", 20, "--out", tmp_path)[0] == 0
    comparison = run_script(tmp_path, tool)
    for package in ["BCEA", "dampack"] if tool == "bcea" else [tool]:
        np.testing.assert_allclose(comparison[package], comparison["epidraws"], rtol=1e-9)
