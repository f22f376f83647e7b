"""The value of sample information, against exact preposterior analyses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epidraws as ed
from epidraws.inputs import Beta, Dirichlet, Gamma, LogNormal, Normal

DRAWS = 100_000
POPULATION = {"population": 2000, "years": 10, "discount": 0.035}


def assert_evsi(table, exact):
    """Within 8 or 3%, and within three of its reported errors."""
    miss = np.abs(table["evsi"] - exact)
    assert (miss <= np.maximum(8, 0.03 * np.array(exact))).all()
    assert (miss <= 3 * table["mcse"] + 1e-9).all()


def test_normal_normal(choice):
    inputs = {"e": Normal(mean=0.1, se=0.08), "c": Normal(mean=1500, se=1200)}
    model = ed.Model(lambda p: choice(p["c"], p["e"], 20_000, **POPULATION), inputs, draws=DRAWS)
    sizes = np.array([10, 25, 50, 100, 250, 1000])
    analysis = model.evsi("e", sizes, sd=0.5, arms=2, fixed_cost=250_000, unit_cost=5000)
    table = analysis.table
    assert_evsi(table, [51.4383, 125.5398, 197.6248, 269.2683, 342.4907, 396.8267])
    assert np.allclose(table["net_gain"], 17_215.373 * table["evsi"] - 250_000 - 5000 * sizes)
    assert "250 has the highest net gain" in analysis.findings[-1]
    limit = analysis.plot("evsi").axes[0].lines[-1].get_ydata()[0]
    assert limit == pytest.approx(419.2238, rel=0.03)
    assert analysis.plot("net_gain").axes[0].get_xscale() == "log"


@pytest.mark.parametrize(
    ("arms", "exact"),
    [
        (["p1"], [0, 0, 28.2609, 69.6652, 130.3650, 168.4596, 194.8073, 214.1960, 225.1998]),
        (
            ["p1", "p0"],
            [0, 7.8049, 51.6675, 98.4134, 171.6247, 220.6745, 256.9342, 285.3667, 302.3626],
        ),
    ],
)
def test_beta_binomial(choice, arms, exact):
    inputs = {"p1": Beta(alpha=9, beta=11), "p0": Beta(alpha=12, beta=28)}
    model = ed.Model(lambda p: choice(1000, p["p1"] - p["p0"], 10_000), inputs, draws=DRAWS)
    assert_evsi(model.evsi(arms, [1, 2, 5, 10, 25, 50, 100, 250, 1000]).table, exact)


def gamma_poisson_evsi(shape, rate, years, break_even):
    """For a net benefit of the rate less `break_even`."""
    events = np.arange(5000)
    chance = stats.nbinom(shape, rate / (rate + years)).pmf(events)
    gain = (shape + events) / (rate + years) - break_even
    return chance @ gain.clip(0) - max(shape / rate - break_even, 0)


def assert_within_error(table, exact):
    assert (np.abs(table["evsi"] - exact) <= 4 * table["mcse"]).all()
    assert (table["mcse"] < 0.1 * np.max(exact)).all()


def test_a_gamma_is_studied_by_events_in_person_years(choice):
    model = ed.Model(
        lambda p: choice(0.045, p["rate"]), {"rate": Gamma(shape=20, rate=400)}, draws=20_000
    )
    exact = [gamma_poisson_evsi(20, 400, years, 0.045) for years in (200, 5000)]
    assert_within_error(model.evsi("rate", [5000, 200]).table, exact)


def test_a_dirichlet_s_share_has_the_value_of_a_beta(choice):
    def gain(p):
        return choice(4000, p["row"].sel(to="well", drop=True), 10_000)

    model = ed.Model(
        gain, {"row": Dirichlet(counts={"ill": 7, "well": 9, "dead": 4})}, draws=20_000
    )
    well = np.arange(26)
    exact = stats.betabinom(25, 9, 11).pmf(well) @ (10_000 * (9 + well) / 45 - 4000).clip(0) - 500
    assert_within_error(model.evsi("row", 25).table, [exact])


def test_a_hazard_ratio_is_studied_by_a_trial_s_events(choice):
    ratio = LogNormal(log_mean=-0.1, log_sd=0.2)
    model = ed.Model(lambda p: choice(np.log(p["ratio"]), 0), {"ratio": ratio}, draws=20_000)
    sd = 0.2**2 / np.sqrt(0.2**2 + 4 / 150)
    exact = sd * stats.norm.pdf(0.1 / sd) - 0.1 * stats.norm.sf(0.1 / sd)
    assert_within_error(model.evsi("ratio", 150).table, [exact])


@pytest.mark.parametrize("with_covariate", [False, True])
def test_more_person_years_by_a_fit_s_own_likelihood(choice, with_covariate, tmp_path):
    """Under a vague prior the posterior is Gamma(events, years). Women have a quarter of those."""
    invented = pd.DataFrame({"sex": ["female", "male"], "cases": [20, 90], "years": [400, 1200]})
    design = (
        {"covariates": "sex", "reference": {"sex": "female"}} if with_covariate else {"by": "sex"}
    )
    fit = ed.Incidence(invented, events="cases", time="years", **design).fit(
        seed=1, draws=5000, progress=False
    )

    def for_women(p):
        return choice(
            0.045, p["onset"] if with_covariate else p["onset"].sel(sex="female", drop=True)
        )

    exact = [gamma_poisson_evsi(20, 400, years / 4, 0.045) for years in (1000, 5000)]
    analysis = ed.Model(for_women, {"onset": fit}, draws=10_000).evsi("onset", [1000, 5000])
    assert_within_error(analysis.table, exact)
    assert "n more person-years" in analysis.findings[0]

    fit.save(tmp_path / "fit.nc")
    reopened = ed.Model(for_women, {"onset": ed.load(tmp_path / "fit.nc")}, draws=10_000)
    if with_covariate:
        with pytest.raises(ed.InputError, match="needs its rows"):
            reopened.evsi("onset", 1000)
    else:
        assert reopened.evsi("onset", [1000, 5000]).table.equals(analysis.table)


def test_one_huge_new_study_is_worth_far_less_than_knowing_the_pool(choice):
    invented = pd.DataFrame({"cases": [30, 95, 52, 140, 41, 77], "people": 1000})
    fit = ed.MetaAnalysis(invented, cases="cases", total="people", leave_one_out=False).fit(
        seed=1, progress=False
    )
    pooled, new_study = fit["pooled_prevalence"], fit["new_study_prevalence"]
    model = ed.Model(lambda p: choice(float(pooled.mean()), p["pool"]), {"pool": fit})
    table = model.evsi("pool", 1e7).table
    # In the limit, it shows that study's true prevalence: so take the pool's mean in bins of that.
    bins = np.array_split(pooled.values[np.argsort(new_study.values)], 20)
    by_bins = np.mean([max(draws.mean() - float(pooled.mean()), 0) for draws in bins])
    assert_within_error(table, [by_bins])
    assert table["evsi"].item() < 0.6 * model.run().evpi()


def evsi_by_enumeration(gain, chance):
    """From each draw's net gain, and its chance of each outcome of the study as (draw, outcome)."""
    assert chance.sum(axis=1).mean() == pytest.approx(1, abs=1e-3)
    return (gain @ chance / len(gain)).clip(0).sum() - max(gain.mean(), 0)


