"""`MultiState` on people's visits, against msm and a plain loop of matrix exponentials."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.multistate.visits.kernel import path_log_likelihoods
from epidraws.estimate.multistate.visits.model import PATH_ARRAYS
from epidraws.inference.density import Density

from support.bundled_studies import data_script
from support.helpers import assert_mean

QUIET = {"seed": 1, "progress": False}
CAV_MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
CAV = {"person": "PTNUM", "time": "years", "state": "state", "transitions": CAV_MOVES}
# msm's maximum-likelihood rates, in the order of those moves.
EXACT = [0.1279, 0.0425, 0.2251, 0.3426, 0.0403, 0.1306, 0.3065]
AT_VISITS = [0.1261, 0.0486, 0.2379, 0.3051, 0.0759, 0.1506, 0.3344]
SIMULATOR = data_script("simulate_visits.py")
CLINIC = {
    "person": "patient",
    "time": "date",
    "state": "state",
    "exact": "dead",
    "censored": {"alive": ["mild", "moderate", "severe"]},
    "transitions": {
        "worsening": ("mild", "moderate"),
        "improvement": ("moderate", "mild"),
        "progression": ("moderate", "severe"),
        "death": [("mild", "dead"), ("moderate", "dead"), ("severe", "dead")],
        "excess": ("severe", "dead"),
    },
    "covariates": {"worsening": "treatment", "progression": "treatment"},
    "birth": "born",
    "age_bands": ["40-59", "60-74", "75+"],
    "varying": {"death": "age_group"},
}
SMALL = {"person": "id", "time": "t", "state": "s", "transitions": [("a", "b"), ("b", "dead")]}


def small(*rows, **arguments):
    table = pd.DataFrame([("z", 0, "a"), ("z", 1, "b"), *rows], columns=["id", "t", "s"])
    return ed.MultiState(table, **SMALL | arguments)


def median_and_limits(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0)


def from_first_state(fit, years):
    chain = ed.Markov(list("1234"), rates=fit.rates())
    return chain.project("1", years=years)["final"].median("draw").values


@pytest.fixture(scope="module")
def cav(r_data):
    return r_data("msm", "cav")


@pytest.fixture(scope="module")
def clinic():
    table = SIMULATOR["clinic"](150, np.random.default_rng(2))
    model = ed.MultiState(table, **CLINIC)
    return table, model, model.fit(**QUIET)


@pytest.mark.parametrize(
    ("exact", "rates", "deviance"), [(4, EXACT, 3968.8), ((), AT_VISITS, 3986.1)]
)
def test_the_likelihood_at_msms_rates_is_msms(cav, exact, rates, deviance):
    paths = ed.MultiState(cav, exact=exact, **CAV)._data.paths
    log_likelihood = paths.log_likelihood(np.log(rates), np.zeros(0)).sum()
    assert -2 * log_likelihood == pytest.approx(deviance, abs=0.1)


@pytest.mark.slow
def test_cav_from_the_command_line_matches_msm(cli, cav, tmp_path):
    cav.to_csv(tmp_path / "cav.csv", index=False)
    options = ["--person", "PTNUM", "--time", "years", "--state", "state", "--exact", "4"]
    options += [f"--move={source}:{target}" for source, target in CAV_MOVES]
    status, _, _ = cli("multi-state", tmp_path / "cav.csv", *options, "--out", tmp_path / "out")
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert status == 0 and set(summary["quantity"]) == {"rate"}
    assert list(zip(summary["from"], summary["to"], strict=True)) == CAV_MOVES

    fit = ed.load(tmp_path / "out" / "multi_state.nc")
    median, lower, upper = median_and_limits(np.array(list(fit.rates().values())).T)
    assert 0.0113 < median[4] < 0.1431
    identified = np.arange(7) != 4
    assert median[identified] == pytest.approx(np.array(EXACT)[identified], rel=0.05)
    lowest = [0.1114, 0.0341, 0.1675, 0.2732, 0.0795, 0.2382]
    highest = [0.1468, 0.0529, 0.3025, 0.4297, 0.2146, 0.3942]
    assert [*lower[identified], *upper[identified]] == pytest.approx(lowest + highest, rel=0.15)
    assert from_first_state(fit, 5) == pytest.approx([0.520, 0.139, 0.091, 0.251], abs=0.01)


@pytest.mark.slow
def test_cav_with_deaths_found_at_visits_matches_msm(cav):
    fit = ed.MultiState(cav, **CAV).fit(draws=600, **QUIET)
    median = np.median(list(fit.rates().values()), axis=1)
    assert median == pytest.approx(AT_VISITS, rel=0.05)
    assert from_first_state(fit, 5) == pytest.approx([0.512, 0.132, 0.073, 0.283], abs=0.01)


@pytest.mark.slow
def test_cav_with_sex_on_two_rates_matches_msm(cav):
    covariates = {"1 to 2": "sex", "1 to 4": "sex"}
    fit = ed.MultiState(cav, exact=4, covariates=covariates, **CAV).fit(**QUIET)
    median, lower, upper = median_and_limits(fit["covariate_ratio"].squeeze())
    assert median == pytest.approx([0.518, 1.159], rel=0.1)
    assert [*lower, *upper] == pytest.approx([0.321, 0.665, 0.839, 2.018], rel=0.15)


@pytest.mark.both_pymcs
def test_psor_matches_msm(r_data):
    visits = {"person": "ptnum", "time": "months", "state": "state"}
    visits |= {"data": r_data("msm", "psor"), "transitions": [(1, 2), (2, 3), (3, 4)]}
    fit = ed.MultiState(**visits).fit(**QUIET)
    median, lower, upper = median_and_limits(np.array(list(fit.rates().values())).T)
    assert median == pytest.approx([0.0913, 0.1572, 0.2598], rel=0.05)
    limits = [0.0733, 0.1254, 0.2013, 0.1137, 0.1970, 0.3354]
    assert [*lower, *upper] == pytest.approx(limits, rel=0.15)
    with pytest.warns(EpidrawsWarning, match="'months'"):
        assert from_first_state(fit, 10) == pytest.approx([0.402, 0.268, 0.140, 0.190], abs=0.01)

    with_covariate = ed.MultiState(**visits, covariates="hieffusn").fit(**QUIET)
    median, lower, upper = median_and_limits(with_covariate["covariate_ratio"].squeeze())
    assert median == pytest.approx([2.31, 1.61, 1.37], rel=0.1)
    assert [*lower, *upper] == pytest.approx([1.14, 0.92, 0.79, 4.66, 2.82, 2.37], rel=0.15)

    table = ed.compare({"without": fit, "with": with_covariate}).set_index("model")
    assert table.loc[["without", "with"], "p_DIC"].tolist() == pytest.approx([3, 6], abs=0.3)


def plain_log_likelihood(visits, rates_at):
    """Of one person's, by the forward algorithm. `rates_at` takes an age and their last visit."""
    states = list(SIMULATOR["STATES"])
    ages = (visits["date"] - visits["born"]).dt.days.to_numpy() / 365.25
    chance = np.eye(4)[states.index(visits["state"].iloc[0])]
    for number in range(1, len(visits)):
        earlier, found = visits.iloc[number - 1], visits["state"].iloc[number]
        edges = np.unique(np.clip([0, 60, 75, 200], ages[number - 1], ages[number]))
        rates = rates_at(ages[number], earlier)
        for start, stop in pairwise(edges):
            rates = rates_at((start + stop) / 2, earlier)
            chance = chance @ linalg.expm((rates - np.diag(rates.sum(axis=1))) * (stop - start))
        if found == "dead":
            chance = chance @ rates * [0, 0, 0, 1]
        else:
            chance = chance * np.isin(states, CLINIC["censored"].get(found, found))
    return np.log(chance.sum())


