"""Migration in a surface, known or not; and the Danish register, which needs it."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT
from support.helpers import assert_mean, assert_sd, mean_error
from support.surfaces import one_year

QUIET = {"seed": 1, "progress": False}
INCIDENCE, LEAVING = 0.02, 0.01
CELL = {"transition": "well to ill", "age_group": "crude", "year": 2003}


def register(**settings):
    """The expected counts in a large register, which 1% of the ill leave each year."""
    shares, rows = np.tile([0.8, 0.2], (10, 1)), []
    for year in range(2000, 2007):
        closing = [
            one_year(row, {(0, 1): INCIDENCE}, arrivals=np.r_[0, -LEAVING]) for row in shares
        ]
        middle = (shares + closing)[:, 1] / 2
        rows += [("ill", 50 + age, year, round(1e6 * ill), 10**6) for age, ill in enumerate(middle)]
        shares = np.vstack([shares[:1], closing[:-1]])
    return ed.Surface(
        pd.DataFrame(rows, columns=["measure", "age_group", "period", "cases", "total"]),
        states=["well", "ill"],
        risk_ratios=1,
        age_range=(50, 59),
        year_range=(2000, 2006),
        age_knots=0,
        year_knots=0,
        **settings,
    )


@pytest.fixture(scope="module")
def neglected():
    return register().fit(**QUIET)


def test_neglected_migration_biases_incidence_and_the_summary_says_so(neglected):
    assert neglected["rate"].sel(CELL).max() < 0.9 * INCIDENCE
    notes = neglected.summary("rate").set_index("stratum").note
    assert "see migration_sd" in notes["well to ill; crude; 2003"]
    assert not register(migration_sd=0)._outline().summary("rate").note.any()


def test_known_migration_mends_it():
    fit = register(migration={"ill": -LEAVING}).fit(**QUIET)
    rate = fit["rate"].sel(CELL).values
    assert abs(rate.mean() - INCIDENCE) < 2 * rate.std() < 0.02 * INCIDENCE
    assert (fit["migration_rate"].sel(state="ill") == -LEAVING).all()


def test_unknown_migration_widens_incidence_by_its_sd_times_prevalence(neglected, tmp_path):
    register(migration_sd=LEAVING, forecast_to=2008).fit(**QUIET).save(tmp_path / "fit.nc")
    fit = ed.load(tmp_path / "fit.nc")
    grids = fit.grid(4000)
    grid = {name: draws.sel(age=55, year=2003) for name, draws in grids.items()}
    arrivals = grid["migration_rate"].sel(state="ill").values
    assert_mean(arrivals, 0)
    assert_sd(arrivals, LEAVING)

    # With prevalence p, arrivals at the rate m stand in for an incidence of m p.
    ill = grids["people"].sel(state="ill") / grids["people"].sum("state")
    prevalence = float((ill.sel(age=55, year=2003) + ill.sel(age=56, year=2004)).mean()) / 2
    net = grid["transition_rate"].values.ravel() + arrivals * prevalence
    closed = neglected.grid(4000)["transition_rate"].sel(age=55, year=2003).values
    # The splines follow m p to within a few hundredths of it.
    allowance = 0.03 * LEAVING * prevalence
    assert_mean(net, closed.mean(), rounding=4 * mean_error(closed) + allowance)
    assert net.std() < closed.std() + allowance


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"migration": {"il": 0.01}}, "Did you mean 'ill'"),
        ({"migration": {"ill": -300}}, "migration of 'ill' reaches 300"),
        ({"migration_sd": 5}, "migration_sd is a yearly rate"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ed.InputError, match=message):
        register(**settings)


@pytest.fixture(scope="module")
def denmark():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/danish_register.py")))


@pytest.fixture(scope="module")
def men(denmark, shared):
    return denmark.Register.read(shared / "data/denmark/diabetes_register.csv", "male")


def test_the_danish_shortfall_is_in_the_register_before_any_model(denmark, men):
    assert (denmark.implied_over_registered(men) < 0.99).all()
    np.testing.assert_allclose(denmark.implied_over_registered(denmark.closed(men)), 1, atol=0.002)


@pytest.mark.slow
def test_danish_incidence_is_unbiased_once_migration_is_given(denmark, men):
    fit = denmark.surface(men, migration=denmark.measured_migration(men)).fit(**QUIET)
    ratios = denmark.estimated_over_registered(fit["rate"], men).mean(axis=0)
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(ratios, 1, atol=0.04)


@pytest.mark.slow
def test_danish_intervals_hold_the_registered_rates_when_migration_is_unknown(denmark, men):
    fit = denmark.surface(men, migration_sd=0.005).fit(**QUIET)
    ratios = denmark.estimated_over_registered(fit["rate"], men)
    lower, upper = np.quantile(ratios, [0.025, 0.975], axis=0)
    # Calibrated intervals would miss more than three of sixteen under 1% of the time.
    assert ((lower < 1) & (upper > 1)).sum() >= 13
