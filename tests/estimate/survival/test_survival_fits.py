"""Posteriors, averages, background mortality, joint endpoints, and the rates that follow."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.inputs import by, measured, treated

from support.helpers import assert_mean, assert_sd
from support.survival import BOTH, COLUMNS, LIFE_TABLE, QUIET, fitted, from_scipy, patients


@pytest.fixture(scope="module")
def weibull():
    return fitted(patients(), by="arm")


@pytest.fixture(scope="module")
def average():
    return fitted(patients(), ["weibull", "gompertz", "loglogistic"], by="arm")


def test_late_entry_an_excess_hazard_and_outside_evidence_match_quadrature():
    table = patients(60).assign(entry=lambda table: table["years"] * (table.index % 2) / 2)
    outside = {"time": 12, "given": 5, "estimate": (0.1, 0.03, 0.25)}
    prior = ed.priors.Curves(survival=[outside], typical_time=2, location_sd=1, shape_sd=0.5)
    fit = fitted(
        table, entry="entry", mortality=LIFE_TABLE / 3, age="age", background="excess", prior=prior
    )

    log_scale, log_shape = np.meshgrid(np.linspace(-1, 3, 201), np.linspace(-1.5, 1.5, 201))
    curve = from_scipy("weibull", log_scale, log_shape)
    log_density = stats.norm(np.log(2), 1).logpdf(log_scale) + stats.norm(0, 0.5).logpdf(log_shape)
    for row in table.itertuples():
        is_old = row.age + row.years >= 70
        background = {"female": (0.02, 0.3), "male": (0.04, 0.5)}[row.sex][is_old] / 3
        hazard = np.exp(curve.logpdf(row.years) - curve.logsf(row.years)) + background
        log_density += row.event * np.log(hazard) + curve.logsf(row.years) - curve.logsf(row.entry)
    middle, upper, lower = np.log(-np.log([0.1, 0.03, 0.25]))
    log_density += stats.norm(middle, (upper - lower) / 3.92).logpdf(
        np.log(curve.logsf(5) - curve.logsf(12))
    )
    weights = special.softmax(log_density)
    for name, grid in (("weibull_log_scale", log_scale), ("weibull_log_shape", log_shape)):
        mean = (weights * grid).sum()
        assert_mean(fit[name], mean)
        assert_sd(fit[name], np.sqrt((weights * (grid - mean) ** 2).sum()))


def test_covariates_match_rs_survreg_and_kaplan_meier_its_survfit(rscript, tmp_path):
    table = patients(1000).assign(entry=lambda table: table["years"] * (table.index % 3) / 4)
    table.to_csv(tmp_path / "patients.csv", index=False)
    printed = rscript(
        """library(survival); d <- read.csv("patients.csv"); d$event <- d$event == "True"
        m <- survreg(Surv(years, event) ~ arm + age, d, dist = "loglogistic")
        k <- survfit(Surv(entry, years, event) ~ 1, d)
        cat(coef(m)["age"], sqrt(vcov(m)["age", "age"]), AIC(m),
            predict(m, data.frame(arm = "drug", age = 55), type = "quantile", p = 0.5),
            summary(k, times = max(d$years) / 2)$surv)""",
        tmp_path,
    )
    slope, se, aic, median, kaplan_meier = map(float, printed.split())
    fit = fitted(table, "loglogistic", by="arm", covariates="age")
    assert_mean(fit["loglogistic_coefficient"], slope, rounding=0.1 * se)
    assert_sd(fit["loglogistic_coefficient"], se, rounding=0.02 * se)
    assert fit.tables()["weights"]["AIC"].item() == pytest.approx(aic, abs=0.01)
    ours = fit.at(age=[55, 70], distribution="loglogistic")["median_survival"].sel(
        arm="drug", age=55
    )
    assert float(ours.median()) == pytest.approx(median, abs=0.2 * float(ours.std()))
    late = ed.Survival(table, **COLUMNS, entry="entry")._outline().groups["observed_data"]
    assert late["kaplan_meier"].isel(time=120).item() == pytest.approx(kaplan_meier, rel=1e-6)


@pytest.mark.parametrize("cycles_a_year", [1, 12, 52])
def test_a_weibull_through_markov_is_its_own_curve_draw_by_draw(weibull, cycles_a_year):
    rates = weibull.rates(1 / cycles_a_year, years=10).isel(draw=slice(None, None, 40))
    model = ed.Markov(
        ["alive", "dead"], rates={("alive", "dead"): rates}, cycle_length=1 / cycles_a_year
    )
    alive = (
        model.project("alive", years=10)["trace"]
        .sel(state="alive")
        .transpose("time", "draw", "arm")
    )
    log_scale, log_shape = (
        weibull[f"weibull_log_{name}"].values[::40] for name in ("scale", "shape")
    )
    curve = from_scipy("weibull", log_scale, log_shape[:, None])
    np.testing.assert_allclose(
        alive, curve.sf(alive["time"].values[:, None, None]), atol=1e-9, rtol=0
    )


def test_rates_by_time_in_state_start_when_the_state_is_entered(weibull):
    rates = weibull.rates(1, years=12, by="time_in_state").sel(arm="drug")[:50]
    later = by(time={"0-1": 0, "2+": 60})  # Everyone falls ill in the third year.
    moves = {("well", "ill"): measured(later, "rate"), ("ill", "dead"): rates}
    final = ed.Markov(["well", "ill", "dead"], rates=moves, conversion="separate").project(
        "well", years=8
    )["final"]
    curve = weibull.at(time=5, distribution="weibull")["survival"].sel(arm="drug")[:50]
    np.testing.assert_allclose(final.sel(state="ill"), curve, atol=1e-9)


def test_each_draw_of_the_average_is_one_curves_in_the_share_that_dic_gives(average):
    table = average.tables()["weights"]
    np.testing.assert_allclose(table["weight"], special.softmax(-table["DIC"] / 2))
    assert table["weight"].nsmallest(2).sum() > 0.05
    chosen, survival = average["chosen"], average["survival"]
    np.testing.assert_allclose(chosen.mean("draw"), table["weight"], atol=1 / 4000)
    mixed = np.einsum("dk,dkat->dat", chosen.values, survival.values[:, 1:])
    np.testing.assert_array_equal(survival.sel(distribution="average"), mixed)
    by_rates = np.exp(-average.rates(1, years=10).sum("time"))
    np.testing.assert_allclose(by_rates, survival.sel(distribution="average", time=10), atol=1e-12)


def test_leaving_each_patient_out_matches_the_exponentials_closed_form():
    table = patients(150)
    fit = fitted(
        table, ["exponential", "weibull"], weights="loo", prior=ed.priors.Curves(location_sd=100)
    )
    events, time = table["event"].sum() - table["event"], table["years"].sum() - table["years"]
    exact = events * np.log(time / (time + table["years"])) + table["event"] * np.log(
        events / (time + table["years"])
    )
    weights = fit.tables()["weights"]
    # The sum's Monte Carlo error is about the sd of the log likelihood over the root of the draws.
    assert weights["elpd_loo"][0] == pytest.approx(exact.sum(), abs=4 * 1.5 / np.sqrt(1000))
    np.testing.assert_allclose(weights["weight"], special.softmax(weights["elpd_loo"]))


def test_a_curved_posterior_earns_no_weight_from_a_low_penalty():
    """Seven events cannot tell these apart. At its posterior mean, the gengamma's pD is -6."""
    table = patients().assign(
        event=lambda table: table["event"] & (table["years"] < 0.3),
        years=lambda table: table["years"].clip(upper=0.3),
    )
    model = ed.Survival(table, **COLUMNS, by="arm", distributions=["exponential", "gengamma"])
    weights = model.fit(**QUIET, thin=4).tables()["weights"].set_index("distribution")
    assert weights.loc["gengamma", "pD"] > weights.loc["exponential", "pD"]
    assert weights["weight"].max() < 0.8


