"""`Trend`, against importance sampling and weighted least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.helpers import assert_mean, assert_sd

QUIET = {"seed": 1, "progress": False}
NAMES = ["low", "middle", "high"]
YEARS = np.arange(2000, 2012)


def shares(parameters, years):
    """The model's shares, from the two levels and then the two slopes."""
    log_odds = parameters[:2] + np.multiply.outer((years - 2005.5) / 10, parameters[2:])
    return special.softmax(np.insert(log_odds, 0, 0, axis=-1), axis=-1)


@pytest.fixture(scope="module")
def surveys():
    counts = np.random.default_rng(1).multinomial(
        3000, shares(np.array([0, -0.7, 0.1, 0.5]), YEARS)
    )
    return pd.DataFrame(counts, columns=NAMES).assign(year=YEARS)


@pytest.fixture(scope="module")
def trend(surveys):
    return ed.Trend(surveys, categories=NAMES, forecast_to=2030).fit(**QUIET)


def test_the_posterior_is_the_multinomial_likelihoods(surveys, trend, rng):
    """Importance sampling, with a plain likelihood and the priors' densities."""
    draws = np.hstack([trend["level"], trend["slope"]])
    centre = draws.mean(axis=0)
    root = 1.5 * np.linalg.cholesky(np.cov(draws.T))
    normal = rng.normal(size=(20_000, 4))
    points = centre + normal @ root.T
    log_likelihood = np.array(
        [(surveys[NAMES].to_numpy() * np.log(shares(point, YEARS))).sum() for point in points]
    )
    log_prior = -((points / [3, 3, 1, 1]) ** 2).sum(axis=1) / 2
    log_proposal = -(normal**2).sum(axis=1) / 2
    weights = special.softmax(log_likelihood + log_prior - log_proposal)
    mean = weights @ points
    sd = np.sqrt(weights @ (points - mean) ** 2)
    reference_error = 3 * sd * np.linalg.norm(weights)
    assert_mean(draws, mean, reference_error)
    assert_sd(draws, sd, reference_error)


def test_the_appendixs_normal_approximation_has_our_centre_and_too_small_a_spread(surveys, trend):
    """It counts each of the shares as independent, though they sum to one."""
    seen = surveys[NAMES].to_numpy() / 3000
    errors = np.sqrt(seen * (1 - seen) / 3000)
    best = optimize.least_squares(
        lambda point: ((shares(point, YEARS) - seen) / errors).ravel(), np.zeros(4)
    )
    slopes = optimize.approx_fprime(best.x, lambda point: shares(point, np.array(2030.0)))
    sd = np.sqrt(np.diag(slopes @ np.linalg.inv(best.jac.T @ best.jac) @ slopes.T))
    ours = trend["share"].sel(year=2030)
    assert_mean(ours, shares(best.x, np.array(2030.0)), rounding=0.1 * sd)
    # A share's weight is too great by 1 / (1 - share). The sd of 4,000 draws is good to 5%.
    ratio = sd / ours.std("draw")
    assert (0.95 * np.sqrt(1 - seen.max()) < ratio).all()
    assert (ratio < 1.05 * np.sqrt(1 - seen.min())).all()
    np.testing.assert_allclose(ours.sum("category"), 1)


@pytest.mark.parametrize("whole", [1, 100])
def test_counts_sizes_and_standard_errors_are_the_same_evidence(surveys, whole):
    seen = surveys[NAMES] / 3000
    errors = (whole * np.sqrt(seen * (1 - seen) / 3000)).add_suffix("_se")
    table = (whole * seen).join(errors).assign(year=YEARS, n=6000)
    for model in (
        ed.Trend(table, categories=NAMES, se=list(errors)),
        ed.Trend(table, categories=NAMES, total="n", design_effect=2),
    ):
        np.testing.assert_allclose(model._spec().data["counts"], surveys[NAMES[1:]])


def test_a_bend_is_warned_of(surveys):
    with pytest.warns(EpidrawsWarning, match="may not be straight"):
        ed.Trend(
            surveys.assign(high=surveys.high + 12 * (YEARS - 2005) ** 2), categories=NAMES
        ).fit(**QUIET)


def test_a_saved_trend_predicts_and_plots(surveys, trend, tmp_path):
    trend.save(tmp_path / "t.nc")
    opened = ed.load(tmp_path / "t.nc")
    pd.testing.assert_frame_equal(opened.predict(surveys), trend.predict())
    assert opened.predict().inside.sum() >= 31
    assert len(opened.plot().axes[0].collections) == 9


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"high": [30] * 11 + [27.3]}, {"total": "n"}, "row 12.*sum to 97.3, not 100"),
        ({}, {}, "seems to hold percentages"),
        ({"year": [2000] * 12}, {"total": "n"}, "a second row for this group"),
        ({}, {"total": "n", "forecast_to": 2005}, "forecast_to must be"),
    ],
)
def test_inconsistent_surveys_are_refused(change, settings, message):
    table = pd.DataFrame({"year": YEARS, "low": 30, "middle": 40, "high": 30, "n": 500} | change)
    with pytest.raises(ed.InputError, match=message):
        ed.Trend(table, categories=NAMES, **settings)
