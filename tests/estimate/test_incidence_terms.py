"""Smooth terms and random effects in `Incidence`, against JAGS, mgcv and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inference.density import Density

from support.helpers import assert_mean

pytestmark = pytest.mark.thorough

QUIET = {"seed": 1, "progress": False}
COUNTS = {"events": "cases", "time": "years", "age": "age"}


def median_and_limits(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


@pytest.fixture(scope="module")
def areas():
    """Simulated: 24 areas in 6 regions. The north's three regions have one coast between them."""
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product([range(24), range(30, 80, 5)], names=["number", "age"])
    table = index.to_frame(index=False)
    number = table.pop("number").to_numpy()
    table["region"] = [f"R{area // 4}" for area in number]
    table["area"] = [f"A{area}" for area in number]
    table["coast"] = np.where(number < 12, "north", "south")
    table["deprivation"] = rng.normal(size=24)[number]
    table["years"] = 4000.0
    effects = rng.normal(0, 0.3, 24)[number] + rng.normal(0, 0.3, 6)[number // 4]
    log_rate = -5 + np.sin(table["age"] / 12) + 0.3 * table["deprivation"] + effects
    return table.assign(cases=rng.poisson(table["years"] * np.exp(log_rate)))


@pytest.fixture(scope="module")
def every_term(areas):
    model = ed.Incidence(
        areas, by="coast", covariates="deprivation", smooth="age", random="region/area", **COUNTS
    )
    return model, model.fit(**QUIET)


@pytest.fixture(scope="module")
def centres(shared):
    return {
        "data": shared / "cases" / "epi_centre_effects.csv",
        "events": "infections",
        "time": "days",
        "time_unit": "days",
        "covariates": "arm",
        "random": "centre",
    }


@pytest.fixture(scope="module")
def testis(r_data):
    table = r_data("Epi", "testisDK")
    return {
        "data": table.assign(decade=(table["P"] - 1970) / 10),
        "events": "D",
        "time": "Y",
        "age": "A",
        "age_bands": [15, 65],
    }


@pytest.mark.both_pymcs
def test_centre_effects_match_jags(centres):
    fit = ed.Incidence(**centres).fit(draws=5000, **QUIET)
    of_centre = fit["centre_rate"].sel
    expected = [
        (fit["rate"], [0.947, 0.544, 1.410]),
        (fit["covariate_ratio"].squeeze(), [0.333, 0.195, 0.546]),
        (of_centre(centre="Harvard Medical Sch"), [0.692, 0.160, 1.504]),
        (of_centre(centre="NIH"), [1.092, 0.668, 1.711]),
        (of_centre(centre="Scripps Institute"), [1.765, 1.029, 2.852]),
        (fit["new_centre_rate"], [0.969, 0.243, 2.989]),
    ]
    for draws, (median, *limits) in expected:
        assert median_and_limits(draws)[0] == pytest.approx(median, rel=0.06)
        assert median_and_limits(draws)[1:] == pytest.approx(limits, rel=0.15)
    median, lower, upper = median_and_limits(fit["random_sd"].squeeze())
    assert median == pytest.approx(0.477, rel=0.06)
    assert lower == pytest.approx(0.100, abs=0.05)
    assert upper == pytest.approx(1.051, rel=0.15)


def test_a_grid_of_priors_is_the_mixture_of_its_fits(centres):
    stated = [
        ed.priors.Informative(rate=(1, 0.8, 1.25), covariates={"arm=treated": (0.5, 0.4, 0.625)}),
        ed.priors.PopulationRisk(
            population_rate=(0.5, 0.4, 0.625), relative_risk=(2, 1, 4), random_sd=0.5
        ),
    ]
    singles = [ed.Incidence(**centres, prior=prior).fit(**QUIET) for prior in stated]
    grid = ed.Incidence(**centres, prior=stated).fit(**QUIET)
    weights = grid.tables()["weights"]["weight_pD"].to_numpy()
    assert 0.05 < weights[0] < 0.95
    for quantity in ("covariate_ratio", "centre_rate", "random_sd"):
        means = np.array([fit[quantity].mean("draw") for fit in singles])
        assert_mean(grid[quantity], weights @ means)
    assert float(singles[0]["covariate_ratio"].median()) > 0.43  # The vague prior gives 0.33.
    assert grid.at(arm="treated")["rate"].values == pytest.approx(
        grid["rate"].values * grid["covariate_ratio"].values[:, 0]
    )
    assert "arm = placebo" in grid.at(arm="treated").summary("rate_by_weights")["note"].iloc[0]
    with pytest.raises(ed.InputError, match="smooth or random terms"):
        ed.average([singles[0], ed.Incidence(**centres | {"random": ()}).fit(**QUIET)])


def test_a_smooth_age_curve_matches_mgcv(testis):
    model = ed.Incidence(**testis, smooth="A", covariates="decade", reference={"decade": 0})
    fit = model.fit(**QUIET)
    assert fit["rate"]["A"].values.tolist() == list(range(15, 65))
    rate = 1e5 * fit["rate"].sel(A=[20, 25, 30, 40, 50, 60]).values
    assert np.median(rate, 0) == pytest.approx([6.12, 12.45, 15.55, 11.67, 6.15, 3.20], rel=0.05)
    assert np.log(rate).std(0) == pytest.approx([0.04, 0.03, 0.027, 0.032, 0.043, 0.062], rel=0.3)
    drift = median_and_limits(fit["covariate_ratio"].squeeze())
    assert drift == pytest.approx([1.2867, 1.2678, 1.3059], abs=0.005)


@pytest.mark.slow
def test_a_surface_in_age_and_year_matches_mgcv(testis):
    fit = ed.Incidence(**testis, smooth="A:P").fit(**QUIET)
    rate = fit.at(A=[20, 25, 30, 40, 50], P=[1950, 1970, 1990])["rate"]
    expected = [
        [2.74, 7.11, 9.05, 6.67, 3.98],
        [5.81, 11.15, 14.95, 13.96, 6.62],
        [10.79, 22.06, 26.90, 17.37, 9.47],
    ]
    np.testing.assert_allclose(1e5 * rate.median("draw").T, expected, rtol=0.15)
    assert len(fit.plot("rates").axes) == 2


def test_the_samplers_coordinates_leave_the_posterior_as_it_is(every_term, rng):
    """Its density is the plain model's times a Jacobian that is found by differences."""
    model, _ = every_term
    spec = model._spec()
    density, data = Density(spec), spec.data
    free = list(density.compiled.variables.free)

    def variables(point):
        split = density.split(density.evaluate(point).recorded)
        return {name: split[name].values for name in free}

    def unconstrained(point):
        values = variables(point)
        return np.concatenate(
            [np.log(values[name]) if "sd" in name else values[name].ravel() for name in free]
        )

    def plain(point):
        beta, smooth_sd, spline, random_sd, effect = variables(point).values()
        log_rate = (data["loadings"] @ beta)[data["group_of"]] + data["covariates"] @ beta[-1:]
        log_rate += (spline @ data["basis"].T).ravel()[data["group_point_of"]]
        log_rate += effect[data["effect_of_0"]] + effect[data["effect_of_1"]]
        steps = 1e-6 * np.eye(len(point))
        slopes = [(unconstrained(point + h) - unconstrained(point - h)) / 2e-6 for h in steps]
        return (
            stats.poisson.logpmf(data["events"], data["time"] * np.exp(log_rate)).sum()
            + stats.norm.logpdf(beta, data["prior_mean"], data["prior_sd"]).sum()
            + stats.norm.logpdf(spline, 0, np.r_[10, smooth_sd][data["part_of"]]).sum()
            + stats.norm.logpdf(effect, 0, np.repeat(random_sd, [6, 24])).sum()
            + (stats.halfnorm.logpdf(smooth_sd, scale=3) + np.log(smooth_sd)).sum()
            + (stats.halfnorm.logpdf(random_sd) + np.log(random_sd)).sum()
            + np.linalg.slogdet(slopes)[1]
        )

    points = density.start + rng.normal(size=(3, density.size))
    gaps = [density.evaluate(point).log_density - plain(point) for point in points]
    assert np.ptp(gaps) < 1e-4


def test_an_areas_rate_has_its_region_and_its_own_covariate_in_it(areas, every_term):
    _, fit = every_term
    rate = fit["area_rate"]
    assert rate.dims == ("draw", "coast", "age", "area")
    assert rate.sel(coast="north", area="A20").isnull().all()
    rows = areas[["coast", "age", "area"]].rename_axis("row").to_xarray()
    expected = rate.sel(rows).values * areas["years"].to_numpy()
    by_row = stats.poisson.logpmf(areas["cases"], expected)
    np.testing.assert_allclose(
        fit.arviz.log_likelihood["count"].values.reshape(by_row.shape), by_row, rtol=1e-8
    )
    deviance = fit.groups["sample_stats"]["deviance"].values.ravel()
    np.testing.assert_allclose(deviance, -2 * by_row.sum(axis=1), rtol=1e-8)


def test_a_new_area_varies_as_its_region_and_it_do_together(every_term):
    _, fit = every_term
    log_ratio = np.log((fit["new_area_rate"] / fit["rate"]).values[:, 0, 0])
    z = log_ratio / np.sqrt((fit["random_sd"].values ** 2).sum(axis=1))
    assert stats.kstest(z, "norm").pvalue > 0.001


def test_rates_at_other_values_stay_joint_and_say_where_they_are(every_term, tmp_path):
    _, fit = every_term
    fit.save(tmp_path / "fit.nc")
    for source in (fit, ed.load(tmp_path / "fit.nc")):
        other = source.at(age=52, deprivation=1 + fit.about["contrasts"][0]["centre"])
        expected = fit["rate"].sel(age=52).values * fit["covariate_ratio"].values
        np.testing.assert_allclose(other["rate"], expected)
        assert "age = 52" in other.summary("rate")["note"].iloc[0]
    ratio = fit.at(age=60)["rate"] / fit.at(age=40)["rate"]  # No warning of a shared seed.
    assert float(np.log(ratio).mean()) == pytest.approx(np.sin(5) - np.sin(40 / 12), abs=0.15)
    fit.at(age=52).export(tmp_path / "exported", draws=5)
    assert "age = 52" in (tmp_path / "exported" / "about-csv.txt").read_text()
    assert "deprivation" not in fit.summary("area_rate")["note"].iloc[0]


def test_a_curve_feeds_a_projection_by_single_year(every_term):
    rate = every_term[1]["rate"].sel(coast="north", drop=True)
    model = ed.Markov(["well", "ill"], rates={("well", "ill"): rate})
    well = model.project("well", age=40, years=20)["final"].sel(state="well")
    by_hand = np.exp(-rate.sel(age=range(40, 60)).values.sum(axis=1))
    np.testing.assert_allclose(well.squeeze(), by_hand)


def test_beyond_the_data_a_curve_is_a_straight_line_and_says_so(every_term):
    with pytest.warns(EpidrawsWarning, match="age = 80 is outside the data"):
        rate = every_term[1].at(age=[75, 80, 85])["rate"]
    np.testing.assert_allclose(np.diff(np.log(rate.values), n=2), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"coast": "north"}, "by 'coast' already"),
        ({"aeg": 40}, "Did you mean 'age'"),
        ({"age": "old"}, "takes numbers"),
        ({"age": [40, 40]}, "different values"),
        ({"deprivation": "high"}, "takes numbers"),
    ],
)
def test_values_that_a_fit_cannot_be_reported_at(every_term, values, message):
    with pytest.raises(ed.InputError, match=message):
        every_term[1].at(values)