def test_each_persons_likelihood_is_a_plain_loops(clinic, rng):
    """With censored visits in mid follow-up too, and a covariate that changes between visits."""
    table = clinic[0].query("patient <= 40").copy()
    is_later = table.duplicated("patient") & (table["state"] != "dead")
    table.loc[is_later & (rng.random(len(table)) < 0.4), "state"] = "alive"
    table["treatment"] = rng.choice(["control", "treated"], len(table))
    fit = ed.MultiState(table, **CLINIC)._outline()
    scored = fit._scored_rows().at_draws(np.array([3]))[0]

    def rates_at(age, visit):
        band = CLINIC["age_bands"][np.searchsorted([60, 75], age)]
        key = (band, visit["treatment"])
        if key not in matrices:
            matrices[key] = np.zeros((4, 4))
            for move, draws in fit.rates(age_group=band, treatment=visit["treatment"]).items():
                matrices[key][tuple(map(list(SIMULATOR["STATES"]).index, move))] = draws[3]
        return matrices[key]

    matrices = {}
    expected = [plain_log_likelihood(visits, rates_at) for _, visits in table.groupby("patient")]
    np.testing.assert_allclose(scored, expected, rtol=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.001, 1, 200]))
def test_the_kernel_is_the_matrix_exponential_with_its_gradient(seed, scale):
    rng = np.random.default_rng(seed)
    moves = np.argwhere(~np.eye(5, dtype=bool) & (np.eye(5, k=1) + (rng.random((5, 5)) < 0.3) > 0))
    rates, durations = scale * rng.gamma(2, 0.5, (1, len(moves))), rng.uniform(0.1, 3, 5)
    paths = [np.ones(5), np.zeros(5, int), np.ones(5, int), np.zeros(5, int), durations]
    paths += [np.arange(5), np.ascontiguousarray(moves), np.eye(5), np.zeros(5)]
    by_path, gradient = path_log_likelihoods(rates, *paths, True)

    def by_scipy(rates):
        matrix = np.zeros((5, 5), dtype=rates.dtype)
        matrix[tuple(moves.T)] = rates
        matrix -= np.diag(matrix.sum(axis=1))
        return np.array([linalg.expm(matrix * t)[0, state] for state, t in enumerate(durations)])

    chances = by_scipy(rates[0])
    np.testing.assert_allclose(np.exp(by_path), chances, rtol=1e-6, atol=1e-13)
    if chances.min() > 1e-6:
        steps = 1e-20j * np.eye(len(moves))  # A complex step has no rounding error.
        slopes = [np.log(by_scipy(rates[0] + step)).sum().imag / 1e-20 for step in steps]
        np.testing.assert_allclose(gradient[0] * rates[0], slopes * rates[0], atol=1e-6)


