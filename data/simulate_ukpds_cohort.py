"""Simulates ukpds/synthetic_cohort.csv: newly diagnosed patients like those of the UKPDS.

No row is a real patient. The risk factors are independent of one another, and of age and sex.
"""

from pathlib import Path

import numpy as np
import pandas as pd

# UKPDS 33 (Lancet 1998;352:837): 3,867 patients, 1,508 women, median age 54 (quartiles 48 and 60).
PATIENTS, WOMEN = 3867, 1508
# Clarke et al. (2004): ages 25 to 65, with 3,405 of the 3,867 aged 45 or more.
AGE_QUANTILES = {0: 25, 1 - 3405 / 3867: 45, 0.25: 48, 0.5: 54, 0.75: 60, 1: 65}
# The means are the values on which their Table 1 centres. The standard deviations are assumed.
LOG_NORMAL = {
    "bmi": (27.77, 5.2),
    "hba1c": (7.09, 1.5),
    "sbp": (135.09, 20),
    "cholesterol_ratio": (5.23, 1.4),
}
ASSUMED_SHARES = {"smoker": 0.31, "afro_caribbean": 0.08}


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    ages = np.interp(rng.random(PATIENTS), list(AGE_QUANTILES), list(AGE_QUANTILES.values()))
    cohort = pd.DataFrame({"age": np.floor(10 * ages) / 10})
    bands = ["25-44", "45-49", "50-54", "55-59", "60-64"]
    cohort["age_group"] = pd.cut(cohort["age"], [25, 45, 50, 55, 60, 65], right=False, labels=bands)
    cohort["sex"] = np.where(np.arange(PATIENTS) < WOMEN, "female", "male")
    for name, (mean, sd) in LOG_NORMAL.items():
        variance = np.log1p((sd / mean) ** 2)
        cohort[name] = rng.lognormal(np.log(mean) - variance / 2, variance**0.5, PATIENTS).round(1)
    for name, share in ASSUMED_SHARES.items():
        cohort[name] = 1 * (rng.random(PATIENTS) < share)
    return {"ukpds/synthetic_cohort.csv": cohort}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
