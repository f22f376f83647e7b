"""A surface with no time dimension: incidence by age, from one set of prevalences."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import epidraws as ed
from epidraws.inference.density import Density
from epidraws.inputs import by

AGES = np.arange(30, 90)
BANDS = [f"{age}-{age + 4}" for age in AGES[::5]]
OTHER_MORTALITY = 0.0005 * np.exp(0.085 * (AGES - 30))
TRUE_INCIDENCE = 0.002 * np.exp(0.07 * (AGES - 30) - 0.0006 * (AGES - 30) ** 2)
RISK_RATIO = 2.0
SAMPLE_SIZE = 20_000


def appendix_prevalence(incidence):
    """Each band's prevalence at mid-year, by equations 0.21 to 0.23; and death rates by age."""
    well, ill = 1.0, 0.0
    shares, death_rates, survivors = [], [], []
    for onset, other in zip(incidence, OTHER_MORTALITY, strict=True):
        opening_share = ill / (well + ill)
        death_rates.append(other * (well + RISK_RATIO * ill) / (well + ill))
        survivors.append(well + ill)
        ill = ill * np.exp(-RISK_RATIO * other) + well * np.exp(-other) * -np.expm1(-onset)
        well = well * np.exp(-other - onset)
        shares.append((opening_share + ill / (well + ill)) / 2)
    shares, survivors = np.reshape(shares, (-1, 5)), np.reshape(survivors, (-1, 5))
    return (shares * survivors).sum(axis=1) / survivors.sum(axis=1), np.array(death_rates)


@pytest.fixture(scope="module")
def model():
    prevalence, death_rates = appendix_prevalence(TRUE_INCIDENCE)
    cases = (prevalence * SAMPLE_SIZE).round()
    return ed.Surface(
        pd.DataFrame({"measure": "ill", "age_group": BANDS, "cases": cases, "total": SAMPLE_SIZE}),
        states=["well", "ill"],
        mortality=by(age=dict(zip(AGES.tolist(), death_rates, strict=True))),
        risk_ratios=RISK_RATIO,
        age_range=(30, 89),
        prior=ed.priors.Smooth(start_odds=1e-4),
    )


@pytest.fixture(scope="module")
def fitted(model):
    return model.fit(seed=1, progress=False)


def test_incidence_is_recovered_from_the_prevalence_that_it_gives(fitted):
    rate = fitted["transition_rate"].squeeze("transition")
    low, high = np.quantile(rate, [0.025, 0.975], axis=0)
    assert ((low < TRUE_INCIDENCE) & (high > TRUE_INCIDENCE)).all()
    assert (high < 1.4 * low)[5:50].all()


def test_it_agrees_with_the_appendixs_point_fit(fitted):
    """A rate for each ten years, by least squares."""
    observed, _ = appendix_prevalence(TRUE_INCIDENCE)

    def relative_errors(log_rates):
        prevalence, _ = appendix_prevalence(np.repeat(np.exp(log_rates), 10))
        return prevalence / observed - 1

    point_fit = optimize.least_squares(relative_errors, np.full(6, -5.0))
    log_rate = np.log(fitted["rate"].squeeze("transition")[:, :6])
    # Within a band the truth nearly doubles, which a step misses by up to a tenth.
    assert (abs(log_rate.mean("draw") - point_fit.x) < 2 * log_rate.std("draw") + 0.15)[1:].all()


def test_the_steady_gradient_is_right(model, rng):
    density = Density(model._spec())
    point = rng.normal(0, 0.3, density.size)
    finite_differences = [
        (density.evaluate(point + step)[0] - density.evaluate(point - step)[0]) / 2e-5
        for step in 1e-5 * np.eye(density.size)
    ]
    np.testing.assert_allclose(density.evaluate(point)[1], finite_differences, rtol=1e-5, atol=1e-3)


def test_a_steady_fit_saves_plots_and_projects_a_steady_prevalence(fitted, tmp_path):
    fitted.save(tmp_path / "f.nc")
    fit = ed.load(tmp_path / "f.nc")
    assert "year" not in fit.summary()
    assert (
        fit.plot().axes[0].get_xlabel() == fit.plot("rates").axes[0].get_xlabel() == "Age (years)"
    )
    trace = fit.project(years=5, draws=4, age_groups=["60"])["trace_by_age"].drop_sel(state="dead")
    share = (trace / trace.sum("state")).sel(state="ill")
    np.testing.assert_allclose(share.sel(time=4), share.sel(time=0), rtol=1e-8)


def test_it_describes_every_transition_and_no_prior_on_time():
    lines = ed.Surface(
        pd.DataFrame({"measure": "ill", "age_group": BANDS, "cases": 5, "total": 100}),
        states=["well", "ill"],
        transitions={"first time": ("well", "ill")},
        mortality=0.01,
        risk_ratios=2,
        age_range=(30, 89),
    ).describe()
    (with_time,) = [line for line in lines if " time" in line]
    assert with_time.startswith("  first time (well -> ill): level 0.005")


def test_chains_that_fall_short_are_run_again_for_longer(model, fitted):
    with pytest.warns(ed.errors.ConvergenceWarning, match="effective draws"):
        short = model.fit(seed=1, draws=30, progress=False)
    assert (fitted.about["sampling"]["thin"], short.about["sampling"]["thin"]) == (1, 3)
    assert short.groups["posterior"].sizes["draw"] == 30