def test_the_gradient_is_right_through_censored_visits_bands_and_deaths(clinic, rng):
    density = Density(clinic[1]._spec())
    point = density.start + rng.normal(0, 0.5, density.size)
    steps = 1e-5 * np.eye(density.size)
    slopes = [density.evaluate(point + h)[0] - density.evaluate(point - h)[0] for h in steps]
    np.testing.assert_allclose(density.evaluate(point).gradient, np.array(slopes) / 2e-5, atol=1e-3)
    assert set(PATH_ARRAYS) <= set(density.spec.data)


def test_exact_deaths_alone_give_the_gamma_posterior(rng):
    years = rng.exponential(10, 80)
    last = pd.DataFrame(
        {"id": range(80), "t": years.clip(max=5), "s": np.where(years < 5, "d", "a")}
    )
    table = pd.concat([last.assign(t=0, s="a"), last])
    arguments = SMALL | {"transitions": [("a", "d")], "prior": ed.priors.Rates(sd=100)}
    fit = ed.MultiState(table, exact="d", **arguments).fit(**QUIET)
    assert_mean(fit["a to d"], (years < 5).sum() / years.clip(max=5).sum())
    dead = fit.tables()["prevalence"].query("state == 'd'").iloc[-1]
    assert dead["observed"] == pytest.approx((years <= dead["time"]).mean())
    risk = 1 - np.exp(-dead["time"] * fit["a to d"].values)
    assert dead["expected"] == pytest.approx(risk.mean(), abs=4 * risk.std() / 200**0.5)


