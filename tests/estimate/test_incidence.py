"""`Incidence`, against JAGS, quadrature and plain likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning

from support.helpers import assert_mean, assert_sd

QUIET = {"seed": 1, "progress": False}
YOUNGER = ["15-19", "20-24", "25-29", "30-34", "35-39"]
DING = {
    "base case": ed.priors.Vague(),
    "sensitivity 1": ed.priors.LogProduct(
        log_population_rate={"mean": -5.809, "variance": 0.01},
        risk_multiplier={"mean": 0.81, "variance": 0.001},
        ratio_multipliers={
            band: {"mean": mean, "variance": 0.001}
            for band, mean in zip(YOUNGER, [0.504, 0.203, 0.203, 0.096, 0.096], strict=True)
        },
    ),
    "sensitivity 2": ed.priors.SharedRate(
        overall_rate={"log_mean": -5.167, "log_variance": 0.01},
        ratios={
            band: {"log_mean": mean, "log_variance": 0.001}
            for band, mean in zip(YOUNGER, [-2.408, -0.994, -0.994, -0.462, -0.462], strict=True)
        },
        weights=dict(zip([*YOUNGER, "40-44"], [0.14, 0.25, 0.25, 0.19, 0.11, 0.06], strict=True)),
    ),
}
# Means and sds per 1,000 from 600,000 draws of JAGS 4.3.1 on the same invented counts.
JAGS = {
    "base case": ([1.34, 3.00, 4.75, 7.84, 12.57, 22.19], [0.67, 0.66, 0.77, 1.14, 1.89, 3.51]),
    "sensitivity 1": ([1.43, 4.41, 5.07, 8.16, 10.03, 12.81], [0.24, 0.55, 0.59, 0.88, 1.17, 0.96]),
    "sensitivity 2": ([1.24, 5.02, 5.08, 8.63, 8.79, 13.78], [0.08, 0.33, 0.33, 0.55, 0.58, 0.84]),
}


def model(table, **arguments):
    return ed.Incidence(
        table, **{"events": "events", "time": "years", "by": "age_group", **arguments}
    )


@pytest.mark.both_pymcs
@pytest.mark.filterwarnings("ignore:.*prior conflicts")
@pytest.mark.parametrize("scenario", DING)
def test_dings_priors_match_jags(counts, scenario):
    fit = model(counts, reference="40-44", prior=DING[scenario]).fit(draws=5000, **QUIET)
    jags_mean, jags_sd = JAGS[scenario]
    assert_mean(1000 * fit["rate"], jags_mean, rounding=0.005)
    assert_sd(1000 * fit["rate"], jags_sd, rounding=0.005)


def test_a_prior_that_the_data_contradict_is_named(counts):
    prior = ed.priors.Informative(rates={"40-44": (5, 4.5, 5.6)}, per=1000)
    with pytest.warns(EpidrawsWarning, match="prior conflicts.*'40-44' has 40 events"):
        model(counts, prior=prior).fit(**QUIET)


def test_informative_prior_matches_quadrature():
    prior = ed.priors.Informative(rate=(5, 2.5, 10), per=1000)
    table = pd.DataFrame({"events": [9], "years": [800]})
    fit = model(table, by=(), prior=prior).fit(**QUIET)
    log_prior = stats.norm(np.log(0.005), np.log(2) / stats.norm.ppf(0.975))

    def moment(power):
        def density(log_rate):
            likelihood = stats.poisson.pmf(9, 800 * np.exp(log_rate))
            return np.exp(log_rate * power) * log_prior.pdf(log_rate) * likelihood

        return integrate.quad(density, -9, -2, epsabs=0)[0]

    assert_mean(fit["rate"], moment(1) / moment(0))


def test_forward_draws_have_the_stated_intervals(counts):
    prior = ed.priors.Informative(
        rate=(20, 10, 40),
        per=1000,
        ratios={"15 to 19": (0.1, 0.05, 0.2)},
        rates={"20-24": (3, 2, 4.5)},
    )
    rate = model(counts, reference="40-44", prior=prior).sample_prior(draws=100_000, seed=1).values
    for draws, limits in (
        (rate[:, 5], (0.01, 0.04)),
        (rate[:, 0] / rate[:, 5], (0.05, 0.2)),
        (rate[:, 1], (0.002, 0.0045)),
    ):
        shares = [np.mean(draws < limit) for limit in limits]
        assert shares == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 * 0.975 / 100_000))


def test_population_rate_times_relative_risk(counts):
    prior = ed.priors.PopulationRisk(population_rate=(3, 2, 4.5), relative_risk=(2, 1, 4), per=1000)
    logs = np.log(model(counts, reference="40-44", prior=prior).sample_prior(seed=1).values[:, 5])
    assert_mean(logs, np.log(0.006))
    assert_sd(logs, np.hypot(np.log(1.5), np.log(2)) / 1.959964)


def test_shared_rate_keeps_the_overall_rate(counts):
    prior = ed.priors.SharedRate(overall_rate={"log_mean": -5, "log_variance": 1e-20})
    rate = model(counts, reference="40-44", prior=prior).sample_prior(seed=1).values
    np.testing.assert_allclose(rate @ counts.years / counts.years.sum(), np.exp(-5), rtol=1e-8)


def test_a_prior_against_a_reference_needs_the_reference(counts):
    with pytest.raises(ed.InputError, match="Name it in reference"):
        model(counts, prior=DING["sensitivity 2"])
    with pytest.raises(ed.InputError, match="Did you mean 'ratios'"):
        ed.priors.Informative(ratio={})
    with pytest.raises(ed.InputError, match="lower < estimate < upper"):
        ed.priors.Informative(rate=(1, 2, 3))


@pytest.fixture
def people(rng):
    size = 3000
    table = pd.DataFrame(
        {
            "sex": rng.choice(["F", "M"], size),
            "bmi": rng.normal(27, 4, size),
            "smoker": rng.choice(["never", "former", "now"], size),
            "years": rng.uniform(1, 10, size),
        }
    )
    sex_effect = np.where(table.sex == "M", 0.4, 0)
    smoking_effect = np.where(table.smoker == "now", 0.5, 0)
    log_rate = -3 + sex_effect + 0.06 * (table.bmi - 25) + smoking_effect
    return table.assign(events=rng.poisson(np.exp(log_rate) * table.years))


def test_covariates_and_deviance_match_a_plain_likelihood(people):
    reference = {"bmi": 25, "smoker": "never", "sex": "female"}
    fit = model(people, by="sex", covariates=["bmi", "smoker"], reference=reference).fit(**QUIET)
    terms = list(fit["covariate_ratio"]["covariate"].values)
    columns = {
        "bmi": people.bmi - 25,
        **{f"smoker={level}": people.smoker == level for level in ("former", "now")},
    }
    design = np.column_stack(
        [people.sex == "F", people.sex == "M", *(columns[term] for term in terms)]
    ).astype(float)

    def deviance(beta):
        return -2 * stats.poisson.logpmf(people.events, np.exp(design @ beta) * people.years).sum()

    ours = np.log(
        np.column_stack([fit["rate"].sel(sex=["female", "male"]), fit["covariate_ratio"]])
    )
    best = optimize.minimize(deviance, np.zeros(5), method="Powell", tol=1e-12).x
    # The posterior mean of a log rate lies 1 / (2 events) below its mode.
    assert_mean(ours, best, rounding=0.005)
    statistics = fit.groups["sample_stats"]
    assert statistics["deviance"].values.ravel()[:5] == pytest.approx(
        [deviance(beta) for beta in ours[:5]]
    )
    assert float(statistics["plug_in_deviance"].mean()) == pytest.approx(
        deviance(ours.mean(axis=0))
    )
    assert fit.summary("rate").note[0] == "At bmi = 25, smoker = never."


def test_rows_and_their_sums_share_a_posterior_but_not_a_deviance(people):
    people["years"] = people.years.round()
    summed = people.groupby("sex", sort=False)[["events", "years"]].sum().reset_index()
    by_row, by_sum = (model(table, by="sex").fit(**QUIET) for table in (people, summed))
    np.testing.assert_array_equal(by_row["rate"], by_sum["rate"])
    rate = by_row["rate"][0].sel(sex=people.sex.map({"F": "female", "M": "male"}).to_numpy()).values
    expected = -2 * stats.poisson.logpmf(people.events, rate * people.years).sum()
    assert by_row.groups["sample_stats"]["deviance"][0, 0] == pytest.approx(expected)


def test_overdispersion_is_found_in_the_rows_and_cured(rng):
    table = pd.DataFrame({"area": np.repeat(["a", "b"], 100), "years": rng.uniform(500, 1500, 200)})
    table["events"] = rng.poisson(0.02 * table.years * rng.gamma(4, 1 / 4, 200))
    with pytest.warns(EpidrawsWarning, match="overdispersed.*negative_binomial"):
        poisson = model(table, by="area").fit(**QUIET)
    cured = model(table, by="area", likelihood="negative_binomial").fit(**QUIET)
    lower, upper = np.quantile(cured["overdispersion"], [0.0005, 0.9995])
    assert lower < 0.5 < upper
    assert (cured["rate"].std("draw") > 2 * poisson["rate"].std("draw")).all()
    size = float(cured["overdispersion"][0]) ** -2
    mean = cured["rate"][0].sel(area=table.area.to_numpy()).values * table.years
    expected = -2 * stats.nbinom.logpmf(table.events, size, size / (size + mean)).sum()
    assert cured.groups["sample_stats"]["deviance"][0, 0] == pytest.approx(expected)


def test_negative_binomial_samples_cleanly_without_overdispersion(rng):
    table = pd.DataFrame({"years": 1000.0, "events": rng.poisson(30, 60)})
    assert model(table, by=(), likelihood="negative_binomial").fit(**QUIET).diagnose().converged


def test_splitting_by_age_matches_a_plain_loop(rng):
    entry = rng.uniform(20, 58, 300).round()
    table = pd.DataFrame(
        {
            "entry": entry,
            "exit": np.minimum(entry + rng.integers(1, 25, 300), 60),
            "ill": rng.random(300) < 0.4,
        }
    )
    fit = ed.Incidence(
        table, events="ill", entry="entry", exit="exit", age_bands=[20, 30, 45, 60]
    ).fit(**QUIET)
    events, time = np.zeros(3), np.zeros(3)
    for person in table.itertuples():
        for age in range(int(person.entry), int(person.exit)):
            band = np.searchsorted([30, 45], age, side="right")
            time[band] += 1
        if person.ill:
            events[band] += 1
    data = fit.tables()["data"]
    assert data["group"].tolist() == ["20-29", "30-44", "45-59"]
    np.testing.assert_allclose(data[["events", "time"]].T, [events, time])
    with pytest.raises(ed.InputError, match="no follow-up within ages 70-79"):
        ed.Incidence(table, events="ill", entry="entry", exit="exit", age_bands=[70, 80])


@pytest.mark.parametrize("empty", [0, 5])
def test_a_band_with_no_events_fits_and_is_flagged(counts, empty):
    table = counts.copy()
    table.loc[empty, "events"] = 0
    fit = model(table, reference="40-44").fit(**QUIET)
    assert fit.diagnose().overview.divergences[0] == 0
    flagged = fit.summary("rate").note.str.contains("the prior drives")
    assert flagged.tolist() == [row == empty for row in range(6)]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("events", 26.5, "row 3, column 'events': '26.5' is not a whole number"),
        ("events", -1, "row 3, column 'events': '-1' is negative"),
        ("events", np.nan, "row 3, column 'events': the cell has no value"),
        ("years", -5, "row 3, column 'years': '-5' is negative"),
        ("years", 0, "row 3, column 'years': '0' is no follow-up, but the row has an event"),
        ("age_group", None, "row 3, column 'age_group': the cell has no label"),
    ],
)
def test_impossible_rows_are_refused_by_row_and_column(counts, column, cell, message):
    table = counts.astype({"events": float})
    table.loc[2, column] = cell
    with pytest.raises(ed.InputError, match=message):
        model(table)


def test_a_row_with_no_events_and_no_follow_up_adds_nothing(counts, fit):
    extra = pd.DataFrame({"age_group": ["20-24", "45-49"], "events": 0, "years": 0})
    padded = model(pd.concat([counts, extra]), reference="40-44").fit(**QUIET)
    np.testing.assert_array_equal(padded["rate"], fit["rate"])


def test_an_absent_combination_has_no_rate_and_cannot_be_projected():
    table = pd.DataFrame({"sex": ["f", "f", "m"], "age": [50, 51, 50], "events": 20, "years": 500})
    fit = model(table, by=["sex", "age"]).fit(**QUIET)
    assert fit.summary("rate").stratum.tolist() == ["female; 50", "female; 51", "male; 50"]
    with pytest.raises(ed.InputError, match="was not estimated at male, age 51"):
        ed.Markov(["a", "b"], rates={("a", "b"): fit["rate"]}).project("a", age=50, years=2)


def test_a_covariate_that_repeats_the_groups_is_refused(counts):
    with pytest.raises(ed.InputError, match="'midpoint' cannot be told apart"):
        model(counts.assign(midpoint=range(17, 47, 5)), covariates="midpoint")


def test_a_register_of_millions_samples_cleanly():
    table = pd.DataFrame(
        {"age_group": ["0-49", "50+"], "events": [3, 4_000_000], "years": [1e9, 2e8]}
    )
    rate = model(table).fit(**QUIET)["rate"].values[:, 1]
    assert_mean(rate, 0.02)
    assert_sd(rate, 2000 / 2e8)


def test_a_covariates_reference_ignores_the_order_of_rows_and_follows_the_draws():
    table = pd.DataFrame({"sex": ["M", "F"], "events": [200, 100], "years": 1e4})
    for rows in (table, table[::-1]):
        fit = ed.Incidence(rows, events="events", time="years", covariates="sex").fit(**QUIET)
        assert_mean(fit["rate"], 0.01, 1e-5)
        chain = ed.Markov(["well", "ill"], rates={("well", "ill"): fit["rate"]})
        assert "is for sex = female, before any ratio" in chain.project("well", years=1).caveat


def test_overdispersion_is_refused_where_no_rows_could_show_it():
    table = pd.DataFrame({"band": ["a", "b"], "events": [20, 10], "years": 1e3})
    with pytest.raises(ed.InputError, match="cannot show overdispersion"):
        ed.Incidence(
            table, events="events", time="years", by="band", likelihood="negative_binomial"
        )
