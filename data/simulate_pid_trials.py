"""Simulates gonorrhoea/simulated_trials.csv: five trials of screening for chlamydia, in two arms.

The dissertation prints no counts. Every size and rate here is invented, to show the estimator.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

STATES = ("symptomatic", "asymptomatic", "negative", "PID")
CAUSAL, INFECTION, SYMPTOMATIC_INFECTION, TREATED_CLEARANCE = 0.15, 0.04, 0.01, 12.0
CLEARANCE = {"screened": 10.0, "unscreened": 0.75}
# By trial: women in an arm, their prevalence, years of follow-up, and the rate of other PID.
TRIALS = {
    "A": (1300, 0.06, 1.0, 0.010),
    "B": (9000, 0.07, 1.0, 0.004),
    "C": (2500, 0.12, 1.5, 0.008),
    "D": (600, 0.30, 0.5, 0.020),
    "E": (1500, 0.40, 1.0, 0.010),
}


def tables() -> dict[str, pd.DataFrame]:
    rng, rows = np.random.default_rng(1), []
    for trial, (women, prevalence, years, background) in TRIALS.items():
        for arm, clearance in CLEARANCE.items():
            rates = np.array(
                [
                    [0, 0, TREATED_CLEARANCE, CAUSAL + background],
                    [0, 0, clearance, CAUSAL + background],
                    [SYMPTOMATIC_INFECTION, INFECTION, 0, background],
                    [0, 0, 0, 0],
                ]
            )
            risks = expm((rates - np.diag(rates.sum(axis=1))) * years)[:3, 3]
            start = rng.multinomial(women, [0.1 * prevalence, 0.9 * prevalence, 1 - prevalence])
            rows.append((trial, arm, years, *start, rng.binomial(start, risks).sum()))
    table = pd.DataFrame(rows, columns=["trial", "arm", "years", *STATES])
    return {"gonorrhoea/simulated_trials.csv": table}


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).parent / name, index=False, lineterminator="\n")