def test_a_profiles_rates_go_into_a_projection(clinic, tmp_path):
    _, _, fit = clinic
    fit.save(tmp_path / "fit.nc")
    ratio = fit["covariate_ratio"].sel(transition="worsening").squeeze()
    for source in (fit, ed.load(tmp_path / "fit.nc")):
        rates = source.rates(treatment="treated")
        np.testing.assert_allclose(rates["mild", "moderate"], fit["worsening"] * ratio)
        np.testing.assert_allclose(rates["severe", "dead"], fit["death"] + fit["excess"])
    by_move = fit.at(treatment="treated")["rate"].sel({"from": "severe", "to": "dead"})
    np.testing.assert_allclose(by_move, rates["severe", "dead"])
    result = ed.Markov(list(SIMULATOR["STATES"]), rates=rates).project("mild", age=55, years=10)
    assert "treatment = treated" in result.caveat
    assert fit.rates(age_group="60-74")["mild", "dead"].dims == ("draw",)
    assert fit.rates(treatment=["control", "treated"])["mild", "moderate"].shape == (4000, 2)


def test_a_saved_fit_holds_nothing_by_person(clinic):
    _, _, fit = clinic
    again = pickle.loads(pickle.dumps(fit))
    assert all("person" not in group.dims for group in again.groups.values())
    assert again._scored_rows() is None and len(again.plot("prevalence").axes) == 4
    assert fit.plots[:4] == ["prevalence", "prior", "predictive", "prior_predictive"]


def test_observed_prevalence_is_unbiased_where_carrying_states_forward_is_not():
    """At the true rates, and with people who leave early, for the Aalen-Johansen estimator."""
    rng = np.random.default_rng(1)
    rates = np.array([[0, 0.6, 0.05], [0.3, 0, 0.2], [0, 0, 0]])
    visits = SIMULATOR["follow"](
        rng, lambda people, _: np.tile(rates, (len(people), 1, 1)), np.zeros(8000, int),
        np.zeros(8000), 5,
    )  # fmt: skip
    leaves = rng.uniform(1, 8, 8000)[visits["person"]]
    last = visits[visits["years"] > leaves].assign(years=leaves[visits["years"] > leaves], state=-1)
    visits = pd.concat([visits[visits["years"] <= leaves], last.drop_duplicates("person")])
    model = ed.MultiState(
        visits,
        person="person",
        time="years",
        state="state",
        transitions=[(0, 1), (0, 2), (1, 0), (1, 2)],
        exact=2,
        censored={-1: [0, 1]},
    )
    draws = np.log([[0.6, 0.05, 0.3, 0.2]] * 4)
    prevalence = model._data._prevalence(draws, rng)["prevalence"]
    truth = [linalg.expm((rates - np.diag(rates.sum(1))) * t)[0] for t in prevalence["time"].values]
    np.testing.assert_allclose(prevalence["expected"], truth, rtol=1e-7)
    error = np.sqrt(
        np.multiply(truth, np.subtract(1, truth)) / prevalence["visits"].values[:, None]
    )
    assert (np.abs(prevalence["observed"].values - truth) < 4 * error).all()