def test_stated_weights_choose_the_distributions():
    fit = fitted(patients(), (), weights={"Log-Logistic": 0.25, "exp": 0.75})
    assert fit["chosen"].mean("draw").to_series().to_dict() == {
        "loglogistic": 0.25,
        "exponential": 0.75,
    }


def test_the_order_of_rows_changes_no_draw_and_the_unit_no_result(weibull):
    shuffled = fitted(
        patients().sample(frac=1, random_state=1).sort_values("arm", ascending=False), by="arm"
    )
    np.testing.assert_array_equal(shuffled["survival"], weibull["survival"])
    in_days = fitted(patients().eval("days = 365 * years"), time="days", by="arm")
    at_5 = weibull.at(time=5)["survival"].values[:, 0]
    assert_mean(
        in_days.at(time=5 * 365)["survival"].values[:, 0], at_5.mean(0), 4 * at_5.std(0) / 60
    )
    with pytest.raises(ed.InputError, match="Cycles are in years, and 'days' does not seem to be"):
        in_days.rates(1)


@pytest.mark.parametrize("rule", ["floor", "excess"])
def test_background_mortality_against_a_plain_loop(rule):
    table = patients(80)
    fit = fitted(table, "loglogistic", mortality=LIFE_TABLE, age="age", background=rule)
    curve = from_scipy(
        "loglogistic",
        fit["loglogistic_log_scale"][7].item(),
        fit["loglogistic_log_shape"][7].item(),
    )
    months = np.arange(12 * 40 + 1) / 12
    expected = 0
    for row in table.itertuples():
        young, old = {"female": (0.02, 0.3), "male": (0.04, 0.5)}[row.sex]
        years_young = np.minimum(months, max(70 - row.age, 0))
        expected += np.exp(-young * years_young - old * (months - years_young)) / len(table)
    combine = np.maximum if rule == "floor" else np.add
    survival = np.exp(
        -np.cumsum([0, *combine(-np.diff(curve.logsf(months)), -np.diff(np.log(expected)))])
    )
    shown = fit.at(time=[3, 20], distribution="loglogistic")
    np.testing.assert_allclose(shown["survival"][7], survival[[36, 240]], rtol=1e-9)
    assert shown["mean_survival"][7] == pytest.approx(
        integrate.simpson(survival, x=months), rel=1e-3
    )
    weekly = shown.rates(1 / 52, years=3)[7]
    assert np.exp(-weekly.sum() / 52) == pytest.approx(survival[36])
    background = fit.at(cycle_length=1, horizon=20)["background_rate"][0]
    assert np.exp(-background.sum()) == pytest.approx(expected[240])