def test_every_plot_is_drawn(every_term):
    _, fit = every_term
    assert fit.plots[:5] == ["rates", "random", "prior", "predictive", "prior_predictive"]
    assert [len(fit.plot(kind).axes) for kind in fit.plots[:5]] == [1, 2, 1, 2, 1]


@pytest.mark.both_pymcs
def test_the_pymc_model_scores_the_rows_as_the_fit_does(every_term):
    import pymc as pm

    model, fit = every_term
    data = fit.arviz.sel(draw=slice(0, 4))
    quick = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    theirs = pm.compute_log_likelihood(data, model=model.pymc, extend_inferencedata=False, **quick)
    np.testing.assert_allclose(theirs["count"], data.log_likelihood["count"], rtol=1e-8)


def test_nested_areas_may_share_their_labels(areas):
    renumbered = areas.assign(area=areas["area"].str[1:].astype(int) % 4)
    fit = ed.Incidence(renumbered, random="region/area", **COUNTS)._outline()
    assert fit["area_rate"]["area"].values[:5].tolist() == ["R0/0", "R0/1", "R0/2", "R0/3", "R1/0"]


def test_bands_of_age_stand_at_their_middles(areas):
    labels = areas["age"].map(lambda age: "75+" if age == 75 else f"{age}-{age + 4}")
    model = ed.Incidence(areas.assign(age=labels), smooth="age", **COUNTS)
    assert np.unique(model._design.smooth.values["age"]).tolist() == list(range(32, 80, 5))
    assert "'75+' is placed at 77" in str(model)
    assert model._outline()["rate"]["age"].values.tolist() == list(range(30, 80))


