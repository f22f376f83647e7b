"""Surfaces over age and year: their inputs, their model, both samplers, and their results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import epidraws as ed
from epidraws.core.bands import Band
from epidraws.errors import ConvergenceWarning
from epidraws.estimate.surface.demography import by_single_age
from epidraws.estimate.surface.evidence import read_evidence
from epidraws.estimate.surface.splines import Spline
from epidraws.inference import density

from support.helpers import mean_error

QUIET = {"seed": 1, "progress": False}
AGES, YEARS = np.arange(40, 60), np.arange(2000, 2008)
MORTALITY = ed.inputs.by(age=dict(zip(AGES.tolist(), np.geomspace(0.01, 0.2, 20), strict=True)))
RATIOS = pd.DataFrame({"state": ["early", "late"], "ratio": [1.5, 3.0], "log_sd": 0.1})
ONSET = 0.02
PROGRESSION = 0.15


def true_shares():
    """A cohort's mid-year shares under constant rates, by SciPy, as (age, state)."""
    ratio = np.r_[1, RATIOS.ratio]
    opening = np.array([0.9, 0.06, 0.04])
    middle = []
    for mortality in MORTALITY.values:
        leaving = np.array([ONSET, PROGRESSION, 0]) + ratio * mortality / (ratio @ opening)
        generator = np.diag([ONSET, PROGRESSION], 1) - np.diag(leaving)
        survivors = opening @ expm(generator)
        closing = survivors / survivors.sum()
        middle.append((opening + closing) / 2)
        opening = closing
    return np.array(middle)


def invented_evidence():
    """The expected counts. Nothing covers 2003-2004 or ages 55-59."""
    shares = true_shares()
    rows = []
    for position, state in ((1, "early"), (2, "late")):
        for first in (0, 5, 10):
            age_group = f"{40 + first}-{44 + first}"
            cases = round(3000 * shares[first : first + 5, position].mean())
            for period in ("2000", "2001-2002", "2005-2007"):
                rows.append((state, age_group, period, cases, 3000))
    rows.append(("onset", "45-49", "2006", round(5000 * ONSET), 5000))
    return pd.DataFrame(rows, columns=["measure", "age_group", "period", "cases", "total"])


def surface(evidence=None, **settings):
    usual = {
        "states": ["well", "early", "late"],
        "transitions": {"onset": ("well", "early"), "progression": ("early", "late")},
        "age_range": (40, 59),
        "year_range": (2000, 2007),
        "mortality": MORTALITY,
        "risk_ratios": RATIOS,
        "people": ed.inputs.by(age=dict.fromkeys(range(40, 60), 1000)),
        "age_groups": ["40-44", "45-54", "55-59"],
        "age_knots": 0,
        "year_knots": 1,
    }
    return ed.Surface(invented_evidence() if evidence is None else evidence, **usual | settings)


@pytest.fixture(scope="module")
def fitted():
    standard = ed.inputs.by(age={"40-44": 5, "45-54": 4, "55-59": 1})
    return surface(forecast_to=2020, standard=standard).fit(**QUIET)


def test_known_rates_are_recovered(fitted):
    rate = np.log(fitted["rate"].sel(age_group="45-54", year=2004))
    assert (np.abs(rate.mean("draw") - np.log([ONSET, PROGRESSION])) < 2 * rate.std("draw")).all()
    assert (rate.std("draw") < 0.2).all()