@pytest.mark.both_pymcs
def test_the_pymc_model_scores_each_person_as_the_fit_does(clinic):
    import pymc as pm

    _, model, fit = clinic
    data = fit.arviz.sel(draw=slice(0, 4))
    quick = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    theirs = pm.compute_log_likelihood(data, model=model.pymc, extend_inferencedata=False, **quick)
    np.testing.assert_allclose(theirs["observed"], data.log_likelihood["observed"], rtol=1e-8)
    deviance = fit.groups["sample_stats"]["deviance"][:, :5]
    np.testing.assert_allclose(-2 * theirs["observed"].sum("person"), deviance, rtol=1e-8)
    density = Density(model._spec())
    point = dict(zip(["log_rate", "coefficient"], np.split(density.start, [7]), strict=True))
    gradient = model.pymc.compile_dlogp(mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(gradient, density.evaluate(density.start).gradient, rtol=1e-7)


def test_a_rate_that_no_visit_shows_is_named():
    rows = [(n, t, "b" if t and n % 2 else "a") for n in range(40) for t in (0, 1)]
    with pytest.warns(EpidrawsWarning, match="do not identify 'b to dead'"):
        fit = small(*rows).fit(**QUIET)
    assert "do not identify" in fit.summary().set_index("stratum").loc["b; dead", "note"]


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        ([("p", 2, "a"), ("p", 1, "b")], {}, r"id 'p' has visits out of order: 'b' at 1 \(row 4\)"),
        ([("p", 0, "b"), ("p", 1, "a")], {}, "id 'p' goes from 'b' at 0 .* to 'a' at 1"),
        ([("p", 0, "b"), ("p", 1, "dead"), ("p", 2, "b")], {"exact": "dead"}, "'p' has a visit af"),
        ([("p", 0, "b"), ("p", 1, "dead"), ("p", 2, "b")], {}, "'p' is 'b' at 2 .* never left"),
        ([("p", 0, "a"), ("p", 0, "b")], {}, "'p' is both 'a' at 0"),
        ([("p", 0, "a"), ("p", 0, "dead")], {"exact": "dead"}, "'p' goes from 'a' at 0"),
        ([("p", 0, "a"), ("p", 1, "c")], {}, "'p' is 'c' at 1 .* none of the model's states"),
        (
            [("p", 0, "b"), ("p", 1, "?"), ("p", 2, "a")],
            {"censored": {"?": ["a", "b"]}},
            "'p' goes from '\\?' at 1",
        ),
        ([("p", None, "a")], {}, "row 3, column 't'"),
        ([("n/a", 0, "a")], {}, "row 3, column 'id': 'n/a' does not say who"),
        ([("#REF!", 0, "a")], {}, "does not say who"),
        ([("1", 2, "a"), ("１", 1, "b")], {}, "id '1' has visits out of order"),
        ([], {"exact": "b"}, "has a move out of 'b'"),
        ([], {"exact": "daed"}, "Did you mean 'dead'"),
        ([], {"censored": {"a": ["a", "b"]}}, "a label that is no state"),
        ([], {"covariates": {"a to c": "t"}}, "Unknown rate in covariates"),
        ([], {"covariates": "t"}, "covariate 't' cannot be told apart .* rate 'a to b'"),
        ([("p", 0, None)], {}, "has no state.*censored"),
        ([], {"covariates": "id", "varying": {"a to b": "id"}}, "'id' is in both"),
        ([], {"age_bands": [40, 60]}, "needs one of age"),
        ([], {"age_bands": [40, 60], "age": "t"}, "'z' is 'a' at 0 .* outside the bands"),
        ([], {"start": {"a": "t"}}, "neither start nor end"),
    ],
)
def test_faults_name_the_person_or_the_term(rows, arguments, message):
    with pytest.raises(ed.InputError, match=message):
        small(*rows, **arguments)


def test_a_file_in_another_order_or_with_repeats_is_the_same_data(clinic):
    table, model, _ = clinic
    by_date = ed.MultiState(
        pd.concat([table, table[:9]]).sort_values("date", kind="stable"), **CLINIC
    )
    with pytest.warns(EpidrawsWarning, match="patient '.*', and of .* others, are out of order"):
        newest_first = ed.MultiState(table[::-1], **CLINIC)
    assert by_date._data.data_hash() == newest_first._data.data_hash() == model._data.data_hash()
    assert "9 rows repeat" in str(by_date)


def test_a_covariate_may_be_given_at_the_first_visit_alone(clinic):
    table, model, _ = clinic
    blanked = table.assign(treatment=table["treatment"].mask(table.duplicated("patient")))
    values = ed.MultiState(blanked, **CLINIC)._data.terms.effects.values
    np.testing.assert_array_equal(values, model._data.terms.effects.values)


def test_the_same_visits_in_other_units_are_the_same_data(cav):
    arguments = CAV | {"time": "months", "time_unit": "months"}
    in_months = ed.MultiState(cav.assign(months=12 * cav["years"]), **arguments)
    assert in_months._data.data_hash() == ed.MultiState(cav, **CAV)._data.data_hash()


def test_ages_may_be_at_each_visit_or_at_the_first_but_must_keep_time(clinic):
    table, model, _ = clinic
    table = table.assign(age=(table["date"] - table["born"]).dt.days / 365.25)
    at_first = table.assign(age=table.groupby("patient")["age"].transform("first"))
    by_age = CLINIC | {"birth": None, "age": "age"}
    for ages in (table, at_first):
        found = ed.MultiState(ages, **by_age)._data.intervals.age
        np.testing.assert_allclose(found, model._data.intervals.age)
    months = table.assign(date=(table["age"] - at_first["age"]) * 12)
    with pytest.raises(ed.InputError, match="patient '1' .* has not grown by the time"):
        ed.MultiState(months, **by_age)
