"""The worked examples of NICE's Technical Support Documents, against JAGS's figures for them."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.networks import COUNTS, NAMES, fitted

VAGUE = {"effect_sd": 100, "baseline_sd": 100}
FIXED = {"effects": "fixed", "prior": ed.priors.Effects(**VAGUE)}
RANDOM = {"prior": ed.priors.Effects(heterogeneity="uniform", scale=5, **VAGUE)}
SMOKING = {"A": "no contact", "B": "self-help", "C": "individual", "D": "group"}


def assert_estimate(mean, sd, expected_mean, expected_sd):
    """The cases' own tolerances."""
    assert mean == pytest.approx(expected_mean, abs=0.1 * expected_sd)
    assert sd == pytest.approx(expected_sd, rel=0.1)


def assert_draws(draws, mean, sd, limits=None):
    assert_estimate(float(draws.mean()), float(draws.std()), mean, sd)
    if limits:
        assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(limits, abs=0.3 * sd)


def assert_model_fit(fit, deviance, pd_, dic=None, row=0):
    assert fit.diagnose().table["ess_bulk"].min() > 2000
    found = fit.tables()["model_fit"].iloc[row]
    assert found[["residual_deviance", "pD"]].tolist() == pytest.approx([deviance, pd_], abs=1)
    assert found["DIC"] == pytest.approx(dic or deviance + pd_, abs=1.5)


def test_beta_blockers_with_a_fixed_effect(shared):
    fit = fitted(shared / "cases/network_blocker.csv", **FIXED)
    assert_draws(fit["log_odds_ratio"][:, 1], -0.262, 0.050, (-0.359, -0.165))
    assert_model_fit(fit, 46.7, 23.1, 69.8)
    with_constants = float(fit.groups["sample_stats"]["deviance"].mean())
    residual = fit.tables()["model_fit"]["residual_deviance"].item()
    assert with_constants - residual == pytest.approx(217.43, abs=0.005)
    assert fit.summary()["quantity"].unique().tolist() == ["log_odds_ratio", "odds_ratio"]


def test_beta_blockers_with_random_effects(shared):
    fit = fitted(shared / "cases/network_blocker.csv", **RANDOM)
    assert_draws(fit["log_odds_ratio"][:, 1], -0.249, 0.066, (-0.376, -0.116))
    assert_draws(fit["between_study_sd"], 0.135, 0.082, (0.008, 0.317))
    assert_draws(fit["odds_ratio"].sel(strategy="beta-blocker"), 0.781, 0.052, (0.687, 0.891))
    assert_draws(fit["new_study_log_odds_ratio"][:, 1], -0.249, 0.171, (-0.602, 0.118))
    assert_model_fit(fit, 42.0, 28.2, 70.1)
    assert fit.tables()["model_fit"]["data_points"].item() == 44


@pytest.fixture(scope="module")
def smoking(shared):
    table = shared / "cases/network_smoking.csv"
    return fitted(table, **RANDOM, better="higher", inconsistency=True)


@pytest.mark.parametrize(
    ("pair", "mean", "sd", "limits", "unrelated"),
    [
        ("BA", 0.490, 0.402, (-0.29, 1.31), (0.34, 0.59)),
        ("CA", 0.844, 0.240, (0.39, 1.34), (0.91, 0.28)),
        ("DA", 1.102, 0.440, (0.26, 2.00), (1.14, 0.80)),
        ("CB", 0.354, 0.413, (-0.46, 1.18), (0.05, 0.73)),
        ("DB", 0.611, 0.488, (-0.34, 1.59), (0.61, 0.72)),
        ("DC", 0.257, 0.416, (-0.56, 1.09), (0.20, 0.80)),
    ],
)
def test_smoking_every_pair(smoking, pair, mean, sd, limits, unrelated):
    treatment, comparator = map(SMOKING.get, pair)
    draws = smoking["pairwise_log_odds_ratio"].sel(strategy=treatment, comparator=comparator)
    assert_draws(draws, mean, sd, limits)
    for table, columns, expected in (
        ("pairwise", ["log_odds_ratio", "sd"], (mean, sd)),
        ("unrelated_means", ["effect", "effect_sd"], unrelated),
    ):
        row, sign = row_of(smoking.tables()[table], treatment, comparator)
        assert_estimate(sign * row[columns[0]], row[columns[1]], *expected)


def row_of(table, treatment, comparator):
    """A table has each pair one way round."""
    (row,) = table[
        table[["strategy", "comparator"]].isin([treatment, comparator]).all(axis=1)
    ].to_dict("records")
    return row, 1 if row["strategy"] == treatment else -1


def test_smoking_heterogeneity_fit_and_ranks(smoking):
    assert_draws(smoking["between_study_sd"], 0.841, 0.188, (0.55, 1.28))
    assert_model_fit(smoking, 54.1, 45.0, 99.2)
    assert_model_fit(smoking, 53.7, 46.2, 99.8, row=1)
    medians = smoking.tables()["model_fit"]["median_between_study_sd"]
    assert medians.tolist() == pytest.approx([0.816, 0.91], abs=0.02)
    ranks = smoking.tables()["ranks"].set_index("strategy").loc[list(SMOKING.values())]
    assert ranks["probability_best"].tolist() == pytest.approx([0, 0.056, 0.238, 0.707], abs=0.04)
    assert ranks["sucra"].tolist() == pytest.approx([0.037, 0.394, 0.692, 0.878], abs=0.02)
    effects = smoking["log_odds_ratio"].sel(strategy=["individual", "group"])
    assert np.corrcoef(effects.values.T)[0, 1] == pytest.approx(0.37, abs=0.07)