def test_a_hazard_ratio_raises_the_curve_to_its_power_until_it_wanes(weibull):
    rates = weibull.rates(1 / 12, years=8).sel(arm="usual")[:20]
    ratio = measured(0.6, "hazard_ratio")
    curve = from_scipy(
        "weibull",
        weibull["weibull_log_scale"][0].sel(arm="usual").item(),
        weibull["weibull_log_shape"][0].item(),
    )

    def survival(rates):
        return np.exp(-rates[0].sum().item() / 12)

    assert survival(treated(rates, ratio)) == pytest.approx(curve.sf(8) ** 0.6)
    assert survival(treated(rates, ratio, waning=(3, 3))) == pytest.approx(
        curve.sf(8) * curve.sf(3) ** -0.4
    )
    waned, _ = integrate.quad(
        lambda time: np.interp(time, [2, 5], [0.6, 1]) * curve.pdf(time) / curve.sf(time),
        0,
        8,
        points=[2, 5],
    )
    assert survival(treated(rates, ratio, waning=(2, 5))) == pytest.approx(np.exp(-waned), rel=1e-4)
    with pytest.raises(ed.InputError, match="Give its rates"):
        treated(weibull["survival"], ratio)


def test_the_base_case_of_a_curves_rates_is_its_mean_survival(average):
    def lifetime(inputs):
        model = ed.Markov(["alive", "dead"], rates={("alive", "dead"): inputs["rates"]})
        return model.project("alive", years=20, alternatives="arm")

    model = ed.Model(lifetime, {"rates": average.rates(1, years=20)})
    at_base = model._definition.runner.base_output["final"].sel(state="alive")
    mean = average.at(time=20, distribution="average")["survival"].mean("draw")
    np.testing.assert_allclose(at_base, mean, rtol=1e-8)


