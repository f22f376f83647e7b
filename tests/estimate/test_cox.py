"""Risk scores, `Cox` and `validate`, against published examples and R's package survival."""

import io
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epidraws as ed
from epidraws.errors import EpidrawsWarning
from epidraws.estimate.cox.concordance import concordance
from epidraws.estimate.cox.survival import SurvivalTimes
from epidraws.risk import Cox, Score, validate

from support.environment import ROOT

MEANS = {
    "age": 59.9,
    "smoker": 0.227,
    "sbp": 134.8,
    "bmi": 30.2,
    "total_cholesterol": 5.5,
    "hdl": 1.2,
    "glucose": 8.8,
    "bp_treated": 0.567,
    "diabetes_treated": 0.499,
}
WOMAN = {
    "sex": "F",
    "age": 70,
    "smoker": "yes",
    "sbp": 150,
    "bmi": 28,
    "total_cholesterol": 6,
    "hdl": 1.0,
    "glucose": 10,
    "bp_treated": 0,
    "diabetes_treated": 1,
}


@pytest.fixture(scope="module")
def cohort():
    return pd.read_csv(ROOT / "data/cvd/synthetic_cohort.csv")


@pytest.mark.parametrize(
    ("sex", "black", "percent"),
    [("female", 0, 2.1), ("female", 1, 3.0), ("male", 0, 5.3), ("male", 1, 6.1)],
)
def test_the_pooled_cohort_equations_give_the_guidelines_example(sex, black, percent):
    person = {
        "age": 55,
        "total_cholesterol": 213,
        "hdl": 50,
        "sbp": 120,
        "bp_treated": 0,
        "smoker": 0,
        "diabetes": 0,
    }
    person |= {"sex": sex, "black": black}
    risk = Score("pooled_cohort").predict(person, units="mg/dL")["risk"][0]
    # The guideline rounds its sum to 0.01 and the risk to 0.1%: 5.38% is printed as 5.3%.
    assert 100 * risk == pytest.approx(percent, abs=0.05 + 0.01 * percent)


def table_3_2(person, female, nudge=(0,) * 14):
    """The linear predictor of Li (2020), with `nudge` added to the printed coefficients."""
    age, sbp = person["age"], person["sbp"] / 10
    terms = [
        age,
        age**2,
        person["smoker"],
        person["bmi"],
        sbp,
        person["total_cholesterol"],
        person["hdl"],
        person["glucose"],
        person["bp_treated"],
        person["diabetes_treated"] * person["glucose"],
        age * female,
        sbp * female,
        age * sbp,
        age * person["bmi"],
    ]
    printed = [
        0.0249,
        0.0003,
        0.3065,
        0.0194,
        0.1602,
        0.1334,
        -0.5180,
        0.0034,
        0.0686,
        0.0348,
        0.0028,
        0.0633,
        -0.0017,
        -0.0004,
    ]
    return np.dot(terms, np.add(printed, nudge))


def test_the_score_is_table_3_2_in_either_unit_and_bounds_its_rounding():
    def risk(nudge):
        return 1 - 0.787 ** np.exp(
            table_3_2(WOMAN | {"smoker": 1}, 1, nudge) - table_3_2(MEANS, 1, nudge)
        )

    ours = Score("diabetes_cvd").predict(WOMAN).iloc[0]
    corners = [risk(nudge) for nudge in itertools.product((-5e-5, 5e-5), repeat=14)]
    assert list(ours[:3]) == pytest.approx([risk(0), min(corners), max(corners)])
    assert "recalibrate" in ours["note"]
    american = WOMAN | {"total_cholesterol": 232.0, "hdl": 38.67, "glucose": 180.2}
    assert Score("diabetes_cvd").predict(american, units="mg/dL")["risk"][0] == pytest.approx(
        risk(0), rel=1e-3
    )
    with pytest.raises(ed.InputError, match="'total_cholesterol': '232' is not plausible.*mg/dL"):
        Score("diabetes_cvd").predict(american)