@pytest.mark.parametrize(
    ("pair", "direct", "indirect", "p", "tolerance"),
    [
        ("BA", (0.34, 0.55), (0.71, 0.64), 0.65, 0.06),
        ("DA", (1.07, 0.75), (1.14, 0.55), 0.91, 0.06),
        ("DC", (-0.10, 0.45), (1.71, 0.90), 0.054, 0.02),
    ],
)
def test_smoking_node_splits(smoking, pair, direct, indirect, p, tolerance):
    treatment, comparator = map(SMOKING.get, pair)
    splits = smoking.tables()["node_splits"]
    row, sign = row_of(splits[splits["arm_split_off"] == treatment], treatment, comparator)
    assert_estimate(sign * row["direct"], row["direct_sd"], *direct)
    assert_estimate(sign * row["indirect"], row["indirect_sd"], *indirect)
    assert row["p"] == pytest.approx(p, abs=tolerance)


def test_smoking_with_a_fixed_effect_is_said_to_fit_poorly(shared):
    with pytest.warns(EpidrawsWarning, match="residual deviance is 26.* for 50 data points"):
        fit = fitted(shared / "cases/network_smoking.csv", **FIXED)
    for letter, mean, sd in (("B", 0.226, 0.126), ("C", 0.766, 0.058), ("D", 0.842, 0.176)):
        assert_draws(fit["log_odds_ratio"].sel(strategy=SMOKING[letter]), mean, sd)
    assert_model_fit(fit, 267.2, 27.0)


DIABETES = {
    "placebo": ((-0.246, 0.056), (-0.288, 0.089)),
    "beta-blocker": ((-0.056, 0.056), (-0.074, 0.088)),
    "CCB": ((-0.253, 0.054), (-0.241, 0.085)),
    "ACE inhibitor": ((-0.358, 0.054), (-0.402, 0.086)),
    "ARB": ((-0.452, 0.063), (-0.474, 0.111)),
}


def test_new_diabetes_by_the_complementary_log_log_link(shared):
    table, columns = shared / "cases/network_rates.csv", {**COUNTS, "time": "years"}
    with pytest.warns(EpidrawsWarning, match="fits poorly"):
        fixed = fitted(table, columns, reference="diuretic", **FIXED)
    random = fitted(table, columns, reference="diuretic", **RANDOM)
    for treatment, expected in DIABETES.items():
        for fit, (mean, sd) in zip((fixed, random), expected, strict=True):
            assert_draws(fit["log_hazard_ratio"].sel(strategy=treatment), mean, sd)
    assert_draws(random["between_study_sd"], 0.129, 0.044)
    assert_model_fit(fixed, 78.3, 27.1, 105.4)
    assert_model_fit(random, 53.5, 38.1, 91.5)
    pairs = random.tables()["pairwise"].query("comparator == 'diuretic'").set_index("strategy")
    found = pairs.loc[["ARB", "ACE inhibitor"], ["hazard_ratio", "lower", "upper"]]
    np.testing.assert_allclose(found, [[0.625, 0.494, 0.768], [0.671, 0.560, 0.787]], atol=0.015)
    lowest = random.tables()["ranks"].set_index("strategy")["probability_lowest"]
    assert lowest[["ARB", "ACE inhibitor"]].tolist() == pytest.approx([0.77, 0.22], abs=0.04)


def test_dietary_fat_with_two_arms_of_one_treatment(shared):
    table = shared / "cases/network_rates_diet.csv"
    columns = {**NAMES, "events": "events", "time": "person_years"}
    fixed, random = (fitted(table, columns, **model) for model in (FIXED, RANDOM))
    assert_draws(fixed["log_hazard_ratio"][:, 1], -0.008, 0.054)
    assert_model_fit(fixed, 22.3, 11.1, 33.4)
    assert_draws(random["log_hazard_ratio"][:, 1], -0.015, 0.088)
    assert_draws(random["between_study_sd"], 0.130, 0.117)
    assert_model_fit(random, 21.4, 13.5, 34.8)


def test_the_command_has_the_stated_priors_and_writes_the_stated_summary(shared, cli, tmp_path):
    options = [word for name in COUNTS for word in (f"--{name}", name)]
    file = shared / "cases/network_smoking.csv"
    status, *_ = cli("network", file, *options, "--reference", "Self-help", "--out", tmp_path)
    assert status == 0
    summary = pd.read_csv(tmp_path / "summary.csv").fillna("").set_index(["quantity", "stratum"])
    # The half-normal prior of the spread pulls it a little under the case's 0.841.
    assert 0.75 < summary["mean"]["between_study_sd", ""] < 0.841
    assert summary["mean"]["log_odds_ratio", "group"] == pytest.approx(0.611, abs=0.05)
    assert ed.load(tmp_path / "network.nc").about["description"][-2:] == [
        "  each effect ~ Normal(0, 10); each baseline ~ Normal(0, 10)",
        "  sd ~ HalfNormal(1)",
    ]
