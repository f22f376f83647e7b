"""Simulates cvd/synthetic_cohort.csv, like the five cohorts of Li (2020, Table 3.1).

No row is a real person. Events come from the published score, at the text's mean ten-year risks.
Assumed: independent risk factors, constant hazards, 5 to 15 years of follow-up, a quarter Black.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from epidraws.risk import Score

COHORTS = ("ARIC", "CHS", "MESA", "MRFIT", "WHICTOS")
PEOPLE = (1242, 662, 830, 647, 342)
AGES = (
    (55.9, 5.7, 45, 66),
    (71.4, 3.9, 65, 79),
    (63.9, 8.8, 45, 79),
    (49.0, 4.7, 40, 57),
    (63.7, 6.7, 50, 79),
)
PERCENT = {
    "female": (58.6, 51.9, 47.8, 0, 100),
    "smoker": (22.9, 11.2, 13.7, 53.6, 8.2),
    "bp_treated": (51.0, 62.4, 62.7, 58.4, 48.2),
    "diabetes_treated": (40.8, 53.0, 81.0, 20.9, 55.8),
    "black": (25,) * 5,
}
MEAN_AND_SD = {
    "sbp": ((129.8, 20.6), (140.3, 21.3), (132.7, 21.8), (141.7, 15.9), (134.4, 17.7)),
    "bmi": ((31.0, 5.8), (28.7, 4.2), (30.7, 5.8), (28.7, 3.5), (32.1, 6.2)),
    "total_cholesterol": ((5.7, 1.2), (5.4, 1.1), (4.9, 1.0), (6.0, 1.1), (5.8, 1.1)),
    "hdl": ((1.2, 0.4), (1.2, 0.3), (1.2, 0.3), (1.0, 0.3), (1.3, 0.3)),
    "glucose": ((9.7, 3.9), (9.4, 3.4), (8.3, 3.1), (7.2, 2.0), (9.2, 3.2)),
}


def pressure_category(people: pd.DataFrame, limit: float) -> np.ndarray:
    """The four levels of Tables S3.3 and S3.4: systolic pressure against a limit, by treatment."""
    raised, on_drugs = people["sbp"] >= limit, people["bp_treated"] == 1
    return np.select(
        [raised & on_drugs, raised, on_drugs], ["treated", "untreated", "controlled"], "normal"
    )


def tables() -> dict[str, pd.DataFrame]:
    rng, source = np.random.default_rng(1), np.repeat(range(5), PEOPLE)
    mean, sd, low, high = np.array(AGES)[source].T
    ages = stats.truncnorm.ppf(
        rng.random(len(source)), (low - mean) / sd, (high - mean) / sd, mean, sd
    )
    people = pd.DataFrame(
        {"cohort": np.array(COHORTS)[source], "age": ages.round().astype(int), "diabetes": 1}
    )
    for name, percent in PERCENT.items():
        people[name] = 1 * (100 * rng.random(len(source)) < np.array(percent)[source])
    people.insert(1, "sex", np.where(people.pop("female"), "female", "male"))
    for name, moments in MEAN_AND_SD.items():
        mean, sd = np.array(moments)[source].T
        variance = np.log1p((sd / mean) ** 2)
        people[name] = rng.lognormal(np.log(mean) - variance / 2, variance**0.5).round(
            1 + (name == "hdl")
        )
    score = Score("diabetes_cvd").recalibrate(people, risk={"female": 0.213, "male": 0.384})
    event = rng.exponential(-10 / np.log1p(-score.predict(people)["risk"]))
    end = rng.uniform(5, 15, len(people))
    people["years"], people["cvd"] = np.minimum(event, end).round(2), 1 * (event < end)
    # The alternative models' columns follow from those above, and have no part in the events.
    people["pressure_140"] = pressure_category(people, 140)
    people["pressure_120"] = pressure_category(people, 120)
    people["cholesterol_ratio"] = (people["total_cholesterol"] / people["hdl"]).round(8)
    return {"cvd/synthetic_cohort.csv": people}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
