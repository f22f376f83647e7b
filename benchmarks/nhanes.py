"""NHANES as a check: of the UKPDS model and the risk scores, and of the US rate of diagnosis.

Takes a CSV of the adults of 1999-2018 with their linked mortality, under NCHS's names.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import epidraws as ed
from epidraws.data.nhanes import classify_diabetes

# Three cycles each, since one cycle has only about 70 recent diagnoses.
SURVEY_SPANS = ((1999, 2004), (2005, 2010), (2011, 2016))
# The normal quantile of a 95% interval.
Z_95 = 1.96


class Estimate(NamedTuple):
    """A rate with its 95% interval."""

    rate: float
    lower: float
    upper: float


def adults_with_diabetes(path: str) -> pd.DataFrame:
    """Diagnosed, examined, not pregnant, and under 80, where ages are top-coded."""
    raw = pd.read_csv(path).query(
        "DIQ010 == 1 and eligstat == 1 and RIDEXPRG != 1 and RIDAGEYR < 80"
    )

    def yes(*columns: str) -> pd.Series:
        """1 for someone who said yes to any of these questions, and otherwise 0."""
        return raw[list(columns)].eq(1).any(axis=1).astype(int)

    return pd.DataFrame(
        {
            "cycle": raw.SDDSRVYR,
            "age": raw.RIDAGEYR,
            "duration": (raw.RIDAGEYR - raw.DID040).where(raw.DID040.between(25, raw.RIDAGEYR)),
            "sex": raw.RIAGENDR.map({1: "male", 2: "female"}),
            "black": raw.RIDRETH1.eq(4).astype(int),
            "smoker": raw.SMQ040.isin([1, 2]).astype(int),
            "bmi": raw.BMXBMI,
            "hba1c": raw.LBXGH,
            "glucose": raw.LBXGLU.where(raw.WTSAF2YR > 0),
            "sbp": raw.filter(like="BPXSY").mean(axis=1),
            "total_cholesterol": raw.LBXTC,
            "hdl": raw.LBDHDD,
            "diabetes": 1,
            "bp_treated": yes("BPQ050A"),
            "diabetes_treated": yes("DIQ050", "DIQ070"),
            "ihd": yes("MCQ160C", "MCQ160D"),
            "mi": yes("MCQ160E"),
            "heart_failure": yes("MCQ160B"),
            "stroke": yes("MCQ160F"),
            "years": raw.permth_exm / 12,
            "died": raw.mortstat,
            "cvd_death": raw.ucod_leading.isin([1, 5]).astype(int),  # Heart disease or stroke.
        }
    )


def mortality(adults: pd.DataFrame) -> list[str]:
    """Rows of the manual's table of ten-year mortality: the UKPDS model's, and that observed.

    It is of those examined by 2008, who all have ten years of follow-up.
    """
    patients = adults.query("cycle <= 5").drop(columns=["glucose", "black"]).dropna()
    major = patients[["mi", "heart_failure", "stroke"]].any(axis=1)
    patients["history"] = np.where(major, "an earlier major event", "no earlier major event")
    patients["ages"] = np.where(patients["age"] < 65, "25-64", "65-79")
    result = ed.simulate.RiskEquations("ukpds").simulate(
        patients, by=["history", "ages"], years=10, seed=1, progress=False
    )
    death_risk = result["risk"].sel(event="death")
    rows = [mortality_row("everyone", patients, death_risk.sel(history="all", ages="all"))]
    for (history, ages), group in reversed(list(patients.groupby(["history", "ages"]))):
        predicted = death_risk.sel(history=history, ages=ages)
        rows.append(mortality_row(f"{history}, {ages}", group, predicted))
    return rows


def mortality_row(label: str, group: pd.DataFrame, predicted_risk: xr.DataArray) -> str:
    """One group's predicted and observed percentage dead. The observed has a Wald interval."""
    predicted = 100 * predicted_risk
    lower, upper = np.quantile(predicted, [0.025, 0.975])
    observed = 100 * (group["died"].eq(1) & group["years"].le(10)).mean()
    margin = Z_95 * (observed * (100 - observed) / len(group)) ** 0.5
    return (
        f"| {label} | {len(group):,} | {predicted.mean():.0f} ({lower:.0f}-{upper:.0f}) | "
        f"{observed:.0f} ({observed - margin:.0f}-{observed + margin:.0f}) |"
    )


