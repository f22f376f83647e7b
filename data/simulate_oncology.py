"""Simulates oncology/simulated_patients.csv: a trial of a new drug in an advanced cancer.

Everything here is invented. Patients progress, and then die, or die first; a frailty makes the
hazards fall with time, so that none of the usual distributions is the true one.
"""

from pathlib import Path

import numpy as np
import pandas as pd

PATIENTS_AN_ARM = 300
# Weibull times to progression and from it to death, in months, at a frailty of 1.
PROGRESSION_SHAPE, PROGRESSION_SCALE = 1.4, 11.0
AFTERWARDS_SHAPE, AFTERWARDS_SCALE = 1.1, 17.0
DEATH_RATE_A_MONTH = 0.004  # Before progression.
FRAILTY_VARIANCE = 0.5
PROGRESSION_RATIO = {"usual care": 1.0, "new drug": 0.5}
# Recruitment took 18 months, and the trial closed 18 months later.
FOLLOW_UP = (18, 36)


def trial(patients_an_arm: int, rng: np.random.Generator) -> pd.DataFrame:
    arm = np.repeat(list(PROGRESSION_RATIO), patients_an_arm)
    count = len(arm)
    frailty = rng.gamma(1 / FRAILTY_VARIANCE, FRAILTY_VARIANCE, count)
    ratio = np.repeat(list(PROGRESSION_RATIO.values()), patients_an_arm)
    hazards = rng.standard_exponential((2, count)) / frailty
    progression = PROGRESSION_SCALE * (hazards[0] / ratio) ** (1 / PROGRESSION_SHAPE)
    afterwards = AFTERWARDS_SCALE * hazards[1] ** (1 / AFTERWARDS_SHAPE)
    early_death = rng.exponential(1 / DEATH_RATE_A_MONTH, count)
    free = np.minimum(progression, early_death)
    death = np.where(early_death < progression, early_death, progression + afterwards)
    closure = rng.uniform(*FOLLOW_UP, count)
    return pd.DataFrame(
        {
            "patient": np.arange(1, count + 1),
            "arm": arm,
            "age": rng.normal(64, 8, count).round().astype(int),
            "sex": rng.choice(["female", "male"], count),
            "pfs_months": np.ceil(100 * np.minimum(free, closure)) / 100,
            "progressed_or_died": (free < closure).astype(int),
            "os_months": np.ceil(100 * np.minimum(death, closure)) / 100,
            "died": (death < closure).astype(int),
        }
    )


def tables() -> dict[str, pd.DataFrame]:
    return {"oncology/simulated_patients.csv": trial(PATIENTS_AN_ARM, np.random.default_rng(1))}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