def test_ages_in_fives_are_questioned_unless_their_bands_are_listed(areas):
    counts = {"events": "cases", "time": "years", "smooth": "age"}
    with pytest.warns(EpidrawsWarning, match="may be the first ages of bands"):
        ed.Incidence(areas, **counts)
    model = ed.Incidence(areas, **counts, age_bands=range(30, 85, 5))
    assert np.unique(model._design.smooth.values["age"]).tolist() == list(range(32, 80, 5))


def test_a_persons_fixed_age_is_questioned_and_gives_way_to_their_birth():
    people = pd.DataFrame({"age": [40, 42, 47], "years": [3, 2, 4], "admissions": [2, 0, 1]})
    with pytest.warns(EpidrawsWarning, match="age at entry"):
        ed.Incidence(people, events="admissions", time="years", smooth="age")
    people = people.assign(entered=2000, born=1999.5 - people["age"], died=[1, 0, 0])
    dates = {"entry": "entered", "time": "years", "birth": "born"}
    attained = ed.Incidence(people, events="died", **dates, smooth="age")._design.smooth.values
    assert attained["age"].max() == 51


def test_a_smooth_in_age_follows_people_as_they_age():
    people = pd.DataFrame({"age": [40.5, 42.0], "left": [43.25, 44.0], "died": [1, 0]})
    design = ed.Incidence(people, events="died", entry="age", exit="left", smooth="age")._design
    assert design.cells.splines.points.ravel().tolist() == [40, 41, 42, 43]
    assert design.cells.time.tolist() == [0.5, 1, 2, 1.25]
    assert design.cells.events.fewest.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    "prior",
    [
        ed.priors.SharedRate(overall_rate=(4, 2, 8), per=1000),
        ed.priors.LogProduct(
            log_population_rate={"mean": -6, "variance": 0.1},
            risk_multiplier={"mean": 0.9, "variance": 0.01},
            ratio_multipliers={"south": {"mean": 0, "variance": 0.01}},
        ),
    ],
    ids=lambda prior: prior.kind,
)
@pytest.mark.slow
def test_priors_that_are_not_linear_work_with_random_effects(areas, prior):
    """Importance sampling turns the vague fit's rates into those of the informative one."""
    totals = areas.groupby(["coast", "area"], as_index=False)[["cases", "years"]].sum()
    settings = {"by": "coast", "reference": "north", "random": "area", **COUNTS}
    model = ed.Incidence(totals, prior=prior, **settings)
    log_rate = np.log(model.fit(**QUIET)["rate"].values)
    vague = np.log(ed.Incidence(totals, **settings).fit(draws=10_000, **QUIET)["rate"].values)
    if prior.kind == "shared_rate":
        log_overall = np.log(np.exp(vague).mean(axis=1))
        log_weight = stats.norm.logpdf(log_overall, np.log(0.004), np.log(4) / 3.92)
    else:
        population = np.linspace(-8, -4, 400)[:, None]
        of_north = stats.norm.pdf(population, -6, 0.1**0.5) / -population
        of_north = (of_north * stats.norm.pdf(vague[:, 0] / population, 0.9, 0.1)).sum(axis=0)
        of_south = stats.norm.logpdf(vague[:, 1], vague[:, 0], -0.1 * vague[:, 0])
        log_weight = np.log(of_north) + of_south
    weights = np.exp(log_weight - stats.norm.logpdf(vague[:, 0], 0, 10))
    assert_mean(log_rate, np.average(vague, axis=0, weights=weights), rounding=0.004)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "area", "random": "area"}, "random term 'area' cannot be told apart"),
        ({"by": "area", "random": "region"}, "random term 'region' cannot be told apart"),
        ({"covariates": "area", "random": "area"}, "random term 'area' cannot be told apart"),
        ({"random": ["area", "deprivation"]}, "'area' and 'deprivation' divide the rows"),
        ({"random": "years"}, "'years' has only one level"),
        ({"random": "arae"}, "Did you mean 'area'"),
        ({"smooth": "age", "covariates": "age"}, "slope of the smooth term 'age'"),
        ({"smooth": ["age", "year", "cohort"]}, "slope of the smooth term 'cohort'"),
        ({"smooth": "age", "by": "age"}, "'age' has one value in the group '30'"),
        ({"smooth": "years"}, "'years' has only 1 different"),
        ({"smooth": "area"}, "row 1, column 'area': 'A0' is neither a number nor a band"),
        ({"smooth": ["age", "age:year"]}, "names 'age' twice"),
        ({"smooth": "age:year:cohort"}, "one column, or two"),
        ({"smooth": "age:year", "by": "area"}, "2,376 splines; the limit is 1,000"),
        ({"smooth": "age", "reference": {"age": 20}}, "within its range, 30 to 75"),
        ({"smooth": "age", "random": "age"}, "'age' is in the model twice"),
    ],
)
def test_terms_that_the_data_cannot_identify_are_named(areas, arguments, message):
    year = np.arange(len(areas)) % 7 + 2000
    with pytest.raises(ed.InputError, match=message):
        ed.Incidence(areas.assign(year=year, cohort=year - areas["age"]), **arguments, **COUNTS)