def test_two_endpoints_have_the_spread_and_the_correlation_of_resampling_by_hand(rng):
    table = patients(150)
    fit = fitted(table, "exponential", **BOTH, prior=ed.priors.Curves(location_sd=100))
    ours = np.column_stack([fit[f"{endpoint}_exponential_log_rate"] for endpoint in ("pfs", "os")])
    weights = rng.dirichlet(np.ones(150), 100_000)
    by_hand = np.log(
        weights
        @ table[["event", "died"]].to_numpy(float)
        / (weights @ table[["years", "later_years"]].to_numpy())
    )
    assert_mean(ours, by_hand.mean(axis=0))
    assert_sd(ours, by_hand.std(axis=0))
    correlation = np.corrcoef(by_hand.T)[0, 1]
    assert correlation > 0.7
    assert np.corrcoef(ours.T)[0, 1] == pytest.approx(
        correlation, abs=4 * (1 - correlation**2) / np.sqrt(4000)
    )


def test_gelman_rubin_is_no_evidence_about_resampled_draws_and_says_so(weibull, tmp_path):
    resampled = fitted(patients(60), "exponential", **BOTH)
    resampled.save(tmp_path / "fit.nc")
    assert "independent by construction" in repr(ed.diagnose(tmp_path / "fit.nc"))
    assert "independent" not in repr(weibull.diagnose())


def test_resampling_has_the_spread_of_outside_evidence():
    outside = {"time": 5, "estimate": (0.3, 0.29, 0.31), "endpoint": "os"}
    prior = ed.priors.Curves(survival=[outside])
    with pytest.warns(EpidrawsWarning, match="Resampling so few can understate"):
        fit = fitted(patients(40), "exponential", **BOTH, prior=prior)
    draws = fit.at(time=5)["survival"].sel(endpoint="os")
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx([0.29, 0.31], abs=0.002)


def test_a_saved_fit_gives_the_same_curves_and_holds_no_patients_time(average, tmp_path):
    average.at(time=[3, 30]).save(tmp_path / "fit.nc")
    opened = ed.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.summary(), average.at(time=[3, 30]).summary())
    np.testing.assert_array_equal(opened.rates("1 month", 2), average.rates("1 month", 2))
    stored = np.concatenate(
        [array.values.ravel() for array in opened.groups["observed_data"].values()]
    )
    assert np.isin(patients()["years"], stored).sum() <= 7  # The ends of the intervals.
    for kind in opened.plots[:3]:
        assert len(opened.plot(kind).axes[0].lines) >= 3


def test_a_fit_exports_its_probabilities_by_cycle(weibull, tmp_path):
    weibull.at(horizon=3).export(
        tmp_path, cycle_length="6 months", states=("alive", "dead"), draws=2
    )
    rows = pd.read_csv(tmp_path / "transitions.csv").query(
        "draw == 1 and arm == 'drug' and `from` == to == 'alive'"
    )
    assert rows["probability"].prod() == pytest.approx(
        weibull.at(time=3)["survival"].sel(arm="drug")[0].item()
    )


def test_an_arm_with_no_events_is_warned_of_and_noted():
    table = patients(60)
    with pytest.warns(EpidrawsWarning, match="Nobody in 'drug' has an event"):
        fit = fitted(table.assign(event=table["event"] & (table["arm"] == "usual")), by="arm")
    notes = fit.summary("survival").groupby("arm")["note"].first()
    assert notes.str.contains("no events").to_dict() == {"drug": True, "usual": False}
    assert (
        "no events"
        in ed.Markov(["a", "b"], rates={("a", "b"): fit.rates()}).project("a", years=1).caveat
    )