def discrimination(adults: pd.DataFrame) -> list[str]:
    """Rows of the manual's table of the risk scores: Harrell's C, and predicted and observed risk.

    It is of those aged 40-79 with no coronary disease or stroke, to 2014, after which strokes are
    not coded.
    """
    people = adults.query("cycle <= 8 and age >= 40 and ihd + mi + stroke == 0")
    checked = ed.risk.validate(
        people.drop(columns=["duration", "hba1c"]).dropna(),
        scores=["diabetes_cvd", "pooled_cohort"],
        events="cvd_death",
        time="years",
        units="mg/dL",
    )
    return [
        f"| {row.score} | {row.people:,} | {row.events} | {row.c_statistic:.2f} ({row.c_lower:.2f}-"
        f"{row.c_upper:.2f}) | {row.predicted_risk:.1%} | {row.observed_risk:.1%} |"
        for row in checked.tables()["validation"].itertuples()
    ]


def share_of_last_year(age: pd.Series, age_at_diagnosis: pd.Series) -> pd.Series:
    """The chance that a diagnosis was made in the last twelve months, from ages in whole years.

    It was if the two ages are equal. If they differ by one, it was made up to two years ago, and
    as often in the first of those years as in the second.
    """
    return (age - age_at_diagnosis).map({0: 1, 1: 0.5}).fillna(0)


def rate_of_diagnosis(survey: pd.DataFrame) -> Estimate:
    """A year's new diagnoses over the people undiagnosed, with a 95% interval. It needs no model.

    Args:
        survey: Whole cycles of NHANES. Ages 20-79 are used, since later ones are top-coded.
    """
    people = classify_diabetes(survey).set_index(survey.index)
    counted = people["eligible"] & (people["age"] < 80)
    recent = share_of_last_year(people["age"], survey["DID040"]).where(people["diagnosed"], 0)
    examined = people["examined_weight"].fillna(0).where(counted, 0)
    fasting = people["fasting_weight"].fillna(0).where(counted, 0)
    totals = pd.DataFrame(
        {
            "new": examined * recent,
            "examined": examined,
            "undiagnosed": fasting * people["undiagnosed"].fillna(0),
            "fasting": fasting,
        }
    )
    clusters = totals.groupby([people["period"], people["stratum"], people["cluster"]]).sum()
    # The rate is (new / examined) / (undiagnosed / fasting), so its log is a signed sum of logs.
    signs = np.array([1, -1, -1, 1])
    log_rate = np.log(clusters.sum()) @ signs
    # Taylor linearisation, with clusters drawn with replacement within each stratum.
    influence = (clusters / clusters.sum() @ signs).groupby(["period", "stratum"])
    log_se = np.sqrt((influence.size() * influence.var()).sum())
    return Estimate(*np.exp(log_rate + np.array([0, -Z_95, Z_95]) * log_se))


def diagnosis(survey: pd.DataFrame) -> list[str]:
    """The start of each row of the manual's table: the years, and the rate per 1,000."""
    first_year = 1997 + 2 * survey["SDDSRVYR"]
    rows = []
    for first, last in SURVEY_SPANS:
        rate, lower, upper = rate_of_diagnosis(survey[first_year.between(first, last)])
        rows.append(
            f"| {first}-{last} | {1000 * rate:.0f} ({1000 * lower:.0f}-{1000 * upper:.0f}) |"
        )
    return rows


if __name__ == "__main__":
    table = adults_with_diabetes(sys.argv[1])
    print(*mortality(table), "", *discrimination(table), sep="\n")
    print("", *diagnosis(pd.read_csv(sys.argv[1])), sep="\n")