def test_recalibration_gives_the_stated_risk(cohort):
    score = Score("diabetes_cvd")
    wanted = {"female": 0.1, "male": 0.2}
    shuffled = cohort.sample(frac=1, random_state=1)
    risks = score.recalibrate(cohort, risk=wanted).predict(shuffled)["risk"]
    assert risks.groupby(cohort["sex"]).mean().to_dict() == pytest.approx(wanted)
    means = {column: WOMAN[column] for column in WOMAN if column != "sex"}
    assert score.recalibrate(means, risk=wanted).predict(WOMAN)["risk"][0] == pytest.approx(0.1)
    with pytest.raises(ed.InputError, match="stratum for which the score has no baseline"):
        score.recalibrate(cohort.query("sex == 'male'"), events="cvd", time="years").predict(WOMAN)


def test_the_fit_its_tests_and_its_risks_match_r(cohort, rscript, tmp_path):
    tied = cohort[::2].assign(
        years=lambda rows: np.ceil(rows.years * 4) / 4,
        site=lambda rows: np.resize(["a", "b", "c"], len(rows)),
    )
    tied.to_csv(tmp_path / "d.csv", index=False)
    printed = rscript(
        """library(survival); d <- read.csv("d.csv"); options(digits = 12)
        d$cvd <- d$cvd * (d$years <= 12); d$years <- pmin(d$years, 12)
        d$b <- 1 * (d$site == "b"); d$c <- 1 * (d$site == "c")
        d$z <- d$sbp / 10 * (d$sex == "female")
        f <- coxph(Surv(years, cvd) ~ age + I(age^2) + smoker + log(hdl) + z + b + c +
                   strata(sex, cohort), d)
        risk <- 1 - exp(-predict(f, transform(d, years = 10), type = "expected"))
        all <- concordance(Surv(years, cvd) ~ risk, d, reverse = TRUE, timefix = FALSE)
        stratified <- concordance(f)
        tenth <- summary(survfit(Surv(years, cvd) ~ 1, d[order(risk)[1:187], ]), times = 10)
        cat(coef(f), sqrt(diag(vcov(f))), cox.zph(f)$table[, 1],
            stratified$concordance, sqrt(stratified$var),
            all$concordance, sqrt(all$var), 1 - tenth$surv, tenth$std.err, risk)""",
        tmp_path,
    )
    terms = ["age", "age^2", "smoker", "log(hdl)", "sbp/10*sex=female", "site"]
    fit = Cox(
        tied,
        events="cvd",
        time="years",
        covariates=terms,
        strata=["sex", "cohort"],
        longest=12,
        folds=0,
    ).fit(seed=1)
    tables = fit.tables()
    overall = tables["validation"].iloc[0]
    ours = [
        *tables["coefficients"]["coefficient"],
        *tables["coefficients"]["se"],
        *tables["proportional_hazards"]["chi_square"],
        *tables["within_strata"].iloc[0],
        overall.c_statistic,
        (overall.c_upper - overall.c_statistic) / 1.959964,
        *tables["calibration"].iloc[0][["observed", "observed_se"]],
        *fit.score.predict(tied)["risk"],
    ]
    np.testing.assert_allclose(ours, np.loadtxt(io.StringIO(printed)), rtol=1e-5)
    fit.save(tmp_path / "f.nc")
    assert ed.load(tmp_path / "f.nc").score.predict(tied).equals(fit.score.predict(tied))


class Person(NamedTuple):
    time: int
    event: bool
    risk: int
    stratum: bool


def is_known_to_fail_first(person, other):
    is_outlived = person.time < other.time or (person.time == other.time and not other.event)
    return person.event and is_outlived


def agreement(first_to_fail, other):
    if first_to_fail.risk == other.risk:
        return 0.5
    return 1 if first_to_fail.risk > other.risk else 0


@given(
    st.lists(
        st.builds(Person, st.integers(0, 4), st.booleans(), st.integers(0, 3), st.booleans()),
        min_size=2,
        max_size=25,
    )
)
def test_harrells_c_counts_the_pairs(people):
    pairs = [
        agreement(person, other)
        for person, other in itertools.permutations(people, 2)
        if person.stratum == other.stratum and is_known_to_fail_first(person, other)
    ]
    time, event, risk, stratum = map(np.array, zip(*people, strict=True))
    ours = concordance(SurvivalTimes(time, event), risk, stratum).c_statistic
    assert ours == pytest.approx(np.mean(pairs) if pairs else np.nan, nan_ok=True)


