"""A suppressed count is censored: the fit uses only that it lies in its range."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.inputs import read_table

from support.helpers import assert_mean, assert_sd
from support.samples import totals_by_group

COUNTS = pd.DataFrame(
    {
        "area": ["a", "a", "a", "b", "b", "b"],
        "cases": ["<5", "7", "0", "1-9", "31", "12"],
        "years": [400, 900, 100, 500, 2000, 1500],
    }
)
FEWEST, MOST = np.array([1, 7, 0, 1, 31, 12]), np.array([4, 7, 0, 9, 31, 12])
COLUMNS = {"events": "cases", "time": "years"}


def poisson_likelihood(rate, rows):
    """By row, at each of these rates."""
    expected = np.asarray(rate)[..., None] * COUNTS["years"].to_numpy()[rows]
    return stats.poisson.cdf(MOST[rows], expected) - stats.poisson.cdf(FEWEST[rows] - 1, expected)


@pytest.fixture(scope="module")
def censored():
    prior = ed.priors.Informative(rate=(0.01, 0.001, 0.1))
    model = ed.Incidence(COUNTS, **COLUMNS, prior=prior)
    return model, model.fit(seed=1, progress=False)


def test_the_posterior_and_its_deviances_match_quadrature(censored):
    _, fit = censored
    rate = np.exp(np.linspace(-6, -3.5, 2001))
    likelihood = poisson_likelihood(rate, slice(None)).prod(axis=1)
    weight = likelihood * stats.norm.pdf(np.log(rate), np.log(0.01), np.log(10) / 1.959964)
    weight /= weight.sum()
    assert_mean(fit["rate"], weight @ rate)
    assert_sd(fit["rate"], np.sqrt(weight @ rate**2 - (weight @ rate) ** 2))

    def deviance(rates):
        return -2 * np.log(poisson_likelihood(rates, slice(None))).sum(axis=-1)

    statistics, drawn = fit.groups["sample_stats"], fit["rate"].values
    np.testing.assert_allclose(statistics["deviance"].values.ravel(), deviance(drawn))
    plug_in = deviance(np.exp(np.log(drawn).mean()))
    assert statistics["plug_in_deviance"].mean() == pytest.approx(plug_in)


@pytest.mark.both_pymcs
def test_arviz_and_pymc_give_each_row_the_probability_of_its_range(censored):
    model, fit = censored
    by_row = np.log(poisson_likelihood(fit["rate"].values, slice(None)))
    np.testing.assert_allclose(fit.arviz.log_likelihood["count"].values.reshape(-1, 6), by_row)
    pymc_model = model.pymc
    log_probability = pymc_model.compile_logp([pymc_model["count"]], sum=False)
    (first,) = log_probability({"beta": fit["beta"].values[0]})
    np.testing.assert_allclose(first, by_row[0])


@pytest.mark.thorough
def test_the_negative_binomial_sums_over_the_range_too():
    model = ed.Incidence(COUNTS, **COLUMNS, by="area", likelihood="negative_binomial")
    fit = model.fit(seed=1, progress=False, target_accept=0.99, draws=2000)
    expected = fit["rate"].values[:, [0, 0, 0, 1, 1, 1]] * COUNTS["years"].values
    size = 1 / (fit["overdispersion"].values[:, None] ** 2 + 1e-8)
    counts = stats.nbinom(size, size / (size + expected))
    deviance = -2 * np.log(counts.cdf(MOST) - counts.cdf(FEWEST - 1)).sum(axis=1)
    np.testing.assert_allclose(
        fit.groups["sample_stats"]["deviance"].values.ravel(), deviance, rtol=1e-5
    )


def test_results_give_limits_in_place_of_a_count(censored, tmp_path):
    _, fit = censored
    fit.save(tmp_path / "fit.nc")
    (data,) = ed.load(tmp_path / "fit.nc").tables()["data"].itertuples()
    assert np.isnan(data.events) and (data.fewest_events, data.most_events) == (52, 63)
    assert fit.summary()["note"][0] == "Suppressed: 52 to 63 events."
    assert all(fit.plot(kind).axes for kind in ("rates", "predictive"))


def test_a_bare_mark_needs_its_range_and_is_never_a_zero():
    marked = COUNTS.replace({"<5": "*", "1-9": "Suppressed"})
    with pytest.raises(ed.InputError, match="row 1.*option suppressed"):
        ed.Incidence(marked, **COLUMNS)
    model = ed.Incidence(read_table(marked, suppressed="1-4"), **COLUMNS, by="area")
    assert totals_by_group(model) == {"a": (8, 11, 1400), "b": (44, 47, 4000)}
    with pytest.raises(ed.InputError, match="Incidence can take it as censored"):
        ed.MetaAnalysis(marked, cases="cases", total="years")
