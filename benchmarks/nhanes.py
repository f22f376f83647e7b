"""The UKPDS model and the risk scores against deaths in NHANES.

Takes a CSV of the adults of 1999-2018 with their linked mortality, under NCHS's own names.
"""

import sys

import numpy as np
import pandas as pd

import epidraws as ed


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
        own = patients if ages == "all" else patients.query("history == @history and ages == @ages")
        dead = 100 * (own["died"].eq(1) & own["years"].le(10)).mean()
        error = 1.96 * (dead * (100 - dead) / len(own)) ** 0.5
        ours = 100 * result["risk"].sel(event="death", history=history, ages=ages)
        low, high = np.quantile(ours, [0.025, 0.975])
        label = "everyone" if ages == "all" else f"{history}, {ages}"
        rows.append(
            f"| {label} | {len(own):,} | {ours.mean():.0f} ({low:.0f}-{high:.0f}) | "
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
        f"| {own.score} | {own.people:,} | {own.events} | {own.c_statistic:.2f} ({own.c_lower:.2f}-"
        f"{own.c_upper:.2f}) | {own.predicted_risk:.1%} | {own.observed_risk:.1%} |"
        for own in checked.tables()["validation"].itertuples()
    ]


if __name__ == "__main__":
    table = adults_with_diabetes(sys.argv[1])
    print(*mortality(table), "", *discrimination(table), sep="\n")
