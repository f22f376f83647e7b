"""Areas pooled in a hierarchy. Every model here has one form, so that it is compiled once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.inference.density import Density

from support.bundled_studies import warns_exactly
from support.surfaces import assert_gradient, one_year

AGES = np.arange(40, 70)
# The town's survey stops at 49, so the shape of its incidence at later ages can only be borrowed.
PEOPLE_A_BAND = {"east": 20_000, "north": 20_000, "south": 20_000, "town": 3000, "west": 20_000}
LEVELS = {"east": 0.7, "north": 1.0, "south": 1.4, "town": 1.5, "west": 0.9}
INCIDENCE = 0.002 + 0.02 * np.exp(-(((AGES - 60) / 10) ** 2) / 2)
CASE_FATALITY = 0.03
DISEASE = {
    "states": ["well", "ill"],
    "transitions": {"incidence": ("well", "ill"), "case_fatality": ("ill", "dead")},
    "age_range": (40, 69),
    "age_knots": 1,
    "pool": "area",
}


def invented_evidence():
    """The expected counts of prevalence and of deaths."""
    rows = []
    for area, people in PEOPLE_A_BAND.items():
        shares = [np.array([0.97, 0.03])]
        for onset in LEVELS[area] * INCIDENCE:
            shares.append(one_year(shares[-1], {(0, 1): onset, (1, 2): CASE_FATALITY}))
        by_band = np.convolve(np.array(shares)[:, 1], [0.5, 0.5], "valid").reshape(-1, 5).mean(1)
        for first, ill in list(zip(AGES[::5], by_band, strict=True))[: 2 if area == "town" else 6]:
            for measure, value in (("ill", ill), ("deaths", ill * CASE_FATALITY)):
                rows.append((area, measure, f"{first}-{first + 4}", round(people * value), people))
    return pd.DataFrame(rows, columns=["area", "measure", "age_group", "cases", "total"])


def over_time(evidence, **settings):
    years = pd.concat([evidence.assign(period=year) for year in (2000, 2003)])
    usual = {"year_range": (2000, 2003), "year_knots": 0, "mortality": 0.05}
    return ed.Surface(years, **DISEASE | usual | settings)


def test_a_small_area_borrows_its_shape_and_keeps_its_level(tmp_path):
    model = ed.Surface(invented_evidence(), **DISEASE)
    model.fit(seed=1, target_accept=0.95, progress=False).save(tmp_path / "fit.nc")
    fit = ed.load(tmp_path / "fit.nc")
    log_rate = np.log(fit["transition_rate"].sel(transition="incidence", age=[45, 55, 60]))
    town = log_rate.sel(area="town")
    truth = np.log(LEVELS["town"] * INCIDENCE[[5, 15, 20]])
    assert (np.abs(town.mean("draw") - truth) < 2 * town.std("draw")).all()
    # Alone, it would have the prior's sd of 0.7 a decade.
    assert town.sel(age=60).std() < 0.2
    assert (town - log_rate.sel(area="north")).sel(age=60).mean() > np.log(LEVELS["town"]) / 2

    level_sd = fit["area_sd"].sel(aspect="level")
    lower, upper = np.quantile(level_sd.sel(pooled_term="incidence"), [0.025, 0.975])
    assert lower < np.log(list(LEVELS.values())).std(ddof=1) < upper
    assert level_sd.sel(pooled_term="case_fatality").median() < lower
    np.testing.assert_allclose(fit.predict(invented_evidence()).predicted, fit.predict().predicted)


def test_the_samplers_coordinates_leave_the_posterior_as_it_is(rng):
    spec = over_time(invented_evidence().query("area < 'south'"), risk_ratios=2)._spec()
    information = rng.uniform(0, 500, spec.data["information"].shape)
    density = Density(replace(spec, data={**spec.data, "information": information}))
    point = 0.4 * rng.normal(size=density.size)
    assert_gradient(density, point)

    log_density, _, recorded = density.evaluate(point)
    drawn = {name: part.values for name, part in density.split(recorded).items()}
    normals = np.concatenate([drawn[name].ravel() for name in drawn if name.startswith("z_")])
    # Each coordinate is only rescaled, so the Jacobian is the product of those scales.
    log_jacobian = np.log(normals / point).sum()
    assert log_jacobian < -10
    expected = stats.norm.logpdf(normals).sum() - drawn["deviance"] / 2 + log_jacobian
    assert log_density == pytest.approx(expected, rel=1e-12)


def test_area_sd_is_the_spread_of_levels_between_areas(rng):
    prior = ed.priors.Smooth(area_level_sd=0.4, area_shape_sd=1e-9)
    spec = over_time(invented_evidence(), prior=prior)._spec()
    density = Density(spec)
    standardised = []
    for point in rng.normal(0, 1, (400, density.size)):
        drawn = density.split(density.evaluate(point).recorded)
        first, second = drawn["coefficient"].values[:2]
        np.testing.assert_allclose(np.ptp(first - second, axis=1), 0, atol=1e-6)
        standardised += list((first - second)[:, 0] / drawn["area_sd"].values[:2, 0] / np.sqrt(2))
    assert stats.kstest(standardised, "norm").pvalue > 0.001


def test_each_sex_is_a_pool_whose_areas_share_its_risk_ratios_and_forecast():
    evidence = invented_evidence()
    both = pd.concat([evidence.assign(sex="f"), evidence.query("area != 'east'").assign(sex="m")])
    ratios = pd.DataFrame({"state": "ill", "sex": ["f", "m"], "ratio": [2, 3], "log_sd": 0.1})
    fit = over_time(both, by=["area", "sex"], risk_ratios=ratios, forecast_to=2005)._outline()
    assert fit["risk_ratio"]["ratio"].values.tolist() == ["female: ill", "male: ill"]
    assert fit["area_sd"].dims == ("draw", "pooled_term", "aspect", "sex")
    assert "area" not in fit["forecast_shock"].dims
    grid = fit.grid(draws=2)
    ill, well = (grid["death_rate"].sel(state=state) for state in ("ill", "well"))
    ratio = (ill - grid["transition_rate"].sel(transition="case_fatality")) / well
    np.testing.assert_allclose(ratio.sel(area="town", age=40, year=2000), [[2, 3]] * 2, rtol=0.011)

    by_area = pd.DataFrame(
        {"state": "ill", "area": list(LEVELS), "ratio": range(1, 6), "log_sd": 0}
    )
    fit = over_time(evidence, risk_ratios=by_area)._outline()
    assert fit["risk_ratio"]["ratio"].values[3] == "town: ill"
    assert fit.groups["constant_data"]["ratio_of"].values[:, 0, 1, 0].tolist() == [1, 2, 3, 4, 5]


def test_a_study_file_takes_every_new_argument(tmp_path):
    invented_evidence().to_csv(tmp_path / "evidence.csv", index=False)
    (tmp_path / "study.toml").write_text(
        """
        title = "Areas"
        tables.evidence = { file = "evidence.csv", status = "simulated", source = "Invented" }
        results.spread = { fit = "disease", quantity = "area_sd" }
        results.migration = { fit = "disease", quantity = "migration_rate" }

        [fits.disease]
        model = "surface"
        table = "evidence"
        states = ["well", "ill"]
        transitions = { onset = ["well", "ill"], cure = ["ill", "well"], death = ["ill", "dead"] }
        known_rates = { cure = 0.02 }
        migration = { ill = -0.004 }
        migration_sd = 0.002
        counted_at = "start"
        pool = "area"
        age_range = [40, 69]
        age_knots = 0
        prior = { area_level_sd = 0.3, area_shape_sd = 0.05 }
        """
    )
    with warns_exactly("Not converged", by_chance=["did not converge"]):
        results = ed.run(tmp_path / "study.toml", draws=10, chains=2, warmup=20, progress=False)
    fit = results.fits["disease"]
    assert results["spread"]["aspect"].values.tolist() == ["level", "age"]
    assert results["migration"].sel(state="ill").std() > 0
    assert (fit["transition_rate"].sel(transition="cure") == 0.02).all()
    assert (fit.about["counted_at"], fit.about["prior"]["area_level_sd"]) == ("start", 0.3)


@pytest.mark.parametrize(
    ("areas", "settings", "message"),
    [
        (1, {}, "only one area, so the sd between areas, area_sd, cannot"),
        (300, {}, "300 areas has 3,600 parameters"),
        (2, {"sampler": "imis"}, "too many parameters for IMIS"),
        (2, {"pool": "aera"}, "Did you mean 'area'"),
    ],
)
def test_mistakes_are_named(areas, settings, message):
    evidence = invented_evidence().iloc[[0] * areas].assign(area=range(areas))
    with pytest.raises(ed.InputError, match=message):
        ed.Surface(evidence, **DISEASE | settings)
