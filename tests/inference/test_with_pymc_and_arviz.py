"""PyMC and ArviZ on our fits, and on the user's own rows. CI runs this under both versions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inference.compat import from_arviz, import_arviz

from support.helpers import assert_mean
from support.small_models import MODELS, TABLE, people

pytestmark = pytest.mark.both_pymcs

QUIET = {"seed": 1, "progress": False}


def uncompiled():
    """Python mode spares each check a compilation. PyMC alters the dictionary, so each is new."""
    return {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    model = MODELS[request.param]()
    return request.param, model, model.fit(target_accept=0.99, **QUIET)


def only(group):
    (variable,) = group.data_vars.values()
    return variable


def thinned(data, step=10):
    return data.sel(draw=slice(None, None, step))


def test_our_log_likelihood_is_pymcs_on_the_users_rows(fitted):
    import pymc as pm

    name, model, fit = fitted
    data = thinned(fit.arviz, 100)
    ours = only(from_arviz(data)["log_likelihood"]).load()
    assert ours.shape == (4, 10, 300 if name == "split by age" else 6)
    pm.compute_log_likelihood(data, model=model.pymc, **uncompiled())
    theirs = only(from_arviz(data)["log_likelihood"])
    assert (ours.name, ours.dims) == (theirs.name, theirs.dims)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_the_log_likelihood_has_its_constants(fitted):
    name, _, fit = fitted
    cases, total = TABLE["cases"].to_numpy(), TABLE["total"].to_numpy()
    if name == "incidence":
        expected = stats.poisson.logpmf(
            cases, total * fit["rate"].sel(sex=TABLE["sex"].tolist()).values
        )
    elif name == "trend":
        shares = fit["share"].sel(category="cases")
        by_row = [shares.sel(sex=row.sex, year=row.year) for row in TABLE.itertuples()]
        expected = stats.binom.logpmf(cases, total, np.transpose(by_row))
    elif name == "multi-state":
        rate = fit["onset"].sel(sex=TABLE["sex"].tolist()).values
        expected = stats.binom.logpmf(cases, total, 1 - np.exp(-rate))
    elif name.startswith("surface"):
        in_file_order = np.argsort(fit.groups["observed_data"]["file_row"].values)
        expected = stats.binom.logpmf(cases, total, fit["predicted"].values[:, in_file_order])
    else:
        expected = None
    ours = only(from_arviz(fit.arviz)["log_likelihood"]).values.reshape(4000, -1)
    if expected is not None:
        np.testing.assert_allclose(ours, expected, rtol=1e-8)
    if name in ("incidence", "negative binomial", "prevalence", "pooled rate", "network"):
        np.testing.assert_allclose(
            -2 * ours.sum(axis=1), fit.groups["sample_stats"]["deviance"].values.ravel()
        )


@pytest.mark.parametrize("saved", [False, True])
def test_the_posterior_predictive_is_the_posteriors_and_can_be_plotted(fitted, saved, tmp_path):
    import pymc as pm
    from matplotlib import pyplot

    name, model, fit = fitted
    if saved:
        fit.save(tmp_path / "fit.nc")
        fit = ed.load(tmp_path / "fit.nc")
    data = thinned(fit.arviz, 20)
    pm.sample_posterior_predictive(
        data, model=model.pymc, extend_inferencedata=True, random_seed=1, **uncompiled()
    )
    groups = from_arviz(data)
    predicted, observed = only(groups["posterior_predictive"]), only(groups["observed_data"])
    if predicted.ndim == 4:  # A multinomial, whose smaller category holds the cases.
        rarer = observed.values.sum(axis=0).argmin()
        predicted, observed = predicted[..., rarer], observed[..., rarer]
    totals, seen = predicted.values.reshape(200, -1).sum(axis=1), float(observed.sum())
    # A total's predictive sd is about that of two Poisson counts. Under the prior it is far more.
    widest = 4 if name == "negative binomial" else 2
    assert totals.std() < widest * np.sqrt(2 * seen)
    assert abs(np.median(totals) - seen) < np.sqrt(2 * seen)
    arviz = import_arviz()
    (arviz.plot_ppc if hasattr(arviz, "plot_ppc") else arviz.plot_ppc_dist)(data)
    pyplot.close("all")


def test_loo_takes_every_fit(fitted):
    name, _, fit = fitted
    pointwise = import_arviz().loo(fit.arviz, pointwise=True)
    assert pointwise.n_data_points == (300 if name == "split by age" else 6)


def test_an_informative_prior_is_not_drawn_from_again():
    import pymc as pm

    table = pd.DataFrame({"events": [300], "time": [10_000]})
    prior = ed.priors.Informative(rate=(0.01, 0.002, 0.05))
    model = ed.Incidence(table, events="events", time="time", prior=prior)
    predictive = pm.sample_posterior_predictive(
        model.fit(**QUIET).arviz, model=model.pymc, random_seed=1, **uncompiled()
    )
    counts = only(from_arviz(predictive)["posterior_predictive"]).values.reshape(-1)
    # By quadrature over the log rate.
    log_rate = np.linspace(np.log(0.02), np.log(0.045), 2001)
    weights = stats.poisson.pmf(300, 10_000 * np.exp(log_rate))
    weights *= stats.norm.pdf(log_rate, prior.rate.log_mean, prior.rate.sd)
    weights /= weights.sum()
    assert_mean(counts, weights @ (10_000 * np.exp(log_rate)))
    for limit in (252, 349):
        assert_mean(
            1.0 * (counts <= limit), weights @ stats.poisson.cdf(limit, 10_000 * np.exp(log_rate))
        )


def elpd_of(fit):
    found = import_arviz().loo(fit.arviz)
    return float(found.elpd if hasattr(found, "elpd") else found.elpd_loo)


def test_models_are_compared_on_the_same_rows(shared):
    table = pd.read_csv(shared / "cases/epi_centre_effects.csv")
    given = {"events": "infections", "time": "days", "time_unit": "days"}
    fits = {
        "one rate": ed.Incidence(table, **given).fit(**QUIET),
        "by arm": ed.Incidence(table, by="arm", **given).fit(**QUIET),
    }
    assert [elpd_of(fit) for fit in fits.values()] == pytest.approx([-53.56, -45.02], abs=0.5)
    ranked = import_arviz().compare({name: fit.arviz for name, fit in fits.items()})
    assert ranked.index.tolist() == ["by arm", "one rate"]
    with pytest.warns(EpidrawsWarning, match="no one PyMC model"):
        mixture = ed.average(fits)
        assert elpd_of(mixture) == pytest.approx(-45.02, abs=0.5)


def test_rows_are_scored_only_on_demand_and_never_saved(monkeypatch, tmp_path):
    from epidraws.estimate.incidence import sampling as incidence

    table = people()
    fit = MODELS["split by age"]().fit(**QUIET)
    monkeypatch.setattr(incidence, "log_likelihood_by_row", lambda *_: pytest.fail("computed"))
    assert "log_likelihood" in from_arviz(fit.arviz)
    assert fit.arviz.observed_data["events"].sum() == table["event"].sum()
    fit.save(tmp_path / "fit.nc")
    for again in (ed.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert all(len(table) not in group.sizes.values() for group in again.groups.values())
        assert "log_likelihood" not in from_arviz(again.arviz)
        assert again.arviz.observed_data["events"].sum() == table["event"].sum()


def test_every_fit_has_replicates_that_its_posterior_narrows(fitted):
    _, _, fit = fitted
    predictive = fit.groups["predictive"]
    prior, posterior = (
        np.ptp(predictive[under].values, axis=0) for under in ("prior", "posterior")
    )
    assert (posterior < prior).all()
    assert all(fit.plot(kind).axes for kind in ("predictive", "prior_predictive"))


def test_an_outline_has_the_quantities_and_labels_of_the_real_fit(fitted):
    _, model, fit = fitted
    outline = model._outline()
    assert outline.quantities == fit.quantities
    for quantity in fit.quantities:
        assert outline[quantity].isel(draw=0).coords.equals(fit[quantity].isel(draw=0).coords)