def test_cross_validation_shows_that_noise_predicts_nothing(cohort, rng):
    noise = {f"x{number}": rng.normal(size=400) for number in range(25)}
    few = cohort[:400].assign(**noise)
    tables = Cox(few, events="cvd", time="years", covariates=list(noise)).fit(seed=1).tables()
    apparent = tables["validation"].iloc[0]
    assert len(tables["cross_validation"]) == 10
    assert apparent.c_lower > 0.5
    assert abs(tables["cross_validation"]["c_statistic"].mean() - 0.5) < 2 * (
        apparent.c_upper - apparent.c_statistic
    )


def test_a_score_that_is_half_as_high_shows_in_the_slope_and_not_in_c(cohort):
    women = cohort.query("sex == 'female'")
    scores = {
        str(risk): Score("diabetes_cvd").recalibrate(women, risk={"female": risk})
        for risk in (0.213, 0.1065)
    }
    table = validate(women, scores=scores, events="cvd", time="years").tables()["validation"]
    assert table.c_statistic[0] == table.c_statistic[1]
    # About 370 events give a slope to within 5%.
    np.testing.assert_allclose(table.calibration_slope, [1, 2], rtol=0.2)


def test_hazards_that_cross_are_warned_of(rng):
    arm = np.resize([0, 1], 600)
    people = pd.DataFrame(
        {"arm": arm, "t": np.minimum(10 * rng.weibull(0.7 + 2 * arm), 30), "e": 1}
    )
    with pytest.warns(EpidrawsWarning, match="not proportional"):
        Cox(people, events="e", time="t", covariates="arm", folds=0).fit(seed=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates": ["age", "age/10"]}, "'age/10' cannot be told apart"),
        ({"covariates": "sex=femal"}, "Did you mean 'female'"),
        ({"covariates": "sqrt(age)"}, "Cannot read the term"),
        ({"covariates": "cvd"}, "no finite estimate"),
        ({"years": 20}, "nobody followed, by 20 years"),
        ({"time": "sbp"}, "must be in years"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(cohort, settings, message):
    with pytest.raises(ed.InputError, match=message):
        Cox(
            cohort[::10], **{"events": "cvd", "time": "years", "covariates": "age", **settings}
        ).fit(seed=1)


def test_a_mean_share_lies_between_its_yes_and_its_no_and_a_label_stays_a_label(cohort):
    means = {key: MEANS[key] for key in ("age", "sbp", "total_cholesterol", "hdl")} | {
        "smoker": 0,
        "diabetes": 1,
    }
    score = Score("pooled_cohort").recalibrate(means | {"bp_treated": 0.5}, risk={"male; 0": 0.2})
    risks = score.predict(means | {"sex": "male", "black": 0, "bp_treated": [0, 1]})["risk"]
    assert np.log(-np.log1p(-risks)).mean() == pytest.approx(np.log(-np.log(0.8)))
    model = Cox(cohort[::5], events="cvd", time="years", covariates=["age", "cohort"], folds=0)
    fitted = model.fit(seed=1).score
    person = {"age": 60, "cohort": "MRFIT"}
    assert fitted.recalibrate(person, risk=0.2).predict(person)["risk"][0] == pytest.approx(0.2)


def test_a_status_in_words_gives_the_fit_of_yes_and_no(cohort):
    in_words = cohort.assign(cvd=cohort["cvd"].map({0: "Well", 1: "Stroke"}))
    given = {"events": "cvd", "time": "years", "covariates": "age", "folds": 0}
    fits = [ed.risk.Cox(cohort, **given), ed.risk.Cox(in_words, **given, event_value="stroke")]
    pd.testing.assert_frame_equal(*(model.fit(seed=1).summary() for model in fits))
    with pytest.raises(ed.InputError, match="event_value"):
        ed.risk.Cox(in_words, **given)
