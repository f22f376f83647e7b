"""The values of a study file, and the mistakes that can be made in one."""

import numpy as np
import pandas as pd
import pytest

import epidraws as ed

from support.helpers import assert_mean, assert_sd

STUDY = """
title = "<b>x</b>"
[inputs]
risk = { distribution = "beta", alpha = 2, beta = 8, status = "assumed" }
half = { ratio = ["risk", 2] }
[projections.main]
states = ["well", "dead"]
start = "well"
years = 2
probabilities.well.dead = { by = "strategy", values = { "=1+1" = "risk", b = "half" } }
probabilities.well.well = "rest"
[results]
alive = { projection = "main", quantity = "final", select = { state = "well" } }
spared = { product = [{ complement = "risk" }, { sum = [1, { product = [-1, "risk"] }] }] }
fixed = 3
"""


def run(tmp_path, text, encoding="utf-8", **settings):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return ed.run(tmp_path / "study.toml", progress=False, **settings)


def test_an_input_used_twice_has_the_same_draw(tmp_path):
    results = run(tmp_path, STUDY)
    assert results["spared"].std() > 0.1
    np.testing.assert_allclose(results["alive"].sel(strategy="=1+1"), results["spared"])
    np.testing.assert_allclose(
        results["alive"].sel(strategy="b"), ((1 + results["spared"] ** 0.5) / 2) ** 2
    )


def test_assumptions_are_labelled_on_what_rests_on_them_and_text_stays_text(tmp_path):
    summary = run(tmp_path, STUDY, out=tmp_path / "out").summary()
    assert (
        summary.note.eq("Some inputs are assumed.").tolist()
        == summary.quantity.ne("fixed").tolist()
    )
    page = (tmp_path / "out/report.html").read_text()
    assert "<b>x</b>" not in page
    assert "Some inputs are assumed." in page
    assert "\nalive,'=1+1," in (tmp_path / "out/summary.csv").read_text()


def test_a_name_never_decides_where_a_file_is_written(tmp_path):
    run(
        tmp_path,
        STUDY.replace("projections.main", 'projections."../up"').replace('"main"', '"../up"'),
        out=tmp_path / "out",
    )
    written = {file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*.nc")}
    assert written == {"out/up.nc", "out/model.nc"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_reads(tmp_path, encoding):
    saved = run(tmp_path, STUDY.replace("\n", "\r\n"), encoding)
    assert saved.summary().equals(run(tmp_path, STUDY).summary())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("years = 2", "yeras = 2", "projections.main: Unknown key 'yeras'. Did you mean 'years'"),
        ("alpha = 2", "alfa = 2", "Did you mean 'alpha'"),
        ('["risk", 2]', '["riks", 2]', "inputs.half: Unknown input 'riks'. Did you mean 'risk'"),
        ('["risk", 2]', '["half", 2]', "inputs.half depends on itself"),
        ('["risk", 2]', '["risk", 0]', "divides by zero"),
        ("fixed = 3", 'fixed = "__import__(1)"', "Unknown input"),
        ("fixed = 3", "fixed = { number = 3, sum = [1] }", "exactly one of the keys"),
        (
            "fixed = 3",
            'x = { by = "age", values = { 0-4 = 1, 5-9 = 1, 10-14 = 1 }, select.age = "0-12" }',
            "0-9 is",
        ),
        ("years = 2", "years = ", "not valid TOML.*line 9"),
        ("title =", "format = 2\ntitle =", "has format 2.*Upgrade"),
    ],
)
def test_mistakes_name_their_place(tmp_path, old, new, message):
    with pytest.raises(ed.InputError, match=message):
        run(tmp_path, STUDY.replace(old, new))


def test_a_prior_alone_is_an_input_with_the_same_draws_wherever_it_is_used(tmp_path):
    (tmp_path / "counts.csv").write_text("cases,years\n300,10000\n")
    text = """
    title = "A prior"
    tables.counts.file = "counts.csv"
    [fits.onset]
    model = "incidence"
    table = "counts"
    events = "cases"
    time = "years"
    prior = { kind = "informative", rate = { log_mean = -3.5, log_variance = 0.04 } }
    [results]
    first = { prior = "onset" }
    second = { prior = "onset" }
    """
    results = run(tmp_path, text)
    np.testing.assert_array_equal(results["first"], results["second"])
    assert_mean(np.log(results["first"]), -3.5)
    assert_sd(np.log(results["first"]), 0.2)


def test_a_cox_models_hazard_ratio_is_an_input(tmp_path, rng):
    treated = np.arange(400) % 2
    years = rng.exponential(10 / np.where(treated, 0.5, 1))
    pd.DataFrame({"treated": treated, "years": years, "died": 1}).to_csv(
        tmp_path / "people.csv", index=False
    )
    study = """
        title = "t"
        projected_draws = 500
        tables.people.file = "people.csv"
        inputs.ratio = { fit = "trial", quantity = "hazard_ratio", select = { term = "treated" } }
        results.alive = { projection = "main", quantity = "final", select = { state = "well" } }
        [fits.trial]
        model = "cox"
        table = "people"
        events = "died"
        time = "years"
        covariates = ["treated"]
        folds = 0
        [projections.main]
        states = ["well", "dead"]
        start = "well"
        years = 2
        rates.well.dead = { product = [0.1, "ratio"] }
    """
    results = run(tmp_path, study)
    ratio = results.inputs["ratio"].values
    assert np.isin(ratio, results.fits["trial"]["hazard_ratio"]).all()
    assert len(set(ratio)) == 500
    np.testing.assert_allclose(results["alive"], np.exp(-2 * 0.1 * ratio))
