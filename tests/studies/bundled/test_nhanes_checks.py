"""The manual's checks against NHANES, which benchmarks/nhanes.py makes."""

import runpy

import numpy as np
import pandas as pd
import pytest

from support.bundled_studies import warns_exactly
from support.environment import ROOT
from support.helpers import assert_mean

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def nhanes_checks():
    return runpy.run_path(str(ROOT / "benchmarks/nhanes.py"))


def test_the_surveys_direct_rate_of_diagnosis_is_in_the_manual_and_above_the_papers(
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
    size, surveys = 20_000, 100
    intervals = []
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
            "WTSAF2YR": np.where(fasted, rng.uniform(2, 6, size), 0),
            "SDMVSTRA": rng.integers(45, size=size),
            "SDMVPSU": rng.integers(2, size=size),
            **dict.fromkeys(["SDDSRVYR", "RIAGENDR", "RIDEXPRG"], 2),
        }
        intervals.append(nhanes_checks["rate_of_diagnosis"](pd.DataFrame(survey)))
    log_rate, _, log_upper = np.log(intervals).T
    assert_mean(log_rate, np.log(0.008 / 0.04))
    stated_error = np.sqrt(np.mean((log_upper - log_rate) ** 2)) / 1.96
    assert log_rate.std() / stated_error == pytest.approx(1, abs=4 / np.sqrt(2 * surveys))


def test_the_manual_has_the_figures_that_nhanes_gives(shared, nhanes_checks):
    adults = nhanes_checks["adults_with_diabetes"](shared / "data/nhanes/adults.csv.gz")
    with warns_exactly("outside the range", "no date"):
        rows = nhanes_checks["mortality"](adults)
    rows += nhanes_checks["discrimination"](adults)
    for row in rows:
        assert row in (ROOT / "docs/validation.md").read_text()