def test_a_mean_that_does_not_exist_is_said_not_to():
    table = patients().assign(years=lambda table: table["years"] ** 3)
    fit = fitted(table, ["weibull", "loglogistic"], time_unit="years")
    with pytest.warns(
        EpidrawsWarning, match=r"does not exist.*loglogistic \(100.00%\).*restricted"
    ):
        means = fit["mean_survival"]
    assert np.isnan(means.sel(distribution="loglogistic")).all()
    assert np.isfinite(means.sel(distribution="weibull")).all()


def test_outside_evidence_that_conflicts_is_warned_of():
    prior = ed.priors.Curves(survival=[{"time": 60, "estimate": (0.2, 0.15, 0.25)}])
    with pytest.warns(EpidrawsWarning, match="conflicts with the data"):
        fitted(patients(), prior=prior)


def with_cell(column, value):
    table = patients(40).astype({column: object})
    table.loc[table.index[table["event"].astype(bool)][0], column] = value
    return table


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (with_cell("years", 0), {}, "row .* is an event at time zero.* half a day"),
        (with_cell("years", -1), {}, "is negative"),
        (with_cell("event", 2), {}, "is not yes or no"),
        (patients().assign(event=0), {}, "nobody has an event"),
        (patients().assign(entry=3), {"entry": "entry"}, "is not after the time of entry"),
        (patients(12), {"distributions": "spline"}, "too few distinct times"),
        (patients(), {"distributions": "wiebull"}, "Did you mean 'weibull'"),
        (patients(), {"weights": {"weibull": 60, "gamma": 40}}, "shares that sum to 1"),
        (
            patients(),
            {"weights": {"gamma": 1}, "distributions": "weibull"},
            "weights names 'gamma'",
        ),
        (patients(), {"mortality": LIFE_TABLE}, "Give age at the origin"),
        (patients().drop(columns="sex"), {"mortality": LIFE_TABLE, "age": 60}, "no such column"),
        (patients().eval("t = years"), {"time": "t", "mortality": 0.01}, "state the time_unit"),
        (patients(), {"age": "age"}, "go with mortality"),
        (patients(), {"time": BOTH["time"]}, "dictionaries with the same keys"),
        (
            patients(),
            {
                "by": "arm",
                "prior": ed.priors.Curves(survival=[{"time": 9, "estimate": (0.2, 0.1, 0.3)}]),
            },
            "Name the group",
        ),
    ],
)
def test_faults_are_refused(table, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        ed.Survival(table, **COLUMNS | arguments)


def test_a_censored_time_of_zero_is_said_to_add_nothing():
    table = pd.concat([patients(), patients(1).assign(years=0, event=False)], ignore_index=True)
    with pytest.warns(EpidrawsWarning, match="row 201.* adds nothing"):
        fit = ed.Survival(table, **COLUMNS, distributions="exponential").fit(**QUIET)
    assert np.isfinite(fit["survival"]).all()


def test_fits_are_compared_but_not_averaged_again(weibull):
    one_curve = fitted(patients())
    ranked = ed.compare({"one": one_curve, "by arm": weibull})
    assert ranked["model"].tolist() == ["by arm", "one"]
    with pytest.raises(ed.InputError, match="Give one Survival all the distributions"):
        ed.average([one_curve, weibull])


@pytest.mark.both_pymcs
def test_our_log_likelihood_is_pymcs_for_each_patient():
    import pymc as pm

    model = ed.Survival(patients(), **COLUMNS, by="arm", covariates="age", distributions="weibull")
    draws = model.fit(**QUIET).arviz
    ours = draws.log_likelihood["follow_up"].values.copy()
    theirs = pm.compute_log_likelihood(
        draws, model=model.pymc, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(ours, theirs["follow_up"], rtol=1e-9)


def test_a_column_may_be_called_group():
    table = patients().rename(columns={"arm": "group"})
    grouped = ed.Survival(table, **COLUMNS, by=["group", "sex"])._outline()
    assert grouped["survival"].dims == ("draw", "distribution", "group", "sex", "time")
    adjusted = ed.Survival(table, **COLUMNS, covariates="group")._outline()
    assert adjusted.at(group=["drug", "usual"]).rates(1, 2).dims == ("draw", "group", "time")