def test_new_rows_of_an_overdispersed_fit_are_overdispersed_too(choice):
    invented = pd.DataFrame({"cases": [12, 60, 25, 41, 9, 75, 33, 20], "years": 500})
    estimator = ed.Incidence(invented, events="cases", time="years", likelihood="negative_binomial")
    fit = estimator.fit(seed=1, draws=10_000, progress=False)
    table = ed.Model(lambda p: choice(0.07, p["onset"]), {"onset": fit}).evsi("onset", 1000).table
    # That is two more rows, whose total is negative binomial with twice the shape of one.
    rate, shape = fit["rate"].values[:, None], 2 / fit["overdispersion"].values[:, None] ** 2
    chance = stats.nbinom(shape, shape / (shape + 1000 * rate)).pmf(np.arange(1000))
    assert_within_error(table, [evsi_by_enumeration(rate[:, 0] - 0.07, chance)])
    if_poisson = evsi_by_enumeration(rate[:, 0] - 0.07, stats.poisson(1000 * rate).pmf(range(1000)))
    assert (table["evsi"] < if_poisson - 4 * table["mcse"]).all()


def test_a_trend_is_studied_by_a_survey_in_the_next_year(choice):
    invented = pd.DataFrame({"year": [2000, 2010], "lean": [90, 70], "obese": [30, 50]})
    fit = ed.Trend(invented, categories=["lean", "obese"], forecast_to=2020).fit(
        seed=1, draws=2500, progress=False
    )
    obese = fit["share"].sel(category="obese", drop=True)

    def in_2020(p):
        return choice(0.6, p["share"].sel(category="obese", year=2020, drop=True))

    chance = stats.binom(100, obese.sel(year=2011).values[:, None]).pmf(np.arange(101))
    exact = evsi_by_enumeration(obese.sel(year=2020).values - 0.6, chance)
    assert_within_error(ed.Model(in_2020, {"share": fit}).evsi("share", 100).table, [exact])


