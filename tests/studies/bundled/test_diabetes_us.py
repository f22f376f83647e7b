"""diabetes-us, against a plain loop and held-out surveys."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed
from epidraws.studies import catalogue

from support.environment import ROOT
from support.study_references import diabetes_us as reference

pytestmark = pytest.mark.slow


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
            name: array.isel(draw=draw, missing_dims="ignore")
            for name, array in results.inputs.items()
        }
        for strategy in ("usual care", "screening"):
            ours = [
                results.decision[name].sel(strategy=strategy)[draw] for name in ("cost", "effect")
            ]
            expected = reference.us_screening(inputs, screened=strategy == "screening")
            np.testing.assert_allclose(ours, expected, rtol=1e-9)