def test_the_command_line_takes_smooth_and_random_terms(cli, areas, every_term, tmp_path):
    areas.to_csv(tmp_path / "areas.csv", index=False)
    options = "--events cases --time years --by coast --covariate deprivation --smooth age"
    options += " --age age --random region/area --at age=40,60"
    status, _, _ = cli(
        "incidence", tmp_path / "areas.csv", *options.split(), "--out", tmp_path / "o"
    )
    summary = pd.read_csv(tmp_path / "o" / "summary.csv").set_index(["quantity", "stratum"])
    assert status == 0
    assert_mean(every_term[1]["random_sd"], summary.loc["random_sd", "mean"], rounding=0.01)
    assert summary.loc["rate"].index.tolist() == [
        "north; 40",
        "north; 60",
        "south; 40",
        "south; 60",
    ]


def test_a_study_file_takes_a_grid_and_values_to_report_at(centres, tmp_path):
    (tmp_path / "study.toml").write_text(f"""
        title = "Centres"
        tables.trial.file = "{centres["data"]}"
        [fits.infection]
        model = "incidence"
        table = "trial"
        events = "infections"
        time = "days"
        time_unit = "days"
        covariates = "arm"
        random = "centre"
        prior = [{{ kind = "vague" }}, {{ kind = "vague", random_sd = 0.5 }}]
        [results]
        treated = {{ fit = "infection", quantity = "rate", at = {{ arm = "treated" }} }}
    """)
    results = ed.run(tmp_path / "study.toml", progress=False)
    fit = results.fits["infection"]
    assert len(fit.tables()["weights"]) == 2
    np.testing.assert_allclose(results["treated"], fit["rate"] * fit["covariate_ratio"].squeeze())