def test_a_surface_is_studied_by_more_of_its_latest_survey(choice, small_surface):
    fit = small_surface(draws=5000)  # Enough for an error under a tenth of this small EVSI.
    latest = fit["predicted"].values[:, 1]

    def gain(p):
        return choice(0.17, p["prevalence"][..., 1].reset_coords(drop=True))

    exact = evsi_by_enumeration(latest - 0.17, stats.binom(80, latest[:, None]).pmf(np.arange(81)))
    analysis = ed.Model(gain, {"prevalence": (fit, "predicted")}).evsi("prevalence", 80)
    assert_within_error(analysis.table, [exact])


def test_a_multi_state_fit_s_new_cohort_has_the_value_of_a_binomial(choice):
    invented = pd.DataFrame({"well": [200], "ill": [60], "years": [1]})
    fit = ed.MultiState(
        invented,
        transitions={"onset": ("well", "ill")},
        start={"well": "well"},
        end={"ill": "ill"},
        time="years",
    ).fit(seed=1, draws=2500, progress=False)
    risk = 1 - np.exp(-fit["onset"].values)
    model = ed.Model(lambda p: choice(0.29, 1 - np.exp(-p["onset"])), {"onset": (fit, "onset")})
    chance = stats.binom(150, risk[:, None]).pmf(np.arange(151))  # (draw, events)
    exact = evsi_by_enumeration(risk - 0.29, chance)
    assert_within_error(model.evsi("onset", 150).table, [exact])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": "cost"}, "give the sd of one person"),
        ({"inputs": "rsik"}, "Did you mean 'risk'"),
        ({"inputs": "price"}, "is fixed"),
        ({"inputs": "cost", "likelihood": "binomial"}, "for a probability"),
        ({"inputs": "risk", "arms": 2}, "name each arm's input"),
        ({"inputs": "risk", "unit_cost": 5}, "Give the decision a population"),
        ({"inputs": "risk", "sizes": [0, 10]}, "each from 1"),
    ],
)
def test_a_study_that_is_not_described_is_refused(choice, arguments, message):
    inputs = {"risk": Beta(alpha=2, beta=2), "cost": Gamma(mean=4000, se=500), "price": 1}
    model = ed.Model(lambda p: choice(p["cost"], p["risk"]), inputs, draws=200)
    with pytest.raises(ed.InputError, match=message):
        model.evsi(**{"sizes": 100} | arguments)
