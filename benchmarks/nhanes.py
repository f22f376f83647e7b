"""NHANES as a check: of the UKPDS model and the risk scores, and of the US rate of diagnosis.

Takes a CSV of the adults of 1999-2018 with their linked mortality, under NCHS's own names.
"""

import sys

import numpy as np
import pandas as pd

import epidraws as ed
from epidraws.data.nhanes import classify_diabetes

# Three cycles each, since one cycle has only about 70 recent diagnoses.
SURVEY_SPANS = ((1999, 2004), (2005, 2010), (2011, 2016))


def adults_with_diabetes(path: str) -> pd.DataFrame:
    """Diagnosed, examined, not pregnant, and under 80, where ages are top-coded."""
    raw = pd.read_csv(path).query(
        "DIQ010 == 1 and eligstat == 1 and RIDEXPRG != 1 and RIDAGEYR < 80"
    )

    def yes(*columns: str) -> pd.Series:
        return raw[list(columns)].eq(1).any(axis=1).astype(int)

    return pd.DataFrame(
        {
            "cycle": raw.SDDSRVYR,
            "age": raw.RIDAGEYR,
            "duration": (raw.RIDAGEYR - raw.DID040).where(raw.DID040.between(25, raw.RIDAGEYR)),
            "sex": raw.RIAGENDR.map({1: "male", 2: "female"}),
            "black": 1 * (raw.RIDRETH1 == 4),
            "smoker": 1 * raw.SMQ040.isin([1, 2]),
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
            "cvd_death": 1 * raw.ucod_leading.isin([1, 5]),
        }
    )


def mortality(adults: pd.DataFrame) -> list[str]:
    """Those examined by 2008, who all have ten years of follow-up."""
    patients = adults.query("cycle <= 5").drop(columns=["glucose", "black"]).dropna()
    major = patients[["mi", "heart_failure", "stroke"]].any(axis=1)
    patients["history"] = np.where(major, "an earlier major event", "no earlier major event")
    patients["ages"] = np.where(patients["age"] < 65, "25-64", "65-79")
    result = ed.simulate.RiskEquations("ukpds").simulate(
        patients, by=["history", "ages"], years=10, seed=1, progress=False
    )
    rows = []
    for history, ages in [
        ("all", "all"),
        *sorted(patients.groupby(["history", "ages"]).groups)[::-1],
    ]:
        group = (
            patients if ages == "all" else patients.query("history == @history and ages == @ages")
        )
        dead = 100 * (group["died"].eq(1) & group["years"].le(10)).mean()
        error = 1.96 * (dead * (100 - dead) / len(group)) ** 0.5
        ours = 100 * result["risk"].sel(event="death", history=history, ages=ages)
        low, high = np.quantile(ours, [0.025, 0.975])
        label = "everyone" if ages == "all" else f"{history}, {ages}"
        rows.append(
            f"| {label} | {len(group):,} | {ours.mean():.0f} ({low:.0f}-{high:.0f}) | "
            f"{dead:.0f} ({dead - error:.0f}-{dead + error:.0f}) |"
        )
    return rows


def discrimination(adults: pd.DataFrame) -> list[str]:
    """Aged 40-79 with no coronary disease or stroke, to 2014, after which strokes are not coded."""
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


def rate_of_diagnosis(survey: pd.DataFrame) -> tuple[float, float, float]:
    """A year's new diagnoses over the people undiagnosed, with a 95% interval. It needs no model.

    Args:
        survey: Whole cycles of NHANES. Ages 20-79 are used, since later ones are top-coded.
    """
    people = classify_diabetes(survey).set_index(survey.index)
    counted = people["eligible"] & (people["age"] < 80)
    recent = people["diagnosed"] * share_of_last_year(people["age"], survey["DID040"])
    examined, fasting = (
        counted * people[weight].fillna(0) for weight in ("examined_weight", "fasting_weight")
    )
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
    error = np.sqrt((influence.size() * influence.var()).sum())
    return tuple(np.exp(log_rate + np.array([0, -1.96, 1.96]) * error))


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