def test_the_gradient_matches_finite_differences(rng):
    transitions = {
        "onset": ("well", "early"),
        "direct": ("well", "late"),
        "progression": ("early", "late"),
    }
    model = density.Density(surface(transitions=transitions)._spec())
    point = 0.5 * rng.normal(size=model.size)
    slopes = [
        (model.evaluate(point + step)[0] - model.evaluate(point - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(model.size)
    ]
    np.testing.assert_allclose(model.evaluate(point)[1], slopes, rtol=1e-5, atol=1e-4)


def test_the_likelihood_and_the_projection_give_the_same_prevalence(fitted):
    """The sampler's own record of each observation, against the cohort engine's trace."""
    result = fitted.project(draws=8, years=8, age_groups=[*range(40, 62)])
    living = result["trace_by_age"].drop_sel(state="dead")
    with np.errstate(invalid="ignore"):
        shares = (
            (living / living.sum("state")).transpose("draw", "time", "age_group", "state").values
        )
    middle = (shares[:, :-1, :-1] + shares[:, 1:, 1:]) / 2
    for row, (measure, age_group, period, *_) in enumerate(
        invented_evidence().iloc[:-1].to_numpy()
    ):
        years = slice(int(period[:4]) - 2000, int(period[-4:]) - 1999)
        ages = slice(int(age_group[:2]) - 40, int(age_group[-2:]) - 39)
        engine = middle[:, years, ages, ["well", "early", "late"].index(measure)]
        np.testing.assert_allclose(
            engine.mean(axis=(1, 2)), fitted["predicted"][::500, row], rtol=1e-9
        )


def test_the_states_death_rates_keep_the_life_tables(fitted):
    grid = fitted.grid(draws=5)
    total = (grid["death_rate"] * grid["people"]).sum("state") / grid["people"].sum("state")
    np.testing.assert_allclose(
        total, MORTALITY.broadcast_like(total).transpose(*total.dims), rtol=1e-12
    )


def test_results_follow_from_one_another(fitted):
    prevalence = fitted["prevalence"].sel(state="any")
    np.testing.assert_allclose(
        prevalence, fitted["prevalence"].sel(state=["early", "late"]).sum("state")
    )
    for label, weights in (("crude", [0.25, 0.5, 0.25]), ("standardised", [0.5, 0.4, 0.1])):
        np.testing.assert_allclose(
            prevalence.sel(age_group=label), weights @ prevalence.values[:, :3]
        )
    early, late = (
        fitted["prevalence"].sel(state=state, age_group="crude") for state in ("early", "late")
    )
    rate = fitted["rate"].sel(transition="progression", age_group="crude")
    np.testing.assert_allclose(
        fitted["entry_rate"].sel(state="late", age_group="crude"), rate * early / (1 - late)
    )
    slope = np.polyfit(YEARS, np.log(rate.sel(year=YEARS).values.T), 1)[0]
    np.testing.assert_allclose(
        fitted["rate_apc"].sel(transition="progression", age_group="crude"),
        100 * np.expm1(slope),
        atol=1e-8,
    )
    np.testing.assert_allclose(
        fitted.predict(invented_evidence()).predicted, fitted.predict().predicted, rtol=1e-9
    )


def test_forecasts_widen_and_gaps_are_flagged(fitted):
    spread = np.log(
        fitted["rate"].sel(transition="onset", age_group="crude", year=slice(2007, None))
    ).std("draw")
    assert (spread.diff("year") > 0).all()
    notes = fitted.summary("rate").set_index("stratum").note
    assert notes["onset; 45-54; 2001"] == ""
    assert notes["onset; 45-54; 2003"] == notes["onset; 55-59; 2001"] == "No data cover this."
    assert notes["onset; crude; 2001"] == "Some of these ages have no data."
    assert notes["onset; 45-54; 2008"] == "Forecast."


def test_a_saved_surface_plots_projects_and_exports(fitted, tmp_path):
    fitted.save(tmp_path / "surface.nc")
    loaded = ed.load(tmp_path / "surface.nc")
    assert loaded.summary().equals(fitted.summary())
    assert all(loaded.plot(kind)._repr_png_() for kind in loaded.plots[:4])
    loaded.project(draws=2).export(tmp_path, ages="50", years="2015")
    table = pd.read_csv(tmp_path / "transitions.csv").query("`from` == 'late' and to == 'late'")
    death = fitted.grid(draws=2)["death_rate"].sel(state="late", age=50, year=2015)
    np.testing.assert_allclose(table.probability, np.exp(-death))


def test_cross_validation_compiles_nothing_new_and_prefers_smooth_for_a_smooth_truth(
    fitted, rng, monkeypatch
):
    monkeypatch.setattr(density, "compile_spec", lambda spec: pytest.fail("compiled again"))
    noisy = invented_evidence()
    noisy["cases"] = rng.binomial(noisy.total, noisy.cases / noisy.total)
    fit = surface(noisy, penalty=[0.1, 100]).fit(**QUIET)
    assert "Chosen penalty: 100." in fit.about["description"]


@pytest.mark.slow
def test_an_estimated_penalty_is_the_fixed_one_under_its_prior(rng):
    estimated = surface(penalty="estimate")
    free = density.Density(estimated._spec())
    fixed = density.Density(surface(penalty=25 * np.exp(-1.5))._spec())
    point = 0.5 * rng.normal(size=fixed.size)
    expected = fixed.evaluate(point)[0] + 2 * stats.norm.logpdf(1)
    assert free.evaluate(np.r_[1, 1, point])[0] == pytest.approx(expected)
    assert estimated.fit(**QUIET).diagnose().converged


def test_an_open_band_of_people_is_not_squeezed_into_the_models_ages():
    mortality = 0.01 * 1.1 ** np.arange(60)
    surviving = np.exp(mortality / 2 - np.cumsum(mortality))
    people = by_single_age(
        np.full((1, 10), 1000), [Band(60, np.inf)], np.zeros(10, int), mortality[None, :10]
    )
    np.testing.assert_allclose(people[0], 1000 * surviving[:10] / surviving.sum())


def test_imis_agrees_with_nuts_on_a_small_model():
    evidence = invented_evidence().replace({"late": "early"}).iloc[[0, 4, 8, 18]]
    small = {
        "states": ["well", "early"],
        "transitions": {"onset": ("well", "early")},
        "risk_ratios": RATIOS[:1],
        "year_knots": 0,
        "degree": 1,
    }
    nuts, resampled = (
        surface(evidence, sampler=sampler, **small).fit(**QUIET) for sampler in ("nuts", "imis")
    )
    effective = resampled.about["effective_draws"]
    assert f"effective sample size {effective:,.0f}" in repr(resampled)
    by_imis, by_nuts = (fit["coefficient"].values.reshape(4000, -1) for fit in (resampled, nuts))
    centre = by_nuts.mean(axis=0)
    for power in (1, 2):
        imis_powers, nuts_powers = (by_imis - centre) ** power, (by_nuts - centre) ** power
        imis_error = imis_powers.std(axis=0) * np.sqrt(1 / effective + 1 / 4000)
        error = np.hypot(imis_error, mean_error(nuts_powers))
        gap = np.abs(imis_powers.mean(axis=0) - nuts_powers.mean(axis=0))
        np.testing.assert_array_less(gap, 4 * error)


def test_imis_says_when_it_has_collapsed(monkeypatch):
    monkeypatch.setattr("epidraws.inference.imis._MOST_STAGES", 0)
    with pytest.warns(ConvergenceWarning, match="IMIS has collapsed"):
        fit = surface(sampler="imis").fit(**QUIET)
    assert not (fit.diagnose().table.ess_bulk > fit.about["effective_draws"]).any()
    assert "NOT CONVERGED" in repr(fit)


def test_a_straight_line_has_no_penalty_whatever_the_knots():
    spline = Spline.over(np.arange(1990, 2017), [1992, 2001, 2005, 2009, 2013], 2, "knots")
    assert spline.basis.shape == (27, 8)
    np.testing.assert_allclose(spline.basis @ spline.centres, np.arange(1990, 2017) + 0.5)
    np.testing.assert_allclose(
        np.linalg.pinv(spline.wiggles(2)) @ spline.polynomials(2), 0, atol=1e-9
    )


def test_estimates_become_effective_counts():
    table = pd.DataFrame(
        {
            "measure": ["ill", "ill", "ill", "ill", "onset"],
            "estimate": [0.2, 0.2, 0.2, 0, 0.01],
            "se": [0.04, None, 0.001, 0, 0.002],
            "lower": [None, 0.2 - 0.04 * 1.959964, None, None, None],
            "upper": [None, 0.2 + 0.04 * 1.959964, None, None, None],
            "total": [200, 200, 500, 300, None],
        }
    ).assign(age_group="40-49", period=2001)
    evidence = read_evidence(
        ed.inputs.read_table(table), {}, ["well", "ill"], ["onset"], AGES, YEARS
    )
    np.testing.assert_allclose(evidence["size"], [100, 100, 500, 150, 2500], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"measure": "erly"}, {}, "row 1, column 'measure': 'erly' is not a state"),
        ({"period": "2010-2011"}, {}, "outside the model's years, 2000-2007"),
        ({"cases": 9000}, {}, "is more than 'total'"),
        ({}, {"age_range": (40, 65), "age_groups": []}, "mortality has no value for age 60"),
        ({}, {"risk_ratios": RATIOS[:1]}, "no risk ratio for 'late'"),
        ({}, {"risk_ratios": pd.concat([RATIOS] * 2)}, "an earlier row covers"),
        ({}, {"transitions": {"stay": ("early", "early")}}, "must lead to another state"),
        ({}, {"year_knots": [1999]}, "strictly between 2000 and 2008"),
    ],
)
def test_mistakes_are_named(change, settings, message):
    with pytest.raises(ed.InputError, match=message):
        surface(invented_evidence().assign(**change), **settings)
