"""`compare`, against quadrature and ArviZ; and a user's own PyMC model as a fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import epidraws as ed
from epidraws.errors import ConvergenceWarning, EpidrawsWarning
from epidraws.inference.compat import from_arviz, import_arviz, to_arviz

pytestmark = pytest.mark.both_pymcs

QUIET = {"seed": 1, "progress": False}
COUNTS = {"events": "cases", "time": "years"}
INVENTED = pd.DataFrame(
    {"sex": ["female", "male"] * 6, "cases": [38, 56, 43, 52, 40, 58, 35, 49, 47, 60, 41, 51]}
).assign(years=900)


@pytest.fixture(scope="module")
def fits():
    return {
        "one rate": ed.Incidence(INVENTED, **COUNTS).fit(**QUIET),
        "by sex": ed.Incidence(INVENTED, **COUNTS, by="sex").fit(**QUIET),
    }


@pytest.fixture(scope="module")
def own():
    """A PyMC model with a gamma prior, and exact draws of its posterior."""
    import pymc as pm

    with pm.Model(coords={"group": ["female", "male"]}) as model:
        rate = pm.Gamma("rate", 1, 10, dims="group")
        pm.Poisson("cases", 900 * rate[np.arange(12) % 2], observed=INVENTED["cases"].to_numpy())
    events = INVENTED.groupby("sex")["cases"].sum().to_numpy()
    draws = np.random.default_rng(1).gamma(1 + events, 1 / (10 + 6 * 900), (2, 1000, 2))
    labels = {"chain": [0, 1], "draw": range(1000), "group": ["female", "male"]}
    groups = {
        "posterior": xr.Dataset({"rate": (list(labels), draws)}, labels),
        "observed_data": xr.Dataset({"cases": ("cases_dim_0", INVENTED["cases"].to_numpy())}),
    }
    return model, to_arviz(groups)


def test_the_centres_case_is_scored_on_its_26_rows(shared):
    rows = {"events": "infections", "time": "days", "time_unit": "days"}
    file = shared / "cases" / "epi_centre_effects.csv"
    models = {"one rate": ed.Incidence(file, **rows), "arms": ed.Incidence(file, **rows, by="arm")}
    table = ed.compare({name: model.fit(**QUIET) for name, model in models.items()})
    assert table["model"].tolist() == ["arms", "one rate"]
    assert table["elpd_loo"].tolist() == pytest.approx([-45.02, -53.56], abs=0.5)


def test_the_scores_are_arvizs_and_those_of_the_weights_table(fits):
    table = ed.compare(fits).set_index("model")
    theirs = {name: import_arviz().loo(fit.arviz, pointwise=True) for name, fit in fits.items()}
    by_row = {
        name: np.asarray(loo["elpd_i" if hasattr(loo, "elpd_i") else "loo_i"])
        for name, loo in theirs.items()
    }
    for name in fits:
        assert table.loc[name, "elpd_loo"] == pytest.approx(by_row[name].sum(), abs=0.02)
    difference = by_row["one rate"] - by_row["by sex"]
    assert table.loc["one rate", "elpd_difference"] == pytest.approx(difference.sum(), abs=0.03)
    assert table.loc["one rate", "difference_se"] == pytest.approx(
        12 * stats.sem(difference), abs=0.02
    )
    weights = ed.average(fits).tables()["weights"].set_index("model")
    pd.testing.assert_series_equal(table["DIC"], weights["DIC_pD"][::-1], check_names=False)


def test_a_row_that_decides_its_own_rate_is_warned_of(fits):
    saturated = ed.Incidence(INVENTED.assign(row=range(12)), **COUNTS, by="row").fit(**QUIET)
    with pytest.warns(EpidrawsWarning, match="each: Pareto k is over 0.7"):
        table = ed.compare({**fits, "each": saturated}).set_index("model")
    assert "Pareto k" in table.loc["each", "note"]


def test_fits_of_other_rows_are_refused(fits):
    summed = INVENTED.groupby("sex", as_index=False).sum()
    with pytest.raises(ed.InputError, match="different data"):
        ed.compare([fits["by sex"], ed.Incidence(summed, **COUNTS, by="sex").fit(**QUIET)])
    with pytest.raises(ed.InputError, match="same rows in the same order"):
        ed.compare([fits["by sex"], ed.Incidence(INVENTED[::-1], **COUNTS).fit(**QUIET)])


def test_saved_fits_are_ranked_by_dic_alone(fits, tmp_path):
    fits["by sex"].save(tmp_path / "fit.nc")
    with pytest.warns(EpidrawsWarning, match="by DIC alone"):
        table = ed.compare({**fits, "by sex": ed.load(tmp_path / "fit.nc")})
    assert table["model"].tolist() == ["by sex", "one rate"]
    assert table["elpd_difference"].isna().all()


def test_a_meta_analysis_leaves_out_a_study_with_its_effect():
    studies = INVENTED.assign(total=300)
    counts = {"cases": "cases", "total": "total"}
    priors = [ed.priors.Pooled(scale=scale) for scale in (1, 0.5)]
    pools = [ed.MetaAnalysis(studies, **counts, prior=prior).fit(**QUIET) for prior in priors]
    expected = [float(fit.groups["leave_one_out"]["elpd"].sum()) for fit in pools]
    scores = ed.compare({"wide": pools[0], "narrow": pools[1], "both": ed.average(pools)})
    elpd = scores.set_index("model")["elpd_loo"]
    assert elpd[["wide", "narrow"]].tolist() == expected
    assert elpd["both"] == pytest.approx(np.mean(expected), abs=np.ptp(expected) / 2 + 0.01)


def test_a_study_compares_its_fits(tmp_path):
    INVENTED.to_csv(tmp_path / "counts.csv", index=False)
    shared_keys = 'model = "incidence", table = "counts", events = "cases", time = "years"'
    (tmp_path / "study.toml").write_text(f"""
        title = "Two models"
        compare = ["one", "by_sex"]
        tables.counts.file = "counts.csv"
        fits.one = {{ {shared_keys} }}
        fits.by_sex = {{ {shared_keys}, by = "sex" }}
    """)
    ed.run(tmp_path / "study.toml", tmp_path / "out", progress=False)
    assert pd.read_csv(tmp_path / "out" / "comparison.csv")["model"].tolist() == ["by_sex", "one"]
    assert "The fits compared" in (tmp_path / "out" / "report.html").read_text()


def test_a_pymc_model_is_compared_checked_reported_saved_and_exported(own, fits, tmp_path):
    model, trace = own
    fit = ed.load(trace, model=model, name="mine", caveat="Invented data.")
    assert fit["rate"].dims == ("draw", "group") and fit.diagnose().converged
    assert any("Gamma" in line for line in fit.about["description"])

    table = ed.compare({"mine": fit, **fits}).set_index("model")
    cases = INVENTED["cases"]
    others = cases.groupby(INVENTED["sex"]).transform("sum") - cases
    exact = stats.nbinom.logpmf(cases, 1 + others, (10 + 4500) / (10 + 5400)).sum()
    assert table.loc["mine", "elpd_loo"] == pytest.approx(exact, abs=0.1)
    assert (table["penalty"] == "pV").all()

    assert "12 of 12 are inside" in fit.plot("predictive").axes[0].get_title("left")
    ed.Results("Mine", fits={"mine": fit}).save(tmp_path / "results")
    assert "prior predictive check" in (tmp_path / "results" / "report.html").read_text()
    again = ed.load(tmp_path / "results" / "mine.nc")
    xr.testing.assert_equal(again["rate"], fit["rate"])
    assert all(12 not in group.sizes.values() for group in again.groups.values())
    fit.export(tmp_path / "coda", to="coda")
    assert ed.diagnose(tmp_path / "coda").converged


def test_what_pymc_samples_is_taken_with_its_divergences():
    import pymc as pm

    with pm.Model(coords={"day": pd.date_range("2020-01-01", periods=2)}):
        pm.Normal("x", 0, pm.HalfCauchy("sd", 1), dims="day")
        trace = pm.sample(
            40, tune=5, chains=2, cores=1, random_seed=1, progressbar=False,
            compute_convergence_checks=False, compile_kwargs={"mode": "FAST_COMPILE"},
            nuts_sampler="pymc",
        )  # fmt: skip
    with pytest.warns(ConvergenceWarning):
        fit = ed.load(trace)
    assert fit.diagnose().overview["divergences"][0] == int(trace.sample_stats["diverging"].sum())
    assert fit["x"]["day"].values.tolist() == ["2020-01-01", "2020-01-02"]
    assert fit.about["sampling"]["warmup"] == 5


def test_a_model_whose_data_were_changed_is_not_scored(own, fits):
    import pymc as pm

    with pm.Model(coords={"group": ["female", "male"]}) as model:
        rate, years = pm.Gamma("rate", 1, 10, dims="group"), pm.Data("years", 900.0)
        pm.Poisson("cases", years * rate[np.arange(12) % 2], observed=INVENTED["cases"].to_numpy())
    trace = to_arviz(from_arviz(own[1]) | {"constant_data": xr.Dataset({"years": 900.0})})
    fit = ed.load(trace, model=model)
    pm.set_data({"years": 1.0}, model)
    for call in (lambda: ed.compare([fit, *fits.values()]), lambda: ed.load(trace, model=model)):
        with pytest.raises(ed.InputError, match="'years' is not what it was"):
            call()
    assert "predictive" not in fit.plots


def test_a_pymc_fit_is_not_ranked_against_one_without_its_rows(own, fits, tmp_path):
    fits["by sex"].save(tmp_path / "fit.nc")
    with pytest.raises(ed.InputError, match="nothing shows that the fits are of the same data"):
        ed.compare([ed.load(own[1], model=own[0]), ed.load(tmp_path / "fit.nc")])


def test_a_report_calls_each_fit_by_its_key(fits):
    results = ed.Results("Two", fits=fits)
    assert {"one rate.rate", "by sex.rate"} <= set(results.summary()["quantity"])
    difference = results.fits["by sex"]["rate"] - fits["by sex"]["rate"]  # One stream: no warning.
    assert not difference.any() and fits["by sex"].name == "incidence"
    with pytest.raises(ed.InputError, match="takes results by name"):
        ed.Results("Two", fits=list(fits.values()))


def test_draws_of_another_model_are_refused(own):
    import pymc as pm

    with pm.Model() as other:
        pm.Normal("mu")
    with pytest.raises(ed.InputError, match="lack the model's 'mu'"):
        ed.load(own[1], model=other)
